"""Which runs a [sweep] table asks for, and the scenario that each gets. Nothing here starts a worker."""

import tomllib

import numpy as np
import pytest

import supplypact as sp
from supplypact.experiments.sweeps.grid import build_grid
from supplypact.experiments.sweeps.keys import changed
from supplypact.scenarios.files import bundled

RULES = {"lead_time": 2, "holding_cost": 1, "backorder_cost": 4, "forecast": {"kind": "sma", "window": 4}}
CHAIN = {
    "demand": {"kind": "arma", "mean": 50, "shock_sd": 1, "ar": [0.5, 0.1]},
    "firms": [
        {"name": "A", "supplier": "A.B. Ltd", "market_share": 0.5, **RULES},
        {"name": "shop", "supplier": "A.B. Ltd", "market_share": 0.5, **RULES},
        {"name": "A.B. Ltd", **RULES},
    ],
}


def grid_of(vary, seed=0, **keys):
    scenario = sp.Scenario(**CHAIN, seed=seed, sweep={"vary": vary, **keys})
    return build_grid(scenario, scenario.sweep)


def scenarios(vary):
    grid, base = grid_of(vary), sp.Scenario(**CHAIN)
    return [changed(base, {grid.targets[key].steps: value for key, value in run.items()}) for run in grid]


def test_a_grid_is_every_combination_however_its_keys_are_nested():
    nested = grid_of({"firms": {"A.B. Ltd": {"lead_time": range(1, 3)}}, "demand": {"mean": np.array([10.0, 20.5])}})
    expected = [{"firms.A.B. Ltd.lead_time": lead, "demand.mean": mean} for lead in (1, 2) for mean in (10, 20.5)]
    assert list(nested) == expected
    assert nested.size == 4


def test_keys_reach_dotted_names_lists_and_tables_left_out():
    vary = {
        "firms.A.B. Ltd.lead_time": [7],
        "firms.A.forecast.window": [9],
        "demand.ar.2": [0.3],
        "contract.kind": ["savings-sharing"],
        "firms.shop.reports.scale": [2],
    }
    (scenario,) = scenarios(vary)
    assert [(firm.lead_time, firm.forecast.window) for firm in scenario.firms] == [(2, 9), (2, 4), (7, 4)]
    assert (scenario.demand.ar, scenario.contract.kind) == ((0.5, 0.3), "savings-sharing")
    assert scenario.firms[1].reports.scale == 2


def test_a_varied_table_may_be_of_another_kind_with_other_keys():
    (scenario,) = scenarios({"firms.A.forecast": ["ses"], "firms.A.forecast.alpha": [0.25]})
    assert (scenario.firms[0].forecast.kind, scenario.firms[0].forecast.alpha) == ("ses", 0.25)


def test_tied_keys_move_together_and_are_checked_together():
    shares = {"firms.A.market_share": [0.9, 0.2], "firms.shop.market_share": [0.1, 0.8]}
    made = scenarios({"together": {"shares": shares}})
    assert [[firm.market_share for firm in each.firms[:2]] for each in made] == [[0.9, 0.1], [0.2, 0.8]]


def test_a_seed_depends_on_the_scenarios_seed_and_the_parameters_alone():
    def seeds(grid):
        return {(run["demand.mean"], run["firms.A.lead_time"]): grid.seed_of(run) for run in grid}

    vary = {"demand.mean": [10, 20], "firms.A.lead_time": [1, 2]}
    small = seeds(grid_of(vary))
    assert len(set(small.values())) == 4
    assert small.items() <= seeds(grid_of({"firms.A.lead_time": [3, 2, 1], "demand.mean": [20.0, 10.0]})).items()
    assert set(small.values()).isdisjoint(seeds(grid_of(vary, seed=1)).values())
    assert grid_of({"seed": [7]}).seed_of({"seed": 7}) == 7


