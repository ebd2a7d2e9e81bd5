"""The demands that a firm with a private forecast may expect, or claim to."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

from supplypact.chain.distributions import Independent, Total
from supplypact.chain.filters import Array
from supplypact.chain.spec import Positive

Forecasts = Mapping[str, Sequence[tuple[float, Independent | None]]]
"""By retailer, the demands that the others believe it may expect, each after its probability. None is the true one."""

Demands = Mapping[str, Independent | None]
"""Some retailers' demands in place of their true ones. None keeps the true one."""


class ScaledDemand(Independent):
    """Another demand, ``of``, times a ``factor``."""

    of: Independent
    factor: Positive

    def total(self, periods: int) -> Total:
        base, factor = self.of.total(periods), self.factor
        mean, sd, low, high = (factor * each for each in (base.mean, base.sd, base.low, base.high))
        return Total(mean, sd, low, high, lambda x: factor * base.loss(x / factor), base.resolution)

    def quantile(self, chance: Array) -> Array:
        return self.factor * self.of.quantile(chance)

    @property
    def atoms(self) -> Array | None:
        return None if (atoms := self.of.atoms) is None else self.factor * atoms

    def to_dict(self) -> dict[str, Any]:
        return self.of.to_dict() | {"times": self.factor}


def forecast_key(demands: Demands) -> frozenset[tuple[str, Independent]]:
    """Those that are not the true ones, as a key."""
    return frozenset((name, each) for name, each in demands.items() if each is not None)


def profiles(forecasts: Forecasts) -> Iterator[tuple[float, Demands]]:
    """Each combination of the retailers' forecasts, after its probability."""
    for picks in product(*forecasts.values()):
        yield (
            prod(chance for chance, _ in picks),
            {name: each for name, (_, each) in zip(forecasts, picks, strict=True)},
        )
