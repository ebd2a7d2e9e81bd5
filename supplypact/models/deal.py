"""Running a protocol, and what its result is worth at the firms' true costs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.costs import CostRates, demands_of
from supplypact.chain.filters import Array
from supplypact.contracts.contract import Contract
from supplypact.contracts.pooling import SavingsSharing
from supplypact.errors import regime, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.owners import OwnersPhysics
from supplypact.models.protocols.agv import Agv
from supplypact.models.protocols.designed import Designed
from supplypact.models.protocols.disclosure import Disclosure
from supplypact.models.protocols.fallbacks import direction
from supplypact.models.protocols.proposals import Proposals
from supplypact.models.protocols.protocol import Agreement, Negotiation, Setting
from supplypact.models.protocols.take_it_or_leave_it import TakeItOrLeaveIt
from supplypact.models.protocols.talks import Transcript
from supplypact.models.protocols.vcg import Vcg
from supplypact.results import Result
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import Belief


class _Protocols(Mapping[str, type[Negotiation]]):
    """Every protocol by its kind, as defined so far: ours first, and then users' own."""

    def __init__(self, *ours: type[Negotiation]) -> None:
        self._ours = {protocol.kind: protocol for protocol in ours}

    def _all(self) -> dict[str, type[Negotiation]]:
        return self._ours | Negotiation.kinds()

    def __getitem__(self, kind: str) -> type[Negotiation]:
        return self._all()[kind]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())


PROTOCOLS = _Protocols(Proposals, Disclosure, TakeItOrLeaveIt, Vcg, Agv, Designed)


@dataclass(frozen=True, eq=False)
class Deal(Result):
    """The result of talks. ``game`` is the one that the firms then play, and ``adoption`` what each pays for it.

    ``efficiency`` is the part of the attainable savings that is kept: over all types where the protocol works that
    out, and else by this deal, once a study has compared the two. Savings and gains are measured from ``before``, where
    the talks started. Where firms say what they do ``today``, that is after each has retuned by itself.
    """

    agreement: Agreement
    game: ChainGame
    before: Outcome
    adoption: Array
    protocol: str
    contract: str
    rounds: int
    transcript: Transcript
    efficiency: float | None = None
    today: Outcome | None = None

    @property
    def agreed(self) -> bool:
        return bool(self.agreement.groups)

    @property
    def reason(self) -> str | None:
        """Why there is no deal."""
        return self.agreement.reason

    @property
    def signers(self) -> list[str]:
        return [name for group in self.agreement.groups for name in group]

    @property
    def outcome(self) -> Outcome:
        return self.game.outcome(self.agreement.plan)

    @property
    def costs(self) -> Array:
        """Each firm's cost, with payments and adoption costs."""
        return self.game.costs(self.agreement.plan) + self.adoption

    @property
    def total_cost(self) -> float:
        """What running the chain costs. Money that a mechanism draws from outside does not lower it."""
        return float((self.costs + self.game.payments(self.agreement.plan)).sum())

    @property
    def savings(self) -> float:
        return self.before.total_cost - self.total_cost

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().iloc[:, :2], "barh"

    def to_frame(self) -> pd.DataFrame:
        """A row per firm: cost before, cost after, and the payment that it receives."""
        word, sign = ("profit", -1) if self.before.counts_profit else ("cost", 1)
        before = np.array(list(self.before.costs.values()))
        columns = {f"{word}_before": sign * before, f"{word}_after": sign * self.costs}
        columns |= {"payment": self.game.payments(self.agreement.plan), "gain": before - self.costs}
        if self.today:
            today = np.array(list(self.today.costs.values()))
            columns |= {f"{word}_today": sign * today, "gain_from_today": today - self.costs}
        return pd.DataFrame(columns, pd.Index(self.game.players, name="firm")) + 0.0

    @property
    def owners(self) -> pd.DataFrame:
        """`to_frame` with a row for each owner, and for each firm that has none."""
        return (
            self.to_frame()
            .groupby([stage.party for stage in self.game.physics.chain], sort=False)
            .sum()
            .rename_axis("owner")
        )

    def to_dict(self) -> dict[str, Any]:
        firms, decisions = self.to_frame(), self.outcome.decisions
        totals = {"total_cost": self.total_cost}
        if (half_width := self.outcome.half_width) is not None:
            totals["half_width"] = half_width
        if self.today:
            retuning = self.today.total_cost - self.before.total_cost
            totals |= {"savings_by_retuning": retuning, "savings_from_today": retuning + self.savings}
        if self.before.counts_profit:
            totals["total_profit"] = -self.total_cost
            firms = firms.assign(cost_before=-firms["profit_before"], cost_after=-firms["profit_after"])
        return {
            "agreed": self.agreed,
            "reason": self.reason,
            "protocol": self.protocol,
            "rounds": self.rounds,
            **totals,
            "savings": self.savings,
            "efficiency": self.efficiency,
            "groups": self.agreement.groups,
            "contract": {"kind": self.contract, "terms": self.agreement.transfers.terms} if self.agreed else None,
            "firms": {name: {**row, **decisions[str(name)]} for name, row in firms.to_dict("index").items()},
            **({"owners": self.owners.to_dict("index")} if self.game.physics.chain.has_owners else {}),
            **self.agreement.notes,
        }


