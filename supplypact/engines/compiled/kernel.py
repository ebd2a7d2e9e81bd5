"""The compiled period loop. Replications run side by side, so each quantity here has `lanes`."""

from typing import Any

import numpy as np

from supplypact.engines import rules
from supplypact.engines.compiled.jit import compiled, inline
from supplypact.engines.compiled.lanes import in_lanes, prefetch
from supplypact.engines.compiled.recording import (
    count_in_transit,
    count_service,
    one_more,
    stock_and_shortfall,
    write_tape,
    write_trace,
)
from supplypact.engines.compiled.records import (
    AHEAD,
    EXPEDITE,
    INFERRED,
    LINEAR,
    LOST,
    PRIORITY,
    PROPORTIONAL,
    SHARED,
)
from supplypact.engines.planning import EXPECTED, ORDERING, SCALING
from supplypact.engines.rules import where

signal, fill_fraction = inline(rules.signal), inline(rules.fill_fraction)
shipment, sole_shipment, order = inline(rules.shipment), inline(rules.sole_shipment), inline(rules.order)
batched = inline(rules.batched)


@compiled
def advance(
    firms: Any,
    links: Any,
    outbound: Any,
    taps: Any,
    all_states: Any,
    all_flows: Any,
    all_rows: Any,
    demand: Any,
    first: int,
    warm_up: int,
    shortage: int,
    floor: float,
    measures: int,
    priced_only: bool,
    trace: Any,
    tape: Any,
    link_tape: Any,
) -> None:
    """Run the periods of ``demand`` (by row, period and group of replications), which start at period ``first``.

    A trace or tape that is not wanted is empty. ``measures`` says how many of the chain's measures to count, from the
    first. ``priced_only`` leaves out the statistics of service and of orders.
    """
    watched, has_data_links, has_echelons = len(tape) + len(trace) > 0, False, False
    for firm in firms:
        has_data_links |= firm.information == SHARED
        has_echelons |= firm.echelon != 0
    for group in range(len(all_states)):
        states, flows, rows = in_lanes(all_states[group]), in_lanes(all_flows[group]), in_lanes(all_rows[group])
        for t in range(demand.shape[1]):
            period, now = first + t, in_lanes(demand[:, t, group])
            if t + AHEAD < demand.shape[1]:
                for row in range(len(demand)):
                    prefetch(demand[row, t + AHEAD, group])
            for i in range(len(firms)):
                firm, own = firms[i], states[i]
                if firm.plain:
                    arrived = slot(rows, links[firm.first_in], period).lanes
                else:
                    arrived = receive(firm, links, flows, rows, period)
                stock = own.stock + arrived
                if firm.stream >= 0:
                    ship_to_customers(firm, own, stock, now, shortage, floor)
                elif firm.has_sole_buyer:
                    link, flow = links[outbound[firm.first_out]], flows[outbound[firm.first_out]]
                    slot(rows, link, period + link.longest).lanes = ship_to_one(
                        own, stock, states[link.buyer], shortage
                    )
                    if watched or measures > 2:
                        flow.waiting = own.owed
                else:
                    own.stock = stock
                    ration(firm, own, links, outbound, states, flows, now, shortage)
                    for out in range(firm.first_out, firm.last_out):
                        dispatch(links[outbound[out]], ship(firm, own, flows[outbound[out]]), rows, period, now)
                if has_data_links or firm.information == INFERRED:
                    learn_demand(firm, own, links, outbound, taps, states, flows, rows)
                if has_echelons:
                    sum_positions(firm, own, links, outbound, states)
                heard, unheard, projected, committed = own.incoming, 0.0, 0.0, 0.0
                if firm.books:
                    heard, unheard, projected, committed = read_books(
                        firm, own, links, outbound, states, flows, rows, now
                    )
                forecast = projected + run_forecast(firm, own, heard, unheard, taps, rows, watched)
                place_order(firm, own, forecast, own.on_order - arrived, committed, now, period, floor, watched)
                if not firm.plain:
                    for place in range(firm.first_in, firm.last_in):
                        pass_on(own, links[place], flows[place], rows, period)
                        if links[place].outside:
                            dispatch(links[place], flows[place].due, rows, period, now)
                elif links[firm.first_in].outside:
                    slot(rows, links[firm.first_in], period + links[firm.first_in].longest).lanes = own.order
            if period >= warm_up:
                for i in range(len(firms)):
                    firm, own = firms[i], states[i]
                    on_hand, missing = stock_and_shortfall(own, shortage)
                    own.sum_on_hand += on_hand
                    own.sum_missing += missing
                    if not priced_only:
                        count_service(firm, own, missing, shortage, floor)
            if not watched and measures <= 2:
                continue
            # What is on its way to a firm is known only once its suppliers have shipped.
            for i in range(len(firms)):
                firm, own = firms[i], states[i]
                if not firm.plain:
                    for place in range(firm.first_in, firm.last_in):
                        sum_pipeline(links[place], flows[place], rows, period)
                if period >= warm_up and measures > 2:
                    count_in_transit(firm, own, flows)
                    if measures > 3:
                        own.sum_placed = one_more(own.sum_placed, own.order > firm.tiny)
                if len(tape):
                    taped, links_taped = in_lanes(tape)[group, period, i], in_lanes(link_tape)[group, period]
                    write_tape(firm, own, flows, stock_and_shortfall(own, shortage)[1], taped, links_taped)
                if period < len(trace) and group == 0:
                    write_trace(firm, all_states[0, i], all_flows[0], trace[period, i])


