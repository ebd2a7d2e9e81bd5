"""One deal over many products."""

import gc
import json
import os
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, forecast, monthly, season, waddell
from products import CHAIN, SALES, VALUES, catalogue, priced, together
from signed import SIMULATED
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.contracts.pooling import SavingsSharing
from supplypact.games.simulated.samples import Samples
from supplypact.settlement.signed_contract import stored
from supplypact.studies.products import portfolio_case
from supplypact.studies.products.tasks import Task, TaskPool

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")


@pytest.mark.parametrize("tables", [CHAIN, waddell() | {"deal": CHAIN["deal"]}], ids=["forecast", "base-stock"])
def test_the_deal_is_the_sum_of_each_products_own_at_rates_scaled_by_its_value(tables):
    tables = tables | {"contract": {"kind": "savings-sharing"}}
    found = together(tables, unit_value="price")
    alone = {name: sp.run(priced(tables, VALUES[name]), monthly(each)) for name, each in SALES.items()}
    # At an optimum whose cost is good to 1e-6, the plan, and so each firm's part, is good to the root of that.
    assert found.deal.to_frame().to_numpy() == pytest.approx(sum(s.deal.to_frame() for s in alone.values()), rel=1e-3)
    for name, study in alone.items():
        assert found.products[name]["cost_after"] == pytest.approx(study.deal.total_cost, rel=1e-5)
        mean, low, high = study.verdict.saving
        assert found.products[name]["own_estimate"] == pytest.approx(mean, abs=1e-3 * (high - low))
    assert list(found.products) == sorted(alone, key=lambda name: -alone[name].verdict.saving.mean)
    assert found.verdict.saving.mean == pytest.approx(found.to_frame()["saving"].sum())
    assert found.audit.contract_holds
    verdict, replay = found.verdict, found.replay
    assert verdict.saving.mean == pytest.approx(sum(each.gain.mean for each in verdict.firms.values()))
    before_options = sum(step for key, step in verdict.breakdown.items() if key != "no_deal")
    assert before_options == pytest.approx(replay.status_quo_cost - replay.deal_cost)


def leaves(value, path=""):
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: leaf for name, item in items for key, leaf in leaves(item, f"{path}.{name}").items()}
    return {path: value}


ALONE = {
    "forecast": CHAIN,
    "adoption": waddell(adoption_cost=[0.5, None]),
    "newsvendor": season(salvage=1),
    "simulated": forecast(forecast={"kind": "wma", "window": 3}, lead_time=2) | SIMULATED,
}


@pytest.mark.parametrize("name", ALONE)
def test_an_assortment_of_one_gives_the_numbers_of_that_product_alone(name):
    tables = ALONE[name] | {"deal": CHAIN["deal"] | {"protocol": "disclosure"}, "contract": "savings-sharing"}
    sales = {"nut": SALES["nut"]}
    found, alone = together(tables, sales), sp.run(tables, catalogue(sales), column="units")
    assert alone.deal.agreed
    assert alone.replay.agreed
    one, many = leaves(alone.to_dict()), leaves(found.to_dict())
    for part in ("verdict", "simulated", "replay", "competition_penalty"):
        assert {key for key in one if key.startswith(f".{part}")} <= set(many)
    numbers = {key: each for key, each in one.items() if isinstance(each, float) and key in many}
    assert len(numbers) > 50
    assert {key: many[key] for key in numbers} == pytest.approx(numbers, rel=1e-6, abs=1e-6)
    assert found.verdict.reasons == alone.verdict.reasons
    assert found.products["nut"]["firms"] == alone.deal.outcome.decisions
    assert found.products["nut"]["fit"].get("demand") == alone.to_dict()["fit"].get("demand")


def test_an_assortment_gets_the_files_of_one_product_and_can_be_run_again(tmp_path):
    catalogue().to_csv(sales := tmp_path / "sales.csv", index=False)
    found = sp.run_each(CHAIN, sales, "sku", column="units", unit_value="price", workers=1)
    found.save(many := tmp_path / "many")
    sp.run(
        CHAIN | {"deal": CHAIN["deal"] | {"protocol": "disclosure"}}, sales, column="units", where={"sku": "nut"}
    ).save(one := tmp_path / "one")
    assert {path.relative_to(one) for path in one.rglob("*")} < {path.relative_to(many) for path in many.rglob("*")}
    assert pd.read_csv(many / "tables/shares.csv")["shapley"].sum() == pytest.approx(found.deal.savings)
    page = (many / "report.html").read_text()
    assert "run resolved-scenario.json --each sku --unit-value price" in page
    assert "Decisions: nut" in page
    assert "wholesale prices" not in page
    again = sp.run_each(many / "resolved-scenario.json", None, "sku", unit_value="price", workers=1)
    assert again.verdict == found.verdict


