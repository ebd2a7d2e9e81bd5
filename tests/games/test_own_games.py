"""Users' own games, through every command, against answers worked out by hand."""

import json
import pickle
from itertools import product

import numpy as np
import pytest

import supplypact as sp
from supplypact.report.formats import plain


class Cournot:
    """Price 120 less all output. Each of n firms makes 120 / (n + 1), and a cartel 60 in all."""

    def __init__(self, count=2):
        self.players = tuple("abcdef"[:count])

    def costs(self, plan):
        return [-plan[name] * (120 - sum(plan.values())) for name in self.players]

    def choices(self, player, plan):
        return sp.Interval(0, 120)


class Advertised:
    """Each firm's advertising lifts the price of both."""

    players = ("a", "b")
    counts_profit = True

    def costs(self, plan):
        price = 60 + sum(0.5 * each["ads"] - each["quantity"] for each in plan.values())
        return [plan[name]["ads"] ** 2 - price * plan[name]["quantity"] for name in self.players]

    def choices(self, player, plan):
        return {"quantity": sp.Interval(0, 100), "ads": sp.Interval(0, 100)}


class Matrix:
    players = ("row", "column")

    def __init__(self, table):
        self.table = table

    def costs(self, plan):
        return self.table[plan["row"], plan["column"]]

    def choices(self, player, plan):
        return sorted({key[0] for key in self.table})


DILEMMA = Matrix(
    {("hush", "hush"): (1, 1), ("hush", "tell"): (9, 0), ("tell", "hush"): (0, 9), ("tell", "tell"): (2, 2)}
)


class Quality(sp.PricedGame):
    """A maker picks quality, and a shop its price. Demand is size + quality - price."""

    kind = "test-quality"
    rate_names = ("unit_cost", "effort_cost")
    counts_profit = True
    size: float = 100.0
    wholesale: float = 40.0

    def choices(self, firm, plan):
        return {"quality": sp.Interval(0, 80)} if self.chain.buyers[firm] else {"price": sp.Interval(0, 150)}

    def measures(self, plan):
        price, quality = plan["shop"]["price"], plan["maker"]["quality"]
        sales = max(self.size + quality - price, 0)
        return {"shop": {"sales": sales, "revenue": price * sales}, "maker": {"effort": quality**2}}

    def prices(self, firm, rates):
        if firm == "shop":
            return {"revenue": -1, "sales": self.wholesale + rates.unit_cost}
        return {("shop", "sales"): rates.unit_cost - self.wholesale, "effort": rates.effort_cost}


def quality(game="test-quality", maker=(), **keys):
    firms = [{"name": "shop", "supplier": "maker"}, {"name": "maker", "unit_cost": 10, "effort_cost": 1, **dict(maker)}]
    return sp.Scenario(game=game, firms=firms, **keys)


@pytest.mark.parametrize("count", [2, 3])
def test_cournot_is_solved_and_ends_in_an_audited_cartel(count):
    study = sp.run(Cournot(count))
    each = 120 / (count + 1)
    assert list(study.solution.status_quo.plan.values()) == pytest.approx([each] * count, abs=1e-3)
    assert study.deal.savings == pytest.approx(3600 - count * each**2, abs=0.1)
    assert sum(study.deal.agreement.plan.values()) == pytest.approx(60, abs=1e-3)
    assert study.audit.contract_holds
    assert "no private rates" in study.audit.truthfulness.reason
    assert study.verdict.advice == "sign"
    assert study.to_dict()["game"] == "Cournot"


def test_a_cartel_with_no_contract_fails_its_audit():
    audit = sp.audit(Cournot())
    made = sp.solve(Cournot()).optimum.plan
    assert not audit.deviation.holds
    assert audit.deviation.gains["a"] == pytest.approx((120 - made["b"]) ** 2 / 4 - 60 * made["a"], abs=1e-2)


def test_any_two_players_may_sign_and_like_players_get_like_shares():
    shares = sp.share(Cournot(3))
    assert shares.savings == pytest.approx(900, abs=0.1)
    assert shares.to_frame()["shapley"].tolist() == pytest.approx([300] * 3, abs=0.1)


