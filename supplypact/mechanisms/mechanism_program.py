"""Mechanism design as a linear program, after Conitzer and Sandholm (2002).

With x[p, k] the chance of plan k in profile p, and u[p, i] the gain of firm i there, payment included:

    maximise    sum over p and k of  chance[p] savings[p, k] x[p, k]
    such that   sum over k of x[p, k] = 1
                sum over i of u[p, i] = sum over k of savings[p, k] x[p, k]               (budget balance)
                u[p, i] >= 0                                                              (individual rationality)
                u[p, i] >= u[q, i] + sum over k of (v_i[p, k] - v_i[q, k]) x[q, k]        (incentive compatibility)

where q is p with another type for firm i. Against collusion, the last also holds for the sums of u and v over each pair
of firms, with any types for both. On average, these are weighted sums over the other firms' types.
Without lotteries x is whole, and the program is a mixed-integer one.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from supplypact.chain.filters import Array
from supplypact.mechanisms.type_table import TypeTable

UNITS = 100.0
"""The table's largest saving, as the solver sees it. Its tolerance of 1e-7 is then 1e-9 of that sum."""
GAP = 1e-4
"""An answer within this part of a bound on the savings counts as optimal."""
PRIORITY = 1e3
"""How much more the split of the expected gains matters than the split in each profile."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Promises:
    """Whether the promises hold only ``on_average``, whether rows may be ``mixed``, and whether they cover pairs."""

    on_average: bool = False
    mixed: bool = False
    collusion_proof: bool = False

    def liars(self, firms: int) -> list[tuple[int, ...]]:
        """The firms and pairs that must not gain by lying."""
        return [group for size in range(1 + self.collusion_proof) for group in combinations(range(firms), size + 1)]


class Relaxed(NamedTuple):
    """The best lotteries and their expected savings. Choosing a plan outright loses at least its ``regret``."""

    allocation: Array
    savings: float
    regrets: Array


class Searched(NamedTuple):
    """The best whole allocation found, if any, and a ``bound`` on the savings of all that were allowed."""

    allocation: Array | None
    bound: float


class Program:
    """The conditions on one table. Its columns are all of x and then all of u.

    No gain exceeds the largest saving, so a value far beyond that deters a lie as well once it is cut down to a size
    that the solver can handle. The choices that lose so much are not ``usable``.
    """

    def __init__(self, table: TypeTable, promises: Promises) -> None:
        on_average = promises.on_average
        self._table, self._unit, self._on_average = table, table.most_saved / UNITS, on_average
        self._reach = UNITS * (1000 if on_average or promises.mixed else 4)
        self._choices, firms = table.size * table.plans, len(table.shape)
        each, savings = sparse.eye_array(table.size), (table.savings / self._unit).clip(-self._reach)
        self.usable = savings > UNITS - self._reach
        totals = sparse.kron(each, np.ones((1, table.plans)))
        self._equal = sparse.block_array(
            [[totals, None], [-totals.multiply(savings.ravel()), sparse.kron(each, np.ones((1, firms)))]], format="csc"
        )
        self._sides = np.repeat([1.0, 0.0], table.size)
        self._temptations = sparse.vstack(list(map(self._temptations_of, promises.liars(firms))), format="csc")
        # Chances are in units of their mean, to keep the costs well above the solver's tolerance.
        self._weights = table.weights * table.size
        self._cost = np.append(-self._weights[:, None] * savings, np.zeros(table.size * firms))
        self._least = np.append(np.zeros(self._choices), np.full(table.size * firms, -np.inf if on_average else 0.0))

    def relax(self, allowed: Mask) -> Relaxed | None:
        """The best lotteries among the plans ``allowed`` in each profile."""
        kept, limits = self._columns(allowed), np.zeros(self._temptations.shape[0])
        found = linprog(
            self._cost[kept],
            self._temptations[:, kept],
            limits,
            self._equal[:, kept],
            self._sides,
            np.column_stack([self._least[kept], np.full(len(kept), np.inf)]),
            method="highs-ds",
        )
        if not found.success:
            return None
        lotteries = self._spread(found.x, allowed, 0.0).clip(0)
        regrets = self._money(self._spread(found.lower.marginals, allowed, np.inf))
        return Relaxed(lotteries / lotteries.sum(axis=1, keepdims=True), -self._money(found.fun), regrets)

    def search(self, allowed: Mask, nodes: int) -> Searched:
        """Branch and bound, limited by a count of nodes so that the answer does not depend on the machine's speed."""
        kept = self._columns(allowed)
        whole = kept < self._choices
        with _silenced():
            found = milp(
                self._cost[kept],
                integrality=whole,
                bounds=Bounds(self._least[kept], np.where(whole, 1, np.inf)),
                constraints=[
                    LinearConstraint(self._temptations[:, kept], ub=0),
                    LinearConstraint(self._equal[:, kept], self._sides, self._sides),
                ],
                options={"node_limit": nodes, "mip_rel_gap": GAP / 2},
            )
        if found.x is None:
            return Searched(None, np.inf)
        return Searched(self._spread(found.x, allowed, 0.0).round(), -self._money(found.mip_dual_bound))

    def gains(self, allocation: Array, split: Array) -> Array | None:
        """Gains by profile and firm that make an allocation truthful, or None if none do.

        Of those, it takes the ones whose means are nearest the ``split``, by the sum of the differences plus the
        largest. What freedom is left goes to keeping each profile's gains near the split too.
        """
        table, firms, choices = self._table, len(split), self._choices
        savings = (table.savings * allocation).sum(axis=1) / self._unit
        fair, count = np.outer(savings, split).ravel(), table.size * firms
        temptations = self._temptations[:, choices:]
        room = -self._temptations[:, :choices] @ allocation.ravel() - temptations @ fair
        means, own = sparse.kron(table.weights[None], sparse.eye_array(firms)), sparse.eye_array(firms)
        # The columns: each gain's excess over the split, its shortfall, each firm's mean difference, and the largest.
        within = sparse.block_array(
            [
                [temptations, -temptations, None, None],
                [means, -means, -own, None],
                [-means, means, -own, None],
                [None, None, own, -np.ones((firms, 1))],
            ]
        )
        sums = self._equal[table.size :, choices:]
        most = np.full(within.shape[1], np.inf)
        most[count : 2 * count] = np.inf if self._on_average else fair.clip(0)
        found = linprog(
            np.append(np.tile(np.repeat(self._weights, firms), 2), np.full(firms + 1, PRIORITY * table.size)),
            within,
            np.append(room, np.zeros(3 * firms)),
            sparse.hstack([sums, -sums, sparse.csc_array((table.size, firms + 1))]),
            np.zeros(table.size),
            np.column_stack([np.zeros(len(most)), most]),
            method="highs-ds",
        )
        if not found.success:
            return None
        return np.asarray(self._unit * (fair + found.x[:count] - found.x[count : 2 * count]).reshape(-1, firms))

    def _temptations_of(self, liars: tuple[int, ...]) -> Any:
        """Rows that must not be above zero: what some firms gain by each lie and, on average, one by staying out."""
        table, (places, chances) = self._table, self._table.by_report(*liars)
        values, own = table.by_profile[list(liars)].sum(axis=0), np.isin(range(len(table.shape)), liars)[None] * 1.0
        true, told = (places[each].ravel() for each in np.nonzero(1 - np.eye(len(places))))
        differences = ((values[true] - values[told]) / self._unit).clip(-self._reach, self._reach)
        cells = np.repeat(np.arange(len(told)), table.plans), (told[:, None] * table.plans + range(table.plans)).ravel()
        posing = sparse.csr_array((differences.ravel(), cells), (len(told), self._choices))
        row_of = sparse.eye_array(table.size, format="csr")
        blocks = [[posing, sparse.kron(row_of[told] - row_of[true], own)]]
        if not self._on_average:
            return sparse.block_array(blocks)
        if len(liars) == 1:
            blocks.append([None, sparse.kron(-row_of[places.ravel()], own)])
        rows = sparse.block_array(blocks, format="csr")
        return sparse.kron(sparse.eye_array(rows.shape[0] // len(chances)), chances[None], "csr") @ rows

    def _columns(self, allowed: Mask) -> Any:
        return np.append(np.flatnonzero(allowed), np.arange(self._choices, len(self._cost)))

    def _spread(self, kept: Array, allowed: Mask, otherwise: float) -> Array:
        spread = np.full(allowed.shape, otherwise)
        spread[allowed] = kept[: allowed.sum()]
        return spread

    def _money(self, cost: Any) -> Any:
        return cost * self._unit / self._table.size


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what C code prints. HiGHS 1.12 prints a line on some programs, which would break our JSON output."""
    with ExitStack() as afterwards:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # there may be no standard output
            afterwards.callback(os.close, usual := os.dup(1))
            afterwards.callback(os.dup2, usual, 1)
            if os.name == "posix":
                (flush := ctypes.CDLL(None).fflush)(None)
                afterwards.callback(flush, None)
            os.dup2(nowhere.fileno(), 1)
        yield