@inline
def slot(rows: Any, link: Any, period: int) -> Any:
    """Return the row that arrives over a link in a period. The ring's length is a power of two, to avoid division."""
    return rows[link.pipeline + (period & link.wrap)]


@inline
def delayed_order(rows: Any, link: Any, period: int) -> Any:
    return rows[link.delayed + period % link.delay]


@inline
def booked_order(rows: Any, link: Any, period: int) -> Any:
    return rows[link.booked + period % link.notice]


@inline
def orders_now(firm: Any, now: Any, period: int) -> Any:
    """Return 1 if the firm may order in this period, and otherwise 0."""
    if firm.cues >= 0:
        return now[firm.cues + ORDERING].lanes
    return 1.0 if period % firm.review == firm.review_phase else 0.0


@inline
def receive(firm: Any, links: Any, flows: Any, rows: Any, period: int) -> Any:
    """Return what becomes stock: all that the sources deliver, or as many sets as the parts make."""
    arrived = np.inf if firm.assembles else 0.0
    for place in range(firm.first_in, firm.last_in):
        flow, delivered = flows[place], slot(rows, links[place], period)
        if firm.assembles:
            flow.parts += delivered.lanes
            arrived = min(arrived, flow.parts / links[place].ratio)
        else:
            arrived += delivered.lanes
        delivered.lanes = 0.0
    if firm.assembles:
        for place in range(firm.first_in, firm.last_in):
            flows[place].parts -= links[place].ratio * arrived
    return arrived


@inline
def ship_to_customers(firm: Any, own: Any, stock: Any, now: Any, shortage: int, floor: float) -> None:
    """Serve the backlog and this period's demand. In a period of breakdown, ``fill`` is 0 and nothing ships."""
    own.incoming = firm.share * max(now[firm.stream].lanes, floor)
    due = own.owed + own.incoming
    sent = due if shortage == EXPEDITE else sole_shipment(due, stock)
    if firm.breakdowns >= 0:
        own.fill = 1 - now[firm.breakdowns].lanes
        sent = shipment(sent, own.fill)
    own.stock = stock - sent
    if shortage == LOST:
        own.lost, own.owed = due - sent, 0.0
    else:
        own.owed = due - sent


@inline
def ship_to_one(own: Any, stock: Any, buyer: Any, shortage: int) -> Any:
    """Do `ration` and `ship` in one step, for a firm with one buyer."""
    due = own.owed + buyer.order
    sent = due if shortage == EXPEDITE else sole_shipment(due, stock)
    own.incoming, own.stock, own.owed = buyer.order, stock - sent, due - sent
    return sent


@inline
def asked_on(link: Any, flow: Any, states: Any) -> Any:
    """The order that reaches a link's supplier in this period."""
    return states[link.buyer].order if link.plain else flow.asked


