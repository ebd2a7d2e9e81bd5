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
    """The sheets' names, and then for each its rows and stray cells, or its size if that is past the ``room``.

    An error's message takes the place of what could not be loaded.
    """
    from python_calamine import CalamineWorkbook

    try:
        raw, strays = _tidy(raw) if raw.startswith(b"PK") else (raw, {})
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except BaseException as error:
        yield _message(error)
        return
    yield book.sheet_names
    for name in (name for name in book.sheet_names if asked is None or name in asked):
        reply: Any
        try:
            sheet = book.get_sheet_by_name(name)
            reply = area = (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
            if area <= room:
                rows = sheet.to_python(skip_empty_area=False)
                reply = [list(map(_cell, row)) if row.count("") < len(row) else () for row in rows], strays.get(name)
                room -= area
        except BaseException as error:
            reply = _message(error)
        yield reply


def _message(error: BaseException) -> str:
    """A panic in the library is no ordinary exception, and nor is Ctrl-C."""
    if isinstance(error, KeyboardInterrupt):
        raise error
    return str(error)[:200] or type(error).__name__


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return value.isoformat()[:10] if isinstance(value, date) else str(value)


def _tidy(raw: bytes) -> tuple[bytes, dict[str, list[str]]]:
    """An .xlsx file without the cells that the library chokes on, and the stray ones by the name of their sheet."""
    source, changed, strays = zipfile.ZipFile(io.BytesIO(raw)), {}, {}
    for path in source.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", path):
            tidied, strays[path] = _without_strays(_NO_DATE.sub(b"", xml := source.read(path)))
            if len(tidied) != len(xml):
                changed[path] = tidied
    if not changed:
        return raw, {}
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for path in source.namelist():
            target.writestr(path, changed.get(path) or source.read(path))
    return packed.getvalue(), {name: strays.get(path, []) for name, path in _sheet_paths(source).items()}


def _sheet_paths(source: zipfile.ZipFile) -> dict[str, str]:
    from xml.etree.ElementTree import fromstring

    links = fromstring(source.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
    sheets = fromstring(source.read("xl/workbook.xml")).findall(".//{*}sheet")
    return {each.get("name", ""): paths[each.get(key)] for each in sheets for key in each.attrib if key.endswith("}id")}


def _without_strays(xml: bytes) -> tuple[bytes, list[str]]:
    """The library holds a sheet as one rectangle, so a cell in a far corner would cost gigabytes."""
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
    """The last place before a wide gap beyond which there are only a few cells."""
    last = [0, *sorted(places)][-11 - len(places) // 100 :]
    return next((before for before, after in pairwise(last) if after - before > gap), last[-1])


if __name__ == "__main__":
    main()
