"""Reads demand files as people save them."""

from os import PathLike
from pathlib import Path

import pandas as pd

from supplypact.history.options import ReadOptions
from supplypact.history.record import History


def read_history(
    source: str | PathLike[str] | pd.Series | pd.DataFrame, options: ReadOptions | None = None
) -> History:
    """The demand per period in a table of months and quantities."""
    if isinstance(source, pd.Series):
        return History(source.to_numpy(float))
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    name = "DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
    column = (options and options.column) or str(frame.columns[-1])
    frame = frame.dropna(subset=[column])
    labels = tuple(frame.iloc[:, 0].astype(str))
    return History(frame[column].to_numpy(float), labels, "month", 12, name, column)
