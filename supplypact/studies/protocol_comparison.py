"""The protocols side by side. None is efficient, truthful, safe to join and self-funding in every chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.costs import demands_of
from supplypact.errors import InputError, ignoring_warnings, warn
from supplypact.games.chain_game import ChainGame
from supplypact.models.deal import PROTOCOLS, negotiate, setting_of, strike_deal, unmoved_types
from supplypact.models.protocols.direct_mechanism import profiles_of_others
from supplypact.models.protocols.forecast_values import fallbacks_of
from supplypact.models.protocols.protocol import Setting
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.pages import protocol_sections
from supplypact.results import Savable
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import DealRules
from supplypact.sharing.cooperation import Cooperation
from supplypact.studies.auditing.deal_audit import AuditedTerms, audit_core, audit_deal, best_or_refuse, unsettled
from supplypact.studies.auditing.effort import PATIENCE
from supplypact.studies.auditing.lie_audit import LieAudit

SPREADS = (1.25, 2.0, 3.0, 4.0)


@dataclass(frozen=True, eq=False)
class ProtocolComparison(Savable):
    """What each protocol keeps and gives up on one chain. ``reasons`` has those that cannot run on it.

    ``lies`` has each firm's gain from scaling all its rates by a factor, knowing the others' true rates.
    """

    protocols: Mapping[str, Mapping[str, Any]]
    reasons: Mapping[str, str]
    lies: pd.DataFrame
    case: Case = field(repr=False)

    @cached_property
    def efficiency_by_spread(self) -> pd.DataFrame:
        """The expected efficiency, were each firm's rates believed to be the true ones over or times a factor."""
        believing = [name for name in self.protocols if PROTOCOLS[name].uses_beliefs]
        rows = {
            spread: {name: _expected(*_believing(self.case.with_protocol(name), spread))[0] for name in believing}
            for spread in track(SPREADS, "Spreading beliefs", len(SPREADS))
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("spread")

    def to_dict(self) -> dict[str, Any]:
        return {"protocols": self.protocols, "reasons": self.reasons, "lies": self.lies.to_dict("records")}

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(dict(self.protocols), orient="index").rename_axis("protocol")

    def sections(self) -> list[Section]:
        return [protocol_sections.comparison(self.to_frame(), self.reasons, self.case.scenario.currency)]

    def _write(self, folder: Path) -> Path:
        """Write a page with the table and its figures, and give its path."""
        frames = self._plotted()[0], self.to_frame()["unbounded"], self.lies, self.efficiency_by_spread
        figures = protocol_sections.illustrations(*frames, self.case.scenario.currency)
        return protocol_sections.write(folder, self.sections(), list(figures))

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        """What each protocol gives up, as a part of the attainable savings."""
        frame = self.to_frame()
        money = frame[["best_lie", "best_joint_lie", "worst_loss", "deficit"]].astype(float).abs()
        parts = pd.concat(
            [(1 - frame["efficiency"]).rename("savings_lost"), money / (self.case.attainable or 1.0)], axis=1
        )
        return parts.clip(lower=0).rename(columns=lambda name: name.replace("_", " ")), "barh"


def compare_protocols_on(case: Case, protocols: Sequence[str] | str | None = None) -> ProtocolComparison:
    names = _chosen(protocols)
    case.check(regimes=True)
    case = case.parties
    best_or_refuse(case)
    rows, reasons, lies = {}, {}, []
    for name in track(names, "Comparing protocols", len(names)):
        try:
            PROTOCOLS[name].check_size(case.family.physics)
        except InputError as error:
            if len(names) == 1:
                raise
            reasons[name] = str(error)
            continue
        rows[name], curves = _row(case.with_protocol(name))
        lies += [(name, firm, *point) for firm, curve in curves.items() for point in curve]
    return ProtocolComparison(rows, reasons, pd.DataFrame(lies, columns=["protocol", "firm", "factor", "gain"]), case)


def _chosen(protocols: Sequence[str] | str | None) -> list[str]:
    written = protocols.split(",") if isinstance(protocols, str) else protocols or PROTOCOLS
    return list(dict.fromkeys(DealRules(protocol=each).protocol for each in written))


def _row(case: Case) -> tuple[dict[str, Any], dict[str, Any]]:
    """A protocol's properties, and each firm's gains by the size of its lie."""
    setting = setting_of(case).rehearsal
    deal, protocol = strike_deal(case, setting), PROTOCOLS[setting.rules.protocol]
    audit = audit_deal(case, deal)
    lies = LieAudit(case, setting, audit.tolerance, PATIENCE["audit"])
    knowing = lies.truthfulness(on_average=False)
    dominant = lies.dominance(knowing)
    on_average = lies.truthfulness() if protocol.on_average(setting.rules) else knowing
    collusion, core = (
        lies.collusion(knowing),
        audit_core(case, AuditedTerms.of(deal), audit.tolerance, PATIENCE["audit"] / 4),
    )
    efficiency, loss = deal.savings / case.attainable if deal.agreed else 0.0, max(audit.participation.gains.values())
    if protocol.uses_beliefs:
        efficiency, worst = _expected(case, setting)
        loss = max(loss, worst)
    row = {
        "efficiency": efficiency,
        "truthful": dominant.holds and on_average.holds,
        "truthful_on_average": on_average.holds,
        "participation": loss <= audit.tolerance,
        "budget": audit.budget.holds,
        "collusion": collusion.holds,
        "core": core.holds,
        "best_lie": max(
            (gain for each in (knowing, dominant, on_average) for gain in each.gains.values()), default=None
        ),
        "unbounded": any(firm["unbounded"] for firm in knowing.firms.values()),
        "best_joint_lie": collusion.gain,
        "worst_loss": max(loss, 0.0),
        "deficit": audit.budget.deficit,
    }
    if reason := unsettled(case, AuditedTerms.of(deal)):
        warn(f"No property is settled, as {reason}.")
        row |= {
            key: None for key in ("truthful", "truthful_on_average", "participation", "collusion", "core") if row[key]
        }
    return row, {name: firm["curve"] for name, firm in knowing.firms.items()}


def _believing(case: Case, spread: float) -> tuple[Case, Setting]:
    with ignoring_warnings():
        setting = setting_of(case).rehearsal
    beliefs = {
        name: [(0.5, rates.scaled(1 / spread)), (0.5, rates.scaled(spread))] for name, rates in case.rates.items()
    }
    return case, replace(setting, beliefs=beliefs, memo={}, unmoved=unmoved_types(case, beliefs))


def _expected(case: Case, setting: Setting) -> tuple[float, float]:
    """The expected efficiency, and the most that an honest firm can lose against its fallback."""
    first, before, rng = case.chain.names[0], case.status_quo, case.rng("talks")
    if known := PROTOCOLS[setting.rules.protocol].expected_outcome(setting, rng):
        return known
    reached = attainable = worst = 0.0
    fallbacks = fallbacks_of(setting)
    profiles = list(product(setting.beliefs[first], profiles_of_others(setting, first, rng)))
    for (own_chance, own), (chance, others) in track(profiles, "Holding talks for each profile", len(profiles)):
        rates = {**others, first: own}
        game = ChainGame(setting.physics.cooperating(()), rates, before.transfers)
        today = game.facing(demands_of(rates)).outcome(before.plan)
        deal = negotiate(setting, today, rates, rates, rng)
        best, everyone = Cooperation.informed(setting.physics, before.baseline, rates), case.chain.trees
        reached += own_chance * chance * deal.savings
        attainable += own_chance * chance * max(best.savings(everyone, best.plan(everyone)).sum(), 0)
        if deal.agreed:
            types = {name: rates[name] for name in case.chain.names}
            worst = max(worst, (fallbacks.gains(types) - (np.array(list(today.costs.values())) - deal.costs)).max())
    return reached / attainable if attainable else 0.0, worst
