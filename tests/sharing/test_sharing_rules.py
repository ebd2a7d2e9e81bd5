from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
from chains import forecast, four_firms, season, three_stages
from hypothesis import given, settings
from hypothesis import strategies as st

import supplypact as sp
from supplypact.sharing.coalition_values import GraphWorths, LinkShare, TableWorths
from supplypact.sharing.nucleolus import nucleolus
from supplypact.sharing.rule_comparison import compare_rules
from supplypact.sharing.shapley import shapley

RNG = np.random.default_rng


def coalitions(players):
    return [part for size in range(len(players)) for part in combinations(players, size + 1)]


def shares(result, rule):
    return list(result.rules[rule].shares.values())


@pytest.mark.parametrize(("estate", "expected"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])])
def test_the_talmud_game(estate, expected):
    claims = {"A": 100, "B": 200, "C": 300}
    worths = {",".join(part): max(estate - 600 + sum(claims[name] for name in part), 0) for part in coalitions(claims)}
    assert shares(sp.share(worths=worths), "nucleolus") == pytest.approx(expected)


@given(st.lists(st.integers(1, 100), min_size=2, max_size=6), st.floats(0.05, 0.5))
def test_the_nucleolus_of_a_bankruptcy_is_aumann_and_maschlers_rule(claims, part):
    estate, players = part * sum(claims), range(len(claims))
    worths = TableWorths(
        {each: max(estate - sum(claims) + sum(claims[i] for i in each), 0) for each in coalitions(players)}
    )
    halves = np.array(claims) / 2
    levels = np.append(0, np.sort(halves))
    cap = np.interp(estate, [np.minimum(halves, level).sum() for level in levels], levels)
    np.testing.assert_allclose(nucleolus(worths), np.minimum(halves, cap), atol=1e-5)


@st.composite
def random_trees(draw):
    count, rng = draw(st.integers(2, 6)), RNG(draw(st.integers(0, 10**6)))
    players = [str(place) for place in range(count)]
    links = [
        LinkShare(str(place), str(draw(st.integers(place + 1, count - 1))), rng.random()) for place in range(count - 1)
    ]
    growth = draw(st.sampled_from([0.2, 2]))
    table = {frozenset(part): len(part) ** growth * rng.uniform(0.7, 1) for part in coalitions(players)}
    return GraphWorths(players, links, table.__getitem__)


@settings(max_examples=60)
@given(random_trees())
def test_connected_coalitions_give_what_all_coalitions_give(worths):
    table = TableWorths({part: worths(part) for part in coalitions(worths.players)})
    orders = list(permutations(worths.players))
    marginals = [
        [table(order[: order.index(p) + 1]) - table(order[: order.index(p)]) for p in worths.players]
        for order in orders
    ]
    for each in (worths, table):
        np.testing.assert_allclose(shapley(each, RNG(0))[0], np.mean(marginals, axis=0), atol=1e-9)
    np.testing.assert_allclose(nucleolus(worths), nucleolus(table), atol=1e-6)


@settings(max_examples=60)
@given(random_trees())
def test_shares_sum_to_the_savings(worths):
    result = compare_rules(worths, {"0": 3.0}, RNG(0))
    for rule in ("shapley", "nucleolus", "nash"):
        assert sum(shares(result, rule)) == pytest.approx(result.savings)
    assert sum(shares(result, "link")) <= result.savings * (1 + 1e-9)


def test_a_line_values_only_its_runs():
    valued = []
    players = [str(place) for place in range(30)]
    worths = GraphWorths(
        players, list(map(LinkShare, players, players[1:])), lambda part: valued.append(part) or len(part) ** 2
    )
    assert compare_rules(worths, {}, RNG(0)).rules["nucleolus"].in_core
    assert len(valued) == 30 * 29 / 2


def test_a_large_tree_is_sampled_with_an_honest_error():
    shops = [f"shop {number}" for number in range(20)]
    worths = GraphWorths(
        [*shops, "depot"], [LinkShare(shop, "depot") for shop in shops], lambda part: (len(part) - 1) ** 2
    )
    result = compare_rules(worths, {}, RNG(0))
    split, exact = result.rules["shapley"], np.mean(np.arange(21) ** 2)
    assert abs(split.shares["depot"] - exact) <= 4 * split.standard_errors["depot"]
    assert sum(split.shares.values()) == pytest.approx(400)
    assert result.rules["nucleolus"] is None
    assert "limit" in result.reasons["nucleolus"]


