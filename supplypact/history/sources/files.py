"""Opens a text file, a workbook or a Parquet file as sheets of cells."""

from dataclasses import replace
from pathlib import Path

from supplypact.errors import InputError, LimitError
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.kinds import kind_of
from supplypact.history.cells.table import Column, Sheet
from supplypact.history.options import ReadOptions
from supplypact.history.sources.delimited import split_text
from supplypact.history.sources.encoding import to_utf8
from supplypact.history.sources.frames import open_parquet
from supplypact.history.sources.workbooks import Workbook
from supplypact.output import note_input

MAX_BYTES = 200_000_000


class Files:
    """A cache of opened files, so that one that holds several histories is read and split only once."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes | Workbook | Sheet] = {}
        self._texts: dict[tuple[bytes, str | None], tuple[Sheet, Account]] = {}

    def sheets(self, path: Path, options: ReadOptions, account: Account) -> tuple[list[Sheet], Account]:
        """Return a file's sheets, and the notes on splitting it, which grow as its columns are loaded."""
        if (key := path.absolute()) not in self._contents:
            self._contents[key] = _unpack(_read_bytes(path))
        contents = self._contents[key]
        if isinstance(contents, Workbook):
            return contents.sheets(options.sheet, account), Account()
        if options.sheet is not None:
            raise InputError("is not a workbook, so it has no sheets; leave out --sheet")
        if isinstance(contents, Sheet):
            return [contents], Account()
        if (text := (to_utf8(contents, options, account), options.decimal)) not in self._texts:
            sheet = split_text(*text, splitting := Account())
            self._texts[text] = _remembering(sheet), splitting
        return [self._texts[text][0]], self._texts[text][1]

    def open(self, path: Path, options: ReadOptions, account: Account) -> tuple[Sheet, Account]:
        """Return the one sheet of a file that should hold one table, and the notes on splitting it."""
        sheets, splitting = self.sheets(path, options, account)
        kinds = [[kind_of(cell) for row in sheet.top[:200] for cell in row[:200]] for sheet in sheets]
        signs = [("number" in each, each.count("number") > 3, each.count("date") > 3) for each in kinds]
        sheet, *rivals = (each for each, shown in zip(sheets, signs, strict=True) if shown == max(signs))
        if rivals and any(max(signs)):
            names = quoted([str(each.name) for each in (sheet, *rivals)])
            raise InputError(f"the sheets {names} each hold a table; choose one with --sheet")
        account.add(sheet.account)
        return sheet, splitting


def _remembering(sheet: Sheet) -> Sheet:
    """Return the sheet with its loaded columns cached. A second request for new columns loads them all."""
    if (load := sheet.load) is None:
        return sheet
    loaded: dict[int, Column] = {}

    def remembered(places: list[int], figures: int | None) -> list[Column]:
        if not loaded:
            loaded.update(zip(places, load(places, figures), strict=True))
        elif any(place not in loaded or (loaded[place].figures is not None and place != figures) for place in places):
            loaded.update(enumerate(load(list(range(sheet.width)), None)))
        return [loaded[place] for place in places]

    return replace(sheet, load=remembered)


def _read_bytes(path: Path) -> bytes:
    note_input(path)
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no such file in {str(path.parent.absolute())!r}; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be opened ({error.strerror}); give the path of a readable file") from None
    _check_size(len(raw))  # a pipe has no size until it is read
    return raw


def _unpack(raw: bytes) -> bytes | Workbook | Sheet:
    """Open a workbook or Parquet file, or return a text's bytes. The first bytes decide, as extensions mislead."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Workbook(raw)
    return open_parquet(raw) if raw.startswith(b"PAR1") else raw


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"is past the limit of {MAX_BYTES // 10**6:,} MB for a history; "
            "export fewer columns or products, or sum the rows by day first"
        )
