"""Chooses the table that holds the history, and the others that may be pieces of it."""

from collections.abc import Hashable, Mapping
from contextlib import suppress

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, first_few, quoted
from supplypact.history.cells.kinds import kind_of
from supplypact.history.cells.stamps import READINGS, parse_stamp, split_stamp
from supplypact.history.cells.table import Sheet, text_of
from supplypact.history.cells.words import demand_rank, fold, names_demand, names_time, spell, stem
from supplypact.history.dates.months import in_english
from supplypact.history.layout.blocks import Block, find_blocks
from supplypact.history.layout.long_form import Piece, Plan
from supplypact.history.layout.roles import assign_roles
from supplypact.history.options import ReadOptions


def choose_tables(
    sheets: list[Sheet], options: ReadOptions, named: Mapping[str, str], account: Account
) -> tuple[list[Plan], ReadOptions]:
    """Return the tables to read, and the options as they apply. ``named`` maps flags to further columns."""
    blocks = _all_blocks(sheets, options, named)
    options = _row_for_column(blocks, options)
    promise = {block: _promise(block, options, named) for block in blocks}
    likeliest = [block for block in blocks if promise[block] == max(promise.values())]
    planner = _Planner(options, named)
    groups: list[list[Plan]] = []
    for block in likeliest:
        if not any(plan.block is block for group in groups for plan in group):
            with suppress(InputError):
                groups.append(planner.group(planner.plan(block), blocks))
    group = max(groups, key=len, default=[])
    if len(group) < 2:
        try:
            group = planner.group(planner.plan(likeliest[0]), blocks)
        except InputError as error:
            if len(sheets) == 1:
                raise
            raise InputError(f"sheet {likeliest[0].sheet.name!r}: {error}") from None
        if len(rivals := {str(each[0].block.sheet.name): 0 for each in groups}) > 1:
            raise InputError(f"the sheets {quoted(list(rivals))} each hold a table; choose one with --sheet")
    read = [plan.block for plan in group]
    _name_the_rest(sheets, read, [block for block in blocks if block not in read], promise, account)
    for block in read:
        for part in (block.sheet.account, block.account, planner.accounts[block]):
            account.add(part, notes=block is read[0])
    return group, options


def _all_blocks(sheets: list[Sheet], options: ReadOptions, named: Mapping[str, str]) -> list[Block]:
    asked = frozenset(spell(name) for name in (options.column, options.date_column, *options.where) if name)
    # Columns that are given by number are read as given, even from two blocks.
    across = not (options.date_column or "").isdecimal()
    blocks, refusals = [], []
    for sheet in sheets:
        try:
            blocks += find_blocks(sheet, asked | set(map(spell, named.values())), across=across)
        except InputError as error:
            refusals.append(error)
    if not blocks:
        raise refusals[0] if len(sheets) == 1 else InputError("no sheet holds numbers; export the demand again")
    return blocks


def _row_for_column(blocks: list[Block], options: ReadOptions) -> ReadOptions:
    """Turn a --column that names a row's label into a --where, for series that run across the sheet."""
    name = options.column
    if name is None or name.isdecimal() or any(block.sample.matches(name) for block in blocks):
        return options
    for column in (column for block in blocks for column in list(block.sample.columns.values())[:10]):
        if column.test(lambda text: fold(text) == fold(name)).any():
            return options.but(column=None, where=options.where | {column.name: name})
    return options


def _promise(block: Block, options: ReadOptions, named: Mapping[str, str]) -> tuple[int, ...]:
    """Score a table by the signs that it holds the history and not notes or a summary, the strongest first."""
    columns = list(block.sample.columns.values())
    names = [name for name in (options.column, options.date_column, *options.where, *named.values()) if name]
    found = sum(bool(block.sample.matches(name) or block.sample.numbered(name)) for name in names)
    cells = [(each.kind, kind_of(each.cells[code])) for each in columns[:50] for code in each.codes[:9]]
    numbers, dates = cells.count(("number", "number")), cells.count(("date", "date"))
    across = [split_stamp(column.name)[0] for column in columns[:50]]
    periods = any(names_time(column.name) for column in columns) or sum(map(bool, across)) > 2
    return found, dates + numbers > 3, dates > 3 or sum(len(shape) > 1 for shape in across) > 3, periods, numbers > 0


