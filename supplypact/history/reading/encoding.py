"""From the bytes of a text file, in any usual encoding, to UTF-8 with Unix line ends."""

import codecs
import re
from itertools import islice

from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading.account import Account

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "mac_roman",
    "cp850",
]


def to_utf8(raw: bytes, options: ReadOptions, account: Account) -> bytes:
    encoding = options.encoding or marked_encoding(raw)
    if encoding:
        try:
            raw = raw.decode(encoding).encode()
        except (LookupError, ValueError) as error:
            raise InputError(f"cannot be read as {encoding} ({error}); name another with --encoding") from None
    elif len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > 0.02 * len(raw[:4096]):
        raise InputError("is not text, a workbook or Parquet; unpack it, or save it as CSV or .xlsx")
    elif not raw.isascii():
        raw = _from_unmarked(raw, options, account)
    # Fixed-width exports pad with NUL, and DOS ended a file with Ctrl-Z.
    raw = raw.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


def marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside each digit.
    even, odd = (raw[offset:2000:2].count(0) for offset in (0, 1))
    if max(even, odd) > len(raw[:2000]) / 4 + 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_unmarked(raw: bytes, options: ReadOptions, account: Account) -> bytes:
    try:
        raw.decode()
    except UnicodeDecodeError:
        encoding = code_page(raw, [options.column, options.date_column, *options.where, *options.where.values()])
    else:
        return raw
    account.note(f"Read the text as {encoding}, as it is not all UTF-8; if names look wrong, give --encoding.")
    if encoding != "utf-8":
        return raw.decode(encoding, "replace").encode()
    # The stray bytes in a UTF-8 file were pasted from a Windows program.
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return raw.decode(errors="surrogateescape").translate(strays).encode()


def code_page(raw: bytes, asked: list[str | None]) -> str:
    """The likeliest encoding. Digits are the same in all of them, so only names hang on the choice."""
    runs = [found[0] for found in islice(re.finditer(rb"[\x80-\xff]+", raw), 2000)]
    if sum(run.decode(errors="ignore").encode() == run for run in runs) >= len(runs) / 2:
        return "utf-8"
    for name in asked:
        for encoding in _CODE_PAGES if name and not name.isascii() else ():
            if (spelt := str(name).encode(encoding, "ignore")).decode(encoding) == name and spelt in raw:
                return encoding
    # Detection is unsure of a few accented letters, which are most often Western European.
    if sum(map(len, runs)) < 1.5 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(runs), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
