import json
import os
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.mechanisms import mechanism_design, mechanism_program
from supplypact.mechanisms.mechanism import TOLERANCE, FullMenu
from supplypact.mechanisms.mechanism_design import design_mechanism
from supplypact.mechanisms.mechanism_program import Promises
from supplypact.mechanisms.posted_plan import best_posted_plan
from supplypact.mechanisms.type_table import TypeTable


def firm(name, values, **keys):
    types = [{"probability": 1 / len(values), "values": {"trade": value}} for value in values]
    return {"name": name, "types": types, **keys}


def bilateral_trade(count=10, unit=1.0):
    values = unit * (np.arange(count) + 0.5) / count
    return {"firms": [firm("buyer", values), firm("seller", -values)]}


def random_table(seed, shape, plans):
    rng = np.random.default_rng(seed)
    values = [np.column_stack([np.zeros(types), rng.normal(0.2, 1, (types, plans))]) for types in shape]
    return TypeTable([rng.dirichlet(np.full(types, 3)) for types in shape], values)


def equally(table):
    return np.full(len(table.shape), 1 / len(table.shape))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize(("truthful", "savings"), [("always", 0.135), ("on-average", 0.1512)])
def test_myerson_and_satterthwaites_problem_in_any_unit(truthful, savings, unit):
    design = sp.design(bilateral_trade(unit=unit), truthful=truthful, mixed=True)
    assert design.first_best / unit == pytest.approx(0.165)
    assert design.savings / unit == pytest.approx(savings, abs=5e-5)  # the figures have four decimals
    assert design.optimal
    assert max(design.verification) <= TOLERANCE * unit


def test_finer_types_near_their_limit_of_nine_sixty_fourths():
    coarse, fine = (sp.design(bilateral_trade(n), truthful="on-average", mixed=True).savings - 9 / 64 for n in (10, 30))
    assert 0 < fine < coarse / 2  # the excess is of the order of one step, which is now a third


def has_payments(table, plans):
    """Whether some payments make a plan for each profile truthful, from the definitions alone."""
    profiles, firms = list(product(*map(range, table.shape))), range(len(table.shape))
    paid, rows, limits = np.eye(len(profiles) * len(firms)).reshape(len(profiles), len(firms), -1), [], []
    for (p, profile), i in product(enumerate(profiles), firms):
        values = table.values[i][profile[i]]
        rows, limits = [*rows, -paid[p, i]], [*limits, values[plans[p]]]
        for q in (profiles.index((*profile[:i], lie, *profile[i + 1 :])) for lie in range(table.shape[i])):
            rows, limits = [*rows, paid[q, i] - paid[p, i]], [*limits, values[plans[p]] - values[plans[q]]]
    return linprog(0 * rows[0], rows, limits, paid.sum(axis=1), np.zeros(len(profiles)), (None, None)).success


@pytest.mark.parametrize("seed", range(12))
def test_no_assignment_of_plans_that_saves_more_has_truthful_payments(seed):
    table = random_table(seed, (2, 3), 2)
    found = design_mechanism(table, equally(table), Promises())
    assert found.optimal
    for plans in product(range(table.plans), repeat=table.size):
        savings = table.weights @ table.savings[range(table.size), plans]
        if savings > found.mechanism.savings * (1 + mechanism_program.GAP) + TOLERANCE:
            assert not has_payments(table, plans)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 3), min_size=2, max_size=3), st.integers(1, 2))
def test_each_freedom_saves_more_and_every_answer_is_clean(seed, shape, plans):
    table = random_table(seed, shape, plans)
    posted = best_posted_plan(table, equally(table))
    pure, mixed, average = (
        design_mechanism(table, equally(table), Promises(on_average, lotteries))
        for on_average, lotteries in [(False, False), (False, True), (True, True)]
    )
    savings = [posted.savings, pure.mechanism.savings, mixed.mechanism.savings, average.mechanism.savings]
    assert np.diff([*savings, table.first_best]).min() >= -TOLERANCE * table.scale
    for mechanism in (posted, pure.mechanism, mixed.mechanism, average.mechanism):
        lie, loss, deficit = mechanism.verify()
        assert lie <= TOLERANCE * table.scale
        assert max(loss, deficit) <= 1e-13 * max(np.abs(values).max() for values in table.values)


