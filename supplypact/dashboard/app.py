"""The page: Mesa's SolaraViz around a `Playback`, with controls that take effect at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import solara
import solara.lab
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from supplypact.dashboard import live_panels
from supplypact.dashboard.live_scene import Scene
from supplypact.dashboard.playback import Playback
from supplypact.dashboard.settings import Control, InitialChain, adjusted, controls_of, open_chain
from supplypact.errors import InputError
from supplypact.report.document import printable

FIRMS_CHARTED = 4

page: Any = None
"""Solara finds an app by the names of a module and of this variable, so the server puts a `Dashboard` here."""

charted: solara.Reactive[list[str]] = solara.reactive([])
"""The firms picked for the charts. Solara keeps a value for each open page."""


@solara.component
def Dashboard(title: str, first: InitialChain) -> None:
    opening = solara.use_reactive(first)
    playback = solara.use_reactive(solara.use_memo(lambda: Playback(opening.peek), []))
    chosen = solara.use_reactive(dict[Control, Any]())

    def replay() -> str | None:
        """Run the changed scenario up to the same period. Return the error message if it is not valid."""
        if not chosen.value:
            return None
        try:
            changed = open_chain(adjusted(first.scenario, chosen.value))
        except InputError as error:
            return str(error)
        again = Playback(lambda: changed)
        again.catch_up(playback.value)
        if replaying.is_current():
            opening.value, playback.value = changed, again
        return None

    replaying = solara.lab.use_task(replay, dependencies=[chosen.value], raise_error=False)

    solara.Title(f"supplypact: {title}")
    solara.Style(live_panels.STYLE)
    with solara.Div():  # Solara identifies a component by position, so optional ones must not shift SolaraViz.
        solara.ProgressLinear(replaying.pending)
        if replaying.error or (replaying.finished and replaying.value):
            solara.Error(printable(f"Not applied: {replaying.exception or replaying.value}"), dense=True)
        for warning in opening.value.warnings:
            solara.Warning(printable(warning), dense=True)
    Headline(playback.value)
    SolaraViz(
        playback,
        components=[Network, Talks, Gains, Orders],
        model_params={"opening": opening.peek},
        name=f"supplypact: {title}",
    )
    Controls(controls_of(first.scenario), chosen)


@solara.component
def Controls(controls: Sequence[Control], chosen: solara.Reactive[Mapping[Control, Any]]) -> None:
    def choose(control: Control, value: Any) -> None:
        chosen.value = {**chosen.value, control: value}

    names = [control.firm for control in controls if control.key == "conduct"]
    with solara.Sidebar(), solara.Card(classes=["scenario"]):
        for firm, group in groupby(controls, lambda control: control.firm):
            solara.Text("The deal" if firm is None else printable(firm), classes=["heading"])
            with solara.Div(classes=["fields"]):
                for control in group:
                    value, on_value = chosen.value.get(control, control.initial), partial(choose, control)
                    if control.options:
                        solara.Select(control.label, list(control.options), value, on_value, dense=True)
                    else:
                        NumberField(control.label, value, on_value)
        if len(names) > FIRMS_CHARTED:
            solara.SelectMultiple("Firms in the charts", charted.value or names[:FIRMS_CHARTED], names, charted.set)


@solara.component
def NumberField(label: str, value: str | float, on_value: Callable[[str], None]) -> None:
    """A text field that the scenario validates. Solara's number field drops keystrokes while the server is busy."""
    field = solara.v.TextField(label=label, v_model=str(value), dense=True)
    solara.v.use_event(field, "change", lambda _widget, _event, text: on_value(text))


def _live_component(panel: Callable[[Scene, Sequence[str]], Any]) -> Any:
    """Make a SolaraViz component that redraws a panel after each step of the model."""

    @solara.component
    def LivePanel(playback: Playback) -> None:
        update_counter.get()
        scene = playback.scene()
        panel(scene, charted.value or list(scene.graph)[:FIRMS_CHARTED])

    return LivePanel


Headline, Network, Talks, Gains, Orders = map(
    _live_component,
    (live_panels.headline, live_panels.network, live_panels.talks, live_panels.gains, live_panels.orders),
)
