"""What firms of any types would do with no deal, on today's terms of trade."""

from collections.abc import Mapping

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.solvers.replies import best_reply
from supplypact.games.transfers import Transfers
from supplypact.models.protocols.protocol import Setting

MOST_SWEEPS = 30
WORTH_MOVING = 1e-7
"""A reply must gain this part of the money that a firm has at stake. Less is the solvers' own error."""


def direction(prices: Array) -> bytes:
    """The same for all prices that differ only in scale, and so lead to the same decisions."""
    return bytes(((prices / (np.abs(prices).max() or 1.0)).round(10) + 0.0).tobytes())


class Fallbacks:
    """Best replies and equilibria with no deal, worked out from public data and cached."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._physics, self._today = setting, setting.physics.cooperating(()), setting.baseline
        self._terms = Transfers(setting.baseline.standing, np.zeros(len(self._physics.chain)))
        self._anyone = {name: belief[0][1] for name, belief in setting.beliefs.items()}
        self._alone: dict[tuple[str, bytes], Plan] = {}
        self._plans: dict[tuple[bytes, ...], Plan] = {}

    def gain_alone(self, name: str, rates: CostRates) -> float:
        """What a firm's own best reply gains over today's plan."""
        return max(self._gain(name, rates, self._reply_to_today(name, rates)), 0.0)

    def moves(self, name: str, rates: CostRates) -> bool:
        """Whether a firm with these rates would leave today's plan."""
        return self._reply_to_today(name, rates) is not self._today.plan

    def direction(self, name: str, rates: CostRates) -> bytes:
        return direction(self._prices(name, rates))

    def plan(self, types: Mapping[str, CostRates]) -> Plan:
        """The equilibrium that these types reach from today's plan, by replying in turn."""
        if not any(self.moves(name, rates) for name, rates in types.items()):
            return self._today.plan
        if (key := tuple(self.direction(name, rates) for name, rates in types.items())) not in self._plans:
            plan = self._today.plan
            for _ in range(min(MOST_SWEEPS, self._physics.most_sweeps)):
                before = plan
                for name, rates in types.items():
                    plan = self._reply(name, rates, plan)
                if plan is before:
                    break
            else:
                warn(
                    "With no deal, some types in 'beliefs' reach no equilibrium. Their fallback is where they stopped."
                )
            self._plans[key] = plan
        return self._plans[key]

    def gains(self, types: Mapping[str, CostRates]) -> list[float]:
        """What each of these types gains over today's plan, with no deal."""
        plan = self.plan(types)
        return [self._gain(name, rates, plan) for name, rates in types.items()]

    def _prices(self, name: str, rates: CostRates) -> Array:
        return np.asarray(self._physics.price(name, rates) - self._today.standing[self._physics.chain.index[name]])

    def _gain(self, name: str, rates: CostRates, plan: Plan) -> float:
        if plan is self._today.plan:
            return 0.0
        return float(np.vdot(self._prices(name, rates), self._today.measures - self._physics.measures(plan)))

    def _reply_to_today(self, name: str, rates: CostRates) -> Plan:
        if rates in self._setting.unmoved.get(name, ()):
            return self._today.plan
        if (key := (name, self.direction(name, rates))) not in self._alone:
            self._alone[key] = self._reply(name, rates, self._today.plan)
        return self._alone[key]

    def _reply(self, name: str, rates: CostRates, plan: Plan) -> Plan:
        reply = best_reply(ChainGame(self._physics.searched, self._anyone | {name: rates}, self._terms), name, plan)
        at_stake = np.abs(self._prices(name, rates) * self._setting.movable).sum()
        return {**plan, name: reply.decision} if reply.gain > WORTH_MOVING * at_stake else plan
