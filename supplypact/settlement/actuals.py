"""Reads the file of what each firm really faced, ordered, held and owed, as people save it."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.errors import InputError, misspelt, suggest
from supplypact.history.cells.account import Account, accounting, first_few, quoted
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.numerals import is_missing
from supplypact.history.cells.table import CellTable, Column, Integers, Mask, Sheet, text_of
from supplypact.history.cells.words import TOTAL_LABEL, fold, names_time, spell, unit_named
from supplypact.history.options import ReadOptions
from supplypact.history.sources.files import Files
from supplypact.history.sources.frames import open_frame
from supplypact.settlement.actual_periods import PARTS, join_periods, place_rows
from supplypact.settlement.signed_contract import SignedContract

ActualsLike = str | PathLike[str] | pd.DataFrame
Names = tuple[str, ...]

HEADINGS = {
    "period": "period",
    "product": "(products?|sku|item|article|material|artikel|produkt|produit|producto)( (code|no|number))?",
    "firm": "firm|company|party|name|stage|echelon|site|location|partner|firma|unternehmen|entreprise|empresa",
    "demand": "demand|incoming( orders?)?|orders? (received|in)|customer (demand|orders)|nachfrage|bedarf|demand[ea]",
    "order": "order(s|ed)?|orders? placed|purchases?|purchase orders?|bestellung|bestellmenge|commandes?|pedidos?",
    "stock": "stock|(stock |inventory )?on ?hand( stock| inventory)?|inventory|leftovers?|(lager)?bestand|inventario",
    "backlog": "backlogs?|back ?order(s|ed)?|owed|shortages?|ruckstand|reliquat",
    "lost": "lost( sales| demand)?",
    "on_order": "on order|open orders|outstanding( orders)?|pipeline",
    "in_transit": "(stock )?in transit|transit",
}
FIGURES = tuple(HEADINGS)[3:]
NEEDED = ("demand", "order", "stock", "backlog")
_PADDING = re.compile(r"\b(units?|qty|quantity|pcs|actual|closing|ending|end|name|id|level)\b")
_BRACKETS = re.compile(r"[(\[].*")


@dataclass(frozen=True, eq=False)
class Actuals:
    """The firms' books: each column by period and firm, with NaN where the file gives no figure.

    The last period may be ``under_way``: its customers' demand is known, but not yet every firm's order and stock.
    ``notes`` say how headings were read where that is in doubt.
    """

    labels: tuple[str, ...]
    columns: Mapping[str, Array]
    under_way: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, labels: tuple[str, ...], **given: Array) -> Self:
        """Make books from some of the columns, of which ``demand`` is one."""
        return cls(labels, dict.fromkeys(FIGURES, np.full_like(given["demand"], np.nan)) | given)

    @property
    def closed(self) -> int:
        """How many periods are over."""
        return len(self.labels) - self.under_way


def read_actuals(
    source: ActualsLike, contract: SignedContract, options: ReadOptions, products: Names = ()
) -> list[Actuals]:
    """Read the books of each of some ``products`` with this contract's firms and periods, or else of its only one."""
    with opened(source, options) as (sheet, account):
        return _read_sheet(sheet, contract, products, options, account)


@contextmanager
def opened(source: ActualsLike, options: ReadOptions) -> Iterator[tuple[Sheet, Account]]:
    """Open the books for a block, whose errors and doubts then name the file."""
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise InputError(f"cannot read actuals from {type(source).__name__}; give a path or a DataFrame")
    name = "the actuals" if isinstance(source, pd.DataFrame) else Path(source).name or str(source)
    with accounting(name) as account:
        if isinstance(source, pd.DataFrame):
            sheet, splitting = open_frame(source), Account()
        else:
            sheet, splitting = Files().open(Path(source), options, account)
        yield sheet, account
        account.add(splitting)


