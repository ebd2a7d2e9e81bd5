"""Stated correlation: in the draws, in the exact engine, and in a scenario."""

import numpy as np
import pytest
from chains import ARMA, case, covers, stores
from scipy.linalg import toeplitz

import supplypact as sp
from supplypact.engines.compiled.demand_paths import PathBlock

NORMAL = {"kind": "normal", "mean": 50, "sd": 5}
SLOW = {"kind": "arma", "mean": 80, "shock_sd": 3, "ar": [0.9]}
GAMMA = {"kind": "gamma", "mean": 4, "sd": 6}
POISSON = {"kind": "poisson", "mean": 0.7}
COIN = {"kind": "empirical", "values": [0, 0, 0, 10]}
MATRIX = [[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]]


def drawn(tables, periods=3000, replications=128):
    block = PathBlock(replications, np.random.SeedSequence(1))
    return np.concatenate(list(block.demand(case(tables).chain, periods)), axis=1)


@pytest.mark.parametrize("correlation", [-0.5, -0.2, 0, 0.6, 1])
def test_a_depot_bears_the_variance_of_the_sum(correlation):
    depot = sp.evaluate(stores([NORMAL] * 3, correlation=correlation)).to_dict()["firms"]["depot"]
    assert depot["net_stock_variance"] == pytest.approx(2 * 25 * (3 + 6 * correlation), abs=1e-9)


@pytest.mark.parametrize(
    ("demands", "wanted"),
    [
        ([NORMAL, GAMMA, {"kind": "uniform", "low": 0, "high": 9}], MATRIX),
        ([POISSON, COIN, GAMMA], [[1, 0.6, -0.2], [0.6, 1, 0], [-0.2, 0, 1]]),
        ([COIN] * 3, np.full((3, 3), 0.9) + 0.1 * np.eye(3)),
        ([POISSON] * 3, np.ones((3, 3))),
    ],
)
def test_draws_have_the_stated_correlation_and_their_own_distributions(demands, wanted):
    tables = stores(demands, correlation=wanted)
    rows, processes = drawn(tables).reshape(3, -1), case(tables).chain.processes
    np.testing.assert_allclose(np.corrcoef(rows), wanted, atol=0.008)
    np.testing.assert_allclose(rows.mean(axis=1), [each.mean for each in processes], rtol=0.015)
    np.testing.assert_allclose(rows.std(axis=1), [each.sd for each in processes], rtol=0.015)


def test_autocorrelated_stores_move_together_from_the_first_period():
    first = drawn(stores([SLOW, SLOW | {"ar": [0.5]}], correlation=0.8), 1, 100_000)[:, 0]
    assert np.cov(first)[0, 1] == pytest.approx(0.8 * 9 / (1 - 0.9 * 0.5), rel=0.03)


@pytest.mark.parametrize("forecast", [{"kind": "mmse"}, {"kind": "ses", "alpha": 0.3}])
def test_exact_costs_are_those_of_both_simulators(forecast):
    settings = {"shortage": "expedite", "returns": True, "periods": 3000, "replications": 64}
    tables = stores([SLOW, ARMA, NORMAL], forecast, correlation=MATRIX, simulation=settings)
    exact, simulated = sp.evaluate(tables).to_dict()["firms"], sp.simulate(tables).firms
    assert all(covers(simulated[name]["cost"], exact[name]["cost"], 64) for name in exact)
    short = tables | {"simulation": {"periods": 100, "replications": 2}}
    mesa, compiled = (sp.simulate(short, engine=engine).firms["depot"]["cost"] for engine in ("mesa", "compiled"))
    assert mesa.mean == pytest.approx(compiled.mean, rel=1e-9)


@pytest.mark.parametrize("count", [3, 24])
def test_mmse_is_the_regression_on_a_long_past(count):
    matrix = toeplitz(0.7 ** np.arange(count))
    tables = stores([SLOW | {"ar": [ar], "ma": [ar - 0.6]} for ar in np.linspace(0.3, 0.9, count)], correlation=matrix)
    for firm in tables["firms"][:-1]:
        firm |= {"forecast": None, "policy": "base-stock"}
    responses = np.array([each.shocks.run(np.eye(600)[0]) for each in case(tables).chain.processes])
    lagged = toeplitz([np.sum(matrix * (responses[:, lag:] @ responses[:, : 600 - lag].T)) for lag in range(202)])
    future, cross = lagged[:2, :2].sum(), lagged[:2, 2:].sum(axis=0)
    depot = sp.evaluate(tables).to_dict()["firms"]["depot"]
    assert depot["net_stock_variance"] == pytest.approx(future - cross @ np.linalg.solve(lagged[2:, 2:], cross))


def test_no_correlation_leaves_the_draws_and_the_tables_as_they_were():
    tables = stores([SLOW, POISSON])
    np.testing.assert_array_equal(drawn(tables, 300, 3), drawn(tables | {"correlation": 0}, 300, 3))
    assert "correlation" not in sp.load_scenario(tables).to_dict()


def test_a_correlation_that_the_distributions_rule_out_is_warned_of():
    with pytest.warns(sp.SupplypactWarning, match=r"A and B are simulated with a correlation of -0.33, not -0.90"):
        case(stores([COIN, COIN], correlation=-0.9))


@pytest.mark.parametrize(
    ("demands", "correlation", "message"),
    [
        ([NORMAL] * 2, 1.2, "from -1 to 1"),
        ([NORMAL] * 2, [0.5, 0.5], "list of rows"),
        ([NORMAL] * 2, float("nan"), "from -1 to 1"),
        ([NORMAL] * 3, -0.6, "at least -0.5"),
        ([NORMAL] * 2, MATRIX, "2 rows of 2 numbers, for A, B"),
        ([NORMAL] * 2, [[1, 0.5], [0.4, 1]], "both 0.5 and 0.4"),
        ([NORMAL] * 2, [[1, 0], [0, 0.5]], "'B' with itself"),
        ([NORMAL] * 3, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "positive semi-definite"),
        ([NORMAL, {"kind": "history", "file": "b.csv"}], 0.5, "Histories bring their own"),
        ([NORMAL, {"kind": "step", "before": 4, "after": 8, "at": 5}], 0.5, "'step' demand of 'B'"),
    ],
)
def test_an_impossible_correlation_is_refused(demands, correlation, message):
    with pytest.raises(sp.InputError, match=f"^correlation: .*{message}"):
        sp.load_scenario(stores(demands, correlation=correlation))
