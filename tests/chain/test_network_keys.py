import numpy as np
import pytest
from chains import forecast, season, waddell
from scipy import stats

import supplypact as sp
from supplypact.chain.distributions import Empirical, NegativeBinomial
from supplypact.chain.synonyms import SYNONYMS, suggest_key
from supplypact.errors import suggest

WEIGHTED = {"kind": "empirical", "values": [9, 0, 2, 50.5], "probabilities": [0.2, 0.3, 0.5, 0]}
LUMPY = {"kind": "negative-binomial", "mean": 6, "sd": 18**0.5}
DEMANDS = [(WEIGHTED, stats.rv_discrete(values=([0, 2, 9], [0.3, 0.5, 0.2]))), (LUMPY, stats.nbinom(3, 1 / 3))]


def sourced(*suppliers):
    tables = waddell()
    tables["firms"][0] |= {"supplier": None, "suppliers": suppliers}
    return tables


def shop(demand, **keys):
    firm = {"name": "shop", "lead_time": 1, "holding_cost": 1, "backorder_cost": 6}
    return {"game": "base-stock", "demand": demand, "firms": [firm]} | keys


BAD = {
    "demand.probabilities: there are 1 for 4 values": shop(WEIGHTED | {"probabilities": [1]}),
    "demand.probabilities: they sum to 0.8": shop(WEIGHTED | {"probabilities": [0.2] * 4}),
    "demand.sd: should be above 2.44949, .* 'poisson'": shop(LUMPY | {"sd": 2}),
    "demand.sd: the variance is past the limit": shop(LUMPY | {"sd": 1e6}),
    "demand.sd: .* constant demand .*empirical": shop({"kind": "normal", "mean": 8, "sd": 0}),
    "demand.sd: should be above 0; found -1": shop({"kind": "normal", "mean": 8, "sd": -1}),
    "order_multiple: should be above 0; found 0": waddell(order_multiple=0),
    "order_multiple: should be above 0, by at least 1e-15": waddell(order_multiple=1e-20),
    r"order_cost: should be at most 1e\+15": waddell(order_cost=1e20),
    "a.lead_time: .* Write 1": waddell(lead_time=0),
    "a.lead_time.values.#1: .* Write 1": waddell(lead_time={"values": [0, 2]}),
    "a.suppliers.b.lead_time: .* Write 1": sourced({"name": "b", "lead_time": 0}),
    "a.lead_time: .* or a table of 'values'": waddell(lead_time=[(1, 2), 1]),
    "a.lead_time.probabilities: they sum to 2": waddell(lead_time={"values": [1, 2], "probabilities": [1, 1]}),
    "suppliers: the shares sum to 0.9": sourced({"name": "b", "share": 0.5}, {"share": 0.4}),
    "suppliers: give each a 'share'": sourced({"name": "b", "share": 1}, {"units": 2}),
    "suppliers: a supplier is named twice": sourced({"name": "b"}, {"name": "b"}),
    "suppliers: no firm is named 'bb'": sourced({"name": "bb"}),
    "suppliers: it stands instead of 'supplier'": waddell(suppliers=[[{"name": "b"}], None]),
    "capacity: no order fits": waddell(capacity=5, order_multiple=6),
    "fill_rate: should be less than 1": waddell(fill_rate=95),
    "disruption.chance: this key is missing": waddell(disruption={"mean_length": 2}),
    "reorder_point: should not be above": waddell(policy={"kind": "reorder-point", "reorder_point": 5, "level": 4}),
    "fill_rate: this policy has no safety stock": waddell(fill_rate=0.9, policy={"kind": "base-stock", "level": 4}),
    "echelon levels need a tree": waddell(order_delay=1) | {"tracking": "echelon"},
    "order_cost: the newsvendor game has no use": season(order_cost=1),
}


