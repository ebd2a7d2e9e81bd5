"""Firms that plan along a history: what they may know, and what they make of it."""

from dataclasses import replace

import numpy as np
import pytest
from chains import ARMA, NO_LIES, case, forecast
from random_chains import promoted
from signed import SHARED, SMA, sales

import supplypact as sp
from supplypact.engines.order_forecasts import DAMPING, holt_winters
from supplypact.games.chain_game import ChainGame
from supplypact.studies.replay import Plans, training_part

HISTORY, TRAINED = promoted(), 56


def planners(history=HISTORY, count=3, retailer="auto", **keys):
    keys = {"lead_time": [1, 2, 2][:count], "forecast": [retailer, "auto", "auto"][:count]} | keys
    return forecast(count, {"kind": "history", "data": history}, **keys) | SHARED


def orders(history, information, **keys):
    """Each firm's orders in the last third, by period, under the best plan for the first two."""
    made = case(planners(training_part(history), **keys))
    physics = made.family.physics.cooperating(made.chain.trees if information else (), information)
    game = ChainGame(physics, made.rates)
    plan = game.best_plan(game.players, physics.opening(game.players, {}))
    plans = Plans(made, TRAINED, {"it": (game, plan)})
    return plans.run(plans.demand(history), [history])["it"].trace.order.to_numpy().reshape(-1, len(made.chain))


@pytest.mark.parametrize("information", [None, "sales", "shared"])
@pytest.mark.parametrize("retailer", ["auto", "given"])
def test_no_order_uses_anything_from_its_future(retailer, information):
    """Sales change from some period on, and drivers and forecasts from as far ahead of it as they are known."""
    history, keys = HISTORY.known(3, 3), {"retailer": retailer, "frozen_periods": [1, None, None]}
    before = orders(history, information, **keys)
    for kept in (0, 9):
        later, unknown = np.arange(84) >= TRAINED + kept, np.arange(104) >= TRAINED + kept + 3
        drivers = {"promotion": np.abs(history.drivers["promotion"] - unknown)}
        other = replace(
            history, values=history.values + 30 * later, drivers=drivers, forecast=history.forecast + unknown
        )
        after = orders(other, information, **keys)
        np.testing.assert_allclose(after[:kept], before[:kept], atol=1e-6)
        assert not np.allclose(after[kept : kept + 3], before[kept : kept + 3])


@pytest.mark.parametrize(("information", "first"), [(None, 1), ("sales", 1), ("shared", -1)])
def test_only_shared_forecasts_tell_a_supplier_of_a_promotion_before_its_buyer_orders_for_it(information, first):
    """The retailer orders for a period one ahead, and its supplier has a lead time of 2."""
    plan = HISTORY.forecast + 50 * (np.arange(104) == TRAINED + 12)
    before, after = (
        orders(each, information, count=2, retailer="given") for each in (HISTORY, replace(HISTORY, forecast=plan))
    )
    retailer, supplier = (np.abs(after - before) > 1e-6).argmax(axis=0)
    assert (retailer, supplier) == (11, 10 + first)


def test_with_perfect_forecasts_shared_no_firm_needs_any_stock():
    history = replace(HISTORY, forecast=np.append(HISTORY.values, np.full(20, 14)))
    keys = {"retailer": "given", "safety_stock": 0, "information": [None, "shared", "shared"]}
    result = sp.simulate(planners(history, frozen_periods=[1, 3, None], **keys) | {"simulation": {"periods": 400}})
    assert result.total_cost.mean == pytest.approx(0, abs=1e-9)


def test_a_supplier_that_is_shown_forecasts_expects_the_weekly_order_in_its_week_alone():
    history = promoted(period="day")
    history = replace(history, forecast=np.append(history.values, np.full(20, 14)))
    keys = {"count": 2, "retailer": "given", "safety_stock": 0, "information": [None, "shared"]}
    supplier = sp.simulate(planners(history, review_period=[7, None], **keys) | {"simulation": {"periods": 400}}).firms[
        "b"
    ]
    assert supplier["cost"].mean == pytest.approx(0, abs=1e-9)


