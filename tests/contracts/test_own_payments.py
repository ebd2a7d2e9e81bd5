"""A user's own contract pays the same by every route, or the route says why it cannot."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from chains import NO_LIES, case, covers, season, stores, waddell
from sheets import Spreadsheet, rows_of
from signed import SHARED, SIMULATED, SMA, counted, papers_of, replayed, sales, seasonal, selling

import supplypact as sp
from supplypact.models.deal import strike_deal
from supplypact.studies.assortment import Assortment
from supplypact.studies.confirmation import confirm
from supplypact.studies.replay import replay_case

SHORT = {"simulation": {"periods": 60, "replications": 3}}
GAMES = {
    "base-stock": counted() | SHORT,
    "simulated": counted() | SIMULATED,
    "forecast": seasonal(forecast=SMA) | SHARED | SHORT,
    "newsvendor": selling(),
}
PERIODIC = ["base-stock", "simulated", "forecast"]
PARTS = ["rates", "fixed", "constant", "plan", "demand"]


class Fee(sp.Contract):
    """b pays a, in the way that ``part`` names. With ``pooled``, that comes on top of cost sharing."""

    part: str
    pooled: bool = False

    def draft(self, brief):
        physics, signs = brief.game.physics, np.array([1.0, -1.0])
        mean = sum(physics.chain.means[name] for name in physics.chain.markets) if self.part == "demand" else 0
        extras = {
            "constant": lambda plan, demand: [5, -5],
            "plan": lambda plan, demand: 0.01 * physics.measures(plan)[0, 0] * signs,
            "demand": lambda plan, demand: np.multiply.outer(0.1 * signs, mean if demand is None else demand),
        }
        rates = sp.Contract.parse("cost-sharing").draft(brief).rates * self.pooled
        rates[:, 0, 0] += 0.01 * signs * (self.part == "rates")
        transfers = sp.Transfers(rates, [5, -5] if self.part == "fixed" else [0, 0], extra=extras.get(self.part))
        return brief.with_side_payments(transfers) if self.pooled else transfers


def by_hand(part, expected_stock, stock, demand):
    """What a receives, given its first measure as the plan expects it and as it came, and its customers' demand."""
    fee = {"rates": 0.01 * stock, "plan": 0.01 * expected_stock, "demand": 0.1 * demand}.get(part, 5.0)
    return fee + 0 * demand


def under(game, part, **keys):
    return GAMES[game] | {"contract": Fee(part=part, **keys), "deal": GAMES[game].get("deal", {}) | NO_LIES}


@cache
def expected_stock(game, part):
    evaluated = sp.evaluate(under(game, part))
    stock, mean = evaluated.outcome.measures[0, 0], case(GAMES[game]).chain.means["a"]
    assert evaluated.measures["a"]["payment"] == pytest.approx(by_hand(part, stock, stock, mean))
    return stock


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("game", PERIODIC)
def test_both_simulators_pay_it_in_each_period_and_on_average(game, part, engine):
    tables = under(game, part)
    tables["simulation"] = tables["simulation"] | ({} if game == "simulated" else {"replications": 1})
    simulated = sp.simulate(tables, engine, trace=True)
    own = simulated.trace.query("firm == 'a'")
    due = by_hand(part, expected_stock(game, part), own["on_hand"], own["incoming"])
    np.testing.assert_allclose(own["payment"], due, 1e-9, 1e-12)
    mean = simulated.firms["a"]["payment"].mean
    assert simulated.firms["b"]["payment"].mean == pytest.approx(-mean)
    if simulated.settings.replications == 1:
        assert mean == pytest.approx(due[simulated.settings.skipped :].mean())


def test_each_replication_is_paid_on_its_own_customers_demand():
    class PerUnit(sp.Contract):
        def draft(self, brief):
            def extra(plan, demand):
                return np.multiply.outer([0, 0, 1], 70 if demand is None else demand)

            return sp.Transfers(np.zeros_like(brief.game.prices), np.zeros(3), extra=extra)

    tables = stores([{"kind": "normal", "mean": 10 * sd, "sd": sd} for sd in (3, 4)], SMA)
    tables["simulation"] = {"periods": 40, "warm_up": 39, "replications": 200}
    for engine in ("compiled", "mesa"):
        depot = sp.simulate(tables | {"contract": PerUnit()}, engine).firms["depot"]
        assert covers(depot["payment"], 70, 200)
        # The total's standard deviation is 5, and 200 draws give it within 20%, at four standard errors.
        assert depot["payment"].half_width == pytest.approx(1.972 * 5 / 200**0.5, rel=0.2)


