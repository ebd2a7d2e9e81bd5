"""Stated safety stocks, frozen orders and review periods, against values worked out apart from the engines."""

import pickle

import numpy as np
import pytest
from chains import NO_LIES, case, forecast, line, stores
from random_chains import promoted
from scipy.integrate import quad
from scipy.stats import norm
from signed import SHARED, SIMULATED, SMA, replayed, sales

import supplypact as sp
from supplypact.models.deal import strike_deal
from supplypact.studies.replay import replay_case

NORMAL = {"kind": "normal", "mean": 100, "sd": 20}
SHORT_RUN = {"simulation": {"periods": 40, "warm_up": 0, "replications": 1}}


def pair(frozen, **keys):
    rates = {"lead_time": [1, 3], "holding_cost": [1, 0.9], "backorder_cost": [9, 6]} | keys
    return {"game": "base-stock", "demand": NORMAL, "firms": line(2, frozen_periods=[frozen, None], **rates)}


def stock_cost(mean, sd, holding, backorder):
    """The cost of a normal net stock."""
    short = sd * norm.pdf(mean / sd) - mean * norm.sf(mean / sd) if sd else max(-mean, 0)
    return holding * (mean + short) + backorder * short


def by_period(tables, key, **options):
    return sp.simulate(tables, trace=True, **options).trace.pivot(index="period", columns="firm", values=key)


@pytest.mark.parametrize("frozen", [1, 2])
def test_frozen_periods_move_from_the_supplier_s_cover_to_the_buyer_s(frozen):
    levels = 100 * (1 + frozen) + 45, 100 * (3 - frozen) + 10
    result = sp.evaluate(pair(frozen, policy=[{"kind": "base-stock", "level": each} for each in levels]))
    own, above = 20 * (1 + frozen) ** 0.5, 20 * (3 - frozen) ** 0.5
    shop, _ = quad(lambda x: norm.pdf(x, 10, above) * stock_cost(45 + min(x, 0), own, 1, 9), -300, 300, points=[0])
    outcome = result.outcome
    assert outcome.total_cost == pytest.approx(shop + stock_cost(10, above, 0.9, 6) + 90, abs=2 * outcome.half_width)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_supplier_with_more_notice_than_it_needs_times_its_orders_and_holds_nothing(engine):
    tables = pair(5, safety_stock=[30, 0]) | SHORT_RUN
    orders, due, held, owed = (
        by_period(tables, key, engine=engine) for key in ("order", "incoming", "on_hand", "backlog")
    )
    np.testing.assert_allclose(due.b[5:], orders.a[:-5])
    np.testing.assert_allclose(orders.b[2:], orders.a[:-2])
    np.testing.assert_allclose([held.b, owed.b], 0, atol=1e-9)


def test_the_deal_passes_over_dearer_periods_to_the_best_and_no_firm_can_leave_them_alone():
    study = sp.run(pair([0, 3]) | {"deal": NO_LIES})
    deal = study.deal
    assert [each.decisions["a"]["frozen_periods"] for each in (deal.before, deal.outcome)] == [0, 3]
    made_to_order = stock_cost(40 * norm.ppf(0.9), 40, 1, 9) + 90
    assert deal.total_cost == pytest.approx(made_to_order, abs=2 * deal.outcome.half_width)
    assert study.audit.deviation.holds
    game, plan = pickle.loads(pickle.dumps((deal.game.under(None), deal.agreement.plan)))
    reply = sp.best_reply(game, "a", {**plan, "b": 150.0})
    assert game.physics.decisions({**plan, "a": reply.decision})["a"]["frozen_periods"] == 3


@pytest.mark.parametrize("imposed", [2, {"a": 2}])
def test_periods_that_the_deal_is_given_leave_the_status_quo_at_the_low_end(imposed):
    solved = sp.solve(pair([1, 3]) | {"deal": {"frozen_periods": imposed}})
    assert [each.decisions["a"]["frozen_periods"] for each in (solved.status_quo, solved.optimum)] == [1, 2]


