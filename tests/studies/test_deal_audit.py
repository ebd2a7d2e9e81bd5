import numpy as np
import pytest
from chains import NO_LIES, case, deal, forecast, line, season, waddell

import supplypact as sp
from supplypact.report.text.findings import statements
from supplypact.studies.auditing.effort import PATIENCE

AR = {"kind": "arma", "mean": 500, "shock_sd": 20, "ar": [0.7]}


def pair(protocol="disclosure", **keys):
    tables = forecast(2, AR, lead_time=4, forecast={"kind": "wma", "window": 8}, **keys)
    return tables | {"deal": {"information": "shared", "protocol": protocol}}


def stores(fractions, **keys):
    firms = line(3, supplier=["c", "c", None], market_share=[0.4, 0.6, None], lead_time=[1, 2, 3])
    firms = [
        firm | {"holding_cost": 1, "backorder_cost": 4, "forecast": {"kind": "wma", "window": 4}} for firm in firms
    ]
    contract = {"kind": "savings-sharing", "fractions": dict(zip("abc", fractions, strict=True))}
    return {"demand": AR, "firms": firms, "contract": contract, "deal": NO_LIES} | keys


def test_a_rate_that_is_truly_zero_can_be_claimed():
    tables = season() | {"contract": "buyback"}
    lie = sp.audit(tables).truthfulness.firms["a"]
    honest, lying = (deal(season(reports=[each, None]) | {"contract": "buyback"}) for each in (None, {"unit_cost": 1}))
    assert lie["factor"] is None
    assert lie["gain"] >= honest.costs[0] - lying.costs[0] - 1e-9 > 25


def test_a_liar_who_is_paid_to_hoard_gains_without_limit():
    audit = sp.audit(pair() | {"contract": "savings-sharing"})
    assert audit.truthfulness.firms["a"]["unbounded"]
    assert audit.truthfulness.firms["a"]["gain"] > 7.85
    assert "without limit" in statements(audit, "period")["truthfulness"]
    assert 'Use protocol = "designed", which keeps' in statements(audit, "period")["truthfulness"]


@pytest.mark.parametrize(
    "tables",
    [
        pair(reports=[{"scale": 2.2}, None]),
        pair(reports=[{"scale": 2.2}, None]) | {"method": "simulated"},
        waddell(reports=[{"holding_cost": 2.2}, None]) | {"deal": {}},
    ],
    ids=["exact", "simulated", "base-stock"],
)
def test_a_report_that_pays_for_hoarding_is_a_finding(tables):
    """At half the savings, a firm that claims 2.2 times its holding cost is paid 0.1 of it for every unit."""
    study = sp.run(tables | {"deal": tables["deal"] | NO_LIES | {"sharing": "nash"}})
    found = study.audit.deviation.firms["a"]
    assert (study.audit.deviation.holds, found["unbounded"]) == (False, True)
    assert study.deal.game.net_prices("a")[0, 0] == pytest.approx(-0.1)
    assert found["gain"] > 0


def test_a_lie_that_only_mends_a_poor_search_leaves_vcg_unsettled(monkeypatch):
    def astray(self, reports):
        groups = self.chain.trees
        plan = self.informed({**reports, "a": reports["a"].scaled(2)}).plan(groups)
        return groups, plan, self.informed(reports).savings(groups, plan)

    monkeypatch.setattr(sp.Negotiation, "efficient", astray)
    audit = sp.audit(pair("vcg"))
    assert max(audit.truthfulness.gains.values()) > audit.tolerance
    assert audit.truthfulness.holds is None
    assert "cheaper plan" in audit.truthfulness.reason


def test_two_firms_gain_by_lying_together_under_vcg():
    audit = sp.audit(pair("vcg"))
    honest, doubled = (deal(pair("vcg", reports=each)) for each in (None, {"scale": 2}))
    assert audit.truthfulness.holds
    assert "true rates only" in statements(audit, "period")["truthfulness"]
    assert audit.collusion.holds is False
    assert audit.collusion.gain >= honest.costs.sum() - doubled.costs.sum() == pytest.approx(honest.savings)
    lying = deal(pair("vcg", reports=list(audit.collusion.reports.values())))
    assert audit.collusion.gain == pytest.approx(honest.costs.sum() - lying.costs.sum())


