"""Progress of long work. It is shown only inside `showing`, and only on a terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")
ESTIMATE_AFTER = 20
"""The seconds after which a bar shows the time left."""


class _Bars(Progress):
    def refresh(self) -> None:
        """Do nothing: only the display's timer redraws, so thousands of short-lived bars cost little."""


_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def showing(title: str) -> Iterator[None]:
    console = Console(stderr=True)
    if not console.file.isatty():
        yield
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with _Bars(*columns, TextColumn("{task.fields[count]}"), console=console, transient=True) as display:
        display.add_task(title, total=None, count="")
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def paused() -> Iterator[None]:
    """Hide the bars during a block, so that it can ask the user something."""
    if (display := _display.get()) is not None:
        display.stop()
    try:
        yield
    finally:
        if display is not None:
            display.start()


def track(items: Iterable[Item], title: str, total: int, size: Callable[[Item], int] = lambda _: 1) -> Iterator[Item]:
    """Yield the items, and count them on a progress bar."""
    if (display := _display.get()) is None:
        yield from items
        return
    task, done, began = display.add_task(title, total=total, count=""), 0, monotonic()
    try:
        for item in items:
            yield item
            done += size(item)
            display.update(task, completed=done, count=_count(done, total, monotonic() - began))
    finally:
        display.remove_task(task)


def _count(done: int, total: int, seconds: float) -> str:
    minutes = round(seconds * (total - done) / max(done, 1) / 60) if seconds > ESTIMATE_AFTER else 0
    return f"{done:,} of {total:,}" + f", about {minutes:,} min left at this rate" * (minutes > 0)
