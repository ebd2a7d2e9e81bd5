"""The orders that were really placed, beside those of the rule that is meant to describe them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.chain.filters import Array


class OrderFit(NamedTuple):
    """A retailer's ``real`` orders and those of its ``rule``, by period."""

    real: Array
    rule: Array

    def to_dict(self) -> dict[str, float | None]:
        """``error`` is the mean gap between the two, over the mean real order."""
        gaps, size = self.real - self.rule, np.abs(self.real).mean()
        varies = np.ptp(self.real) and np.ptp(self.rule)
        return {
            "real_mean": float(self.real.mean()),
            "rule_mean": float(self.rule.mean()),
            "real_sd": float(self.real.std()),
            "rule_sd": float(self.rule.std()),
            "correlation": float(np.corrcoef(self.real, self.rule)[0, 1]) if varies else None,
            "error": float(np.abs(gaps).mean() / size) if size else None,
        }


class RealOrders(NamedTuple):
    """The chain's ``cost`` per period with the real orders in place of the rules', and how well each rule fits."""

    cost: float
    firms: Mapping[str, OrderFit]

    @classmethod
    def total(cls, products: Sequence["RealOrders"], unit_values: Sequence[float]) -> Self:
        """Add up the costs of several products. Each one's fit is told on its own."""
        return cls(float(np.dot(unit_values, [each.cost for each in products])), {})

    def to_dict(self) -> dict[str, Any]:
        return {"cost": self.cost, "firms": {name: each.to_dict() for name, each in self.firms.items()}}


def placing(orders: Array, start: int) -> type[OperatingFirm]:
    """Make a firm that follows its rule until the period ``start``, and from then on places these orders."""

    class PlacesRealOrders(OperatingFirm):
        def decide(self, period: int, net_stock: float) -> float:
            return super().decide(period, net_stock) if period < start else float(orders[period - start])

    return PlacesRealOrders
