"""Types that differ in demand: what telling is worth, false forecasts, menus, and the capacity game."""

import pickle

import numpy as np
import pytest
from chains import covers, waddell
from markets import HIGH, KNOWN, LOW, believed, capacity, market, sure, uniform

import supplypact as sp


def li(truth=110, **keys):
    """Demand is 100 + e - price, with e at -10 or 10."""
    return market(sure(truth), slope=1, shops=[believed(sure(90), sure(110))], maker=KNOWN | {"unit_cost": 0}) | keys


def profits(outcome):
    return outcome.to_frame()["profit"].tolist()


def test_li_2002_sharing_hurts_the_retailer_and_the_chain():
    a, v = 100, 100
    information = sp.solve(li()).information
    shop, maker = information["firms"].values()
    assert [maker["not_told"], shop["not_told"]] == pytest.approx([a**2 / 8, a**2 / 16 + v / 4], rel=1e-5)
    assert [maker["told"], shop["told"]] == pytest.approx([(a**2 + v) / 8, (a**2 + v) / 16], rel=1e-5)
    assert [information[key] for key in ("value", "least_price", "most_price")] == pytest.approx(
        [-v / 16, 3 * v / 16, v / 8], abs=0.02
    )


def test_a_supplier_that_is_not_told_does_the_same_whatever_the_truth():
    low, high = (sp.solve(li(truth)).status_quo for truth in (90, 110))
    assert [each.transfers.terms["wholesale_price"] for each in (low, high)] == pytest.approx([50, 50], rel=1e-5)
    assert [each.plan["a"]["price"] for each in (low, high)] == pytest.approx([70, 80], rel=1e-5)


def test_rivals_with_private_forecasts_each_reply_to_both_types_of_the_other():
    def solved(*truths):
        shops = [believed(sure(200), sure(280))] * 2
        return sp.solve(market(list(map(sure, truths)), price=5, shops=shops, slope=20, cross_slope=8)).status_quo.plan

    plan = solved(200, 280)
    assert solved(200, 200)["a"] == pytest.approx(plan["a"])
    prices, rivals = np.linspace(5, 15, 10_001)[:, None], np.array([plan[name]["price"] for name in "ab"])
    for name, size in {"a": 200, "b": 280}.items():
        demands = size - 20 * prices + 8 * rivals  # the best stock is one of the two
        earned = [prices[:, 0] * np.minimum(demands, q[:, None]).mean(axis=1) - 5 * q for q in demands.T]
        assert plan[name]["price"] == pytest.approx(prices[np.max(earned, axis=0).argmax(), 0], abs=1e-3)


def test_cachon_and_lariviere_2001_a_supplier_that_ignores_the_report_builds_150():
    solved = sp.solve(capacity())
    assert solved.status_quo.plan["maker"] == pytest.approx(150)
    assert (solved.status_quo.total_profit, solved.optimum.total_profit) == pytest.approx((250, 306.25))
    assert [sp.solve(capacity(each)).optimum.plan["maker"] for each in (LOW, HIGH)] == pytest.approx([87.5, 187.5])


def test_cachon_and_lariviere_2001_the_low_type_gains_by_inflating_a_forecast_that_is_believed():
    low, high = sp.solve(capacity()).information["types"]
    assert low == pytest.approx({"capacity_if_believed": 75, "best_report": 2, "gain_if_believed": 12.5})
    assert high == pytest.approx({"capacity_if_believed": 175, "best_report": 2, "gain_if_believed": 0})


@pytest.mark.parametrize("trust", [0, 0.4, 1])
def test_ozer_zheng_and_chen_2011_the_report_is_believed_with_the_chance_trust(trust):
    tables = capacity(HIGH, trust=trust)
    today = sp.solve(tables).status_quo
    sales = trust * (150 - 25**2 / 200) + (1 - trust) * (150 - 50**2 / 200)
    assert profits(today) == pytest.approx([4 * sales, 4 * sales - 150 - 25 * trust])
    assert sp.solve(capacity(LOW, trust=trust)).status_quo.plan["maker"] == pytest.approx(150 + 25 * trust)
    assert covers(sp.simulate(tables | {"simulation": {"replications": 32}}).firms["a"]["profit"], 4 * sales, 32)


