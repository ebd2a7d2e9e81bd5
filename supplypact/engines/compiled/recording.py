"""What the compiled period loop counts, and what it writes to the tape and the trace."""

from typing import Any

from supplypact.engines.compiled.jit import inline
from supplypact.engines.compiled.records import (
    LOST,
    ORDERS,
)
from supplypact.engines.rules import where


@inline
def stock_and_shortfall(own: Any, shortage: int) -> Any:
    """Return what is on hand, and what is missing: backlog, expedited units and this period's lost sales."""
    on_hand = max(own.stock, 0.0)
    missing = own.owed + (on_hand - own.stock)
    return on_hand, missing + own.lost if shortage == LOST else missing


@inline
def count_in_transit(firm: Any, own: Any, flows: Any) -> None:
    if firm.plain:
        own.sum_in_transit += own.on_order - flows[firm.first_in].waiting
    else:
        for place in range(firm.first_in, firm.last_in):
            flow = flows[place]
            own.sum_in_transit += flow.in_transit
            flow.sum_in_transit += flow.in_transit
            flow.sum_parts += flow.parts


@inline
def count_service(firm: Any, own: Any, missing: Any, shortage: int, floor: float) -> None:
    """Add this period to the rest of the `Tally`. Sums that stay zero, or repeat a sole buyer's, are skipped."""
    short, sent, wanted = missing > firm.tiny, own.order - firm.mean, own.incoming
    if not firm.has_sole_buyer:
        received = own.incoming - firm.mean
        own.sum_incoming += received
        own.sum_incoming_squared += received * received
    if shortage == LOST:
        own.sum_lost += own.lost
    if floor < 0:
        wanted = max(own.incoming, 0.0)
        own.sum_returned += wanted - own.incoming
    own.run = where(short, own.run + 1, 0)
    own.sum_unfilled += min(wanted, missing)
    own.stockouts = one_more(own.stockouts, short)
    own.runs = one_more(own.runs, own.run == 1)
    own.longest_run = max(own.longest_run, own.run)
    own.sum_peak_order = max(own.sum_peak_order, own.order)
    own.sum_orders += sent
    own.sum_orders_squared += sent * sent


@inline
def one_more(count: Any, happened: Any) -> Any:
    return where(happened, count + 1, count)


@inline
def write_tape(firm: Any, own: Any, flows: Any, missing: Any, taped: Any, links_taped: Any) -> None:
    taped.stock, taped.missing, taped.incoming = own.stock, missing, own.incoming
    taped.order, taped.fill, taped.signal = own.order, own.fill, own.signal
    for place in range(firm.first_in, firm.last_in):
        flow, link_taped = flows[place], links_taped[place]
        link_taped.waiting, link_taped.recovered = flow.waiting, flow.recovered
        if firm.assembles:
            link_taped.parts = flow.parts


@inline
def write_trace(firm: Any, own: Any, flows: Any, row: Any) -> None:
    """Write the first replication's state in the order of `TRACED`. Each field of these records is an array."""
    on_hand = max(own.stock[0], 0.0)
    row[0], row[1], row[2], row[3] = (
        own.incoming[0],
        firm.usual_forecast + own.forecast[0],
        own.order[0],
        on_hand,
    )
    row[4], row[5], row[6] = (
        own.owed[0] + on_hand - own.stock[0],
        own.lost[0],
        own.on_order[0] - flows[firm.first_in].waiting[0] if firm.plain else 0.0,
    )
    row[7] = own.incoming[0] if firm.information == ORDERS else own.known[0]
    row[8:] = 0.0
    if len(row) > 8:
        row[8] = own.order[0] > firm.tiny
    if not firm.plain:
        most_links = (len(row) - 9) // 2
        for number in range(firm.last_in - firm.first_in):
            flow = flows[firm.first_in + number]
            row[6] += flow.in_transit[0]
            if most_links > 0:
                row[9 + number], row[9 + most_links + number] = flow.in_transit[0], flow.parts[0]
