"""The papers of a trade deal: a sheet from which the payment can be worked out, and a contract with no cost rate."""

import base64
import json
import re
from collections import deque

import numpy as np
import pandas as pd
import pytest
from browsers import chromium
from sheets import NUMBER, leaks, rows_of, text_of

import supplypact as sp
from supplypact.games.link_terms import LinkTerms
from supplypact.report.pages.trade_sheet import TradeFacts, trade_sheet
from supplypact.settlement.trade_contract import TradeContract

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")

SHOP = {"name": "shop", "supplier": "maker", "lead_time": 1, "holding_cost": 0.021379, "backorder_cost": 0.31847}
MAKER = {"name": "maker", "lead_time": 3, "holding_cost": 0.012953, "backorder_cost": 0.0071236}
DEAL = {"information": "shared", "protocol": "disclosure", "sharing": "nash", "search_lies": False}
PRICES = {"<b>tea</b>": 4.25, "rice": 2.5}


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    rng, months = np.random.default_rng(0), pd.period_range("2019-01", periods=72, freq="M").astype(str)
    sales = pd.DataFrame(index=pd.MultiIndex.from_product([PRICES, months], names=["product", "month"])).reset_index()
    sales["promotion"], sales["price"] = rng.binomial(1, 0.2, len(sales)), sales["product"].map(PRICES)
    sales["units"] = rng.poisson(300 * (1 + sales["promotion"]) * rng.gamma(25, 0.04, len(sales)))
    firms = [SHOP | {"forecast": "auto", "frozen_periods": [0, 1]}, MAKER | {"forecast": "auto"}]
    tables = {"game": "forecast", "firms": firms, "contract": "trade-terms", "deal": DEAL, "currency": "EUR"}
    study = sp.run_each(tables, sales, "product", unit_value="price", column="units", drivers="promotion", workers=1)
    return study, study.save(tmp_path_factory.mktemp("trade")).parent


def by_name(page, kind):
    header, *rows = rows_of(page, kind)
    return [dict(zip(header, row, strict=True)) for row in rows]


def from_the_sheet(page, books, quarter):
    """Follow each order through a queue, as a clerk would, with no figure but those on the page and in the books."""
    (terms,), total = by_name(page, "links"), 0.0
    formula = dict(row for row in rows_of(page, "meaning") if row)["payment"].replace("\N{MULTIPLICATION SIGN}", "*")
    rates = {key.replace(" ", "_"): float(terms[key]) for key in ("rebate", "late penalty")}
    for product in by_name(page, "settings"):
        rows = books[books["product"] == product["product"]].to_dict("records")
        waiting = deque([[np.inf, rows[0]["on_order"] + rows[0]["delivered"]]])
        for now, row in enumerate(rows):
            waiting.append([now + int(terms["due after"]), row["order"]])
            arrived = row["delivered"]
            for order in waiting:
                taken = min(order[1], arrived)
                order[1], arrived = order[1] - taken, arrived - taken
            figures = {"ordered": row["order"], "late": sum(units for due, units in waiting if due <= now)}
            figures["unit_value"] = float(product["unit value"])
            total += (row["period"] in quarter) * eval(re.sub(r"(?<=[a-z]) (?=[a-z])", "_", formula), rates | figures)
    return total


@pytest.mark.parametrize("firm", ["shop", "maker"])
def test_a_quarter_is_worked_out_from_a_term_sheet_and_the_books_alone(signed, firm):
    _, folder = signed
    rng, months = np.random.default_rng(1), [f"2025-{month:02}" for month in range(1, 10)]
    rows = []
    for product in PRICES:
        orders, short = rng.integers(200, 400, 11), np.append([0, 0], rng.integers(0, 150, 8) * (np.arange(8) % 3 > 0))
        delivered = orders[:9] - np.diff(short)
        rows += zip(months, [product] * 9, orders[2:], delivered, [orders[1], *[np.nan] * 8], strict=True)
    books = pd.DataFrame(rows, columns=["period", "product", "order", "delivered", "on_order"])
    statement = sp.settle(folder / "contract.json", books, first="2025-Q2", last="2025-Q2")
    page = (folder / "terms" / f"{firm}.html").read_text(encoding="utf-8")
    (link,) = statement.to_dict()["links"]
    assert link["penalty"] > 1
    assert from_the_sheet(page, books, months[3:6]) == pytest.approx(link["payment"], rel=1e-12)
    assert statement.checksum in page
    assert statement.save(folder / firm).is_file()


