"""Safety stocks that many products share: one factor for each firm, times each product's own forecast error.

A history has few large errors, so a stock that is fitted to one product is fitted to chance.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.policies import ReorderPoint
from supplypact.errors import warn
from supplypact.games.forecast.choice import chooses_weights
from supplypact.games.game import Plan
from supplypact.games.physics import Miniature, Physics, Retest
from supplypact.games.portfolio import Ask, PortfolioPhysics, unit_weights
from supplypact.games.simulated.decisions import StockedChoice
from supplypact.games.simulated.frozen_ranges import FrozenRanges
from supplypact.games.simulated.landscape import OPENING_SAFETY
from supplypact.games.simulated.sampled_physics import SimulatedPhysics

FACTOR_RANGE = (-6.0, 12.0)
MOST_STEPS = 200

Factors = Mapping[str, float]
"""Each firm's safety stock, in standard deviations of its forecast error."""


def takes_factors(chain: Chain) -> bool:
    """Whether firms plan along a history, and have nothing to choose but safety stocks with no floor."""
    return chain.paths is not None and all(
        stage.forecast is not None
        and not (chooses_weights(stage) or stage.forecaster.open_ranges() or stage.fill_rate)
        and not isinstance(stage.policy, ReorderPoint)
        for stage in chain
    )


def with_terms(physics: Physics, movers: Sequence[str], plan: Plan) -> tuple[SimulatedPhysics, Plan]:
    """Return the physics and the opening plan under the frozen periods that are imposed between the movers."""
    plan = physics.opening(movers, plan)
    if isinstance(physics, FrozenRanges):
        return physics.fixed(terms := next(physics.options(movers, plan))), physics.under(plan, terms)
    assert isinstance(physics, SimulatedPhysics)
    return physics, plan


def stock_units(physics: Physics, movers: Sequence[str], plan: Plan) -> tuple[Plan, dict[str, float]]:
    """Return the movers' opening decisions, and the stock that a factor of 1 stands for at those that choose one."""
    fixed, plan = with_terms(physics, movers, plan)
    sds, chain = fixed.error_sds(plan), fixed.chain
    choosing = (name for name in movers if chain[name].chooses_stock and not chain[name].service_level)
    return {name: plan[name] for name in movers}, {name: sds[name] for name in choosing}


def stocked(found: tuple[Plan, Mapping[str, float]], factors: Factors) -> Plan:
    """Return the decisions that `stock_units` found, with safety stocks of so many units."""
    decisions, units = found
    changes = {name: {"safety_stock": factors[name] * units[name], "safety_factor": factors[name]} for name in units}
    return {name: replace(each, **changes[name]) if name in units else each for name, each in decisions.items()}


class Sampled(NamedTuple):
    """A product that stands for ``weight`` products like it."""

    physics: Physics
    unit_value: float
    weight: float

    def priced(self, prices: Array) -> Array:
        """Turn prices per unit of value into what all the products that it stands for pay."""
        return np.asarray(self.weight * prices * unit_weights(self.physics, [self.unit_value]))


def best_factors(
    sample: Sequence[Sampled], prices: Array, movers: Sequence[str], plans: Sequence[Plan]
) -> tuple[Factors, float]:
    """Return the movers' factors at a local minimum of the sample's cost on the searched paths, and that cost."""
    costs: list[tuple[Callable[[Array], tuple[float, Array]], Array]] = []
    for each, plan in zip(sample, plans, strict=True):
        units = stock_units(each.physics, movers, plan)[1]
        fixed, opening = with_terms(each.physics, movers, plan)
        costs.append((fixed.cost_of_stocks(each.priced(prices), list(units), opening), np.array([*units.values()])))
    pairs = zip(sample, costs, strict=True)
    scale = sum(np.abs(each.priced(prices)).sum() * sds.max(initial=0) for each, (_, sds) in pairs) / 20 or 1.0

    def total(factors: Array) -> tuple[float, Array]:
        found = [(*cost(factors * sds), sds) for cost, sds in costs]
        return sum(cost for cost, *_ in found) / scale, np.sum([slope * sds for _, slope, sds in found], 0) / scale

    start = np.full(len(units), OPENING_SAFETY)
    if not units:
        return {}, total(start)[0] * scale
    options = {"ftol": 2e-5, "gtol": 1e-4, "maxiter": MOST_STEPS, "maxls": 8}
    best = minimize(total, start, jac=True, method="L-BFGS-B", bounds=[FACTOR_RANGE] * len(units), options=options)
    if best.nit >= MOST_STEPS:
        warn("The search for the products' safety factors had not converged when it stopped, so better ones may exist.")
    return dict(zip(units, best.x.tolist(), strict=True)), float(best.fun * scale)


