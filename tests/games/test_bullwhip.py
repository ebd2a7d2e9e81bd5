"""The bullwhip objectives, against a general solver on variances worked out here from impulse responses."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

import supplypact as sp

LEAD_TIME, WINDOW = 4, 7
DEMANDS = [([], []), ([0.2, 0.15], [0.1]), ([0.9], []), ([-0.6], [0.3])]


def chain(ar=(0.5,), ma=(), kind="wma", retailer=None, factory=None):
    firm = {"lead_time": LEAD_TIME, "holding_cost": 1, "backorder_cost": 2}
    firm["forecast"] = {"kind": kind, "window": WINDOW}
    return {
        "demand": {"kind": "arma", "mean": 100, "shock_sd": 2, "ar": list(ar), "ma": list(ma)},
        "firms": [
            firm | {"name": "retailer", "supplier": "factory"} | (retailer or {}),
            firm | {"name": "factory"} | (factory or {}),
        ],
    }


def error_and_bullwhip(weights, ar, ma):
    demand = 2 * lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, 600)[0])
    forecast = LEAD_TIME * lfilter(weights, 1, demand)
    orders = demand + np.diff(forecast, prepend=0)
    error = lfilter(np.ones(LEAD_TIME), 1, demand) - np.append(np.zeros(LEAD_TIME), forecast[:-LEAD_TIME])
    return error @ error, orders @ orders / (demand @ demand)


def least_by_slsqp(ar, ma, kind, most_error=1e9):
    constraints = [{"type": "ineq", "fun": lambda x: 1 - error_and_bullwhip(x, ar, ma)[0] / most_error}]
    if kind == "wma":
        constraints.append({"type": "eq", "fun": lambda x: x.sum() - 1})
    return minimize(
        lambda x: error_and_bullwhip(x, ar, ma)[1],
        np.full(WINDOW, 1 / WINDOW),
        method="SLSQP",
        bounds=[(0, 1)] * WINDOW if kind == "wma" else None,
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500},
    )


@pytest.mark.parametrize("kind", ["wma", "linear"])
@pytest.mark.parametrize(("ar", "ma"), DEMANDS)
def test_least_bullwhip_is_that_of_a_general_solver(ar, ma, kind):
    found, other = sp.least_bullwhip(chain(ar, ma, kind)), least_by_slsqp(ar, ma, kind)
    assert found.bullwhip == pytest.approx(other.fun, rel=1e-7)
    assert found.weights == pytest.approx(other.x, abs=1e-3)
    assert (found.net_stock_variance, found.bullwhip) == pytest.approx(error_and_bullwhip(found.weights, ar, ma))


@pytest.mark.parametrize("kind", ["wma", "linear"])
@pytest.mark.parametrize(("ar", "ma"), DEMANDS)
def test_no_weights_give_less_bullwhip_for_the_same_error(ar, ma, kind):
    for point in sp.bullwhip_tradeoff(chain(ar, ma, kind), points=5).points[1:-1]:
        assert point.bullwhip == pytest.approx(least_by_slsqp(ar, ma, kind, point.net_stock_variance).fun, rel=1e-5)


def test_the_curve_runs_from_the_firms_own_best_to_least_bullwhip():
    curve = sp.bullwhip_tradeoff(chain(), points=9)
    assert len(curve.points) == 9
    assert curve.points[0].weights == pytest.approx(sp.evaluate(chain()).to_dict()["firms"]["retailer"]["weights"])
    assert curve.points[-1] == sp.least_bullwhip(chain())
    frame = curve.to_frame()
    assert (np.diff(frame["net_stock_variance"]) > 0).all()
    assert (np.diff(frame["bullwhip"]) < 0).all()


SMOOTHED = {"kind": "smoothed", "safety_periods": 1, "pipeline_periods": 3, "stock_gain": 0.4, "pipeline_gain": 0.4}


@pytest.mark.parametrize("keys", [{}, {"information": "shared"}, {"policy": SMOOTHED}])
def test_evaluate_confirms_the_measures_of_an_upstream_firm(keys):
    for point in sp.bullwhip_tradeoff(chain(factory=keys), "factory", points=3).points:
        forecast = {"kind": "wma", "window": WINDOW, "weights": point.weights}
        measures = sp.evaluate(chain(factory=keys | {"forecast": forecast})).measures["factory"]
        assert point.bullwhip == pytest.approx(measures["bullwhip"])
        assert point.net_stock_variance == pytest.approx(measures["net_stock_variance"])


def test_a_window_of_one_leaves_nothing_to_trade():
    curve = sp.bullwhip_tradeoff(chain(retailer={"forecast": {"kind": "wma", "window": 1}}), points=3)
    assert [point.weights for point in curve.points] == [(1.0,)] * 3


def test_the_default_firm_is_the_lowest_with_weights():
    assert sp.least_bullwhip(chain(retailer={"forecast": {"kind": "mmse"}})).firm == "factory"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((chain(), "factry"), "did you mean 'factory'"),
        ((chain(kind="sma"),), "no firm's orders depend on weights"),
        ((chain(kind="sma"), "factory"), "the orders of 'factory' do not depend on weights"),
        ((chain(), None, 1), "from 2 to the limit"),
    ],
)
def test_refusals_name_the_mend(arguments, message):
    with pytest.raises(sp.InputError, match=message):
        sp.bullwhip_tradeoff(*arguments)
