"""The base class of demands, and the kinds that depend on earlier periods or on the date."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import block_diag
from scipy.signal import lfilter

from supplypact.chain.correlation import square_root
from supplypact.chain.filters import Array, Filter, pad, polynomial, roots_within
from supplypact.chain.spec import Kind, NonNegative, Number, Positive, SpecError

Source = Callable[[int], Array]
"""A function that draws the next n periods of demand, with one column per replication."""


@dataclass(frozen=True, eq=False)
class Process:
    """The mean and autocovariance of a demand, as the mean plus a filter of unit white noise."""

    mean: float
    shocks: Filter

    @classmethod
    def white(cls, mean: float, sd: float) -> Self:
        return cls(mean, Filter(polynomial(sd)))

    def embed(self, signal: Array) -> Array:
        """Return a vector, linear in ``signal``, whose norm is the standard deviation of signal(B) demand.

        It is the impulse response over the length of the signal, followed by a few numbers with the norm of the
        infinite tail. Nothing is truncated, so it is exact however slowly demand decays.
        """
        head, state = self._respond(signal)
        return np.concatenate([head, state @ self._tail_root.T], axis=-1)

    @property
    def has_memory(self) -> bool:
        return bool(self.shocks.numerator[1:].any() or self.shocks.denominator[1:].any())

    @property
    def sd(self) -> float:
        return float(np.linalg.norm(self.embed(np.ones(1))))

    def stationary_state(self, rng: np.random.Generator, replications: int) -> Array:
        """Draw states for `lfilter` from the stationary distribution."""
        return rng.standard_normal((replications, len(self._state_root))) @ self._state_root

    def _respond(self, signal: Array) -> tuple[Array, Array]:
        """Return the impulse response over the length of the signal, and the filter's final state."""
        state = np.zeros((*signal.shape[:-1], self._order))
        head, state = lfilter(self.shocks.numerator, pad(self.shocks.denominator, 2), signal, zi=state)
        return head, state

    @cached_property
    def _state_root(self) -> Array:
        return _gramian_root(self._transition.T, self._impact)

    @cached_property
    def _impact(self) -> Array:
        """What one shock adds to the state."""
        numerator, denominator = self.shocks.taps(2).T
        return np.asarray(numerator[1:] - numerator[0] * denominator[1:])

    @cached_property
    def _order(self) -> int:
        return max(len(self.shocks.numerator), len(self.shocks.denominator), 2) - 1

    @cached_property
    def _transition(self) -> Array:
        matrix = np.eye(self._order, k=1)
        matrix[:, 0] = -pad(self.shocks.denominator, self._order + 1)[1:]
        return matrix

    @cached_property
    def _tail_root(self) -> Array:
        return _gramian_root(self._transition, np.eye(self._order)[0])


class Processes:
    """Several processes whose shocks are ``root`` times independent ones, and so have this ``correlation``."""

    def __init__(self, members: Sequence[Process], correlation: Array) -> None:
        self.members = members
        self.independent = np.count_nonzero(correlation) == len(members)
        self.root = correlation if self.independent else square_root(correlation)

    def embed(self, signals: Sequence[Array]) -> Array:
        """`Process.embed` for the sum of one signal of each member."""
        if self.independent:
            return np.concatenate(list(map(Process.embed, self.members, signals)), axis=-1)
        heads, states = zip(*map(Process._respond, self.members, signals), strict=True)
        return np.concatenate(
            [*np.tensordot(self.root, heads, 1), np.concatenate(states, -1) @ self._tail_root.T], axis=-1
        )

    def stationary_states(self, rng: np.random.Generator, replications: int) -> list[Array]:
        """Draw each member's state, by lag and replication, from the joint stationary distribution."""
        states = self._state_root.T @ rng.standard_normal((len(self._state_root), replications))
        return np.split(states, np.cumsum([each._order for each in self.members[:-1]]))

    @cached_property
    def _transition(self) -> Array:
        return np.asarray(block_diag(*(each._transition for each in self.members)))

    @cached_property
    def _state_root(self) -> Array:
        return _gramian_root(self._transition.T, self.root @ block_diag(*(each._impact for each in self.members)))

    @cached_property
    def _tail_root(self) -> Array:
        outputs = block_diag(*(np.eye(each._order)[0] for each in self.members))
        return _gramian_root(self._transition, self.root @ outputs)


def _gramian_root(transition: Array, output: Array) -> Array:
    """R with R'R = sum over k of (c A^k)'(c A^k). Each pass doubles the terms summed."""
    root = np.atleast_2d(output)
    for _ in range(64):
        root = np.asarray(np.linalg.qr(np.vstack([root, root @ transition]), mode="r"))
        transition = transition @ transition
        if np.abs(transition).max() < 1e-17:
            break
    return root


class Demand(Kind):
    """Customers' demand per period."""

    @property
    @abstractmethod
    def process(self) -> Process:
        """Its mean and autocovariance, as the firms know them at the start."""

    @abstractmethod
    def source(self, rng: np.random.Generator, replications: int) -> Source:
        """Return a function that draws independent sample paths, from period 1 on."""

    @property
    def stationary(self) -> bool:
        """Whether ``process`` holds in every period, which exact results need."""
        return True


class Arma(Demand):
    """D_t - mean = sum ar_j (D_{t-j} - mean) + e_t + sum ma_j e_{t-j}, with normal shocks e."""

    kind = "arma"
    mean: Number
    shock_sd: Positive
    ar: tuple[Number, ...] = Field(default=(), max_length=200)
    ma: tuple[Number, ...] = Field(default=(), max_length=200)

    @model_validator(mode="after")
    def _check_stationary(self) -> Self:
        if not roots_within(self.process.shocks.denominator, 1 - 1e-9):
            raise SpecError(
                f"{list(self.ar)} is not stationary: a shock never dies away. Use smaller coefficients, "
                "so that every root of z^p - ar1 z^(p-1) - ... lies inside the unit circle",
                ("ar",),
            )
        return self

    @property
    def process(self) -> Process:
        return _arma_process(self)

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        process = self.process
        numerator, denominator = process.shocks.numerator, pad(process.shocks.denominator, 2)
        state = process.stationary_state(rng, replications).T

        def draw(periods: int) -> Array:
            nonlocal state
            demand: Array
            shocks = rng.standard_normal((periods, replications))
            demand, state = lfilter(numerator, denominator, shocks, axis=0, zi=state)
            demand += self.mean
            return demand

        return draw


@lru_cache(64)
def _arma_process(arma: Arma) -> Process:
    numerator = arma.shock_sd * polynomial([1, *arma.ma])
    return Process(arma.mean, Filter(numerator, polynomial([1, *(-a for a in arma.ar)])))


class Step(Demand):
    """Constant demand that jumps once, in period ``at``. The firms do not know of the jump in advance."""

    kind = "step"
    before: NonNegative
    after: NonNegative
    at: int = Field(ge=1)

    @property
    def process(self) -> Process:
        return Process.white(self.before, 0.0)

    @property
    def stationary(self) -> bool:
        return False

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        return source_by_period(
            lambda when: np.outer(np.where(when < self.at, self.before, self.after), np.ones(replications))
        )


def source_by_period(draw: Callable[[Array], Array]) -> Source:
    """Make a `Source` from a function of the period numbers, which start at 1."""
    elapsed = 0

    def source(periods: int) -> Array:
        nonlocal elapsed
        elapsed += periods
        return draw(np.arange(elapsed - periods + 1.0, elapsed + 1))

    return source
