"""Bargaining beside NegMAS, the rounds that proposals take, and how the sharing rules scale."""

import warnings
from functools import partial

import numpy as np
from harness import finish, line, peer, seconds, target

import supplypact as sp

stubborn = {"kind": "linear", "minimum": 0.6}


def bargain():
    model = sp.Bargaining({"buyer": stubborn, "supplier": stubborn}, deadline=100, rng=0)
    assert model.run() is None
    assert model.round == 100


ours, theirs = 1 / seconds(bargain, 500), peer("negmas")["rate"]
print(f"100-round negotiations per CPU second: {ours:,.0f} against NegMAS's {theirs:,.1f}")
target("bargaining over NegMAS", ours / theirs, at_least=10)

rng, rounds, reached = np.random.default_rng(0), [], []
warnings.simplefilter("ignore", sp.SupplypactWarning)
for _ in range(60):
    count = int(rng.choice([2, 3, 4, 6, 10]))
    holding = 10 ** (rng.uniform(-6, 6) + rng.uniform(-2, 2, count))
    firms = line(
        count,
        lead_time=rng.integers(1, 4, count).tolist(),
        holding_cost=holding.tolist(),
        backorder_cost=(holding * rng.uniform(1, 9, count)).tolist(),
        forecast={"kind": "wma", "window": int(rng.choice([4, 8, 12]))},
    )
    demand = {"kind": "arma", "mean": 1e4, "shock_sd": 10 ** rng.uniform(-3, 2), "ar": [rng.choice([-0.5, 0.5, 0.999])]}
    rules = {"information": rng.choice(["shared", "inferred"]), "search_lies": False}
    deal = sp.run({"demand": demand, "firms": firms, "deal": rules, "simulation": {"periods": 10}}).to_dict()["deal"]
    rounds.append(deal["plan_rounds"])
    reached.append(deal["savings"] / deal["attainable_savings"])
print(f"proposals on 60 random chains: {np.median(rounds):.0f} rounds at the median")
target("  most rounds", max(rounds), at_most=200)
target("  least part of the savings reached", min(reached), at_least=0.99)

print("firms, seconds for all sharing rules in the forecast game")
for count in (2, 5, 10, 20, 35, 50):
    tables = {
        "demand": {"kind": "arma", "mean": 50, "shock_sd": 1, "ar": [0.2, 0.15], "ma": [0.1]},
        "firms": line(count, lead_time=1, holding_cost=1, backorder_cost=4, forecast={"kind": "wma", "window": 12}),
        "deal": {"information": "shared"},
    }
    print(f"{count:4} {seconds(partial(sp.share, tables), 1):9.2f}", flush=True)
finish()
