"""Finds the columns of a wide table, whose headings are periods."""

import re
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.kinds import is_year
from supplypact.history.cells.stamps import YEARLESS_SHAPES, split_stamp, year_in
from supplypact.history.cells.table import CellTable
from supplypact.history.cells.words import PLANNED, SUM, TOTAL_MENTION, demand_rank, names_demand, spell
from supplypact.history.dates.months import in_english
from supplypact.history.dates.sequence import count_forward

_FOOTNOTE = re.compile(r"(?<=\w)\s*(\(\w{1,2}\)|\[.*\]|\*+)$|(?<=\d{4}) \d\)$")


class Heading(NamedTuple):
    period: str
    outer: str = ""
    """The year, or for a day the month, that another row of the header gives."""
    extra: str = ""
    """Its other words, but for those that name demand."""
    measure: str = ""
    """All that the header says besides the period."""

    @property
    def shape(self) -> str:
        return split_stamp(self.period)[0]


def periods_across(sample: CellTable, measure: str | None, account: Account, *, expected: bool) -> dict[int, Heading]:
    """Find the largest family of headings that are periods, by place. ``measure`` chooses among rivals.

    Where periods are ``expected``, one is enough.
    """
    columns = {place: each for place, each in sample.columns.items() if each.kind in ("number", "blank")}
    layers = [list(layer) for layer in zip(*(each.layers or (each.name,) for each in columns.values()), strict=True)]
    layers = [count_forward(_plain(layer), account) for layer in layers]
    if any(column.kind == "text" for column in sample.columns.values()) and len(columns) > 5:
        # Beside a column of products, P1 and P2 are accounting periods.
        layers = [[re.sub(r"^P(?=\d\d?$)", "", text) for text in layer] for layer in layers]
    if expected or not any(column.kind == "date" and len(column.cells) > 2 for column in sample.columns.values()):
        layers = [list(map(str, in_english(layer, 1 if expected else 2))) for layer in layers]
    headings = dict(zip(columns, map(_read, zip(*map(_whole_years, layers), strict=True)), strict=True))
    families: dict[tuple[str, str], dict[int, Heading]] = defaultdict(dict)
    for place, heading in _carry_years(headings).items():
        # "Store 1" and "Store 2" are no periods.
        if heading.period and not (heading.extra and heading.shape == "n"):
            families[heading.shape, heading.extra][place] = heading
    rivals = [part for family in families.values() for part in _by_measure(family) if len(set(part.values())) > 1]
    rivals = rivals or [family for (_, extra), family in families.items() if expected and not extra][:1]
    if measure is not None:
        rivals = [family for family in rivals if f" {spell(measure)} " in f" {_first(family).measure} "]
    if not rivals:
        return {}
    largest = max(rivals, key=lambda family: (len(family), not _first(family).extra))
    peers = [family for family in rivals if _first(family).shape == _first(largest).shape]
    chosen = min(peers, key=lambda family: (len(family) < len(largest) / 2, demand_rank(_first(family).measure)))
    if len(peers) > 1:
        names = [_first(family).measure or "no name" for family in peers]
        advice = "; --column chooses another" * all(_first(family).measure for family in peers)
        account.doubt(f"The periods have columns for {quoted(names)}; read {names[peers.index(chosen)]!r}{advice}.")
    chosen = _without_repeats(chosen, sample, account)
    finer = [
        sample.columns[place].name
        for (shape, extra), family in families.items()
        for place in family
        if shape not in (_first(chosen).shape, "Y", "n") and "Q" not in shape and not extra
    ]
    if finer and len(chosen) > 2:
        account.doubt(f"Left out the columns {quoted(finer)}, whose periods are not written like the others.")
    return chosen


def total_columns(sample: CellTable, across: dict[int, Heading]) -> list[int]:
    """Find the columns headed as sums of the periods, such as ``Total`` or ``Total 2023``."""
    allowed = set(_first(across).measure.split()) | {"year", "annual"}
    return [
        place
        for place, column in sample.columns.items()
        if place not in across and column.kind == "number" and SUM.search(name := spell(column.name))
        if all(word in allowed or split_stamp(word)[0] for word in SUM.sub("", name).split())
    ]


def _first(family: dict[int, Heading]) -> Heading:
    return next(iter(family.values()))


