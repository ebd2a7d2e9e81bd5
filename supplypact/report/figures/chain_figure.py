"""The chain as a picture: a row for each firm, with the goods on the left and the money on the right."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from supplypact.report.document import number
from supplypact.report.figures.charts import AFTER, BEFORE, GOOD, MUTED, OTHER, WIDTH, label

Places = Mapping[str, tuple[float, int]]
"""Each firm's distance from the left in inches, and its row."""
Payment = tuple[str, str, float]

ROW, MARGIN, GUTTER, MONEY = 0.44, 0.15, 0.7, 4.45
"""In inches: a row's height, the space at the edge, the width for the goods, and where the payments start."""
LETTER = 0.082


def chain(graph: nx.DiGraph, notes: Mapping[str, str], payments: Sequence[Payment] = (), unit: str = "") -> Figure:
    """Suppliers stand above their buyers. ``payments`` are (payer, payee, sum), and may name someone outside."""
    places, bend = _layout(graph)
    outsiders = dict.fromkeys(name for payment in payments for name in payment[:2] if name not in places)
    places = {**places, **{name: (MARGIN, len(graph) + row) for row, name in enumerate(outsiders)}}
    top = -1.1 if payments else -0.6
    figure = Figure(figsize=(WIDTH, ROW * (len(places) - 0.4 - top)))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(len(places) - 0.4, top))
    ax.set_axis_off()
    for supplier, buyer in graph.edges:
        (x, y), (to_x, to_y) = places[supplier], places[buyer]
        # Longer arcs swing wider, but never past the margin.
        arc = f"arc3,rad={2 * GUTTER * (to_y - y - 1) / (to_y - y + 3) / (ROW * (to_y - y))}"
        style = "arc3" if bend and x == to_x else bend or arc
        arrow = {"arrowstyle": "-|>", "color": BEFORE, "connectionstyle": style, "shrinkA": 6, "shrinkB": 6}
        ax.annotate("", places[buyer], places[supplier], arrowprops=arrow)
    names_at = max(x for x, _ in places.values()) + 0.17
    sums = len(f"receives {number(sum(amount for *_, amount in payments))}")
    letters = min(int((MONEY - names_at) / LETTER) - sums, 26) if payments else 40
    for name, (x, y) in places.items():
        if payments and y % 2 == 0:
            ax.axhspan(y - 0.45, y + 0.55, color="#f3f4f6", linewidth=0, zorder=0)
        ax.text(names_at, y - 0.1 * (name in graph), label(name, max(letters, 9)), va="center")
        if name in graph:
            ax.plot(x, y, "o", color=AFTER if graph.out_degree(name) else OTHER, markersize=10)
            ax.text(names_at, y + 0.26, notes[name], va="center", fontsize=8, color=MUTED)
    if payments:
        ax.text(MONEY, -0.75, label(unit, 50), ha="right", va="center", fontsize=9, color=MUTED)
        _draw_payments(ax, {name: row for name, (_, row) in places.items()}, payments)
    return figure


def _draw_payments(ax: Axes, rows: Mapping[str, int], payments: Sequence[Payment]) -> None:
    received = defaultdict[str, float](float)
    largest = max(amount for *_, amount in payments)
    longest = max(abs(rows[payer] - rows[payee]) for payer, payee, _ in payments)
    for payer, payee, amount in payments:
        received[payer] -= amount
        received[payee] += amount
        start, end, left = rows[payer], rows[payee], MONEY + 0.06
        reach = (WIDTH - MONEY) * (0.25 + 0.65 * abs(end - start) / longest)
        points = [(left, start), (left + reach, start), (left + reach, end), (left, end)]
        width = 0.6 + (2.4 if len(payments) <= 6 else 1.0) * amount / largest
        curve = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
        ax.add_patch(FancyArrowPatch(path=curve, arrowstyle="-|>", mutation_scale=11, color=GOOD, linewidth=width))
    for name, amount in received.items():
        said = f"{'receives' if amount > 0 else 'pays'} {number(abs(amount))}"
        ax.text(MONEY, rows[name], said, ha="right", va="center", fontsize=9, color=GOOD if amount > 0 else "black")


def _layout(graph: nx.DiGraph) -> tuple[Places, str | None]:
    """A tree is indented like a folder list, and an assembly like one upside down. Any other network has arcs."""
    if nx.is_branching(graph):
        return _indented(graph), "angle,angleA=90,angleB=0"
    if nx.is_branching(upward := graph.reverse(copy=False)):
        places = {name: (x, len(graph) - 1 - row) for name, (x, row) in _indented(upward).items()}
        return places, "angle,angleA=0,angleB=90"
    # Each firm comes straight after those of its suppliers that have no row yet, which keeps arcs short.
    retailers = (name for name in graph if not graph.out_degree(name))
    names = dict.fromkeys(name for retailer in retailers for name in nx.dfs_postorder_nodes(upward, retailer))
    return {name: (MARGIN + GUTTER, row) for row, name in enumerate(names)}, None


def _indented(tree: nx.DiGraph) -> Places:
    depths: dict[str, int] = {}
    for root in (name for name in tree if not tree.in_degree(name)):
        depths[root] = 0
        for parent, child in nx.dfs_edges(tree, root):
            depths[child] = depths[parent] + (tree.out_degree(parent) > 1)
    step = min(0.3, GUTTER / max(1, *depths.values()))
    return {name: (MARGIN + step * depth, row) for row, (name, depth) in enumerate(depths.items())}
