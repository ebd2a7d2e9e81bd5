"""Every sharing rule side by side, each tested against the core and against free riding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.errors import InputError, LimitError
from supplypact.progress import track
from supplypact.results import Result
from supplypact.sharing.coalition_values import GraphWorths, Listing, Worths, link_surpluses, worth_signing
from supplypact.sharing.free_riding import spillovers, staying_out
from supplypact.sharing.sharing_rules import WITH_OUTSIDERS, Rule, divide

TOLERANCE = 1e-6
"""A shortfall counts above this part of the largest coalition value."""
MOST_LISTED = 5000
TOO_SLOW = "leaving out each firm of this chain takes long; set sharing = 'stable' in [deal] to have it done"


@dataclass(frozen=True)
class Split:
    """One rule's shares. If they are outside the core, the coalition ``walks_away`` would get ``by`` more alone.

    The ``free_riders`` are the signers that would gain more by staying out. ``shortfall`` is the most that one of them
    or a coalition lacks. ``in_core`` and ``free_riders`` are None where they were not tested.
    """

    shares: Mapping[str, float]
    in_core: bool | None
    walks_away: tuple[str, ...] | None = None
    by: float | None = None
    standard_errors: Mapping[str, float] | None = None
    free_riders: tuple[str, ...] | None = None
    shortfall: float | None = None


@dataclass(frozen=True)
class Shares(Result):
    """The savings under each rule. A rule with no solution is None, with its reason in ``reasons``.

    ``staying_out`` has what each firm gains by refusing to sign. ``coalitions`` has each one's ``firms`` and ``value``,
    and what each of its ``outsiders`` gains at its best reply. A part that would take too long is None.
    """

    savings: float
    rules: Mapping[str, Split | None]
    reasons: Mapping[str, str] = field(default_factory=dict)
    unsigned: tuple[str, ...] = ()
    staying_out: Mapping[str, float] | None = None
    coalitions: Sequence[Mapping[str, Any]] | None = None

    def to_dict(self) -> dict[str, Any]:
        rules = {name: split and vars(split) for name, split in self.rules.items()}
        return vars(self) | {"rules": rules}

    def to_frame(self) -> pd.DataFrame:
        """A row per firm and a column per rule."""
        return pd.DataFrame({name: split.shares for name, split in self.rules.items() if split}).rename_axis("firm")


def compare_rules(
    worths: Worths, powers: Mapping[str, float], rng: np.random.Generator, plans: float = np.inf
) -> Shares:
    """Apply every rule. What outsiders gain is worked out as far as that takes no more than so many joint ``plans``."""
    signed = worth_signing(worths) if isinstance(worths, GraphWorths) else worths
    outside = staying_out(worths) if 2 * len(worths.players) <= plans else None
    rules: dict[str, Split | None] = {}
    reasons = {}
    for rule in get_args(Rule):
        try:
            if outside is None and rule in WITH_OUTSIDERS:
                raise LimitError(TOO_SLOW)
            split = _check_core(signed, *divide(rule, signed, powers, rng, outside))
            rules[rule] = split if outside is None else _check_free_riding(rule, signed, split, outside)
        except InputError as error:
            rules[rule], reasons[rule] = None, str(error)
    unsigned: tuple[str, ...] = ()
    if isinstance(worths, GraphWorths) and isinstance(signed, GraphWorths):
        unsigned = tuple(link.buyer for link in worths.links if link not in signed.links)
    out = None if outside is None else _named(worths, outside)
    return Shares(signed(worths.players), rules, reasons, unsigned, out, _coalitions(worths, plans / 2))


def _check_core(worths: Worths, shares: Array, errors: Array | None) -> Split:
    if (listing := _listing(worths)) is None:
        return Split(_named(worths, shares), None, standard_errors=None if errors is None else _named(worths, errors))
    excess = listing.worths - listing.members @ shares
    if excess.max() <= TOLERANCE * (np.abs(listing.worths).max() or 1.0):
        return Split(_named(worths, shares), True)
    return Split(_named(worths, shares), False, _members(worths, listing.members[excess.argmax()]), float(excess.max()))


def _check_free_riding(rule: Rule, worths: Worths, split: Split, outside: Array) -> Split:
    signers = np.ones(len(outside), dtype=bool)
    if isinstance(worths, GraphWorths):
        worths = worths.on(worths.players, link_surpluses(worths)) if rule == "link" else worths
        signers = np.isin(worths.players, worths.signers)
    lacking = (outside - spillovers(worths) - list(split.shares.values())) * signers
    lacking *= lacking > TOLERANCE * max(abs(worths(worths.players)), np.abs(outside).max())
    return replace(split, free_riders=_members(worths, lacking), shortfall=max(split.by or 0.0, float(lacking.max())))


def _coalitions(worths: Worths, plans: float) -> list[dict[str, Any]] | None:
    if (listing := _listing(worths)) is None or len(listing.worths) > MOST_LISTED:
        return None
    gains = worths.gains if isinstance(worths, GraphWorths) and len(listing.worths) <= plans else None
    rows, found = np.flatnonzero(listing.members.sum(axis=1) > 1), []
    for row in track(rows, "Finding what outsiders gain", len(rows)):
        firms = _members(worths, listing.members[row])
        outsiders = gains and {name: gain for name, gain in gains((firms,)).items() if name not in firms}
        found.append({"firms": firms, "value": float(listing.worths[row]), "outsiders": outsiders})
    return found


def _listing(worths: Worths) -> Listing | None:
    try:
        return worths.listing
    except LimitError:
        return None


def _members(worths: Worths, row: Array) -> tuple[str, ...]:
    return tuple(worths.players[place] for place in np.flatnonzero(row))


def _named(worths: Worths, values: Array) -> dict[str, float]:
    return dict(zip(worths.players, (values + 0.0).tolist(), strict=True))
