import tomllib

import numpy as np
import pytest
from chains import NO_LIES, forecast

import supplypact as sp
from supplypact.scenarios.files import bundled

AR = {"kind": "arma", "mean": 100, "shock_sd": 5, "ar": [0.7]}


class Cheat(sp.Conduct):
    def cheats(self, situation):
        return True


def starter(name, conducts=None, periods=None, **relationship):
    tables = tomllib.loads(bundled(name)) | {"deal": NO_LIES}
    tables["relationship"] |= relationship
    tables["simulation"] |= {"periods": periods} if periods else {}
    for firm, conduct in zip(tables["firms"], conducts or (), strict=False):
        firm["conduct"] = conduct
    return tables


def happened(played):
    return played.events.query("event != 'settled'")["event"].tolist()


def test_cooperation_unravels_below_the_audits_inspection_rate_and_holds_above_it():
    least = sp.audit(starter("unravelling")).inspection.steady_rate
    above, below = (sp.play(starter("unravelling", inspection=least * factor)) for factor in (1.02, 0.98))
    assert happened(above) == ["signed"]
    assert happened(below) == ["signed", "left the plan", "caught", "ended"]
    assert above.firms["gain"].min() > 0
    assert below.periods.query("period > 250")["gain"].abs().max() < 1e-6


@pytest.mark.parametrize(("factor", "pays"), [(1 / 3, True), (3, False)])
def test_a_firm_that_always_cheats_gains_only_below_that_rate(factor, pays):
    """By its own discounted takings, which the formula has no part in."""
    tables = starter("unravelling")
    deal, least = sp.SupplyChain(tables).relationship.deal, sp.audit(tables).inspection.steady_rate

    def takings(conduct, seed):
        model = sp.SupplyChain(starter("unravelling", [conduct], inspection=factor * least), seed, deal=deal)
        for _ in range(80):
            model.step()
        return model.to_frame().query("firm == 'retailer'")["gain"] @ 0.95 ** np.arange(80)

    differences = np.array([takings(Cheat, seed) - takings("loyal", seed) for seed in range(40)])
    assert (differences.mean() > 0) == pays
    assert abs(differences.mean()) > 2 * differences.std() / 40**0.5


def test_the_forgiving_take_the_deal_up_again_and_the_loyal_never_leave_it():
    forgiven = sp.play(starter("unravelling", [Cheat, {"kind": "forgiving", "periods": 5}], 14, inspection=1))
    assert forgiven.periods.groupby("period")["in_force"].first().tolist() == ([True] + [False] * 5) * 2 + [True, False]
    fined = sp.play(starter("unravelling", [Cheat, "loyal"], 20, inspection=1))
    assert fined.periods["in_force"].all()
    assert fined.firms["fines"].tolist() == [-10, 10]


def test_money_is_settled_in_full_and_sums_to_zero():
    periods = sp.play(starter("unravelling", [Cheat, "loyal"], 40, inspection=0.3)).periods
    owed = (periods["payment"] + periods["fines"]).groupby(periods["firm"]).sum()
    assert periods.groupby("firm")["settled"].sum().tolist() == pytest.approx(owed.tolist())
    assert set(periods.query("settled != 0")["period"] % 4) == {0}
    assert periods.groupby("period")[["payment", "fines", "settled"]].sum().abs().max().max() < 1e-9


def test_an_agent_that_orders_its_own_way_is_caught():
    class Padding(sp.OperatingFirm):
        def decide(self, period, net_stock):
            return super().decide(period, net_stock) + (period == 7)

    played = sp.play(starter("unravelling", ["loyal", "loyal"], 20, inspection=1), agents={"supplier": Padding})
    assert played.events.query("event == 'caught'")[["period", "firm"]].to_numpy().tolist() == [[8, "supplier"]]


def test_renegotiation_pays_when_demand_shifts_and_stock_carries_over():
    kept, renewed = (sp.play(starter("renegotiation", renegotiate_every=every)) for every in (None, 50))
    assert happened(renewed) == ["signed", *["renegotiated"] * 7]
    assert (renewed.firms["cost"] < kept.firms["cost"]).all()
    assert not renewed.periods["cheated"].any()
    retailer = renewed.periods.query("firm == 'retailer'").reset_index()
    supplier = renewed.periods.query("firm == 'supplier'").reset_index()
    held = retailer.on_hand - retailer.backlog + retailer.in_transit + supplier.on_hand + supplier.in_transit
    np.testing.assert_allclose(held.diff()[1:], (supplier.order - retailer.incoming)[1:], atol=1e-8)


def test_suppliers_still_infer_demand_after_a_change_of_rules():
    tables = forecast(3, AR, lead_time=2, forecast={"kind": "wma", "window": 4})
    played = sp.play(tables | {"relationship": {"renegotiate_every": 60}, "simulation": {"periods": 150}})
    known = played.periods.pivot(index="period", columns="firm", values="known_demand")
    assert happened(played) == ["signed", "renegotiated", "renegotiated"]
    np.testing.assert_allclose(known[["b", "c"]], known[["a", "a"]], atol=1e-4)
    assert not played.periods["cheated"].any()


def test_the_same_seed_plays_the_same_and_writes_its_page(tmp_path):
    first, again, other = (sp.play(starter("unravelling") | {"seed": seed}) for seed in (0, 0, 1))
    assert first.periods.equals(again.periods)
    assert not first.periods.equals(other.periods)
    first.save(tmp_path)
    assert {"periods.csv", "events.csv", "relationship.svg"} <= {path.name for path in tmp_path.rglob("*")}
