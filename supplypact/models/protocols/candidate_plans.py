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
from supplypact.errors import LimitError
from supplypact.games.game import Plan
from supplypact.mechanisms.mechanism_design import fits_program
from supplypact.mechanisms.mechanism_program import Promises
from supplypact.mechanisms.type_table import Indices, TypeTable, draw_profiles
from supplypact.models.protocols.forecast_values import ForecastFallbacks, fallbacks_of
from supplypact.models.protocols.protocol import Setting
from supplypact.progress import track
from supplypact.sharing.cooperation import Cooperation
from supplypact.sharing.sharing_rules import group_shares

TIME_BUDGET = 10.0
"""Roughly the seconds to spend on plans. If planning for all profiles would take longer, a shortlist is made."""
NOISE = 1e-6
"""A saving below this part of the firms' costs is within the error of the search for a plan."""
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
        self.promises = Promises(setting.rules.truthful == "on-average", False, bool(setting.rules.collusion_proof))
        self.fallbacks = fallbacks_of(setting)
        self._by_link = setting.rules.sharing == "link"
        self._solves_per_plan = len(linked) // 2 + 1 if self._by_link or self._adopts else 1
        affordable = TIME_BUDGET / setting.physics.seconds_to_minimise(setting.baseline.plan) / self._solves_per_plan
        self._draws = int(np.clip(affordable - MAX_MIN_PLANS, FEWEST_DRAWN, MOST_DRAWN))
        profiles = prod(self._shape)
        fits = fits_program(self._shape, profiles + 1, self.promises)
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
        if not self._complete or self.promises.collusion_proof:  # one plan must then suit many types
            found += self._max_min_plans()
        for profile in track(profiles, "Planning for each profile of types", len(profiles)):
            found.append(self._best(self.rates_at(profile)))
        if self._complete and not self._setting.physics.forecasts and self.anyone_moves:
            found += self._fallbacks_as_deals(profiles, len(found))
        size = np.abs(self._setting.movable).max() or 1.0
        distinct: dict[tuple[Groups, bytes], Candidate] = {}
        for each in found:
            distinct.setdefault((each.groups, ((each.measures / size).round(7) + 0.0).tobytes()), each)
        return list(distinct.values()), drawn

    def values(self, name: str, rates: CostRates, candidates: Sequence[Candidate]) -> Array:
        """What a firm with these rates saves under each candidate before any payment, over its own best reply."""
        baseline, place = self._setting.baseline, self._chain.index[name]
        prices = self._setting.physics.price(name, rates) - baseline.standing[place]
        alone = self.fallbacks.gain_alone(name, rates)
        saved = (np.vdot(prices, baseline.measures - c.measures) - c.adoption[place] - alone for c in candidates)
        return np.array([each if c.groups else 0.0 for each, c in zip(saved, candidates, strict=True)])

    def table(self, candidates: Sequence[Candidate]) -> TypeTable:
        values = [[self.values(name, rates, candidates) for rates in types] for name, types in self.types.items()]
        prices = (self._setting.physics.price(name, types[0]) for name, types in self.types.items())
        at_stake = sum(np.abs(each * self._setting.movable).sum() for each in prices)
        return TypeTable(self.chances, [np.array(each) for each in values], noise=NOISE * at_stake)

    @property
    def anyone_moves(self) -> bool:
        """Whether some listed type would leave today's plan with no deal."""
        return any(self.fallbacks.moves(name, rates) for name, types in self.types.items() for rates in types)

    def rates_at(self, profile: Sequence[int]) -> dict[str, CostRates]:
        return {name: types[kind] for (name, types), kind in zip(self.types.items(), profile, strict=True)}

    def with_fallbacks(self, table: TypeTable) -> TypeTable:
        """Add what the others' moves do to each type's fallback, unless there are too many equilibria to find."""
        if not self.anyone_moves or not fits_program(self._shape, table.plans, self.promises):
            return table
        cases = prod(
            len({self.fallbacks.direction(name, each) for each in types}) for name, types in self.types.items()
        )
        if cases * self._setting.physics.seconds_to_minimise(self._setting.baseline.plan) > 3 * TIME_BUDGET:
            return table
        gains = []
        for types in track(map(self.rates_at, table.profiles.tolist()), "Finding each row's fallback", table.size):
            alone = [self.fallbacks.gain_alone(name, rates) for name, rates in types.items()]
            gains.append(np.subtract(self.fallbacks.gains(types), alone))
        return replace(table, fallbacks=np.array(gains))

    def joint_savings(self, table: TypeTable, candidates: Sequence[Candidate], instead: dict[str, CostRates]) -> Array:
        """What each firm saves by profile and candidate where types differ in demand, some with rates ``instead``."""
        assert isinstance(self.fallbacks, ForecastFallbacks)
        if not fits_program(self._shape, table.plans, self.promises):
            raise LimitError(
                "types that differ in demand need a full menu, and these are too many; give fewer 'beliefs'"
            )
        plans, signed = [each.plan for each in candidates], [bool(each.groups) for each in candidates]
        rows = [self.fallbacks.savings(self.rates_at(each) | instead, plans) for each in table.profiles.tolist()]
        return np.stack(rows, axis=1) * signed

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

    def _fallbacks_as_deals(self, profiles: Sequence[Sequence[int]], others: int) -> list[Candidate]:
        """Return today's plan and each row's fallback as plans that other rows may sign, if the program has room."""
        groups, today = self._chain.trees, self._setting.baseline.plan
        regime, adoption = self._setting.physics.cooperating(groups), self._chain.adoption_costs(groups)
        plans = {id(plan): plan for plan in (today, *map(self.fallbacks.plan, map(self.rates_at, profiles)))}.values()
        if not fits_program(self._shape, others + len(plans), self.promises):
            return []
        return [Candidate(groups, plan, regime.measures(plan), adoption) for plan in plans if not regime.fault(plan)]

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
            blended[name] = types[0].but(**means)
        return blended

    def _cooperation(self, rates: Mapping[str, CostRates]) -> Cooperation:
        anyone = {name: belief[0][1] for name, belief in self._setting.beliefs.items()}
        return Cooperation.informed(self._setting.physics, self._setting.baseline, {**anyone, **rates})

    def _best(self, rates: Mapping[str, CostRates]) -> Candidate:
        cooperation = self._cooperation(rates)
        plan = cooperation.plan(groups := cooperation.groups(self._by_link))
        measures = self._setting.physics.cooperating(groups).measures(plan)
        return Candidate(groups, plan, measures, self._chain.adoption_costs(groups))
