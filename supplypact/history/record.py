"""A demand history: one number per consecutive period, and an account of where it came from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError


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

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError(f"{self.source}: a history needs one finite number per period")
        labels = tuple(self.labels) or tuple(str(number + 1) for number in range(values.size))
        if len(labels) != values.size:
            raise InputError(f"{self.source}: {len(labels)} labels for {values.size} periods; give one each")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "labels", labels)

    def describe(self) -> str:
        """Return one line with the source, the number of periods and their span."""
        count = f"{self.values.size:,} {self.period}{'' if self.values.size == 1 else 's'}"
        return f"{self.column!r} in {self.source}: {count}, {self.labels[0]} to {self.labels[-1]}"

    def to_frame(self) -> pd.DataFrame:
        """Return a table with the columns ``period`` and ``demand``."""
        return pd.DataFrame({"period": self.labels, "demand": self.values})
