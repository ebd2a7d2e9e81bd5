"""A firm as a scenario gives it, with the rates that it has, claims or is believed to have."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from supplypact.agents.conducts import Conduct, parse_conduct
from supplypact.agents.outsiders import parse_tactic
from supplypact.agents.tactics import Steady, Tactic
from supplypact.chain.costs import STANDARD_RATES, CostRates
from supplypact.chain.demand import Demand
from supplypact.chain.policies import ReorderPoint
from supplypact.chain.spec import Fraction, NonNegative, Positive, Spec, SpecError
from supplypact.chain.stage import Stage


class Claim(Spec):
    """Cost rates that a firm reports or may have. Those left out are its true ones times ``scale``."""

    model_config = ConfigDict(extra="allow")  # for the rates that a user's game names
    __pydantic_extra__: dict[str, NonNegative] = Field(init=False)

    scale: Positive = 1.0
    holding_cost: NonNegative | None = None
    backorder_cost: NonNegative | None = None
    customer_backorder_cost: NonNegative | None = None
    unit_cost: NonNegative | None = None
    goodwill_cost: NonNegative | None = None
    order_cost: NonNegative | None = None
    demand: Annotated[Demand | None, BeforeValidator(Demand.parse)] = None

    def about(self, truth: CostRates, true_demand: Demand | None = None) -> CostRates:
        rates = truth.scaled(self.scale).but(**stated_rates(self))
        return rates if self.demand in (None, true_demand) else replace(rates, demand=self.demand)


class CostType(Claim):
    probability: Annotated[Fraction, Field(gt=0)]


DEFAULT_BELIEFS = tuple(CostType(scale=scale, probability=1 / 3) for scale in (0.5, 1.0, 1.5))


class Firm(Stage):
    """One firm of a scenario: its public rules and its private costs.

    Parameters
    ----------
    name : str
    **keys
        The keys of a ``[[firms]]`` table, such as ``supplier``, ``lead_time`` and ``holding_cost``.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.Firm(name="shop", lead_time=2, holding_cost=1).but(lead_time=3).lead_time
    3
    """

    model_config = ConfigDict(extra="allow")  # for the rates that a user's game names
    __pydantic_extra__: dict[str, NonNegative] = Field(init=False)

    holding_cost: NonNegative = 0.0
    backorder_cost: NonNegative = 0.0
    customer_backorder_cost: NonNegative = 0.0
    transit_cost: NonNegative | None = None
    unit_cost: NonNegative = 0.0
    goodwill_cost: NonNegative = 0.0
    order_cost: NonNegative | None = None
    stock_value: NonNegative | None = None
    tactic: Annotated[Tactic, BeforeValidator(parse_tactic)] = Steady()
    conduct: Annotated[Conduct | None, BeforeValidator(parse_conduct)] = None
    discount: float | None = Field(default=None, gt=0, lt=1)
    reports: Claim | None = None
    beliefs: tuple[CostType, ...] | None = Field(default=None, min_length=1, max_length=5)

    @model_validator(mode="after")
    def _check_keys_fit(self) -> Self:
        if self.beliefs and abs((total := sum(kind.probability for kind in self.beliefs)) - 1) > 1e-6:
            raise SpecError(f"the probabilities sum to {total:.7g} and must sum to 1", ("beliefs",))
        if self.sharing_rate is not None and self.information == "orders":
            raise SpecError(
                "it blends in demand that this firm does not see; set information to 'shared'",
                ("sharing_rate",),
            )
        if self.has_target and not self.ordering.takes_safety_stock:
            key = "service_level" if self.service_level else "fill_rate"
            raise SpecError("this policy has no safety stock for it to set; remove one of them", (key,))
        if self.safety_stock is not None and (self.has_target or not self.ordering.takes_safety_stock):
            other = "a service target" if self.has_target else "its policy"
            raise SpecError(f"{other} sets the stock too; remove one of them", ("safety_stock",))
        if self.safety_stock is not None and isinstance(self.policy, ReorderPoint):
            raise SpecError("a reorder point has it built in; give the policy its 'reorder_point'", ("safety_stock",))
        if self.forecast and isinstance(self.policy, ReorderPoint):
            raise SpecError("a reorder point is fixed, and uses no forecast; remove one of them", ("forecast",))
        if self.adoption_cost and all(link.supplier is None for link in self.links):
            raise SpecError(
                "it belongs to the link with a supplier, and this firm has none; put it on the buyer",
                ("adoption_cost",),
            )
        return self


def stated_rates(table: Claim | Firm) -> dict[str, float]:
    rates = {rate: getattr(table, rate) for rate in (*STANDARD_RATES, *(table.model_extra or ()))}
    return {rate: value for rate, value in rates.items() if value is not None}
