"""Figures, drawn from frames. They are narrow, so that they still read on a phone."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from supplypact.report.document import number
from supplypact.results import as_text

WIDTH = 5.6
BEFORE, AFTER, OTHER, GOOD, BAD = "#8a8f98", "#1f6fb2", "#d1742c", "#3f9160", "#c23b3b"
MUTED, PALE_RED = "#57606a", "#fbe9e4"
COLOURS = (BEFORE, AFTER, OTHER, GOOD, "#8c5fa8")
FIRMS = (AFTER, OTHER, GOOD, "#8c5fa8", BAD, "#2aa5b5", "#8c6d31", "#d877b8")
THIN, CLOSE = 1.2, 0.04
"""Lines that are within ``CLOSE`` of a panel's height for most of their length would hide each other."""


class Sums(ScalarFormatter):
    """Ticks in full, with separators, where matplotlib would set a power of ten apart."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_powerlimits((-5, 15))

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        return self.fix_minus(f"{x:,.0f}") if 1000 <= abs(x) < 1e15 and "." not in text else text


def label(name: object, most: int = 26) -> str:
    """A long name loses its middle, as names that begin alike often differ only at the end."""
    text, end = str(name), most // 3
    return str(as_text(text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}"))


def panels(count: int, height: float = 2.4, columns: int = 1) -> tuple[Figure, list[Axes]]:
    rows = ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, axes: Iterable[Axes]) -> None:
    """One for the whole figure, in place of any that it has."""
    entries = {name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legends.clear()
    if len(entries) > 1:
        lengths = [len(name) + 5 for name in entries]
        rows = 1 if sum(lengths) <= 66 else ceil(len(entries) / max(66 // max(lengths), 1))
        style = {"ncols": ceil(len(entries) / rows), "frameon": False, "columnspacing": 1.2, "handlelength": 1.5}
        figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
        figure.legend(entries.values(), entries, loc="outside lower center", **style)


def bars(frame: pd.DataFrame, unit: str, colours: Sequence[str] = COLOURS) -> Figure:
    """A group of bars for each row, each with its number."""
    figure, (ax,) = panels(1, height=0.5 + len(frame) * (0.12 + 0.14 * frame.shape[1]))
    thickness = 0.8 / frame.shape[1]
    for place, (name, values) in enumerate(frame.items()):
        middles = np.arange(len(frame)) - 0.4 + thickness * (place + 0.5)
        drawn = ax.barh(middles, values, thickness, label=label(name, 40), color=colours[place % len(colours)])
        ax.bar_label(drawn, ["" if pd.isna(each) else number(each) for each in values], padding=3, fontsize=8)
    ax.set_yticks(range(len(frame)), [label(name) for name in frame.index])
    ax.set(xlabel=as_text(unit), ylim=(len(frame) - 0.5, -0.5), xticks=[])
    ax.margins(x=0.25)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    ax.axvline(0, color="black", linewidth=0.6)
    legend(figure, [ax])
    return figure


def lines(
    frames: Mapping[str, pd.DataFrame], columns: int = 1, height: float = 2.4, colours: Sequence[str] = ()
) -> Figure:
    """A titled panel for each frame, with a line for each of its columns."""
    figure, axes = panels(len(frames), height, columns)
    widths = line_widths(frames.values())
    for ax, (title, frame) in zip(axes, frames.items(), strict=True):
        count, dated = frame.shape[1], not pd.api.types.is_numeric_dtype(frame.index)
        shades = colours or (COLOURS if count <= 3 else colormaps["viridis"](np.linspace(0, 0.9, count)).tolist())
        for (name, values), colour in zip(frame.items(), shades[:count], strict=True):
            places, width = np.arange(len(frame)) if dated else frame.index, widths[name]
            (line,) = ax.plot(places, values, color=colour, label=label(name), marker="." * (len(frame) < 15))
            line.set(linewidth=width, markersize=5 + width, alpha=1.0 if width == THIN else 0.55)
        if dated:
            room = 44 // columns // max(len(label(frame.index[-1])), 7)
            ticks = np.linspace(0, len(frame) - 1, np.clip(room, 2, 5)).astype(int)
            ax.set_xticks(ticks, [label(frame.index[tick]) for tick in ticks])
        elif pd.api.types.is_integer_dtype(frame.index):
            ax.xaxis.set_major_locator(MaxNLocator(6 if columns == 1 else 4, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(Sums())
        ax.set_title(label(title, 60 if columns == 1 else 28), loc="left", fontsize=10)
        if ax in axes[-columns:]:
            ax.set_xlabel(as_text(str(frame.index.name or "")))
    legend(figure, axes[:1])
    return figure


def against(frames: Mapping[str, pd.DataFrame], columns: int, height: float) -> Figure:
    """As `lines`, for frames of one column or two. The first of two is a broad grey backdrop to the second."""
    compared = all(frame.shape[1] == 2 for frame in frames.values())
    figure = lines(frames, columns, height, (BEFORE, AFTER) if compared else (AFTER, BEFORE))
    if compared:
        for ax in figure.axes:
            ax.lines[0].set(linewidth=2.8, alpha=0.55)
    legend(figure, figure.axes[:1])
    return figure


def line_widths(frames: Iterable[pd.DataFrame]) -> dict[object, float]:
    """By column. A line that later ones run along is wider than they are, so that it shows on both sides."""
    layers: dict[object, int] = {}
    for frame in frames:
        values, under = frame.to_numpy(float), np.zeros(frame.shape[1], int)
        height = np.ptp(known) if (known := values[np.isfinite(values)]).size else 0.0
        for place in reversed(range(frame.shape[1])):
            along = (np.abs(values[:, place + 1 :] - values[:, [place]]) <= CLOSE * height).mean(axis=0) >= 0.85
            under[place] = under[place + 1 :][along].max(initial=-1) + 1
            layers[frame.columns[place]] = max(layers.get(frame.columns[place], 0), under[place])
    step = min(1.9, 8 / max([1, *layers.values()]))
    return {name: THIN + step * layer for name, layer in layers.items()}


def with_zero(figure: Figure) -> Figure:
    """The figure, with a line at zero in every panel."""
    for ax in figure.axes:
        zero_line(ax)
    return figure


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color="black", linewidth=0.6, zorder=1)


def replies(curves: pd.DataFrame, marks: Mapping[str, tuple[float, float]]) -> Figure:
    """``curves`` has a row per point, indexed by its curve's name; its two columns are the axes."""
    figure, (ax,) = panels(1, height=3.4)
    for (curve, points), colour in zip(curves.groupby(level=0, sort=False), FIRMS, strict=False):
        ax.plot(*points.to_numpy().T, color=colour, label=label(curve, 45))
    for (name, point), marker in zip(marks.items(), "o*s", strict=False):
        ax.plot(*point, marker, color="black", markersize=11 if marker == "*" else 7, label=name)
    ax.set(xlabel=label(curves.columns[0], 45), ylabel=label(curves.columns[1], 35))
    legend(figure, [ax])
    return figure


