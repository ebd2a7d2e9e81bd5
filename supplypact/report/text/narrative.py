"""Which sections tell the story of each result."""

from typing import Any

from supplypact.audits.findings import Audit
from supplypact.engines.estimates import Simulation
from supplypact.games.solution import Solution
from supplypact.history.fit import Fit
from supplypact.mechanisms.named_design import Design
from supplypact.report.document import Section
from supplypact.report.text import findings, menu_section, sections, shares_section
from supplypact.sharing.rule_comparison import Shares


def tell(result: Any) -> list[Section]:
    """The sections that show any command's result. One that is made above this folder lists its own."""
    match result:
        case Solution():
            return sections.solution(result)
        case Audit():
            return [findings.audit(result, "period", table=True)]
        case Shares():
            return [shares_section.shares(result)]
        case Design():
            return [menu_section.menu(result.to_dict())]
        case Simulation():
            return [sections.simulation(result)]
        case Fit():
            return [sections.demand(result.history, result, coefficients=True)]
    return list(result.sections())


def briefly(told: list[Section]) -> list[Section]:
    """A study on about one screen: its verdict, the brief form of other sections, and where to find the rest."""
    verdict, *rest = told
    short = [Section(each.title, each.brief) for each in rest if each.brief]
    more = "Add --details for the full results, or --out DIR for a report."
    return [Section(verdict.title, verdict.brief or verdict.blocks), *short, Section("", [more])]
