"""A document on the terminal. Everything is printed as plain text, so no name is ever taken for markup."""

from collections.abc import Iterable

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from supplypact.report.document import Section, Table, printable

WIDEST = 100


def show(sections: Iterable[Section], console: Console | None = None) -> None:
    console = console or Console()
    width = min(console.width, WIDEST) if console.is_terminal else WIDEST
    for place, section in enumerate(sections):
        console.print(Text("\n" * bool(place) + printable(section.title), style="bold"), soft_wrap=True)
        for block in section.blocks:
            if isinstance(block, str):
                for line in Text(printable(block)).wrap(console, width):
                    console.print(line.plain.rstrip(), markup=False, highlight=False, emoji=False, soft_wrap=True)
            elif isinstance(block, Table):
                _print_table(block, console)


def _print_table(table: Table, console: Console) -> None:
    header, rows = table.cells()
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(header):
        drawn.add_column(Text(printable(name)), justify="left" if place < table.labels else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    # In a pipe nothing limits the width, and a folded number would be misread.
    options = console.options if console.is_terminal else console.options.update(width=10_000)
    for line in console.render_lines(drawn, options, pad=False):
        console.print(Text.assemble(*((part.text, part.style or "") for part in line)), soft_wrap=True)
