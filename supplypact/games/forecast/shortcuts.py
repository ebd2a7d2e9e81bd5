"""Which of the quicker routes apply to a regime of the forecast game. Each gives None where it does not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Forecaster, LinearForecaster
from supplypact.chain.graph import Chain
from supplypact.chain.policies import OrderUpTo
from supplypact.engines.exact.linear import root_fault
from supplypact.errors import NoPlanError
from supplypact.games.forecast.analysis import Analyser, Source, sources, summed_spreads
from supplypact.games.forecast.choice import best_safety_factor, chooses_weights, stock_measures
from supplypact.games.forecast.cone_program import ALLOWED_ROOT
from supplypact.games.forecast.pooled_line import PooledLine, plain_places, pooled_rows
from supplypact.games.game import Plan

Cost = Callable[[Plan], float]


class Row(NamedTuple):
    """The lowest ``firms`` of a ``line``, with what a standard deviation of each one's net stock costs."""

    line: PooledLine
    firms: Sequence[str]
    prices: Array
    inferred: bool

    @property
    def is_past_reach(self) -> bool:
        return self.inferred and self.line.is_past_reach(len(self.firms))

    def least_cost(self) -> float | None:
        if self.is_past_reach:
            raise NoPlanError(f"the orders of a firm below {self.firms[-1]!r} {root_fault(ALLOWED_ROOT)}")
        for route in (self.line.best_weights, self.line.best_smoothing):
            if best := route(self.prices, inferred=self.inferred):
                return best[1]
        return None

    def weighted(self, plan: Plan) -> Plan | None:
        """With the firms' best weights."""
        if not (best := self.line.best_weights(self.prices, inferred=self.inferred)):
            return None
        return {**plan, **{name: plan[name].weighted(each) for name, each in zip(self.firms, best[0], strict=True)}}

    def smoothed(self, plan: Plan) -> Plan | None:
        """With the firms' best constants."""
        if not (best := self.line.best_smoothing(self.prices, inferred=self.inferred)):
            return None
        found = zip(self.firms, best[0], strict=True)
        return {**plan, **{name: replace(plan[name], forecaster=each) for name, each in found}}


class Shortcuts:
    """``inverted`` are the firms from whose orders a supplier infers demand."""

    def __init__(self, chain: Chain, analyser: Analyser, inverted: list[str]) -> None:
        self._chain, self._analyser, self._engine, self._inverted = chain, analyser, analyser.engine, inverted
        self._lines: dict[str, PooledLine] = {}

    def row(self, prices: Array, movers: Sequence[str], plan: Plan) -> Row | None:
        """The movers, if they are one of this regime's groups."""
        if tuple(movers) not in self._rows or not self._only_own(prices, movers):
            return None
        signal = self._analyser.inflow(self._forecasters(plan), movers[0]).incoming
        return self._row(prices, movers, signal, inferred=self._rows[tuple(movers)])

    def coalition(
        self, prices: Array, group: Sequence[str], signal: Callable[[], Array], *, inferred: bool
    ) -> Row | None:
        """A group, were it to cooperate on the orders that reach it."""
        low = self._chain.index[group[0]]
        if not self._plain.issuperset(range(low, low + len(group))) or not self._only_own(prices, group):
            return None
        return self._row(prices, group, signal(), inferred=inferred)

    def cost(self, prices: Array, movers: Sequence[str], plan: Plan) -> Cost | None:
        """An allowed plan's cost, where it differs from this ``plan`` in the movers' constants and windows alone."""
        if any(chooses_weights(self._chain[name]) for name in movers):
            return None
        if (row := self.row(prices, movers, plan)) is None:
            return self._summed_cost(prices, plan)
        if (spreads := row.line.spreads(len(movers))) is None or not row.prices.min() > 0:
            return None
        return lambda trial: float(row.prices @ spreads([trial[name].forecaster for name in movers]))

    def spreads(self, forecasters: Sequence[Forecaster]) -> Array | None:
        """The standard deviations of all net stocks, where the whole chain is one row."""
        return self._spreads(forecasters) if self._spreads and _are_linear(forecasters) else None

    def inverted_row(self, forecasters: Sequence[Forecaster]) -> PooledLine | None:
        """The one row that holds all the orders that are inverted."""
        return self._inverted_row if self._inverted_row and _are_linear(forecasters) else None

    @cached_property
    def _plain(self) -> frozenset[int]:
        return plain_places(self._chain)

    @cached_property
    def _rows(self) -> dict[tuple[str, ...], bool]:
        return pooled_rows(self._chain)

    @cached_property
    def _sources(self) -> list[Source]:
        return sources(self._chain, self._engine)

    @cached_property
    def _spreads(self) -> Callable[[Sequence[Forecaster]], Array] | None:
        if (names := self._chain.names) not in self._rows:
            return None
        return self._line_from(names[0], self._engine.inflow(self._chain, names[0], {}).incoming).spreads(len(names))

    @cached_property
    def _inverted_row(self) -> PooledLine | None:
        """Its signal does not matter for inversion."""
        if not any(list(row[:-1]) == self._inverted for row in self._rows):
            return None
        return PooledLine(self._engine, self._chain, self._inverted[0], np.ones((2, 1)))

    def _only_own(self, prices: Array, firms: Sequence[str]) -> bool:
        """Whether these firms follow each other, and no other's stock has a price."""
        low = self._chain.index[firms[0]]
        high = low + len(firms)
        return self._chain.names[low:high] == tuple(firms) and not (prices[:low].any() or prices[high:].any())

    def _row(self, prices: Array, firms: Sequence[str], signal: Array, *, inferred: bool) -> Row:
        """Each firm holds its best safety stock."""
        per_sd = np.zeros(len(firms))
        for place, name in enumerate(firms):
            holding, backorder = prices[self._chain.index[name]].tolist()
            if holding or backorder:
                on_hand, backlog = stock_measures(best_safety_factor(self._chain[name], holding, backorder), 1.0)
                per_sd[place] = holding * on_hand + backorder * backlog
        return Row(self._line_from(firms[0], signal), firms, per_sd, inferred)

    def _line_from(self, bottom: str, signal: Array) -> PooledLine:
        if bottom not in self._lines or not np.array_equal(self._lines[bottom].signal, signal):
            self._lines[bottom] = PooledLine(self._engine, self._chain, bottom, signal)
        return self._lines[bottom]

    def _summed_cost(self, prices: Array, plan: Plan) -> Cost | None:
        """Under several sources of demand, at the safety factors of this ``plan``."""
        if (
            len(self._sources) == 1
            or not _are_linear(self._forecasters(plan))
            or any(type(stage.ordering) is not OrderUpTo or not stage.chooses_stock for stage in self._chain)
        ):
            return None
        per_sd = (prices * [stock_measures(plan[name].safety_factor, 1.0) for name in self._chain.names]).sum(axis=1)
        spreads = summed_spreads(self._sources)
        return lambda trial: float(per_sd @ spreads(self._forecasters(trial)))

    def _forecasters(self, plan: Plan) -> list[Forecaster]:
        return [plan[name].forecaster for name in self._chain.names]


def _are_linear(forecasters: Sequence[Forecaster]) -> bool:
    return all(isinstance(each, LinearForecaster) for each in forecasters)
