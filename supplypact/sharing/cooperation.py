"""Which firms should cooperate, on what plan, and what each coalition would save."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import NoPlanError, warn
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, Physics
from supplypact.sharing.coalition_values import Coalition, GraphWorths, LinkShare
from supplypact.sharing.sharing_rules import link_surpluses, worth_signing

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

    @classmethod
    def informed(cls, physics: Physics, baseline: Baseline, rates: Mapping[str, CostRates]) -> Self:
        """Make one from every firm's rates."""
        chain = physics.chain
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
        for _ in range(MOST_TURNS):
            before = regime.searched.measures(plan) if len(groups) > 1 else self.baseline.measures
            for group in groups:
                for plan in self.planner(regime, group, plan):  # noqa: B020
                    yield plan
            if len(groups) <= 1 or np.allclose(regime.searched.measures(plan), before, 1e-4, 1e-4 * before.mean()):
                return
        warn(f"The separate groups of firms had not converged on their plans after {MOST_TURNS} turns.")

    def plan(self, groups: Groups) -> Plan:
        return deque(self.rounds(groups), maxlen=1)[0] if groups else self.baseline.plan

    def savings(self, groups: Groups, plan: Plan) -> Array:
        """What each firm saves before any payment, net of its adoption cost."""
        measures = self.physics.cooperating(groups).measures(plan)
        return -self.asks(measures) - self.physics.chain.adoption_costs(groups)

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
                # Demand cannot be inferred along all of its links, so it leaves one unsigned, or more.
                if not (sides := self.worths.sides(part)):  # no single link splits it, so drop a firm
                    return max(self.worths(part - {name}) for name in part)
                return max(self.worths.of_part(side) + self.worths.of_part(part - side) for side in sides)
            return float(savings[[chain.index[name] for name in group]].sum())

        links = [LinkShare(buyer, supplier, chain[buyer].buyer_share) for buyer, supplier in chain.pairs]
        return GraphWorths(chain.names, links, worth)

    def groups(self, by_link: bool) -> Groups:
        """Return the groups that sign: all, unless the link rule applies or fewer links save more."""
        chain = self.physics.chain
        if by_link:
            return self.worths.on(chain.names, link_surpluses(self.worths)).groups
        return worth_signing(self.worths).groups if any(stage.adoption_cost for stage in chain) else chain.trees

    def equal_fractions(self, groups: Groups) -> Array:
        sizes = {name: len(group) for group in groups for name in group}
        return np.array([1 / sizes.get(name, np.inf) for name in self.physics.chain.names])
