from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from chains import ARMA, WMA, case, forecast, four_firms, stores
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, nnls
from scipy.signal import lfilter
from scipy.stats import norm

import supplypact as sp
from supplypact.games.forecast import smoothing_row
from supplypact.games.forecast.newton import minimise_on_simplex
from supplypact.games.forecast.norms_program import NormsProgram


@given(st.integers(1, 40), st.integers(0, 10**6), st.floats(-8, 8))
def test_newton_agrees_with_nonnegative_least_squares(size, seed, scale):
    rng = np.random.default_rng(seed)
    matrix = 10**scale * rng.normal(size=(size + 3, size))
    result = minimise_on_simplex(matrix.T @ matrix, np.zeros(size))
    # The nearest point of a convex hull is a nonnegative least-squares solution, rescaled.
    other, _ = nnls(np.vstack([matrix / 10**scale, np.ones(size)]), np.eye(size + 4)[-1])
    assert result.converged
    assert result.residual <= 1e-12
    np.testing.assert_allclose(result.weights, other / other.sum(), atol=1e-8)


def test_newton_says_when_it_has_not_converged():
    result = minimise_on_simplex(np.diag([1.0, 10, 100]), np.array([0.0, 5, -3]), most_iterations=1)
    assert (result.converged, result.iterations) == (False, 1)


@pytest.mark.parametrize(
    ("tables", "costs", "bound"),
    [(forecast(), [13.0233, 12.1440, 10.9132], 11.114), (four_firms(), [17.8837, 16.1318, 13.5144], 13.541)],
)
def test_the_regimes_of_the_reference_chains(tables, costs, bound):
    totals = {name: outcome.total_cost for name, outcome in sp.solve(tables).outcomes.items()}
    assert [totals[name] for name in ("status_quo", "inference_only", "optimum")] == pytest.approx(costs, abs=5e-5)
    assert totals["optimum"] < totals["inferred_optimum"] <= bound + 5e-4


def test_baselines_and_the_best_linear_forecasters():
    baselines = sp.solve(forecast()).baselines
    assert [each.total_cost for each in baselines.values()] == pytest.approx([8.0662, 8.4465], abs=5e-5)
    solved = sp.solve(forecast(forecast={"kind": "linear", "window": 12}))
    assert solved.status_quo.total_cost == pytest.approx(8.4465, abs=1e-4)
    assert solved.optimum.total_cost <= 5.99


SMALL = {"kind": "wma", "window": 3}


@pytest.mark.parametrize(
    "tables",
    [
        forecast(3, forecast=SMALL, lead_time=2, holding_cost=[1, 2, 3]),
        forecast(3, forecast=[SMALL, "mmse", SMALL], lead_time=2),
        forecast(3, forecast=SMALL, supplier=["c", "c", None], market_share=[0.3, 0.7, None], lead_time=[1, 3, 2]),
    ],
    ids=["line", "around an mmse firm", "tree"],
)
def test_the_cone_program_agrees_with_a_general_solver(tables):
    made, optimum = case(tables | {"deal": {"information": "shared"}}), sp.solve(tables).optimum
    game = made.family.game.cooperating(made.chain.trees)
    free = [name for name, decision in optimum.decisions.items() if "weights" in decision]

    def total(logits):
        weights = np.exp(logits.reshape(-1, 3))
        return game.costs(
            {**optimum.plan, **{n: optimum.plan[n].weighted(w) for n, w in zip(free, weights, strict=True)}}
        ).sum()

    other = minimize(total, np.zeros(3 * len(free)), method="BFGS", options={"gtol": 1e-7})
    assert optimum.total_cost == pytest.approx(other.fun, rel=1e-6)


@settings(max_examples=25)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=5), st.floats(-0.9, 0.999), st.integers(1, 20))
def test_the_inferred_optimum_can_be_inverted_on_every_link(lead_times, phi, window):
    demand = ARMA | {"mean": 1e4, "ar": [phi]}
    solved = sp.solve(forecast(len(lead_times), demand, lead_time=lead_times, forecast=WMA | {"window": window}))
    inferred, total = solved.regimes["inferred_optimum"], np.zeros(window)
    assert inferred.total_cost >= solved.optimum.total_cost * (1 - 1e-6)
    for lead_time, decision in zip(lead_times[:-1], inferred.decisions.values(), strict=False):
        total += lead_time * np.array(decision["weights"])
        assert np.abs(np.roots(np.convolve([1, -1], total) + np.eye(window + 1)[0])).max() <= 0.98 + 1e-6


