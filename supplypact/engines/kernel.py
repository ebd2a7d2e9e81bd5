"""The compiled period loop. Replications run side by side in lanes, so every inner loop vectorises.

A firm's state is one record of fixed-length arrays. The compiler can see that these never overlap, which
it could not if each were an array of its own.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from supplypact.engines import rules
from supplypact.engines.results import Tally

LANES = 64
BACKLOG, EXPEDITE, LOST = range(3)
ORDERS, SHARED, INFERRED = range(3)

_WORKING = "stock owed waiting on_order order incoming known below position signal forecast lost run fill returned"
STATE = np.dtype(
    [(name, float, LANES) for name in _WORKING.split()] + [(f"sum_{n}", float, LANES) for n in Tally._fields]
)
ROW = np.dtype([("lanes", float, LANES)])
"""One period of a pipeline, or one delay of a filter."""

_WHOLE = "lead_time pipeline stream first_buyer last_buyer information forecast forecast_end inverse inverse_end"
_REAL = "mean share demand_weight target forecast_gain usual_forecast stock_gain pipeline_gain echelon capacity tiny"
FIRM = np.dtype([(name, np.int64) for name in f"{_WHOLE} outside".split()] + [(name, float) for name in _REAL.split()])
"""A firm's constants. ``pipeline``, ``forecast`` and ``inverse`` say where its rows start."""

Function = TypeVar("Function", bound=Callable[..., Any])


def inline(function: Function) -> Function:
    return cast(Function, njit(inline="always", error_model="numpy")(function))


signal, fill_fraction = inline(rules.signal), inline(rules.fill_fraction)
shipment, order = inline(rules.shipment), inline(rules.order)


def _advance(
    firms: Any,
    buyers: Any,
    taps: Any,
    states: Any,
    rows: Any,
    demand: Any,
    first: int,
    warm_up: int,
    shortage: int,
    floor: float,
    trace: Any,
) -> None:
    """Run the periods of ``demand`` (by stream, lane and period), which start at period ``first``."""
    width = min(demand.shape[1], LANES)
    has_data_links = (firms.information == SHARED).any()
    has_echelons = firms.echelon.any()
    for t in range(demand.shape[2]):
        period = first + t
        for i in range(len(firms)):
            firm, own = firms[i], states[i]
            slot = rows[firm.pipeline + period % firm.lead_time]
            for k in range(width):
                own.stock[k] += slot.lanes[k]
                own.on_order[k] -= slot.lanes[k]
            if firm.stream >= 0:
                for k in range(width):
                    own.incoming[k] = firm.share * max(demand[firm.stream, k, t], floor)
                ship_to_customers(own, width, shortage)
            else:
                ship_to_buyers(firms, buyers, states, rows, i, period, width, shortage)
            if has_data_links or firm.information == INFERRED:
                learn_demand(firms, buyers, taps, states, rows, i, width)
            mean, weight = firm.mean, firm.demand_weight
            for k in range(width):
                own.signal[k] = signal(own.incoming[k], own.known[k], weight) - mean
            run_filter(taps, rows, firm.forecast, firm.forecast_end, own, width)
            if has_echelons:
                sum_positions(firms, buyers, states, i, width)
            place_order(firm, own, width, floor)
            if firm.outside:
                for k in range(width):
                    slot.lanes[k] = own.order[k]
        for i in range(len(firms)):
            if period >= warm_up:
                count(firms[i], states[i], width)
            if period < len(trace):
                record(firms[i], states[i], trace[period, i])


@inline
def ship_to_customers(own: Any, width: int, shortage: int) -> None:
    losing = 1.0 if shortage == LOST else 0.0
    for k in range(width):
        due = own.owed[k] + own.incoming[k]
        fraction = fill_fraction(own.stock[k], max(-due, 0.0), max(due, 0.0))
        sent = shipment(due, 1.0 if shortage == EXPEDITE else fraction)
        own.stock[k] -= sent
        own.lost[k], own.owed[k] = losing * (due - sent), (1 - losing) * (due - sent)


@inline
def ship_to_buyers(
    firms: Any, buyers: Any, states: Any, rows: Any, i: int, period: int, width: int, shortage: int
) -> None:
    own = states[i]
    for k in range(width):
        own.incoming[k] = own.returned[k] = own.fill[k] = own.owed[k] = 0.0
    for b in range(firms[i].first_buyer, firms[i].last_buyer):
        buyer = states[buyers[b, 0]]
        for k in range(width):
            due = buyer.waiting[k] = buyer.waiting[k] + buyer.order[k]
            own.incoming[k] += buyer.order[k]
            own.fill[k] += max(due, 0.0)
            own.returned[k] += max(-due, 0.0)
    for k in range(width):
        fraction = fill_fraction(own.stock[k], own.returned[k], own.fill[k])
        own.fill[k] = 1.0 if shortage == EXPEDITE else fraction
    for b in range(firms[i].first_buyer, firms[i].last_buyer):
        buyer, its = states[buyers[b, 0]], firms[buyers[b, 0]]
        slot = rows[its.pipeline + period % its.lead_time]
        for k in range(width):
            slot.lanes[k] = shipment(buyer.waiting[k], own.fill[k])
            buyer.waiting[k] -= slot.lanes[k]
        for k in range(width):
            own.stock[k] -= slot.lanes[k]
            own.owed[k] += buyer.waiting[k]


