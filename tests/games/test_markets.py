"""Retailers that compete, set prices and are rationed, against the literature's closed forms and Monte Carlo."""

import numpy as np
import pytest
from chains import case, covers
from markets import LOW, market, sure, uniform
from scipy import stats
from scipy.optimize import brentq, minimize, minimize_scalar

import supplypact as sp

PRICE_CONTRACTS = ["revenue-sharing", "buyback", "quantity-flexibility", "sales-rebate", "quantity-discount"]


def by_stock(count=2, **keys):
    return market(uniform(0, 200), shops=[{}] * count, split="by-stock", **keys)


def pricing(**keys):
    return market(uniform(200, 300), **{"price": 5, "slope": 20} | keys)


def rationed(rule, demands=(LOW, LOW), price=4):
    return market(list(demands), price=price, maker={"capacity": 100, "allocation": rule})


@pytest.mark.parametrize("count", [2, 5])
def test_cachon_2003_retailers_that_compete_by_stock(count):
    """The orders sum to 400 (1 - w / 10) n / (n + 1), so the maker's best price is 6."""
    solved, total = sp.solve(by_stock(count)), 160 * count / (count + 1)
    assert solved.status_quo.plan["a"] == pytest.approx(total / count, rel=1e-4)
    assert solved.status_quo.total_profit == pytest.approx(8 * total - total**2 / 40, rel=1e-5)
    assert solved.optimum.total_profit == pytest.approx(640)
    assert count != 2 or solved.status_quo.total_profit == pytest.approx(568.9, abs=0.05)


def test_cheap_stock_is_ordered_beyond_all_demand_to_draw_customers():
    """All 100 expected customers are then served, and each shop orders a quarter of their revenue over its price."""
    assert sp.solve(by_stock(price=0.5)).status_quo.plan["a"] == pytest.approx(1000 / 4 / 0.5, rel=1e-4)


def test_cachon_2003_a_wholesale_price_of_4_alone_coordinates_two():
    tables = by_stock() | {"contract": {"kind": "wholesale", "wholesale_price": 4}}
    assert sp.solve(tables).equilibria[0].total_profit == pytest.approx(640)
    assert sp.audit(tables).deviation.holds
    study = sp.run(by_stock())
    assert "It would take a price of 4." in study.contracts.contracts["wholesale"]["why"]
    assert (study.deal.contract, study.deal.savings) == ("revenue-sharing", pytest.approx(640 / 9, rel=1e-3))
    assert [kind for kind, row in study.contracts.contracts.items() if row["coordinates"]] == PRICE_CONTRACTS


def test_parlar_1988_customers_try_the_other_shop():
    """Each stocks until its own customers and the other's run it out with the chance 0.6."""
    order = brentq(lambda q: q / 100 - 0.6 * (100 - q) ** 2 / 20_000 - 0.4, 0, 100)
    plan = sp.solve(market([LOW, LOW], price=6, substitution=0.6)).status_quo.plan
    assert [plan["a"], plan["b"]] == pytest.approx([order, order], abs=1e-3)
    assert order == pytest.approx(48.08, abs=0.01)


def test_petruzzi_and_dada_1999_the_newsvendor_sets_its_price():
    def best(cost):
        def profit(price):
            extra = 100 * (1 - cost / price)
            return (price - cost) * (200 - 20 * price + extra) - price * extra**2 / 200

        return minimize_scalar(lambda price: -profit(price), bounds=(cost, 12), options={"xatol": 1e-9})

    solved = sp.solve(pricing())
    assert solved.optimum.decisions["a"] == pytest.approx({"price": 7.152, "quantity": 129.0}, rel=1e-4)
    assert solved.optimum.total_profit == pytest.approx(-best(2).fun) == pytest.approx(479.0, abs=0.05)
    assert solved.status_quo.plan["a"]["price"] == pytest.approx(best(5).x, rel=1e-5)


def test_cachon_and_lariviere_2005_revenue_sharing_coordinates_the_price_and_a_buyback_does_not():
    contracts = sp.run(pricing()).contracts.contracts
    assert [kind for kind, row in contracts.items() if row["coordinates"]] == ["revenue-sharing", "quantity-discount"]
    terms = contracts["revenue-sharing"]["terms"]
    assert terms["wholesale_price"] == pytest.approx(2 * terms["revenue_share"], rel=1e-4)
    assert "retail price" in contracts["buyback"]["why"]
    assert contracts["buyback"]["efficiency"] < 0.95
    assert not sp.audit(pricing() | {"contract": "buyback"}).deviation.holds


def test_ingene_and_parry_1995_price_competition_on_sure_demand():
    """Each charges (a + b w) / (2 b - c), and together they would charge (a / (b - c) + 2) / 2."""
    solved = sp.solve(market([sure(240)] * 2, price=5, slope=20, cross_slope=8))
    assert solved.status_quo.plan["b"] == pytest.approx({"price": 340 / 32, "quantity": 112.5}, rel=1e-4)
    assert solved.optimum.plan["b"] == pytest.approx({"price": 11, "quantity": 108}, rel=1e-4)


