"""Ordering policies. Each is a setting of one linear rule, which every engine runs."""

from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from supplypact.chain.filters import Array, add, delay, difference
from supplypact.chain.spec import Kind, NonNegative, Number, Positive, SpecError


class OrderRule(NamedTuple):
    """order = offset + forecast_gain * forecast - stock_gain * net stock - pipeline_gain * on order.

    The forecast covers ``horizon`` periods. Under ``echelon``, the net stock includes the inventory
    positions of all firms below. A firm with a ``gap`` orders only once that much is needed.
    """

    horizon: int
    offset: float
    forecast_gain: float = 1.0
    stock_gain: float = 1.0
    pipeline_gain: float = 1.0
    echelon: bool = False
    gap: float = 0.0

    def target(self, forecast: float) -> float:
        """Return the offset plus the weighted forecast: the order with nothing in stock or on order."""
        return self.offset + self.forecast_gain * forecast

    def feedback(self, lead_time: int) -> Array:
        """The polynomial P with P(B) orders = forecast_gain (1 - B) forecast + stock_gain * incoming."""
        on_order = np.full(lead_time, self.pipeline_gain)
        on_order[0] = 1
        feedback = add(difference(on_order), delay(np.full(1, self.stock_gain), lead_time))
        return np.trim_zeros(feedback, "b")

    def steady_stock(self, lead_time: float, mean: float) -> float:
        """The net stock at which the firm orders exactly the mean."""
        periods_held = self.forecast_gain * self.horizon - self.pipeline_gain * (lead_time - 1) - 1
        return (self.offset + periods_held * mean) / self.stock_gain


class Policy(Kind):
    """How a firm turns its forecast and its stock into an order."""

    @abstractmethod
    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule: ...

    @property
    def takes_safety_stock(self) -> bool:
        """Whether the firm chooses a safety stock for this policy."""
        return False

    @property
    def is_open(self) -> bool:
        """Whether the policy has a parameter that the firm chooses."""
        return self.takes_safety_stock


class OrderUpTo(Policy):
    """Raise the inventory position to the forecast over the lead time, plus safety stock."""

    kind = "order-up-to"

    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule:
        horizon = round(lead_time)
        return OrderRule(horizon, safety_stock + (lead_time - horizon) * mean)

    @property
    def takes_safety_stock(self) -> bool:
        return True


class BaseStock(Policy):
    """Raise the inventory position to a fixed ``level``: the firm's own, or with ``echelon`` its echelon's."""

    kind = "base-stock"
    level: NonNegative | None = None
    echelon: bool = False

    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule:
        if self.level is None:
            return OrderRule(round(lead_time), lead_time * mean + safety_stock, forecast_gain=0.0)
        return OrderRule(round(lead_time), self.level, forecast_gain=0.0, echelon=self.echelon)

    @property
    def takes_safety_stock(self) -> bool:
        return self.level is None


class ReorderPoint(Policy):
    """Once the inventory position is at or below ``reorder_point``, raise it to ``level``: the (s, S) policy."""

    kind = "reorder-point"
    reorder_point: Number | None = None
    level: NonNegative | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.reorder_point is not None and self.level is not None and self.reorder_point > self.level:
            raise SpecError(f"should not be above 'level', which is {self.level:g}; lower it", ("reorder_point",))
        return self

    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule:
        level = lead_time * mean + safety_stock if self.level is None else self.level
        gap = 0.0 if self.reorder_point is None else level - self.reorder_point
        return OrderRule(round(lead_time), level, forecast_gain=0.0, gap=gap)

    @property
    def takes_safety_stock(self) -> bool:
        return self.reorder_point is None and self.level is None

    @property
    def is_open(self) -> bool:
        return self.reorder_point is None or self.level is None


class AnchorAndAdjust(Policy):
    """Sterman's (1989) rule: order the forecast, plus ``stock_gain`` times what stock falls short of ``target``.

    Only the part ``pipeline_weight`` of what is on order counts as stock.
    """

    kind = "anchor-and-adjust"
    target: Number | None = None
    stock_gain: Positive
    pipeline_weight: NonNegative

    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule:
        target = safety_stock + self.pipeline_weight * (lead_time - 1) * mean if self.target is None else self.target
        return OrderRule(1, self.stock_gain * target, 1.0, self.stock_gain, self.stock_gain * self.pipeline_weight)

    @property
    def takes_safety_stock(self) -> bool:
        return self.target is None


class Smoothed(Policy):
    """Order the next period's forecast, plus a part of the gaps in stock and in the pipeline."""

    kind = "smoothed"
    safety_periods: NonNegative
    pipeline_periods: NonNegative
    stock_gain: Positive
    pipeline_gain: NonNegative

    def rule(self, lead_time: float, mean: float, safety_stock: float) -> OrderRule:
        gain = 1 + self.stock_gain * self.safety_periods + self.pipeline_gain * self.pipeline_periods
        return OrderRule(1, 0.0, gain, self.stock_gain, self.pipeline_gain)
