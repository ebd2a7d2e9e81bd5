"""Agents that negotiate for a firm."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from math import hypot
from typing import Any

import mesa
import numpy as np
from scipy.optimize import brentq

from supplypact.agents.outsiders import ATTEMPTS, Outsider, as_yes_or_no
from supplypact.agents.tactics import Offer, Stakes, Table, Tactic
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, Physics, Priced
from supplypact.games.transfers import Transfers


class Bargainer(mesa.Agent):
    """An agent that bargains with its own copy of a tactic, and never accepts less than its fallback.

    ``answers`` records all that it has said. Answers queued in ``repeating`` are replayed before the tactic is asked.
    """

    def __init__(self, model: mesa.Model, name: str, tactic: Tactic) -> None:
        super().__init__(model)
        self.name, self.tactic = name, deepcopy(tactic)
        self.stakes_seen: Stakes | None = None
        self.answers: list[Any] = []
        self.repeating: deque[Any] = deque()

    def propose(self, table: Table) -> Offer | None:
        """Return the tactic's offer, checked, or None if an external negotiator gave no valid one."""
        offer = self.repeating.popleft() if self.repeating else self.tactic.propose(table)
        if offer is not None or not isinstance(self.tactic, Outsider):
            complete = offer is not None and hasattr(offer, "keys") and set(offer) == set(table.firms)
            if offer is None or not complete or not abs(sum(offer.values()) - 1) < 1e-6 or offer[self.name] < 0:
                raise InputError(
                    f"the tactic of {self.name!r} proposed {offer!r}; return a fraction for every firm, summing to 1 "
                    "and not negative for itself, as table.split(claim) does"
                )
            offer = dict(offer)
        self.answers.append(offer)
        return offer

    def respond(self, table: Table, offer: Offer) -> bool:
        accepts = self.repeating.popleft() if self.repeating else offer[self.name] >= 0 and self._accepts(table, offer)
        self.answers.append(accepts)
        return accepts

    def _accepts(self, table: Table, offer: Offer) -> bool:
        """Read the tactic's answer. Text that is neither yes nor no is asked for again, and then means no."""
        for _ in range(ATTEMPTS):
            answer: Any = self.tactic.respond(table, offer)
            if (read := as_yes_or_no(answer) if isinstance(answer, str) else bool(answer)) is not None:
                return read
        return False


class NegotiatingFirm(Bargainer):
    """A bargainer that holds its firm's private rates, and answers a protocol's questions from them."""

    def __init__(
        self,
        model: mesa.Model,
        name: str,
        tactic: Tactic,
        rates: CostRates,
        physics: Physics,
        baseline: Baseline,
    ) -> None:
        super().__init__(model, name, tactic)
        self._place, self._baseline = physics.chain.index[name], baseline
        self.__rates = rates
        self.__prices = physics.price(name, rates) - baseline.standing[self._place]

    def declare(self) -> CostRates:
        """Return the rates that it reports to a mediator."""
        return self.__rates

    def ask(self, measures: Array) -> float:
        """The payment per period that would leave it as well off as in the status quo."""
        return float(np.vdot(self.__prices, measures[:, : self.__prices.shape[1]] - self._baseline.measures))

    def slope(self, differentiate: Callable[[Array], Array]) -> Array:
        """The gradient of its asking price in the decisions being negotiated."""
        return differentiate(self.__prices)

    def stakes(self, measures: Array) -> Array:
        """Its total cost of stock and backlog, at its own index in an array by firm."""
        return np.asarray(Priced(self.__prices).stakes(measures).sum() * (np.arange(len(measures)) == self._place))

    def consider(self, plan: Mapping[str, Mapping[str, Any]], measures: Array, savings: float, adoption: float) -> None:
        """Store the plan, the savings and its own costs in ``stakes_seen``, for its tactic to read."""
        today, then = (float(np.vdot(self.__prices, each)) for each in (self._baseline.measures, measures))
        self.stakes_seen = Stakes(plan, savings, today, then + adoption, self.__rates.in_use())

    def gain(self, plan: Plan, measures: Array, transfers: Transfers) -> float:
        """How much better off it is under a contract than in the status quo."""
        standing = np.vdot(self._baseline.standing[self._place], measures)
        return float(transfers.payments(plan, measures)[self._place] - standing - self.ask(measures))

    def tune(self, physics: Physics, plan: Plan) -> Plan:
        return physics.tune(self.__prices, self.name, plan)

    def compromise(self, measures: Array, distance: float, floor: float, penalty: float) -> float:
        """Return the fraction of the way to move from its ideal plan toward a suggested one.

        This minimises its cost, taken as that at ``measures`` times hypot(floor, distance from the ideal), plus
        ``penalty`` / 2 times the squared distance from the suggestion.
        """
        stake = float(np.vdot(self.__prices, measures))
        if stake <= 0:
            return 1.0
        return float(brentq(lambda way: stake * way / hypot(floor, way * distance) - penalty * (1 - way), 0, 1))

    def plan_with(self, physics: Physics, members: Sequence[str], plan: Plan, others: Array, memo: Any) -> Plan:
        """Return the members' plan that minimises its own cost plus the prices ``others``, cached in ``memo``."""
        prices = self.__prices + others
        key = physics, prices.tobytes(), tuple(plan[name] for name in plan if name not in members)
        if key not in memo:
            memo[key] = physics.minimise(prices, members, {**plan, **{n: self._baseline.plan[n] for n in members}})
        found: Plan = memo[key]
        return found