def test_bernstein_and_federgruen_2005_revenue_sharing_does_not_survive_price_competition():
    study = sp.run(market([uniform(200, 300)] * 2, price=5, slope=20, cross_slope=8))
    assert "rivals" in study.contracts.contracts["revenue-sharing"]["why"]
    assert (study.deal.contract, study.audit.contract_holds) == ("savings-sharing", True)


def test_one_set_of_terms_cannot_suit_retailers_that_differ():
    contracts = sp.run(market([LOW, LOW], price=5, shops=[{}, {"unit_cost": 1}], substitution=0.3)).contracts.contracts
    assert "The retailers differ" in contracts["revenue-sharing"]["why"]


@pytest.mark.parametrize("rule", ["proportional", "linear", "uniform", "priority"])
def test_cachon_and_lariviere_1999_orders_are_inflated_under_two_of_the_rules(rule):
    solved, finding = sp.solve(rationed(rule)), sp.audit(rationed(rule)).rationing
    honest = rule in ("uniform", "priority")
    assert (finding.holds, bool(solved.equilibria)) == (honest, honest)
    assert finding.firms["a"]["wanted"] == pytest.approx(60, abs=1e-3)
    assert (finding.firms["a"]["order"] == pytest.approx(60, abs=1e-3)) == honest
    received = [solved.status_quo.decisions[name]["quantity"] for name in "ab"]
    assert received == pytest.approx([60, 40] if rule == "priority" else [50, 50], abs=1e-3)
    assert solved.optimum.total_profit == pytest.approx(550)


def test_a_rule_of_ones_own_is_audited():
    class LargestFirst(sp.Allocation):
        def allocate(self, orders, stock):
            given = np.zeros(len(orders))
            for buyer in np.argsort(-orders):
                given[buyer] = min(orders[buyer], stock - given.sum())
            return given

    assert sp.audit(rationed(LargestFirst, (LOW, uniform(0, 90)))).rationing.holds is False


def test_a_supplier_that_is_free_to_set_its_price_clears_its_capacity():
    today = sp.solve(rationed("proportional", (uniform(0, 200), uniform(0, 300)), price=None)).status_quo
    assert today.transfers.terms["wholesale_price"] == pytest.approx(8, abs=1e-4)
    assert [today.plan["a"], today.plan["b"]] == pytest.approx([40, 60], abs=1e-2)


def test_whole_units_of_a_scarce_capacity_go_where_they_sell_best():
    means = [20, 35, 60]
    chances = np.sort(np.concatenate([stats.poisson.sf(np.arange(100), mean) for mean in means]))[::-1]
    solved = sp.solve(rationed("uniform", [{"kind": "poisson", "mean": mean} for mean in means]))
    assert solved.optimum.total_profit == pytest.approx((10 * chances[:100] - 2).sum(), rel=1e-7)


def test_the_optimum_under_substitution_is_that_of_a_search_on_other_draws():
    demands = [{"kind": "gamma", "mean": mean, "sd": 15} for mean in (30, 50, 80)]
    drawn = np.column_stack(
        [
            stats.gamma(m**2 / 225, scale=225 / m).ppf(u)
            for m, u in zip((30, 50, 80), stats.qmc.Halton(3, rng=0).random(40_000).T, strict=True)
        ]
    )

    def loss(stock):
        short = np.maximum(drawn - stock, 0)
        return 2 * stock.sum() - 10 * np.minimum(stock, drawn + 0.4 * (short.sum(axis=1)[:, None] - short)).sum() / len(
            drawn
        )

    best = minimize(loss, [40, 60, 90], method="Nelder-Mead", options={"xatol": 0.01})
    optimum = sp.solve(market(demands, price=6, substitution=0.8)).optimum
    assert optimum.total_profit == pytest.approx(-best.fun, rel=2e-4)
    assert [optimum.plan[name] for name in "abc"] == pytest.approx(best.x, abs=0.2)


NORMAL = {"kind": "normal", "mean": 60, "sd": 30}
MARKETS = {
    "by stock": by_stock(3, salvage=1),
    "substitution": market([LOW, NORMAL, {"kind": "poisson", "mean": 30}], price=6, substitution=0.7),
    "correlated": market([LOW, NORMAL], price=6, substitution=0.7) | {"correlation": -0.6},
    "shares": market(
        NORMAL, price=6, shops=[{"market_share": 0.3}, {"market_share": 0.6, "goodwill_cost": 2}], substitution=0.5
    ),
    "prices": market([uniform(100, 300), NORMAL | {"mean": 150}], price=3, slope=20, cross_slope=5),
    "rationed": rationed("uniform", (LOW, uniform(50, 150))),
}


