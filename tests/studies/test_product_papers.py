"""Signing and settling one deal over many products."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, season, waddell
from products import CHAIN, MONTHS, SALES, VALUES, priced, together
from sheets import NUMBER, Spreadsheet, figures_in, key_figures, leaks, text_of
from signed import SIMULATED, sign
from workbooks import worked_out

import supplypact as sp
from supplypact.engines.estimates import TRACED
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.contract_runs import follow_books
from supplypact.settlement.signed_contract import load_contract
from supplypact.studies.deal_papers import deal_papers

COLUMNS = {"demand": "incoming", "order": "order", "stock": "on_hand", "backlog": "backlog"}
NASH = {"deal": CHAIN["deal"], "contract": "savings-sharing"}
DEALS = {
    "forecast": CHAIN | NASH,
    "base-stock": waddell() | NASH,
    "newsvendor": season(salvage=1) | NASH,
    "adoption": waddell(adoption_cost=[4, None]) | NASH,
    "cost-sharing": waddell(adoption_cost=[4, None]) | NASH | {"contract": "cost-sharing"},
    "designed": season() | {"deal": NO_LIES | {"protocol": "designed"}},
    "vcg": season() | {"deal": NO_LIES | {"protocol": "vcg"}},
}


def papers_of(found):
    return deal_papers(found._assortment, found.deal, found.replay, found.verdict)


@cache
def signed(name):
    found = together(DEALS[name], unit_value="price")
    papers = papers_of(found)
    return found, json.loads(papers["contract.json"]), papers


def books(contract, periods=8):
    """Those of firms that keep to their rules, on demand drawn from each product's history."""
    rng, frames = np.random.default_rng(1), {}
    for name, own in load_contract(contract).products.items():
        demand, labels = np.full((periods, 2), np.nan), tuple(map(str, range(1, periods + 1)))
        demand[:, 0] = rng.choice(SALES[name], periods)
        if own.one_season:
            frames[name] = pd.DataFrame(
                {"period": labels, "firm": "a", "demand": demand[:, 0], "order": own.agreed.quantity}
            )
            continue
        followed = follow_books(own, Actuals.of(labels, demand=demand))
        columns = {key: followed.trace[own.start :, :, TRACED.index(each)].ravel() for key, each in COLUMNS.items()}
        columns["on_order"] = followed.entries("on_order")[own.start :].ravel()
        frames[name] = pd.DataFrame({"period": np.repeat(labels, 2), "firm": np.tile(own.names, periods)} | columns)
    return pd.concat(frames, names=["product"]).reset_index(0).reset_index(drop=True)


@pytest.mark.parametrize("name", ["forecast", "base-stock", "newsvendor"])
def test_it_settles_to_the_sum_of_each_products_own_contract_at_rates_scaled_by_its_value(name):
    _, contract, _ = signed(name)
    actuals, alone = books(contract), {}
    statement = sp.settle(contract, actuals.sample(frac=1, random_state=0))
    for product, rows in actuals.groupby("product"):
        history = {"kind": "history", "data": sp.History(SALES[product], tuple(MONTHS), "month", 12)}
        papers = sign(priced(DEALS[name], VALUES[product]) | {"demand": history}).papers
        alone[product] = sp.settle(json.loads(papers["contract.json"]), rows)
        # At an optimum whose cost is good to 1e-6, the plan is good to the root of that.
        assert statement.products[product]["savings"] == pytest.approx(alone[product].savings, rel=1e-3)
    assert statement.to_frame().to_numpy() == pytest.approx(sum(each.to_frame() for each in alone.values()), rel=1e-3)
    assert abs(statement.firms["a"].payment) > 1
    assert statement.breaches == ()


@pytest.mark.parametrize("name", ["adoption", "cost-sharing", "designed", "vcg"])
def test_on_long_books_the_mean_payment_and_gain_near_the_deal_s(name):
    found, contract, _ = signed(name)
    by_period = sp.settle(contract, books(contract, 900)).ledger.groupby(["firm", "period"], sort=False).sum()
    for key in ("payment", "gain"):
        batches = by_period[key].unstack(sort=False).to_numpy().reshape(2, 30, -1).mean(axis=2)
        error = 4 * batches.std(axis=1, ddof=1) / 30**0.5 + 1e-6
        assert (np.abs(batches.mean(axis=1) - found.deal.to_frame()[key]) < error).all()


