"""Arguments to calls. Heavy imports wait until a command runs, so that help is instant."""

import atexit
import gc
import inspect
import json
import os
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

import supplypact as sp
from supplypact.errors import InputError, SupplypactWarning, warning_once
from supplypact.flags import DEMAND, READING, SEED, DayFirst, Decimal, Encoding, Json, Out, Scenario, Sheet

app = typer.Typer(
    help="Find what supply-chain firms could save together, negotiate the deal, and check that it holds.",
    epilog="Example: supplypact run --demand sales.csv",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

PAPERS = "ddi, two-retailers, four-echelon, transfer-payments or beer-game."
STARTERS = (
    "sales, forecast, base-stock, newsvendor, tree, warehouse, assembly, beer-game, renegotiation, unravelling, sweep, "
    "competition, substitution, pricing, rationing, private-forecast, capacity, price-war."
)


def _with_flags(flags: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add flags to a command. Those that are given go to its ``**options``, or else amend its ``scenario``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = dict(inspect.signature(command).parameters)
        takes_options = own.pop("options", None)

        @wraps(command)
        def call(**arguments: Any) -> None:
            given = {key: value for key in flags if (value := arguments.pop(key)) not in (None, [], ())}
            with _refusing():
                if "where" in given:
                    given["where"] = _conditions(given["where"])
                if given and not takes_options:
                    from supplypact.scenarios.files import AmendedFile

                    if arguments["scenario"] is None:
                        raise InputError(f"--{next(iter(given)).replace('_', '-')} changes a scenario; give one")
                    arguments["scenario"], given = AmendedFile(arguments["scenario"], given), {}
            command(**arguments, **given)

        added = (Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=flags[key]) for key in flags)
        vars(call)["__signature__"] = inspect.Signature([*own.values(), *added])
        return call

    return decorate


def _conditions(written: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for condition in written:
        column, equals, value = condition.partition("=")
        if not equals or column in conditions:
            raise InputError(f"--where {condition!r}: write COL=VALUE, once for each column")
        conditions[column] = value
    return conditions


@contextmanager
def _refusing() -> Iterator[None]:
    """Print an `InputError` as one line, and exit with status 2."""
    try:
        yield
    except InputError as error:
        _say(f"Error: {error}")
        raise typer.Exit(2) from None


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
@_with_flags(READING | SEED)
def run(
    scenario: Annotated[Path | None, typer.Argument(help="Left out: the bundled three-firm example.")] = None,
    demand: Annotated[Path | None, typer.Option(help="A demand history, in place of the scenario's demand.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html, term sheets and the contract.")] = None,
    each: Annotated[str | None, typer.Option(metavar="COLUMN", help="One deal over all the products it names.")] = None,
    unit_value: Annotated[str | None, typer.Option(metavar="COLUMN", help="With --each: scale rates by it.")] = None,
    workers: Annotated[int | None, typer.Option(help="With --each: processes. Left out: one for each core.")] = None,
    details: Annotated[bool, typer.Option("--details", help="Print the audit, the replay and all else too.")] = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """The main job: negotiate a deal, audit it, and advise whether to sign."""

    def work() -> Any:
        if each is not None:
            return sp.run_each(scenario, demand, each, unit_value=unit_value, workers=workers, **options)
        if unit_value is not None or workers is not None:
            raise InputError("--unit-value and --workers are for many products; add --each COLUMN")
        return sp.run(scenario, demand, **options)

    _answer(work, as_json, out, brief=not details)


@app.command(epilog="Example: supplypact fit orders.xlsx --column Quantity --every month")
@_with_flags(READING)
def fit(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, Excel or Parquet.", show_default=False)],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Read a demand history, and fit its seasonality, its trend and an ARMA process to it."""
    _answer(lambda: sp.fit(file, **options), as_json)


@app.command(epilog="Example: supplypact evaluate chain.toml")
@_with_flags(DEMAND | READING | SEED)
def evaluate(scenario: Scenario, as_json: Json = False) -> None:
    """Costs and bullwhip under the rules as given."""
    _answer(lambda: sp.evaluate(scenario), as_json)


@app.command(epilog="Example: supplypact solve chain.toml --json")
@_with_flags(DEMAND | READING | SEED)
def solve(
    scenario: Scenario,
    rationality: Annotated[float | None, typer.Option(help="Add the logit quantal-response equilibrium.")] = None,
    nfg: Annotated[Path | None, typer.Option(help="Write the game to this file, for Gambit.")] = None,
    grid: Annotated[int | None, typer.Option(help="For those two: the points on each range of decisions.")] = None,
    as_json: Json = False,
) -> None:
    """The optimum, the status quo, and the equilibria under a contract."""
    _answer(lambda: sp.solve(scenario, rationality=rationality, nfg=nfg, grid=grid), as_json)


@app.command(epilog="Example: supplypact audit chain.toml --compare")
@_with_flags(DEMAND | READING | SEED)
def audit(
    scenario: Scenario,
    compare: Annotated[bool, typer.Option("--compare", help="Audit every protocol, in one table.")] = False,
    protocols: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="Compare only these.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the comparison's page and figures.")] = None,
    as_json: Json = False,
) -> None:
    """Does any firm gain by deviating, walking away or lying, alone or with others?"""
    compare = compare or protocols is not None or out is not None
    _answer(lambda: sp.compare_protocols(scenario, protocols) if compare else sp.audit(scenario), as_json, out)


@app.command(epilog="Example: supplypact share --worths worths.json")
@_with_flags(DEMAND | READING | SEED)
def share(
    scenario: Annotated[Path | None, typer.Argument(help="A scenario, in TOML or JSON.")] = None,
    worths: Annotated[Path | None, typer.Option(help='A file that maps "A,B" to its value, or lists links.')] = None,
    as_json: Json = False,
) -> None:
    """The savings under each sharing rule, and who would walk away or free-ride."""
    _answer(lambda: sp.share(scenario, worths=worths), as_json)


@app.command(epilog="Example: supplypact form chain.toml --sharing stable --out formed")
@_with_flags(DEMAND | READING | SEED)
def form(
    scenario: Scenario,
    sharing: Annotated[str | None, typer.Option(metavar="RULE", help="Left out: the scenario's rule.")] = None,
    start: Annotated[str, typer.Option(metavar="none|all", help="The links that are signed at first.")] = "none",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Let firms sign and drop links one by one, and find the stable networks."""
    _answer(lambda: sp.form(scenario, sharing=sharing, start=start), as_json, out)


@app.command(epilog="Example: supplypact design trade.toml --truthful on-average")
def design(
    file: Annotated[Path, typer.Argument(help="Each firm's types and values, in TOML or JSON.", show_default=False)],
    truthful: Annotated[str | None, typer.Option(metavar="always|on-average", help="Left out: the file's.")] = None,
    mixed: Annotated[bool | None, typer.Option("--mixed/--pure", help="Allow lotteries among plans.")] = None,
    collusion_proof: Annotated[bool, typer.Option("--collusion-proof", help="No two firms gain by lying.")] = False,
    as_json: Json = False,
) -> None:
    """The best truthful menu of plans and payments, for your own table of types and values."""
    _answer(lambda: sp.design(file, truthful=truthful, mixed=mixed, collusion_proof=collusion_proof or None), as_json)


@app.command(epilog="Example: supplypact simulate chain.toml --engine mesa --trace trace.csv")
@_with_flags(DEMAND | READING | SEED)
def simulate(
    scenario: Scenario,
    engine: Annotated[str | None, typer.Option(metavar="compiled|mesa", help="Left out: the fastest that can.")] = None,
    trace: Annotated[Path | None, typer.Option(help="A CSV file for the first replication, period by period.")] = None,
    as_json: Json = False,
) -> None:
    """Monte Carlo, with confidence intervals."""

    def work() -> Any:
        from supplypact.report.formats import write_table

        simulated = sp.simulate(scenario, engine, trace=trace is not None)  # type: ignore[arg-type]
        if trace is not None and simulated.trace is not None:
            write_table(simulated.trace, trace)
        return simulated

    _answer(work, as_json)


@app.command(epilog="Example: supplypact play unravelling.toml --out played")
@_with_flags(DEMAND | READING | SEED)
def play(scenario: Scenario, out: Out = None, as_json: Json = False) -> None:
    """Run a deal period by period, with inspections, cheats and renegotiation."""
    _answer(lambda: sp.play(scenario), as_json, out)


@app.command(epilog="Example: supplypact settle out/replay/contract.json out/replay/actuals.csv")
def settle(
    contract: Annotated[Path, typer.Argument(help="The contract.json that 'run --out' wrote.", show_default=False)],
    actuals: Annotated[Path, typer.Argument(help="Each period's demand, order, stock and backlog, by firm.")],
    out: Annotated[Path | None, typer.Option(help="A folder for statement.html and the ledger.")] = None,
    first: Annotated[str | None, typer.Option("--from", help="The first period to settle, or a quarter.")] = None,
    last: Annotated[str | None, typer.Option("--to", help="The last period to settle, or a quarter.")] = None,
    keys: Annotated[Path | None, typer.Option(help="After 'talk': the cards that the signatures must match.")] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    day_first: DayFirst = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """The savings that came under a signed contract, who pays whom, and any fault in the books or orders."""
    options: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "day_first": day_first, "encoding": encoding}
    _answer(lambda: sp.settle(contract, actuals, first=first, last=last, keys=keys, **options), as_json, out)


@app.command(epilog="Example: supplypact identity shop --address shop.example.com:7401 --out keys")
def identity(
    name: Annotated[str, typer.Argument(help="A firm of the scenario, or any other name for a helper.")],
    address: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where this party listens.", show_default=False)],
    out: Annotated[Path, typer.Option(help="A folder for NAME.key and NAME.card.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Make a private key for 'talk', and the public card to send to the other parties."""
    _answer(lambda: sp.identity(name, address, out), as_json)


@app.command(epilog="Example: supplypact talk chain.toml --as shop --keys keys --rates rates.toml --out deal")
@_with_flags(DEMAND | READING | SEED)
def talk(
    scenario: Scenario,
    name: Annotated[str, typer.Option("--as", help="This party's name on its card.", show_default=False)],
    keys: Annotated[Path, typer.Option(help="A folder with its key and all the cards.", show_default=False)],
    rates: Annotated[Path | None, typer.Option(help="A firm's own cost keys, in TOML or JSON.")] = None,
    out: Annotated[Path | None, typer.Option(help="For the contract. Left out: 'deal' inside --keys.")] = None,
    each: Annotated[str | None, typer.Option(metavar="COLUMN", help="One deal over all the products it names.")] = None,
    unit_value: Annotated[str | None, typer.Option(metavar="COLUMN", help="With --each: scale rates by it.")] = None,
    timeout: Annotated[float, typer.Option(help="The seconds to wait for a party that is absent or silent.")] = 60,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Negotiate and sign with firms on other machines, without sending them your cost rates."""
    folder = out or keys / "deal"

    def work() -> Any:
        from supplypact.output import check_writable
        from supplypact.remote.talks import ask_on_terminal

        if keys.is_dir():  # a contract that the others hold must not be lost for want of a place to keep it
            check_writable(folder)
        options.update(approve=ask_on_terminal if sys.stdin.isatty() and sys.stderr.isatty() else None)
        return sp.talk(scenario, name, keys, rates, each=each, unit_value=unit_value, timeout=timeout, **options)

    _answer(work, as_json, folder)


@app.command(epilog="Example: supplypact dashboard chain.toml --port 8765")
@_with_flags(DEMAND | READING | SEED)
def dashboard(
    scenario: Annotated[Path | None, typer.Argument(help="Left out: the starter 'unravelling'.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On this machine alone; 0 takes any free one.")] = 8765,
) -> None:
    """Watch the talks and the chain in a browser, and change the rules as they run."""
    from supplypact.dashboard.server import serve

    with _refusing():
        serve(scenario, port, lambda address: print(f"The dashboard is at {address} (Ctrl+C stops it)", flush=True))


@app.command(epilog="Example: supplypact sweep study.toml --out runs.sqlite --workers 4")
@_with_flags(DEMAND | READING | SEED)
def sweep(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(help="The SQLite file; the same command resumes it.", show_default=False)],
    workers: Annotated[int | None, typer.Option(help="Local processes. Left out: one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: Json = False,
) -> None:
    """Run a command over a grid or random draws of scenario keys."""
    _answer(lambda: sp.sweep(scenario, out, workers=workers, scheduler=scheduler), as_json)


@app.command(epilog="Example: supplypact export runs.sqlite runs.csv")
def export(
    file: Annotated[Path, typer.Argument(help="A sweep's SQLite file.", show_default=False)],
    out: Annotated[Path, typer.Argument(help="A .csv or .parquet file.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Write a sweep as a table with a row per run."""
    _answer(lambda: sp.export(file, out), as_json)


@app.command(epilog="Example: supplypact reproduce ddi --out papers")
def reproduce(
    name: Annotated[str | None, typer.Argument(help=PAPERS)] = None,
    demand: Annotated[list[Path] | None, typer.Option(help="A history for four-echelon; may be repeated.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Rebuild the papers' tables and figures, printed beside computed."""
    _answer(lambda: sp.reproduce(name, demand or ()), as_json, out)


@app.command(epilog="Example: supplypact learn chain.toml --learner bandit --rounds 3000")
@_with_flags(DEMAND | READING | SEED)
def learn(
    scenario: Scenario,
    learner: Annotated[
        str, typer.Option(metavar="best-reply|fictitious-play|bandit", help="How firms adjust.")
    ] = "best-reply",
    rounds: Annotated[int | None, typer.Option(help="Left out: as many as the learner usually needs.")] = None,
    as_json: Json = False,
) -> None:
    """Let firms adjust their decisions from their own costs, under the scenario's contract."""
    _answer(lambda: sp.learn(scenario, learner, rounds), as_json)


@app.command(epilog="Example: supplypact tournament tough linear tit-for-tat --chains 50")
def tournament(
    tactics: Annotated[list[str] | None, typer.Argument(help="Left out: all that have a name.")] = None,
    chains: Annotated[int, typer.Option(help="How many random chains to bargain over.")] = 30,
    seed: Annotated[int, typer.Option(min=0, help="For the random chains.")] = 0,
    as_json: Json = False,
) -> None:
    """Rank bargaining tactics in a round robin over random chains."""
    _answer(lambda: sp.tournament(tactics or None, chains=chains, rng=seed), as_json)


@app.command(epilog="Example: supplypact new base-stock --out chain.toml")
def new(
    template: Annotated[str, typer.Argument(help=STARTERS)] = "forecast",
    out: Annotated[Path | None, typer.Option(help="Left out: TEMPLATE.toml in this folder.")] = None,
    as_json: Json = False,
) -> None:
    """Write a commented starter scenario. It never overwrites a file that differs."""
    _answer(lambda: sp.new(template, out), as_json)


for command in app.registered_commands:
    command.short_help = command.callback.__doc__  # or the list of commands would cut each to a line


def _say(message: str) -> None:
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message)
    if sys.stderr.isatty():  # The terminal itself would break a line in the middle of a number.
        text = textwrap.fill(text, shutil.get_terminal_size().columns, break_long_words=False, break_on_hyphens=False)
    print(text, file=sys.stderr)


def _answer(work: Callable[[], Any], as_json: bool, out: Path | None = None, *, brief: bool = False) -> None:
    """Do the work, with warnings and progress on standard error, and print its result."""
    from supplypact.output import protecting
    from supplypact.progress import showing

    with _refusing(), warnings.catch_warnings(action="always", category=SupplypactWarning), showing("Working"):
        warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
        with warning_once(), protecting():
            result = work()
            written = out and result.save(out)
        if written:
            _say(f"Wrote {written}")
    if isinstance(result, Path):
        print(json.dumps({"file": str(result)}) if as_json else f"Wrote {result}")
        return
    from supplypact.report.formats import plain
    from supplypact.report.text.narrative import briefly, tell
    from supplypact.report.text.terminal import show

    if as_json:
        print(json.dumps(plain(result.to_dict()), allow_nan=False))
    else:
        show(briefly(tell(result)) if brief else tell(result))


def main() -> None:
    # The matrices here are small, and a pool of BLAS threads only slows them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million objects that all stay, so looking for garbage often, and at exit, only takes time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app()
