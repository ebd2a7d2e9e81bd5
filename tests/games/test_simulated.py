import warnings
from dataclasses import replace

import numpy as np
import pytest
from chains import ARMA, NO_LIES, case, covers, forecast, line, waddell
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import supplypact as sp
from supplypact.engines.estimates import Estimate
from supplypact.studies.outcomes import warn_if_noise

SIMULATED = {"method": "simulated"}
LINEAR = {"simulation": {"shortage": "expedite", "returns": True}}
AR = {"kind": "arma", "mean": 100, "shock_sd": 5, "ar": [0.7]}
SES, SIGNED = {"kind": "ses", "alpha": 0.3}, {"kind": "signed", "window": 4}
# Fitting d numbers to n effective periods loses about d / 2n of the cost: 15 numbers and 3,000 periods at worst.
OVERFIT = 15 / 6000


def agrees(simulated, exact, loss=OVERFIT):
    """Within the reported interval, widened from 95% to 99.99%, and what the search loses to its own paths."""
    return abs(simulated.total_cost - exact.total_cost) <= 2 * simulated.half_width + loss * exact.total_cost


def tree(**keys):
    stores = [{"kind": "normal", "mean": 20, "sd": 5}, {"kind": "poisson", "mean": 30}, None]
    costs = {"lead_time": [1, 2, 3], "holding_cost": [1, 1, 0.5], "backorder_cost": [9, 9, 0.1]}
    return {"game": "base-stock", "firms": line(3, supplier=["c", "c", None], demand=stores, **costs | keys)}


@settings(max_examples=10)
@given(
    st.integers(1, 3),
    st.floats(-0.5, 0.9),
    st.lists(st.integers(1, 4), min_size=3, max_size=3),
    st.sampled_from([{"kind": "wma", "window": 4}, SIGNED, {"kind": "linear", "window": 3}, SES, {"kind": "mmse"}]),
    st.sampled_from([None, 0.9]),
)
def test_the_methods_agree_on_the_forecast_game(count, ar, lead_times, kind, service_level):
    keys = {"lead_time": lead_times[:count], "forecast": kind, "service_level": [service_level, None, None][:count]}
    tables = forecast(count, AR | {"ar": [ar]}, **keys) | LINEAR
    exact, simulated = sp.solve(tables), sp.solve(tables | SIMULATED)
    assert (exact.method, simulated.method) == ("exact", "simulated")
    assert exact.outcomes.keys() == simulated.outcomes.keys()
    # A stock set by a service level is off by up to 4 x 0.017 deviations, and costs 0.5 of the whole for each.
    loss = OVERFIT + 4 * 0.017 * 0.5 * bool(service_level)
    for name in {"optimum", "inferred_optimum", "constant_mean", "mmse"} & exact.outcomes.keys():
        assert agrees(simulated.outcomes[name], exact.outcomes[name], loss), name
    # A firm's error in its own weights costs it little, but reaches its supplier in the first order.
    assert simulated.status_quo.total_cost == pytest.approx(exact.status_quo.total_cost, rel=OVERFIT**0.5)


@settings(max_examples=10)
@given(
    st.sampled_from(
        [{"kind": "normal", "mean": 20, "sd": 3}, {"kind": "poisson", "mean": 4}, {"kind": "gamma", "mean": 5, "sd": 3}]
    ),
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.floats(1, 9),
    st.sampled_from(["local", "echelon"]),
)
def test_the_methods_agree_on_the_base_stock_game(demand, lead_times, backorder, tracking):
    count = len(lead_times)
    firms = line(count, lead_time=lead_times, holding_cost=[3, 2, 1][:count], customer_backorder_cost=backorder)
    tables = {"game": "base-stock", "demand": demand, "firms": firms, "tracking": tracking}
    exact, simulated, game = sp.solve(tables), sp.solve(tables | SIMULATED), sp.game(tables)
    for outcome in (simulated.optimum, simulated.status_quo):
        estimate = Estimate(outcome.total_cost, outcome.half_width)
        assert covers(estimate, game.costs(outcome.plan).sum(), len(outcome.samples))
    assert game.costs(simulated.optimum.plan).sum() == pytest.approx(exact.optimum.total_cost, rel=OVERFIT)
    assert sp.is_nash(game, simulated.status_quo.plan, OVERFIT * exact.status_quo.total_cost)


def test_the_methods_agree_on_smoothing_constants():
    tables = forecast(2, AR | {"ar": [0.9]}, lead_time=2, forecast={"kind": "ses"}) | LINEAR
    assert agrees(sp.solve(tables | SIMULATED).optimum, sp.solve(tables).optimum)