class _Planner:
    """Assigns roles to the columns of tables, and groups the tables that are alike."""

    def __init__(self, options: ReadOptions, named: Mapping[str, str]) -> None:
        self._options, self._named = options, named
        self.accounts: dict[Block, Account] = {}
        self._plans: dict[tuple[Block, bool], Plan] = {}

    def plan(self, block: Block, wide: bool = False) -> Plan:
        if (block, wide) not in self._plans:
            sample, account = block.sample, Account()
            named = [sample.find(name, flag) for flag, name in self._named.items()]
            filters = [sample.find(name, "--where") for name in self._options.where]
            options = self._options.but(date_column=None) if block.unfolded else self._options
            roles = assign_roles(sample.without(named), options, filters, account, wide=wide)
            self._plans[block, wide], self.accounts[block] = Plan(block, roles, filters, named), account
        return self._plans[block, wide]

    def group(self, lead: Plan, blocks: list[Block]) -> list[Plan]:
        """Return the ``lead`` and each other table that gives the same measure for the same kind of period."""
        group = [lead]
        if not (lead.roles.time or lead.roles.across):
            return group
        for block in blocks:
            if block is lead.block:
                continue
            with suppress(InputError):
                if _headings(block) == _headings(lead.block):
                    plan, self.accounts[block] = lead._replace(block=block), Account()
                else:
                    plan = self.plan(block, bool(lead.roles.across))
                if _layout(plan) == _layout(lead) and _grains(plan) & _grains(lead):
                    group.append(plan)
        return group


def _headings(block: Block) -> list[tuple[Hashable, ...]]:
    return [(place, column.name, column.layers) for place, column in block.sample.columns.items()]


def _layout(plan: Plan) -> tuple[Hashable, ...]:
    roles = plan.roles
    headings = [heading for heading in roles.across.values() if heading.period]
    name = "" if roles.demand is None else stem(plan.block.sample.columns[roles.demand].name)
    name = headings[0].measure if headings else name
    measure = demand_rank(name) if names_demand(name) or headings else name
    return tuple(roles.time), roles.demand is None, bool(headings), all(each.outer for each in headings), measure


def _grains(plan: Plan) -> set[tuple[str, bool]]:
    """Return the kinds of period that a table's dates may stand for."""
    roles = plan.roles
    if roles.across:
        cells = [heading.period for heading in roles.across.values()][:12]
    else:
        cells = list(map(text_of, in_english(plan.block.sample.columns[list(roles.time.values())[-1]].cells[:12])))
    shapes = [split_stamp(text)[0] for text in cells]
    usual = max(filter(None, shapes), key=shapes.count, default=None)
    stamps = (parse_stamp(text, reading) for text in cells if split_stamp(text)[0] == usual for reading in READINGS)
    return {(stamp.grain, stamp.dated) for stamp in stamps if stamp}


def _name_the_rest(
    sheets: list[Sheet], read: list[Block], rest: list[Block], promise: dict[Block, tuple[int, ...]], account: Account
) -> None:
    used = [str(sheet.name) for sheet in sheets if any(block.sheet is sheet for block in read)]
    if others := [name for name in sheets[0].siblings if name not in used]:
        account.note(f"Read the sheet{'s' * (len(used) > 1)} {quoted(used)}, not {quoted(others)}.")
    for sheet in sheets:
        if sheet.name is None and len(sheets) > 1:  # it could not be loaded
            account.add(sheet.account)
    rest = [block for block in rest if any(promise[block][2:4]) or any(block.sheet is each.sheet for each in read)]
    if rest:
        tables = first_few((Piece(block, min(block.titles)).describe() for block in rest), len(rest), most=3)
        advice = "; --sheet chooses another" * any(block.sheet.name not in (None, *used) for block in rest)
        account.doubt(f"Left out {tables}, whose columns differ from those that were read{advice}.")
