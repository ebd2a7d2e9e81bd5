"""The `auto` forecaster: a competent planner's forecast from every period of a history.

A forecast is the chance of a sale times its size, and sizes are learned only from periods with sales. That is the
method of Teunter, Syntetos and Babai (2011) for intermittent demand, and it changes nothing where every period sells.

Each of the two is an average of structural time series models (Harvey, 1989), weighted by their likelihood so far. A
model is a level, a passing departure, a damped trend, a season and a regression on the drivers, with fixed variances.
It is written as a covariance matrix, whose Cholesky factor gives the Kalman filter's forecasts from every period.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.linalg.lapack import dpotrf, dtrtrs

from supplypact.chain.filters import Array
from supplypact.history.cells.table import Integers, Mask
from supplypact.history.record import History


class Dynamics(NamedTuple):
    """The variances of a level's steps, of a passing departure and of the trend, over that of the noise."""

    level: float
    passing: float
    trend: float


DYNAMICS = (
    Dynamics(0.0005, 0.0, 0.0),
    Dynamics(0.01, 0.3, 0.0003),
    Dynamics(0.05, 0.0, 0.003),
    Dynamics(0.03, 2.0, 0.003),
    Dynamics(0.5, 0.5, 0.01),
    Dynamics(4.0, 2.0, 0.3),
)
SEASON_VARIANCES = (0.0, 1.0, 12.0)
DRIVER_VARIANCES = (0.2, 20.0)
PASSING_MEMORY, TREND_MEMORY, SEASON_MEMORY, DRIVER_MEMORY = 0.75, 0.97, 0.985, 0.97
"""What is left of each after a period, or for a season after a cycle."""
DRIFT = 1.0
"""The variance of a trend that lasts, over that of the damped one."""
CHANCE_NOISE = 10.0
"""Whether a period had a sale says little about the chance of one, so there the noise counts so many times."""
CAUTION = 6.0
"""The log odds against a moving level, and against a season, times the share of open periods with no sales."""
TEMPERING = 0.5
"""The power of the likelihood in the models' weights. Below 1, as none of them is the true one."""
BLOCK = 384
"""A long history is forecast in blocks of so many periods, each from itself and the block before."""
UNKNOWN_LEVEL, UNSEEN = 1e4, 1e12
WEEKS_A_YEAR = 365.25 / 7


class Known(NamedTuple):
    """What a planner knows besides sales: cycles' lengths, and drivers by period, so many periods ``ahead``.

    ``idle`` is the share of the open periods so far that had no sales.
    """

    cycles: tuple[float, ...]
    drivers: Array
    ahead: int
    idle: Array


class ModelForecasts(NamedTuple):
    """One model's forecasts, its standardised one-step errors, their scales, and how many moving parts it has."""

    table: Array
    errors: Array
    scales: Array
    parts: int


def plan(history: History, horizon: int, trained: int, *, with_drivers: bool = True) -> Array:
    """Return the mean demand of period ``t + 1 + h`` at ``[t, h]``, from the sales up to period ``t``.

    The first ``trained`` periods set the drivers' scales and say which days are closed. Nothing else looks ahead.
    """
    values, count = history.values, len(history.values)
    is_open = ~history.closed_over(count + horizon, trained, with_drivers=with_drivers)
    drivers = _regressors(history, trained) if with_drivers else np.zeros((count, 0))
    ahead = horizon if history.known_ahead is None else history.known_ahead
    sold = values > 0
    idle = np.cumsum(is_open[:count] & ~sold) / np.maximum(np.cumsum(is_open[:count]), 1)
    known = Known(_cycles(history), drivers, ahead, idle)
    usual = np.cumsum(values * sold) / np.maximum(np.cumsum(sold), 1)
    # One tiny sale would be a huge outlier in logarithms.
    logs = np.log(np.maximum(values, 0.03 * usual), where=sold, out=np.zeros(count))
    sizes = np.exp(_forecast(logs, sold, known, horizon, logarithms=True).clip(max=50))
    table = np.minimum(sizes, 3 * np.maximum.accumulate(values.clip(0))[:, None])
    if idle.any():
        table *= _forecast(sold.astype(float), is_open[:count], known, horizon, logarithms=False).clip(0, 1)
    weekly = ~history.closed_over(count + horizon, trained, with_drivers=False)
    periods = targets(count, horizon)
    return np.asarray(table * np.where(np.arange(horizon) < ahead, is_open[periods], weekly[periods]))


def targets(count: int, horizon: int) -> Integers:
    """Return the period that each cell of a table of forecasts is for."""
    return np.arange(1, count + 1)[:, None] + np.arange(horizon)


def _cycles(history: History) -> tuple[float, ...]:
    if not history.season:
        return ()
    if history.period == "day":
        return history.season, history.season * WEEKS_A_YEAR
    return (WEEKS_A_YEAR if history.season == 52 else history.season,)


def _regressors(history: History, trained: int) -> Array:
    """Standardise the drivers, with prices in logarithms, and add the last period's for the dip after a promotion."""
    columns = []
    for driver in history.drivers.values():
        if (least := driver[:trained].min()) > 0:
            driver = np.log(np.maximum(driver, least / 4))
        seen = driver[:trained]
        columns.append((driver - seen.mean()) / (seen.std() if np.ptp(seen) else 0.3))
    if not columns:
        return np.zeros((len(history.values), 0))
    now = np.column_stack(columns)
    return np.hstack([now, 0.2 * np.vstack([now[:1], now[:-1]])])


