"""Staying out, the rules that allow for it, and networks that form link by link."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from chains import NO_LIES, forecast, four_firms, season, three_stages
from scipy.optimize import linprog, minimize
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.report.text.narrative import tell
from supplypact.sharing.coalition_values import TableWorths
from supplypact.sharing.stable_split import stable_split
from supplypact.studies import shares

FOUR = four_firms() | {"deal": {"information": "shared"} | NO_LIES}


def ruled(tables, rule):
    return tables | {"deal": tables.get("deal", NO_LIES) | {"sharing": rule}}


@cache
def shared():
    return sp.share(FOUR)


class Cournot:
    """Alone each makes 30 and earns 900. Two that sign make 45 in all, and the third then makes 37.5."""

    players, counts_profit = ("a", "b", "c"), True

    def costs(self, plan):
        return [-plan[name] * (120 - sum(plan.values())) for name in self.players]

    def choices(self, player, plan):
        return sp.Interval(0, 120)


def test_the_top_firm_rides_free_under_shapley_and_not_under_stable():
    result = shared()
    assert list(result.staying_out.values()) == pytest.approx([0, 0, 0.247, 0.997], abs=5e-4)  # three decimals
    assert (result.rules["shapley"].in_core, result.rules["shapley"].free_riders) == (True, ("d",))
    shapley, stable = (np.array(list(result.rules[rule].shares.values())) for rule in ("shapley", "stable"))
    lacking = result.staying_out["d"] - shapley[3]
    assert stable == pytest.approx(shapley + lacking * np.array([-1, -1, -1, 3]) / 3)
    assert (result.rules["stable"].free_riders, result.rules["stable"].shortfall) == ((), 0)


def test_an_outsiders_gain_is_what_evaluate_gives_it_on_the_signers_weights():
    lower = forecast(3, lead_time=3, holding_cost=[1, 0.8, 0.6], backorder_cost=[9, 4, 3])
    decided = sp.solve(lower).optimum.decisions
    firms = [
        firm | {"forecast": {"kind": "wma", "weights": decided[firm["name"]]["weights"]}} for firm in FOUR["firms"][:3]
    ]
    firms = [firms[0], *(firm | {"information": "shared"} for firm in firms[1:]), FOUR["firms"][3]]
    today, then = (sp.evaluate(tables).to_frame()["cost"]["d"] for tables in (FOUR, FOUR | {"firms": firms}))
    (three,) = (each for each in shared().coalitions if each["firms"] == ("a", "b", "c"))
    assert three["outsiders"] == {"d": pytest.approx(today - then, rel=1e-4)}


def test_staying_out_of_a_cartel():
    result = sp.share(Cournot())
    assert result.staying_out == pytest.approx(dict.fromkeys("abc", 37.5**2 - 900), rel=1e-4)
    assert result.rules["stable"].shortfall == pytest.approx(37.5**2 - 900 - 300, rel=1e-4)
    assert any("NO SPLIT is stable" in str(block) for block in tell(result)[0].blocks)


def test_nash_in_nash_splits_what_each_link_adds_for_its_two_firms():
    """Three levels sell 40 at prices 8 and 6. The lower two would sell 80, and the upper two can change nothing."""
    result = sp.share(season(3, buyer_share=[0.25, 0.5, None]))
    today = np.array([40.0, 80, 160])
    lower, every = np.array([0.0, 160, 320]) - today, np.array([-320.0, 320, 640]) - today
    first = 0.25 * every[:2].sum() - every[0]
    second = 0.5 * (every - lower)[1:].sum() - (every - lower)[1]
    expected = every + np.array([first, second - first, -second])
    assert list(result.rules["nash-in-nash"].shares.values()) == pytest.approx(expected, abs=0.01)


def test_on_a_table_of_links_nash_in_nash_is_the_link_rule():
    links = [{"buyer": "a", "supplier": "b", "saving": 10, "adoption_cost": 2, "buyer_share": 0.75}]
    links += [
        {"buyer": "b", "supplier": "c", "saving": 1, "adoption_cost": 3},
        {"buyer": "c", "supplier": "d", "saving": 4},
    ]
    assert sp.share(worths={"links": links}).rules["nash-in-nash"].shares == {"a": 6, "b": 2, "c": 2, "d": 2}


@pytest.mark.parametrize("seed", range(24))
def test_the_stable_split_is_the_nearest_among_those_of_least_shortfall(seed):
    rng, names, unit = np.random.default_rng(seed), "abcde"[: 3 + seed % 3], 10.0 ** (6 * (seed % 4) - 9)
    parts = [part for size in range(len(names)) for part in combinations(names, size + 1)]
    values = np.array([round(len(part) ** 2 * rng.uniform(0.6, 1)) for part in parts], dtype=float)
    target, floors = values[-1] * rng.dirichlet(np.ones(len(names))), rng.uniform(0, 1.3 * len(names), len(names))
    found = stable_split(TableWorths(dict(zip(parts, unit * values, strict=True))), unit * target, unit * floors) / unit
    rows = np.vstack([[[name in part for name in names] for part in parts[:-1]], np.eye(len(names))])
    bounds, ones = np.append(values[:-1], floors), np.ones(len(names))
    program = -np.column_stack([rows, np.ones(len(rows))]), -bounds, [[*ones, 0]], values[-1:]
    least = linprog([*0 * ones, 1], *program, [(None, None)] * len(names) + [(0, None)])
    limits = [
        {"type": "ineq", "fun": lambda x: rows @ x - bounds + least.fun + 1e-9},
        {"type": "eq", "fun": lambda x: x.sum() - values[-1]},
    ]
    nearest = minimize(lambda x: ((x - target) ** 2).sum(), least.x[:-1], constraints=limits, tol=1e-12).x
    assert found == pytest.approx(nearest, abs=1e-4)  # SLSQP's own accuracy


@pytest.mark.parametrize(("rule", "holds"), [("shapley", False), ("stable", True), ("nash-in-nash", True)])
def test_run_signs_on_the_rule_and_its_audit_finds_the_free_rider(rule, holds):
    protocol = {"protocol": "proposals" if rule == "stable" else "disclosure", "sharing": rule}
    study = sp.run(FOUR | {"deal": FOUR["deal"] | protocol, "simulation": {"replications": 2, "periods": 200}})
    gains = study.deal.to_frame()["gain"].to_dict()
    assert gains == pytest.approx(shared().rules[rule].shares, abs=1e-4 * study.deal.savings)
    assert study.audit.free_riding.holds is holds
    assert study.audit.free_riding.firms["d"]["gain"] == pytest.approx(0.9968 - gains["d"], abs=1e-4)
    assert any("staying out" in reason for reason in study.verdict.reasons) is not holds


def test_a_firm_that_signs_nothing_is_no_free_rider():
    result = sp.share(four_firms(adoption_cost=[None, None, 5, None]) | {"deal": FOUR["deal"]})
    assert (result.unsigned, result.rules["stable"].shares["d"], result.rules["stable"].free_riders) == (("c",), 0, ())


def test_what_takes_long_is_left_out_unless_the_rule_needs_it(monkeypatch):
    monkeypatch.setattr(shares, "SECONDS", 0.0)
    result = sp.share(season(3))
    assert (result.staying_out, result.rules["stable"], result.rules["shapley"].free_riders) == (None, None, None)
    assert "Free riding is NOT TESTED" in str(tell(result)[0].blocks)
    assert sp.share(ruled(season(3), "stable")).staying_out["c"] == pytest.approx(160, abs=0.01)


def test_an_agreement_unravels_under_shapley_and_holds_under_stable():
    unravelled, held = sp.form(FOUR, sharing="shapley", start="all"), sp.form(FOUR, sharing="stable")
    assert unravelled.links == [("a", "b"), ("b", "c")]
    assert unravelled.events[["event", "firm"]].to_numpy().tolist()[0] == ["dropped", "d"]
    assert unravelled.all_signed["upset_by"]["gain"] == pytest.approx(0.9968 - 0.7419, abs=2e-4)
    assert (len(held.links), held.all_signed["stable"]) == (3, True)
    assert held.path[-1]["gains"] == pytest.approx(shared().rules["stable"].shares)


@pytest.mark.parametrize(
    ("scenario", "rule"),
    [
        (three_stages(adoption_cost=[0.1, 50, None]), "link"),
        (season(3), "nash-in-nash"),
        (season(4), "nucleolus"),
        (Cournot(), "stable"),
    ],
)
def test_the_model_stops_only_in_a_network_that_no_firm_or_pair_would_change(scenario, rule):
    loaded = sp.load_scenario(scenario)
    model = sp.LinkFormation(loaded.but(deal={"sharing": rule}), rng=3)
    model.run_model()
    game, now = model.game, model.game.gains(model.network)
    assert model.settled
    for link in game.links:
        changes = [game.gains(model.network ^ {link})[name] - now[name] for name in link[:2]]
        assert max(changes) <= game.tolerance or (link not in model.network and min(changes) < -game.tolerance)
    assert model.datacollector.get_model_vars_dataframe()["savings"].iloc[-1] == pytest.approx(sum(now.values()))


def test_a_sweep_shows_how_far_the_agreement_spreads_at_each_adoption_cost(tmp_path):
    tables = forecast(lead_time=3, forecast={"kind": "wma", "window": 4})
    worth = sp.share(tables).savings
    sweep = {"command": "form", "vary": {"firms.a.adoption_cost": [0.9 * worth, 1.1 * worth]}}
    sp.sweep(tables | {"sweep": sweep}, tmp_path / "runs.sqlite", workers=1)
    assert sp.load_sweep(tmp_path / "runs.sqlite")["spread"].tolist() == [1, 0]


def test_the_command_writes_its_figure_and_refuses_what_it_cannot_do(tmp_path):
    (file := tmp_path / "chain.json").write_text(json.dumps(season(3)))
    done = CliRunner().invoke(app, ["form", str(file), "--out", str(tmp_path / "out"), "--json"])
    assert json.loads(done.stdout)["links_possible"] == 2
    assert (tmp_path / "out/figures/formation.png").stat().st_size
    for flags in (["--start", "some"], ["--sharing", "fair"]):
        assert CliRunner().invoke(app, ["form", str(file), *flags]).exit_code == 2
    with pytest.raises(sp.InputError, match="no link to sign"):
        sp.form(forecast(1))
