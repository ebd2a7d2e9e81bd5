"""Commented scenarios to start from."""

from os import PathLike
from pathlib import Path

from supplypact.errors import InputError, suggest
from supplypact.output import writing
from supplypact.scenarios.files import bundled

TEMPLATES = (
    "forecast",
    "base-stock",
    "newsvendor",
    "sales",
    "trade",
    "tree",
    "warehouse",
    "assembly",
    "beer-game",
    "renegotiation",
    "unravelling",
    "sweep",
    "competition",
    "substitution",
    "pricing",
    "rationing",
    "private-forecast",
    "capacity",
    "price-war",
)


def new(template: str = "forecast", out: str | PathLike[str] | None = None) -> Path:
    """Write a starter scenario. A file that differs is never overwritten.

    Parameters
    ----------
    template : str, default "forecast"
    out : path, optional
        By default, ``TEMPLATE.toml``.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.new("tree").name
    'tree.toml'
    """
    if (template := template.lower()) not in TEMPLATES:
        raise InputError(f"there is no starter {template!r}; {suggest(template, TEMPLATES)}")
    path = Path(f"{template}.toml" if out is None else out)
    text = bundled(template)
    with writing(path):
        if not path.exists():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        elif not _holds(path, text):
            raise InputError(f"{path}: this file exists already, with other contents; name another with --out")
    return path


def _holds(path: Path, text: str) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(text) + 1) == text