def test_each_step_of_sharing_saves_on_promotions_and_the_whole_study_runs():
    tables = planners(count=2, frozen_periods=[[0, 2], None]) | {"deal": SHARED["deal"] | NO_LIES}
    made = case(tables)
    costs = []
    for groups, information in [((), None), (made.chain.trees, "sales"), (made.chain.trees, "shared")]:
        physics = made.family.physics.fixed(dict.fromkeys(made.chain.frozen_ranges, 0)).cooperating(groups, information)
        game = ChainGame(physics, made.rates)
        costs.append(game.costs(game.best_plan(game.players, physics.opening(game.players, {}))).sum())
    assert costs[2] < min(costs[:2]) / 2
    study = sp.run(tables)
    assert study.audit.deviation.holds
    assert study.replay.deal_cost < study.replay.status_quo_cost / 2
    assert not sp.play(tables | {"simulation": {"periods": 50}}).to_frame().empty


def test_searches_and_reports_use_other_paths_of_the_same_periods():
    samples = case(planners()).family.physics._samples
    assert not np.intersect1d(samples.searched.demand[-1], samples.fresh.demand[-1]).size
    assert len(np.unique(samples.searched.demand[0])) == len(np.unique(samples.fresh.demand[0])) == 84 - 84 // 5


def test_a_forecast_that_only_today_names_puts_every_regime_on_the_history():
    made = case(planners(count=2, forecast=SMA, today=[{"forecast": "given"}, None]))
    own, today = (each.family.physics._samples.fresh.demand for each in (made, made.as_today))
    assert np.array_equal(own, today)
    assert made.today.costs["a"] < made.status_quo.costs["a"]


def test_with_a_stated_demand_auto_is_the_best_forecast():
    auto, best = (sp.solve(forecast(2, ARMA, forecast=kind)) for kind in ("auto", "mmse"))
    assert auto.method == "exact"
    assert auto.optimum.total_cost == pytest.approx(best.optimum.total_cost)


def test_a_range_is_cut_to_how_early_the_forecasts_were_made():
    with pytest.warns(sp.SupplypactWarning, match="for at most 1"):
        made = case(planners(HISTORY.known(None, 2), 2, "given", frozen_periods=[[0, 2], None]))
    assert list(made.chain.frozen_ranges.values()) == [(0, 1)]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (planners(HISTORY.known(None, 2), 2, "given", frozen_periods=[2, None]), "2024-01-03.*made only 2 ahead"),
        (planners(forecast="given"), "firms.b.forecast: 'given' is a retailer's own"),
        (forecast(1, ARMA, forecast="given"), "firms.a.forecast: 'given' is a retailer's own"),
        (forecast(1, sales(), forecast="given"), "needs the firm's own forecasts"),
        (planners(information=[None, "inferred", None]), "firms.b.information: demand cannot be inferred"),
        (planners() | {"method": "exact"}, "cannot take the forecast of 'a'"),
    ],
)
def test_what_planners_cannot_do_is_refused(tables, message):
    with pytest.raises(sp.InputError, match=message):
        sp.evaluate(tables)


@pytest.mark.parametrize(
    ("season", "slope_gain", "season_gain"), [(1, 0, 0), (1, 0.03, 0), (4, 0, 0.2), (4, 0.03, 0.2)]
)
def test_the_supplier_s_filter_is_holt_winters_smoothing(season, slope_gain, season_gain):
    series, horizon, damping = np.random.default_rng(0).normal(size=40), 6, DAMPING * bool(slope_gain)
    level, slope, swings, expected = 0.0, 0.0, np.zeros(season), []
    for t, value in enumerate(series):
        error = value - level - damping * slope - swings[t % season]
        level, slope = level + damping * slope + 0.3 * error, damping * slope + slope_gain * error
        swings[t % season] += season_gain * error
        ahead = np.arange(1, horizon + 1)
        expected.append((level + slope * (damping**ahead).cumsum() + swings[(t + ahead) % season]).sum())
    np.testing.assert_allclose(
        holt_winters(horizon, season, 0.3, slope_gain, season_gain).run(series), expected, atol=1e-9
    )