def settled_replay(found):
    contract, actuals = found.replay.books()
    statement = sp.settle(json.loads(stored(contract)), actuals)
    assert statement.breaches == ()
    assert len(statement.labels) == 24
    sums = statement.to_frame() / 24
    assert sums["status_quo_cost"].sum() == pytest.approx(found.replay.status_quo_cost)
    assert sums["cost"].sum() == pytest.approx(found.replay.deal_cost)
    assert sums[["gain", "payment"]].to_numpy() == pytest.approx(np.array(list(found.replay.firms.values())), abs=1e-6)
    return statement


NOISE = np.random.default_rng(3).normal(100, 10, 72).round()
"""Forecasting the mean is best for it, which needs no deal."""


@pytest.mark.parametrize("protocol", ["disclosure", "designed"])
def test_the_replay_covers_every_product_that_could_be_planned_and_its_books_settle_to_it(protocol):
    tables = forecast(forecast={"kind": "wma", "window": 6}, lead_time=3, adoption_cost=[1.5, None])
    sales = SALES | {"noise": NOISE, "younger": 3 * SALES["nut"][12:], "new": SALES["nut"][:30]}
    with pytest.warns(sp.SupplypactWarning, match="The replay leaves out new. For new, no plan .* before 2019-01"):
        found = together(tables | {"deal": NO_LIES | {"protocol": protocol}}, sales, unit_value="price")
    assert found.products["noise"]["reason"].startswith("nothing to gain")
    assert found.replay.agreed
    savings = {name: each["savings"] / 24 for name, each in settled_replay(found).products.items()}
    replayed = {name: found.products[name]["replay"] for name in sales if name != "new"}
    assert savings == pytest.approx({n: each["status_quo_cost"] - each["deal_cost"] for n, each in replayed.items()})
    assert savings["noise"] == pytest.approx(0)


def test_the_replay_s_deal_and_its_choice_of_products_owe_nothing_to_the_later_sales():
    changed = {name: np.append(each[:48], NOISE[48:]) for name, each in SALES.items()}
    first, second = (stored(together(sales=sales).replay.books()[0]) for sales in (SALES, changed))
    assert first == second


def test_with_no_product_left_for_a_deal_there_is_still_a_replay(tmp_path):
    found = together(sales={"noise": NOISE, "more": 2 * NOISE})
    assert (found.verdict.advice, found.deal, found.replay.agreed) == ("decline", None, False)
    assert settled_replay(found).savings == pytest.approx(0)
    found.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "replay/actuals.csv")["product"]) == {"noise", "more"}


def test_no_product_s_random_paths_outlive_its_task(monkeypatch):
    """The collector is off, as it may as well be: it counts objects, and a few hold all the memory."""
    alive, most, draw = weakref.WeakSet(), [0], Samples.draw

    def watched(*arguments):
        alive.add(samples := draw(*arguments))
        most.append(len(alive))
        return samples

    monkeypatch.setattr(Samples, "draw", watched)
    gc.disable()
    try:
        found = together(ALONE["simulated"] | {"deal": CHAIN["deal"]}, SALES | {"twice": 2 * SALES["nut"]})
    finally:
        gc.enable()
    assert found.deal.agreed
    assert len(most) > 20
    assert max(most) <= 3  # the task's own, and the first product's for the deal and for the replay's deal


def test_a_season_is_shared_against_each_products_own_wholesale_price():
    tables = season() | {"deal": CHAIN["deal"], "contract": {"kind": "savings-sharing"}}
    alone = sum(sp.run(tables, monthly(each)).deal.to_frame() for each in SALES.values())
    assert together(tables).deal.to_frame().to_numpy() == pytest.approx(alone, rel=1e-6)


def test_the_cost_of_adopting_the_deal_is_paid_once():
    costly = forecast(forecast={"kind": "wma", "window": 6}, lead_time=3, adoption_cost=[1.5, None])
    free, paid = together(), together(costly | {"deal": CHAIN["deal"]})
    assert paid.deal.savings == pytest.approx(free.deal.savings - 1.5)
    assert paid.verdict.saving.mean == pytest.approx(free.verdict.saving.mean - 1.5)


def test_one_menu_covers_all_products_on_the_simulator():
    types = [{"probability": 0.5}, {"probability": 0.5, "scale": 1.5}]
    tables = forecast(forecast={"kind": "wma", "window": 4}, lead_time=2, beliefs=[types, [{"probability": 1}]])
    found = together(tables | {"method": "simulated", "deal": {"protocol": "designed", "information": "shared"}})
    assert len(found.deal.agreement.notes["menu"]["rows"]) == 2
    (menu,) = (section for section in found.sections() if "menu" in section.title)
    assert [block.name for block in menu.blocks if not isinstance(block, str)] == ["types", "menu"]
    assert found.audit.truthfulness.holds
    assert found.audit.contract_holds
    assert found.deal.to_frame()["gain"].min() >= 0
    assert found.deal.savings == pytest.approx((found.to_frame().eval("cost_before - cost_after")).sum())


