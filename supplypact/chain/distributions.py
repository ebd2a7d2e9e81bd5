"""Demand that is independent from one period to the next, and its total over several periods."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, exp, floor, gcd, sqrt
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy import fft, special

from supplypact.chain.demand import Demand, Process, Source, source_by_period
from supplypact.chain.filters import Array
from supplypact.chain.spec import Fraction, NonNegative, Number, Positive, Spec, SpecError, check_probabilities
from supplypact.errors import LimitError

TAIL = 1e-13
"""The chance of a total outside its stated range."""
MOST_COUNTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Total:
    """The distribution of total demand X over several periods, given by its loss function E max(X - x, 0).

    ``resolution`` is the number of lattice points per standard deviation that its shape needs.
    """

    mean: float
    sd: float
    low: float
    high: float
    loss: Callable[[Array], Array]
    resolution: int

    @classmethod
    def tabulated(cls, low: float, step: float, chances: Array, resolution: int = 128) -> Self:
        """Make the distribution that takes the value ``low + k * step`` with probability ``chances[k]``."""
        chances = np.maximum(chances, 0) / np.maximum(chances, 0).sum()
        first, last = np.searchsorted(np.cumsum(chances), [TAIL, 1 - 10 * TAIL])
        chances = chances[first : last + 1] / chances[first : last + 1].sum()
        values = low + step * (first + np.arange(len(chances)))
        beyond = np.append(np.cumsum(chances[:0:-1])[::-1], 0)
        losses = step * np.cumsum(beyond[::-1])[::-1]
        mean = float(chances @ values)

        def loss(x: Array) -> Array:
            return np.asarray(np.interp(x, values, losses) + np.maximum(values[0] - x, 0))

        return cls(mean, sqrt(chances @ (values - mean) ** 2), values[0], values[-1], loss, resolution)


class Independent(Demand):
    """Demand that is independent and identically distributed in every period."""

    @abstractmethod
    def total(self, periods: int) -> Total:
        """Return the distribution of total demand over so many periods."""

    @abstractmethod
    def quantile(self, chance: Array) -> Array:
        """The inverse distribution function of one period's demand."""

    @property
    def unit(self) -> float | None:
        """The amount that every demand is a whole multiple of, if there is one."""
        return None

    @property
    def atoms(self) -> Array | None:
        """The values that one period's demand can take, unless it is continuous."""
        return None

    @property
    def process(self) -> Process:
        total = self.total(1)
        return Process.white(total.mean, total.sd)

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        return lambda periods: self.sample(rng, (periods, replications))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return self.quantile(rng.random(shape))


def normal_loss(z: Any) -> Array:
    """E max(Z - z, 0) for a standard normal Z."""
    return np.asarray(np.exp(-z * z / 2) / sqrt(2 * np.pi) - z * special.ndtr(-z))


class Normal(Independent):
    kind = "normal"
    mean: NonNegative
    sd: Positive

    @field_validator("sd", mode="before")
    @classmethod
    def _check_varies(cls, sd: Any) -> Any:
        if isinstance(sd, int | float) and sd == 0:
            raise SpecError('should be above 0; for a constant demand of 8, write { kind = "empirical", values = [8] }')
        return sd

    def total(self, periods: int) -> Total:
        mean, sd = periods * self.mean, sqrt(periods) * self.sd
        return Total(mean, sd, mean - 7.4 * sd, mean + 7.4 * sd, lambda x: sd * normal_loss((x - mean) / sd), 16)

    def quantile(self, chance: Array) -> Array:
        return np.asarray(self.mean + self.sd * special.ndtri(chance))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.normal(self.mean, self.sd, shape)


class Gamma(Independent):
    kind = "gamma"
    mean: Positive
    sd: Positive

    def total(self, periods: int) -> Total:
        shape, scale = periods * (self.mean / self.sd) ** 2, self.sd**2 / self.mean

        def loss(x: Array) -> Array:
            z = np.maximum(x, 0) / scale
            beyond = special.gammaincc(shape, z)
            if shape > 100:
                return np.asarray(shape * scale * special.gammaincc(shape + 1, z) - x * beyond)
            # The recurrence for the second integral is much faster, but loses digits at large shapes.
            return np.asarray(
                (shape * scale - x) * beyond + scale * np.exp(special.xlogy(shape, z) - z) / special.gamma(shape)
            )

        low, high = scale * special.gammainccinv(shape, [1 - TAIL, TAIL])
        return Total(shape * scale, sqrt(shape) * scale, low, high, loss, 24 if shape > 4 else 64)

    def quantile(self, chance: Array) -> Array:
        return np.asarray(self.sd**2 / self.mean * special.gammaincinv((self.mean / self.sd) ** 2, chance))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.gamma((self.mean / self.sd) ** 2, self.sd**2 / self.mean, shape)


