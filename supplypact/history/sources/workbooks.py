"""Opens a workbook's sheets, within limits on cells and memory."""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from contextlib import suppress
from typing import Any

from supplypact.errors import InputError, LimitError, suggest
from supplypact.history.cells.account import Account, first_few, quoted
from supplypact.history.cells.table import Sheet
from supplypact.history.cells.words import fold
from supplypact.history.sources import workbook_loader
from supplypact.phrases import counted

MAX_CELLS = 75_000_000
MAX_MEMORY = 3_000_000_000
_MEMORY_PER_BYTE = 10  # a workbook that is really large may use this many times its unpacked size
# A workbook's XML takes about five times the room of the same cells as CSV.
MAX_UNPACKED_BYTES = 1_000_000_000
_DAYS_FROM_1900_TO_1904 = 1462
_REMEDY = "save it again as .xlsx or CSV"


class Workbook:
    """A workbook whose sheets are each loaded once, when first wanted."""

    def __init__(self, raw: bytes) -> None:
        try:
            parts = zipfile.ZipFile(io.BytesIO(raw)).infolist() if raw.startswith(b"PK") else []
        except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError) as error:
            raise _unopened(error) from None
        if (unpacked := sum(part.file_size for part in parts)) > MAX_UNPACKED_BYTES:
            raise LimitError(
                f"is past the limit of {MAX_UNPACKED_BYTES // 10**6:,} MB for an unpacked workbook; "
                "export fewer columns or products, or sum the rows by day first"
            )
        self._memory = max(MAX_MEMORY, _MEMORY_PER_BYTE * unpacked)
        self._raw, self._names, self._hidden = raw, list[str](), list[str]()
        self._loaded: dict[str, Sheet | InputError] = {}

    def sheets(self, wanted: str | None, account: Account) -> list[Sheet]:
        """Return the named sheet, or else the visible ones. One that cannot be loaded is empty, with a warning."""
        while not self._names or any(name not in self._loaded for name in self._matching(wanted)):
            self._load(wanted)
        if not (names := self._matching(wanted)):
            raise InputError(f"--sheet: there is no sheet {wanted!r}; {suggest(wanted or '', self._names)}")
        if wanted is None and self._hidden:
            account.doubt(hidden := f"Hidden sheets are read only with --sheet: {quoted(self._hidden)}.")
            account.hints.append(hidden)
        found = [self._loaded[name] for name in names]
        refusals = [each for each in found if isinstance(each, InputError)]
        if refusals and not any(isinstance(each, Sheet) and each.top for each in found):
            raise refusals[0]
        sheets = [each for each in found if isinstance(each, Sheet)]
        account.hints += [hint for sheet in sheets for hint in sheet.account.hints]
        for refusal in refusals:
            sheets.append(Sheet([]))
            sheets[-1].account.doubt(f"Left out a sheet: {refusal}.")
        return sheets

    def _matching(self, wanted: str | None) -> list[str]:
        if wanted is None:
            return [name for name in self._names if name not in self._hidden]
        return [name for name in self._names if fold(name) == fold(wanted)][:1]

    def _load(self, wanted: str | None) -> None:
        room = MAX_CELLS - sum(len(each.top) * each.width for each in self._loaded.values() if isinstance(each, Sheet))
        pending = [name for name in self._matching(wanted) if name not in self._loaded]
        # Until the names are known, a run for one sheet loads it only if it is spelt exactly.
        asked = pending if self._names else None if wanted is None else [wanted]
        replies = _ask_loader(self._raw, asked, room, self._memory)
        memory = f"is damaged, or needs more than the limit of {self._memory // 10**6:,} MB of memory"
        if not replies or isinstance(replies[0], str):
            raise _unopened(replies[0] if replies else f"it {memory}")
        (self._names, self._hidden, from_1904), *results = replies
        if not self._names:
            raise _unopened("it has no sheets")
        order = self._matching(None) if asked is None else [name for name in self._names if name in asked]
        for name, result in zip(order, [*results, None], strict=False):
            if result is None:
                self._loaded[name] = LimitError(f"sheet {name!r} {memory}; delete stray cells, and {_REMEDY}")
            elif isinstance(result, int):
                self._loaded[name] = LimitError(
                    f"sheet {name!r} spans {result:,} cells, which takes the workbook past the limit of "
                    f"{MAX_CELLS:,}; delete stray cells, or save it as CSV"
                )
            elif isinstance(result, str):
                self._loaded[name] = InputError(f"sheet {name!r} cannot be read ({result}); {_REMEDY}")
            else:
                account, epoch = _account(name, *result[1:]), _DAYS_FROM_1900_TO_1904 * from_1904
                self._loaded[name] = Sheet(
                    result[0], name=name, siblings=self._matching(None), account=account, epoch=epoch
                )


def _account(name: str, strays: list[str], uncalculated: int, filtered: bool) -> Account:
    account = Account()
    if uncalculated:
        account.doubt(
            f"Sheet {name!r} has {counted(uncalculated, 'formula')} with no calculated result, read as zero or blank; "
            "open the workbook in a spreadsheet program, recalculate it and save it."
        )
        account.hints += account.doubts
    if strays:
        account.doubt(f"Ignored stray cells far from the table: {first_few(strays, len(strays))}.")
    if filtered:
        account.doubt(f"Sheet {name!r} has a filter or hidden rows. All its rows were read; --where selects some.")
    return account


def _ask_loader(raw: bytes, asked: list[str] | None, room: int, memory: int) -> list[Any]:
    """Run the loader, and return the replies that it finished.

    A native library ends its whole process when it is out of memory, so it gets one of its own if Python can start one.
    """
    output = b""
    if sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            output = subprocess.run(
                [sys.executable, "-P", workbook_loader.__file__],
                input=pickle.dumps((raw, asked, room, memory)),
                capture_output=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            ).stdout
    if (start := output.find(workbook_loader.STARTED)) < 0:
        return list(workbook_loader.load_sheets(raw, asked, room))
    stream, replies = io.BytesIO(output), list[Any]()
    stream.seek(start + len(workbook_loader.STARTED))
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.append(pickle.load(stream))
    return replies


def _unopened(why: object) -> InputError:
    return InputError(
        f"cannot be opened as a workbook ({why}); unpack it if it is an archive, or {_REMEDY}, "
        "without a password or stray cells"
    )
