"""Firms in a row that all order up to a forecast of one signal s: the orders that reach the lowest of them.

With Y_k the sum of the forecast filters up to firm k, and L its lead time, that firm's net stock is

    (B^L Y_k - Y_{k-1} - (1 + B + ... + B^(L-1))) s

So it depends on two neighbouring sums only, and a search need not pass signals up the chain.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import linprog

from supplypact.chain.filters import Array, add, delay, difference, pad, roots_within, stack, trim
from supplypact.chain.forecasters import Forecaster, Linear, LinearForecaster, Ses
from supplypact.chain.graph import Chain
from supplypact.chain.policies import OrderUpTo
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import LinearEngine
from supplypact.errors import NoPlanError
from supplypact.games.forecast.choice import free_changes, open_weights
from supplypact.games.forecast.cone_program import (
    ALLOWED_ROOT,
    JOINT_MARGIN,
    NO_INVERTIBLE_WEIGHTS,
    grid_points,
    real_part,
)
from supplypact.games.forecast.norms_program import Columns, NormsProgram, NormTerm
from supplypact.games.forecast.smoothing_row import ROOM, best_constants

LONGEST_WINDOW = 64
WIDEST_BAND = 600
"""A long window far below short ones ties distant variables together, and the sparse solver is then quicker."""
LONGEST_MEMORY = 4000
"""Beyond so many periods of demand's own response, the general engine's exact tail is quicker."""


def plain_places(chain: Chain) -> frozenset[int]:
    """Return the places of the firms that the formula describes."""
    if not chain.is_line:
        return frozenset()
    return frozenset(
        place
        for place, stage in enumerate(chain)
        if chain.is_plain(stage.name)
        and type(stage.ordering) is OrderUpTo
        and stage.chooses_stock
        and stage.exposure == stage.cover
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
    """How many of the first firms choose the weights of the same kind of forecaster."""
    kind = type(stages[0].forecast)
    alike = (1 < open_weights(stage) <= LONGEST_WINDOW and type(stage.forecast) is kind for stage in stages)
    return [*alike, False].index(False)


def is_one_row(chain: Chain) -> bool:
    """Whether `PooledLine.best_weights` is sure to take the whole chain."""
    one_window = len({open_weights(stage) for stage in chain}) == 1
    return one_window and len(plain_places(chain)) == choosing_alike(list(chain)) == len(chain)


class Rung(NamedTuple):
    """One firm's part of the program.

    Y_k is ``even``, as even weights make it, plus the ``shape``'s mix of the variables in ``columns``. The ``norm`` is
    its net stock, the ``floors`` are its weights, and the ``curve`` is Re G of its orders.
    """

    shape: "Shape"
    even: Array
    columns: Columns
    norm: NormTerm
    floors: list[NormTerm]
    curve: NormTerm


class PooledLine:
    """A line's firms from the one that gets this ``signal`` upward. Each method works on the lowest few."""

    def __init__(self, engine: LinearEngine, chain: Chain, bottom: str, signal: Array) -> None:
        self._engine, self.signal, self._shocks = engine, signal, chain.processes[0].shocks
        self._stages = list(chain)[chain.index[bottom] :]
        self._lead_times = [stage.horizon for stage in self._stages]
        self._alike = choosing_alike(self._stages)
        self._rungs: dict[bool, list[Rung]] = {False: [], True: []}
        self._matrices = cache(self._matrices_anew)
        self._checked: list[tuple[Forecaster, Array, bool]] = []
        self._order_effect = lru_cache(2 * len(self._stages))(_order_effect)
        self._program = lru_cache(4)(self._program_anew)

    def spreads(self, count: int) -> Callable[[Sequence[Forecaster]], Array] | None:
        """The standard deviations of some firms' net stocks by their forecasters, unless demand decays too slowly."""
        if (shock := self._shock) is None:
            return None
        lead_times = self._lead_times[:count]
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
        if all(type(each) is Ses for each in forecasters):
            return self._first_past_the_root([cast(float, cast(Ses, each).alpha) for each in forecasters])
        checked = self._checked
        for place, forecaster in enumerate(forecasters):
            if place == len(checked) or (checked[place][0] is not forecaster and checked[place][0] != forecaster):
                own = self._order_effect(forecaster, self._lead_times[place])
                transfer = trim(add(checked[place - 1][1] if place else np.ones(1), own))
                checked[place:] = [(forecaster, transfer, roots_within(transfer, ALLOWED_ROOT))]
            if not checked[place][2]:
                return self._stages[place].name
        return None

    def is_past_reach(self, count: int) -> bool:
        """Whether no smoothing constants let ``count`` firms infer demand. A constant of 1 comes closest."""
        simple = all(type(stage.forecast) is Ses for stage in self._stages[: count - 1])
        return simple and self._first_past_the_root([1.0] * (count - 1)) is not None

    def _first_past_the_root(self, alphas: Sequence[float]) -> str | None:
        """Return the lowest firm whose orders have a root too far out, under simple smoothing.

        There G(1/z) = 1 - sum of L a (1 - z) / (z - 1 + a), whose roots are real and alternate with its poles. So the
        largest is where it rises through zero beyond the last pole.
        """
        left = 1.0
        for stage, periods, alpha in zip(self._stages, self._lead_times, alphas, strict=False):
            if alpha <= ROOM or (left := left - periods * alpha * ROOM / (alpha - ROOM)) <= 0:
                return stage.name
        return None

    def best_smoothing(self, prices: Array, *, inferred: bool) -> tuple[Iterator[Forecaster], float] | None:
        """The forecasters with the `best_constants`, and their cost. None unless all smooth simply and have a price."""
        kinds = [stage.forecast for stage in self._stages[: len(prices)] if type(stage.forecast) is Ses]
        if len(kinds) < len(prices) or not prices.min() > 0 or self._shock is None:
            return None
        periods, given = np.array(self._lead_times[: len(prices)]), [kind.alpha for kind in kinds]
        if (found := best_constants(prices, periods, self._shock, given, inferred=inferred)) is None:
            return None
        alphas = zip(kinds, found[0].tolist(), strict=True)
        return (kind.model_copy(update={"alpha": alpha}) for kind, alpha in alphas), found[1]

    def best_weights(self, prices: Array, *, inferred: bool) -> tuple[Iterator[Array], float] | None:
        """Each firm's weights for the least sum of ``prices`` times standard deviations, and that sum.

        None unless the firms choose alike and all have a price, and the solver converges.
        """
        count = len(prices)
        if count > self._alike or not prices.min() > 0:
            return None
        rungs = self._lowest(count, inferred)
        used = max(rung.even.sum() / rung.shape.reach for rung in rungs[:-1])
        if used > 1:
            raise NoPlanError(NO_INVERTIBLE_WEIGHTS)
        # On a short row the best weights often meet the conditions for inference anyway.
        attempts = (True,) if used > 1 / 2 else (False, True)
        for checked in attempts:
            program = self._program(count, inferred, checked)
            if program.band > WIDEST_BAND or (found := program.solve(prices)) is None:
                return None
            x, least = found
            if checked or all(rung.curve.at(x).min(initial=0) >= 0 for rung in rungs[:-1]):
                break
        return self._weights(rungs, x), least

    @cached_property
    def _shock(self) -> Array | None:
        """The signal's response to one shock, or None if demand decays too slowly."""
        slow = np.abs(np.roots(self._shocks.denominator)).max(initial=0) ** LONGEST_MEMORY > 1e-14
        return None if slow else self._shocks.apply(self.signal[0])

    def _weights(self, rungs: Sequence[Rung], x: Array) -> Iterator[Array]:
        below = np.zeros(1)
        for rung, stage in zip(rungs, self._stages, strict=False):
            summed = rung.even + rung.shape.basis @ x[rung.columns]
            yield (summed - pad(below, len(summed)))[: open_weights(stage)] / stage.horizon
            below = summed

    def _program_anew(self, count: int, inferred: bool, checked: bool) -> NormsProgram:
        rungs = self._lowest(count, inferred)
        curves = [rung.curve for rung in rungs[:-1] if checked]
        return NormsProgram([rung.norm for rung in rungs], [term for rung in rungs for term in rung.floors], curves)

    def _lowest(self, count: int, inferred: bool) -> list[Rung]:
        rungs = self._rungs[inferred]
        for stage in self._stages[len(rungs) : count]:
            rungs.append(self._rung(stage, rungs[-1] if rungs else None, inferred))
        return rungs[:count]

    def _rung(self, stage: Stage, buyer: Rung | None, inferred: bool) -> Rung:
        """Build a firm's part of the program. Y_k gets new variables for its own window, and else is its buyer's."""
        kind, periods = stage.forecast, stage.horizon
        assert isinstance(kind, Linear)
        before, lower = (buyer.even, buyer.columns) if buyer else (np.zeros(1), np.zeros(0, dtype=np.intp))
        own = np.full(kind.longest, periods / kind.longest)
        even = add(before, own)
        longest = kind if len(even) == len(own) or not buyer else buyer.shape.kind
        shape = _shape(longest, inferred, grid_points(len(even) + self.signal.shape[-1]))
        new = lower.max(initial=-1) + 1 + np.arange(len(own) - kind.sums_to_one)
        both, columns = np.append(lower, new), np.append(new, lower[len(new) :])
        root, slopes, steps = self._matrices(periods, shape, len(lower), len(new))
        norm = NormTerm(root @ np.concatenate([[1], pad(before, len(even)), even]), slopes, both)
        floors = [NormTerm(own, steps, both)] if kind.on_simplex else []
        curve = NormTerm(1 - JOINT_MARGIN + shape.real @ even, shape.real_mixes, columns)
        return Rung(shape, even, columns, norm, floors, curve)

    def _matrices_anew(self, periods: int, shape: "Shape", lower: int, new: int) -> tuple[Array, Array, Array]:
        """Columns with the inner products of a net stock's parts: demand, and each lag of Y_{k-1} and of Y_k.

        Then how that net stock, and the firm's weights, move with its buyer's variables and with its own.
        """
        window, size = shape.basis.shape
        lags = stack(*(delay(self.signal, lag)[None] for lag in range(window)))
        demand = add(*(delay(self.signal, lag) for lag in range(periods)))[None]
        parts = self._engine.embed(stack(-demand, -lags, delay(lags, periods)), streams=(0,))
        root = np.asarray(np.linalg.qr(parts.T, mode="r"))
        before = shape.basis @ np.eye(size, lower)
        after = np.hstack([before * (np.arange(lower) >= new), shape.basis[:, :new]])
        before = pad(before, lower + new)
        return root, root[:, 1:] @ np.vstack([before, after]), (after - before)[: new + window - size]


def _order_effect(forecaster: LinearForecaster, lead_time: int) -> Array:
    return difference(forecaster.filter(lead_time).apply(np.ones(1)))


@dataclass(frozen=True, eq=False)
class Shape:
    """The changes in weights that a ``kind`` of forecaster allows: any mix of the columns of ``basis``.

    Re G - 1 is ``real`` times Y_k, and ``real_mixes`` is that for the basis. No G will do once the lead times below
    a link sum past ``reach``.
    """

    kind: Linear
    basis: Array
    real: Array
    real_mixes: Array
    reach: float


@lru_cache(128)
def _shape(kind: Linear, inferred: bool, points: int) -> Shape:
    window, reach = kind.longest, np.inf
    basis = free_changes(kind, window)
    real = real_part(np.eye(window, window + 1) - np.eye(window, window + 1, k=1), points).T[: None if inferred else 0]
    if inferred and kind.sums_to_one:
        bounds = 0 if kind.on_simplex else None, None
        reach = -linprog(-np.ones(window), -real, np.full(len(real), 1 - JOINT_MARGIN), bounds=bounds).fun
    return Shape(kind, basis, real, real @ basis, reach)