@pytest.mark.parametrize("part", PARTS)
def test_simulated_seasons_pay_it(part):
    tables = season() | {"contract": Fee(part=part), "simulation": {"periods": 2, "replications": 500}}
    evaluated, simulated = sp.evaluate(tables), sp.simulate(tables)
    ordered = evaluated.outcome.plan["a"]
    assert evaluated.measures["a"]["payment"] == pytest.approx(by_hand(part, ordered, ordered, 100))
    assert covers(simulated.firms["b"]["cost"], 2 * ordered + by_hand(part, ordered, ordered, 100), 500)


@pytest.mark.parametrize("part", PARTS)
def test_the_environment_pays_it_for_the_levels_that_are_chosen(part):
    tables, levels = under("base-stock", part), {"a": 31.0, "b": 12.0}
    stock, environment = sp.game(tables).physics.measures(levels)[0, 0], sp.environment(tables)
    environment.reset(seed=0)
    for _ in range(8):
        seen, _, _, _, infos = environment.step(levels)
        assert infos["a"]["payment"] == pytest.approx(by_hand(part, stock, seen["a"][3], seen["a"][0]))


def test_the_environment_warns_where_an_action_cannot_stand_in_the_plan():
    with pytest.warns(sp.SupplypactWarning, match="rewards hold what `extra` pays under the contract's own plan"):
        sp.environment(under("forecast", "plan"))
    environment = sp.environment(under("forecast", "constant"))
    environment.reset(seed=0)
    assert environment.step({"a": 1.0, "b": 2.0})[4]["a"]["payment"] == 5


def beyond_pooling(deal, part, came):
    """What a receives, less the fee and the pooled rates on ``came``, by period, firm and measure."""
    rates = deal.agreement.transfers.rates[0].copy()
    rates[0, 0] -= 0.01 * (part == "rates")
    return deal.agreement.transfers.fixed[0] - 5 * (part == "fixed") + np.tensordot(came[..., : rates.shape[1]], rates)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("game", PERIODIC)
def test_play_and_the_study_s_own_simulation_pay_it(game, part):
    made = case(tables := under(game, part, pooled=True))
    deal = strike_deal(made)
    model = sp.SupplyChain(tables | {"relationship": {}}, 0, deal=deal)
    for _ in range(10):
        model.step()
    played = model.to_frame()
    came = played[["on_hand", "backlog", "in_transit"]].to_numpy().reshape(10, 2, 3)
    fee = by_hand(part, deal.outcome.measures[0, 0], came[:, 0, 0], played["incoming"].to_numpy()[::2])
    np.testing.assert_allclose(played["payment"][::2], beyond_pooling(deal, part, came) + fee, 1e-9, 1e-9)
    with warnings.catch_warnings(action="ignore", category=sp.SupplypactWarning):
        gain = confirm(Assortment(made), deal).gains["a"].mean
        before, after = sp.simulate(GAMES[game] | {"deal": {}}), sp.simulate(tables, deal=deal)
    assert gain == pytest.approx(before.firms["a"]["cost"].mean - after.firms["a"]["cost"].mean)


def test_a_cheat_is_paid_for_the_plan_that_it_follows():
    class Cheat(sp.Conduct):
        def cheats(self, situation):
            return True

    class Subsidy(Fee):
        def draft(self, brief):
            return brief.with_side_payments(super().draft(brief))

    tables = waddell(conduct=[Cheat, None]) | {"contract": Subsidy(part="plan"), "deal": NO_LIES, "relationship": {}}
    model = sp.SupplyChain(tables, 0)
    model.step()
    deal, level = model.relationship.deal, model.firms["a"].rule.offset
    stock = deal.game.physics.measures({**deal.agreement.plan, "a": level})[0, 0]
    assert abs(stock - deal.outcome.measures[0, 0]) > 0.01
    assert model.firms["a"].account["payment"] == pytest.approx(deal.agreement.transfers.fixed[0] + 0.01 * stock)


@pytest.mark.parametrize("part", ["rates", "fixed", "constant", "demand"])
def test_firms_that_reset_their_levels_pay_it(part):
    demand = {"kind": "compound-poisson", "rate": 20, "log_mean": 1, "log_sd": 0.3}
    settings = {"periods": 10, "replications": 1, "smoothing": 0.1}
    trace = sp.simulate(waddell(demand) | {"contract": Fee(part=part), "simulation": settings}, trace=True).trace
    np.testing.assert_allclose(trace["payment"][::2], by_hand(part, 0, trace["on_hand"][::2], trace["incoming"][::2]))


