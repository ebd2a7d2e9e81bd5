"""Each quicker route of the exact method, beside the general one."""

from dataclasses import replace

import numpy as np
import pytest
from chains import ARMA, case, forecast, line, stores, three_stages

import supplypact as sp
from supplypact.chain.filters import roots_within
from supplypact.chain.forecasters import Holt, Ses
from supplypact.engines.exact import serial_cost
from supplypact.engines.exact.linear import LinearEngine, root_fault
from supplypact.games.base_stock.exact import LATTICE_ERROR, BaseStockPhysics
from supplypact.games.forecast.analysis import sources, summed_spreads
from supplypact.games.forecast.choice import Choice
from supplypact.games.forecast.cone_program import ALLOWED_ROOT
from supplypact.games.forecast.norms_program import NormsProgram, NormTerm
from supplypact.games.forecast.pooled_line import PooledLine
from supplypact.games.forecast.shortcuts import Shortcuts
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.search import descend
from supplypact.models.deal import negotiate, setting_of
from supplypact.sharing.coalition_values import GraphWorths, LinkShare

UNEQUAL = {"lead_time": [2, 1, 7, 3], "holding_cost": [1, 0.8, 0.3, 0.4], "backorder_cost": [9, 4, 3, 2]}
DEMANDS = [
    {"kind": "normal", "mean": 20, "sd": 4},
    {"kind": "poisson", "mean": 3},
    {"kind": "gamma", "mean": 5, "sd": 4},
]


def test_the_least_sum_of_distances_is_at_the_fermat_point_or_on_a_floor():
    corners = np.array([[-1, 0], [1, 0], [0, 3]], dtype=float)
    norms = [NormTerm(-corner, np.eye(2), np.arange(2)) for corner in corners]
    point, least = NormsProgram(norms, []).solve(np.ones(3))
    assert (*point, least) == pytest.approx((0, 3**-0.5, 3 + 3**0.5), abs=1e-5)
    above_one, below_zero = (
        NormTerm(np.array([at]), np.array([[by]]), np.array([1])) for at, by in [(-1.0, 1.0), (0.0, -1.0)]
    )
    assert NormsProgram(norms, [above_one]).solve(np.ones(3))[1] == pytest.approx(2 + 8**0.5, rel=1e-9)
    assert NormsProgram(norms, [above_one, below_zero]).solve(np.ones(3)) is None


@pytest.mark.parametrize(
    ("kind", "windows", "information", "lead_time"),
    [
        ("wma", [6] * 4, "inferred", 9),
        ("wma", [3] * 4, "inferred", 30),
        ("signed", [6] * 4, "inferred", 7),
        ("linear", [4] * 4, "inferred", 7),
        ("signed", [6] * 4, "shared", 7),
        ("wma", [6, 3, 1, 8], "inferred", 7),
        ("wma", [6, 3, 4, 8], "inferred", 7),
        ("wma", [8, 2, 3, 5], "inferred", 18),
        ("linear", [3, 5, 2, 4], "inferred", 7),
        ("signed", [3, 6, 2, 4], "shared", 7),
    ],
)
@pytest.mark.filterwarnings("ignore:These are the savings of separate groups")
def test_every_coalition_has_the_value_that_clarabel_gives_it(kind, windows, information, lead_time, monkeypatch):
    keys = UNEQUAL | {"lead_time": [2, lead_time, lead_time, 3], "adoption_cost": [0.01, 0, 0.02, None]}
    tables = forecast(4, forecast=[{"kind": kind, "window": window} for window in windows], **keys)
    tables["deal"] = {"information": information}
    quick = case(tables)
    values = quick.cooperation.worths.listing.worths
    monkeypatch.setattr(NormsProgram, "solve", lambda *_: None)
    general = case(tables).cooperation.worths.listing.worths
    assert values == pytest.approx(general, abs=1e-7 * quick.status_quo.total_cost)  # Clarabel's gap is 1e-8 of that


