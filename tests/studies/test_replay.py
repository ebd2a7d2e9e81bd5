from dataclasses import replace

import numpy as np
import pytest
from chains import case, forecast, monthly, season, waddell

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.report.text.replay_section import replay as section
from supplypact.studies.replay import Training, replay_case

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")

MONTHS = np.arange(150)
NOISE = np.random.default_rng(0).normal(size=150)
GROWING = 1.01**MONTHS * (100 + 30 * np.sin(MONTHS * np.pi / 6) + 2 * NOISE)
COUNTS = np.random.default_rng(1).poisson(9, 150)
THREE = forecast(3, None, lead_time=2)
SIMULATED = forecast(2, None, lead_time=2, forecast={"kind": "signed", "window": 4}) | {"method": "simulated"}


def on(tables, values):
    return tables | {"demand": {"kind": "history", "data": monthly(values)}}


def replayed(tables, values):
    return replay_case(case(on(tables, values)))


def words(replay):
    return " ".join(block for block in section(replay.to_dict(), "month", False).blocks if isinstance(block, str))


@pytest.mark.parametrize(
    ("tables", "values"),
    [(THREE, GROWING), (SIMULATED, GROWING), (waddell(), COUNTS), (season(), COUNTS)],
    ids=["forecast", "simulated", "base-stock", "newsvendor"],
)
@pytest.mark.parametrize("change", [100, 130])
def test_no_figure_knows_of_later_demand(tables, values, change):
    first, second = (replayed(tables, each) for each in (values, np.where(change > MONTHS, values, 3 * values)))
    assert (first.agreed, first.training_periods) == (second.agreed, second.training_periods) == (True, 100)
    unchanged = change - 100
    for before, after in zip(first.regimes.values(), second.regimes.values(), strict=True):
        assert before.predicted == after.predicted
        assert before.cost != after.cost
        for figure in ("measures", "costs", "payments"):
            np.testing.assert_array_equal(getattr(before, figure)[:unchanged], getattr(after, figure)[:unchanged])
        if before.trace is not None:
            assert before.trace.query("period <= @unchanged").equals(after.trace.query("period <= @unchanged"))


@pytest.mark.parametrize(
    ("tables", "values"),
    [
        (forecast(3, None, lead_time=2, adoption_cost=[0.1, 0.2, None]), GROWING),
        (SIMULATED, GROWING),
        (waddell(), COUNTS),
        (season(), COUNTS),
    ],
    ids=["forecast", "simulated", "base-stock", "newsvendor"],
)
def test_savings_sharing_gives_each_firm_its_fraction_of_what_was_really_saved(tables, values):
    training = Training.of(case(on(tables, values[:100])))
    replay = training.replay(monthly(values))
    gains, payments = np.transpose(list(replay.firms.values()))
    planned = training.deal.to_frame().gain.to_numpy()
    saved, rounding = replay.status_quo_cost - replay.deal_cost, 1e-9 * abs(replay.status_quo_cost)
    assert replay.agreed
    assert gains == pytest.approx(saved * planned / planned.sum(), abs=rounding)
    assert replay.regimes["deal"].payments.sum(axis=1) == pytest.approx(0, abs=rounding)
    assert replay.to_dict()["firms"]["a"] == {"gain": gains[0], "payment": payments[0]}


@pytest.mark.parametrize("kind", ["revenue-sharing", "sales-rebate"])
def test_a_season_replayed_on_the_demand_that_it_was_planned_for_gives_the_planned_gains(kind):
    training = Training.of(case(on(season() | {"contract": {"kind": kind}}, COUNTS)))
    replay, planned = training.replay(monthly(np.tile(COUNTS, 2))), training.deal.to_frame()
    np.testing.assert_allclose(list(replay.firms.values()), planned[["gain", "payment"]], rtol=1e-9)


def test_without_a_deal_no_firm_gains_or_pays():
    replay = replayed(forecast(2, None, adoption_cost=[1e6, None]), GROWING)
    assert not replay.agreed
    assert list(replay.firms.values()) == [(0, 0), (0, 0)]
    assert "made no deal" in words(replay)


def test_a_baseline_whose_prediction_is_far_off_is_flagged():
    steady = replayed(THREE, 100 + NOISE)
    assert "far off" not in words(steady)
    mean = steady.regimes["constant_mean"]
    replay = replace(steady, regimes={**steady.regimes, "constant_mean": replace(mean, predicted=mean.cost / 2.1)})
    assert [name for name, each in replay.to_dict()["regimes"].items() if each["far_off"]] == ["constant_mean"]
    assert not replay.prediction_far_off
    assert "far off for 'no deal, forecast the mean':" in words(replay)


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_only_the_simulated_method_loses_sales_and_follows_errors(method):
    tables = SIMULATED | {"method": method, "simulation": {"shortage": "lost"}}
    training = Training.of(case(on(tables, 100 + NOISE[:100])))
    calm = training.replay(monthly(np.append(100 + NOISE[:100], np.full(400, 100))))
    for regime in training.replay(monthly(100 + NOISE)).regimes.values():
        assert regime.trace.lost.any() == (method == "simulated")
    # Where demand stops surprising, the only stock left is the safety stock.
    safety_stock = calm.regimes["status_quo"].measures[-1, :, 0].sum()
    assert (safety_stock < 1e-6) == (method == "simulated")


def test_own_agents_run_in_every_regime():
    class Batching(OperatingFirm):
        def decide(self, period, net_stock):
            return 5 * round(super().decide(period, net_stock) / 5)

    training = Training.of(case(on(SIMULATED, GROWING[:100])))
    training.case.agents = {"a": Batching}  # after the search, which takes long in Mesa
    for regime in training.replay(monthly(GROWING)).regimes.values():
        assert (regime.trace.query("firm == 'a'").order % 5 == 0).all()