def _plain(texts: list[str]) -> list[str]:
    """Strip footnote marks from headings, and the ``.1`` that pandas adds to a repeated one."""
    known = {text for text in texts if not is_year(text)}
    texts = [base if (base := re.sub(r"\.\d\d?$", "", text)) in known else text for text in texts]
    return [_FOOTNOTE.sub("", text) for text in texts]


def _whole_years(texts: list[str]) -> list[str]:
    """Rewrite financial years such as ``FY23`` or ``2022/23`` as plain ones. ``2011-12`` among months is kept."""
    stamps = [text for text in texts if split_stamp(text)[0]]
    if not all(map(year_in, stamps)):
        return texts
    return [str(year_in(text)) if text in stamps else text for text in texts]


def _split(text: str) -> tuple[str, str]:
    """Split a heading into its period and its other words, as ``Sales 2024-01`` into ``2024-01`` and ``Sales``."""
    words = re.sub(r"^[XF](?=\d{4})", "", text).replace("_", " ").split()
    if len(words) <= 8:
        for size in range(len(words), 0, -1):
            for at in range(len(words) - size + 1):
                if split_stamp(period := " ".join(words[at : at + size]))[0]:
                    return period, " ".join(words[:at] + words[at + size :])
    return "", text


def _read(layers: tuple[str, ...]) -> Heading:
    """Parse one column's header rows. The lowest period counts, unless it is only the year of one above."""
    parts = [_split(text) for text in layers if text]
    dated = [(period, rest) for period, rest in parts if period]
    if not dated:
        return Heading("")
    plain = [part for part in dated if not part[1]] or dated
    period, rest = ([part for part in plain if split_stamp(part[0])[0] != "Y"] or plain)[-1]
    shape = split_stamp(period)[0]
    outers = [other for other, _ in dated if "Y" not in shape and year_in(other, int(shape in ("n", "D")))]
    measure = spell(" ".join(rest for _, rest in parts))
    marked = [found[0] for words in (TOTAL_MENTION, PLANNED) if (found := words.search(measure))]
    extra = [word for word in spell(rest).split() if not names_demand(word)]
    return Heading(period, outers[-1] if outers else "", " ".join(extra or marked), measure)


def _carry_years(headings: dict[int, Heading]) -> dict[int, Heading]:
    """Carry the year forward in headings such as ``Jan 2023, Feb, Mar``."""
    bare = {heading.shape for heading in headings.values()} & {"M", "Q", "W"}
    first = next((heading for heading in headings.values() if heading.shape.replace("Y", "") in bare), None)
    if first is None or "Y" not in first.shape:
        return headings
    carried, year, unit = dict(headings), "", first.shape.replace("Y", "")
    for place, heading in headings.items():
        if heading.shape == first.shape:
            year = str(year_in(heading.period, 1))
            carried[place] = heading._replace(period=heading.period.replace(year, ""), outer=year)
        elif heading.shape == unit:
            carried[place] = heading._replace(outer=year)
    return carried


def _by_measure(family: dict[int, Heading]) -> list[dict[int, Heading]]:
    """Split periods that come twice into a series for each measure, such as units and revenue."""
    if len({heading[:2] for heading in family.values()}) == len(family):
        return [family]
    parts: dict[str, dict[int, Heading]] = defaultdict(dict)
    for place, heading in family.items():
        parts[heading.measure][place] = heading
    return list(parts.values())


def _without_repeats(family: dict[int, Heading], sample: CellTable, account: Account) -> dict[int, Heading]:
    """Drop the columns that repeat earlier dated periods. Neighbours with the same heading are kept."""
    if len({heading.outer for heading in family.values()}) == 1 and _first(family).shape in YEARLESS_SHAPES:
        # One year above more than a year's periods is only where they start.
        again = len(set(family.values())) < len(family)
        return {place: heading._replace(outer="") for place, heading in family.items()} if again else family
    seen, repeats = set(), list[int]()
    for key, places in groupby(family, lambda place: family[place][:2]):
        repeats += places if key in seen else ()
        seen.add(key)
    if repeats:
        names = quoted([sample.columns[place].name for place in repeats])
        account.doubt(f"Left out the columns from number {repeats[0] + 1} on that repeat earlier periods: {names}.")
    return {place: heading for place, heading in family.items() if place not in repeats}
