import numpy as np
import pytest
from chains import case, covers, forecast, four_firms, monthly

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.engines.estimates import Estimate
from supplypact.engines.operation import Settings
from supplypact.engines.outlook import outlooks
from supplypact.models.operating_chain import OperatingModel

LINEAR = Settings(shortage="expedite", returns=True)
SIGNED = {"kind": "signed", "window": 12}
MONTHS = np.arange(1500)
SEASON = 100 + 30 * np.sin(MONTHS * np.pi / 6)
NOISE = 3 * np.random.default_rng(0).normal(size=len(MONTHS))


@pytest.fixture(scope="module")
def signed():
    made = case(four_firms())
    game, plan = made.game_under(None), made.best[1]
    return made, game.physics.operate(plan), game.costs(plan)


def demand(made, periods, seed=0):
    return made.chain.streams[0].source(np.random.default_rng(seed), 1)(periods).T


def test_inferred_demand_converges_to_the_true_demand(signed):
    made, operation, _ = signed
    model = OperatingModel(operation, made.rates, demand(made, 1500), LINEAR, 0)
    model.firms["a"].stock += 30  # a surplus that nobody is told of, so the first orders mislead
    model.run()
    known = model.to_frame().pivot(index="period", columns="firm", values="known_demand")
    errors = known[["b", "c", "d"]].sub(known.a, axis=0).abs()
    assert errors[:20].max().min() > 1
    assert errors[-100:].max().max() < 1e4 * 0.98**1400


def test_agents_under_the_deal_pay_the_exact_costs(signed):
    made, operation, exact = signed
    costs = []
    for seed in range(20):
        model = OperatingModel(operation, made.rates, demand(made, 1200, seed), LINEAR, 0)
        model.run()
        costs.append(model.costs()[200:].mean(axis=0))
    assert all(covers(Estimate.of(each), cost, 20) for each, cost in zip(np.transpose(costs), exact, strict=True))


def seasonal_case(values, information="inferred"):
    tables = forecast(3, {"kind": "history", "data": monthly(values)}, lead_time=3, forecast=SIGNED)
    return case(tables | {"deal": {"information": information}})


def run(made, regime, values, settings=LINEAR, agents=None, follow_errors=False):
    """Each traced quantity by period and firm, for firms that keep calendars."""
    groups, plan = made.best if regime == "deal" else ((), made.status_quo.plan)
    operation = made.family.physics.cooperating(groups).operate(plan)
    expected = outlooks(operation, [made.fit], follow_errors=follow_errors)
    model = OperatingModel(operation, made.rates, values[None], settings, 0, agents, expected)
    model.run()
    return model.to_frame().pivot(index="period", columns="firm")


@pytest.mark.parametrize("regime", ["status_quo", "deal"])
def test_a_season_that_repeats_exactly_leaves_no_swing_in_stock(regime):
    made = seasonal_case(SEASON[:96] + NOISE[:96] * (MONTHS[:96] >= 12))
    assert made.fit.treatment.season == 12
    stocks = run(made, regime, SEASON[:1200])[-12:]
    # Suppliers on orders are left with a trace of the start, when nobody had ordered ahead.
    assert np.ptp(stocks.on_hand - stocks.backlog, axis=0).max() < (1e-6 if regime == "deal" else 0.01) * 30


@pytest.mark.parametrize("follow_errors", [False, True])
@pytest.mark.parametrize(
    ("regime", "information", "moves"),
    [("status_quo", "shared", False), ("deal", "inferred", False), ("deal", "shared", True)],
)
def test_only_shared_data_tells_suppliers_more_than_orders_do(regime, information, moves, follow_errors):
    values = SEASON[:150] + NOISE[:150]
    made = seasonal_case(values[:100], information)
    before = run(made, regime, values, follow_errors=follow_errors)

    class Repeating(OperatingFirm):
        def decide(self, period, net_stock):
            return before.order.a.iloc[period]

    after = run(made, regime, values * (1 + MONTHS[:150] / 100), agents={"a": Repeating}, follow_errors=follow_errors)
    assert not after.incoming.a.equals(before.incoming.a)
    for firm in "bc":
        for column in ("forecast", "order", "on_hand", "backlog", "known_demand"):
            assert np.allclose(after[column][firm], before[column][firm], rtol=0, atol=1e-9) != moves


@pytest.mark.parametrize("follow_errors", [False, True])
def test_exact_inference_keeps_the_grid_of_the_demand_itself(follow_errors):
    values = SEASON + NOISE
    known = run(seasonal_case(values[:96]), "deal", values, follow_errors=follow_errors).known_demand
    np.testing.assert_allclose(known[["b", "c"]], known[["a", "a"]], rtol=1e-9)


def test_inference_recovers_from_orders_that_were_cut_at_zero():
    values = (SEASON + NOISE) * np.where(abs(MONTHS - 130) < 10, 0, 1)
    trace = run(seasonal_case(values[:96]), "deal", values, Settings(), follow_errors=True)
    errors = trace.known_demand[["b", "c"]].sub(values, axis=0).abs()
    assert (trace.order.a == 0).any()
    assert errors.max().min() > 1
    assert errors[-100:].max().max() < 1e4 * 0.98**1000


@pytest.mark.parametrize("information", ["shared", "inferred"])
def test_retailers_that_split_a_demand_ask_of_their_supplier_what_one_would(information):
    values = SEASON[:150] + NOISE[:150]
    tables = forecast(2, {"kind": "history", "data": monthly(values[:100])}, forecast={"kind": "sma", "window": 40})
    retailer, supplier = tables["firms"]
    halves = [retailer | {"name": name, "market_share": share} for name, share in (("x", 0.3), ("y", 0.7))]

    def supplier_orders(retailers):
        made = case(tables | {"firms": [*retailers, supplier], "deal": {"information": information}})
        return [run(made, regime, values, follow_errors=True).order.b for regime in ("status_quo", "deal")]

    np.testing.assert_allclose(supplier_orders(halves), supplier_orders([retailer]), rtol=1e-9)


def test_safety_stock_grows_in_step_with_recent_errors():
    made, zigzag = seasonal_case(100 + NOISE[:200]), (-1.0) ** MONTHS[:600]

    def safety_stocks(size, follow_errors):
        trace = run(made, "deal", 100 + np.append(NOISE[:200], size * zigzag), follow_errors=follow_errors)[-12:]
        return (trace.on_hand - trace.backlog).mean()

    np.testing.assert_allclose(safety_stocks(3, False), safety_stocks(1, False), rtol=1e-6)
    np.testing.assert_allclose(safety_stocks(3, True), 3 * safety_stocks(1, True), rtol=1e-6)