@pytest.mark.parametrize("name", MARKETS)
def test_monte_carlo_confirms_the_expected_profits_under_each_contract(name):
    made = case(MARKETS[name])
    physics, plan = made.family.physics, made.best[1]
    demand = physics.draw(np.random.default_rng(0), 40_000)
    for kind in ["wholesale", *PRICE_CONTRACTS, "savings-sharing"]:
        game = made.game_under(sp.Contract.parse(kind))
        profits = physics.profits(game, plan, demand)
        assert game.payments(plan).sum() == pytest.approx(0, abs=1e-9)
        assert (np.abs(profits.mean(axis=1) + game.costs(plan)) <= 4 * profits.std(axis=1) / 200 + 1e-9).all(), kind


@pytest.mark.parametrize("name", MARKETS)
def test_the_general_search_finds_no_better_reply_in_the_status_quo(name):
    today = (made := case(MARKETS[name])).status_quo
    game = made.family.game.under(today.transfers)

    class Plain:
        players, costs, choices = game.players, game.costs, game.choices

    assert sp.is_nash(Plain, today.plan, 1e-6 * today.total_profit)


def test_simulate_share_learn_and_every_protocol_take_a_market():
    tables = market([LOW, LOW], price=6, substitution=0.6)
    today = sp.evaluate(tables).outcome
    simulated = sp.simulate(tables | {"simulation": {"replications": 32}})
    assert all(covers(firm["cost"], today.costs[name], 32) for name, firm in simulated.firms.items())
    shares = sp.share(tables).rules["shapley"].shares
    assert sum(shares.values()) == pytest.approx(sp.solve(tables).optimum.total_profit - today.total_profit)
    assert shares["a"] == pytest.approx(shares["b"], rel=1e-4)
    assert sp.learn(tables, rounds=12).settled["learned"].tolist()[:2] == pytest.approx([48.08] * 2, abs=2)
    tables["firms"] = [firm | {"beliefs": [{"probability": 1}]} for firm in tables["firms"]]
    for protocol in ("disclosure", "vcg", "agv", "designed", "take-it-or-leave-it"):
        deal = sp.run(tables | {"deal": {"protocol": protocol, "search_lies": False}}).deal
        assert deal.savings == pytest.approx(sum(shares.values()), rel=1e-5), protocol


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (pricing(slope=-3), "market.slope: .*rise with the price"),
        (pricing(slope=0), "market.slope: demand must fall"),
        (pricing(cross_slope=20), "market.cross_slope: .*no limit"),
        (pricing(cross_slope=-1), "market.cross_slope"),
        (market([LOW, LOW], cross_slope=1), "market.cross_slope: it must be below the 'slope'"),
        (pricing(substitution=0.5), "market.substitution: .*no limit"),
        (pricing(split="by-stock"), "market.split"),
        (pricing(salvage=3), "no order is too large"),
        (pricing(slope=500), "the best order is nothing"),
        (by_stock(substitution=0.5), "market.substitution"),
        (market([LOW, LOW], substitution=1.5), "market.substitution"),
        (market([LOW, LOW], split="by-stock"), "firms.a.demand"),
        (market([LOW, LOW]) | {"market": {}}, "market.price: this key is missing"),
        (market([LOW, LOW], shops=[{}, {"supplier": None}]), "firms.b.supplier"),
        (market([LOW, LOW], shops=[{}, {"capacity": 5}]), "firms.b.capacity"),
        (market([LOW, LOW], price=0.5, salvage=1), "'wholesale_price' of 'maker'"),
        (rationed("fair"), "firms.maker.allocation"),
    ],
)
def test_a_market_that_makes_no_sense_is_refused_by_its_key(tables, said):
    with pytest.raises(sp.InputError, match=said):
        sp.solve(tables)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (market(LOW, substitution=0.5), "'market.substitution' does nothing with one retailer"),
        (market([LOW, LOW], price=6, maker={"allocation": "uniform"}), "allocation' does nothing without a 'capacity'"),
        (market([LOW, LOW], price=11), "nothing is ordered"),
        (rationed("linear"), "no equilibrium"),
    ],
)
def test_a_doubtful_market_is_warned_of(tables, said):
    with pytest.warns(sp.SupplypactWarning, match=said):
        sp.solve(tables)


@pytest.mark.parametrize(
    ("starter", "figure"),
    [
        ("competition", "the-wholesale-price"),
        ("rationing", "the-allocation-rules"),
        ("private-forecast", "sharing-the-forecast"),
        ("capacity", "capacity"),
    ],
)
def test_a_starters_report_has_the_figure_that_shows_its_point(starter, figure, tmp_path):
    scenario = sp.load_scenario(sp.new(starter, tmp_path / "s.toml"))
    sp.run(scenario.but(deal=scenario.deal.but(search_lies=False))).save(tmp_path / "out")
    assert list((tmp_path / "out").rglob(f"*{figure}.png"))
