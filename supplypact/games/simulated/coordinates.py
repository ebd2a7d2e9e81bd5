"""A chain's open decisions, other than the lengths of windows, as one vector."""

from collections.abc import Iterable
from dataclasses import replace
from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.policies import BaseStock, ReorderPoint
from supplypact.engines.operation import Operation
from supplypact.games.base_stock.exact import Tracking
from supplypact.games.forecast.choice import chooses_weights, opening_forecaster
from supplypact.games.game import Plan
from supplypact.games.simulated.decisions import Reordering, StockedChoice, stock_of, with_stock


class Constant(NamedTuple):
    """A forecaster's open number. One that is always positive, as a smoothing constant is, moves by its logarithm."""

    firm: str
    key: str
    place: int
    low: float
    high: float

    def encode(self, value: float) -> float:
        return log(value) if self.low > 0 else value

    def decode(self, value: float) -> float:
        return min(max(exp(value) if self.low > 0 else value, self.low), self.high)


class Coordinates:
    """Maps plans to vectors. With a ``tracking`` firms choose base-stock levels, else forecasts and safety stocks."""

    def __init__(self, chain: Chain, tracking: Tracking | None) -> None:
        self.chain, self.levels, self.echelon = chain, tracking is not None, tracking == "echelon"
        self.stocks: dict[str, int] = {}
        self.gaps: dict[str, int] = {}
        self.reordering = {stage.name: stage.policy for stage in chain if isinstance(stage.policy, ReorderPoint)}
        self.weights: dict[str, slice] = {}
        self.constants: list[Constant] = []
        self.owners: list[str] = []
        for stage in chain:
            name = stage.name
            if stage.chooses_stock:
                self.stocks[name] = self._add(name)
            if name in self.reordering and stage.is_open:
                self.gaps[name] = self._add(name)
            if chooses_weights(stage):
                first = self._add(name, len(dict(opening_forecaster(stage))["weights"]))
                self.weights[name] = slice(first, len(self.owners))
            for key, (low, high) in stage.forecaster.open_ranges().items():
                if not isinstance(low, int):
                    self.constants.append(Constant(name, key, self._add(name), low, high))

    def __len__(self) -> int:
        return len(self.owners)

    def has_level(self, name: str) -> bool:
        """Whether the firm's stock is given as a level, as opposed to a safety stock."""
        return self.levels or name in self.reordering

    def opening(self, safety_stocks: Iterable[float]) -> Plan:
        """The plan with middling forecasters, lots of about one period's demand, and these safety stocks."""
        plan: dict[str, Any] = {}
        for stage, safety_stock in zip(self.chain, safety_stocks, strict=True):
            name, mean = stage.name, self.chain.means[stage.name]
            level, policy = stage.rule(safety_stock, mean).offset, self.reordering.get(name)
            if policy is not None:
                point = level - abs(mean) / 2 if policy.reorder_point is None else policy.reorder_point
                plan[name] = Reordering(point, max(level, point))
            elif not self.levels:
                plan[name] = StockedChoice(opening_forecaster(stage), safety_stock=safety_stock * (name in self.stocks))
            else:
                adds_up = self.echelon and name in self.stocks
                plan[name] = level + sum(plan[buyer] for buyer in self.chain.buyers[name] if adds_up)
        return plan

    def read(self, plan: Plan) -> Array:
        x = np.empty(len(self))
        for name, place in self.stocks.items():
            x[place] = stock_of(plan[name])
        for name, place in self.gaps.items():
            x[place] = plan[name].gap
        for name, places in self.weights.items():
            x[places] = plan[name].forecaster.weights
        for constant in self.constants:
            x[constant.place] = constant.encode(getattr(plan[constant.firm].forecaster, constant.key))
        return x

    def write(self, plan: Plan, x: Array, firms: Iterable[str] | None = None) -> Plan:
        """The plan with the decisions of some ``firms``, or of all, taken from the vector."""
        written = dict(plan)
        if firms is None:
            firms = self.chain.names
        for name in firms:
            changes: dict[str, Any] = {c.key: c.decode(x[c.place]) for c in self.constants if c.firm == name}
            if name in self.weights:
                changes["weights"] = tuple(x[self.weights[name]].tolist())
            if changes:
                written[name] = replace(plan[name], forecaster=plan[name].forecaster.model_copy(update=changes))
            if name in self.stocks:
                written[name] = with_stock(written[name], float(x[self.stocks[name]]))
            if name in self.gaps:
                keep_level = name in self.stocks or self.reordering[name].level is not None
                written[name] = written[name].with_gap(float(x[self.gaps[name]]), keep_level=keep_level)
        return written

    def shape(self, plan: Plan) -> tuple[Any, ...]:
        """The decisions on which the engine's numbers do not depend linearly."""
        return tuple(getattr(plan[s.name].forecaster, key) for s in self.chain for key in s.forecaster.open_ranges())

    def local_levels(self, plan: Plan) -> dict[str, float]:
        buyers = self.chain.buyers
        return {name: stock_of(plan[name]) - sum(plan[b] for b in buyers[name] if self.echelon) for name in buyers}

    def operate(self, plan: Plan, *, checked: bool = True) -> Operation:
        rules: dict[str, dict[str, Any]] = {}
        for stage in self.chain:
            name, decision = stage.name, plan[stage.name]
            if isinstance(decision, Reordering):
                rules[name] = {
                    "forecast": None,
                    "policy": ReorderPoint.model_construct(reorder_point=decision.reorder_point, level=decision.level),
                }
            elif isinstance(decision, StockedChoice):
                rules[name] = {"forecast": decision.forecaster, "policy": stage.ordering}
            else:
                rules[name] = {"policy": BaseStock.model_construct(level=float(decision), echelon=self.echelon)}
        stocks = {name: stock_of(plan[name]) for name in self.stocks}
        return Operation.of(self.chain.but(rules), stocks, checked=checked)

    def _add(self, firm: str, count: int = 1) -> int:
        self.owners += [firm] * count
        return len(self.owners) - count


class Undisclosed(Coordinates):
    """Coordinates in which one firm changes its rules, while all others keep the ``disclosed`` ones."""

    def __init__(self, chain: Chain, disclosed: Operation, firm: str) -> None:
        super().__init__(chain, None)
        self._disclosed, self._firm = disclosed, firm

    def operate(self, plan: Plan, *, checked: bool = True) -> Operation:
        routines, firm = self._disclosed.routines, self._firm
        own = super().operate({**self.opening([0.0] * len(self.chain)), firm: plan[firm]}).routines[firm]
        return replace(self._disclosed, routines={**routines, firm: replace(own, inverse=routines[firm].inverse)})
