"""`run` on each market starter and on ten competing retailers, beside the time to import mesa and statsmodels."""

import json
import sys
import tempfile
from pathlib import Path

from harness import command, finish, imports, target

import supplypact as sp

STARTERS = ("competition", "substitution", "pricing", "rationing", "private-forecast", "capacity", "price-war")


def ten(market, demand=None, maker=None, **keys):
    """``demand`` gives each retailer's own, from its number."""
    shops = [{"name": f"shop{n}", "supplier": "maker"} | ({"demand": demand(n)} if demand else {}) for n in range(10)]
    firms = [*shops, {"name": "maker", "unit_cost": 2} | (maker or {})]
    return {"game": "newsvendor", "market": market, "firms": firms} | keys


def uniform(low, high):
    return {"kind": "uniform", "low": low, "high": high}


def normal(n):
    return {"kind": "normal", "mean": 100 + 5 * n, "sd": 25}


TEN = {
    "by stock": ten({"price": 10, "split": "by-stock"}) | {"demand": uniform(0, 200)},
    "by substitution": ten({"price": 10, "substitution": 0.6}, normal),
    "by substitution, correlated": ten({"price": 10, "substitution": 0.6}, normal, correlation=0.4),
    "by price": ten({"slope": 20, "cross_slope": 8}, lambda n: uniform(200, 300 + 3 * n)),
    "for capacity": ten({"price": 10}, normal, {"capacity": 1000, "today": {"wholesale_price": 4}}),
}

unit, wanted = imports(), sys.argv[1:]
print(f"CPU time of the imports: {unit:.2f} s")
with tempfile.TemporaryDirectory() as folder:
    for name in (each for each in STARTERS if each in wanted or not wanted):
        path = sp.new(name, Path(folder, f"{name}.toml"))
        target(f"run on {name}, over imports", command("run", path).seconds / unit, at_most=5)
    for name in (each for each in TEN if each in wanted or not wanted):
        (path := Path(folder, "ten.json")).write_text(json.dumps(TEN[name]))
        target(
            f"run on ten retailers that compete {name}, over imports", command("run", path).seconds / unit, at_most=20
        )
finish()
