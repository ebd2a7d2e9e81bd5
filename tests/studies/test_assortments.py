"""Assortments with stores, slow products, today's practice and real orders."""

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES
from products import CHAIN, SALES, catalogue, together

import supplypact as sp

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
RULES = {"lead_time": 1, "holding_cost": 1, "backorder_cost": 4, "forecast": {"kind": "wma", "window": 4}}


def stores(**keys):
    own = [
        {"name": name, "supplier": "depot", "demand": {"kind": "history", "where": {"store": name}}, **keys}
        for name in ("north", "south")
    ]
    return {"deal": NO_LIES, "firms": [RULES | firm for firm in (*own, {"name": "depot", "lead_time": 3})]}


def by_store():
    south = catalogue({name: each[::-1] + 7 for name, each in SALES.items()})
    rows = pd.concat([catalogue().assign(store="north"), south.assign(store="south")])
    return pd.concat([rows.assign(channel="shop"), rows.assign(channel="web", units=1)], ignore_index=True)


def test_stores_keep_their_own_histories_of_each_product():
    rows, options = by_store(), {"column": "units", "where": {"channel": "shop"}, "workers": 1}
    found = sp.run_each(stores(), rows, "sku", **options)
    nut = stores()
    for firm, values in zip(nut["firms"], (SALES["nut"], SALES["nut"][::-1] + 7), strict=False):
        firm["demand"] = {"kind": "history", "data": sp.History(values, period="month", season=12)}
    alone = sp.run(nut)
    assert found.products["nut"]["cost_before"] == pytest.approx(alone.deal.before.total_cost)
    assert found.products["nut"]["replay"]["status_quo_cost"] == pytest.approx(alone.replay.status_quo_cost)


def test_a_slow_product_is_planned():
    rng = np.random.default_rng(0)
    slow = np.append(3, rng.poisson(4, 71) * (rng.random(71) < 0.4))
    found = together(sales=SALES | {"slow": slow})
    assert found.products["slow"]["replay"]["status_quo_cost"] > 0


def test_owners_and_todays_practice_hold_for_every_product():
    chain = stores(owner="group", today={"forecast": {"kind": "sma", "window": 1}})
    found = sp.run_each(chain, by_store(), "sku", column="units", where={"channel": "shop"}, workers=1)
    assert list(found.deal.owners.index) == ["group", "depot"]
    assert found.deal.today.total_cost > found.deal.before.total_cost > found.deal.total_cost
    assert found.replay.status_quo_cost > found.replay.regimes["alone"].cost


@pytest.mark.parametrize("extra", [0, 2])
def test_real_orders_are_replayed_beside_the_rule(extra):
    """A fixed base-stock level reorders what was sold, and each extra unit stays in stock for good."""
    today = {"policy": {"kind": "base-stock", "level": 1000}}
    chain = {"deal": NO_LIES, "firms": [RULES | {"name": "shop", "today": today}]}
    rows = catalogue().query("sku == 'nut'").eval(f"bought = units + {extra}")
    replay = sp.run(chain, rows, column="units", orders_column="bought").replay
    fit = replay.to_dict()["orders"]["firms"]["shop"]
    assert fit["real_mean"] - fit["rule_mean"] == pytest.approx(extra, abs=1e-6)
    assert fit["correlation"] == pytest.approx(1)
    assert replay.orders.cost - replay.status_quo_cost == pytest.approx(extra * np.arange(24).mean(), abs=1e-6)


def test_real_orders_add_up_over_products():
    found = sp.run_each(CHAIN, catalogue().eval("b = units"), "sku", column="units", orders_column="b", workers=1)
    own = [each["replay"]["orders"]["cost"] for each in found.products.values()]
    assert found.replay.orders.cost == pytest.approx(sum(own))
