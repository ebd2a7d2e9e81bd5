"""Both simulators beside their peers: four firms with SES forecasts, AR(1) demand, 1,000 periods."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import HERE, command, finish, line, peer, release, seconds, target

import supplypact as sp

FIRMS, PERIODS = 4, 1000
ROUNDS = 3
BY_COMMAND = 4_000_000
"""Replications. The command takes about as long to start as to run 250,000."""
SUSTAINED = 30
"""About the command's CPU seconds. A long run meets busy spells that the best of short ones escapes."""


def scenario(replications, periods=PERIODS, firms=FIRMS):
    forecast = {"kind": "ses", "alpha": 0.3}
    # On orders alone, long chains' bullwhip overflows.
    information = ["orders"] + ["orders" if firms == FIRMS else "shared"] * (firms - 1)
    return {
        "demand": {"kind": "arma", "mean": 50, "shock_sd": 1, "ar": [0.5]},
        "firms": line(firms, lead_time=2, holding_cost=1, backorder_cost=4, forecast=forecast, information=information),
        "simulation": {"periods": periods, "warm_up": 0, "replications": replications, "returns": firms != FIRMS},
    }


def peak_megabytes(*size):
    sp.simulate(scenario(*size))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(*size):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(peak_megabytes, *size).result()


def engines(home):
    words = sys.executable, HERE / "peers" / "time_engines.py", json.dumps(scenario(1))
    return json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": f"{home}{os.pathsep}{HERE}"}))


def through_the_command_line():
    with TemporaryDirectory() as folder:
        (file := Path(folder, "chain.json")).write_text(json.dumps(scenario(BY_COMMAND)))
        return FIRMS * PERIODS * BY_COMMAND / command("simulate", file, "--json").seconds


def one_round():
    """Every rate, in firm-periods per CPU second."""
    ours, theirs = engines(HERE.parent), peer("deepbullwhip", FIRMS, PERIODS, SUSTAINED)
    return {
        **ours,
        "deepbullwhip": theirs["rate"],
        "deepbullwhip, sustained": theirs["sustained"],
        "command": through_the_command_line(),
        "stockpyl": peer("stockpyl", "simulation", {"firms": FIRMS, "periods": PERIODS})["rate"],
        **{f"{engine} 0.1": rate for engine, rate in engines(release()).items()},
    }


def main():
    rounds = [one_round() for _ in range(ROUNDS)]  # in turns, so that a busy spell falls on all alike
    rates = {name: max(each[name] for each in rounds) for name in rounds[0]}
    print("firm-periods per CPU second:", {name: f"{rate:,.0f}" for name, rate in rates.items()})
    target("compiled engine over deepbullwhip", rates["compiled"] / rates["deepbullwhip"], at_least=50)
    target("the whole command over as long a run", rates["command"] / rates["deepbullwhip, sustained"], at_least=50)
    print(f"the whole command over deepbullwhip's best short run: {rates['command'] / rates['deepbullwhip']:.4g}")
    target("Mesa engine over stockpyl", rates["mesa"] / rates["stockpyl"], at_least=65)
    for engine in ("compiled", "mesa"):
        target(f"{engine} engine over release 0.1's", rates[engine] / rates[f"{engine} 0.1"], at_least=1)

    simulate = partial(sp.simulate, scenario(200_000))
    one, two = (seconds(partial(simulate, threads=count), 4, time.perf_counter) for count in (1, 2))
    target("two threads over one", one / two, at_least=1.7)

    memory = {size: in_new_process(*size) for size in [(64,), (1000,), (1000, 10 * PERIODS), (200_000,)]}
    memory |= {size: in_new_process(*size) for size in [(128, PERIODS, count) for count in (10, 100, 1000)]}
    print("peak MB by (replications, periods, firms):", {size: round(mb) for size, mb in memory.items()})
    target("memory at 10 times the periods, ratio", memory[1000, 10 * PERIODS] / memory[1000,], at_most=1.05)
    target("memory for 200,000 replications, MB", memory[200_000,], at_most=1000)
    finish()


if __name__ == "__main__":
    main()