class Counts(Independent):
    """Demand in whole units."""

    @abstractmethod
    def _table(self, periods: int) -> tuple[int, Array]:
        """Return the lowest total that is not negligibly rare, and the probabilities from there up."""

    @property
    def unit(self) -> float:
        return 1.0

    @property
    def atoms(self) -> Array:
        low, chances = self._table(1)
        return np.arange(low, low + len(chances), dtype=float)

    def total(self, periods: int) -> Total:
        low, chances = self._table(periods)
        return Total.tabulated(low, 1.0, chances)

    def quantile(self, chance: Array) -> Array:
        low, chances = self._table(1)
        return np.asarray(low + np.searchsorted(np.cumsum(chances), chance), dtype=float)


class Poisson(Counts):
    kind = "poisson"
    mean: float = Field(ge=1e-9, le=1e9)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.poisson(self.mean, shape).astype(float)

    def _table(self, periods: int) -> tuple[int, Array]:
        mean = periods * self.mean
        low, high = max(0, floor(mean - 8 * sqrt(mean))), ceil(mean + 8 * sqrt(mean)) + 20
        logs = np.cumsum(np.append(0, np.log(mean / np.arange(low + 1, high + 1))))
        return low, special.softmax(logs)


class NegativeBinomial(Counts):
    """Whole units that vary more than Poisson demand does."""

    kind = "negative-binomial"
    mean: float = Field(ge=1e-9, le=1e9)
    sd: Positive

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        if self.sd**2 <= self.mean * (1 + 1e-6):
            raise SpecError(
                f"should be above {sqrt(self.mean):.6g}, the square root of the mean; found {self.sd:g}. "
                "For demand that varies less, use 'poisson' or 'empirical'",
                ("sd",),
            )
        if self.sd**2 > 1e5 * self.mean:
            raise SpecError("the variance is past the limit of 100,000 times the mean; use 'gamma'", ("sd",))
        return self

    @property
    def process(self) -> Process:
        return Process.white(self.mean, self.sd)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.negative_binomial(*self._parameters(1), shape).astype(float)

    def _parameters(self, periods: int) -> tuple[float, float]:
        """Return NumPy's ``n`` and ``p`` for the total of so many periods."""
        return periods * self.mean**2 / (self.sd**2 - self.mean), self.mean / self.sd**2

    def _table(self, periods: int) -> tuple[int, Array]:
        (successes, chance), mean, sd = self._parameters(periods), periods * self.mean, sqrt(periods) * self.sd
        # The far tail is geometric, and falls by a factor of e in at most 1 / chance units.
        low, high = max(0, floor(mean - 8 * sd)), ceil(mean + 8 * sd + 32 / chance)
        if high - low > MOST_COUNTS:
            raise LimitError(f"this demand ranges over more than the limit of {MOST_COUNTS:,} units; use 'gamma'")
        counts = np.arange(low, high)
        logs = np.cumsum(np.append(0, np.log((1 - chance) * (counts + successes) / (counts + 1))))
        return low, special.softmax(logs)


class Uniform(Independent):
    kind = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high <= self.low:
            raise SpecError(f"should be above 'low', which is {self.low:g}; found {self.high:g}", ("high",))
        return self

    def total(self, periods: int) -> Total:
        width = self.high - self.low
        if periods == 1:

            def loss(x: Array) -> Array:
                return np.clip(self.high - x, 0, width) ** 2 / (2 * width) + np.maximum(self.low - x, 0)

            return Total(self.low + width / 2, width / sqrt(12), self.low, self.high, loss, 64)
        cells = 4096
        step = width / cells
        return Total.tabulated(
            periods * (self.low + step / 2), step, _convolution_power(np.ones(cells) / cells, periods), 48
        )

    def quantile(self, chance: Array) -> Array:
        return self.low + (self.high - self.low) * chance