@inline
def learn_demand(firms: Any, buyers: Any, taps: Any, states: Any, rows: Any, i: int, width: int) -> None:
    """Set ``below``, the demand that a data link would show, and ``known``, what the firm takes it to be."""
    firm, own = firms[i], states[i]
    for k in range(width):
        own.below[k] = own.known[k] = own.incoming[k] if firm.stream >= 0 else 0.0
    for b in range(firm.first_buyer, firm.last_buyer):
        buyer, its, silent = states[buyers[b, 0]], firms[buyers[b, 0]], buyers[b, 1]
        for k in range(width):
            own.below[k] += buyer.order[k] if silent else buyer.below[k]
        if firm.information == INFERRED:
            for k in range(width):
                own.signal[k] = buyer.order[k] - its.mean
            run_filter(taps, rows, its.inverse, its.inverse_end, own, width)
            for k in range(width):
                own.known[k] += its.mean + own.forecast[k]
    if firm.information == SHARED:
        for k in range(width):
            own.known[k] = own.below[k]


@inline
def run_filter(taps: Any, rows: Any, start: int, end: int, own: Any, width: int) -> None:
    """From ``signal`` to ``forecast``, in transposed direct form II. A filter's last row stays zero."""
    gain, head = taps[start, 0], rows[start]
    for k in range(width):
        own.forecast[k] = gain * own.signal[k] + head.lanes[k]
    for j in range(start + 1, end):
        forward, feedback, row, later = taps[j, 0], taps[j, 1], rows[j - 1], rows[j]
        for k in range(width):
            row.lanes[k] = forward * own.signal[k] - feedback * own.forecast[k] + later.lanes[k]


@inline
def sum_positions(firms: Any, buyers: Any, states: Any, i: int, width: int) -> None:
    """Set ``position`` to the inventory positions of all firms below, summed."""
    own = states[i]
    for k in range(width):
        own.position[k] = 0.0
    for b in range(firms[i].first_buyer, firms[i].last_buyer):
        buyer = states[buyers[b, 0]]
        for k in range(width):
            own.position[k] += buyer.position[k] + buyer.stock[k] - buyer.owed[k] + buyer.on_order[k]


@inline
def place_order(firm: Any, own: Any, width: int, floor: float) -> None:
    target, gain, echelon, capacity = firm.target, firm.forecast_gain, firm.echelon, firm.capacity
    stock_gain, pipeline_gain = firm.stock_gain, firm.pipeline_gain
    for k in range(width):
        wanted, net_stock = (
            target + gain * own.forecast[k],
            own.stock[k] - own.owed[k] + echelon * own.position[k],
        )
        own.order[k] = order(wanted, stock_gain, net_stock, pipeline_gain, own.on_order[k], floor, capacity)
        own.on_order[k] += own.order[k]


@inline
def count(firm: Any, own: Any, width: int) -> None:
    """Add this period to the `Tally`."""
    mean, tiny = firm.mean, firm.tiny
    for k in range(width):
        on_hand = max(own.stock[k], 0.0)
        backlog, wanted = own.owed[k] + on_hand - own.stock[k], max(own.incoming[k], 0.0)
        short = 1.0 if backlog + own.lost[k] > tiny else 0.0
        run = own.run[k] = short * (own.run[k] + 1)
        sent, received = own.order[k] - mean, own.incoming[k] - mean
        own.sum_on_hand[k] += on_hand
        own.sum_backlog[k] += backlog
        own.sum_lost[k] += own.lost[k]
        own.sum_in_transit[k] += own.on_order[k] - own.waiting[k]
        own.sum_wanted[k] += wanted
        own.sum_unfilled[k] += min(wanted, backlog + own.lost[k])
        own.sum_stockouts[k] += short
        own.sum_runs[k] += 1.0 if run == 1 else 0.0
        own.sum_longest_run[k] = max(own.sum_longest_run[k], run)
        own.sum_peak_order[k] = max(own.sum_peak_order[k], own.order[k])
        own.sum_orders[k] += sent
        own.sum_orders_squared[k] += sent * sent
        own.sum_incoming[k] += received
        own.sum_incoming_squared[k] += received * received


@inline
def record(firm: Any, own: Any, row: Any) -> None:
    """The first lane's state, in the order of `TRACED`."""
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
        own.on_order[0] - own.waiting[0],
    )
    row[7] = own.incoming[0] if firm.information == ORDERS else own.known[0]


try:
    advance: Any = njit(nogil=True, cache=True, error_model="numpy")(_advance)
except RuntimeError:  # neither the package nor the user has a folder to cache in
    advance = njit(nogil=True, error_model="numpy")(_advance)
