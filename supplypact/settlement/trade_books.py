"""Reads the orders and deliveries that trade terms are settled from, and checks them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, suggest
from supplypact.games.link_terms import LinkBook, LinkTerms
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.numerals import is_missing
from supplypact.history.cells.table import Column, Integers, Sheet, text_of
from supplypact.history.options import ReadOptions
from supplypact.phrases import listing
from supplypact.settlement import actuals
from supplypact.settlement.actual_periods import PARTS, join_periods, place_rows
from supplypact.settlement.discrepancies import SIX_DIGITS, Discrepancy
from supplypact.settlement.trade_contract import TradeContract

HEADINGS = {key: actuals.HEADINGS[key] for key in ("period", "product", "order", "on_order")} | {
    "firm": actuals.HEADINGS["firm"] + "|buyer",
    "supplier": "supplier|vendor|lieferant|fournisseur|proveedor",
    "delivered": "deliver(ed|y|ies)|received|(goods )?receipts?|wareneingang|geliefert|livraisons?|entregas?",
}
FIGURES = ("order", "delivered", "on_order")


class TradeBooks(NamedTuple):
    """The book of each product and link that the file has rows for, with what was assumed and what does not add up."""

    labels: tuple[str, ...]
    books: Mapping[tuple[str, LinkTerms], LinkBook]
    notes: list[str]
    discrepancies: list[Discrepancy]


def read_trade_books(source: actuals.ActualsLike, contract: TradeContract, options: ReadOptions) -> TradeBooks:
    """Read a row for each period, buyer and product. One firm's books settle the links that they show."""
    with actuals.opened(source, options) as (sheet, account):
        labels, figures, notes = _read_figures(sheet, contract, options, account)
        books, found, assumed = dict[tuple[str, LinkTerms], LinkBook](), list[Discrepancy](), list[str]()
        shown = ~np.isnan(figures[0]).all(axis=(0, 2))
        for item, product in enumerate(contract.unit_values):
            for place in np.flatnonzero(shown):
                terms, (ordered, delivered, on_order) = contract.links[place], figures[:, item, place]
                books[product, terms] = book = _book(terms, product, labels, ordered, delivered, on_order)
                found += [each._replace(product=product or None) for each in _check(terms, labels, book, on_order)]
                assumed += [terms.buyer] * bool(np.isnan(on_order[0]) and terms.due_after)
        if assumed:
            notes.append(
                f"The first period has no 'on_order' for {listing(list(dict.fromkeys(assumed)))}, so the deliveries "
                "that came before the first order under these terms fell due were taken to clear all earlier orders. "
                "If they did not, or if any came early, add that column."
            )
            account.doubt(notes[-1])
        if absent := [f"{k.buyer} from {k.supplier}" for k, has in zip(contract.links, shown, strict=True) if not has]:
            notes.append(f"NOT settled, as the books have no rows for them: the orders of {listing(absent)}.")
    return TradeBooks(labels, books, notes, found)


def _read_figures(
    sheet: Sheet, contract: TradeContract, options: ReadOptions, account: Account
) -> tuple[tuple[str, ...], Array, list[str]]:
    """Return the periods; the figures by column, product, link and period, with NaN for none; and notes."""
    products, buyers = tuple(contract.products or ()), {each.buyer for each in contract.links}
    needed = ("period", *["product"] * bool(products), *["firm"] * (len(buyers) > 1), "order")
    columns, rows = actuals.find_columns(sheet, HEADINGS, needed, {*contract.names, *products})
    if not columns.keys() & {"delivered", "on_order"}:
        raise InputError("the column 'delivered' is missing; add it, or rename the one that holds it")
    parts = {key: columns.pop(key) for key in PARTS if key in columns}
    columns["period"] = join_periods(columns["period"], parts, account)
    notes = list(actuals.dropped_brackets({key: columns[key] for key in FIGURES if key in columns}))
    for note in notes:
        account.doubt(note)
    items = actuals.place_products(columns["product"], rows, products, account) if products else np.zeros_like(rows)
    links = _place_links(columns, rows, contract, account)
    if not (kept := (items >= 0) & (links >= 0)).any():
        raise InputError(f"no row is for a buyer under this contract; give the orders of {listing(sorted(buyers))}")
    columns = {key: each.take(kept) for key, each in columns.items()}
    rows, items, links = rows[kept], items[kept], links[kept]
    labels, periods = place_rows(columns["period"], rows, contract, options.day_first, account)
    figures = np.full((len(FIGURES), len(contract.unit_values), len(contract.links), len(labels)), np.nan)
    cells = np.ravel_multi_index((items, links, periods), figures.shape[1:])
    by_cell = np.argsort(cells, kind="stable")
    if (twice := np.flatnonzero(np.diff(cells[by_cell]) == 0)).size:
        one, other = by_cell[twice[0] : twice[0] + 2]
        whose = _whose(contract.links[links[one]], products[items[one]] if products else "")
        raise InputError(
            f"rows {rows[one]} and {rows[other]} are both for {whose} in {labels[periods[one]]}; add them up"
        )
    numeric = {key: columns[key] for key in FIGURES if key in columns}
    for key, column in numeric.items():
        values = read_numbers(
            column, options.decimal or choose_decimal(column, numeric.values(), sheet.separator, account)
        )
        if (bad := (np.isnan(values) & ~column.test(is_missing)) | (np.abs(values) > 1e15)).any():
            at = bad.argmax()
            raise InputError(f"row {rows[at]}: the {key} ({column.text(at)[:40]!r}) is no number of up to 1e15")
        figures[FIGURES.index(key), items, links, periods] = values
    return tuple(labels), figures, notes