@inline
def ration(firm: Any, own: Any, links: Any, outbound: Any, states: Any, flows: Any, now: Any, shortage: int) -> None:
    """Take in the orders that fall due, and set ``fill`` to the part of what they are owed that can go."""
    incoming = returned = wanted = 0.0
    for out in range(firm.first_out, firm.last_out):
        link, flow = links[outbound[out]], flows[outbound[out]]
        due = states[link.buyer].order if link.plain else flow.due
        flow.waiting += due
        incoming += due
        wanted += max(flow.waiting, 0.0)
        returned += max(-flow.waiting, 0.0)
    own.incoming, own.owed = incoming, 0.0
    own.fill = 1.0 if shortage == EXPEDITE else fill_fraction(own.stock, returned, wanted)
    if firm.breakdowns >= 0:
        own.fill *= 1 - now[firm.breakdowns].lanes
    if firm.allocation == PRIORITY:
        own.level = own.fill * wanted
    elif firm.allocation != PROPORTIONAL:
        set_level(firm, own, outbound, flows, wanted * (1 - own.fill if firm.allocation == LINEAR else own.fill))


@inline
def set_level(firm: Any, own: Any, outbound: Any, flows: Any, total: Any) -> None:
    """Find the ``level`` at which the sums owed, cut off there, make a ``total``. Each round settles a buyer."""
    own.level = 0.0
    for _ in range(firm.first_out, firm.last_out):
        left, above = total, 0.0
        for out in range(firm.first_out, firm.last_out):
            owed = max(flows[outbound[out]].waiting, 0.0)
            left -= min(owed, own.level)
            above += where(owed > own.level, 1.0, 0.0)
        own.level += left / max(above, 1.0)


@inline
def ship(firm: Any, own: Any, flow: Any) -> Any:
    """Ship to one buyer. The ``level`` is the most that it is cut by, or gets, or what is left for it."""
    sent = shipment(flow.waiting, own.fill)
    if firm.allocation != PROPORTIONAL:
        part = min(max(flow.waiting, 0.0), own.level)
        if firm.allocation == PRIORITY:
            own.level -= part
        scarce = (flow.waiting > 0) & (own.fill > 0) & (own.fill < 1)
        sent = where(scarce, flow.waiting - part if firm.allocation == LINEAR else part, sent)
    flow.waiting -= sent
    own.stock -= sent
    own.owed += flow.waiting
    return sent


@inline
def dispatch(link: Any, sent: Any, rows: Any, period: int, now: Any) -> None:
    """Put a shipment where it arrives after this period's lead time."""
    if link.lead_times < 0:
        slot(rows, link, period + link.longest).lanes = sent
    else:
        for lead_time in range(1, link.longest + 1):
            slot(rows, link, period + lead_time).lanes += where(now[link.lead_times].lanes == lead_time, sent, 0.0)


@inline
def pass_on(own: Any, link: Any, flow: Any, rows: Any, period: int) -> None:
    """Send the link its part of the order, and set what the supplier sees today and what falls due."""
    flow.asked = link.ratio * own.order
    if link.delay:
        delayed = delayed_order(rows, link, period)
        flow.asked, delayed.lanes = delayed.lanes, flow.asked
    flow.due = flow.asked
    if link.notice:
        booked = booked_order(rows, link, period)
        flow.due, booked.lanes = booked.lanes, flow.due


@inline
def sum_pipeline(link: Any, flow: Any, rows: Any, period: int) -> None:
    in_transit = flow.parts
    for ahead in range(1, link.longest + 1):
        in_transit += slot(rows, link, period + ahead).lanes
    flow.in_transit = in_transit


@inline
def learn_demand(firm: Any, own: Any, links: Any, outbound: Any, taps: Any, states: Any, flows: Any, rows: Any) -> None:
    """Set ``below``, the demand that a data link would show, and ``known``, what the firm takes it to be."""
    below = inferred = own.incoming if firm.stream >= 0 else 0.0
    for out in range(firm.first_out, firm.last_out):
        link, flow = links[outbound[out]], flows[outbound[out]]
        asked = asked_on(link, flow, states)
        below += asked if link.silent else link.ratio * states[link.buyer].below
        if firm.information == INFERRED:
            scale = 1 / taps[link.inverse, 1]
            flow.recovered = run_filter(taps, rows, link.inverse, link.inverse_end, scale, asked - link.mean)
            inferred += link.mean + flow.recovered
    own.below, own.known = below, below if firm.information == SHARED else inferred


