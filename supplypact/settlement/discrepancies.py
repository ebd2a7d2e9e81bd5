"""Finds the figures in the books that contradict the firm's other figures, or its neighbours'."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.models.order_check import last_digit
from supplypact.phrases import listing
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.flows import Flows, due_after, lagged
from supplypact.settlement.signed_contract import SignedContract

SIX_DIGITS = 5e-6
"""The part of a figure that is lost where a program saves six significant digits."""
ROUNDED_SHARE = 0.05
"""Books count as rounded only if more than this share of their sums are slightly off. Exact counts leave none off."""


class Discrepancy(NamedTuple):
    """A figure in the books that does not follow from the others. ``expected`` is the nearest value that would."""

    firm: str
    period: str
    column: str
    booked: float
    expected: float
    problem: str
    product: str | None = None


class FigureCheck(NamedTuple):
    """A firm's figure in each period beside the ``expected`` one, which is a sum of so many ``terms`` of the books.

    ``wording`` has a place for each of the two. Errors that ``accumulate`` are also checked in total.
    """

    firm: str
    column: str
    booked: Array
    expected: Array
    terms: int
    wording: str
    accumulate: bool = False


def find_discrepancies(contract: SignedContract, books: Actuals) -> tuple[list[Discrepancy], float]:
    """List one product's discrepancies by period, and give the digit to which its books seem to be rounded."""
    flows = Flows(contract, books)
    checks = [_demand, _season] if contract.one_season else [_demand, _shortage, _stock, _pipeline, _shipments]
    compared = [each for name in contract.names for check in checks for each in check(flows, name)]
    figures = np.concatenate(list(books.columns.values()))
    size = float(np.nanquantile(np.abs(figures), 0.9))
    digit = _rounding(compared, digits := last_digit(figures), size)
    # A shortage that is split among buyers leaves fractions, even in books that are otherwise exact.
    least = float(digits.max()) * any(len(buyers) > 1 for buyers in flows.chain.buyers.values())
    found = [each for one in compared for each in _misses(one, books.labels, digit, size, least)]
    order = {label: place for place, label in enumerate(books.labels)}
    return sorted(found, key=lambda each: order[each.period]), digit


def blind_spots(contract: SignedContract) -> list[str]:
    """Say which false figures no check of these books can reveal."""
    if contract.one_season:
        return [
            "A retailer's demand, if its leftovers or lost sales are changed to match. Only its tills show its sales.",
            "An order that the firms on both sides misstate alike.",
        ]
    stages = contract.firms
    spots = [
        "A retailer's demand, if its stock and backlog are changed to match. Only its tills and a stock count show it.",
        "Stock that is off by the same amount from the first period on, as the books give no opening count.",
        "Figures that a buyer and its supplier misstate alike, and differences as small as the books' rounding.",
    ]
    if contract.shortage == "lost":
        spots.append("Lost sales, if demand is changed to match. They leave no trace in stock.")
    if broken := [stage.name for stage in stages if stage.disruption]:
        spots.append(f"Stock held beside backlog at {listing(broken)}, as a breakdown can cause that.")
    if varying := list(dict.fromkeys(link.buyer for link in contract.chain().links if link.varies)):
        spots.append(f"The period in which goods reached {listing(varying)}, within the range of the lead time.")
    if contract.returns:
        spots.append("How much of a supplier's backlog delayed its buyers, as returns can leave its stock below zero.")
    return spots


def _within(booked: Array, bounds: Array) -> Array:
    """Give the value within the bounds that is nearest to the booked one, or NaN where there are no bounds."""
    return np.where(np.isnan(bounds).all(axis=0), np.nan, np.fmin(np.fmax(booked, bounds[0]), bounds[1]))


def _terms(flows: Flows, name: str) -> int:
    """Count the figures of the books that make up what a firm has on order."""
    links = flows.chain.inbound[name]
    return round(sum(max(link.ratio, 1 / link.ratio) * (len(link.arriving) + due_after(link) + 1) for link in links))


def _demand(flows: Flows, name: str) -> Iterator[FigureCheck]:
    if links := flows.chain.outbound[name]:
        asked, terms = np.sum([flows.asked(link) for link in links], axis=0), sum(link.ratio for link in links)
        wording = "Its demand is {}, but its buyers ordered {}."
        yield FigureCheck(name, "demand", flows.booked(name, "demand"), asked, round(terms) + 1, wording)


def _season(flows: Flows, name: str) -> Iterator[FigureCheck]:
    if not flows.chain.buyers[name]:
        left = flows.booked(name, "order") - flows.booked(name, "demand")
        short = np.fmax(flows.booked(name, "lost"), flows.booked(name, "backlog"))
        wording = "Its stock is {}, but its order and its demand leave {}."
        yield FigureCheck(name, "stock", flows.booked(name, "stock"), np.maximum(left, 0), 3, wording)
        # Unmet demand is lost, so 0 is a true figure for the backlog.
        short[(short == 0) & np.isnan(flows.booked(name, "lost"))] = np.nan
        wording = "Its unmet demand is {}, but its order and its demand give {}."
        yield FigureCheck(name, "lost", short, np.maximum(-left, 0), 3, wording)


def _shortage(flows: Flows, name: str) -> Iterator[FigureCheck]:
    stock, (backlog, lost) = flows.booked(name, "stock"), flows.shortfall(name)
    if not flows.chain[name].disruption:
        short = backlog + lost
        wording = "It is short by {} while it holds stock. Had it shipped that stock, it would be short by {}."
        yield FigureCheck(name, "backlog", short, np.maximum(short - stock, 0), 0, wording)
    if lost.any():
        most = np.minimum(lost, np.maximum(flows.demand(name), 0))
        yield FigureCheck(name, "lost", lost, most, 0, "It lost {} sales, but its demand was only {}.")


