from itertools import accumulate

import numpy as np
import pytest
from chains import ARMA, covers, forecast
from scipy.linalg import toeplitz
from scipy.stats import norm
from statsmodels.tsa.arima_process import arma_acovf

import supplypact as sp

LINEAR = {"periods": 4000, "warm_up": 500, "replications": 64, "shortage": "expedite", "returns": True}


def measures(tables):
    return sp.evaluate(tables).to_frame()


@pytest.mark.parametrize("phi", [-0.5, 0.0, 0.7, 0.999, 0.999999])
def test_chen_et_al_bullwhip_and_error_of_a_moving_average(phi):
    lead, window = 4, 5
    found = measures(
        forecast(
            1, ARMA | {"mean": 1e6, "ar": [phi], "ma": []}, lead_time=lead, forecast={"kind": "sma", "window": window}
        )
    )
    ratio = lead / window
    assert found.bullwhip.a == pytest.approx(1 + (2 * ratio + 2 * ratio**2) * (1 - phi**window), rel=1e-9)
    # The weights sum to zero, so the covariances can be taken less their common part, and nothing cancels.
    weights = np.array([1] * lead + [-ratio] * window)
    covariances = [-sum(phi**j for j in range(lag)) / (1 + phi) for lag in range(len(weights))]
    assert found.net_stock_variance.a == pytest.approx(weights @ toeplitz(covariances) @ weights, rel=1e-9)


def test_mmse_on_ar1_has_the_textbook_error_and_bullwhip():
    phi, lead = 0.999, 3
    found = measures(forecast(1, ARMA | {"mean": 1e4, "ar": [phi], "ma": []}, lead_time=lead, forecast="mmse"))
    assert found.net_stock_variance.a == pytest.approx(sum(x**2 for x in accumulate(phi**j for j in range(lead))))
    assert found.bullwhip.a == pytest.approx(1 + 2 * phi * (1 - phi**lead) * (1 - phi ** (lead + 1)) / (1 - phi))


@pytest.mark.parametrize("weights", [[0.5, 0.3, 0.2], [0.0, 0.0, 1.0]], ids=["invertible", "not invertible"])
def test_mmse_on_orders_is_the_regression_on_a_long_past(weights):
    forecasts = [{"kind": "wma", "window": 3, "weights": weights}, "mmse"]
    transfer = np.convolve([1, -1], 4 * np.array(weights)) + np.eye(4)[0]
    covariances = toeplitz(arma_acovf([1, -0.2, -0.15], np.convolve([1, 0.1], transfer), 602))
    cross = covariances[:2, 2:].sum(axis=0)
    residual = covariances[:2, :2].sum() - cross @ np.linalg.solve(covariances[2:, 2:], cross)
    assert measures(forecast(2, lead_time=[4, 2], forecast=forecasts)).net_stock_variance.b == pytest.approx(residual)


def test_a_service_level_sets_the_safety_stock_and_the_cost():
    found = measures(forecast(1, service_level=0.99)).loc["a"]
    z, sd = norm.ppf(0.99), found.net_stock_variance**0.5
    assert found.safety_stock == pytest.approx(z * sd)
    assert found.cost == pytest.approx(sd * (z + 3 * (norm.pdf(z) - z * norm.sf(z))))


def test_a_supplier_pools_independent_demands():
    keys = {"supplier": ["c", "c", None], "forecast": {"kind": "linear", "window": 1, "weights": [0]}, "lead_time": 1}
    demands = [{"kind": "normal", "mean": 50, "sd": 3}, {"kind": "poisson", "mean": 16}, None]
    tables = forecast(3, None, **keys)
    tables["firms"] = [firm | {"demand": demand} for firm, demand in zip(tables["firms"], demands, strict=True)]
    assert measures(tables).net_stock_variance.tolist() == pytest.approx([9, 16, 25])


SMOOTHED = {"kind": "smoothed", "safety_periods": 0.02, "pipeline_periods": 2, "stock_gain": 0.4, "pipeline_gain": 0.3}
TREE = {"supplier": ["c", "c", "d", None], "market_share": [0.3, 0.7, None, None], "lead_time": [1, 3, 2, 2]}
MIXES = {
    "own best weights": forecast(3),
    "inferred": forecast(3, lead_time=2, information="inferred"),
    "smoothing": forecast(
        3, forecast=[{"kind": "holt", "alpha": 0.3, "beta": 0.1}, {"kind": "brown", "alpha": 0.2}, "mmse"]
    ),
    "blend": forecast(
        3,
        information="shared",
        sharing_rate=0.4,
        forecast=[{"kind": "ses", "alpha": 0.3}, "mmse", {"kind": "linear", "window": 4}],
    ),
    "smoothed policy": forecast(2, lead_time=3, forecast={"kind": "ses", "alpha": 0.2}, policy=[SMOOTHED, None]),
    "tree": forecast(4, **TREE, information=["orders", "orders", "inferred", "inferred"]),
    "echelon": forecast(2, lead_time=1, policy=[None, {"kind": "base-stock", "level": 102}]) | {"tracking": "echelon"},
}


@pytest.mark.parametrize("mix", MIXES)
def test_simulation_under_expedite_confirms_the_exact_costs(mix):
    exact, simulated = measures(MIXES[mix]), sp.simulate(MIXES[mix] | {"simulation": LINEAR})
    for name, firm in simulated.firms.items():
        assert covers(firm["cost"], exact.cost[name], 64)
        assert covers(firm["bullwhip"], exact.bullwhip[name], 64)


def test_inference_is_refused_where_orders_cannot_be_inverted():
    late = {"kind": "wma", "window": 3, "weights": [0, 0, 1]}
    for command in (sp.evaluate, sp.simulate):
        with pytest.raises(sp.InputError, match=r"'b' cannot infer demand.*cannot be inverted"):
            command(forecast(forecast=late, information="inferred"))


def test_an_unstable_policy_is_refused():
    with pytest.raises(sp.InputError, match="swing ever wider"):
        sp.evaluate(forecast(policy=SMOOTHED | {"stock_gain": 1.5, "pipeline_gain": 0}, forecast="mmse"))