def setting_of(case: Case, contract: Contract | None = None) -> Setting:
    case = case.parties
    scenario, firms = case.scenario, case.scenario.firms
    contract = contract or scenario.contract or case.contracts[-1]
    beliefs = scenario.beliefs() if PROTOCOLS[scenario.deal.protocol].uses_beliefs else {}
    if beliefs and (missing := [firm.name for firm in firms if firm.beliefs is None]):
        warn(
            f"No 'beliefs' are given for {', '.join(missing)}, so the others take each one's cost rates to be "
            "0.5, 1 or 1.5 times the true ones, with equal chances."
        )
    tactics = {firm.name: firm.tactic for firm in firms}
    physics, today = case.family.physics, case.status_quo.baseline
    return Setting(physics, today, scenario.deal, contract, tactics, beliefs, unmoved=unmoved_types(case, beliefs))


def unmoved_types(case: Case, beliefs: Mapping[str, Belief]) -> dict[str, list[CostRates]]:
    """Each firm's types whose prices differ from its true ones only in scale, so that they keep today's plan."""
    physics, today = case.family.physics, case.status_quo.baseline

    def aims(name: str, rates: CostRates) -> bytes:
        return direction(physics.price(name, rates) - today.standing[case.chain.index[name]])

    return {
        name: [rates for _, rates in belief if aims(name, rates) == aims(name, case.rates[name])]
        for name, belief in beliefs.items()
    }


def strike_deal(case: Case, setting: Setting | None = None) -> Deal:
    """The talks that a case describes, among firms that act on what they report."""
    setting = setting or setting_of(case)
    parties = case.parties
    deal = negotiate(setting, parties.status_quo, parties.rates, parties.scenario.reported_rates(), case.rng("talks"))
    return by_site(case, replace(deal, today=parties.today))


def by_site(case: Case, deal: Deal) -> Deal:
    """A deal among a case's `parties`, as one that its sites can run and settle."""
    if not case.chain.has_owners:
        return deal
    physics, agreed = deal.game.physics, deal.agreement
    assert isinstance(physics, OwnersPhysics)
    groups, transfers = (
        physics.chain.site_groups(agreed.groups),
        physics.spread(agreed.transfers, case.status_quo.baseline),
    )
    return replace(
        deal,
        agreement=replace(agreed, groups=groups, plan=physics.by_site(agreed.plan), transfers=transfers),
        game=ChainGame(physics.sites, case.rates, transfers),
        before=case.status_quo,
        adoption=case.chain.adoption_costs(groups),
        today=case.today,
    )


@regime("the deal")
def negotiate(
    setting: Setting,
    status_quo: Outcome,
    truth: Mapping[str, CostRates],
    acted: Mapping[str, CostRates],
    rng: np.random.Generator,
) -> Deal:
    """Run the setting's protocol among firms that act on the rates ``acted``, and price it at ``truth``."""
    protocol = setting.rules.protocol
    physics, claimed = setting.physics.facing(demands_of(truth)), setting.facing(demands_of(acted))
    model = PROTOCOLS[protocol](setting if PROTOCOLS[protocol].uses_beliefs else claimed, acted, rng)
    agreement = model.run()
    if physics.forecasts:  # with no deal, each firm acts on the forecast that it really has
        fallback = setting.baseline.plan_for(demands_of(truth))
        agreement = agreement if agreement.groups else replace(agreement, plan=fallback)
        if physics is not setting.physics:
            status_quo = ChainGame(physics, truth, status_quo.transfers).outcome(fallback)
    if claimed.physics is not physics:
        agreement = replace(agreement, transfers=physics.adopted(agreement.transfers))
    if agreement.groups and (unasked := [name for name in setting.outsiders if not model.firms[name].answers]):
        warn(
            f"The negotiator of {', '.join(unasked)} was asked nothing, as these talks have no bargaining. Use the "
            'protocol "proposals" or "disclosure", sharing = "bargaining", and a contract with an open split.'
        )
    game = ChainGame(physics.cooperating(agreement.groups), truth, agreement.transfers)
    adoption = setting.physics.chain.adoption_costs(agreement.groups)
    enforced = SavingsSharing.kind if agreement.transfers.hedge else "fixed payments"
    contract, efficiency = enforced if agreement.enforced else setting.contract.label, agreement.notes.get("efficiency")
    return Deal(agreement, game, status_quo, adoption, protocol, contract, model.round, model.transcript, efficiency)
