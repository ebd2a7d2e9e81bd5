"""From the bytes of a text file, in any usual encoding, to UTF-8 with Unix line ends."""

import codecs
import re

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.words import names_demand, names_time
from supplypact.history.options import ReadOptions

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp125{last}" for last in (2, 0, 1, 3, 4, 5, 6)]
_CODE_PAGES += ["gb18030", "cp932", "cp949", "big5hkscs", "mac_roman", "cp850"]
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
_WINDOW, _WESTERN_ODDS = 20_000, 1.5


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
    if b"\r" not in raw:
        return raw
    # A Windows line end that is converted again becomes CR CR LF.
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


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
        asked = [options.column, options.date_column, *options.where, *options.where.values()]
        encoding, sure = code_page(raw, asked)
    else:
        return raw
    account.note(
        f"Read the text as {encoding}, as it is not all UTF-8; if names look wrong, give --encoding.", doubt=not sure
    )
    if encoding != "utf-8":
        return raw.decode(encoding, "replace").encode()
    # The stray bytes in a UTF-8 file were pasted from a Windows program.
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return raw.decode(errors="surrogateescape").translate(strays).encode()


def code_page(raw: bytes, asked: list[str | None]) -> tuple[str, bool]:
    """Return the likeliest encoding, and whether it is sure. Only names depend on it, and no figures."""
    words = _foreign_words(raw)
    if sum(word.decode(errors="ignore").encode() == word for word in words) >= len(words) / 2 and len(words) > 1:
        return "utf-8", True
    for name in asked:
        if not name or name.isascii():
            continue
        for encoding in _CODE_PAGES:
            if (spelt := str(name).encode(encoding, "ignore")).decode(encoding) == name and spelt in raw:
                return encoding, True
    text = b" ".join(words)
    readings = {encoding: text.decode(encoding, "replace").split() for encoding in _CODE_PAGES}
    readings = {encoding: read for encoding, read in readings.items() if "\ufffd" not in "".join(read)} or readings
    # A heading that we know in one encoding is nonsense in the others.
    known = {
        encoding: sum(word.isalpha() and (names_time(word) or names_demand(word)) for word in read[:200])
        for encoding, read in readings.items()
    }
    likely = [encoding for encoding in known if known[encoding] == max(known.values())]
    if known[likely[0]] == len(words) or (known[likely[0]] and len(likely) == 1):
        return likely[0], True
    from chardet import detect_all

    scores = {
        codecs.lookup(found["encoding"]).name.replace("-", "_"): found["confidence"]
        for found in detect_all(text, ignore_threshold=True, compat_names=False, include_encodings=likely)
        if found["encoding"]
    }
    # A few accented letters are most often Western European.
    scores["cp1252"] = _WESTERN_ODDS * scores.get("cp1252", 0)
    best = max(likely, key=lambda encoding: scores.get(encoding, 0))
    rivals = [scores.get(encoding, 0) for encoding in likely if readings[encoding] != readings[best]]
    return best, len(words) >= 20 and scores.get(best, 0) > 1.5 * max(rivals, default=0)


def _foreign_words(raw: bytes) -> list[bytes]:
    """List the distinct words that are not ASCII, sampled from a hundred stretches of the file."""
    words: dict[bytes, None] = {}
    step = max(_WINDOW, len(raw) // 100)
    for start in range(0, len(raw), step):
        if not (stretch := raw[start : start + step]).isascii() and (first := re.search(rb"[\x80-\xff]", stretch)):
            line = max(raw.rfind(b"\n", 0, start + first.start()), start - _WINDOW, 0)
            lines = raw[line : start + first.start() + _WINDOW]
            found = _WORD.findall(re.sub(rb"[A-Za-z]{40,}", b" ", lines))
            words |= dict.fromkeys(found if line + len(lines) == len(raw) else found[:-1] or found)
    return list(words)
