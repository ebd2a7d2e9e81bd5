"""Mechanisms that make honest reports pay, and enforce the plan: `vcg` and `agv`."""

from collections.abc import Mapping
from itertools import product
from math import prod

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.contracts.cooperation import Cooperation
from supplypact.games.game import Plan
from supplypact.models.negotiation import MEDIATOR, Agreement, Negotiation, Setting
from supplypact.models.talks import Script

MOST_PROFILES = 32

Profile = tuple[float, dict[str, CostRates]]


def profiles_of_others(setting: Setting, name: str, rng: np.random.Generator) -> list[Profile]:
    """The other firms' possible rates with their probabilities: all combinations, or a sample made once."""
    if ("profiles", name) not in setting.memo:
        others = {other: belief for other, belief in setting.beliefs.items() if other != name}
        if prod(map(len, others.values())) <= MOST_PROFILES:
            drawn = [(prod(chance for chance, _ in types), types) for types in product(*others.values())]
        else:
            picks = [rng.choice(len(belief), MOST_PROFILES, p=[p for p, _ in belief]) for belief in others.values()]
            columns = ([belief[pick] for pick in row] for belief, row in zip(others.values(), picks, strict=True))
            drawn = [(1 / MOST_PROFILES, types) for types in zip(*columns, strict=True)]
        setting.memo["profiles", name] = [
            (chance, {other: rates for other, (_, rates) in zip(others, types, strict=True)}) for chance, types in drawn
        ]
    profiles: list[Profile] = setting.memo["profiles", name]
    return profiles


class DirectMechanism(Negotiation):
    """Firms report once. All links are signed, on the plan that is best for the reports, or else none is."""

    def payments(self, reports: Mapping[str, CostRates], savings: Array) -> Array:
        raise NotImplementedError

    def negotiate(self) -> Script[Agreement]:
        reports = self.hear_reports()
        groups, plan, savings = self.efficient(reports)
        transfers = self.paying(self.payments(reports, savings))
        self.say(MEDIATOR, "payments", transfers.terms["side_payments"])
        yield
        reason = None if groups else "by their reports, acting together saves nothing against the status quo"
        return Agreement(groups, plan, transfers, reason, enforced=True)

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


class Vcg(DirectMechanism):
    """Vickrey-Clarke-Groves: each firm receives the others' savings, less what they could save without it.

    Honesty is then best whatever the others report, but someone outside must fund the payments. With adoption
    costs nothing is taken off, since a smaller coalition may then save more than the whole chain.
    """

    def payments(self, reports: Mapping[str, CostRates], savings: Array) -> Array:
        pivots = np.zeros(len(savings))
        if not any(stage.adoption_cost for stage in self.chain):
            worths = self.informed(reports).worths
            for place, name in enumerate(self.chain.names):
                key = "pivot", name, tuple(reports[other] for other in self.chain.names if other != name)
                if key not in self.setting.memo:
                    self.setting.memo[key] = max(worths(set(self.chain.names) - {name}), 0.0)
                pivots[place] = self.setting.memo[key]
        return np.asarray(savings.sum() - savings - pivots)


class Agv(DirectMechanism):
    """The expected-externality mechanism of d'Aspremont and Gerard-Varet.

    Each firm receives what the others can expect to save given its report, and they pay for it equally. The
    budget balances and honesty is best on average, but a firm may end up worse off than with no deal. Fixed
    sums give every firm the same gain, as expected before any knows its costs.
    """

    bayesian = True

    def payments(self, reports: Mapping[str, CostRates], savings: Array) -> Array:
        names, beliefs = self.chain.names, self.setting.beliefs

        def shared_out(externalities: Array) -> Array:
            return np.asarray(externalities - (externalities.sum() - externalities) / (len(names) - 1))

        own, others = np.array([sum(p * self._expected(name, rates) for p, rates in beliefs[name]) for name in names]).T
        expected_gains = own + shared_out(others)
        externalities = np.array([self._expected(name, reports[name])[1] for name in names])
        return np.asarray(shared_out(externalities) + expected_gains.mean() - expected_gains)

    def _expected(self, name: str, report: CostRates) -> Array:
        """What a firm with these rates can expect to save, and what the others can."""
        key = "expected", name, report
        if key not in self.setting.memo:
            profiles = profiles_of_others(self.setting, name, self.rng)
            savings = np.sum(
                [chance * self.efficient({**rates, name: report})[2] for chance, rates in profiles], axis=0
            )
            own = savings[self.chain.index[name]]
            self.setting.memo[key] = np.array([own, savings.sum() - own])
        expected: Array = self.setting.memo[key]
        return expected
