"""Reads demand files as people save them."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd

from supplypact.errors import InputError, warn
from supplypact.history.cells.account import Account, accounting
from supplypact.history.cells.table import Sheet
from supplypact.history.options import ReadOptions
from supplypact.history.reading.catalogue import Listed, read_catalogue
from supplypact.history.reading.cutoffs import Cutoffs
from supplypact.history.reading.pipeline import read_sheets
from supplypact.history.record import History
from supplypact.history.sources.files import Files
from supplypact.history.sources.frames import open_frame

Source = str | PathLike[str] | pd.Series | pd.DataFrame
Read = TypeVar("Read")


def read_history(source: Source, options: ReadOptions | None = None, files: Files | None = None) -> History:
    """Read the demand per period from a CSV, Excel or Parquet file, or from a pandas object.

    What the reader decides or skips is in the history's `notes`, and what puts the numbers in doubt is also
    a warning. Where the source leaves a real choice, an `InputError` names the option that settles it.
    Histories that are read with the same ``files`` share the work of opening them.
    """
    options = options or ReadOptions()
    if isinstance(source, pd.Series):
        options = options.but(column="1")
    history, name, notes = _read(source, options, files, lambda sheets, account: read_sheets(sheets, options, account))
    return with_options(replace(history, source=name, notes=notes), options, files)


def with_options(history: History, options: ReadOptions, files: Files | None = None) -> History:
    """Give a history that has been read the forecasts by cutoff and the lags that the options name."""
    if options.forecasts is not None and history.forecasts is None:
        history = Cutoffs.read(options, files).added(history, list(options.where.values()), account := Account())
        for doubt in account.doubts:
            warn(doubt)
    if options.known_ahead and not (history.drivers or options.drivers):
        raise InputError("known_ahead says how early the drivers are known; name them with --drivers")
    if options.forecast_lag and history.forecast is None:
        raise InputError("forecast_lag says how early a --forecast-column in the sales was made; name one, or drop it")
    return history.known(options.known_ahead, options.forecast_lag)


def read_products(
    source: Source, options: ReadOptions, each: str, unit_value: str | None, files: Files | None = None
) -> dict[str, Listed | str]:
    """Read a history for each value of the column ``each``. One that cannot be read gets the reason instead."""
    return _read(
        source, options, files, lambda sheets, account: read_catalogue(sheets, options, account, each, unit_value)
    )[0]


def _read(
    source: Source, options: ReadOptions, files: Files | None, read: Callable[[list[Sheet], Account], Read]
) -> tuple[Read, str, tuple[str, ...]]:
    """Open a source and apply ``read`` to its sheets. Return the result, the source's name and the notes."""
    if not isinstance(source, str | PathLike | pd.Series | pd.DataFrame):
        raise InputError(f"cannot read a history from {type(source).__name__}; give a path, Series or DataFrame")
    name = type(source).__name__ if isinstance(source, pd.Series | pd.DataFrame) else Path(source).name
    splitting = Account()
    with accounting(name or str(source)) as account:
        if isinstance(source, pd.Series):
            sheets = [open_frame(source.to_frame("demand" if source.name is None else source.name))]
        elif isinstance(source, pd.DataFrame):
            sheets = [open_frame(source)]
        else:
            sheets, splitting = (files or Files()).sheets(Path(source), options, account)
        found = read(sheets, account)
        account.add(splitting)
    return found, name, tuple(account.notes)