def test_a_decision_may_be_several_named_numbers():
    solved = sp.solve(Advertised())
    # Alone, ads = q / 4 and q = 60 + q / 4 - 2 q. Together, ads = Q / 4 for all output Q, and 2 Q = 60 + Q / 4.
    assert solved.status_quo.plan["a"] == pytest.approx({"quantity": 60 / 2.75, "ads": 15 / 2.75}, abs=1e-3)
    assert solved.optimum.plan["b"]["ads"] == pytest.approx(15 / 1.75, abs=1e-3)
    assert solved.optimum.total_profit == pytest.approx(30 * 60 / 1.75, rel=1e-8)
    assert len(solved.equilibria) == 1
    assert set(solved.to_dict()["optimum"]["firms"]["a"]) == {"profit", "quantity", "ads"}


def test_a_leader_commits_to_several_numbers():
    class Aside(Advertised):
        def costs(self, plan):
            price = 120 - plan["a"]["quantity"] - plan["b"]
            return [(plan["a"]["ads"] - 7) ** 2 - price * plan["a"]["quantity"], -price * plan["b"]]

        def choices(self, player, plan):
            return super().choices(player, plan) if player == "a" else sp.Interval(0, 120)

    led = sp.stackelberg(Aside(), "a", {"a": {"quantity": 40.0, "ads": 0.0}, "b": 40.0})
    assert led["a"] == pytest.approx({"quantity": 60, "ads": 7}, abs=0.05)


def test_an_optimum_is_found_that_no_single_move_leads_to():
    assert sp.run(DILEMMA).deal.agreement.plan == {"row": "hush", "column": "hush"}

    class WeakestLink(Cournot):
        def costs(self, plan):
            return [plan[name] ** 2 / 100 - min(plan.values()) for name in self.players]

        def starts(self, rng):
            return [dict.fromkeys(self.players, 0.0)]

    assert list(sp.solve(WeakestLink(4)).optimum.plan.values()) == pytest.approx([50] * 4, abs=0.01)


def test_a_best_reply_over_mixed_choices_beats_a_full_grid():
    class Bumpy:
        players = ("a",)

        def costs(self, plan):
            x, lots, mode = plan["a"].values()
            return [np.sin(x + lots) + (x - lots) ** 2 / 30 + abs(lots - 6) / 9 + {"air": 1, "sea": x / 9}[mode]]

        def choices(self, player, plan):
            return {"x": sp.Interval(0, 12), "lots": sp.Interval(0, 12, 1), "mode": ["air", "sea"]}

    grid = product(np.linspace(0, 12, 241), range(13), ["air", "sea"])
    least = min(Bumpy().costs({"a": dict(enumerate(each))})[0] for each in grid)
    assert sp.best_reply(Bumpy(), "a", {"a": {"x": 0.0, "lots": 0.0, "mode": "air"}}).cost <= least


def test_the_optimum_keeps_within_choices_that_depend_on_the_others():
    class Commons(Cournot):
        def costs(self, plan):
            return [-plan["a"], -2 * plan["b"]]

        def choices(self, player, plan):
            return sp.Interval(0, max(10 - sum(plan.values()) + plan[player], 0))

    assert sp.solve(Commons()).optimum.plan == pytest.approx({"a": 0, "b": 10}, abs=1e-4)


def test_with_no_pure_equilibrium_it_says_so():
    pennies = Matrix({(a, b): (a == b, a != b) for a in "ht" for b in "ht"})
    with pytest.warns(sp.SupplypactWarning, match="no pure equilibrium"):
        assert not sp.solve(pennies).equilibria


def test_learners_end_at_the_equilibrium():
    assert sp.learn(Cournot()).settled["learned"].tolist() == pytest.approx([40, 40], abs=0.75)  # one step of the menu
    learned = sp.learn(DILEMMA, rounds=40)
    assert learned.settled["learned"].tolist() == ["tell", "tell"]
    assert learned.history["decision"].iloc[-1] == "tell"
    named = sp.learn(Advertised(), rounds=24)
    assert named.settled.loc["a: ads", "learned"] == pytest.approx(15 / 2.75, abs=5)
    assert named.plot() is not None


def test_private_costs_are_taken_to_an_audited_deal(tmp_path):
    study = sp.run(quality())
    # Alone, quality is 30 / 2 and price (115 + 40) / 2. Together, margin m = (90 + quality) / 2 and quality = m / 2.
    assert study.solution.status_quo.plan["shop"]["price"] == pytest.approx(77.5, abs=1e-3)
    assert study.deal.agreement.plan["maker"]["quality"] == pytest.approx(30, abs=1e-3)
    assert study.deal.savings == pytest.approx(2700 - (37.5**2 + 30 * 37.5 - 225), abs=0.01)
    assert study.audit.contract_holds
    lie = study.audit.truthfulness.firms["maker"]
    lied = sp.run(quality(maker={"reports": lie["report"]}, deal={"search_lies": False})).deal
    cheated = lied.to_frame()["gain"]["maker"] + sp.best_reply(lied.game, "maker", lied.agreement.plan).gain
    assert cheated - study.deal.to_frame()["gain"]["maker"] == pytest.approx(lie["gain"], abs=study.audit.tolerance)
    assert not study.audit.truthfulness.holds
    with pytest.warns(sp.SupplypactWarning, match="term sheets"):
        assert "quality from 15.00 to 30.00" in study.save(tmp_path).read_text()
    stored = sp.load_scenario(tmp_path / "resolved-scenario.json")
    assert stored.rates() == quality().rates()


