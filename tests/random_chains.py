"""Hypothesis strategies for whole scenarios."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import supplypact as sp

FORECASTS = [
    {"kind": "sma", "window": 3},
    {"kind": "wma", "window": 3},
    {"kind": "linear", "window": 2, "weights": [0.3, -0.1]},
    {"kind": "ses", "alpha": 0.3},
    {"kind": "holt", "alpha": 0.3, "beta": 0.2},
    {"kind": "brown", "alpha": 0.2},
    {"kind": "mmse"},
]
POLICIES = [
    None,
    None,
    {"kind": "base-stock", "level": 9.0},
    {"kind": "base-stock", "level": 40.0, "echelon": True},
    {"kind": "smoothed", "safety_periods": 1, "pipeline_periods": 1, "stock_gain": 0.3, "pipeline_gain": 0.4},
]
DEMANDS = [
    {"kind": "arma", "mean": 6, "shock_sd": 3, "ar": [0.6], "ma": [0.2]},
    {"kind": "normal", "mean": 0.0, "sd": 1},
    {"kind": "poisson", "mean": 3},
    {"kind": "gamma", "mean": 5, "sd": 4},
    {"kind": "uniform", "low": 1, "high": 9},
    {"kind": "empirical", "values": [0, 2, 9]},
    {"kind": "step", "before": 4, "after": 8, "at": 20},
    {"kind": "compound-poisson", "rate": 3, "log_mean": 0, "log_sd": 0.5, "change": {"at": 30, "rate": 6}},
]


@st.composite
def forests(draw):
    count = draw(st.integers(1, 6))
    suppliers = [draw(st.sampled_from([*range(place + 1, count), None])) for place in range(count)]
    firms = []
    for place, supplier in enumerate(suppliers):
        firm = {"name": f"f{place}", "supplier": supplier and f"f{supplier}", "lead_time": draw(st.integers(1, 4))}
        firm |= {"holding_cost": 1.0, "backorder_cost": draw(st.sampled_from([0.3, 4.0]))}
        firm |= {"forecast": draw(st.sampled_from(FORECASTS)), "policy": draw(st.sampled_from(POLICIES))}
        firm |= {"information": draw(st.sampled_from(["orders", "shared", "inferred"]))}
        firm |= {"capacity": draw(st.sampled_from([None, None, 9.0]))}
        if firm["information"] != "orders":
            firm["sharing_rate"] = draw(st.sampled_from([None, 0.5]))
        if place not in suppliers:
            firm |= draw(st.sampled_from([{"market_share": 1 / count}, *({"demand": each} for each in DEMANDS[:3])]))
        firms.append(firm)
    shortage, returns = draw(st.sampled_from(["backlog", "expedite", "lost"])), draw(st.booleans())
    simulation = {"periods": 60, "warm_up": 7, "replications": 3, "shortage": shortage, "returns": returns}
    return {"demand": draw(st.sampled_from(DEMANDS)), "firms": firms, "simulation": simulation, "seed": count}


LEAD_TIMES = [1, 2, 3, {"values": [1, 2, 4], "probabilities": [0.3, 0.5, 0.2]}]
EXTRAS = [
    {},
    {},
    {"disruption": {"chance": 0.1, "mean_length": 2}},
    {"initial_stock": -3.0},
    {"initial_stock": 12.0, "order_cost": 5.0},
    {"capacity": 26.0},
]
REVIEWS = [{}, {}, {}, {"review_period": 2}, {"review_period": 3, "review_start": "tuesday"}]
LOTS = [
    {"minimum_order": 7.0},
    {"order_multiple": 4.0, "order_cost": 2.0},
    {"minimum_order": 5.0, "order_multiple": 3.0, "capacity": 20.0},
    {"forecast": None, "policy": {"kind": "reorder-point", "reorder_point": 11.0, "level": 30.0}, "safety_stock": None},
]
ANCHOR = {"kind": "anchor-and-adjust", "target": 17, "stock_gain": 0.26, "pipeline_weight": 0.34}


@st.composite
def networks(draw, lots=True):
    """Any graph without a loop, with every key that the simulators read. Nothing is left to choose."""
    count, firms, supplying = draw(st.integers(1, 6)), [], set()
    for place in range(count):
        names = draw(st.lists(st.sampled_from([*range(place + 1, count), None]), min_size=1, max_size=3, unique=True))
        split = draw(st.booleans())
        links = [
            {"name": name and f"f{name}", "lead_time": draw(st.sampled_from(LEAD_TIMES))}
            | {"order_delay": draw(st.sampled_from([0, 0, 1, 2]))}
            | {"frozen_periods": draw(st.sampled_from([None, None, 1, 2, 5]))}
            | ({"share": 1 / len(names)} if split else {"units": draw(st.sampled_from([1, 1, 2, 0.5]))})
            for name in names
        ]
        firm = {"name": f"f{place}", "suppliers": links, "holding_cost": 1.0, "backorder_cost": 4.0}
        firm |= {"forecast": draw(st.sampled_from([each for each in FORECASTS if each["kind"] != "wma"]))}
        firm |= {"policy": draw(st.sampled_from([POLICIES[2], POLICIES[4], ANCHOR]))}
        firm |= {"information": draw(st.sampled_from(["orders", "orders", "shared", "inferred"]))}
        firm |= draw(st.sampled_from(REVIEWS))
        if draw(st.booleans()):
            firm |= {"policy": None, "safety_stock": 2.5}
        firm |= draw(st.sampled_from(EXTRAS)) | (draw(st.sampled_from([{}, {}, *LOTS])) if lots else {})
        if place not in supplying:
            firm |= draw(st.sampled_from([{"market_share": 1 / count}, *({"demand": each} for each in DEMANDS[:3])]))
        supplying.update(names)
        firms.append(firm)
    firms[0] |= {"forecast": FORECASTS[0], "policy": ANCHOR, "safety_stock": None}
    shortage, returns = draw(st.sampled_from(["backlog", "expedite", "lost"])), draw(st.booleans())
    simulation = {"periods": 60, "warm_up": 7, "replications": 3, "shortage": shortage, "returns": returns}
    return {"demand": draw(st.sampled_from(DEMANDS)), "firms": firms, "simulation": simulation, "seed": count}


def promoted(seed=0, count=84, period="week", closed=None):
    """A history whose promotions triple its sales, with them as a driver and the firm's own forecast of them."""
    rng = np.random.default_rng(seed)
    promotion = (rng.random(count + 20) < 0.2).astype(float)
    plan = 14 * (1 + 2 * promotion) * (np.arange(count + 20) % 7 != closed)
    dates = pd.date_range("2024-01-03", periods=count, freq="7D" if period == "week" else "D").strftime("%Y-%m-%d")
    values, season = (plan * rng.lognormal(0, 0.12, len(plan)))[:count], 52 if period == "week" else 7
    return sp.History(values, tuple(dates), period, season, drivers={"promotion": promotion}, forecast=plan)


@st.composite
def planned_networks(draw, lots=True):
    """`networks` on daily histories, in which most firms are planners and share their forecasts."""
    tables = draw(networks(lots))
    supplying = {link["name"] for firm in tables["firms"] for link in firm["suppliers"]}
    tables["demand"] = {"kind": "history", "data": promoted(0, period="day", closed=draw(st.sampled_from([None, 4])))}
    for place, firm in enumerate(tables["firms"]):
        firm["information"] = draw(st.sampled_from(["shared", "shared", "orders"]))
        if "demand" in firm and draw(st.booleans()):
            firm["demand"] = {"kind": "history", "data": promoted(1, period="day")}
        if firm["forecast"] and (not place or draw(st.integers(0, 3))):
            kind = "auto" if firm["name"] in supplying or "demand" in firm else draw(st.sampled_from(["auto", "given"]))
            firm |= {"forecast": kind, "policy": None, "safety_stock": 4.0}
    tables["firms"][0] |= {"market_share": 1 / len(tables["firms"])}
    tables["firms"][0].pop("demand", None)
    return tables
