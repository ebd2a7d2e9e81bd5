import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from chains import NO_LIES, case, line
from scipy.stats import norm, poisson

import supplypact as sp
from supplypact.engines.compiled.tape import INCOMING, MISSING
from supplypact.sharing.coalition_values import TableWorths
from supplypact.sharing.shapley import shapley

PUBLISHED = json.loads(Path(__file__).with_name("reorder-points.json").read_text())
NORMAL = {"kind": "normal", "mean": 20, "sd": 5}
SIGNED = {"kind": "signed", "window": 3}


def stocking(count, demand=NORMAL, **keys):
    return {"game": "base-stock", "demand": demand, "firms": line(count, **{"lead_time": 1, "holding_cost": 1} | keys)}


def renewal_cost(mean, reorder_point, level):
    """The exact cost of an (s, S) policy under Poisson demand, by the renewal equation."""
    chances, demands = poisson.pmf(np.arange(300), mean), np.arange(300)
    visits = []
    for drop in range(level - reorder_point):
        visits.append(((drop == 0) + chances[1 : drop + 1] @ visits[::-1]) / (1 - chances[0]))
    left = level - np.arange(len(visits))[:, None] - demands
    return (64 + visits @ np.maximum(left, -9 * left) @ chances) / sum(visits)


@pytest.mark.parametrize("row", PUBLISHED["rows"], ids=lambda row: str(row[0]))
def test_zheng_and_federgruens_reorder_points(row):
    mean, reorder_point, level, cost = row
    assert renewal_cost(mean, reorder_point, level) == pytest.approx(cost, abs=1e-3)
    tables = stocking(1, {"kind": "poisson", "mean": mean}, backorder_cost=9, order_cost=64, policy="reorder-point")
    outcome = sp.evaluate(tables).outcome
    found = outcome.decisions["a"]
    assert found["reorder_point"] % 1 == found["base_stock"] % 1 == 0
    assert renewal_cost(mean, int(found["reorder_point"]), int(found["base_stock"])) == pytest.approx(cost, rel=0.005)
    assert outcome.total_cost == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize("given", [{"level": 65}, {"reorder_point": 15}], ids=str)
def test_a_firm_chooses_the_one_number_that_is_left_out(given):
    policy = {"kind": "reorder-point"} | given
    tables = stocking(1, {"kind": "poisson", "mean": 21}, backorder_cost=9, order_cost=64, policy=policy)
    found = sp.evaluate(tables).outcome.plan["a"]
    assert vars(found).items() >= given.items()
    assert renewal_cost(21, int(found.reorder_point), int(found.level)) == pytest.approx(50.406, rel=0.005)


@pytest.mark.parametrize("supplier", [None, "reorder-point"])
def test_the_deal_finds_the_joint_lot_size(supplier):
    """Against a grid over both firms' rules, which holds lot-for-lot supply from stock and from no stock."""
    costs = {"holding_cost": [1, 0.9], "backorder_cost": [9, 0.5], "order_cost": [20, 400], "transit_cost": 0}
    tables = stocking(2, policy=["reorder-point", supplier], **costs)

    def simulated(point, gap, level):
        policies = [
            {"kind": "reorder-point", "reorder_point": point, "level": point + gap},
            {"kind": "base-stock", "level": level},
        ]
        fixed = stocking(2, policy=policies, **costs) | {"simulation": {"periods": 600, "replications": 64}}
        return sp.simulate(fixed).total_cost

    study = sp.run(tables | {"deal": NO_LIES})
    best = min(simulated(*each) for each in product([15, 25, 35], range(90, 160, 20), [0, 120]))
    assert study.deal.total_cost <= best.mean + 2 * best.half_width
    assert supplier or study.deal.outcome.plan["a"].gap > 2 * study.deal.before.plan["a"].gap
    assert study.audit.contract_holds


@pytest.mark.parametrize("backorder_cost", [0, 1, 99])
def test_a_fill_rate_is_a_floor(backorder_cost):
    def shortage(level, periods):
        z = (level - 20 * periods) / (5 * periods**0.5)
        return 5 * periods**0.5 * (norm.pdf(z) - z * norm.sf(z))

    solved = sp.solve(stocking(1, lead_time=2, backorder_cost=backorder_cost, fill_rate=0.97))
    level = solved.optimum.decisions["a"]["base_stock"]
    if backorder_cost == 99:  # a quantile of 32,000 periods at 99% has a standard error of 0.021 deviations
        assert level == pytest.approx(40 + 50**0.5 * norm.ppf(0.99), abs=4 * 0.03 * 50**0.5)
    else:
        assert 1 - (shortage(level, 2) - shortage(level, 1)) / 20 == pytest.approx(0.97, abs=4 * 0.0008)


