"""Which sections tell the story of each result."""

from typing import Any

from supplypact.contracts.audit import Audit
from supplypact.contracts.sharing import Shares
from supplypact.engines.results import Simulation
from supplypact.experiments.protocols import ProtocolComparison
from supplypact.experiments.solving import Evaluation
from supplypact.experiments.study import Study, attainable
from supplypact.games.solution import Solution
from supplypact.history.fitting import Fit
from supplypact.report import deals, sections
from supplypact.report.document import Section


def summary(study: Study) -> list[Section]:
    """What a manager reads."""
    case, deal = study.case, study.deal
    period = case.history.period if case.history else "season" if deal.before.counts_profit else "period"
    told = [deals.verdict(deal, study.solution, attainable(case), study.simulated, period)]
    if deal.agreed:
        told += [deals.payments(deal, study.rejected, period), sections.audit(study.audit, period)]
    if study.contracts:
        told.append(deals.contracts(study.contracts.contracts, study.contracts.to_frame()))
    if study.replay:
        told.append(deals.replay(study.replay, period, deal.before.counts_profit))
    if case.history:
        told.append(sections.demand(case.history, case.fit))
    return told


def tell(result: Any) -> list[Section]:
    """The sections that show any command's result."""
    match result:
        case Study():
            return summary(result)
        case Solution():
            return sections.solution(result)
        case Audit():
            return [sections.audit(result, "period", table=True)]
        case Shares():
            return [sections.shares(result)]
        case Simulation():
            return [sections.simulation(result)]
        case Fit():
            return [sections.demand(result.history, result, coefficients=True)]
        case Evaluation():
            return [sections.evaluation(result.to_frame())]
        case ProtocolComparison():
            return [sections.protocols(result.to_frame())]
    return list(result.sections())
