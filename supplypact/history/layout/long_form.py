"""Turns tables of any layout into one long table, with a row for each figure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, first_few, name_rows
from supplypact.history.cells.kinds import kind_of
from supplypact.history.cells.numerals import is_number, is_percentage, is_withheld
from supplypact.history.cells.stamps import YEARLESS_SHAPES, split_stamp, year_in
from supplypact.history.cells.table import CellTable, Column, Integers, Mask, between, text_of
from supplypact.history.cells.words import unit_named
from supplypact.history.dates.months import in_english
from supplypact.history.dates.reading import HEADER, join_parts
from supplypact.history.layout.blocks import MOST_TITLES, Block
from supplypact.history.layout.order_lines import fill_later_lines
from supplypact.history.layout.roles import Roles


class Plan(NamedTuple):
    """A table, and how to read it."""

    block: Block
    roles: Roles
    filters: list[int]
    """The columns that --where names."""
    named: list[int]
    """The columns that were asked for by other options."""


class Piece(NamedTuple):
    """One section of a table, known by its first row."""

    block: Block
    row: int

    @property
    def titles(self) -> list[str]:
        return self.block.titles[self.row]

    def describe(self) -> str:
        sheet, column = self.block.sheet.name, min(self.block.sample.columns) + 1
        if sheet is not None and not self.block.beside and self.row == min(self.block.titles) < 10:
            return f"the table on sheet {sheet!r}"
        # A line of prose or an address is more likely someone's remark than a title, and is not quoted.
        plain = any(self.titles[:1]) and len(self.titles[0].split()) <= 5 and "@" not in self.titles[0]
        title = f" ({self.titles[0][:40]!r})" if plain and not self.block.beside else ""
        where = f"row {self.row}" + f", column {column}" * self.block.beside + f" of sheet {sheet!r}" * bool(sheet)
        return f"the table from {where}{title}"


@dataclass(frozen=True, eq=False)
class Records:
    """All tables in long form: one figure a row, with its date and labels if it has them."""

    rows: Integers
    demand: Column
    time: Column | None
    labels: list[Column]
    filters: list[Column]
    pieces: list[Piece]
    piece: Integers
    """Each row's place in `pieces`, which are in the order of the file."""
    slots: Integers | None
    """For figures from wide tables, a number for the column that each was in."""

    def locate(self, chosen: Mask) -> str:
        """Name some rows for a message, as in ``rows 3, 4``, with their sheets if there are several."""
        sheets = [piece.block.sheet.name for piece in self.pieces]
        rows, pieces = self.rows[chosen], self.piece[chosen]
        if len(set(sheets)) == 1:
            return name_rows(rows)
        names = np.array(sheets, dtype=object)[pieces]
        found = list(dict.fromkeys(names))
        return first_few((f"{name_rows(rows[names == name])} of sheet {name!r}" for name in found), len(found), most=3)

    def locate_first(self, chosen: Mask) -> str:
        return self.locate(np.arange(chosen.size) == chosen.argmax())

    def skip(self, chosen: Mask, why: str, account: Account, *, doubt: bool = False) -> None:
        if chosen.any():
            account.note(f"Skipped {'cells in ' * (self.slots is not None)}{self.locate(chosen)}: {why}.", doubt=doubt)


class _Long(NamedTuple):
    rows: Integers
    demand: Column
    time: dict[str, Column]
    labels: dict[str, Column]
    slots: Integers | None = None


def load(plan: Plan, account: Account) -> CellTable:
    """Load the columns that matter at full length, with the later lines of orders filled in."""
    block, roles = plan.block, plan.roles
    overflow = [place for place in block.sample.columns if place >= block.span]
    describing = [*roles.time.values(), *roles.labels, *plan.filters, *plan.named]
    others = [*roles.across, *describing, *overflow, *(roles.orders or ())]
    places = [place for place in (roles.demand, *others) if place is not None]
    table = block.sheet.extend(block.sample, places, None if roles.demand in others else roles.demand)
    if roles.orders is None:
        return table
    return fill_later_lines(table, roles.orders, describing, roles.labels, account)


def interruptions(plan: Plan, table: CellTable) -> Integers:
    """In a long text that is known only by its top, find the rows where another table may start."""
    sheet, roles = plan.block.sheet, plan.roles
    if sheet.load is None or sheet.headed:
        return table.rows[:0]
    figures = roles.across if roles.demand is None else [roles.demand]
    usual = _any_cell(table, figures, lambda text: _is_figure(text) or (text and is_withheld(text)))
    if not usual.all():
        usual |= _any_cell(table, roles.time.values(), lambda text: kind_of(text) in ("date", "number"))
    if roles.across:
        # Years and the numbers of weeks look like figures, so such a header is known by its first heading.
        corner = table.columns[min(table.columns)]
        usual &= ~corner.test(lambda text: text == corner.name and kind_of(text) == "text")
    if usual.all():
        return table.rows[:0]
    # A few rows at the end are footers, and many may be another table.
    beyond = ~between(usual) & _any_cell(table, table.columns, bool)
    return table.rows[np.flatnonzero((between(usual) & ~usual) | (beyond & (beyond.sum() > MOST_TITLES)))]


