"""Results as files: JSON that any parser takes, and tables that no spreadsheet runs."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.errors import needs_extra
from supplypact.output import replacing
from supplypact.report.document import ReportTable

Content = str | bytes | ReportTable
"""What a file may hold."""
LONGEST_STEM = 100
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.I)


def plain(value: Any) -> Any:
    """The value in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def stems(names: Iterable[str]) -> dict[str, str]:
    """A file name for each firm that any system takes, and that differs from the others' in more than letter case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w -]+", "_", unicodedata.normalize("NFKC", name)).encode()[:LONGEST_STEM]
        first = stem.decode(errors="ignore").strip(" -") or "firm"
        first += "_" * bool(_DEVICES.fullmatch(first))
        used, chosen, number = {each.casefold() for each in taken.values()}, first, 1
        while chosen.casefold() in used:
            chosen = f"{first}-{(number := number + 1)}"
        taken[name] = chosen
    return taken


def write_files(contents: Mapping[str, Content], folder: Path) -> None:
    """Write texts and tables into a folder, each under its relative path."""
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        if isinstance(content, ReportTable):
            write_table(content.frame, folder / name)
        elif isinstance(content, bytes):
            (folder / name).write_bytes(content)
        else:
            (folder / name).write_text(content, encoding="utf-8")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """A frame as Parquet if the name ends so, and else as CSV."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".parquet":
            try:
                frame.apply(_within_64_bits).to_parquet(scratch, index=False)
            except ImportError:
                raise needs_extra("writing Parquet, unlike CSV,", "parquet") from None
            return
        safe = frame.rename(columns=_inert)
        for place in np.flatnonzero([not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]).tolist():
            safe.isetitem(place, frame.iloc[:, place].map(_inert).to_numpy())
        # The byte-order mark makes Excel read the file as UTF-8.
        safe.to_csv(scratch, index=False, encoding="utf-8-sig", errors="backslashreplace")


def _within_64_bits(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Parquet has no larger integers, so a column that holds one becomes text, which keeps every digit."""
    too_large = column.dtype == object and any(isinstance(cell, int) and abs(cell) >= 2**63 for cell in column)
    return column.map(str, na_action="ignore") if too_large else column


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula, marked as text by a leading apostrophe."""
    formula = isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if formula else cell
