"""The constants of a pooled row that smooths simply, found by following the cost's gradient.

With r = 1 - ALLOWED_ROOT, its orders can be inverted while the sum of L a r / (a - r) over all but the top firm stays
below 1. Once that budget is spent a constant can fall only as another rises, which no variable does.
"""

from collections.abc import Iterator, Sequence
from math import log, log1p
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.optimize import minimize

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import CONSTANT_RANGE
from supplypact.errors import warn
from supplypact.games.forecast.cone_program import ALLOWED_ROOT

ROOM = 1 - ALLOWED_ROOT
BUDGET = 1 - 1e-7
"""Short of 1 by more than the solver may overstep."""
ALIASING = 1e-11
"""The part of a variance that may be missed by summing its spectrum at only so many frequencies."""
LOW, HIGH = CONSTANT_RANGE
LEAPS = np.geomspace(LOW, HIGH, 13)[:, None]
SHORT_ROW = 5
"""Up to so many firms, inverted ones also start from the high end. In longer rows that swings orders too much."""
LEAST_GAIN = 1e-6
"""A leap must save more than this part of the cost."""


def best_constants(
    prices: Array, periods: Array, shock: Array, given: Sequence[float | None], *, inferred: bool
) -> tuple[Array, float] | None:
    """A local minimum of ``prices`` times standard deviations, that no firm improves by a leap to another constant.

    ``periods`` are the lead times, and ``shock`` is the signal's response to one shock. None if the budget cannot be
    kept, or a ``given`` constant is below the range.
    """
    free, largest = np.array([alpha is None for alpha in given]), np.array([alpha or HIGH for alpha in given])
    inverted = np.append(periods[:-1], 0) * inferred
    least = np.where(inverted, ROOM / (1 - ROOM), LOW)

    def spent(alphas: Array) -> Array:
        return np.asarray(inverted * ROOM * alphas / (np.maximum(alphas, least) - ROOM * (inverted > 0)))

    def constants(logs: Array) -> Array:
        alphas = largest.copy()
        alphas[free] = np.exp(logs).clip(LOW, HIGH)
        return alphas

    def scaled(logs: Array) -> tuple[float, Array]:
        value, gradient = row.cost(constants(logs))
        return value / scale, gradient[free] / scale

    def downhill(alphas: Array) -> tuple[Array, float]:
        options: dict[str, Any] = {"method": "L-BFGS-B", "options": {"ftol": 1e-11, "gtol": 1e-6}}
        if inferred:
            left = {"type": "ineq", "fun": lambda logs: BUDGET - spent(constants(logs)).sum()}
            left["jac"] = lambda logs: (spent(each := constants(logs)) * ROOM / np.maximum(each - ROOM, 1e-9))[free]
            options = {"method": "SLSQP", "constraints": left, "tol": 1e-8}
        bounds = [(log(each), log(HIGH)) for each in least[free]]
        found = minimize(scaled, np.log(alphas[free]), jac=True, bounds=bounds, **options)
        if not found.success:
            warn("The joint search for smoothing constants did not converge, so they may not be the best.")
        return constants(found.x), float(found.fun * scale)

    if (largest < least).any() or spent(largest).sum() >= BUDGET:
        return None
    row = _Spectra(prices, periods, shock)
    if not free.any():
        return largest, row.cost(largest)[0]
    # A firm often has a dip in its cost near each end of the range. For inverted firms, the low end is the one
    # constant that spends the budget.
    even = ROOM / (1 - ROOM * inverted.sum() / BUDGET)
    starts = [np.where(free, np.where(inverted, even, end), largest) for end in (LOW, HIGH)]
    if inverted[free].any() and len(given) <= SHORT_ROW:
        starts.append(np.where(free & (inverted == 0), LOW, largest))
    scale = row.cost(starts[0])[0] / len(prices)
    alphas, cost = min(map(downhill, starts), key=itemgetter(1))
    for _ in range(2 * len(given)):
        left = max(BUDGET - spent(alphas).sum(), 0)
        allowed = free & (least <= LEAPS) & (spent(LEAPS) - spent(alphas) <= left)
        costs = np.where(allowed, row.costs_after_leaps(alphas), np.inf)
        if costs.min() > cost * (1 - LEAST_GAIN):
            break
        leap, firm = np.unravel_index(costs.argmin(), costs.shape)
        alphas[firm] = LEAPS[leap, 0]
        alphas, cost = downhill(alphas)
    return alphas, cost


class _Spectra:
    """The cost by the formula of `pooled_line`, at each frequency."""

    def __init__(self, prices: Array, periods: Array, shock: Array) -> None:
        points = max(len(shock), int(log(ALIASING) / log1p(-LOW))) + int(periods.max()) | 1
        self._power = np.abs(np.fft.rfft(shock, points)) ** 2 / points
        self._power[1:] *= 2
        self._prices, self._periods, self._lag = prices, periods, np.exp(-2j * np.pi * np.fft.rfftfreq(points))
        lead_times, places = np.unique(periods, return_inverse=True)
        self._delays = (self._lag ** lead_times[:, None])[places]
        self._demands = np.fft.rfft(np.arange(lead_times[-1]) < lead_times[:, None], points)[places]

    def cost(self, alphas: Array) -> tuple[float, Array]:
        """Return the cost, and its gradient in the logarithms of the constants."""
        forecasts, weighted, sds = zip(*self._firms(alphas), strict=True)
        # From the top down, ``pull`` is how the cost moves with a firm's forecast, which is part of every sum above it.
        pull, gradient, change = np.zeros_like(self._lag), np.zeros(len(alphas)), 1 - self._lag
        for place in reversed(range(len(alphas))):
            own = self._prices[place] / sds[place] * weighted[place]
            pull += own * self._delays[place]
            gradient[place] = (pull @ (forecasts[place] ** 2 * change)).real
            pull -= own
        return float(self._prices @ sds), gradient / (self._periods * alphas)

    def costs_after_leaps(self, alphas: Array) -> Array:
        """By leap and firm, the cost if that firm alone took that constant."""
        forecasts, weighted, sds = map(np.array, zip(*self._firms(alphas), strict=True))
        unit, costs = LEAPS / (1 - (1 - LEAPS) * self._lag), np.zeros((len(LEAPS), len(alphas)))
        passed = self._delays - 1
        cross, square = weighted * passed, self._power * np.abs(passed) ** 2
        for firm, forecast in enumerate(forecasts):
            changes = self._periods[firm] * unit - forecast
            cross[firm], square[firm] = weighted[firm] * self._delays[firm], self._power
            added = 2 * (changes @ cross[firm:].T).real + np.abs(changes) ** 2 @ square[firm:].T
            costs[:, firm] = (np.sqrt(sds[firm:] ** 2 + added) - sds[firm:]) @ self._prices[firm:]
        return np.asarray(costs + self._prices @ sds)

    def _firms(self, alphas: Array) -> Iterator[tuple[Array, Array, float]]:
        """Yield each firm's forecast, its error's conjugate times the signal's power, and the error's deviation.

        They come one by one, so that what is summed stays in the processor's cache.
        """
        summed = np.zeros_like(self._lag)
        for alpha, lead_time, delay, demand in zip(alphas, self._periods, self._delays, self._demands, strict=True):
            forecast, before = lead_time * alpha / (1 - (1 - alpha) * self._lag), summed
            summed = before + forecast
            error = delay * summed - before - demand
            weighted = error.conj() * self._power
            yield forecast, weighted, float((weighted @ error).real) ** 0.5
