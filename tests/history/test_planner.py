"""The planner behind the forecast `auto`."""

from dataclasses import replace

import numpy as np
import pytest

import supplypact as sp
from supplypact.history import planner
from supplypact.history.forecasts import forecast_table


def promoted(count=156, seed=0, **keys):
    """Weekly sales with a season, prices and promotions, and their true mean."""
    rng = np.random.default_rng(seed)
    deal, price = rng.random(count) < 0.2, rng.choice([2.0, 2.4, 3.0], count)
    mean = 500 * np.exp(0.2 * np.sin(np.arange(count) * 2 * np.pi / 52) + deal) * price**-1.5
    drivers = {"deal": deal * 1.0, "price": price}
    return sp.History(rng.gamma(100, mean / 100), period="week", season=52, drivers=drivers, **keys), mean


def error(table, mean, ahead, start):
    return np.sqrt(np.mean((table[start:-ahead, ahead - 1] / mean[start + ahead :] - 1) ** 2))


def test_it_learns_prices_promotions_and_the_season():
    history, mean = promoted()
    assert error(forecast_table(history, "auto", 4), mean, 4, 104) < 0.1  # less than the noise of one week
    assert error(forecast_table(history, "sales", 4), mean, 4, 104) > 0.3


def test_it_follows_a_trend():
    mean = 100 * 1.01 ** np.arange(120)
    history = sp.History(np.random.default_rng(1).normal(mean, 0.02 * mean), period="month", season=12)
    assert error(forecast_table(history, "auto", 6), mean, 6, 60) < 0.03  # a flat forecast would miss by 6%


def test_usual_drivers_stand_in_without_bias():
    history, mean = promoted(400, known_ahead=1)
    table = forecast_table(history, "auto", 3)
    assert table[100:-3, 2].mean() == pytest.approx(mean[103:].mean(), rel=0.1)
    assert table[-1] == pytest.approx(mean.mean(), rel=0.35)


def test_intermittent_sales_get_their_mean_even_after_a_sale():
    rng = np.random.default_rng(2)
    values = (rng.random(300) < 0.2) * (1 + rng.poisson(4, 300))
    table = forecast_table(sp.History(values, period="week", season=52), "auto", 2)[100:]
    assert table[values[100:] > 0].mean() == pytest.approx(1.0, rel=0.25)
    assert table.std() < 0.3


def test_closed_days_are_known_and_are_not_intermittent_sales(recwarn):
    day = np.arange(140)
    holiday = np.isin(day, (10, 38, 71, 100, 130))
    shut = (day % 7 > 4) | holiday
    values = np.random.default_rng(3).normal(50, 5, 140) * ~shut
    history = sp.History(values, period="day", season=7, drivers={"holiday": holiday * 1.0})
    assert history.closed.tolist() == shut.tolist()
    forecasts = forecast_table(history, "auto", 1)[69:-1, 0]
    assert forecasts == pytest.approx(50 * ~shut[70:], rel=0.1)
    sp.fit(history)
    assert not [each for each in recwarn if "intermittent" in str(each.message)]
    assert not sp.History((day % 11 == 0)[:40] * 1.0, period="day", season=7).closed.any()


@pytest.mark.parametrize("kind", ["auto", "sales", "given"])
@pytest.mark.parametrize("now", [39, 70])
def test_no_forecast_uses_its_future(kind, now, monkeypatch):
    monkeypatch.setattr(planner, "BLOCK", 32)
    history, mean = promoted(90, known_ahead=2, forecast_lag=3)
    t, rng = np.arange(90), np.random.default_rng(4)
    history = replace(history, values=history.values * (t % 9 != 8), forecast=mean)

    def after(last, figures):
        return np.where(t > last, rng.uniform(0, 3, 90) * figures + 1, figures)

    drivers = {name: after(now + 2, each) for name, each in history.drivers.items()}
    other = replace(history, values=after(now, history.values), drivers=drivers, forecast=after(now + 3, mean))
    first, second = (forecast_table(each, kind, 6, trained=40) for each in (history, other))
    assert first[: now + 1].tolist() == second[: now + 1].tolist()
    assert first[now + 1].tolist() != second[now + 1].tolist()
