"""The command line's arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Scenario = Annotated[Path, typer.Argument(help="A scenario, in TOML or JSON.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Out = Annotated[Path | None, typer.Option(help="A folder for report.html, its figures and tables.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")]
DayFirst = Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2024.")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, such as cp1252.")]
READING = {
    "column": Annotated[str | None, typer.Option(help="The demand column, by name or number.")],
    "date_column": Annotated[str | None, typer.Option(help="The column of dates.")],
    "where": Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Keep only these rows; repeatable.")],
    "every": Annotated[str | None, typer.Option(metavar="day|week|month|quarter", help="The period to sum demand by.")],
    "sheet": Sheet,
    "decimal": Decimal,
    "day_first": DayFirst,
    "encoding": Encoding,
    "gaps": Annotated[str | None, typer.Option(metavar="zero|interpolate", help="What a period with no figure holds.")],
    "calendar": Annotated[str | None, typer.Option(metavar="auto|none|season|trend|both", help="Season or trend.")],
    "drivers": Annotated[str | None, typer.Option(metavar="COL,COL", help="Prices, promotions and holidays.")],
    "known_ahead": Annotated[int | None, typer.Option(help="How many periods ahead the drivers are known.")],
    "forecast_column": Annotated[str | None, typer.Option(help="The firm's own forecast of each period.")],
    "forecast_lag": Annotated[int | None, typer.Option(help="How many periods ahead that was made.")],
    "forecasts": Annotated[Path | None, typer.Option(help="A file of the firm's own forecasts, by cutoff.")],
    "orders_column": Annotated[str | None, typer.Option(help="The orders that were really placed.")],
}
DEMAND = {"demand": Annotated[Path | None, typer.Option(help="A demand history, in place of the scenario's demand.")]}
SEED = {"seed": Annotated[int | None, typer.Option(min=0, help="In place of the scenario's seed.")]}