def test_two_firms_alone_cannot_gain_together_from_a_balanced_budget():
    assert sp.audit(pair() | {"contract": "savings-sharing"}).collusion.holds


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_the_core(method):
    unfair = stores([0.9, 0.05, 0.05], method=method)
    study = sp.run(unfair)
    core, gains = study.audit.core, study.deal.to_frame().gain
    assert (core.holds, core.firms) == (False, ("b", "c"))
    assert core.gain == pytest.approx(case(unfair).cooperation.worths(core.firms) - gains[["b", "c"]].sum())
    shares = np.array(list(sp.share(unfair).rules["nucleolus"].shares.values()))
    assert sp.run(stores((shares / shares.sum()).tolist(), method=method)).audit.core.holds


def test_a_core_that_is_only_partly_tried_is_no_pass(monkeypatch):
    monkeypatch.setitem(PATIENCE, "run", 0)
    audit = sp.run(stores([0.3, 0.3, 0.4])).audit
    assert audit.core.holds is None
    assert statements(audit, "period")["core"].startswith("NOT SETTLED")
    assert statements(audit, "period")["collusion"].startswith("NOT TESTED")


def test_agv_on_sampled_types_is_audited_on_a_sample_of_its_own(monkeypatch):
    tables = season(4, unit_cost=[1, 1, 1, 1]) | {"deal": {"protocol": "agv"}}
    assert sp.audit(tables).truthfulness.holds
    monkeypatch.setattr("supplypact.models.protocols.direct_mechanism.MOST_PROFILES", 8)
    monkeypatch.setattr("supplypact.models.protocols.direct_mechanism.SAMPLED_PROFILES", 6)
    sampled = sp.audit(tables).truthfulness
    assert sampled.holds is not True
    assert max(sampled.gains.values()) > 0


def test_one_statement_covers_disclosed_hidden_and_baseline_deviations():
    audit = sp.audit(forecast() | {"contract": "savings-sharing", "deal": NO_LIES})
    said, firm = statements(audit, "period")["deviation"], audit.deviation.firms["a"]
    assert said.startswith("holds for each firm's stock, and every change that is within its forecaster and disclosed")
    assert "By a change that it hides" in said
    weights = sp.solve(forecast()).regimes["inferred_optimum"].decisions["b"]["weights"]
    baselines = {"constant_mean": {"kind": "linear", "weights": [0]}, "mmse": "mmse"}
    rules = [baselines[firm["baseline"]], {"kind": "wma", "weights": weights}]
    switched = sp.evaluate(forecast(forecast=rules, information=["orders", "inferred"])).total_cost
    assert firm["baseline_gain"] == pytest.approx(
        (sp.solve(forecast()).regimes["inferred_optimum"].total_cost - switched) / 2
    )


@pytest.mark.parametrize(
    "tables", [forecast(forecast={"kind": "wma", "window": 4}), waddell()], ids=["forecast", "base-stock"]
)
def test_what_each_protocol_gives_up(tables):
    table = sp.compare_protocols(tables).to_frame()
    # Between two firms, a supplier's best menu for its beliefs may happen to be its best for the true buyer too.
    assert table.index[table.truthful].drop("take-it-or-leave-it", errors="ignore").tolist() == ["vcg", "designed"]
    assert table.truthful_on_average.agv
    assert table.index[~table.budget].tolist() == ["vcg"]
    assert not table.collusion.vcg
    assert table.participation.designed


def test_a_comparison_takes_some_protocols_and_draws_them(tmp_path):
    compared = sp.compare_protocols(season(), "vcg, designed")
    assert list(compared.protocols) == ["vcg", "designed"]
    assert compared.lies.query("protocol == 'vcg'").gain.max() == pytest.approx(0, abs=1e-9)
    assert compared.efficiency_by_spread.designed.between(0, 1 + 1e-9).all()
    assert "kept all of the savings" in compared.save(tmp_path).read_text(encoding="utf-8")
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"given-up", "lies"}
    with pytest.raises(sp.InputError, match="did you mean 'agv'"):
        sp.compare_protocols(season(), ["agvv"])


def test_a_partner_in_collusion_that_tells_the_truth_is_called_honest(tmp_path):
    audited = sp.audit(sp.new("unravelling", tmp_path / "chain.toml"))
    said = statements(audited, "period")
    assert audited.collusion.honest == ("supplier",)
    assert said["collusion"].endswith("supplier stays honest.")
    assert said["deviation"].endswith("and pays the fine.")
