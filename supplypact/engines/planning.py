"""What firms plan from the forecasts along a history, as rows of figures that both simulators look up by position.

A retailer's row holds its own forecasts. A supplier that is shown the sales below it projects each buyer's orders
(Chen and Lee, 2009): the buyer will have to order for the periods that come within its reach, less any stock that
it holds above its target. A supplier that sees only orders forecasts them by a filter, as the run goes.
"""

from math import lcm
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array, Filter
from supplypact.chain.graph import Chain
from supplypact.chain.history_paths import HistoryPaths, Places
from supplypact.chain.links import Link
from supplypact.chain.policies import OrderUpTo
from supplypact.chain.stage import Stage
from supplypact.engines.order_forecasts import coming_totals, fitted_filter

ORDERING, EXPECTED, SCALING = range(3)
"""A firm's rows: 1 where it may order, what is added to its forecast, and its target's change by unit of safety."""
LONGEST_SEASON = 60
MOST_KEPT = 100


class Projection(NamedTuple):
    """The ``row`` of a buyer's projected orders. Its supplier deducts its excess stock if the link ``shows_excess``."""

    row: int
    shows_excess: bool


def planning_of(chain: Chain, paths: HistoryPaths) -> "Planning":
    """Return the `Planning` of a chain on some paths. Chains that differ only in their stocks and weights share one."""
    key: tuple[Any, ...] = chain.silent, chain.sales_only, *((link.order_delay, link.notice) for link in chain.links)
    for stage in chain:
        key += chain.plans(stage.name) and stage.forecaster.kind, stage.information, stage.demand_weight, stage.adjusts
        key += stage.review, stage.review_phase, type(stage.ordering), getattr(stage.ordering, "stock_gain", 1)
    plannings: dict[Any, Planning] = paths.known.setdefault("plannings", {})
    if key not in plannings:
        if len(plannings) >= MOST_KEPT:
            del plannings[next(iter(plannings))]
        plannings[key] = Planning(chain, paths, planning_of(chain, paths.like) if paths.like else None)
    return plannings[key]


