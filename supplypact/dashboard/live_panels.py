"""The dashboard's panels, in Solara. Words go through `solara.Text`, which shows markup as it is written."""

from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

import solara
from matplotlib.figure import Figure

from supplypact.dashboard import live_figures
from supplypact.dashboard.live_scene import Scene
from supplypact.report.document import printable

STYLE = """
.heading { display: block; font-weight: 500; overflow-wrap: anywhere }
.status { font-size: 1.25rem; padding: 0 10px; margin-top: -12px }
.events { font-size: 0.9rem; opacity: 0.7; padding: 0 10px; margin: -10px 0 -28px }
.waiting { margin: auto; opacity: 0.6 }
.panel { display: flex; flex-direction: column; height: 100%; overflow: hidden; padding: 8px 12px;
         background: white; color: #222; border: 1px solid #dde1e6; border-radius: 6px }
.panel img { flex: 1; min-height: 0; width: 100%; max-width: none; margin: 0; object-fit: contain }
.message { display: grid; grid-template-columns: 2em 7em 1fr; gap: 8px; font-size: 0.8rem }
.message span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
.message.whole span { white-space: normal }
.scenario { width: 420px; order: 1 }
div:has(> .scenario) { display: flex; flex-direction: column; height: auto !important }
.fields { display: grid; grid-template-columns: 1.8fr 1fr 1.35fr; gap: 0 12px; margin-top: 14px }

/* SolaraViz's only tab, and its cards of parameters and of steps: the controls and the headline do their work. */
.v-tabs, .v-navigation-drawer .v-card:not(.scenario):not(:first-child) { display: none }
"""


def headline(scene: Scene, charted: Sequence[str]) -> None:
    solara.Text(printable(scene.status()), classes=["heading", "status"])
    happened = " · ".join(scene.latest_events(3)) or "Press Step for the next round, or ▶ to play."
    solara.Text(printable(happened), classes=["events"])


def network(scene: Scene, charted: Sequence[str]) -> None:
    with _panel("Stock and backlog"):
        _picture(lambda: live_figures.network(scene, charted), scene.graph, scene.period, scene.talking, charted)


def gains(scene: Scene, charted: Sequence[str]) -> None:
    _over_time("Cumulative gain from the deal, by period", live_figures.gains, scene, charted)


def orders(scene: Scene, charted: Sequence[str]) -> None:
    _over_time("Orders and net stock, by period", live_figures.orders, scene, charted)


def talks(scene: Scene, charted: Sequence[str]) -> None:
    with _panel(f"The talks, round {scene.round}"):
        drawn = _picture(lambda: live_figures.offers(scene, charted), scene.graph, len(scene.said), charted)
        for message in scene.latest_messages(4 if drawn else 8):
            with solara.Div(classes=["message"] if drawn else ["message", "whole"]):
                for part in message:
                    solara.Text(printable(str(part)))


def _over_time(
    title: str, draw: Callable[[Scene, Sequence[str]], Figure], scene: Scene, charted: Sequence[str]
) -> None:
    with _panel(title):
        if not _picture(lambda: draw(scene, charted) if scene.period else None, scene.graph, scene.period, charted):
            solara.Text("The first period comes after the talks.", classes=["waiting"])


def _panel(title: str) -> Any:
    return solara.Div(children=[solara.Text(title, classes=["heading"])], classes=["panel"])


def _picture(draw: Callable[[], Figure | None], *depends_on: object) -> bool:
    """Show a figure if there is one, drawing it again only when what it depends on has changed."""

    def png() -> bytes:
        file = BytesIO()
        if figure := draw():
            figure.savefig(file, format="png", dpi=140)
        return file.getvalue()

    if image := solara.use_memo(png, list(depends_on)):
        solara.Image(image)
    return bool(image)
