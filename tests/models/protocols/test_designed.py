"""The promises of `designed`, tried by brute force through the protocol itself."""

import pickle
from itertools import product

import numpy as np
import pytest
from chains import NO_LIES, case, forecast, line, season, waddell
from hypothesis import given, settings
from hypothesis import strategies as st

import supplypact as sp
from supplypact.games.chain_game import ChainGame
from supplypact.models.deal import negotiate, setting_of, strike_deal
from supplypact.models.protocols import candidate_plans
from supplypact.models.protocols.designed import Designed
from supplypact.report.text.narrative import tell

SHORT = {"kind": "wma", "window": 3}
RNG = np.random.default_rng(0)


def scales(*factors):
    return [{"probability": 1 / len(factors), "scale": factor} for factor in factors]


def designed(tables, beliefs=None, **rules):
    firms = [{"beliefs": beliefs} | firm for firm in tables["firms"]]
    return tables | {"firms": firms, "deal": {"protocol": "designed", "information": "shared"} | rules}


def with_no_deal(made, truth):
    """Each firm's gain over today's plan, at the equilibrium that the public solver finds for these rates."""
    game = ChainGame(made.family.physics.cooperating(()), truth, made.status_quo.transfers)
    found = sp.equilibria(game.searched, RNG, [made.status_quo.plan]).found[0].plan
    return game.costs(made.status_quo.plan) - game.costs(found)


def played(made, setting, truth, acted):
    today = ChainGame(setting.physics.cooperating(()), truth, made.status_quo.transfers).outcome(made.status_quo.plan)
    deal = negotiate(setting, today, truth, acted, RNG)
    return list(today.costs.values()) - deal.costs, deal.game.payments(deal.agreement.plan).sum()


def assert_promises_hold(tables):
    made = case(tables)
    setting, names = setting_of(made), made.chain.names
    beliefs = [setting.beliefs[name] for name in names]
    shape, scale = [len(belief) for belief in beliefs], sum(map(abs, made.status_quo.costs.values()))
    moves = strike_deal(made, setting).to_dict()["menu"]["fallback"] != "today"

    def rates(profile):
        return {name: belief[kind][1] for name, belief, kind in zip(names, beliefs, profile, strict=True)}

    gains = [np.zeros((types, *shape)) for types in shape]  # over its fallback: by a firm's report, then all true types
    for true in np.ndindex(*shape):
        fallback = with_no_deal(made, rates(true)) if moves else np.zeros(len(shape))
        for firm, told in ((firm, told) for firm, types in enumerate(shape) for told in range(types)):
            reports = rates((*true[:firm], told, *true[firm + 1 :]))
            found, deficit = played(made, setting, rates(true), reports)
            assert abs(deficit) <= 1e-12 * scale
            agreed = negotiate(setting, made.status_quo, reports, reports, RNG).agreed
            gains[firm][told][true] = found[firm] - fallback[firm] * agreed
    slack = 1e-4 if moves else 1e-7  # two searches for an equilibrium stop a little apart
    for firm, own in enumerate(gains):
        own = np.moveaxis(own, firm + 1, 0).reshape(shape[firm], shape[firm], -1)
        if setting.rules.truthful == "on-average":
            others = product(*(belief for other, belief in enumerate(beliefs) if other != firm))
            own = own @ np.array([[np.prod([chance for chance, _ in types])] for types in others])
        honest = np.einsum("aap->ap", own)
        assert honest.min() >= -(slack if moves else 1e-12) * scale
        assert (own - honest[:, None]).max() <= slack * scale
    return made, setting


@st.composite
def random_beliefs(draw, rate, most):
    weights = draw(st.lists(st.integers(1, 5), min_size=1, max_size=most))
    claims = st.sampled_from([*({"scale": each} for each in (0.2, 0.6, 1, 2, 5)), {rate: 0.5}, {rate: 3}])
    return [{"probability": weight / sum(weights), **draw(claims)} for weight in weights]


