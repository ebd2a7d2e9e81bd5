"""The files of a settlement, under any kind of contract."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.output import move_in, staging
from supplypact.report.document import ReportTable
from supplypact.report.formats import Content, plain, write_files


def write_statement(
    folder: Path,
    page: str,
    described: Mapping[str, Any],
    ledger: pd.DataFrame,
    notices: Mapping[str, Content] | None = None,
) -> Path:
    """Write the statement's page, its JSON, its ledger and any notices, all or none, and give the page's path."""
    files: dict[str, Content] = {
        "ledger.csv": ReportTable("ledger", ledger),
        "statement.json": json.dumps(plain(described), indent=1),
        "statement.html": page,
        **(notices or {}),
    }
    with staging(folder) as staged:
        write_files(files, staged)
        move_in(staged, folder)
    return folder / "statement.html"
