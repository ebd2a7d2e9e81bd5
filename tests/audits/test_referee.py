"""On seeded random chains, the referee breaks no "holds"."""

import numpy as np
import pytest
from chains import NO_LIES, forecast, line, season
from referee import Line, broken_on_a_line, menu_gains, weights_gain

import supplypact as sp

SCALES = [(100, 25), (1e8, 10), (1e-3, 2e-4), (5e4, 1e4)]


def random_line(seed):
    """Two firms of which one may be near its capacity, or three, at odd scales of demand and of money."""
    rng, count, (mean, sd) = np.random.default_rng(seed), 2 + (seed % 3 == 2), SCALES[seed % 4]
    money = 10.0 ** rng.integers(-6, 7)
    firms = line(
        count,
        lead_time=rng.integers(1, 4, count).tolist(),
        holding_cost=(money * np.sort(rng.uniform(0.2, 1, count))[::-1]).tolist(),
        backorder_cost=(money * rng.uniform([4, 0.2, 0.2], [12, 1, 1])[:count]).tolist(),
    )
    if seed % 3 == 0:
        firms[int(seed % 9 != 3)]["capacity"] = mean + sd * rng.choice([0.04, 0.1, 0.3])
    tables = {"game": "base-stock", "demand": {"kind": "normal", "mean": mean, "sd": sd}, "firms": firms, "seed": seed}
    rules = {"protocol": "disclosure", "sharing": str(rng.choice(["shapley", "stable", "nash"]))} | NO_LIES
    method = "exact" if seed % 3 and seed % 2 else "simulated"
    return tables | {
        "method": method,
        "deal": rules,
        "contract": {"kind": "savings-sharing" if seed % 5 else "cost-sharing"},
    }


def refereed(tables):
    slow = any("capacity" in firm for firm in tables["firms"])
    return Line(tables, np.random.default_rng(1000), 50_000 if slow else 5000)


@pytest.mark.parametrize("seed", range(12))
def test_what_holds_on_a_line_of_base_stock_firms(seed):
    study = sp.run(tables := random_line(seed))
    assert study.audit.contract_holds
    assert broken_on_a_line(refereed(tables), study) == []


def test_the_referee_breaks_a_plan_that_was_made_on_runs_too_short():
    firms = line(2, lead_time=1, holding_cost=[1, 0.5], backorder_cost=[9, 1], capacity=[None, 101])
    study = sp.run(tables := random_line(0) | {"firms": firms, "contract": {"kind": "savings-sharing"}})
    assert broken_on_a_line(refereed(tables), study) == []
    assert "deviation" in broken_on_a_line(refereed(tables), study, {"a": 139.4, "b": 682.0})


@pytest.mark.parametrize("seed", range(4))
def test_what_holds_between_forecasting_firms(seed):
    rng, (mean, sd) = np.random.default_rng(seed), SCALES[seed]
    demand = {"kind": "arma", "mean": mean, "shock_sd": sd / 4, "ar": [rng.uniform(-0.3, 0.8)]}
    keys = {"lead_time": rng.integers(1, 5, 2).tolist(), "backorder_cost": rng.uniform(1, 9, 2).tolist()}
    tables = forecast(2, demand, forecast={"kind": "wma", "window": 5}, **keys)
    study = sp.run(tables | {"deal": NO_LIES | {"information": "shared"}})
    assert study.audit.deviation.holds
    assert weights_gain(tables, study.deal, rng) <= study.audit.tolerance


@pytest.mark.parametrize("seed", range(8))
def test_the_promises_of_a_seasons_menu(seed):
    rng = np.random.default_rng(seed)
    money, most = 10.0 ** rng.integers(-4, 7, 2)
    tables = season(demand={"kind": "uniform", "low": 0, "high": most}, unit_cost=[money, 2 * money])
    for firm in tables["firms"]:
        others = money * rng.uniform(0.2, 4, 2)
        firm["beliefs"] = [{"probability": 0.5}, *({"probability": 0.25, "unit_cost": each} for each in others)]
    rules = {"protocol": "designed", "collusion_proof": seed % 2 == 1}
    study = sp.run(tables | {"market": {"price": 10 * money}, "deal": rules})
    menu, wholesale = study.to_dict()["deal"]["menu"], 5.5 * money

    def margin(firm, kind):
        cost = menu["firms"][firm]["types"][kind]["rates"]["unit_cost"]
        return (10 * money - wholesale if firm == "a" else wholesale) - cost

    def profit(firm, kind, order):
        return margin(firm, kind) * order - (firm == "a") * 10 * money * order**2 / (2 * most)

    lie, loss, joint = menu_gains(
        menu,
        lambda firm, kind, plan: profit(firm, kind, menu["plans"][plan]["firms"]["a"]["quantity"]),
        lambda firm, types: profit(firm, types[firm], most * margin("a", types["a"]) / (10 * money)),
    )
    assert study.audit.truthfulness.holds
    assert max(lie, loss, joint * menu["collusion_proof"]) <= study.audit.tolerance


@pytest.mark.parametrize("seed", range(12))
def test_the_promises_of_a_menu_for_a_table_with_values_that_mean_never(seed):
    rng = np.random.default_rng(seed)
    unit, firms = 10.0 ** rng.integers(-8, 3), 2 + seed % 2
    values = unit * np.where(rng.random((firms, 3, 3)) < 0.15, -1e12, rng.normal(1, 2, (firms, 3, 3)))
    types = [[{"probability": 1 / 3, "values": dict(zip("xyz", row, strict=True))} for row in own] for own in values]
    table = {"firms": [{"name": str(place), "types": own} for place, own in enumerate(types)]}
    menu = sp.design(table, collusion_proof=seed % 3 == 0).to_dict()
    lie, loss, joint = menu_gains(
        menu, lambda firm, kind, plan: types[int(firm)][int(kind) - 1]["values"][plan], lambda *_: 0
    )
    assert max(lie, loss, joint * menu["collusion_proof"]) <= 1e-6 * unit
