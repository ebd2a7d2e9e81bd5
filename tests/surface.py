"""What programs can see of the package. At a release, ``python tests/surface.py FOLDER`` records it.

The folder, under tests/releases, holds that release's starters. A record is never edited afterwards.
"""

import inspect
import json
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.report.formats import plain

STORED = Path(__file__).parent / "settlement" / "stored"
SALES = "month,sales\n" + "".join(
    f"{2015 + n // 12}-{n % 12 + 1:02},{100 + n * n * 7 % 23 + 12 * (n % 12 > 8)}\n" for n in range(60)
)
PRODUCTS = "month,product,units\n" + "".join(
    f"{2015 + n // 12}-{n % 12 + 1:02},{name},{size + 2 * n + n * n * 7 % 11}\n"
    for n in range(60)
    for name, size in {"nut": 100, "bolt": 300}.items()
)
TYPES = {
    "firms": [
        {
            "name": name,
            "types": [{"name": f"t{each}", "probability": 0.5, "values": {"trade": each}} for each in values],
        }
        for name, values in {"buyer": (10, 4), "seller": (-1, -8)}.items()
    ]
}
GAMES = ("forecast", "base-stock", "newsvendor")
COMMANDS = [
    "run",
    "run forecast.toml --demand sales.csv",
    *(f"{command} {game}.toml" for command in ("run", "solve", "evaluate", "audit", "simulate") for game in GAMES),
    *(f"{command} tree.toml" for command in ("solve", "evaluate", "share", "simulate")),
    "audit newsvendor.toml --compare",
    "fit sales.csv",
    "run forecast.toml --demand products.csv --each product --workers 1",
    "settle contract.json actuals.csv",
    "design types.json",
    "play unravelling.toml",
    "solve warehouse.toml",
    "learn base-stock.toml --rounds 5",
    "tournament tough linear --chains 2",
    "reproduce two-retailers",
    "new tree --out new.toml",
    "sweep small.toml --out small.sqlite --workers 1",
    "export small.sqlite small.csv",
]
RESULTS = {
    "run": lambda: sp.run(),
    "run base-stock": lambda: sp.run("base-stock.toml"),
    "evaluate": lambda: sp.evaluate("forecast.toml"),
    "simulate": lambda: sp.simulate("tree.toml"),
    "share": lambda: sp.share("tree.toml"),
    "game": lambda: sp.game("base-stock.toml"),
    "fit": lambda: sp.fit("sales.csv"),
    "settle": lambda: sp.settle("contract.json", "actuals.csv"),
    "design": lambda: sp.design("types.json"),
}


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def names():
    """Every public function and method, with its arguments."""
    found = {}
    for name in sp.__all__:
        value = getattr(sp, name)
        is_class = isinstance(value, type)
        plain = not is_class or not (issubclass(value, BaseModel | Exception) or getattr(value, "_is_protocol", False))
        found[name] = arguments(value) if plain else []
        for member, method in inspect.getmembers(value) if is_class else ():
            if not member.startswith("_") and getattr(method, "__module__", "").startswith("supplypact"):
                found[f"{name}.{member}"] = arguments(method) if inspect.isroutine(method) else []
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in commands.items()
    }


def keys():
    """Every table that a scenario can hold, with each key's default."""

    def descendants(family):
        for child in family.__subclasses__():
            yield from (child, *descendants(child))

    def default(field):
        if field.is_required():
            return "required"
        value = field.get_default(call_default_factory=True)
        return type(value).__name__ if isinstance(value, BaseModel) else repr(value)

    for name in sp.__all__:  # a table is defined only once its command is loaded
        getattr(sp, name)
    spec = sp.Scenario.__mro__[1]
    return {
        table.__name__: {"kind": repr(getattr(table, "kind", ""))}
        | {key: default(field) for key, field in table.model_fields.items()}
        for table in descendants(spec)
        if table.__module__.startswith("supplypact")
    }


def fields(value, path=""):
    """The paths to all values in some JSON."""
    if isinstance(value, dict):
        return {path} | {each for key, item in value.items() for each in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {path} | {each for item in value[:1] for each in fields(item, f"{path}[]")}
    return {path}


def lasting(paths):
    """Those outside a lie, which a search on another machine may find elsewhere."""
    return sorted(path for path in paths if not re.search(r"\.(report|reports|curve|honest)[.[]", path))


def attributes(value, path="", depth=2):
    """The paths to a result's public attributes, and to theirs."""
    if not type(value).__module__.startswith("supplypact") or isinstance(value, BaseModel) or not depth:
        return {path}
    public = {name: getattr(value, name) for name in dir(value) if not name.startswith("_") and name != "case"}
    internal = ("physics", "game", "agreement")
    below = (attributes(each, f"{path}.{name}", (depth - 1) * (name not in internal)) for name, each in public.items())
    return {path}.union(*below)


def lay_out(release, folder):
    """Put the files that the commands need into a folder."""
    for starter in release.glob("*.toml"):
        shutil.copy(starter, folder)
    for name, text in {"sales.csv": SALES, "products.csv": PRODUCTS, "types.json": json.dumps(TYPES)}.items():
        (folder / name).write_text(text)
    shutil.copy(STORED / "contract-1.json", folder / "contract.json")
    shutil.copy(STORED / "actuals.csv", folder)
    vary = '[sweep]\ncommand = "solve"\nvary = { "firms.retailer.lead_time" = [1, 2, 3] }'
    (folder / "small.toml").write_text(f"{(release / 'base-stock.toml').read_text()}\n{vary}\n")


def answer(command):
    result = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def totals(answered):
    """The exact totals in an answer."""
    outcomes = {key: answered.get(key) or {} for key in ("status_quo", "optimum", "inferred_optimum", "deal")}
    return {
        f"{key}.{total}": each[total]
        for key, each in (outcomes | {"": answered}).items()
        for total in ("total_cost", "total_profit", "savings")
        if isinstance(each.get(total), float)
    }


def is_exact(command, answered):
    return ".toml" in command and not command.startswith("play") and answered.get("method") != "simulated"


def resolved(name):
    """A starter with its defaults spelt out, as a report stores it."""
    scenario = sp.load_scenario(f"{name}.toml")
    return {"optimum": sp.solve(scenario).optimum.total_cost, "scenario": plain(scenario.to_dict())}


def record(release):
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(action="ignore"):
        lay_out(release, Path(folder))
        answers = {command: answer(command) for command in COMMANDS}
        surface = {
            "names": names(),
            "flags": flags(),
            "keys": keys(),
            "fields": {command: lasting(fields(each)) for command, each in answers.items()},
            "totals": {command: totals(each) for command, each in answers.items() if is_exact(command, each)},
            "attributes": {name: sorted(attributes(result())) for name, result in RESULTS.items()},
        }
        stored = (json.dumps(resolved(name)) + "\n" for name in (*GAMES, "tree"))
        (release / "resolved-scenarios.jsonl").write_text("".join(stored))
        for name in ("small.sqlite", "small.csv"):
            shutil.copy(name, release)
    lines = (
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in table.items()) + "\n}"
        for part, table in surface.items()
    )
    (release / "surface.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
