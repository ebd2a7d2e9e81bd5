"""One tolerance for an order, whether an inspector or the trustee checks it."""

import json

import numpy as np
import pytest
from chains import NO_LIES, forecast
from signed import SHARED, SMA, sign

import supplypact as sp
from supplypact.models.order_check import OrderCheck


@pytest.mark.parametrize(
    ("ordered", "allowed"), [(100.0, 0.999), (100.1, 0.5), (100.01, 0.05), (100.0001, 0.01), (100 + 1 / 3, 0.01)]
)
def test_it_allows_the_rounding_that_the_orders_show_and_no_more(ordered, allowed):
    due = ordered + allowed * np.array([[0.99, -0.99, 1.01, -1.01, np.nan]])
    assert OrderCheck(5).breaches(np.full((1, 5), ordered), due).tolist() == [[False, False, True, True, False]]


def test_a_firm_that_has_ordered_fractions_may_not_round_to_whole_units():
    check, due = OrderCheck(2), np.full((1, 2), 20.4)
    assert not check.breaches(np.array([[20.0, 20.4001]]), due).any()
    assert check.breaches(np.array([[20.0, 20.0]]), due).tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("change", "caught"),
    [
        (lambda order, period: round(order), []),
        (lambda order, period: round(order) + 2 * (period == 9), [10]),
        (lambda order, period: order + 0.001, []),
        (lambda order, period: order + 0.1 * (period == 9), [10]),
    ],
)
def test_inspection_and_settlement_find_the_same_orders(change, caught):
    class Planner(sp.OperatingFirm):
        def decide(self, period, net_stock):
            return change(super().decide(period, net_stock), period)

    tables = forecast(lead_time=2, forecast=SMA) | {"deal": SHARED["deal"] | NO_LIES}
    _, deal, papers = sign(tables)
    model = sp.SupplyChain(tables | {"relationship": {}}, 0, {"b": Planner}, deal=deal)
    for _ in range(20):
        model.step()
    played = model.to_frame()
    books = played[["period", "firm", "incoming", "order", "on_hand", "backlog"]]
    settled = sp.settle(json.loads(papers["contract.json"]), books)
    assert played.query("cheated")["period"].tolist() == caught
    assert [int(each.period) for each in settled.breaches] == caught
    np.testing.assert_allclose(settled.ledger["payment"], played["payment"], 1e-9, 1e-9)
