"""Verdicts on assortments, made on the first two thirds of real series, against what the deal saved in the last third.

Each assortment is a run of 4 to 12 neighbouring series, at a seeded place in one of two sets, cut to their last 120
months. It goes through `run_each` on one of the chains of m3.py, with shared data and the exact method. Give the
number of assortments for each set and chain as the argument.
"""

import sys
import warnings

from harness import finish, target  # isort: skip (it limits threads, which must come before numpy)

import numpy as np
import pandas as pd
from m3 import CHAINS, series, tables
from verdicts import tourism

import supplypact as sp
from supplypact.studies.replay import Training, regimes_of

MONTHS = pd.period_range("2001-01", periods=120, freq="M").astype(str)
SETS = {"M3 sales": lambda: series(parity=1), "tourism": tourism}


def judged(scenario, sales):
    """Judge a deal on the earlier rows of a table with a column for each product, and run it through the later."""
    earlier = sales[: 2 * len(sales) // 3].rename_axis(index="date", columns="product").stack().rename("units")
    study = sp.run_each(scenario, earlier.reset_index(), "product", workers=1)
    verdict = study.verdict
    if not (study.deal and study.deal.agreed):
        return {"advice": verdict.advice}
    family, margins = study.case.family, []
    for name, part in family.agreements(study.deal).items():
        case, deal = family.products[name].under(part, study.deal.contract)
        (known,) = case.stores.histories.values()
        whole = sp.History(sales[name].to_numpy(float), period=known.period, season=known.season)
        training = Training(case, len(known.values), regimes_of(case, deal.game, deal.agreement.plan), deal)
        costs = {key: each.cost for key, each in training.replay(whole).regimes.items()}
        costs["own_best"] = costs[study.products[name]["against"]]
        margins.append(pd.Series(costs).drop("deal") - costs["deal"])
    saved = pd.DataFrame(margins).dropna(axis=1).sum().min()
    return {
        "advice": verdict.advice,
        "covered": float(verdict.saving.low <= saved <= verdict.saving.high),
        "below the range": float(saved < verdict.saving.low),
        "beats every option": float(saved > 0),
    }


def sample(count):
    rng, sets = np.random.default_rng(1), {name: load() for name, load in SETS.items()}
    for _ in range(count):
        for name, histories in sets.items():
            for chain in CHAINS:
                size = rng.integers(4, 13)
                first = rng.integers(len(histories) - size)
                sales = pd.DataFrame({f"s{n}": histories[n][-120:] for n in range(first, first + size)}, MONTHS)
                deal = {"deal": {"information": "shared", "search_lies": False}}
                yield {"set": name, "chain": chain} | judged(tables(chain, "signed") | deal, sales)


def report(found):
    for keys in (["set", "chain"], ["advice"]):
        groups = found.groupby(keys)
        print(groups.mean(numeric_only=True).round(2).assign(assortments=groups.size()).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SupplypactWarning)
    found = pd.DataFrame(sample(int(sys.argv[1]) if sys.argv[1:] else 10))
    report(found)
    target("the range covers the saving", found["covered"].mean(), at_least=0.7, at_most=0.9)
    if len(signed := found[found["advice"] == "sign"]):
        target("of those advised to sign, beat every option", signed["beats every option"].mean(), at_least=0.95)
    finish()
