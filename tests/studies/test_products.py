"""One deal over many products."""

import json
import os

import numpy as np
import pytest
from chains import forecast, monthly, season, waddell
from products import CHAIN, SALES, VALUES, catalogue, priced, together
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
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
        saving = study.verdict.saving
        assert found.products[name]["saving"] == pytest.approx(saving._asdict(), abs=1e-3 * (saving.high - saving.low))
    assert list(found.products) == sorted(alone, key=lambda name: -alone[name].verdict.saving.mean)
    assert found.verdict.saving.mean == pytest.approx(found.to_frame()["saving"].sum())
    assert found.audit.contract_holds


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
        "rare": np.tile([4.0, 0, 0], 24),
        "flat": np.full(72, 5.0),
        "gone": np.append(SALES["nut"][:30], np.zeros(42)),
        "huge": 1e12 * SALES["bolt"],
    }
    found = together(sales=unfit | SALES)
    reasons = {name: each["reason"].partition(":")[0] for name, each in found.products.items() if not each["included"]}
    assert reasons.pop("huge")
    assert reasons == {
        "new": "too short",
        "rare": "too intermittent",
        "flat": "nothing to gain",
        "gone": "no longer sold",
    }
    assert found.verdict == together().verdict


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
