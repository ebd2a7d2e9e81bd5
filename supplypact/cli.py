"""Arguments to calls. Heavy imports wait until a command runs, so that help is instant."""

import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import supplypact as sp
from supplypact.errors import InputError, SupplypactWarning

app = typer.Typer(
    help="Find what supply-chain firms could save together, negotiate the deal, and check that it holds.",
    epilog="Example: supplypact run --demand sales.csv",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Scenario = Annotated[Path, typer.Argument(help="A scenario, in TOML or JSON.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Column = Annotated[str | None, typer.Option(help="The demand column, by name or number.")]
DateColumn = Annotated[str | None, typer.Option(help="The column of dates.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Keep only these rows; may be repeated.")]
Every = Annotated[str | None, typer.Option(metavar="day|week|month|quarter", help="The period to sum demand by.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")]
DayFirst = Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2024.")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, such as cp1252.")]
Gaps = Annotated[str | None, typer.Option(metavar="zero|interpolate", help="What a period with no figure holds.")]
Calendar = Annotated[str | None, typer.Option(metavar="auto|none|season|trend|both", help="What the firms know ahead.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"supplypact {sp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command(epilog="Example: supplypact run chain.toml --demand sales.csv --out report")
def run(
    scenario: Annotated[Path | None, typer.Argument(help="Left out: the bundled three-firm example.")] = None,
    demand: Annotated[Path | None, typer.Option(help="A demand history, in place of the scenario's demand.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html, its figures and tables.")] = None,
    column: Column = None,
    date_column: DateColumn = None,
    where: Where = None,
    every: Every = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    encoding: Encoding = None,
    gaps: Gaps = None,
    calendar: Calendar = None,
    as_json: Json = False,
) -> None:
    """Fit, solve, negotiate, audit and replay: the main job."""
    given = locals()

    def work() -> Any:
        study = sp.run(scenario, demand, **_reading(given))
        if out is not None:
            _say(f"Wrote {study.save(out)}")
        return study

    _answer(work, as_json)


@app.command(epilog="Example: supplypact fit orders.xlsx --column Quantity --every month")
def fit(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, Excel or Parquet.", show_default=False)],
    column: Column = None,
    date_column: DateColumn = None,
    where: Where = None,
    every: Every = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    encoding: Encoding = None,
    gaps: Gaps = None,
    calendar: Calendar = None,
    as_json: Json = False,
) -> None:
    """Read a demand history, and fit a calendar and an ARMA process to it."""
    given = locals()
    _answer(lambda: sp.fit(file, **_reading(given)), as_json)


@app.command(epilog="Example: supplypact evaluate chain.toml")
def evaluate(scenario: Scenario, as_json: Json = False) -> None:
    """Exact costs and bullwhip under the rules as given."""
    _answer(lambda: sp.evaluate(scenario), as_json)


@app.command(epilog="Example: supplypact solve chain.toml --json")
def solve(scenario: Scenario, as_json: Json = False) -> None:
    """The optimum, the status quo, and the equilibria under a contract."""
    _answer(lambda: sp.solve(scenario), as_json)


@app.command(epilog="Example: supplypact audit chain.toml --compare")
def audit(
    scenario: Scenario,
    compare: Annotated[bool, typer.Option("--compare", help="Audit every protocol, in one table.")] = False,
    as_json: Json = False,
) -> None:
    """Does any firm gain by deviating, walking away or lying?"""
    _answer(lambda: sp.compare_protocols(scenario) if compare else sp.audit(scenario), as_json)


@app.command(epilog="Example: supplypact share --worths worths.json")
def share(
    scenario: Annotated[Path | None, typer.Argument(help="A scenario, in TOML or JSON.")] = None,
    worths: Annotated[Path | None, typer.Option(help='A file that maps "A,B" to a worth, or lists links.')] = None,
    as_json: Json = False,
) -> None:
    """The savings under each sharing rule, and whether a coalition would walk away."""
    _answer(lambda: sp.share(scenario, worths=worths), as_json)


@app.command(epilog="Example: supplypact simulate chain.toml --engine mesa --trace trace.csv")
def simulate(
    scenario: Scenario,
    engine: Annotated[str | None, typer.Option(metavar="compiled|mesa", help="Left out: the fastest that can.")] = None,
    trace: Annotated[Path | None, typer.Option(help="A CSV file for the first replication, period by period.")] = None,
    as_json: Json = False,
) -> None:
    """Monte Carlo, with confidence intervals."""

    def work() -> Any:
        from supplypact.report.saving import write_table

        simulated = sp.simulate(scenario, engine, trace=trace is not None)  # type: ignore[arg-type]
        if trace is not None and simulated.trace is not None:
            write_table(simulated.trace, trace)
        return simulated

    _answer(work, as_json)


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    """The options for reading a history that were given."""
    keys = ("column", "date_column", "every", "sheet", "decimal", "day_first", "encoding", "gaps", "calendar")
    options = {key: given[key] for key in keys if given[key] is not None}
    for condition in given["where"] or ():
        column, equals, value = condition.partition("=")
        if not equals or column in options.setdefault("where", {}):
            raise InputError(f"--where {condition!r}: write COL=VALUE, once for each column")
        options["where"][column] = value
    return options


def _say(message: str) -> None:
    print(
        "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message),
        file=sys.stderr,
    )


def _answer(work: Callable[[], Any], as_json: bool) -> None:
    """Do the work, with warnings and progress on standard error, and print its result."""
    from supplypact.progress import showing

    said: set[str] = set()

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say(f"Warning: {message}")

    try:
        with warnings.catch_warnings(action="always", category=SupplypactWarning), showing("Working"):
            warnings.showwarning = show_warning
            result = work()
    except InputError as error:
        _say(f"Error: {error}")
        raise typer.Exit(2) from None
    from supplypact.experiments.narrative import tell
    from supplypact.report.saving import plain
    from supplypact.report.terminal import show

    if as_json:
        print(json.dumps(plain(result.to_dict()), allow_nan=False))
    else:
        show(tell(result))


def main() -> None:
    # The matrices here are small, and a pool of BLAS threads only slows them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app()
