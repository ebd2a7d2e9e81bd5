"""What is chosen once for a whole assortment, on a sample of it: each link's frozen periods, and safety factors."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Planner
from supplypact.errors import InputError, NoPlanError, ignoring_warnings, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.family import Family
from supplypact.games.forecast.forecasting import BASELINES, Forecasting
from supplypact.games.forecast.kind import ForecastFamily
from supplypact.games.forecast.regimes import baseline_physics
from supplypact.games.game import Plan
from supplypact.games.physics import Physics
from supplypact.games.shared_factors import (
    FactorClass,
    Factors,
    Sampled,
    best_factors,
    stock_units,
    stocked,
    takes_factors,
)
from supplypact.games.simulated.frozen_ranges import TIE, FrozenRanges, Terms
from supplypact.games.solution import Solution
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.scenarios.case import Case
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.products.sales import Sales, scenario_for

MOST_SAMPLED, MOST_SEARCHED = 16, 6
"""The products of a class that factors are chosen on, and that frozen periods are where each needs its own search."""
MOST_SWEEPS, SETTLED = 20, 0.02
"""Best replies have settled once no factor moves by more than this."""
TOGETHER = ("deal", "optimum")


class SharedChoices(NamedTuple):
    """The frozen periods that hold for every product, and by regime the factors that hold for this one."""

    terms: Terms
    factors: Mapping[str, Factors]


def regime_physics(physics: Physics, name: str) -> Physics:
    """Return a product's physics with no deal, under a baseline, under the deal, or with all data shared."""
    assert isinstance(physics, Forecasting)
    if name in BASELINES:
        return baseline_physics(physics, BASELINES[name])
    groups = physics.chain.trees if name in TOGETHER else ()
    return physics.cooperating(groups, "shared" if name == "optimum" else None)


def imposing(physics: Physics, terms: Terms) -> Physics:
    if not isinstance(physics, FrozenRanges):
        return physics
    ranges = physics.chain.frozen_ranges
    return replace(physics, imposed={link: min(terms[link], ranges[link][1]) for link in terms if link in ranges})


class FactorFamily(ForecastFamily):
    """One product's game, whose outcomes need no search, as the assortment's ``factors`` give them."""

    def __init__(self, physics: Physics, rates: Mapping[str, CostRates], rng: np.random.Generator) -> None:
        super().__init__(physics, rates, rng)
        self.factors: Mapping[str, Factors] = {}

    def regime(self, name: str) -> tuple[ChainGame, Plan]:
        physics, names = regime_physics(self.physics, name), self.chain.names
        return ChainGame(physics, self.game.rates), stocked(stock_units(physics, names, {}), self.factors[name])

    def status_quo(self) -> Outcome:
        return ChainGame.outcome(*self.regime("status_quo"))

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        return {name: self.regime(name) for name in BASELINES}

    def solve(self, status_quo: Outcome) -> Solution:
        search = "The status quo is where best replies in the firms' safety factors came to rest."
        baselines = {name: game.outcome(plan) for name, (game, plan) in self.baselines.items()}
        return Solution(status_quo, ChainGame.outcome(*self.regime("optimum")), search=search, baselines=baselines)


class ProductCase(Case):
    """The case of one product of many, which keeps to what is ``shared`` by all."""

    shared = SharedChoices({}, {})

    @cached_property
    def family(self) -> Family:
        own = super().family
        physics = imposing(own.physics, self.shared.terms) if self.shared.terms else own.physics
        if not self.shared.factors:
            return own if physics is own.physics else type(own)(physics, self.rates, own.rng)
        family = FactorFamily(physics, self.rates, own.rng)
        family.factors = self.shared.factors
        return family

    def best_plan(self) -> Plan:
        """Return the plan under which every link is signed."""
        if isinstance(self.family, FactorFamily):
            return self.family.regime("deal")[1]
        return self.cooperation.plan(self.chain.trees)