@st.composite
def random_chains(draw):
    game = draw(st.sampled_from(["forecast", "tree", "base-stock", "newsvendor"]))
    count = 2 if game == "base-stock" else 3 if game == "tree" else draw(st.integers(2, 3))

    def each(values):
        return draw(st.lists(st.sampled_from(values), min_size=count, max_size=count))

    if game == "newsvendor":
        tables = season(count, unit_cost=each([0, 0.5, 1.5]), goodwill_cost=each([0, 1]))
    elif game == "base-stock":
        tables = waddell({"kind": "poisson", "mean": 3}, lead_time=each([1, 2]), backorder_cost=each([0.5, 3]))
    else:
        adoption = [*each([0, 0, 0.3])[1:], None]
        keys = {"lead_time": each([1, 3]), "backorder_cost": each([1, 9]), "adoption_cost": adoption}
        tables = forecast(count, forecast=SHORT, **keys)
        for store in tables["firms"][:2] * (game == "tree"):
            store |= {"supplier": "c", "market_share": 0.5}
    for firm in tables["firms"]:
        firm["beliefs"] = draw(random_beliefs("unit_cost" if game == "newsvendor" else "backorder_cost", 5 - count))
    sharing = draw(st.sampled_from(["bargaining", "link", "shapley", "nucleolus"]))
    return designed(tables, truthful=draw(st.sampled_from(["always", "on-average"])), sharing=sharing)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(random_chains())
def test_no_report_gains_nobody_loses_and_the_budget_balances(tables):
    assert_promises_hold(tables)


def test_the_promises_hold_on_a_simulated_network():
    firms = line(3, holding_cost=[2, 0.6, 0.2], backorder_cost=[18, 0.6, 0.2], lead_time=[None, 2, 1])
    firms[0] |= {"supplier": None, "suppliers": [{"name": name, "lead_time": 1} for name in "bc"]}
    firms[1]["supplier"], firms[2]["beliefs"] = None, scales(1)
    tables = {"game": "base-stock", "demand": {"kind": "normal", "mean": 40, "sd": 8}, "firms": firms}
    made, _ = assert_promises_hold(designed(tables, scales(1, 3)))
    assert made.method == "simulated"


def test_the_promises_hold_on_a_shortlist_of_plans(monkeypatch):
    monkeypatch.setattr(candidate_plans, "TIME_BUDGET", 0.0)
    made, setting = assert_promises_hold(designed(forecast(forecast=SHORT), scales(0.3, 1, 3)))
    menu = strike_deal(made, setting).to_dict()["menu"]
    assert (menu["form"], menu["sampled_profiles"], Designed.solves(setting)) == ("full", 4, 7)


def test_twelve_firms_get_a_posted_plan_that_no_report_improves():
    made = case(designed(forecast(12, forecast=SHORT, lead_time=1), scales(0.5, 1, 1.5)))
    setting = setting_of(made)
    deal = strike_deal(made, setting)
    assert deal.agreed
    assert deal.to_dict()["menu"]["form"] == "posted"
    assert 0.5 < deal.efficiency <= 1
    honest, deficit = played(made, setting, made.rates, made.rates)
    assert max(-honest.min(), abs(deficit)) <= 1e-12 * deal.total_cost
    for (place, name), factor in product(enumerate(made.rates), (0.1, 0.5, 1.5, 9)):
        lie = made.rates | {name: made.rates[name].scaled(factor)}
        assert played(made, setting, made.rates, lie)[0][place] <= honest[place] + 1e-12 * deal.total_cost


@pytest.mark.parametrize(("truthful", "efficiency"), [("always", 0.943), ("on-average", 0.984)])
def test_waddells_firms_with_five_types_each(truthful, efficiency):
    deal = strike_deal(case(designed(waddell(), scales(0.25, 0.5, 1, 2, 4), truthful=truthful)))
    assert deal.efficiency == pytest.approx(efficiency, abs=1e-3)  # the figures have three decimals
    assert deal.to_dict()["menu"]["optimal"]


def test_a_firm_of_no_listed_type_never_loses_and_its_regret_is_certified():
    made = case(designed(season(unit_cost=[1, 2]), scales(0.4, 0.8, 1.6)))
    setting, regrets = setting_of(made), []
    for _, other in setting.beliefs["b"]:
        truth = made.rates | {"b": other}
        gains = [
            played(made, setting, truth, truth | {"a": each})[0][0] for each in Designed.possible_reports(setting, "a")
        ]
        own = played(made, setting, truth, truth)[0]
        assert own.min() >= -1e-9
        regrets.append(max(*gains, 0) - own[0])
    assert Designed.certify(setting, made.rates, RNG)["a"] == pytest.approx(max(regrets), abs=1e-9)


def manuals_season(**rules):
    tables = season(unit_cost=[1, 2])
    for firm, dear in zip(tables["firms"], (3, 4), strict=True):
        firm["beliefs"] = [{"probability": 0.5}, {"probability": 0.5, "unit_cost": dear}]
    return designed(tables, **rules)


