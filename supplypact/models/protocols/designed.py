"""The `designed` protocol: the best mechanism that is truthful, leaves no firm worse off and balances its budget."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.errors import NoPlanError
from supplypact.models.protocols.candidate_plans import CandidatePlanner
from supplypact.models.protocols.chain_menu import ChainMenu
from supplypact.models.protocols.protocol import MEDIATOR, Agreement, Negotiation, Setting
from supplypact.models.protocols.talks import Script
from supplypact.scenarios.deal_rules import DealRules


class Designed(Negotiation):
    """The mediator publishes a menu, each firm reports a type, and the row for those types is signed and enforced.

    A firm's rates decide only which type it reports and whether it signs. They are in no message.
    """

    kind = "designed"

    uses_beliefs = True

    @classmethod
    def on_average(cls, rules: DealRules) -> bool:
        return rules.truthful == "on-average"

    @classmethod
    def possible_reports(cls, setting: Setting, name: str) -> list[CostRates] | None:
        return list(dict.fromkeys(rates for _, rates in setting.beliefs[name]))

    @classmethod
    def certify(
        cls, setting: Setting, truth: Mapping[str, CostRates], rng: np.random.Generator
    ) -> dict[str, float] | None:
        regrets = dict.fromkeys(truth, 0.0)
        if menu := _menu_if_any(setting):
            for name in menu.types:
                gains, chances = menu.prospects(name, truth[name])
                better = gains - gains[menu.choice(name, truth[name])]
                regrets[name] = float((better @ chances if cls.on_average(setting.rules) else better).max())
        return regrets

    @classmethod
    def expected_outcome(cls, setting: Setting, rng: np.random.Generator) -> tuple[float, float] | None:
        menu = _menu_if_any(setting)
        return (menu.design.efficiency, menu.mechanism.worst_outcome) if menu else None

    @staticmethod
    def solves(setting: Setting) -> int:
        return CandidatePlanner(setting).solves

    def negotiate(self) -> Script[Agreement]:
        menu = ChainMenu.of(self.setting)
        self.say(MEDIATOR, "menu", menu.published)
        profile = tuple(menu.choice(name, self.firms[name].declare()) for name in menu.types)
        reported = {name: labels[kind] for (name, labels), kind in zip(menu.design.types.items(), profile, strict=True)}
        for name, label in reported.items():
            self.say(name, "type", label)
        agreement = self._sign(menu, profile)
        signed = menu.design.plans[menu.plan_at(profile)] if agreement.groups else None
        published = menu.published | {"reported": reported, "signed": signed}
        yield
        return replace(agreement, notes={"plan_rounds": 1, "efficiency": published["efficiency"], "menu": published})

    def _sign(self, menu: ChainMenu, profile: tuple[int, ...]) -> Agreement:
        plan = menu.plan_at(profile)
        self.say(MEDIATOR, "plan", menu.design.plans[plan])
        for name in menu.types:
            if menu.refuses(name, self.firms[name].declare(), profile):
                return self.no_deal(f"{name} would lose by the menu, as its rates are none of the types in its beliefs")
        chosen, transfers = menu.candidates[plan], menu.terms(profile)
        self.say(MEDIATOR, "payments", menu.payments(profile))
        reason = None if chosen.groups else "the menu has no plan for the types that they reported"
        return Agreement(chosen.groups, chosen.plan, transfers, reason, enforced=True)


def _menu_if_any(setting: Setting) -> ChainMenu | None:
    """Return the menu, or None if the chain has no link or the game has no feasible plan."""
    try:
        return ChainMenu.of(setting) if setting.physics.chain.trees else None
    except NoPlanError:
        return None