@dataclass(frozen=True)
class FactorClass:
    """The ``places`` of products that share factors, and by place the ``sample`` of them that those are chosen on."""

    places: Sequence[int]
    sample: Mapping[int, Sampled]


class SharedFactorPhysics(PortfolioPhysics):
    """Many products, where a firm chooses one safety factor for each of the ``classes``, in a deal or against it."""

    def __init__(
        self, first: Physics, unit_values: Sequence[float], ask: Ask, groups: Groups, classes: Sequence[FactorClass]
    ) -> None:
        super().__init__(first, unit_values, ask, groups)
        self._classes = classes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.first, self.unit_values, self._ask, self._groups, self._classes)

    def cooperating(self, groups: Groups) -> "SharedFactorPhysics":
        return SharedFactorPhysics(self.first, self.unit_values, self._ask, groups, self._classes)

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        return plan

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        plans, movers = self.by_product(plan), tuple(name for name in self.chain.names if name in movers)
        per_value = np.hsplit(prices, len(plans))[0] / unit_weights(self.first, self.unit_values[:1])
        units = self._units(movers, plans)
        for each in self._classes:
            sample = [one._replace(physics=one.physics.cooperating(self._groups)) for one in each.sample.values()]
            factors, _ = best_factors(sample, per_value, movers, [plans[place] for place in each.sample])
            for place in each.places:
                plans[place] = {**plans[place], **stocked(units[place], factors)}
        return self.joined(plans)

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        return self.minimise(prices, [player], plan)[player]

    def miniature(self, movers: Sequence[str]) -> Miniature:
        """The sampled products on their searched paths, each valued as all that it stands for."""
        sample = {place: one for each in self._classes for place, one in each.sample.items()}
        small = {place: number for number, place in enumerate(sample)}

        def ask(method: str | Callable[..., Any], groups: Groups, arguments: list[tuple[Any, ...]]) -> list[Any]:
            each = zip((one.physics.cooperating(groups).searched for one in sample.values()), arguments, strict=True)
            return [method(one, *own) if callable(method) else getattr(one, method)(*own) for one, own in each]

        def shrink(plan: Plan) -> Plan:
            return {name: tuple(own[place] for place in sample) for name, own in plan.items()}

        def enlarge(found: Plan, plan: Plan) -> Plan:
            plans = self.by_product(plan)
            for name in movers:
                units = self._units((name,), plans)
                for each in self._classes:
                    factors = {name: found[name][small[next(iter(each.sample))]].safety_factor}
                    for place in each.places:
                        plans[place] = {**plans[place], **stocked(units[place], factors)}
            return self.joined(plans)

        samples = [{small[place]: one for place, one in each.sample.items()} for each in self._classes]
        classes = [FactorClass(list(each), each) for each in samples]
        values = [one.unit_value * one.weight for one in sample.values()]
        return Miniature(SharedFactorPhysics(self.first, values, ask, self._groups, classes), shrink, enlarge)

    def _units(self, movers: tuple[str, ...], plans: Sequence[Plan]) -> list[Any]:
        # Units do not depend on stocks, so without those they are worked out only once.
        bare = [(movers, {name: _without_stock(each) for name, each in own.items()}) for own in plans]
        return self._ask(stock_units, self._groups, bare)

    def retest(self, prices: Array, movers: Sequence[str], plan: Plan) -> Retest | None:
        return None


def _without_stock(decision: Any) -> Any:
    return replace(decision, safety_stock=0.0, safety_factor=0.0) if isinstance(decision, StockedChoice) else decision
