"""The constants of a pooled row that smooths simply, and infers demand.

With r = 1 - ALLOWED_ROOT, its orders can be inverted while the sum of L a r / (a - r) over all but the top firm stays
below 1. Once that budget is spent a constant can fall only as another rises, which no dial does.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from supplypact.chain.filters import Array, Filter, pad
from supplypact.chain.forecasters import CONSTANT_RANGE
from supplypact.errors import warn
from supplypact.games.forecast.cone_program import ALLOWED_ROOT

ROOM = 1 - ALLOWED_ROOT
BUDGET = 1 - 1e-7
"""Short of 1 by more than the solver may overstep."""


def best_constants(prices: Array, periods: Array, shock: Array, given: Sequence[float | None]) -> Array | None:
    """A local minimum of ``prices`` times standard deviations, over the constants that are not ``given``.

    ``periods`` are the lead times, and ``shock`` is the signal's response to one. None if the budget cannot be kept.
    """
    (low, high), inverted = CONSTANT_RANGE, np.append(periods[:-1], 0)
    free = np.array([alpha is None for alpha in given])
    largest = np.array([alpha or high for alpha in given])

    def constants(logs: Array) -> Array:
        alphas = largest.copy()
        alphas[free] = np.exp(logs).clip(low, high)
        return alphas

    def left(logs: Array) -> float:
        alphas = constants(logs)[:-1]
        return float(BUDGET - periods[:-1] @ (alphas * ROOM / (alphas - ROOM)))

    def cost(logs: Array) -> tuple[float, Array]:
        value, gradient = _cost(prices, periods, shock, constants(logs))
        return value / scale, gradient[free] / scale

    if largest[:-1].min() <= ROOM or left(np.log(largest[free])) <= 0:
        return None
    # The search starts where all the inverted firms have the one constant that spends the budget.
    even = ROOM / (1 - ROOM * inverted.sum() / BUDGET)
    scale = _cost(prices, periods, shock, np.where(free, even, largest))[0] / len(prices)
    bounds = np.log([(ROOM / (1 - ROOM) if each else low, high) for each in inverted[free]])
    # The top firm is outside the budget, and its cost often has a dip near each end of the range.
    starts = [np.log(np.where(inverted, even, top)[free]) for top in ((low, high) if free[-1] else (high,))]
    limit = {"type": "ineq", "fun": left}
    found = [
        minimize(cost, each, jac=True, method="SLSQP", bounds=bounds, constraints=limit, tol=1e-8) for each in starts
    ]
    if not all(each.success for each in found):
        warn("The joint search for smoothing constants did not converge, so they may not be the best.")
    return constants(min(found, key=lambda each: (not each.success, each.fun)).x)


def _cost(prices: Array, periods: Array, shock: Array, alphas: Array) -> tuple[float, Array]:
    """By the formula of `pooled_line`, with its gradient in the logarithms of the constants."""
    poles = [np.array([1, alpha - 1]) for alpha in alphas]
    forecasts = [
        Filter(np.array([gain]), pole).apply(shock) for gain, pole in zip(periods * alphas, poles, strict=True)
    ]
    lags = max(len(shock), *map(len, forecasts)) + periods.max()
    summed, errors = np.zeros(lags), []
    for forecast, lead_time in zip(forecasts, periods, strict=True):
        error = summed + pad(np.convolve(shock, np.ones(lead_time)), lags)
        summed[: len(forecast)] += forecast
        error[lead_time:] -= summed[:-lead_time]
        errors.append(error)
    sds = np.array([error @ error for error in errors]) ** 0.5
    # From the top down, ``pull`` is how the cost moves with a firm's forecast, which is part of every sum above it.
    pull, gradient = np.zeros(lags), np.zeros(len(alphas))
    for place in reversed(range(len(alphas))):
        own, lead_time = prices[place] / sds[place] * errors[place], periods[place]
        pull[:-lead_time] -= own[lead_time:]
        slope = Filter(np.array([1.0, -1.0]), poles[place]).run(forecasts[place])
        gradient[place] = pull[: len(slope)] @ slope
        pull += own
    return float(prices @ sds), gradient
