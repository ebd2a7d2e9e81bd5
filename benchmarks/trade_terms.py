"""What trade terms give up beside the best deal, between planners who freeze orders, on real sales.

The chains and the data are those of planners.py. Each figure is the trade terms' cost over the best deal's, less 1.
"""

import argparse
import warnings
from pathlib import Path

from harness import finish, target  # isort: skip (it limits threads, which must come before numpy)

import numpy as np
from m3 import CHAINS, series
from planners import planners

import supplypact as sp

MOST_GIVEN_UP = 0.03


def given_up(run, chain):
    """As planned, and in the replay. Where trade terms bring no deal, the firms pay what the status quo costs."""
    with warnings.catch_warnings(action="ignore"):
        best, trade = (run(planners(chain) | {"contract": kind}) for kind in ("savings-sharing", "trade-terms"))
    planned, replayed = trade.deal.total_cost / best.deal.total_cost, trade.replay.deal_cost / best.replay.deal_cost
    return trade, np.array([planned, replayed])


def on_juice(chain, file):
    options = {"column": "units", "drivers": "price,deal,feature", "workers": 1}
    study, ratios = given_up(lambda scenario: sp.run_each(scenario, file, "product", **options), chain)
    terms = [(each.frozen_periods, each.rebate, each.late_penalty) for each in study.deal.agreement.transfers.links]
    print(f"Juice, chain {chain}: {terms}; {study.verdict.advice}; the terms hold: {study.audit.contract_holds}")
    for what, ratio in zip(("as planned", "replayed"), ratios, strict=True):
        target(f"Juice, chain {chain}, {what}", ratio - 1, at_most=MOST_GIVEN_UP)


def on_m3(chain, drawn):
    histories = [sp.History(values, period="month", season=12) for values in drawn]
    ratios = np.array([given_up(lambda scenario, own=each: sp.run(scenario, own), chain)[1] for each in histories])
    for what, own in zip(("as planned", "replayed"), ratios.T, strict=True):
        title = f"M3, chain {chain}, {what}: geometric mean of {len(own)} series (the worst is {own.max() - 1:.3f})"
        target(title, np.expm1(np.log(own).mean()), at_most=MOST_GIVEN_UP)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--juice", type=Path, help="the juice file; left out, it is not measured")
    parser.add_argument("--series", type=int, default=252, help="how many odd M3 series to draw at random, or 0")
    parser.add_argument("--chains", default="".join(CHAINS))
    asked = parser.parse_args()
    every = series(parity=1) if asked.series else []
    drawn = [every[place] for place in np.random.default_rng(0).permutation(len(every))[: asked.series]]
    for chain in asked.chains:
        if asked.juice:
            on_juice(chain, asked.juice)
        if drawn:
            on_m3(chain, drawn)
    finish()
