"""The base class of protocols, with its input and its result."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from supplypact.agents.negotiating_firm import NegotiatingFirm
from supplypact.agents.outsiders import Outsider
from supplypact.agents.tactics import Steady, Tactic
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Demands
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
    """The public input of a negotiation. ``memo`` caches plans across repeated runs.

    With ``skip_transcript`` only the result is needed, so a protocol may compute it directly. ``unmoved`` has the
    types in each firm's beliefs that are known to keep today's plan with no deal.
    """

    physics: Physics
    baseline: Baseline
    rules: DealRules
    contract: Contract
    tactics: Mapping[str, Tactic]
    beliefs: Mapping[str, Belief] = field(default_factory=dict)
    memo: dict[Any, Any] = field(default_factory=dict)
    skip_transcript: bool = False
    unmoved: Mapping[str, Sequence[CostRates]] = field(default_factory=dict)

    @property
    def movable(self) -> Array:
        """The status quo's measures without goods in transit. They give the size of what is at stake."""
        return self.baseline.measures * (1 - self.physics.in_transit)

    @property
    def outsiders(self) -> list[str]:
        """The firms that have an external negotiator."""
        return [name for name, tactic in self.tactics.items() if isinstance(tactic, Outsider)]

    @property
    def rehearsal(self) -> "Setting":
        """This setting with the default tactic in place of each external negotiator, for use in analyses."""
        return replace(self, tactics={**self.tactics, **dict.fromkeys(self.outsiders, Steady())})

    def facing(self, demands: Demands) -> "Setting":
        """This setting for talks that take the retailers' word for their demands."""
        physics = self.physics.facing(demands)
        return (
            self
            if physics is self.physics
            else replace(self, physics=physics, baseline=self.baseline.facing(physics, demands))
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memo": {}}


@dataclass(frozen=True, eq=False)
class Agreement:
    """The result of a negotiation. With no ``groups`` there is no deal, for the ``reason`` given.

    Firms are bound to an ``enforced`` plan, whether or not its payments make it their best reply.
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
    """The base class of protocols, each a Mesa model. Subclass it, give it a ``kind`` and write `negotiate`.

    A scenario then names the kind as ``deal.protocol``, and the commands build the model and audit its result.

    Attributes
    ----------
    firms : dict of str to NegotiatingFirm
        The agents, each of which holds its own rates.
    setting, chain : Setting, Chain
        The public input: the game, the status quo, the deal's rules and the beliefs; and the chain of firms.
    transcript : Transcript
        The messages so far. `say` adds one.

    Examples
    --------
    >>> class EqualGains(sp.Negotiation):
    ...     kind = "equal-gains"
    ...     def negotiate(self):
    ...         groups, plan, savings = self.efficient(self.hear_reports())
    ...         return self.agree(groups, plan, savings.mean() - savings)
    >>> scenario = sp.load_scenario(sp.new("base-stock"))
    >>> deal = sp.run(scenario.but(contract=None, deal={"protocol": "equal-gains", "search_lies": False})).deal
    >>> (deal.to_frame()["gain"] / deal.savings).round(3).tolist()
    [0.5, 0.5]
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
        """Raise an error if this protocol would take unreasonably long on the chain."""

    @classmethod
    def on_average(cls, rules: DealRules) -> bool:
        """Whether a lie is judged by its gain on average over the others' types."""
        return cls.uses_beliefs

    @classmethod
    def possible_reports(cls, setting: Setting, name: str) -> list[CostRates] | None:
        """Return rates that lead to each report that the firm can make, or None if there are not finitely many."""
        return None

    @classmethod
    def certify(
        cls, setting: Setting, truth: Mapping[str, CostRates], rng: np.random.Generator
    ) -> dict[str, float] | None:
        """Return each firm's largest gain from any lie, over all the others' types, or None if it is not known."""
        return None

    @classmethod
    def expected_outcome(cls, setting: Setting, rng: np.random.Generator) -> tuple[float, float] | None:
        """Return the expected efficiency and the worst loss of any honest type, or None if they are not known."""
        return None

    @staticmethod
    def solves(setting: Setting) -> int:
        """Return the number of joint plans that it computes before any firm reports."""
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
        """Return `agree` or `no_deal`. To have rounds, write it as a generator that yields at the end of each."""
        raise NotImplementedError

    def recipe(self) -> tuple[Any, ...]:
        return self.setting, {name: firm.declare() for name, firm in self.firms.items()}

    def agree(self, groups: Groups, plan: Plan, payments: Array) -> Agreement:
        """Return an agreement in which ``groups`` are bound to ``plan``, and firms receive fixed ``payments``."""
        transfers = self.paying(np.asarray(payments, dtype=float))
        self.say(MEDIATOR, "payments", transfers.terms["side_payments"])
        reason = None if groups else "by their reports, acting together saves nothing against the status quo"
        return Agreement(groups, plan, transfers, reason, enforced=True)

    def no_deal(self, reason: str) -> Agreement:
        self.say(MEDIATOR, "no deal", reason)
        return Agreement((), self.setting.baseline.plan, self.paying(np.zeros(len(self.chain))), reason)

    def paying(self, fixed: Array) -> Transfers:
        """Return the status quo's transfers, plus these fixed payments."""
        payments = dict(zip(self.chain.names, fixed.tolist(), strict=True))
        return Transfers(self.setting.baseline.standing, fixed, {"side_payments": payments})

    def hear_reports(self) -> dict[str, CostRates]:
        """Return every firm's reported rates, and add them to the transcript."""
        reports = {name: firm.declare() for name, firm in self.firms.items()}
        for name, rates in reports.items():
            self.say(name, "report", rates.described())
        return reports

    def efficient(self, reports: Mapping[str, CostRates]) -> tuple[Groups, Plan, Array]:
        """Return who signs, the best plan for the reports, and what each firm saves by its own report."""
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
