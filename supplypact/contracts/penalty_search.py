"""The search for the late penalties, and the frozen periods, whose equilibrium costs the firms least."""

from copy import copy
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.contracts.contract import Brief
from supplypact.contracts.trade_links import Penalties, TradeLinks
from supplypact.errors import ignoring_warnings
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.owners import OwnersPhysics
from supplypact.games.portfolio import PortfolioPhysics
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.replies import best_reply

MOST_RAISES = 10
"""A penalty is raised fourfold at most so many times to bracket the one that is needed."""
PATIENCE = 30
"""Roughly the seconds that are spent on improving the derived penalties."""


class Effort(NamedTuple):
    """How hard to search. Costs that differ by the part ``close_enough`` need no more ``trials`` of penalties."""

    trials: int
    smallest_step: float
    close_enough: float
    root_precision: float


FINE, COARSE = Effort(200, 1e-3, 1e-7, 1e-8), Effort(24, 0.2, 2e-3, 0.02)


class Supported(NamedTuple):
    """Some ``penalties``, and the ``plan`` that best replies lead to under them. It may not have ``settled``."""

    penalties: Penalties
    plan: Plan
    cost: float
    settled: bool

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.settled, self.cost


def best_equilibrium(brief: Brief, stated: Penalties, rebates: Array | None, today: Plan | None = None) -> Supported:
    """Return the cheapest equilibrium that is found from the brief's plan. Its ``cost`` may be a sample's."""
    physics = brief.game.physics
    small, shrink, enlarge = physics.miniature([name for group in brief.groups for name in group])
    search = PenaltySearch(replace(brief.game, physics=small), brief.groups, stated, rebates)
    found = search.best(shrink(brief.plan), today and shrink(today))
    as_agreed = small.frozen_periods(found.plan) == physics.frozen_periods(brief.plan)
    return found._replace(plan=enlarge(found.plan, brief.plan if as_agreed or not today else today))


