import tracemalloc

import numpy as np
import pytest
from chains import ARMA, case, forecast, waddell
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_chains import forests, networks, planned_networks

import supplypact as sp
from supplypact.engines.compiled import demand_paths
from supplypact.engines.compiled.demand_paths import PathBlock
from supplypact.engines.operation import Operation
from supplypact.models.mesa_engine import replications


def exactly(tables):
    """Lost sales and capacity have the firms search for their stocks, which is tested elsewhere."""
    return tables | {"method": "exact"}


def simulated(tables, *arguments, **keys):
    try:
        return sp.simulate(tables, *arguments, **keys)
    except sp.InputError as error:
        assume(not any(cause in str(error) for cause in ("cannot infer demand", "root on the unit", "swing ever")))
        raise


@settings(max_examples=200)
@given(st.one_of(networks(), networks(), planned_networks(), forests().map(exactly)))
def test_both_engines_follow_the_same_trajectory(tables):
    compiled, mesa = (simulated(tables, engine, trace=True) for engine in ("compiled", "mesa"))
    numbers = [each.trace.select_dtypes("number").to_numpy() for each in (compiled, mesa)]
    np.testing.assert_allclose(*numbers, rtol=1e-9, atol=1e-9)
    estimates = [each.to_frame()[["mean", "half_width"]].astype(float).to_numpy() for each in (compiled, mesa)]
    np.testing.assert_allclose(*estimates, rtol=1e-7, atol=1e-7)


@settings(max_examples=80)
@given(forests().map(exactly))
def test_units_are_conserved(tables):
    trace = simulated(tables, trace=True).trace
    suppliers = {firm["name"]: firm["supplier"] for firm in tables["firms"]}
    retailers = [name for name in suppliers if name not in suppliers.values()]
    by = {key: trace.pivot(index="period", columns="firm", values=key) for key in trace.columns[2:]}
    bought = by["order"][[name for name, supplier in suppliers.items() if supplier is None]].sum(axis=1)
    sold = (by["incoming"] - by["lost"])[retailers].sum(axis=1)
    held = (by["on_hand"] + by["in_transit"]).sum(axis=1) - by["backlog"][retailers].sum(axis=1)
    if tables["simulation"]["shortage"] == "expedite":
        held -= by["backlog"].drop(columns=retailers).sum(axis=1)
    else:
        assume(not tables["simulation"]["returns"])
    np.testing.assert_allclose(held.diff()[1:], (bought - sold)[1:], atol=1e-8)


@settings(max_examples=10)
@given(forests().map(exactly))
def test_a_seed_gives_one_result_on_any_number_of_threads(tables):
    tables["simulation"]["replications"] = 700
    one, three = (simulated(tables, threads=count) for count in (1, 3))
    assert one.to_dict() == three.to_dict()


def test_the_larger_blocks_of_a_long_run_give_distinct_replications_on_any_number_of_threads():
    tables = forecast() | {"simulation": {"replications": 16_384 + 70, "periods": 300}}
    one, three = (sp.simulate(tables, threads=count) for count in (1, 3))
    assert one.to_dict() == three.to_dict()
    assert len(set(one.replication_costs)) == 16_384 + 70


def test_replications_and_seeds_differ():
    costs = [
        sp.simulate(forecast() | {"seed": seed, "simulation": {"replications": 300}}).replication_costs
        for seed in (0, 1)
    ]
    assert len(set(np.concatenate(costs))) == 600


def test_compiled_arma_demand_has_the_moments_of_the_plain_one():
    chain = case(forecast()).chain
    plain = chain.streams[0].source(np.random.default_rng(5), 100)(1200)
    compiled = np.concatenate(list(PathBlock(100, np.random.SeedSequence(5)).demand(chain, 1200)), axis=1)[0]
    for lag in (0, 1, 2):
        ours, theirs = (((each[2:] - 50) * (np.roll(each, lag, 0)[2:] - 50)).mean(0) for each in (compiled, plain))
        assert abs(ours.mean() - theirs.mean()) < 4 * np.hypot(ours.std(), theirs.std()) / 10


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_step_worked_by_hand(engine):
    """Demand goes from 2 to 4 in period 2. The supplier's stock-out reaches the retailer a period later."""
    levels = [{"kind": "base-stock", "level": level} for level in (4, 3)]
    tables = waddell({"kind": "step", "before": 2, "after": 4, "at": 2}, lead_time=1, policy=levels)
    result = sp.simulate(tables | {"simulation": {"periods": 4, "warm_up": 0, "replications": 1}}, engine, trace=True)
    trace = result.trace.set_index(["firm", "period"])
    assert trace.on_hand["a"].tolist() == [2, 0, 0, 0]
    assert trace.backlog["b"].tolist() == [0, 1, 1, 1]
    assert trace.backlog["a"].tolist() == [0, 0, 1, 1]
    retailer = {key: each.mean for key, each in result.firms["a"].items()}
    assert retailer["fill_rate"] == pytest.approx(12 / 14)
    assert [retailer[key] for key in ("stockout_periods", "stockout_run", "longest_stockout", "peak_order")] == [
        2,
        2,
        2,
        4,
    ]
    assert retailer["cost"] == (1 * 2 + 1.5 * 2) / 4
    assert result.firms["b"]["cost"] == ((0.5 * 1 + 3.5 * 2 + 0.25 * (2 + 3 + 4 + 4)) / 4, None)