def gain_by_report(tables, report):
    """What the shop gains from the deal, on its true demand, if it claims this one."""
    shop, maker = tables["firms"]
    quiet = tables["deal"] | {"search_lies": False}
    return sp.run(tables | {"firms": [shop | {"reports": {"demand": report}}, maker], "deal": quiet}).deal.to_frame()[
        "gain"
    ]["a"]


@pytest.mark.parametrize("protocol", ["designed", "take-it-or-leave-it"])
@pytest.mark.parametrize(("truth", "lie", "best"), [(LOW, HIGH, 87.5), (HIGH, LOW, 187.5)])
def test_ozer_and_wei_2006_a_menu_draws_out_the_true_forecast(protocol, truth, lie, best):
    study = sp.run(tables := capacity(truth, {"protocol": protocol}))
    assert study.deal.agreement.plan["maker"] == pytest.approx(best)
    assert study.deal.savings == pytest.approx(56.25)
    assert (study.deal.to_frame()["gain"] > -1e-6).all()
    assert gain_by_report(tables, lie) <= study.deal.to_frame()["gain"]["a"] + 1e-4
    assert protocol != "designed" or (study.audit.truthfulness.holds and study.deal.efficiency == pytest.approx(1))


@pytest.mark.parametrize("truthful", ["always", "on-average"])
def test_the_menu_is_the_same_whatever_the_truth_and_each_row_pays_its_types(truthful):
    rows = []
    for truth in (90, 110):
        study = sp.run(li(truth, deal={"protocol": "designed", "truthful": truthful}))
        assert study.audit.truthfulness.holds
        assert study.audit.participation.holds
        rows.append([row["payments"]["a"] for row in study.deal.to_dict()["menu"]["rows"]])
    assert rows[0] == pytest.approx(rows[1], rel=1e-4)


@pytest.mark.parametrize("kind", ["capacity-reservation", "advance-purchase"])
def test_ozer_and_wei_2006_derived_terms_bring_the_best_capacity(kind):
    tables = capacity(deal={"search_lies": False}) | {"contract": kind}
    study = sp.run(tables)
    assert (study.deal.contract, study.audit.contract_holds) == (kind, True)
    assert sp.solve(tables).equilibria[0].plan["maker"] == pytest.approx(87.5, abs=1e-3)
    for name, gain in study.deal.to_frame()["gain"].items():
        assert abs(study.simulated_gains[name].mean - gain) < 2 * study.simulated_gains[name].half_width


@pytest.mark.parametrize(
    ("terms", "built"),
    [
        ({"kind": "capacity-reservation", "reservation_fee": 0.5}, 87.5),
        ({"kind": "capacity-reservation", "reservation_fee": 0.2, "wholesale_price": 6}, 95),
        ({"kind": "capacity-reservation", "reservation_fee": 2, "wholesale_price": 6}, 50),
        ({"kind": "advance-purchase", "advance_price": 1.25}, 87.5),
        ({"kind": "advance-purchase", "advance_price": 4, "quantity": 90}, 90),
    ],
)
def test_a_buyer_commits_to_what_pays_it_on_given_terms(terms, built):
    assert sp.solve(capacity() | {"contract": terms}).equilibria[0].plan["maker"] == pytest.approx(built, abs=1e-3)


def test_protocols_are_compared_over_all_forecasts():
    rows = sp.compare_protocols(capacity(), "agv,take-it-or-leave-it,designed").protocols
    assert [row["efficiency"] for row in rows.values()] == pytest.approx([1, 1, 1])


class Staffing(sp.SeasonGame):
    """A call centre hires before it knows its client's demand."""

    rate_names = ("wage",)

    def choices(self, firm, plan):
        return sp.Interval(0, 200) if self.chain.buyers[firm] else [None]

    def realised(self, plan, demand):
        return {"a": {"served": np.minimum(plan["maker"], demand["a"])}, "maker": {"staff": plan["maker"]}}

    def prices(self, firm, rates):
        return {("a", "served"): -4, "staff": rates.wage}