def test_they_are_told_that_a_hedge_is_not_paid():
    demand = {"kind": "compound-poisson", "rate": 20, "log_mean": 1, "log_sd": 0.3}
    settings = {"periods": 2, "replications": 1, "smoothing": 0.1}
    with pytest.warns(sp.SupplypactWarning, match="savings are shared against its expected cost"):
        sp.simulate(waddell(demand) | {"contract": "savings-sharing", "simulation": settings})


@pytest.mark.filterwarnings("ignore:The contract's `extra` depends on the plan")
@pytest.mark.parametrize(
    ("game", "part"), [(game, part) for game in GAMES for part in PARTS if part != "demand" or game == "newsvendor"]
)
def test_the_replay_the_term_sheet_and_the_statement_pay_it(game, part):
    replay, contract, actuals = replayed(under(game, part, pooled=True))
    made, deal, came = replay.training.case, replay.training.deal, replay.regimes["deal"].measures
    demand = actuals.query("firm == 'a'")["demand"].to_numpy()
    due = beyond_pooling(deal, part, came) + by_hand(part, deal.outcome.measures[0, 0], came[:, 0, 0], demand)
    np.testing.assert_allclose(replay.regimes["deal"].payments[:, 0], due, 1e-9, 1e-9)
    np.testing.assert_allclose(sp.settle(contract, actuals).ledger["payment"][::2], due, 1e-9, 1e-8)
    papers = papers_of(made, deal)
    if game == "newsvendor":
        levels, sums, slopes = np.array(rows_of(papers["terms/a.html"], "schedule")[1:], dtype=float).T
        row = np.searchsorted(levels, demand, "right") - 1
        printed = sums[row] + slopes[row] * (demand - levels[row])
    else:
        on_measures = np.tensordot(came, deal.agreement.transfers.rates[0])
        printed = Spreadsheet(papers["terms/a.html"]).work_out("payment", {"trustee_sum": on_measures})
    np.testing.assert_allclose(printed, due, 1e-5, 1e-3)  # a sheet has seven digits
    assert json.loads(papers["contract.json"])["kind"] == "Fee"


def test_a_sum_that_follows_the_plan_is_stored_with_a_warning():
    made = case(under("base-stock", "plan", pooled=True))
    with pytest.warns(sp.SupplypactWarning, match="pays that sum even to a firm that leaves the plan"):
        assert papers_of(made, strike_deal(made))


def test_a_sum_that_follows_each_period_s_demand_is_replayed_but_not_stored():
    replay = replay_case(made := case(under("base-stock", "demand", pooled=True)))
    deal, came = replay.training.deal, replay.regimes["deal"]
    fee = 0.1 * sales(mean=10, swing=0)["data"].values[40:]
    np.testing.assert_allclose(came.payments[:, 0], beyond_pooling(deal, "demand", came.measures) + fee)
    with pytest.warns(sp.SupplypactWarning, match="not written.*`extra` changes with each period's demand"):
        assert papers_of(made, strike_deal(made)) == {}


def test_an_extra_that_cannot_be_paid_says_so():
    rates, measures = np.zeros((2, 2, 2)), np.ones((4, 2, 2))
    with pytest.warns(sp.SupplypactWarning, match="leave out the contract's `extra`"):
        sp.Transfers(rates, [0, 0], extra=lambda plan, demand: [5, -5]).realised(measures, measures)
    with pytest.raises(sp.InputError, match="a sum for each of the 2 firms"):
        sp.Transfers(rates, [0, 0], extra=lambda plan, demand: [1, 2, 3]).payments({}, measures[0])


class Quantities(sp.PricedGame):
    rate_names = ("unit_cost",)

    def choices(self, firm, plan):
        return sp.Interval(0, 120)

    def measures(self, plan):
        return {firm: {"made": made, "revenue": made * (120 - sum(plan.values()))} for firm, made in plan.items()}

    def prices(self, firm, rates):
        return {"made": rates.unit_cost, "revenue": -1}


@pytest.mark.parametrize("part", ["rates", "fixed", "constant", "plan"])
def test_a_game_of_one_s_own_pays_it_and_refuses_what_needs_periods(part):
    tables = {
        "game": Quantities(),
        "firms": [{"name": "a", "unit_cost": 30}, {"name": "b"}],
        "contract": Fee(part=part),
    }
    made = (60 + 0.02 * (part in ("rates", "plan"))) / 3  # Cournot, with 0.01 off the first firm's unit cost
    assert sp.evaluate(tables).measures["a"]["payment"] == pytest.approx(by_hand(part, made, made, 0), rel=1e-5)
    for route in (sp.simulate, sp.play, sp.environment):
        with pytest.raises(sp.InputError, match=r"not played period by period|no periods or seasons"):
            route(tables)
