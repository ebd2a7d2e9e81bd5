"""The dashboard's figures. They are drawn anew at every step, so they are kept plain."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from supplypact.dashboard.live_scene import Scene
from supplypact.report.document import number
from supplypact.report.figures.charts import AFTER, BEFORE, COLOURS, OTHER, WIDTH, label

HEIGHT, RECENT, MOST_LABELLED = 4.1, 60, 8
SHORT, PALE = "#c0392b", "#bcc0c7"
FIRM_COLOURS = (OTHER, *COLOURS[3:], "#17a2b8", "#b5527d", "#8a6d3b")


def network(scene: Scene, charted: Sequence[str]) -> Figure:
    """Draw the chain, with goods flowing right. A disc's area is stock or backlog, relative to the largest so far."""
    figure = _figure(HEIGHT)
    ax = figure.add_axes((0, 0.09, 1, 0.91))
    tiers = [sorted(tier, key=list(scene.graph).index) for tier in nx.topological_generations(scene.graph)]
    places = {name: (x, (row + 0.38) / len(tier)) for x, tier in enumerate(tiers) for row, name in enumerate(tier)}
    widest = min(100, 130 / max(map(len, tiers)), 260 / len(tiers))
    histories = scene.with_deal, scene.without_deal
    most = max(frame[["on_hand", "backlog"]].to_numpy().max() for frame in histories) or 1.0
    now, otherwise = (frame.groupby("firm").last().to_dict("index") for frame in histories)

    def disc(name: str, units: float, **style: Any) -> None:
        if units > 0:
            ax.plot(*places[name], "o", markersize=widest * np.sqrt(units / most), **style)

    arrow = {"arrowstyle": "-|>", "color": BEFORE, "shrinkA": widest / 2, "shrinkB": widest / 2}
    for supplier, buyer in scene.graph.edges:
        skips = places[buyer][0] - places[supplier][0] > 1
        bend = {"connectionstyle": f"arc3,rad={-0.3 * skips}"}
        ax.annotate("", places[buyer], places[supplier], arrowprops=arrow | bend, zorder=1)
    for name, place in places.items():
        firm = now[name]
        disc(name, most, color="#f1f3f5")
        disc(name, firm["on_hand"], color=AFTER)
        disc(name, firm["backlog"], color=SHORT)
        disc(name, otherwise[name]["on_hand"], color="black", markerfacecolor="none")
        if len(places) <= MOST_LABELLED or name in charted:
            held = f"stock {number(firm['on_hand'], 10 * most)}, backlog {number(firm['backlog'], 10 * most)}"
            words = f"{label(name)}{' (off the plan)' * bool(firm['cheated'])}\n{held}"
            size = min(10, 32 / len(tiers), 32 / max(map(len, tiers)))
            ax.annotate(
                words, place, (0, -widest / 2 - 3), textcoords="offset points", ha="center", va="top", size=size
            )
    ax.set(xlim=(-0.5, len(tiers) - 0.5), ylim=(1, 0))
    ax.set_axis_off()
    keys = {"stock": (AFTER, AFTER), "backlog": (SHORT, SHORT), "stock without the deal": ("black", "none")}
    _legend(figure, [Line2D([], [], ls="", marker="o", c=c, mfc=face, label=key) for key, (c, face) in keys.items()])
    return figure


def offers(scene: Scene, charted: Sequence[str]) -> Figure | None:
    """Draw the offers for one firm's share, or else the asking prices. Return None if there are neither."""
    if made := [(at, firm, offer) for at, firm, kind, offer in scene.said if kind == "offer"]:
        subject = next(iter(made[-1][2]))
        title = f"Per cent of the savings for {label(subject)}, in each firm's offer"
        points = [(at, firm, 100 * offer[subject]) for at, firm, offer in made if subject in offer]
    else:
        title = "Each firm's asking price for the plan on the table"
        points = [(at, firm, price) for at, firm, kind, price in scene.said if kind == "asking price"]
    if not points:
        return None
    figure = _figure(HEIGHT * 0.75)
    ax = _tidy(figure.add_axes((0.1, 0.2, 0.87, 0.69)))
    by_round = pd.DataFrame(points, columns=["round", "firm", "asked"]).groupby(["firm", "round"])["asked"]
    for name, asked in by_round.last().groupby("firm"):
        if name in charted:
            ax.plot(asked.droplevel("firm"), ".-", color=_colour(str(name), charted), label=label(name))
    ax.set_title(title, loc="left", fontsize=9)
    _legend(figure, ax.get_lines())
    return figure


