"""Commented scenarios to start from."""

from os import PathLike
from pathlib import Path

from supplypact.errors import InputError, suggest
from supplypact.experiments.files import bundled
from supplypact.report.saving import writing

TEMPLATES = ("forecast", "base-stock", "newsvendor", "tree", "sweep")


def new(template: str = "forecast", out: str | PathLike[str] | None = None) -> Path:
    """Write a starter scenario, by default to ``TEMPLATE.toml``. An existing file is never overwritten."""
    if (template := template.lower()) not in TEMPLATES:
        raise InputError(f"there is no starter {template!r}; {suggest(template, TEMPLATES)}")
    path = Path(f"{template}.toml" if out is None else out)
    if path.exists():
        raise InputError(f"{path}: this file exists already; name another with --out")
    with writing(path), path.open("x", encoding="utf-8") as file:
        file.write(bundled(template))
    return path
