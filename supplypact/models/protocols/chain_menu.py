"""A chain's designed mechanism, and the terms that each of its rows stands for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.contracts.contract import Brief
from supplypact.contracts.pooling import SavingsSharing
from supplypact.games.chain_game import ChainGame
from supplypact.games.transfers import Transfers
from supplypact.mechanisms.mechanism import TOLERANCE
from supplypact.mechanisms.mechanism_design import design_mechanism
from supplypact.mechanisms.named_design import STATUS_QUO, Design
from supplypact.models.protocols.candidate_plans import Candidate, CandidatePlanner
from supplypact.models.protocols.protocol import Setting


class ChainMenu:
    """A chain's menu, made from public data before any firm reports. ``types`` has each firm's possible rates."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._planner = setting, CandidatePlanner(setting)
        self.types = self._planner.types
        self.candidates, drawn = self._planner.candidates()
        table, on_average = self._planner.table(self.candidates), setting.rules.truthful == "on-average"
        designed = design_mechanism(table, self._planner.split(), on_average=on_average)
        self.mechanism, self.rounding = designed.mechanism, TOLERANCE * table.scale
        labels = {name: [str(kind + 1) for kind in range(len(types))] for name, types in self.types.items()}
        plans = {plan: _letters(number) for number, plan in enumerate(filter(None, self.mechanism.offered), 1)}
        self.design = Design(designed, labels, {0: STATUS_QUO} | plans, drawn)
        self._terms: dict[tuple[int, ...], Transfers] = {}

    @classmethod
    def of(cls, setting: Setting) -> Self:
        if (key := (cls, setting.rules.truthful, setting.rules.sharing)) not in setting.memo:
            setting.memo[key] = cls(setting)
        menu: Self = setting.memo[key]
        return menu

    def values(self, name: str, rates: CostRates) -> Array:
        return self._planner.values(name, rates, self.candidates)

    def prospects(self, name: str, rates: CostRates) -> tuple[Array, Array]:
        """Return a firm's gains by its report and the others' reports, and the probabilities of the latter.

        Gains are at least 0, as it may refuse a loss: in a row, or in expectation if the guarantees are on average.
        """
        place, values = list(self.types).index(name), self.values(name, rates)
        chances = np.ones(1) if self.mechanism.on_average else self.mechanism.prospects(place, values)[1]
        return self.mechanism.judged(place, values).clip(0), chances

    def choice(self, name: str, rates: CostRates) -> int:
        """The type that a firm reports: its own, or else the one that serves it best."""
        if rates in self.types[name]:
            return self.types[name].index(rates)
        gains, chances = self.prospects(name, rates)
        return int((gains @ chances).argmax())

    def refuses(self, name: str, rates: CostRates, profile: Sequence[int]) -> bool:
        """Whether a firm would lose in this profile. That happens only if its rates are not a listed type."""
        if rates in self.types[name]:
            return False
        place, values = list(self.types).index(name), self.values(name, rates)
        if self.mechanism.on_average:
            return bool(self.mechanism.judged(place, values)[profile[place], 0] < -self.rounding)
        lottery, payments = self.mechanism.outcome(profile)
        return bool(lottery @ values + payments[place] < -self.rounding)

    def plan_at(self, profile: Sequence[int]) -> int:
        return int(self.mechanism.outcome(profile)[0].argmax())

    def terms(self, profile: tuple[int, ...]) -> Transfers:
        if profile not in self._terms:
            self._terms[profile] = self._draft(self.candidates[self.plan_at(profile)], profile)
        return self._terms[profile]

    @cached_property
    def published(self) -> dict[str, Any]:
        """The design's JSON, with each type's rates and each plan that is on offer."""
        menu = self.design.to_dict()
        for name, types in self.types.items():
            for kind, rates in zip(menu["firms"][name]["types"].values(), types, strict=True):
                kind["rates"] = rates.in_use()
        plans = {}
        for plan in self.mechanism.offered:
            groups, decided, *_ = self.candidates[plan]
            decisions = self._setting.physics.cooperating(groups).decisions(decided)
            plans[self.design.plans[plan]] = {"groups": groups, "firms": decisions}
        return menu | {"plans": plans}

    def _draft(self, chosen: Candidate, profile: Sequence[int]) -> Transfers:
        """Return transfers with the row's payments as their mean, which share risk in proportion to the gains.

        The plan is enforced, so a payment whose mean is zero under it changes no incentive.
        """
        physics, baseline = self._setting.physics, self._setting.baseline
        names = physics.chain.names
        rates = {name: belief[0][1] for name, belief in self._setting.beliefs.items()}
        rates |= {name: types[kind] for (name, types), kind in zip(self.types.items(), profile, strict=True)}
        owed = np.zeros(len(names))
        owed[[physics.chain.index[name] for name in self.types]] = self.mechanism.outcome(profile)[1]
        transfers = Transfers(baseline.standing, np.zeros(len(names)))
        if chosen.groups:
            gains = owed + [self._planner.values(name, rates[name], [chosen])[0] for name in names]
            game = ChainGame(physics.cooperating(chosen.groups), rates)
            brief = Brief(game, chosen.plan, chosen.groups, np.zeros(len(names)), np.zeros(len(names)), baseline)
            for places in brief.places:
                parts = gains[places] * (gains[places] > self.rounding)
                brief.fractions[places] = parts / parts.sum() if parts.any() else 1 / len(places)
            transfers = SavingsSharing().draft(brief)
        fixed = owed + np.tensordot(baseline.standing - transfers.rates, chosen.measures)
        side_payments = dict(zip(names, fixed.tolist(), strict=True))
        return replace(transfers, fixed=fixed, terms={**transfers.terms, "side_payments": side_payments})


def _letters(number: int) -> str:
    """A, B, ... Z, AA, as a spreadsheet counts its columns."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""
