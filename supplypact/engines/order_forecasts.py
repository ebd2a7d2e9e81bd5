"""How a planner forecasts the orders that it receives: by exponential smoothing, fitted to their history."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import product

import numpy as np

from supplypact.chain.filters import Array, Filter, add, delay, polynomial, roots_within
from supplypact.chain.history_paths import Places

LEVEL_GAINS, SLOPE_PARTS, SEASON_GAINS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.6), (0.0, 0.1), (0.07, 0.2)
DAMPING = 0.95


def coming_totals(series: Array, horizon: int) -> Array:
    """Return the sum of the next ``horizon`` values at each place, as far as the series goes."""
    sums = series.cumsum()
    return np.asarray(sums.take(np.arange(len(series)) + horizon, mode="clip") - sums)


def fitted_filter(swings: Array, tested: Places, horizon: int, seasons: Iterable[int]) -> Filter:
    """Return the Holt-Winters filter that best forecasts the next ``horizon`` swings from the ``tested`` places.

    A trend and a season each count only where they earn their keep, by Akaike's criterion.
    """
    if not horizon:
        return Filter(np.zeros(1))
    wanted = coming_totals(swings, horizon)[tested]

    def score(candidate: tuple[Filter, int]) -> float:
        errors = wanted - candidate[0].run(swings)[tested]
        # Totals over overlapping periods are not independent, so they count for less.
        return float(len(tested) / min(horizon, 3) * np.log(errors @ errors + 1e-300) + 2 * candidate[1])

    return min((each for season in sorted({1, *seasons}) for each in _candidates(horizon, season)), key=score)[0]


@lru_cache(256)
def _candidates(horizon: int, season: int) -> list[tuple[Filter, int]]:
    """Return the stable filters with this season, each with its number of parts beyond the level."""
    gains = product(LEVEL_GAINS, SLOPE_PARTS, SEASON_GAINS if season > 1 else [0.0])
    found = ((holt_winters(horizon, season, a, a * part, g), bool(part) + bool(g)) for a, part, g in gains)
    return [each for each in found if roots_within(each[0].denominator, 1 - 1e-6)]


def holt_winters(horizon: int, season: int, level_gain: float, slope_gain: float, season_gain: float) -> Filter:
    """Return additive Holt-Winters smoothing with a damped slope, as a filter for the next ``horizon`` values' sum."""
    damping, cycle = DAMPING * bool(slope_gain), np.ones(season)
    fading = polynomial([1, -damping])
    # Each state is a polynomial over `common` in the one-step errors, and the series is `denominator` over it.
    common, slope = np.convolve(np.convolve(fading, [1, -1]), cycle), slope_gain * np.convolve(cycle, [1, -1])
    level = add(level_gain * np.convolve(fading, cycle), damping * slope_gain * delay(cycle, 1))
    swing = season_gain * fading
    denominator = add(common, delay(add(level, damping * slope), 1), delay(swing, season))
    steps = np.arange(1, horizon + 1)
    swings = (delay(swing, int(-step % season)) for step in steps)
    numerator = add(horizon * level, (damping**steps).cumsum().sum() * slope, *swings)
    return Filter(np.trim_zeros(numerator, "b"), np.trim_zeros(denominator, "b"))
