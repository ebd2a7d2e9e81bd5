"""The verdict: its one saving, its range and its advice."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, forecast, monthly, season, waddell
from scipy.stats import norm

import supplypact as sp
from supplypact.audits.findings import Finding
from supplypact.report.document import roughly
from supplypact.report.text import verdict_section
from supplypact.studies.replay import regimes_of
from supplypact.studies.verdict.advice import Verdict, advise, of_audit, of_prospect, of_replay, of_size
from supplypact.studies.verdict.backtest import period_errors, product_errors
from supplypact.studies.verdict.pilot import plan_pilot
from supplypact.studies.verdict.prospects import (
    DRAWS,
    FIT_DOUBT,
    Basis,
    Evidence,
    Prospect,
    Saving,
    Uncertainty,
)
from supplypact.studies.verdict.shares import overruled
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
    low, high = (roughly(-each) for each in found.verdict.saving[1:])
    assert f"a period (80% range from a loss of {low} to a loss of {high})" in found.sections()[0].blocks[0]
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
        ((2, 1, 3), 0.03, 2.5, None, "decline"),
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
        study.case.scenario,
        [],
        prospect,
        [*of_prospect(prospect), *of_replay(saving[0], {"mmse": -lost}), *of_audit(audit)],
    )
    assert verdict.advice == advice
    for key, fault in verdict_section.TESTS.items():
        assert any(fault in reason for reason in verdict.reasons) == (not getattr(audit, key).holds)
    said = " ".join(verdict.reasons)
    assert advice != "sign" or said.count("FAILS") == said.count("no bar")
    assert advice != "decline" or "signing" not in said


def test_the_plans_saving_and_the_firms_gains_add_up_to_the_verdicts():
    found = sp.run(forecast(lead_time=3) | QUICK | {"contract": "savings-sharing"}, monthly(DRIFTING))
    verdict = found.verdict
    assert verdict.breakdown["planned"] == pytest.approx(found.deal.to_frame()["gain"].sum())
    assert len(verdict.breakdown) > 1
    assert sum(verdict.breakdown.values()) == pytest.approx(verdict.saving.mean)
    # Each firm gets a fixed fraction of the saving, so it has that fraction of the range, and the same risk.
    assert np.sum([each.gain for each in verdict.firms.values()], axis=0) == pytest.approx(verdict.saving)
    assert [each.chance_of_loss for each in verdict.firms.values()] == pytest.approx([verdict.chance_of_loss] * 2)


def test_an_option_that_is_cheaper_on_paper_is_named(study):
    margins = pd.Series({"status_quo": 9.0, "mmse": 12.0, "constant_mean": 20.0})
    basis, cost = Basis("history", margins, pd.DataFrame(), None, margins), study.deal.total_cost
    (found,) = overruled(study.deal, basis, {"mmse": cost - 2, "constant_mean": cost + 500})
    assert found == ("mmse", pytest.approx(-2), 12)
    said = verdict_section.verdict(replace(study.verdict, overruled=(found,)).to_dict()).brief
    assert any("Overruled: each making the best forecast" in each and "2.00 less" in each for each in said)


@pytest.mark.parametrize(
    ("saving", "currency", "declined"), [(7, "USD", True), (700, "USD", False), (7, "kEUR", False), (0.7, None, True)]
)
def test_a_deal_worth_next_to_nothing_gets_no_pilot(saving, currency, declined):
    verdict = Verdict("trial", Saving(saving, 0, 2 * saving), "status_quo", 0.1, (), "month", 12, currency)
    assert [each[0] for each in of_size(verdict, 100, valued=False, from_history=True)] == ["decline"] * declined


def test_a_pilot_passes_as_often_as_it_says():
    """Its products save 9 a week on today's rules, of which 3 need no deal, with a standard deviation of 15."""
    rng = np.random.default_rng(0)
    past = pd.DataFrame(rng.normal(0, 15 / 2**0.5, (40_000, 4)), columns=list("abcd"))
    margins = pd.Series({"status_quo": 15.0, "mmse": 10.0})
    pilot = plan_pilot(Basis("backtest", margins, past, None, margins), {"a": 2, "b": 3, "c": 3, "d": 2}, 0, 5, 52)
    assert (pilot.products, pilot.run_in, pilot.expected) == (("b", "c"), 5, pytest.approx(9))
    for mean, chance, wanted in ((9, pilot.chance_to_pass, 0.8), (3, pilot.chance_if_worthless, 0.1)):
        passed = rng.normal(mean, 15, (20_000, pilot.periods)).mean(axis=1) >= pilot.mark
        # The deviation is estimated from 200 blocks, to within 10% at two standard errors.
        assert passed.mean() == pytest.approx(chance, abs=0.04)
        assert chance == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize("shared", ["periods", "products"])
def test_a_backtests_range_covers_the_next_stretch_whatever_moves_together(shared):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        shape = {"periods": (2, 1, 36, 1), "products": (2, 10, 1, 1)}[shared]
        tested, later = 5 + rng.normal(0, 3, shape) + np.zeros((10, 36, 1))
        errors = product_errors(tested, np.ones(10), rng) + period_errors(tested.sum(axis=0), rng)
        low, high = np.quantile(errors, [0.1, 0.9])
        covered.append(low < (later - tested).sum(axis=0).mean() < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 300))
