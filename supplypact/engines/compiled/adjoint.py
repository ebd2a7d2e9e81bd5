"""The period loop run backward, which gives a cost's exact gradient along the paths of a taped run.

Each field of a state holds what one more unit of that quantity would add to the cost from then on. Every function
undoes its namesake in `kernel`, taking the branch that the tape shows was taken.
"""

from typing import Any

import numpy as np

from supplypact.engines.compiled.jit import compiled, inline
from supplypact.engines.compiled.kernel import booked_order, delayed_order, orders_now, slot
from supplypact.engines.compiled.lanes import in_lanes, lanes_of, prefetch
from supplypact.engines.compiled.records import AHEAD, INFERRED, LINEAR, LOST, PRIORITY, PROPORTIONAL, SHARED
from supplypact.engines.planning import SCALING
from supplypact.engines.rules import where

STATE = lanes_of("stock owed on_order order incoming known below position lost target excess safety")
LINK_STATE = lanes_of("waiting asked due sent parts")
ROW = lanes_of("lanes slope")
"""As in the kernel. In a filter's row, ``slope`` sums how the cost moves with that row's tap."""


@compiled
def backward_pass(
    firms: Any,
    links: Any,
    outbound: Any,
    taps: Any,
    all_states: Any,
    all_flows: Any,
    all_rows: Any,
    demand: Any,
    tape: Any,
    link_tape: Any,
    prices: Any,
    link_prices: Any,
    pulls: Any,
    active: Any,
    through_orders: bool,
    warm_up: int,
    shortage: int,
    floor: float,
) -> None:
    """Go back through the tapes. ``link_prices`` are those of what is on its way, and of the parts that wait.

    Only the ``active`` firms are visited, and their orders are taken as given unless ``through_orders``.
    """
    for group in range(len(tape)):
        states, flows, rows = in_lanes(all_states[group]), in_lanes(all_flows[group]), in_lanes(all_rows[group])
        for period in range(tape.shape[1] - 1, -1, -1):
            now = in_lanes(demand[:, period, group])
            taped, links_taped = in_lanes(tape[group, period]), in_lanes(link_tape[group, period])
            for i in active:
                prefetch(tape[group, max(period - AHEAD, 0), i])
            for place in range(len(links)):
                prefetch(link_tape[group, max(period - AHEAD, 0), place])
            if period >= warm_up:
                for i in active:
                    count_measures(states[i], taped[i].stock, prices[i, 0], prices[i, 1])
                    if len(pulls):
                        pull(states[i], in_lanes(pulls)[i, period - warm_up, group].lanes)
                for place in range(len(links)):
                    if link_prices[place, 0] or link_prices[place, 1]:
                        sum_pipeline(links[place], flows[place], rows, period, link_prices[place])
            for i in active[::-1]:
                firm, own = firms[i], states[i]
                if through_orders:
                    for place in range(firm.first_in, firm.last_in):
                        if links[place].outside:
                            flows[place].asked, flows[place].due = 0.0, dispatch(links[place], rows, period, now)
                        pass_on(own, links[place], flows[place], rows, period)
                    wish = place_order(firm, own, taped[i], taps, rows, now, period, floor)
                    if firm.books:
                        read_books(firm, own, wish, links, outbound, states, rows, links_taped)
                    own.excess = 0.0
                for out in range(firm.first_out, firm.last_out):
                    link, flow = links[outbound[out]], flows[outbound[out]]
                    if through_orders:
                        sum_positions(own, states[link.buyer])
                        learn_demand(firm, own, link, flow, states[link.buyer], taps, rows, links_taped[outbound[out]])
                    flow.sent = dispatch(link, rows, period, now)
                if firm.stream >= 0:
                    ship_to_customers(firm, own, taped[i], shortage)
                else:
                    ship_to_buyers(firm, own, outbound, flows, taped[i], links_taped)
                receive(firm, own, links, flows, rows, links_taped, period)


@inline
def count_measures(own: Any, stock: Any, holding: float, backorder: float) -> None:
    own.stock += where(stock >= 0, holding, -backorder)
    own.owed += backorder
    own.lost = backorder


