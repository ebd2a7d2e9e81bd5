import numpy as np
import pytest
from chains import season
from scipy import stats
from scipy.optimize import minimize_scalar

import supplypact as sp


@pytest.mark.parametrize("levels", [1, 2, 3, 4, 5])
def test_each_markup_halves_the_order_under_uniform_demand(levels):
    solved = sp.solve(season(levels))
    quantity = 160 / 2 ** (levels - 1)
    assert (solved.optimum.plan["a"], solved.optimum.total_profit) == pytest.approx((160, 640))
    assert solved.status_quo.plan["a"] == pytest.approx(quantity, rel=1e-4)
    profits = [quantity**2 / 40 * 2**level for level in range(levels)]
    assert [-cost for cost in solved.status_quo.costs.values()] == pytest.approx(profits, rel=2e-4)


@pytest.mark.parametrize(
    ("demand", "distribution"),
    [
        ({"kind": "normal", "mean": 100, "sd": 25}, stats.norm(100, 25)),
        ({"kind": "gamma", "mean": 50, "sd": 50}, stats.expon(scale=50)),
    ],
)
def test_the_supplier_picks_its_best_price(demand, distribution):
    def supplier_profit(price):
        quantity = distribution.ppf((10 + 1 - price - 0.5) / (10 + 1 - 1.5))
        return (price - 2) * quantity - 3 * distribution.expect(lambda d: d - quantity, lb=quantity)

    best = minimize_scalar(lambda price: -supplier_profit(price), bounds=(2, 10.4), options={"xatol": 1e-7})
    status_quo = sp.solve(season(2, demand, 1.5, unit_cost=[0.5, 2], goodwill_cost=[1, 3])).status_quo
    assert status_quo.transfers.terms["wholesale_price"] == pytest.approx(best.x, rel=1e-5)
    assert -status_quo.costs["b"] == pytest.approx(-best.fun, rel=1e-6)


def test_whole_unit_demand_is_priced_as_by_trying_every_order():
    orders = np.arange(1, 30)
    earnings = (10 * stats.poisson.sf(orders - 1, 12) - 2) * orders
    status_quo = sp.solve(season(2, {"kind": "poisson", "mean": 12})).status_quo
    assert (status_quo.plan["a"], -status_quo.costs["b"]) == pytest.approx((orders[earnings.argmax()], earnings.max()))


def test_risk_in_the_status_quo():
    """The retailer pays 480 for 80 units, so it loses whenever it sells fewer than 48."""
    retailer = sp.evaluate(season()).to_frame().loc["a"]
    assert retailer.chance_of_loss == pytest.approx(48 / 200, abs=1e-4)
    assert retailer.profit_sd == pytest.approx(10 * (80**3 / 600 + 0.6 * 80**2 - 64**2) ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [(season(salvage=3), "no order is too large"), (season(unit_cost=6), "best order is nothing")],
)
def test_a_market_that_makes_no_sense_is_refused(tables, message):
    with pytest.raises(sp.InputError, match=message):
        sp.solve(tables)
