import gc
import json
from types import FunctionType, ModuleType

import numpy as np
import pytest
from chains import ARMA, case, deal, forecast, four_firms, season, three_stages, waddell
from hypothesis import given, settings
from hypothesis import strategies as st

import supplypact as sp
from supplypact.agents.negotiating_firm import NegotiatingFirm
from supplypact.audits.deviations import best_deviation
from supplypact.models.deal import PROTOCOLS, setting_of, strike_deal
from supplypact.models.protocols.take_it_or_leave_it import best_menu
from supplypact.scenarios.deal_rules import BUILT_IN

SMALL = {"kind": "wma", "window": 4}
CHAINS = {"forecast": forecast(3, lead_time=2, forecast=SMALL), "base-stock": three_stages(), "newsvendor": season(3)}


@pytest.mark.parametrize("game", CHAINS)
@pytest.mark.parametrize("protocol", BUILT_IN)
def test_every_protocol_strikes_a_deal_in_every_game(protocol, game):
    made = case(CHAINS[game] | {"deal": {"protocol": protocol}})
    result = strike_deal(made)
    firms = result.to_frame()
    assert result.agreed
    assert 0 < result.savings <= made.attainable * (1 + 1e-5)
    assert protocol == "take-it-or-leave-it" or result.savings >= 0.999 * made.attainable
    assert protocol == "agv" or firms.gain.min() >= -1e-9
    assert (firms.payment.sum() > 1e-9) == (protocol == "vcg")
    assert all(json.dumps(json.loads(content)) for content in result.transcript.to_frame().content)


@settings(max_examples=30)
@given(
    st.integers(2, 6),
    st.integers(0, 10**6),
    st.sampled_from(["inferred", "shared"]),
    st.sampled_from(["wma", "linear"]),
)
def test_proposals_reach_the_savings_whatever_the_units(count, seed, information, kind):
    rng = np.random.default_rng(seed)
    holding = 10 ** (rng.uniform(-6, 6) + rng.uniform(-2, 2, count))
    demand = ARMA | {"mean": 1e6, "shock_sd": 10 ** rng.uniform(-3, 3), "ar": [rng.uniform(-0.5, 0.999)]}
    costs = {"holding_cost": holding.tolist(), "backorder_cost": (holding * rng.uniform(1, 9, count)).tolist()}
    tables = forecast(
        count, demand, lead_time=rng.integers(1, 5, count).tolist(), forecast={"kind": kind, "window": 8}, **costs
    )
    made = case(tables | {"deal": {"information": information}})
    result = strike_deal(made)
    assert result.savings >= 0.99 * made.attainable
    assert result.rounds <= 200


@pytest.mark.parametrize(
    "tables",
    [
        three_stages({"kind": "poisson", "mean": 4}),
        three_stages({"kind": "gamma", "mean": 1e6, "sd": 5e5}) | {"tracking": "echelon"},
        forecast(2, ARMA | {"ar": [0.95]}, lead_time=2, forecast=["ses", SMALL]),
    ],
    ids=["whole units", "echelon", "a constant and weights"],
)
def test_proposals_also_settle_single_numbers(tables):
    made = case(tables)
    assert strike_deal(made).savings >= 0.99 * made.attainable


def reachable(start, barred):
    """All objects that can be reached from ``start`` without passing through the ``barred`` ones."""
    seen, stack = {id(each) for each in barred}, [start]
    while stack:
        each = stack.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType):
            seen.add(id(each))
            yield each
            stack += (each.__closure__ or ()) if isinstance(each, FunctionType) else gc.get_referents(each)


def holds_a_secret(start, barred, secrets):
    for each in reachable(start, barred):
        numbers = each if isinstance(each, float) or (isinstance(each, np.ndarray) and each.dtype == float) else []
        if isinstance(each, sp.CostRates) or np.isin(numbers, secrets).any():
            return True
    return False


