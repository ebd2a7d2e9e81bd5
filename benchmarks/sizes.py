"""Each command's CPU time and peak memory at a usual size and at ten times it. Name some rows to run only those."""

import sys

import numpy as np
from harness import command, imports
from ordinary_chains import WEIGHTS, base_stock, charged, forecasting, scratch, unequal_windows, written


def history(periods):
    sales = 100 + np.convolve(np.random.default_rng(0).normal(0, 10, periods + 2), [1, 0.5, 0.3], "valid")
    return scratch("csv", "sales\n" + "\n".join(f"{each:.1f}" for each in sales))


def types(count):
    """A buyer and a seller with so many values each."""
    values = (np.arange(count) + 0.5) / count
    kinds = [
        [{"name": f"t{place}", "probability": 1 / count, "values": {"trade": each}} for place, each in enumerate(side)]
        for side in (values, -values)
    ]
    return written({"firms": [{"name": "buyer", "types": kinds[0]}, {"name": "seller", "types": kinds[1]}]})


def shared(count):
    return written(forecasting(count, WEIGHTS, information="shared"))


def simulating(tables, **settings):
    return written(tables | {"simulation": settings})


def books(periods):
    """A four-firm contract, and so many periods in which each firm orders what it was asked for."""
    folder = scratch("txt", "").with_suffix("")
    command("run", written(forecasting(4, WEIGHTS, information="shared", search_lies=False)), "--out", folder)
    sales = np.random.default_rng(0).normal(100, 10, periods).round(1)
    rows = (f"{period},f{firm},{sold},{sold},20,0" for period, sold in enumerate(sales, start=1) for firm in range(4))
    return folder / "contract.json", scratch("csv", "period,firm,demand,order,stock,backlog\n" + "\n".join(rows))


ROWS = {
    "run": (4, "firms", lambda size: ["run", shared(size)]),
    "evaluate": (10, "firms", lambda size: ["evaluate", shared(size)]),
    "solve weights": (10, "firms", lambda size: ["solve", shared(size)]),
    "solve SES": (10, "firms", lambda size: ["solve", written(forecasting(size, "ses"))]),
    "solve base-stock": (10, "firms", lambda size: ["solve", written(base_stock(size))]),
    "solve echelon": (10, "firms", lambda size: ["solve", written(base_stock(size) | {"tracking": "echelon"})]),
    "solve charged": (10, "firms", lambda size: ["solve", written(charged(size))]),
    "audit": (4, "firms", lambda size: ["audit", shared(size)]),
    "audit --compare": (4, "firms", lambda size: ["audit", "--compare", shared(size)]),
    "share": (10, "firms", lambda size: ["share", written(forecasting(size, WEIGHTS))]),
    "share windows": (10, "firms", lambda size: ["share", written(unequal_windows(size))]),
    "share SES": (10, "firms", lambda size: ["share", written(forecasting(size, "ses", information="shared"))]),
    "share SES, inferred": (10, "firms", lambda size: ["share", written(forecasting(size, "ses"))]),
    "share base-stock": (10, "firms", lambda size: ["share", written(base_stock(size))]),
    "settle": (120, "periods", lambda size: ["settle", *books(size)]),
    "design": (2, "types", lambda size: ["design", types(size)]),
    "simulate": (1000, "replications", lambda size: ["simulate", simulating(base_stock(4), replications=size)]),
    "play": (400, "periods", lambda size: ["play", simulating(base_stock(4), periods=size)]),
    "fit": (120, "periods", lambda size: ["fit", history(size)]),
    "learn": (20, "rounds", lambda size: ["learn", written(base_stock(4)), "--rounds", str(size)]),
    "tournament": (30, "chains", lambda size: ["tournament", "--chains", str(size)]),
}

print(f"Imports take {imports():.2f} CPU seconds.")
for name in sys.argv[1:] or ROWS:
    usual, what, words = ROWS[name]
    for size in (usual, 10 * usual):
        used = command(*words(size))
        print(f"{name}, {size:,} {what}: {used.seconds:.1f} s, {used.megabytes:.0f} MB", flush=True)