@inline
def run_filter(taps: Any, rows: Any, start: int, end: int, scale: float, value: Any) -> Any:
    """Return a filter's next output, in transposed direct form II. Its rows hold its delays; the last is zero."""
    output = scale * (taps[start, 0] * value + rows[start].lanes)
    for j in range(start + 1, end - 1):
        rows[j - 1].lanes = taps[j, 0] * value - taps[j, 1] * output + rows[j].lanes
    if end > start + 1:  # apart, so that the shortest filters enter no loop
        rows[end - 2].lanes = taps[end - 1, 0] * value - taps[end - 1, 1] * output
    return output


@inline
def sum_positions(firm: Any, own: Any, links: Any, outbound: Any, states: Any) -> None:
    """Set ``position`` to the inventory positions of all firms below, summed."""
    own.position = 0.0
    for out in range(firm.first_out, firm.last_out):
        buyer = states[links[outbound[out]].buyer]
        own.position += buyer.position + buyer.stock - buyer.owed + buyer.on_order


@inline
def read_books(firm: Any, own: Any, links: Any, outbound: Any, states: Any, flows: Any, rows: Any, now: Any) -> Any:
    """Return the orders just seen, the swing in demand that projections stand in for, those, and the orders booked.

    A projection is kept in ``recovered``, which its link has no other use for.
    """
    heard = unheard = projected = committed = own.excess = 0.0
    for out in range(firm.first_out, firm.last_out):
        link, flow = links[outbound[out]], flows[outbound[out]]
        heard += asked_on(link, flow, states)
        for row in range(link.booked, link.booked + link.notice):
            committed += rows[row].lanes
        if link.projected >= 0:
            buyer = states[link.buyer]
            needed = now[link.projected].lanes - link.shows_excess * buyer.excess
            flow.recovered = max(needed, 0.0)
            projected += link.ratio * flow.recovered
            own.excess += link.ratio * (flow.recovered - needed)
            unheard += link.ratio * buyer.below - link.mean
    return heard, unheard, projected, committed


@inline
def run_forecast(firm: Any, own: Any, heard: Any, unheard: Any, taps: Any, rows: Any, watched: bool) -> Any:
    seen = (signal(heard, own.known - unheard, firm.demand_weight) if firm.demand_weight else heard) - firm.mean
    if watched:
        own.signal = seen
    return run_filter(taps, rows, firm.forecast, firm.forecast_end, 1.0, seen)


@inline
def place_order(
    firm: Any,
    own: Any,
    forecast: Any,
    on_order: Any,
    committed: Any,
    now: Any,
    period: int,
    floor: float,
    watched: bool,
) -> None:
    """Order by the rule. A firm with cues also notes its ``excess``: how far that leaves it above its target."""
    net_stock, target, free = own.stock - own.owed, firm.target, on_order - committed
    if firm.echelon:
        net_stock += own.position
    if firm.cues >= 0:
        forecast += now[firm.cues + EXPECTED].lanes
        target += firm.safety * now[firm.cues + SCALING].lanes
    target, capacity = target + firm.forecast_gain * forecast, np.inf if firm.batches else firm.capacity
    amount = order(target, firm.stock_gain, net_stock, firm.pipeline_gain, free, floor, capacity)
    if firm.batches:
        amount = batched(amount, firm.gap, firm.minimum, firm.multiple, firm.capacity, firm.tiny)
    if firm.cues >= 0 or firm.review > 1:
        amount *= orders_now(firm, now, period)
        wish = order(target, firm.stock_gain, net_stock, firm.pipeline_gain, free, -np.inf, np.inf)
        own.excess = amount - wish + (own.excess if firm.books else 0.0)
    own.order, own.on_order = amount, on_order + amount
    if watched:
        own.forecast = forecast
