"""Several stores' histories: their correlation, their replay and their report."""

import json

import numpy as np
import pandas as pd
import pytest
from chains import case, stores

import supplypact as sp
from supplypact.history.sources import delimited
from supplypact.history.sources import files as sources
from supplypact.studies.replay import replay_case

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")

WEEKS = tuple(pd.date_range("2020-01-06", periods=300, freq="7D").strftime("%Y-%m-%d"))
SALES = np.random.default_rng(0).multivariate_normal([100] * 3, 25 * (0.7 + 0.3 * np.eye(3)), 300).T.round()
NORMAL = {"kind": "normal", "mean": 50, "sd": 5}
AVERAGE = {"kind": "sma", "window": 4}


def weekly(values, start=0, stop=150, period="week"):
    history = sp.History(values[start:stop], WEEKS[start:stop], period)
    return {"kind": "history", "data": history, "calendar": "none"}


@pytest.mark.parametrize(("forecaster", "method"), [("mmse", "exact"), ("mmse", "simulated"), (None, "simulated")])
def test_stores_with_the_same_sales_cost_their_depot_what_one_market_would(forecaster, method):
    apart = stores([weekly(SALES[0])] * 3, forecaster, method=method)
    market = stores([None] * 3, forecaster, method=method, demand=weekly(3 * SALES[0]))
    for firm in market["firms"][:3]:
        firm["market_share"] = 1 / 3
    costs = [sp.evaluate(tables).to_dict()["firms"]["depot"]["cost"] for tables in (apart, market)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4 if method == "exact" else 0.02)


def test_histories_are_lined_up_by_date_and_replayed_where_they_overlap():
    made = case(stores([weekly(SALES[0], 0, 200), weekly(SALES[1], 50, 260)], AVERAGE))
    assert made.chain.joint.correlation[0, 1] == pytest.approx(np.corrcoef(SALES[:2, 50:200])[0, 1], abs=0.03)
    replay = replay_case(made)
    assert replay.labels == WEEKS[150:200]
    incoming = replay.regimes["deal"].trace.pivot(index="period", columns="firm").incoming
    np.testing.assert_array_equal(incoming[["A", "B"]].T, SALES[:2, 150:200])


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (weekly(SALES[2], 140, 300), "they overlap in 10 weeks, and need 24"),
        (weekly(SALES[2], period="month"), r"their periods differ \(A has weeks, and C months\)"),
    ],
)
def test_a_history_that_cannot_be_lined_up_stays_independent_and_stops_the_replay(odd, reason):
    with pytest.warns(sp.SupplypactWarning, match=f"A and C are taken as independent, as {reason}"):
        made = case(stores([weekly(SALES[0]), weekly(SALES[1]), odd]))
    assert made.chain.joint.correlated == [0, 1]
    with pytest.warns(sp.SupplypactWarning, match=f"no replay of the histories, as {reason}"):
        assert replay_case(made) is None


@pytest.mark.parametrize("forecaster", [AVERAGE, None])
def test_a_stated_demand_is_drawn_beside_the_histories_and_no_plan_knows_of_later_sales(forecaster):
    def replayed(sales):
        tables = stores([weekly(sales[0]), NORMAL, None], forecaster, demand=weekly(sales[1]))
        return replay_case(case(tables | {"simulation": {"periods": 200}}))

    first, second = replayed(SALES), replayed(np.where(np.arange(300) < 120, SALES, 2 * SALES))
    assert first.to_dict()["drawn"] == ("B",)
    drawn = [each.trace.query("firm == 'B'").incoming for each in first.regimes.values()]
    assert drawn[0].std() > 3
    assert all(each.equals(drawn[0]) for each in drawn)
    for before, after in zip(first.regimes.values(), second.regimes.values(), strict=True):
        np.testing.assert_array_equal(before.costs[:20], after.costs[:20])
        assert before.cost != after.cost


@pytest.mark.parametrize("layout", ["columns", "where"])
def test_a_file_is_read_once_however_many_stores_it_holds(layout, tmp_path, monkeypatch):
    path, frame = tmp_path / "sales.csv", pd.DataFrame(SALES.T, pd.Index(WEEKS, name="week"), list("ABC"))
    (frame if layout == "columns" else frame.melt(var_name="store", value_name="sales", ignore_index=False)).to_csv(
        path
    )
    calls = []
    for module, name in ((sources, "_read_bytes"), (sources, "split_text"), (delimited, "load_columns")):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, call=original: calls.append(call.__name__) or call(*given))
    monkeypatch.setattr(delimited, "TOP_BYTES", 2000)  # so that it counts as a long file
    picks = [{"column": name} if layout == "columns" else {"where": {"store": name}} for name in "ABC"]
    scenario = sp.load_scenario(stores([{"kind": "history", "file": path} | pick for pick in picks])).self_contained()
    np.testing.assert_array_equal([firm.demand.data.values for firm in scenario.firms[:3]], SALES)
    assert calls == ["_read_bytes", "split_text"] + ["load_columns"] * (2 if layout == "columns" else 1)


def test_a_saved_study_reports_each_store_and_runs_again_to_the_same_result(tmp_path):
    tables = stores([weekly(SALES[0]), weekly(SALES[1], 20), NORMAL, NORMAL], AVERAGE, correlation=0.5)
    page = sp.run(tables).save(tmp_path).read_text()
    saved = json.loads((tmp_path / "study.json").read_text())
    assert list(saved["fit"]["firms"]) == list(saved["fit"]["correlation"]) == ["A", "B"]
    assert all(words in page for words in ("have a correlation of 0.", "no history for C and D"))
    again = sp.run(tmp_path / "resolved-scenario.json").to_dict()
    assert again["fit"]["correlation"] == saved["fit"]["correlation"]
    assert again["replay"]["regimes"] == saved["replay"]["regimes"]


def test_a_resolved_scenario_may_hold_many_long_histories(tmp_path):
    long = {"kind": "history", "data": sp.History(np.random.default_rng(0).gamma(9, size=3000))}
    path = tmp_path / "resolved-scenario.json"
    path.write_text(json.dumps(sp.load_scenario(stores([long] * 20)).to_dict()))
    assert path.stat().st_size > 1e6
    assert len(sp.load_scenario(path).firms) == 21