@dataclass(frozen=True, eq=False)
class ProductSample:
    """The sampled products, in a class of the slow ones and one of the others, and what was chosen on them."""

    slow: Mapping[str, bool] = field(default_factory=dict)
    classes: Mapping[bool, Mapping[str, Sampled]] = field(default_factory=dict)
    terms: Terms = field(default_factory=dict)
    factors: Mapping[bool, Mapping[str, Factors]] = field(default_factory=dict)
    unimposed: Mapping[bool, Mapping[str, Sampled]] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, listed: Mapping[str, Sales], agents: Agents | None) -> Self:
        """Choose the frozen periods, and where firms are planners, every regime's factors."""
        plans = any(isinstance(firm.forecast, Planner) for firm in scenario.firms)
        if len(listed) < 2 or not (plans or any(firm.freezes for firm in scenario.firms)):
            return cls()
        slow, classes = {name: each.is_slow for name, each in listed.items()}, {}
        for kind in set(slow.values()):
            own = {name: each for name, each in listed.items() if slow[name] == kind}
            if sample := _sample(scenario, own, agents, MOST_SAMPLED if plans else MOST_SEARCHED):
                classes[kind] = sample
        if not classes:
            return cls()
        # A class with no product that can be planned falls in with the other.
        slow = {name: kind if kind in classes else not kind for name, kind in slow.items()}
        found = cls(slow, unimposed=classes).with_terms_for(scenario.rates())
        if not takes_factors(found._first.chain):
            return found
        prices = ChainGame(found._first, scenario.rates()).prices
        factors = {kind: _regimes_factors(list(each.values()), prices) for kind, each in found.classes.items()}
        return replace(found, factors=factors)

    def with_terms_for(self, rates: Mapping[str, CostRates]) -> Self:
        """Return the sample with the frozen periods that are best for firms with these rates."""
        if not self.unimposed:
            return self
        first, samples = self._first, [list(each.values()) for each in self.unimposed.values()]
        terms = _best_terms(first, samples, ChainGame(first, rates).prices.sum(axis=0), takes_factors(first.chain))
        classes = {
            kind: {name: each._replace(physics=imposing(each.physics, terms)) for name, each in sample.items()}
            for kind, sample in self.unimposed.items()
        }
        return replace(self, classes=classes, terms=terms)

    @property
    def _first(self) -> Physics:
        return next(iter(next(iter(self.unimposed.values())).values())).physics

    def choices_for(self, name: str) -> SharedChoices:
        return SharedChoices(self.terms, self.factors[self.slow[name]] if self.factors else {})

    def classes_of(self, names: Sequence[str]) -> list[FactorClass]:
        """Return the classes that share factors, by place among these products."""
        return [
            FactorClass([place for place, name in enumerate(names) if self.slow[name] == kind], sampled)
            for kind in self.factors
            if (sampled := {names.index(name): each for name, each in self.classes[kind].items() if name in names})
        ]


def _sample(scenario: Scenario, listed: Mapping[str, Sales], agents: Agents | None, most: int) -> dict[str, Sampled]:
    """Take all the products if they are few, and else some at even steps through their value at risk."""
    counts = dict.fromkeys(listed, 1.0)
    if len(listed) > most:
        sizes = {name: each.unit_value * each.total.values.std() + 1e-300 for name, each in listed.items()}
        names = sorted(sizes, key=sizes.__getitem__)
        ends = np.cumsum([sizes[name] for name in names])
        places, hits = np.unique(np.searchsorted(ends, ends[-1] * (np.arange(most) + 0.5) / most), return_counts=True)
        counts = {names[at]: hit * ends[-1] / most / sizes[names[at]] for at, hit in zip(places, hits, strict=True)}
    sample = {}
    for name, count in counts.items():
        # What is wrong with a product is said when it is planned.
        with ignoring_warnings(), suppress(InputError):
            case = Case(scenario_for(scenario, listed[name]), "solve", own_code(agents))
            sample[name] = Sampled(case.family.physics, listed[name].unit_value, count)
    return sample


def _best_terms(first: Physics, classes: Sequence[Sequence[Sampled]], prices: Array, pooled: bool) -> Terms:
    """Return the frozen periods under which the chain's cost of all the products is least."""
    if not isinstance(first, FrozenRanges):
        return {}
    names, trees = first.chain.names, first.chain.trees

    def cost(sample: Sequence[Sampled], terms: Terms) -> float:
        sample = [each._replace(physics=imposing(each.physics, terms).cooperating(trees)) for each in sample]
        if pooled:
            return best_factors(sample, prices, names, [{}] * len(sample))[1]
        total = 0.0
        for each in sample:
            plan = each.physics.minimise(own := each.priced(prices), names, each.physics.opening(names, {}))
            total += float(np.vdot(own, each.physics.searched.measures(plan)))
        return total

    signed, least, tried = first.cooperating(trees), np.inf, set()
    best: Terms = next(signed.options(names, {}))
    for terms in signed.trials(names, {}, lambda: best):  # noqa: B023
        if (key := tuple(terms.values())) not in tried:
            tried.add(key)
            with ignoring_warnings(), suppress(NoPlanError):
                if (total := sum(cost(sample, terms) for sample in classes)) + TIE * abs(total) < least:
                    best, least = terms, total
    return best


def _regimes_factors(sample: Sequence[Sampled], prices: Array) -> dict[str, Factors]:
    factors, names = {}, sample[0].physics.chain.names
    for regime in ("status_quo", *BASELINES, *TOGETHER):
        own = [each._replace(physics=regime_physics(each.physics, regime)) for each in sample]
        together = regime in TOGETHER
        factors[regime] = (
            best_factors(own, prices.sum(0), names, [{}] * len(own))[0] if together else _alone(own, prices)
        )
    return factors


def _alone(sample: Sequence[Sampled], prices: Array) -> Factors:
    """Return the factors at which each owner's are its best reply to the others'. Suppliers move first."""
    chain = sample[0].physics.chain
    units = [stock_units(each.physics, chain.names, {}) for each in sample]
    factors = dict.fromkeys(units[0][1], 0.0)
    for _ in range(MOST_SWEEPS):
        before = dict(factors)
        for party in dict.fromkeys(stage.party for stage in reversed(list(chain))):
            sites = [stage.name for stage in chain if stage.party == party]
            own = prices[[chain.index[name] for name in sites]].sum(axis=0)
            factors |= best_factors(sample, own, sites, [stocked(each, factors) for each in units])[0]
        if all(abs(factors[name] - before[name]) <= SETTLED for name in factors):
            return factors
    warn("Best replies in the safety factors had not converged; the figures are for where they stopped.")
    return factors