def test_long_lead_times_need_shared_data():
    tables = forecast(lead_time=[50, 2])
    solved = sp.solve(tables).to_dict()
    assert solved["inferred_optimum"] is None
    assert "49" in solved["reasons"]["inferred_optimum"]
    with pytest.warns(sp.SupplypactWarning, match="needs shared data"):
        assert not sp.run(tables).deal.agreed


def test_the_status_quo_is_a_nash_equilibrium():
    game, plan = sp.game(four_firms()), sp.solve(four_firms()).status_quo.plan
    assert sp.is_nash(game, plan, 1e-9)
    assert not sp.is_nash(game, {**plan, "b": plan["b"].weighted(np.ones(12))}, 1e-3)


@pytest.mark.parametrize(
    ("open_forecast", "key", "values"),
    [
        ({"kind": "ses"}, "alpha", np.linspace(0.01, 1, 100).tolist()),
        ({"kind": "brown"}, "alpha", np.linspace(0.01, 1, 100).tolist()),
        ({"kind": "sma", "window": [1, 20]}, "window", list(range(1, 21))),
    ],
)
def test_a_parameter_left_out_is_chosen_as_well_as_by_trying_all(open_forecast, key, values):
    def cost(chosen):
        return sp.evaluate(forecast(1, ARMA | {"ar": [0.97], "ma": [-0.5]}, lead_time=2, forecast=chosen)).total_cost

    best = min(cost(open_forecast | {key: value}) for value in values)
    assert best * (1 - 1e-3) <= cost(open_forecast) <= best * (1 + 1e-12)


def test_a_chain_of_sixty_firms_is_solved():
    solved = sp.solve(
        forecast(60, lead_time=1, name=[f"f{i}" for i in range(60)], supplier=[*(f"f{i}" for i in range(1, 60)), None])
    )
    assert solved.optimum.total_cost < solved.regimes["inference_only"].total_cost < solved.status_quo.total_cost
    assert all(decision["newton"]["converged"] for decision in solved.status_quo.decisions.values())


def test_a_firm_with_no_backorder_cost_avoids_all_cost_and_is_warned_of():
    with pytest.warns(sp.SupplypactWarning, match="Give it a backorder_cost or a service_level"):
        study = sp.run(forecast(3, backorder_cost=[2, None, 2]) | {"deal": {"search_lies": False}})
    assert study.solution.status_quo.costs["b"] == pytest.approx(0, abs=1e-6)
    assert study.deal.savings == pytest.approx(study.case.attainable, rel=1e-3)


def test_constants_that_inference_ties_together_are_moved_together():
    chosen = sp.solve(four_firms(forecast="ses")).regimes["inferred_optimum"]
    guessed = sp.solve(four_firms(forecast=[{"kind": "ses", "alpha": alpha} for alpha in (0.025, 0.025, 0.025, 0.01)]))
    assert chosen.total_cost <= guessed.regimes["inferred_optimum"].total_cost


@pytest.mark.parametrize("given", [None, 0.2])
def test_inferred_constants_against_a_solver_that_needs_no_gradient(given):
    """Costs come from impulse responses here, and invertibility from the roots of the last inverted orders."""
    lead_times, holding = [9, 4, 12, 6, 3], np.array([1, 0.9, 0.5, 0.6, 0.4])
    kinds = ["ses", {"kind": "ses", "alpha": given} if given else "ses", "ses", "ses", "ses"]
    demand = lfilter([1, 0.1], [1, -0.9], np.eye(1, 4000)[0])
    per_sd = (holding + 2) * norm.pdf(norm.ppf(2 / (holding + 2)))

    def constants(logs):
        return np.exp([logs[0], np.log(given) if given else logs[1], *logs[2:]]).clip(0.01, 1)

    def cost(logs):
        incoming, sds = demand, []
        for periods, alpha in zip(lead_times, constants(logs), strict=True):
            orders = incoming + lfilter([periods * alpha, -periods * alpha], [1, alpha - 1], demand)
            sds.append(np.linalg.norm(np.cumsum(np.append(np.zeros(periods), orders[:-periods]) - incoming)))
            incoming = orders
        return np.log(per_sd @ sds)

    def room(logs):
        above = below = np.poly1d(1.0)
        for periods, alpha in zip(lead_times[:-1], constants(logs), strict=False):
            pole = np.poly1d([1, alpha - 1])
            above, below = above * pole + below * np.poly1d([1, -1]) * float(periods * alpha), below * pole
        return 100 * (0.98 - np.abs(above.roots).max())

    options = {"method": "COBYLA", "bounds": [(np.log(0.01), 0)] * 5, "constraints": {"type": "ineq", "fun": room}}
    others = [minimize(cost, np.log([0.2] * 4 + [top]), tol=1e-4, **options) for top in (0.02, 0.9)]
    keys = {"lead_time": lead_times, "holding_cost": holding.tolist(), "forecast": kinds}
    found = sp.solve(forecast(5, ARMA | {"ar": [0.9]}, **keys)).regimes["inferred_optimum"]
    assert found.total_cost == pytest.approx(np.exp(min(other.fun for other in others)), rel=2e-4)
    assert room(np.log([each["alpha"] for each in found.decisions.values()])) == pytest.approx(0, abs=2e-4)