def gains(scene: Scene, charted: Sequence[str]) -> Figure:
    figure = _figure(HEIGHT)
    ax = _tidy(figure.add_axes((0.12, 0.2, 0.85, 0.77)))
    gained = scene.with_deal.pivot(index="period", columns="firm", values="cumulative_gain")
    gained = gained.reindex(range(scene.period + 1), fill_value=0.0)
    ax.axhline(0, color=BEFORE, label="without the deal")
    ax.plot(scene.chain_gains(), color=AFTER, linewidth=2.2, label="whole chain")
    for name in charted:
        ax.plot(gained[name], color=_colour(name, charted), linewidth=1.4, label=label(name))
    in_force, edge = scene.with_deal.groupby("period")["in_force"].first(), ax.get_xaxis_transform()
    handles: list[Artist] = [*ax.get_lines()]
    if not in_force.all():
        ax.fill_between(in_force.index, 0, 1, ~in_force, color="#eeeeee", transform=edge, zorder=0, label="no deal")
        handles += ax.collections
    for event, marker in {"caught": "x", "renegotiated": "|"}.items():
        if len(when := scene.events.loc[scene.events["event"] == event, "period"]):
            handles += ax.plot(when, [0.04] * len(when), marker, color="black", label=event, transform=edge)
    ax.set_xlim(0, max(scene.period, 10))
    _legend(figure, handles)
    return figure


def orders(scene: Scene, charted: Sequence[str]) -> Figure:
    """Draw each firm's orders and net stock. Orders alone would not tell two base-stock levels apart."""
    figure = _figure(HEIGHT)
    margins = {"left": 0.09, "right": 0.97, "bottom": 0.16, "top": 0.92, "hspace": 0.5, "wspace": 0.25}
    rows = figure.subplots(len(charted), 2, sharex=True, squeeze=False, gridspec_kw=margins)
    for name, (ordered, held) in zip(charted, rows, strict=True):
        for key, frame, colour, width in (
            ("without the deal", scene.without_deal, PALE, 2.6),
            ("with the deal", scene.with_deal, AFTER, 1.1),
        ):
            own = frame[frame["firm"] == name].tail(RECENT)
            style = {"color": colour, "linewidth": width, "label": key, "marker": "." * (len(own) == 1)}
            ordered.plot(own["period"], own["order"], **style)
            held.plot(own["period"], own["on_hand"] - own["backlog"], **style)
        _tidy(ordered).set_title(f"{label(name)}: orders", loc="left", fontsize=9, y=1, pad=3)
        _tidy(held).set_title("net stock", loc="left", fontsize=9, y=1, pad=3)
    rows[0, 0].set_xlim(max(scene.period - RECENT, 0), max(scene.period, 10))
    _legend(figure, rows[0, 0].get_lines())
    return figure


def _figure(height: float) -> Figure:
    """Make a figure with fixed margins. An automatic layout would double a frame's time, and make the axes jump."""
    return Figure(figsize=(WIDTH, height))


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(4))
    ax.tick_params(labelsize=8)
    return ax


def _colour(name: str, charted: Sequence[str]) -> str:
    return FIRM_COLOURS[charted.index(name) % len(FIRM_COLOURS)]


def _legend(figure: Figure, handles: Sequence[Artist]) -> None:
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize=9, columnspacing=1.2)
