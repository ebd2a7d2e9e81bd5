import numpy as np
import pytest
from chains import case
from supply_networks import supply_network

import supplypact as sp
from supplypact.games.simulated.joint_search import PRECISION

pytestmark = pytest.mark.filterwarnings("error:.*not converged:supplypact.errors.SupplypactWarning")


def test_the_networks_are_as_uneven_as_real_ones():
    firms = supply_network(90, seed=0)["firms"]
    holding = [firm["holding_cost"] for firm in firms]
    supplied = [link["name"] for firm in firms for link in firm.get("suppliers", ())]
    assert len(firms) == 90
    assert max(holding) > 1e4 * min(holding)
    assert sum("backorder_cost" not in firm for firm in firms) > 30
    assert supplied.count("part 0") >= 3


def test_a_network_of_ten_stages_ends_in_a_deal_that_holds():
    study = sp.run(supply_network(10, seed=1)).to_dict()
    assert study["deal"]["agreed"]
    assert study["audit"]["deviation"]["holds"]
    attainable = study["status_quo"]["total_cost"] - study["optimum"]["total_cost"]
    assert study["deal"]["savings"] == pytest.approx(attainable, rel=0.01)


@pytest.mark.parametrize("stages", [17, 45, 90])
def test_the_joint_search_ends_where_no_one_stock_can_be_moved_with_gain(stages):
    game = case(supply_network(stages, seed=0)).family.game
    physics, prices, rng = game.physics.searched, game.prices.sum(axis=0), np.random.default_rng(0)
    opening = physics.opening(game.players, {})
    best = physics.minimise(prices, game.players, opening)
    least = physics.cost(prices, best)
    assert least < physics.cost(prices, opening)
    for name in rng.choice(game.players, 12, replace=False):
        for factor in (0.99, 1.01):
            assert physics.cost(prices, best | {name: factor * best[name]}) > least * (1 - 100 * PRECISION)


@pytest.mark.parametrize("dust", [0.0, 1e-12, 1e-7])
def test_a_stage_that_pays_for_no_backlog_holds_nothing_though_rounding_left_it_some_stock(dust):
    game = case(supply_network(17, seed=0)).family.game
    physics, plan = game.physics.searched, dict.fromkeys(game.players, dust)
    for place, name in enumerate(game.players):
        if name.startswith(("subassembly", "product")) and not game.prices[place, :, 1].any():
            reply = physics.reply(game.prices[place], name, plan)
            floor = physics.cost(game.prices[place], plan | {name: 0.0})
            assert physics.cost(game.prices[place], plan | {name: reply}) <= floor + 1e-6 * (1 + abs(floor))
