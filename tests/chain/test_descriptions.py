import networkx as nx
import numpy as np
import pytest
from chains import ARMA, WMA, forecast, season, waddell
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

import supplypact as sp
from supplypact.chain.demand import Arma
from supplypact.chain.distributions import Empirical, Gamma, Normal, Poisson, Uniform
from supplypact.chain.filters import roots_within
from supplypact.chain.forecasters import Brown, Holt, Ses

BAD = {
    "firms.a: unknown key 'holdng_cost'; did you mean 'holding_cost'": forecast(holdng_cost=1),
    "firms.a.supplier: no firm is named 'bb'; did you mean 'b'": forecast(supplier=["bb", None]),
    "loop: 'a' supplies 'b' supplies 'a'": forecast(supplier=["b", "a"]),
    "firms.a.supplier: this names one supplier": forecast(supplier=[("b", "c"), None]),
    "firms.a: two firms have this name": forecast(name="a"),
    "demand.ar: .* not stationary": forecast(demand=ARMA | {"ar": [1.1]}),
    "firms.a.forecast.weights: they sum to 0.9": forecast(forecast=WMA | {"window": 2, "weights": [0.5, 0.4]}),
    "weights: there are 1 for a window of 12": forecast(forecast=WMA | {"weights": [1]}),
    "window: .* limit of 1000": forecast(forecast=WMA | {"window": 1001}),
    "firms.a.lead_time: should be greater than or equal to 1": forecast(lead_time=0),
    "firms.a.holding_cost: should be a finite number": forecast(holding_cost=float("nan")),
    "forecast.kind: unknown value 'wmaa'; did you mean 'wma'": forecast(forecast="wmaa"),
    "customer_backorder_cost: the forecast game has no use": forecast(customer_backorder_cost=1),
    "firms.b.holding_cost: the forecast game needs": forecast(holding_cost=[1, None]),
    "need retailers under one supplier, but both 'c' and 'd' supply others": season(
        4, supplier=["c", "c", "d", None], market_share=[0.5, 0.5, None, None]
    ),
    "'buyback' is not for the forecast game": forecast() | {"contract": "buyback"},
    "market.salvage: should be below the price": season(salvage=10),
    "'market_share' together makes 1.2": forecast(3, supplier=["c", "c", None], market_share=[0.6, 0.6, None]),
}


@pytest.mark.parametrize("message", BAD)
def test_a_fault_is_named_with_its_place(message):
    with pytest.raises(sp.InputError, match=message):
        sp.load_scenario(BAD[message])


def test_kinds_are_read_in_any_letter_case():
    written = waddell() | {"game": "Base_Stock", "contract": {"kind": "Cachon-Zipkin"}, "deal": {"protocol": "VCG"}}
    scenario = sp.load_scenario(written)
    assert (scenario.game, scenario.contract.kind, scenario.deal.protocol) == ("base-stock", "cachon-zipkin", "vcg")


def test_a_graph_gives_the_same_scenario_as_its_tables():
    graph = nx.DiGraph([("b", "a")])
    for name in graph:
        graph.nodes[name].update(lead_time=6, holding_cost=1, backorder_cost=2, forecast=WMA)
    from_graph = sp.evaluate(sp.Scenario.from_graph(graph, demand=ARMA))
    assert from_graph.to_dict() == sp.evaluate(forecast()).to_dict()


@pytest.mark.parametrize("tables", [forecast(), waddell() | {"contract": "cachon-zipkin"}, season()])
def test_a_scenario_survives_being_written_out(tables):
    scenario = sp.load_scenario(tables)
    assert sp.load_scenario(scenario.to_dict()).to_dict() == scenario.to_dict()


@given(st.lists(st.floats(-1, 1).map(lambda x: round(x, 3)), min_size=1, max_size=8), st.sampled_from([0, 40, 300]))
def test_the_root_test_agrees_with_the_roots(coefficients, padding):
    largest = max(np.abs(np.roots([1, *coefficients])))
    if abs(largest - 0.98) > 1e-3:
        assert roots_within(np.array([1, *coefficients, *[0] * padding]), 0.98) == (largest < 0.98)


def test_arma_paths_are_stationary_from_their_first_period():
    demand = Arma(mean=5, shock_sd=2, ar=[0.99], ma=[0.5])
    paths = demand.source(np.random.default_rng(0), 40_000)(2)
    variance = arma_acovf([1, -0.99], [1, 0.5], 1, sigma2=4)[0]
    assert demand.process.sd**2 == pytest.approx(variance)
    assert paths.var(axis=1) == pytest.approx([variance] * 2, rel=4 * (2 / 40_000) ** 0.5)


def test_no_ar_coefficients_means_white_noise():
    assert Arma(mean=0, shock_sd=3, ar=[]).process.sd == pytest.approx(3)


@pytest.mark.parametrize(
    ("demand", "total"),
    [
        (Normal(mean=3, sd=2), stats.norm(9, 2 * 3**0.5)),
        (Gamma(mean=2, sd=2), stats.gamma(3, scale=2)),
        (Poisson(mean=2), stats.poisson(6)),
        (Uniform(low=1, high=2), stats.irwinhall(3, loc=3)),
        (Empirical(values=[0, 1, 1, 1]), stats.binom(3, 0.75)),
    ],
)
def test_the_loss_of_three_periods(demand, total):
    for x in total.ppf([0.1, 0.5, 0.9]):
        assert demand.total(3).loss(x) == pytest.approx(total.expect(lambda d, x=x: d - x, lb=x), rel=1e-6, abs=1e-12)


def test_smoothing_filters_follow_their_recursions():
    signals = 10 + np.random.default_rng(0).normal(size=50)
    ses, holt, brown = (each.start(3, 10.0) for each in (Ses(alpha=0.3), Holt(alpha=0.3, beta=0.2), Brown(alpha=0.3)))
    once = twice = level = 10.0
    trend = 0.0
    for signal in signals:
        once += 0.3 * (signal - once)
        twice += 0.3 * (once - twice)
        level, previous = 0.3 * signal + 0.7 * (level + trend), level
        trend = 0.2 * (level - previous) + 0.8 * trend
        assert ses(signal) == pytest.approx(3 * once)
        assert holt(signal) == pytest.approx(3 * level + 6 * trend)
        assert brown(signal) == pytest.approx(3 * (2 * once - twice) + 6 * 0.3 / 0.7 * (once - twice))


def test_a_fitted_constant_recovers_the_best_one_for_a_random_walk_with_noise():
    shocks = np.random.default_rng(0).normal(size=5001)
    walk = np.cumsum(shocks[1:] - 0.6 * shocks[:-1])
    assert Ses().fitted(walk).alpha == pytest.approx(0.4, abs=4 * ((1 - 0.6**2) / 5000) ** 0.5)
