"""The protocols compared, in a table and in figures."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.phrases import listing
from supplypact.report.document import Figure, ReportTable, Section, per, some_of

PROPERTIES = {
    "truthful": "dominant-strategy IC",
    "truthful_on_average": "Bayesian IC",
    "participation": "individual rationality",
    "budget": "budget balance",
    "collusion": "collusion-proof",
    "core": "in the core",
}
SUMS = ["best_lie", "best_joint_lie", "worst_loss", "deficit"]
MOST_FIRMS = 6


def comparison(frame: pd.DataFrame, reasons: Mapping[str, str], currency: str | None) -> Section:
    money = frame[SUMS].astype(float)
    money = money.mask(money.abs() < 1e-5 * money.abs().max().max(), 0.0)
    blocks: list[str | ReportTable] = [
        ReportTable("protocols", frame[["efficiency", *PROPERTIES]].rename(columns=PROPERTIES), ("efficiency",)),
        ReportTable("protocol-sums", money),
        "Efficiency is the part of the attainable savings that is reached. IC is incentive compatibility: honest "
        "reports pay best whatever the others report (dominant-strategy), or on average over the costs that they "
        "may have (Bayesian). A yes covers only the lies that the audit searches, and a dash was not settled. For a "
        "protocol that rests on beliefs, efficiency is the expected one, and the worst loss is over all the types "
        f"that firms may have. Sums are {'in ' * bool(currency)}{per('period', currency)}.",
    ]
    if endless := [str(name) for name in frame.index[frame["unbounded"]]]:
        blocks.append(f"Under {listing(endless)} a lie can gain without limit; the sum is the largest that was tried.")
    return Section("What each protocol gives up", [*blocks, *(f"Left out: {reason}." for reason in reasons.values())])


def illustrations(
    given_up: pd.DataFrame, unbounded: pd.Series, lies: pd.DataFrame, by_spread: pd.DataFrame, currency: str | None
) -> Iterator[str | Figure]:
    """``given_up`` and ``by_spread`` hold fractions of the attainable savings."""
    caption = "What each protocol gives up, in percent of the attainable savings. A dash was not settled."
    yield Figure("given-up", caption, partial(_draw_given_up, given_up, unbounded))
    if len(lies):
        names, which = some_of(list(lies["firm"].unique()), MOST_FIRMS)
        caption = (
            "Each firm's gain against the size of its lie, when it scales all its rates and the others are honest. "
            f"A lie pays where its line is in the red. Dots are the lies tried, and the panels' scales differ.{which}"
        )
        yield Figure("lies", caption, partial(_draw_lies, lies, names, per("period", currency)))
    if by_spread.size and by_spread.to_numpy().min() > 0.9995:
        yield f"However widely beliefs were spread, {listing(list(by_spread.columns))} kept all of the savings."
    elif by_spread.size:
        caption = "Efficiency when each firm's rates are believed to be the true ones over or times a factor."
        yield Figure("spread", caption, partial(_draw_spread, by_spread))


def _draw_given_up(given_up: pd.DataFrame, unbounded: pd.Series) -> Any:
    from supplypact.report.figures import charts

    def worded(part: float) -> str:
        return "-" if pd.isna(part) else "0" if part < 5e-4 else f"{part:.1%}" if part < 0.1 else f"{part:,.0%}"

    words, parts = given_up.map(worded), given_up.mask(given_up < 5e-4, 0.0)
    words.loc[unbounded, "best lie"], parts.loc[unbounded, "best lie"] = "no limit", 1.0
    # The root lets a few percent show beside a hundred.
    return charts.grid(parts.clip(upper=1) ** 0.5, words)


def _draw_lies(lies: pd.DataFrame, names: Sequence[str], money: str) -> Any:
    from supplypact.report.figures import charts

    tried = {
        str(protocol): rows.pivot_table("gain", "factor", "firm").reindex(columns=list(names)).rename(index=np.log2)
        for protocol, rows in lies.groupby("protocol", sort=False)
    }
    joined = {
        name: each.interpolate("index", limit_area="inside").rename_axis("claimed over true rates")
        for name, each in tried.items()
    }
    drawn = charts.lines(joined, min(len(joined), 2), 1.8, charts.FIRMS)
    for ax, frame in zip(drawn.axes, tried.values(), strict=True):
        for line, name in zip(ax.lines, names, strict=True):
            line.set(marker=".", markevery=frame[name].notna().tolist())
        low, high = ax.get_ylim()
        ax.set_ylim(low, top := max(high, (high - low) / 8))
        ax.axhspan(0, top, color=charts.PALE_RED, linewidth=0, zorder=0)
        ax.set_xticks(range(-2, 3), ["1/4", "1/2", "1", "2", "4"])
    drawn.supylabel(charts.label(f"gain, {money}", 40), fontsize=10)
    return charts.with_zero(drawn)


def _draw_spread(by_spread: pd.DataFrame) -> Any:
    from supplypact.report.figures import charts

    percent = (100 * by_spread).rename_axis("spread of beliefs, as a factor")
    return charts.lines({"Expected efficiency, %": percent}, colours=charts.FIRMS * percent.shape[1])


def write(folder: Path, summary: Sequence[Section], figures: Sequence[str | Figure]) -> Path:
    from supplypact.report.pages.page import write_page

    return write_page(folder, summary, [Section("In figures", figures)], {})
