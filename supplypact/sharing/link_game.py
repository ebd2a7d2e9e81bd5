"""What each firm gains when only some links are signed, and which networks are pairwise stable."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from supplypact.chain.graph import Groups
from supplypact.errors import InputError
from supplypact.sharing.coalition_values import Coalition, GraphWorths, LinkShare
from supplypact.sharing.free_riding import spillovers
from supplypact.sharing.sharing_rules import WITH_OUTSIDERS, Rule, divide

Network = frozenset[LinkShare]
"""The links that are signed."""


class Move(NamedTuple):
    """A firm's wish to drop a link or to sign one, and what it would gain by that."""

    firm: str
    link: LinkShare
    drops: bool
    gain: float

    @property
    def partner(self) -> str:
        return self.link.supplier if self.firm == self.link.buyer else self.link.buyer


class LinkGame:
    """The firms' gains in every network under one sharing rule. A change within ``tolerance`` counts as none."""

    def __init__(self, worths: GraphWorths, rule: Rule, powers: Mapping[str, float], tolerance: float) -> None:
        if rule == "link" and not worths.is_forest:
            raise InputError("the link rule needs a tree, and here two firms are joined by more than one path")
        self.players, self.links, self.rule, self.tolerance = worths.players, worths.links, rule, tolerance
        self._worths, self._powers = worths, powers
        self._gains: dict[Network, dict[str, float]] = {}

    def gains(self, network: Network) -> dict[str, float]:
        """A signer gets its share of what its connected part saves, and an outsider its gain at its best reply."""
        if network not in self._gains:
            worths = self._on(network)
            gains = spillovers(worths)
            if self.rule in WITH_OUTSIDERS:
                gains = gains + divide(self.rule, worths, self._powers, np.random.default_rng(0))[0]
            else:
                for group in worths.groups:
                    gains[np.isin(self.players, group)] += self._shares(worths.on(group, worths.links))
            self._gains[network] = dict(zip(self.players, (gains + 0.0).tolist(), strict=True))
        return self._gains[network]

    def change(self, network: Network, link: LinkShare, firm: str) -> float:
        """What a firm gains if this link is dropped or, where it is not signed, added."""
        return self.gains(network ^ {link})[firm] - self.gains(network)[firm]

    def wishes(self, network: Network, firm: str) -> list[Move]:
        """The changes to a firm's own links that it would gain by, best first."""
        own = (link for link in self.links if firm in (link.buyer, link.supplier))
        moves = (Move(firm, link, link in network, self.change(network, link, firm)) for link in own)
        return sorted((move for move in moves if move.gain > self.tolerance), key=lambda move: -move.gain)

    def objection(self, network: Network) -> Move | None:
        """The best move that upsets a network, or None if it is pairwise stable (Jackson and Wolinsky, 1996)."""
        wishes = (move for firm in self.players for move in self.wishes(network, firm))
        made = (m for m in wishes if m.drops or self.change(network, m.link, m.partner) >= -self.tolerance)
        return max(made, key=lambda move: move.gain, default=None)

    def networks(self) -> Iterator[Network]:
        """Every network, those with most links first."""
        for size in range(len(self.links), -1, -1):
            yield from map(frozenset, combinations(self.links, size))

    def _shares(self, group: GraphWorths) -> np.ndarray:
        """A group's value by the rule. A loss that the rule does not share out is borne equally."""
        worth, shares = group(group.players), np.zeros(len(group.players))
        if worth > 0 or self.rule == "shapley":
            shares = divide(self.rule, group, self._powers, np.random.default_rng(0))[0]
        return np.asarray(shares + (worth - shares.sum()) / len(shares))

    def _on(self, network: Network) -> GraphWorths:
        """The values on a network. Two firms that are connected by other links do not pay for an unsigned one."""
        signed = self._worths.on(self.players, (link for link in self.links if link in network))
        unpaid = [link for link in self.links if link.adoption_cost and link not in network]
        if not unpaid or (charged := signed.gains) is None or self._worths.is_forest:
            return signed

        def worth(part: Coalition) -> float:
            return signed.of_part(part) + sum(link.adoption_cost for link in unpaid if part.issuperset(link[:2]))

        def gains(groups: Groups) -> dict[str, float]:
            found = dict(charged(groups))
            for link in unpaid:
                found[link.buyer] += link.adoption_cost * any(set(link[:2]) <= set(group) for group in groups)
            return found

        return GraphWorths(self.players, signed.links, worth, gains)
