"""Finds the mechanism that saves most, among those that are truthful, individually rational and budget-balanced."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.mechanisms.mechanism import TOLERANCE, FullMenu, Mechanism
from supplypact.mechanisms.mechanism_program import GAP, Mask, Program, Relaxed
from supplypact.mechanisms.posted_plan import best_posted_plan
from supplypact.mechanisms.type_table import TypeTable

MOST_PROFILES, MOST_ENTRIES = 1000, 700_000
"""The largest program that is built, in profiles and in coefficients."""
MOST_ROWS, MOST_ROWS_SEARCHED, MOST_ROWS_WIDENED = 20_000, 5000, 1000
"""The most incentive constraints for trying the efficient plans, for one integer search, and for a wider one."""
MOST_SEARCHED = 300
"""About how many pairs of profile and plan the wider search adds to those that the relaxation uses."""
NODES = 50


class Certified(NamedTuple):
    """A verified mechanism. No truthful one on the same plans has expected savings above the ``bound``."""

    mechanism: Mechanism
    bound: float

    @property
    def optimal(self) -> bool:
        """Whether it is proved to be the best."""
        return self.mechanism.savings >= (1 - GAP) * self.bound - TOLERANCE * self.mechanism.table.scale


def fits_program(shape: Sequence[int], plans: int, *, on_average: bool) -> bool:
    """Whether firms with so many types each can have a full menu."""
    small = prod(shape) <= MOST_PROFILES and _incentive_constraints(shape, on_average=False) * plans <= MOST_ENTRIES
    return small and _incentive_constraints(shape, on_average) <= MOST_ROWS


def _incentive_constraints(shape: Sequence[int], on_average: bool) -> int:
    return sum((types - 1) * (types if on_average else prod(shape)) for types in shape)


def design_mechanism(table: TypeTable, split: Array, *, on_average: bool = False, mixed: bool = False) -> Certified:
    """Return the best mechanism found, with payments that bring the expected gains nearest the fractions ``split``.

    It tries the efficient plans, the linear relaxation, and then two integer searches near the relaxation. A table
    that is too large for them gets a posted plan. With ``mixed``, a profile may get a lottery among plans.
    """
    if not fits_program(table.shape, table.plans, on_average=on_average):
        return Certified(best_posted_plan(table, split), np.inf)
    return _Designer(table, split, on_average).best(mixed)


class _Designer:
    def __init__(self, table: TypeTable, split: Array, on_average: bool) -> None:
        self._table, self._split, self._on_average = table, split, on_average
        self._program, self._rows = (
            Program(table, on_average=on_average),
            _incentive_constraints(table.shape, on_average),
        )

    def best(self, mixed: bool) -> Certified:
        table = self._table
        if efficient := self._priced(np.eye(table.plans)[table.savings.argmax(axis=1)]):
            return Certified(efficient, table.first_best)
        if self._rows > MOST_ROWS_SEARCHED:
            return Certified(best_posted_plan(table, self._split), table.first_best)
        # Where every gain must be 0 or more, a plan that loses in all can only be part of a lottery.
        allowed = _distinct(table) & ((table.savings >= 0) | self._on_average | mixed)
        relaxed = self._program.relax(allowed)
        if relaxed and mixed and (lotteries := self._priced(relaxed.allocation)):
            return Certified(lotteries, relaxed.savings)
        found = Certified(self._posted(), relaxed.savings if relaxed else table.first_best)
        return self._integer_search(found, relaxed) if relaxed else found

    def _integer_search(self, found: Certified, relaxed: Relaxed) -> Certified:
        table, regrets = self._table, relaxed.regrets
        if (relaxed.allocation.max(axis=1) > 1 - TOLERANCE).all():
            found = self._improved(found, relaxed.allocation.round())
        near = relaxed.allocation > TOLERANCE
        near[:, 0] = True
        ranks = regrets.argsort(axis=1, kind="stable").argsort(axis=1)
        breadths = [0]
        if self._rows <= MOST_ROWS_WIDENED and table.size <= MOST_SEARCHED:
            breadths.append(MOST_SEARCHED // table.size)
        for breadth in breadths:
            if found.optimal:
                break
            # A choice whose regret exceeds the gap that is left cannot be part of anything better.
            allowed = (near | (ranks < breadth)) & (regrets <= relaxed.savings - found.mechanism.savings)
            searched = self._program.search(allowed, NODES)
            elsewhere = relaxed.savings - regrets[~allowed].min(initial=np.inf)
            found = self._improved(found, searched.allocation)
            bound = max(searched.bound, elsewhere, found.mechanism.savings)
            found = found._replace(bound=min(found.bound, bound))
        return found

    def _improved(self, found: Certified, allocation: Array | None) -> Certified:
        menu = None if allocation is None else self._priced(allocation)
        return found._replace(mechanism=menu) if menu and menu.savings >= found.mechanism.savings else found

    def _posted(self) -> FullMenu:
        """The best posted plan, written out profile by profile."""
        posted = best_posted_plan(self._table, self._split)
        allocation, payments = map(np.array, zip(*map(posted.outcome, self._table.profiles.tolist()), strict=True))
        return self._priced(allocation) or FullMenu(self._table, self._on_average, allocation, payments)

    def _priced(self, allocation: Array) -> FullMenu | None:
        """Return the allocation with payments that balance exactly, or None if it then fails verification."""
        if (gains := self._program.gains(allocation, self._split)) is None:
            return None
        worths = self._table.worths(allocation)
        gains = gains if self._on_average else gains.clip(0)
        gains[np.arange(len(gains)), gains.argmax(axis=1)] += (worths - gains).sum(axis=1)
        menu = FullMenu(self._table, self._on_average, allocation, gains - worths)
        menu = _without_losers(menu) if self._on_average else menu
        return menu if menu.holds else None


def _without_losers(menu: FullMenu) -> FullMenu:
    """Add fixed payments that raise each firm's lowest expected gain to 0, paid by the firms above 0."""
    least = np.array(
        [
            min(menu.judged(firm, row)[kind, 0] for kind, row in enumerate(values))
            for firm, values in enumerate(menu.table.values)
        ]
    )
    lacking, spare = (-least).clip(0), least.clip(0)
    if spare.sum() <= lacking.sum():
        return menu
    return replace(menu, payments=menu.payments + lacking - lacking.sum() * spare / spare.sum())


def _distinct(table: TypeTable) -> Mask:
    """Mark the plans that do not duplicate an earlier one. A dominated plan is kept, as it may deter a lie."""
    _, first = np.unique((np.vstack(table.values) / table.scale).round(10) + 0.0, axis=1, return_index=True)
    return np.isin(np.arange(table.plans), first)