class Empirical(Independent):
    """Each period's demand is one of ``values``. With no ``probabilities`` they are equally likely."""

    kind = "empirical"
    values: tuple[Number, ...] = Field(min_length=1)
    probabilities: tuple[Fraction, ...] | None = None

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        check_probabilities(self.probabilities, len(self.values))
        return self

    @property
    def unit(self) -> float | None:
        return common_unit(self._possible()[0])

    @property
    def atoms(self) -> Array:
        return np.unique(self._possible()[0])

    def total(self, periods: int) -> Total:
        values, weights = self._possible()
        low, step = values.min(), max(self.unit or 0.0, np.ptp(values) / 2**16) or 1.0
        # A value between two lattice points is split between them, which keeps the mean exact.
        places = np.round((values - low) / step, 7)
        below, size = places.astype(int), int(places.max()) + 2
        upper = weights * (places - below)
        chances = np.bincount(below, weights - upper, size) + np.bincount(below + 1, upper, size)
        return Total.tabulated(periods * low, step, _convolution_power(chances / weights.sum(), periods))

    def quantile(self, chance: Array) -> Array:
        if self.probabilities is None:
            values = np.sort(self.values)
            return np.asarray(values[np.minimum(chance * len(values), len(values) - 1).astype(int)])
        values, weights = self._possible()
        order = np.argsort(values)
        return np.asarray(values[order][np.searchsorted(np.cumsum(weights[order])[:-1], chance, side="right")])

    def _possible(self) -> tuple[Array, Array]:
        """Return the values with a probability above 0, and their weights."""
        values = np.array(self.values)
        if self.probabilities is None:
            return values, np.ones(len(values))
        weights = np.array(self.probabilities)
        return values[weights > 0], weights[weights > 0] / weights.sum()


def common_unit(values: Iterable[float]) -> float | None:
    """The largest amount that all values are whole multiples of, or None if they need over nine digits."""
    distinct = np.unique(np.abs(list(values)))
    if not distinct[-1]:
        return None
    digit = 10.0 ** (floor(np.log10(distinct[-1])) - 8)
    counts = distinct / digit
    if np.abs(counts - counts.round()).max() > 1e-5:
        return None
    return float(f"{gcd(*counts.round().astype(int).tolist()) * digit:.12g}")


def _convolution_power(chances: Array, periods: int) -> Array:
    """The distribution of a sum of independent draws."""
    if periods == 1:
        return chances
    size = periods * (len(chances) - 1) + 1
    length = fft.next_fast_len(size, real=True)
    total = np.asarray(fft.irfft(fft.rfft(chances, length) ** periods, length)[:size])
    return np.where(total > 1e-15 * periods * total.max(), total, 0)


def stream_moments(rate: float, log_mean: float, log_sd: float) -> tuple[float, float]:
    """The mean and standard deviation of one period's demand from an order stream."""
    size = exp(log_mean + log_sd**2 / 2)
    return rate * size, size * sqrt(rate * exp(log_sd**2))


class OrderStream(Spec):
    """Orders that arrive as a Poisson stream, ``rate`` a period, with lognormal sizes."""

    rate: float = Field(gt=0, le=1e5)
    log_mean: float = Field(ge=-30, le=30)
    log_sd: float = Field(ge=0, le=3)

    def draw(self, rng: np.random.Generator) -> Array:
        """The sizes of one period's orders."""
        return rng.lognormal(self.log_mean, self.log_sd, rng.poisson(self.rate))


class Change(Spec):
    """New values for some of an order stream's parameters, from period ``at`` on."""

    at: int = Field(ge=1)
    rate: float | None = None
    log_mean: float | None = None
    log_sd: float | None = None


class CompoundPoisson(OrderStream, Demand):
    """An order stream as demand. Exact results use the normal with its mean and variance."""

    kind = "compound-poisson"
    change: Change | None = None

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        self.stream(np.inf)
        return self

    def stream(self, period: float) -> OrderStream:
        """The parameters in force in a period."""
        changed = self.change.to_dict() if self.change and period >= self.change.at else {}
        return OrderStream(**{key: changed.get(key, getattr(self, key)) for key in OrderStream.model_fields})

    def streams(self, periods: Iterable[float]) -> list[OrderStream]:
        """`stream` for many periods."""
        before, after = self.stream(0), self.stream(np.inf)
        return [after if self.change and period >= self.change.at else before for period in periods]

    @property
    def process(self) -> Process:
        return Process.white(*stream_moments(self.rate, self.log_mean, self.log_sd))

    @property
    def stationary(self) -> bool:
        return self.change is None

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        def period(stream: OrderStream) -> Array:
            owners = np.repeat(np.arange(replications), rng.poisson(stream.rate, replications))
            sizes = rng.lognormal(stream.log_mean, stream.log_sd, len(owners))
            return np.bincount(owners, sizes, replications).astype(float)

        return source_by_period(lambda when: np.stack([period(stream) for stream in self.streams(when)]))
