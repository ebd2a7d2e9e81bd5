"""The compiled simulator: any number of replications, spread over threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from supplypact.chain.filters import Array
from supplypact.cores import cores
from supplypact.engines.compiled.demand_paths import PathBlock, block_size, blocks
from supplypact.engines.compiled.layout import NO_TRACE, Layout
from supplypact.engines.estimates import TRACED, Tally
from supplypact.engines.operation import Operation, Settings

MOST_STEPS, MOST_STATES = 2**24, 2**14
"""The firm-periods in one batch, and the firms over all its replications."""

Item = TypeVar("Item")
Done = TypeVar("Done")


class CompiledEngine:
    """Runs an operation's replications in compiled code. Without ``transit``, stock in transit is not tallied."""

    def __init__(self, operation: Operation, settings: Settings, *, transit: bool = True) -> None:
        self._chain, self._settings = operation.chain, settings
        self._tally = partial(Layout(operation).tally, settings=settings, transit=transit)

    def tallies(self, rng: np.random.Generator, threads: int | None = None) -> Iterator[Tally]:
        """The tallies of all replications, in batches whose size does not depend on the threads."""
        settings, firms = self._settings, len(self._chain)
        wanted = min(min(MOST_STEPS // settings.periods, MOST_STATES) // firms, settings.replications // 16)
        size, every = max(wanted // block_size(settings), 1), blocks(settings, rng)
        batches = iter(lambda: list(islice(every, size)), [])
        return _in_order(self._run, batches, threads or cores())

    def trace(self, rng: np.random.Generator) -> Array:
        """The first replication, period by period."""
        trace = np.empty((self._settings.periods, len(self._chain), len(TRACED) + len(self._chain.measure_names) - 3))
        self._run([next(blocks(self._settings, rng))], trace)
        return trace

    def _run(self, batch: list[PathBlock], trace: Array = NO_TRACE) -> Tally:
        # Setting up all blocks in a row is several times faster than between runs, which empty the caches.
        demands = [block.demand(self._chain, self._settings.periods) for block in batch]
        return self._tally(demands, sum(block.replications for block in batch), trace=trace)


def _in_order(work: Callable[[Item], Done], items: Iterable[Item], threads: int) -> Iterator[Done]:
    """Like ``map`` on several threads, but with few results waiting at any time."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Done]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