@pytest.mark.parametrize("message", BAD)
def test_a_fault_is_named_with_its_place(message):
    with pytest.raises(sp.InputError, match=message):
        sp.load_scenario(BAD[message])


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("fixed_cost", "did you mean 'order_cost'"),
        ("stockout_cost", "did you mean 'backorder_cost'"),
        ("stokout_cost", "did you mean 'backorder_cost'"),
        ("order_lead_time", "did you mean 'order_delay'"),
        ("MOQ", "did you mean 'minimum_order'"),
        ("case pack", "did you mean 'order_multiple'"),
        ("maximum_order", "did you mean 'capacity'"),
        ("LeadTime", "did you mean 'lead_time'"),
        ("suplier", "did you mean 'supplier'"),
        ("reorder_point", 'write policy = { kind = "reorder-point"'),
        ("base_stock_level", 'write policy = { kind = "base-stock"'),
        *((key, "choose from name, .* order_cost") for key in ("handling_cost", "echelon_holding_cost")),
        *((key, "choose from name, .* order_cost") for key in ("lead_time_sd", "shelf_life", "unit_price", "")),
    ],
)
def test_an_unknown_key_gets_ours_of_the_same_meaning_or_the_list(key, hint):
    with pytest.raises(sp.InputError, match=f"unknown key '{key}'; {hint}"):
        sp.Firm(name="a", **{key: 1})


def test_no_key_is_taken_for_another_and_every_synonym_leads_to_its_own():
    keys = list(sp.Firm.model_fields)
    for key in set(keys) - {"supplier", "suppliers"}:
        assert "did you mean" not in suggest_key(key, [other for other in keys if other != key])
        assert {suggest_key(word, keys) for word in SYNONYMS.get(key, key).split()} == {f"did you mean {key!r}?"}


def test_a_name_between_two_or_among_many_gets_a_list_with_the_likeliest_first():
    assert suggest("store 3", ["store 1", "store 2"]) == "choose from 'store 1', 'store 2'"
    assert suggest("Quantity", [*map(str, range(50)), "Quantity sold"]).startswith("choose from 'Quantity sold', '0'")


@pytest.mark.parametrize(("mean", "sd"), [(6, 4), (0.05, 2), (400, 20.01), (1e5, 3e3)])
@pytest.mark.parametrize("periods", [1, 3])
def test_negative_binomial_totals_agree_with_scipy(mean, sd, periods):
    total = NegativeBinomial(mean=mean, sd=sd).total(periods)
    exact = stats.nbinom(periods * mean**2 / (sd**2 - mean), mean / sd**2)
    assert (total.mean, total.sd) == pytest.approx((exact.mean(), exact.std()), rel=1e-6)
    counts = np.arange(exact.isf(1e-14))
    for x in exact.ppf([0.1, 0.5, 0.999]):
        assert total.loss(x) == pytest.approx(exact.pmf(counts) @ np.maximum(counts - x, 0), rel=1e-6)


def test_weighted_values_add_up_as_a_binomial():
    total, exact = Empirical(values=[1, 0], probabilities=[0.7, 0.3]).total(5), stats.binom(5, 0.7)
    assert total.loss(np.arange(6)) == pytest.approx([exact.expect(lambda d, x=x: d - x, lb=x) for x in range(6)])


@pytest.mark.parametrize(("table", "exact"), DEMANDS)
def test_quantiles_and_samples_agree_with_scipy(table, exact):
    demand, chances = sp.load_scenario(shop(table)).demand, np.array([0.01, 0.31, 0.79, 0.81, 0.9999])
    assert (demand.unit, demand.quantile(chances).tolist()) == (1, exact.ppf(chances).tolist())
    drawn = demand.source(np.random.default_rng(0), 200)(200)
    assert [(drawn <= x).mean() for x in range(10)] == pytest.approx(exact.cdf(range(10)), abs=0.01)


@pytest.mark.parametrize(("table", "exact"), DEMANDS)
def test_every_game_and_method_takes_them(table, exact):
    level = exact.ppf(6 / 7)
    counts = np.arange(200)
    cost = exact.pmf(counts) @ np.maximum(level - counts, 6 * (counts - level))
    for method, tolerance in (("exact", 1e-6), ("simulated", 0.02)):
        best = sp.solve(shop(table, method=method)).optimum
        assert (best.decisions["shop"]["base_stock"], best.total_cost) == pytest.approx((level, cost), rel=tolerance)
        assert (
            sp.evaluate(forecast(1, table, forecast={"kind": "sma", "window": 4}) | {"method": method}).total_cost > 0
        )
    assert sp.solve(season(demand=table, unit_cost=[0, 1])).optimum.decisions["a"]["quantity"] == exact.ppf(0.9)