def test_no_type_ends_below_what_it_earns_by_refusing_and_ordering_for_itself():
    """At today's price of 5.5 the dear retailer would order 30 and earn 22.5, where today's 70 lose it 17.5."""
    menu = strike_deal(case(manuals_season())).to_dict()["menu"]
    assert [kind["gain_alone"] for kind in menu["firms"]["a"]["types"].values()] == pytest.approx([0, 40], abs=1e-6)
    # The best orders save 122.5 or 22.5, but a dear retailer and a cheap maker can only be given today's 70, for 100.
    assert (menu["savings"], menu["first_best"]) == pytest.approx((66.875, 72.5))
    for row in menu["rows"]:
        (plan,) = row["plans"]
        own, makers = (menu["firms"][name]["types"][row["types"][name][0]]["rates"]["unit_cost"] for name in "ab")
        alone = 20 * (4.5 - own)
        order = alone if plan == "status quo" else menu["plans"][plan]["firms"]["a"]["quantity"]
        assert row["fallback"]["firms"]["a"]["quantity"] == pytest.approx(alone)
        assert (4.5 - own) * order - order**2 / 40 + row["payments"]["a"] >= alone**2 / 40 - 1e-6
        assert (5.5 - makers) * order + row["payments"]["b"] >= (5.5 - makers) * alone - 1e-6


def test_the_transcript_has_the_whole_of_each_payment():
    deal = strike_deal(case(designed(forecast(forecast=SHORT), scales(1, 2))))
    (said,) = (message.content for message in deal.transcript if message.kind == "payments")
    assert said == pytest.approx(deal.to_frame()["payment"].to_dict())


def test_a_collusion_proof_deal_passes_the_audit_that_the_usual_one_fails():
    tables = forecast(3, forecast=SHORT, lead_time=2)
    usual, proof = (sp.audit(designed(tables, scales(1, 1.25), collusion_proof=each)) for each in (False, True))
    assert (usual.collusion.holds, proof.collusion.holds, proof.truthfulness.holds) == (False, True, True)
    assert strike_deal(case(designed(tables, scales(1, 1.25), collusion_proof=True))).efficiency > 0.95


def test_a_firm_far_beyond_its_listed_types_walks_away():
    deal = strike_deal(case(designed(season(), [{"probability": 1, "unit_cost": 0.1}])))
    assert not deal.agreed
    assert "b would lose" in deal.reason


@pytest.mark.parametrize("tables", [forecast(forecast=SHORT), season(unit_cost=[1, 2])], ids=lambda each: each["game"])
def test_firms_share_surprises_in_proportion_to_their_gains(tables):
    study = sp.run(designed(tables, scales(1, 1.5)))
    audit, fractions = study.audit, study.deal.agreement.transfers.terms["fractions"]
    assert audit.contract_holds
    assert audit.truthfulness.holds
    for name, gain in study.simulated_gains.items():
        assert tuple(gain)[:2] == pytest.approx([fractions[name] * each for each in study.simulated["savings"][:2]])
    assert "The menu" in [section.title for section in tell(study)]


def test_a_firm_with_no_link_is_no_party():
    tables = forecast(3, forecast=SHORT, supplier=["b", None, None], market_share=[0.5, None, 0.5])
    tables["firms"][1]["supplier"] = None
    deal = strike_deal(case(designed(tables, scales(1, 2))))
    assert list(deal.to_dict()["menu"]["firms"]) == ["a", "b"]
    assert deal.to_frame().payment["c"] == 0


def test_only_types_are_said_and_a_copy_ends_the_same():
    made = case(designed(forecast(forecast=SHORT), scales(2, 1)))
    talks = Designed(setting_of(made), made.rates, 0)
    again = pickle.loads(pickle.dumps(talks))
    assert talks.run().transfers.fixed == pytest.approx(again.run().transfers.fixed)
    assert [message[1:] for message in talks.transcript if message.sender in "ab"] == [(n, "type", "2") for n in "ab"]


def test_another_protocol_reports_its_efficiency_and_warns_of_truthful():
    with pytest.warns(sp.SupplypactWarning, match="'deal.truthful' does nothing"):
        study = sp.run(season() | {"deal": NO_LIES | {"truthful": "always"}})
    assert study.deal.efficiency == pytest.approx(1, abs=1e-4)
    assert "truthful" not in sp.load_scenario(season()).to_dict()["deal"]
