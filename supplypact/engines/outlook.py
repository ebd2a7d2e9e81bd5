"""What each firm expects of seasonality and trend, learned only from what it may see.

Every flow that is seen directly has a `RunningCalendar`: a retailer's customers, and the orders of a buyer that
tells its supplier nothing. A firm that is shown the demand below it expects what those calendars lead to.

Where firms infer, the highest of them keeps the calendars from the demand that it infers, and those below plan by
the same ones. While inference is exact, these are the calendars of the demand itself. Separate copies would not do:
one order cut at zero sets a copy off, which spoils the next inference, and the two errors feed each other.
For that reason, of several suppliers that infer from one buyer, only the first keeps its calendars.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.stage import Stage
from supplypact.engines import rules
from supplypact.engines.operation import Operation, Routine
from supplypact.errors import InputError, ignoring_warnings
from supplypact.history.fit import Fit, RecentErrors, fit_history, latest
from supplypact.history.seasonality import HoltWinters

DOUBTFUL_PERIODS = 24


class Origin(NamedTuple):
    """A flow's resemblance to a fitted history: it is ``share`` of that demand, ``lead`` periods early."""

    fit: Fit
    share: float
    lead: int = 0


class Expectation:
    """Per period, what calendars add to a flow of orders and to the demand behind it, and their spread.

    The lists run ahead of the present, and grow as it moves on. ``volume`` is the flow's weight beside others.
    """

    def __init__(self, volume: float) -> None:
        self.volume = volume
        self.orders: list[float] = []
        self.demand: list[float] = []
        self.spread: list[float] = []

    def extend(self) -> None:
        """Work out all the periods that the calendars behind it now reach."""


class Unchanging(Expectation):
    """A flow with no history behind it, and so no calendar."""

    def __init__(self, volume: float, ahead: int) -> None:
        super().__init__(volume)
        self._ahead = ahead

    def extend(self) -> None:
        for figures, usual in ((self.orders, 0.0), (self.demand, 0.0), (self.spread, 1.0)):
            figures += [usual] * (1 if figures else self._ahead + 1)


class RunningCalendar(Expectation):
    """The calendar of one flow. Over ``lead_in`` periods it moves from the fit's mean to the history's start."""

    def __init__(self, origin: Origin, volume: float, lead_in: int, follow_errors: bool) -> None:
        super().__init__(volume)
        self.origin, self.mean = origin, origin.share * origin.fit.demand.mean
        fit, values = origin.fit, latest(origin.fit.history).values
        self._lead_in, ahead = lead_in, fit.ahead - origin.lead
        self._keeper = HoltWinters(fit.treatment, values, ahead, origin.lead)
        self._errors = RecentErrors(fit) if follow_errors else None
        self._laid = [self._expect(t) for t in range(ahead)]
        for swing, spread in [*np.linspace((0.0, 1.0), self._laid[0], lead_in).tolist(), *self._laid]:
            self._fix(swing, spread)

    def see(self, period: int, value: float) -> None:
        """Learn from this period's flow, and fix the calendar for one more period."""
        if (t := period - self._lead_in) < 0:
            return
        value /= self.origin.share
        self._keeper.see(t, value)
        self._laid.append(self._expect(len(self._laid)))
        (swing, spread), (next_swing, next_spread) = self._laid[t], self._laid[-1]
        if self._errors and t >= self._keeper.settling:
            next_spread *= self._errors.see(t, value - swing, spread)
        self._fix(next_swing, next_spread)

    def _expect(self, t: int) -> tuple[float, float]:
        fit, (expected, spread) = self.origin.fit, self._keeper.expect(t)
        return expected + fit.usual_departure - fit.demand.mean, spread / fit.spread

    def _fix(self, swing: float, spread: float) -> None:
        self.orders.append(self.origin.share * swing)
        self.demand.append(self.origin.share * swing)
        self.spread.append(spread)


class Kept(NamedTuple):
    """A calendar whose flow its keeper learns of so many periods ``late``."""

    calendar: RunningCalendar
    late: int


