"""A mechanism, and a check of its guarantees that is independent of the solver that found it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.mechanisms.type_table import TypeTable

TOLERANCE = 1e-8
"""The allowed violation of a guarantee, relative to the table's `scale`."""


class Verification(NamedTuple):
    """The largest gain from a lie, the largest loss of an honest type, and the largest budget imbalance."""

    best_lie: float
    worst_loss: float
    deficit: float


@dataclass(frozen=True, eq=False)
class Mechanism(ABC):
    """Maps reported types to a plan and payments. Its guarantees hold ex post, or only ``on_average``."""

    table: TypeTable
    on_average: bool

    @abstractmethod
    def outcome(self, profile: Sequence[int]) -> tuple[Array, Array]:
        """Return each plan's probability, and what each firm receives."""

    @abstractmethod
    def prospects(self, firm: int, values: Array, kind: int | None = None) -> tuple[Array, Array]:
        """Return a firm's gains by its report and the others' reports, and the probabilities of the latter.

        If its ``values`` are those of a listed ``kind``, the gains are over that type's fallback against the others.
        """

    @abstractmethod
    def joint_lie(self, first: int, second: int) -> float:
        """Return the most that two firms of any types gain in sum, by any two reports."""

    @property
    @abstractmethod
    def largest_payment(self) -> float: ...

    @property
    @abstractmethod
    def offered(self) -> list[int]:
        """The plans that it may choose, in the order of the rows that first have them."""

    @property
    @abstractmethod
    def deficit(self) -> float:
        """The largest absolute sum of payments in any profile."""

    @cached_property
    def expected_gains(self) -> Array:
        """Each firm's expected gain when all are honest."""
        gains = np.zeros(len(self.table.shape))
        for firm, kind, values in self._types():
            by_report, chances = self.prospects(firm, values, kind)
            gains[firm] += self.table.chances[firm][kind] * by_report[kind] @ chances
        return gains

    @property
    def savings(self) -> float:
        return float(self.expected_gains.sum())

    @property
    def worst_outcome(self) -> float:
        """The most that an honest firm loses in any one profile."""
        honest = (self.prospects(firm, values, kind)[0][kind] for firm, kind, values in self._types())
        return max(0.0, *(-float(gains.min()) for gains in honest))

    def judged(self, firm: int, values: Array, kind: int | None = None) -> Array:
        """Return the gains that the guarantees apply to: all `prospects`, or their mean if ``on_average``."""
        gains, chances = self.prospects(firm, values, kind)
        return gains @ chances[:, None] if self.on_average else gains

    def verify(self) -> Verification:
        """Try every report of every type, against all that the others may do."""
        lie = loss = 0.0
        for firm, kind, values in self._types():
            gains = self.judged(firm, values, kind)
            lie, loss = max(lie, float((gains - gains[kind]).max())), max(loss, -float(gains[kind].min()))
        return Verification(lie, loss, self.deficit)

    @cached_property
    def best_joint_lie(self) -> float:
        """The most that any two firms gain by lying together, or by one lying for both."""
        return max((self.joint_lie(*pair) for pair in combinations(range(len(self.table.shape)), 2)), default=0.0)

    @property
    def rounding(self) -> float:
        """The largest violation that is not counted: the solver's, plus that of adding up such sums as these."""
        return TOLERANCE * self.table.scale + 4e-15 * (self.largest_payment + self.table.most_saved)

    @property
    def holds(self) -> bool:
        return max(self.verify()) <= self.rounding

    def _types(self) -> list[tuple[int, int, Array]]:
        return [(firm, kind, row) for firm, values in enumerate(self.table.values) for kind, row in enumerate(values)]


@dataclass(frozen=True, eq=False)
class FullMenu(Mechanism):
    """A mechanism with a row for every profile, in the table's order: plans' probabilities, and payments."""

    allocation: Array
    payments: Array

    def outcome(self, profile: Sequence[int]) -> tuple[Array, Array]:
        row = self.table.strides @ profile
        return self.allocation[row], self.payments[row]

    def prospects(self, firm: int, values: Array, kind: int | None = None) -> tuple[Array, Array]:
        (places, chances), fallbacks = self.table.by_report(firm), self.table.fallbacks
        if self.table.joint is not None:  # the values then have a row for each profile
            true = values[places[0]] if kind is None else self.table.joint[firm, places[kind]]
            return (self.allocation[places] * true).sum(axis=2) + self.payments[places, firm], chances
        gains = (self.allocation @ values + self.payments[:, firm])[places]
        if kind is not None and fallbacks is not None:
            gains -= (1 - self.allocation[places, 0]) * fallbacks[places[kind], firm]
        return gains, chances

    def joint_lie(self, first: int, second: int) -> float:
        (places, chances), pair = self.table.by_report(first, second), [first, second]
        saved, paid = self.table.by_profile[pair].sum(axis=0)[places], self.payments[:, pair].sum(axis=1)[places]
        gains = np.einsum("tok,rok->tro", saved, self.allocation[places]) + paid  # true types, reports, the others
        gains = gains @ chances[:, None] if self.on_average else gains
        return float((gains - np.einsum("tto->to", gains)[:, None]).max())

    @property
    def largest_payment(self) -> float:
        return float(np.abs(self.payments).max())

    @property
    def offered(self) -> list[int]:
        return list(dict.fromkeys(np.nonzero(self.allocation)[1].tolist()))

    @property
    def deficit(self) -> float:
        return float(np.abs(self.payments.sum(axis=1)).max())
