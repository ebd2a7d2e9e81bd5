"""A study's figures over time: the history, the replay's saving, and each firm's orders and stock."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from supplypact.history.fit import latest
from supplypact.report.document import Figure, Section, some_of
from supplypact.report.exhibit import Traces
from supplypact.report.figures import charts
from supplypact.report.text.sections import REGIMES
from supplypact.scenarios.stores import Stores

MOST_HISTORIES = 20


def demand(stores: Stores) -> Figure:
    names, which = some_of(list(stores.fitted), MOST_HISTORIES)
    panels = {}
    for name in names:
        history, _, fit = stores.fitted[name]
        frame = fit.to_frame().drop(columns="calendar") if fit else latest(history).to_frame().set_index("period")
        panels[name if stores.panel else history.column] = frame.rename_axis(history.period)
    fitted = any(each.fit for each in stores.fitted.values())
    draw = partial(charts.against, panels, 1, 1.5 if stores.panel else 2.4)
    caption = "The history, and the fit's forecast of each period from those before." if fitted else "The history."
    return Figure("demand", caption + which, draw)


def cumulative_saving(costs: pd.DataFrame, currency: str | None) -> Figure:
    """``costs`` has the chain's replayed cost in each period, with a column per regime."""
    saved = costs.drop(columns="deal").sub(costs["deal"], axis=0).cumsum()
    shown = {"against the status quo": saved["status_quo"]}
    caption = "What the deal has saved so far, as the replay goes on. Where a line falls, the deal is losing money."
    if (best := str(saved.iloc[-1].idxmin())) != "status_quo":
        shown["against the best baseline"] = saved[best]
        caption += f" The best baseline was '{REGIMES[best]}'."
    title = f"Cumulative saving{f', {currency}' if currency else ''}"
    draw = partial(charts.lines, {title: pd.DataFrame(shown)}, colours=charts.FIRMS)
    return Figure("cumulative-saving", caption, lambda: charts.with_zero(draw()))


def over_time(shown: Traces, firms: Sequence[str]) -> Section:
    """A measure that the deal leaves as it was is not drawn."""
    names, which = some_of(firms)
    traces = {
        name.replace("_", " "): trace.assign(orders=trace["order"], stock=trace["on_hand"] - trace["backlog"])
        for name, trace in shown.regimes.items()
        if trace is not None
    }

    def panel(firm: str, measure: str) -> pd.DataFrame:
        own = {name: trace.loc[trace["firm"] == firm, measure].to_numpy() for name, trace in traces.items()}
        return pd.DataFrame({name: each[-len(shown.periods) :] for name, each in own.items()}, shown.periods)

    measures, said = {"orders": "orders", "stock": "net stock"}, "Orders and net stock"
    if len(traces) > 1 and all(np.allclose(*panel(firm, "orders").to_numpy().T) for firm in firms):
        measures, said, which = {"stock": "net stock"}, "Net stock", f" The deal leaves orders as they are.{which}"
    panels = {f"{title}: {firm}": panel(firm, measure) for firm in names for measure, title in measures.items()}
    source = "in the replay" if shown.replayed else "in one simulation" + ", on the same demand" * (len(traces) > 1)
    draw = partial(charts.against, panels, len(measures), 1.6)
    return Section("Orders and stock over time", [Figure("over-time", f"{said} {source}.{which}", draw)])
