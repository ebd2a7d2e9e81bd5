"""Bounds on what is owed, on order and in transit on each link, worked out from the books at its two ends.

Nothing here assumes how a supplier splits a shortage among its buyers, or which lead time a shipment had.
"""

from collections.abc import Sequence

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.links import Link
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.signed_contract import SignedContract

Bounds = Array
"""The least and the most that a figure can be, as two rows by period. NaN stands for no bound."""


def lagged(values: Array, periods: int) -> Array:
    """Give the values of so many periods before, or after if that is negative. NaN is outside the books."""
    source = np.arange(values.shape[-1]) - periods
    inside = (source >= 0) & (source < len(source))
    return np.where(inside, values[..., source * inside], np.nan)


def due_after(link: Link) -> int:
    """Count the periods from an order until it falls due at the supplier."""
    return round(link.time - sum(link.arriving))


class Flows:
    """One product's books, read as flows between the firms. Every array is by period."""

    def __init__(self, contract: SignedContract, books: Actuals) -> None:
        self.contract, self.books = contract, books
        self.chain = contract.chain(None if contract.one_season else contract.agreed)

    def booked(self, name: str, column: str) -> Array:
        return self.books.columns[column][:, self.chain.index[name]]

    def asked(self, link: Link) -> Array:
        """The buyer's orders that fall due at the supplier."""
        return link.ratio * lagged(self.booked(link.buyer, "order"), due_after(link))

    def demand(self, name: str) -> Array:
        given = self.booked(name, "demand")
        return np.where(np.isnan(given), sum(map(self.asked, self.chain.outbound[name])), given)

    def shortfall(self, name: str) -> tuple[Array, Array]:
        """A firm's backlog and its lost sales. Books with no column of lost sales give those as the backlog."""
        backlog, lost = self.booked(name, "backlog"), self.booked(name, "lost")
        if self.contract.shortage != "lost" or self.chain.buyers[name]:
            return backlog, np.zeros_like(backlog)
        return np.where(np.isnan(lost), 0.0, backlog), np.where(np.isnan(lost), backlog, lost)

    def net_stock(self, name: str) -> Array:
        return self.booked(name, "stock") - self.shortfall(name)[0]

    def received(self, name: str) -> Array:
        """What a firm must have received, for its stock and backlog to be as it says."""
        net = self.net_stock(name)
        return net - lagged(net, 1) + self.demand(name) - self.shortfall(name)[1]

    @property
    def backlogs_are_owed(self) -> bool:
        """Whether a supplier's whole backlog is owed to its buyers. Expediting or returns can leave stock below 0."""
        return self.contract.shortage != "expedite" and not self.contract.returns

    def owed(self, link: Link) -> Bounds:
        """What the supplier owes this buyer at the period's end."""
        supplier = link.supplier
        if supplier is None or (self.contract.shortage == "expedite" and not self.chain[supplier].disruption):
            return np.zeros((2, len(self.books.labels)))
        backlog = self.booked(supplier, "backlog")
        return np.array([backlog * (self.backlogs_are_owed and len(self.chain.buyers[supplier]) == 1), backlog])

    def ordered(self, link: Link, lags: Sequence[int]) -> Array:
        """The sum of the orders that the buyer placed on a link so many periods before."""
        orders = self.booked(link.buyer, "order")
        return link.ratio * sum((lagged(orders, lag) for lag in lags), np.zeros_like(orders))

    def on_order(self, name: str) -> Bounds:
        """What a firm has on order before it orders, by its past orders and its suppliers' backlogs."""
        links = self.chain.inbound[name]
        if self.chain[name].assembles:
            return np.asarray(np.max([self._outstanding(link) / link.ratio for link in links], axis=0))
        return np.asarray(np.sum([self._outstanding(link) for link in links], axis=0))

    def unshipped_or_moving(self, link: Link, on_order: Array) -> Array:
        """Of all that is on order at the period's end, the part that has fallen due at the supplier."""
        return link.ratio * (on_order + self.booked(link.buyer, "order")) - self.ordered(link, range(due_after(link)))

    def in_transit(self, name: str) -> Bounds:
        """What is on its way to a firm, or waits there for other parts, at the period's end."""
        given = self.booked(name, "on_order")
        on_order = np.where(np.isnan(given), self.on_order(name), given)
        parts = [self.unshipped_or_moving(link, on_order) - self.owed(link)[::-1] for link in self.chain.inbound[name]]
        return np.asarray(np.sum(parts, axis=0))

    def _outstanding(self, link: Link) -> Bounds:
        if link.varies and self.contract.returns:
            return np.full((2, len(self.books.labels)), np.nan)
        times = [link.lead_time] if isinstance(link.lead_time, int) else link.lead_time.values
        bounds = []
        for owed, time in zip(self.owed(link), (min(times), max(times)), strict=True):
            waiting = lagged(owed, time) if link.supplier else 0.0
            bounds.append(waiting + self.ordered(link, range(1, time + due_after(link))))
        return np.array(bounds)