def _forecast(series: Array, seen: Mask, known: Known, horizon: int, *, logarithms: bool) -> Array:
    """Forecast a series from the periods that are ``seen``. With ``logarithms``, give the logarithm of the mean."""
    parts = []
    for first in (0, *range(2 * BLOCK, len(series), BLOCK)):
        start = max(first - BLOCK, 0)
        span = slice(start, start + 2 * BLOCK)
        own = known._replace(drivers=known.drivers[start : span.stop + horizon], idle=known.idle[span])
        parts.append(_average(series[span], seen[span], own, horizon, logarithms)[first - start :])
    return np.vstack(parts)


def _average(series: Array, seen: Mask, known: Known, horizon: int, logarithms: bool) -> Array:
    seen_so_far = np.cumsum(seen)
    origin = np.where(seen_so_far, series[seen.argmax()], 0.0)
    tables, scores = [], []
    for table, errors, scales, parts in _models((series - origin) * seen, seen, known, horizon, logarithms):
        errors, scales = errors * seen, np.where(seen, scales, 1.0)
        squares = np.cumsum(errors**2) + 1e-12
        likelihood = -0.5 * np.maximum(seen_so_far - 1, 0) * np.log(squares) - np.cumsum(np.log(scales))
        scores.append(TEMPERING * likelihood - CAUTION * parts * known.idle)
        if logarithms:  # Duan's smearing, in which errors count less where the model knew itself unsure
            weights, misses = seen / scales**4, (errors * scales).clip(-5, 5)
            total = np.cumsum(weights) + 1e-300
            smear = np.cumsum(weights * np.exp(misses)) / total + (seen_so_far == 0)
            table += (np.log(smear) - np.cumsum(weights * misses) / total)[:, None]
        tables.append(table)
    weights = np.exp(scores - np.max(scores, axis=0))
    return np.asarray(origin[:, None] + np.einsum("mt,mth->th", weights / weights.sum(axis=0), tables))


def _models(series: Array, seen: Mask, known: Known, horizon: int, logarithms: bool) -> Iterator[ModelForecasts]:
    count, size = len(series), len(series) + horizon
    drivers = np.zeros((size, known.drivers.shape[1]))
    drivers[: len(known.drivers)] = known.drivers[:size]
    rows, periods = np.arange(count)[:, None], targets(count, horizon)
    blind = ((np.arange(horizon) >= known.ahead) | (periods >= len(known.drivers))) & bool(drivers.size)
    noise = np.append(np.where(seen, 1.0 if logarithms else CHANCE_NOISE, UNSEEN), np.ones(horizon))
    regression, seasons = drivers @ drivers.T, _season_covariance(size, known.cycles)
    variances = product(SEASON_VARIANCES if known.cycles else [0.0], DRIVER_VARIANCES if drivers.size else [0.0])
    first = int(blind.any(axis=1).argmax())
    recent = np.tril(DRIVER_MEMORY ** np.abs(rows - rows.T))[first:]
    recent /= recent.sum(axis=1, keepdims=True)
    for (season, driven), (place, moving) in product(variances, enumerate(_level_covariances(size))):
        undriven = moving + season * seasons
        covariance = undriven + driven * regression
        covariance.flat[:: size + 1] += noise
        factor = dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
        past = np.asfortranarray(factor[:count, :count])
        errors = dtrtrs(past, series, lower=True)[0]
        table = np.cumsum(factor[:, :count] * errors, axis=1)[periods, rows]
        if blind.any():  # where the drivers are not known, their recent effect stands in
            solved = dtrtrs(past, np.hstack([driven * drivers[:count], undriven[:count, first:]]), lower=True)[0]
            slopes, rest = np.hsplit(np.cumsum(solved * errors[:, None], axis=0)[first:], [drivers.shape[1]])
            effects = slopes @ drivers[:count].T
            usual = (recent * (np.exp(effects.clip(-20, 20)) if logarithms else effects)).sum(axis=1, keepdims=True)
            guess = np.take_along_axis(rest, periods[first:] - first, 1) + (np.log(usual) if logarithms else usual)
            table[first:] = np.where(blind[first:], guess, table[first:])
        yield ModelForecasts(table, errors, past.diagonal(), (place > 0) + (season > 0))


@lru_cache(2)
def _level_covariances(size: int) -> list[Array]:
    steps = np.arange(size)
    walk, passing = np.minimum.outer(steps, steps), toeplitz(PASSING_MEMORY**steps)
    trend = toeplitz(TREND_MEMORY**steps + DRIFT).cumsum(axis=0).cumsum(axis=1)
    return [UNKNOWN_LEVEL + each.level * walk + each.passing * passing + each.trend * trend for each in DYNAMICS]


@lru_cache(2)
def _season_covariance(size: int, cycles: tuple[float, ...]) -> Array:
    """A season is a smooth wave and peaks of single periods. A second, longer cycle counts for less."""
    lags, total = np.arange(size), np.zeros(size)
    for cycle, weight in zip(cycles, (1.0, 0.2), strict=False):
        apart = np.sin(np.pi * lags / cycle) ** 2
        smooth, peaks = np.exp(-6 * apart), np.exp(-((cycle / 1.5) ** 2) * apart)
        total += weight * (0.6 * smooth + 0.4 * peaks) * SEASON_MEMORY ** (lags / cycle)
    return np.asarray(toeplitz(total))