def _read_sheet(
    sheet: Sheet, contract: SignedContract, products: Names, options: ReadOptions, account: Account
) -> list[Actuals]:
    names, by_link = contract.names, [each for each in contract.measures if each[-1].isdigit()]
    patterns = {each: each.replace("_", " ") for each in by_link} | HEADINGS
    required = ("period", *["product"] * bool(products), *["firm"] * (not contract.one_season), *_needed(contract))
    columns, rows = find_columns(sheet, patterns, required, {*names, *products})
    columns["period"] = join_periods(
        columns["period"], {key: columns.pop(key) for key in PARTS if key in columns}, account
    )
    notes = tuple(dropped_brackets(columns))
    for note in notes:
        account.doubt(note)
    items = place_products(columns.pop("product"), rows, products, account) if products else np.zeros_like(rows)
    if (ours := items >= 0).sum() < len(rows):
        columns, rows, items = {key: each.take(ours) for key, each in columns.items()}, rows[ours], items[ours]
    whose = [[f"{name} for {product}" if product else name for name in names] for product in products or ("",)]
    firms = _place_firms(columns.pop("firm"), rows, names) if "firm" in columns else np.zeros(len(rows), dtype=int)
    labels, periods = place_rows(columns.pop("period"), rows, contract, options.day_first, account)
    last, under_way = periods == len(labels) - 1, False
    if not contract.one_season:
        unfilled = np.all([columns[key].test(is_missing) for key in NEEDED[1:]], axis=0)
        under_way = bool((unfilled & last).any())
    facing = [names.index(name) for each in contract.streams for name in each.retailers]
    expected = np.full((len(labels), len(names)), not contract.one_season)
    expected[-1] &= not under_way
    expected[:, facing] = True
    _check_rows(labels, whose, expected, (items, periods, firms), rows)
    retailers, one_way = np.isin(firms, facing), not contract.returns
    figures = {key: np.full((len(whose), *expected.shape), np.nan) for key in (*FIGURES, *by_link)}
    for key, column in columns.items():
        decimal = options.decimal or choose_decimal(column, columns.values(), sheet.separator, account)
        values = read_numbers(column, decimal)
        needed = retailers if key == "demand" or contract.one_season else ~(last & unfilled)
        faults = {
            "is no number": np.isnan(values) & ~column.test(is_missing),
            "is not given; write 0 if there was none": np.isnan(values) & needed & (key in _needed(contract)),
            "is below zero; give what is owed as backlog": (values < -1e-6) & (key in ("stock", "backlog", "lost")),
            "is below zero, and the contract has no returns": (values < -1e-6) & (key in NEEDED[:2]) & one_way,
            "is beyond the limit of 1e15": np.abs(values) > 1e15,
        }
        for fault, where in faults.items():
            if where.any():
                at = where.argmax()
                said = f" ({column.text(at)[:40]!r})" * bool(column.text(at))
                raise InputError(
                    f"row {rows[at]}: the {key} of {whose[items[at]][firms[at]]} in {labels[periods[at]]}{said} {fault}"
                )
        figures[key][items, periods, firms] = values
    by_product = zip(*figures.values(), strict=True)
    return [Actuals(tuple(labels), dict(zip(figures, own, strict=True)), under_way, notes) for own in by_product]


def _needed(contract: SignedContract) -> tuple[str, ...]:
    """List the columns that must be given. In one season, stock and shortage follow from the order and demand."""
    return NEEDED[:2] if contract.one_season else NEEDED


def _doubtful_brackets(heading: str) -> str:
    """Give a heading's brackets, unless they say only what is assumed anyway: units, at the period's end."""
    brackets = "".join(_BRACKETS.findall(heading))
    rest = re.sub(r"\b(in|at|of|period|pieces)\b", "", _PADDING.sub("", spell(brackets)))
    return brackets if rest.strip() or re.search(r"[^\w\s()\[\].,-]", brackets) else ""


def dropped_brackets(columns: Mapping[str, Column]) -> Iterator[str]:
    for role, column in columns.items():
        if role not in ("period", "product", "firm") and (brackets := _doubtful_brackets(column.name)):
            when = "over the period" if role in ("demand", "order", "lost", "delivered") else "at the period's end"
            yield (
                f"Read the column {column.name!r} as {role!r} and dropped {brackets!r}. Its figures were taken as "
                f"single units {'before the order' if role == 'on_order' else when}; convert them if they are not."
            )


def _role(heading: str, patterns: Mapping[str, str]) -> str | None:
    words = spell(_BRACKETS.sub("", heading))
    for form in (words, " ".join(_PADDING.sub(" ", words).split())):
        if found := [key for key, pattern in patterns.items() if re.fullmatch(pattern, form)]:
            return found[0]
    return "period" if names_time(heading) or re.match(r"(season|week|month|period)\b", words) else None


def find_columns(
    sheet: Sheet, patterns: Mapping[str, str], required: Names, names: set[str]
) -> tuple[dict[str, Column], Integers]:
    """Find the columns by their roles, without titles, blank rows and totals; and the rows' numbers."""
    top = [[text_of(cell) for cell in row[:200]] for row in sheet.top[:50]]
    if not any(map(any, top)):
        raise InputError("is empty; give a row for each firm and period")
    found = [[_role(text, patterns) for text in row] for row in top]
    header = max(range(len(top)), key=lambda place: len(set(found[place]) - {None}))
    if len(sheet.top) <= header + 1:
        raise InputError("has no rows below its header; give one for each firm and period")
    headings, places = top[header], dict[str, int]()
    roles = _with_date_parts(found[header], headings)
    for role in dict.fromkeys(each for each in roles if each and (each in required or each != "product")):
        rivals = [place for place, each in enumerate(roles) if each == role]
        rivals = [place for place in rivals if not _doubtful_brackets(headings[place])] or rivals
        exact = [place for place in rivals if spell(headings[place]) == spell(role)] or rivals
        if len(exact) > 1:
            raise InputError(f"the columns {quoted([headings[p] for p in exact])} could each be {role!r}; keep one")
        places[role] = exact[0]
    for role in required:
        if role not in places:
            near = misspelt(role, headings)
            remedy = f"rename {near!r} if that is it" if near else "add it, or rename the one that holds it"
            raise InputError(f"the column {role!r} is missing; {remedy} (found {quoted(headings)})")
    sample = sheet.sample(
        dict.fromkeys(range(sheet.width), "") | dict(enumerate(headings)), np.arange(header + 1, len(sheet.top))
    )
    table = sheet.extend(sample, [*places.values(), *range(len(headings), sheet.width)], None)
    table = table.take(_figure_rows(table, places, headings, names))
    for place in range(len(headings), sheet.width):
        if (extra := table.columns[place].test(bool)).any():
            row = table.rows[extra.argmax()]
            raise InputError(f"row {row} has more cells than the header; put quotes around figures with commas")
    if not table.rows.size:
        raise InputError("has no rows below its header; give one for each firm and period")
    return {role: table.columns[place] for role, place in places.items()}, table.rows


