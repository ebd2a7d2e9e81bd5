"""What every protocol starts from and ends with, and the course of those that plan first and split after."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from supplypact.agents.negotiator import NegotiatingFirm
from supplypact.agents.tactics import Tactic
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.chain.spec import Spec
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.cooperation import Cooperation
from supplypact.contracts.sharing import divide
from supplypact.games.chain_game import ChainGame, Transfers
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, NoPlanError, Physics
from supplypact.models.bargaining import alternate_offers
from supplypact.models.talks import Script, Talks

MEDIATOR = "(mediator)"

Belief = Sequence[tuple[float, CostRates]]
"""The rates that a firm may have, as others see it, each with its probability."""


class DealRules(Spec):
    """How the firms come to a deal. ``menu`` lets a take-it-or-leave-it offer screen the buyer.

    ``search_lies`` left out means that the audit searches for lies unless that would take too long.
    """

    information: Literal["inferred", "shared"] = "inferred"
    protocol: Literal["proposals", "disclosure", "take-it-or-leave-it", "vcg", "agv"] = "proposals"
    sharing: Literal["bargaining", "link", "shapley", "nucleolus", "nash"] = "bargaining"
    deadline: int = Field(default=50, ge=1, le=10_000)
    menu: bool = True
    search_lies: bool | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """What is public when talks begin. ``memo`` keeps plans worked out from beliefs, for repeated runs."""

    physics: Physics
    baseline: Baseline
    rules: DealRules
    contract: Contract
    tactics: Mapping[str, Tactic]
    beliefs: Mapping[str, Belief] = field(default_factory=dict)
    memo: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Agreement:
    """How talks ended. With no ``groups`` there is no deal, for the ``reason`` given.

    An ``enforced`` plan is held in place by the mechanism, not by the incentives of its payments.
    """

    groups: Groups
    plan: Plan
    transfers: Transfers
    reason: str | None = None
    enforced: bool = False
    notes: Mapping[str, Any] = field(default_factory=dict)


def needs_sharing(error: NoPlanError) -> str:
    return f'the deal needs shared data, since {error}; set information = "shared" in [deal]'


class Negotiation(Talks[Agreement]):
    """A protocol. Each firm's rates go to its agent, and the model keeps none of them."""

    bayesian: ClassVar[bool] = False
    """Whether the protocol rests on beliefs, so that a lie is judged by its expected gain."""

    def __init__(self, setting: Setting, rates: Mapping[str, CostRates], rng: np.random.Generator | int) -> None:
        super().__init__(rng)
        self.check_size(setting.physics)
        self.setting, self.chain = setting, setting.physics.chain
        self.firms = {
            name: NegotiatingFirm(self, name, setting.tactics[name], rates[name], setting.physics, setting.baseline)
            for name in self.chain.names
        }

    @staticmethod
    def check_size(physics: Physics) -> None:
        """Refuse a chain on which this protocol would take unreasonably long."""

    def script(self) -> Script[Agreement]:
        if not self.chain.trees:
            return self.no_deal("no firm has a supplier in the chain, so there is nobody to deal with")
        try:
            return (yield from self.negotiate())
        except NoPlanError as error:
            return self.no_deal(needs_sharing(error))

    def negotiate(self) -> Script[Agreement]:
        raise NotImplementedError

    def no_deal(self, reason: str) -> Agreement:
        self.say(MEDIATOR, "no deal", reason)
        return Agreement((), self.setting.baseline.plan, self.paying(np.zeros(len(self.chain))), reason)

    def paying(self, fixed: Array) -> Transfers:
        """Today's terms of trade, plus fixed sums."""
        payments = dict(zip(self.chain.names, fixed.tolist(), strict=True))
        return Transfers(self.setting.baseline.standing, fixed, {"side_payments": payments})

    def hear_reports(self) -> dict[str, CostRates]:
        """Every firm tells the mediator its rates."""
        reports = {name: firm.declare() for name, firm in self.firms.items()}
        for name, rates in reports.items():
            self.say(name, "report", rates.in_use())
        return reports


class PlanThenSplit(Negotiation):
    """Find the plan, split its savings, and have a trustee write both into the contract."""

    def cooperation(self) -> Cooperation:
        """How this protocol finds plans and asking prices."""
        raise NotImplementedError

    def negotiate(self) -> Script[Agreement]:
        cooperation = self.cooperation()
        groups = cooperation.groups(by_link=self.setting.rules.sharing == "link")
        if not groups:
            return self.no_deal("no link saves enough to be worth signing, once adoption costs are paid")
        for plan in cooperation.rounds(groups):  # noqa: B007
            yield
        plan_rounds, savings = self.round, cooperation.savings(groups, plan)
        self.say(MEDIATOR, "plan", self.setting.physics.cooperating(groups).decisions(plan))
        noise = 1e-7 * np.abs(cooperation.asks(0 * self.setting.baseline.measures)).sum()
        fractions = cooperation.equal_fractions(groups)
        infers = any(stage.information == "inferred" for stage in self.setting.physics.cooperating(groups).chain)
        hint = " on inferred demand, without shared data," if infers else ""
        for group in groups:
            places = [self.chain.index[name] for name in group]
            if savings[places].sum() <= noise:
                return self.no_deal(f"acting together{hint} saves nothing against the status quo")
            if not self.setting.contract.fixes_split:
                split = yield from self._split(cooperation, group)
                if split is None:
                    return self.no_deal(f"no offer was accepted by all within {self.setting.rules.deadline} rounds")
                fractions[places] = split
        return self._sign(groups, plan, fractions, plan_rounds)

    def _split(self, cooperation: Cooperation, group: tuple[str, ...]) -> Script[Array | None]:
        rules = self.setting.rules
        if rules.sharing == "bargaining":
            offer = yield from alternate_offers([self.firms[name] for name in group], rules.deadline, self.say)
            return None if offer is None else np.array([offer[name] for name in group])
        worths = cooperation.worths.on(group, cooperation.worths.links)
        shares, _ = divide(rules.sharing, worths, {n: self.chain[n].bargaining_power for n in group}, self.rng)
        self.say(MEDIATOR, "shares", dict(zip(group, shares.tolist(), strict=True)))
        return np.asarray(shares / shares.sum())

    def _sign(self, groups: Groups, plan: Plan, fractions: Array, plan_rounds: int) -> Agreement:
        """The trustee's part: it alone hears the settlement rates, and none enters the transcript."""
        baseline, adoption = self.setting.baseline, self.chain.adoption_costs(groups)
        declared = {name: firm.declare() for name, firm in self.firms.items()}
        game = ChainGame(self.setting.physics.cooperating(groups), declared)
        fallback = np.tensordot(game.prices - baseline.standing, baseline.measures) - adoption
        transfers = self.setting.contract.draft(Brief(game, plan, groups, fallback, fractions))
        measures = game.physics.measures(plan)
        for name in (name for group in groups for name in group):
            loss = adoption[self.chain.index[name]] - self.firms[name].gain(plan, measures, transfers)
            if loss > 1e-9 * np.abs(fallback).sum():
                return self.no_deal(f"{name} would lose {loss:.4g} a period on these terms, and walks away")
            self.say(name, "signature", None)
        return Agreement(groups, plan, transfers, notes={"plan_rounds": plan_rounds})


class Disclosure(PlanThenSplit):
    """Firms report their rates, honestly or not, and a mediator computes the best plan for the reports."""

    def cooperation(self) -> Cooperation:
        return Cooperation.informed(self.setting.physics, self.setting.baseline, self.hear_reports())
