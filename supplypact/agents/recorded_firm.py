"""A firm that replays its recorded figures, and notes what its rule would have ordered."""

from collections.abc import Mapping
from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm


class BookEntry(NamedTuple):
    """One period of a `RecordedFirm`. ``due`` is the order that its rule gives.

    ``target``, ``net_stock`` and ``on_order`` are the rule's inputs. ``asked`` is each buyer's order.
    """

    due: float
    target: float
    net_stock: float
    on_order: float
    asked: list[float]
    committed: float
    order_day: float


class RecordedFirm(OperatingFirm):
    """A firm that follows the period's ``books`` if it has any, and else its rule. NaN marks a missing figure.

    ``slack`` is how far rounding may have moved its stock and open orders.
    """

    def __init__(self, *args: Any, **keys: Any) -> None:
        super().__init__(*args, **keys)
        self.books: Mapping[str, float] = {}
        self.entries: list[BookEntry] = []
        self.slack = 0.0
        self.departures: list[float] = []

    def decide(self, period: int, net_stock: float) -> float:
        self.on_order = self._booked("on_order", self.on_order)
        due = super().decide(period, net_stock)
        order = self._booked("order", due)
        if self._batches and self.slack and order != due:
            # An order in lots jumps at a threshold, and rounded books can put the stock on its other side.
            nearby = [
                due,
                super().decide(period, net_stock - self.slack),
                super().decide(period, net_stock + self.slack),
            ]
            due = min(nearby, key=lambda each: abs(each - order))
        asked = [channel.asked for channel in self.outbound]
        inputs = self._rule_target(period), net_stock, self.on_order, asked, self.committed, float(self.may_order)
        self.entries.append(BookEntry(due, *inputs))
        self.departures.append(abs(order - due))
        return order

    @property
    def _counted(self) -> bool:
        return not isnan(self.books.get("stock", nan))

    def _booked(self, key: str, otherwise: float) -> float:
        return otherwise if isnan(value := self.books.get(key, nan)) else value

    def _ship_to_customers(self, demand: float) -> None:
        super()._ship_to_customers(demand)
        if self._counted:
            self._take_stock()
            if self.model.shortage == "lost":
                # Customers do not wait, so books with no column of lost sales give those as the backlog.
                lost = self._booked("lost", nan)
                self.stock -= 0.0 if isnan(lost) else self.owed
                self.lost, self.owed = (self.owed or self.lost) if isnan(lost) else lost, 0.0

    def _ship_to_buyers(self, period: int) -> None:
        """Ship all but the recorded backlog, which falls on the buyers as the firm's allocation rule has it."""
        if self.books:
            self._reconcile(period)
        if not self._counted:
            super()._ship_to_buyers(period)
            return
        self._take_stock()
        owed = [channel.waiting + channel.due for channel in self.outbound]
        weights = [max(each, 0.0) for each in owed] if max(owed) > 0 else [1.0] * len(owed)
        if (rule := self.stage.rations_by) and max(owed) > 0 and 1e-9 < self.owed / sum(weights) < 1:
            weights = (weights - rule.divide(np.array(weights), sum(weights) - self.owed)).tolist()
        for channel, buyer, due, weight in zip(self.outbound, self.buyers, owed, weights, strict=True):
            channel.waiting = self.owed * weight / sum(weights)
            sent = max(due - channel.waiting, min(due, 0.0))
            channel.dispatch(period, sent)
            if len(buyer.inbound) == 1:
                buyer.on_order += (channel.waiting + sent - due) / channel.ratio

    def _reconcile(self, period: int) -> None:
        """Use the supplier's recorded demand, and assign any difference to the buyers that left their rule."""
        due = sum(channel.due for channel in self.outbound)
        self.incoming = self._booked("demand", due)
        unexplained = self.incoming - due
        pairs = list(zip(self.outbound, self.buyers, strict=True))
        placed = [max(period - channel.link.order_delay - channel.link.notice, 0) for channel in self.outbound]
        weights = [buyer.departures[then] + self._tiny for buyer, then in zip(self.buyers, placed, strict=True)]
        for (channel, buyer), weight in zip(pairs, weights, strict=True):
            channel.due += (part := unexplained * weight / sum(weights))
            channel.asked += 0.0 if channel.link.notice else part
            if not (channel.link.order_delay or channel.link.notice):
                buyer.echelon_position += part / channel.ratio

    def _take_stock(self) -> None:
        self.stock, self.owed = self.books["stock"], self.books["backlog"]
        if self.model.shortage == "expedite":
            self.stock, self.owed = self.stock - self.owed, 0.0
