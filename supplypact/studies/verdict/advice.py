"""The advice on a deal: sign it, try it first, or decline."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, Literal

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.history.panel import common_period
from supplypact.history.record import History
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.text import verdict_section
from supplypact.results import Result
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.verdict.prospects import Prospect, Saving

Advice = Literal["sign", "trial", "decline"]
Ground = tuple[Advice, str]
"""A reason, and the best advice that it allows."""
BEST_FIRST: tuple[Advice, ...] = ("sign", "trial", "decline")
PERIODS_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}
NO_PROSPECT = Prospect(Saving(0.0, 0.0, 0.0), "status_quo", None)
AS_STATED: Ground = "sign", "The saving is that of the game as it is stated, with no doubt about its parameters."
MOST_RISK = 0.03
"""The largest chance of a loss at which the advice is to sign. It leaves room for the chance's own error."""


@dataclass(frozen=True)
class Verdict(Result):
    """The ``saving`` is per ``period``, over the best option with no deal, which ``against`` names.

    ``chance_of_loss`` is that of saving nothing over the next few years. With no deal there is none.
    """

    advice: Advice
    saving: Saving
    against: str
    chance_of_loss: float | None
    reasons: tuple[str, ...]
    period: str
    periods_per_year: float | None
    currency: str | None

    @property
    def yearly_saving(self) -> Saving | None:
        return Saving(*(each * self.periods_per_year for each in self.saving)) if self.periods_per_year else None

    def to_dict(self) -> dict[str, Any]:
        yearly = self.yearly_saving
        return vars(self) | {"saving": self.saving._asdict(), "yearly_saving": yearly and yearly._asdict()}

    def to_frame(self) -> pd.DataFrame:
        rows = {self.period: self.saving} | ({"year": self.yearly_saving} if self.yearly_saving else {})
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("saving per")


NO_VERDICT = Verdict("decline", *NO_PROSPECT, ("The deal has not been judged.",), "period", None, None)


def advise(scenario: Scenario, histories: Sequence[History], prospect: Prospect, grounds: list[Ground]) -> Verdict:
    """Return the most cautious advice that any reason calls for, with that reason first."""
    grounds = sorted(grounds, key=lambda ground: -BEST_FIRST.index(ground[0]))
    reasons = tuple(reason for _, reason in grounds)
    period = common_period(histories) or ("season" if scenario.game_kind.timing == "season" else "period")
    working_days = all(history.season == 5 for history in histories)
    usual = PERIODS_PER_YEAR.get(period, 0.0) * (5 / 7 if period == "day" and working_days else 1)
    per_year = scenario.periods_per_year or usual or None
    return Verdict(grounds[0][0], *prospect, reasons, period, per_year, scenario.currency)


def of_no_deal(deal: Deal) -> Ground:
    return "decline", f"There is no deal, because {deal.reason}."


def of_overload(names: Sequence[str]) -> Ground:
    cause = f"The capacity of {listing(names)} is no more than mean demand"
    return "decline", f"{cause}, so costs grow without limit with or without a deal. Add capacity first."


def of_prospect(prospect: Prospect, winner: str = "deal") -> Iterator[Ground]:
    """The ``winner`` is the regime that cost least in the replay."""
    if prospect.saving.mean <= 0 or (risk := prospect.chance_of_loss) is None:
        yield "decline", f"The firms can expect to do better by {verdict_section.OPTIONS[prospect.against]}."
    else:
        percent = max(ceil(round(100 * risk, 6)), 1)  # rounded up, so that no trial seems to meet the limit
        said = f"The chance that the deal saves nothing is about {percent}%. The limit for signing is {MOST_RISK:.0%}."
        yield "trial" if risk > MOST_RISK else "sign", said
    if winner != "deal":
        yield "trial", f"In the replay, the firms did better by {verdict_section.OPTIONS[winner]}."


def of_audit(audit: Audit) -> Iterator[Ground]:
    """A deal that firms would leave is no deal. Lies are reported without barring it, as rates can be verified."""
    gravity: Mapping[str, Advice] = {"deviation": "decline", "participation": "decline", "budget": "trial"}
    for key, reason in verdict_section.doubts(audit):
        if key == "unsettled":
            yield "trial", reason
            continue
        failed = getattr(audit, key).holds is False
        yield gravity.get(key, "sign") if failed else "trial" if key in gravity else "sign", reason
    if audit.contract_holds:
        yield "sign", verdict_section.assurance(audit)