def rushed(never, must=11.0):
    def types(*values):
        return [{"probability": 0.5, "values": {"trade": trade, "rush": rush}} for trade, rush in values]

    buyer, seller = types((10, must), (4, 5)), types((-1, -3), (-8, never))
    return {"firms": [{"name": "buyer", "types": buyer}, {"name": "seller", "types": seller}]}


@pytest.mark.parametrize("options", [{}, {"mixed": True}, {"truthful": "on-average"}, {"collusion_proof": True}])
@pytest.mark.parametrize("never", [-1e7, -1e12, -1e15])
def test_a_value_that_means_never_gives_the_menu_of_one_that_is_merely_bad(never, options):
    design, plain = sp.design(rushed(never), **options), sp.design(rushed(-1e4), **options)
    assert max(design.verification) < 1e-7
    assert design.savings == pytest.approx(plain.savings, rel=mechanism_program.GAP)
    assert options or design.efficiency == pytest.approx(6 / 7)


def test_a_huge_saving_in_one_row_hides_no_lie_in_the_others():
    table = bilateral_trade(4, unit=10)
    for place, each in enumerate(table["firms"]):
        for number, kind in enumerate(each["types"]):
            kind["values"]["rescue"] = (1e12 if number == 0 else -1e13) if place == 0 else -1.0
    assert sp.design(table).verification.best_lie < 1e-2  # sums of 1e12 are exact to 1e-4


def test_huge_values_that_cancel_leave_the_savings_as_they_were():
    values = 10 * (np.arange(4) + 0.5) / 4
    design = sp.design({"firms": [firm("buyer", 1e12 + values), firm("seller", -1e12 - values)]})
    assert design.savings == pytest.approx(sp.design(bilateral_trade(4, unit=10)).savings, abs=1e-2)
    assert design.verification.best_lie < 1e-2


def joint_gains(mechanism):
    """What each pair of each profile gains by each joint report, from the definition."""
    table = mechanism.table
    for true, pair in product(product(*map(range, table.shape)), combinations(range(len(table.shape)), 2)):

        def gain(told, true=true, pair=pair):
            lottery, paid = mechanism.outcome(told)
            return sum(table.values[i][true[i]] @ lottery + paid[i] for i in pair)

        for told in product(*(range(count) if i in pair else [true[i]] for i, count in enumerate(table.shape))):
            yield gain(told) - gain(true)


@pytest.mark.parametrize("seed", range(10))
def test_no_pair_gains_under_a_collusion_proof_menu_and_its_cost_is_told(seed):
    table = random_table(seed, (2, 3, 2), 3)
    table = TypeTable(table.chances, [values + 0.5 * (np.arange(4) > 0) for values in table.values])
    usual, proof = (design_mechanism(table, equally(table), Promises(collusion_proof=each)) for each in (False, True))
    posted, for_all = (best_posted_plan(table, equally(table), for_all=each) for each in (False, True))
    for mechanism in (usual.mechanism, proof.mechanism, posted, for_all):
        assert mechanism.best_joint_lie == pytest.approx(max(joint_gains(mechanism)), abs=1e-12)
    assert max(proof.mechanism.best_joint_lie, for_all.best_joint_lie, *proof.mechanism.verify()) <= 1e-7
    assert for_all.savings - 1e-9 <= proof.mechanism.savings <= proof.unprotected
    assert proof.unprotected == pytest.approx(usual.mechanism.savings)


def test_two_firms_that_could_collude_trade_only_if_their_worst_types_would():
    close = sp.design({"firms": [firm("buyer", [9.0, 10.0]), firm("seller", [-1.0, -2.0])]}, collusion_proof=True)
    assert (close.efficiency, close.collusion_cost) == pytest.approx((1, 0))
    far = sp.design({"firms": [firm("buyer", [4.0, 10.0]), firm("seller", [-1.0, -8.0])]}, collusion_proof=True)
    assert (far.savings, far.collusion_cost) == pytest.approx((0, 3))


