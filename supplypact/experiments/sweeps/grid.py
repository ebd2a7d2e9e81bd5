"""The runs that a ``[sweep]`` table asks for: their parameters and their seeds."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from itertools import product
from math import exp, floor, isfinite, log, prod
from random import Random
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.spec import Kind, Number, Spec, SpecError
from supplypact.errors import InputError, LimitError, located
from supplypact.experiments.sweeps.keys import Target, locate
from supplypact.scenarios.deal_rules import NamedProtocol
from supplypact.scenarios.scenario import Scenario, Sweep

MOST_RUNS = 1_000_000

Parameters = dict[str, Any]


class Range(Spec):
    """Values drawn evenly from ``low`` to ``high``, or evenly in their logarithm."""

    low: Number
    high: Number
    log: bool = False

    def at(self, fraction: float, whole: bool) -> float:
        low, high = self.low, self.high + whole
        value = self.low * exp(fraction * log(high / low)) if self.log else low + fraction * (high - low)
        return min(floor(value) if whole else value, self.high)


@dataclass(frozen=True)
class Grid:
    """The parameters of every run, given by iterating. Each of the ``axes`` lists keys that vary together."""

    values: Mapping[str, Sequence[Any] | Range]
    axes: Sequence[Sequence[str]]
    targets: Mapping[str, Target]
    draws: int | None
    seed: int

    def __iter__(self) -> Iterator[Parameters]:
        if self.draws is None:
            for places in product(*(range(self.length(axis)) for axis in self.axes)):
                yield {
                    key: self._listed(key)[place] for axis, place in zip(self.axes, places, strict=True) for key in axis
                }
            return
        # A stream to each axis keeps earlier draws as they were when there are more, or when the keys are reordered.
        streams = [Random(as_json([self.seed, sorted(axis)])) for axis in self.axes]
        for _ in range(self.draws):
            fractions = [stream.random() for stream in streams]
            yield {key: self._drawn(key, at) for axis, at in zip(self.axes, fractions, strict=True) for key in axis}

    @property
    def size(self) -> int:
        return self.draws or prod(map(self.length, self.axes))

    def length(self, axis: Sequence[str]) -> int:
        return len(self._listed(axis[0]))

    def seed_of(self, parameters: Parameters) -> int:
        """Return the varied seed, or else a hash of 48 bits, which a spreadsheet shows without rounding."""
        if "seed" in parameters:
            return int(parameters["seed"])
        return int.from_bytes(sha256(as_json([self.seed, parameters]).encode()).digest()[:6])

    def to_dict(self) -> dict[str, Any]:
        return {
            "axes": [[[key, _canonical(self.values[key])] for key in axis] for axis in self.axes],
            "draws": self.draws,
        }

    def _listed(self, key: str) -> Sequence[Any]:
        values = self.values[key]
        assert not isinstance(values, Range)
        return values

    def _drawn(self, key: str, fraction: float) -> Any:
        values = self.values[key]
        if isinstance(values, Range):
            return _canonical(values.at(fraction, self.targets[key].whole))
        return values[floor(fraction * len(values))]


def as_json(value: Any) -> str:
    """Return canonical JSON, so that equal values give equal text."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def build_grid(scenario: Scenario, sweep: Sweep) -> Grid:
    """Build the grid, checked as far as it can be without running anything."""
    vary = dict(sweep.vary)
    groups = vary.pop("together", {})
    if not isinstance(groups, Mapping) or not all(isinstance(group, Mapping) and group for group in groups.values()):
        raise SpecError("put each group of tied keys in a table [sweep.vary.together.NAME]", ("sweep", "vary"))
    axes = [[pair] for pair in _dotted(vary)] + [list(_dotted(group)) for group in groups.values()]
    keys = [key for axis in axes for key, _ in axis]
    if not keys:
        raise SpecError("no key is varied; add one with a list of values", ("sweep", "vary"))
    values, targets = {}, dict[str, Target]()
    for key, given in (pair for axis in axes for pair in axis):
        with _about(key):
            if key in targets:
                raise InputError("it is varied twice; keep one")
            targets[key] = locate(scenario, key, keys)
            values[key] = _range(given, targets[key], sweep) if isinstance(given, Mapping) else _list(given)
            if key == "seed":
                _check_seeds(values[key])
    grid = Grid(values, [[key for key, _ in axis] for axis in axes], targets, sweep.draws, scenario.seed)
    for axis in grid.axes:
        with _about(axis[0]):
            _check_axis([values[key] for key in axis], sweep)
    _check_size(grid.size)
    return grid


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise located(f"sweep.vary {key!r}", error) from None


def _dotted(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten nested tables to dotted keys. A table that holds no list or table is a range, and stays whole."""
    for key, value in table.items():
        if isinstance(value, Mapping) and any(isinstance(item, Mapping) or _is_list(item) for item in value.values()):
            yield from _dotted(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index)


def _list(given: Any) -> list[Any]:
    if not _is_list(given) or not len(given):
        raise InputError(f"give a list of one value or more, such as [1, 2, 3]; found {given!r:.60}")
    _check_size(len(given))
    return [_canonical(value) for value in given]


def _range(given: Mapping[str, Any], target: Target, sweep: Sweep) -> Range:
    if sweep.draws is None:
        raise InputError("give a list of values; a range { low, high } needs 'draws' in [sweep]")
    span = Range(**given)
    if span.low >= span.high or (span.log and span.low <= 0):
        raise InputError("'low' must be below 'high', and above 0 with 'log'; correct the range")
    if target.whole and (span.low % 1 or span.high % 1):
        raise InputError("this key takes whole numbers; round 'low' and 'high'")
    return span


def _canonical(value: Any) -> Any:
    """Convert a value to JSON's types. 2.0 becomes 2, so that either names the same run."""
    if isinstance(value, type) and issubclass(value, Kind | NamedProtocol):
        value = value() if issubclass(value, Kind) else value.kind
    if isinstance(value, Spec):
        value = value.to_dict()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if _is_list(value):
        return [_canonical(item) for item in value]
    if isinstance(value, float):
        if not isfinite(value):
            raise InputError(f"{value} cannot be a value; give finite numbers")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value if isinstance(value, str | int | None) else str(value)


def _check_seeds(seeds: Sequence[Any] | Range) -> None:
    given = [int(seeds.low)] if isinstance(seeds, Range) else seeds
    if not all(type(seed) is int and 0 <= seed < 2**63 for seed in given):
        raise InputError("give whole numbers from 0 to 2^63 - 1")


def _check_axis(columns: list[Sequence[Any] | Range], sweep: Sweep) -> None:
    lists = [column for column in columns if not isinstance(column, Range)]
    if len(lengths := {len(column) for column in lists}) > 1:
        raise InputError(f"its group has lists of {min(lengths)} and {max(lengths)} values; make them equally long")
    # In draws a repeated value is a way to weight it.
    if sweep.draws is None and len(set(map(as_json, zip(*lists, strict=True)))) < len(lists[0]):
        raise InputError("a value is listed twice; keep one, and vary 'seed' to repeat a run")


def _check_size(runs: int) -> None:
    if runs > MOST_RUNS:
        raise LimitError(f"{runs:,} runs are past the limit of {MOST_RUNS:,} in a sweep; use fewer values or 'draws'")
