"""Both simulators beside their peers: four firms with SES forecasts, AR(1) demand, 1,000 periods."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from harness import finish, line, peer, seconds, target

import supplypact as sp

FIRMS, PERIODS = 4, 1000


def scenario(replications, periods=PERIODS, firms=FIRMS):
    forecast = {"kind": "ses", "alpha": 0.3}
    information = "orders" if firms == FIRMS else "shared"  # on orders alone, long chains' bullwhip overflows
    return sp.Scenario(
        demand={"kind": "arma", "mean": 50, "shock_sd": 1, "ar": [0.5]},
        firms=line(firms, lead_time=2, holding_cost=1, backorder_cost=4, forecast=forecast, information=information),
        simulation={"periods": periods, "warm_up": 0, "replications": replications, "returns": firms != FIRMS},
    )


def peak_megabytes(*size):
    sp.simulate(scenario(*size))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(*size):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(peak_megabytes, *size).result()


def main():
    memory = {size: in_new_process(*size) for size in [(64,), (1000,), (1000, 10 * PERIODS), (200_000,)]}
    memory |= {size: in_new_process(*size) for size in [(128, PERIODS, count) for count in (10, 100, 1000)]}
    print("peak MB by (replications, periods, firms):", {size: round(mb) for size, mb in memory.items()})
    target("memory at 10 times the periods, ratio", memory[1000, 10 * PERIODS] / memory[1000,], at_most=1.05)
    target("memory for 200,000 replications, MB", memory[200_000,], at_most=1000)

    sp.simulate(scenario(1))
    many = scenario(50_000)
    compiled = FIRMS * PERIODS * 50_000 / seconds(partial(sp.simulate, many, threads=1), 3)
    theirs = peer("deepbullwhip", FIRMS, PERIODS)["rate"]
    print(f"compiled {compiled:,.0f} and deepbullwhip {theirs:,.0f} firm-periods per CPU second")
    target("compiled engine over deepbullwhip", compiled / theirs, at_least=25)

    one, two = (seconds(partial(sp.simulate, many, threads=count), 5, time.perf_counter) for count in (1, 2))
    target("two threads over one", one / two, at_least=1.7)

    mesa = FIRMS * PERIODS * 20 / seconds(partial(sp.simulate, scenario(20), "mesa"), 3)
    theirs = peer("stockpyl", "simulation", {"firms": FIRMS, "periods": PERIODS})["rate"]
    print(f"Mesa {mesa:,.0f} and stockpyl {theirs:,.0f} firm-periods per CPU second")
    target("Mesa engine over stockpyl", mesa / theirs, at_least=25)
    finish()


if __name__ == "__main__":
    main()