def _with_date_parts(roles: list[str | None], headings: list[str]) -> list[str | None]:
    """Give the year, and the day of the month, roles of their own where they stand beside a column of periods."""
    units = {place: unit_named(headings[place]) for place, role in enumerate(roles) if role == "period"}
    if "year" not in units.values() or set(units.values()) == {"year"}:
        return roles
    parts = PARTS if "month" in units.values() else PARTS[:1]
    return [units[place] if units.get(place) in parts else role for place, role in enumerate(roles)]


def _figure_rows(table: CellTable, places: Mapping[str, int], headings: list[str], names: set[str]) -> Mask:
    def total(text: str) -> bool:
        return bool(TOTAL_LABEL.fullmatch(spell(text))) and text not in names

    filled = sum(table.columns[place].test(bool).astype(int) for place in places.values())
    skipped = table.columns[places["order"]].test(lambda text: text == headings[places["order"]])
    for role in {"period", "year", "product", "firm"} & set(places):
        skipped = skipped | table.columns[places[role]].test(total)
    return np.asarray((filled > 1) & ~skipped)


def places_of(column: Column, names: Names) -> Integers:
    """Find each row's place among the names, or -1.

    Names match as typed, or else without the apostrophe that guards a formula, or else in any case.
    """
    forms: list[Callable[[str], str]] = [
        str,
        str.strip,
        lambda text: text.strip().removeprefix("'").strip(),
        lambda text: " ".join(fold(text.strip().removeprefix("'")).split()),
    ]
    texts = [cell if isinstance(cell, str) else text_of(cell) for cell in column.cells]
    places = np.full(len(texts), -1)
    for form in forms:
        known: dict[str, int] = {}
        for place, key in enumerate(map(form, names)):
            known[key] = -1 if key in known else place
        found = np.array([known.get(form(text), -1) for text in texts])
        places = np.where(places < 0, found, places)
    return places[column.codes]


def _place_firms(column: Column, rows: Integers, names: Names) -> Integers:
    if ((places := places_of(column, names)) < 0).any():
        text = column.text(at := places.argmin())
        raise InputError(f"row {rows[at]}: the contract has no firm named {text!r}; {suggest(text, names)}")
    return places


def place_products(column: Column, rows: Integers, products: Names, account: Account) -> Integers:
    """Find each row's place among the products. Those of products that the deal left out get -1."""
    if (blank := ~column.test(bool)).any():
        raise InputError(f"row {rows[blank.argmax()]}: the product is not given; name it on every row")
    places = places_of(column, products)
    others = [text_of(cell) for cell in column.take(places < 0).cells]
    if missing := [products[place] for place in np.setdiff1d(np.arange(len(products)), places)]:
        near = misspelt(missing[0], others)
        remedy = f"rename {near!r} if that is it" if near else "add a row for each firm and period, with 0 for none"
        raise InputError(f"the product {quoted(missing)} is missing; {remedy}")
    if others:
        account.doubt(f"Skipped the rows of {quoted(others)}, which the contract does not cover.")
    return places


def _check_rows(
    labels: list[str], whose: list[list[str]], expected: Mask, places: tuple[Integers, ...], rows: Integers
) -> None:
    """Refuse repeated or missing rows. ``expected`` says, by period and firm, which rows each product must have."""
    counts = np.zeros((len(whose), *expected.shape), dtype=int)
    np.add.at(counts, places, 1)
    if (counts > 1).any():
        item, period, firm = np.argwhere(counts > 1)[0]
        twice = rows[(np.transpose(places) == (item, period, firm)).all(axis=1)]
        raise InputError(
            f"rows {first_few(twice, len(twice))} are each for {whose[item][firm]} in {labels[period]}; keep one, or "
            "add a column 'year' if they are for different years"
        )
    absences = expected & (counts == 0)
    if absences.any():
        item, firm = np.argwhere(absences.any(axis=1))[0]
        name, absent = whose[item][firm], absences[item, :, firm]
        if absent.all() and len(whose) == 1:
            raise InputError(f"the firm {name!r} is missing; add a row for it in each period")
        missing = first_few((labels[place] for place in np.flatnonzero(absent)), int(absent.sum()))
        raise InputError(f"the row of {name} is missing for the period {missing}; add it")