class Told(Expectation):
    """A ``buyer``'s outlook as it reaches a supplier. One that ``infers`` learns of demand as late as of orders."""

    def __init__(self, buyer: "Outlook", link: Link, infers: bool) -> None:
        super().__init__(link.ratio * buyer.volume)
        self.buyer, self.link, self.infers, self.mean = buyer, link, infers, link.ratio * buyer.mean
        late = link.order_delay * infers
        self.orders, self.demand, self.spread = [0.0] * link.order_delay, [0.0] * late, [1.0] * late
        self._late = late

    def extend(self) -> None:
        buyer, ratio = self.buyer, self.link.ratio
        self.orders += [ratio * each for each in buyer.orders[len(self.orders) - self.link.order_delay :]]
        self.demand += [ratio * each for each in buyer.demand[len(self.demand) - self._late :]]
        self.spread += buyer.spread[len(self.spread) - self._late :]


class Inference:
    """The calendars that a firm keeps from the demand that it infers behind one buyer's orders.

    It sees only their total, so each takes a part of the surprise in that, by its volume.

    An order cut at zero spoils inference for a while. A calendar that believed the result would cause more cuts,
    without limit, so for that while it takes demand to lie within the range that is known to have occurred.
    """

    def __init__(self, flow: Told) -> None:
        self.kept = [Kept(calendar, late + flow.link.order_delay) for calendar, late in flow.buyer.hand_over()]
        self._flow, self._highest, self._trusted_from = flow, 0.0, 0

    def see(self, period: int, order: float, demand: float) -> None:
        if order == 0:
            self._trusted_from = period + DOUBTFUL_PERIODS
        if period < self._trusted_from:
            demand = min(max(demand, 0.0), self._highest)
        self._highest = max(self._highest, demand)
        surprise = (demand - self._flow.mean - self._flow.demand[period]) / self._flow.volume
        for calendar, late in self.kept:
            if (then := period - late) >= 0:
                calendar.see(then, calendar.mean + calendar.demand[then] + calendar.volume * surprise)


class Outlook(Expectation):
    """What calendars add to one firm's ``signal`` and ``target``, and so to its orders.

    It orders ahead by its lead time for what it expects of its ``inflows``, which are its customers or else each
    of its buyers, and scales its safety stock by their spread. A number that the firm stated is left as it is.
    """

    def __init__(self, stage: Stage, routine: Routine, inflows: Sequence[Expectation]) -> None:
        super().__init__(sum(each.volume for each in inflows))
        self.inflows, self.mean = inflows, routine.mean
        self.signal: list[float] = []
        self.target: list[float] = []
        self._routine, self._horizon, self._demand_weight = routine, round(stage.exposure), stage.demand_weight
        self._incoming: list[float] = []
        self._level = 0.0
        self._seen = {place: each for place, each in enumerate(inflows) if isinstance(each, RunningCalendar)}
        self._inferred: dict[int, Inference] = {}
        self._followers: list[Outlook] = []
        for place, flow in enumerate(inflows):
            if isinstance(flow, Told) and flow.infers:
                self._followers += [*flow.buyer._followers, flow.buyer]
                self._inferred[place] = Inference(flow)
        self.extend()

    def see(self, period: int, orders: Sequence[float], inferred: Sequence[float]) -> None:
        """Learn from this period's ``orders`` by inflow, and from the demand ``inferred`` behind each, if any."""
        for place, calendar in self._seen.items():
            calendar.see(period, orders[place])
        for place, inference in self._inferred.items():
            inference.see(period, orders[place], inferred[place])
        for outlook in (*self._followers, self):
            outlook.extend()

    def hand_over(self) -> list[Kept]:
        """The calendars that it kept, and from now on leaves to a supplier that infers."""
        kept = [Kept(calendar, 0) for calendar in self._seen.values()]
        kept += [each for inference in self._inferred.values() for each in inference.kept]
        self._seen, self._inferred, self._followers = {}, {}, []
        return kept

    def extend(self) -> None:
        inflows, incoming, lead_time = self.inflows, self._incoming, self._horizon
        follows, scales = self._routine.adjusts != "nothing", self._routine.adjusts == "all"
        for each in inflows:
            each.extend()
        for t in range(len(incoming), min(min(len(each.orders), len(each.demand)) for each in inflows)):
            incoming.append(sum(each.orders[t] for each in inflows))
            self.demand.append(sum(each.demand[t] for each in inflows))
            self.spread.append(sum(each.spread[t] * each.volume for each in inflows) / self.volume)
            self.signal.append(rules.signal(incoming[t], self.demand[t], self._demand_weight) if follows else 0.0)
        for t in range(len(self.target), len(incoming) - lead_time):
            level = sum(incoming[t + 1 : t + 1 + lead_time]) if follows else 0.0
            level += self._routine.net_stock * (self.spread[t] - 1) if scales else 0.0
            self.target.append(self._routine.rule.stock_gain * level)
            self.orders.append(incoming[t] + level - self._level)
            self._level = level


