"""Trade terms in private talks: each supplier names its penalty, and the firms make best replies in turn."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from supplypact.contracts.penalty_search import PenaltySearch
from supplypact.contracts.trade_links import TradeLinks
from supplypact.contracts.trade_terms import TradeTerms
from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.remote.bargain import Seat
from supplypact.remote.public_game import MeasuredPlan, Pair, PublicGame
from supplypact.remote.wire import encoded, number_of

MOST_SWEEPS = 8
SETTLED = 1e-3
"""Replies have settled once a sweep moves the measures by less than this part of their size."""


def penalties_for(seat: Seat, joint: Plan) -> dict[str, float]:
    """Return the late penalties on this firm's links, by supplier. Each is told to that supplier's buyers alone.

    A supplier finds from its own rates the penalty under which it would choose to be as late as in the joint plan.
    """
    game, links = seat.game, TradeLinks(seat.game.physics, seat.game.groups)
    assert isinstance(game.scenario.contract, TradeTerms)
    own = [site for site in links.suppliers if game.chain[site].party == seat.name]
    others = dict.fromkeys(set(links.suppliers) - set(own), 0.0)
    derived = _search(seat, others | dict(game.scenario.contract.stated_penalties(links))).derived(joint)
    penalties = {site: float(f"{derived[site]:.4g}") for site in own}
    for pair in seat.pairs:
        (other,) = set(pair.ends) - {seat.name}
        sites = list(dict.fromkeys(str(link.supplier) for link in pair.links))
        seat.connections.send("penalties", {site: penalties[site] for site in sites if site in own}, [other])
        read = partial(_read_penalties, [site for site in sites if site not in own])
        penalties |= seat.connections.receive(other, "penalties", read)
    return penalties


def equilibrium(seat: Seat, penalties: Mapping[str, float], chosen: MeasuredPlan) -> MeasuredPlan:
    """Return the plan that the firms will follow, as under trade terms each orders as it likes."""
    game = seat.game
    search = _search(seat, {})

    def reply(plan: Plan) -> object:
        return game.measured(search.equilibrium(penalties, plan).plan).to_wire()

    def read(party: str, before: Plan, sent: object) -> MeasuredPlan:
        found = game.read_plan(party, sent)
        if any(encoded(found.plan[s.name]) != encoded(before[s.name]) for s in game.chain if s.party != party):
            raise ValueError("it moves another firm")
        return found

    for _ in range(MOST_SWEEPS):
        before = chosen.measures
        for party in dict.fromkeys(game.chain[site].party for site in game.physics.turns):
            make, check = partial(reply, chosen.plan), partial(read, party, chosen.plan)
            chosen = seat.connections.announce(party, "best reply", make, game.firms, check)
        settled = partial(game.alike, before, chosen.measures, SETTLED)
        if seat.connections.announce(game.leader, "convergence", settled, game.firms, bool):
            return chosen
    warn("Under the trade terms, best replies had not converged; the figures are for where they stopped.")
    return chosen


def expected_penalty(game: PublicGame, pair: Pair, penalties: Mapping[str, float], chosen: MeasuredPlan) -> float:
    """Return the penalties that a pair's supplier expects to pay its buyer a period, less any the other way."""
    links, total = TradeLinks(game.physics, game.groups), 0.0
    for link in pair.links:
        site = str(link.supplier)
        rates = links.transfers({site: penalties[site]}).rates[game.chain.index[link.buyer]]
        total += pair.sign(game.chain[link.buyer].party) * float(np.vdot(rates, chosen.measures))
    return total


def _search(seat: Seat, stated: Mapping[str, float]) -> PenaltySearch:
    """Return a search that moves this firm alone. Its sense of scale is from public rates, so it shows no true cost."""
    game = seat.game
    search = PenaltySearch(ChainGame(game.physics, seat.rates), game.groups, stated)
    return search.moving_only(list(game.parties.members[seat.name]), game.prices(game.case.rates))


def _read_penalties(sites: list[str], sent: Mapping[str, object]) -> dict[str, float]:
    penalties = {site: number_of(sent[site]) for site in sites}
    if not all(0 <= each <= 1e15 for each in penalties.values()):
        raise ValueError("a penalty is out of range")
    return penalties
