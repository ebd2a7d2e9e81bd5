"""A mechanism, and a check of its guarantees that is independent of the solver that found it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.mechanisms.type_table import TypeTable

TOLERANCE = 1e-8
"""The allowed violation of a guarantee, relative to the table's largest value: ten times the solver's tolerance."""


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
    def prospects(self, firm: int, values: Array) -> tuple[Array, Array]:
        """Return a firm's gains by its report and the others' reports, and the probabilities of the latter."""

    @property
    @abstractmethod
    def offered(self) -> list[int]:
        """The plans that it may choose, in order."""

    @property
    @abstractmethod
    def deficit(self) -> float:
        """The largest absolute sum of payments in any profile."""

    @cached_property
    def expected_gains(self) -> Array:
        """Each firm's expected gain when all are honest."""
        gains = np.zeros(len(self.table.shape))
        for firm, kind, values in self._types():
            by_report, chances = self.prospects(firm, values)
            gains[firm] += self.table.chances[firm][kind] * by_report[kind] @ chances
        return gains

    @property
    def savings(self) -> float:
        return float(self.expected_gains.sum())

    @property
    def worst_outcome(self) -> float:
        """The most that an honest firm loses in any one profile."""
        return max(0.0, *(-float(self.prospects(firm, values)[0][kind].min()) for firm, kind, values in self._types()))

    def judged(self, firm: int, values: Array) -> Array:
        """Return the gains that the guarantees apply to: all `prospects`, or their mean if ``on_average``."""
        gains, chances = self.prospects(firm, values)
        return gains @ chances[:, None] if self.on_average else gains

    def verify(self) -> Verification:
        """Try every report of every type, against all that the others may do."""
        lie = loss = 0.0
        for firm, kind, values in self._types():
            gains = self.judged(firm, values)
            lie, loss = max(lie, float((gains - gains[kind]).max())), max(loss, -float(gains[kind].min()))
        return Verification(lie, loss, self.deficit)

    @property
    def holds(self) -> bool:
        return max(self.verify()) <= TOLERANCE * self.table.scale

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

    def prospects(self, firm: int, values: Array) -> tuple[Array, Array]:
        places, chances = self.table.by_report(firm)
        return (self.allocation @ values + self.payments[:, firm])[places], chances

    @property
    def offered(self) -> list[int]:
        return np.flatnonzero(self.allocation.any(axis=0)).tolist()

    @property
    def deficit(self) -> float:
        return float(np.abs(self.payments.sum(axis=1)).max())
