"""Cases in which a result once promised more than had been checked."""

import numpy as np
import pytest
from chains import NO_LIES, deal, forecast, line, season, waddell
from scipy.stats import norm

import supplypact as sp
from supplypact.report.text.narrative import tell


def made_to_order(mean=100, sd=25, capacity=None, **keys):
    firms = line(2, lead_time=1, holding_cost=[1, 0.5], backorder_cost=[9, 1], capacity=[None, capacity])
    rules = {"deal": NO_LIES | {"protocol": "disclosure"}, "contract": {"kind": "savings-sharing"}}
    demand = {"kind": "normal", "mean": mean, "sd": sd}
    return {"game": "base-stock", "method": "simulated", "demand": demand, "firms": firms} | rules | keys


def test_runs_are_lengthened_until_a_maker_near_its_capacity_has_settled():
    study = sp.run(made_to_order(capacity=101))
    assert study.solution.optimum.plan["b"] == pytest.approx(930, rel=0.15)  # twice the spread between seeds
    assert (study.audit.deviation.holds, study.audit.unsettled) == (True, None)
    assert any("runs last 9,375 periods" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (made_to_order(capacity=101, simulation={"warm_up": 200}), "about 3,100 periods to settle"),
        (made_to_order(capacity=100.1), "about 310,000 periods to settle"),
        (made_to_order(mean=1e13), "rounding"),
    ],
)
def test_nothing_holds_on_runs_that_cannot_settle(tables, reason):
    study = sp.run(tables)
    assert reason in study.audit.unsettled
    assert True not in (study.audit.deviation.holds, study.audit.participation.holds, study.audit.core.holds)
    assert study.verdict.advice != "sign"


def test_costs_that_still_drift_are_not_settled():
    """The maker starts with stock for 500 periods, which no formula for the warm-up knows of."""
    tables = made_to_order()
    tables["firms"][1]["initial_stock"] = 50_000
    assert "still falls" in sp.audit(tables).unsettled


@pytest.mark.parametrize("method", ["simulated", "exact"])
@pytest.mark.parametrize("capacity", [80, 100])
def test_a_capacity_that_cannot_meet_demand_is_a_ground_to_decline(capacity, method):
    study = sp.run(made_to_order(capacity=capacity, method=method))
    assert study.verdict.advice == "decline"
    assert "capacity of b" in study.verdict.reasons[0]
    assert study.audit.participation.holds is not True


@pytest.mark.parametrize("tables", [made_to_order(sd=10), forecast(forecast={"kind": "wma", "window": 3}, lead_time=2)])
def test_a_huge_mean_changes_no_saving(tables):
    usual, huge = (
        sp.run(tables | {"method": "simulated", "deal": NO_LIES, "demand": tables["demand"] | {"mean": mean}})
        for mean in (100, 1e8)
    )
    assert huge.deal.savings == pytest.approx(usual.deal.savings, rel=0.01)
    assert huge.audit.tolerance == pytest.approx(usual.audit.tolerance, rel=0.01)


def test_a_firm_that_picks_its_moments_gains_at_most_a_hundredth_at_the_least_rate(tmp_path):
    """By dynamic programming over the level that the retailer last ordered up to."""
    scenario = sp.load_scenario(sp.new("unravelling", tmp_path / "chain.toml")).but(deal=NO_LIES)
    audit, best = sp.audit(scenario), sp.solve(scenario).optimum.decisions
    levels = np.array([best["retailer"]["base_stock"], audit.deviation.firms["retailer"]["decision"]["base_stock"]])
    demand, sd = norm.ppf((np.arange(1000) + 0.5) / 1000, 100, 25), 25 * 2**0.5
    supplied = levels[:, None, None] - demand + best["supplier"]["base_stock"]
    spare = (np.minimum(levels[None, :, None], supplied) - 200) / sd  # by the last level, this one and demand
    costs = sd * (spare + 2.5 * (norm.pdf(spare) - spare * norm.sf(spare)))
    loyalty = -audit.participation.gains["retailer"]
    gains = loyalty + costs[0, 0].mean() - costs

    def gained(rate):
        value = np.zeros(2)
        for _ in range(400):
            caught = rate * 10 + rate * 0.95 * value[1]
            value = np.maximum(gains[:, 0] + 0.95 * value[0], gains[:, 1] + 0.95 * value[1] - caught).mean(axis=1)
        return value[0] / (loyalty / 0.05) - 1

    least = audit.inspection.least_rate
    assert gained(least) <= 0.01 < gained(0.9 * least)
    assert gained(1.8 * audit.inspection.steady_rate) > 0.05


def test_an_outsiders_money_is_no_saving_of_the_chain():
    tables = waddell() | {"deal": {"protocol": "vcg"}, "simulation": {"periods": 60, "replications": 2}}
    signed, played = deal(tables), sp.play(tables)
    own = played.periods.assign(own=lambda rows: rows["cost"] + rows["payment"])
    saved = (own["status_quo_cost"] - own["own"]).sum()
    assert played.to_dict()["savings"] == pytest.approx(saved / 60)
    assert played.to_dict()["outside_money"] == pytest.approx(signed.savings)
    assert "Someone outside pays in" in tell(played)[0].blocks[0]
    model = sp.SupplyChain(tables | {"relationship": {}}, 0)
    model.run_model()
    assert model.total_gain == pytest.approx(saved)
    simulated = sp.simulate(tables, deal=signed)
    parts = ("holding_cost", "backorder_cost", "transit_cost")
    assert simulated.total_cost.mean == pytest.approx(sum(f[p].mean for f in simulated.firms.values() for p in parts))


def test_a_rebate_above_the_price_stays_listed_with_a_warning():
    bread = season(demand={"kind": "normal", "mean": 200, "sd": 40}, unit_cost=[0, 1])
    study = sp.run(bread | {"market": {"price": 3}, "deal": NO_LIES})
    rows = study.contracts.contracts
    assert rows["sales-rebate"]["terms"]["rebate"] > 3
    assert rows["sales-rebate"]["efficiency"] == pytest.approx(1)
    assert [kind for kind, row in rows.items() if row.get("warning")] == ["sales-rebate"]
    assert any("give goods away" in str(block) for section in tell(study) for block in section.blocks)


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ({"kind": "sales-rebate", "wholesale_price": 6, "rebate": 11, "threshold": 100}, "give goods away"),
        ({"kind": "buyback", "wholesale_price": 12, "buyback_price": 11}, "pays not to sell"),
    ],
)
def test_a_scenarios_own_perverse_terms_get_a_warning(contract, message):
    with pytest.warns(sp.SupplypactWarning, match=message):
        sp.solve(season() | {"contract": contract})
