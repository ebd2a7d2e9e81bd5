"""Which firms should cooperate, on what plan, and what each coalition would save."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Self

import numpy as np

from supplypact.chain.costs import CostRates, demands_of
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import NoPlanError, warn
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, Physics
from supplypact.sharing.coalition_values import Coalition, GraphWorths, LinkShare, link_surpluses, worth_signing

Planner = Callable[[Physics, Sequence[str], Plan], Iterator[Plan]]
"""Finds some firms' joint plan with the others' decisions fixed, and yields its best so far after each round."""

MOST_TURNS = 30


@dataclass(frozen=True, eq=False)
class Cooperation:
    """Plans and values coalitions. ``asks`` gives each firm's cost at some measures, less that in the status quo.

    Neither it nor the planner has to reveal a cost rate, so a mediator can use this too. Where the rates are known,
    ``shortcut`` may give a group's savings before adoption costs without finding its plan.
    """

    physics: Physics
    baseline: Baseline
    planner: Planner
    asks: Callable[[Array], Array]
    shortcut: Callable[[Sequence[str]], float | None] = lambda _: None
    _outcomes: dict[Groups, tuple[Groups, Plan]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def informed(cls, physics: Physics, baseline: Baseline, rates: Mapping[str, CostRates]) -> Self:
        """Make one from every firm's rates."""
        physics = physics.facing(demands_of(rates))
        chain, baseline = physics.chain, baseline.facing(physics, demands_of(rates))
        prices = np.stack([physics.price(name, rates[name]) for name in chain.names]) - baseline.standing

        def summed(members: Sequence[str]) -> Array:
            return np.asarray(prices[[chain.index[name] for name in members]].sum(axis=0))

        def planner(regime: Physics, members: Sequence[str], plan: Plan) -> Iterator[Plan]:
            yield regime.minimise(summed(members), members, plan)

        def asks(measures: Array) -> Array:
            return np.tensordot(prices, measures - baseline.measures)

        def shortcut(members: Sequence[str]) -> float | None:
            least = physics.least_cost(joint := summed(members), members, baseline.plan)
            return None if least is None else float(np.vdot(joint, baseline.measures)) - least

        return cls(physics, baseline, planner, asks, shortcut)

    def rounds(self, groups: Groups) -> Iterator[Plan]:
        """Yield the plan after each round. Several groups take turns until none changes its plan."""
        regime, plan = self.physics.cooperating(groups), self.baseline.plan
        for group in groups:
            plan = regime.opening(group, plan)
        return self._turns(regime, groups, plan)

    def plan(self, groups: Groups) -> Plan:
        return deque(self.rounds(groups), maxlen=1)[0] if groups else self.baseline.plan

    def savings(self, groups: Groups, plan: Plan) -> Array:
        """What each firm saves before any payment, net of its adoption cost."""
        measures = self.physics.cooperating(groups).measures(plan)
        return -self.asks(measures) - self.physics.chain.adoption_costs(groups)

    def outcome(self, groups: Groups) -> tuple[Groups, Plan]:
        """Return the groups that can act as asked, and their plan with the other firms' best replies to it."""
        if groups not in self._outcomes:
            able, plan = self._able(groups)
            signers = {name for group in able for name in group}
            outsiders = tuple((name,) for name in self.physics.chain.names if name not in signers)
            replies = self._turns(self.physics.cooperating(able), outsiders, plan, replying=True)
            self._outcomes[groups] = able, deque(replies, maxlen=1)[0] if able and outsiders else plan
        return self._outcomes[groups]

    @cached_property
    def worths(self) -> GraphWorths:
        chain = self.physics.chain
        adopts = any(stage.adoption_cost for stage in chain)

        def worth(part: Coalition) -> float:
            group = tuple(name for name in chain.names if name in part)
            try:
                if (saved := self.shortcut(group)) is not None:
                    return saved - (float(chain.adoption_costs((group,)).sum()) if adopts else 0.0)
                savings = self.savings((group,), self.plan((group,)))
            except NoPlanError:
                return sum(map(self.worths, self._best_parts(group)))
            return float(savings[[chain.index[name] for name in group]].sum())

        @cache
        def gains(groups: Groups) -> dict[str, float]:
            able, plan = self.outcome(groups)
            saved = self.savings(able, plan) + 0.0 if able else np.zeros(len(chain))
            return dict(zip(chain.names, saved.tolist(), strict=True))

        links = [LinkShare(low, high, chain[low].buyer_share, chain[low].adoption_cost) for low, high in chain.pairs]
        return GraphWorths(chain.names, links, worth, gains)

    def groups(self, by_link: bool) -> Groups:
        """Who signs: all, unless the link rule applies or adoption costs make fewer links save more."""
        chain = self.physics.chain
        if by_link:
            return self.worths.on(chain.names, link_surpluses(self.worths)).groups
        return worth_signing(self.worths).groups if any(stage.adoption_cost for stage in chain) else chain.trees

    def inside(self, groups: Groups) -> GraphWorths:
        """The coalition values on the links inside these groups."""
        group_of = {name: group for group in groups for name in group}
        links = [link for link in self.worths.links if link.supplier in group_of.get(link.buyer, ())]
        return self.worths.on(self.worths.players, links)

    def equal_fractions(self, groups: Groups) -> Array:
        sizes = {name: len(group) for group in groups for name in group}
        return np.array([1 / sizes.get(name, np.inf) for name in self.physics.chain.names])

    def _turns(self, regime: Physics, groups: Groups, plan: Plan, *, replying: bool = False) -> Iterator[Plan]:
        """The plans as the groups take turns, until none moves. One that is ``replying`` and has no plan stays put."""
        for _ in range(MOST_TURNS):
            before = regime.searched.measures(plan) if len(groups) > 1 else self.baseline.measures
            for group in groups:
                with suppress(*[NoPlanError] * replying):
                    for plan in self.planner(regime, group, plan):  # noqa: B020
                        yield plan
            if replying:
                yield plan
            size = np.abs(before * (1 - regime.in_transit)).mean()
            if len(groups) <= 1 or np.allclose(regime.searched.measures(plan), before, 1e-4, 1e-4 * size):
                return
        warn(f"The separate groups of firms had not converged on their plans after {MOST_TURNS} turns.")

    def _best_parts(self, group: tuple[str, ...]) -> Groups:
        """The best smaller groups, for one that cannot infer demand along all of its links."""
        worths, part = self.worths, frozenset(group)
        # Where no one link parts it, a firm stays out.
        ways = [[side, part - side] for side in worths.sides(part)] or [[part - {name}] for name in group]
        best = max(ways, key=lambda way: sum(map(worths, way)))
        return tuple(each for side in best for each in worths.on(side, worths.links).groups)

    def _able(self, groups: Groups) -> tuple[Groups, Plan]:
        """The groups and their plan, with any that has no plan split up."""
        try:
            return groups, self.plan(groups)
        except NoPlanError:
            failing = groups[-1]
        for group in groups[:-1]:
            try:
                self.plan((group,))
            except NoPlanError:
                failing = group
        return self._able((*(each for each in groups if each != failing), *self._best_parts(failing)))