def test_a_link_that_is_not_signed_keeps_the_low_end():
    tables = stores([NORMAL, NORMAL], None) | SIMULATED
    for shop in tables["firms"][:2]:
        shop["frozen_periods"] = [0, 2]
    tables["firms"][2] |= {"holding_cost": 5, "backorder_cost": 30}
    made = case(tables)
    plan = made.cooperation.plan(groups := (("A", "depot"),))
    decided = made.family.physics.cooperating(groups).decisions(plan)
    assert [decided[name]["frozen_periods"] for name in "AB"] == [2, 0]


def test_many_ranges_are_searched_by_supplier():
    tables = stores([NORMAL] * 4, None) | SIMULATED
    for shop in tables["firms"][:4]:
        shop["frozen_periods"] = [0, 9]
    tables["firms"][4] |= {"holding_cost": 5, "backorder_cost": 30}
    made = case(tables)
    game = made.family.game
    plan = game.best_plan(game.players, game.physics.opening(game.players, {}))
    assert [game.physics.decisions(plan)[name]["frozen_periods"] for name in "ABCD"] == [2] * 4


def test_in_play_firms_that_keep_to_frozen_orders_are_never_found_cheating_as_the_deal_lapses_and_resumes():
    tables = forecast(2, NORMAL, lead_time=[1, 3], forecast=SMA, frozen_periods=[[0, 3], None], holding_cost=[1, 2])
    tables |= SHARED | {"simulation": {"periods": 60}, "relationship": {}}
    model = sp.SupplyChain(tables, rng=0)
    for period in range(60):
        if period == 20:
            model.relationship._suspended_until = 30
        model.step()
        shop, channel = model.firms["a"], model.firms["a"].inbound[0]
        assert channel.link.frozen == (0 if 20 <= period < 30 else 3)
        assert sum(channel.booked) + channel.waiting + channel.in_transit == pytest.approx(shop.on_order)
    assert not model.to_frame().cheated.any()


def test_a_level_under_reviews_covers_each_period_of_the_cycle():
    keys = {"lead_time": 2, "holding_cost": 1, "backorder_cost": 9, "review_period": 4, "safety_stock": 25}
    outcome = sp.evaluate({"game": "base-stock", "demand": NORMAL, "firms": line(1, **keys)}).outcome
    assert outcome.decisions["a"]["base_stock"] == 525
    exact = np.mean([stock_cost(525 - 100 * periods, 20 * periods**0.5, 1, 9) for periods in range(2, 6)])
    assert outcome.total_cost == pytest.approx(exact, abs=2 * outcome.half_width)


@pytest.mark.parametrize(("start", "first"), [(None, 1), (3, 3), ("Friday", 5)])
def test_reviews_start_when_they_are_said_to(start, first):
    orders = by_period(forecast(1, NORMAL, forecast=SMA, review_period=7, review_start=start) | SHORT_RUN, "order").a
    assert orders.index[orders > 0].tolist() == list(range(first, 41, 7))


def ordering_days(history, **keys):
    """The weekdays, from Monday as 0, on which the retailer orders in the replay."""
    replay = replay_case(
        case(forecast(2, {"kind": "history", "data": history}, lead_time=1, **keys) | SIMULATED | SHARED)
    )
    orders = replay.regimes["deal"].trace.query("firm == 'a'").order.to_numpy()
    return {day.weekday() for day in np.array(replay.labels, "datetime64[D]")[orders > 0].tolist()}


@pytest.mark.parametrize("forecaster", [SMA, "auto"])
def test_the_replay_orders_by_the_history_s_dates_and_never_on_a_closed_day(forecaster):
    history = promoted(period="day", closed=4)  # it starts on a Wednesday, and is closed on Sundays
    weekly = {"forecast": forecaster, "review_period": [7, None]}
    assert ordering_days(history, forecast=forecaster) == set(range(6))
    assert ordering_days(history, review_start=["friday", None], **weekly) == {4}
    assert ordering_days(history, review_start=["sunday", None], **weekly) == {0}


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_a_stated_safety_stock_is_kept_by_either_method(method):
    tables = forecast(1, NORMAL, lead_time=2, forecast=SMA, safety_stock=15) | {"method": method}
    outcome = sp.evaluate(tables).outcome
    assert outcome.decisions["a"]["safety_stock"] == pytest.approx(15)
    exact = stock_cost(15, 20 * 3**0.5, 1, 2)
    assert outcome.total_cost == pytest.approx(exact, abs=2 * (outcome.half_width or 1e-9))


