"""What a user can say about a demand file, where the file itself leaves a doubt."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field, field_validator

from supplypact.chain.spec import Periods, Spec

SIDE_KEYS = ("drivers", "known_ahead", "forecast_column", "forecast_lag", "forecasts", "orders_column")
"""The options for what goes with the sales. They are never inferred."""


class ReadOptions(Spec):
    """How to read a demand file. Each option is also a flag, and is inferred from the file if left out."""

    column: str | None = None
    date_column: str | None = None
    sheet: str | None = None
    where: dict[str, str] = Field(default_factory=dict)
    every: Literal["day", "week", "month", "quarter", None] = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    encoding: str | None = None
    gaps: Literal["zero", "interpolate", None] = None
    drivers: tuple[str, ...] = ()
    known_ahead: Periods | None = None
    forecast_column: str | None = None
    forecast_lag: Periods | None = None
    forecasts: Path | pd.DataFrame | None = None
    orders_column: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "drivers" or value}

    @field_validator("drivers", mode="before")
    @classmethod
    def _names_as_list(cls, names: Any) -> Any:
        if isinstance(names, str):
            names = [name.strip() for name in names.split(",") if name.strip()]
        return tuple(dict.fromkeys(map(str, names))) if isinstance(names, list | tuple) else names

    @field_validator("column", "date_column", "sheet", "forecast_column", "orders_column", mode="before")
    @classmethod
    def _name_as_text(cls, name: Any) -> Any:
        return _as_text(name)

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_text(cls, where: Any) -> Any:
        if not isinstance(where, Mapping):
            return where
        return {_as_text(column): _as_text(value) for column, value in where.items()}


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value