class Planning:
    """The ``rows`` by position. ``cues`` gives the first row of each firm that has any, and ``projections`` links'.

    ``filters`` has the planners' forecasts of all that is not projected for them. Those, and the usual size of each
    one's errors, are kept from the planning that this is ``like``.
    """

    def __init__(self, chain: Chain, paths: HistoryPaths, like: "Planning | None") -> None:
        self._chain, self._paths, self._now = chain, paths, np.arange(len(paths.periods))
        self.filters: dict[str, Filter] = dict(like.filters) if like else {}
        self.cues: dict[str, int] = {}
        self.projections: dict[Link, Projection] = {}
        self._usual: dict[str, float] = dict(like._usual) if like else {}
        self._rows: list[Array] = []
        # By firm and position: its last order, the periods more than usual until its next, and its orders and sales.
        self._last, self._extra = dict[str, Places](), dict[str, Places]()
        self._ordered, self._sold = dict[str, Array](), dict[str, Array]()
        for stage in chain:
            self._plan(stage)
        self.rows = np.reshape(self._rows, (-1, len(self._now)))
        del self._rows, self._last, self._extra, self._ordered, self._sold

    def after(self, drawn: Array) -> Array:
        """Return some drawn rows, of which the last holds positions, followed by these rows at those positions."""
        return np.concatenate([drawn, self.rows[:, drawn[-1].astype(np.intp)]])

    def _plan(self, stage: Stage) -> None:
        chain, name, rule = self._chain, stage.name, stage.rule()
        ordering, usual = self._schedule(stage), rule.horizon * chain.means[name]
        self._sold[name] = self._sales(name)
        links, variance = chain.outbound[name], np.zeros(len(self._now))
        extra = self._extra[name] * isinstance(stage.ordering, OrderUpTo)
        if not chain.plans(name):
            expected = forecast = extra * (stage.adjusts != "nothing") * chain.means[name] / self._open_share(name)
        elif links:
            expected, forecast, variance = self._supplier(stage)
        else:
            self.filters[name] = Filter(np.zeros(1))
            forecast, variance = self._sales_ahead(name, self._now, rule.horizon + extra, blind=False)
            expected = forecast - usual
        heard = sum(map(self._heard, links), 0 * variance) if links else self._sold[name]
        # What it would order with no safety stock, which is enough to fit a supplier's forecast to.
        self._ordered[name] = np.maximum.accumulate((heard + forecast)[self._last[name]])
        if chain.plans(name) or not ordering.all():
            self.cues[name] = len(self._rows)
            self._rows += [ordering, expected + 0 * variance, rule.stock_gain * self._scaling(stage, variance)]

    def _schedule(self, stage: Stage) -> Any:
        """Mark the positions at which a firm orders. A review that falls on a closed day waits for an open one."""
        now, market = self._now, self._chain.markets.get(stage.name)
        opened = np.flatnonzero(~self._paths.closed(market[0])) if market else now
        reviews = (self._paths.clock % stage.review == stage.review_phase).cumsum()[opened]
        times = opened[np.diff(reviews, prepend=0) > 0]
        ordering, extra = np.zeros(len(now), dtype=bool), np.zeros(len(now), dtype=np.intp)
        ordering[times], extra[times[:-1]] = True, np.diff(times) - stage.review
        self._last[stage.name], self._extra[stage.name] = np.maximum.accumulate(now * ordering), extra
        return ordering

    def _open_share(self, name: str) -> float:
        """Return the part of a season in which a firm is open."""
        market, paths = self._chain.markets.get(name), self._paths
        return 1 - float(paths.closed(market[0])[: paths.cycle].mean()) or 1.0 if market else 1.0

    def _scaling(self, stage: Stage, variance: Array) -> Array:
        """Return how far the errors that a firm expects are above their usual size, as a part of that."""
        sizes, loop = np.sqrt(variance), self._paths.loop
        if loop:
            self._usual[stage.name] = float(sizes[loop.start : loop.stop].mean())
        usual = self._usual.get(stage.name)
        return sizes / usual - 1 if usual and stage.adjusts == "all" else 0 * sizes

    def _supplier(self, stage: Stage) -> tuple[Array, Array, Array]:
        """Plan a supplier. Return its row of expected orders, its whole forecast, and that one's variance."""
        chain, name, horizon, now = self._chain, stage.name, stage.rule().horizon, self._now
        expected, forecast, variance, signal = np.zeros((4, len(now)))
        for link in chain.outbound[name]:
            mean = link.ratio * chain.means[link.buyer]
            if stage.demand_weight == 1 and self._shows_sales(link):
                unknown = stage.reach - link.notice if isinstance(stage.ordering, OrderUpTo) else horizon
                orders, errors = self._project(link, unknown)
                expected -= unknown * mean
                forecast += link.ratio * orders.clip(0)
                variance += link.ratio**2 * errors * bool(unknown)
            else:
                seen = stage.demand_weight * self._shown(link) + (1 - stage.demand_weight) * self._heard(link)
                signal += np.append(0, np.diff(seen) - mean)
        if name not in self.filters:
            self.filters[name] = self._fitted(stage, signal, horizon if signal.any() else 0)
        smoothed = self.filters[name].run(signal)
        errors = (coming_totals(signal, horizon) - smoothed).take(now - horizon, mode="clip")
        variance += self._paths.recent(errors, np.abs(errors[:50]).mean()) ** 2
        return expected, forecast + smoothed, variance

    def _fitted(self, stage: Stage, signal: Array, horizon: int) -> Filter:
        paths, chain = self._paths, self._chain
        reviews = lcm(*(chain[name].review for name in chain.below(stage.name)[:-1]))
        seasons = [each for each in (paths.cycle, reviews, lcm(paths.cycle, reviews)) if each <= LONGEST_SEASON]
        tested = np.flatnonzero((paths.clock >= paths.settled) & (paths.clock < paths.trained - horizon))
        return fitted_filter(signal, tested, horizon, seasons)

    def _shows_sales(self, link: Link) -> bool:
        """Whether all the sales behind a link reach its supplier, and have forecasts."""
        chain, buyer = self._chain, link.buyer
        if link in chain.silent or chain[str(link.supplier)].information != "shared":
            return False
        return all(map(self._shows_sales, chain.outbound[buyer])) if chain.buyers[buyer] else chain.has_forecasts(buyer)

    def _project(self, link: Link, periods: int) -> tuple[Array, Array]:
        """Add the row of the orders that a supplier expects to see in so many periods. Return it, and its variance."""
        chain, buyer, now = self._chain, link.buyer, self._now
        blind, last = link in chain.sales_only, self._last[buyer]
        seen, until = (last.take(now + each - link.order_delay, mode="clip") for each in (0, periods))
        follows = chain.plans(buyer) and isinstance(chain[buyer].ordering, OrderUpTo)
        shows_excess = follows and not blind and not link.order_delay
        since = now if shows_excess else seen
        total, _ = self._target(buyer, np.minimum(now, until), until, blind)
        orders = total - self._target(buyer, since, since, blind)[0]
        self.projections[link] = Projection(len(self._rows), shows_excess)
        self._rows.append(orders)
        return orders, self._target(buyer, now, np.maximum(now, until), blind)[1]

    def _target(self, name: str, now: Places, then: Places, blind: bool) -> tuple[Array, Array]:
        """Return all that a firm will have ordered if it orders ``then``, as forecast ``now``, and the variance.

        It leaves out safety stocks. To one that is ``blind``, the retailers' own forecasts and drivers are unknown.
        """
        chain = self._chain
        end = then + chain[name].reach + self._extra[name][then]
        if not chain.buyers[name]:
            forecast, variance = self._sales_ahead(name, now, end - now, blind)
            return self._sold[name][now] + forecast, variance
        total, variance = np.zeros((2, len(now)))
        for link in chain.outbound[name]:
            placed = self._last[link.buyer].take(end - link.notice - link.order_delay, mode="clip")
            orders, errors = self._target(
                link.buyer, np.minimum(now, placed), placed, blind or link in chain.sales_only
            )
            total, variance = total + link.ratio * orders, variance + link.ratio**2 * errors
        return total, variance

    def _sales_ahead(self, name: str, now: Places, periods: Any, blind: bool) -> tuple[Array, Array]:
        stream, share = self._chain.markets[name]
        kind = "sales" if blind else self._chain[name].forecaster.kind if self._chain.plans(name) else "auto"
        totals, variances = self._paths.foreseen(stream, kind)
        ahead = np.clip(periods, 0, totals.shape[1] - 1)
        return share * totals[now, ahead], share**2 * variances[now, ahead]

    def _sales(self, name: str) -> Array:
        """Return the running total of the demand that a data link from this firm would show."""
        chain = self._chain
        if name not in chain.markets:
            return np.asarray(sum(map(self._shown, chain.outbound[name])))
        stream, share = chain.markets[name]
        steady = np.full(len(self._now), chain.means[name])
        return (share * self._paths.demand(stream) if self._paths.records[stream] else steady).cumsum()

    def _shown(self, link: Link) -> Array:
        """Return the running total of the demand that a link shows: orders, or the sales behind them."""
        return self._heard(link) if link in self._chain.silent else link.ratio * self._sold[link.buyer]

    def _heard(self, link: Link) -> Array:
        """Return the running total of the orders that have reached a link's supplier."""
        return link.ratio * self._ordered[link.buyer].take(self._now - link.order_delay, mode="clip")
