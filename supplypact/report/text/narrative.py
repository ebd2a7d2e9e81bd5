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
