"""Coalition values: what each group of firms can save by itself, on a chain's graph or from a table."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple, Self

import networkx as nx
import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import InputError, LimitError
from supplypact.progress import track

MOST_PLAYERS, MOST_IN_LINE = 20, 100
MOST_CONNECTED = 1300
"""The most connected coalitions that are valued one by one on a graph. A line of 50 firms has about as many."""

Coalition = frozenset[str]
Gains = Callable[[Groups], Mapping[str, float]]
"""What each firm saves before any payment, when some groups sign and the other firms make their best replies."""


class LinkShare(NamedTuple):
    buyer: str
    supplier: str
    buyer_share: float = 0.5
    adoption_cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Listing:
    """Coalitions as rows of 0 and 1, and their values."""

    members: Array
    worths: Array


class TableWorths:
    """Coalition values from a table. Any coalition may form, and one that is not listed has the value 0."""

    def __init__(self, table: Mapping[Collection[str], float]) -> None:
        self.players = tuple(dict.fromkeys(name for coalition in table for name in coalition))
        if not self.players:
            raise InputError('the table of coalition values is empty; write entries such as "A,B": 100')
        if len(self.players) > MOST_PLAYERS:
            raise LimitError(f"there are {len(self.players)} players, past the limit of {MOST_PLAYERS}")
        self._bit = {name: 1 << place for place, name in enumerate(self.players)}
        self.by_mask = np.zeros(2 ** len(self.players))
        for coalition, worth in table.items():
            self.by_mask[self._mask(coalition)] = worth

    def __call__(self, coalition: Iterable[str]) -> float:
        return float(self.by_mask[self._mask(coalition)])

    @cached_property
    def listing(self) -> Listing:
        masks = np.arange(1, len(self.by_mask), dtype=np.int32)
        members = (masks[:, None] >> np.arange(len(self.players), dtype=np.int32)) & 1
        return Listing(members.astype(float), self.by_mask[1:])

    def _mask(self, coalition: Iterable[str]) -> int:
        return sum(self._bit[name] for name in set(coalition))


class GraphWorths:
    """Coalition values on a graph: only linked firms can cooperate, so a value is the sum over connected parts.

    ``players`` and ``links`` run from the customers upward. ``of_part`` values a connected set, and is cached.
    """

    def __init__(
        self,
        players: Sequence[str],
        links: Sequence[LinkShare],
        of_part: Callable[[Coalition], float],
        gains: Gains | None = None,
    ) -> None:
        self.players, self.links, self.gains = tuple(players), tuple(links), gains
        self.of_part = cache(lambda part: of_part(part) if len(part) > 1 else 0.0)
        self.graph = nx.Graph()
        self.graph.add_nodes_from(players)
        self.graph.add_edges_from(link[:2] for link in links)
        self._neighbours = {name: frozenset(others) for name, others in self.graph.adjacency()}

    def __call__(self, coalition: Iterable[str]) -> float:
        return sum(self.of_part(frozenset(part)) for part in nx.connected_components(self.graph.subgraph(coalition)))

    def sides(self, part: Coalition) -> list[Coalition]:
        """For each link inside a connected set, the firms on one side of it. Empty unless those links make a tree."""
        neighbours = {name: part.intersection(self._neighbours[name]) for name in part}
        if sum(map(len, neighbours.values())) != 2 * (len(part) - 1):
            return []
        reached = [(min(part), "")]
        for name, parent in reached:
            reached += [(other, name) for other in neighbours[name] if other != parent]
        sides = {name: frozenset([name]) for name in part}
        for name, parent in reversed(reached[1:]):
            sides[parent] |= sides[name]
        return [sides[name] for name in self.players if name in part and name != reached[0][0]]

    def on(self, players: Collection[str], links: Iterable[LinkShare]) -> Self:
        """The same coalition values among fewer players or links."""
        inside = [link for link in links if link.buyer in players and link.supplier in players]
        return type(self)([name for name in self.players if name in players], inside, self.of_part, self.gains)

    @property
    def is_forest(self) -> bool:
        return bool(nx.is_forest(self.graph))

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The connected sets of two firms or more, lowest first."""
        parts = [part for part in nx.connected_components(self.graph) if len(part) > 1]
        groups = [tuple(name for name in self.players if name in part) for part in parts]
        return tuple(sorted(groups, key=lambda group: self.players.index(group[-1])))

    @property
    def signers(self) -> list[str]:
        """The firms that have a link."""
        return [name for name in self.players if self._neighbours[name]]

    @cached_property
    def connected(self) -> list[Coalition] | None:
        """Every connected coalition; None on a branching graph that has too many."""
        if max((degree for _, degree in self.graph.degree), default=0) <= 2:
            check_line(len(self.players))
            return list(self.growing())
        found = list(islice(self.growing(), MOST_CONNECTED + 1))
        return found if len(found) <= MOST_CONNECTED else None

    @cached_property
    def listing(self) -> Listing | None:
        """The connected coalitions and their values. Shares that none of these blocks are in the core."""
        if self.connected is None:
            return None
        members = np.array([[name in part for name in self.players] for part in self.connected], dtype=float)
        # In this order each coalition mostly extends the last by one firm upstream, and reuses its cached results.
        for row in track(np.lexsort(members.T[::-1]), "Valuing coalitions", len(members)):
            self.of_part(self.connected[row])
        return Listing(members, np.array([self.of_part(part) for part in self.connected]))

    def growing(self) -> Iterator[Coalition]:
        """The connected coalitions, smallest first."""
        layer = dict.fromkeys(frozenset([name]) for name in self.players)
        while layer:
            yield from layer
            larger: dict[Coalition, None] = {}
            for part in layer:
                for link in self.links:
                    if (link.buyer in part) != (link.supplier in part):
                        larger[part | {link.buyer, link.supplier}] = None
                if len(larger) > MOST_CONNECTED:
                    break
            layer = larger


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
    """The coalition values on every link, or on those that the link rule signs if that saves more.

    What some firms save only at the cost of their rivals outside does not count.
    """
    some, everyone = worths.on(worths.players, link_surpluses(worths)), worths(worths.players)
    if some(some.players) <= everyone:
        return worths
    gains = worths.gains(some.groups) if worths.gains else {}
    harms = sum(gain for name, gain in gains.items() if name not in some.signers) < 0
    return worths if harms and sum(gains.values()) <= everyone else some


def check_line(firms: int) -> None:
    if firms > MOST_IN_LINE:
        raise LimitError(f"valuing every run of firms has a limit of {MOST_IN_LINE} firms; share by 'nash' or 'link'")


Worths = TableWorths | GraphWorths
