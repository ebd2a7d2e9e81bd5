"""The `proposals` protocol: firms exchange plans and asking prices, and state no rate outright."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import hypot
from typing import Any, TypeVar

import numpy as np

from supplypact.agents.negotiating_firm import NegotiatingFirm
from supplypact.chain.filters import Array
from supplypact.errors import LimitError, NoPlanError, warn
from supplypact.games.game import Plan
from supplypact.games.physics import ConvexBlock, Physics
from supplypact.games.solvers.quasi_newton import nearest_allowed
from supplypact.games.solvers.search import passes
from supplypact.models.protocols.plan_then_split import PlanThenSplit
from supplypact.models.protocols.protocol import MEDIATOR
from supplypact.sharing.cooperation import Cooperation

MOST_ROUNDS = 150
MOST_WEIGHTS = 1200
MOST_TAKING_TURNS = 50
ACCURACY = 1e-6
"""Talks end when a round moves less than this part of the savings."""

Content = TypeVar("Content")
Say = Callable[[str, str, Any], None]


class TranscribedFirm:
    """Wraps a firm to add each of its answers to the transcript, after the measures that it was asked about."""

    def __init__(self, firm: NegotiatingFirm, say: Say, announce: Callable[[Array], None]) -> None:
        self.name, self.compromise = firm.name, firm.compromise
        self._firm, self._say, self._announce = firm, say, announce

    def ask(self, measures: Array) -> float:
        self._announce(measures)
        return self._record("asking price", self._firm.ask(measures))

    def slope(self, differentiate: Callable[[Array], Array]) -> Array:
        return self._record("slopes", self._firm.slope(differentiate))

    def stakes(self, measures: Array) -> Array:
        self._announce(measures)
        return self._record("stakes", self._firm.stakes(measures))

    def tune(self, physics: Physics, plan: Plan) -> Plan:
        if (tuned := self._firm.tune(physics, plan)) is not plan:
            self._record("safety factor", tuned[self.name].safety_factor)
        return tuned

    def _record(self, kind: str, content: Content) -> Content:
        self._say(self.name, kind, content)
        return content


class Proposals(PlanThenSplit):
    """Firms agree on a plan by exchanging proposals and asking prices.

    Weights are agreed by consensus ADMM. Single numbers are agreed by coordinate descent: in turn, a firm gets the
    others' asking prices for trial values of its own, and proposes the value with the least sum. In a simulated game
    each firm states the gradient of its asking price, and the mediator descends their sum.
    """

    kind = "proposals"

    @staticmethod
    def check_size(physics: Physics) -> None:
        if len({variable.firm for variable in physics.variables(physics.chain.names)}) > MOST_TAKING_TURNS:
            raise LimitError(
                f"'proposals' has a limit of {MOST_TAKING_TURNS} firms here; use the protocol 'disclosure'"
            )
        for size in physics.block_sizes():
            _check_weights(size)

    def cooperation(self) -> Cooperation:
        self._announced: Array | None = None
        self._transcribed = {name: TranscribedFirm(firm, self.say, self._announce) for name, firm in self.firms.items()}

        def asks(measures: Array) -> Array:
            return np.array([firm.ask(measures) for firm in self._transcribed.values()])

        return Cooperation(self.setting.physics, self.setting.baseline, self._plans, asks)

    def _plans(self, physics: Physics, members: Sequence[str], plan: Plan) -> Iterator[Plan]:
        if self.setting.skip_transcript and (best := physics.proven_best(self._summed(members), members)):
            yield best
            return
        rounds = self._rounds(physics, [self._transcribed[name] for name in members], plan)
        yield from islice(rounds, MOST_ROUNDS)
        if next(rounds, None) is not None:
            warn(f"The firms' proposals had not converged after {MOST_ROUNDS} rounds; they took the best so far.")

    def _rounds(self, physics: Physics, firms: list[TranscribedFirm], plan: Plan) -> Iterator[Plan]:
        members = [firm.name for firm in firms]
        if (search := physics.joint_search(members, plan, firms)) is not None:
            for plan in search:
                self._propose(physics.searched, firms, plan)
                yield plan
            return
        for firm in firms:
            plan = firm.tune(physics, plan)

        asked, variables, before = self._asking(physics, firms), physics.variables(members), np.inf
        while True:
            if (block := physics.convex_block(members, plan)) is not None:
                start = plan
                for changes in consensus(block, firms, physics.measures(start), physics.chain.index, self.say):
                    plan = block.moved(start, changes)
                    yield plan
            for plan in passes(asked, variables, plan, ACCURACY):  # noqa: B020
                self._propose(physics, firms, plan)
                yield plan
            if fault := physics.fault(plan):
                raise NoPlanError(fault)
            now = asked(plan)
            if block is None and not variables:
                yield plan
            if block is None or not variables or before - now <= 100 * ACCURACY * abs(now):
                return
            before = now

    def _asking(self, physics: Physics, firms: list[TranscribedFirm]) -> Callable[[Plan], float]:
        """The sum of the firms' asking prices for a plan."""
        if self.setting.skip_transcript:
            prices = self._summed([firm.name for firm in firms])
            cost, today = physics.costing(prices), float(np.vdot(prices, self.setting.baseline.measures))
            return lambda trial: cost(trial) - today

        def asked(trial: Plan) -> float:
            if physics.fault(trial):
                return np.inf
            measures = physics.measures(trial)
            return sum(firm.ask(measures) for firm in firms)

        return asked

    def _summed(self, members: Sequence[str]) -> Array:
        """Return the sum of the members' private prices. Only runs without a transcript use this."""
        prices = [self.setting.physics.price(name, self.firms[name].declare()) for name in members]
        standing = self.setting.baseline.standing[[self.chain.index[name] for name in members]]
        return np.asarray((prices - standing).sum(axis=0))

    def _propose(self, physics: Physics, firms: list[TranscribedFirm], plan: Plan) -> None:
        decisions, measures = physics.decisions(plan), physics.measures(plan)
        for firm in firms:
            self.say(firm.name, "proposal", decisions[firm.name])
            firm.ask(measures)

    def _announce(self, measures: Array) -> None:
        if measures is not self._announced:
            self._announced = measures
            self.say(MEDIATOR, "sounding", measures)


