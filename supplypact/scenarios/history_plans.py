"""Sets a case's chain on its histories: the paths that planners need, and the dates that firms order on."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.forecasters import Given, Planner
from supplypact.chain.graph import Chain
from supplypact.chain.history_paths import HistoryPaths, StreamRecord
from supplypact.chain.spec import SpecError
from supplypact.chain.stage import WEEKDAYS, Stage
from supplypact.errors import InputError, warn
from supplypact.history.fit import Fit, latest
from supplypact.history.forecasts import check_horizon, forecast_table, longest_horizon
from supplypact.history.panel import line_up
from supplypact.history.record import History
from supplypact.phrases import counted
from supplypact.scenarios.stores import Stores

CLOSED_SPELL = 7
"""The periods by which closed days may make an order look further ahead."""


def lined_up_histories(stores: Stores) -> list[History]:
    """Return the histories over the periods that they share, or raise an `InputError` that says why there are none."""
    return line_up({name: latest(history) for name, history in stores.histories.items()})


def dated_start(stage: Stage, stores: Stores) -> int | str | None:
    """Return a firm's ``review_start``, with a weekday turned into the number of the history's first such day."""
    if not isinstance(start := stage.review_start, str) or not stores.fitted:
        return start
    try:
        history = lined_up_histories(stores)[0]
    except InputError:
        history = next(iter(stores.histories.values()))
    try:
        days = [WEEKDAYS[date.fromisoformat(label).weekday()] for label in history.labels[:14]]
    except ValueError:
        days = []
    if history.period != "day" or start not in days:
        problem = f"the history has no dated {start.title()}s; give the number of a period, counted from its first"
        raise SpecError(problem, ("firms", stage.name, "review_start"))
    return days.index(start) + 1


def within_forecasts(chain: Chain, stores: Stores) -> Chain:
    """Check that the planners have the forecasts that they need, and cut ranges of frozen periods to their reach."""
    changes: dict[str, dict[str, Any]] = {}
    for stage in chain:
        stream = chain.markets.get(stage.name)
        history = stores.histories.get(stores.names[stream[0]]) if stream else None
        if history is None and isinstance(stage.forecast, Given):
            problem = "'given' is a retailer's own forecast of a history, which this firm does not have; use 'auto'"
            raise SpecError(problem, ("firms", stage.name, "forecast"))
        if history is None or not isinstance(stage.forecast, Planner):
            continue
        kind, ranges = stage.forecast.kind, stage.frozen_ranges
        longest = longest_horizon(history, kind)  # type: ignore[arg-type]
        room = max(high - low for low, high in ranges)
        if longest is not None and stage.reach + room > longest and room:
            room = max(longest - stage.reach, 0)
            cut = [(low, min(high, low + room)) for low, high in ranges]
            changes[stage.name] = stage.frozen_keys([low if low == high else (low, high) for low, high in cut])
            warn(
                f"{stage.name} knows its plans {counted(longest, history.period)} ahead, so the deal can freeze its "
                f"orders for at most {max(high for _, high in cut)}."
            )
        check_horizon(history, kind, stage.reach + room)  # type: ignore[arg-type]
    return chain.but(changes) if changes else chain


def check_inference(chain: Chain) -> None:
    """Refuse a firm that is said to infer demand from orders that do not show it."""
    for name in chain.unable_to_infer():
        if chain[name].information == "inferred" and any(map(chain.plans, chain.below(name)[:-1])):
            problem = "demand cannot be inferred from orders that follow a planner; use 'shared' or 'orders'"
            raise SpecError(problem, ("firms", name, "information"))


def planned_paths(stores: Stores, chains: Sequence[Chain], rng: np.random.Generator) -> HistoryPaths | None:
    """Return the paths that all these chains are played on, if any has a planner with a history to forecast."""
    planners = [stage.name for chain in chains for stage in chain if isinstance(stage.forecast, Planner)]
    recorded = {name for name, (stream, _) in chains[0].markets.items() if stores.names[stream] in stores.fitted}
    if not any(recorded.intersection(chains[0].below(name)) for name in planners):
        return None
    try:
        histories = lined_up_histories(stores)
    except InputError as error:
        raise InputError(f"the forecasts 'auto' and 'given' need histories that line up, but {error}") from None
    count, (first, *_) = len(histories[0].values), histories
    seasons = [each.fit.treatment.season for each in stores.fitted.values() if each.fit]
    cycle = max(*seasons, (first.season or 1) if first.period == "day" else 1)
    records = _records(stores, histories, count, max(map(_farthest, chains)) + CLOSED_SPELL)
    real = HistoryPaths.real(records, count, cycle if 2 * cycle <= count else 1)
    return real.resampled([stage.review for chain in chains for stage in chain], rng)


def real_paths(stores: Stores, paths: HistoryPaths, histories: Sequence[History]) -> HistoryPaths:
    """Return the real run of ``histories`` that go on from those of the ``paths``; with none, that of those."""
    if not histories:
        return paths.continued(paths.records)
    record = next(filter(None, paths.records))
    return paths.continued(_records(stores, histories, paths.trained, len(record.closed) - len(record.values)))


def closed_weeks(stores: Stores) -> list[tuple[bool, ...]]:
    """Return which days each stream is closed on, for a week from the histories' first day; none if it never is."""
    try:
        histories = dict(zip(stores.fitted, lined_up_histories(stores), strict=True)) if stores.fitted else {}
    except InputError:
        histories = {}
    weeks = {name: h.closed_over(len(h.values), len(h.values), with_drivers=False) for name, h in histories.items()}
    closing = {name: tuple(days[: histories[name].season].tolist()) for name, days in weeks.items() if days.any()}
    return [closing.get(name, ()) for name in stores.names]


def _farthest(chain: Chain) -> int:
    """Return the most periods ahead that any order can depend on the forecast of."""
    chain, ahead = chain.freezing({link: high for link, (_, high) in chain.frozen_ranges.items()}), dict[str, int]()
    for stage in chain:
        links = chain.outbound[stage.name]
        beyond = (ahead[link.buyer] + stage.reach - link.notice for link in links)
        ahead[stage.name] = max(beyond, default=stage.reach) + 1
    return max(ahead.values())


def _records(stores: Stores, histories: Sequence[History], trained: int, ahead: int) -> list[StreamRecord | None]:
    records = {
        name: StreamRecord(
            history.values,
            history.closed_over(len(history.values) + ahead, trained),
            partial(forecast_table, history, horizon=ahead, trained=trained),
            _levels(history, fitted.fit),
        )
        for (name, fitted), history in zip(stores.fitted.items(), histories, strict=True)
    }
    return [records.get(name) for name in stores.names]


def _levels(history: History, fit: Fit | None) -> Any:
    """Return the factors that bring each period to the fit's mean, or None if the history keeps one level."""
    if fit is None or not (fit.treatment.trend or fit.treatment.proportional):
        return None
    values, window = pd.Series(history.values), 2 * fit.treatment.season * -(-12 // fit.treatment.season)
    level = values.rolling(window, center=True, min_periods=1).mean().clip(lower=values.abs().mean() / 5)
    return (fit.demand.mean / level).to_numpy() if fit.demand.mean > 0 else None
