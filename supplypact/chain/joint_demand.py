"""A chain's demand streams and the correlation between them."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from supplypact.chain.copula import Copula
from supplypact.chain.demand import Demand, Processes, Source
from supplypact.chain.filters import Array

Sampler = Callable[[Demand, np.random.Generator, int], Source]


class JointDemand:
    """Demand streams whose shocks have this ``correlation`` within a period, and none between periods."""

    def __init__(self, streams: Sequence[Demand], correlation: Array | None = None) -> None:
        self.streams = streams
        self.correlation = np.eye(len(streams)) if correlation is None else correlation
        self.correlated: list[int] = np.flatnonzero(np.count_nonzero(self.correlation, axis=1) > 1).tolist()
        self._parts: dict[tuple[int, ...], Processes] = {}

    def processes(self, rows: Sequence[int]) -> Processes:
        """Return the means and covariances of the streams in ``rows``."""
        if (key := tuple(rows)) not in self._parts:
            members = [self.streams[row].process for row in rows]
            self._parts[key] = Processes(members, self.correlation[np.ix_(rows, rows)])
        return self._parts[key]

    @cached_property
    def copula(self) -> Copula | None:
        """The sampler of the ``correlated`` streams, if there are any."""
        rows = self.correlated
        return Copula([self.streams[row] for row in rows], self.correlation[np.ix_(rows, rows)]) if rows else None

    def sources(self, rng: np.random.Generator, replications: int, alone: Sampler | None = None) -> Iterator[Source]:
        """Yield a source for each stream; draw the same periods from all. ``alone`` samples uncorrelated ones."""
        together = _by_row(self.copula.source(rng, replications), self.correlated) if self.copula else {}
        for row, stream in enumerate(self.streams):
            yield together.get(row) or (alone or type(stream).source)(stream, rng, replications)

    def path(self, rng: np.random.Generator, periods: int) -> Array:
        """Draw one replication, by stream and period."""
        return np.array([source(periods)[:, 0] for source in self.sources(rng, 1)])


def _by_row(draw: Callable[[int], Array], rows: Sequence[int]) -> dict[int, Source]:
    """Split a joint draw into a source for each row. The first one called draws for all, and buffers the rest."""
    waiting = {row: deque[Array]() for row in rows}

    def source(row: int, periods: int) -> Array:
        if not waiting[row]:
            for queue, drawn in zip(waiting.values(), draw(periods), strict=True):
                queue.append(drawn)
        return waiting[row].popleft()

    return {row: partial(source, row) for row in rows}
