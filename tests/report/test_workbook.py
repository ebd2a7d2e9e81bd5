"""The workbook and the trustee's notice: that a firm which has both can work out its orders and its payment."""

import json
import re
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest
from chains import ARMA, forecast, stores
from sheets import NUMBER, figures_in, leaks, rows_of, supposed, text_of
from signed import LATE, SHARED, SIMULATED, SMA, counted, papers_of, replayed, seasonal, selling, sign, two_stores
from workbooks import worked_out

import supplypact as sp
from supplypact.engines.estimates import TRACED
from supplypact.report.pages.workbook import Calculation, workbook
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.contract_runs import follow_books
from supplypact.settlement.signed_contract import load_contract

ORDERS, PAYMENT = "2 Orders", "1 Payment"
ODD = {"holding_cost": [1.3719, 0.4931], "backorder_cost": [9.1457, 0.2767]}
DEALS = {
    "inferred": seasonal(3, adoption_cost=[0.2, 0.1, None]),
    "shared": seasonal(**ODD) | SHARED | {"contract": "cost-sharing"},
    "stores": two_stores(),
    "misreported": seasonal(**ODD, reports=[{"backorder_cost": 12}, None]),
    "linear": counted() | {"contract": LATE},
    "cachon-zipkin": counted(**ODD) | {"contract": "cachon-zipkin"},
    "vcg": counted() | {"deal": {"protocol": "vcg"}},
    "season": selling("savings-sharing"),
    "buyback": selling("buyback"),
    "sales-rebate": selling("sales-rebate"),
}


@pytest.mark.parametrize("name", DEALS)
def test_the_workbook_gives_the_ledger_s_orders_and_payments_from_the_books_and_the_notice(name, tmp_path):
    replay, _, actuals = replayed(DEALS[name])
    case, deal = replay.training.case, replay.training.deal
    papers = papers_of(case, deal)
    statement = sp.settle(json.loads(papers["contract.json"]), actuals)
    statement.save(tmp_path)
    books = {firm: rows.reset_index(drop=True) for firm, rows in actuals.groupby("firm")}
    for firm, buyers in case.chain.buyers.items():
        ledger, sheet = statement.ledger.xs(firm, level="firm"), text_of(papers[f"terms/{firm}.html"])
        notice = (tmp_path / "notices" / f"{firm}.html").read_text(encoding="utf-8")
        sent, orders = figures_in(notice), pd.read_csv(tmp_path / "notices" / f"{firm}.csv")
        promised = re.search(r"At each settlement: a notice with (.*?) for each", sheet)[1]
        own = {"your_backlog", "your_on_hand"} | ({"demand"} if not buyers else set())
        assert set(re.split(", | and ", promised)) == set(sent) - own
        assert ("a notice with your adjustment" in sheet) == ("adjustment" in orders)
        typed = {PAYMENT: sent}
        if case.kind.timing == "periods":
            known = {f"orders_{place}": books[each]["order"] for place, each in enumerate(buyers, 1)}
            known |= {"customer_demand": books[case.chain.names[0]]["demand"], "adjustment": orders.get("adjustment")}
            typed[ORDERS] = books[firm].eval("net_stock = stock - backlog").assign(**known)
        found = {key: rows[: len(ledger)] for key, rows in worked_out(papers[f"terms/{firm}.xlsx"], typed).items()}
        # The notice's figures are to the cent, and the formulas have seven digits, of which inference can lose two.
        np.testing.assert_allclose(found[PAYMENT]["payment"], ledger["payment"], 1e-5, 0.011)
        np.testing.assert_allclose(sent["payment"], ledger["payment"], atol=0.0051)
        if ORDERS in found:
            np.testing.assert_allclose(found[ORDERS]["order"], ledger["due"], atol=1e-4 * ledger["due"].mean())
        if name in ("shared", "cachon-zipkin"):
            cells = openpyxl.load_workbook(BytesIO(papers[f"terms/{firm}.xlsx"]))[PAYMENT].values
            assert leaks(case.rates, deal, firm, f"{rows_of(notice, 'formula')} {list(cells)}") == []


def in_lots():
    tables = stores([{"kind": "poisson", "mean": 8}] * 2, None) | SIMULATED
    tables["firms"][0] |= {"order_multiple": 6, "capacity": 20}
    tables["firms"][1] |= {"minimum_order": 9}
    tables["firms"][2] |= {"policy": "reorder-point", "order_cost": 5, "backorder_cost": 0.1}
    return tables


