"""A scenario's own rules, with what they leave open chosen by the firms."""

from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.owners import owners_equilibria
from supplypact.scenarios.case import Case


def as_given(case: Case) -> tuple[ChainGame, Outcome]:
    """The game under the scenario's own rules and contract, with what they leave open chosen by the firms."""
    family, contract = case.family, case.scenario.contract
    signed, drafted_on = case.signed(contract) if contract else (family.game, {})
    game = family.game.under(signed.transfers)
    if (plan := family.stated_plan(contracted=contract is not None)) is not None:
        game = family.signed(game, ()) if case.chain.has_owners else game
        return game, game.outcome(plan)
    if contract is None:
        return game.under(case.status_quo.transfers), case.status_quo
    game = family.signed(game, case.best[0])
    search = owners_equilibria(game.searched, case.rng("equilibria"), [drafted_on])
    if not search.found:
        warn(f"{search.explanation} The figures are for the plan that the contract was drafted on.")
    return game, game.outcome(search.found[0].plan if search.found else drafted_on)
