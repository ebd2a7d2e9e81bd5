"""The Clark-Scarf optimum beside stockpyl's, and how the optimum and an equilibrium scale with the firms."""

from functools import partial

import numpy as np
from harness import finish, line, peer, seconds, target
from scipy.signal import fftconvolve
from scipy.stats import norm

import supplypact as sp

INSTANCES = {
    "example_6_1": {"holding": [7, 4, 2], "lead_times": [1, 1, 2], "backorder": 37.12, "mean": 5, "sd": 1},
    "10 stages": {"holding": list(range(10, 0, -1)), "lead_times": [1] * 10, "backorder": 40, "mean": 5, "sd": 1},
}


def scenario(holding, lead_times, backorder, mean, sd):
    shares = [backorder / len(holding)] * len(holding)
    firms = line(len(holding), lead_time=lead_times, holding_cost=holding, customer_backorder_cost=shares)
    return {"game": "base-stock", "demand": {"kind": "normal", "mean": mean, "sd": sd}, "firms": firms}


def optimum(tables):
    """From the scenario's tables to the optimum's cost, with nothing kept from an earlier call."""
    game = sp.game(tables)
    return game.outcome(game.best_plan(game.players, dict.fromkeys(game.players, 0.0))).total_cost


def converged_cost(holding, lead_times, backorder, mean, sd):
    """The textbook recursion on the cost functions themselves, on a grid of 1,000 points to the deviation."""
    step, reach = sd / 1000, sum(lead_times) * (mean + 10 * sd)
    positions = np.arange(-reach, reach, step)
    cost = (backorder + holding[0]) * np.maximum(-positions, 0)
    for echelon, periods in zip(-np.diff(holding, append=0), lead_times, strict=True):
        spread = sd * periods**0.5
        demands = np.arange(round((periods * mean - 9 * spread) / step), round((periods * mean + 9 * spread) / step))
        chances = step * norm.pdf(demands * step, periods * mean, spread)
        cost = fftconvolve(cost + echelon * positions, chances, "valid")
        positions = positions[len(chances) - 1 :] + demands[0] * step
        cost[cost.argmin() :] = cost.min()
    return cost.min()


for name, instance in INSTANCES.items():
    work = partial(optimum, scenario(**instance))
    ours, theirs, converged = seconds(work, 20), peer("stockpyl", "optimum", instance), converged_cost(**instance)
    print(f"{name}: {ours * 1e3:.2f} ms against {theirs['seconds']:.2f} s; converged cost {converged:.7f}")
    print(f"  stockpyl's relative error {abs(theirs['cost'] / converged - 1):.1e}")
    target("  speed over stockpyl", theirs["seconds"] / ours, at_least=200)
    target("  relative error", abs(work() / converged - 1), at_most=1e-5)

print("firms, seconds for the optimum, seconds for an equilibrium from one start")
for count in (2, 5, 10, 20, 50, 100):
    tables = scenario(list(range(count, 0, -1)), [1] * count, 4 * count, 5, 1)
    game, found = sp.game(tables), []

    def equilibrium(game=game, found=found):
        found.append(sp.equilibria(game, np.random.default_rng(0), [dict.fromkeys(game.players, 5.0)]))

    times = seconds(partial(optimum, tables)), seconds(equilibrium, 1)
    print(f"{count:4} {times[0]:9.4f} {times[1]:9.2f}{'' if found[0].converged else '  not converged'}", flush=True)
finish()
