"""Weights that trade one firm's forecast error against its bullwhip effect.

Its net stock and its orders are both affine in its weights, so their variances are convex quadratics. Minimising
a blend of the two therefore reaches every efficient pair, and each minimum is global.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Linear
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import Inflow, LinearEngine
from supplypact.games.forecast.choice import least_variance, weight_responses


class Variance(NamedTuple):
    """The squared norm of ``start + change @ slopes``, for a change from even weights."""

    start: Array
    slopes: Array

    def at(self, weights: Array) -> float:
        return float(np.square(self.start + (weights - 1 / len(weights)) @ self.slopes).sum())


@dataclass(frozen=True, eq=False)
class Objectives:
    """A firm's net-stock variance, which is its forecast's mean squared error, and its bullwhip ratio."""

    error: Variance
    bullwhip: Variance
    kind: Linear

    @classmethod
    def of(cls, engine: LinearEngine, stage: Stage, inflow: Inflow) -> Self:
        assert isinstance(stage.forecast, Linear)
        orders, stock = (engine.embed(each, inflow.streams) for each in weight_responses(stage, inflow))
        orders /= engine.variance(inflow.incoming, inflow.streams) ** 0.5
        return cls(Variance(stock[0], stock[1:]), Variance(orders[0], orders[1:]), stage.forecast)

    def minimise(self, on_error: float, on_bullwhip: float) -> Array:
        """The weights with the least ``on_error * error + on_bullwhip * bullwhip``."""
        start, slopes = (
            np.concatenate([on_error**0.5 * error, on_bullwhip**0.5 * bullwhip], axis=-1)
            for error, bullwhip in zip(self.error, self.bullwhip, strict=True)
        )
        return least_variance(start, slopes, self.kind)[0]

    def frontier(self, points: int) -> list[Array]:
        """Efficient weights, from the least error to the least bullwhip."""
        accurate, calm = self.minimise(1, 0), self.minimise(0, 1)
        error_range = self.error.at(calm) - self.error.at(accurate)
        bullwhip_range = self.bullwhip.at(accurate) - self.bullwhip.at(calm)
        if min(error_range, bullwhip_range) <= 0:
            return [accurate if bullwhip_range <= 0 else calm] * points
        # With each objective measured against its range, even steps spread the points along the curve.
        between = np.linspace(0, 1, points)[1:-1]
        return [accurate, *(self.minimise((1 - way) / error_range, way / bullwhip_range) for way in between), calm]
