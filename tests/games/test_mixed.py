"""Equilibria that best replies miss: mixed ones, quantal responses and Bertrand's; and Gambit's files."""

import json
import shlex
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, linprog
from scipy.special import expit, softmax
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app


class Tabled:
    def __init__(self, payoffs):
        self.payoffs = np.array(payoffs, dtype=float)
        self.players = tuple("abcd"[: len(payoffs)])

    def costs(self, plan):
        return -self.payoffs[:, *(plan[name] for name in self.players)]

    def choices(self, player, plan):
        return range(self.payoffs.shape[1 + self.players.index(player)])

    def mixes(self, play):
        return play.to_frame().reindex(range(self.payoffs.shape[1]), fill_value=0).to_numpy().T

    def by_decision(self, mixes, place):
        chances = [each if other != place else np.ones(len(each)) for other, each in enumerate(mixes)]
        weighted = self.payoffs[place] * np.prod(np.meshgrid(*chances, indexing="ij"), axis=0)
        return np.moveaxis(weighted, place, 0).reshape(len(mixes[place]), -1).sum(axis=1)


class Bertrand:
    def __init__(self, *unit_costs):
        self.unit_costs, self.players = unit_costs, tuple("abc"[: len(unit_costs)])

    def costs(self, plan):
        prices = np.array([plan[name] for name in self.players])
        cheapest = prices == prices.min()
        return (self.unit_costs - prices) * (100 - prices) * cheapest / cheapest.sum()

    def choices(self, player, plan):
        return sp.Interval(0, 100)


PENNIES = Tabled([[[9, 0], [0, 1]], [[0, 1], [1, 0]]])


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("unit_costs", "price"), [((10, 10), 10), ((0, 0), 0), ((13.37,) * 3, 13.37), ((10, 21), 21)])
def test_bertrand_1883_the_price_falls_to_the_second_lowest_cost(unit_costs, price):
    game = Bertrand(*unit_costs)
    search = sp.equilibria(game, 0, [dict.fromkeys(game.players, 90.0)])
    assert min(search.found[0].plan.values()) == pytest.approx(price, abs=1e-4)
    assert all(sp.is_nash(game, each.plan, 1e-3) for each in search.found)


def test_with_no_pure_equilibrium_the_search_gives_a_mixed_one():
    search = sp.equilibria(PENNIES, 0)
    assert not search.found
    assert PENNIES.mixes(search.mixed) == pytest.approx(np.array([[0.5, 0.5], [0.1, 0.9]]))
    with pytest.warns(sp.SupplypactWarning, match="mixed"):
        assert sp.solve(PENNIES).status_quo.costs == pytest.approx({"a": -0.9, "b": -0.5})


@pytest.mark.parametrize("seed", range(4))
def test_von_neumann_1928_a_zero_sum_game_has_its_minimax_value(seed):
    payoffs = np.random.default_rng(seed).normal(size=(12, 12))
    shift = payoffs.min() - 1
    value = 1 / linprog(np.ones(12), shift - payoffs.T, -np.ones(12)).fun + shift
    assert sp.mixed_equilibrium(Tabled([payoffs, -payoffs])).costs["b"] == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(("shape", "seed"), list(product([(2, 6, 6), (3, 3, 3, 3), (4, 2, 2, 2, 2)], range(4))))
def test_no_decision_beats_the_mix_in_random_games_with_ties(shape, seed):
    game = Tabled(np.random.default_rng(seed).integers(0, 4 if seed % 2 else 1000, shape))
    mixes = game.mixes(play := sp.mixed_equilibrium(game))
    assert play.converged
    for place, mix in enumerate(mixes):
        payoffs = game.by_decision(mixes, place)
        assert payoffs.max() - payoffs @ mix <= 1e-7 * np.ptp(game.payoffs)


