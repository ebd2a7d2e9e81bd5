"""Demand that a scenario gives as a history: in a file, or written into the scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf

from supplypact.chain.demand import Demand, Process, Source
from supplypact.chain.spec import Number, Periods, Spec, SpecError
from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history, with_options
from supplypact.history.record import History
from supplypact.history.seasonality import Calendars
from supplypact.history.sources.files import Files


class HistoryTable(Spec):
    """A `History` written into a scenario."""

    values: tuple[Number, ...]
    labels: tuple[str, ...] = ()
    period: str = "period"
    season: int | None = Field(default=None, ge=2, le=1000)
    source: str = "history"
    column: str = "demand"
    notes: tuple[str, ...] = ()
    drivers: dict[str, tuple[Number, ...]] | None = None
    known_ahead: Periods | None = None
    forecast: tuple[Number | None, ...] | None = None
    forecast_lag: Periods | None = None
    forecasts: tuple[tuple[Number | None, ...], ...] | None = None
    orders: tuple[Number, ...] | None = None
    product: str | None = None

    @classmethod
    def of(cls, history: History) -> Self:
        def plain(value: Any) -> Any:
            return np.where(np.isnan(value), None, value).tolist() if isinstance(value, np.ndarray) else value  # type: ignore[call-overload]

        drivers = {name: plain(each) for name, each in history.drivers.items()}
        keys: dict[str, Any] = {key: plain(value) for key, value in vars(history).items()}
        keys["drivers"] = drivers or None
        return cls(**keys)


def _history(data: Any) -> Any:
    return History(**dict(HistoryTable(**data))) if isinstance(data, Mapping) else data


class HistoryDemand(ReadOptions, Demand):
    """Demand to be fitted when the scenario is run, to a ``file`` or to ``data`` that has been read already."""

    kind = "history"
    file: Path | None = None
    data: Annotated[InstanceOf[History] | None, BeforeValidator(_history)] = None
    calendar: Calendars = "auto"

    def read(self, files: Files | None = None) -> History:
        if self.data is not None:
            return with_options(self.data, self, files)
        if self.file is None:
            raise SpecError("this key is missing; add it, or use run --demand FILE", ("demand", "file"))
        return read_history(self.file, self, files)

    def found_in(self, folder: Path) -> Self:
        """Return it with the paths of its files taken from a folder."""
        paths = {key: getattr(self, key) for key in ("file", "forecasts")}
        return self.but(**{key: folder / path for key, path in paths.items() if isinstance(path, Path)})

    def to_dict(self) -> dict[str, Any]:
        if self.data is None:
            return super().to_dict()
        return {"kind": self.kind, "calendar": self.calendar, "data": HistoryTable.of(self.read()).to_dict()}

    @property
    def process(self) -> Process:
        raise InputError("a history has no process until it is fitted; pass its scenario to a command")

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        raise InputError("a history cannot be sampled until it is fitted; pass its scenario to a command")