def test_a_joint_search_for_constants_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(
        smoothing_row, "minimize", lambda *given, **keys: minimize(*given, **keys | {"options": {"maxiter": 1}})
    )
    with pytest.warns(sp.SupplypactWarning, match="smoothing constants did not converge"):
        assert sp.solve(four_firms(forecast="ses")).regimes["inferred_optimum"]


def test_too_many_correlated_stores_with_open_constants_are_refused_at_once():
    with pytest.raises(sp.InputError, match=r"limit of 100 stores with correlated demand.*'alpha'"):
        sp.solve(stores([ARMA] * 101, "ses", correlation=0.3))
    case(stores([ARMA] * 100, "ses", correlation=0.3)).check(regimes=True)
    case(stores([ARMA] * 101, {"kind": "ses", "alpha": 0.3}, correlation=0.3)).check(regimes=True)
    case(stores([ARMA] * 101, "ses")).check(regimes=True)


def test_where_demand_is_worse_to_forecast_from_the_status_quo_is_the_best_plan():
    tables = forecast(2, ARMA | {"ar": [0.95], "ma": []}, lead_time=1, forecast={"kind": "sma", "window": 4})
    assert sp.solve(tables).competition_penalty < 0
    assert case(tables).attainable == 0
    assert sp.audit(tables).contract_holds


@pytest.mark.parametrize("status", ["NumericalError", "MaxIterations"])
def test_the_cone_solver_s_answer_is_not_used_unless_it_converged(status, monkeypatch):
    def solver(quadratic, linear, *_):
        answer = SimpleNamespace(status=getattr(clarabel.SolverStatus, status), x=0 * linear, obj_val=0.5)
        return SimpleNamespace(solve=lambda: answer)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    monkeypatch.setattr(NormsProgram, "solve", lambda *_: None)
    with pytest.raises(sp.InputError, match=f"did not converge.*{status}"):
        sp.solve(forecast())


@pytest.mark.parametrize("faulty_attempts", [1, 3])
def test_an_almost_solved_answer_is_checked_and_priced_before_an_audit_uses_it(faulty_attempts, monkeypatch):
    made = case(forecast())
    (groups, plan), prices = made.best, made.family.game.prices[0]
    physics, real, attempts = made.family.physics.cooperating(groups), clarabel.DefaultSolver, []
    expected, weights = physics.secret_gain(prices, "a", plan), np.array(plan["a"].forecaster.weights)

    def solver(*program):
        attempts.append(found := real(*program).solve())
        x = np.array(found.x)
        if len(attempts) <= faulty_attempts:  # the least weight ends at -5e-5, which that status allows
            order = np.argsort(weights + x[:12])[[0, -1]]
            x[order] += (weights[order[0]] + x[order[0]] + 5e-5) * np.array([-1, 1])
        answer = SimpleNamespace(status=clarabel.SolverStatus.AlmostSolved, x=x, obj_val=found.obj_val - 5e-5)
        return SimpleNamespace(solve=lambda: answer)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    monkeypatch.setattr(NormsProgram, "solve", lambda *_: None)
    if faulty_attempts == 3:
        with pytest.raises(sp.InputError, match=r"did not converge.*outside the limits"):
            physics.secret_gain(prices, "a", plan)
    else:
        assert physics.secret_gain(prices, "a", plan) == pytest.approx(expected, abs=1e-7 * made.status_quo.total_cost)
        assert len(attempts) == 2
