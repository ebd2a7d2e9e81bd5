"""Finds the mechanism that saves most, among those that are truthful, individually rational and budget-balanced."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.mechanisms.mechanism import TOLERANCE, FullMenu, Mechanism
from supplypact.mechanisms.mechanism_program import GAP, Mask, Program, Promises, Relaxed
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
    """A verified mechanism. No truthful one on the same plans has expected savings above the ``bound``.

    One that is proof against collusion has the savings of the best that was found without that, ``unprotected``.
    """

    mechanism: Mechanism
    bound: float
    unprotected: float | None = None

    @property
    def optimal(self) -> bool:
        """Whether it is proved to be the best."""
        return self.mechanism.savings >= (1 - GAP) * self.bound - self.mechanism.rounding


def fits_program(shape: Sequence[int], plans: int, promises: Promises) -> bool:
    """Whether firms with so many types each can have a full menu."""
    if prod(shape) > MOST_PROFILES:
        return False
    entries = _incentive_constraints(shape, replace(promises, on_average=False)) * plans
    return entries <= MOST_ENTRIES and _incentive_constraints(shape, promises) <= MOST_ROWS


def _incentive_constraints(shape: Sequence[int], promises: Promises) -> int:
    reports = (prod(shape[firm] for firm in liars) for liars in promises.liars(len(shape)))
    return sum((count - 1) * (count if promises.on_average else prod(shape)) for count in reports)


def design_mechanism(table: TypeTable, split: Array, promises: Promises) -> Certified:
    """Return the best mechanism found, with payments that bring the expected gains nearest the fractions ``split``.

    It tries the efficient plans, the linear relaxation, and then two integer searches near the relaxation. A table
    that is too large for them gets a posted plan.
    """
    if fits_program(table.shape, table.plans, promises):
        found = _Designer(table, split, promises).best()
    else:
        found = Certified(best_posted_plan(table, split, for_all=promises.collusion_proof), np.inf)
    if not promises.collusion_proof:
        return found
    unprotected = design_mechanism(table, split, replace(promises, collusion_proof=False)).mechanism.savings
    return found._replace(unprotected=max(unprotected, found.mechanism.savings))


class _Designer:
    def __init__(self, table: TypeTable, split: Array, promises: Promises) -> None:
        self._table, self._split, self._promises, self._on_average = table, split, promises, promises.on_average
        self._program, self._rows = Program(table, promises), _incentive_constraints(table.shape, promises)

    def best(self) -> Certified:
        table, mixed = self._table, self._promises.mixed
        if efficient := self._priced(np.eye(table.plans)[table.savings.argmax(axis=1)]):
            return Certified(efficient, table.first_best)
        if self._rows > MOST_ROWS_SEARCHED and table.joint is not None:
            return Certified(self._posted(), table.first_best)
        if self._rows > MOST_ROWS_SEARCHED:
            posted = best_posted_plan(table, self._split, for_all=self._promises.collusion_proof)
            return Certified(posted, posted.table.first_best)
        # Where every gain must be 0 or more, a plan that loses in all can only be part of a lottery.
        allowed = _distinct(table) & self._program.usable & ((table.savings >= 0) | self._on_average | mixed)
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
        """The best posted plan, written out profile by profile; or no deal, if the fallbacks make that untruthful."""
        table = cautious = self._table
        if table.fallbacks is not None:
            least = [own[table.by_report(firm)[0]].min(axis=1) for firm, own in enumerate(table.by_profile)]
            cautious = replace(table, values=least)
        posted = best_posted_plan(cautious, self._split, for_all=self._promises.collusion_proof)
        allocation, payments = map(np.array, zip(*map(posted.outcome, table.profiles.tolist()), strict=True))
        no_deal = FullMenu(table, self._on_average, np.eye(table.plans)[[0] * table.size], 0 * payments)
        written_out = FullMenu(table, self._on_average, allocation, payments)
        return self._priced(allocation) or self._verified(written_out) or no_deal

    def _verified(self, menu: FullMenu) -> FullMenu | None:
        holds = menu.holds and (not self._promises.collusion_proof or menu.best_joint_lie <= menu.rounding)
        return menu if holds else None

    def _priced(self, allocation: Array) -> FullMenu | None:
        """Return the allocation with payments that balance exactly, or None if it then fails verification."""
        if (gains := self._program.gains(allocation, self._split)) is None:
            return None
        worths = self._table.worths(allocation)
        gains = gains if self._on_average else gains.clip(0)
        gains[np.arange(len(gains)), gains.argmax(axis=1)] += (worths - gains).sum(axis=1)
        menu = FullMenu(self._table, self._on_average, allocation, gains - worths)
        return self._verified(_without_losers(menu) if self._on_average else menu)


def _without_losers(menu: FullMenu) -> FullMenu:
    """Add fixed payments that raise each firm's lowest expected gain to 0, paid by the firms above 0."""
    least = np.array(
        [
            min(menu.judged(firm, row, kind)[kind, 0] for kind, row in enumerate(values))
            for firm, values in enumerate(menu.table.values)
        ]
    )
    lacking, spare = (-least).clip(0), least.clip(0)
    if spare.sum() <= lacking.sum():
        return menu
    return replace(menu, payments=menu.payments + lacking - lacking.sum() * spare / spare.sum())


def _distinct(table: TypeTable) -> Mask:
    """Mark the plans that do not duplicate an earlier one. A dominated plan is kept, as it may deter a lie."""
    columns = (np.vstack(table.values if table.joint is None else list(table.joint)) / table.scale).round(10) + 0.0
    _, first = np.unique(columns, axis=1, return_index=True)
    distinct = np.isin(np.arange(table.plans), first)
    if table.fallbacks is not None:  # no deal is then worth something else than a plan with the same values
        _, first = np.unique(columns[:, 1:], axis=1, return_index=True)
        distinct[1 + first] = True
    return distinct