def test_exact_signed_weights_are_those_that_a_general_solver_finds():
    def cost(x):
        weights = [{"kind": "signed", "weights": [*each, 1 - sum(each)]} for each in (x[:3], x[3:])]
        return sp.evaluate(forecast(2, AR, lead_time=3, forecast=weights, information="shared")).total_cost

    optimum = sp.solve(forecast(2, AR, lead_time=3, forecast=SIGNED)).optimum
    assert optimum.total_cost == pytest.approx(minimize(cost, np.full(6, 0.25)).fun, rel=1e-6)
    assert min(optimum.decisions["a"]["weights"] + optimum.decisions["b"]["weights"]) < 0
    assert sum(optimum.decisions["a"]["weights"]) == pytest.approx(1)


def test_costs_are_reported_on_paths_that_the_search_never_saw():
    physics = case(waddell() | SIMULATED).family.physics
    plan = {"a": 2.4, "b": 1.0}
    assert not set(physics.samples(plan)[:, 0, 0]) & set(physics.searched.samples(plan)[:, 0, 0])
    assert sp.game(waddell() | SIMULATED).outcome(plan).measures == pytest.approx(physics.samples(plan).mean(axis=0))


SCENARIOS = {
    "tree": tree(),
    "autocorrelated": waddell(ARMA | {"mean": 20}),
    "lost": waddell({"kind": "poisson", "mean": 5}) | {"simulation": {"shortage": "lost"}},
    "capacity": forecast(2, AR, lead_time=2, forecast=SIGNED, capacity=[None, 112]),
    "smoothed": forecast(
        2,
        AR,
        lead_time=2,
        forecast=SIGNED,
        policy=[
            None,
            {"kind": "smoothed", "safety_periods": 0.2, "pipeline_periods": 1, "stock_gain": 0.5, "pipeline_gain": 0.5},
        ],
    ),
    "one forecasts": forecast(2, AR, lead_time=2, forecast=[SIGNED, None]) | SIMULATED,
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_whatever_can_be_simulated_can_be_negotiated(name):
    study = sp.run(SCENARIOS[name] | {"deal": NO_LIES})
    assert study.to_dict()["method"] == "simulated"
    assert study.deal.agreed
    assert study.audit.contract_holds
    assert all(gain.mean > gain.half_width for gain in study.simulated_gains.values())
    confirmed, priced = study.simulated["deal_cost"], study.deal.outcome
    assert abs(confirmed.mean - study.deal.total_cost) < 2 * np.hypot(confirmed.half_width, priced.half_width)


def test_the_same_seed_gives_the_same_deal():
    first, again, other = (sp.run(tree() | {"deal": NO_LIES, "seed": seed}).deal.to_dict() for seed in (0, 0, 1))
    assert first == again != other


def test_no_level_on_a_grid_beats_the_optimum_under_lost_sales():
    tables = {
        "game": "base-stock",
        "demand": {"kind": "poisson", "mean": 5},
        "simulation": {"shortage": "lost", "replications": 256},
    }

    def shop(**keys):
        return tables | {"firms": line(1, lead_time=5, holding_cost=1, backorder_cost=4, **keys)}

    costs = {
        level: sp.simulate(shop(policy={"kind": "base-stock", "level": level})).total_cost for level in range(21, 30)
    }
    assert sp.solve(shop()).optimum.decisions["a"]["base_stock"] == min(costs, key=lambda level: costs[level].mean)


def test_a_service_level_is_met_though_the_supplier_runs_short():
    tables = forecast(2, AR, lead_time=2, forecast=SIGNED, service_level=[0.95, None], backorder_cost=[2, 0.3])
    firm = sp.simulate(tables | SIMULATED | {"simulation": {"replications": 256}}).firms["a"]
    # The stock is a quantile of 32,000 searched periods, of which about a third count as independent.
    assert firm["stockout_periods"].mean / 1800 == pytest.approx(0.05, abs=4 * (0.05 * 0.95 / 10_000) ** 0.5)


def test_inference_from_orders_that_are_cut_at_zero_is_priced():
    tables = forecast(2, AR | {"mean": 12}, lead_time=2, forecast={"kind": "sma", "window": 4}) | SIMULATED
    cut, uncut = sp.solve(tables), sp.solve(tables | {"simulation": {"returns": True}})
    assert uncut.regimes["inferred_optimum"].total_cost == pytest.approx(uncut.optimum.total_cost, rel=1e-4)
    assert abs(cut.regimes["inferred_optimum"].total_cost / cut.optimum.total_cost - 1) > 1e-3


def test_own_agents_are_planned_for_in_mesa():
    class Cautious(sp.OperatingFirm):
        def decide(self, period, net_stock):
            return super().decide(period, net_stock - 0.5)

    with pytest.warns(sp.SupplypactWarning, match="run in Mesa"):
        own = sp.solve(waddell() | {"simulation": {"periods": 200}}, agents={"a": Cautious})
    assert own.method == "simulated"
    assert own.optimum.decisions["a"]["base_stock"] == pytest.approx(2.489 - 0.5, abs=0.06)
    assert agrees(own.optimum, sp.solve(waddell()).optimum)


def test_a_forecaster_in_python_can_be_negotiated_on_shared_data():
    class Naive(sp.Forecaster):
        def start(self, horizon, mean):
            return lambda signal: horizon * signal

    tables = forecast(2, AR, lead_time=1, forecast=Naive()) | {"simulation": {"periods": 300}}
    assert sp.share(tables | {"deal": {"information": "shared"}}).savings > 0


def test_a_saving_within_the_noise_is_said_to_be():
    made = case(waddell() | SIMULATED)
    today = made.status_quo
    noise = np.random.default_rng(0).normal(size=today.samples.shape)
    with pytest.warns(sp.SupplypactWarning, match="lost in the noise"):
        warn_if_noise(made, replace(today, samples=today.samples + noise - noise.mean(axis=0) - 1e-3), "It")
    with warnings.catch_warnings(action="error"):
        warn_if_noise(made, made.family.optimum(today), "It")


def test_a_search_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr("supplypact.games.solvers.quasi_newton.MOST_STEPS", 1)
    with pytest.warns(sp.SupplypactWarning, match="had not converged"):
        sp.solve(tree())


def test_the_exact_method_says_what_it_leaves_out_and_what_simulation_would_add():
    with pytest.warns(sp.SupplypactWarning, match="only simulation loses their sales"):
        sp.solve(waddell() | {"method": "exact", "simulation": {"shortage": "lost"}})
    tables = forecast(2, AR, lead_time=2, forecast=SIGNED, backorder_cost=[19, 0.5]) | {"deal": NO_LIES}
    with pytest.warns(sp.SupplypactWarning, match='method = "simulated" would cost'):
        sp.run(tables)
    reliable = sp.run(forecast(2, AR, lead_time=2, forecast=SIGNED, backorder_cost=[2, 30]) | {"deal": NO_LIES})
    assert "simulated" not in " ".join(reliable.warnings)


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_under_savings_sharing_all_gain_or_lose_together(method):
    fractions = {"a": 0.2, "b": 0.8}
    tables = forecast(2, AR, lead_time=2, forecast=SIGNED) | {"method": method, "deal": NO_LIES}
    study = sp.run(tables | {"contract": {"kind": "savings-sharing", "fractions": fractions}})
    for name, gain in study.simulated_gains.items():
        assert gain == pytest.approx([fractions[name] * each for each in study.simulated["savings"]])


def test_simulate_settles_against_the_status_quo_on_the_same_demand():
    tables = forecast(2, AR, lead_time=2, forecast=SIGNED) | {"simulation": {"periods": 50, "replications": 2}}
    today, signed = (sp.simulate(each, trace=True).trace for each in (tables, tables | {"contract": "savings-sharing"}))
    gains = (today.cost - signed.cost).to_numpy().reshape(-1, 2)
    assert gains.std() > 0
    np.testing.assert_allclose(gains[:, 0], gains[:, 1], atol=1e-9)


def test_firms_learn_in_a_simulated_game():
    learned = sp.learn(SCENARIOS["lost"], rounds=12)
    assert learned.total_costs["learned"] == pytest.approx(learned.total_costs["equilibrium"], rel=0.1)


def test_demand_without_noise_needs_no_stock():
    constant = sp.solve(forecast(2, {"kind": "empirical", "values": [8]}, lead_time=2, forecast=SIGNED))
    assert [constant.status_quo.total_cost, constant.optimum.total_cost] == pytest.approx([0, 0], abs=0.05)
    step = waddell({"kind": "step", "before": 4, "after": 8, "at": 3}) | {"simulation": {"periods": 80}}
    levels = sp.solve(step).optimum.plan  # The supplier's own backlog is free, so any level up to 8 will do for it.
    assert levels["a"] + levels["b"] == pytest.approx(3 * 8, abs=0.05)
    assert levels["b"] <= 8.05