def test_taking_in_coalitions_as_they_complain_gives_the_same_nucleolus(monkeypatch):
    rng, names = np.random.default_rng(0), [f"f{place}" for place in range(20)]
    gains = np.triu(rng.exponential(size=(20, 20)) * (rng.random((20, 20)) < 0.3), 1)

    def worth(part):
        places = [names.index(name) for name in part]
        return gains[np.ix_(places, places)].sum()

    worths = GraphWorths(names, [LinkShare(*ends) for ends in pairwise(names)], worth)
    at_once = nucleolus(worths)
    monkeypatch.setattr("supplypact.sharing.nucleolus.MOST_AT_ONCE", 0)
    assert nucleolus(worths) == pytest.approx(at_once, abs=20 * 1e-9 * gains.sum())  # each program's tolerance


def test_who_would_walk_away_and_by_how_much():
    split = sp.share(worths={"L,R1": 1, "L,R2": 1, "L,R1,R2": 1}).rules["shapley"]
    assert (split.in_core, split.walks_away[0], split.by) == (False, "L", pytest.approx(1 / 6))


def test_a_rule_with_no_solution_leaves_the_others():
    result = sp.share(worths={"A": 3, "B": 3, "A,B": 4})
    assert [rule for rule, split in result.rules.items() if split] == ["shapley", "stable"]
    assert "more alone" in result.reasons["nucleolus"]


def test_the_link_rule_leaves_a_link_that_cannot_cover_its_cost():
    links = [
        {"buyer": "b", "supplier": "c", "saving": 2, "adoption_cost": 5},
        {"buyer": "a", "supplier": "b", "saving": 10, "adoption_cost": 2, "buyer_share": 0.75},
        {"buyer": "c", "supplier": "d", "saving": 4},
    ]
    result = sp.share(worths={"links": links})
    assert (result.savings, result.unsigned) == (12, ("b",))
    assert result.rules["link"].shares == {"a": 6, "b": 2, "c": 2, "d": 2}


def test_shapley_shares_of_the_four_firm_chain():
    result = sp.share(four_firms() | {"deal": {"information": "shared"}})
    assert shares(result, "shapley") == pytest.approx([0.74368, 1.44354, 1.44020, 0.74189], abs=1e-4)


@pytest.mark.parametrize(
    "tables",
    [
        forecast(3, bargaining_power=[2, 1, 1]),
        three_stages(bargaining_power=[2, 1, 1]),
        season(3, bargaining_power=[2, 1, 1]),
    ],
)
def test_every_rule_shares_what_the_optimum_saves(tables):
    solved, result = sp.solve(tables), sp.share(tables | {"deal": {"information": "shared"}})
    assert result.savings == pytest.approx(solved.status_quo.total_cost - solved.optimum.total_cost, rel=1e-6)
    assert [sum(shares(result, rule)) for rule in result.rules] == pytest.approx([result.savings] * 6)
    assert shares(result, "nash")[0] == pytest.approx(result.savings / 2)


@pytest.mark.parametrize(
    ("worths", "message"),
    [
        ({"A,B": "ten"}, "a coalition value is a number"),
        ({"A,B": 1, "B, A": 2}, "same coalition"),
        ({",".join(map(str, range(21))): 1}, "limit of 20"),
    ],
)
def test_a_bad_table_is_refused(worths, message):
    with pytest.raises(sp.InputError, match=message):
        sp.share(worths=worths)


def test_a_coalition_that_cannot_infer_along_every_link_signs_fewer():
    """With one shop outside, the depot's orders mix two filters, and its own supplier cannot invert them."""
    tables = forecast(4, lead_time=2, supplier=["c", "c", "d", None], market_share=[0.5, 0.5, None, None])
    result = sp.share(tables)
    for rule in result.rules:
        assert sum(shares(result, rule)) == pytest.approx(result.savings)
    assert shares(result, "shapley")[0] == pytest.approx(shares(result, "shapley")[1], rel=1e-4)
    assert result.rules["nucleolus"].in_core
