"""Describes a played relationship in words and in a figure."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.report.document import Figure, ReportTable, Section, number, some_of

MOST_EVENTS = 20
MARKS = {"renegotiated": (0, (1, 2)), "caught": (0, (4, 2))}


def summary(played: Mapping[str, Any], firms: pd.DataFrame, story: pd.DataFrame, currency: str | None) -> list[Section]:
    saved = played["savings"]
    amount = f"{number(abs(saved))} {currency or ''}".strip()
    title = f"The relationship {'saved' if saved >= 0 else 'LOST'} {amount} a period"
    said = (
        f"A deal was in force in {played['periods_in_force']:,} of {played['periods']:,} periods. Gains are against "
        "the status quo on the same demand. This is one random path, so other seeds will differ."
    )
    if outside := played["outside_money"]:
        does = "pays in" if outside > 0 else "takes out"
        said += f" Someone outside {does} {number(abs(outside))} a period, which the firms' gains include."
    shown = story.head(MOST_EVENTS).dropna(axis="columns", how="all").set_index(["period", "event"])
    events: list[str | ReportTable] = [ReportTable("first-events", shown.fillna({"firm": "", "note": ""}))]
    events += [f"And {len(story) - MOST_EVENTS:,} more; --out writes them all."] * (len(story) > MOST_EVENTS)
    return [Section(title, [said, ReportTable("firms", firms)]), Section("What happened", events)]


def write(
    folder: Path, top: Sequence[Section], periods: pd.DataFrame, events: pd.DataFrame, currency: str | None
) -> Path:
    from supplypact.report.pages.page import write_page  # matplotlib takes a while to load

    _, which = some_of(list(periods["firm"].unique()))
    caption = f"Each firm's gain over the status quo so far, its orders and its stock.{which}"
    details = [Section("Over time", [Figure("relationship", caption, partial(draw, periods, events, currency))])]
    beside = {
        f"tables/{name}.csv": ReportTable(name, frame) for name, frame in (("periods", periods), ("events", events))
    }
    return write_page(folder, top, details, beside)


def draw(periods: pd.DataFrame, events: pd.DataFrame, currency: str | None = None) -> Any:
    from supplypact.report.figures import charts

    names, _ = some_of(list(periods["firm"].unique()))
    periods = periods.assign(stock=periods["on_hand"] - periods["backlog"])
    gains, orders, stock = (
        periods.pivot(index="period", columns="firm", values=key)[names]
        for key in ("cumulative_gain", "order", "stock")
    )
    # From period to period demand's noise would drown what the firms did.
    span = max(len(gains) // 25, 1)
    averaged = f", mean of {span:,} periods" * (span > 1)
    panels = {
        f"Cumulative gain{f', {currency}' if currency else ''}": gains,
        f"Orders{averaged}": orders.rolling(span).mean(),
        f"Net stock{averaged}": stock.rolling(span).mean(),
    }
    figure = charts.lines(panels, height=1.8, colours=charts.FIRMS)
    charts.zero_line(figure.axes[0])
    state = periods.groupby("period")[["cheated", "in_force"]].any()
    spells = {
        "a firm cheats": (state["cheated"], charts.PALE_RED),
        "no deal in force": (~state["in_force"], "#ececec"),
    }
    for ax in figure.axes:
        across = ax.get_xaxis_transform()
        ax.set_xlim(0, state.index[-1])
        for name, (during, colour) in spells.items():
            if during.any():
                starts = state.index[during & ~during.shift(1, fill_value=False)] - 1
                ends = state.index[during & ~during.shift(-1, fill_value=False)]
                spans = list(zip(starts, ends - starts, strict=True))
                ax.broken_barh(spans, (0, 1), facecolor=colour, label=name, transform=across, zorder=0)
        for event, dashes in MARKS.items():
            if len(when := events.loc[events["event"] == event, "period"].unique()):
                ax.vlines(when, 0, 1, charts.MUTED, dashes, label=event, linewidth=0.9, transform=across, zorder=1)
    charts.legend(figure, figure.axes)
    return figure
