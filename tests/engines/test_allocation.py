"""The allocation rules, alone and in both simulators."""

import numpy as np
import pytest
from chains import case
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_chains import networks

import supplypact as sp

RULES = ["linear", "uniform", "priority"]


class LastFirst(sp.Allocation):
    def allocate(self, orders, stock):
        return sp.Allocation.parse("priority").allocate(orders[::-1], stock)[::-1]


def stores(rule, order=(0, 1, 2), **simulation):
    shop = {"supplier": "depot", "lead_time": 1, "holding_cost": 1, "backorder_cost": 5}
    shops = [
        shop
        | {"name": f"s{n}", "policy": {"kind": "base-stock", "level": 2 * mean}}
        | {"demand": {"kind": "normal", "mean": mean, "sd": mean / 2}}
        for n, mean in enumerate([4, 10, 16])
    ]
    depot = {"name": "depot", "lead_time": 2, "holding_cost": 1, "policy": {"kind": "base-stock", "level": 50}}
    settings = {"periods": 80, "warm_up": 0, "replications": 2} | simulation
    firms = [*(shops[n] for n in order), depot | {"allocation": rule}]
    return {"game": "base-stock", "firms": firms, "simulation": settings}


def numbers(simulation):
    return simulation.trace.sort_values(["period", "firm"]).select_dtypes("number").to_numpy()


@pytest.mark.parametrize(
    ("rule", "given"),
    [("proportional", [35, 5, 20]), ("linear", [45, 0, 15]), ("uniform", [25, 10, 25]), ("priority", [60, 0, 0])],
)
def test_each_rule_divides_a_stock_and_fills_all_orders_that_it_can(rule, given):
    orders = np.array([[70, 10, 40], [5, 0, 55]])
    assert sp.Allocation.parse(rule).divide(orders, 60) == pytest.approx(np.array([given, orders[1]]))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("simulation", [{}, {"returns": True}, {"shortage": "lost"}])
def test_both_engines_ration_alike_and_not_in_proportion(rule, simulation):
    compiled, mesa = (sp.simulate(stores(rule, **simulation), each, trace=True) for each in ("compiled", "mesa"))
    np.testing.assert_allclose(numbers(compiled), numbers(mesa), atol=1e-9)
    usual = sp.simulate(stores("proportional", **simulation), trace=True)
    assert np.abs(numbers(compiled) - numbers(usual)).max() > 1


def test_the_first_buyer_under_priority_waits_only_when_the_others_get_nothing():
    trace = sp.simulate(stores("priority"), trace=True).trace.pivot(index="period", columns="firm")
    shipped, ordered = trace["in_transit"], trace["order"]
    behind = (ordered.cumsum() - shipped.cumsum())["s0"]
    waits = behind > behind.min() + 1e-9
    assert (shipped.loc[waits, ["s1", "s2"]] < 1e-9).all(axis=None)
    assert (trace["backlog"]["depot"] > 0).mean() > 0.5 > waits.mean()


def test_a_rule_of_ones_own_runs_in_mesa():
    shared = {"demand": {"kind": "normal", "mean": 30, "sd": 9}}
    own, built_in = stores(LastFirst) | shared, stores("priority", order=(2, 1, 0)) | shared
    for firm in [*own["firms"][:3], *built_in["firms"][:3]]:
        firm["market_share"] = firm.pop("demand")["mean"] / 30
    np.testing.assert_allclose(*(numbers(sp.simulate(each, trace=True)) for each in (own, built_in)), atol=1e-9)
    with pytest.raises(sp.InputError, match="--engine mesa"):
        sp.simulate(own, "compiled")


def test_a_rule_that_loses_stock_is_refused():
    class Wasteful(sp.Allocation):
        def allocate(self, orders, stock):
            return 0 * orders

    with pytest.raises(sp.InputError, match=r"Wasteful gave .* the whole stock"):
        sp.simulate(stores(Wasteful()))


def test_a_rule_selects_the_simulated_method():
    tables = stores("uniform") | {"game": "forecast"}
    assert case(tables).method == "simulated"
    with pytest.raises(sp.InputError, match="allocation rule of 'depot'"):
        case(tables | {"method": "exact"})


@settings(max_examples=40)
@given(networks(), st.sampled_from(RULES))
def test_the_engines_agree_on_random_networks(tables, rule):
    tables["firms"] = [firm | {"allocation": rule} for firm in tables["firms"]]
    try:
        runs = [sp.simulate(tables, engine, trace=True) for engine in ("compiled", "mesa")]
    except sp.InputError:
        assume(False)
    np.testing.assert_allclose(*map(numbers, runs), rtol=1e-9, atol=1e-9)
