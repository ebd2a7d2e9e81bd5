"""The advice on a deal: sign it, try it first, or decline."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Literal

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.history.panel import common_period
from supplypact.history.record import History
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.document import roughly
from supplypact.report.text import verdict_section
from supplypact.results import Result
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.verdict.pilot import Pilot
from supplypact.studies.verdict.prospects import Prospect, Saving
from supplypact.studies.verdict.shares import FirmProspect, Overruled

Advice = Literal["sign", "trial", "decline"]
Ground = tuple[Advice, str] | tuple[Advice, str, str]
"""The best advice that a reason allows, the reason, and any words that only fit a deal that goes ahead."""
BEST_FIRST: tuple[Advice, ...] = ("sign", "trial", "decline")
PERIODS_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}
NO_PROSPECT = Prospect(Saving(0.0, 0.0, 0.0), "status_quo", None)
AS_STATED: Ground = "sign", "The saving is that of the game as it is stated, with no doubt about its parameters."
MOST_RISK = 0.03
"""The largest chance of a loss at which the advice is to sign. It leaves room for the chance's own error."""
LEAST_YEARLY, LEAST_PART = 1000.0, 0.01
"""A saving is next to nothing below this sum a year or, where money has no known unit, this part of the total."""


@dataclass(frozen=True)
class Verdict(Result):
    """The ``saving`` is per ``period``, over the best option with no deal, which ``against`` names.

    ``chance_of_loss`` is that of saving nothing over the next few years. With no deal there is none.
    ``breakdown`` has the steps from the plan's saving to this one, and ``firms`` each firm's part of it.
    ``overruled`` lists the options that look better on paper. ``pilot`` goes with the advice ``trial``.
    Where sites have owners, ``owners`` is ``firms`` with each owner's sites taken together.
    """

    advice: Advice
    saving: Saving
    against: str
    chance_of_loss: float | None
    reasons: tuple[str, ...]
    period: str
    periods_per_year: float | None
    currency: str | None
    breakdown: Mapping[str, float] = field(default_factory=dict)
    firms: Mapping[str, FirmProspect] = field(default_factory=dict)
    overruled: tuple[Overruled, ...] = ()
    pilot: Pilot | None = None
    owners: Mapping[str, FirmProspect] = field(default_factory=dict)

    @property
    def yearly_saving(self) -> Saving | None:
        return Saving(*(each * self.periods_per_year for each in self.saving)) if self.periods_per_year else None

    def to_dict(self) -> dict[str, Any]:
        yearly = self.yearly_saving
        return vars(self) | {
            "saving": self.saving._asdict(),
            "yearly_saving": yearly and yearly._asdict(),
            **{
                key: {name: each._asdict() | {"gain": each.gain._asdict()} for name, each in parties.items()}
                for key, parties in {"firms": self.firms, "owners": self.owners}.items()
            },
            "overruled": [each._asdict() for each in self.overruled],
            "pilot": self.pilot and self.pilot._asdict(),
        }

    def to_frame(self) -> pd.DataFrame:
        rows = {self.period: self.saving} | ({"year": self.yearly_saving} if self.yearly_saving else {})
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("saving per")


NO_VERDICT = Verdict("decline", *NO_PROSPECT[:3], ("The deal has not been judged.",), "period", None, None)


def advise(scenario: Scenario, histories: Sequence[History], prospect: Prospect, grounds: list[Ground]) -> Verdict:
    """Return the most cautious advice that any reason calls for, with that reason first."""
    grounds = sorted(grounds, key=lambda ground: -BEST_FIRST.index(ground[0]))
    advice = grounds[0][0]
    reasons = tuple(filter(None, (" ".join(each[1 : 2 if advice == "decline" else 3]).strip() for each in grounds)))
    return Verdict(advice, *prospect[:3], reasons, *calendar(scenario, histories), scenario.currency)


