"""Several stores' histories, lined up by date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from supplypact.chain.correlation import consistent
from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.history.fit import FEWEST_PERIODS, latest
from supplypact.history.record import History

FEWEST_SHARED = 24


@dataclass(frozen=True, eq=False)
class Panel:
    """The correlation between stores' demand shocks. It is 0 for the pairs in ``apart``, which says why."""

    correlation: pd.DataFrame
    apart: Mapping[tuple[str, str], str]

    @classmethod
    def of(cls, histories: Mapping[str, History], shocks: Mapping[str, Array]) -> Self:
        """Correlate each pair's ``shocks``, which belong to a history's last periods, on the dates that both have."""
        names, apart = list(histories), {}
        used = {name: latest(history) for name, history in histories.items()}
        dated = {name: dict(zip(used[name].labels[::-1], shocks[name][::-1], strict=False)) for name in names}
        matrix = np.eye(len(names))
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            try:
                line_up({first: used[first], second: used[second]})
                matrix[i, j] = matrix[j, i] = _correlation(dated[first], dated[second])
            except InputError as reason:
                apart[first, second] = str(reason)
        return cls(pd.DataFrame(consistent(matrix).round(12), names, names), apart)


def common_period(histories: Iterable[History]) -> str | None:
    """Return the period that all the histories count demand by, or None if they differ."""
    periods = {history.period for history in histories}
    return periods.pop() if len(periods) == 1 else None


def line_up(histories: Mapping[str, History]) -> list[History]:
    """Cut the histories to the periods that all of them have, or raise an `InputError` that says why not."""
    (name, first), *others = histories.items()
    for other, history in others:
        if history.period != first.period or (history.period == "day" and history.season != first.season):
            raise InputError(f"their periods differ ({name} has {_periods(first)}, and {other} {_periods(history)})")
    if all(history.labels == first.labels for _, history in others):
        return list(histories.values())
    common = set(first.labels).intersection(*(history.labels for _, history in others))
    shared = tuple(label for label in first.labels if label in common)
    if len(shared) < FEWEST_SHARED:
        by_end = sorted(histories.items(), key=lambda item: item[1].labels[-1])
        spans = "; ".join(f"{name}: {each.labels[0]} to {each.labels[-1]}" for name, each in (by_end[0], by_end[-1]))
        raise InputError(f"they overlap in {len(shared)} {first.period}s, and need {FEWEST_SHARED} ({spans})")
    return [_part(name, history, shared) for name, history in histories.items()]


def _part(name: str, history: History, labels: tuple[str, ...]) -> History:
    start = history.labels.index(labels[0])
    span = slice(start, start + len(labels))
    if history.labels[span] != labels:
        raise InputError(f"their periods differ ({name} has {history.period}s between those that they share)")
    return history.part(span.start, span.stop)


def _periods(history: History) -> str:
    return f"{history.season} days a week" if history.period == "day" and history.season else f"{history.period}s"


def _correlation(first: Mapping[str, float], second: Mapping[str, float]) -> float:
    pairs = np.array([(shock, second[label]) for label, shock in first.items() if label in second])
    if len(pairs) < FEWEST_PERIODS:
        raise InputError(f"they overlap in only {len(pairs)} periods after those that start their seasonality")
    return float(np.corrcoef(pairs.T)[0, 1]) if np.ptp(pairs, axis=0).all() else 0.0
