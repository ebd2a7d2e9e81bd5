"""The optimum, the status quo, and the equilibria under a contract or a leader."""

from dataclasses import replace
from typing import Any

from supplypact.engines.estimates import sampling_error
from supplypact.errors import NoPlanError, regime, warn
from supplypact.games.chain_game import Outcome
from supplypact.games.owners import owners_equilibria
from supplypact.games.solution import Solution
from supplypact.games.solvers.stackelberg import stackelberg
from supplypact.games.transfers import priced
from supplypact.scenarios.case import Case


def solve_case(case: Case) -> Solution:
    case.check(regimes=True)
    scenario, game = case.scenario, case.family.game
    solution = case.solve()
    warn_if_noise(case, solution.optimum, "The optimum's saving")
    if scenario.contract is not None:
        try:
            game, drafted_on = case.signed(scenario.contract)
        except NoPlanError as error:
            return replace(solution, reasons={**solution.reasons, "contract": f"it needs shared data: {error}"})
        assert game.transfers is not None
        rng = case.rng("equilibria")
        with regime("the equilibria under the contract"):
            solution = solution.with_equilibria(
                game, owners_equilibria(game.searched, rng, [drafted_on, *game.starts(rng)])
            )
        described: dict[str, Any] = {"kind": scenario.contract.label, "terms": game.transfers.terms}
        if game.physics.counts_profit and solution.equilibria:
            described["efficiency"] = solution.equilibria[0].total_profit / solution.optimum.total_profit
            described["risk"] = game.physics.risks(game, solution.equilibria[0].plan)
        solution = replace(solution, contract=described)
    if scenario.leader is not None:
        start = (solution.equilibria or [solution.alone])[0].plan
        with regime("the game with a leader"):
            led = stackelberg(game.searched, scenario.leader, start, list(game.starts(case.rng("leader"))))
        solution = replace(solution, regimes={"stackelberg": game.outcome(led)})
    return solution


def warn_if_noise(case: Case, outcome: Outcome, what: str, adoption_costs: float = 0.0) -> None:
    today = case.status_quo.samples
    if today is None or outcome.samples is None or not case.chain.trees:
        return
    saved = priced(case.family.game.prices, today - outcome.samples).sum(axis=1) - adoption_costs
    if abs(saved.mean()) < (error := sampling_error(saved)):
        warn(f"{what} of {saved.mean():.3g} a period is lost in the noise of the simulation, which is ±{error:.2g}.")
