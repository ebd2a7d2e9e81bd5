"""Tables of the forecasts that were known in each period of a history: the firm's own, or a planner's."""

from typing import Literal

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, warn
from supplypact.history.planner import plan, targets
from supplypact.history.record import History
from supplypact.phrases import counted, listing

ForecastKind = Literal["given", "auto", "sales"]
"""The firm's own forecasts, a planner's, or those of a planner who sees no drivers."""


def forecast_table(history: History, kind: ForecastKind, horizon: int, *, trained: int | None = None) -> Array:
    """Return the forecast of period ``t + 1 + h`` at ``[t, h]``, as it stood once period ``t``'s sales were known.

    Where the firm had made none of its own by then, the planner's stands in. Only the first ``trained`` periods go
    into anything that is fixed for the whole history.
    """
    count = len(history.values)
    own = _own_table(history, horizon) if kind == "given" else np.full((count, horizon), np.nan)
    if (missing := np.isnan(own)).any():
        own[missing] = plan(history, horizon, min(trained or count, count), with_drivers=kind != "sales")[missing]
    return own.clip(0)


def longest_horizon(history: History, kind: ForecastKind) -> int | None:
    """Return how many periods ahead the forecasts or the drivers are said to be known, or None if that is not said."""
    if kind == "given":
        return history.forecast_lag if history.forecasts is None else history.forecasts.shape[1]
    return history.known_ahead if kind == "auto" and history.drivers else None


def check_horizon(history: History, kind: ForecastKind, horizon: int) -> None:
    """Refuse orders that look further ahead than the firm's own forecasts, and warn where the figures may flatter."""
    longest, name, period = longest_horizon(history, kind), history.name, history.period
    needed = f"the orders of {name} in {history.labels[0]} and later look {counted(horizon, period)} ahead"
    if kind == "given":
        _own_table(history, 0)
        if longest is not None and horizon > longest:
            raise InputError(
                f"{needed}, but its forecasts were made only {longest} ahead; "
                "freeze fewer periods, or give forecasts that reach further"
            )
        if longest is None and horizon > 1:
            warn(
                f"The forecasts are taken as known {counted(horizon, period)} ahead. If they were made later, "
                "that flatters the results; say how early with forecast_lag."
            )
        _warn_of_stand_ins(history, horizon)
    elif kind == "auto" and history.drivers:
        drivers = listing(list(dict.fromkeys(each.partition("=")[0] for each in history.drivers)))
        if longest is None:
            warn(
                f"The drivers ({drivers}) are taken as known {counted(horizon, period)} ahead. If they are fixed "
                "later, that flatters the results; say how early with known_ahead."
            )
        elif horizon > longest:
            warn(f"T{needed[1:]}, but its drivers ({drivers}) are known only {longest} ahead. Usual values stand in.")


def _own_table(history: History, horizon: int) -> Array:
    """The firm's latest forecast for each cell of the table, or NaN where it had none."""
    count = len(history.values)
    table = np.full((count, horizon), np.nan)
    if history.forecasts is not None:
        latest = history.forecasts.copy()
        for t in range(1, count):
            latest[t, :-1] = np.where(np.isnan(latest[t, :-1]), latest[t - 1, 1:], latest[t, :-1])
        table[:, : latest.shape[1]] = latest[:, :horizon]
    elif history.forecast is not None:
        reach = min(horizon, history.forecast_lag or horizon)
        table[:, :reach] = np.append(history.forecast, np.full(horizon, np.nan))[targets(count, reach)]
    else:
        raise InputError(
            f"the forecast 'given' needs the firm's own forecasts of {history.name}; "
            "name them with forecast_column or forecasts, or use the forecast 'auto'"
        )
    return table


def _warn_of_stand_ins(history: History, horizon: int) -> None:
    count = len(history.values)
    lacking = (np.isnan(_own_table(history, horizon)) & (targets(count, horizon) < count)).any(axis=1)
    if lacking.any():
        first, last = (history.labels[each] for each in np.flatnonzero(lacking)[[0, -1]])
        warn(
            f"In {lacking.sum()} of {counted(count, history.period)}, from {first} to {last}, {history.name} has no "
            f"forecast of its own for all of the next {horizon}. The forecast 'auto' stands in there."
        )