@pytest.mark.parametrize("shortage", ["backlog", "lost"])
@pytest.mark.parametrize("game", ["base-stock", "forecast"])
def test_a_fill_rate_is_met_in_every_regime(game, shortage):
    keys = {"fill_rate": [0.98, None], "holding_cost": [1, 0.3], "backorder_cost": [0, 0.05], "lead_time": [1, 3]}
    tables = stocking(2, **keys, forecast=SIGNED if game == "forecast" else None) | {"game": game}
    made = case(tables | {"simulation": {"shortage": shortage}, "deal": {"information": "shared"}})
    groups, plan = made.best
    assert made.attainable > 0
    for physics, each in (
        (made.family.physics.cooperating(()), made.status_quo.plan),
        (made.family.physics.cooperating(groups), plan),
    ):
        missing, demand = (physics.taped(each).series(quantity)[0] for quantity in (MISSING, INCOMING))
        assert 1 - np.minimum(missing, demand).sum() / demand.sum() == pytest.approx(0.98, abs=4 * 0.0008)


def test_a_service_level_on_whole_units_takes_the_least_level_that_meets_it():
    solved = sp.solve(stocking(1, {"kind": "poisson", "mean": 5}, lead_time=2, service_level=0.9))
    assert solved.optimum.decisions["a"]["base_stock"] == poisson.ppf(0.9, 10)


def diamond(**keys):
    suppliers = [[{"name": "b"}, {"name": "c", "units": 2}], [{"name": "d"}], [{"name": "d", "order_delay": 1}], None]
    costs = {"holding_cost": [2, 0.5, 0.2, 0.05], "backorder_cost": [9, 0.2, 0.1, 0.02]}
    tables = stocking(4, suppliers=suppliers, **costs | keys)
    return tables | {"firms": [firm | {"supplier": None} for firm in tables["firms"]], "deal": NO_LIES}


def test_coalitions_of_a_network_with_two_paths_are_its_connected_sets():
    values = case(diamond()).cooperation.worths
    assert len(values.connected) == 13
    assert values({"b", "c"}) == 0
    subsets = [
        [name for name, inside in zip("abcd", picks, strict=True) if inside] for picks in product([1, 0], repeat=4)
    ]
    table = TableWorths({tuple(subset): values(subset) for subset in subsets if subset})
    rng = np.random.default_rng(0)
    assert shapley(values, rng)[0] == pytest.approx(shapley(table, rng)[0])


def test_what_needs_a_tree_says_so():
    assert "needs a tree" in sp.share(diamond()).reasons["link"]
    for keys, message in [
        ({"deal": {"protocol": "take-it-or-leave-it"}}, "needs a tree"),
        ({"contract": "cachon-zipkin"}, "needs a serial chain"),
        ({"tracking": "echelon"}, "need a tree"),
        ({"method": "exact"}, "cannot take the suppliers"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            sp.run(diamond() | keys)


@pytest.mark.parametrize("information", ["inferred", "shared"])
def test_forecasting_firms_on_a_network_sign_a_deal_that_holds(information):
    demand = {"kind": "arma", "mean": 100, "shock_sd": 5, "ar": [0.7]}
    tables = diamond(forecast=SIGNED, order_multiple=[None, None, 2, None]) | {"game": "forecast", "demand": demand}
    study = sp.run(tables | {"deal": NO_LIES | {"information": information}})
    assert study.deal.agreed
    assert study.audit.contract_holds
    assert study.simulated["savings"].mean > study.simulated["savings"].half_width


def test_a_steady_buyer_behind_a_supplier_with_no_stock_finds_its_level():
    """Its level lies hundreds of deviations from where the search starts."""
    tables = stocking(2, {"kind": "normal", "mean": 300, "sd": 1}, lead_time=[1, 5], backorder_cost=[9, 0])
    exact, simulated = (sp.solve(tables | {"method": method}).status_quo for method in ("exact", "simulated"))
    assert simulated.total_cost == pytest.approx(exact.total_cost, abs=2 * simulated.half_width + 0.02)