def grid(shades: pd.DataFrame, words: pd.DataFrame) -> Figure:
    """A table of ``words``, each on a red that deepens as its shade goes from 0 to 1."""
    figure, (ax,) = panels(1, height=0.3 + 0.4 * len(shades))
    ax.pcolormesh(shades.to_numpy(float), cmap="Reds", vmin=0, vmax=1.7, edgecolors="white", linewidth=2)
    for (row, column), text in np.ndenumerate(words.to_numpy()):
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=9)
    ax.set_xticks(np.arange(shades.shape[1]) + 0.5, ["\n".join(name.split(" ", 1)) for name in shades.columns])
    ax.set_yticks(np.arange(len(shades)) + 0.5, [label(name) for name in shades.index])
    ax.invert_yaxis()
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    return figure


def ranking(savings: pd.DataFrame, unit: str) -> Figure:
    """A bar for each row's ``saving``, with a line from its ``low`` to its ``high``."""
    figure, (ax,) = panels(1, height=0.26 * len(savings) + 0.4)
    places = np.arange(len(savings))
    ax.barh(places, savings["saving"], color=AFTER)
    ax.hlines(places, savings["low"], savings["high"], color="black", linewidth=1)
    ax.set_yticks(places, [label(name) for name in savings.index])
    ax.locator_params("x", nbins=5)
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.set(xlabel=str(as_text(unit)), ylim=(len(savings) - 0.4, -0.6))
    return figure