def test_the_check_finds_each_broken_promise():
    table = TypeTable([np.full(2, 0.5), np.ones(1)], [np.array([[0.0, 2], [0, 6]]), np.array([[0.0, -1]])])
    trade = np.array([[0.0, 1], [0, 1]])
    assert FullMenu(table, False, trade, np.array([[-1.5, 1.5], [-3.5, 3.5]])).verify() == (2, 0, 0)
    assert FullMenu(table, False, trade, np.array([[-3.0, 3], [-3, 3]])).verify() == (0, 1, 0)
    assert FullMenu(table, False, trade, np.array([[-1.0, 2], [-1, 2]])).verify() == (0, 0, 1)


def test_gains_follow_bargaining_power_as_far_as_honesty_allows():
    known = sp.design({"firms": [firm("buyer", [10.0], bargaining_power=3), firm("seller", [-2.0])]})
    assert known.expected_gains == pytest.approx({"buyer": 6, "seller": 2})
    # Both types trade, so the price is at most 4, and the buyer keeps a rent of 3 however weak it is.
    private = sp.design({"firms": [firm("buyer", [4.0, 10.0]), firm("seller", [-2.0], bargaining_power=99)]})
    assert private.expected_gains == pytest.approx({"buyer": 3, "seller": 2})


def test_an_answer_that_is_not_proved_says_so(monkeypatch):
    monkeypatch.setattr(mechanism_program.Program, "search", lambda *_: mechanism_program.Searched(None, np.inf))
    design = sp.design(bilateral_trade(), truthful="on-average")
    assert not design.optimal
    assert design.efficiency < design.to_dict()["efficiency_bound"] == pytest.approx(0.1512 / 0.165, abs=1e-3)
    assert design.mechanism.holds


def test_forty_firms_get_a_posted_plan():
    firms = [firm(f"f{place}", [-1.0, 2.0, 3.0] if place else [-50.0, 1.0, 60.0]) for place in range(40)]
    described = sp.design({"firms": firms}).to_dict()
    assert (described["form"], described["optimal"], described["sampled_profiles"]) == ("posted", False, 10_000)
    assert max(described["verification"].values()) < 1e-12
    # The others' worst types lose 39 in all, which only the first firm's best type can make up.
    assert described["savings"] == pytest.approx((60 + 39 * 4 / 3) / 3)


def test_a_posted_plan_is_the_best_that_bilateral_trade_allows(monkeypatch):
    monkeypatch.setattr(mechanism_design, "MOST_ENTRIES", 0)
    assert sp.design(bilateral_trade()).savings == pytest.approx(0.135)


def test_the_solver_cannot_write_to_standard_output(capfd):
    with mechanism_program._silenced():
        os.write(1, b"noise")
    os.write(1, b"result")
    assert capfd.readouterr().out == "result"


def test_the_command_prints_a_menu_or_json(tmp_path):
    (file := tmp_path / "trade.json").write_text(json.dumps(bilateral_trade(3)))
    assert "seller receives" in CliRunner().invoke(app, ["design", str(file)]).stdout
    printed = json.loads(CliRunner().invoke(app, ["design", str(file), "--truthful", "on-average", "--json"]).stdout)
    assert (printed["truthful"], len(printed["rows"])) == ("on-average", 9)
    assert CliRunner().invoke(app, ["design", str(file), "--truthful", "mostly"]).exit_code == 2


def one_type(**keys):
    return {"name": "b", "types": [{"probability": 1, "values": {"trade": 1}} | keys]}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([], "two firms or more"),
        ([firm("a", [1.0])], "two are named 'a'"),
        ([one_type(probability=0.4)], "firms.b.types: the probabilities sum to 0.4"),
        ([one_type(values={"trde": 1})], "did you mean 'trade'"),
        ([one_type(values={"trade": float("nan")})], "firms.b.types.#1.values.trade"),
        ([one_type(values={"trade": 1, "status quo": 0})], "leave it out"),
    ],
)
def test_a_faulty_table_is_refused_at_its_place(second, message):
    with pytest.raises(sp.InputError, match=message):
        sp.design({"firms": [firm("a", [1.0, 2.0]), *second]})
