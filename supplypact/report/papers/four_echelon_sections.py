"""The paper on smoothing in a chain of four, in words and figures."""

from collections.abc import Mapping, Sequence

import pandas as pd

from supplypact.history.record import History
from supplypact.report.document import ReportTable, Section
from supplypact.report.papers import paper_figures
from supplypact.report.papers.agreement import Comparison


def shock(
    source: str,
    peaks: pd.DataFrame,
    stocks: pd.DataFrame,
    deliveries: pd.DataFrame,
    traces: Mapping[str, pd.DataFrame],
) -> Section:
    def panels() -> dict[str, pd.DataFrame]:
        return {
            f"{method}: {title}": trace.pivot_table(measure, "period", "firm", sort=False).loc[145:200]
            for method, trace in traces.items()
            for measure, title in (("order", "orders"), ("on_hand", "stock"))
        }

    return Section(
        "Four echelons: the shock",
        [
            f"Source: {source}.",
            "Demand doubles from 4 to 8 in period 151, and periods 101 to 250 are measured. The paper's equations are "
            "missing from the text at hand, so its rules are rebuilt from its prose. Table 1, peak orders:",
            Comparison.of("four-echelon-peak-order", peaks),
            "Table 2, mean stock on hand:",
            Comparison.of("four-echelon-mean-stock", stocks),
            "Why nine of these differ is not known. They belong to the firms whose supplier can run short. As "
            "both gains are equal, orders do not depend on when goods arrive, so the peaks and the producer's stock "
            "confirm the ordering rule and say nothing of deliveries between firms. Late deliveries lower a buyer's "
            "stock, as the next table shows, and the print is lower still. So the paper's model seems to deliver or "
            "count a supplier's backlog differently, but no rule for that which we tried gives the printed figures.",
            ReportTable("four-echelon-deliveries", deliveries),
            paper_figures.lines("four-echelon-shock", "Orders and stock around the shock.", panels),
        ],
    )


def variance(histories: Sequence[History], by_series: pd.DataFrame, beside_print: pd.DataFrame) -> Section:
    def panels() -> dict[str, pd.DataFrame]:
        titles = {"bullwhip": "mean bullwhip", "stockouts": "stock-out periods"}
        echelons = pd.RangeIndex(1, 5, name="echelon")
        return {
            title: beside_print.pivot_table(measure, "firm", "method", sort=False).set_axis(echelons)
            for measure, title in titles.items()
        }

    return Section(
        "Four echelons: real histories",
        [
            "Each method's constants are fitted by RMSE on the first half of a history, and the second is measured.",
            *(f"Series {number}: {history.describe()}." for number, history in enumerate(histories, start=1)),
            ReportTable("four-echelon-series", by_series),
            "Tables 4 and 5: mean stock as a percentage of the retailer's, mean bullwhip and total periods out of "
            "stock. The paper's 20 series are not published, so only the pattern can be compared.",
            ReportTable("four-echelon-variance", beside_print),
            paper_figures.lines(
                "four-echelon-variance", "Figure 3, on these series. Echelon 1 is the retailer.", panels
            ),
        ],
    )
