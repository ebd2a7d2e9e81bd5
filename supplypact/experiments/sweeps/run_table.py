"""A sweep's file as a tidy table."""

import json
from collections.abc import Iterator
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.errors import InputError, warn
from supplypact.experiments.sweeps.store import reading_store
from supplypact.output import protecting
from supplypact.report.formats import write_table


def load_sweep(file: str | PathLike[str]) -> pd.DataFrame:
    """Read a sweep's file into a table. It may be read while the sweep runs.

    Parameters
    ----------
    file : path
        The SQLite file that `sweep` wrote.

    Returns
    -------
    pandas.DataFrame
        A row for each run of the grid last swept: the varied keys, ``seed``, ``status``, ``error``, ``warnings``,
        and the command's JSON under dotted names.

    Examples
    --------
    >>> scenario = sp.load_scenario(sp.new("base-stock")).but(sweep={"command": "solve", "vary": {"seed": [1, 2]}})
    >>> sp.load_sweep(sp.sweep(scenario, "runs.sqlite", workers=1).file)["status"].tolist()
    ['ok', 'ok']
    """
    return load_grid(Path(file), None)


def export(file: str | PathLike[str], out: str | PathLike[str]) -> Path:
    """Write the table of `load_sweep` as CSV or Parquet.

    Parameters
    ----------
    file : path
        The SQLite file that `sweep` wrote.
    out : path
        The file to write, ending in ``.csv`` or ``.parquet``.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> scenario = sp.load_scenario(sp.new("base-stock")).but(sweep={"command": "solve", "vary": {"seed": [1, 2]}})
    >>> sp.export(sp.sweep(scenario, "runs.sqlite", workers=1).file, "runs.csv").name
    'runs.csv'
    """
    out = Path(out)
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{out}: the format is not known; end the name in .csv or .parquet")
    if out.resolve() == Path(file).resolve():
        raise InputError(f"{out}: this is the sweep's own file; give another name")
    with protecting([Path(file)]):
        write_table(load_sweep(file), out)
    return out


def load_grid(path: Path, grid: int | None) -> pd.DataFrame:
    with reading_store(path, grid) as store:
        keys, rows = store.varied(), store.rows("parameters, seed, status, error, warnings, result")
        batches = iter(lambda: list(islice(rows, 5000)), [])
        # In parts, because rows take several times the memory as dictionaries that they do in a frame.
        parts = [pd.DataFrame([_row(keys, *row) for row in part]) for part in batches]
    frame = pd.concat(parts, ignore_index=True).infer_objects()
    for name, column in frame.items():
        # Parquet wants one type in a column.
        if column.dtype == object and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer"):
            frame[name] = column.map(str, na_action="ignore")
    if pending := int((frame["status"] == "pending").sum()):
        warn(f"{pending:,} of {len(frame):,} runs in {path} are still pending; run the sweep again to finish them.")
    return frame


def _row(
    keys: list[str], parameters: str, seed: int, status: str, error: str | None, warned: str | None, result: str | None
) -> dict[str, Any]:
    values, warnings = json.loads(parameters), "\n".join(json.loads(warned or "[]"))
    row = {key: _cell(values[key]) for key in keys}
    row |= {"seed": seed, "status": status, "error": error, "warnings": warnings or None}
    results = json.loads(result or "{}")
    results.pop("warnings", None)  # a study lists them again
    for name, value in _flattened(results):
        row[f"result.{name}" if name in row else name] = _cell(value)
    return row


def _flattened(table: dict[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """Yield nested values under dotted names. Tables in a list are numbered from 1."""
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value, start=1))
        if isinstance(value, dict):
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
