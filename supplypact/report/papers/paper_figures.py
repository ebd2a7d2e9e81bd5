"""The papers' figures. Neither their points nor matplotlib are needed until one is drawn."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.report.document import Figure

if TYPE_CHECKING:
    import matplotlib.figure

Panels = Callable[[], Mapping[str, pd.DataFrame]]
Marks = Mapping[str, tuple[float, float]]
Overlay = Callable[[], tuple[pd.DataFrame, Marks]]


def titled(titles: Sequence[str], frames: Callable[[], Sequence[pd.DataFrame]]) -> Panels:
    return lambda: dict(zip(titles, frames(), strict=True))


def lines(name: str, caption: str, panels: Panels, columns: int = 2) -> Figure:
    """A panel for each frame, with a line for each of its columns. Panels may differ in their axes and lines."""

    def draw() -> "matplotlib.figure.Figure":
        from supplypact.report.figures import charts

        frames = panels()
        figure = charts.lines(frames, min(columns, len(frames)))
        if len({tuple(frame.columns) for frame in frames.values()}) > 1:
            figure.legends.clear()
        for ax, frame in zip(figure.axes, frames.values(), strict=True):
            ax.set_xlabel(str(frame.index.name))
            if not figure.legends and frame.shape[1] > 1:
                ax.legend(frameon=False)
        return figure

    return Figure(name, caption, draw)


def surfaces(name: str, caption: str, panels: Panels, overlay: Overlay | None = None) -> Figure:
    """A contour map of each frame, its columns across and its index upward, under any curves and marked points."""

    def draw() -> "matplotlib.figure.Figure":
        from supplypact.report.figures import charts

        frames = panels()
        figure, axes = charts.panels(len(frames), 3.4 if overlay else 2.4, 2)
        for ax, (title, frame) in zip(axes, frames.items(), strict=True):
            filled = ax.contourf(frame.columns, frame.index, frame, 14, cmap="Greys", alpha=0.7)
            figure.colorbar(filled)
            ax.set(xlabel=frame.columns.name, ylabel=frame.index.name)
            ax.set_title(title, loc="left", fontsize=10)
        if overlay:
            curves, marks = overlay()
            for ax in axes:
                ax.set_autoscale_on(False)
                for (curve, points), colour in zip(curves.groupby(level=0), charts.COLOURS[1:], strict=False):
                    ax.plot(*_with_gaps(points.to_numpy()).T, color=colour, label=curve)
                for (mark, point), style in zip(marks.items(), ("ko", "r*"), strict=False):
                    ax.plot(*point, style, markersize=8, label=mark, clip_on=False)
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
        return figure

    return Figure(name, caption, draw)


def _with_gaps(points: Array) -> Array:
    """A best reply can jump, and a line across the jump would show replies that are not best."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.insert(points, np.flatnonzero(steps > 5 * np.median(steps)) + 1, np.nan, axis=0)
