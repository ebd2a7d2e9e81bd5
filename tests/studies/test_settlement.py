"""Settling a contract: against the replay, against hand arithmetic, and with orders that break the rule."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, line, season, stores
from signed import (
    LATE,
    SHARED,
    SIMULATED,
    SMA,
    counted,
    papers_of,
    replayed,
    sales,
    seasonal,
    selling,
    sign,
    two_stores,
)
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.history.options import ReadOptions
from supplypact.settlement.actuals import read_actuals
from supplypact.settlement.discrepancies import find_discrepancies
from supplypact.settlement.signed_contract import load_contract
from supplypact.studies.commands import prepare


def talks(protocol, tables, **keys):
    return tables | {"deal": tables.get("deal", {}) | {"protocol": protocol} | keys}


def assembly():
    parts = [{"name": "frames", "lead_time": 1}, {"name": "wheels", "lead_time": 2, "units": 2}]
    rates = {"holding_cost": 0.3, "backorder_cost": 0.1}
    firms = [
        {"name": "bikes", "suppliers": parts, "holding_cost": 1.5, "backorder_cost": 9},
        {"name": "frames", "lead_time": {"values": [1, 3]}} | rates,
        {"name": "wheels", "lead_time": 1, "disruption": {"chance": 0.1}, "order_cost": 0.5, "order_delay": 1} | rates,
    ]
    return {"game": "base-stock", "demand": sales(mean=10, swing=0), "firms": firms} | SIMULATED


def one_market():
    tables = stores([None] * 2, SMA, demand=sales())
    for firm, share in zip(tables["firms"], (0.3, 0.6), strict=False):
        firm["market_share"] = share
    return tables


BELIEFS = [{"probability": 0.5}, {"probability": 0.5, "scale": 1.5}]
CHAINS = {
    "inferred": seasonal(3),
    "simulated": seasonal(capacity=[None, 80], adoption_cost=[0.1, None]) | SIMULATED | SHARED,
    "lost sales": seasonal() | SHARED | {"simulation": SIMULATED["simulation"] | {"shortage": "lost"}},
    "expedited": seasonal() | SIMULATED | {"simulation": {"shortage": "expedite", "returns": True, "periods": 300}},
    "cost-sharing": seasonal() | {"contract": "cost-sharing"},
    "lump-sum": seasonal() | {"contract": "lump-sum"},
    "stores": two_stores(),
    "a store with no history": stores([sales(1), {"kind": "normal", "mean": 40, "sd": 4}], SMA) | SHARED,
    "one market": one_market(),
    "case packs": two_stores(None) | SIMULATED,
    "assembly": assembly(),
    "cachon-zipkin": counted() | {"contract": "cachon-zipkin"},
    "echelon": counted() | {"tracking": "echelon"},
    "linear": counted() | {"contract": LATE},
    "misreported": talks("disclosure", counted(reports=[{"scale": 1.2}, None])),
    "designed": talks("designed", counted(beliefs=[BELIEFS, BELIEFS])),
    "vcg": talks("vcg", counted()),
    "agv": talks("agv", selling()),
    "take-it-or-leave-it": talks("take-it-or-leave-it", selling()),
    "a designed season": talks("designed", selling(beliefs=[BELIEFS, BELIEFS])),
    "wholesale": selling({"kind": "wholesale", "wholesale_price": 5}) | {"deal": {"protocol": "vcg"}},
    "three sellers": selling("revenue-sharing", count=3, salvage=1, goodwill_cost=0.5),
    **{
        kind: selling(kind, salvage=0.5)
        for kind in ("buyback", "quantity-flexibility", "sales-rebate", "quantity-discount", "savings-sharing")
    },
}
for store in CHAINS["case packs"]["firms"][:2]:
    store["order_multiple"] = 6


@cache
def replay_of(name):
    return replayed(CHAINS[name])


@pytest.mark.parametrize("name", CHAINS)
def test_settling_a_replay_gives_its_payments_in_every_period(name):
    replay, contract, actuals = replay_of(name)
    statement, periods = sp.settle(contract, actuals), len(replay.labels)
    expected = replay.regimes["deal"].payments
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(statement.ledger["payment"].to_numpy().reshape(periods, -1), expected, 1e-9, 1e-9)
    for firm, (gain, payment) in replay.firms.items():
        assert statement.firms[firm].payment == pytest.approx(periods * payment, rel=1e-9, abs=1e-8)
        assert statement.firms[firm].gain == pytest.approx(periods * gain, rel=1e-9, abs=1e-8)
    assert statement.savings == pytest.approx(periods * (replay.status_quo_cost - replay.deal_cost), rel=1e-9)
    assert (statement.breaches, statement.notes) == ((), ())
    received = dict.fromkeys([*replay.firms, None], 0.0)
    for payer, payee, amount in statement.transfers:
        received[payer], received[payee] = received[payer] - amount, received[payee] + amount
    assert [received[firm] for firm in replay.firms] == pytest.approx(expected.sum(axis=0), abs=1e-6)


@pytest.mark.parametrize("name", ["inferred", "stores", "cachon-zipkin", "echelon", "case packs"])
def test_the_four_plain_columns_are_enough(name):
    replay, contract, actuals = replay_of(name)
    statement = sp.settle(contract, actuals[["period", "firm", "demand", "order", "stock", "backlog"]])
    payments = [each.payment for each in statement.firms.values()]
    assert payments == pytest.approx(replay.regimes["deal"].payments.sum(axis=0), rel=1e-9)
    assert statement.breaches == ()
    assert "NOT checked" in statement.notes[-1]
    assert 0 < statement.to_dict()["orders_checked"] < len(actuals)


def test_a_statement_that_checked_no_order_does_not_say_that_none_broke_the_rule():
    _, contract, actuals = replay_of("inferred")
    first = actuals[actuals["period"] == actuals["period"].iloc[0]]
    statement = sp.settle(contract, first.drop(columns="on_order"))
    assert ["NO order could be checked."] in [each.blocks for each in statement.sections()]


def test_stock_in_transit_is_asked_for_where_it_cannot_be_derived():
    tables = counted(lead_time=[{"values": [1, 2]}, 1]) | SIMULATED
    _, contract, actuals = replayed(tables)
    with pytest.raises(sp.InputError, match="lead time of a varies, so its 'in_transit' cannot be derived"):
        sp.settle(contract, actuals.drop(columns="in_transit"))


def test_shared_savings_by_hand():
    """Demand is 3 or 5. Today a keeps a level of 5 and b none; under the deal b keeps 5 too."""
    firms = line(2, lead_time=1, holding_cost=[2, 0.5], backorder_cost=[20, 0.01], transit_cost=[0, None])
    demand = {"kind": "empirical", "values": [3, 5]}
    contract = {"kind": "savings-sharing", "fractions": {"a": 0.75, "b": 0.25}}
    signed = sign({"game": "base-stock", "demand": demand, "firms": firms, "contract": contract})
    levels = [
        [each["base_stock"] for each in plan.decisions.values()] for plan in (signed.deal.before, signed.deal.outcome)
    ]
    assert levels == [[7, 3], [5, 5]]
    rows = [(1, "a", 5, 5, 0, 0), (1, "b", 5, 5, 0, 0), (2, "a", 3, 3, 2, 0), (2, "b", 3, 3, 2, 0)]
    rows += [(3, "a", 8, 8, 0, 3), (3, "b", 8, 6, 0, 3)]
    actuals = pd.DataFrame(rows, columns=["period", "firm", "demand", "order", "stock", "backlog"])
    statement = sp.settle(json.loads(signed.papers["contract.json"]), actuals)
    # Today b would owe 1 at the start, and then 2, 0 and 5. So a would hold 7 - 1 - 5, 7 - 2 - 3 and 7 - 0 - 8.
    today, came = [2 * (1 + 2) + 20 * 1, 0.01 * (2 + 5)], [2 * 2 + 20 * 3, 0.5 * 2 + 0.01 * 3]
    saved = sum(today) - sum(came)
    assert statement.savings == pytest.approx(saved) == -38.96
    assert statement.firms["a"] == pytest.approx((26, 64, 0, 0.75 * saved + 38, 0.75 * saved))
    assert statement.transfers == [("b", "a", pytest.approx(8.78))]
    assert statement.breaches == (("b", "3", 6, pytest.approx(8), None),)


def test_a_buyback_by_hand():
    terms = {"kind": "buyback", "wholesale_price": 7.6, "buyback_price": 7}
    contract = json.loads(sign(season() | {"contract": terms}).papers["contract.json"])
    actuals = pd.DataFrame({"Season": [1, 2, 3], "Demand": [100, 190, 100], "Ordered": [160, 160, 120]})
    statement = sp.settle(contract, actuals)
    assert statement.firms["b"].payment == pytest.approx(7.6 * 440 - 7 * (60 + 0 + 20))
    # Today's order of 80 would have sold out in each season.
    assert statement.savings == pytest.approx((10 * 360 - 2 * 440) - 3 * (10 - 2) * 80)
    assert statement.breaches == (("a", "3", 120, pytest.approx(160), None),)


@pytest.mark.parametrize("name", ["inferred", "simulated", "stores", "case packs", "echelon"])
def test_every_order_off_the_rule_is_found_and_no_other(name):
    replay, contract, actuals = replay_of(name)
    top = actuals.index[actuals["firm"] == list(replay.firms)[-1]][[3, 11, 19]]
    changed = actuals.copy()
    changed.loc[top, "order"] += 1.5
    found = sp.settle(contract, changed).breaches
    assert [each[:2] for each in found] == list(actuals.loc[top, ["firm", "period"]].itertuples(False))
    assert [each.due for each in found] == pytest.approx(actuals.loc[top, "order"].tolist())


@pytest.mark.parametrize("name", ["inferred", "simulated", "stores"])
def test_books_that_are_rounded_to_two_decimals_break_no_rule(name):
    _, contract, actuals = replay_of(name)
    assert sp.settle(contract, actuals.round(2)).breaches == ()


@pytest.mark.parametrize("name", CHAINS)
def test_true_books_have_no_discrepancy_however_they_are_rounded(name):
    _, contract, actuals = replay_of(name)
    signed = load_contract(contract)
    for books in (actuals, actuals.drop(columns="on_order", errors="ignore")):
        for decimals in (12, 2, 0):
            (read,) = read_actuals(books.round(decimals), signed, ReadOptions())
            assert find_discrepancies(signed, read)[0] == []


@pytest.mark.parametrize("name", ["lost sales", "expedited", "stores", "case packs", "assembly", "buyback"])
def test_a_slip_in_any_figure_of_any_firm_is_found(name):
    replay, contract, actuals = replay_of(name)
    signed, missed = load_contract(contract), []
    for row in actuals.index[actuals["period"] == replay.labels[9]]:
        for column in actuals.columns[2:].intersection(["demand", "order", "stock", "backlog", "on_order"]):
            changed = actuals.copy()
            changed.loc[row, column] += 7
            if not find_discrepancies(signed, *read_actuals(changed, signed, ReadOptions()))[0]:
                missed.append((actuals.loc[row, "firm"], column))
    assert missed == []


def test_rounded_books_in_case_packs_break_no_rule():
    _, contract, actuals = replay_of("case packs")
    assert sp.settle(contract, actuals.drop(columns="on_order").round(2)).breaches == ()


def test_a_supplier_whose_books_disagree_with_its_buyer_s_is_named():
    _, contract, actuals = replay_of("inferred")
    changed = actuals.copy()
    changed.loc[4, "demand"] += 10
    with pytest.warns(sp.SupplypactWarning, match="demand of b is not what its buyers ordered in 2023-06"):
        sp.settle(contract, changed)


@pytest.mark.parametrize("closed", [0, 7])
def test_a_period_under_way_gives_the_orders_due_and_is_not_settled(closed):
    _, contract, actuals = replay_of("inferred")
    whole, opened = sp.settle(contract, actuals), actuals[: 3 * closed + 1].copy()
    opened.loc[3 * closed, ["order", "stock", "backlog"]] = np.nan
    statement = sp.settle(contract, opened)
    assert statement.firms["a"].payment == pytest.approx(whole.ledger["payment"].iloc[: 3 * closed : 3].sum())
    due = pd.DataFrame(statement.to_dict()["under_way"]["firms"]).T
    later = whole.ledger.xs(whole.labels[closed])
    assert due["adjustment"].tolist() == pytest.approx(later["adjustment"].tolist())
    assert due.loc["a", "due"] == pytest.approx(later.loc["a", "ordered"])
    assert f"Under way: {whole.labels[closed]}" in [section.title for section in statement.sections()]


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing them is most of the work of saving a study, and has tests of its own."""
    monkeypatch.setattr("supplypact.report.pages.page.save_figures", lambda *_: {})