@pytest.mark.parametrize("protocol", ["disclosure", "take-it-or-leave-it", "vcg", "agv", "designed"])
def test_every_protocol_takes_beliefs_about_its_own_rates(protocol):
    beliefs = [{"effort_cost": cost, "probability": 0.5} for cost in (1, 1.2)]
    scenario = quality(maker={"beliefs": beliefs}, deal={"protocol": protocol, "search_lies": protocol == "designed"})
    shop, maker = scenario.firms
    study = sp.run(scenario.but(firms=[shop.but(beliefs=[{"probability": 1}]), maker]))
    assert study.deal.savings == pytest.approx(393.75, rel=0.02)
    assert study.audit.truthfulness.holds is (True if protocol == "designed" else None)


def test_its_fields_are_its_parameters_and_a_linear_contract_prices_its_measures():
    paid = {"payer": "shop", "payee": "maker", "measure": "sales", "rate": 10}
    contracted = sp.solve(quality(contract={"kind": "linear", "payments": [paid]})).equilibria[0]
    dearer = sp.solve(quality({"kind": "test-quality", "wholesale": 50})).status_quo
    assert contracted.costs == pytest.approx(dearer.costs, rel=1e-5)
    assert sp.evaluate(quality(Quality(wholesale=50))).total_cost == pytest.approx(dearer.total_cost)
    assert pickle.loads(pickle.dumps(sp.game(quality()))).costs(dearer.plan).sum() == pytest.approx(dearer.total_cost)
    assert json.loads(json.dumps(plain(quality(Quality(size=90)).to_dict())))["game"]["size"] == 90


def test_a_sweep_varies_its_fields_and_its_rates(tmp_path):
    sweep = {"command": "solve", "vary": {"game.size": [100, 130], "firms.maker.effort_cost": [1, 2]}}
    runs = sp.sweep(quality(Quality(), sweep=sweep), out=tmp_path / "runs.sqlite", workers=1).to_frame()
    best = [(size - 10) ** 2 * effort / (4 * effort - 1) for size in (100, 130) for effort in (1, 2)]
    assert runs["optimum.total_profit"].tolist() == pytest.approx(best)


def broken(**methods):
    return quality(type("Broken", (Quality,), {"__module__": __name__, **methods})())


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (lambda: Cournot, "give an instance"),
        (lambda: type("Half", (), {"players": ("a",)})(), "no 'costs'"),
        (lambda: 5, "a game of your own"),
        (lambda: Matrix({("x", "x"): (1,)}), "a number for each player"),
        (lambda: Matrix({("x", "x"): (1, np.nan)}), "finite number"),
        (lambda: sp.Scenario(game=Cournot(), firms=[{"name": "z"}]), "the game's players"),
        (lambda: quality(maker={"effort_cost": -1}), "effort_cost"),
        (lambda: quality(maker={"efort_cost": 1}), "unknown key"),
        (lambda: quality(contract="revenue-sharing"), "not for the test-quality game"),
        (lambda: quality(relationship={}), "not played period by period"),
        (lambda: broken(prices=lambda self, firm, rates: {"revenu": 1}), "did you mean 'revenue'"),
        (lambda: broken(choices=lambda self, firm, plan: 5), "return an Interval"),
        (lambda: broken(measures=lambda self, plan: [1, 2]), "return a dict"),
        (
            lambda: {"firms": [{"name": "a", "lead_time": 1, "holding_cost": 1, "effort_cost": 1}]},
            "no use for this key",
        ),
    ],
)
def test_a_faulty_game_gets_its_cause_and_its_mend(given, said):
    with pytest.raises(sp.InputError, match=said):
        sp.solve(given())


@pytest.mark.parametrize("command", [sp.simulate, sp.play, sp.environment])
def test_commands_that_need_periods_say_so(command):
    with pytest.raises(sp.InputError, match="period"):
        command(Cournot())
