"""The solvers on games of a user's own."""

import numpy as np
import pytest

import supplypact as sp
from supplypact.games.solvers.quasi_newton import quasi_newton


class Cournot:
    def __init__(self, count):
        self.players = [f"firm {number}" for number in range(count)]

    def costs(self, plan):
        return [-plan[name] * (120 - sum(plan.values())) for name in self.players]

    def choices(self, player, plan):
        return sp.Interval(0, 120)


class Matrix:
    players = ("row", "column")

    def __init__(self, costs):
        self.table = costs

    def costs(self, plan):
        return self.table[plan["row"] + plan["column"]]

    def choices(self, player, plan):
        return ["H", "T"]


def search(game):
    return sp.equilibria(game, np.random.default_rng(0))


@pytest.mark.parametrize("count", [2, 5])
def test_cournot(count):
    found = search(Cournot(count))
    assert found.converged
    assert [list(each.plan.values()) for each in found.found] == [pytest.approx([120 / (count + 1)] * count, rel=1e-4)]


def test_stackelberg_duopoly():
    plan = sp.stackelberg(Cournot(2), "firm 0", {"firm 0": 40.0, "firm 1": 40.0})
    assert list(plan.values()) == pytest.approx([60, 30], rel=1e-3)


def test_each_distinct_equilibrium_comes_cheapest_first():
    found = search(Matrix({"HH": (2, 2), "TT": (1, 1), "HT": (5, 5), "TH": (5, 5)}))
    assert [each.total_cost for each in found.found] == [2, 4]
    assert found.to_frame().decision.tolist() == ["T", "T", "H", "H"]


def test_matching_pennies_is_explained_as_a_cycle():
    found = search(Matrix({"HH": (0, 1), "TT": (0, 1), "HT": (1, 0), "TH": (1, 0)}))
    assert not found.found
    assert not found.converged
    assert "no pure equilibrium" in found.explanation
    assert "cycle" in found.explanation
    assert found.to_frame().empty


def test_ties_give_equilibria_and_an_explanation():
    found = search(Matrix({"HH": (1, 1), "TH": (1, 1), "HT": (1, 2), "TT": (1, 2)}))
    assert [each.tied for each in found.found] == [("row",), ("row",)]
    assert "just as good for row" in found.explanation


def test_a_best_reply_leaves_a_local_dip_for_a_distant_deeper_one():
    class TwoDips(Cournot):
        def costs(self, plan):
            return [min((plan["firm 0"] - 10) ** 2, (plan["firm 0"] - 101.3) ** 2 - 0.5)]

    reply = sp.best_reply(TwoDips(1), "firm 0", {"firm 0": 10.0})
    assert (reply.decision, reply.gain) == pytest.approx((101.3, 0.5))


def sloping_bowl(point):
    """Least at (0, 2) among the points with no negative entry, where it is 1."""
    gap = point - [-1, 2]
    return gap @ gap, lambda: 2 * gap


@pytest.mark.parametrize("guess", [1e-18, 1e-13, 1e-6, 1, 1e3])
def test_a_gradient_search_keeps_its_limits_and_settles_however_poor_its_guess_at_the_curvature(guess):
    limits, bounds = np.vstack([np.eye(2), -np.eye(2)]), np.array([0, 0, -50, -50])
    steps = list(quasi_newton(sloping_bowl, guess * np.array([[1, 0.9], [0.9, 1]]), limits, bounds, 1e-10))
    assert min(step.point.min() for step in steps) > -1e-4
    assert steps[-1].settled
    assert steps[-1].point == pytest.approx([0, 2], abs=1e-4)


def test_a_gradient_search_recovers_from_a_spoilt_metric_and_admits_a_spoilt_gradient(monkeypatch):
    monkeypatch.setattr("supplypact.games.solvers.quasi_newton._updated", lambda *_: -np.diag([1.0, -3.0]))
    *_, last = quasi_newton(sloping_bowl, 3 * np.eye(2), np.eye(2), np.zeros(2), 1e-10)
    assert last.settled
    assert last.point == pytest.approx([0, 2], abs=1e-4)
    *_, last = quasi_newton(lambda y: (1.0, lambda: y + np.nan), np.eye(2), np.eye(2), np.zeros(2), 1e-10)
    assert (last.settled, last.point.tolist()) == (False, [0, 0])
