"""Reading scenarios and tables of coalition values from TOML or JSON, as people save them."""

import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from supplypact.errors import InputError, LimitError, located, warn
from supplypact.games.game import Game
from supplypact.history.options import SIDE_KEYS
from supplypact.history.reading import Source, read_history, with_options
from supplypact.history.record import History
from supplypact.history.sources.encoding import code_page, marked_encoding
from supplypact.output import note_input
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario

MOST_BYTES = 1_000_000
MOST_JSON_BYTES = 100_000_000
"""A resolved scenario is JSON, and holds every store's history."""
DEMAND_FILES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsb", ".ods", ".parquet")

ScenarioLike = Scenario | Game | Mapping[str, Any] | str | PathLike[str]
HistoryLike = Source | History


@dataclass(frozen=True)
class AmendedFile:
    """The path of a scenario, with the ``changes`` that a command's flags make to it through `amended`."""

    path: Path
    changes: Mapping[str, Any]

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)


@contextmanager
def blaming(source: object, unless: object = None) -> Iterator[None]:
    """Start the message of an `InputError` with the file ``source``, if it does not with the file ``unless``."""
    try:
        yield
    except InputError as error:
        named = [Path(file) for file in (source, unless) if isinstance(file, str | PathLike)]
        starts = tuple(f"{name}: " for file in named for name in (file, file.name))
        if not isinstance(source, str | PathLike) or str(error).startswith((*starts, f"{source}: ")):
            raise
        raise located(source, error) from None


def load_scenario(source: ScenarioLike) -> Scenario:
    """Read a scenario. Files that it names are relative to its own.

    Parameters
    ----------
    source : path, dict, Scenario or Game
        A TOML or JSON file, its tables, or a game of your own.

    Returns
    -------
    Scenario
        Checked, and frozen.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.load_scenario(sp.new("newsvendor")).game
    'newsvendor'
    """
    return load_completed(source, dict)


def load_completed(source: ScenarioLike, complete: Callable[[Mapping[str, Any]], Mapping[str, Any]]) -> Scenario:
    """Read a scenario whose tables, as they are written, must first go through ``complete``."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(**complete(source))
    if not isinstance(source, str | PathLike):
        return Scenario(game=source)
    path = Path(source)
    with blaming(source):
        try:
            tables = read_tables(path, MOST_JSON_BYTES if path.suffix.lower() == ".json" else MOST_BYTES)
        except InputError:
            if path.suffix.lower() in DEMAND_FILES and path.is_file():
                raise InputError(f"this is no scenario; for a demand history, use run --demand {path}") from None
            raise
        scenario = Scenario(**complete(tables))
    scenario = scenario.with_histories(lambda demand: demand.found_in(path.parent))
    return amended(scenario, **source.changes) if isinstance(source, AmendedFile) else scenario


def amended(scenario: Scenario, demand: HistoryLike | None = None, seed: int | None = None, **options: Any) -> Scenario:
    """The scenario with another seed, another history as its demand, or other options for reading its histories.

    Another history is read afresh, but with the drivers, forecasts and orders that the scenario names.
    """
    scenario = scenario if seed is None else scenario.but(seed=seed)
    if demand is not None:
        spec = reading_options(scenario, options)
        return scenario.but(demand=spec.but(data=history_from(demand, spec)))
    demands = scenario.demand, *(firm.demand for firm in scenario.firms)
    if options and not any(isinstance(each, HistoryDemand) for each in demands):
        raise InputError(f"the option {next(iter(options))!r} is for reading a history; give one with --demand")

    def changed(own: HistoryDemand) -> HistoryDemand:
        kept = {} if own is scenario.demand else own.where  # what tells one firm's rows from another's
        return own.but(**options | {"where": kept | options.get("where", own.where)})

    return scenario.with_histories(changed) if options else scenario


def history_from(source: HistoryLike, options: HistoryDemand) -> History:
    return with_options(source, options) if isinstance(source, History) else read_history(source, options)


def reading_options(scenario: Scenario, options: Mapping[str, Any]) -> HistoryDemand:
    """How to read a history that replaces the scenario's own."""
    own = scenario.demand if isinstance(scenario.demand, HistoryDemand) else HistoryDemand()
    return HistoryDemand(**{key: getattr(own, key) for key in SIDE_KEYS if key in own.model_fields_set} | {**options})


def bundled(name: str) -> str:
    """The text of a scenario that ships with the package."""
    return (files("supplypact.scenarios") / "templates" / f"{name}.toml").read_text(encoding="utf-8")


def bundled_example() -> Scenario:
    return Scenario(**tomllib.loads(bundled("sales")))


def read_tables(path: Path, most_bytes: int = MOST_BYTES) -> dict[str, Any]:
    note_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}); check the path") from None
    if len(data) > most_bytes:
        raise LimitError(f"the file is past the limit of {most_bytes // 10**6} MB; a demand history goes in --demand")
    text = _decode(data, path).replace("\r\n", "\n").replace("\r", "\n")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        tables = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError("brackets are nested too deeply; correct them") from None
    except InputError:
        raise
    except ValueError as error:
        hint = "replace curly quotes with straight ones" if re.search("[\u201c\u201d]", text) else "correct it there"
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}; {hint}") from None
    if not isinstance(tables, dict) or not tables:
        raise InputError("the file holds no keys and values; 'supplypact new' writes a scenario to start from")
    return tables


def _decode(data: bytes, path: Path) -> str:
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        encoding = encoding or code_page(data, [])[0]
        warn(f"{path} is not valid Unicode, and was read as {encoding}; if names look wrong, save it as UTF-8.")
        return data.decode(encoding, "replace")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table