def test_products_are_left_out_with_the_reason_and_change_nothing_for_the_rest():
    unfit = {
        "new": SALES["nut"][:7],
        "flat": np.full(72, 5.0),
        "gone": np.append(SALES["nut"][:30], np.zeros(42)),
        "huge": 1e12 * SALES["bolt"],
    }
    found = together(sales=unfit | SALES)
    reasons = {name: each["reason"].partition(":")[0] for name, each in found.products.items() if not each["included"]}
    assert reasons.pop("huge")
    assert reasons == {
        "new": "too short",
        "flat": "nothing to gain",
        "gone": "no longer sold",
    }
    assert found.verdict == together().verdict


def test_payments_outside_the_products_rates_count_in_the_simulation_and_the_replay():
    class Fee(SavingsSharing):
        def draft(self, brief):
            return replace(super().draft(brief), extra=lambda *_: np.array([-0.5, 0.5]))

    plain, paying = (together(CHAIN | {"contract": each()}) for each in (SavingsSharing, Fee))
    assert paying.simulated_gains["b"].mean == pytest.approx(plain.simulated_gains["b"].mean + 0.5)
    assert paying.replay.firms["b"].gain == pytest.approx(plain.replay.firms["b"].gain + 0.5)
    with pytest.raises(sp.InputError, match="not linear"):
        paying.replay.books()


def test_a_product_that_fails_halfway_is_dropped(monkeypatch):
    real = portfolio_case.called

    def called(product, method, *arguments):
        if method == "reply" and product.case.history.column == "nut":
            raise FloatingPointError("overflow")
        return real(product, method, *arguments)

    monkeypatch.setattr(portfolio_case, "called", called)
    found = together()
    assert found.products["nut"]["reason"] == "it failed with FloatingPointError: overflow"
    assert found.deal.savings == pytest.approx(together(sales={"bolt": SALES["bolt"]}).deal.savings)


def test_a_worker_that_dies_costs_only_its_product():
    with TaskPool(None, 2, 2).working() as tasks:
        answers = tasks.answers("", {"bad": Task(os._exit, 9, ()), "good": Task(abs, -3, ())})
    assert "the worker died" in str(answers["bad"].fault)
    assert answers["good"].value == 3


def test_with_nothing_to_gain_the_advice_is_to_decline_and_with_nothing_to_plan_it_refuses():
    found = together(sales={"flat": np.full(72, 5.0), "new": SALES["nut"][:7]})
    assert (found.verdict.advice, found.deal) == ("decline", None)
    with pytest.raises(sp.InputError, match=r"no product can be planned: too short \(1\)"):
        together(sales={"new": SALES["nut"][:7]})


def test_the_command_gives_the_same_on_two_workers_and_writes_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales = {"<b>$x_$": SALES["nut"], "=1+1": SALES["bolt"]}
    catalogue(sales).to_csv("sales.csv", index=False)
    (tmp_path / "chain.json").write_text(json.dumps(CHAIN))
    words = "run chain.json --demand sales.csv --column units --each sku --workers 2 --json --out out"
    printed = json.loads(CliRunner().invoke(app, words.split(), catch_exceptions=False).stdout)
    assert printed["verdict"]["saving"] == pytest.approx(together(sales=sales).verdict.saving._asdict())
    assert set(printed["products"]) == set(sales)
    assert "&lt;b&gt;$x_$" in (tmp_path / "out/report.html").read_text()
    assert "For the analyst alone" in (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out/figures/chain.svg").exists()
    assert all("\n=1+1" not in (tmp_path / "out" / name).read_text() for name in ("tables/plans.csv", "terms/a.csv"))
    assert "<b>" not in (tmp_path / "out/terms/a.html").read_text()
    rows = [f"{name},2021-01,{firm},1,1,1,0\n" for name in ("<b>$x_$", "'=1+1") for firm in "ab"]
    (tmp_path / "books.csv").write_text("product,month,firm,demand,order,stock,backlog\n" + "".join(rows))
    settled = CliRunner().invoke(app, ["settle", "out/contract.json", "books.csv", "--json", "--out", "out"])
    assert set(json.loads(settled.stdout)["products"]) == set(sales)
    assert "&lt;b&gt;$x_$" in (tmp_path / "out/statement.html").read_text()
