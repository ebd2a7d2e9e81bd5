"""How the package refuses and how it warns."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any

from supplypact.phrases import listing

MOST_LISTED = 20

_regime: ContextVar[tuple[str | None, bool]] = ContextVar("regime", default=(None, False))


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and how to fix it."""


class LimitError(InputError):
    """Input past a limit on size, time or memory. The message names the limit."""


class NoPlanError(InputError):
    """No decisions meet the game's conditions."""


def needs_extra(what: str, extra: str) -> InputError:
    return InputError(f"{what} needs the {extra!r} extra; in a clone of supplypact, run pip install '.[{extra}]'")


def located(place: object, error: InputError) -> InputError:
    """The same refusal, starting with the file or key that it is about."""
    return (LimitError if isinstance(error, LimitError) else InputError)(f"{place}: {error}")


class SupplypactWarning(UserWarning):
    """An assumption behind a result is in doubt."""

    _regimes: Sequence[str] = ()
    _doubt = ""


def warn(message: str) -> None:
    name, _ = _regime.get()
    warnings.warn(_warning(message, [name] if name else []), stacklevel=3)


@contextmanager
def regime(name: str, *, covering: bool = False) -> Iterator[None]:
    """Have the warnings of a block or function say what they are about, such as "the status quo".

    An inner regime's name is used, unless an outer one is ``covering``: the replay has a status quo of its own.
    """
    current = _regime.get()
    token = _regime.set(current if current[1] else (name, covering))
    try:
        yield
    finally:
        _regime.reset(token)


@contextmanager
def warning_once() -> Iterator[None]:
    """Give each of our warnings once. One that names a regime waits for the end, so as to name all that it is about."""
    show, shown, waiting, active = warnings.showwarning, set[str](), dict[str, tuple[list[str], Any, Any]](), True

    def gather(message: Warning | str, *where: Any, **more: Any) -> None:
        # Another thread may put this function back after the block has ended.
        if not (active and isinstance(message, SupplypactWarning)):
            show(message, *where, **more)
        elif (doubt := message._doubt or str(message)) in waiting or (message._regimes and doubt not in shown):
            regimes = waiting.setdefault(doubt, ([], where, more))[0]
            regimes += [name for name in message._regimes if name not in regimes]
        elif doubt not in shown:
            shown.add(doubt)
            show(message, *where, **more)

    warnings.showwarning = gather
    try:
        yield
    finally:
        warnings.showwarning, active = show, False
        for doubt, (regimes, where, more) in waiting.items():
            show(_warning(doubt, regimes), *where, **more)


def ignoring_warnings() -> AbstractContextManager[None]:
    """Silence our own warnings in a block."""
    return warnings.catch_warnings(action="ignore", category=SupplypactWarning)


def recording_warnings() -> AbstractContextManager[list[warnings.WarningMessage]]:
    """List a block's warnings instead of giving them. Ours are listed every time."""
    return warnings.catch_warnings(record=True, action="always", category=SupplypactWarning)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Give each warning of a block once, at its end, and list ours for a report."""
    ours: list[str] = []
    try:
        with recording_warnings() as caught, warning_once():
            yield ours
    finally:
        for text, each in {str(each.message): each for each in caught}.items():
            ours += [text] * (each.category is SupplypactWarning)
            warnings.warn(each.message, stacklevel=4)


def _warning(doubt: str, regimes: Sequence[str]) -> SupplypactWarning:
    named = listing(regimes, len(regimes))
    warning = SupplypactWarning(f"In {named}: {doubt}" if named else doubt)
    warning._doubt, warning._regimes = doubt, regimes
    return warning


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the one that it misspells, or else a list."""
    options = list(dict.fromkeys(known))
    if meant := misspelt(name, options):
        return f"did you mean {meant!r}?"
    if len(options) <= MOST_LISTED:
        return f"choose from {', '.join(map(repr, options))}"
    alike = get_close_matches(name, options, MOST_LISTED)
    return f"choose from {', '.join(map(repr, list(dict.fromkeys(alike + options))[:MOST_LISTED]))}, ..."


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """The one known name that a slip or two of the hand would turn into ``name``. A whole word more is no slip."""
    words, slips = _words(name), dict[str, float]()
    written = "".join(words)
    allowed = 1.0 if len(written) < 4 else 1.5 if len(written) < 9 else 2.5
    for option in known if written else ():
        meant = _words(option)
        if abs(len("".join(meant)) - len(written)) <= allowed and not set(meant) < set(words):
            slips[option] = _slips(written, "".join(meant))
    fewest = min([allowed, *slips.values()])
    nearest = [option for option in slips if slips[option] == fewest]
    return nearest[0] if len(nearest) == 1 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _slips(written: str, meant: str) -> float:
    """The edit distance, with swaps. A wrong letter counts 1.5, as it more often makes another word: min and max."""
    before, above = list[float](), [float(j) for j in range(len(meant) + 1)]
    for i, letter in enumerate(written):
        row = [i + 1.0]
        for j, wanted in enumerate(meant):
            least = min(above[j + 1] + 1, row[j] + 1, above[j] + 1.5 * (letter != wanted))
            swapped = i and j and (written[i - 1], letter) == (wanted, meant[j - 1])
            row.append(min(least, before[j - 1] + 1) if swapped else least)
        before, above = above, row
    return above[-1]
