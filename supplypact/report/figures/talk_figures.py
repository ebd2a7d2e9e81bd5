"""The talks in figures: how the plan was found, and how its savings were split."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing

from supplypact.models.deal import Deal
from supplypact.report.document import Figure, Section, some_of
from supplypact.report.figures import charts

FEWEST_ROUNDS = 3
"""Fewer points make no curve."""


def talks(deal: Deal, money: str) -> Section:
    said = pd.DataFrame(deal.transcript.messages, columns=["round", "sender", "kind", "content"])
    asks, offers = (said[said["kind"] == kind] for kind in ("asking price", "offer"))
    where = f"Every message of the talks is in tables/transcript.csv. Rounds: {deal.rounds}."
    return Section("The talks", [where, *_asking_prices(asks, money), *_claims(offers)])


def _asking_prices(asks: pd.DataFrame, money: str) -> Iterator[Figure]:
    """Only where the plan on the table changed from round to round."""
    if asks["round"].nunique() < FEWEST_ROUNDS:
        return
    prices = asks.astype({"content": float}).pivot_table("content", "round", "sender", aggfunc="last", sort=False)
    prices = prices.ffill().fillna(0.0)
    if np.ptp(prices.to_numpy(), axis=0).max() <= charts.CLOSE * np.abs(prices.to_numpy()).max():
        return
    names, which = some_of(list(prices.columns))
    panels = {
        f"Asking prices, {money}": prices[names],
        f"Saving of the plan on the table, {money}": (-prices.sum(axis=1)).to_frame("chain"),
    }

    def draw() -> Drawing:
        drawn = charts.lines(panels, height=1.9, colours=charts.FIRMS)
        charts.zero_line(drawn.axes[0])
        drawn.axes[1].lines[0].set_color("black")
        return drawn

    caption = (
        "The search for a plan. A firm's asking price is what it must be paid to accept the plan on the table; "
        f"below zero, it would pay for it.{which}"
    )
    yield Figure("asking-prices", caption, draw)


def _claims(offers: pd.DataFrame) -> Iterator[Figure]:
    """A panel for each firm, as firms with the same tactic make the very same claims."""
    if offers["round"].nunique() < FEWEST_ROUNDS:
        return
    names, which = some_of(list(offers["sender"].unique()))
    panels = {}
    for name in names:
        parts = offers["content"].map(lambda offer, name=name: 100 * offer.get(name, np.nan))
        own = offers["sender"] == name
        sides = {"the best offer to it": parts[~own], "its own claim": parts[own]}
        by_round = {side: each.groupby(offers["round"]).max() for side, each in sides.items()}
        panels[name] = pd.DataFrame(by_round).dropna(how="all")
    caption = (
        f"The bargaining: each firm's own claim, and the most that another firm offered it in the same round.{which}"
    )

    def draw() -> Drawing:
        drawn = charts.lines(panels, min(len(panels), 2), 1.7, (charts.OTHER, charts.AFTER))
        drawn.supylabel("% of the savings", fontsize=10)
        return drawn

    yield Figure("offers", caption, draw)
