"""Rules for sharing savings."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.sharing.coalition_values import GraphWorths, Worths, link_surpluses
from supplypact.sharing.free_riding import nash_in_nash, spillovers, staying_out
from supplypact.sharing.nucleolus import nucleolus
from supplypact.sharing.shapley import shapley
from supplypact.sharing.stable_split import stable_split

Rule = Literal["link", "shapley", "nucleolus", "nash", "stable", "nash-in-nash"]
WITH_OUTSIDERS = ("stable", "nash-in-nash")
"""The rules that look at what a firm would gain outside an agreement."""


def divide(
    rule: Rule, worths: Worths, powers: Mapping[str, float], rng: np.random.Generator, outside: Array | None = None
) -> tuple[Array, Array | None]:
    """Each player's share of the coalition values under a rule, and its standard error if it was sampled.

    ``outside`` has each player's gain by staying out, if that is known already.
    """
    match rule:
        case "shapley":
            return shapley(worths, rng)
        case "nucleolus":
            return nucleolus(worths), None
        case "nash":
            return _nash(worths, powers), None
        case "stable":
            return _stable(worths, outside, rng), None
        case "nash-in-nash":
            return nash_in_nash(_linked(worths)) - spillovers(worths), None
    return _link(_linked(worths)), None


def group_shares(
    rule: Rule, worths: GraphWorths, group: tuple[str, ...], powers: Mapping[str, float], rng: np.random.Generator
) -> Array:
    """The shares inside one of the groups that the links of ``worths`` make, in the order of its players."""
    if rule not in WITH_OUTSIDERS:
        return divide(rule, worths.on(group, worths.links), powers, rng)[0]
    gains = divide(rule, worths, powers, rng)[0] + spillovers(worths)
    return np.asarray(gains[np.isin(worths.players, group)])


def _linked(worths: Worths) -> GraphWorths:
    if not isinstance(worths, GraphWorths):
        raise InputError("a table of coalition values has no links to split; give a scenario or a table of links")
    return worths


def _link(worths: GraphWorths) -> Array:
    if not worths.is_forest:
        raise InputError("the link rule needs a tree, and here two firms are joined by more than one path")
    shares = dict.fromkeys(worths.players, 0.0)
    for link, surplus in link_surpluses(worths).items():
        shares[link.buyer] += link.buyer_share * surplus
        shares[link.supplier] += (1 - link.buyer_share) * surplus
    return np.array(list(shares.values()))


def _nash(worths: Worths, powers: Mapping[str, float]) -> Array:
    """Each player's stand-alone value, plus its part of its group's surplus in proportion to its power."""
    shares = {name: worths([name]) for name in worths.players}
    for group in worths.groups if isinstance(worths, GraphWorths) else [worths.players]:
        surplus = worths(group) - sum(shares[name] for name in group)
        if surplus < -1e-9 * abs(worths(group)):
            raise InputError("the players get more alone than all together, so there is nothing to bargain over")
        weights = np.array([powers.get(name, 1.0) for name in group])
        for name, part in zip(group, weights / weights.sum(), strict=True):
            shares[name] += part * surplus
    return np.array(list(shares.values()))


def _stable(worths: Worths, outside: Array | None, rng: np.random.Generator) -> Array:
    """In each group, the split nearest Shapley's that is in the core and pays each firm its gain by staying out."""
    if not isinstance(worths, GraphWorths):
        return stable_split(worths, shapley(worths, rng)[0], staying_out(worths))
    shares = np.zeros(len(worths.players))
    floors = (staying_out(worths, worths.signers) if outside is None else outside) - spillovers(worths)
    for group in worths.groups:
        inside, places = worths.on(group, worths.links), np.isin(worths.players, group)
        shares[places] = stable_split(inside, shapley(inside, rng)[0], floors[places])
    return shares
