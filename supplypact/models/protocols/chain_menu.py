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
        table = self._planner.table(self.candidates)
        if setting.physics.forecasts:
            table = table.with_joint(self._planner.joint_savings(table, self.candidates, {}))
        else:
            table = self._planner.with_fallbacks(table)
        designed = design_mechanism(table, self._planner.split(), self._planner.promises)
        self.mechanism, self.rounding = designed.mechanism, designed.mechanism.rounding
        labels = {name: [str(kind + 1) for kind in range(len(types))] for name, types in self.types.items()}
        plans = {plan: _letters(number) for number, plan in enumerate(filter(None, self.mechanism.offered), 1)}
        self.design = Design(designed, labels, {0: STATUS_QUO} | plans, drawn)
        self._terms: dict[tuple[int, ...], Transfers] = {}

    @classmethod
    def of(cls, setting: Setting) -> Self:
        if (key := (cls, setting.rules)) not in setting.memo:
            setting.memo[key] = cls(setting)
        menu: Self = setting.memo[key]
        return menu

    def values(self, name: str, rates: CostRates) -> Array:
        """What a firm saves under each plan: in each profile, if types differ in demand."""
        if (table := self.mechanism.table).joint is None:
            return self._planner.values(name, rates, self.candidates)
        return np.asarray(
            self._planner.joint_savings(table, self.candidates, {name: rates})[list(self.types).index(name)]
        )

    def prospects(self, name: str, rates: CostRates) -> tuple[Array, Array]:
        """Return a firm's gains by its report and the others' reports, and the probabilities of the latter.

        Gains are at least 0, as it may refuse a loss: in a row, or in expectation if the guarantees are on average.
        """
        place, values = list(self.types).index(name), self.values(name, rates)
        chances = np.ones(1) if self.mechanism.on_average else self.mechanism.prospects(place, values)[1]
        kind = self.types[name].index(rates) if rates in self.types[name] else None
        return self.mechanism.judged(place, values, kind).clip(0), chances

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
        values = values[self.mechanism.table.strides @ profile] if values.ndim > 1 else values
        return bool(lottery @ values + payments[place] < -self.rounding)

    def plan_at(self, profile: Sequence[int]) -> int:
        return int(self.mechanism.outcome(profile)[0].argmax())

    def terms(self, profile: tuple[int, ...]) -> Transfers:
        if profile not in self._terms:
            self._terms[profile] = self._draft(self.candidates[self.plan_at(profile)], profile)
        return self._terms[profile]

    @cached_property
    def published(self) -> dict[str, Any]:
        """The design's JSON, with each type's rates, each row's fallback and each plan that is on offer."""
        menu, fallbacks = self.design.to_dict(), self._planner.fallbacks
        for name, types in self.types.items():
            for kind, rates in zip(menu["firms"][name]["types"].values(), types, strict=True):
                kind |= {"rates": rates.in_use(), "gain_alone": fallbacks.gain_alone(name, rates)}
                if forecasts := self._setting.physics.claimable_demands().get(name):
                    kind["demand"] = (rates.demand or forecasts[0]).to_dict()
        plans = {}
        for plan in self.mechanism.offered:
            groups, decided, *_ = self.candidates[plan]
            decisions = self._setting.physics.cooperating(groups).decisions(decided)
            plans[self.design.plans[plan]] = {"groups": groups, "firms": decisions}
        if self.mechanism.table.fallbacks is None and self.mechanism.table.joint is None:
            return menu | {"plans": plans, "fallback": "alone" if self._planner.anyone_moves else "today"}
        today = self._setting.physics.cooperating(())
        for row, profile in zip(menu["rows"], self.mechanism.table.profiles.tolist(), strict=True):
            firms = self._planner.rates_at(profile)
            gains = dict(zip(firms, fallbacks.gains(firms), strict=True))
            row["fallback"] = {"gains": gains, "firms": today.decisions(fallbacks.plan(firms))}
        return menu | {"plans": plans, "fallback": "row"}

    def payments(self, profile: Sequence[int]) -> dict[str, float]:
        """What each firm receives on average in a row, on top of today's terms of trade."""
        return dict(zip(self.types, (self.mechanism.outcome(profile)[1] + 0.0).tolist(), strict=True))

    def _draft(self, chosen: Candidate, profile: Sequence[int]) -> Transfers:
        """Return transfers with the row's payments as their mean, which share risk in proportion to the gains.

        The plan is enforced, so a payment whose mean is zero under it changes no incentive. A false forecast would move
        that mean, so where forecasts are private the payments are fixed.
        """
        physics, baseline = self._setting.physics, self._setting.baseline
        names = physics.chain.names
        rates = {name: belief[0][1] for name, belief in self._setting.beliefs.items()}
        rates |= self._planner.rates_at(profile)
        owed, parties = np.zeros(len(names)), [physics.chain.index[name] for name in self.types]
        owed[parties] = self.mechanism.outcome(profile)[1]
        transfers = Transfers(baseline.standing, np.zeros(len(names)))
        if chosen.groups and not physics.forecasts:
            gains = owed + [self._planner.values(name, rates[name], [chosen])[0] for name in names]
            if (table := self.mechanism.table).fallbacks is not None:
                gains[parties] -= table.fallbacks[table.strides @ profile]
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
