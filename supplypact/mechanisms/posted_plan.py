"""One plan at fixed prices, which goes ahead if every firm accepts. It is truthful among any number of firms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from supplypact.chain.filters import Array
from supplypact.mechanisms.mechanism import Mechanism
from supplypact.mechanisms.type_table import Indices, TypeTable

MOST_KEPT = 4096
"""The most combinations of the firms' prices that are searched exhaustively."""


@dataclass(frozen=True, eq=False)
class PostedPlan(Mechanism):
    """A fixed ``plan`` and ``payments``. Reports change neither, so a firm does best to accept when it gains."""

    plan: int
    payments: Array

    @cached_property
    def accepts(self) -> list[Array]:
        """Whether each type of each firm accepts."""
        return [values[:, self.plan] + paid >= 0 for values, paid in zip(self.table.values, self.payments, strict=True)]

    @cached_property
    def acceptance(self) -> list[float]:
        """Each firm's chance of accepting."""
        return [float(chances @ accepts) for chances, accepts in zip(self.table.chances, self.accepts, strict=True)]

    def outcome(self, profile: Sequence[int]) -> tuple[Array, Array]:
        agreed = all(accepts[kind] for accepts, kind in zip(self.accepts, profile, strict=True))
        return np.eye(self.table.plans)[self.plan * agreed], self.payments * agreed

    def prospects(self, firm: int, values: Array, kind: int | None = None) -> tuple[Array, Array]:
        others = prod(self.acceptance[:firm] + self.acceptance[firm + 1 :])
        gains = self.accepts[firm] * (values[self.plan] + self.payments[firm])
        return np.column_stack([gains, np.zeros(len(gains))]), np.array([others, 1 - others])

    def joint_lie(self, first: int, second: int) -> float:
        """Two firms that would gain in sum can both accept, where one of them would have refused."""
        own, other = (self.table.values[firm][:, self.plan] + self.payments[firm] for firm in (first, second))
        missed = np.add.outer(own, other)[np.minimum.outer(own, other) < 0]
        rest_may_accept = all(each or firm in (first, second) for firm, each in enumerate(self.acceptance))
        return float(missed.max(initial=0.0)) * rest_may_accept

    @property
    def largest_payment(self) -> float:
        return float(np.abs(self.payments).max())

    @property
    def offered(self) -> list[int]:
        return [self.plan]

    @property
    def deficit(self) -> float:
        return abs(float(self.payments.sum()))


def best_posted_plan(table: TypeTable, split: Array, *, for_all: bool = False) -> PostedPlan:
    """Return the plan and prices with the highest expected savings, which may be the status quo.

    A plan ``for_all`` is one that every type accepts, so that no group gains by lying. ``fallbacks`` are left out.
    """
    table = replace(table, fallbacks=None)
    offers = [_best_thresholds(table, plan, for_all) for plan in range(table.plans)]
    plan = max(range(table.plans), key=lambda plan: offers[plan][0])
    thresholds = offers[plan][1]
    rents = [
        np.average(values[:, plan] - least, weights=chances * (values[:, plan] >= least))
        for chances, values, least in zip(table.chances, table.values, thresholds, strict=True)
    ]
    spare = max(float(thresholds.sum()), 0.0)
    return PostedPlan(table, False, plan, _water_fill(split * (sum(rents) + spare) - rents, spare) - thresholds)


def _best_thresholds(table: TypeTable, plan: int, for_all: bool) -> tuple[float, Array]:
    """The expected savings, and the least value at which each firm accepts.

    Paying each firm minus its threshold needs no outside money if the thresholds sum to 0 or more.
    """
    thresholds, chance, savings = np.zeros((1, 0)), np.ones(1), np.zeros(1)
    for chances, table_values in zip(table.chances, table.values, strict=True):
        kept, values = _pareto_sample(thresholds.sum(axis=1), chance), table_values[:, plan]
        levels = np.unique(values)[: 1 if for_all else None]
        accepting = (values >= levels[:, None]) * chances
        thresholds = np.column_stack([np.repeat(thresholds[kept], len(levels), axis=0), np.tile(levels, len(kept))])
        savings = np.kron(savings[kept], accepting.sum(axis=1)) + np.kron(chance[kept], accepting @ values)
        chance = np.kron(chance[kept], accepting.sum(axis=1))
    savings[thresholds.sum(axis=1) < 0] = -np.inf
    return float(savings.max()), thresholds[savings.argmax()]


def _pareto_sample(sums: Array, chances: Array) -> Indices:
    """Return all indices if they are few, or else an even sample of the Pareto front in sum and probability."""
    if len(sums) <= MOST_KEPT:
        return np.arange(len(sums))
    order = np.lexsort((-chances, -sums))
    front = order[np.diff(np.maximum.accumulate(chances[order]), prepend=-1) > 0]
    return np.asarray(front[np.linspace(0, len(front) - 1, min(len(front), MOST_KEPT)).astype(int)])


def _water_fill(shortfalls: Array, spare: float) -> Array:
    """Divide ``spare`` so as to level the largest shortfalls (water-filling)."""
    level = ((np.sort(shortfalls)[::-1].cumsum() - spare) / np.arange(1, len(shortfalls) + 1)).max()
    return np.asarray(np.maximum(shortfalls - level, 0))
