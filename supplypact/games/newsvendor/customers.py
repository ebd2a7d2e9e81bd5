"""How customers divide among a season's retailers, given the retailers' stocks and prices.

Arrays have a row for each plan that is tried, or for each season, and a column for each retailer.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.distributions import Independent
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.games.newsvendor.market import Market
from supplypact.games.one_season import even_seasons

LATTICE, SEASONS, TAIL = 256, 4096, 1e-7
"""For substitution: the points of a convolution, the seasons where demands are dependent, and the tail left out."""

Columns = NDArray[np.intp]
Sales = Callable[[Array], Array]
"""What each retailer would sell from some stock, to the customers who come to it under a plan."""


class Customers:
    """A retailer's own demand is its stated one less its `shift`, and at least 0."""

    def __init__(self, chain: Chain, market: Market, demands: Sequence[Independent]) -> None:
        self._chain, self._market, self._demands = chain, market, demands
        self._streams, shares = map(np.array, zip(*chain.markets.values(), strict=True))
        self.count, self._shares = len(shares), shares
        self.all = np.arange(self.count)
        distinct = list(dict.fromkeys(demands))
        self._totals = [each.total(1) for each in distinct]
        self._kinds = np.array([distinct.index(demands[stream]) for stream in self._streams])
        self.sds = shares * [self._totals[kind].sd for kind in self._kinds]
        self.lows, self.likely_highs, self.highs = self.quantiles(np.array([TAIL, 0.999, 1 - TAIL]))
        self.spill = (market.substitution or 0.0) / (self.count - 1) if self.count > 1 else 0.0
        self.cross = (market.cross_slope or 0.0) / (self.count - 1) if self.count > 1 else 0.0
        self.slope = market.slope or 0.0

    def quantiles(self, chances: Array) -> Array:
        """The stated demands, with a row for each chance."""
        return np.asarray(
            self._shares * np.column_stack([each.quantile(chances) for each in self._demands])[:, self._streams]
        )

    def chokes(self, prices: Array) -> Array:
        """The price at which each retailer has next to no customers left, given the others'."""
        return np.asarray((self.likely_highs + self.cross * (prices.sum(axis=-1, keepdims=True) - prices)) / self.slope)

    def shift(self, prices: Array) -> Array:
        """What the prices take off each stated demand. A price beyond its choke sends the others no more customers."""
        if not self.cross:
            return self.slope * prices
        felt = np.minimum(prices, self.chokes(prices))
        return np.asarray(self.slope * prices - self.cross * (felt.sum(axis=-1, keepdims=True) - felt))

    def expected(self, stock: Array, prices: Array, columns: Columns) -> tuple[Sales, Array]:
        """For the retailers in ``columns``: their expected sales, and how many own customers they turn away."""
        shift = self.shift(prices)
        own, loss = shift[:, columns], partial(self._loss, columns)
        if self._market.split:
            part = _parts(stock)[:, columns]
            divisor = np.where(part > 0, part, 1.0)
            wanted, lost = loss(own), part * loss(own + stock.sum(axis=1, keepdims=True))
            return lambda units: part * (wanted - loss(own + units / divisor)), lost
        wanted, lost = loss(own), loss(own + stock[:, columns])
        if not self.spill:
            return lambda units: wanted - loss(own + units), lost
        limits = stock + shift
        if len(columns) == 1:  # what comes to a retailer does not depend on its own stock or price
            limits[:, columns] = limits[0, columns]
            limits = limits[:1] if (limits == limits[0]).all() else limits
        if self._is_independent:
            comers, chances = self._convolved(limits, columns)

            def sales(units: Array) -> Array:
                room = units[..., None] - comers
                sold = np.minimum(units[..., None], comers) - loss(own[..., None] + np.maximum(room, 0))
                return np.asarray(wanted + (chances * sold).sum(axis=-1))

            return sales, lost
        unserved = np.maximum(self._seasons - limits[..., None], 0)
        comers = self.spill * (unserved.sum(axis=1, keepdims=True) - unserved[:, columns])
        faced = np.maximum(self._seasons[columns] - own[..., None], 0) + comers
        return lambda units: np.minimum(units[..., None], faced).mean(axis=-1), lost

    def realised(self, stock: Array, prices: Array, demand: Array) -> tuple[Sales, Array]:
        """The same as `expected` for one plan and all retailers, with a row for each season's ``demand``."""
        own = np.maximum(self._stated(demand) - self.shift(prices), 0)
        own = own * _parts(stock) if self._market.split else own
        lost = np.maximum(own - stock, 0)
        return partial(np.minimum, own + self.spill * (lost.sum(axis=1, keepdims=True) - lost)), lost

    def _stated(self, demand: Array) -> Array:
        return np.asarray(self._shares * demand.reshape(len(demand), -1)[:, self._streams])

    @cached_property
    def _is_independent(self) -> bool:
        return len(self._demands) == self.count and not self._chain.joint.correlated

    @cached_property
    def _seasons(self) -> Array:
        return np.ascontiguousarray(self._stated(even_seasons(self._chain, self._demands, SEASONS)).T)

    def _loss(self, columns: Columns, levels: Array) -> Array:
        """The expected stated demand beyond some levels, whose second axis runs over ``columns``."""
        shares = self._shares[columns].reshape(-1, *[1] * (levels.ndim - 2))
        if len(self._totals) == 1 or len(columns) == 1:
            return np.asarray(shares * self._totals[self._kinds[columns[0]]].loss(levels / shares))
        losses, kinds = levels / shares, self._kinds[columns]
        for kind in set(kinds.tolist()):
            losses[:, kinds == kind] = self._totals[kind].loss(losses[:, kinds == kind])
        return np.asarray(shares * losses)

    @cached_property
    def _lattice(self) -> tuple[float, int, int]:
        """The step, the points for one retailer, and those for a sum. Whole units fall on it if they can."""
        points = max((LATTICE - 1) // (self.count - 1), 16)
        step = float((self.highs - self.lows).max()) / points or 1.0
        unit = min(each.unit or 0.0 for each in self._demands) if self.sds.any() else 0.0
        return unit / (unit // step) if unit >= step else step, points, 1 << (points * (self.count - 1)).bit_length()

    def _convolved(self, limits: Array, columns: Columns) -> tuple[Array, Array]:
        """The numbers of customers that may come from the other retailers, and their chances, along a last axis.

        Each one's unserved demand is split between the two nearest points of a lattice, which keeps its mean.
        """
        (step, points, size), starts = self._lattice, np.maximum(limits, self.lows)
        beyond = -np.diff(self._loss(self.all, starts[..., None] + step * np.arange(points + 1))) / step
        spectra = np.fft.rfft(-np.diff(beyond, prepend=1, append=0), size)
        others = np.ones_like(spectra)
        others[:, 1:] = np.cumprod(spectra[:, :-1], axis=1)
        others[:, :-1] *= np.cumprod(spectra[:, :0:-1], axis=1)[:, ::-1]
        sure = starts - limits
        least = (sure.sum(axis=1, keepdims=True) - sure)[:, columns, None]
        return self.spill * (least + step * np.arange(size)), np.fft.irfft(others[:, columns], size)


def _parts(stock: Array) -> Array:
    """Each retailer's part of all the stock; equal parts of none."""
    total = stock.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(total > 0, stock, 1.0) / np.where(total > 0, total, stock.shape[-1]))
