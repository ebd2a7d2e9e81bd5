"""The papers on downstream demand inference (DDI), in words and figures."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pandas as pd

from supplypact.report.document import ReportTable, Section
from supplypact.report.papers import paper_figures
from supplypact.report.papers.agreement import Comparison


def twenty_models(
    source: str,
    weights: pd.DataFrame,
    furthest: Sequence[str],
    mse: Mapping[str, pd.DataFrame],
    inventory: Mapping[str, pd.DataFrame],
) -> Section:
    """``mse`` and ``inventory`` hold a comparison for each forecasting method."""
    return Section(
        "DDI: the 20 demand models",
        [
            f"Source: {source}.",
            "Each model's weight that is furthest from print; the saved table has all 240. Model 6 has two digits "
            "swapped, and one weight of model 20 is off in its last digit.",
            Comparison.of("ddi-weights", weights, furthest),
            "The mean squared error of forecasting demand over L + 1 periods, with even weights:",
            Comparison.of("ddi-mse-sma", mse["sma"]),
            "The same with the best weights:",
            Comparison.of("ddi-mse-wma", mse["wma"]),
            "Inventory is mean / 2 + z S sqrt(MSE), where S sums demand's first L + 1 impulse-response weights. "
            "The papers' text has sqrt(beta) in place of S, which does not give their tables. With even weights:",
            Comparison.of("ddi-inventory-sma", inventory["sma"]),
            "With the best weights:",
            Comparison.of("ddi-inventory-wma", inventory["wma"]),
        ],
    )


def no_sharing(mse: pd.DataFrame, slipped: pd.DataFrame, inventory: pd.DataFrame) -> Section:
    return Section(
        "DDI: no sharing",
        [
            "The manufacturer's error when both firms forecast by MMSE. The print is too high wherever demand has "
            "an AR part.",
            Comparison.of("ddi-mse-no-sharing", mse),
            "Up to model 13 the print is what results if the MA coefficient of the orders is taken to be demand's AR "
            "coefficient. For models 14 to 20 the cause is unknown.",
            Comparison.of("ddi-mse-slipped", slipped),
            "The inventory column does not follow from the formula that gives the other two. For models 4 to 6, which "
            "have no AR part, it has S squared in place of S; for the rest the cause is unknown.",
            Comparison.of("ddi-inventory-no-sharing", inventory),
        ],
    )


def sensitivity(
    compared: pd.DataFrame,
    saved_at_lead_4: float,
    over_sma: Callable[[], Sequence[pd.DataFrame]],
    over_no_sharing: Callable[[], Sequence[pd.DataFrame]],
) -> Section:
    """Each callable gives the percentages saved by window, and then by lead time."""
    titled = partial(paper_figures.titled, ("% saved, L = 5", "% saved, N = 12"))
    return Section(
        "DDI: sensitivity to the window N and the lead time L",
        [
            "The inventory that the best weights save over even ones, on the papers' ARMA(3, 2) demand. The print at "
            f"L = 3 is cut short, not rounded, and L = 4 saves slightly more: {saved_at_lead_4:.2f}%.",
            Comparison.of("ddi-sensitivity", compared),
            paper_figures.lines(
                "ddi-against-sma",
                "Figures 3 and 4: what the best weights save the manufacturer over even ones.",
                titled(over_sma),
            ),
            paper_figures.lines(
                "ddi-against-no-sharing",
                "Figures 1 and 2: what they save it over no sharing, with that error put right. Below zero is a loss.",
                titled(over_no_sharing),
            ),
        ],
    )


def bullwhip(
    compared: pd.DataFrame,
    break_points: pd.DataFrame,
    longest_window: int,
    ratios: Callable[[], Mapping[tuple[str, str], pd.DataFrame]],
) -> Section:
    """``ratios`` are keyed by the method that the best weights are set against, and by whose formula is used."""

    def panels() -> dict[str, pd.DataFrame]:
        names = {"no_sharing": "MMSE", "sma": "SMA"}
        return {f"WMA / {names[against]}, {by}": frame for (against, by), frame in ratios().items()}

    return Section(
        "DDI: the bullwhip ratios",
        [
            "The journal's ratios use beta, which holds for uncorrelated demand, and let orders cover L periods. "
            "(The conference paper's beta also drops the cross terms.) Its one printed break point results if the MMSE "
            "orders carry the same slip as the no-sharing error.",
            Comparison.of("ddi-break-point", compared),
            f"The shortest window, up to {longest_window}, at which the best weights cause less bullwhip than MMSE. "
            "By the exact ratio there is none.",
            ReportTable("ddi-break-points", break_points),
            paper_figures.lines(
                "ddi-bullwhip", "Figures 5 and 6: the bullwhip of the best weights over the others'.", panels
            ),
        ],
    )


def many_levels(example: int, compared: pd.DataFrame, shares: pd.DataFrame) -> Section:
    return Section(
        "DDI: the chain of many levels",
        [
            f"The journal's example is model {example}. Its percentages are worked out from the rounded table, and "
            "those against no sharing inherit that column's error.",
            Comparison.of("ddi-example", compared),
            "It gives no numbers for its sharing rule. On three such firms that infer demand, with each link's surplus "
            "halved, the exact gains per period are those under 'link':",
            ReportTable("ddi-shares", shares),
        ],
    )


def exact_savings(savings: pd.DataFrame, example: int, costs: pd.DataFrame) -> Section:
    return Section(
        "DDI: exact savings beside the papers' accounting",
        [
            "The papers credit the manufacturer with the error of forecasting demand, but it has to cover orders, "
            "which the best weights make swing more. Printed is the inventory that those weights save it; exact is "
            "the holding and backorder cost. Below zero is a loss. With no sharing, MMSE knows the mean of demand, "
            "which a moving average has to estimate.",
            ReportTable("ddi-savings", savings, tuple(savings.columns)),
            f"Savings come from choosing the weights together. Costs per period in model {example}:",
            ReportTable("ddi-plans", costs.rename(index=lambda name: name.replace("_", " "))),
        ],
    )


def open_directions(
    example: int, curve: pd.DataFrame, least_error: Sequence[float], least_bullwhip: Sequence[float]
) -> Section:
    """The last two are the weights at the ends of the ``curve``."""
    frame = curve[["net_stock_variance", "bullwhip"]].rename(columns={"net_stock_variance": "MSE"})
    weights = pd.DataFrame({"least error": least_error, "least bullwhip": least_bullwhip}).rename_axis("periods ago")
    return Section(
        "DDI: the open directions",
        [
            f"The retailer of model {example}, from its least error to its least bullwhip:",
            ReportTable("ddi-tradeoff", frame.iloc[::5]),
            paper_figures.lines(
                "ddi-tradeoff",
                "The trade-off between error and bullwhip, and the weights at its ends.",
                lambda: {"bullwhip": frame.set_index("MSE"), "weights": weights},
            ),
        ],
    )
