"""What every protocol starts from and ends with."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from supplypact.agents.negotiating_firm import NegotiatingFirm
from supplypact.agents.outsiders import Outsider
from supplypact.agents.tactics import Steady, Tactic
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.contracts.contract import Contract
from supplypact.errors import InputError, NoPlanError
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline, Physics
from supplypact.games.transfers import Transfers
from supplypact.models.protocols.talks import Script, Talks
from supplypact.scenarios.deal_rules import Belief, DealRules, NamedProtocol
from supplypact.sharing.cooperation import Cooperation

MEDIATOR = "(mediator)"


@dataclass(frozen=True, eq=False)
class Setting:
    """What is public when talks begin. ``memo`` keeps plans worked out from beliefs, for repeated runs.

    With ``skip_transcript`` only the result is read, so the talks may reach it without all that would be said.
    """

    physics: Physics
    baseline: Baseline
    rules: DealRules
    contract: Contract
    tactics: Mapping[str, Tactic]
    beliefs: Mapping[str, Belief] = field(default_factory=dict)
    memo: dict[Any, Any] = field(default_factory=dict)
    skip_transcript: bool = False

    @property
    def outsiders(self) -> list[str]:
        """The firms for which someone outside negotiates."""
        return [name for name, tactic in self.tactics.items() if isinstance(tactic, Outsider)]

    @property
    def rehearsal(self) -> "Setting":
        """For talks that only an analysis holds: the default tactic stands in for each outside negotiator."""
        return replace(self, tactics={**self.tactics, **dict.fromkeys(self.outsiders, Steady())})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memo": {}}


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


class Negotiation(Talks[Agreement], NamedProtocol):
    """A protocol: subclass this, give it a ``kind`` and write `negotiate`.

    Each firm's rates go to its agent, and the model keeps none of them.
    """

    uses_beliefs: ClassVar[bool] = False
    """Whether it needs what the firms believe of each other's rates."""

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

    @classmethod
    def on_average(cls, rules: DealRules) -> bool:
        """Whether a lie is judged by its gain on average over the others' types."""
        return cls.uses_beliefs

    @classmethod
    def possible_reports(cls, setting: Setting, name: str) -> list[CostRates] | None:
        """Where a firm can say only a few things, rates that make it say each."""
        return None

    @classmethod
    def certify(
        cls, setting: Setting, truth: Mapping[str, CostRates], rng: np.random.Generator
    ) -> dict[str, float] | None:
        """The most that each firm gains by any report, over all types of the others, where that can be worked out."""
        return None

    @classmethod
    def expected_outcome(cls, setting: Setting, rng: np.random.Generator) -> tuple[float, float] | None:
        """The expected efficiency and the worst loss of any honest type, where the protocol knows them."""
        return None

    @staticmethod
    def solves(setting: Setting) -> int:
        """How many joint plans it works out before it hears a report."""
        return 0

    def script(self) -> Script[Agreement]:
        if not self.chain.trees:
            return self.no_deal("no firm has a supplier in the chain, so there is nobody to deal with")
        try:
            talks = self.negotiate()
            ending = (yield from talks) if isinstance(talks, Generator) else talks
        except NoPlanError as error:
            return self.no_deal(needs_sharing(error))
        if not isinstance(ending, Agreement):
            raise InputError(
                f"the protocol {self.kind!r} ended with {ending!r:.60}; have negotiate return self.agree(...) or "
                "self.no_deal(...)"
            )
        return ending

    def negotiate(self) -> Script[Agreement] | Agreement:
        """The talks. Written as a generator, they yield at the end of each round."""
        raise NotImplementedError

    def recipe(self) -> tuple[Any, ...]:
        return self.setting, {name: firm.declare() for name, firm in self.firms.items()}

    def agree(self, groups: Groups, plan: Plan, payments: Array) -> Agreement:
        """Sign a plan that is enforced, with each firm receiving a fixed sum."""
        transfers = self.paying(np.asarray(payments, dtype=float))
        self.say(MEDIATOR, "payments", transfers.terms["side_payments"])
        reason = None if groups else "by their reports, acting together saves nothing against the status quo"
        return Agreement(groups, plan, transfers, reason, enforced=True)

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

    def efficient(self, reports: Mapping[str, CostRates]) -> tuple[Groups, Plan, Array]:
        """Who signs, their plan, and what each saves by its own report."""
        key = "efficient", tuple(reports[name] for name in self.chain.names)
        if key not in self.setting.memo:
            cooperation, groups = self.informed(reports), self.chain.trees
            savings = cooperation.savings(groups, plan := cooperation.plan(groups))
            fallback = (), self.setting.baseline.plan, 0 * savings
            self.setting.memo[key] = (groups, plan, savings) if savings.sum() > 0 else fallback
        result: tuple[Groups, Plan, Array] = self.setting.memo[key]
        return result

    def informed(self, reports: Mapping[str, CostRates]) -> Cooperation:
        return Cooperation.informed(self.setting.physics, self.setting.baseline, reports)