def _stock(flows: Flows, name: str) -> Iterator[FigureCheck]:
    """Check that stock follows from the flows. Either the firm's or its suppliers' books may vouch for a delivery."""
    received, last_order = flows.received(name), lagged(flows.booked(name, "order"), 1)
    own, bounds = flows.booked(name, "on_order"), flows.on_order(name)
    by_own = lagged(own, 1) + last_order - own
    possible = lagged(bounds, 1) + last_order - bounds[::-1]
    if not flows.contract.returns:
        possible[0], by_own = np.fmax(possible[0], 0), np.maximum(by_own, 0)
    by_others = _within(received, possible)
    vouched = np.isclose(*possible) & (np.abs(by_others - received) < np.abs(by_own - received))
    expected, net = np.where(np.isnan(by_own) | vouched, by_others, by_own), flows.net_stock(name)
    wording = "Its stock less backlog is {}, but last period's, plus deliveries and less demand, gives {}."
    terms = 5 + 2 * len(flows.chain.inbound[name])
    yield FigureCheck(name, "stock", net, net + expected - received, terms, wording, accumulate=True)


def _pipeline(flows: Flows, name: str) -> Iterator[FigureCheck]:
    on_order, in_transit, terms = flows.booked(name, "on_order"), flows.booked(name, "in_transit"), _terms(flows, name)
    wording = "It has {} on order, but its past orders, the lead time and its suppliers' backlogs give {}."
    yield FigureCheck(name, "on_order", on_order, _within(on_order, flows.on_order(name)), terms, wording)
    wording = "It has {} in transit, but its open orders less its suppliers' backlogs give {}."
    yield FigureCheck(name, "in_transit", in_transit, _within(in_transit, flows.in_transit(name)), terms + 2, wording)
    by_link = [key for key in flows.books.columns if key.startswith("in_transit_")]
    if len(flows.chain.inbound[name]) > 1 and by_link:
        total = np.sum([flows.booked(name, key) for key in by_link], axis=0)
        wording = "Its columns for each supplier add up to {} in transit, but its open orders give {}."
        yield FigureCheck(name, "in_transit", total, _within(total, flows.in_transit(name)), 2 * terms, wording)


def _shipments(flows: Flows, name: str) -> Iterator[FigureCheck]:
    """Check a supplier's backlog against all its buyers together, as none of them alone can confirm it."""
    links, backlog = flows.chain.outbound[name], flows.booked(name, "backlog")
    if len(links) < 2 or not flows.backlogs_are_owed or any(len(flows.chain.inbound[k.buyer]) > 1 for k in links):
        return
    terms = 2 + sum(round(link.ratio * (5 + due_after(link))) for link in links)
    waiting = [
        flows.unshipped_or_moving(link, flows.booked(link.buyer, "on_order")) - flows.booked(link.buyer, "in_transit")
        for link in links
    ]
    wording = "Its backlog is {}, but its buyers' open orders that are not in transit come to {}."
    yield FigureCheck(name, "backlog", backlog, np.sum(waiting, axis=0), terms, wording)
    if not any(link.varies for link in links):
        arrived = np.sum([k.ratio * lagged(flows.received(k.buyer), -len(k.arriving)) for k in links], axis=0)
        shipped = lagged(backlog, 1) + flows.demand(name) - backlog
        wording = "By its demand and backlog it shipped {}, but its buyers' books show that {} arrived."
        yield FigureCheck(name, "backlog", shipped, arrived, terms, wording)


def _allowed(compared: FigureCheck, digit: float, size: float) -> float:
    return compared.terms * (digit / 2 + SIX_DIGITS * size) + 1e-9 * (1 + size)


def _rounding(compared: Sequence[FigureCheck], digits: Array, size: float) -> float:
    """Choose the finest digit that explains nearly all of the small differences. Whole numbers may be exact counts."""
    candidates = sorted({*digits.tolist(), min(0.01, *digits)})
    sums = [(each, np.abs(each.booked - each.expected)) for each in compared if each.terms]
    fitting = [sum(int((gap <= _allowed(each, digit, size)).sum()) for each, gap in sums) for digit in candidates]
    enough = (1 - ROUNDED_SHARE) * fitting[-1]
    return float(next(digit for digit, count in zip(candidates, fitting, strict=True) if count >= enough))


def _misses(
    compared: FigureCheck, labels: Sequence[str], digit: float, size: float, least: float
) -> Iterator[Discrepancy]:
    firm, column, booked, expected, terms, wording, accumulate = compared
    gaps, allowed = booked - expected, max(_allowed(compared, digit, size), 1.001 * least * bool(terms))
    for period in np.flatnonzero(np.abs(gaps) > allowed).tolist():
        said = wording.format(_amount(booked[period]), _amount(expected[period]))
        yield Discrepancy(firm, labels[period], column, float(booked[period]), float(expected[period]), said)
    small = np.flatnonzero(np.abs(gaps) <= allowed)
    # Rounding errors cancel. Their sum over n periods has a standard deviation of about 0.4 sqrt(n) digits.
    drift, chance = (
        float(gaps[small].sum()),
        (2 + 2 * np.sqrt(small.size)) * (max(digit, least) + 2 * SIX_DIGITS * size),
    )
    if accumulate and abs(drift) > chance + allowed * 1e-3:
        last = float(booked[small[-1]])
        said = f"Small differences in its {column} add up to {_amount(drift)} by now, which is too much for rounding."
        yield Discrepancy(firm, labels[small[-1]], column, last, last - drift, said)


def _amount(value: float) -> str:
    return f"{round(value, 4) + 0.0:,.4f}".rstrip("0").removesuffix(".")