def _check_weights(count: int) -> None:
    if count > MOST_WEIGHTS:
        raise LimitError(f"'proposals' has a limit of {MOST_WEIGHTS:,} weights; use the protocol 'disclosure'")


def consensus(
    block: ConvexBlock, firms: Sequence[TranscribedFirm], measures: Array, places: dict[str, int], say: Say
) -> Iterator[Array]:
    """Run consensus ADMM, and yield the best feasible changes so far after each round.

    Each firm measures distance by a change's effect on its own forecast error, so nothing depends on units. It
    proposes a point between its ideal plan and the mediator's suggestion. The mediator raises the penalty of a
    firm that hardly moves, and lowers that of one that moves nearly all the way.
    """
    basis, limits, bounds = block.constraints
    _check_weights(basis.shape[1])
    moved = [firm for firm in firms if firm.name in block.errors]
    offsets, slopes = zip(*((c, a @ basis) for c, a in (block.errors[firm.name] for firm in moved)), strict=True)
    inverses = [np.linalg.pinv(slope, rcond=1e-9) for slope in slopes]
    metrics = np.array([slope.T @ slope for slope in slopes])

    def errors_at(point: Array) -> Array:
        return np.array([np.linalg.norm(offset + slope @ point) for offset, slope in zip(offsets, slopes, strict=True)])

    def asks(sizes: Array) -> list[float]:
        scaled = measures.copy()
        scaled[[places[firm.name] for firm in moved]] *= sizes[:, None]
        return [firm.ask(scaled) for firm in firms]

    suggestion, duals = np.zeros(basis.shape[1]), np.zeros((len(moved), basis.shape[1]))
    sizes = errors_at(suggestion)
    penalties = np.full(len(moved), np.abs(asks(sizes)).mean() or 1.0)
    best, least, binding = suggestion, np.inf, np.zeros(len(bounds), dtype=bool)
    while suggestion.size:
        proposals, change = suggestion - duals, np.empty(len(moved))
        for i, firm in enumerate(moved):
            error = offsets[i] + slopes[i] @ proposals[i]
            to_ideal = inverses[i] @ error
            avoidable = slopes[i] @ to_ideal
            distance, floor = float(np.linalg.norm(avoidable)), float(np.linalg.norm(error - avoidable))
            way = firm.compromise(measures, distance, floor + 1e-6, penalties[i])
            proposals[i] -= (1 - way) * to_ideal
            resistance = (1 - way) / (way + 1e-12) * hypot(floor + 1e-6, way * distance) / sizes[i]
            change[i] = 2.0 ** int(np.log2(np.clip(resistance, 1 / 64, 64))) if way < 1 else 1.0
            say(firm.name, "proposal", basis @ proposals[i])
        weights = penalties[:, None, None] * metrics
        previous, pull = suggestion, np.einsum("fij,fj->i", weights, proposals + duals)
        suggestion, binding = nearest_allowed(weights.sum(axis=0), pull, limits, bounds, binding)
        duals = (duals + proposals - suggestion) / change[:, None]
        penalties = penalties * change
        say(MEDIATOR, "suggestion", basis @ suggestion)
        sizes = errors_at(suggestion)
        prices = asks(sizes)
        if sum(prices) < least:
            best, least = suggestion, sum(prices)
        yield basis @ best
        apart = np.einsum("fi,fij,fj->", proposals - suggestion, weights, proposals - suggestion)
        drift = (suggestion - previous) @ weights.sum(axis=0) @ (suggestion - previous)
        if apart + drift <= ACCURACY * min(max(abs(least), 1e-4 * penalties.sum()), penalties.sum()):
            return
    yield basis @ best