def test_a_cost_per_order_is_the_same_for_every_product():
    tables = waddell(order_cost=[30, None], policy=["reorder-point", None]) | NASH | SIMULATED
    found = together(tables, {"nut": SALES["nut"]}, unit_value="price")
    contract = json.loads(papers_of(found)["contract.json"])
    rates = contract["products"]["nut"]["costs"]["a"]["a"]
    assert rates == pytest.approx({"on_hand": 40, "backlog": 60, "orders_placed": 30})


def test_adoption_costs_are_borne_once_and_shared_as_agreed():
    found, contract, _ = signed("adoption")
    statement = sp.settle(contract, books(contract))
    assert statement.savings == pytest.approx(sum(each["savings"] for each in statement.products.values()) - 8 * 4)
    for firm, fraction in found.deal.agreement.transfers.terms["fractions"].items():
        assert statement.firms[firm].gain == pytest.approx(fraction * statement.savings)


@pytest.mark.parametrize("name", ["adoption", "newsvendor"])
def test_the_sheet_s_payment_is_the_one_that_is_settled_and_its_gain_the_verdict_s(name):
    found, contract, papers = signed(name)
    sums = sp.settle(contract, books(contract, 1)).to_frame()
    saved = sums["status_quo_cost"] - sums["status_quo_payment"] - sums["cost"] + found.deal.adoption
    for firm, own in found.verdict.firms.items():
        page, figures = papers[f"terms/{firm}.html"], {"joint_saving": saved.sum(), "your_saving": saved[firm]}
        assert Spreadsheet(page).work_out("payment", figures) == pytest.approx(sums.at[firm, "payment"], rel=1e-5)
        assert key_figures(page)[:3] == pytest.approx([12 * each for each in own.gain], rel=5e-3)


def test_the_rules_in_a_firm_s_file_give_the_orders_that_are_due():
    _, contract, papers = signed("forecast")
    ledger = sp.settle(contract, actuals := books(contract)).ledger
    for (product, firm), rows in actuals.groupby(["product", "firm"]):
        sheet = Spreadsheet.of_row(papers[f"terms/{firm}.html"], papers[f"terms/{firm}.csv"].frame.loc[product])
        for row in rows.to_dict("records"):
            adjustment = ledger.loc[product, row["period"], firm].get("adjustment")
            order = sheet.order(net_stock=row["stock"] - row["backlog"], adjustment=adjustment, **row)
            assert order == pytest.approx(row["order"], abs=1e-4 * SALES[product].mean())


def test_a_firm_s_workbook_and_notice_cover_every_product(tmp_path):
    _, contract, papers = signed("adoption")
    statement = sp.settle(contract, actuals := books(contract))
    statement.save(tmp_path)
    for firm, rows in actuals.eval("net_stock = stock - backlog").groupby("firm"):
        typed = {f"{place} {name}": rows[rows["product"] == name] for place, name in enumerate(contract["products"], 2)}
        typed["1 Payment"] = figures_in((tmp_path / "notices" / f"{firm}.html").read_text(encoding="utf-8"))
        found = worked_out(papers[f"terms/{firm}.xlsx"], typed)
        assert found.pop("1 Payment")["payment"].sum() == pytest.approx(statement.firms[firm].payment, abs=8 * 0.01)
        for name, sheet in found.items():
            np.testing.assert_allclose(sheet["order"][:8], typed[name]["order"], atol=1e-3)


def test_a_firm_s_papers_show_no_other_firm_s_rates():
    tables = waddell(holding_cost=[1.3719, 0.4931], backorder_cost=[9.1457, 0.2767]) | NASH
    found = together(tables, unit_value="price")
    papers = papers_of(found)
    for firm in "ab":
        said = text_of(papers[f"terms/{firm}.html"]) + papers[f"terms/{firm}.csv"].frame.to_csv()
        for value in (1, *VALUES.values()):
            assert leaks(sp.load_scenario(priced(tables, value)).rates(), found.deal, firm, said) == []
        assert leaks(sp.load_scenario(priced(tables, 40)).rates(), found.deal, firm, papers["contract.json"])


