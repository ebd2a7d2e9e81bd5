import json

import numpy as np
import pytest
from chains import NO_LIES, forecast, monthly, season, three_stages, waddell

import supplypact as sp
from supplypact.report.formats import plain
from supplypact.report.text.narrative import tell

MONTHS = np.arange(150)
NOISE = np.random.default_rng(0).normal(size=150)
THREE = forecast(3, None, lead_time=2) | {"deal": NO_LIES}


def words(study):
    return " ".join(
        text for section in tell(study) for text in (section.title, *section.blocks) if isinstance(text, str)
    )


def test_the_bundled_example_saves_money_on_paper_in_simulation_and_in_the_replay():
    study = sp.run()
    firms = study.deal.to_frame()
    assert study.audit.contract_holds
    assert (firms.cost_after < firms.cost_before).all()
    assert firms.payment.sum() == pytest.approx(0, abs=1e-9)
    assert firms.cost_after.sum() == pytest.approx(study.deal.total_cost)
    assert study.simulated["savings"].mean > study.simulated["savings"].half_width
    assert 0 < study.replay.deal_cost < study.replay.status_quo_cost
    assert list(study.replay.regimes) == ["status_quo", "deal", "constant_mean", "mmse"]
    assert "Eurostat" in words(study)


@pytest.mark.parametrize("tables", [forecast(), waddell(), season()], ids=lambda tables: tables["game"])
def test_the_same_seed_gives_the_same_study(tables):
    first, again, other = (plain(sp.run(tables | {"seed": seed, "deal": NO_LIES}).to_dict()) for seed in (0, 0, 1))
    assert json.dumps(first, allow_nan=False) == json.dumps(again)
    assert first["simulated"] != other["simulated"]


def test_regimes_are_simulated_on_the_same_demand():
    simulated = sp.run(three_stages() | {"deal": NO_LIES}).simulated
    assert simulated["savings"].half_width < np.hypot(
        *(simulated[key].half_width for key in ("status_quo_cost", "deal_cost"))
    )


def test_the_replay_never_looks_ahead():
    values = 100 + 20 * np.sin(MONTHS * np.pi / 6) + 3 * NOISE
    plain_run, changed = (sp.run(THREE, monthly(each)).replay for each in (values, np.where(MONTHS < 130, values, 999)))
    assert plain_run.training_periods == 100
    for name, regime in plain_run.regimes.items():
        before, after = (each.trace.query("period <= 30") for each in (regime, changed.regimes[name]))
        assert before.equals(after)
    assert changed.deal_cost != plain_run.deal_cost


def test_a_calendar_keeps_up_with_a_growing_season():
    values = 1.01**MONTHS * (100 + 30 * np.sin(MONTHS * np.pi / 6) + 2 * NOISE)
    kept, none = (sp.run(THREE, monthly(values), calendar=calendar).replay for calendar in ("auto", "none"))
    assert kept.deal_cost < none.deal_cost / 3
    growth = values[100:].mean() / values[94:106].mean()  # the prediction is for the level at which training ends
    assert 0.5 < kept.status_quo_cost / (growth * kept.regimes["status_quo"].predicted) < 2


def test_a_losing_deal_and_a_bad_prediction_are_said_plainly():
    values = 100 + NOISE + 40 * (MONTHS >= 140)
    study = sp.run(forecast(3, None, lead_time=2, backorder_cost=[30, 4, 3]) | {"deal": NO_LIES}, monthly(values))
    assert study.replay.deal_cost > study.replay.status_quo_cost
    assert "The deal LOST" in words(study)
    assert "prediction is far off" in words(study)


def test_a_baseline_that_beats_the_deal_is_named():
    assert "expect to do better by each forecasting the mean" in words(sp.run(forecast() | {"deal": NO_LIES}))


@pytest.mark.parametrize("tables", [waddell(), season()], ids=lambda tables: tables["game"])
def test_the_other_games_replay_an_independent_history_near_their_prediction(tables):
    replay = sp.run(tables | {"deal": NO_LIES}, monthly(np.random.default_rng(1).poisson(9, 900))).replay
    assert not replay.prediction_far_off
    assert replay.deal_cost < replay.status_quo_cost


def test_a_history_too_short_to_split_has_no_replay():
    with pytest.warns(sp.SupplypactWarning, match="no replay"):
        study = sp.run(THREE, monthly(100 + NOISE[:14]))
    assert study.replay is None
    assert any("no replay" in warning for warning in study.warnings)


def test_a_smoothing_constant_can_be_fitted_to_the_history():
    history = monthly(100 + NOISE.cumsum())
    tables = forecast(1, {"kind": "history", "data": history}, forecast={"kind": "ses", "fit": True})
    assert sp.evaluate(tables).to_frame().alpha.a > 0.8  # the best constant for a random walk is 1
