"""Stated practice: the status quo, the firms' own retuning, and rules that are run to the letter."""

import numpy as np
import pandas as pd
import pytest

import supplypact as sp

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")


def level(value):
    return {"policy": {"kind": "base-stock", "level": value}}


def chain(shop=(), maker=(), **keys):
    firms = [
        {"name": "shop", "supplier": "maker", "lead_time": 2, "holding_cost": 1, "backorder_cost": 1.5, **dict(shop)},
        {"name": "maker", "lead_time": 1, "holding_cost": 0.5, "customer_backorder_cost": 3.5, **dict(maker)},
    ]
    demand = {"kind": "normal", "mean": 1, "sd": 0.25}
    return {"game": "base-stock", "demand": demand, "firms": firms, "deal": {"search_lies": False}} | keys


def test_today_is_the_status_quo_and_the_talks_start_from_retuning():
    stated = chain({"today": level(3)}, {"today": level(1.5)})
    study, free = sp.run(stated), sp.run(chain())
    bound = sp.evaluate(chain(level(3), level(1.5))).outcome
    assert study.solution.status_quo.costs == pytest.approx(bound.costs)
    assert sp.evaluate(stated).outcome.costs == pytest.approx(bound.costs)
    assert study.solution.baselines["alone"].costs == pytest.approx(free.solution.status_quo.costs)
    assert study.deal.savings == pytest.approx(free.deal.savings)
    assert study.verdict.against == "alone"
    described = study.to_dict()["deal"]
    assert described["savings_from_today"] == pytest.approx(bound.total_cost - free.deal.total_cost)
    assert described["firms"]["shop"]["gain_from_today"] == pytest.approx(bound.costs["shop"] - free.deal.costs[0])


def test_a_firm_that_ends_worse_off_than_today_is_named():
    study = sp.run(chain({"today": level(3)}))
    assert study.deal.to_frame()["gain_from_today"]["maker"] < 0
    assert any("WORSE OFF than today: maker" in str(block) for each in study.sections() for block in each.blocks)


def test_rules_that_need_simulation_today_have_every_outcome_simulated():
    solved = sp.solve(chain({"today": {"policy": {"kind": "reorder-point", "reorder_point": 2, "level": 5}}}))
    assert all(each.half_width for each in solved.outcomes.values())
    assert solved.status_quo.decisions["shop"]["reorder_point"] == 2
    assert "reorder_point" not in solved.alone.decisions["shop"]


MONTHS = np.arange(96)
SALES = pd.Series(
    np.round(1000 + 400 * np.sin(MONTHS * np.pi / 6) + np.random.default_rng(0).normal(0, 60, 96)),
    pd.period_range("2015-01", periods=96, freq="M").to_timestamp(),
)


def on_sales(shop):
    rates = {"lead_time": 1, "holding_cost": 1, "backorder_cost": 4}
    maker = {"name": "maker", "forecast": {"kind": "sma", "window": 4}, **rates}
    firms = [{"name": "shop", "supplier": "maker", **rates, **shop}, maker]
    return sp.run({"firms": firms, "deal": {"information": "shared", "search_lies": False}}, SALES)


@pytest.mark.parametrize("inside_today", [False, True])
def test_a_stated_min_and_max_are_replayed_to_the_letter(inside_today, tmp_path):
    stated = {"policy": {"kind": "reorder-point", "reorder_point": 1300, "level": 3200}}
    study = on_sales({"today": stated, "forecast": {"kind": "sma", "window": 4}} if inside_today else stated)
    shop = study.replay.regimes["status_quo"].trace.query("firm == 'shop'")
    position, due = 3200 - np.append(0, shop["incoming"]).cumsum() + np.append(0, shop["order"]).cumsum(), []
    position += 3200 - position[1:][shop["order"].to_numpy() > 0][0]  # it stands at 3,200 after any order
    for before, sold in zip(position, shop["incoming"], strict=False):
        due.append(3200 - (before - sold) if before - sold <= 1300 else 0)
    assert shop["order"].tolist() == pytest.approx(due)
    study.save(tmp_path)
    statement = sp.settle(tmp_path / "replay/contract.json", tmp_path / "replay/actuals.csv")
    start = study.replay.regimes[study.replay.start].cost
    assert not statement.breaches
    assert statement.savings == pytest.approx((start - study.replay.deal_cost) * 32, abs=1e-3 * start)


