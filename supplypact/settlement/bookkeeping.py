"""Works out from the firms' books the measures that a contract prices, and the orders that were due."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.estimates import traced_measures
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.games.one_season import season_measures
from supplypact.models.order_check import PRINTED, OrderCheck, steady_lean
from supplypact.phrases import listing
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.contract_runs import follow_books, run_status_quo
from supplypact.settlement.signed_contract import SignedContract


class Worked(NamedTuple):
    """The measures that ``came`` and the status quo's, the ledger's columns on ``orders``, and what was assumed.

    ``plan`` and ``demand`` are what the contract's schedules are read at, if it has any.
    """

    came: Array
    status_quo: Array
    orders: dict[str, Array]
    notes: list[str]
    plan: Plan | None = None
    demand: Array | None = None


def work_through(contract: SignedContract, books: Actuals, digit: float) -> Worked:
    """Work out one product's measures and orders due, from books that are rounded to this ``digit``."""
    worked = _seasons(contract, books) if contract.one_season else _periods(contract, books, digit)
    return worked._replace(notes=[*books.notes, *_leaning_orders(contract, books, worked.orders["due"]), *worked.notes])


def _leaning_orders(contract: SignedContract, books: Actuals, due: Array) -> Iterator[str]:
    """Name the firms whose orders keep to one side of the rule by over half a unit or 1%, whether allowed or not."""
    usual = np.nansum(np.abs(due), axis=0) / np.maximum(np.isfinite(due).sum(axis=0), 1)
    for name, lean, mean in zip(contract.names, steady_lean(books.columns["order"] - due), usual, strict=True):
        if abs(lean) > max(min(0.5, 0.01 * mean), PRINTED * mean, 0.05):
            side = "above" if lean > 0 else "below"
            yield f"The orders of {name} are STEADILY {side} its rule, by {abs(lean):,.2f} on average."


def _seasons(contract: SignedContract, books: Actuals) -> Worked:
    count, given = len(contract.names), {key: values[:, 0] for key, values in books.columns.items()}
    came = season_measures(count, given["order"], given["demand"])
    ordered, _, left, short = came[:, 0].T
    left, short = _given(given["stock"], left), _given(np.fmax(given["lost"], given["backlog"]), short)
    if (over := np.flatnonzero(left > ordered * (1 + 1e-9))).size:
        raise InputError(f"in {books.labels[over[0]]} more is left in stock than was ordered; correct one of the two")
    came[:, 0, 1:] = np.transpose([ordered - left, left, short])
    due = np.full_like(books.columns["order"], np.nan)
    due[:, 0] = contract.agreed.quantity
    breach = OrderCheck(count, contract.tolerance).breaches(books.columns["order"], due)
    notes = ["Prices and thresholds stay as they were signed for the agreed quantity."] * bool(breach.any())
    today = season_measures(count, contract.status_quo.quantity, given["demand"])
    # The books may show fewer sales than the order and the demand allow, and schedules go by the books.
    sold = ordered - left
    return Worked(came, today, {"due": due, "breach": breach}, notes, {contract.names[0]: sold}, sold + short)


def _periods(contract: SignedContract, books: Actuals, digit: float) -> Worked:
    chain, start, given = contract.chain(contract.agreed), contract.start, books.columns
    today = traced_measures(run_status_quo(contract, given["demand"]))
    followed = follow_books(contract, books, slack=min(5 * digit, 0.999))
    came, notes = traced_measures(followed.trace[start:]), list(_transit_notes(contract, chain, books))
    for place, measure in enumerate(chain.measure_names[2:], start=2):
        came[..., place] = _given(given.get(measure, came[..., place]), came[..., place])
    due = followed.entries("due")[start:]
    unchecked = np.isnan(given["on_order"])
    for place, name in enumerate(chain.names):
        unchecked[_unknown_pipeline(contract, chain, name, len(due)) :, place] = False
        if contract.agreed.rules[name].echelon:
            unchecked[:, place] |= unchecked[:, [chain.index[each] for each in chain.below(name)]].any(axis=1)
    signed = np.isin(chain.names, contract.signers)
    counts = (unchecked & signed)[: books.closed].sum(axis=0)
    if skipped := [f"{count} of {name}" for name, count in zip(chain.names, counts, strict=True) if count]:
        notes.append(f"Some orders are NOT checked, as they need the column 'on_order': {listing(skipped)}.")
    due[unchecked | ~signed] = np.nan
    orders = {"due": due, "breach": OrderCheck(len(chain), contract.tolerance).breaches(given["order"], due)}
    if contract.has_calendar:
        orders["adjustment"] = np.transpose([followed.columns(name)["adjustment"][start:] for name in chain.names])
    return Worked(came, today, orders, notes)


def _given(figures: Array, derived: Array) -> Array:
    return np.where(np.isnan(figures), derived, figures)


def _unknown_pipeline(contract: SignedContract, chain: Chain, name: str, periods: int) -> int:
    """Count the first periods in which what a firm has on order cannot be told from the orders in the file."""
    links = chain.inbound[name]
    suppliers = [chain[link.supplier] for link in links if link.supplier]
    # A supplier's backlog may be stock below zero, which delays nobody: after it has expedited, or returned goods.
    expedites = contract.shortage == "expedite"
    blurred = any(each.disruption if expedites else contract.returns for each in suppliers)
    if blurred or any(link.varies for link in links):
        return periods
    return round(max(link.time for link in links)) - (len(links) == 1 and links[0].supplier is None)


def _transit_notes(contract: SignedContract, chain: Chain, books: Actuals) -> Iterator[str]:
    """Note where stock in transit is derived from orders and backlogs, and refuse that if lead times vary."""
    lacking = [
        (name, measure)
        for name, measure in contract.priced_transit
        if np.isnan(books.columns[measure][: books.closed, chain.index[name]]).any()
    ]
    for name, measure in lacking:
        if any(link.varies for link in chain.inbound[name]):
            raise InputError(f"the lead time of {name} varies, so its {measure!r} cannot be derived; add that column")
    if lacking:
        yield (
            f"Stock on its way to {listing(list(dict(lacking)))} is derived from orders, backlogs and lead times, "
            "starting from the pipeline that the contract assumes. To give the real figures, add "
            f"{listing(sorted({repr(measure) for _, measure in lacking}))}."
        )
