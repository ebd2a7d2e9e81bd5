"""The base-stock game: each firm of a serial chain picks the level that it orders up to."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from math import ceil, hypot, isclose
from typing import Any, Literal

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.distributions import Independent, Normal, common_unit
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.policies import BaseStock
from supplypact.engines.exact.serial import NO_BACKLOG, SerialEngine
from supplypact.engines.exact.serial_cost import CostsBelow, SerialCost
from supplypact.engines.operation import Operation
from supplypact.errors import InputError
from supplypact.games.game import Choices, Interval, Plan
from supplypact.games.physics import Physics, ShortRun, pays_for
from supplypact.games.solvers.quasi_newton import MOST_STEPS, quasi_newton
from supplypact.games.solvers.search import Variable, descend
from supplypact.games.stock_measures import held_and_owed, stock_prices, variance_ratios
from supplypact.progress import track

Tracking = Literal["local", "echelon"]
LATTICE_ERROR = 1e-7
"""Roughly the part of a cost that the lattice can be off by."""
RETURNS_THAT_COUNT = 1e-4
"""Mean negative demand, in standard deviations, that moves a best cost by about as much as the lattice does."""
MOST_CREEPING = 10
"""Up to so many firms under echelon tracking, all starts are tried: where firms are indifferent, they end apart."""
FEWEST_TOGETHER = 3
"""Dials alone are quick for fewer firms than this."""


class BaseStockPhysics(Physics):
    """A plan gives each firm its level under ``tracking``, which is what stays fixed when another deviates."""

    measure_names = ("on_hand", "backlog", "in_transit")
    seconds_per_variable = 0.005

    def __init__(self, chain: Chain, tracking: Tracking = "local") -> None:
        chain.require_line("the exact method of the base-stock game")
        self.chain, self.echelon = chain, tracking == "echelon"
        self.demand = independent_demand(chain)
        self.given = given_levels(chain, tracking)
        self.unit = self.demand.unit and common_unit([self.demand.unit, *self.given.values()])
        if self.unit and self.demand.process.sd > 1e5 * self.unit:
            self.unit = None
        self.engine = SerialEngine(self.demand, [stage.horizon for stage in chain], self.unit)
        single = self.demand.total(1)
        self._has_returns = single.loss(np.zeros(1))[0] - single.mean > RETURNS_THAT_COUNT * single.sd
        self._upward = self.echelon and len(chain) > MOST_CREEPING and not self.given
        self._tables: dict[bytes, CostsBelow] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, "echelon" if self.echelon else "local")

    @property
    def turns(self) -> Sequence[str]:
        """The best echelon level follows from those below it, since those above can only cap what it orders."""
        return self.chain.names if self._upward else super().turns

    def local_levels(self, plan: Plan) -> list[float]:
        levels = [plan[name] for name in self.chain.names]
        if not self.echelon:
            return levels
        # No echelon can hold more than the one above it sends down.
        reachable = np.minimum.accumulate(levels[::-1])[::-1]
        return list(np.diff(reachable, prepend=0.0).tolist())

    def plan_of(self, local_levels: Iterable[float]) -> Plan:
        levels = accumulate(local_levels) if self.echelon else local_levels
        return dict(zip(self.chain.names, map(float, levels), strict=True)) | self.given

    def measures(self, plan: Plan) -> Array:
        return self.engine.measures(self.local_levels(plan))

    def variances(self, plan: Plan) -> dict[str, dict[str, float]]:
        """Every firm orders exactly what was demanded."""
        stocks = zip(self.chain.names, self.engine.net_stock_variances(self.local_levels(plan)), strict=True)
        return {name: variance_ratios(1.0, 1.0, 1.0, variance) for name, variance in stocks}

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        in_transit = np.array([self.demand.sample(rng, (stage.horizon, periods)).sum(axis=0) for stage in self.chain])

        def measures(plan: Plan) -> Array:
            net_stock = np.array(self.local_levels(plan))[:, None] - in_transit
            for place in range(len(net_stock) - 1, 0, -1):
                net_stock[place - 1] += np.minimum(net_stock[place], 0)
            return np.column_stack([held_and_owed(net_stock), in_transit.mean(axis=1)])

        return ShortRun(measures)

    def price(self, name: str, rates: CostRates) -> Array:
        return stock_prices(self.chain, name, rates)

    def choices(self, player: str, plan: Plan) -> Choices:
        if player in self.given:
            return [self.given[player]]
        place, names = self.chain.index[player], self.chain.names
        if not self.echelon:
            return self._interval(0.0, self._ample(place), place, place)
        low = plan[names[place - 1]] if place else 0.0
        high = plan[names[place + 1]] if place + 1 < len(names) else low + self._ample(place)
        return self._interval(low, max(low, high), 0, place)

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        """Each mover's echelon level within its run of movers, and then each local level by itself.

        The best echelon levels barely depend on those above, so these variables settle in a pass or two.
        """
        places = sorted(self.chain.index[name] for name in movers if name not in self.given)
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if places else []
        variables = [self._echelon_variable(run[0], place, run[-1]) for run in runs for place in run]
        return variables + [
            self._echelon_variable(place, place, place) for run in runs if len(run) > 1 for place in run[:-1]
        ]

    def cost_curve(self, prices: Array, player: str, plan: Plan) -> Callable[[float], float]:
        cost = SerialCost(self.engine, prices, place := self.chain.index[player], self._tables)
        return lambda level: cost(self.local_levels({**plan, player: level}), place)

    def costing(self, prices: Array) -> Callable[[Plan], float]:
        priced, last = SerialCost(self.engine, prices, len(self.chain), self._tables), [0.0] * len(self.chain)

        def cost(plan: Plan) -> float:
            nonlocal last
            before, last = last, self.local_levels(plan)
            return priced(last, next((firm for firm, level in enumerate(last) if level != before[firm]), len(last) - 1))

        return cost

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        classic, proven = self._clark_scarf(prices, movers, plan)
        if classic and proven:
            return classic
        cost, starts = self.costing(prices), list[Plan]()
        for start in [classic, plan] if classic else [plan]:
            reached, settled = self._downhill(prices, movers, start)
            if settled and self._is_convex(prices, movers):
                return reached
            starts.insert(0, reached)
        if classic and not self.unit and isclose(*map(cost, starts), rel_tol=LATTICE_ERROR / 100):
            del starts[1]  # both have led into the same dip
        return min((descend(cost, self.variables(movers), start, self.precision) for start in starts), key=cost)

    def least_cost(self, prices: Array, group: Sequence[str], plan: Plan) -> float | None:
        classic, proven = self._clark_scarf(prices, group, plan)
        if not (classic and proven):
            return None
        lowest = self.chain.index[group[0]]
        return SerialCost(self.engine, prices, lowest, self._tables)(self.local_levels(classic), lowest)

    def proven_best(self, prices: Array, movers: Sequence[str]) -> Plan | None:
        """Whole units can tie. So can the levels of a firm that is best left with next to no stock."""
        if self.unit or len(movers) < len(self.chain) or not (np.diff(prices[:, 0], append=0) < 0).all():
            return None
        classic, proven = self._clark_scarf(prices, movers, dict.fromkeys(movers, 0.0))
        return classic if proven else None

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        place, choices = self.chain.index[player], self.choices(player, plan)
        capped = self.echelon and place + 1 < len(self.chain)
        if capped or not isinstance(choices, Interval) or not pays_for(prices[place, 0], prices):
            return None
        return {**plan, player: choices.high}

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        """Stock for the mean and no stock; on up to 20 firms also ample stock and two random amounts.

        A long line under echelon tracking starts from ample stock alone. One upward round of replies leads from there
        to an equilibrium, while from less stock each firm is held down by the one above it, and levels creep up.
        """
        means, sds = np.array([(total.mean, total.sd) for total in self.engine.totals]).T
        more = [means + 4 * sds, *(means + rng.uniform(-2, 2, (2, len(sds))) * sds)] if len(sds) <= 20 else []
        for levels in [means + 4 * sds] if self._upward else [means, 0 * means, *more]:
            yield self.plan_of(Interval(0.0, (means + 4 * sds).max(), self.unit).snap(levels))

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        levels = self.local_levels(plan)
        return {
            name: {"base_stock": level, "echelon_base_stock": echelon}
            for name, level, echelon in zip(self.chain.names, levels, accumulate(levels), strict=True)
        }

    def operate(self, plan: Plan) -> Operation:
        levels = self.local_levels(plan)
        tracked = zip(self.chain.names, accumulate(levels) if self.echelon else levels, strict=True)
        changes = {name: {"policy": BaseStock(level=level, echelon=self.echelon)} for name, level in tracked}
        return Operation.of(self.chain.but(changes), {})

    def chances_of_no_backlog(self, plan: Plan) -> Array:
        """For whole-unit demand each lies midway between the chances at the firm's level and one unit below."""
        levels, nudge = np.array(self.local_levels(plan)), self.unit or 1e-4 * self.engine.totals[0].sd
        chances = []
        for place, change in enumerate(nudge * np.eye(len(levels))):
            less, more = (self.engine.measures((levels + sign * change).tolist())[place, 1] for sign in (-1, 1))
            chances.append(1 - (less - more) / (2 * nudge))
        return np.asarray(np.clip(chances, 0, 1 - 1e-12))

    def _clark_scarf(self, prices: Array, movers: Sequence[str], plan: Plan) -> tuple[Plan | None, bool]:
        """A run of firms' best plan were no holding cost above one further down, and whether it is the best as it is.

        At those lower prices it bounds the cost from below, and it needs no stock where they are lower.
        """
        places = sorted(self.chain.index[name] for name in movers)
        low, end, local = places[0], places[-1] + 1, self.local_levels(plan)
        holding, backorder = prices[low:end, 0], prices[: low + 1, 1]
        is_run = len(places) == end - low and (len(places) > 1 or len(local) == 1) and not self.given.keys() & movers
        # A firm below that is held under its own echelon level would rise with the run.
        held_down = self.echelon and low and plan[self.chain.names[low - 1]] > sum(local[:low]) * (1 + 1e-12)
        if not is_run or held_down or prices[:low, 0].any() or prices[end:, :2].any():
            return None, False
        if not backorder.max() > 0 or min(holding.min(), backorder.min()) < 0:
            return None, False
        if (penalties := SerialCost(self.engine, prices, low, self._tables).penalties(local, low)) is None:
            return None, False
        rising = np.minimum.accumulate(holding)
        owed = NO_BACKLOG if self.echelon else self.engine.owed_to(end - 1, local)
        levels = self.engine.clark_scarf(rising, penalties, low, owed)
        for firm in np.flatnonzero(holding > rising)[::-1]:
            levels[firm - 1] = levels[firm]
        held = self.echelon and end < len(local)  # the next firm up keeps its echelon level
        most = sum(local[low : end + 1]) if held else abs(levels[-1]) + (self.unit or 0)
        sums = [*Interval(0.0, most, self.unit).snap(levels).tolist(), *[most] * held]
        local[low : end + held] = np.diff(sums, prepend=0.0).tolist()
        plan = self.plan_of(local)
        classic = np.abs(prices[low + 1 :, 1]).sum() <= 1e-12 * backorder.sum() and levels[0] >= 0
        if len(places) < len(local) and self._has_returns and not all(local[low + 1 : end + held]):
            return plan, False  # the recursion would let a firm keep what comes back, above its supplier's level
        if not classic or not (self.engine.exact or self.demand.atoms is None):
            return plan, False
        if np.array_equal(rising, holding):
            return plan, True
        on_hand = self.measures(plan)[low:end, 0]
        return plan, bool((holding - rising) @ on_hand <= LATTICE_ERROR * (rising @ on_hand))

    def _is_convex(self, prices: Array, movers: Sequence[str]) -> bool:
        """Whether the cost has one dip only.

        A firm's backlog is convex in the local levels. Its stock is its level less demand, plus its own backlog less
        its supplier's. So the cost is convex where no backlog has a negative price once all stock is written so.
        """
        holding, backorder = prices[: max(map(self.chain.index.__getitem__, movers)) + 1, :2].T
        return bool((backorder + np.diff(holding, prepend=0) >= 0).all())

    def _downhill(self, prices: Array, movers: Sequence[str], plan: Plan) -> tuple[Plan, bool]:
        """Where slopes lead the movers' local levels together, and whether nothing is left to gain nearby."""
        places = sorted(self.chain.index[name] for name in movers if name not in self.given)
        tied = self.echelon and len(places) < len(self.chain)
        if len(places) < FEWEST_TOGETHER or tied or self.demand.atoms is not None or self.unit:
            return plan, False
        cost, start = SerialCost(self.engine, prices, len(self.chain), self._tables), np.array(self.local_levels(plan))

        def moved(changes: Array) -> list[float]:
            levels = start.copy()
            levels[places] += changes
            return list(levels.clip(0).tolist())

        def probe(changes: Array) -> tuple[float, Callable[[], Array]]:
            return cost(levels := moved(changes), places[0]), lambda: cost.slopes(levels, places)

        # The cost is nearly a sum of newsvendors' costs, one in each echelon level.
        bends = np.array([np.abs(prices[place, :2]).sum() / (4 * self.engine.totals[place].sd) for place in places])
        sums = np.tri(len(places))
        tolerance = self.precision * abs(probe(0 * bends)[0]) / 10
        metric = sums.T * (bends + bends.mean() / 100) @ sums
        steps = quasi_newton(probe, metric, np.eye(len(places)), -start[places], tolerance)
        *_, last = track(steps, "Following slopes", MOST_STEPS)
        return self.plan_of(moved(last.point)), last.promise <= tolerance

    def _ample(self, place: int) -> float:
        """A local level at which a firm is never short, even if those above it hold nothing."""
        ample = sum(total.high for total in self.engine.totals[place:])
        return ceil(ample / self.unit) * self.unit if self.unit else ample

    def _interval(self, low: float, high: float, bottom: int, top: int) -> Interval:
        totals = self.engine.totals[bottom : top + 1]
        mean, sd = sum(total.mean for total in totals), hypot(*(total.sd for total in totals))
        return Interval(low, high, self.unit, focus=(mean - 4 * sd, mean + 6 * sd))

    def _echelon_variable(self, bottom: int, place: int, top: int) -> Variable:
        """The stock of the firms from ``bottom`` to ``place``. Those up to ``top`` give way to it."""
        # Under echelon tracking the next firm up keeps its echelon level, so its local one takes up the change.
        held = self.echelon and top + 1 < len(self.chain)

        def get(plan: Plan) -> tuple[float, Interval]:
            sums = np.cumsum(self.local_levels(plan)[bottom:]).tolist()
            high = sums[top + 1 - bottom] if held else sums[top - bottom] + self._ample(bottom)
            return sums[place - bottom], self._interval(0.0, high, bottom, place)

        def set_to(plan: Plan, value: float) -> Plan:
            levels = self.local_levels(plan)
            sums = list(accumulate(levels[bottom : top + 1 + held]))
            sums = (
                [min(each, value) for each in sums[: place - bottom]]
                + [value]
                + [max(each, value) for each in sums[place - bottom + 1 :]]
            )
            levels[bottom : top + 1 + held] = [above - below for above, below in zip(sums, [0.0, *sums], strict=False)]
            return self.plan_of(levels)

        return Variable(self.chain.names[place], get, set_to)


