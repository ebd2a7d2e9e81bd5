import numpy as np
import pytest
from chains import case
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_chains import forests, networks

import supplypact as sp
from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.engines.compiled.layout import Layout
from supplypact.games.simulated.coordinates import Coordinates

SMOOTH = {"kind": "arma", "mean": 6, "shock_sd": 3, "ar": [0.6]}


@settings(max_examples=150)
@given(st.one_of(forests(), networks(lots=False)))
def test_the_backward_pass_gives_the_slope_that_differences_do(tables):
    """Demand is continuous and never cut, so that no period sits on a kink."""
    rng = np.random.default_rng(0)
    tables["demand"] = SMOOTH | {"mean": 20}
    for firm in tables["firms"]:
        firm |= {"demand": SMOOTH | {"mean": 20}} if "demand" in firm else {}
        firm |= {"capacity": 26.0} if firm.get("capacity") else {}
    tables["simulation"] |= {"replications": 64, "periods": 90, "warm_up": 40}
    made = case(tables)
    coordinates = Coordinates(made.chain, None)
    try:
        layout = Layout(coordinates.operate(coordinates.opening(rng.uniform(1, 4, len(made.chain)).tolist())))
    except sp.InputError:
        assume(False)
    paths = Paths.draw(made.chain, made.scenario.simulation, rng)
    # Equal weights put a firm on a kink whenever two of its buyer's orders are cut to zero.
    numbers = layout.numbers
    layout = layout.with_numbers(numbers * rng.uniform(0.999, 1, len(numbers)) ** (numbers != 1))
    run = layout.run(paths, taped=True)
    prices = rng.uniform(0.5, 3, run.measures.shape)
    prices[:, 3:4] = 0  # the number of orders has no slope
    gradient = layout.gradient(run, paths, prices)
    direction = rng.normal(size=len(gradient)) * (gradient != 0)
    direction[len(made.chain) : 3 * len(made.chain)] = 0  # the start is not linear in these
    direction[: len(made.chain)] = rng.normal(size=len(made.chain))
    up, down = (layout.with_numbers(layout.numbers + way * direction).run(paths, taped=False) for way in (1e-7, -1e-7))
    # The tape has seven digits, and a kink within the step weighs one period in 3,200.
    assert gradient @ direction == pytest.approx(
        np.vdot(prices, up.measures - down.measures) / 2e-7, abs=1e-3 * (np.abs(gradient) @ np.abs(direction) + 1)
    )
