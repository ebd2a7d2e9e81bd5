"""Trade terms: the penalty and the rebate, the equilibrium that they support, and what they pay in play."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

import supplypact as sp

NORMAL = {"kind": "normal", "mean": 100, "sd": 20}


def pair(shop=None, maker=None, contract=None, **tables):
    firms = [
        {"name": "shop", "supplier": "maker", "lead_time": 1, "holding_cost": 1, "backorder_cost": 9} | (shop or {}),
        {"name": "maker", "lead_time": 3, "holding_cost": 0.5, "backorder_cost": 1} | (maker or {}),
    ]
    terms = {"kind": "trade-terms"} | (contract or {})
    usual = {"game": "base-stock", "demand": NORMAL, "firms": firms, "contract": terms}
    return usual | {"deal": {"search_lies": False, "sharing": "nash"}} | tables


def depot(**owners):
    stores = [
        {"name": name, "supplier": "depot", "holding_cost": 1, "backorder_cost": 9, "demand": NORMAL | {"mean": mean}}
        for name, mean in (("north", 100), ("south", 200))
    ]
    above = [
        {"name": "depot", "supplier": "maker", "lead_time": 2, "holding_cost": 0.5, "backorder_cost": 0.5},
        {"name": "maker", "lead_time": 2, "holding_cost": 0.2, "backorder_cost": 0.2},
    ]
    firms = [
        {"lead_time": 1} | each | ({"owner": owners[each["name"]]} if each["name"] in owners else {})
        for each in stores + above
    ]
    return pair(firms=firms, demand=None)


def test_the_penalty_makes_up_the_newsvendor_ratio_and_the_rebate_splits_the_saving():
    study = sp.run(pair())
    deal, terms = study.deal, study.deal.agreement.transfers.terms
    level = study.solution.optimum.decisions["maker"]["base_stock"]
    chance = norm.cdf(level, 300, 20 * 3**0.5)
    assert terms["late_penalty"] + 1 == pytest.approx(0.5 * chance / (1 - chance), rel=1e-3)
    assert deal.total_cost == pytest.approx(study.solution.optimum.total_cost, rel=1e-7)
    frame, late = deal.to_frame(), deal.outcome.measures[1, 1]
    assert frame["gain"].tolist() == pytest.approx([deal.savings / 2] * 2)
    assert frame["payment"]["shop"] == pytest.approx(100 * terms["rebate"] + late * terms["late_penalty"], rel=1e-4)
    assert study.audit.contract_holds
    assert study.audit.inspection is None
    assert study.to_dict()["deal"]["given_up"]["fraction"] == pytest.approx(0, abs=1e-7)


def test_with_whole_units_the_penalty_lies_in_the_interval_that_supports_the_level():
    study = sp.run(pair(demand={"kind": "poisson", "mean": 4}))
    level = study.solution.optimum.decisions["maker"]["base_stock"]
    low, high = (0.5 * chance / (1 - chance) for chance in poisson.cdf([level - 1, level], 12))
    assert low <= study.deal.agreement.transfers.terms["late_penalty"] + 1 <= high
    assert study.deal.outcome.decisions == study.solution.optimum.decisions


def test_frozen_periods_let_the_supplier_make_to_order():
    study = sp.run(pair({"frozen_periods": [0, 3]}, {"holding_cost": 0.9, "backorder_cost": 6}))
    (terms,) = study.deal.agreement.transfers.links
    assert (terms.frozen_periods, terms.due_after) == (3, 4)
    assert terms.late_penalty > 0
    in_transit, newsvendor = 0.9 * 100, 10 * norm.pdf(norm.ppf(0.9)) * 20 * 4**0.5
    assert study.deal.total_cost == pytest.approx(in_transit + newsvendor, rel=0.015)
    assert study.audit.contract_holds


def test_where_the_optimum_is_out_of_reach_no_other_penalty_does_better():
    # The maker bears part of the customers' waiting, and no term makes the shop mind that.
    tables = pair({"backorder_cost": 4}, {"backorder_cost": 0, "customer_backorder_cost": 1})
    study = sp.run(tables)
    stated = [tables | {"contract": {"kind": "trade-terms", "late_penalty": each}} for each in np.linspace(0, 3, 7)]
    assert study.deal.total_cost <= min(sp.evaluate(each).total_cost for each in stated) + 1e-5
    more = study.deal.total_cost - study.solution.optimum.total_cost
    assert more > 0.1
    assert study.to_dict()["deal"]["given_up"]["cost"] == pytest.approx(more)
    assert any(f"give up {more:.4f} a period" in str(block) for each in study.sections() for block in each.brief)
    assert study.audit.deviation.holds
    assert study.audit.tolerance < more / 10


def test_stated_terms_are_kept_and_a_firm_that_would_lose_walks_away():
    deal = sp.run(pair(contract={"rebate": -0.08, "late_penalty": {"maker": 1.5}})).deal
    assert [(each.rebate, each.late_penalty) for each in deal.agreement.transfers.links] == [(-0.08, 1.5)]
    level = norm.ppf(2.5 / 3, 300, 20 * 3**0.5)
    assert deal.outcome.decisions["maker"]["base_stock"] == pytest.approx(level, rel=1e-4)
    with pytest.warns(sp.SupplypactWarning, match="maker would lose"):
        assert not sp.run(pair(contract={"rebate": 1})).deal.agreed


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (pair(contract={"late_penalty": -1}), "late_penalty: should be a number of 0 or more"),
        (pair(contract={"rebate": {"shop": "much"}}), "rebate: should be a number, or a table of those by buyer"),
        (pair(contract={"late_penalty": {"shop": 1}}), "'shop' is no firm that supplies a firm"),
        (pair(contract={"late_penalty": 1}, method="simulated", simulation={"shortage": "expedite"}), "no buyer waits"),
    ],
)
def test_terms_that_make_no_sense_are_refused(tables, said):
    with pytest.raises(sp.InputError, match=said):
        sp.run(tables)


def test_under_lost_sales_the_rebate_is_only_on_units_ordered():
    tables = pair(method="simulated", simulation={"shortage": "lost"})
    study = sp.run(tables)
    (terms,), (lost, late) = study.deal.agreement.transfers.links, study.deal.outcome.measures[:, 1]
    expected = terms.rebate * (100 - lost) + terms.late_penalty * late
    assert study.deal.to_frame()["payment"]["shop"] == pytest.approx(expected, rel=1e-4)
    assert study.audit.contract_holds


def test_in_play_each_link_pays_on_its_own_orders_and_delays_and_no_order_is_checked():
    class Erratic(sp.OperatingFirm):
        def decide(self, period, net_stock):
            return super().decide(period, net_stock) + 30 * (period % 2)

    study = sp.run(tables := depot())
    assert study.audit.contract_holds
    assert study.deal.to_frame()["gain"].tolist() == pytest.approx([study.deal.savings / 4] * 4)
    model = sp.SupplyChain(tables | {"relationship": {"fine": 5}}, 1, {"north": Erratic}, deal=study.deal)
    for _ in range(60):
        model.step()
    rows = model.to_frame().pivot(index="period", columns="firm")
    north, south, _ = study.deal.agreement.transfers.links
    rebates = north.rebate * rows["order"]["north"] + south.rebate * rows["order"]["south"]
    assert rows["backlog"]["depot"].any()
    stores = rows["payment"][["north", "south"]].sum(axis=1)
    assert stores.to_numpy() == pytest.approx((rebates + north.late_penalty * rows["backlog"]["depot"]).to_numpy())
    assert rows["payment"].sum(axis=1).abs().max() < 1e-9
    assert not rows["caught"].any(axis=None)


def test_sites_of_one_owner_have_no_terms_between_them():
    study = sp.run(depot(north="chain", south="chain", depot="chain"))
    assert [each.ends for each in study.deal.agreement.transfers.links] == [("depot", "maker")]
    assert study.deal.owners["gain"].tolist() == pytest.approx([study.deal.savings / 2] * 2)
    assert study.audit.contract_holds


def test_in_the_exact_forecast_game_firms_keep_their_own_best_weights():
    scenario = sp.load_scenario(sp.new("forecast")).but(contract="trade-terms", deal={"search_lies": False})
    with pytest.warns(sp.SupplypactWarning, match="simulated"):
        study = sp.run(scenario)
    regimes = study.solution.regimes
    assert study.deal.total_cost == pytest.approx(regimes["inference_only"].total_cost, rel=1e-5)
    best = study.to_dict()["deal"]["given_up"]["best_deal_cost"]
    assert best == pytest.approx(regimes["inferred_optimum"].total_cost, rel=1e-5)
    assert study.audit.contract_holds


@pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
def test_the_cheapest_equilibrium_may_have_other_frozen_periods_than_the_optimum():
    tables = pair({"backorder_cost": 1, "frozen_periods": [0, 1]}, {"lead_time": 1, "customer_backorder_cost": 3})
    study = sp.run(tables)
    assert study.solution.optimum.decisions["shop"]["frozen_periods"] == 1
    assert study.deal.agreement.transfers.terms["frozen_periods"] == 0
    frozen = sp.evaluate(tables | {"firms": [tables["firms"][0] | {"frozen_periods": 1}, tables["firms"][1]]})
    assert study.deal.total_cost < frozen.total_cost