def independent_demand(chain: Chain) -> Independent:
    """The demand of a line's one retailer, which must have no memory."""
    ((retailer, (stream, share)),) = chain.markets.items()
    demand, process = chain.streams[stream], chain.processes[stream]
    if share != 1:
        raise InputError(f"{retailer!r} is the only retailer, so scale the demand itself and drop 'market_share'")
    if isinstance(demand, Independent) and process.sd > 0:
        return demand
    if process.sd == 0 or process.has_memory:
        raise InputError(
            f"this game needs random demand that is independent from period to period, which this {demand.kind!r} "
            f"demand is not; choose one of {', '.join(Independent.kinds())}, or history"
        )
    return Normal(mean=process.mean, sd=process.sd)


def given_levels(chain: Chain, tracking: Tracking) -> dict[str, float]:
    """The base-stock levels that the scenario fixes."""
    given, least = {}, dict[str, float]()
    for stage in chain:
        least[stage.name] = sum(least[buyer] for buyer in chain.buyers[stage.name])
        if isinstance(stage.policy, BaseStock) and stage.policy.level is not None:
            if tracking == "echelon" and stage.policy.level < least[stage.name]:
                raise InputError(
                    "under echelon tracking each 'level' counts all stock below it, so none may be less "
                    "than a level further down; raise it, or use local tracking"
                )
            given[stage.name] = least[stage.name] = stage.policy.level
        elif stage.safety_stock is not None:
            given[stage.name] = least[stage.name] = stage.rule(mean=chain.means[stage.name]).offset
    return given