@pytest.mark.parametrize("forecaster", ["ses", "mmse", {"kind": "wma", "window": 3}])
@pytest.mark.parametrize("layout", [{}, {"supplier": ["c", "c", "d", None], "market_share": [0.4, 0.6, None, None]}])
def test_a_coalition_has_the_value_that_its_plan_saves_in_the_whole_chain(forecaster, layout):
    cooperation = case(forecast(4, forecast=forecaster, **UNEQUAL | layout)).cooperation
    general = replace(cooperation, shortcut=lambda _: None)
    assert cooperation.worths.listing.worths == pytest.approx(general.worths.listing.worths, abs=1e-8)


@pytest.mark.parametrize("ar", [[0.5, 0.2], [0.9999]])
def test_the_weights_of_a_row_with_unequal_windows_cost_what_its_program_says(ar):
    windows = [{"kind": "wma", "window": window} for window in (5, 12, 3, 8)]
    made = case(forecast(4, ARMA | {"ar": ar}, forecast=windows, **UNEQUAL))
    physics, prices, (groups, plan) = made.family.physics, made.family.game.prices.sum(axis=0), made.best
    least = physics.least_cost(prices, "abcd", made.status_quo.plan)
    assert physics.cooperating(groups).cost(prices, plan) == pytest.approx(least, rel=1e-9)


def test_a_curve_held_at_its_dips_gives_the_answer_of_all_its_points():
    rng, columns = np.random.default_rng(0), np.arange(6)
    norms = [NormTerm(rng.normal(3, 1, 8), rng.normal(size=(8, 6)), columns) for _ in range(3)]
    curve = NormTerm(np.full(1025, 0.1), np.cos(np.outer(np.linspace(0, np.pi, 1025), columns + 1)), columns)
    point, least = NormsProgram(norms, [], [curve]).solve(np.ones(3))
    assert least == pytest.approx(NormsProgram(norms, [curve]).solve(np.ones(3))[1], rel=1e-9)
    assert curve.at(point).min() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("groups", [("abcd",), ("bcd",), ("ab", "cd")])
@pytest.mark.parametrize("ar", [[0.5, 0.2], [0.999]])
def test_plans_in_turn_have_the_stocks_and_faults_of_a_fresh_analysis(groups, ar):
    physics = sp.game(forecast(4, ARMA | {"ar": ar}, forecast="holt", **UNEQUAL)).physics
    physics, rng = physics.cooperating(tuple(map(tuple, groups))), np.random.default_rng(0)
    plan, faults = physics.opening("abcd", {}), set()
    for name, (alpha, beta) in zip(rng.choice([*"abcd"], 30), 10 ** rng.uniform(-1.8, -0.3, (30, 2)), strict=True):
        plan = plan | {str(name): Choice(Holt(alpha=alpha, beta=beta) if beta < 0.2 else Ses(alpha=alpha))}
        chain = physics.chain.but({name: {"forecast": choice.forecaster} for name, choice in plan.items()})
        flows = (engine := LinearEngine(chain)).flows(chain)
        sds = [engine.variance(flow.net_stock, flow.streams) ** 0.5 for flow in flows.values()]
        assert [sd for _, sd in physics.net_stock(plan).values()] == pytest.approx(sds, rel=1e-10)
        faulty = any(flows[name].inference_fault(ALLOWED_ROOT) for name in physics.inverted)
        assert bool(physics.fault(plan)) == faulty
        faults.add(faulty)
    assert faults == {True, False}


def test_simple_smoothing_is_invertible_where_its_orders_are():
    physics = sp.game(forecast(4, forecast="ses", **UNEQUAL | {"lead_time": [9, 14, 12, 3]})).physics
    physics, faults = physics.cooperating((tuple("abcd"),)), set()
    for alphas in 10 ** np.random.default_rng(0).uniform(-1.8, -0.5, (60, 4)):
        plan = {name: Choice(Ses(alpha=alpha)) for name, alpha in zip("abcd", alphas, strict=True)}
        flows = physics.flows(plan)
        first = next((name for name in "abc" if flows[name].inference_fault(ALLOWED_ROOT)), None)
        assert physics.fault(plan) == (first and f"the orders of {first!r} {root_fault(ALLOWED_ROOT)}")
        faults.add(first)
    assert faults == {*"abc", None}


