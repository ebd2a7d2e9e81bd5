"""Sites with one owner choose together, and are one player."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import supplypact as sp

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
NAMES = ("shop", "depot", "maker")


def line(owners, game="base-stock", **keys):
    rules = {"forecast": {"kind": "wma", "window": 5}} if game == "forecast" else {}
    firms = [
        {
            "name": name,
            "supplier": above,
            "owner": owner,
            "lead_time": 2,
            "holding_cost": h,
            "backorder_cost": b,
            **rules,
        }
        for name, above, owner, h, b in zip(NAMES, [*NAMES[1:], None], owners, (1, 0.7, 0.4), (6, 1, 0.5), strict=True)
    ]
    demand = {"kind": "arma", "mean": 100, "shock_sd": 10, "ar": [0.7] * (game == "forecast")}
    demand = demand if game == "forecast" else {"kind": "normal", "mean": 100, "sd": 10}
    return {"game": game, "demand": demand, "firms": firms, "deal": {"search_lies": False}} | keys


@pytest.mark.parametrize("game", ["base-stock", "forecast"])
def test_one_owner_of_all_sites_is_at_the_optimum_with_nobody_to_deal_with(game):
    study = sp.run(line(["co"] * 3, game))
    assert study.solution.status_quo.total_cost == pytest.approx(sp.solve(line([None] * 3, game)).optimum.total_cost)
    assert not study.deal.agreed


@pytest.mark.parametrize("owners", [("co", "co", None), ("co", None, "co")])
def test_in_the_status_quo_an_owner_gains_by_no_joint_move(owners):
    game, plan = sp.game(line([None] * 3)), sp.solve(line(owners)).status_quo.plan
    own = [place for place, owner in enumerate(owners) if owner]

    def cost(levels):
        return game.costs({**plan, **{NAMES[place]: level for place, level in zip(own, levels, strict=True)}})[
            own
        ].sum()

    now = [plan[NAMES[place]] for place in own]
    assert minimize(cost, np.add(now, 5), method="Nelder-Mead").fun >= cost(now) * (1 - 1e-6)
    assert sp.best_reply(game, NAMES[owners.index(None)], plan).gain < 1e-6 * cost(now)


@pytest.mark.parametrize("game", ["base-stock", "forecast"])
def test_an_owner_bargains_shares_and_is_audited_as_one(game, tmp_path):
    tables = line(("co", "co", None), game, deal={"sharing": "shapley", "information": "shared"})
    study = sp.run(tables)
    owners = study.to_dict()["deal"]["owners"]
    assert [owners[name]["gain"] for name in ("co", "maker")] == pytest.approx([study.deal.savings / 2] * 2)
    assert study.deal.total_cost == pytest.approx(study.solution.optimum.total_cost)
    assert study.audit.contract_holds
    assert list(study.audit.truthfulness.firms) == list(sp.audit(tables).deviation.firms) == ["co", "maker"]
    assert sp.share(tables).to_frame()["shapley"].to_dict() == pytest.approx({n: owners[n]["gain"] for n in owners})
    study.save(tmp_path)
    assert (tmp_path / "terms/depot.html").exists()


def test_own_sites_share_data_with_no_deal_in_both_simulators():
    tables = line(
        ("co", "co", None), "forecast", simulation={"shortage": "expedite", "returns": True, "replications": 8}
    )
    exact = sp.solve(tables).status_quo.total_cost
    assert exact < sp.solve(line([None] * 3, "forecast")).status_quo.total_cost
    assert sp.evaluate(tables).total_cost == pytest.approx(exact)
    compiled, mesa = (sp.simulate(tables, engine).total_cost for engine in ("compiled", "mesa"))
    assert compiled.mean == pytest.approx(mesa.mean)
    assert compiled.mean == pytest.approx(exact, abs=2 * compiled.half_width)


def test_a_truthful_menu_takes_an_owner_as_one_type_and_can_be_played():
    tables = line(("co", "co", None), deal={"protocol": "designed"}, relationship={}, simulation={"periods": 60})
    tables["firms"][0]["beliefs"] = [{"probability": 0.5}, {"probability": 0.5, "scale": 1.2}]
    study = sp.run(tables)
    assert list(study.to_dict()["deal"]["menu"]["firms"]) == ["co", "maker"]
    assert study.audit.truthfulness.holds
    assert study.deal.owners["gain"].min() >= -study.audit.tolerance
    assert study.deal.owners["payment"].sum() == pytest.approx(0, abs=1e-9)
    assert len(sp.play(tables).firms) == 3


def test_an_assortment_is_negotiated_by_owners_on_the_simulator():
    rng, months = np.random.default_rng(0), pd.date_range("2020-01", periods=48, freq="MS")
    sales = pd.concat(
        pd.DataFrame({"month": months, "product": name, "units": size + rng.normal(0, 4, 48).cumsum()})
        for name, size in {"nut": 100, "bolt": 300}.items()
    )
    tables = line(("co", "co", None), method="simulated", deal={"search_lies": False, "sharing": "nash"})
    del tables["demand"]
    deal = sp.run_each(tables, sales, "product", workers=1).deal
    assert deal.owners["gain"].tolist() == pytest.approx([deal.savings / 2] * 2)


def test_in_one_season_an_owner_marks_up_once():
    firms = [{"name": "shop", "supplier": "depot"}, {"name": "depot", "supplier": "maker", "unit_cost": 1}]
    firms = [firm | {"owner": "co"} for firm in firms] + [{"name": "maker", "unit_cost": 1}]
    demand = {"kind": "uniform", "low": 0, "high": 200}
    study = sp.run({"game": "newsvendor", "demand": demand, "market": {"price": 10}, "firms": firms})
    assert study.deal.owners["profit_before"].tolist() == pytest.approx([160, 320], abs=0.01)
    assert study.deal.savings == pytest.approx(160, abs=0.01)
    assert study.audit.contract_holds


def test_an_owner_that_is_itself_owned_is_refused():
    with pytest.raises(sp.InputError, match="'depot' belongs to 'co'"):
        sp.solve(line(("depot", "co", None)))
