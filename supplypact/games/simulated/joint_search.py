"""The search for some firms' best decisions on the searched paths."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import cycle

import numpy as np

from supplypact.chain.filters import Array, add
from supplypact.errors import warn
from supplypact.games.forecast.choice import forecast_variables, joint_variables
from supplypact.games.forecast.newton import NewtonResult
from supplypact.games.game import Plan
from supplypact.games.physics import Party
from supplypact.games.simulated.landscape import Affine, Landscape, Point
from supplypact.games.simulated.lot_sizes import best_lot
from supplypact.games.simulated.region import Region
from supplypact.games.solvers.quasi_newton import quasi_newton
from supplypact.games.solvers.search import Variable

PRECISION = 1e-5
"""A search ends when its next step promises less than this part of what the stocks cost."""
ROUNDING = 1e-6
"""Stocks that cost less than this part of their usual cost are empty but for rounding, and give a search no scale."""
MOST_PASSES = 6


class JointSearch:
    """Gradient steps for all that varies smoothly, and scans for whole numbers and for dips far away.

    It finds a local minimum of the sum of the parties' asking prices.
    """

    def __init__(
        self,
        landscape: Landscape,
        region: Region,
        movers: Sequence[str],
        parties: Sequence[Party],
        measures: Callable[[Plan], Array],
    ) -> None:
        self._landscape, self._region, self._movers, self._parties = landscape, region, movers, parties
        self._coordinates, self._basis = landscape.coordinates, region.basis(movers)
        self._measures, self.size = measures, max(self._basis.shape[1], 1)
        stages = [landscape.chain[name] for name in movers]
        self._variables = joint_variables(stages) + [
            variable for stage in stages for variable in forecast_variables(stage)
        ]
        self._curved = any(constant.firm in movers for constant in self._coordinates.constants)

    def cost(self, plan: Plan) -> float:
        if self._region.fault(plan):
            return np.inf
        return self._asked(self._measures(plan))

    def stakes(self, plan: Plan) -> Array:
        measures = self._measures(plan)
        return add(*(party.stakes(measures) for party in self._parties))

    def plans(self, plan: Plan, *, scan_stock: bool = False) -> Iterator[Plan]:
        """Yield ever better plans. The last is the answer."""
        stocks = self._region.stock_variables(self._movers)
        plan = self._scan(plan, [*self._variables, *stocks] if scan_stock else self._variables)
        whole = [variable for variable in self._variables if variable.get(plan)[1].step]
        lots = [name for name in self._movers if name in self._coordinates.gaps]
        for _ in range(MOST_PASSES):
            for plan in self._descend(plan):  # noqa: B020
                yield plan
            turned = reduce(self._with_best_lot, lots, self._search_each(plan, whole))
            if turned is plan:
                break
            plan = turned
            if len(self._movers) == 1:  # its best lot does not depend on where it started
                lots = []
        if unit := self._landscape.unit:
            plan = self._stepped(self._rounded(plan, unit), np.full(len(self._coordinates), unit))
        elif self._landscape.is_rough:
            for halvings in range(12):
                plan = self._stepped(plan, self._landscape.scales / 2**halvings)
        yield plan

    def _with_best_lot(self, plan: Plan, name: str) -> Plan:
        """The firm's best gap, with its own stock and its neighbours' set anew for each that is tried."""
        chain, policy = self._landscape.chain, self._coordinates.reordering[name]
        near = [
            each
            for each in self._movers
            if each == name or chain.graph.has_edge(name, each) or chain.graph.has_edge(each, name)
        ]
        local = JointSearch(self._landscape, self._region, near, self._parties, self._measures)

        def settled(start: Plan, gap: float) -> Plan:
            trial = {**start, name: start[name].with_gap(gap, keep_level=policy.level is not None)}
            return deque(local._descend(trial, 100 * PRECISION), maxlen=1)[0] if local._basis.size else trial

        best = best_lot(settled, self.cost, plan, name, self._landscape.lot_step(name), self._landscape.unit)
        return best if self.cost(best) < self.cost(plan) - 50 * PRECISION * self.stakes(plan).sum() else plan

    def _asked(self, measures: Array) -> float:
        asked = sum(party.ask(measures) for party in self._parties)
        return asked if np.isfinite(asked) else np.inf

    def _scan(self, plan: Plan, variables: Sequence[Variable]) -> Plan:
        """Move each variable in turn to the best of a few values across its whole range."""
        now = self.cost(plan) if variables else 0.0
        for variable in variables:
            interval = variable.get(plan)[1]
            if interval.low > 0 and variable in self._variables:
                values = np.geomspace(interval.low, interval.high, 6)
            else:
                low, high = interval.focus or (interval.low, interval.high)
                values = np.append([interval.low, interval.high], np.linspace(low, high, 5))
            trials = [variable.set(plan, value) for value in np.unique(interval.snap(values)).tolist()]
            costs = [self.cost(trial) for trial in trials]
            if min(costs) < now:
                plan, now = trials[int(np.argmin(costs))], min(costs)
        return plan

    def _search_each(self, plan: Plan, variables: Sequence[Variable]) -> Plan:
        for variable in variables:
            if self.cost(trial := variable.best(self.cost, plan)) < self.cost(plan):
                plan = trial
        return plan

    def _descend(self, plan: Plan, precision: float = PRECISION) -> Iterator[Plan]:
        landscape, coordinates, basis = self._landscape, self._coordinates, self._basis
        if not basis.size:
            return
        # Far from the best plan, what the stocks cost says little about how costs bend.
        stakes = self._usual_stakes()
        if not self._region.fault(plan) and (actual := self.stakes(plan)).sum() > ROUNDING * stakes.sum():
            stakes = np.minimum(stakes, actual)
        if not stakes.any():
            yield plan
            return
        affine = None if self._curved else landscape.affine(plan)
        start, margins = self._start(plan, affine)
        reached: dict[bytes, Array] = {}

        def point(y: Array) -> Point:
            moves = basis @ y
            moved = {name: margin + moves[coordinates.stocks[name]] for name, margin in margins.items()}
            return landscape.point(plan, start + moves, taped=bool(affine), affine=affine, margins=moved)

        def probe(y: Array) -> tuple[float, Callable[[], Array]]:
            if not affine and self._region.fault(coordinates.write(plan, start + basis @ y)):
                return np.inf, lambda: 0 * y
            at = point(y)
            reached[y.tobytes()] = at.x

            def gradient() -> Array:
                differentiate = landscape.differentiator(at, lambda nudge: point(y + nudge), basis, affine)
                return add(*(party.slope(differentiate) for party in self._parties))

            return self._asked(at.run.measures), gradient

        limits, bounds = self._region.limits(self._movers, coordinates.write(plan, start, margins), basis, margins)
        steps = quasi_newton(probe, landscape.curvature(basis, stakes), limits, bounds, precision * stakes.sum())
        for count, step in enumerate(steps):
            found = self._region.tidied(
                coordinates.write(plan, reached[step.point.tobytes()], self._movers), self._movers
            )
            if len(self._movers) == 1 and (name := self._movers[0]) in coordinates.weights:
                weights = np.array(found[name].forecaster.weights)
                newton = NewtonResult(weights, count, step.promise / stakes.sum(), step.settled)
                found = {**found, name: replace(found[name], newton=newton)}
            yield found
        if not step.settled:
            warn("The search for the best decisions had not converged when it stopped, so better ones may exist.")

    def _start(self, plan: Plan, affine: Affine | None) -> tuple[Array, dict[str, float]]:
        """The plan's vector, and how far above its floor each mover with a fill rate holds its stock."""
        x, chain = self._coordinates.read(plan), self._landscape.chain
        floored = [
            variable.firm for variable in self._region.stock_variables(self._movers) if chain[variable.firm].fill_rate
        ]
        if not floored or self._region.fault(plan):
            return x, dict.fromkeys(floored, 0.0)
        at = self._landscape.point(plan, x, affine=affine, margins={})
        return at.x, {name: max(at.margins[name], 0.0) for name in floored}

    def _usual_stakes(self) -> Array:
        """What each stock would cost with a safety stock of about one deviation."""
        measures = np.zeros((len(self._landscape.chain), 3))
        measures[:, :2] = np.outer(self._landscape.spreads, [0.8, 0.15])
        return add(*(party.stakes(measures) for party in self._parties))

    def _rounded(self, plan: Plan, unit: float) -> Plan:
        return self._coordinates.write(plan, unit * np.round(self._coordinates.read(plan) / unit), self._movers)

    def _stepped(self, plan: Plan, sizes: Array) -> Plan:
        """Move stocks and gaps by steps of these sizes, alone or with a supplier's, until no step gains."""
        chain, coordinates, scales = self._landscape.chain, self._coordinates, self._landscape.scales
        stocks = {
            variable.firm: coordinates.stocks[variable.firm] for variable in self._region.stock_variables(self._movers)
        }
        stocks = {
            name: place
            for name, place in stocks.items()
            if self._landscape.is_rough or scales[place] < 50 * sizes[place]
        }
        gaps = {name: coordinates.gaps[name] for name in self._movers if name in coordinates.gaps}
        pairs = [(stocks[name], gaps[name]) for name in stocks if name in gaps]
        pairs += [(stocks[name], stocks[buyer]) for name in stocks for buyer in chain.buyers[name] if buyer in stocks]
        along = np.eye(len(coordinates))
        moves = [sizes[place] * along[place] for place in (*stocks.values(), *gaps.values())]
        moves += [sizes[one] * (along[one] + way * along[other]) for one, other in pairs for way in (1, -1)]
        x, idle = coordinates.read(plan), 0
        for move in cycle(moves + [-move for move in moves]):
            trial = coordinates.write(plan, x + move, self._movers)
            if self._region.allows(trial) and self.cost(trial) < self.cost(plan) - 1e-12 * abs(self.cost(plan)):
                plan, x, idle = trial, x + move, 0
            elif (idle := idle + 1) == 2 * len(moves):
                break
        return plan
