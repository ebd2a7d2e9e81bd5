"""The trade terms of a deal, and what they give up beside the best deal."""

from collections.abc import Iterator, Mapping

import pandas as pd

from supplypact.models.deal import Deal
from supplypact.report.document import ReportTable, Section, number

MOST_IN_BRIEF = 4
NEGLIGIBLE = 5e-4


def trade_terms(deal: Deal, given_up: Mapping[str, float] | None, period: str, *, many: bool) -> Iterator[Section]:
    """Yield the section, if the deal is under trade terms."""
    if not (links := deal.agreement.transfers.links):
        return
    frame = pd.DataFrame([each.to_dict() for each in links]).set_index(["buyer", "supplier"])
    frame = frame[["frozen_periods", "rebate", "late_penalty"]]
    unit = "unit, times its product's unit value" if many else "unit"
    meaning = (
        f"The supplier pays the rebate on each {unit}, and the penalty for each {period} that it is late. "
        "The buyer pays a rebate that is below zero."
    )
    said = [_given_up(given_up, period)] if given_up else []
    brief: list[str | ReportTable] = [ReportTable("trade-terms", frame.head(MOST_IN_BRIEF)), *said]
    yield Section("Trade terms", [ReportTable("trade-terms", frame), meaning, *said], brief)


def _given_up(given_up: Mapping[str, float], period: str) -> str:
    if given_up["fraction"] < NEGLIGIBLE:
        return "They give up nothing beside the best deal, which needs a trustee."
    return (
        f"Beside the best deal, which needs a trustee, they give up {number(given_up['cost'])} a {period} "
        f"({given_up['fraction']:.1%} of its cost)."
    )
