"""Waddell and Hosang's paper on transfer payments, in words and figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from supplypact.games.solvers.replies import Reply
from supplypact.report.document import Figure, ReportTable, Section
from supplypact.report.papers import paper_figures
from supplypact.report.papers.agreement import Comparison


class CostMap(NamedTuple):
    """Each firm's cost over a grid of both firms' levels, and the best replies and plans to draw on it."""

    costs: Callable[[], Sequence[pd.DataFrame]]
    overlay: paper_figures.Overlay


def competition(source: str, compared: pd.DataFrame, local_cost: float, maps: Mapping[str, CostMap]) -> Section:
    return Section(
        "Transfer payments: competition",
        [
            f"Source: {source}.",
            "Levels are echelon levels, which the paper's firms track. Its equilibrium cost is that of its rounded "
            f"levels. Firms that track local levels play another game, whose equilibrium costs {local_cost:.4f}.",
            Comparison.of("transfer-payments-competition", compared),
            *_surfaces(1, "before", maps),
        ],
    )


def contract(terms: Mapping[str, float], compared: pd.DataFrame, reply: Reply, maps: Mapping[str, CostMap]) -> Section:
    """``reply`` is the retailer's best one to the optimum, under echelon tracking."""
    return Section(
        "Transfer payments: the contract",
        [
            f"The supplier pays {terms['holding_subsidy']:.4g} per unit of the retailer's stock and "
            f"{terms['late_penalty']:.4g} per unit of its own backlog. The equilibrium under these payments:",
            Comparison.of("transfer-payments-contract", compared),
            "The paper's result holds under local tracking. Under echelon tracking the retailer's cost is flat at the "
            "optimum, which is what the paper checks, but not lowest there: "
            f"by raising its level to {reply.decision:.3f} it keeps the supplier short, "
            f"collects the late penalty, and cuts its cost from {reply.cost + reply.gain:.3f} to {reply.cost:.3f}. "
            "Equal levels somewhat above those in the table are equilibria too.",
            *_surfaces(2, "after", maps),
        ],
    )


def _surfaces(number: int, when: str, maps: Mapping[str, CostMap]) -> Iterator[Figure]:
    for tracking, (costs, overlay) in maps.items():
        caption = f"Figure {number}: costs and best replies {when} transfers, under {tracking} tracking."
        panels = paper_figures.titled(("retailer's cost", "supplier's cost"), costs)
        yield paper_figures.surfaces(f"transfer-payments-{when}-{tracking}", caption, panels, overlay)


def changing_demand(
    replications: int,
    steady: pd.DataFrame,
    compared: pd.DataFrame,
    step: pd.DataFrame,
    one_run: Callable[[], Sequence[pd.DataFrame]],
) -> Section:
    """``one_run`` gives demand, positions and cost, period by period."""
    panels = {"cost per period": steady[["mean"]], "cost of adapting": step[["mean"]]}
    return Section(
        "Transfer payments: changing demand",
        [
            "Firms smooth their estimates of the order stream with the constant q, and reset their levels and payments "
            f"every period. Each row is the mean of {replications} runs, with the half-width of its 95% interval. "
            "First, the cost per period over 500 periods of steady demand:",
            ReportTable("transfer-payments-steady", steady),
            "The paper has this fall to the optimum's cost as q goes to 0. It stays above, as that cost is for normal "
            "demand and this demand is skewed.",
            Comparison.of("transfer-payments-smoothing", compared),
            "Second, the cumulated cost of adapting when demand doubles in period 50. It is measured against "
            "a chain that knew the new demand all along and sees the same draws.",
            ReportTable("transfer-payments-step", step),
            paper_figures.lines("transfer-payments-smoothing", "Figures 3 and 5: both experiments.", lambda: panels),
            paper_figures.lines(
                "transfer-payments-run",
                "Figure 4: one run through the step, with q = 0.1.",
                paper_figures.titled(("demand", "echelon positions after ordering", "cost"), one_run),
                columns=1,
            ),
        ],
    )
