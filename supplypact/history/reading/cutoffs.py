"""Reads forecasts by cutoff, in the long format of statsforecast's ``cross_validation``."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from supplypact.errors import InputError, located, suggest
from supplypact.history.cells.account import Account, accounting, quoted
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, text_of
from supplypact.history.cells.words import fold
from supplypact.history.dates.locate import FURTHEST, locate
from supplypact.history.dates.reading import Dates, read_dates
from supplypact.history.options import ReadOptions
from supplypact.history.reading.side_columns import check_scale
from supplypact.history.record import History
from supplypact.history.sources.files import Files
from supplypact.history.sources.frames import open_frame

KEYS = ("unique_id", "ds", "cutoff", "y")


@dataclass(frozen=True, eq=False)
class Cutoffs:
    """A row for each forecast: its product, the last period that was known, its own period, and that one's sales."""

    source: str
    columns: dict[str, Column]
    cutoffs: Dates
    periods: Dates
    forecasts: Floats
    actuals: Floats

    @classmethod
    def read(cls, options: ReadOptions, files: Files | None = None) -> Self:
        """Read ``options.forecasts``. If it has several models' forecasts, ``forecast_column`` picks one."""
        source = options.forecasts
        assert source is not None
        name = source.name if isinstance(source, Path) else "forecasts"
        with accounting(name) as account:
            if isinstance(source, Path):
                sheet = (files or Files()).open(source, ReadOptions(), account)[0]
            else:
                sheet = open_frame(source)
            if len(sheet.top) < 2:
                raise InputError("holds no forecasts")
            sample = sheet.sample(dict(enumerate(map(text_of, sheet.top[0]))), np.arange(1, len(sheet.top)))
            places = {key: found[0] for key in KEYS if (found := sample.named(key))}
            if lacking := [key for key in ("ds", "cutoff") if key not in places]:
                raise InputError(
                    f"has no column {lacking[0]!r}; forecasts need 'cutoff', 'ds' for the period, a column of "
                    "figures, and for several products 'unique_id'"
                )
            places["forecast"] = _model(sample.without(places.values()), options.forecast_column)
            table = sheet.extend(sample, places.values(), None)
            table = table.take(table.columns[places["ds"]].test(bool))
            columns = {key: table.columns[place] for key, place in places.items()}
            decimal = choose_decimal(columns["forecast"], columns.values(), sheet.separator, account)
            forecasts = read_numbers(columns["forecast"], decimal)
            actuals = read_numbers(columns["y"], decimal) if "y" in columns else forecasts * np.nan
            # Read together, so that both columns settle how the dates are written.
            both, count = Column.join([columns["cutoff"], columns["ds"]]), len(forecasts)
            dates = read_dates(both, options.day_first, account, np.ones(2 * count, dtype=bool))
            if (unread := dates.numbers < 0).any():
                at = unread.argmax()
                raise InputError(f"row {table.rows[at % count]}: {both.text(at)[:40]!r} is not a date like the others")
        cutoffs, periods = (replace(dates, numbers=each) for each in np.split(dates.numbers, 2))
        return cls(name, columns, cutoffs, periods, forecasts, actuals)

    def added(self, history: History, labels: list[str], account: Account, *, alone: bool = True) -> History:
        """Give a history its forecasts. Its ``labels`` make up its ``unique_id``, which one ``alone`` may lack."""
        try:
            return self._added(history, self._rows_of(history, labels, alone), account)
        except InputError as error:
            raise located(self.source, error) from None

    @cached_property
    def _products(self) -> dict[str, Integers]:
        rows = pd.Series(np.arange(len(self.forecasts)))
        if (ids := self.columns.get("unique_id")) is None:
            return {"": rows.to_numpy()}
        names = np.array([fold(text_of(cell)) for cell in ids.cells], dtype=object)[ids.codes]
        return {str(name): own.to_numpy() for name, own in rows.groupby(names, sort=False)}

    def _rows_of(self, history: History, labels: list[str], alone: bool) -> Integers:
        joined = [mark.join(each) for each in (labels, labels[::-1]) for mark in ("/", "_", "-", " ", "|")]
        for name in map(fold, filter(None, (*joined, *labels[::-1], history.column))):
            if name in self._products:
                return self._products[name]
        if alone and len(self._products) == 1 and (not labels or "" in self._products):
            return next(iter(self._products.values()))
        span, ids = f"{history.labels[0]} to {history.labels[-1]}", filter(None, self._products)
        advice = suggest(labels[-1] if labels else history.column, ids) if "unique_id" in self.columns else "add one"
        raise InputError(f"no 'unique_id' names {history.name}, so it has no forecasts for {span}; {advice}")

    def _added(self, history: History, rows: Integers, account: Account) -> History:
        count, name = len(history.values), history.name
        try:
            (made, on_cutoff), (due, on_period) = (locate(history, d.take(rows)) for d in (self.cutoffs, self.periods))
        except InputError as error:
            raise InputError(f"for {name}, {error}") from None
        inside = (made >= 0) & (made < count) & (due < count + FURTHEST - 1) & ~np.isnan(self.forecasts[rows])
        faults = {
            f"is dated between its {history.period}s, such as {history.labels[0]}": ~(on_cutoff & on_period),
            f"is not for a later {history.period} than its cutoff": due <= made,
            "is given twice": pd.Series(made * (count + FURTHEST) + due).duplicated().to_numpy(),
        }
        for fault, where in faults.items():
            if (where := where & inside).any():
                period, cutoff = (self.columns[key].text(rows[where.argmax()]) for key in ("ds", "cutoff"))
                raise InputError(f"the forecast of {name} for {period}, made at {cutoff}, {fault}; line them up")
        rows, made, due = rows[inside], made[inside], due[inside]
        table = np.full((count, int((due - made).max(initial=1))), np.nan)
        table[made, due - made - 1] = self.forecasts[rows]
        if rows.size and (ahead := int((due - made).min())) > 1 and (np.diff(np.unique(due)) > 1).all():
            raise InputError(
                f"the forecasts of {name} from {history.labels[made.min()]} on are for one {history.period} in "
                f"{ahead}; sum the sales to the same periods with --every"
            )
        latest, actuals, past = np.full(count, np.nan), np.full(count, np.nan), due < count
        latest[due[past]], actuals[due[past]] = self.forecasts[rows[past]], self.actuals[rows[past]]
        if (differ := np.abs(actuals - history.values) > 0.01 * np.abs(history.values).mean()).any():
            at = differ.argmax()
            said = f"{name} sold {history.values[at]:g} in {history.labels[at]}, where 'y' has {actuals[at]:g}"
            if 2 * differ.sum() > np.count_nonzero(np.nan_to_num(actuals)):
                raise InputError(f"{said}, and most periods differ; line up the dates and units, or leave out 'y'")
            account.doubt(f"{said} beside its forecasts; they differ in {differ.sum()} of {count} periods.")
        check_scale(history, latest, account)
        return replace(history, forecasts=table)


def _model(rest: CellTable, wanted: str | None) -> int:
    """Find the column of forecasts. Prediction intervals and a saved index are passed over."""
    if wanted is not None:
        return rest.find(wanted, "--forecast-column")
    models = {
        place: column.name
        for place, column in rest.columns.items()
        if column.kind == "number" and not column.unnamed and not re.search(r"-(lo|hi)-\d|^(index)?$", column.name)
    }
    if len(models) != 1:
        found = f"{quoted(list(models.values()))} each hold forecasts" if models else "no column holds forecasts"
        raise InputError(f"{found}; name one with --forecast-column")
    return next(iter(models))
