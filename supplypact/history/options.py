"""What a user can say about a demand file, where the file itself leaves a doubt."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from supplypact.chain.spec import Spec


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

    @field_validator("column", "date_column", "sheet", mode="before")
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