@pytest.mark.parametrize(("lead_time", "within"), [(24, True), (26, False)])
def test_a_smoothing_row_is_given_up_only_where_a_search_finds_no_plan(lead_time, within, monkeypatch):
    def has_a_plan():
        return sp.solve(forecast(3, forecast="ses", lead_time=lead_time)).regimes["inferred_optimum"] is not None

    assert has_a_plan() == within
    monkeypatch.setattr(PooledLine, "is_past_reach", lambda *_: False)
    assert has_a_plan() == within


@pytest.mark.parametrize("information", ["shared", "inferred"])
@pytest.mark.parametrize(("ar", "alphas"), [(0.5, [None] * 4), (0.97, [None] * 4), (-0.3, [None, 0.2, None, 0.4])])
def test_no_variable_improves_on_the_constants_that_the_gradient_gives_a_coalition(ar, alphas, information):
    forecasters = [{"kind": "ses"} | ({"alpha": alpha} if alpha else {}) for alpha in alphas]
    made = case(
        forecast(4, ARMA | {"ar": [ar]}, forecast=forecasters, **UNEQUAL) | {"deal": {"information": information}}
    )
    searched = replace(made.cooperation, shortcut=lambda _: None).worths.listing.worths
    assert made.cooperation.worths.listing.worths == pytest.approx(searched, abs=1e-6 * made.status_quo.total_cost)


def test_a_firm_leaps_to_the_other_dip_in_its_cost_where_the_gradient_would_leave_it(monkeypatch):
    holding = [0.96, 1.07, 0.3, 3.74, 2.08]
    keys = {"lead_time": [3, 7, 2, 4, 7], "holding_cost": holding, "backorder_cost": [4 * each for each in holding]}
    tables = forecast(5, ARMA | {"ar": [0.9], "ma": []}, forecast="ses", **keys) | {"deal": {"information": "shared"}}
    made = case(tables)
    searched = np.array(replace(made.cooperation, shortcut=lambda _: None).worths.listing.worths)
    assert made.cooperation.worths.listing.worths == pytest.approx(searched, abs=1e-6 * made.status_quo.total_cost)
    monkeypatch.setattr("supplypact.games.forecast.smoothing_row.LEAST_GAIN", 1)
    assert (searched - case(tables).cooperation.worths.listing.worths).max() > 1e-3 * made.status_quo.total_cost


def test_a_pair_finds_the_dip_that_neither_firm_reaches_alone():
    def optimum(*forecasters):
        keys = {"lead_time": [3, 30], "holding_cost": [0.24, 0.41], "backorder_cost": [0.72, 1.23]}
        tables = forecast(2, ARMA | {"ar": [0.95], "ma": []}, forecast=list(forecasters), **keys)
        return sp.solve(tables).regimes["inferred_optimum"].total_cost

    corner = optimum({"kind": "ses", "alpha": 1}, {"kind": "ses", "alpha": 0.01})
    assert optimum("ses", "ses") <= corner * (1 + 1e-6)


def test_the_root_test_finds_a_pair_of_roots_just_across_the_circle():
    rng = np.random.default_rng(0)
    for size in 1 + np.outer([-1, 1], [1e-5, 1e-3, 0.1]).ravel():
        roots = np.append(rng.uniform(0.3, 0.8, 11), size) * np.exp(1j * rng.uniform(0, np.pi, 12))
        assert roots_within(np.poly([*roots, *roots.conj()]).real) == (size < 1)


@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.parametrize("most", [30, serial_cost.MOST_TABULATED])
def test_tabulated_costs_are_prices_times_measures(demand, most, monkeypatch):
    monkeypatch.setattr(serial_cost, "MOST_TABULATED", most)
    physics, rng = sp.game(three_stages(demand)).physics, np.random.default_rng(0)
    for _ in range(15):
        prices = rng.normal(size=(3, 3)) * rng.integers(2, size=(3, 1))
        plan = physics.plan_of(rng.integers(5 * demand["mean"], size=3) * rng.integers(2, size=3))
        for name in plan:
            curve = physics.cost_curve(prices, name, plan)
            for level in (0.0, plan[name], 2.0 * demand["mean"]):
                assert curve(level) == pytest.approx(physics.cost(prices, plan | {name: level}), abs=1e-7)


