"""The forming of a network in words, and in a figure."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.report.document import Figure, ReportTable, Section, number, per, some_of

MOST_EVENTS, MOST_NETWORKS, MOST_LINKS_DRAWN = 24, 12, 20


def summary(formed: Mapping[str, Any], firms: pd.DataFrame, events: pd.DataFrame) -> list[Section]:
    count, rule = f"{formed['links_signed']} of {formed['links_possible']} links", formed["rule"]
    title = f"Under {rule}, the firms end with {count} signed" if formed["settled"] else f"Under {rule}, NOT SETTLED"
    said = f"They gain {number(formed['savings'])} a period together, and would gain "
    said += f"{number(formed['all_signed']['savings'])} with every link signed."
    if not formed["settled"]:
        said = f"The firms keep signing and dropping links. When the run stopped they had {count}. {said}"
    story: list[str | ReportTable] = ["No firm made an offer or dropped a link."]
    if len(events):
        shown = events.head(MOST_EVENTS).assign(link=lambda frame: frame["buyer"] + " - " + frame["supplier"])
        story = [ReportTable("first-events", shown.set_index(["step", "firm", "event", "link"])[["gain"]])]
        story += [f"And {len(events) - MOST_EVENTS:,} more; --out writes them all."] * (len(events) > MOST_EVENTS)
    return [
        Section(title, [said, ReportTable("firms", firms)]),
        Section("What happened", story),
        Section("Pairwise stable networks", list(_stable(formed))),
    ]


def write(
    folder: Path, top: Sequence[Section], formed: Mapping[str, Any], events: pd.DataFrame, currency: str | None
) -> Path:
    from supplypact.report.pages.page import write_page  # matplotlib takes a while to load

    _, which = some_of(list(formed["firms"]))
    caption = f"The links that are signed after each change and in each stable network, and each firm's gain.{which}"
    details = [Section("How it spread", [Figure("formation", caption, partial(draw, formed, currency))])]
    return write_page(folder, top, details, {"tables/events.csv": ReportTable("events", events)})


def draw(formed: Mapping[str, Any], currency: str | None = None) -> Any:
    from supplypact.report.figures import charts

    path, stable, possible = formed["path"], formed["stable_networks"][:MOST_NETWORKS], formed["all_signed"]["links"]
    links = [possible[place] for place in np.unique(np.linspace(0, len(possible) - 1, MOST_LINKS_DRAWN).astype(int))]
    figure, (over_time, gains, *rest) = charts.panels(2 + bool(stable), height=max(1.6, 0.6 + 0.2 * len(links)))
    grids = [(over_time, path, "Links signed", 0), *((ax, stable, "Pairwise stable networks", 1) for ax in rest)]
    for ax, networks, title, first in grids:
        for row, link in enumerate(links):
            colours = [charts.AFTER if link in each["links"] else "#e4e6e9" for each in networks]
            ax.barh(row, 0.9, 0.7, first - 0.45 + np.arange(len(networks)), color=colours)
        ax.set_yticks(range(len(links)), [charts.label(" - ".join(link), 34) for link in links])
        ax.set(ylim=(len(links) - 0.5, -0.5), xlim=(first - 0.5, first - 0.5 + max(len(networks), len(path))))
        ax.set_xticks(first + np.arange(len(networks))[:: len(networks) // 12 + 1])
        ax.set_title(title, loc="left", fontsize=10)
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0)
    for name, colour in zip(some_of(list(formed["firms"]))[0], charts.FIRMS, strict=False):
        gains.plot([each["gains"][name] for each in path], marker=".", color=colour, label=charts.label(name))
    gains.set(xlim=over_time.get_xlim(), xticks=over_time.get_xticks(), xlabel="changes made")
    gains.set_title(charts.label(f"Gain, {per('period', currency)}", 60), loc="left", fontsize=10)
    charts.legend(figure, [gains])
    return figure


def _stable(formed: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    networks = formed["stable_networks"]
    if move := formed["all_signed"]["upset_by"]:
        partner = next(name for name in move["drops"] if name != move["firm"])
        yield f"With every link signed it UNRAVELS: {move['firm']} gains {number(move['gain'])} by dropping {partner}."
    else:
        yield "With every link signed it holds: no firm gains by dropping a link."
    if not formed["every_network_tested"]:
        yield "There are too many networks to test, so only the last, the empty and the full one were."
    if not networks:
        yield "None of them is pairwise stable." if not formed["every_network_tested"] else "No network is stable."
        return
    shown = networks[:MOST_NETWORKS]
    names = pd.Index([", ".join(map(" - ".join, each["links"])) or "none" for each in shown], name="links signed")
    yield ReportTable("stable-networks", pd.DataFrame({"savings": [each["savings"] for each in shown]}, names))
    if len(networks) > len(shown):
        yield f"And {len(networks) - len(shown):,} more; --json has all."
