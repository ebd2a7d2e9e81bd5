"""The package's errors and warnings, and hints for misspelt names."""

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
    """Input that cannot be used. It is a `ValueError` whose message names the cause and how to fix it.

    Examples
    --------
    >>> try:
    ...     sp.Firm(name="shop", leadtime=2)
    ... except sp.InputError as error:
    ...     print(error)
    unknown key 'leadtime'; did you mean 'lead_time'?
    """


class LimitError(InputError):
    """An `InputError` for input past a limit on size, time or memory. The message names the limit.

    Examples
    --------
    >>> scenario = sp.load_scenario(sp.new("base-stock"))
    >>> sp.sweep(scenario.but(sweep={"vary": {"seed": range(2_000_000)}}), "runs.sqlite")
    Traceback (most recent call last):
    supplypact.errors.LimitError: sweep.vary 'seed': 2,000,000 runs are past the limit of 1,000,000 in a sweep; ...
    """


class NoPlanError(InputError):
    """No decisions meet the game's conditions."""


def needs_extra(what: str, extra: str) -> InputError:
    return InputError(f"{what} needs the {extra!r} extra; in a clone of supplypact, run pip install '.[{extra}]'")


def located(place: object, error: InputError) -> InputError:
    """Return the same error, prefixed with the file or key that it is about."""
    return (LimitError if isinstance(error, LimitError) else InputError)(f"{place}: {error}")


class SupplypactWarning(UserWarning):
    """A warning that an assumption behind a result is in doubt, or that a solver did not converge.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=sp.SupplypactWarning):
    ...     sp.Firm(name="shop", conduct=sp.Conduct)
    Traceback (most recent call last):
    supplypact.errors.SupplypactWarning: The conduct Conduct has no method 'cheats' or 'punishes' of its own, ...
    """

    _regimes: Sequence[str] = ()
    _text = ""


def warn(message: str) -> None:
    name, _ = _regime.get()
    warnings.warn(_warning(message, [name] if name else []), stacklevel=3)


@contextmanager
def regime(name: str, *, covering: bool = False) -> Iterator[None]:
    """Prefix the warnings of a block or function with what they are about, such as "the status quo".

    The innermost name is used, unless an outer one is ``covering``, as the replay is for its own status quo.
    """
    current = _regime.get()
    token = _regime.set(current if current[1] else (name, covering))
    try:
        yield
    finally:
        _regime.reset(token)


@contextmanager
def warning_once() -> Iterator[None]:
    """Show each of our warnings once. Those with a regime are shown at the end, with all their regimes listed."""
    show, shown, waiting, active = warnings.showwarning, set[str](), dict[str, tuple[list[str], Any, Any]](), True

    def gather(message: Warning | str, *where: Any, **more: Any) -> None:
        # Another thread may put this function back after the block has ended.
        if not (active and isinstance(message, SupplypactWarning)):
            show(message, *where, **more)
        elif (text := message._text or str(message)) in waiting or (message._regimes and text not in shown):
            regimes = waiting.setdefault(text, ([], where, more))[0]
            regimes += [name for name in message._regimes if name not in regimes]
        elif text not in shown:
            shown.add(text)
            show(message, *where, **more)

    warnings.showwarning = gather
    try:
        yield
    finally:
        warnings.showwarning, active = show, False
        for text, (regimes, where, more) in waiting.items():
            show(_warning(text, regimes), *where, **more)


def ignoring_warnings() -> AbstractContextManager[None]:
    """Silence our own warnings in a block."""
    return warnings.catch_warnings(action="ignore", category=SupplypactWarning)


def recording_warnings() -> AbstractContextManager[list[warnings.WarningMessage]]:
    """Record a block's warnings in a list instead of showing them. Ours are recorded even when repeated."""
    return warnings.catch_warnings(record=True, action="always", category=SupplypactWarning)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Show each warning of a block once, at its end, and collect the text of ours for a report."""
    ours: list[str] = []
    try:
        with recording_warnings() as caught, warning_once():
            yield ours
    finally:
        for text, each in {str(each.message): each for each in caught}.items():
            if each.category is SupplypactWarning:
                ours.append(text)
            warnings.warn(each.message, stacklevel=4)


def _warning(text: str, regimes: Sequence[str]) -> SupplypactWarning:
    named = listing(regimes, len(regimes))
    warning = SupplypactWarning(f"In {named}: {text}" if named else text)
    warning._text, warning._regimes = text, regimes
    return warning


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown name: the one that was probably meant, or else a list of those known."""
    options = list(dict.fromkeys(known))
    if meant := misspelt(name, options):
        return f"did you mean {meant!r}?"
    if len(options) <= MOST_LISTED:
        return f"choose from {', '.join(map(repr, options))}"
    alike = get_close_matches(name, options, MOST_LISTED)
    return f"choose from {', '.join(map(repr, list(dict.fromkeys(alike + options))[:MOST_LISTED]))}, ..."


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """Return the only known name within a typo or two of ``name``, or None. An extra word is not a typo."""
    words, distances = _words(name), dict[str, float]()
    written = "".join(words)
    allowed = 1.0 if len(written) < 4 else 1.5 if len(written) < 9 else 2.5
    if not written:
        return None
    for option in known:
        meant = _words(option)
        if abs(len("".join(meant)) - len(written)) <= allowed and not set(meant) < set(words):
            distances[option] = _edit_distance(written, "".join(meant))
    fewest = min([allowed, *distances.values()])
    nearest = [option for option in distances if distances[option] == fewest]
    return nearest[0] if len(nearest) == 1 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _edit_distance(written: str, meant: str) -> float:
    """The edit distance, with transpositions. A wrong letter counts 1.5, as it more often makes another word."""
    before, above = list[float](), [float(j) for j in range(len(meant) + 1)]
    for i, letter in enumerate(written):
        row = [i + 1.0]
        for j, wanted in enumerate(meant):
            least = min(above[j + 1] + 1, row[j] + 1, above[j] + 1.5 * (letter != wanted))
            swapped = i and j and (written[i - 1], letter) == (wanted, meant[j - 1])
            row.append(min(least, before[j - 1] + 1) if swapped else least)
        before, above = above, row
    return above[-1]
