"""The beer game, in words and figures."""

from collections.abc import Mapping

import pandas as pd

from supplypact.report.document import ReportTable, Section
from supplypact.report.papers import paper_figures
from supplypact.report.papers.agreement import Comparison


def game(source: str, benchmark: pd.DataFrame, costs: pd.DataFrame, traces: Mapping[str, pd.DataFrame]) -> Section:
    def panels() -> dict[str, pd.DataFrame]:
        return {
            f"{players}: {title}": trace.assign(net=trace["on_hand"] - trace["backlog"])
            .pivot_table(measure, "period", "firm", sort=False)
            .rename_axis("week")
            for players, trace in traces.items()
            for measure, title in (("order", "orders"), ("net", "net stock"))
        }

    return Section(
        "The beer game",
        [
            f"Source: {source}.",
            "Demand steps from 4 to 8 cases in week 5. Every firm orders 4 in the first four weeks, and then by "
            "anchoring and adjustment, in whole cases. The benchmark's costs over the 36 weeks:",
            Comparison.of("beer-game-benchmark", benchmark),
            "The same game with the mean of the parameters that Sterman fitted to his players, at every stage. That "
            "is not the mean cost of his teams, so there is no printed figure to compare it with.",
            ReportTable("beer-game-costs", costs),
            paper_figures.lines("beer-game", "Orders and net stock, week by week.", panels),
        ],
    )
