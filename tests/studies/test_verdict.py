"""The verdict: its one saving, its range and its advice."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, forecast, monthly, season, waddell
from scipy.stats import norm

import supplypact as sp
from supplypact.audits.findings import Finding
from supplypact.report.text import verdict_section
from supplypact.studies.replay import regimes_of
from supplypact.studies.verdict.advice import advise, of_audit, of_prospect
from supplypact.studies.verdict.prospects import (
    DRAWS,
    FIT_DOUBT,
    Evidence,
    Prospect,
    Saving,
    Uncertainty,
    joint_prospect,
)
from supplypact.studies.verdict.stated_prospects import OBSERVED

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
QUICK = {"deal": NO_LIES}
DRIFTING = 100 + np.cumsum(np.random.default_rng(2).normal(0, 3, 120))


@pytest.fixture(scope="module")
def study():
    return sp.run(waddell() | QUICK | {"currency": "EUR", "periods_per_year": 52})


def test_the_saving_is_given_once_per_period_and_per_year_in_the_currency(study):
    verdict = study.to_dict()["verdict"]
    assert verdict["saving"]["mean"] == pytest.approx(study.deal.savings)
    assert verdict["saving"]["low"] < verdict["saving"]["mean"] < verdict["saving"]["high"]
    assert verdict["yearly_saving"] == pytest.approx({key: 52 * each for key, each in verdict["saving"].items()})
    head = study.sections()[0]
    assert head.title == f"Verdict: {verdict['advice']}"
    assert "EUR a period" in head.blocks[0]
    assert "EUR a year" in head.blocks[0]


def test_a_deal_that_forecasting_the_mean_beats_is_declined():
    found = sp.run(forecast() | QUICK)
    assert found.deal.savings > 0
    assert (found.verdict.advice, found.verdict.against) == ("decline", "constant_mean")
    assert found.verdict.saving.mean < 0
    assert "LOSES" in found.sections()[0].blocks[0]


def test_with_no_deal_the_advice_says_why():
    verdict = sp.run(forecast(adoption_cost=[100, None]) | QUICK).verdict
    assert (verdict.advice, verdict.saving) == ("decline", (0, 0, 0))
    assert "adoption costs" in verdict.reasons[0]


def test_the_range_of_a_stated_demand_is_that_of_parameters_estimated_from_a_short_record():
    """Beside the newsvendor's closed form, for means and spreads drawn from their sampling distributions."""
    found = sp.run(season(demand={"kind": "normal", "mean": 100, "sd": 20}) | QUICK)
    records = np.random.default_rng(0).normal(100, 20, (20_000, OBSERVED))
    mean, sd = records.mean(axis=1), records.std(axis=1)

    def profit(outcome):
        z = ((order := outcome.decisions["a"]["quantity"]) - mean) / sd
        return 10 * (mean - sd * (norm.pdf(z) - z * norm.sf(z))) - 2 * order

    saved = profit(found.deal.outcome) - profit(found.deal.before)
    error = 4 * 0.3 / np.sqrt(512) / norm.pdf(norm.ppf(0.1)) * saved.std()  # four of a decile's, among 512 worlds
    assert found.verdict.saving[1:] == pytest.approx(np.quantile(saved, [0.1, 0.9]), abs=error)


def test_the_range_from_a_history_is_far_wider_than_the_simulations_noise():
    found = sp.run(forecast(lead_time=3) | QUICK, monthly(DRIFTING))
    assert found.verdict.saving.high - found.verdict.saving.low > 10 * found.simulated["savings"].half_width
    assert found.verdict.periods_per_year == 12


def test_an_exact_plan_is_judged_under_the_stock_outs_that_it_leaves_out():
    found = sp.run(forecast(5, lead_time=3, forecast={"kind": "sma", "window": 4}) | QUICK, monthly(10 * DRIFTING))
    regimes = regimes_of(found.case, found.deal.game, found.deal.agreement.plan)
    expected, simulated = Evidence.on(found.case, regimes, 0.0).expected["status_quo"], found.simulated["savings"]
    assert abs(expected - simulated.mean) < 2 * simulated.half_width < abs(found.deal.savings - simulated.mean)


def test_products_whose_savings_move_together_have_a_wider_range_than_independent_ones():
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 30, (9, 60))
    products = [
        Evidence(
            pd.Series({"status_quo": 1.0}), pd.DataFrame({"status_quo": 1 + each - each.mean()}), Uncertainty(1, 25)
        )
        for each in noise
    ]
    alike, apart = (joint_prospect(each, 0.0, rng).saving for each in ([products[0]] * 9, products))
    assert [alike.mean, apart.mean] == pytest.approx([9, 9])
    assert alike.high - alike.low > 1.5 * (apart.high - apart.low)


