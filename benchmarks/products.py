"""How the time and memory of `run --each` grow with the products, on six years of monthly sales."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import command, finish, target

SIZES = {"forecast": (50, 500), "sales": (3, 12)}
"""By starter. The first is exact, with two firms, and the second simulated, with three."""
WORKERS = sys.argv[1] if sys.argv[1:] else "1"
"""With one, the whole of the work is in the process that is measured."""


def sales(products):
    rng, months = np.random.default_rng(0), pd.period_range("2019-01", periods=72, freq="M")
    drift = rng.normal(0, 0.03, (products, 72)).cumsum(axis=1) + rng.normal(0, 0.04, (products, 72))
    units = (rng.lognormal(6, 1, (products, 1)) * np.exp(drift)).round()
    return pd.DataFrame(units, columns=months).rename(index="P{}".format).rename_axis("product")


def measure(starter, size, folder):
    scenario, file = Path(folder, f"{starter}.toml"), Path(folder, "sales.csv")
    command("new", starter, "--out", scenario)
    sales(size).to_csv(file)
    start = time.perf_counter()
    used = command("run", scenario, "--demand", file, "--each", "product", "--workers", WORKERS, "--json")
    kept = sum(each["included"] for each in json.loads(used.printed)["products"].values())
    print(f"{starter}, {size} products, {kept} in the deal: {used.seconds:.1f} CPU s, {used.megabytes:.0f} MB", end="")
    print(f", {time.perf_counter() - start:.0f} s on the clock")
    return used


with tempfile.TemporaryDirectory() as folder:
    few, many = (measure("sales", size, folder) for size in SIZES["sales"])
    target("Memory when simulated, four times the products", many.megabytes / few.megabytes, at_most=1.1)
    few, many = (measure("forecast", size, folder) for size in SIZES["forecast"])
    target("Time, ten times the products", many.seconds / few.seconds, at_most=11)
    target("Memory, ten times the products", many.megabytes / few.megabytes, at_most=10)
finish()
