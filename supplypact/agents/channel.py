"""The orders and goods in transit on one link."""

from collections import deque
from collections.abc import Callable

from supplypact.chain.filters import Array, Filter
from supplypact.chain.links import Link
from supplypact.engines.operation import LinkStart


class Channel:
    """The state of one link in the Mesa engine.

    ``asked`` is the order that reaches the supplier in this period, and ``due`` the one that falls due. Frozen orders
    are ``booked`` from the one until the other. ``waiting`` is what the supplier owes.
    ``pipeline`` is a ring buffer of arrivals by period, and ``parts`` have arrived but wait for the rest of a set.
    """

    __slots__ = (
        "asked",
        "booked",
        "delayed",
        "due",
        "inverse",
        "lead_time",
        "link",
        "parts",
        "pipeline",
        "ratio",
        "waiting",
    )

    def __init__(self, link: Link, start: LinkStart) -> None:
        self.link, self.ratio, self.lead_time = link, link.ratio, len(link.arriving)
        self.waiting, self.asked, self.parts = start
        self.pipeline = [start.flow * part for part in link.arriving]
        self.delayed = deque([start.flow] * link.order_delay)
        self.booked, self.due = deque([start.flow] * link.notice), start.flow
        self.inverse: Callable[[float], float] | None = None

    def deliver(self, period: int) -> float:
        slot = period % len(self.pipeline)
        arrived, self.pipeline[slot] = self.pipeline[slot], 0.0
        return arrived

    def ask(self, period: int, order: float) -> None:
        """Send this link's part of an order. The outside source ships it as soon as it is due."""
        link = self.link
        self.due = self.asked = self.ratio * order
        if link.order_delay or link.notice or self.delayed or self.booked:
            self.asked = _queued(self.delayed, link.order_delay, self.asked)
            self.due = _queued(self.booked, link.notice, self.asked)
        if link.supplier is None:
            self.dispatch(period, self.due)

    def dispatch(self, period: int, amount: float) -> None:
        self.pipeline[(period + self.lead_time) % len(self.pipeline)] += amount

    @property
    def in_transit(self) -> float:
        return self.parts + sum(self.pipeline)


def _queued(queue: deque[float], periods: int, amount: float) -> float:
    """Add an amount that waits so many periods, and take out today's. Amounts keep their dates if the wait changes."""
    queue.extend([0.0] * (periods + 1 - len(queue)))
    queue[periods] += amount
    return queue.popleft()


class PrimedInverse:
    """An inverse filter warmed up on past ``demand``, which subtracts a known ``jump`` from its first order."""

    def __init__(self, inverse: Filter, mean: float, demand: Array, jump: float) -> None:
        self._inverse, self._jump, scale = inverse.start(mean, mean), jump, inverse.numerator[0]
        if len(demand):
            for order in Filter(inverse.denominator / scale, inverse.numerator / scale).run(demand - mean).tolist():
                self._inverse(mean + order)

    def __call__(self, order: float) -> float:
        jump, self._jump = self._jump, 0.0
        return self._inverse(order - jump)