def test_lost_sales_are_charged_once_and_capacity_binds():
    tables = forecast(1, {"kind": "step", "before": 5, "after": 5, "at": 1}, lead_time=1, capacity=3.0)
    tables["method"] = "exact"
    firm = sp.simulate(tables | {"simulation": {"periods": 50, "shortage": "lost", "replications": 1}}).firms["a"]
    assert [firm[key].mean for key in ("lost_sales", "backlog", "cost", "fill_rate")] == pytest.approx([2, 0, 4, 0.6])


def test_scarce_stock_is_split_by_what_each_buyer_is_owed():
    levels = [{"kind": "base-stock", "level": level} for level in (0, 0, 6)]
    keys = {"supplier": ["c", "c", None], "market_share": [0.25, 0.75, None], "policy": levels, "lead_time": 1}
    tables = forecast(3, {"kind": "step", "before": 4, "after": 8, "at": 1}, **keys)
    trace = sp.simulate(tables | {"simulation": {"periods": 1, "replications": 1}}, trace=True).trace
    assert trace.in_transit.tolist()[:2] == [1.5, 4.5]


def test_python_agents_and_forecasters_get_the_mesa_engine():
    class Naive(sp.Forecaster):
        def start(self, horizon, mean):
            return lambda signal: horizon * signal

    class Steady(sp.OperatingFirm):
        def decide(self, period, net_stock):
            return self.mean

    short = {"simulation": {"periods": 300, "replications": 2}}
    own, built_in = (
        sp.simulate(forecast(1, forecast=each) | short) for each in (Naive(), {"kind": "sma", "window": 1})
    )
    assert (own.engine, built_in.engine) == ("mesa", "compiled")
    assert own.firms["a"]["bullwhip"].mean == pytest.approx(built_in.firms["a"]["bullwhip"].mean)
    assert own.total_cost.mean == pytest.approx(built_in.total_cost.mean, rel=0.05)
    assert sp.simulate(forecast() | short, agents={"a": Steady}).firms["a"]["bullwhip"].mean == 0
    with pytest.raises(sp.InputError, match="--engine mesa"):
        sp.simulate(forecast(forecast=Naive()), "compiled")


def test_cutting_orders_at_zero_is_warned_of():
    with pytest.warns(sp.SupplypactWarning, match="would be negative"):
        sp.simulate(forecast(demand=ARMA | {"mean": 2}))


def test_too_much_work_is_refused_at_once():
    with pytest.raises(sp.LimitError, match="limit of"):
        sp.simulate(forecast() | {"simulation": {"periods": 10**9, "replications": 1000}})


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("lead_time", [1, 3])
def test_under_lost_sales_nothing_is_sold_that_is_not_there(engine, lead_time):
    level = {"kind": "base-stock", "level": 4}
    tables = forecast(1, {"kind": "empirical", "values": [9]}, lead_time=lead_time, policy=level)
    tables["simulation"] = {"periods": lead_time, "warm_up": 0, "replications": 1, "shortage": "lost"}
    assert sp.simulate(tables, engine).firms["a"]["lost_sales"].mean == pytest.approx(9 - 4 / lead_time)


@settings(max_examples=80)
@given(st.one_of(networks(), networks(), planned_networks()))
def test_units_are_conserved_on_every_link_of_a_network(tables):
    """What a firm ordered is delayed, frozen, owed, on its way or received; what it received is held or shipped."""
    made = case(tables)
    try:
        operation = Operation.of(made.chain, {})
    except sp.InputError:
        assume(False)
    model = next(replications(operation, made.rates, made.scenario.simulation, np.random.default_rng(0)))
    while model.running:
        before = {name: firm.stock - firm.owed + firm.on_order for name, firm in model.firms.items()}
        model.step()
        for name, firm in model.firms.items():
            pending = [sum(each.delayed) + sum(each.booked) + each.waiting + each.in_transit for each in firm.inbound]
            if firm.stage.assembles:
                assert pending == pytest.approx([each.ratio * firm.on_order for each in firm.inbound], abs=1e-7)
            else:
                assert sum(pending) == pytest.approx(firm.on_order, abs=1e-7)
            position = before[name] + firm.order - firm.incoming + firm.lost
            assert firm.stock - firm.owed + firm.on_order == pytest.approx(position, abs=1e-7)
            assert not firm.outbound or firm.owed == pytest.approx(sum(each.waiting for each in firm.outbound))


def test_mesa_holds_the_demand_of_a_few_replications_at_a_time(monkeypatch):
    tables = forecast(1, forecast={"kind": "sma", "window": 2}) | {"simulation": {"periods": 600, "replications": 7}}
    monkeypatch.setattr(demand_paths, "MOST_HELD", 2000)
    compiled, mesa = (sp.simulate(tables, engine).replication_costs for engine in ("compiled", "mesa"))
    np.testing.assert_allclose(compiled, mesa, rtol=1e-9)

    periods, made = 10_000, case(tables)
    long = made.scenario.simulation.but(periods=periods, replications=128)
    tracemalloc.start()
    trace = next(replications(Operation.of(made.chain, {}), made.rates, long, np.random.default_rng(0))).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * trace.nbytes  # the block's demand alone is 16 times the trace


def test_both_engines_charge_for_stock_in_transit_on_a_ring_with_a_spare_row():
    levels = [{"kind": "base-stock", "level": level} for level in (3.2, 4.6)]
    tables = waddell(lead_time=[3, 5], policy=levels) | {"simulation": {"periods": 300, "replications": 3}}
    compiled, mesa = (sp.simulate(tables, each).firms["b"]["transit_cost"].mean for each in ("compiled", "mesa"))
    assert compiled == pytest.approx(mesa, rel=1e-12)
    assert compiled == pytest.approx(0.25 * 3, rel=0.04)  # Little's law, to within four standard errors
