"""What firms gain from agreements that they are not part of."""

from collections.abc import Collection

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import InputError
from supplypact.progress import track
from supplypact.sharing.coalition_values import GraphWorths, Worths, worth_signing


def signers_without(worths: GraphWorths, name: str) -> Groups:
    """The groups that form when one firm refuses its links, and the others sign all that still pays."""
    others = worths.on(set(worths.players) - {name}, worths.links)
    return (worth_signing(others) if any(link.adoption_cost for link in others.links) else others).groups


def staying_out(worths: Worths, names: Collection[str] | None = None) -> Array:
    """What each firm gains at its best reply by staying out; 0 for those not among ``names``.

    A table of values says nothing of outsiders, so there a player gets its own value.
    """
    if not isinstance(worths, GraphWorths) or worths.gains is None:
        return np.array([worths([name]) for name in worths.players])
    gains = np.zeros(len(worths.players))
    for place, name in enumerate(track(worths.players, "Leaving each firm out", len(gains))):
        if names is None or name in names:
            gains[place] = worths.gains(signers_without(worths, name))[name]
    return gains


def spillovers(worths: Worths) -> Array:
    """What each firm gains beyond its share of its group's coalition value, when just these links are signed.

    An outsider has its gain at its best reply. A signer keeps what the other groups would bring it anyway, and a group
    splits equally whatever else the others change in its savings.
    """
    if not isinstance(worths, GraphWorths) or worths.gains is None or worths.groups == (worths.players,):
        return np.zeros(len(worths.players))
    gains = dict(worths.gains(groups := worths.groups))
    for group in groups:
        others = tuple(each for each in groups if each != group)
        anyway = worths.gains(others) if others else dict.fromkeys(group, 0.0)
        rest = sum(gains[name] - anyway[name] for name in group) - worths(group)
        gains |= {name: anyway[name] + rest / len(group) for name in group}
    return np.array([gains[name] for name in worths.players])


def nash_in_nash(worths: GraphWorths) -> Array:
    """Each firm's gain when every link's payment is a Nash bargain, with all other links signed.

    The buyer gets ``buyer_share`` of what the link adds for its two firms (Horn and Wolinsky, 1988).
    """
    if worths.gains is None:
        raise InputError("it needs each firm's own savings under each agreement; give a scenario or a table of links")
    signed = worths.gains(worths.groups)
    gains = dict(signed)
    for link in track(worths.links, "Bargaining over each link", len(worths.links)):
        without = worths.gains(worths.on(worths.players, (each for each in worths.links if each != link)).groups)
        to_buyer, to_supplier = (signed[name] - without[name] for name in (link.buyer, link.supplier))
        payment = link.buyer_share * (to_buyer + to_supplier) - to_buyer
        gains[link.buyer] += payment
        gains[link.supplier] -= payment
    return np.array([gains[name] for name in worths.players])
