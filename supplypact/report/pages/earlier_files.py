"""What becomes of an earlier run's files when a report is written to their folder.

A page lists the files that were written with it, each with a digest. A file that is not listed, or that has been
changed since, is the user's own, and is never removed.
"""

import html
import json
import re
from base64 import b64decode
from collections.abc import Collection
from hashlib import sha256
from itertools import count
from os.path import lexists
from pathlib import Path

from supplypact.errors import warn
from supplypact.output import files_in, is_input
from supplypact.phrases import listing

PAGE, STUDY, CONTRACT, RESOLVED = "report.html", "study.json", "contract.json", "resolved-scenario.json"
BELONGS_TO = {"figures": PAGE, "tables": PAGE, "replay": STUDY, "management": STUDY, RESOLVED: STUDY, "terms": CONTRACT}
"""A file, or one in such a folder, is stale once the file that it belongs to is replaced without it."""
TERMS = ("terms/*.html", "terms/*.csv", "terms/*.xlsx")


class EarlierFiles:
    """Sorts the files in ``folder`` for the ``staged`` ones to come in. Names are relative to the folder.

    The ``stale`` ones are to go, and those ``kept`` to take new names. ``listed`` is for the new page to hold.
    """

    def __init__(self, folder: Path, staged: Path) -> None:
        self._folder, self._new = folder, {PAGE, *files_in(staged)}
        earlier = {name: digest for name, digest in _listed(folder).items() if (folder / name).is_file()}
        self.kept: dict[str, str] = {}
        if CONTRACT in self._new and (folder / CONTRACT).is_file() and _differ(folder / CONTRACT, staged / CONTRACT):
            place = next(name for number in count(1) if not lexists(folder / (name := f"earlier-contract-{number}")))
            sheets = [name for name in earlier if name.startswith("terms/")] or self._matching(TERMS)
            sheets += [name for name in self._new if name.startswith("terms/") and (folder / name).is_file()]
            self.kept = {name: f"{place}/{name}" for name in (CONTRACT, *sheets)}
        rest = {name: digest for name, digest in earlier.items() if name not in self._new and name not in self.kept}
        replaced = [name for name in rest if BELONGS_TO.get(name.split("/")[0]) in self._new]
        self.stale = [name for name in replaced if rest[name] == _digest(folder / name) and not is_input(folder / name)]
        self.listed = {name: digest for name, digest in rest.items() if name not in replaced}
        self.listed |= {name: _digest(staged / name) for name in files_in(staged)}

    def tell(self) -> None:
        """Say where the earlier contract went, and which papers stay that the new study does not describe."""
        if self.kept:
            place = (self._folder / self.kept[CONTRACT]).parent
            warn(f"{self._folder} held a different contract. It is kept in {place}, with any term sheets.")
        papers = self._matching((CONTRACT, *TERMS, "replay/contract.json", "replay/actuals.csv"))
        if STUDY in self._new and (left := [name for name in papers if name not in self._new]):
            warn(
                f"{self._folder} still holds {listing(left)} from an earlier run, which this report does not describe."
            )

    def _matching(self, patterns: Collection[str]) -> list[str]:
        found = (path for pattern in patterns for path in sorted(self._folder.glob(pattern)) if path.is_file())
        return [path.relative_to(self._folder).as_posix() for path in found]


def _listed(folder: Path) -> dict[str, str]:
    """The files that the folder's page lists, with their digests. An older page vouches for the figures in it."""
    try:
        page = (folder / PAGE).read_text(encoding="utf-8")
        if found := re.search(r'<meta name="supplypact-files" content="([^"]*)"', page):
            listed = dict(json.loads(html.unescape(found[1])))
            return {name: digest for name, digest in listed.items() if re.fullmatch(r"(\w+/)?\w[^/\\:]*", name)}
        shown = {b64decode(each) for each in re.findall(r"image/svg\+xml;base64,([\w+/=]+)", page)}
        drawn = [svg for svg in folder.glob("figures/*.svg") if svg.read_bytes() in shown]
        files = (path for svg in drawn for path in (svg, svg.with_suffix(".png")))
        return {f"figures/{path.name}": _digest(path) for path in files}
    except (OSError, ValueError, TypeError):
        return {}


def _digest(path: Path) -> str:
    try:
        return sha256(path.read_bytes()).hexdigest()[:16]
    except OSError:
        return "unread"


def _differ(earlier: Path, new: Path) -> bool:
    """Compare two JSON files by their content, whatever their line ends."""
    try:
        return bool(json.loads(earlier.read_bytes()) != json.loads(new.read_bytes()))
    except (OSError, ValueError, RecursionError):
        return True
