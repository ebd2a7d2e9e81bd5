"""A firm's private cost rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self


@dataclass(frozen=True)
class CostRates:
    """One firm's private cost rates. Each is 0 by default.

    Parameters
    ----------
    holding_cost, backorder_cost : float
        Per period, for each unit in stock and each unit that it owes.
    customer_backorder_cost : float
        Per period, for each unit that the retailers below it owe their customers.
    unit_cost, goodwill_cost : float
        In the newsvendor game, for each unit ordered and each sale that is lost.
    transit_costs, parts_costs : mapping of str to float
        By buyer and per period, for each unit on its way there, and each that waits there for the rest of a set.
    order_cost : float
        For each order placed.

    Examples
    --------
    >>> sp.CostRates(holding_cost=1.0, backorder_cost=4.0).scaled(2).in_use()
    {'holding_cost': 2.0, 'backorder_cost': 8.0}
    """

    holding_cost: float = 0.0
    backorder_cost: float = 0.0
    customer_backorder_cost: float = 0.0
    unit_cost: float = 0.0
    goodwill_cost: float = 0.0
    transit_costs: Mapping[str, float] = field(default_factory=dict, hash=False)
    order_cost: float = 0.0
    parts_costs: Mapping[str, float] = field(default_factory=dict, hash=False)

    def in_use(self) -> dict[str, float]:
        """Return the rates that are not zero, by name. Rates per buyer are left out."""
        rates = {rate.name: getattr(self, rate.name) for rate in fields(self)}
        return {name: value for name, value in rates.items() if value and not isinstance(value, Mapping)}

    def scaled(self, factor: float, only: str | None = None) -> Self:
        """Return a copy with the rates of `in_use`, or ``only`` the named one, multiplied by ``factor``."""
        chosen = {name: value * factor for name, value in self.in_use().items() if only in (None, name)}
        return replace(self, **chosen)  # type: ignore[arg-type]
