"""Deals with their papers, for the tests of term sheets and settlement."""

import json
from typing import Any, NamedTuple

import numpy as np
from chains import case, forecast, monthly, season, stores, waddell

import supplypact as sp
from supplypact.models.deal import strike_deal
from supplypact.settlement.signed_contract import stored
from supplypact.studies import deal_papers
from supplypact.studies.assortment import Assortment
from supplypact.studies.replay import replay_case
from supplypact.studies.signing import replayed_actuals, replayed_contract
from supplypact.studies.verdict.advice import NO_VERDICT

SHORT = {"kind": "wma", "window": 3}
SMA = {"kind": "sma", "window": 4}
SIMULATED = {"method": "simulated", "simulation": {"periods": 300, "replications": 4}}
SHARED = {"deal": {"information": "shared"}}
PENALTY = {"payer": "b", "payee": "a", "measure": "backlog", "rate": 0.3}
LATE = {"kind": "linear", "side_payments": True, "payments": [PENALTY]}


def sales(seed=0, mean=50, swing=20):
    """Five years of months, which end in 2024-12."""
    values = np.random.default_rng(seed).poisson(mean + swing * np.sin(np.arange(60) * np.pi / 6))
    labels = tuple(f"{2020 + month // 12}-{month % 12 + 1:02}" for month in range(60))
    return {"kind": "history", "data": sp.History(monthly(values).values, labels, "month", 12)}


def seasonal(count=2, **keys):
    return forecast(count, sales(), **{"lead_time": 2, "forecast": SHORT} | keys)


def two_stores(forecaster=SMA, **keys):
    return stores([sales(1), sales(2, 30, 10)], forecaster, **keys)


def counted(**keys):
    """Waddell and Hosang's firms, with demand in whole units."""
    return waddell(sales(mean=10, swing=0), **keys)


def selling(contract=None, **keys):
    return season(demand=sales(mean=100, swing=60), **keys) | ({"contract": contract} if contract else {})


class Signed(NamedTuple):
    case: Any
    deal: Any
    papers: dict


def papers_of(made, deal):
    """With no verdict, as that takes long."""
    return deal_papers.deal_papers(Assortment(made), deal, None, NO_VERDICT)


def sign(tables):
    """The contract and term sheets that `run --out` would write, without the audit and the figures."""
    deal = strike_deal(made := case(tables))
    assert deal.agreed, deal.reason
    return Signed(made, deal, papers_of(made, deal))


def replayed(tables):
    """A replay, its contract, and its actuals."""
    replay = replay_case(case(tables))
    assert replay.agreed
    contract = replayed_contract(replay)
    return replay, json.loads(stored(contract)), replayed_actuals(replay, contract)
