"""Every history that a sweep needs, read once at the start, so that no worker opens a file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from supplypact.chain.demand import Demand
from supplypact.errors import InputError, recording_warnings
from supplypact.experiments.sweeps.grid import Grid, Parameters, as_json
from supplypact.experiments.sweeps.keys import Steps, changed
from supplypact.scenarios.history_demand import HistoryDemand, HistoryTable
from supplypact.scenarios.scenario import Scenario

BESIDE = ("drivers", "known_ahead", "forecast", "forecast_lag", "forecasts", "orders")


@dataclass(frozen=True)
class LoadedHistory:
    """A demand with its history read in, or else the reason why it could not be read."""

    demand: HistoryDemand | str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class DemandKey:
    """A key of the scenario that takes a demand. ``keys`` are the varied keys inside it, with their paths."""

    place: str
    steps: Steps
    keys: Mapping[str, Steps]

    def name(self, parameters: Parameters) -> str:
        """Return the text that identifies the history used here by a run with these parameters."""
        return as_json([self.place, {key: parameters[key] for key in self.keys}])


@dataclass(frozen=True)
class Histories:
    demands: tuple[DemandKey, ...]
    readings: Mapping[str, LoadedHistory]

    def of(self, parameters: Parameters) -> Iterator[tuple[DemandKey, LoadedHistory]]:
        for where in self.demands:
            if reading := self.readings.get(where.name(parameters)):
                yield where, reading

    def contents(self) -> Iterator[tuple[str, str]]:
        """Yield each history's name, and as JSON all of it that results depend on."""
        for name, reading in self.readings.items():
            if isinstance(reading.demand, HistoryDemand):
                history = reading.demand.read()
                content = {key: getattr(history, key) for key in ("labels", "period", "season")}
                beside = {key: value for key, value in HistoryTable.of(history).to_dict().items() if key in BESIDE}
                yield name, as_json(content | {"values": history.values.tolist()} | beside)


def read_histories(scenario: Scenario, grid: Grid, folder: Path) -> Histories:
    """Read every history that a run needs. Files that ``vary`` names are relative to ``folder``."""
    places: list[tuple[str, Steps, Demand | None]] = [("demand", ("demand",), scenario.demand)]
    places += [(f"firms.{f.name}.demand", ("firms", n, "demand"), f.demand) for n, f in enumerate(scenario.firms)]
    demands, readings = [], {}
    for place, steps, demand in places:
        depth = len(steps)
        keys = {key: target.steps[depth:] for key, target in grid.targets.items() if target.steps[:depth] == steps}
        if not isinstance(demand, HistoryDemand) and {(), ("file",)}.isdisjoint(keys.values()):
            continue
        demands.append(where := DemandKey(place, steps, keys))
        for parameters in grid if keys else [{}]:
            if (name := where.name(parameters)) not in readings:
                changes = {inside: parameters[key] for key, inside in keys.items()}
                if reading := _read(demand or HistoryDemand(), changes, folder):
                    readings[name] = reading
    return Histories(tuple(demands), readings)


def _read(given: Demand, changes: Mapping[Steps, Any], folder: Path) -> LoadedHistory | None:
    """Read the history of a changed demand, or return None if it is not a history."""
    with recording_warnings() as caught:
        try:
            demand = Demand.parse(changed(given, changes))
            if not isinstance(demand, HistoryDemand):
                return None
            if demand.file and (() in changes or ("file",) in changes):
                demand = demand.but(file=folder / demand.file, data=None)
            if isinstance(demand.forecasts, Path) and (() in changes or ("forecasts",) in changes):
                demand = demand.but(forecasts=folder / demand.forecasts)
            demand = demand.but(data=demand.read())
        except InputError as error:
            if not changes:  # every run would fail alike
                raise
            demand = str(error)
    return LoadedHistory(demand, tuple(str(warning.message) for warning in caught))