def test_the_sheets_and_the_statement_carry_the_whole_deal_s_checksum():
    _, contract, papers = signed("base-stock")
    assert all(f"checksum is {contract['checksum']}" in papers[f"terms/{firm}.html"] for firm in "ab")
    assert sp.settle(contract, books(contract, 1)).to_dict()["checksum"] == contract["checksum"]


def test_one_named_product_s_season_is_tabulated_with_the_deal_s_fixed_sum():
    papers = papers_of(together(DEALS["vcg"], {"nut": SALES["nut"]}, unit_value="price"))
    contract = json.loads(papers["contract.json"])
    assert abs(contract["fixed"]["b"]) > 1
    amount = re.search(rf"whatever is sold, you receive ({NUMBER})", papers["terms/b.html"])[1]
    assert float(amount.replace(",", "")) == pytest.approx(
        sp.settle(contract, books(contract, 1)).firms["b"].payment, abs=0.005
    )


def test_an_order_off_the_rule_is_given_with_its_product():
    _, contract, _ = signed("base-stock")
    actuals = books(contract)
    actuals.loc[len(actuals) - 1, "order"] += 5
    statement = sp.settle(contract, actuals)
    assert [(each.product, each.firm, each.period) for each in statement.breaches] == [("bolt", "b", "8")]
    assert [each["breaches"] for each in statement.products.values()] == [0, 1]
    orders = next(section for section in statement.sections() if section.title == "Orders")
    assert orders.blocks[1].frame.index.tolist() == [("bolt", "b", "8")]


@pytest.mark.parametrize("closed", [0, 3])
def test_a_period_under_way_gives_each_products_orders_due(closed):
    _, contract, _ = signed("adoption")
    whole = books(contract, closed + 1)
    opened, last = whole.copy(), whole["period"] == str(closed + 1)
    opened.loc[last, ["order", "stock", "backlog"]] = np.nan
    statement = sp.settle(contract, opened)
    due = statement.to_dict()["under_way"]["products"]
    assert [own["due"] for each in due.values() for own in each["firms"].values()] == pytest.approx(
        whole["order"][last].tolist()
    )
    assert statement.savings == pytest.approx(sp.settle(contract, whole[~last]).savings if closed else 0)
    shown = next(section for section in statement.sections() if section.title.startswith("Under way"))
    assert shown.blocks[1].frame.index.names == ["product", "firm"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[rows["product"] == "nut"], "the product 'bolt' is missing; add a row"),
        (lambda rows: rows.replace("bolt", "blot"), "the product 'bolt' is missing; rename 'blot'"),
        (lambda rows: rows.replace("bolt", ""), "row 18: the product is not given"),
        (lambda rows: rows.drop(columns="product"), "the column 'product' is missing"),
        (lambda rows: rows.drop(index=19), "the row of b for bolt is missing for the period 2"),
        (lambda rows: pd.concat([rows, rows[:1]]), "rows 2, 34 are each for a for nut in 1"),
    ],
)
def test_a_fault_in_the_books_is_named(change, message):
    _, contract, _ = signed("base-stock")
    with pytest.raises(sp.InputError, match=message):
        sp.settle(contract, change(books(contract)))


def test_products_outside_the_deal_are_skipped_with_a_warning():
    _, contract, _ = signed("base-stock")
    actuals = books(contract)
    more = pd.concat([actuals[:3].assign(product="washer", stock="?"), actuals.replace("nut", "NUT ")])
    with pytest.warns(sp.SupplypactWarning, match="Skipped the rows of 'washer'"):
        statement = sp.settle(contract, more.rename(columns={"product": "SKU"}))
    assert statement.firms == sp.settle(contract, actuals).firms


def test_users_own_classes_get_a_warning_and_no_papers(monkeypatch):
    """Searching in Mesa takes minutes, so the agent comes in once the deal is struck."""
    found = together()
    for product in found.case.family.products.values():
        monkeypatch.setattr(product.case, "agents", {"a": type("Own", (sp.OperatingFirm,), {})})
    with pytest.warns(sp.SupplypactWarning, match="term sheets are not written.* a class of your own"):
        assert papers_of(found) == {}
