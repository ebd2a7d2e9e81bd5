"""The plans that a designed mechanism chooses among, and its target split. Both depend on beliefs alone."""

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
from supplypact.sharing.sharing_rules import group_shares

TIME_BUDGET = 10.0
"""Roughly the seconds to spend on plans. If planning for all profiles would take longer, a shortlist is made."""
MAX_MIN_PLANS, FEWEST_DRAWN, MOST_DRAWN = 3, 4, 16
"""A shortlist's number of max-min plans, and the bounds on its number of plans for sampled profiles."""


class Candidate(NamedTuple):
    """A possible deal: who signs, their plan, its measures and each firm's adoption cost."""

    groups: Groups
    plan: Plan
    measures: Array
    adoption: Array


class CandidatePlanner:
    """Finds candidate plans for the ``types`` of the firms that have a link. The others are in no deal."""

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
        affordable = TIME_BUDGET / setting.physics.seconds_to_minimise(setting.baseline.plan) / self._solves_per_plan
        self._draws = int(np.clip(affordable - MAX_MIN_PLANS, FEWEST_DRAWN, MOST_DRAWN))
        profiles = prod(self._shape)
        fits = fits_program(self._shape, profiles + 1, on_average=setting.rules.truthful == "on-average")
        self._complete = fits and profiles <= max(affordable, MAX_MIN_PLANS + self._draws)

    @property
    def solves(self) -> int:
        return self._solves_per_plan * (prod(self._shape) if self._complete else MAX_MIN_PLANS + self._draws)

    def candidates(self) -> tuple[list[Candidate], Indices | None]:
        """Return the status quo and the distinct plans, with the sampled profiles, or None if all were planned."""
        baseline = self._setting.baseline
        found, drawn = [Candidate((), baseline.plan, baseline.measures, np.zeros(len(self._chain)))], None
        profiles: list[Sequence[int]]
        if self._complete:
            profiles = list(product(*map(range, self._shape)))
        else:
            drawn = draw_profiles(self.chances, self._draws, np.random.default_rng(0))
            profiles = np.unique(drawn, axis=0).tolist()
            found += self._max_min_plans()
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
        """Return the sharing rule's fractions at the mean rates. For ``bargaining``, those of the Nash rule."""
        rule = "nash" if self._setting.rules.sharing == "bargaining" else self._setting.rules.sharing
        powers = {name: self._chain[name].bargaining_power for name in self.types}
        shares = dict.fromkeys(self.types, 0.0)
        if rule != "nash" or self._adopts or len(self._chain.trees) > 1:
            cooperation = self._cooperation(self._mean_rates(self.chances))
            worths = cooperation.inside(groups := cooperation.groups(self._by_link))
            for group in groups:
                if worths(group) > 0:
                    parts = group_shares(rule, worths, group, powers, np.random.default_rng(0))
                    shares |= dict(zip(group, parts.clip(0).tolist(), strict=True))
        split = np.array(list((shares if any(shares.values()) else powers).values()))
        return np.asarray(split / split.sum())

    @property
    def _adopts(self) -> bool:
        return any(stage.adoption_cost for stage in self._chain)

    def _max_min_plans(self) -> list[Candidate]:
        """Return the best plan at the mean rates, then plans by fictitious play against the worst-off types.

        These approach the plan with the largest sum of worst-case values, which all types most easily accept.
        """
        found, counts = [self._best(self._mean_rates(self.chances))], [chances / 4 for chances in self.chances]
        while len(found) < MAX_MIN_PLANS:
            for count, values in zip(counts, self.table(found[-1:]).values, strict=True):
                count[values.argmin()] += 1
            found.append(self._best(self._mean_rates(counts)))
        return found

    def _mean_rates(self, weights: Sequence[Array]) -> dict[str, CostRates]:
        """Return each firm's rates, averaged over its types with these weights."""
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
