"""Firms in a row that all order up to a forecast of one signal s: the orders that reach the lowest of them.

With Y_k the sum of the forecast filters up to firm k, and L its lead time, that firm's net stock is

    (B^L Y_k - Y_{k-1} - (1 + B + ... + B^(L-1))) s

So it depends on two neighbouring sums only, and a search need not pass signals up the chain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from supplypact.chain.filters import Array, add, delay, difference, roots_within, stack, trim
from supplypact.chain.forecasters import Forecaster, Linear, LinearForecaster
from supplypact.chain.graph import Chain
from supplypact.chain.policies import OrderUpTo
from supplypact.chain.stage import Stage
from supplypact.engines.linear import LinearEngine
from supplypact.games.forecast.choice import free_changes, open_weights
from supplypact.games.forecast.cone_program import (
    ALLOWED_ROOT,
    JOINT_MARGIN,
    NO_INVERTIBLE_WEIGHTS,
    grid_points,
    real_part,
)
from supplypact.games.forecast.norms_program import NormsProgram, Term
from supplypact.games.physics import NoPlanError

LONGEST_WINDOW = 64
LONGEST_MEMORY = 4000
"""Beyond so many periods of demand's own response, the general engine's exact tail is quicker."""


def plain_places(chain: Chain) -> frozenset[int]:
    """Those of the firms that the formula describes."""
    return frozenset(
        place
        for place, stage in enumerate(chain if chain.is_line else ())
        if chain.is_plain(stage.name)
        and type(stage.ordering) is OrderUpTo
        and isinstance(stage.forecaster, LinearForecaster)
    )


def pooled_rows(chain: Chain) -> dict[tuple[str, ...], bool]:
    """The groups of a regime that the formula describes, and whether their orders must be invertible."""
    plain, rows = plain_places(chain), dict[tuple[str, ...], bool]()
    bottoms = [place for place, name in enumerate(chain.names) if chain.silent.issuperset(chain.outbound[name])]
    for low, high in pairwise([*bottoms, len(chain)]):
        if high - low > 1 and plain.issuperset(range(low, high)):
            above = [chain[name] for name in chain.names[low + 1 : high]]
            if all(stage.demand_weight == 1 and stage.information == above[0].information for stage in above):
                rows[chain.names[low:high]] = above[0].information == "inferred"
    return rows


def choosing_alike(stages: Sequence[Stage]) -> int:
    """How many of the first firms choose the weights of one and the same forecaster."""
    alike = (1 < open_weights(stage) <= LONGEST_WINDOW and stage.forecast == stages[0].forecast for stage in stages)
    return [*alike, False].index(False)


def is_one_row(chain: Chain) -> bool:
    """Whether `PooledLine.best_weights` takes the whole chain."""
    return len(plain_places(chain)) == choosing_alike(list(chain)) == len(chain)


class PooledLine:
    """The firms of a line from the one that gets this ``signal`` upward. Each question is about the lowest few."""

    def __init__(self, engine: LinearEngine, chain: Chain, bottom: str, signal: Array) -> None:
        self._engine, self.signal, self._shocks = engine, signal, chain.processes[0].shocks
        self._stages = list(chain)[chain.index[bottom] :]
        self._lead_times = [stage.horizon for stage in self._stages]
        self._alike = choosing_alike(self._stages)
        self._roots: dict[int, tuple[Array, Array]] = {}
        self._checked: list[tuple[Forecaster, Array, bool]] = []
        self._order_effect = lru_cache(2 * len(self._stages))(_order_effect)
        self._program = lru_cache(4)(self._program_anew)

    def spreads(self, count: int) -> Callable[[Sequence[Forecaster]], Array] | None:
        """The standard deviations of some firms' net stocks by their forecasters, unless demand decays too slowly."""
        if np.abs(np.roots(self._shocks.denominator)).max(initial=0) ** LONGEST_MEMORY > 1e-14:
            return None
        shock, lead_times = self._shocks.apply(self.signal[0]), self._lead_times[:count]
        demands = {periods: np.convolve(shock, np.ones(periods)) for periods in set(lead_times)}

        @lru_cache(2 * count)
        def response(forecaster: LinearForecaster, periods: int) -> Array:
            return forecaster.filter(periods).apply(shock)

        def spreads(forecasters: Sequence[Forecaster]) -> Array:
            responses = list(map(response, forecasters, lead_times))
            summed, variances = np.zeros(max(len(shock), *map(len, responses)) + max(lead_times)), []
            for own, periods in zip(responses, lead_times, strict=True):
                error = summed.copy()
                error[: len(demands[periods])] += demands[periods]
                summed[: len(own)] += own
                error[periods:] -= summed[:-periods]
                variances.append(error @ error)
            return np.sqrt(variances)

        return spreads

    def first_not_invertible(self, forecasters: Sequence[Forecaster]) -> str | None:
        """The lowest firm whose orders, which are (1 + (1 - B) Y_k) s, have a root too far out."""
        checked = self._checked
        for place, forecaster in enumerate(forecasters):
            if place == len(checked) or (checked[place][0] is not forecaster and checked[place][0] != forecaster):
                own = self._order_effect(forecaster, self._lead_times[place])
                transfer = trim(add(checked[place - 1][1] if place else np.ones(1), own))
                checked[place:] = [(forecaster, transfer, roots_within(transfer, ALLOWED_ROOT))]
            if not checked[place][2]:
                return self._stages[place].name
        return None

    def best_weights(self, prices: Array, *, inferred: bool) -> tuple[Array, float] | None:
        """The weights with the least sum of ``prices`` times standard deviations, a row per firm, and that sum.

        None unless the firms choose alike and all have a price, and the solver converges.
        """
        kind, count = self._stages[0].forecast, len(prices)
        if count > self._alike or not prices.min() > 0:
            return None
        assert isinstance(kind, Linear)
        shape = _shape(kind, inferred, grid_points(kind.longest + self.signal.shape[-1]))
        lead_times = np.array(self._lead_times[:count])[:, None]
        if (below := lead_times[:-1].cumsum(axis=0))[-1, 0] > shape.reach:
            raise NoPlanError(NO_INVERTIBLE_WEIGHTS)
        # The conditions for inference are most of the work, and on a short row the best weights often meet them anyway.
        for checked in (True,) if below[-1, 0] > shape.reach / 2 else (False, True):
            if (found := self._program(count, shape, checked).solve(prices)) is None:
                return None
            mixes, least = found[0].reshape(count, -1), found[1]
            if (below * shape.real_even + mixes[:-1] @ shape.real.T).min(initial=0) >= JOINT_MARGIN - 1:
                break
        mixes[1:] -= mixes[:-1].copy()
        return shape.even + mixes @ shape.basis.T / lead_times, least

    def _program_anew(self, count: int, shape: "Shape", checked: bool) -> NormsProgram:
        """The variables are how far each Y_k is from what even weights would make it."""
        norms, floors, curves, below, size = [], [], [], 0, shape.basis.shape[1]
        for place, periods in enumerate(self._lead_times[:count]):
            fixed, slopes = self._root(periods, shape)
            first, steps = size * max(place - 1, 0), shape.steps
            if not place:
                slopes, steps = slopes[:, size:], steps[:, size:]
            norms.append(Term(fixed @ (1, below, below + periods), slopes, first))
            if len(steps):
                floors.append(Term(periods * shape.even, steps, first))
            if place and checked:
                curves.append(Term(1 - JOINT_MARGIN + below * shape.real_even, shape.real, first))
            below += periods
        return NormsProgram(norms, floors, curves)

    def _root(self, periods: int, shape: "Shape") -> tuple[Array, Array]:
        """Columns with the inner products of a net stock's parts: demand and even weights twice; then both changes."""
        if periods not in self._roots:
            lags = stack(*(delay(self.signal, lag)[None] for lag in range(len(shape.even))))
            even, changes = np.tensordot(shape.even, lags, 1)[None], np.tensordot(shape.basis.T, lags, 1)
            demand = add(*(delay(self.signal, lag) for lag in range(periods)))[None]
            parts = stack(-demand, -even, delay(even, periods), -changes, delay(changes, periods))
            root = np.asarray(np.linalg.qr(self._engine.embed(parts).T, mode="r"))
            self._roots[periods] = root[:, :3], root[:, 3:]
        return self._roots[periods]


