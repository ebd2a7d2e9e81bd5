"""The script that turns a workbook into rows of cells, in a process of its own with capped memory.

It imports nothing from this package, so it starts quickly. It reads a pickled request from standard input, and
writes `STARTED` and then the pickled replies of `load_sheets`.
"""

import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import Any

STARTED = b"\0started\0"
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>.*?</(?:\w+:)?c>', re.DOTALL)
# A bar code in a cell that is formatted as a date is no date. Without the format it is a plain number.
_NO_DATE = re.compile(rb' s="\d+"(?=[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<(?:\w+:)?v>(?:-|\d{7}|[\d.]+[eE]))')
_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
# A formula that gave an empty text has that type. One with no type and no value was never calculated.
_EMPTY_FORMULA = re.compile(
    rb'<(?:\w+:)?c (?![^>]*t="str")[^>]*>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)(?!\s*<(?:\w+:)?v>[^<])'
)
# The record of an .xls file that sets the 1904 date system, and the start of one that may follow it.
_XLS_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00[\x0e\xda\x40]\x00\x02\x00")
_SMALL_AREA, _FAR_ROWS, _FAR_COLUMNS = 100_000, 1000, 100


def main() -> None:
    raw, asked, room, memory = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none to set
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    sys.stdout.buffer.write(STARTED)
    sys.stdout.buffer.flush()
    for reply in load_sheets(raw, asked, room):
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def load_sheets(raw: bytes, asked: list[str] | None, room: int) -> Iterator[Any]:
    """Yield the sheets' names, the hidden ones and whether dates count from 1904, and then one reply a sheet.

    The sheets are those ``asked`` for, or else the visible ones. A reply has the rows and what `_inspect` found, or
    the number of cells if that is more than ``room``. An error's message replaces what could not be loaded.
    """
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if raw.startswith(b"PK"):
            raw, findings, from_1904 = _inspect(raw)
        else:
            findings, from_1904 = {}, bool(_XLS_1904.search(raw))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except BaseException as error:
        yield _message(error)
        return
    hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible]
    hidden = hidden if len(hidden) < len(book.sheet_names) else []
    yield book.sheet_names, hidden, from_1904
    for name in (name for name in book.sheet_names if (name not in hidden if asked is None else name in asked)):
        reply: Any
        try:
            sheet = book.get_sheet_by_name(name)
            reply = area = (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
            if area <= room:
                cells = sheet.to_python(skip_empty_area=False)
                rows = [list(map(_cell, row)) if row.count("") < len(row) else () for row in cells]
                reply = rows, *findings.get(name, ([], 0, False))
                room -= area
        except BaseException as error:
            reply = _message(error)
        yield reply


def _message(error: BaseException) -> str:
    """Return the message of an error, which may be a panic in the library. Ctrl-C is raised again."""
    if isinstance(error, KeyboardInterrupt):
        raise error
    return str(error)[:200] or type(error).__name__


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return value.isoformat()[:10] if isinstance(value, date) else str(value)


def _inspect(raw: bytes) -> tuple[bytes, dict[str, tuple[list[str], int, bool]], bool]:
    """Return an .xlsx file without the cells that the library fails on, its findings, and whether it counts from 1904.

    The findings give for each sheet its stray cells, its uncalculated formulas and whether it hides rows.
    """
    source, changed, findings = zipfile.ZipFile(io.BytesIO(raw)), {}, {}
    if "xl/workbook.xml" not in (paths := source.namelist()):
        return raw, {}, False
    settings = source.read("xl/workbook.xml")
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings)) or "xl/calcChain.xml" not in paths
    for name, path in _sheet_paths(source).items():
        if path in paths:
            tidied, strays = _without_strays(_NO_DATE.sub(b"", xml := source.read(path)))
            hides = b"hidden=" in xml and bool(re.search(rb'row [^>]*hidden="(1|true)"', xml))
            findings[name] = strays, _count_uncalculated(xml, stale), hides or b"filterColumn " in xml
            if len(tidied) != len(xml):
                changed[path] = tidied
    if changed:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
            for path in paths:
                target.writestr(path, changed.get(path) or source.read(path))
        raw = packed.getvalue()
    return raw, findings, bool(re.search(rb'date1904="(1|true)"', settings))


def _count_uncalculated(xml: bytes, stale: bool) -> int:
    """Count the formulas with no result. Programs that cannot calculate write none, or 0 for every formula."""
    if b"f>" not in xml:
        return 0
    results = _FORMULA.findall(xml)
    if stale and b"0" in results and {b"", b"0"}.issuperset(results):
        return len(results)
    return len(_EMPTY_FORMULA.findall(xml)) if b"" in results else 0


def _sheet_paths(source: zipfile.ZipFile) -> dict[str, str]:
    from xml.etree.ElementTree import fromstring

    links = fromstring(source.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
    sheets = fromstring(source.read("xl/workbook.xml")).findall(".//{*}sheet")
    ids = {each.get("name", ""): each.get(key) for each in sheets for key in each.attrib if key.endswith("}id")}
    return {name: paths.get(link, "") for name, link in ids.items()}


def _without_strays(xml: bytes) -> tuple[bytes, list[str]]:
    """Remove and list the cells far from the table, which would cost the library gigabytes."""
    width = 16_384 if re.search(rb' r="[A-Z]{3}', xml) else 702 if re.search(rb' r="[A-Z]{2}', xml) else 26
    height = max(map(int, re.findall(rb'row r="(\d+)"', xml)), default=1_048_576)
    if width * height <= max(_SMALL_AREA, len(xml) // 2):
        return xml, []
    cells = [(_column(letters), int(row)) for letters, row in _CELL.findall(xml)]
    right = _edge([column for column, _ in cells], _FAR_COLUMNS)
    bottom = _edge([row for _, row in cells], _FAR_ROWS)
    strays = []

    def keep(cell: re.Match[bytes]) -> bytes:
        if _column(cell[1]) <= right and int(cell[2]) <= bottom:
            return cell[0]
        strays.append((cell[1] + cell[2]).decode())
        return b""

    return _CELL.sub(keep, xml), strays


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _edge(places: list[int], gap: int) -> int:
    """Return the last place before a wide gap that has only a few cells beyond it."""
    last = [0, *sorted(places)][-11 - len(places) // 100 :]
    return next((before for before, after in pairwise(last) if after - before > gap), last[-1])


if __name__ == "__main__":
    main()
