"""A scenario's own rules, with what they leave open chosen by the firms."""

from supplypact.errors import warn
from supplypact.games.base_stock.exact import BaseStockPhysics
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.regimes import Forecasting, each_alone
from supplypact.games.solvers.equilibria import equilibria
from supplypact.scenarios.case import Case


def as_given(case: Case) -> tuple[ChainGame, Outcome]:
    """The game under the scenario's own rules and contract, with what they leave open chosen by the firms."""
    game, contract = case.family.game, case.scenario.contract
    forecasting = case.scenario.game == "forecast"
    if forecasting and contract is None:
        assert isinstance(game.physics, Forecasting)
        return game, each_alone(game.physics, game.rates)
    game = game.under(case.game_under(contract).transfers if contract else None)
    if isinstance(game.physics, BaseStockPhysics) and len(game.physics.given) == len(case.chain):
        return game, game.outcome(game.physics.given)
    if contract is None:
        return game.under(case.status_quo.transfers), case.status_quo
    if forecasting and all(stage.information == "orders" for stage in case.chain):
        game = game.cooperating(case.best[0])
    search = equilibria(game.searched, case.rng("equilibria"), [case.best[1]])
    if not search.found:
        warn(f"{search.explanation} The figures are for the plan that the contract was drafted on.")
    return game, game.outcome(search.found[0].plan if search.found else case.best[1])
