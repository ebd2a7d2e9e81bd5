"""Rules for sharing savings, and whether each one's shares are in the core."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.errors import InputError, LimitError
from supplypact.progress import track
from supplypact.results import Result
from supplypact.sharing.coalition_values import GraphWorths, LinkShare, Worths
from supplypact.sharing.nucleolus import nucleolus
from supplypact.sharing.shapley import shapley

Rule = Literal["link", "shapley", "nucleolus", "nash"]


def link_surpluses(worths: GraphWorths) -> dict[LinkShare, float]:
    """The links worth signing, from the customers upward, and what each adds to the firms already linked.

    A link that cannot cover its adoption cost is left out, and the firms above it start afresh.
    """
    together, signed = {name: frozenset([name]) for name in worths.players}, {}
    for link in track(worths.links, "Valuing links", len(worths.links)):
        below, above = together[link.buyer], together[link.supplier]
        if below is above:
            signed[link] = 0.0
            continue
        apart = worths.of_part(below) + worths.of_part(above)
        if (surplus := worths.of_part(below | above) - apart) >= -1e-7 * abs(apart):
            signed[link] = max(surplus, 0.0)
            together.update(dict.fromkeys(below | above, below | above))
    return signed


def worth_signing(worths: GraphWorths) -> GraphWorths:
    """The coalition values on every link, or on those that the link rule signs if that saves more."""
    some = worths.on(worths.players, link_surpluses(worths))
    return some if some(some.players) > worths(worths.players) else worths


def divide(
    rule: Rule, worths: Worths, powers: Mapping[str, float], rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Each player's share under a rule, and its standard error if it was sampled."""
    if rule == "shapley":
        return shapley(worths, rng)
    if rule == "nucleolus":
        return nucleolus(worths), None
    return (_nash(worths, powers) if rule == "nash" else _link(worths)), None


def _link(worths: Worths) -> Array:
    if not isinstance(worths, GraphWorths):
        raise InputError("a table of coalition values has no links to split; give a scenario or a table of links")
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


@dataclass(frozen=True)
class Split:
    """One rule's shares. If they are outside the core, the coalition ``walks_away`` would get ``by`` more alone.

    ``in_core`` is None where there were too many coalitions to try.
    """

    shares: Mapping[str, float]
    in_core: bool | None
    walks_away: tuple[str, ...] | None = None
    by: float | None = None
    standard_errors: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Shares(Result):
    """The savings under each rule. A rule with no solution is None, with its reason in ``reasons``."""

    savings: float
    rules: Mapping[str, Split | None]
    reasons: Mapping[str, str] = field(default_factory=dict)
    unsigned: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        rules = {name: split and vars(split) for name, split in self.rules.items()}
        return vars(self) | {"rules": rules}

    def to_frame(self) -> pd.DataFrame:
        """A row per firm and a column per rule."""
        return pd.DataFrame({name: split.shares for name, split in self.rules.items() if split}).rename_axis("firm")


def compare_rules(worths: Worths, powers: Mapping[str, float], rng: np.random.Generator) -> Shares:
    unsigned: tuple[str, ...] = ()
    if isinstance(worths, GraphWorths):
        links, worths = worths.links, worth_signing(worths)
        unsigned = tuple(link.buyer for link in links if link not in worths.links)
    rules: dict[str, Split | None] = {}
    reasons = {}
    for rule in get_args(Rule):
        try:
            rules[rule] = _check_core(worths, *divide(rule, worths, powers, rng))
        except InputError as error:
            rules[rule], reasons[rule] = None, str(error)
    return Shares(worths(worths.players), rules, reasons, unsigned)


def _check_core(worths: Worths, shares: Array, errors: Array | None) -> Split:
    def named(values: Array) -> dict[str, float]:
        return dict(zip(worths.players, (values + 0.0).tolist(), strict=True))

    standard_errors = None if errors is None else named(errors)
    try:
        listing = worths.listing
    except LimitError:
        listing = None
    if listing is None:
        return Split(named(shares), None, standard_errors=standard_errors)
    excess = listing.worths - listing.members @ shares
    if excess.max() <= 1e-6 * (np.abs(listing.worths).max() or 1.0):
        return Split(named(shares), True)
    leavers = tuple(name for name, member in named(listing.members[excess.argmax()]).items() if member)
    return Split(named(shares), False, leavers, float(excess.max()))
