"""A designed menu in private talks: each firm's type stays secret, and it is told only its own part of the row."""

from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import LimitError
from supplypact.games.owners import OwnersPhysics
from supplypact.mechanisms.posted_plan import PostedPlan
from supplypact.models.deal import setting_of
from supplypact.models.protocols.chain_menu import ChainMenu
from supplypact.remote.bargain import Offer, Seat
from supplypact.remote.public_game import MeasuredPlan, PublicGame
from supplypact.remote.wire import array_of

MOST_ROWS = 5000


class PublishedMenu(NamedTuple):
    """A menu as the leader sends it. Each firm picks one of its options, and ``rows`` has an axis for each firm.

    A row holds a place among the ``plans``, where 0 is no deal, and then each pair's payment in whole units.
    ``options`` has each listed type's pick, and ``chances`` each option's probability, by firm.
    """

    plans: list[tuple[Groups, MeasuredPlan]]
    rows: np.ndarray
    options: dict[str, list[int]]
    chances: list[Array]


def menu_offer(seat: Seat) -> Offer:
    """Have the leader publish the menu, and look up the row of the firms' secret picks."""
    game = seat.game
    menu = seat.connections.announce(game.leader, "menu", lambda: _written(game), game.firms, lambda m: _read(game, m))
    pick = _pick(seat, menu)
    place, *sums = seat.secure.row(pick, menu.rows, [game.firms, *(pair.ends for pair in game.pairs)])
    place = seat.secure.agreed_place(place, len(menu.plans) + 1)
    reveals = _reveals(seat, menu, pick, [place, *sums])
    if not place:
        return Offer(None, reveals, reason="the menu has no plan for the types that the firms picked")
    groups, chosen = menu.plans[place - 1]
    game.regroup(groups)
    flows = {pair: each * game.unit for pair, each in zip(game.pairs, sums, strict=True) if each is not None}
    return Offer(chosen, reveals, flows)


def _written(game: PublicGame) -> dict[str, Any]:
    """Design the menu from the beliefs alone. Under a posted plan, a firm's only options are no and yes."""
    menu = ChainMenu(setting_of(game.case))
    mechanism, owners = menu.mechanism, game.case.parties.family.physics
    options = [list(range(len(types))) for types in menu.types.values()]
    if isinstance(mechanism, PostedPlan):
        options = [each.astype(int).tolist() for each in mechanism.accepts]
    shape = [max(each) + 1 for each in options]
    if np.prod(shape, dtype=float) > MOST_ROWS:
        raise LimitError(f"a menu in private talks has a limit of {MOST_ROWS:,} rows; leave out 'designed'")
    offered, rows = [0, *filter(None, mechanism.offered)], []
    for picks in product(*map(range, shape)):
        place, paid = 0, dict.fromkeys(game.firms, 0.0)
        if all(pick in own for pick, own in zip(picks, options, strict=True)):
            profile = tuple(own.index(pick) for pick, own in zip(picks, options, strict=True))
            place, paid = menu.plan_at(profile), menu.payments(profile)
        flows = (round(sum(paid[name] for name in pair.below) / game.unit) for pair in game.pairs)
        rows.append([offered.index(place), *flows])
    plans = []
    for groups, plan, measures, _ in (menu.candidates[each] for each in offered[1:]):
        if isinstance(owners, OwnersPhysics):
            groups, plan = owners.chain.site_groups(groups), owners.by_site(plan)
        plans.append([groups, MeasuredPlan(plan, measures, game.leader).to_wire()])
    order = [list(menu.types).index(name) for name in game.firms]
    table = np.reshape(rows, (*shape, -1)).transpose(*order, -1)
    return {"plans": plans, "rows": table.tolist(), "options": dict(zip(menu.types, options, strict=True))}


def _read(game: PublicGame, sent: dict[str, Any]) -> PublishedMenu:
    plans = [(tuple(map(tuple, groups)), game.read_plan(game.leader, plan)) for groups, plan in sent["plans"]]
    options, chances = {name: list(map(int, sent["options"][name])) for name in game.firms}, []
    for name, picks in options.items():
        by_type = _types(game, name)
        chances.append(np.bincount(picks, list(by_type.values())).astype(float))
    rows = array_of(sent["rows"], (*map(len, chances), 1 + len(game.pairs))).astype(np.int64)
    if not 0 <= rows[..., 0].min() <= rows[..., 0].max() <= len(plans):
        raise ValueError("a row has no plan")
    return PublishedMenu(plans, rows, options, chances)


def _types(game: PublicGame, name: str) -> dict[Any, float]:
    """Return a party's distinct types in the menu's order, with their probabilities."""
    types: Counter[Any] = Counter()
    for chance, rates in game.case.parties.scenario.beliefs()[name]:
        types[rates] += chance  # type: ignore[assignment]
    return dict(types)


def _pick(seat: Seat, menu: PublishedMenu) -> int:
    """Return a listed type's own option, or else the one with the largest expected gain, as a loss can be refused."""
    game, axis = seat.game, seat.game.firms.index(seat.name)
    for kind, pick in zip(_types(game, seat.name), menu.options[seat.name], strict=True):
        sites = game.parties.site_rates(seat.name, kind).items()
        if all(rates.in_use() == seat.rates[site].in_use() for site, rates in sites):
            return pick
    savings = [
        float(np.vdot(seat.prices, game.today - plan.measures)) - game.adoption(seat.name, groups)
        for groups, plan in menu.plans
    ]
    paid = menu.rows[..., 1:] @ [pair.sign(seat.name) * game.unit for pair in game.pairs]
    gains = np.moveaxis((np.array([0.0, *savings])[menu.rows[..., 0]] + paid).clip(0), axis, 0)
    for chances in reversed(menu.chances[:axis] + menu.chances[axis + 1 :]):
        gains = gains @ chances
    return int(gains.argmax())


def _reveals(seat: Seat, menu: PublishedMenu, pick: int, seen: list[int | None]) -> list[str]:
    """Say which of this firm's options fit what each other firm has seen, over all picks by the rest."""
    game, axis, told = seat.game, seat.game.firms.index(seat.name), {}
    for other in (name for name in game.firms if name != seat.name):
        shared = [0, *(1 + at for at, pair in enumerate(game.pairs) if {seat.name, other} == set(pair.ends))]
        fits = (menu.rows[..., shared] == [seen[at] for at in shared]).all(axis=-1)
        possible = np.moveaxis(fits, axis, 0).reshape(fits.shape[axis], -1).any(axis=1)
        told[other] = [str(kind + 1) for kind, own in enumerate(menu.options[seat.name]) if possible[own]]
    picked = [str(kind + 1) for kind, own in enumerate(menu.options[seat.name]) if own == pick]
    return [
        f"You picked as type {' or '.join(picked)} of your beliefs would. That pick was never opened."
        if picked
        else "You refused the posted plan, which every type in your beliefs accepts.",
        *(
            f"From the public menu, {other} can tell that you picked as type {' or '.join(kinds)}"
            f"{'; its own type and payments may narrow that' * (len(kinds) > 1)}."
            for other, kinds in told.items()
            if kinds
        ),
    ]
