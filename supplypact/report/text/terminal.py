"""A document on the terminal. Everything is printed as plain text, so no name is ever taken for markup."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from supplypact.report.document import Bullet, ReportTable, Section, printable

WIDEST = 100
GAP, NARROW = 3, 14
LONGEST_NUMBER = 28
"""A longer word is a name, even if it holds a digit."""

Column = Sequence[str]
"""A heading, and then its cells."""


def show(sections: Iterable[Section], console: Console | None = None) -> None:
    console = console or Console()
    for place, section in enumerate(sections):
        if place:
            console.print()
        if section.title:
            _print_text(section.title, console, "bold")
        for before, block in pairwise([None, *section.blocks]):
            if isinstance(block, str):
                _print_text(block, console)
            elif isinstance(block, ReportTable):
                if isinstance(before, ReportTable):
                    console.print()
                _print_table(block, console)


def _print_text(text: str, console: Console, style: str = "") -> None:
    width = min(console.width, WIDEST) if console.is_terminal else WIDEST
    mark = "- " if isinstance(text, Bullet) else ""
    for line in Text(printable(text)).wrap(console, width - len(mark)):
        console.print(Text(mark + line.plain.rstrip(), style), soft_wrap=True)
        mark = " " * len(mark)


def _print_table(table: ReportTable, console: Console) -> None:
    """Names and headings wrap, and numbers never do. What is still too wide goes on below, with its labels again."""
    header, rows = table.cells()
    columns = [[printable(cell) for cell in column] for column in zip(header, *rows, strict=True)]
    room = console.width if console.is_terminal else 1_000_000  # Nothing limits the width of a pipe.
    for count, widths in enumerate(_parts(columns, table.labels, room)):
        if count:
            console.print()
        drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place in widths:
            drawn.add_column(
                Text(columns[place][0]),
                justify="left" if place < table.labels else "right",
                overflow="fold",
                max_width=widths[place],
            )
        for row in zip(*(columns[place][1:] for place in widths), strict=True):
            drawn.add_row(*map(Text, row))
        for line in console.render_lines(drawn, console.options.update(width=1_000_000), pad=False):
            console.print(Text.assemble(*((part.text, part.style or "") for part in line)), soft_wrap=True)


def _parts(columns: Sequence[Column], labels: int, room: int) -> Iterator[dict[int, int]]:
    """The width of each column, by its place, in each part of a table."""
    full = [max(1, *map(cell_len, column)) for column in columns]
    least = full if _span(full) <= room else _squeezed(columns, labels, room)
    named = dict(enumerate(least[:labels]))
    parts = [dict(named)]
    for place in range(labels, len(columns)):
        if len(parts[-1]) > labels and _span([*parts[-1].values(), least[place]]) > room:
            parts.append(dict(named))
        parts[-1][place] = least[place]
    for widths in parts:
        # Cells get the spare room before headings, as a wrapped heading costs one line and not one in every row.
        for wanted in ([max(map(cell_len, column[1:]), default=0) for column in columns], full):
            for place in widths:
                widths[place] += max(min(wanted[place] - widths[place], room - _span(list(widths.values()))), 0)
        yield widths


def _squeezed(columns: Sequence[Column], labels: int, room: int) -> list[int]:
    """Widths that fit the whole table if wrapping can, and else at least any one column beside the labels."""
    most = max(min(room, WIDEST) // 3, 1)
    if _span(least := [_least_width(column, NARROW, most) for column in columns]) <= room:
        return least
    for width in range(most, 0, -1):
        least = [_least_width(column, width, width) for column in columns]
        if _span([*least[:labels], max(least[labels:], default=0)]) <= room:
            break
    return least


def _least_width(column: Column, cells: int, words: int) -> int:
    """Room for every number, and for every cell and word up to the given widths."""

    def needed(word: str) -> int:
        is_number = len(word) <= LONGEST_NUMBER and any(map(str.isdigit, word))
        return cell_len(word) if is_number else min(cell_len(word), words)

    whole = [min(cell_len(cell), cells) for cell in column[1:]]
    return max([1, *whole, *(needed(word) for text in column for word in text.split())])


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)
