"""The input of mechanism design: types, their probabilities, and each type's value for each plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.filters import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class TypeTable:
    """Firm i has type a with the chance ``chances[i][a]``, and then saves ``values[i][a, k]`` under plan k.

    Firms' types are independent. Plan 0 is the status quo, which saves nothing. A *profile* gives every firm a type.
    """

    chances: Sequence[Array]
    values: Sequence[Array]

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

    @cached_property
    def scale(self) -> float:
        """The largest sum of money in the table."""
        return max(float(np.abs(each).max()) for each in self.values) or 1.0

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
    def savings(self) -> Array:
        """What the firms save together, by profile and plan."""
        return self.savings_at(self.profiles)

    @property
    def first_best(self) -> float:
        """The expected savings if all types were known."""
        return float(self.weights @ self.savings.max(axis=1))

    def savings_at(self, profiles: Indices) -> Array:
        return np.asarray(sum(values[types] for values, types in zip(self.values, profiles.T, strict=True)))

    def worths(self, allocation: Array) -> Array:
        """What each firm saves in each profile, given each plan's chance there."""
        rows = zip(self.values, self.profiles.T, strict=True)
        return np.column_stack([(values[types] * allocation).sum(axis=1) for values, types in rows])

    def by_report(self, firm: int) -> tuple[Indices, Array]:
        """Return the profiles' indices by one firm's type and the others' types, and the latter's probabilities."""
        places = np.argsort(self.profiles[:, firm], kind="stable").reshape(self.shape[firm], -1)
        return places, self.weights[places].sum(axis=0)

    def estimated_first_best(self, drawn: Indices) -> float:
        """Estimate the first best: the best single plan's exact mean, plus the mean gain over it in ``drawn``."""
        means = np.sum([chances @ values for chances, values in zip(self.chances, self.values, strict=True)], axis=0)
        savings = self.savings_at(drawn)
        return float(means.max() + (savings.max(axis=1) - savings[:, means.argmax()]).mean())


def draw_profiles(chances: Sequence[Array], count: int, rng: np.random.Generator) -> Indices:
    return np.column_stack([rng.choice(len(each), count, p=each) for each in chances])