def test_draws_cover_their_ranges_and_more_draws_keep_the_first():
    vary = {
        "firms.A.lead_time": {"low": 1, "high": 3},
        "firms.A.holding_cost": {"low": 0, "high": 1},
        "demand.mean": {"low": 1, "high": 10_000, "log": True},
        "deal.sharing": ["link", "shapley"],
    }
    runs = list(grid_of(vary, draws=2000))
    lead, holding, mean, sharing = (np.array([run[key] for run in runs]) for key in vary)
    assert np.bincount(lead) / 2000 == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3], abs=0.04)
    assert np.quantile(holding, [0, 0.25, 1]) == pytest.approx([0, 0.25, 1], abs=0.03)
    assert np.quantile(np.log10(mean), [0, 0.5, 1]) == pytest.approx([0, 2, 4], abs=0.15)
    assert set(sharing) == {"link", "shapley"}
    assert abs(np.corrcoef(lead, holding)[0, 1]) < 0.08
    assert list(grid_of(dict(reversed(vary.items())), draws=10)) == runs[:10]
    assert list(grid_of(vary, seed=1, draws=10)) != runs[:10]


@pytest.mark.parametrize(
    ("vary", "draws", "message"),
    [
        ({"firms.shop.leadtime": [1]}, None, "did you mean 'lead_time'"),
        ({"firms.shops.lead_time": [1]}, None, "did you mean 'shop'"),
        ({"firms.shops.forecast.window": [1]}, None, "did you mean 'shop'"),
        ({"demnd.mean": [1]}, None, "did you mean 'demand'"),
        ({"contract.knd": ["linear"]}, None, "did you mean 'kind'"),
        ({"firms.A.forecast.alpha": [0.5]}, None, "no 'firms.A.forecast.alpha'"),
        ({"demand.mean.x": [1]}, None, "nothing inside"),
        ({"sweep.draws": [1]}, None, "cannot be varied"),
        ({"": [1]}, None, "cannot be varied"),
        ({"demand.mean": 5}, None, "give a list"),
        ({"demand.mean": []}, None, "give a list"),
        ({"demand.mean": [1, 1.0]}, None, "listed twice"),
        ({"demand.mean": [1], "demand": {"mean": [2]}}, None, "varied twice"),
        ({"demand.mean": [float("nan")]}, None, "finite"),
        ({"seed": [-1]}, None, "whole numbers"),
        ({"demand.mean": {"low": 1, "high": 2}}, None, "needs 'draws'"),
        ({"demand.mean": {"low": 2, "high": 1}}, 5, "below 'high'"),
        ({"demand.mean": {"low": 1, "hihg": 2}}, 5, "did you mean 'high'"),
        ({"firms.A.lead_time": {"low": 1.5, "high": 3}}, 5, "whole numbers"),
        ({"together": {"g": {"demand.mean": [1, 2], "seed": [1]}}}, None, "equally long"),
        ({"together": {"demand.mean": [1]}}, None, "together.NAME"),
        ({"together": {}}, None, "no key is varied"),
        ({"seed": range(10**12)}, None, "limit of 1,000,000"),
        ({"seed": range(1001), "demand.mean": range(1000)}, None, "limit of 1,000,000"),
        ({"seed": [1]}, 1_000_001, "limit of 1,000,000"),
    ],
)
def test_a_bad_table_is_refused_before_the_file_is_made(tmp_path, vary, draws, message):
    with pytest.raises(sp.InputError, match=message):
        sp.sweep(CHAIN | {"sweep": {"vary": vary, "draws": draws}}, tmp_path / "runs.sqlite")
    assert not list(tmp_path.iterdir())


def test_the_example_study_shares_out_one_backorder_cost():
    scenario = sp.Scenario(**tomllib.loads(bundled("sweep")))
    runs = list(build_grid(scenario, scenario.sweep))
    assert len(runs) == 135
    assert {sum(value for key, value in run.items() if "backorder" in key) for run in runs} == {5}
