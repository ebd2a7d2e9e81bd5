"""A firm's private cost rates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

STANDARD_RATES = (
    "holding_cost",
    "backorder_cost",
    "customer_backorder_cost",
    "unit_cost",
    "goodwill_cost",
    "order_cost",
)
DECLARED_RATES: set[str] = set()
"""The names of further rates, which the games defined so far have."""


@dataclass(frozen=True)
class CostRates:
    """One firm's private cost rates. A rate that a `PricedGame` names is an attribute too.

    Parameters
    ----------
    holding_cost, backorder_cost, customer_backorder_cost : float
        Per unit and period: on its stock, on its backlog, and on the backlog of the retailers below it.
    unit_cost, goodwill_cost : float
        In one season: per unit made or handled, and per lost sale.
    transit_costs, parts_costs : mapping
        By buyer, per unit and period: on all units on their way there, or only on parts that wait for a set.
    order_cost : float
        Per order placed.
    further : tuple of pairs
        The name and value of each other rate that is not zero.
    demand : demand, optional
        In one season, the demand that the firm expects or claims to, where that is not the scenario's.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.CostRates(holding_cost=1.0, backorder_cost=9.0).scaled(2).in_use()
    {'holding_cost': 2.0, 'backorder_cost': 18.0}
    """

    holding_cost: float = 0.0
    backorder_cost: float = 0.0
    customer_backorder_cost: float = 0.0
    unit_cost: float = 0.0
    goodwill_cost: float = 0.0
    transit_costs: Mapping[str, float] = field(default_factory=dict, hash=False)
    order_cost: float = 0.0
    parts_costs: Mapping[str, float] = field(default_factory=dict, hash=False)
    further: tuple[tuple[str, float], ...] = ()
    demand: Any = None

    def __getattr__(self, name: str) -> float:
        if name not in DECLARED_RATES:
            raise AttributeError(f"there is no rate {name!r}; a game lists its own in rate_names")
        return dict(self.further).get(name, 0.0)

    def in_use(self) -> dict[str, float]:
        """The single rates that are not zero. Those per buyer are left out."""
        return {name: value for name in STANDARD_RATES if (value := getattr(self, name))} | dict(self.further)

    def described(self) -> dict[str, Any]:
        """`in_use`, and any demand of its own as a table."""
        return self.in_use() | ({"demand": self.demand.to_dict()} if self.demand else {})

    def but(self, **rates: float) -> Self:
        """These rates with some single ones replaced."""
        standard = {name: rates.pop(name) for name in STANDARD_RATES if name in rates}
        further = tuple(sorted(pair for pair in (dict(self.further) | rates).items() if pair[1]))
        return replace(self, **standard, further=further)  # type: ignore[arg-type]

    def scaled(self, factor: float, only: str | None = None) -> Self:
        """These rates with all those in use, or ``only`` one, multiplied by ``factor``."""
        return self.but(**{name: value * factor for name, value in self.in_use().items() if only in (None, name)})


def demands_of(rates: Mapping[str, CostRates]) -> dict[str, Any]:
    """The demand that each firm with these rates expects; None for the true one."""
    return {name: each.demand for name, each in rates.items()}


def declare_rates(names: Iterable[str]) -> None:
    """Let firms, beliefs and reports give rates of these names."""
    DECLARED_RATES.update(set(names) - set(STANDARD_RATES))