@inline
def pull(own: Any, price: Any) -> None:
    own.stock += price
    own.owed -= price
    own.lost -= price


@inline
def sum_pipeline(link: Any, flow: Any, rows: Any, period: int, prices: Any) -> None:
    moving, waiting = prices[0], prices[1]
    flow.parts += waiting
    for ahead in range(1, link.longest + 1):
        slot(rows, link, period + ahead).lanes += moving


@inline
def dispatch(link: Any, rows: Any, period: int, now: Any) -> Any:
    """Return the cost of one more unit sent over a link."""
    cost = slot(rows, link, period + link.longest).lanes
    if link.lead_times >= 0:
        for lead_time in range(1, link.longest):
            cost = where(now[link.lead_times].lanes == lead_time, slot(rows, link, period + lead_time).lanes, cost)
    return cost


@inline
def pass_on(own: Any, link: Any, flow: Any, rows: Any, period: int) -> None:
    if link.notice:
        booked = booked_order(rows, link, period)
        flow.due, booked.lanes = booked.lanes, flow.due
    flow.asked += flow.due
    if link.delay:
        delayed = delayed_order(rows, link, period)
        flow.asked, delayed.lanes = delayed.lanes, flow.asked
    own.order += link.ratio * flow.asked


@inline
def place_order(firm: Any, own: Any, taped: Any, taps: Any, rows: Any, now: Any, period: int, floor: float) -> Any:
    """Pass an order's cost back to what set it, and return that of the target. Lots count as unrounded amounts."""
    free = (taped.order > (-np.inf if firm.batches else floor)) & (taped.order < float(np.float32(firm.capacity)))
    wish = where(free, own.order + own.on_order, 0.0)
    if firm.cues >= 0 or firm.review > 1:
        wish = orders_now(firm, now, period) * (wish + where(free, own.excess, 0.0)) - own.excess
    if firm.cues >= 0:
        own.safety += wish * now[firm.cues + SCALING].lanes
    own.target += wish
    own.order = 0.0
    own.stock -= firm.stock_gain * wish
    own.owed += firm.stock_gain * wish
    own.position -= firm.echelon * firm.stock_gain * wish
    own.on_order -= firm.pipeline_gain * wish
    seen = 0.0
    if firm.forecast_gain:
        seen = run_filter(taps, rows, firm.forecast, firm.forecast_end, firm.forecast_gain * wish, taped.signal)
    own.incoming, own.known = (1 - firm.demand_weight) * seen, firm.demand_weight * seen
    if firm.information == SHARED:
        own.below += own.known
    return wish


@inline
def read_books(firm: Any, own: Any, wish: Any, links: Any, outbound: Any, states: Any, rows: Any, taped: Any) -> None:
    for out in range(firm.first_out, firm.last_out):
        link = links[outbound[out]]
        for row in range(link.booked, link.booked + link.notice):
            rows[row].lanes += firm.pipeline_gain * wish
        if link.projected >= 0:
            buyer = states[link.buyer]
            needed = where(taped[outbound[out]].recovered > 0, firm.forecast_gain * wish, -own.excess)
            buyer.excess -= link.shows_excess * link.ratio * needed
            buyer.below -= link.ratio * own.known


@inline
def run_filter(taps: Any, rows: Any, start: int, end: int, output: Any, weighed: Any) -> Any:
    """Return the cost of a filter's input, given that of its ``output``. Its rows hold the later outputs' costs.

    ``weighed`` is what the taps that vary are applied to: a forecast's input, or an inverse's output.
    """
    value = 0.0
    for j in range(end - 1, start, -1):
        later = rows[j].lanes = rows[j - 1].lanes
        rows[j].slope += later * weighed
        value += taps[j, 0] * later
        output -= taps[j, 1] * later
    first = rows[start].lanes = 1 / taps[start, 1] * output
    rows[start].slope += first * weighed
    return value + taps[start, 0] * first


