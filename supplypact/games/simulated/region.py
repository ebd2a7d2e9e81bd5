"""Where a simulated game's decisions may lie."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import KNOWN_MEAN, LinearForecaster, Mmse
from supplypact.games.forecast.choice import Choice, free_changes
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.game import Interval, Plan
from supplypact.games.simulated.decisions import stock_of, with_stock
from supplypact.games.simulated.landscape import Landscape
from supplypact.games.solvers.search import Variable

WIDEST = 8
"""How many spreads a safety stock may reach, beyond all that the firms above could be short of."""
LONGEST_CYCLE = 200
"""The most periods of demand in one lot."""


class Region:
    """The allowed plans: stocks within wide bounds, weights of their kind, and invertible orders where needed."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape, self._coordinates, self._chain = landscape, landscape.coordinates, landscape.chain
        # Which orders can be inverted is a property of the linear rules, which the exact physics knows.
        self._linear = ForecastPhysics(self._chain)

    def basis(self, movers: Sequence[str]) -> Array:
        """The directions in which the movers can change the vector, those of the weights first."""
        coordinates, identity = self._coordinates, np.eye(len(self._coordinates))
        weights = [name for name in movers if name in coordinates.weights]
        columns = [identity[:, coordinates.weights[name]] @ self._changes(name) for name in weights]
        places = [coordinates.stocks[variable.firm] for variable in self.stock_variables(movers)]
        places += [constant.place for constant in coordinates.constants if constant.firm in movers]
        return np.hstack([*columns, identity[:, places] * self._landscape.scales[places]])

    def limits(
        self, movers: Sequence[str], plan: Plan, basis: Array, margins: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """G and h such that the plan may move by basis @ y wherever G y >= h. Stocks have ``margins`` to give up."""
        rows, floors = self._polyhedron
        limits, bounds = rows @ basis, floors - rows @ self._coordinates.read(plan)
        if self._linear.inverted and (program := self._linear.convex_block(movers, self._as_linear(plan))):
            _, invertible, least = program.constraints
            limits = np.vstack([limits, block_diag(invertible, np.empty((0, basis.shape[1] - invertible.shape[1])))])
            bounds = np.append(bounds, least)
        limits = np.vstack([limits, basis[[self._coordinates.stocks[name] for name in margins]]])
        bounds = np.append(bounds, [-margin for margin in margins.values()])
        sizes = np.linalg.norm(limits, axis=1)
        moved = sizes > 1e-12
        return limits[moved] / sizes[moved, None], bounds[moved] / sizes[moved]

    def allows(self, plan: Plan) -> bool:
        rows, floors = self._polyhedron
        return bool((rows @ self._coordinates.read(plan) >= floors - 1e-9 * np.abs(floors).max()).all())

    def fault(self, plan: Plan) -> str | None:
        for name in self._linear.inverted:
            if not isinstance(plan[name].forecaster, LinearForecaster | Mmse):
                return f"the orders of {name!r} follow a forecaster that is not linear"
        return self._linear.fault(self._as_linear(plan)) if self._linear.inverted else None

    def tidied(self, plan: Plan, movers: Sequence[str]) -> Plan:
        """The plan cleared of the rounding that takes it just past a bound."""
        tidy = dict(plan)
        for name in movers:
            if self._coordinates.has_level(name) and name in self._coordinates.stocks:
                tidy[name] = with_stock(plan[name], max(stock_of(plan[name]), 0.0))
            elif name in self._coordinates.weights:
                forecaster = plan[name].forecaster
                tidy[name] = replace(plan[name], forecaster=forecaster.weighted(np.array(forecaster.weights)))
        return tidy

    def stock_variables(self, movers: Sequence[str]) -> list[Variable]:
        """Return a variable for each mover that chooses its stock."""
        return [
            self._stock_variable(name)
            for name in movers
            if name in self._coordinates.stocks and not self._chain[name].service_level
        ]

    def _stock_variable(self, name: str) -> Variable:
        coordinates, place = self._coordinates, self._coordinates.stocks[name]

        def get(plan: Plan) -> tuple[float, Interval]:
            (rows, floors), x = self._polyhedron, coordinates.read(plan)
            along, slack = rows[:, place], rows @ x - floors
            low, high = x[place] - slack[along > 0].min(), x[place] + slack[along < 0].min()
            usual, spread = coordinates.read(self._landscape.opening)[place], self._landscape.scales[place]
            focus = usual - 3 * spread, usual + 3 * spread
            return float(x[place]), Interval(low, max(low, high), self._landscape.unit, focus)

        def set_to(plan: Plan, value: float) -> Plan:
            return {**plan, name: with_stock(plan[name], value)}

        return Variable(name, get, set_to)

    def _changes(self, name: str) -> Array:
        forecaster = self._landscape.opening[name].forecaster
        return free_changes(forecaster, forecaster.longest)

    def _as_linear(self, plan: Plan) -> Plan:
        """Replace the forecasters that are not linear by the known mean. Nobody inverts their orders."""
        linear = (name for name in plan if isinstance(plan[name].forecaster, LinearForecaster | Mmse))
        return dict.fromkeys(plan, Choice(KNOWN_MEAN)) | {name: plan[name] for name in linear}

    @cached_property
    def _polyhedron(self) -> tuple[Array, Array]:
        """A and b such that the allowed vectors have A x >= b, inference aside."""
        coordinates, identity = self._coordinates, np.eye(len(self._coordinates))
        rows: list[tuple[Array, float]] = []
        for name, (row, low, high) in self._stock_ranges().items():
            rows += [(row, low), (-row, -high)] if name in coordinates.stocks else [(row, low)]
        for name, places in coordinates.weights.items():
            rows += [(row, 0.0) for row in identity[places] if self._landscape.opening[name].forecaster.on_simplex]
        rows += [(identity[place], 0.0) for place in coordinates.gaps.values()]
        for each in coordinates.constants:
            rows += [(identity[each.place], each.encode(each.low)), (-identity[each.place], -each.encode(each.high))]
        return np.array([row for row, _ in rows]).reshape(len(rows), len(coordinates)), np.array([b for _, b in rows])

    def _stock_ranges(self) -> dict[str, tuple[Array, float, float]]:
        """Each firm's safety stock or local level as a row on the vector, and that row's bounds."""
        chain, coordinates, opening = self._chain, self._coordinates, self._landscape.opening
        reach: dict[str, float] = {}
        ranges = {}
        for stage, spread in reversed(list(zip(chain, WIDEST * self._landscape.spreads, strict=True))):
            name, row = stage.name, np.zeros(len(coordinates))
            low = 0.0 if coordinates.has_level(name) else -spread
            lots = LONGEST_CYCLE if coordinates.reordering.keys() & chain.below(name) else 0
            usual = (coordinates.has_level(name) * (stage.cover + stage.review - 1) + lots) * abs(chain.means[name])
            above = max(reach.get(link.supplier or "", 0.0) / link.ratio for link in chain.inbound[name])
            reach[name] = usual + spread - low + (self._landscape.unit or 0) + above
            given = 0.0
            for firm, sign in [(name, 1), *((buyer, -1) for buyer in chain.buyers[name] if coordinates.echelon)]:
                if firm in coordinates.stocks:
                    row[coordinates.stocks[firm]] = sign
                elif coordinates.levels:
                    given += sign * stock_of(opening[firm])
            ranges[name] = row, low - given, low - given + reach[name]
        return ranges