class PenaltySearch:
    """A local search on the searched paths. ``stated`` penalties and any ``rebates`` are kept as they are.

    Each penalty starts where its supplier's best reply is as late as the joint plan is. That supports the plan
    wherever the suppliers' stocks are all that the firms would set otherwise.
    """

    def __init__(self, game: ChainGame, groups: Groups, stated: Penalties, rebates: Array | None = None) -> None:
        self._game, self._signers = game.searched, [name for group in groups for name in group]
        self._links = links = TradeLinks(game.physics, groups)
        self._stated, self._rebates = stated, rebates
        self._effort = (
            FINE if game.physics.method == "exact" and not isinstance(game.physics, PortfolioPhysics) else COARSE
        )
        self._open = [name for name in links.suppliers if name not in stated]
        self._prices = game.prices[[links.chain.index[name] for name in self._signers]].sum(axis=0)
        self._owners = OwnersPhysics(self._game.physics) if links.chain.has_owners else None

    def moving_only(self, sites: list[str], prices: Array) -> "PenaltySearch":
        """Return this search with only some sites making replies, and with plans costed at other prices."""
        search = copy(self)
        search._signers, search._prices = sites, prices
        return search

    def best(self, optimum: Plan, today: Plan | None) -> Supported:
        """Return the cheapest equilibrium found. No equilibrium beats the joint plan under its own frozen periods."""
        with ignoring_warnings():
            joint, best = optimum, self.equilibrium(self.derived(optimum), optimum)
            if self._is_close(best, optimum):
                return best
            for rival in sorted(self._game.physics.rival_plans(self._prices, self._signers, optimum), key=self._cost):
                if best.settled and self._cost(rival) >= best.cost:
                    break
                if (found := self.equilibrium(self.derived(rival), rival)).rank < best.rank:
                    joint, best = rival, found
            if self._is_close(best, joint):
                return best
            # There may be several equilibria, and today's is one of those with no penalty.
            unpenalised = {**best.penalties, **dict.fromkeys(self._open, 0.0)}
            starts = [best.plan] * (unpenalised != best.penalties)
            for start in starts + ([today] if today and self._cost(today) < best.cost else []):
                if self._is_better(found := self.equilibrium(unpenalised, start), best):
                    best = found
            return self._improved(best)

    def derived(self, joint: Plan) -> Penalties:
        """Return the penalties under which each supplier, on its own, would keep to a joint plan's backlog."""
        penalties = dict(self._stated)
        for name in self._open:
            penalties[name] = self._needed(name, penalties, joint)
        return penalties

    def _cost(self, plan: Plan) -> float:
        return self._game.physics.cost(self._prices, plan)

    def _is_close(self, found: Supported, joint: Plan) -> bool:
        return found.settled and found.cost <= self._cost(joint) * (1 + self._effort.close_enough)

    def _scale(self, name: str, plan: Plan) -> float:
        """Return the firms' whole cost per unit that a supplier sells, which is of the order of a penalty."""
        sold = sum(self._links.volumes[link] for link in self._links.chain.outbound[name])
        return abs(self._cost(plan) / (sold or 1.0))

    def _played(self, penalties: Penalties, plan: Plan) -> tuple[ChainGame, Plan]:
        """Return the game under some penalties, and the plan, with each owner as one player."""
        game = replace(self._game, transfers=self._links.transfers(penalties, self._rebates))
        return (self._owners.game(game), self._owners.joined(plan)) if self._owners else (game, plan)

    def equilibrium(self, penalties: Penalties, start: Plan) -> Supported:
        """Return where the signers' best replies under some penalties lead."""
        game, start = self._played(penalties, start)
        parties = {self._links.chain[name].party for name in self._signers}
        plan, ending, _ = settle(game, start, [name for name in game.turns if name in parties])
        plan = self._owners.by_site(plan) if self._owners else plan
        return Supported(penalties, plan, self._cost(plan), ending == "settled")

    def _needed(self, name: str, others: Penalties, joint: Plan) -> float:
        """Return the penalty at which a supplier chooses the joint plan's backlog: h g / (1 - g) less its own cost.

        One that is never late has the same best reply under any penalty, and gets one of the usual size.
        """
        backlog, party, scale = self._links.backlog(name), self._links.chain[name].party, self._scale(name, joint)
        planned = np.vdot(backlog, self._game.physics.measures(joint))

        @cache
        def excess(penalty: float) -> float:
            game, plan = self._played({**others, name: penalty}, joint)
            if (reply := game.best_reply(party, plan)) is NotImplemented:
                reply = best_reply(game, party, plan).decision
            replied = {**plan, party: reply}
            more = float(np.vdot(backlog, game.physics.measures(replied)) - planned)
            return more * (abs(more) * scale > self._effort.close_enough / 20 * abs(self._cost(joint)))

        low, high = 0.0, scale
        if not scale or not excess(high):
            return scale
        if excess(high) < 0 and excess(low) <= 0:
            return 0.0
        for _ in range(MOST_RAISES):
            if excess(high) <= 0:
                return float(brentq(excess, low, high, xtol=1e-9 * scale, rtol=self._effort.root_precision))
            if excess(4 * high) >= excess(high) < excess(0.0):  # it has reached a limit
                return high
            low, high = high, 4 * high
        return scale

    def _improved(self, best: Supported) -> Supported:
        """Move each penalty up and down in ever smaller steps."""
        step, tried = 0.8, [best.penalties]
        trials = min(self._effort.trials, PATIENCE / self._game.physics.seconds_to_minimise(best.plan))
        while step >= self._effort.smallest_step:
            before = best
            for name, way in ((name, way) for name in self._open for way in (1 + step, 1 / (1 + step))):
                floor = self._scale(name, best.plan) / 2
                penalties = {**best.penalties, name: max((best.penalties[name] + floor) * way - floor, 0.0)}
                if len(tried) > trials:
                    return best
                if not any(np.allclose(list(penalties.values()), list(each.values()), 1e-9, 0) for each in tried):
                    tried.append(penalties)
                    found = self.equilibrium(penalties, best.plan)
                    best = found if self._is_better(found, best) else best
            if best is before:
                step /= 2
        return best

    def _is_better(self, found: Supported, best: Supported) -> bool:
        return found.rank < (not best.settled, best.cost - 0.1 * self._effort.close_enough * abs(best.cost))