def _any_cell(table: CellTable, places: Iterable[int], holds: Callable[[str], object]) -> Mask:
    """Mark the rows whose cell in any of these columns passes a test."""
    passes = np.zeros(table.rows.size, dtype=bool)
    for place in places:
        if not passes.all():
            passes |= table.columns[place].test(holds)
    return passes


def _is_figure(text: str) -> bool:
    return is_number(text) or is_percentage(text)


def gather(
    plans: list[Plan], tables: list[CellTable], selected: list[Mask], name: str, account: Account
) -> tuple[Records, Mask]:
    """Stack the tables in long form, and mark the ``selected`` rows. The figures of wide tables take the ``name``."""
    pieces = [Piece(plan.block, row) for plan in plans for row in plan.block.titles]
    sheets = list(dict.fromkeys(piece.block.sheet for piece in pieces))
    pieces.sort(key=lambda piece: (sheets.index(piece.block.sheet), piece.row))
    numbers = {piece: number for number, piece in enumerate(pieces)}
    parts, kept, piece = list[_Long](), [], []
    for plan, table, chosen in zip(plans, tables, selected, strict=True):
        _check_overflow(table, plan.block.span, chosen, account)
        if plan.roles.across:
            table, chosen = _rows_with_figures(table, plan.roles, chosen, account if len(plans) == 1 else Account())
        own = np.array([numbers[Piece(plan.block, row)] for row in plan.block.titles], np.min_scalar_type(-len(pieces)))
        sections = np.searchsorted(list(plan.block.titles), table.rows, "right") - 1 if own.size > 1 else 0
        width = len(plan.roles.across) or 1
        parts.append(_melt(table, plan, name, sum(len(each.roles.across) for each in plans[: len(parts)])))
        kept.append(np.repeat(chosen, width))
        piece.append(np.repeat(np.broadcast_to(own[sections], table.rows.shape), width))
    whole, chosen, section = _stack(parts), np.concatenate(kept), np.concatenate(piece)
    if not chosen.any():
        raise InputError(
            f"has no figures under its periods{' in the rows that --where keeps' * bool(plans[0].filters)}"
        )
    time = _with_titles(whole.time, pieces, section, account)
    filters = [whole.labels.pop(f"filter {number}") for number in range(len(plans[0].filters))]
    dates = (
        join_parts(time, account, wide=whole.slots is not None) if len(time) > 1 else next(iter(time.values()), None)
    )
    labels = list(whole.labels.values())
    return Records(whole.rows, whole.demand, dates, labels, filters, pieces, section, whole.slots), chosen


def _check_overflow(table: CellTable, span: int, kept: Mask, account: Account) -> None:
    """Refuse numbers past the last heading, which show a shifted row, and warn of text there."""
    for column in (column for place, column in table.columns.items() if place >= span):
        if (shifted := column.test(is_number) & kept).any():
            raise InputError(
                f"row {table.rows[shifted.argmax()]} has more cells than the header; put quotes around any "
                'cell that holds the separator, such as "1,234", or give every column a heading'
            )
        if (remarks := column.test(bool) & kept).any():
            account.doubt(f"Ignored the cells past the last heading in {name_rows(table.rows[remarks])}.")


def _rows_with_figures(table: CellTable, roles: Roles, chosen: Mask, account: Account) -> tuple[CellTable, Mask]:
    """Drop a wide table's titles and footers, which would otherwise count as products with gaps.

    Of the rows that --where drops, one stays to show which periods the table covers.
    """
    figures = _any_cell(table, roles.across, _is_figure)
    account.skip(table.rows[chosen & ~figures], "no figures")
    wanted = figures & chosen
    wanted[np.flatnonzero(figures & ~chosen)[:1]] = True
    return table.take(wanted), chosen[wanted]


