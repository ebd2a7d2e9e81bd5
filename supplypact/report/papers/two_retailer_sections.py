"""The paper on two retailers' bullwhip effect, in words and figures."""

from collections.abc import Iterator, Mapping

import pandas as pd

from supplypact.report.document import Figure, ReportTable, Section
from supplypact.report.papers import paper_figures
from supplypact.report.papers.agreement import Comparison
from supplypact.report.papers.paper_figures import Panels

CAPTIONS = {
    "mmse-second": "Figure 2: MMSE when the second retailer has the longer lead time.",
    "share-second": "Figure 4, and the other methods, when the second retailer has the longer lead time.",
    "mmse-first": "Figure 3: MMSE when the first retailer has the longer lead time.",
    "share-first": "Figure 4, and the other methods, when the first retailer has the longer lead time.",
    "theta": "Figures 5, 8 and 11b: each method over theta.",
    "sma": "Figure 6: even and odd moving averages.",
    "sma-shares": "Figure 7: the moving average by share.",
    "ses": "Figure 9: smoothing over phi.",
    "ses-shares": "Figure 10: smoothing by share.",
    "ses-constant": "Figure 11a: the first retailer's smoothing constant.",
    "methods": "Figure 12: the methods over phi.",
    "methods-share": "Figure 13: the methods by share.",
}


def tables(source: str, bullwhip: pd.DataFrame, maximisers: pd.DataFrame) -> Section:
    return Section(
        "Two retailers: Tables 1 to 4",
        [
            f"Source: {source}.",
            "The bullwhip effect is the manufacturer's incoming amplification. Each item gives the first retailer's "
            "market share and the two lead times.",
            Comparison.of("two-retailers-bullwhip", bullwhip),
            "The phi at which each row peaks:",
            Comparison.of("two-retailers-maximisers", maximisers),
        ],
    )


def each_method(curves: Mapping[str, Panels]) -> Section:
    said = (
        "Where the text gives no value for a figure, phi is 0.5, theta 0.3, the share 0.4, the lead times L1 and "
        "L2 are 1 and 2, the window 4 and the smoothing constant 0.4."
    )
    return Section("Two retailers: each method", [said, *_figures(curves)])


def methods_compared(
    thresholds: pd.DataFrame, curves: Mapping[str, Panels], maps: Panels, *, sma: float, ses: float, at_pole: float
) -> Section:
    """``sma`` and ``ses`` are the ratios where the paper's ranking fails, and ``at_pole`` where its formula does."""
    return Section(
        "Two retailers: the methods compared",
        [
            "MMSE gives the least bullwhip until phi passes a first threshold, and the most beyond a second. "
            "The paper draws both and prints neither.",
            ReportTable("two-retailers-thresholds", thresholds),
            *_figures(curves),
            paper_figures.surfaces("two-retailers-maps", "Figure 14: the methods over phi and theta, window 8.", maps),
            "The paper has the moving average below smoothing for every phi and theta. That fails for a high phi with "
            f"a negative theta: at 0.9 and -0.5 they are {sma:.4f} and {ses:.4f}.",
            "Its formula 44 for smoothing divides by zero where phi and the smoothing constant sum to 1. "
            f"The ratio itself is finite there: {at_pole:.4f} at phi 0.6. "
            "The remark on entropy gives no method, and is left out.",
        ],
    )


def _figures(curves: Mapping[str, Panels]) -> Iterator[Figure]:
    for name, panels in curves.items():
        yield paper_figures.lines(f"two-retailers-{name}", CAPTIONS[name], panels)
