"""The messages between a sweep and its workers."""

from collections.abc import Callable, Iterator
from typing import NamedTuple


class Run(NamedTuple):
    """One run to perform. ``parameters`` is JSON."""

    id: int
    parameters: str
    seed: int

    def failed(self, reason: str) -> "Record":
        return Record(self.id, error=reason)


class Record(NamedTuple):
    """How a run ended: with a ``result`` or with an ``error``. The result and the ``warnings`` are JSON."""

    id: int
    result: str | None = None
    error: str | None = None
    warnings: str = "[]"
    seconds: float | None = None


Backend = Callable[[Iterator[Run]], Iterator[Record | None]]
"""Performs runs and yields their records as they finish. It yields None at intervals while it waits."""
