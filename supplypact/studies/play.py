"""Plays a relationship period by period."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.errors import LimitError
from supplypact.models.mesa_engine import Agents
from supplypact.models.relationship import Event
from supplypact.models.supply_chain import SupplyChain
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.pages import play_sections
from supplypact.results import Savable
from supplypact.scenarios.scenario import Scenario

MOST_PLAYED = 2_000_000


@dataclass(frozen=True, eq=False)
class Play(Savable):
    """What `play` gives. ``periods`` has a row per period and firm, and ``events`` one for all that happened."""

    periods: pd.DataFrame
    events: pd.DataFrame
    currency: str | None = None

    @property
    def firms(self) -> pd.DataFrame:
        """Each firm's sums of money per period, and its counts of periods."""
        by_firm = self.periods.groupby("firm", sort=False)
        money = by_firm[["status_quo_cost", "cost", "payment", "fines", "gain"]].mean()
        return money.join(by_firm[["cheated", "caught"]].sum())

    def to_frame(self) -> pd.DataFrame:
        return self.periods

    def to_dict(self) -> dict[str, Any]:
        firms, by_period = self.firms, self.periods.groupby("period")["in_force"].first()
        outside = firms["payment"].sum()  # what a mechanism draws from a sponsor is no saving
        return {
            "periods": len(by_period),
            "periods_in_force": int(by_period.sum()),
            "total_cost": firms["cost"].sum() + outside,
            "savings": firms["gain"].sum() - outside,
            "outside_money": outside if abs(outside) > 1e-9 * firms["cost"].abs().sum() else 0.0,
            "firms": firms.to_dict("index"),
            "events": self._story.astype(object).where(self._story.notna(), None).to_dict("records"),
        }

    def sections(self) -> list[Section]:
        return play_sections.summary(self.to_dict(), self.firms, self._story, self.currency)

    def _write(self, folder: Path) -> Path:
        """Write a page with the figure, and both tables beside it, and give its path."""
        return play_sections.write(folder, self.sections(), self.periods, self.events, self.currency)

    @property
    def _story(self) -> pd.DataFrame:
        return self.events[self.events["event"] != "settled"]

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.periods.pivot(index="period", columns="firm", values="cumulative_gain"), "line"


def play_scenario(scenario: Scenario, agents: Agents | None) -> Play:
    periods = scenario.simulation.periods
    if periods * len(scenario.firms) > MOST_PLAYED:
        raise LimitError(f"a relationship has a limit of {MOST_PLAYED:,} firm-periods; use fewer periods")
    model = SupplyChain(scenario.but(relationship=scenario.relationship or {}), scenario.seed, agents)
    for _ in track(range(periods), "Playing", periods):
        model.step()
    assert model.relationship is not None
    events = pd.DataFrame(model.relationship.events, columns=list(Event._fields))
    return Play(model.to_frame(), events, scenario.currency)