@pytest.mark.usefixtures("no_figures")
def test_from_the_command_line(tmp_path):
    tables = seasonal(name=["=shop", "<b>"], supplier=["<b>", None]) | {"currency": "EUR", "deal": NO_LIES}
    study = sp.run(tables)
    out = study.save(tmp_path / "out").parent
    assert "For the analyst alone" in (out / "report.html").read_text(encoding="utf-8")
    assert sorted(path.name for path in (out / "terms").glob("*.html")) == ["_b_.html", "_shop.html"]
    arguments = ["settle", str(out / "replay" / "contract.json"), str(out / "replay" / "actuals.csv")]
    settled = json.loads(CliRunner().invoke(app, [*arguments, "--json", "--out", str(out)]).stdout)
    payment = 20 * study.replay.firms["=shop"].payment
    assert settled["firms"]["=shop"]["payment"] == pytest.approx(payment, rel=1e-12)
    assert settled == json.loads((out / "statement.json").read_text())
    assert f"<b> pays =shop {payment:,.2f} EUR." in CliRunner().invoke(app, arguments).stdout
    assert "&lt;b&gt; pays =shop" in (out / "statement.html").read_text(encoding="utf-8")
    assert ",'=shop," in (out / "ledger.csv").read_text(encoding="utf-8-sig")
    mixed_up = CliRunner().invoke(app, ["settle", str(out / "contract.json"), arguments[2]])
    assert mixed_up.exit_code == 2
    assert "the contract is for the periods after 2024-12" in mixed_up.stderr


