"""What the retailers of a market do under a price contract, and why it does not coordinate them if it does not."""

from typing import Any

from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.market_terms import MarketSeason, per_unit
from supplypact.contracts.price_contract import PriceContract
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.newsvendor.retailers import MarketPhysics
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.replies import best_reply
from supplypact.phrases import listing


def played_under(contract: Contract, brief: Brief, game: ChainGame) -> tuple[Plan, dict[str, Any]]:
    """The plan that best replies lead to from the agreed one; and in a market, if it ``coordinates``, or ``why``."""
    if not isinstance(physics := game.physics, MarketPhysics):
        return {**brief.plan, game.players[0]: best_reply(game, game.players[0], brief.plan).decision}, {}
    season = MarketSeason(brief, physics)
    if (tempted := season.temptation(game)) is None:
        return brief.plan, {"coordinates": True}
    name, decision, gain = tempted
    before, after = (physics.decisions(each)[name] for each in (brief.plan, {**brief.plan, name: decision}))
    moves = [
        f"{key} from {before[key]:.4g} to {after[key]:.4g}"
        for key in after
        if f"{before[key]:.4g}" != f"{after[key]:.4g}"
    ]
    assert game.transfers
    terms = {term: value for term, value in game.transfers.terms.items() if isinstance(value, float)}
    paid, price = (
        (contract.paid, contract.unit_price) if isinstance(contract, PriceContract) else (per_unit, "wholesale_price")
    )
    why = f"{name} gains {gain:.4g} by changing its {listing(moves) or 'order'}. {season.why_not(paid, terms, price)}"
    plan, ending, _ = settle(game, brief.plan, physics.retailers)
    return plan, {"coordinates": False, "why": why + " Best replies do not settle." * (ending != "settled")}