def test_kreps_and_scheinkman_1983_each_seller_earns_what_the_leftover_demand_brings():
    """Alone with the 45 units of demand that its rival leaves, a seller earns 22.5 squared."""
    solved = sp.equilibria(sp.game(sp.load_scenario(sp.new("price-war"))), 0, [{"north": 50.0, "south": 50.0}])
    assert not solved.found
    # One step of 2.5 in price is worth at most 2.5 * 45.
    assert -solved.mixed.costs["north"] == pytest.approx(22.5**2, abs=2.5 * 45)
    assert 0 < solved.mixed.gain_off_grid < 2.5 * 45
    finer = sp.mixed_equilibrium(sp.game("price-war.toml"), dict.fromkeys(("north", "south"), np.arange(20, 34, 0.25)))
    assert -finer.costs["north"] == pytest.approx(22.5**2, abs=0.25 * 45)


@pytest.mark.parametrize("rationality", [0, 0.3, 2, 50])
def test_mckelvey_and_palfrey_1995_asymmetric_matching_pennies(rationality):
    def column(row):
        return expit(rationality * (1 - 2 * row))

    row = brentq(lambda p: expit(rationality * (10 * column(p) - 1)) - p, 0, 1, xtol=1e-14)
    mixes = PENNIES.mixes(sp.quantal_response(PENNIES, rationality))
    assert mixes[:, 0] == pytest.approx([row, column(row)], abs=1e-8)


def test_three_players_each_follow_the_logit_rule():
    game = Tabled(np.random.default_rng(1).normal(size=(3, 4, 4, 4)))
    mixes = game.mixes(sp.quantal_response(game, 12))
    for place, mix in enumerate(mixes):
        assert mix == pytest.approx(softmax(12 * game.by_decision(mixes, place)), abs=1e-8)


def test_the_rationality_is_fitted_to_observed_play():
    mixes = PENNIES.mixes(sp.quantal_response(PENNIES, 1.5))
    counts = (2000 * mixes).round().astype(int)
    seen = [{name: pick} for name, own in zip("ab", counts, strict=True) for pick in np.repeat([0, 1], own)]
    fitted = sp.quantal_response(PENNIES, observed=seen)
    assert fitted.rationality == pytest.approx(1.5, rel=0.01)
    assert fitted.log_likelihood == pytest.approx((counts * np.log(mixes)).sum(), abs=0.01)


def test_an_nfg_file_lists_payoffs_with_the_first_player_changing_fastest(tmp_path):
    game = Tabled(np.random.default_rng(0).normal(size=(3, 2, 3, 4)) * 1e-7)
    game.players = ('a "x"', "b", "c")
    head, strategies, _, _, *rows = sp.write_nfg(game, tmp_path / "g.nfg").read_text().splitlines()
    assert shlex.split(head) == ["NFG", "1", "R", "supplypact", "{", 'a "x"', "b", "c", "}"]
    assert strategies == '{ { "0" "1" } { "0" "1" "2" } { "0" "1" "2" "3" } }'
    assert "e" not in "".join(rows)
    for row, (c, b, a) in zip(rows, product(range(4), range(3), range(2)), strict=True):
        assert list(map(float, row.split())) == game.payoffs[:, a, b, c].tolist()


def test_solve_gives_the_quantal_response_and_the_file():
    arguments = ["solve", str(sp.new("newsvendor")), "--rationality", "0", "--nfg", "g.nfg", "--grid", "5", "--json"]
    solved = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert solved["quantal_response"]["firms"]["retailer"]["probabilities"] == pytest.approx([0.2] * 5)
    with open("g.nfg") as file:
        assert len(file.readlines()) == 4 + 5


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: sp.quantal_response(PENNIES), "give a 'rationality'"),
        (lambda: sp.quantal_response(PENNIES, -1), "0 or more"),
        (lambda: sp.quantal_response(PENNIES, observed=[{"z": 0}]), "no player"),
        (lambda: sp.mixed_equilibrium(Bertrand(1, 1), 1), "from 2"),
        (lambda: sp.mixed_equilibrium(Bertrand(1, 1, 1), 100), "limit"),
        (lambda: sp.mixed_equilibrium(PENNIES, {"z": [0]}), "no player"),
    ],
)
def test_bad_input_is_refused(call, said):
    with pytest.raises(sp.InputError, match=said):
        call()
