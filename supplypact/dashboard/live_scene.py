"""A snapshot of a relationship for the dashboard, and its description in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from supplypact.models.protocols.talks import Message
from supplypact.report.document import number

EVENTS = {
    "signed": "signed, to save {amount} a period",
    "renegotiated": "renegotiated, to save {amount} a period",
    "no deal": "no deal, as {note}",
    "not renegotiated": "not renegotiated, as {note}",
    "left the plan": "{firm} left the plan",
    "back on the plan": "{firm} is back on the plan",
    "caught": "{firm} was caught",
    "suspended": "{firm} suspended the deal",
    "ended": "{firm} ended the deal",
    "resumed": "the deal resumed",
}
FREQUENT_KINDS = ("sounding", "asking price")
"""The kinds of message that are hidden, as a round can hold hundreds of them."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A snapshot. ``with_deal`` and ``without_deal`` have a row per period and firm; ``said`` is the transcript."""

    graph: nx.DiGraph
    period: int
    periods: int
    in_force: bool
    with_deal: pd.DataFrame
    without_deal: pd.DataFrame
    events: pd.DataFrame
    said: Sequence[Message]
    round: int
    rounds: int
    reason: str | None

    @property
    def talking(self) -> bool:
        return self.round < self.rounds

    def chain_gains(self) -> pd.Series:
        """The chain's gain so far, by period. What a mechanism draws from a sponsor is left out."""
        sums = self.with_deal.groupby("period")[["cumulative_gain", "payment"]].sum()
        return (sums["cumulative_gain"] - sums["payment"].cumsum()).reindex(range(self.period + 1), fill_value=0.0)

    def status(self) -> str:
        if self.talking:
            return f"The firms are {'renegotiating' if self.period else 'negotiating'}: round {self.round}"
        if not self.period:
            return f"No deal: {self.reason}" if self.reason else "The deal is signed"
        gain = self.chain_gains().iloc[-1]
        return (
            f"Period {self.period:,} of {self.periods:,}: {'the' if self.in_force else 'no'} deal is in force, "
            f"and the chain has {'gained' if gain >= 0 else 'lost'} {number(abs(gain))}"
        )

    def latest_events(self, count: int) -> list[str]:
        """Describe the latest events, leaving out the result of talks that are still being shown."""
        past = self.events[self.events["period"] < self.period] if self.talking else self.events
        return [
            f"Period {period}: " + EVENTS.get(event, event).format(firm=firm, amount=number(amount), note=note)
            for period, event, firm, amount, note in past.fillna({"amount": 0.0}).tail(count).to_numpy()
        ]

    def latest_messages(self, count: int) -> list[tuple[int, str, str]]:
        """Return the round, sender and text of the latest messages."""
        told = [message for message in self.said if message.kind not in FREQUENT_KINDS] or self.said
        return [(message.round, message.sender, _describe(message)) for message in told[-count:]]


def _describe(message: Message) -> str:
    kind, content = message.kind, message.content
    if content is None:
        return kind
    if kind in ("offer", "accepted") and isinstance(content, Mapping):
        content = {name: f"{part:.1%}" if isinstance(part, float) else part for name, part in content.items()}
    elif kind == "accepted" and isinstance(content, int):
        content = f"item {content + 1} of the menu"
    elif kind == "menu" and isinstance(content, Mapping):
        content = f"{len(content['rows'])} rows, which keep {content['efficiency']:.0%} of the savings"
    elif kind == "menu":
        content = {f"item {place} pays": item["payment"] for place, item in enumerate(content, 1)}
    return f"{kind}: {_format(content)}"


def _format(content: Any, *, inner: bool = False) -> str:
    if isinstance(content, Mapping):
        parts = [f"{key} {_format(value, inner=True)}" for key, value in content.items()]
    elif isinstance(content, list | tuple | np.ndarray):
        parts = [_format(value, inner=True) for value in content]
    else:
        return number(content) if isinstance(content, float) else str(content)
    return f"({', '.join(parts)})" if inner else ", ".join(parts)
