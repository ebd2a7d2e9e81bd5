"""The input of mechanism design: types, their probabilities, and each type's value for each plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.filters import Array

Indices = NDArray[np.intp]
MOST_LISTED = 2_000_000
"""The most pairs of a profile and a plan that are gone through one by one."""


@dataclass(frozen=True, eq=False)
class TypeTable:
    """Firm i has type a with the chance ``chances[i][a]``, and then saves ``values[i][a, k]`` under plan k.

    Firms' types are independent, and a *profile* gives every firm a type. Plan 0 is no deal, and has the value 0. Where
    what a firm gets with no deal also depends on the others' types, ``fallbacks`` has that by profile and firm, and
    all savings are counted from there. Savings below ``noise`` are the error of whatever computed the values.

    Where a plan's value to a firm depends on the others' types, ``joint`` has the savings by firm, profile and plan.
    """

    chances: Sequence[Array]
    values: Sequence[Array]
    fallbacks: Array | None = None
    noise: float = 0.0
    joint: Array | None = None

    def with_joint(self, joint: Array) -> "TypeTable":
        """This table with ``joint`` savings. Its ``values`` are then the least that each type can be sure of."""
        least = [own[self.by_report(firm)[0]].min(axis=1) for firm, own in enumerate(joint)]
        return replace(self, values=least, joint=joint)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.chances))

    @property
    def size(self) -> int:
        """The number of profiles."""
        return prod(self.shape)

    @property
    def plans(self) -> int:
        return int(self.values[0].shape[1])

    @property
    def is_listed(self) -> bool:
        """Whether it is small enough to go through every profile."""
        return self.size * self.plans <= MOST_LISTED

    @cached_property
    def most_saved(self) -> float:
        """The largest saving in any profile, or 1 if there is none. A value that rules a plan out plays no part."""
        best = self.savings if self.is_listed else sum(values.max(axis=0) for values in self.values)
        return float(np.max(best)) or 1.0

    @cached_property
    def scale(self) -> float:
        """The sum of money that tolerances are measured against. A huge saving in one profile does not set it."""
        best = self.savings.max(axis=1) if self.is_listed else np.zeros(0)
        real = best[best > max(self.noise, 1e-14 * self.most_saved)]
        return float(min(self.most_saved, 100 * real.min(initial=np.inf)))

    @cached_property
    def profiles(self) -> Indices:
        """Each profile's types by firm, with the last firm's changing fastest."""
        return np.arange(self.size)[:, None] // self.strides % self.shape

    @cached_property
    def strides(self) -> Indices:
        """The change in a profile's index when one firm moves to its next type."""
        return np.array([prod(self.shape[firm + 1 :]) for firm in range(len(self.shape))])

    @cached_property
    def weights(self) -> Array:
        """Each profile's chance."""
        return np.asarray(np.prod([own[types] for own, types in zip(self.chances, self.profiles.T, strict=True)], 0))

    @cached_property
    def by_profile(self) -> Array:
        """What each firm saves over its fallback, by firm, profile and plan."""
        if self.joint is not None:
            return self.joint
        saved = np.array([values[types] for values, types in zip(self.values, self.profiles.T, strict=True)])
        if self.fallbacks is not None:
            saved[..., 1:] -= self.fallbacks.T[..., None]
        return saved

    @cached_property
    def savings(self) -> Array:
        """What the firms save together, by profile and plan."""
        return self.savings_at(self.profiles)

    @property
    def first_best(self) -> float:
        """The expected savings if all types were known."""
        return float(self.weights @ self.savings.max(axis=1))

    def savings_at(self, profiles: Indices) -> Array:
        if self.joint is not None:
            return np.asarray(self.joint[:, profiles @ self.strides].sum(axis=0))
        savings = np.asarray(sum(values[types] for values, types in zip(self.values, profiles.T, strict=True)), float)
        if self.fallbacks is not None:
            savings[:, 1:] -= self.fallbacks[profiles @ self.strides].sum(axis=1, keepdims=True)
        return savings

    def worths(self, allocation: Array) -> Array:
        """What each firm saves in each profile, given each plan's chance there."""
        return np.asarray((self.by_profile * allocation).sum(axis=2).T)

    def by_report(self, *firms: int) -> tuple[Indices, Array]:
        """Return the profiles' indices by some firms' types and the others' types, and the latter's probabilities."""
        counts = [self.shape[firm] for firm in firms]
        reports = np.ravel_multi_index(tuple(self.profiles[:, list(firms)].T), counts)
        places = np.argsort(reports, kind="stable").reshape(prod(counts), -1)
        return places, self.weights[places].sum(axis=0)

    def estimated_first_best(self, drawn: Indices) -> float:
        """Estimate the first best: the best single plan's exact mean, plus the mean gain over it in ``drawn``."""
        if self.joint is not None:
            return self.first_best
        means = np.sum([chances @ values for chances, values in zip(self.chances, self.values, strict=True)], axis=0)
        if self.fallbacks is not None:
            means[1:] -= self.weights @ self.fallbacks.sum(axis=1)
        savings = self.savings_at(drawn)
        return float(means.max() + (savings.max(axis=1) - savings[:, means.argmax()]).mean())


def draw_profiles(chances: Sequence[Array], count: int, rng: np.random.Generator) -> Indices:
    return np.column_stack([rng.choice(len(each), count, p=each) for each in chances])