@pytest.mark.parametrize("game", ["forecast", "base-stock"])
@pytest.mark.parametrize(("protocol", "private"), [("proposals", True), ("disclosure", False)])
def test_under_proposals_no_rate_leaves_its_firm_before_the_signing(game, protocol, private, monkeypatch):
    secrets = {"holding_cost": [1.2345, 0.6789], "backorder_cost": [4.321, 2.468]}
    made = case((forecast if game == "forecast" else waddell)(**secrets) | {"deal": {"protocol": protocol}})
    model, declared = PROTOCOLS[protocol](setting_of(made), made.rates, 0), []
    monkeypatch.setattr(NegotiatingFirm, "declare", lambda firm: declared.append(model.round) or made.rates[firm.name])
    firms, numbers, leaks = list(model.firms.values()), np.ravel(list(secrets.values())), []
    assert holds_a_secret(firms[0], [model], numbers)
    while model.running and not any(message.kind == "accepted" for message in model.transcript):
        model.step()
        leaks.append(holds_a_secret(model, firms, numbers) or bool(declared))
    assert any(leaks) != private
    assert model.run().groups


def test_no_deal_is_a_result_with_its_reason():
    reasons = {
        "within 50 rounds": forecast(tactic={"kind": "tough", "minimum": 0.6}),
        "nobody to deal with": forecast(1),
        "saves nothing": forecast(forecast="mmse"),
        "adoption costs": forecast(adoption_cost=[5, None]),
        "a would lose": forecast()
        | {"contract": {"kind": "linear", "payments": [{"payer": "a", "payee": "b", "fixed": 1}]}},
    }
    for reason, tables in reasons.items():
        result = deal(tables)
        assert not result.agreed
        assert reason in result.reason
        assert result.to_frame()[["payment", "gain"]].abs().max().max() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("protocol", ["proposals", "disclosure"])
def test_the_link_rule_splits_each_surplus_and_leaves_a_costly_link_unsigned(protocol):
    rules = {"deal": {"sharing": "link", "information": "shared", "protocol": protocol}}
    result = deal(forecast(3, adoption_cost=[0.11, 100, None], buyer_share=[0.25, 0.5, None]) | rules)
    assert result.agreement.groups == (("a", "b"),)
    surplus = 13.0233 - 10.9132 - 0.11
    assert result.to_frame().gain[:2].tolist() == pytest.approx([0.25 * surplus, 0.75 * surplus], abs=1e-3)


@pytest.mark.parametrize(
    "tables",
    [
        four_firms(adoption_cost=[0, 99, 0, 0]),
        waddell() | {"firms": [*three_stages(adoption_cost=[0, 99, 0])["firms"]]},
    ],
)
def test_groups_on_both_sides_of_an_unsigned_link_get_contracts_that_hold(tables):
    study = sp.run(tables | {"deal": {"sharing": "link", "search_lies": False}})
    assert all("b" not in group or "c" not in group for group in study.deal.agreement.groups)
    assert study.deal.agreed
    assert study.audit.contract_holds


@pytest.mark.parametrize("rule", ["shapley", "nucleolus", "nash"])
def test_a_sharing_rule_sets_the_gains_of_the_deal(rule):
    tables = CHAINS["forecast"] | {"deal": {"sharing": rule}}
    assert deal(tables).to_frame().gain.to_dict() == pytest.approx(sp.share(tables).rules[rule].shares, rel=1e-3)


@pytest.mark.parametrize("protocol", ["proposals", "disclosure"])
def test_the_best_lie_that_the_audit_finds_pays_what_it_says(protocol):
    rules = {"deal": {"protocol": protocol, "information": "shared"}}
    finding = sp.audit(forecast() | rules).truthfulness
    lie = finding.firms["a"]
    honest, lying = (deal(forecast(reports=[report, None]) | rules) for report in (None, lie["report"]))
    assert not finding.holds
    abused = best_deviation(lying.game, "a", lying.agreement.plan).plan
    assert lie["gain"] == pytest.approx(honest.costs[0] - lying.game.costs(abused)[0], rel=1e-5)
    assert lie["cost_to_chain"] == pytest.approx(lying.game.costs(abused).sum() - honest.total_cost, rel=1e-5)
    assert lie["cost_to_chain"] > 0


FACTORS = st.lists(st.floats(0.2, 5), min_size=3, max_size=3)