def test_todays_forecaster_is_run_with_no_seasonal_adjustment():
    study = on_sales({"forecast": {"kind": "sma"} | {"window": 6}, "today": {"forecast": {"kind": "sma", "window": 2}}})
    orders = study.replay.regimes["status_quo"].trace.query("firm == 'shop'")["order"]
    assert orders.tolist() == pytest.approx((SALES + SALES.diff(2) / 2).iloc[64:].tolist())


def frozen(periods, **keys):
    shop = {"lead_time": 1, "backorder_cost": 9, "frozen_periods": periods, **keys}
    maker = {"lead_time": 3, "holding_cost": 0.9, "backorder_cost": 6, "customer_backorder_cost": 0}
    return chain(shop, maker, demand={"kind": "normal", "mean": 100, "sd": 20})


def test_the_steps_add_up_and_freezing_alone_is_the_equilibrium_under_a_fixed_horizon():
    study = sp.run(frozen([0, 3], today=level(180)))
    assert list(study.steps) == ["retuning", "freezing_orders", "choosing_together"]
    saved = study.to_dict()["deal"]["savings_from_today"]
    assert sum(step["saving"] for step in study.steps.values()) == pytest.approx(saved)
    fixed = sp.solve(frozen(3)).status_quo
    assert study.steps["freezing_orders"]["total_cost"] == pytest.approx(fixed.total_cost, abs=2 * fixed.half_width)


def test_sharing_a_promotion_plan_adds_more_than_sharing_sales(tmp_path):
    rng = np.random.default_rng(1)
    promoted = rng.random(120) < 0.2
    sales = {"week": pd.date_range("2021-01-04", periods=120, freq="W-MON"), "deal": promoted.astype(int)}
    pd.DataFrame(sales | {"units": np.round(200 + 600 * promoted + rng.normal(0, 9, 120))}).to_csv(
        file := tmp_path / "sales.csv", index=False
    )
    planner = {"forecast": "auto", "backorder_cost": 4}
    tables = chain(
        planner | {"lead_time": 1}, planner | {"lead_time": 2, "customer_backorder_cost": 0}, game="forecast"
    )
    tables["demand"] = {"kind": "history", "file": file, "column": "units", "drivers": ["deal"]}
    tables["deal"]["information"] = "shared"
    steps = sp.run(tables).steps
    assert list(steps) == ["sharing_sales", "sharing_forecasts", "choosing_together"]
    assert steps["sharing_forecasts"]["total_cost"] < 0.2 * steps["sharing_sales"]["total_cost"]


def season(*prices):
    names = ["shop", "agent", "maker"][-len(prices) - 1 :]
    firms = [{"name": name, "supplier": above} for name, above in zip(names, [*names[1:], None], strict=True)]
    for firm, price in zip(firms[1:], prices, strict=True):
        firm |= {"unit_cost": 1} | ({} if price is None else {"today": {"wholesale_price": price}})
    demand = {"kind": "uniform", "low": 0, "high": 200}
    return {"game": "newsvendor", "demand": demand, "market": {"price": 10}, "firms": firms}


@pytest.mark.parametrize(
    ("prices", "profits"),
    [
        ((7,), [90, 360]),
        ((7, 4), [90, 120, 180]),
        ((None, 3), [90, 180, 120]),  # the agent's best price is halfway from its cost of 4 to 10
        ((7, None), [90, 0, 300]),
    ],
)
def test_a_stated_wholesale_price_stays_when_firms_retune(prices, profits):
    solved = sp.solve(season(*prices))
    assert solved.status_quo.to_frame()["profit"].tolist() == pytest.approx(profits, abs=0.01)
    assert solved.baselines["alone"].costs == solved.status_quo.costs


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (chain({"today": {}}), "it is empty"),
        (chain({"today": {"wholesale_price": 3}}), "today.wholesale_price: the base-stock game has no use"),
        (chain({"today": {"forecast": "ses"}}), "today.forecast: the base-stock game has no use"),
        (chain({"today": level(3) | {"service_level": 0.9}}), "shop.service_level: with its 'today'"),
    ],
)
def test_a_practice_that_does_not_fit_is_refused(tables, said):
    with pytest.raises(sp.InputError, match=said):
        sp.solve(tables)