def test_a_game_of_ones_own_with_random_demand_gets_the_same_answers():
    firms = [{"name": "a", "supplier": "maker"} | believed(LOW, HIGH), {"name": "maker", "wage": 1} | KNOWN]
    study = sp.run(sp.Scenario(game=Staffing(), demand=LOW, firms=firms, deal={"protocol": "designed"}))
    built_in = sp.solve(capacity()).information
    assert study.solution.information["value"] == pytest.approx(built_in["value"], abs=0.1)
    assert study.deal.savings == pytest.approx(56.25, abs=0.05)
    assert study.audit.truthfulness.holds


def test_the_audit_finds_a_false_forecast_that_pays_as_it_says():
    class Trusting(sp.Negotiation):
        kind = "trusting"

        def negotiate(self):
            return self.agree(self.chain.trees, self.informed(self.hear_reports()).plan(self.chain.trees), [0, 0])

    tables = capacity(LOW, {"protocol": "trusting"})
    lie = sp.audit(tables).truthfulness.firms["a"]
    assert (lie["rate"], lie["gain"]) == ("demand", pytest.approx(4 * 12.5**2 / 200))
    assert gain_by_report(tables, HIGH) - gain_by_report(tables, LOW) == pytest.approx(lie["gain"])


@pytest.mark.parametrize("contract", ["revenue-sharing", "savings-sharing"])
def test_terms_drafted_on_a_false_forecast_are_valued_on_the_true_demand(contract):
    shop = believed(LOW, HIGH) | {"reports": {"demand": uniform(0, 130)}}
    study = sp.run(market(LOW, shops=[shop], price=6) | {"contract": contract, "simulation": {"replications": 64}})
    assert study.deal.agreement.plan["a"] == pytest.approx(104)
    for name, gain in study.deal.to_frame()["gain"].items():
        assert covers(study.simulated_gains[name], gain, 64)


@pytest.mark.parametrize("tables", [li(), capacity(trust=0.5)])
def test_a_game_and_its_status_quo_survive_pickling(tables):
    game, plan = sp.game(tables), sp.solve(tables).status_quo.plan
    copy, copied_plan = pickle.loads(pickle.dumps((game, plan)))
    assert copy.costs(copied_plan) == pytest.approx(game.costs(plan))


def test_beliefs_that_leave_out_the_truth_are_warned_of():
    with pytest.warns(sp.SupplypactWarning, match="'firms.a.beliefs' leave out the true demand"):
        study = sp.run(capacity(uniform(50, 150), {"protocol": "designed"}))
    assert study.solution.status_quo.plan["maker"] == pytest.approx(150)
    assert study.deal.to_frame()["gain"]["a"] >= 0


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (waddell(beliefs=[believed(LOW)["beliefs"], None]), "firms.a.beliefs.#1.demand: .* no private forecasts"),
        (market(LOW, maker=believed(LOW, HIGH)), "firms.maker.beliefs.#1.demand: only a firm that faces"),
        (market(LOW, shops=[believed(LOW, HIGH), {}], split="by-stock"), "only a part of one demand"),
        (market(LOW, shops=[{"reports": {"demand": HIGH}}]), "firms.a.reports.demand"),
        (market(LOW, shops=[believed({"kind": "step", "before": 1, "after": 2, "at": 3})]), "cannot have 'step'"),
        (market([LOW] * 7, shops=[believed(LOW, HIGH)] * 7), "128 ways"),
        (market(LOW, maker={"trust": 0.5}), "firms.maker.trust"),
        (market(LOW) | {"game": "capacity"}, "firms.maker.capacity_cost"),
        (capacity(trust=2), "firms.maker.trust"),
        (capacity() | {"market": {"price": 10, "slope": 1}}, "market.slope"),
        (capacity() | {"contract": "buyback"}, "not for the capacity game"),
    ],
)
def test_forecasts_that_make_no_sense_are_refused_by_their_key(tables, said):
    with pytest.raises(sp.InputError, match=said):
        sp.solve(tables)
