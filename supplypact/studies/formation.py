"""How far an agreement spreads link by link, and which networks are pairwise stable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.errors import regime, warn
from supplypact.models.link_formation import LinkEvent, LinkFormation
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.pages import formation_sections
from supplypact.results import Savable
from supplypact.scenarios.case import Case
from supplypact.sharing.link_game import LinkGame, Network
from supplypact.studies.auditing.effort import seconds_for_a_plan

MOST_LINKS, MOST_SECONDS = 10, 120
"""Every network is tested where there are at most so many links, and planning for all takes roughly no longer."""


@dataclass(frozen=True, eq=False)
class Formation(Savable):
    """The result of `form`. A network has its ``links``, each firm's ``gains`` and their sum, ``savings``.

    ``path`` has the network at the start and after each change. ``stable_networks`` has all that are pairwise stable if
    ``every_network_tested``, and else those among the last, the empty and the full one. ``all_signed`` is the full
    one, with the move that it is ``upset_by``, if any.
    """

    rule: str
    path: Sequence[Mapping[str, Any]]
    events: pd.DataFrame
    settled: bool
    stable_networks: Sequence[Mapping[str, Any]]
    every_network_tested: bool
    all_signed: Mapping[str, Any]
    currency: str | None = None

    @property
    def links(self) -> list[tuple[str, str]]:
        """The buyer and the supplier of each link that is signed in the end."""
        return list(self.path[-1]["links"])

    def to_dict(self) -> dict[str, Any]:
        last, possible = self.path[-1], len(self.all_signed["links"])
        return {
            "rule": self.rule,
            "settled": self.settled,
            "links": self.links,
            "links_signed": len(self.links),
            "links_possible": possible,
            "spread": len(self.links) / possible,
            "savings": last["savings"],
            "firms": self.to_frame().to_dict("index"),
            "events": self.events.to_dict("records"),
            "path": self.path,
            "all_signed": self.all_signed,
            "stable_networks": self.stable_networks,
            "every_network_tested": self.every_network_tested,
        }

    def to_frame(self) -> pd.DataFrame:
        """A row per firm: its links and its gain in the end, and its gain if all links were signed."""
        gains = self.path[-1]["gains"]
        links = {name: sum(name in link for link in self.links) for name in gains}
        columns = {"links": links, "gain": gains, "gain_if_all_sign": self.all_signed["gains"]}
        return pd.DataFrame(columns).rename_axis("firm")

    def sections(self) -> list[Section]:
        return formation_sections.summary(self.to_dict(), self.to_frame(), self.events)

    def _write(self, folder: Path) -> Path:
        """Write a page with the figure and the tables, and give its path."""
        return formation_sections.write(folder, self.sections(), self.to_dict(), self.events, self.currency)

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return pd.DataFrame([each["gains"] for each in self.path]).rename_axis("change"), "line"


@regime("the coalitions' own plans")
def form_case(case: Case, start: str) -> Formation:
    model = LinkFormation(case, start, case.rng("links"))
    model.run_model()
    if not model.settled:
        warn(f"The firms were still signing and dropping links after {len(model.networks) - 1} changes.")
    game, full = model.game, frozenset(model.game.links)
    partitions = 2 ** min(len(full), len(case.chain) + 1)
    every = len(full) <= MOST_LINKS and partitions * seconds_for_a_plan(case) <= MOST_SECONDS
    tested = list(game.networks() if every else dict.fromkeys([full, model.network, frozenset()]))
    stable = [each for each in track(tested, "Testing networks", len(tested)) if game.objection(each) is None]
    move = game.objection(full)
    upset_by = move and {"firm": move.firm, "drops": move.link[:2], "gain": move.gain}
    return Formation(
        game.rule,
        [_described(game, each) for each in model.networks],
        pd.DataFrame(model.events, columns=list(LinkEvent._fields)),
        model.settled,
        [_described(game, each) for each in stable],
        every,
        _described(game, full) | {"stable": move is None, "upset_by": upset_by},
        case.scenario.currency,
    )


def _described(game: LinkGame, network: Network) -> dict[str, Any]:
    gains = {name: gain if abs(gain) > game.tolerance / 100 else 0.0 for name, gain in game.gains(network).items()}
    return {
        "links": [link[:2] for link in game.links if link in network],
        "savings": sum(gains.values()),
        "gains": gains,
    }
