"""The replayed cost of some deals, under release 0.2 or a later one, whichever is first on the path.

Reads a list of [scenario, demand] as JSON from standard input, and prints a cost on each line. A demand is monthly
values, or the arguments of `History` or of `run_each`.
"""

import json
import sys
import warnings

import supplypact as sp
from supplypact.models.deal import strike_deal
from supplypact.scenarios.case import Case
from supplypact.studies.replay import Training, training_part


def deal_cost(tables, demand):
    if "each" in demand:
        return sp.run_each(tables, **demand, workers=1).replay.deal_cost
    history = sp.History(**demand) if isinstance(demand, dict) else sp.History(demand, period="month", season=12)
    earlier = training_part(history)
    case = Case(sp.load_scenario(tables | {"demand": {"kind": "history", "data": earlier}}))
    deal = strike_deal(case)
    # The baselines take time to find, and change nothing in the deal.
    regimes = {"status_quo": (deal.game.cooperating(()).under(None), deal.before.plan)}
    regimes["deal"] = deal.game, deal.agreement.plan
    return Training(case, len(earlier.values), regimes, deal).replay(history).deal_cost


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SupplypactWarning)
    for job in json.load(sys.stdin):
        print(deal_cost(*job), flush=True)
