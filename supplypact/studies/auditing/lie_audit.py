"""Auditing a protocol: running it on the lies that firms might tell."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from supplypact.audits.deviations import best_deviation
from supplypact.audits.findings import Finding, GroupFinding
from supplypact.audits.lies import LieSearch, Payoff
from supplypact.chain.costs import CostRates
from supplypact.errors import InputError, ignoring_warnings
from supplypact.models.deal import PROTOCOLS, negotiate, setting_of
from supplypact.models.protocols.direct_mechanism import (
    SAMPLED_PROFILES,
    DirectMechanism,
    are_sampled,
    profiles_of_others,
)
from supplypact.models.protocols.protocol import Setting
from supplypact.progress import track
from supplypact.scenarios.case import Case
from supplypact.studies.auditing.effort import seconds_for_a_plan, seconds_for_lies

ADVISED = "designed"
MOST_PAIRED = 4
"""Up to so many firms every pair is tried for collusion, and beyond that those that trade."""


class LieAudit:
    """The searches for one case under one protocol. The warnings that a lie causes are not the user's concern."""

    def __init__(self, case: Case, setting: Setting, tolerance: float, patience: float) -> None:
        self._case, self._tolerance, self._patience = case, tolerance, patience
        self._setting = replace(setting.rehearsal, skip_transcript=True)
        self._stand_ins = ", with the default tactic for outside negotiators" * bool(setting.outsiders)
        self._protocol = PROTOCOLS[setting.rules.protocol]
        self._listed = {name: self._protocol.possible_reports(setting, name) for name in case.chain.names}
        claimable = [rate for rate in case.kind.rate_names if rate != "order_cost" or case.scenario.counts_orders]
        self._forecasts = case.family.physics.claimable_demands()
        self._search = LieSearch(case.rates, case.chain.index, claimable, self._listed, self._forecasts)
        self._played: dict[Any, Payoff] = {}
        self.skipped = None
        if not (claimable or self._forecasts):
            self.skipped = "the game has no private rates to lie about"
        elif setting.rules.search_lies is False:
            self.skipped = "search_lies is off"
        elif setting.rules.search_lies is None and seconds_for_lies(case, setting) > patience:
            self.skipped = "a search would take long on this chain; set search_lies = true in [deal] to run it"

    def truthfulness(self, *, on_average: bool | None = None) -> Finding:
        """Each firm's best lie: against the others' true rates, or ``on_average`` over the types that they may have."""
        if self.skipped:
            return Finding(None, reason=self.skipped)
        case, setting, names = self._case, self._setting, self._case.chain.names
        usual = self._protocol.on_average(setting.rules)
        on_average = usual if on_average is None else on_average
        certified = self._protocol.certify(setting, case.rates, case.rng("lies")) if on_average == usual else None
        firms = {
            name: self._search.alone(name, self._expected if on_average and not certified else self._knowing)
            for name in track(names, "Searching for lies", len(names))
        }
        for name, gain in (certified or {}).items():
            if on_average or gain > firms[name]["gain"] + self._tolerance:
                firms[name] = {key: each for key, each in firms[name].items() if key != "half_width"} | {"gain": gain}
        lies = (
            "every report" if any(self._listed.values()) else "each rate and all together at 1/4 to 4 times the truth"
        )
        if self._forecasts and not any(self._listed.values()):
            lies += ", each believed forecast and the true one so scaled"
        others = "whatever the others' types" if certified else "against the others' true rates only"
        others = "on average over the others' types" if on_average else others
        finding = self._judged(firms, f"{lies}, {others}{self._stand_ins}")
        if finding.holds and on_average and not certified and any(are_sampled(setting, name) for name in names):
            return replace(
                finding, holds=None, reason=f"only {SAMPLED_PROFILES} profiles of the others' types were tried"
            )
        return finding

    def dominance(self, knowing: Finding) -> Finding:
        """Honesty that holds against the others' true rates is also tried against each of their types in turn."""
        case, setting = self._case, self._setting
        if not knowing.holds or any(self._listed.values()):
            return knowing
        for other, belief in setting.beliefs.items():
            liars = [name for name in case.chain.names if name != other]
            for rates in (rates for _, rates in belief if rates != case.rates[other]):
                play = partial(self._play, {**case.rates, other: rates})
                found = self._judged({name: self._search.alone(name, play) for name in liars})
                if not found.holds:
                    return found
        return knowing

    def collusion(self, truthfulness: Finding) -> GroupFinding:
        if self.skipped:
            return GroupFinding(None, self.skipped)
        chain, every = self._case.chain, len(self._case.chain) <= MOST_PAIRED or not self._case.chain.deals
        pairs = combinations(chain.names, 2) if every else chain.pairs
        found = self._search.together(pairs, truthfulness.firms, self._knowing, self._tolerance)
        lies = "every joint report" if any(self._listed.values()) else "halved, doubled and own best reports"
        who = "each pair of firms" if every else "each buyer with its supplier"
        return GroupFinding.of(found, self._tolerance, f"{lies} by {who}, against the others' true rates only")

    def advice(self) -> dict[str, Any] | None:
        """The protocol that stops lies, with what it would keep where that is quick to work out."""
        if self._setting.rules.protocol == ADVISED:
            return None
        outcome = None
        with ignoring_warnings(), suppress(InputError):
            case = self._case.with_protocol(ADVISED)
            setting, designed = setting_of(case), PROTOCOLS[ADVISED]
            if designed.solves(setting) * seconds_for_a_plan(case) <= self._patience / 2:
                outcome = designed.expected_outcome(setting, case.rng("talks"))
        return {"protocol": ADVISED, "efficiency": outcome and outcome[0]}

    def _judged(self, firms: Mapping[str, Mapping[str, Any]], searched: str | None = None) -> Finding:
        """A direct mechanism signs the best plan for the reports, so only a search's error lets a lie improve it."""
        finding = Finding.of(firms, self._tolerance, searched)
        if finding.holds or not issubclass(self._protocol, DirectMechanism):
            return finding
        rest = {name: {**lie, "gain": lie["gain"] + min(lie["cost_to_chain"], 0)} for name, lie in firms.items()}
        if Finding.of(rest, self._tolerance).holds:
            return replace(finding, holds=None, reason="the lies that pay only lead the search to a cheaper plan")
        return finding

    def _knowing(self, reports: Mapping[str, CostRates]) -> Payoff:
        physics = self._setting.physics
        key = tuple((name, physics.price(name, rates).tobytes(), rates.demand) for name, rates in reports.items())
        if key not in self._played:
            self._played[key] = self._play(self._case.rates, reports)
        return self._played[key]

    def _expected(self, reports: Mapping[str, CostRates]) -> Payoff:
        """Where types are sampled, the audit draws its own, and their spread is the error that counts."""
        (name,), case = reports, self._case
        profiles = profiles_of_others(self._setting, name, case.rng("lies"), use="audit")
        payoffs = [self._play({**others, name: case.rates[name]}, reports) for _, others in profiles]
        mean = partial(np.average, axis=0, weights=[chance for chance, _ in profiles])
        costs, by_path = np.array([each.costs for each in payoffs]), [each.samples for each in payoffs]
        samples = None if any(each is None for each in by_path) else mean(np.array(by_path))
        samples = costs if are_sampled(self._setting, name) else samples
        chain = float(mean([each.chain for each in payoffs]))
        return Payoff(mean(costs), chain, samples, any(each.unbounded for each in payoffs))

    def _play(self, truth: Mapping[str, CostRates], reports: Mapping[str, CostRates]) -> Payoff:
        case, today, unbounded = self._case, self._case.status_quo, False
        with ignoring_warnings():
            try:
                deal = negotiate(self._setting, today, truth, {**truth, **reports}, case.rng("talks"))
            except InputError:
                if all(rates == truth[name] for name, rates in reports.items()):
                    raise
                # No contract can be drafted on such a report, so the status quo stays.
                return Payoff(np.array(list(today.costs.values())), today.total_cost)
            game, plan = deal.game, deal.agreement.plan
            if deal.agreed and not deal.agreement.enforced:
                for name in reports:
                    with suppress(InputError):  # terms under which it has no best reply to be sure of
                        plan, _, endless = best_deviation(game, name, plan)
                        unbounded |= endless
        chain = float(game.under(None).costs(plan).sum() + deal.adoption.sum())
        return Payoff(game.costs(plan) + deal.adoption, chain, game.cost_samples(plan), unbounded)
