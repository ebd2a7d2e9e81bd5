"""What holds for every contract in the package, in every game that it is for."""

import numpy as np
import pytest
from chains import NO_LIES, case, covers, forecast, season, three_stages
from markets import HIGH, market

import supplypact as sp

GAMES = {
    "forecast": [forecast(3, lead_time=2, forecast={"kind": "wma", "window": 4})],
    "base-stock": [three_stages(), three_stages({"kind": "poisson", "mean": 4})],
    "newsvendor": [
        season(),
        season(2, {"kind": "normal", "mean": 100, "sd": 30}, 1, unit_cost=[0.5, 3], goodwill_cost=[0.4, 0.2]),
        season(2, {"kind": "poisson", "mean": 8}, -0.5, unit_cost=[1, 3]),
        season(2, {"kind": "empirical", "values": np.random.default_rng(0).gamma(3, 9, 40).tolist()}),
    ],
    "capacity": [market(HIGH, price=6, maker={"capacity_cost": 1, "goodwill_cost": 0.5}) | {"game": "capacity"}],
}
TERMS = {"linear": {"payments": [{"payer": "b", "payee": "a", "fixed": 0.1}]}}
CASES = [
    pytest.param(
        tables | {"contract": {"kind": kind, **TERMS.get(kind, {})}, "deal": NO_LIES}, id=f"{kind}-{game}-{number}"
    )
    for kind, contract in sp.Contract.kinds().items()
    if contract.__module__.startswith("supplypact")
    for game in contract.games
    for number, tables in enumerate(GAMES[game])
]


@pytest.mark.parametrize("tables", CASES)
def test_payments_sum_to_zero_under_any_plan(tables):
    made = case(tables)
    game, rng = made.game_under(made.scenario.contract), np.random.default_rng(0)
    for plan in (made.best[1], made.status_quo.plan, *game.starts(rng)):
        assert game.payments(plan).sum() == pytest.approx(0, abs=1e-9 * np.abs(game.costs(plan)).sum())


@pytest.mark.parametrize("tables", CASES)
def test_a_contract_that_claims_to_coordinate_passes_the_audit(tables):
    audit = sp.audit(tables)
    assert audit.budget.holds
    assert audit.deviation.holds == sp.load_scenario(tables).contract.coordinates
    assert audit.participation.holds or not audit.deviation.holds


@pytest.mark.parametrize("tables", CASES)
def test_monte_carlo_confirms_every_expected_cost(tables):
    exact = sp.evaluate(tables).outcome.costs
    linear = {"shortage": "expedite", "returns": True} if tables["game"] == "forecast" else {}
    simulated = sp.simulate(tables | {"simulation": {"replications": 64, **linear}})
    assert all(covers(firm["cost"], exact[name], 64) for name, firm in simulated.firms.items())


@pytest.mark.parametrize("game", GAMES)
def test_realised_costs_average_to_the_expected_ones(game):
    made, rng = case(GAMES[game][0]), np.random.default_rng(0)
    induced, plan = made.game_under(made.contracts[0]), made.best[1]
    rounds = np.array([induced.realised_costs(500, rng)(plan) for _ in range(100)])
    assert (np.abs(rounds.mean(axis=0) - induced.costs(plan)) <= 4 * rounds.std(axis=0) / 10).all()
