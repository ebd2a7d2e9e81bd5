"""Who pays whom for what: the one description of a contract's payments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from supplypact.chain.filters import Array
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, Physics


@dataclass(frozen=True, eq=False)
class Hedge:
    """Payments on surprises, which are zero on average and so change no incentive.

    Each firm receives its ``rates`` on what the status quo's measures come to beyond their mean, when its rules
    are run on the demand that really came.
    """

    baseline: Baseline
    rates: Array

    def payments(self, status_quo_measures: Array) -> Array:
        return priced(self.rates, status_quo_measures) - priced(self.rates, self.baseline.measures)


def priced(rates: Array, measures: Array) -> Array:
    """Each firm's rates times measures by anything, firm and measure. Further measures have no price."""
    return np.tensordot(measures[..., : rates.shape[-1]], rates, ([-2, -1], [1, 2]))


@dataclass(frozen=True, eq=False)
class Transfers:
    """What each firm receives per period: ``fixed``, plus ``rates[firm]`` times the measures.

    ``extra`` adds payments that are not linear in the measures: the expected ones, or given some demands,
    those for each. ``terms`` is for people to read.
    """

    rates: Array
    fixed: Array
    terms: Mapping[str, Any] = field(default_factory=dict)
    extra: Callable[[Plan, Array | None], Array] | None = None
    hedge: Hedge | None = None

    @classmethod
    def none(cls, physics: Physics) -> Self:
        firms = len(physics.chain)
        return cls(np.zeros((firms, *physics.blank().shape)), np.zeros(firms))

    def payments(self, plan: Plan, measures: Array, demand: Array | None = None) -> Array:
        """On mean measures: the expected ones, or those over the periods of some ``demand``."""
        linear = self.fixed + self.rates.reshape(len(self.fixed), -1) @ measures.ravel()
        if self.extra is None:
            return linear
        return linear + (self.extra(plan, None) if demand is None else self.extra(plan, demand).mean(axis=1))

    def realised(self, measures: Array, status_quo_measures: Array) -> Array:
        """The payments for some periods' measures, beside those of the status quo on the same demand."""
        linear = self.fixed + priced(self.rates, measures)
        return linear + self.hedge.payments(status_quo_measures) if self.hedge else linear
