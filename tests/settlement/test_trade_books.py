"""Settling trade terms from orders and deliveries. The stored contract and its sums must never change."""

import json
from pathlib import Path

import pandas as pd
import pytest

import supplypact as sp

STORED = Path(__file__).parent / "stored"
CONTRACT = STORED / "contract-2-trade.json"
# The shop's nuts are 30 late in March and 10 in April, and its bolts 20 in May and 20 in June.
TO_SHOP = 0.5 * (0.02 * 620 + 0.1 * 40) + 2 * (0.02 * 70 + 0.1 * 40)
# The depot's nuts are 40 late in April.
TO_DEPOT = 0.5 * (-0.01 * 600 + 0.05 * 40) + 2 * (-0.01 * 60)


@pytest.fixture
def books():
    return pd.read_csv(STORED / "actuals-trade.csv")


def paid(statement):
    return statement.links["payment"].tolist()


def test_the_stored_contract_settles_to_the_sums_worked_by_hand():
    statement = sp.settle(CONTRACT, STORED / "actuals-trade.csv")
    assert statement.transfers == [
        ("depot", "shop", pytest.approx(TO_SHOP)),
        ("depot", "maker", pytest.approx(-TO_DEPOT)),
    ]
    settled = statement.to_dict()
    assert settled["firms"]["depot"]["payment"] == pytest.approx(TO_DEPOT - TO_SHOP)
    assert (settled["discrepancies"], settled["breaches"], settled["notes"]) == ([], [], [])


def test_quarters_add_up_and_a_delay_carries_over(books):
    first, second = (sp.settle(CONTRACT, books, first=each, last=each) for each in ("2025-Q1", "2025-Q2"))
    assert [each.links["late"].tolist() for each in (first, second)] == [[30, 0], [50, 40]]
    assert (first.links + second.links)["payment"].tolist() == pytest.approx([TO_SHOP, TO_DEPOT])


def test_one_firm_settles_its_own_link_from_its_own_headings(books):
    own = books[books["firm"] == "shop"].set_axis(
        ["Month", "SKU", "Buyer", "Ordered", "Received", "Open orders"], axis=1
    )
    statement = sp.settle(CONTRACT, own.sample(frac=1, random_state=0))
    assert paid(statement) == pytest.approx([TO_SHOP])
    assert "NOT settled" in statement.notes[0]
    assert "depot from maker" in statement.notes[0]


def test_open_orders_can_stand_in_for_deliveries(books):
    rows = books.groupby(["product", "firm"])
    opening = rows["on_order"].transform("first") + rows["delivered"].transform("first")
    books["on_order"] = opening + rows["order"].cumsum() - books["order"] - rows["delivered"].cumsum()
    assert not sp.settle(CONTRACT, books).discrepancies
    assert paid(sp.settle(CONTRACT, books.drop(columns="delivered"))) == pytest.approx([TO_SHOP, TO_DEPOT])
    books.loc[3, "delivered"] -= 7
    (found,) = sp.settle(CONTRACT, books).discrepancies
    assert (found.firm, found.period, found.product, found.expected - found.booked) == ("shop", "2025-04", "nut", 7)


def test_with_no_opening_position_the_first_deliveries_clear_earlier_orders(books):
    with pytest.warns(sp.SupplypactWarning, match="no 'on_order' for shop and depot"):
        assert paid(sp.settle(CONTRACT, books.drop(columns="on_order"))) == pytest.approx([TO_SHOP, TO_DEPOT])


def test_a_delivery_of_more_than_was_ordered_is_listed_above_the_sums(books):
    books.loc[2, "delivered"] = 700
    statement = sp.settle(CONTRACT, books)
    (found,) = statement.discrepancies
    assert (found.period, found.column, found.expected) == ("2025-03", "delivered", 330)
    assert "DISCREPANCIES" in statement.sections()[0].blocks[0]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda rows: rows.drop(columns=["delivered", "on_order"]), "the column 'delivered' is missing"),
        (lambda rows: rows.drop(index=3), "no figure for 'order' for shop's purchases of nut from depot in 2025-04"),
        (lambda rows: pd.concat([rows, rows[3:4]]), "both for shop's purchases of nut from depot in 2025-04"),
        (lambda rows: rows[rows["period"] > "2025-01"], "the period 2025-01 is missing"),
        (lambda rows: rows[rows["product"] == "nut"], "the product 'bolt' is missing"),
        (lambda rows: rows.replace({"order": {110: "many"}}), r"the order \('many'\) is no number"),
        (lambda rows: rows.assign(firm="maker"), "no row is for a buyer"),
    ],
)
def test_books_that_cannot_be_settled_are_refused(books, spoil, said):
    with pytest.raises(sp.InputError, match=said):
        sp.settle(CONTRACT, spoil(books))


def test_an_edited_rate_is_refused(books):
    contract = json.loads(CONTRACT.read_text())
    contract["links"][0]["rebate"] = 0.03
    with pytest.raises(sp.InputError, match="checksum"):
        sp.settle(contract, books)