@pytest.mark.parametrize("demand", DEMANDS[:2])
@pytest.mark.parametrize("holding", [[1, 2, 0.5], [1, 3, 2], [3, 1, 2]])
def test_no_search_beats_the_recursion_where_holding_costs_rise_up_the_chain(demand, holding):
    game = sp.game(three_stages(demand, holding_cost=holding))
    physics, prices = game.physics, game.prices.sum(axis=0)

    def cost(plan):
        return physics.cost(prices, plan)

    searched = descend(cost, physics.variables("abc"), physics.plan_of([demand["mean"]] * 3), 1e-12)
    assert cost(physics.minimise(prices, "abc", physics.plan_of([0.0] * 3))) == pytest.approx(cost(searched), rel=1e-7)


def stock_line(demand, tracking, **keys):
    costs = {"holding_cost": [1, 0.8, 0.9, 0.5, 0.3], "customer_backorder_cost": [4, 2, 0.2, 1.5, 3]}
    firms = line(5, lead_time=[2, 1, 3, 1, 2], **costs | keys)
    return {"game": "base-stock", "tracking": tracking, "demand": demand, "firms": firms}


def by_variables_alone(monkeypatch):
    monkeypatch.setattr(BaseStockPhysics, "_clark_scarf", lambda *_: (None, False))
    monkeypatch.setattr(BaseStockPhysics, "_downhill", lambda self, prices, movers, plan: (plan, False))


@pytest.mark.parametrize("tracking", ["local", "echelon"])
@pytest.mark.parametrize("demand", [*DEMANDS[:2], {"kind": "gamma", "mean": 5, "sd": 2}])
def test_each_run_of_base_stock_firms_has_the_value_that_a_search_gives_it(demand, tracking, monkeypatch):
    made = case(stock_line(demand, tracking))
    values = made.cooperation.worths.listing.worths
    by_variables_alone(monkeypatch)
    searched = replace(made.cooperation).worths.listing.worths
    assert values == pytest.approx(searched, abs=LATTICE_ERROR * made.status_quo.total_cost)


@pytest.mark.parametrize(
    ("demand", "levels"),
    [({"kind": "poisson", "mean": 1}, [30, 1, 2, 3, 4]), ({"kind": "normal", "mean": 5, "sd": 4}, [9, 10, 11, 12, 13])],
)
@pytest.mark.filterwarnings("ignore:Demand this spread out")
def test_a_run_is_searched_where_a_firm_below_is_held_down_or_returns_count(demand, levels):
    game = sp.game(stock_line(demand, "echelon"))
    plan = dict(zip("abcde", map(float, levels), strict=True))
    assert game.physics.least_cost(game.prices[1:4].sum(axis=0), "bcd", plan) is None


@pytest.mark.parametrize(("tracking", "movers"), [("local", "abcde"), ("local", "bde"), ("echelon", "abcde")])
def test_slopes_lead_to_the_cost_that_variables_find_where_backlog_is_charged(tracking, movers, monkeypatch):
    game = sp.game(stock_line(DEMANDS[0], tracking, backorder_cost=[1, 2, 0.5, 1, 0.2]))
    physics, prices, start = game.physics, game.prices.sum(axis=0), game.physics.plan_of([30.0] * 5)
    plans = physics._downhill(prices, movers, start)[0], physics.minimise(prices, movers, start)
    quick = [physics.cost(prices, plan) for plan in plans]
    by_variables_alone(monkeypatch)
    assert quick == pytest.approx(
        [physics.cost(prices, physics.minimise(prices, movers, start))] * 2, rel=LATTICE_ERROR
    )


@pytest.mark.parametrize("backorder", [[1, 2, 0.5, 1, 0.2], [0, 0.2, 0, 0.4, 0.2], [0, 0.1, 0, 0.1, 0.1]])
def test_each_run_that_pays_for_backlog_has_the_value_that_variables_give_it(backorder, monkeypatch):
    """The first cost is convex, the second only just, and the third not."""
    made = case(stock_line(DEMANDS[0], "local", backorder_cost=backorder))
    values = made.cooperation.worths.listing.worths
    by_variables_alone(monkeypatch)
    searched = replace(made.cooperation).worths.listing.worths
    assert values == pytest.approx(searched, abs=LATTICE_ERROR * made.status_quo.total_cost)