def foresight(chain: Chain) -> int:
    """How many periods ahead a calendar must be fixed, for every firm to order by it.

    That is the longest path's lead times. Order delays make inferred demand late, and where a buyer has several
    suppliers, some act before the one that keeps its calendar.
    """
    depths, delays = dict[str, int](), dict[str, int]()
    for stage in chain:
        links = chain.outbound[stage.name]
        below = max((depths[link.buyer] for link in links), default=0)
        # A sole buyer's frozen periods add to its horizon what they take from its supplier's.
        frozen = max((chain[link.buyer].frozen_ranges[link.place][1] for link in links), default=0)
        even = len(links) == 1 and len(chain.inbound[links[0].buyer]) == 1 and not links[0].varies
        depths[stage.name] = below + (round(stage.exposure) if even else stage.reach + frozen + bool(frozen))
        delays[stage.name] = max((delays[link.buyer] + link.order_delay for link in links), default=0)
    return max(depths.values()) + max(delays.values()) + (len(chain.links) > len(chain))


def outlooks(
    operation: Operation, fits: Sequence[Fit | None], lead_in: int = 0, *, follow_errors: bool = False
) -> dict[str, Outlook]:
    """Each firm's outlook, for a run through the histories that ``fits`` gives by stream, and on past their end.

    The histories cover the same periods, and start after ``lead_in`` others. A stream with no history has None.
    With ``follow_errors``, safety stocks follow `RecentErrors`.
    """
    chain, result = operation.chain, dict[str, Outlook]()
    streams = list(zip(fits, chain.processes, strict=True))
    volumes = np.array([np.abs(fit.history.values).mean() if fit else abs(p.mean) + p.sd or 1.0 for fit, p in streams])
    means, ahead = np.array([process.mean for process in chain.processes]), foresight(chain)
    # A firm's orders hold so much of each stream, so many periods before the customers ask for it.
    mixes, leads = dict[str, Array](), dict[str, int]()

    def seen(mix: Array, lead: int) -> Expectation:
        origin, volume = _origin(fits, mix, float(mix @ means), lead), float(mix @ volumes)
        return RunningCalendar(origin, volume, lead_in, follow_errors) if origin else Unchanging(volume, ahead)

    def inflow(stage: Stage, link: Link) -> Expectation:
        if stage.information != "orders" and link not in chain.silent:
            return Told(result[link.buyer], link, chain.infers(link))
        return seen(link.ratio * mixes[link.buyer], leads[link.buyer] - link.order_delay)

    for stage in chain:
        name, links = stage.name, chain.outbound[stage.name]
        if links:
            inflows = [inflow(stage, link) for link in links]
            largest = links[int(np.argmax([each.volume for each in inflows]))]
            mixes[name] = np.sum([link.ratio * mixes[link.buyer] for link in links], axis=0)
            leads[name] = round(stage.exposure) + leads[largest.buyer] - largest.order_delay
        else:
            stream, share = chain.markets[name]
            mixes[name], leads[name] = share * (np.arange(len(fits)) == stream), stage.reach
            inflows = [seen(mixes[name], 0)]
        result[name] = Outlook(stage, operation.routines[name], inflows)
    return result


def _origin(fits: Sequence[Fit | None], mix: Array, mean: float, lead: int) -> Origin | None:
    """What a flow resembles that holds so much of each stream: one history, the sum of several, or none."""
    parts = tuple((fit, share) for fit, share in zip(fits, mix.tolist(), strict=True) if fit and share)
    if len(parts) == np.count_nonzero(mix) == 1:
        return Origin(*parts[0], lead)
    total = _fit_total(parts, mean) if parts else None
    return Origin(total, 1.0, lead) if total else None


@lru_cache(64)
def _fit_total(parts: tuple[tuple[Fit, float], ...], mean: float) -> Fit | None:
    """The fit of these shares of histories, with the constant that brings their fitted means up to ``mean``."""
    first = parts[0][0]
    values = mean + np.sum([share * (latest(fit.history).values - fit.demand.mean) for fit, share in parts], axis=0)
    patterned = any(fit.treatment.parts for fit, _ in parts)
    try:
        with ignoring_warnings():
            total = fit_history(
                replace(latest(first.history), values=values), first.ahead, "auto" if patterned else "none"
            )
    except InputError:  # the histories cancel each other
        return None
    return replace(total, demand=total.demand.but(mean=mean))