def _melt(table: CellTable, plan: Plan, name: str, first_slot: int) -> _Long:
    """Put one table in long form. A wide table's cells go row by row, each with its row's labels."""
    roles, width = plan.roles, len(plan.roles.across) or 1

    def repeat(place: int) -> Column:
        column = table.columns[place]
        return replace(column, codes=np.repeat(column.compact_codes, width)) if width > 1 else column

    time = {unit: repeat(place) for unit, place in roles.time.items()}
    labels = {f"named {number}": repeat(place) for number, place in enumerate(plan.named)}
    labels |= {f"filter {number}": repeat(place) for number, place in enumerate(plan.filters)}
    for place in roles.labels:
        key = table.columns[place].name
        # A condition on one part of a heading such as "unit,geo" leaves the other parts to tell rows apart.
        if (place not in plan.filters or "," in key) and place < plan.block.span:
            labels[f"{key} {place}" if f"={key}" in labels else f"={key}"] = repeat(place)
    if roles.demand is not None:
        return _Long(table.rows, table.columns[roles.demand], time, labels)
    if not roles.across:
        dated = list(time.values())[-1].test(lambda text: any(map(str.isdigit, text)))
        return _Long(table.rows, Column("rows", ["", 1.0], dated.view(np.int8), called="the count"), time, labels)

    headings, periods = list(roles.across.values()), [table.columns[place] for place in roles.across]
    cells = Column.join(periods)
    figures = Column(name, cells.cells, cells.compact_codes.reshape(width, -1).T.ravel(), called="the table")

    def tile(texts: list[str]) -> Column:
        column = Column.of(texts, "")
        return replace(column, codes=np.tile(column.compact_codes, table.rows.size), called=HEADER, epoch=cells.epoch)

    across = tile([heading.period or "Total" for heading in headings])
    outers = [heading.outer for heading in headings if heading.period]
    if "month" in time and next(filter(None, (heading.shape for heading in headings))) != "Y":
        time["day"] = across
    elif time:
        time = time | {"part": across} if "year" in time else {"year": across} | time
    elif all(outers):
        monthly = len(split_stamp(outers[0])[0]) > 1
        time = {"month" if monthly else "year": tile([each.outer for each in headings])}
        time["day" if monthly else "part"] = across
    else:
        time = {"date": across}
    slots = np.tile(np.arange(width, dtype=np.min_scalar_type(-width - first_slot)) + first_slot, table.rows.size)
    return _Long(np.repeat(table.rows.astype(np.int32), width), figures, time, labels, slots)


def _stack(parts: list[_Long]) -> _Long:
    if len(parts) == 1:
        return parts[0]

    def stack(found: list[dict[str, Column]]) -> dict[str, Column]:
        stacked = {}
        for key, column in {key: each[key] for each in reversed(found) for key in each}.items():
            blanks = [replace(column, cells=[""], codes=np.zeros(part.rows.size, np.int8)) for part in parts]
            stacked[key] = Column.join([each.get(key, blank) for each, blank in zip(found, blanks, strict=True)])
        return {key: stacked[key] for each in found for key in each}

    rows, demand = np.concatenate([part.rows for part in parts]), Column.join([part.demand for part in parts])
    slots = [part.slots for part in parts if part.slots is not None]
    time, labels = stack([part.time for part in parts]), stack([part.labels for part in parts])
    return _Long(rows, demand, time, labels, np.concatenate(slots) if slots else None)


def _with_titles(time: dict[str, Column], pieces: list[Piece], piece: Integers, account: Account) -> dict[str, Column]:
    """Give periods with no year the one in their section's title or their sheet's name."""
    if list(time) != ["date"] or len(pieces) == 1:
        return time
    column = time["date"]
    shapes = [split_stamp(text_of(cell))[0] for cell in in_english(column.cells)]
    yearless = np.array([shape in (*YEARLESS_SHAPES, "nM", "Mn") for shape in shapes])
    if 2 * yearless.sum() <= sum(map(bool, shapes)):
        return time
    filled = np.unique(piece[yearless[column.codes]]).tolist()
    unit = unit_named(column.name) or "part"
    options = []
    for titles in ([[each.block.sheet.name or ""] for each in pieces], [each.titles for each in pieces]):
        outers = [_outer(texts, monthly=unit == "day") for texts in titles]
        latest: dict[Block, str] = {}
        for number, each in enumerate(pieces):
            outers[number] = latest[each.block] = outers[number] or latest.get(each.block, "")
        if all(outers[number] for number in filled):
            options.append(outers)
    outers = max(options, key=lambda outers: len({outers[number] for number in filled}), default=[])
    if len({outers[number] for number in filled if outers}) < 2:
        return time
    account.note(f"Took the {'months' if unit == 'day' else 'years'} from the tables' titles or their sheets' names.")
    above = Column.of(outers)
    return {"month" if unit == "day" else "year": replace(above, codes=above.codes[piece]), unit: column}


def _outer(titles: Sequence[str], *, monthly: bool) -> str:
    if monthly:
        return next((str(text) for text in in_english(titles) if len(split_stamp(str(text))[0]) == 2), "")
    return str(next(filter(None, map(year_in, titles)), ""))
