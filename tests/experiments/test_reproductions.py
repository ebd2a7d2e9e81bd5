"""The agreement with the papers that docs/reference/papers.md claims."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import supplypact as sp
from supplypact.experiments.reproductions import ddi_accounting, four_echelon, transfer_payments, two_retailers
from supplypact.experiments.reproductions.comparison import Entry, Reproduction, compare, published
from supplypact.report.document import Figure
from supplypact.report.formats import plain
from supplypact.report.papers.agreement import Comparison

PAPERS = ("ddi", "two-retailers", "four-echelon", "transfer-payments", "beer-game")
reproduced = cache(sp.reproduce)


def table(name):
    return reproduced(next(paper for paper in PAPERS if name.startswith(paper))).tables[name]


def beyond_print(name, decimals, size):
    """The items of a table that are more than half a printed digit off."""
    frame = table(name)
    off = (frame["computed"] - frame["printed"]).abs() > 0.5 * 10**-decimals
    assert len(frame) == size
    assert (frame["agrees"] == ~off).all()
    return frame.loc[off, "computed"].to_dict()


def test_ddi_weights_agree_but_for_two_misprints():
    misprints = {"model 6, weight 4": 0.0476, "model 20, weight 2": 0.0841}
    assert beyond_print("ddi-weights", 4, 240) == pytest.approx(misprints, abs=5e-5)


@pytest.mark.parametrize("column", ["mse-sma", "mse-wma", "inventory-sma", "inventory-wma"])
def test_ddi_columns_agree_in_all_20_models(column):
    assert not beyond_print(f"ddi-{column}", 4, 20)


def test_ddi_no_sharing_is_too_high_wherever_demand_has_an_ar_part():
    off = beyond_print("ddi-mse-no-sharing", 4, 20)
    assert list(off) == [f"model {row['model']}" for row in published("ddi")["models"] if row["ar"]]
    assert off["model 1"] == pytest.approx(16.63, abs=0.005)
    assert (table("ddi-mse-no-sharing").loc[list(off), "difference"] < 0).all()
    assert not beyond_print("ddi-mse-slipped", 4, 13)


def test_ddi_no_sharing_inventory_has_s_squared_under_ma_demand():
    assert len(beyond_print("ddi-inventory-no-sharing", 4, 20)) == 20
    for row in published("ddi")["models"][3:6]:
        safety = table("ddi-inventory-no-sharing").at[f"model {row['model']}", "computed"] - 5
        assert 5 + safety * (1 + row["ma"][0]) == pytest.approx(row["inventory_no_sharing"], abs=5e-5)


def test_ddi_sensitivity_and_break_points():
    assert table("ddi-sensitivity")["computed"].tolist() == pytest.approx([10, 7.444, 4, 7.656], abs=5e-4)
    assert not beyond_print("ddi-break-point", 0, 1)
    assert table("ddi-break-points")["journal"].tolist() == [2, 3, 11, 17, 24]
    assert table("ddi-break-points")["exact"].isna().all()


def test_ddi_example_agrees_as_far_as_the_rounded_table_allows():
    assert table("ddi-example")["difference"].iloc[:2].abs().max() < 100 * 1e-4 / 10.8756
    assert table("ddi-example")["computed"].iloc[2:].tolist() == pytest.approx([-8.99, -1.22], abs=0.005)


def test_ddi_exact_savings():
    savings = 100 * table("ddi-savings").agg(["min", "max"])
    assert savings.T.to_numpy().ravel() == pytest.approx([0.2, 3.5, -4.7, 1.1, 6.2, 70.7, -79.6, -39.2], abs=0.05)
    costs = table("ddi-plans").loc[["status quo", "inference only", "optimum"], "total"]
    assert costs.tolist() == pytest.approx([13.0233, 12.1440, 10.9132], abs=5e-5)


@pytest.mark.parametrize("method", ["no_sharing", "sma", "wma"])
def test_simulation_confirms_the_ddi_manufacturers_exact_cost(method):
    model = ddi_accounting.Model((0.2, 0.15), (0.1,))
    scenario = model.scenario(model.forecast(method), information="orders" if method == "no_sharing" else "inferred")
    scenario["simulation"] = {"periods": 10_000, "replications": 64, "shortage": "expedite", "returns": True}
    cost = sp.simulate(scenario).firms["manufacturer"]["cost"]
    assert ddi_accounting.exact(model, method)["manufacturer"]["cost"] == pytest.approx(
        cost.mean, abs=2 * cost.half_width
    )


def test_two_retailers_tables_and_maximisers_agree():
    assert not beyond_print("two-retailers-bullwhip", 4, 108)
    assert not beyond_print("two-retailers-maximisers", 3, 12)


@pytest.mark.parametrize(("phi", "theta", "window"), [(0.5, 0.3, 4), (-0.7, 0.3, 5), (0.9, -0.5, 9)])
def test_two_retailers_moving_average_is_formula_35(phi, theta, window):
    gain = (0.4 * 1 + 0.6 * 2) / window
    correlation = phi ** (window - 1) * (phi - theta) * (1 - phi * theta) / (1 + theta**2 - 2 * phi * theta)
    sma = two_retailers.bullwhip("sma", phi=phi, theta=theta, window=window)
    assert sma == pytest.approx((1 + gain) ** 2 + gain**2 - 2 * gain * (1 + gain) * correlation)


def test_two_retailers_smoothing_can_beat_the_moving_average():
    ratios = [two_retailers.bullwhip(method, phi=0.9, theta=-0.5, window=8) for method in ("sma", "ses")]
    assert ratios == pytest.approx([1.2632, 1.2565], abs=5e-5)


def test_two_retailers_thresholds_and_the_pole_of_formula_44():
    assert table("two-retailers-thresholds").to_numpy().ravel() == pytest.approx([0.696, 0.779, 0.464, 0.563], abs=5e-4)
    assert two_retailers.bullwhip("ses", phi=0.6) == pytest.approx(2.4146, abs=5e-5)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("method", four_echelon.SHOCKED)
def test_four_echelon_peak_orders_on_both_engines(method, engine):
    firms = sp.simulate(four_echelon.scenario(four_echelon.SHOCKED[method]), engine).firms
    peaks = [firm["peak_order"].mean for firm in firms.values()]
    assert peaks == pytest.approx(published("four-echelon")["peak_order"][method], abs=0.005)


def test_four_echelon_mean_stock_agrees_for_the_producer_alone():
    assert not beyond_print("four-echelon-peak-order", 2, 12)
    off = beyond_print("four-echelon-mean-stock", 2, 12)
    assert list(off) == [f"{method}, {firm}" for method in four_echelon.SHOCKED for firm in four_echelon.FIRMS[:3]]
    stocks = table("four-echelon-deliveries").loc[list(off)]
    assert (stocks["computed"] / stocks["printed"]).between(1.006, 1.096).all()
    assert (stocks["with_no_late_supplier"] > stocks["computed"]).all()


def test_on_the_public_series_simple_smoothing_gives_every_firm_the_least_bullwhip():
    bullwhip = table("four-echelon-variance")["bullwhip"].unstack()
    assert (bullwhip.idxmin() == "ses").all()


def test_the_variance_experiment_takes_files_series_and_histories(tmp_path):
    demand = pd.Series(np.random.default_rng(0).gamma(9, 5, 60).round(2), name="demand")
    demand.to_csv(tmp_path / "sales.csv", index=False)
    runs = sp.reproduce("four-echelon", [tmp_path / "sales.csv", demand, sp.History(demand)]).tables[
        "four-echelon-series"
    ]
    assert runs.index.unique("series").tolist() == [1, 2, 3]
    assert runs.loc[1].equals(runs.loc[2])
    assert runs.loc[1].equals(runs.loc[3])


def test_the_variance_experiment_fits_on_the_first_half_and_measures_the_second():
    values = np.random.default_rng(1).normal(100, 5, 4000)
    values[:2000] = values[:2000].cumsum() / np.arange(1, 2001)
    fitted = four_echelon.FITTED["ses"].fitted(values[:2000])
    assert fitted != four_echelon.FITTED["ses"].fitted(values)
    exact = sp.evaluate(four_echelon.scenario(fitted).but(demand={"kind": "normal", "mean": 100, "sd": 5}))
    measured = four_echelon.variance_experiment(sp.History(values), four_echelon.FITTED["ses"])
    assert measured.at["retailer", "bullwhip"] == pytest.approx(exact.measures["retailer"]["bullwhip"], rel=0.05)


def test_transfer_payments_competition():
    computed = table("transfer-payments-competition")["computed"]
    assert computed.tolist() == pytest.approx([2.4890, 3.4570, 1.1311, 2.0896, 3.2950, 1.3744, 1.3586], abs=1e-4)
    assert table("transfer-payments-competition").query("not agrees").index.tolist() == ["equilibrium, cost"]


def test_transfers_coordinate_under_local_tracking_alone():
    off = beyond_print("transfer-payments-contract", 1, 4)
    assert off == pytest.approx({"echelon tracking, retailer's level": 3.47}, abs=0.005)
    game = sp.game(transfer_payments.scenario(transfers=True))
    reply = sp.best_reply(game, "retailer", {"retailer": 2.489, "supplier": 3.457})
    assert (reply.decision, reply.cost + reply.gain, reply.cost) == pytest.approx((3.457, 0.162, 0.073), abs=5e-4)
    assert sp.is_nash(game, {"retailer": 3.7, "supplier": 3.7}, 1e-9)


def assert_about(estimates, expected):
    """Within twice the 95% half-width, plus the rounding of the expected figure."""
    for constant, (figure, rounding) in expected.items():
        assert estimates.at[constant, "mean"] == pytest.approx(
            figure, abs=2 * estimates.at[constant, "half_width"] + rounding
        )


def test_steady_cost_rises_with_the_smoothing_constant():
    steady = table("transfer-payments-steady")
    assert_about(steady, {0: (1.15, 0.005), 0.1: (1.21, 0.005), 1: (1.7, 0.005)})
    assert_about(steady, {0.3: (1.35, 0.005), 0.5: (1.48, 0.005), 0.7: (1.59, 0.005)})
    assert steady["mean"].is_monotonic_increasing
    assert steady.at[0, "mean"] - steady.at[0, "half_width"] > 1.1311


def test_the_cost_of_adapting_falls_with_the_smoothing_constant():
    step = table("transfer-payments-step")
    assert_about(step, {0.1: (90, 0.5), 0.3: (38, 0.5), 0.5: (28, 0.5), 0.7: (25, 0.5), 1: (20, 0.5)})
    assert step["mean"].is_monotonic_decreasing


def test_the_beer_game_gives_stermans_benchmark():
    assert table("beer-game-benchmark")["computed"].tolist() == [46, 50, 54, 54, 204]
    assert table("beer-game-costs").at["total", "average player"] > 10 * 204


def test_a_comparison_shows_the_printed_digits():
    compared = Comparison.of("t", compare([Entry("a", 67.3756, 67.37559, 4), Entry("b", 1.36, 1.3744, 2)]))
    assert compared.cells()[1] == [
        ["a", "67.3756", "67.37559", "-0.00001", "yes"],
        ["b", "1.36", "1.374", "0.014", "no"],
    ]


def test_all_papers_as_a_frame_as_json_and_as_figures():
    whole = Reproduction({name: reproduced(name).papers[name] for name in PAPERS})
    frame = whole.to_frame()
    assert list(frame) == ["paper", "table", "item", "printed", "computed", "difference", "agrees"]
    assert frame["paper"].unique().tolist() == list(PAPERS)
    assert len(json.loads(json.dumps(plain(whole.to_dict()), allow_nan=False))["comparisons"]) == len(frame)
    figures = [block for section in whole.sections() for block in section.blocks if isinstance(block, Figure)]
    assert len({figure.name for figure in figures}) == len(figures)
    assert all(figure.draw().axes[0].has_data() for figure in figures)


def test_the_page_has_its_figures_and_every_comparison_beside_it(tmp_path):
    page = reproduced("four-echelon").save(tmp_path).read_text(encoding="utf-8")
    assert page.count("<figure>") == len(list((tmp_path / "figures").glob("*.png"))) == 2
    assert "<td>17.76</td><td>17.884</td><td>0.124</td>" in page
    assert len(pd.read_csv(tmp_path / "tables" / "comparisons.csv")) == 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("two-retailer",), "did you mean 'two-retailers'"),
        (("ddi", ["sales.csv"]), "takes no demand history"),
        (("four-echelon", ["missing.csv"]), "missing.csv"),
        (("four-echelon", [sp.History([1, 2, 3])]), "too short"),
        (("four-echelon", [sp.History(np.arange(-1, 40))]), "never be negative"),
    ],
)
def test_refusals_name_the_mend(arguments, message):
    with pytest.raises(sp.InputError, match=message):
        sp.reproduce(*arguments)