def calendar(scenario: Scenario, histories: Sequence[History]) -> tuple[str, float | None]:
    """Give the name of a period, and how many make a year if that is known."""
    period = common_period(histories) or ("season" if scenario.game_kind.timing == "season" else "period")
    working_days = all(history.season == 5 for history in histories)
    usual = PERIODS_PER_YEAR.get(period, 0.0) * (5 / 7 if period == "day" and working_days else 1)
    return period, scenario.periods_per_year or usual or None


def of_no_deal(deal: Deal) -> Ground:
    return "decline", f"There is no deal, because {deal.reason}."


def of_overload(names: Sequence[str]) -> Ground:
    cause = f"The capacity of {listing(names)} is no more than mean demand"
    return "decline", f"{cause}, so costs grow without limit with or without a deal. Add capacity first."


def of_prospect(prospect: Prospect, adoption: float = 0.0) -> Iterator[Ground]:
    """Judge the saving, from which the ``adoption`` cost has been taken, and the chance of a loss."""
    saving, option, risk = prospect.saving.mean, verdict_section.OPTIONS[prospect.against], prospect.chance_of_loss
    if saving <= 0 < saving + adoption:
        sums = roughly(saving + adoption), roughly(adoption)
        yield "decline", "The deal saves {}, which does not cover its adoption cost of {}.".format(*sums)
    elif saving <= 0 or risk is None:
        yield "decline", f"The firms can expect to do better by {option}."
    else:
        percent = ceil(round(100 * risk, 6))  # rounded up, so that no trial seems to meet the limit
        said = f"The chance that the deal saves nothing is {f'about {percent}' if percent else 'under 1'}%."
        yield "trial" if risk > MOST_RISK else "sign", said, f"The limit for signing is {MOST_RISK:.0%}."
    if prospect.basis and prospect.basis.source == "untested":
        yield "trial", "Too few products could be backtested, so the range takes all to do well or badly together."


def of_replay(saving: float, margins: Mapping[str, float]) -> Iterator[Ground]:
    """Judge one product's replay, in which each option cost so much beyond the deal."""
    winner = min(margins, key=margins.__getitem__)
    if (lead := -margins[winner]) > 0:
        said = f"In the replay, the firms did better by {verdict_section.OPTIONS[winner]}"
        if lead > saving > 0:
            yield "decline", f"{said}. The deal lost {roughly(lead)} there, which is more than it is expected to save."
        else:
            yield "trial", f"{said}."


def of_size(verdict: Verdict, total: float, *, valued: bool, from_history: bool) -> Iterator[Ground]:
    """Decline a deal with no stated adoption cost that saves next to nothing on the chain's ``total``.

    Money has a known unit where the currency is a code or a sign, or products are ``valued``.
    """
    yearly, overrule = verdict.yearly_saving, "To judge it by what it would really cost, state an 'adoption_cost'."
    if yearly and (valued or re.fullmatch(r"[A-Z]{3}|[$€£¥₹]", verdict.currency or "")):
        if 0 < yearly.mean < LEAST_YEARLY and (from_history or verdict.advice == "trial"):
            amount = f"{roughly(yearly.mean)} {verdict.currency or ''}".strip()
            yield "decline", f"A saving of {amount} a year would not pay for the work of a deal. {overrule}"
    elif verdict.advice == "trial" and verdict.saving.mean < LEAST_PART * abs(total):
        yield (
            "decline",
            f"The saving is unsure, and under {LEAST_PART:.0%} of the total: too little for a pilot. {overrule}",
        )


def of_audit(audit: Audit) -> Iterator[Ground]:
    """A deal that firms would leave is no deal. Lies are reported without barring it, as rates can be verified."""
    gravity: Mapping[str, Advice] = {"deviation": "decline", "participation": "decline", "budget": "trial"}
    for key, reason in verdict_section.doubts(audit):
        if key == "unsettled":
            yield "trial", reason
            continue
        failed = getattr(audit, key).holds is False
        allows: Advice = gravity.get(key, "sign") if failed else "trial" if key in gravity else "sign"
        yield allows, reason, verdict_section.remedy(audit, key) if allows == "sign" else ""
    if audit.contract_holds:
        yield "sign", "", verdict_section.assurance(audit)
