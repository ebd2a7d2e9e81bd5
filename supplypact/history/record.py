"""A demand history: one number per consecutive period, and an account of where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError

BY_CHANCE = 1e-4
"""Days count as closed if their all having no sales would be less likely than this by chance."""


@dataclass(frozen=True, eq=False)
class History:
    """Demand per period, oldest first.

    Parameters
    ----------
    values : array of float
        One finite number for each consecutive period.
    labels : tuple of str, optional
        A name for each period. By default they are numbered from 1.
    period : str, default "period"
        ``day``, ``week``, ``month``, ``quarter``, ``year``, or ``period`` when unknown.
    season : int, optional
        Periods per calendar cycle: 12 months, 4 quarters, 52 weeks, 7 days or 5 working days.
    source, column : str
        The file and the column that it came from, for messages.
    notes : tuple of str
        What the reader decided, and which rows it skipped and why.
    drivers : dict of str to array, optional
        Prices, promotions or holidays by period. They may go on past the last sale.
    known_ahead : int, optional
        How many periods ahead the drivers are known.
    forecast : array, optional
        The firm's own forecast of each period, or NaN where it had none. It may go on past the last sale.
    forecast_lag : int, optional
        How many periods ahead that forecast was made.
    forecasts : array, optional
        Its forecasts by cutoff instead: at ``[t, h]``, that of period ``t + 1 + h`` made after period ``t``, or NaN.
    orders : array, optional
        The orders that were really placed in each period.
    product : str, optional
        What messages about those figures call the product.

    Examples
    --------
    >>> sp.History([12, 15, 11], period="week", season=52).describe()
    "'demand' in history: 3 weeks, 1 to 3"
    """

    values: NDArray[np.float64]
    labels: tuple[str, ...] = ()
    period: str = "period"
    season: int | None = None
    source: str = "history"
    column: str = "demand"
    notes: tuple[str, ...] = ()
    drivers: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    known_ahead: int | None = None
    forecast: NDArray[np.float64] | None = None
    forecast_lag: int | None = None
    forecasts: NDArray[np.float64] | None = None
    orders: NDArray[np.float64] | None = None
    product: str | None = None

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError(f"{self.source}: a history needs one finite number per period")
        labels = tuple(self.labels) or tuple(str(number + 1) for number in range(values.size))
        if len(labels) != values.size:
            raise InputError(f"{self.source}: {len(labels)} labels for {values.size} periods; give one each")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "labels", labels)
        drivers = {name: self._checked(name, each, 1, gaps=False) for name, each in (self.drivers or {}).items()}
        shortest = min(map(len, drivers.values()), default=0)
        object.__setattr__(self, "drivers", {name: each[:shortest] for name, each in drivers.items()})
        for key, axes, end in (("forecast", 1, None), ("forecasts", 2, values.size), ("orders", 1, values.size)):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, self._checked(key, given, axes, gaps=key != "orders")[:end])

    def _checked(self, key: str, given: Any, axes: int, *, gaps: bool) -> NDArray[np.float64]:
        figures = np.array(given, dtype=np.float64)
        if figures.ndim != axes or len(figures) < len(self.values) or not figures.size:
            wanted = "a row" if axes == 2 else "a figure"
            raise InputError(f"{key!r} of {self.name} needs {wanted} for each period up to {self.labels[-1]}")
        if (bad := np.isinf(figures) | (np.isnan(figures) & (not gaps))).any():
            period = self.labels[min(np.argwhere(bad)[0, 0], len(self.labels) - 1)]
            raise InputError(f"{self.name} has no finite {key!r} in {period}; fill it in")
        return figures

    @property
    def name(self) -> str:
        """The product's name, in quotes."""
        return repr(self.product or self.column)

    @property
    def closed(self) -> NDArray[np.bool_]:
        """Whether the firm was closed in each period."""
        return self.closed_over(len(self.values), len(self.values))

    def closed_over(self, periods: int, trained: int, *, with_drivers: bool = True) -> NDArray[np.bool_]:
        """Mark the closed ones among so many periods, by what the first ``trained`` of them show.

        They are the weekdays that never have sales, and the periods that a driver of 0 and 1 marks and that never do.
        """
        sold, closed = self.values[:trained] != 0, np.zeros(periods, dtype=bool)
        if sold.all():
            return closed
        week = self.season if self.period == "day" and self.season else 0
        kinds = [np.arange(periods) % week == day for day in range(week)]
        for driver in self.drivers.values():
            if with_drivers and np.isin(driver[:trained], (0, 1)).all():
                padded = np.append(driver, np.full(periods, np.nan))[:periods]
                kinds += [padded == 0, padded == 1]
        idle = [kind for kind in kinds if not sold[kind[:trained]].any()]
        others = sold[~np.any([closed, *idle], axis=0)[:trained]]
        chance = 1 - others.sum() / (others.size + 1)
        for kind in idle:
            closed |= kind & (chance ** kind[:trained].sum() < BY_CHANCE)
        return closed

    def part(self, start: int = 0, stop: int | None = None) -> Self:
        """Return some of the periods, as a slice would. Later drivers and forecasts stay, as future rows."""
        start, stop, _ = slice(start, stop).indices(len(self.values))
        figures = {key: getattr(self, key) for key in ("forecast", "forecasts", "orders")}
        cut: dict[str, Any] = {key: each[start:] for key, each in figures.items() if each is not None}
        drivers = {name: each[start:] for name, each in self.drivers.items()}
        return replace(self, values=self.values[start:stop], labels=self.labels[start:stop], drivers=drivers, **cut)

    def known(self, known_ahead: int | None, forecast_lag: int | None) -> Self:
        """Return it with how early its drivers and its forecast are known, where those are given."""
        stated: dict[str, Any] = {"known_ahead": known_ahead, "forecast_lag": forecast_lag}
        changes = {key: value for key, value in stated.items() if value not in (None, getattr(self, key))}
        return replace(self, **changes) if changes else self

    def describe(self) -> str:
        """Return one line with the source, the number of periods and their span."""
        count = f"{self.values.size:,} {self.period}{'' if self.values.size == 1 else 's'}"
        return f"{self.column!r} in {self.source}: {count}, {self.labels[0]} to {self.labels[-1]}"

    def to_frame(self) -> pd.DataFrame:
        """Return a table with the columns ``period`` and ``demand``."""
        return pd.DataFrame({"period": self.labels, "demand": self.values})
