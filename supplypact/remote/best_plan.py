"""The offer of the plan with the greatest summed gain, and what it lets the other firms work out."""

from collections.abc import Iterator
from decimal import ROUND_DOWN, ROUND_UP, Context

import numpy as np

from supplypact.phrases import counted, listing
from supplypact.remote import link_replies
from supplypact.remote.bargain import Offer, Seat, search_plan, split_gain
from supplypact.remote.plan_search import Planner, PlanSearch
from supplypact.remote.public_game import MeasuredPlan
from supplypact.remote.public_scenario import contract_kind
from supplypact.remote.rate_region import RateRegion
from supplypact.report.document import number


def best_plan_offer(seat: Seat, planner: Planner) -> Offer:
    """Search for the plan, and then split its gain by lump sums or by trade terms."""
    game, search = seat.game, PlanSearch(seat.game, planner)
    search_plan(seat, search)
    reveals = list(_from_winners(seat, search))
    if (chosen := search.winner) is None:
        return Offer(None, reveals, reason="no plan that was tried saves more than it costs")
    penalties, late = {}, dict.fromkeys(seat.pairs, 0.0)
    if contract_kind(game.scenario) == "trade-terms":
        penalties = link_replies.penalties_for(seat, chosen.plan)
        chosen = link_replies.equilibrium(seat, penalties, chosen)
        late = {pair: link_replies.expected_penalty(game, pair, penalties, chosen) for pair in seat.pairs}
        reveals += _from_replies(seat, penalties)
    gain = seat.saving(chosen) + sum(pair.sign(seat.name) * paid for pair, paid in late.items())
    if chosen is not search.winner and not seat.secure.best([0, game.in_units(gain)]):
        return Offer(None, reveals, reason="under trade terms the firms' own best replies save nothing")
    flows = {pair: late[pair] + paid for pair, paid in split_gain(seat, gain).items()}
    return Offer(chosen, [*reveals, *_from_payments(seat, search.region, chosen)], flows, penalties)


def _from_winners(seat: Seat, search: PlanSearch) -> Iterator[str]:
    yield f"Every firm has seen which plan won each of {counted(search.rounds, 'round')}, and no firm's gain from any."
    places, ratios = _own_places(seat), []
    for (site, key), place in places.items():
        per = places.get((site, "holding_cost"), place)
        if per != place and (span := search.region.span(place, per)):
            ratios.append(f"{_named(seat, site, key)} is {_between(span)} times your holding_cost")
    if ratios:
        yield f"From that, and if all rates are as believed, any firm can tell that your {listing(ratios)}."


def _from_replies(seat: Seat, penalties: dict[str, float]) -> Iterator[str]:
    yield "Every firm has seen your best replies to the terms, which can give the ratios of your rates exactly."
    if any(penalties.get(site) for site in seat.game.parties.members[seat.name]):
        yield "Your buyers know your late penalty. With the plan, that can give your rates themselves."


def _from_payments(seat: Seat, region: RateRegion, chosen: MeasuredPlan) -> Iterator[str]:
    game, saving = seat.game, seat.saving(chosen)
    partners = [name for pair in seat.pairs if pair.below for name in pair.ends if name != seat.name]
    who = partners[0] if len(partners) == 1 else f"{listing(partners)}, if they compare payments,"
    yield "Each firm can work out the summed gain from its own share."
    yield f"{who} can work out what the plan saves you before payments: {number(saving)} a period."
    line, slack = game.saving_line(chosen.measures, seat.name), np.append(np.zeros(len(game.rates)), game.unit)
    line[-1] -= saving
    region.keep(np.array([slack + line, slack - line]))
    spans = {each: region.span(place) for each, place in _own_places(seat).items()}
    if ranges := [f"{_named(seat, *each)} at {_between(span)}" for each, span in spans.items() if span]:
        yield f"That puts your {listing(ranges)}. A firm that adds its own rates can narrow this further."


def _own_places(seat: Seat) -> dict[tuple[str, str], int]:
    sites = seat.game.parties.members[seat.name]
    return {each: place for place, each in enumerate(seat.game.rates) if each[0] in sites}


def _named(seat: Seat, site: str, key: str) -> str:
    return key if len(seat.game.parties.members[seat.name]) == 1 else f"{key} of {site}"


def _between(span: tuple[float, float]) -> str:
    """Write a range with three digits, rounded outward."""
    low, high = (
        float(Context(3, way).create_decimal(end)) for end, way in zip(span, (ROUND_DOWN, ROUND_UP), strict=True)
    )
    return f"{low:g} to {high:g}" if np.isfinite(high) else f"{low:g} or more"