@pytest.mark.usefixtures("no_figures")
def test_a_deal_that_cannot_be_stored_is_still_reported(tmp_path):
    class Curved(sp.Contract):
        def draft(self, brief):
            def paid(plan, demand):
                fee = np.sqrt(1 + brief.game.physics.sold(plan["a"], demand))
                return np.array([-fee, fee])

            none = sp.Transfers.none(brief.game.physics)
            pooled = sp.Contract.parse("cost-sharing").draft(brief)
            return brief.with_side_payments(sp.Transfers(pooled.rates, none.fixed, extra=lambda *at: 1e-3 * paid(*at)))

    study = sp.run(season() | {"contract": Curved(), "deal": NO_LIES})
    assert study.deal.contract == "Curved"
    (tmp_path / "contract.json").write_text("signed")
    with pytest.warns(sp.SupplypactWarning) as caught:
        assert study.save(tmp_path).exists()
    said = " ".join(str(each.message) for each in caught)
    assert "contract and term sheets are not written" in said
    assert "still holds contract.json from an earlier run" in said
    assert (tmp_path / "contract.json").read_text() == "signed"


class Capped(sp.OperatingFirm):
    def decide(self, period, net_stock):
        return min(super().decide(period, net_stock), 90)


class Peak(sp.Forecaster):
    def start(self, horizon, mean):
        return lambda signal: horizon * max(signal, mean)


@pytest.mark.parametrize(("forecaster", "agents"), [(SMA, {"a": Capped}), (Peak(), None)], ids=["agent", "forecaster"])
def test_users_own_classes_get_a_warning_and_no_papers(forecaster, agents):
    """Searching in Mesa takes minutes, so the deal is that of the same chain with built-in rules."""
    _, deal, papers = sign(seasonal(forecast=SMA))
    assert papers
    with pytest.warns(sp.SupplypactWarning, match="term sheets are not written.* a class of your own"):
        assert papers_of(prepare(seasonal(forecast=forecaster) | SHARED, agents), deal) == {}