def frozen_and_reviewed():
    tables = stores([{"kind": "poisson", "mean": 8}] * 2, SMA) | SHARED | SIMULATED
    tables["firms"][0] |= {"review_period": 3, "review_start": 2, "frozen_periods": 1}
    tables["firms"][1] |= {"frozen_periods": [0, 2]}
    return tables


@pytest.mark.parametrize("tables", [in_lots, frozen_and_reviewed])
def test_the_workbook_keeps_to_lots_review_periods_and_frozen_orders(tables):
    papers = sign(tables()).papers
    contract, demand = load_contract(json.loads(papers["contract.json"])), np.full((24, 3), np.nan)
    demand[:, :2] = np.random.default_rng(0).poisson(8, (24, 2))
    followed = follow_books(contract, Actuals.of(tuple(map(str, range(24))), demand=demand))
    for place, firm in enumerate(contract.names):
        typed = pd.DataFrame(followed.firms[firm].entries).assign(**followed.columns(firm))[-24:]
        orders = worked_out(papers[f"terms/{firm}.xlsx"], {ORDERS: typed})[ORDERS]["order"]
        assert orders.nunique() > 1
        np.testing.assert_allclose(orders, followed.trace[-24:, place, TRACED.index("order")], atol=1e-4)


def test_no_order_is_given_from_the_first_row_with_a_figure_missing():
    rule = Calculation("Orders", "", {"demand": "", "stock": ""}, {"order": "demand[1] - stock"}, {"demand": [7.0]})
    typed = pd.DataFrame({"demand": [5, 6, np.nan, 8], "stock": [1, 0, 1, 1]})
    orders = worked_out(workbook("", [rule], "week", 5), {"1 Orders": typed})["1 Orders"]["order"]
    np.testing.assert_array_equal(orders, [6, 5, np.nan, np.nan, np.nan])


def test_users_text_stays_text_and_any_name_makes_a_sheet():
    names = ["=1+1", "@SUM(A1)", "a/b:[c]*?'", "x" * 40, "X" * 40, "bell\a", "#N/A"]
    calculations = [Calculation(name, name, {"demand": name}, {"order": "demand"}, {}) for name in names]
    content = workbook("=A1", calculations, "week", 3)
    book = openpyxl.load_workbook(BytesIO(content))
    titles = [sheet["A1"] for sheet in book.worksheets[1:]]
    assert [(cell.value, cell.data_type) for cell in titles] == [(name.replace("\a", r"\x07"), "s") for name in names]
    assert not any(cell.data_type in "fe" for row in book["Read me"] for cell in row)
    assert all(re.fullmatch(r"[\w .-]{1,31}", name) for name in book.sheetnames)
    assert content == workbook("=A1", calculations, "week", 3)


def test_the_starting_position_is_the_example_s_before_its_demand_and_the_one_that_the_rule_keeps():
    case, deal, papers = sign(forecast(3, ARMA | {"shock_sd": 5}, lead_time=2, forecast=SMA))
    for firm in "ab":
        said = text_of(papers[f"terms/{firm}.html"])
        example = supposed(re.search(r"a first period with (.*?) gives", said)[1])
        left, position = (float(re.search(rf"{each} ({NUMBER})", said)[1]) for each in ("add up to", "position of"))
        assert left == pytest.approx(example["net_stock"] + example["on_order"], rel=1e-6)
        assert position == pytest.approx(left + example["demand"], rel=1e-6)
        safety = deal.game.physics.operate(deal.agreement.plan).routines[firm].rule.offset
        assert position == pytest.approx(safety + 2 * case.chain.means[firm], rel=1e-6)


def test_the_notice_for_a_period_under_way_has_the_adjustment_and_names_the_firm_s_own_breaches(tmp_path):
    _, contract, actuals = replayed(seasonal())
    whole, books = sp.settle(contract, actuals), actuals[:9].copy()
    books.loc[8, books.columns.difference(["period", "firm", "demand"])] = np.nan
    sp.settle(contract, books).save(tmp_path)
    for firm in "ab":
        period, *figures = rows_of((tmp_path / "notices" / f"{firm}.html").read_text(encoding="utf-8"), "due")[1]
        due = whole.ledger.loc[period, firm][["adjustment", "due"]].tolist()
        assert (period, list(map(float, figures))) == (whole.labels[4], pytest.approx(due, rel=1e-6))
    actuals.loc[len(actuals) - 1, "order"] += 5
    sp.settle(contract, actuals).save(tmp_path)
    pages = [(tmp_path / "notices" / f"{firm}.html").read_text(encoding="utf-8") for firm in "ab"]
    assert ["1 order of yours broke" in page for page in pages] == [False, True]