def _order_effect(forecaster: LinearForecaster, lead_time: int) -> Array:
    return difference(forecaster.filter(lead_time).apply(np.ones(1)))


@dataclass(frozen=True, eq=False)
class Shape:
    """The weights that a kind of forecaster allows: ``even`` ones, plus any mix of the columns of ``basis``.

    ``steps`` gives those that may not be negative, from two neighbouring mixes. Re G - 1 is ``real_even`` for each
    period of lead time below a link, plus ``real`` times the mix. No G will do once those periods pass ``reach``.
    """

    basis: Array
    even: Array
    steps: Array
    real_even: Array
    real: Array
    reach: float


@lru_cache(8)
def _shape(kind: Linear, inferred: bool, points: int) -> Shape:
    window, reach = kind.longest, np.inf
    basis, even = free_changes(kind, window), np.full(window, 1 / window)
    real = real_part(np.eye(window, window + 1) - np.eye(window, window + 1, k=1), points).T[: None if inferred else 0]
    if inferred and kind.sums_to_one:
        bounds = 0 if kind.on_simplex else None, None
        reach = -linprog(-np.ones(window), -real, np.full(len(real), 1 - JOINT_MARGIN), bounds=bounds).fun
    steps = np.hstack([-basis, basis])[: window * kind.on_simplex]
    return Shape(basis, even, steps, real @ even, real @ basis, reach)