def test_today_s_safety_stock_and_review_period_hold_in_the_status_quo_alone():
    today = {"safety_stock": 60, "review_period": 3}
    solved = sp.solve({"game": "base-stock", "demand": NORMAL, "firms": pair(None, today=[today, None])["firms"]})
    assert solved.status_quo.decisions["a"]["base_stock"] == 360
    assert solved.alone.decisions["a"]["base_stock"] < 160


def test_a_stated_safety_stock_is_not_rescaled_in_the_replay():
    tables = forecast(2, sales(swing=0) | {"calendar": "none"}, lead_time=2, forecast=SMA, safety_stock=[9, None])
    trace = replay_case(case(tables | SIMULATED | SHARED)).regimes["status_quo"].trace
    shop, maker = (trace[trace.firm == name].reset_index() for name in "ab")
    position = shop.on_hand - shop.backlog + shop.in_transit + maker.backlog
    np.testing.assert_allclose((position - shop.forecast)[shop.order > 0], 9)


def daily(**keys):
    history = {"kind": "history", "data": promoted(period="day", closed=4)}
    return forecast(2, history, **{"lead_time": [1, 2], "forecast": SMA} | keys)


@pytest.mark.parametrize(
    "tables",
    [
        forecast(
            3, sales(), lead_time=[1, 2, 1], forecast=SMA, frozen_periods=[[0, 2], 2, None], holding_cost=[1, 3, 1]
        ),
        daily(),
        daily(frozen_periods=[[0, 5], None], holding_cost=[1, 9], backorder_cost=[2, 40])
        | {"deal": {"information": "shared", "frozen_periods": 5}},
        daily(
            review_period=[3, 2],
            review_start=["friday", 2],
            frozen_periods=[1, None],
            today=[{"review_period": 7}, None],
        ),
    ],
)
def test_the_stored_contract_settles_the_replay_s_books_to_its_payments(tables):
    replay, contract, actuals = replayed(SIMULATED | SHARED | tables)
    settled = sp.settle(contract, actuals)
    assert not settled.breaches
    assert not settled.discrepancies
    paid = settled.ledger["payment"].groupby("firm").mean()
    assert paid.to_dict() == pytest.approx({name: each.payment for name, each in replay.firms.items()})


def test_a_deal_carries_its_rules_to_another_demand():
    deal = strike_deal(case(tables := pair([0, 3], review_period=[2, None])))
    other = tables | SHORT_RUN | {"demand": NORMAL | {"sd": 5}, "firms": pair(None)["firms"]}
    orders, due = (by_period(other, key, deal=deal) for key in ("order", "incoming"))
    assert (orders.a[1::2] == 0).all()
    np.testing.assert_allclose(due.b[3:], orders.a[:-3])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (pair([3, 1]), "firms.a.frozen_periods: should be a whole number from 0"),
        (pair(1) | {"method": "exact"}, "cannot take the frozen periods of 'a'"),
        (pair(1) | {"tracking": "echelon"}, "no frozen periods; use local levels"),
        (pair([0, 3]) | {"deal": {"frozen_periods": {"a": 4}}}, "deal.frozen_periods.a: should be from 0 to 3"),
        (pair(0, safety_stock=1, service_level=0.9), "safety_stock: a service target sets the stock too"),
        (pair(0, review_period=2, review_start="mondy"), "review_start: unknown value 'mondy'.*monday"),
        (pair(0, review_period=2, review_start="monday") | {"demand": sales()}, "no dated Mondays"),
    ],
)
def test_keys_that_cannot_be_met_are_refused(tables, message):
    with pytest.raises(sp.InputError, match=message):
        sp.solve(tables)
