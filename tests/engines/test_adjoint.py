import numpy as np
import pytest
from chains import case, forecast
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_chains import forests, networks, planned_networks

import supplypact as sp
from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.engines.compiled.layout import Layout
from supplypact.games.simulated.coordinates import Coordinates

SMOOTH = {"kind": "arma", "mean": 20, "shock_sd": 3, "ar": [0.6]}
STEP = 1e-7


def slopes(tables, nudged=None):
    """The backward pass's slope in every number that a decision can move, and the differences to its left and right.

    Demand is continuous and never cut, so that few periods sit on a kink. The number at the place ``nudged`` is moved a
    little, which takes it off any kink.
    """
    rng = np.random.default_rng(0)
    planned = tables["demand"]["kind"] == "history"
    tables["demand"] = tables["demand"] if planned else SMOOTH
    for firm in tables["firms"]:
        firm |= {"demand": SMOOTH} if "demand" in firm and firm["demand"]["kind"] != "history" else {}
        firm |= {"capacity": 26.0} if firm.get("capacity") else {}
    tables["simulation"] = tables.get("simulation", {}) | {"replications": 32, "periods": 60, "warm_up": 10}
    for firm in tables["firms"] * planned:  # a stated safety stock would not follow the errors
        firm.pop("safety_stock", None)
    made = case(tables)
    coordinates, firms = Coordinates(made.chain, None), len(made.chain)
    layout = Layout(coordinates.operate(coordinates.opening(rng.uniform(1, 4, firms).tolist())))
    paths = Paths.draw(made.chain, made.scenario.simulation, rng)
    # Equal weights put a firm on a kink whenever two of its buyer's orders are cut to zero.
    numbers = layout.numbers * rng.uniform(0.999, 1, len(layout.numbers)) ** (layout.numbers != 1)
    numbers[firms : 2 * firms] = np.abs(numbers[firms : 2 * firms]) + 1  # the slope leaves out a starting backlog
    if nudged is not None:
        numbers[np.flatnonzero(~layout.fixed_taps)[nudged]] -= 1e-3
    layout = layout.with_numbers(numbers)
    run = layout.run(paths, taped=True)
    prices = rng.uniform(0.5, 3, run.measures.shape)
    prices[:, 3:4] = 0  # the number of orders has no slope

    def difference(change):
        return np.vdot(prices, layout.with_numbers(numbers + change).run(paths, taped=False).measures - run.measures)

    assert 2 * layout.fixed_taps.sum() == len(numbers) - 3 * firms
    steps = STEP * np.eye(len(numbers))[~layout.fixed_taps]
    sides = np.array([[-difference(-step), difference(step)] for step in steps]) / STEP
    return layout.gradient(run, paths, prices)[~layout.fixed_taps], sides


def wrong(gradient, sides):
    """The places at which a slope lies outside its two differences, which part only at a kink.

    The tape has seven digits. The differences lose 1e-16 of a cost of thousands to rounding, over the step.
    """
    slack = 1e-4 * (1 + np.abs(sides).max(axis=1))
    return np.flatnonzero(~((sides.min(axis=1) - slack <= gradient) & (gradient <= sides.max(axis=1) + slack))).tolist()


@settings(max_examples=100)
@given(st.one_of(forests(), networks(lots=False), planned_networks(lots=False)))
def test_the_backward_pass_gives_the_slope_that_differences_do_in_every_number(tables):
    try:
        gradient, sides = slopes(tables)
    except sp.InputError:
        assume(False)
    # Where several kinks meet, as on closed days, no slope exists. One that is wrong stays wrong beside that point.
    assert [place for place in wrong(gradient, sides) if place in wrong(*slopes(tables, nudged=place))] == []


def test_a_slope_that_is_wrongly_zero_is_caught_wherever_it_stands():
    tables = forecast(2, lead_time=2, forecast={"kind": "wma", "window": 3}, information=[None, "inferred"])
    gradient, sides = slopes(tables)
    assert wrong(gradient, sides) == []
    sloping = np.flatnonzero(np.abs(sides).min(axis=1) > 1e-2)
    assert len(sloping) >= 2 + 6 + 4  # the targets, the forecasts' weights, and the taps of the buyer's inverse
    for place in sloping:
        assert wrong(np.where(np.arange(len(gradient)) == place, 0.0, gradient), sides) == [place]


@pytest.mark.parametrize("rule", ["linear", "uniform", "priority"])
@pytest.mark.parametrize("simulation", [{}, {"shortage": "lost", "returns": True}])
def test_the_backward_pass_follows_each_allocation_rule(rule, simulation):
    keys = {"supplier": ["d", "d", "d", None], "market_share": [0.2, 0.3, 0.5, None], "lead_time": [1, 2, 1, 3]}
    tables = forecast(4, forecast={"kind": "wma", "window": 2}, **keys) | {"simulation": simulation}
    tables["firms"][3] |= {"allocation": rule, "disruption": {"chance": 0.05, "mean_length": 2}}
    assert wrong(*slopes(tables)) == []