def _place_links(columns: Mapping[str, Column], rows: Integers, contract: TradeContract, account: Account) -> Integers:
    """Find each row's place among the contract's links, or -1 for a purchase that it does not cover."""
    names, links = contract.names, np.full(len(rows), -1)
    buyers = np.full(len(rows), names.index(contract.links[0].buyer))
    if "firm" in columns:
        buyers = actuals.places_of(columns["firm"], names)
        if others := [text_of(cell) for cell in columns["firm"].take(buyers < 0).cells]:
            account.doubt(
                f"Skipped the rows of {quoted(others)}, which the contract does not name; {suggest(others[0], names)}."
            )
    suppliers = actuals.places_of(columns["supplier"], names) if "supplier" in columns else None
    for place, terms in enumerate(contract.links):
        own = buyers == names.index(terms.buyer)
        if suppliers is None and (links[own] >= 0).any():
            raise InputError(f"{terms.buyer} has several suppliers; add the column 'supplier', with a row for each")
        links[own & (suppliers is None or suppliers == names.index(terms.supplier))] = place
    return links


def _whose(terms: LinkTerms, product: str) -> str:
    return f"{terms.buyer}'s purchases{f' of {product}' * bool(product)} from {terms.supplier}"


def _book(
    terms: LinkTerms, product: str, labels: tuple[str, ...], ordered: Array, delivered: Array, on_order: Array
) -> LinkBook:
    """Make a link's book. A delivery that is not given follows from the open orders, where those are."""
    implied = np.append(0 * on_order[0], (on_order + ordered)[:-1] - on_order[1:])
    delivered = np.where(np.isnan(delivered), implied, delivered)
    for key, values in {"order": ordered, "delivered": delivered}.items():
        if (blank := np.isnan(values)).any():
            where = f"{_whose(terms, product)} in {labels[blank.argmax()]}"
            raise InputError(f"there is no figure for {key!r} for {where}; give every period, with 0 for none")
    earlier = delivered[: terms.due_after].sum() if np.isnan(on_order[0]) else on_order[0] + delivered[0]
    return LinkBook(ordered, delivered, float(earlier))


def _check(terms: LinkTerms, labels: tuple[str, ...], book: LinkBook, on_order: Array) -> Iterator[Discrepancy]:
    """Yield the open orders that do not follow from the last, and the first delivery of more than was ordered."""
    size = max(np.abs(book.ordered).max(), np.nanmax(np.abs(on_order), initial=0.0))
    whole = all(np.array_equal(each, each.round()) for each in book[:2])
    slack = 4 * SIX_DIGITS * size + 0.02 * (not whole)
    expected = np.append(np.nan, (on_order + book.ordered)[:-1] - book.delivered[1:])
    for period in np.flatnonzero(np.abs(on_order - expected) > slack):
        booked, due = float(on_order[period]), float(expected[period])
        said = f"It has {booked:,g} on order from {terms.supplier}, but its orders and deliveries leave {due:,g}."
        yield Discrepancy(terms.buyer, labels[period], "on_order", booked, due, said)
    excess = -(book.on_order + book.ordered)
    for period in np.flatnonzero(excess > slack * np.sqrt(len(labels)))[: int((book.ordered >= 0).all())]:
        booked, more = float(book.delivered[period]), float(excess[period])
        said = f"By now {terms.supplier} has delivered {more:,g} more than was ordered, which hides later delays."
        yield Discrepancy(terms.buyer, labels[period], "delivered", booked, booked - more, said)
