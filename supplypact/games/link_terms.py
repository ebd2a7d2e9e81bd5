"""Trade terms on a link between two firms, and what they pay on its orders and deliveries."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.spec import NonNegative, Spec

DIGITS = 6
"""The significant digits of a rate, so that a term sheet can print it in full."""


class LinkTerms(Spec):
    """The supplier pays the buyer a ``rebate`` per unit ordered, and a ``late_penalty`` per unit and period of delay.

    An order is to be delivered ``due_after`` periods after it was placed, of which ``frozen_periods`` are agreed
    notice. A delivery counts when it reaches the buyer, or ``on_dispatch`` where the lead time varies.
    """

    buyer: str
    supplier: str
    frozen_periods: int = Field(ge=0)
    due_after: int = Field(ge=0)
    on_dispatch: bool = False
    rebate: float = 0.0
    late_penalty: NonNegative = 0.0

    @classmethod
    def of(cls, link: Link, frozen: int, rebate: float = 0.0, late_penalty: float = 0.0) -> Self:
        transit = link.lead_time if isinstance(link.lead_time, int) else 0
        return cls(
            buyer=link.buyer,
            supplier=str(link.supplier),
            frozen_periods=frozen,
            due_after=link.order_delay + link.notice - link.frozen + frozen + transit,
            on_dispatch=link.varies,
            rebate=float(f"{rebate:.{DIGITS}g}"),
            late_penalty=float(f"{late_penalty:.{DIGITS}g}"),
        )

    @property
    def ends(self) -> tuple[str, str]:
        return self.buyer, self.supplier

    def link(self, chain: Chain) -> Link:
        return next(link for link in chain.inbound[self.buyer] if link.supplier == self.supplier)

    def paid(self, ordered: ArrayLike, late: ArrayLike) -> Array:
        """Return what the supplier pays the buyer for these units ordered and units late."""
        return np.asarray(np.multiply(self.rebate, ordered) + np.multiply(self.late_penalty, late))


class LinkBook(NamedTuple):
    """A link's units ``ordered`` and ``delivered`` by period, and those of ``earlier`` orders open at the start."""

    ordered: Array
    delivered: Array
    earlier: float

    @property
    def on_order(self) -> Array:
        """The open orders after each period's deliveries, without that period's own order."""
        return self.earlier + np.cumsum(self.ordered - self.delivered) - self.ordered

    def late(self, due_after: int) -> Array:
        """Return the units overdue at each period's end. Deliveries fill the oldest orders first."""
        due = np.append(np.zeros(due_after), np.cumsum(self.ordered))[: len(self.ordered)]
        late = due - np.maximum(np.cumsum(self.delivered) - self.earlier, 0)
        return np.where(late > 1e-10 * np.abs(self.ordered).sum(), late, 0.0)


def received(links: Sequence[LinkTerms], sums: Sequence[Array], names: Sequence[str]) -> Array:
    """Turn what each link's supplier pays its buyer into what each firm receives, with firms on the last axis."""
    ends = np.array([[(name == link.buyer) - (name == link.supplier) for name in names] for link in links])
    return np.tensordot(np.asarray(sums), ends, (0, 0))


def rebates(links: Sequence[LinkTerms], chain: Chain, orders: Array) -> Array:
    """Return what each firm receives in rebates on these ``orders``, whose last axis is the firm that placed them."""
    sums = [each.rebate * each.link(chain).ratio * orders[..., chain.index[each.buyer]] for each in links]
    return received(links, sums, chain.names)
