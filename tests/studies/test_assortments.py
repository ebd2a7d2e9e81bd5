"""Assortments with stores, slow products, today's practice and real orders."""

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES
from products import CHAIN, SALES, catalogue, together

import supplypact as sp
from supplypact.games.shared_factors import Sampled, best_factors
from supplypact.studies.products import shared_choices
from supplypact.studies.products.sales import Sales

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


def promotions(products=3, weeks=60):
    rng, parts = np.random.default_rng(1), []
    for number in range(products):
        deal = rng.random(weeks) < 0.25
        mean = 0.5 * (1 + deal) if number == 2 else 100 * 3**number * (1 + 3 * deal)
        parts.append(pd.DataFrame({"sku": f"p{number}", "units": rng.poisson(mean), "deal": deal * 1}))
        parts[-1]["week"] = pd.date_range("2022-01-03", periods=weeks, freq="7D")
    return pd.concat(parts, ignore_index=True)


def test_planners_share_frozen_periods_and_safety_factors():
    rules = RULES | {"forecast": "auto"}
    shop = {"name": "shop", "supplier": "maker", "frozen_periods": [0, 2], "today": {"safety_stock": 0}}
    firms = [rules | shop, rules | {"name": "maker", "lead_time": 2}]
    chain = {"deal": NO_LIES | {"information": "shared"}, "firms": firms}
    found = sp.run_each(chain, promotions(), "sku", column="units", drivers="deal", workers=1)
    assert all(each["included"] for each in found.products.values())
    assert len({each["firms"]["shop"]["frozen_periods"] for each in found.products.values()}) == 1
    for plan in (found.deal.agreement.plan, found.deal.before.plan):
        small, large, slow = plan["shop"]
        assert small.safety_factor == large.safety_factor != slow.safety_factor
        assert abs(small.safety_stock) < abs(large.safety_stock)
    assert found.audit.deviation.holds
    assert found.replay.deal_cost < found.replay.status_quo_cost / 2


def test_the_factor_of_one_product_gives_its_own_best_stock():
    history = {"kind": "history", "data": sp.History(promotions(1)["units"], period="week", season=52)}
    game = sp.game({"demand": history, "firms": [RULES | {"name": "shop", "forecast": "auto"}]})
    physics, prices = game.physics, game.prices.sum(axis=0)
    _, cost = best_factors([Sampled(physics, 2.0, 3.0)], prices, ["shop"], [{}])
    own = physics.minimise(prices, ["shop"], physics.opening(["shop"], {}))
    assert cost == pytest.approx(6 * np.vdot(prices, physics.searched.measures(own)), rel=1e-3)


def test_a_sample_stands_for_the_value_of_all_products():
    sales = {f"p{n}": Sales({"": sp.History(n * SALES["nut"])}, 1.0) for n in range(1, 21)}
    sample = shared_choices._sample(sp.load_scenario(CHAIN | {"demand": "history"}), sales, None, 3)
    assert len(sample) == 3
    assert sum(int(name[1:]) * each.weight for name, each in sample.items()) == pytest.approx(sum(range(21)))
