"""Reads the columns that go with the sales: drivers, the firm's own forecast, and the orders that it placed."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, first_few
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.numerals import is_missing
from supplypact.history.cells.table import Column, Floats, Integers, Mask, text_of
from supplypact.history.cells.words import fold
from supplypact.history.dates.locate import FURTHEST, locate
from supplypact.history.dates.reading import Dates
from supplypact.history.options import ReadOptions
from supplypact.history.record import History
from supplypact.phrases import counted

MOST_EVENTS = 30
NO_EVENT = frozenset({"", "0", "no", "n", "false", "none", "-"})


def wanted_columns(options: ReadOptions) -> dict[str, str]:
    """Map the flag of each side column to its name, with the drivers first."""
    single = {"--forecast-column": options.forecasts is None and options.forecast_column}
    single["--orders-column"] = options.orders_column
    return {f"--drivers {name}": name for name in options.drivers} | {key: name for key, name in single.items() if name}


class SideColumns(NamedTuple):
    """The figures by row, with NaN for a blank. A driver that names events is one column for each."""

    drivers: dict[str, Floats]
    forecast: Floats | None
    orders: Floats | None

    @classmethod
    def read(cls, columns: dict[str, Column], used: Mask, options: ReadOptions, decimal: str, account: Account) -> Self:
        """Read the ``columns``, by their flags. Only the ``used`` rows need to make sense."""

        def numbers(column: Column) -> Floats:
            sample = Column.of([f"0{decimal}5"])  # where its own cells leave a doubt, the sales' mark holds
            values = read_numbers(column, options.decimal or choose_decimal(column, [sample], None, Account()))
            if (unread := used & np.isnan(values) & ~column.test(is_missing)).any():
                raise InputError(f"{column.text(unread.argmax())[:40]!r} in {column.title} is not a number; correct it")
            return values

        drivers: dict[str, Floats] = {}
        for column in (columns[f"--drivers {name}"] for name in options.drivers):
            if column.kind != "number":
                drivers |= _events(column, used)
                continue
            drivers[column.name] = values = numbers(_without_percent_signs(column))
            if set(values[used & ~np.isnan(values)].tolist()) == {1.0}:
                account.note(f"Took the blanks in {column.title} for 0, as all its other cells are 1.")
                drivers[column.name] = np.nan_to_num(values)
        forecast, orders = (columns.get(flag) for flag in ("--forecast-column", "--orders-column"))
        return cls(drivers, numbers(forecast) if forecast else None, numbers(orders) if orders else None)

    def added(self, history: History, rows: Integers, dates: Dates, options: ReadOptions, account: Account) -> History:
        """Give a history the figures of its ``rows``, which have these ``dates`` and may go on past its end.

        In a period with several rows, drivers are averaged, and forecasts and orders are summed.
        """
        places, count = locate(history, dates)[0], len(history.values)
        inside = (places >= 0) & (places < count + FURTHEST - 1)
        rows, places = rows[inside], places[inside]

        def by_period(values: Floats, *, mean: bool = False) -> Floats:
            given = ~np.isnan(values[rows])
            sums, cells = (np.bincount(places[given], each, count) for each in (values[rows][given], None))
            return np.where(cells > 0, sums / np.maximum(cells, 1) if mean else sums, np.nan)

        listed = np.bincount(places, minlength=count)[:count] > 0
        drivers = {name: by_period(each, mean=True) for name, each in self.drivers.items()}
        drivers = {name: _filled(history, name, each, listed, account) for name, each in drivers.items()}
        shortest = min(map(len, drivers.values()), default=0)
        history = replace(history, drivers={name: each[:shortest] for name, each in drivers.items()})
        if self.forecast is not None:
            history = replace(history, forecast=by_period(self.forecast))
            check_scale(history, by_period(self.forecast)[:count], account)
        if self.orders is not None:
            history = replace(history, orders=np.nan_to_num(by_period(self.orders)[:count]))
        return history.known(options.known_ahead, options.forecast_lag)


def check_scale(history: History, forecasts: Floats, account: Account) -> None:
    """Refuse forecasts that cover no period of the sales, and warn of those that seem to be in other units."""
    if not (both := ~np.isnan(forecasts)).any():
        span = f"{history.labels[0]} to {history.labels[-1]}"
        raise InputError(f"{history.name} has no forecast for any {history.period} of its sales, from {span}")
    expected, sold = forecasts[both].sum(), history.values[both].sum()
    if both.sum() >= 12 and not sold / 2 <= expected <= 2 * sold:
        account.doubt(
            f"The forecasts of {history.name} from {history.labels[both.argmax()]} on sum to {expected:,.6g}, and "
            f"its sales to {sold:,.6g}; check that they count the same units and periods."
        )


def _without_percent_signs(column: Column) -> Column:
    return replace(column, cells=[cell.rstrip(" %") if isinstance(cell, str) else cell for cell in column.cells])


def _events(column: Column, used: Mask) -> dict[str, Floats]:
    """Turn a column of words, such as holidays' names or yes and no, into a column of 0 and 1 for each word."""
    words = np.array([fold(text_of(cell)) for cell in column.cells], dtype=object)[column.codes]
    events = [word for word in pd.unique(words[used]) if word not in NO_EVENT]
    if len(events) > MOST_EVENTS:
        raise InputError(
            f"--drivers: {column.title} has {len(events):,} different texts, past the limit of {MOST_EVENTS}; "
            "group them into kinds of event"
        )
    return {f"{column.name}={word}": (words == word) * 1.0 for word in events}


def _filled(history: History, name: str, driver: Floats, listed: Mask, account: Account) -> Floats:
    """Fill a driver's gaps in periods with no rows or no sales, refuse others, and end it at its first future gap."""
    count, name = len(history.values), name.partition("=")[0]
    driver = driver[: count + int(np.append(np.isnan(driver[count:]), True).argmax())]
    if not (gaps := np.isnan(driver[:count])).any():
        return driver

    def periods(chosen: Mask) -> str:
        labels = first_few((history.labels[each] for each in np.flatnonzero(chosen)), int(chosen.sum()))
        return f"{history.name} has no {name!r} in {counted(int(chosen.sum()), history.period)} ({labels})"

    if (sold := gaps & listed & (history.values != 0)).any() or gaps.all():
        raise InputError(f"{periods(sold if sold.any() else gaps)}; fill in the driver, with 0 where there was none")
    if not history.closed[gaps].all():
        account.doubt(f"{periods(gaps & ~history.closed)}, with no sales. Its usual value until then stands in.")
    series = pd.Series(driver)
    return np.asarray(series.fillna(series.rolling(13, min_periods=1).median()).ffill().bfill(), dtype=float)
