"""A run on fixed paths, and the record of it that searches read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.filters import Array

OF_FIRMS, OF_LINKS = "stock missing incoming order fill signal", "waiting recovered parts"
"""What is taped. The first four of a firm's describe a run, and the rest serve to differentiate it."""
STOCK, MISSING, INCOMING, ORDER = range(4)

Tape = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class TapedRun:
    """The result of a run on fixed paths. ``samples`` has the mean measures by replication, firm and measure.

    The ``tape``, if one was kept, is by group of replications, period, firm, quantity and replication.
    """

    samples: Array
    tape: Tape
    skipped: int
    link_tape: Tape | None = None

    @cached_property
    def measures(self) -> Array:
        return np.asarray(self.samples.mean(axis=0))

    def series(self, quantity: int) -> Tape:
        """A quantity in every measured period of every replication, with a row per firm."""
        return self.tape[:, self.skipped :, :, quantity].transpose(2, 1, 0, 3).reshape(self.tape.shape[2], -1)

    @cached_property
    def net_stock(self) -> Tape:
        return _net(self.series(STOCK), self.series(MISSING))

    def sampled_net_stock(self, wanted: int) -> Tape:
        """Return about ``wanted`` columns of `net_stock`, spread evenly."""
        groups, periods, _, _, lanes = (measured := self.tape[:, self.skipped :]).shape
        count = periods * groups * lanes
        period, group, lane = np.unravel_index(np.arange(0, count, count // wanted | 1), (periods, groups, lanes))
        return _net(*(measured[group, period, :, quantity, lane].T for quantity in (STOCK, MISSING)))


def _net(stock: Tape, missing: Tape) -> Tape:
    return np.where(missing > 0, -missing, stock)