def test_the_replay_settles_to_its_own_payments(signed):
    study, folder = signed
    statement = sp.settle(folder / "replay/contract.json", folder / "replay/actuals.csv")
    assert statement.links["late"].sum() > 0
    assert not statement.discrepancies
    paid = {name: each.payment * len(study.replay.labels) for name, each in study.replay.firms.items()}
    assert statement.to_frame()["payment"].to_dict() == pytest.approx(paid)


def test_the_deal_over_products_holds_and_splits_the_saving(signed):
    study, _ = signed
    assert study.audit.contract_holds
    assert study.deal.to_frame()["gain"].tolist() == pytest.approx([study.deal.savings / 2] * 2)
    assert study.to_dict()["deal"]["given_up"]["fraction"] < 0.01
    assert study.deal.savings > 0


def test_no_paper_holds_a_cost_rate(signed):
    study, folder = signed
    stored = json.loads((folder / "contract.json").read_text())
    assert set(stored["links"][0]) == set(LinkTerms.model_fields)
    assert stored.pop("checksum")
    pages = [text_of(each.read_text(encoding="utf-8")) for each in (folder / "terms").glob("*.html")]
    assert len(pages) == 2
    for said in (json.dumps(stored), *pages):
        assert re.search(NUMBER, said)
        assert leaks(study.case.rates, study.deal, None, said) == []


def test_the_settings_are_those_of_the_plan(signed):
    study, folder = signed
    settings = pd.read_csv(folder / "terms/shop.csv", index_col="product")
    for product in PRICES:
        decided = study.products[product]["firms"]["shop"]
        assert settings.loc[product, "safety_stock"] == pytest.approx(decided["safety_stock"], abs=0.5)
        assert settings.loc[product, "planned_lead_time"] == 1 + decided["frozen_periods"]


def test_on_a_network_each_link_is_settled_on_its_own_delays(tmp_path):
    varying = {"values": [1, 3]}
    sources = [{"name": "near", "share": 0.6}, {"name": "far", "share": 0.4, "lead_time": varying, "order_delay": 1}]
    costs = {"lead_time": 2, "holding_cost": 0.4, "backorder_cost": 0.2}
    shop = {"name": "shop", "suppliers": sources, "lead_time": 1, "holding_cost": 1, "backorder_cost": 9}
    tables = {"game": "base-stock", "firms": [shop, {"name": "near"} | costs, {"name": "far"} | costs], "deal": DEAL}
    study = sp.run(
        tables | {"contract": "trade-terms"}, pd.Series(np.random.default_rng(0).normal(100, 20, 150).round())
    )
    folder = study.save(tmp_path).parent / "replay"
    ledger = sp.settle(folder / "contract.json", folder / "actuals.csv").ledger["late"]
    backlog = study.replay.regimes["deal"].trace.pivot(index="period", columns="firm")["backlog"]
    assert backlog[["near", "far"]].any().all()
    # Goods from near arrive a period after they leave, and those from far count as they leave.
    assert ledger["near"].to_numpy()[5:] == pytest.approx(backlog["near"].to_numpy()[4:-1], abs=1e-6)
    assert ledger["far"].to_numpy()[5:] == pytest.approx(backlog["far"].to_numpy()[5:], abs=1e-6)
    with pytest.raises(sp.InputError, match="add the column 'supplier'"):
        sp.settle(folder / "contract.json", pd.read_csv(folder / "actuals.csv").drop(columns="supplier"))


def test_a_sheet_prints_on_one_page_however_many_products_and_links(signed, tmp_path):
    study, folder = signed
    terms = {"frozen_periods": 4, "due_after": 5, "rebate": 0.0123456, "late_penalty": 0.234567}
    links = [LinkTerms(buyer=f"store {number}", supplier="maker", **terms) for number in range(40)]
    values = {f"article {number}": 1.25 for number in range(2000)}
    settings = pd.read_csv(folder / "terms/maker.csv").iloc[[0] * 2000].set_axis(pd.Index(values, name="product"))
    pages = [folder / "terms/shop.html"]
    for count in (2, 40):
        contract = TradeContract(signers=("maker",), links=links[:count], products=values, period="week")
        facts = TradeFacts("maker", "maker", contract, settings, {"maker": "shared"}, study.verdict.to_dict())
        pages.append(tmp_path / f"{count}.html")
        pages[-1].write_text(trade_sheet(facts), encoding="utf-8")
    with chromium(logs="ALL") as browser:
        for page in pages:
            browser.get(page.as_uri())
            assert not browser.find_elements("tag name", "b")
            for width, height in ((8.27, 11.69), (8.5, 11)):
                printed = browser.execute_cdp_cmd("Page.printToPDF", {"paperWidth": width, "paperHeight": height})
                assert len(re.findall(rb"/Type\s*/Page\b", base64.b64decode(printed["data"]))) == 1