@pytest.mark.parametrize("adoption", [0.0, 3.0])
def test_a_deal_over_one_product_has_that_products_own_prospect(adoption):
    past = pd.DataFrame(np.random.default_rng(0).normal([5, 4], [10, 40], (60, 2)), columns=["status_quo", "mmse"])
    product = Evidence(past.mean(), past, Uncertainty(5, 2, steady=True))
    alone = Evidence(past.mean() - adoption, past - adoption, product.uncertainty).prospect(np.random.default_rng(1))
    joint = joint_prospect([product], adoption, np.random.default_rng(1))
    assert joint == (pytest.approx(alone.saving), alone.against, pytest.approx(alone.chance_of_loss))


@pytest.mark.parametrize("cost", [12, 48])
def test_the_chance_of_a_loss_is_that_of_the_normal_doubt(cost):
    margins = pd.Series({"status_quo": 3.0})
    found = Evidence(margins, pd.DataFrame([margins] * 40), Uncertainty(3, cost)).prospect(np.random.default_rng(0))
    chance = norm.cdf(-3 / (FIT_DOUBT * np.sqrt(3 * cost)))
    assert found.chance_of_loss == pytest.approx(chance, abs=4 * np.sqrt(chance / DRAWS))


def test_demand_that_has_lately_grown_wilder_makes_a_loss_likelier_than_if_it_has_calmed():
    shocks, wilder = np.random.default_rng(1).normal(0, 2, 120), np.repeat([1, 1, 1, 3], 30)
    later, earlier = (
        sp.run(forecast(lead_time=3) | QUICK, monthly(200 + np.cumsum(shocks * each))).verdict
        for each in (wilder, np.roll(wilder, 60))
    )
    assert later.chance_of_loss > earlier.chance_of_loss


def led(margins, cost=40):
    past = pd.DataFrame({"status_quo": 4.0, "mmse": np.tile(margins, 20)})
    return Evidence(past.mean(), past, Uncertainty(4, cost))


def test_a_lead_on_a_baseline_that_came_from_a_few_periods_makes_a_loss_likelier():
    rare, usual = (led(each).prospect(np.random.default_rng(0)) for each in ([9, -1], [7, 1]))
    assert rare.saving.mean == usual.saving.mean == 4
    assert rare.chance_of_loss > 2 * usual.chance_of_loss


def test_a_record_of_wins_cannot_make_much_of_a_small_gain():
    assert led([7, 1], cost=1e6).lean == 2


def test_a_products_prospect_scales_with_its_value():
    one, many = (each.prospect(np.random.default_rng(0)) for each in (led([7, 1]), led([7, 1]).scaled(30)))
    assert many.saving == pytest.approx(np.multiply(30, one.saving))


def test_the_saving_is_against_the_best_option():
    margins = pd.Series({"status_quo": 9.0, "mmse": 2.0})
    prospect = Evidence(margins, pd.DataFrame([margins] * 40), Uncertainty(0, 0)).prospect(np.random.default_rng(0))
    assert (prospect.against, prospect.saving.mean) == ("mmse", pytest.approx(2))


@pytest.mark.parametrize(
    ("saving", "risk", "lost", "fails", "advice"),
    [
        ((2, 1, 3), 0.03, False, None, "sign"),
        ((2, 1, 3), 0.04, False, None, "trial"),
        ((2, 1, 3), 0.03, True, None, "trial"),
        ((-1, -2, 3), 0.6, False, None, "decline"),
        ((2, 1, 3), 0.03, False, "deviation", "decline"),
        ((2, 1, 3), 0.03, False, "participation", "decline"),
        ((2, 1, 3), 0.03, False, "truthfulness", "sign"),
    ],
)
def test_the_gravest_ground_decides_and_every_doubt_of_the_audit_shows(study, saving, risk, lost, fails, advice):
    audit, prospect = (
        replace(study.audit, **{fails: Finding(False)} if fails else {}),
        Prospect(Saving(*saving), "mmse", risk),
    )
    verdict = advise(
        study.case.scenario, [], prospect, [*of_prospect(prospect, "mmse" if lost else "deal"), *of_audit(audit)]
    )
    assert verdict.advice == advice
    for key, fault in verdict_section.TESTS.items():
        assert any(fault in reason for reason in verdict.reasons) == (not getattr(audit, key).holds)
