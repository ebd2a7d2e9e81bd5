"""The plans that a designed mechanism chooses among, and the split that it aims for. Both rest on beliefs alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.games.game import Plan
from supplypact.mechanisms.mechanism_design import fits_program
from supplypact.mechanisms.type_table import Indices, TypeTable, draw_profiles
from supplypact.models.protocols.protocol import Setting
from supplypact.progress import track
from supplypact.sharing.cooperation import Cooperation
from supplypact.sharing.sharing_rules import divide

PATIENCE = 10.0
"""Roughly the seconds that are spent on plans. Where all profiles would take longer, a shortlist is made."""
CAUTIOUS, FEWEST_DRAWN, MOST_DRAWN = 3, 4, 16
"""A shortlist has so many plans that lean toward the types who like them least, and those of some drawn profiles."""


class Candidate(NamedTuple):
    """Who signs, their plan, and what it comes to."""

    groups: Groups
    plan: Plan
    measures: Array
    adoption: Array


class Planner:
    """Works on the ``types`` of the firms that have a link. The others are no party to any deal."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._chain = setting, setting.physics.chain
        linked = {name for tree in self._chain.trees for name in tree}
        self.types: dict[str, list[CostRates]] = {}
        self.chances: list[Array] = []
        for name in filter(linked.__contains__, self._chain.names):
            belief = setting.beliefs[name]
            self.types[name] = types = list(dict.fromkeys(rates for _, rates in belief))
            self.chances.append(np.array([sum(p for p, rates in belief if rates == kind) for kind in types]))
        self._shape = [len(each) for each in self.chances]
        self._by_link = setting.rules.sharing == "link"
        self._solves_per_plan = len(linked) // 2 + 1 if self._by_link or self._adopts else 1
        affordable = PATIENCE / setting.physics.seconds_to_minimise(setting.baseline.plan) / self._solves_per_plan
        self._draws = int(np.clip(affordable - CAUTIOUS, FEWEST_DRAWN, MOST_DRAWN))
        profiles = prod(self._shape)
        fits = fits_program(self._shape, profiles + 1, on_average=setting.rules.truthful == "on-average")
        self._complete = fits and profiles <= max(affordable, CAUTIOUS + self._draws)

    @property
    def solves(self) -> int:
        return self._solves_per_plan * (prod(self._shape) if self._complete else CAUTIOUS + self._draws)

    def candidates(self) -> tuple[list[Candidate], Indices | None]:
        """The status quo and then distinct plans; and the profiles drawn, unless every profile has its best plan."""
        baseline = self._setting.baseline
        found, drawn = [Candidate((), baseline.plan, baseline.measures, np.zeros(len(self._chain)))], None
        profiles: list[Sequence[int]]
        if self._complete:
            profiles = list(product(*map(range, self._shape)))
        else:
            drawn = draw_profiles(self.chances, self._draws, np.random.default_rng(0))
            profiles = np.unique(drawn, axis=0).tolist()
            found += self._cautious()
        for profile in track(profiles, "Planning for each profile of types", len(profiles)):
            kinds = zip(self.types.items(), profile, strict=True)
            found.append(self._best({name: types[kind] for (name, types), kind in kinds}))
        size = np.abs(baseline.measures).max() or 1.0
        distinct: dict[tuple[Groups, bytes], Candidate] = {}
        for each in found:
            distinct.setdefault((each.groups, ((each.measures / size).round(7) + 0.0).tobytes()), each)
        return list(distinct.values()), drawn

    def values(self, name: str, rates: CostRates, candidates: Sequence[Candidate]) -> Array:
        """What a firm with these rates saves under each candidate, before any payment."""
        baseline, place = self._setting.baseline, self._chain.index[name]
        prices = self._setting.physics.price(name, rates) - baseline.standing[place]
        return np.array([np.vdot(prices, baseline.measures - c.measures) - c.adoption[place] for c in candidates])

    def table(self, candidates: Sequence[Candidate]) -> TypeTable:
        values = [[self.values(name, rates, candidates) for rates in types] for name, types in self.types.items()]
        return TypeTable(self.chances, [np.array(each) for each in values])

    def split(self) -> Array:
        """The fractions that the sharing rule gives at the mean rates. Bargaining goes by bargaining power."""
        rule = "nash" if self._setting.rules.sharing == "bargaining" else self._setting.rules.sharing
        powers = {name: self._chain[name].bargaining_power for name in self.types}
        shares = dict.fromkeys(self.types, 0.0)
        if rule != "nash" or self._adopts or len(self._chain.trees) > 1:
            cooperation = self._cooperation(self._blend(self.chances))
            for group in cooperation.groups(self._by_link):
                if (worths := cooperation.worths.on(group, cooperation.worths.links))(group) > 0:
                    parts, _ = divide(rule, worths, powers, np.random.default_rng(0))
                    shares |= dict(zip(group, parts.clip(0).tolist(), strict=True))
        split = np.array(list((shares if any(shares.values()) else powers).values()))
        return np.asarray(split / split.sum())

    @property
    def _adopts(self) -> bool:
        return any(stage.adoption_cost for stage in self._chain)

    def _cautious(self) -> list[Candidate]:
        """The best plan at the mean rates, and then fictitious play against the types that like each plan least.

        That nears the plan whose least values sum to most, which is the easiest to price so that all types accept.
        """
        found, counts = [self._best(self._blend(self.chances))], [chances / 4 for chances in self.chances]
        while len(found) < CAUTIOUS:
            for count, values in zip(counts, self.table(found[-1:]).values, strict=True):
                count[values.argmin()] += 1
            found.append(self._best(self._blend(counts)))
        return found

    def _blend(self, weights: Sequence[Array]) -> dict[str, CostRates]:
        """Each firm's types, averaged."""
        blended = {}
        for (name, types), own in zip(self.types.items(), weights, strict=True):
            rates = {rate for kind in types for rate in kind.in_use()}
            means = {rate: float(np.average([getattr(kind, rate) for kind in types], weights=own)) for rate in rates}
            blended[name] = replace(types[0], **means)  # type: ignore[arg-type]
        return blended

    def _cooperation(self, rates: Mapping[str, CostRates]) -> Cooperation:
        anyone = {name: belief[0][1] for name, belief in self._setting.beliefs.items()}
        return Cooperation.informed(self._setting.physics, self._setting.baseline, {**anyone, **rates})

    def _best(self, rates: Mapping[str, CostRates]) -> Candidate:
        cooperation = self._cooperation(rates)
        plan = cooperation.plan(groups := cooperation.groups(self._by_link))
        measures = self._setting.physics.cooperating(groups).measures(plan)
        return Candidate(groups, plan, measures, self._chain.adoption_costs(groups))