@inline
def sum_positions(own: Any, buyer: Any) -> None:
    position = own.position
    buyer.position += position
    buyer.stock += position
    buyer.owed -= position
    buyer.on_order += position


@inline
def learn_demand(firm: Any, own: Any, link: Any, flow: Any, buyer: Any, taps: Any, rows: Any, taped: Any) -> None:
    flow.asked = own.incoming
    if link.silent:
        flow.asked += own.below
    else:
        buyer.below += link.ratio * own.below
    if firm.information == INFERRED:
        flow.asked += run_filter(taps, rows, link.inverse, link.inverse_end, own.known, taped.recovered)


@inline
def ship_to_customers(firm: Any, own: Any, taped: Any, shortage: int) -> None:
    left = own.lost if shortage == LOST else own.owed
    sent = -own.stock - left
    short, working = taped.missing > max(-taped.stock, 0.0), (taped.fill > 0) | (firm.breakdowns < 0)
    own.owed, own.lost = left + where(short, 0.0, sent), 0.0
    own.stock += where(short & working & (taped.stock >= 0), sent, 0.0)


@inline
def ship_to_buyers(firm: Any, own: Any, outbound: Any, flows: Any, taped: Any, links_taped: Any) -> None:
    """Pass costs back through rationing. One more unit of scarce stock costs ``spare``, and is split by `claim`."""
    weighted = wanted = longest = 0.0 * taped.fill
    if firm.allocation == LINEAR:
        for out in range(firm.first_out, firm.last_out):
            longest = max(longest, links_taped[outbound[out]].waiting)
    for out in range(firm.first_out, firm.last_out):
        flow, weight = flows[outbound[out]], claim(firm, links_taped[outbound[out]].waiting, longest, wanted)
        flow.waiting += own.owed
        flow.sent -= own.stock + flow.waiting
        weighted += flow.sent * weight
        wanted += weight
    scarce = (wanted > 0) & (taped.stock > -firm.tiny) & ((taped.fill > 0) | (firm.breakdowns < 0))
    spare = where(scarce, weighted / wanted, 0.0)
    own.stock += spare
    own.owed = 0.0
    for out in range(firm.first_out, firm.last_out):
        flow, waiting = flows[outbound[out]], links_taped[outbound[out]].waiting
        met = 1.0 * taped.fill  # of one more unit that is asked for by a buyer left waiting
        if firm.allocation != PROPORTIONAL:
            met = where(scarce & (firm.allocation == LINEAR), claim(firm, waiting, longest, wanted), 0.0)
        flow.waiting += where(waiting > 0, met, 1.0) * (flow.sent - spare)
        flow.due = flow.waiting


@inline
def claim(firm: Any, waiting: Any, longest: Any, earlier: Any) -> Any:
    """A buyer's weight in one more unit of stock, from what it is left ``waiting`` for and ``earlier`` weights."""
    weight = 1.0 * waiting
    if firm.allocation != PROPORTIONAL:
        weight = where(waiting > (1 - 1e-6) * longest, 1.0, 0.0 * weight)
        if firm.allocation == PRIORITY:
            weight = where(earlier > 0, 0.0, weight)
    return weight


@inline
def receive(firm: Any, own: Any, links: Any, flows: Any, rows: Any, links_taped: Any, period: int) -> None:
    """Pass the cost of stock back to arrivals. In assembly it goes to the parts that ran out, in equal shares."""
    per_set, ran_out = own.stock - own.on_order, 0.0
    own.below = own.position = 0.0
    if firm.assembles:
        for place in range(firm.first_in, firm.last_in):
            units = links[place].ratio
            per_set -= units * flows[place].parts
            ran_out += where(links_taped[place].parts <= firm.tiny * units, 1.0, 0.0)
    for place in range(firm.first_in, firm.last_in):
        flow, units, cost = flows[place], links[place].ratio, per_set
        if firm.assembles:
            flow.parts += where(links_taped[place].parts <= firm.tiny * units, per_set / (ran_out * units), 0.0)
            cost = flow.parts
        slot(rows, links[place], period).lanes = cost