@pytest.mark.parametrize("demand", DEMANDS[:2])
def test_one_round_from_ample_stock_gives_the_echelon_equilibrium_that_levels_creep_up_to(demand, monkeypatch):
    monkeypatch.setattr("supplypact.games.base_stock.exact.MOST_CREEPING", 0)
    game = sp.game(stock_line(demand, "echelon"))
    (found,) = sp.equilibria(game, np.random.default_rng(0)).found
    assert found.sweeps <= 3  # the second and third find that nobody moves
    assert found.plan == pytest.approx(settle(game, dict.fromkeys("abcde", 0.0), "edcba")[0], abs=1e-3)


@pytest.mark.parametrize(("liar", "factor"), [("a", 1), ("a", 1.25), ("a", 1 / 4), ("b", 4)])
def test_unheard_proposals_end_where_the_real_ones_do(liar, factor):
    made = case(three_stages())
    reports, setting = {**made.rates, liar: made.rates[liar].scaled(factor)}, setting_of(made)
    real, unheard = (
        negotiate(each, made.status_quo, made.rates, reports, made.rng("talks"))
        for each in (setting, replace(setting, skip_transcript=True))
    )
    assert len(unheard.transcript.messages) < len(real.transcript.messages) / 2
    # Real talks stop within 1e-6 of the reported savings, and a liar's true cost is off by the root of that.
    # A supplier's level that is far below its demand is always used up, so only the levels' sum is settled.
    assert sum(unheard.agreement.plan.values()) == pytest.approx(sum(real.agreement.plan.values()), abs=0.1)
    assert unheard.costs == pytest.approx(real.costs, abs=1e-3 * made.attainable)


def test_each_link_of_a_tree_has_a_side_and_those_of_a_ring_have_none():
    links = [LinkShare(*ends) for ends in ("ab", "bc", "bd", "de", "ce")]
    worths = GraphWorths("abcde", links, len)
    assert set(worths.sides(frozenset("abcd"))) == set(map(frozenset, ["bcd", "c", "d"]))
    assert worths.sides(frozenset("bcde")) == []


def two_depots(**keys):
    """Stores A and B share one stream and one depot with C. D and E have the other depot."""
    tables = stores([None, None, *(ARMA | {"ar": [ar]} for ar in (0.9, -0.3, 0.7))], "ses", demand=ARMA, **keys)
    a, b, c, d, e, depot = tables["firms"]
    shared = [{key: value for key, value in each.items() if value} | {"market_share": 0.4} for each in (a, b)]
    others = [c, d | {"supplier": "other"}, e | {"supplier": "other", "service_level": 0.99}]
    depots = [depot | {"supplier": "top"}, depot | {"name": "other", "supplier": "top"}, depot | {"name": "top"}]
    return tables | {"firms": shared + others + depots}


@pytest.mark.parametrize("keys", [{}, {"correlation": 0.4}])
@pytest.mark.parametrize("groups", [(), (("A", "C", "depot", "top"),)])
def test_variances_summed_by_source_are_those_of_the_whole_chain(groups, keys):
    physics, rng = sp.game(two_depots(**keys)).physics.cooperating(groups, "shared"), np.random.default_rng(0)
    names = physics.chain.names
    plan, spreads = physics.opening(names, {}), summed_spreads(sources(physics.chain, physics.engine))
    for name in rng.choice(names, 20):
        plan = plan | {str(name): Choice(Ses(alpha=rng.uniform(0.05, 1)))}
        sds = [sd for _, sd in physics.net_stock(plan).values()]
        assert spreads([plan[each].forecaster for each in names]) == pytest.approx(sds, rel=1e-10)


def test_the_search_by_source_finds_the_optimum_of_the_general_one(monkeypatch):
    quick = sp.solve(two_depots()).optimum
    monkeypatch.setattr(Shortcuts, "_summed_cost", lambda *_: None)
    assert quick.costs == pytest.approx(sp.solve(two_depots()).optimum.costs, rel=1e-5)


def test_a_store_s_signals_have_no_rows_for_other_stores():
    physics = sp.game(stores([ARMA] * 30, "ses")).physics
    flows = physics.flows(physics.opening(physics.chain.names, {}))
    assert [len(flow.orders) for flow in flows.values()] == [2] * 30 + [31]
