"""Drivers, firms' own forecasts and real orders, read beside the sales."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.history.forecasts import check_horizon, forecast_table, longest_horizon
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history, read_products
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.studies.replay import training_part

WEEKS = pd.date_range("2021-01-04", periods=33, freq="7D")


def sales(product="cola", future=3):
    t = np.arange(33.0)
    units = np.where(t < 33 - future, 100 + t * t % 17, np.nan)
    columns = {"units": units, "price": 2 + t % 3 / 4, "plan": 100 + t, "ordered": 90 + t % 7}
    return pd.DataFrame({"week": WEEKS.strftime("%Y-%m-%d"), "sku": product, **columns})


def by_cutoff(product="cola", step=1, horizon=3):
    units = sales()["units"]
    rows = [
        (product, WEEKS[t + h], WEEKS[t], units[t + h], 100 + t + h / 10, 0.0)
        for t in range(0, 30, step)
        for h in range(1, horizon + 1)
    ]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y", "AutoETS", "AutoETS-lo-80"])


def read(frame, **options):
    return read_history(frame, ReadOptions(column="units", **options))


@pytest.mark.parametrize("dated", [True, False])
def test_side_columns_keep_their_periods_and_run_into_the_future(dated):
    frame = sales() if dated else sales().drop(columns="week")
    history = read(frame, drivers="price", forecast_column="plan", orders_column="ordered", forecast_lag=2)
    assert len(history.values) == 30
    assert history.drivers["price"].tolist() == frame["price"].tolist()
    assert history.orders.tolist() == frame["ordered"][:30].tolist()
    table = forecast_table(history, "given", 3)
    assert table[29, :2].tolist() == [130, 131]
    assert table[:, 2].tolist() == forecast_table(history, "auto", 3)[:, 2].tolist()
    earlier = training_part(history.part(3))
    assert (earlier.drivers["price"][0], earlier.forecast[0], len(earlier.orders)) == (2, 103, 18)


def test_days_summed_to_weeks_average_drivers_and_sum_forecasts():
    days = pd.date_range("2024-01-01", periods=28)
    frame = pd.DataFrame({"day": days, "units": np.arange(28) % 5, "plan": 2.0, "price": np.arange(28.0)})
    frame["holiday"] = np.where(days == "2024-01-09", "Fair", "")
    history = read(frame, every="week", drivers=["price", "holiday"], forecast_column="plan")
    assert history.drivers["price"].tolist() == [3, 10, 17, 24]
    assert history.drivers["holiday=fair"] == pytest.approx([0, 1 / 7, 0, 0])
    assert history.forecast.tolist() == [14] * 4


def test_a_gap_in_a_driver_names_the_product_and_the_period():
    frame = pd.concat([sales(), sales("tonic")], ignore_index=True)
    frame.loc[35, "price"] = np.nan
    with pytest.raises(sp.InputError, match=r"'tonic' has no 'price' in 1 week \(2021-01-18\)"):
        read(frame, drivers="price", where={"sku": "tonic"})
    with pytest.warns(sp.SupplypactWarning, match="'tonic' has no 'price'.*2021-01-18"):
        products = read_products(frame, ReadOptions(column="units", drivers="price"), "sku", None)
    assert len(products["cola"].history.drivers["price"]) == 33
    assert "2021-01-18" in products["tonic"]


def test_forecasts_by_cutoff_come_from_a_frame_or_a_file(tmp_path):
    both = pd.concat([by_cutoff("tonic").assign(AutoETS=90.0), by_cutoff()])
    both.to_csv(tmp_path / "cv.csv")
    for source in (both.set_index("unique_id"), tmp_path / "cv.csv"):
        history = read(sales(), where={"sku": "cola"}, forecasts=source)
        assert forecast_table(history, "given", 3)[7] == pytest.approx([107.1, 107.2, 107.3])
        assert longest_horizon(history, "given") == 3
    frame = pd.concat([sales(), sales("tonic")])
    products = read_products(frame.dropna(), ReadOptions(column="units", forecasts=both), "sku", None)
    assert [each.history.forecasts[0, 0] for each in products.values()] == [100.1, 90]


def test_between_cutoffs_the_last_forecasts_stand():
    history = read(sales().dropna(), forecasts=by_cutoff(step=2))
    assert forecast_table(history, "given", 2)[7] == pytest.approx([106.2, 106.3])
    with pytest.warns(sp.SupplypactWarning, match="from 2021-01-11 to .*'auto' stands in"):
        check_horizon(history, "given", 3)
    with pytest.raises(sp.InputError, match=r"'units' in 2021-01-04 .* 4 weeks ahead, .* only 3"):
        check_horizon(history, "given", 4)


def test_month_ends_line_up_with_months():
    ends = pd.date_range("2020-01-31", periods=14, freq="ME")
    frame = pd.DataFrame({"month": ends.strftime("%Y-%m"), "units": 50 + np.arange(14) % 4})
    history = read(frame, forecasts=pd.DataFrame({"cutoff": ends[:-1], "ds": ends[1:], "ours": 40.0 + np.arange(13)}))
    assert history.forecasts[:13, 0].tolist() == list(range(40, 53))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cv: cv.assign(ds=cv.ds + pd.Timedelta(days=3)), "'cola' for 2021-01-14.* between its weeks"),
        (lambda cv: cv.assign(ds=cv.ds + pd.Timedelta(days=7)), "'cola' sold 104 in 2021-01-18, where 'y' has 101"),
        (lambda cv: cv.assign(cutoff=cv.cutoff - pd.Timedelta(weeks=90)), "'cola' has no forecast .* 2021-01-04"),
        (lambda cv: cv.assign(cutoff=cv.ds), "'cola' for 2021-01-11.* not for a later week"),
        (lambda cv: pd.concat([cv, cv[4:5]]), "'cola' for 2021-01-25.* twice"),
        (lambda cv: cv.assign(unique_id="kola"), "names 'cola'.* 2021-01-04"),
        (lambda cv: cv.assign(Theta=1.0), "'AutoETS', 'Theta' each hold forecasts"),
    ],
)
def test_forecasts_that_do_not_line_up_are_refused(change, message):
    with pytest.raises(sp.InputError, match=message):
        read(sales().dropna(), where={"sku": "cola"}, forecasts=change(by_cutoff()))


def test_an_unstated_lag_is_a_warning():
    history = read(sales(), drivers="price", forecast_column="plan")
    for kind, key in (("given", "forecast_lag"), ("auto", "known_ahead")):
        with pytest.warns(sp.SupplypactWarning, match=key):
            check_horizon(history, kind, 3)


def test_a_resolved_history_keeps_everything():
    history = read(sales(), drivers="price", known_ahead=2, orders_column="ordered", forecasts=by_cutoff(step=2))
    stored = json.loads(json.dumps(HistoryDemand(data=history).to_dict(), allow_nan=False))
    again = HistoryDemand(data=stored["data"]).read()
    assert again.orders.tolist() == history.orders.tolist()
    assert forecast_table(again, "given", 5).tolist() == forecast_table(history, "given", 5).tolist()


def test_every_command_on_a_scenario_takes_a_history_and_a_seed(tmp_path):
    sales().to_csv(file := tmp_path / "sales.csv", index=False)
    scenario = str(sp.new("newsvendor", tmp_path / "chain.toml"))

    def cost(*flags):
        printed = CliRunner().invoke(app, ["simulate", scenario, "--json", *flags]).stdout
        return json.loads(printed)["total_cost"]

    flags = "--demand", str(file), "--column", "units", "--drivers", "price"
    assert cost(*flags, "--seed", "1") == cost(*flags, "--seed", "1") != cost(*flags, "--seed", "2") != cost()
    for command in app.registered_commands:
        keys = command.callback.__dict__.get("__signature__")
        if "scenario" in command.callback.__annotations__:
            assert {"demand", "seed", "drivers"} <= set(keys.parameters), command.callback.__name__