@settings(max_examples=25)
@given(st.sampled_from(["forecast", "base-stock"]), st.integers(0, 2), FACTORS, FACTORS, st.sampled_from([0, 0.3]))
def test_lying_never_pays_under_vcg(game, liar, others, factors, adoption):
    firms = [firm | {"reports": {"scale": scale}} for firm, scale in zip(CHAINS[game]["firms"], others, strict=True)]
    firms[0]["adoption_cost"] = adoption
    rates = ("holding_cost", "backorder_cost", "customer_backorder_cost")
    lie = {rate: firms[liar].get(rate, 0) * factor for rate, factor in zip(rates, factors, strict=True)}
    costs = []
    for report in (None, lie):
        firms[liar]["reports"] = report
        costs.append(deal(CHAINS[game] | {"firms": firms, "deal": {"protocol": "vcg"}}).costs[liar])
    assert costs[1] >= costs[0] - 1e-6 * abs(costs[0])


@settings(max_examples=8)
@given(st.sampled_from(list(CHAINS)), FACTORS)
def test_agv_balances_its_budget_whatever_is_reported(game, scales):
    firms = [firm | {"reports": {"scale": scale}} for firm, scale in zip(CHAINS[game]["firms"], scales, strict=True)]
    payments = deal(CHAINS[game] | {"firms": firms, "deal": {"protocol": "agv"}}).to_frame().payment
    assert payments.abs().sum() > 0
    assert payments.sum() == pytest.approx(0, abs=1e-9 * payments.abs().sum())


def test_the_screening_menu_of_the_textbook():
    """Output q is worth 8 sqrt(q) and costs 1 or 2 a unit. The costly type is cut from 4 to 16/9 units."""
    outputs = np.array([16, 4, 16 / 9, 1])
    menu = best_menu(np.array([0.5, 0.5]), np.outer([1, 2], outputs), 8 * np.sqrt(outputs), single=False)
    assert menu.picks.tolist() == [0, 2]
    assert menu.rents == pytest.approx([16 / 9, 0])


def test_a_single_offer_loses_deals_that_a_menu_or_certainty_would_make():
    def link(beliefs, menu):
        rules = {"protocol": "take-it-or-leave-it", "information": "shared", "menu": menu}
        return deal(forecast(beliefs=[beliefs, None]) | {"deal": rules}).agreement.notes["links"]["a"]

    doubt = [{"probability": 0.9}, {"probability": 0.1, "scale": 30}]
    single, menu, certain = link(doubt, False), link(doubt, True), link([{"probability": 1}], False)
    assert single["chance_deal_lost"] == pytest.approx(0.1)
    assert menu["savings_lost"] < single["savings_lost"]
    assert (certain["information_rent"], certain["savings_lost"]) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("game", ["forecast", "base-stock"])
def test_the_transcript_has_every_sounding(game, monkeypatch):
    answers, ask = [], NegotiatingFirm.ask
    monkeypatch.setattr(
        NegotiatingFirm, "ask", lambda firm, measures: answers.append(ask(firm, measures)) or answers[-1]
    )
    logged = [message.content for message in deal(CHAINS[game]).transcript if message.kind == "asking price"]
    assert logged == answers[:-3]  # at the signing each firm checks its own gain, and tells nobody


def test_the_transcript_of_proposals_gives_away_the_rates():
    """The manual says so, and here a curious mediator does it."""
    made = case(forecast(holding_cost=[1.2345, 1], backorder_cost=[4.321, 2]))
    rows, prices = [], []
    for message in strike_deal(made).transcript:
        if message.kind == "sounding":
            change = message.content[0] - made.status_quo.measures[0]
        elif (message.sender, message.kind) == ("a", "asking price"):
            rows.append(change)
            prices.append(message.content)
    (holding, backorder), stock = np.linalg.lstsq(rows, prices, rcond=1e-9)[0], made.status_quo.measures[0]
    assert stock @ [holding, backorder] == pytest.approx(stock @ [1.2345, 4.321])


def test_too_many_firms_for_proposals_are_refused_before_any_solving(monkeypatch):
    monkeypatch.setattr("supplypact.games.family.owners_equilibria", pytest.fail)
    firms = [
        {"name": f"f{i}", "supplier": f"f{i + 1}" if i < 50 else None, "lead_time": 1, "holding_cost": 1}
        for i in range(51)
    ]
    with pytest.raises(sp.LimitError, match="limit of 50 firms"):
        sp.run(waddell() | {"firms": firms})
