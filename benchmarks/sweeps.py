"""Sweeps: what a second worker gains on the example study, and memory as the runs grow tenfold."""

import multiprocessing
import resource
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import finish, line, seconds, target

import supplypact as sp


def sweep(scenario, workers):
    with TemporaryDirectory() as folder:
        result = sp.sweep(scenario, Path(folder) / "runs.sqlite", workers=workers)
    assert not result.failed, result.errors
    return result.runs


def peak_megabytes(draws):
    """Of the sweep's own process and of its largest worker, on the cheapest runs that there are."""
    scenario = {
        "demand": {"kind": "normal", "mean": 50, "sd": 5},
        "firms": line(1, lead_time=2, holding_cost=1, backorder_cost=4, forecast={"kind": "sma", "window": 4}),
        "sweep": {"command": "evaluate", "draws": draws, "vary": {"demand.sd": {"low": 1, "high": 10}}},
    }
    sweep(scenario, 2)
    return [resource.getrusage(who).ru_maxrss / 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]


def in_new_process(draws):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        start, (own, worker) = time.perf_counter(), pool.submit(peak_megabytes, draws).result()
    print(f"{draws:,} runs in {time.perf_counter() - start:.0f} s: peak {own:.0f} MB, and {worker:.0f} MB in a worker")
    return own, worker


def main():
    few, many = in_new_process(10_000), in_new_process(100_000)
    for name, before, after in zip(("the sweep's", "a worker's"), few, many, strict=True):
        target(f"{name} memory at 10 times the runs, ratio", after / before, at_most=1.05)

    # Only now: a child process starts with its parent's peak memory, which this import raises.
    from supplypact.experiments.sweeps.grid import build_grid
    from supplypact.scenarios.files import bundled

    study = sp.Scenario(**tomllib.loads(bundled("sweep")))
    one, two = (seconds(partial(sweep, study, workers), 2, time.perf_counter) for workers in (1, 2))
    runs = build_grid(study, study.sweep).size
    print(f"example study: {runs} runs, {one / runs:.3f} s each on one worker and {two / runs:.3f} s on two")
    target("two workers over one", one / two, at_least=1.7)
    finish()


if __name__ == "__main__":
    main()
