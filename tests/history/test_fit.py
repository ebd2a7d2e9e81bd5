import numpy as np
import pandas as pd
import pytest
from chains import monthly
from statsmodels.tsa.arima.model import ARIMA

import supplypact as sp
from supplypact.chain.demand import Arma
from supplypact.history.arma import fit_order
from supplypact.history.seasonality import Treatment

MONTHS = np.arange(180)
SEASON = np.sin(2 * np.pi * MONTHS / 12)


def arma(periods, seed=0, **keys):
    return Arma(mean=100, shock_sd=2, **keys).source(np.random.default_rng(seed), 1)(periods)[:, 0]


def test_the_likelihood_is_maximised_as_statsmodels_own_fit_does():
    series = arma(300, ar=[0.7], ma=[0.3]) - 100
    ours, theirs = fit_order(series, 1, 1), ARIMA(series, order=(1, 0, 1), trend="n").fit()
    assert [*ours.ar, *ours.ma, ours.shock_sd**2] == pytest.approx(theirs.params, rel=1e-3)
    assert ours.aicc == pytest.approx(-2 * theirs.llf + 8 * 300 / 295, abs=1e-3)


def test_a_long_history_gives_back_its_process():
    fit, truth = sp.fit(monthly(arma(2000, ar=[0.6], ma=[0.3]))), Arma(mean=100, shock_sd=2, ar=[0.6], ma=[0.3])
    responses = [each.process.shocks.run(np.eye(6)[0]) for each in (fit.demand, truth)]
    assert not fit.treatment.parts
    np.testing.assert_allclose(*responses, atol=4 * 2 * 2 / 2000**0.5)


def test_noise_is_seldom_given_a_calendar():
    assert sum(sp.fit(monthly(arma(120, seed, ar=[0.4]))).treatment.parts > 0 for seed in range(20)) <= 1


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (arma(180) + 30 * SEASON, {"season": 12, "trend": False}),
        (arma(180) + 3 * MONTHS, {"season": 1, "trend": True}),
        (arma(180) * 1.012**MONTHS * (1 + 0.3 * SEASON), {"season": 12, "proportional": True}),
    ],
)
def test_the_treatment_follows_the_history(values, expected):
    treatment = sp.fit(monthly(values)).treatment
    assert {key: getattr(treatment, key) for key in expected} == expected


@pytest.mark.parametrize("ahead", [1, 9, 15])
def test_a_calendar_never_looks_ahead(ahead):
    values, treatment = arma(180) + 30 * SEASON, Treatment(12, True, True, 0.2, 0.3)
    before, after = (treatment.lay(each, ahead, 180) for each in (values, np.where(MONTHS < 100, values, 2 * values)))
    assert np.flatnonzero(before.expected != after.expected)[0] == 100 + ahead
    assert np.flatnonzero(before.spread != after.spread)[0] == 100 + ahead


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (arma(30), "short"),
        (np.random.default_rng(0).poisson(0.5, 100), "intermittent"),
        (np.where(MONTHS == 77, 400, arma(180)), r"outlier.*the largest in 78"),
    ],
)
def test_doubtful_histories_are_warned_of(values, message):
    with pytest.warns(sp.SupplypactWarning, match=message):
        sp.fit(monthly(values))


@pytest.mark.parametrize(("values", "message"), [([5] * 40, "constant"), ([1, 2, 3], "too short")])
def test_a_useless_history_is_refused(values, message):
    with pytest.raises(sp.InputError, match=message):
        sp.fit(monthly(values))


@pytest.mark.parametrize(
    ("values", "advice"),
    [([0] * 30 + [2, 90], "starts only in"), ([3, 0, 0, 8] * 12, "--every"), ([3, 0, 0, 8] * 4, r"poorly\.$")],
)
def test_advice_on_idle_periods_can_be_followed(values, advice):
    with pytest.warns(sp.SupplypactWarning, match=f"intermittent.*{advice}"):
        sp.fit(pd.Series(values, pd.period_range("2020-01", periods=len(values), freq="M")))


@pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
@pytest.mark.parametrize(
    "values", [20 + 3.0 * MONTHS, 900 - 4.0 * MONTHS[:16], (20 + 2.5 * MONTHS[:40]).round(), 50 + MONTHS + 30 * SEASON]
)
def test_a_straight_line_has_a_trend(values):
    assert sp.fit(monthly(values)).treatment.trend


def test_a_season_is_given_on_request_from_two_cycles():
    weeks = pd.date_range("2021-01-04", periods=143, freq="7D")
    sales = pd.Series(
        arma(143) + 30 * np.sin(2 * np.pi * np.arange(143) / 52) + 40 * (np.arange(143) % 52 == 47), weeks
    )
    with pytest.warns(sp.SupplypactWarning, match="--calendar season"):
        assert sp.fit(sales).treatment.season == 1
    with pytest.warns(sp.SupplypactWarning, match="rough"):
        fit = sp.fit(sales, calendar="season")
    assert fit.treatment.season == 52
    # Noise of 2 in this year and in the last gives errors of 2.8 at most, where the peak alone would give 4.7.
    assert fit.demand.shock_sd < 3.3
    with pytest.raises(sp.InputError, match="two full cycles"):
        sp.fit(sales[:103], calendar="season")
