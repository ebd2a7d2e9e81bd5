"""The public facts of a chain: who buys from whom, by which rules, facing what demand."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import networkx as nx
import numpy as np

from supplypact.chain.demand import Demand, Process
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Planner
from supplypact.chain.history_paths import HistoryPaths
from supplypact.chain.joint_demand import JointDemand
from supplypact.chain.links import Link
from supplypact.chain.policies import ReorderPoint
from supplypact.chain.spec import SpecError
from supplypact.chain.stage import Disruption, Stage
from supplypact.errors import InputError, suggest

MOST_FIRMS = 1000

Groups = tuple[tuple[str, ...], ...]
"""Connected sets of firms that act together. Firms and sets are listed from the customers upward."""


class Chain:
    """Firms on an acyclic networkx graph, whose edges run from supplier to buyer.

    Iterating gives the stages from the customers upward, so every firm follows its buyers. On the ``silent`` links
    a buyer shares no data, so the firms above treat its orders as the customers' demand. ``correlation`` is between
    the shocks of the demand ``streams``. A chain that is not ``operated`` belongs to a game with no flow of goods to
    simulate: it needs no demand, and if it has no links, any two firms can sign. Retailers need no market shares of a
    demand that is ``contested``, as their play divides it.
    """

    paths: HistoryPaths | None = None
    """The history that its demand is drawn from, where firms plan along one."""
    sales_only: frozenset[Link] = frozenset()
    """The links on which a buyer shares its sales, but not its forecasts or drivers."""

    def __init__(
        self,
        stages: Iterable[Stage],
        demand: Demand | None,
        *,
        counts_orders: bool = False,
        correlation: Array | None = None,
        operated: bool = True,
        contested: bool = False,
    ) -> None:
        self.operated = operated
        stages = list(stages)
        self.graph = _graph(stages)
        given = {stage.name: place for place, stage in enumerate(stages)}
        upward = nx.lexicographical_topological_sort(self.graph.reverse(copy=False), key=given.get)
        self._stages: dict[str, Stage] = {name: stages[given[name]] for name in upward}
        self.names = tuple(self._stages)
        self.index = {name: place for place, name in enumerate(self.names)}
        self.buyers: dict[str, tuple[str, ...]] = {name: tuple(self.graph[name]) for name in self.names}
        self._link()
        self.silent: frozenset[Link] = frozenset()
        self.measure_names = _measure_names(max(map(len, self.inbound.values())), counts_orders)
        self.streams, self.markets = _markets(self, demand, shared_out=operated and not contested)
        self.joint = JointDemand(self.streams, correlation)
        self._give_notice()

    def _link(self) -> None:
        def noticed(link: Link) -> Link:
            notice = min(link.frozen, self[link.supplier].reach) if link.frozen and link.supplier else 0
            return replace(link, order_delay=link.order_delay - notice, notice=notice) if notice else link

        self.inbound = {stage.name: tuple(map(noticed, stage.links)) for stage in self}
        self.links = tuple(link for links in self.inbound.values() for link in links)
        by_ends = {link.ends: link for link in self.links}
        self.outbound = {name: tuple(by_ends[buyer, name] for buyer in self.buyers[name]) for name in self.names}

    def _give_notice(self) -> None:
        """Tell each stage how early it knows its buyers' orders, as a mean over them that is weighted by volume."""
        for name, links in self.outbound.items():
            notices, volumes = [link.notice for link in links] or [0], None
            if len(set(notices)) > 1:
                with suppress(InputError):  # a history has no mean until it is fitted
                    volumes = [link.ratio * self.means[link.buyer] for link in links]
            notice = np.average(notices, weights=volumes if volumes and sum(volumes) else None) if any(notices) else 0
            self._stages[name] = self[name].with_notice(float(notice))

    @cached_property
    def processes(self) -> list[Process]:
        return [stream.process for stream in self.streams]

    @cached_property
    def means(self) -> dict[str, float]:
        """The mean demand that passes through each firm."""
        means: dict[str, float] = {}
        for name in self.names:
            stream, share = self.markets.get(name, (0, 0.0))
            means[name] = share * self.processes[stream].mean + sum(
                link.ratio * means[link.buyer] for link in self.outbound[name]
            )
        return means

    @cached_property
    def hazards(self) -> dict[str | Link, Link | Disruption]:
        """The random lead times by link, and breakdowns by firm. In a draw, their rows follow those of demand."""
        varying: dict[str | Link, Link | Disruption] = {link: link for link in self.links if link.varies}
        return varying | {stage.name: stage.disruption for stage in self if stage.disruption}

    @property
    def deals(self) -> list[Link]:
        """The links between two firms, which can be signed."""
        return [link for link in self.links if link.supplier is not None]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """The pairs of firms that can sign with each other, each with its lower firm first."""
        linked = [(link.buyer, str(link.supplier)) for link in self.deals]
        return linked if linked or self.operated else list(combinations(self.names, 2))

    @cached_property
    def has_owners(self) -> bool:
        return any(stage.owner for stage in self)

    @cached_property
    def internal(self) -> frozenset[Link]:
        """The links between two sites of one owner."""
        return frozenset(link for link in self.deals if self[link.buyer].party == self[str(link.supplier)].party)

    def is_plain(self, name: str) -> bool:
        """Whether a firm has one source, a fixed lead time, no delay or frozen period, and one unit for one."""
        link, *others = self.inbound[name]
        return not (others or link.varies or link.order_delay or link.notice or link.ratio != 1)

    def has_forecasts(self, name: str) -> bool:
        """Whether a firm faces customers whose history has forecasts along it."""
        record = self.paths.records[self.markets[name][0]] if self.paths and name in self.markets else None
        return bool(record and record.forecasts)

    def plans(self, name: str) -> bool:
        """Whether a firm forecasts as a planner, along a history."""

        def sees_history(firm: str) -> bool:
            return self.has_forecasts(firm) or any(map(sees_history, self.buyers[firm]))

        return self.paths is not None and isinstance(self[name].forecast, Planner) and sees_history(name)

    def along(self, paths: HistoryPaths | None) -> Self:
        """Return a copy whose demand is drawn from these paths."""
        chain = copy(self)
        chain.paths = paths
        return chain

    def infers(self, link: Link) -> bool:
        """Whether the supplier infers demand from the orders on this link."""
        return link.supplier is not None and link not in self.silent and self[link.supplier].information == "inferred"

    def __iter__(self) -> Iterator[Stage]:
        return iter(self._stages.values())

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> Stage:
        return self._stages[name]

    def but(self, changes: Mapping[str, Mapping[str, Any]]) -> Self:
        """Return a copy with some firms' rules replaced."""
        chain = copy(self)
        chain._stages = self._stages | {name: self[name].model_copy(update=new) for name, new in changes.items()}
        if any(key in new for new in changes.values() for key in ("frozen_periods", "suppliers", "review_period")):
            chain._link()
            chain._give_notice()
        return chain

    @property
    def frozen_ranges(self) -> dict[Link, tuple[int, int]]:
        """The fewest and the most frozen periods of each link on which a deal can choose them."""
        ranges = {link: self[link.buyer].frozen_ranges[link.place] for link in self.deals}
        return {link: (low, high) for link, (low, high) in ranges.items() if low < high}

    def freezing(self, periods: Mapping[Link, int]) -> Self:
        """Return a copy with these frozen periods on some links. The others keep theirs, or their range's low end."""
        chosen = {name: [periods.get(link, link.frozen) for link in links] for name, links in self.inbound.items()}
        return self.but({stage.name: stage.frozen_keys(chosen[stage.name]) for stage in self if stage.freezes})

    def facing(self, demands: Mapping[str, Demand]) -> Self:
        """Return a copy in which some retailers' streams have other distributions."""
        chain, changed = copy(self), {self.markets[name][0]: each for name, each in demands.items()}
        chain.streams = [changed.get(place, stream) for place, stream in enumerate(self.streams)]
        chain.joint = JointDemand(chain.streams, self.joint.correlation)
        for cached in ("processes", "means"):
            vars(chain).pop(cached, None)
        return chain

    def within(self, groups: Groups) -> Self:
        """Return a copy in which demand data is shared only inside each group."""
        chain, group_of = copy(self), {name: group for group in groups for name in group}
        chain.silent = frozenset(link for link in self.links if link.supplier not in group_of.get(link.buyer, ()))
        chain.silent -= self.internal
        return chain

    def pooling(self, groups: Groups, information: str) -> Self:
        """Return a copy in which suppliers get this ``information`` from buyers in their group, and else orders.

        ``sales`` is ``shared`` without the buyers' forecasts and drivers. Where demand cannot be ``inferred``, orders
        are all that a supplier gets.
        """
        chain = self.within(groups)
        chain.sales_only = frozenset(self.deals if information == "sales" else ()) - self.internal
        information = "shared" if information == "sales" else information
        told = {link.supplier for link in chain.links if link not in chain.silent}
        signed = {link.supplier for link in chain.links if link not in chain.silent | self.internal}
        seen = {name: information if name in signed else "shared" if name in told else "orders" for name in chain.names}
        for name in self.unable_to_infer():
            if seen[name] == "inferred":
                seen[name] = "orders"
        return chain.but({name: {"information": each, "sharing_rate": None} for name, each in seen.items()})

    def unable_to_infer(self) -> set[str]:
        """Return the firms above one whose orders do not show the demand behind them, period by period."""
        opaque = (stage.name for stage in self if stage.review > 1 or self.plans(stage.name))
        return {firm for name in opaque for firm in nx.ancestors(self.graph, name)}

    @property
    def trees(self) -> Groups:
        """The connected components of two firms or more: the groups that form when every link is signed."""
        if self.pairs and not self.deals:
            return (self.names,)
        parts = (sorted(part, key=self.index.__getitem__) for part in nx.weakly_connected_components(self.graph))
        return tuple(tuple(part) for part in parts if len(part) > 1)

    def adoption_costs(self, groups: Groups) -> Array:
        """What each firm pays per period for the links inside these groups."""
        silent = self.within(groups).silent | self.internal
        return np.array([stage.adoption_cost * len(set(self.inbound[stage.name]) - silent) for stage in self])

    def below(self, name: str) -> list[str]:
        """This firm and all that it supplies, directly or not, from the customers upward."""
        return sorted(nx.descendants(self.graph, name) | {name}, key=self.index.__getitem__)

    def retailers_below(self, name: str) -> list[str]:
        """The firms that face customers, among this one and all those below it."""
        return [retailer for retailer in self.below(name) if retailer in self.markets]

    @property
    def is_line(self) -> bool:
        return len(self.markets) == 1 and len(self.links) == len(self)

    def require_line(self, purpose: str) -> None:
        """Raise an error that names a firm, unless the chain is serial."""
        for name, buyers in self.buyers.items():
            if len(self.inbound[name]) > 1:
                raise SpecError(f"{purpose} needs a serial chain, but {name!r} has several suppliers; keep one")
            if len(buyers) > 1:
                raise SpecError(
                    f"{purpose} needs a serial chain, but {name!r} supplies {buyers[0]!r} and {buyers[1]!r}; "
                    "keep one buyer per firm"
                )
        if len(self.markets) > 1:
            first, second, *_ = self.markets
            raise SpecError(
                f"{purpose} needs a single serial chain, but both {first!r} and {second!r} face customers; "
                "link the firms with 'supplier'"
            )

    def require_echelons(self, names: Iterable[str]) -> None:
        """Refuse, naming a firm, unless these firms' stocks can be counted in an echelon."""
        for name in names:
            link, *others = self.inbound[name]
            if (
                others
                or link.order_delay
                or self[name].freezes
                or link.ratio != 1
                or isinstance(self[name].policy, ReorderPoint)
            ):
                raise SpecError(
                    "echelon levels need a tree with one unit for one, no order delay and no reorder point, and no "
                    "frozen periods; use local levels",
                    ("firms", name),
                )


def _measure_names(most_links: int, counts_orders: bool) -> tuple[str, ...]:
    """Name the measures. Those after the first three exist only in chains where they can have a price."""
    numbers = range(1, most_links + 1) if most_links > 1 else ()
    by_link = [f"{measure}_{number}" for measure in ("in_transit", "waiting_parts") for number in numbers]
    return ("on_hand", "backlog", "in_transit", *["orders_placed"] * (counts_orders or most_links > 1), *by_link)


def _graph(stages: list[Stage]) -> nx.DiGraph:
    if not 1 <= len(stages) <= MOST_FIRMS:
        raise SpecError(f"there are {len(stages):,}; give from 1 to the limit of {MOST_FIRMS:,}", ("firms",))
    graph = nx.DiGraph()
    for stage in stages:
        if stage.name in graph:
            problem = "two firms have this name; list each firm once, and several suppliers under 'suppliers'"
            raise SpecError(problem, ("firms", stage.name))
        graph.add_node(stage.name)
    for stage in stages:
        for supplier in (link.supplier for link in stage.links if link.supplier is not None):
            if supplier not in graph:
                raise SpecError(
                    f"no firm is named {supplier!r}; {suggest(supplier, graph)} (name none for the outside source)",
                    ("firms", stage.name, "suppliers" if stage.suppliers else "supplier"),
                )
            graph.add_edge(supplier, stage.name)
    if not nx.is_directed_acyclic_graph(graph):
        loop = [repr(supplier) for supplier, _ in nx.find_cycle(graph)]
        raise SpecError(
            f"the chain has a loop: {' supplies '.join([*loop, loop[0]])}; leave 'supplier' out for the top firm",
            ("firms",),
        )
    return graph


def _markets(
    chain: Chain, common: Demand | None, *, shared_out: bool
) -> tuple[list[Demand], dict[str, tuple[int, float]]]:
    """Return the demand streams, and for each retailer the index of its stream and its share of it."""
    for stage in chain:
        if chain.buyers[stage.name] and (stage.demand or stage.market_share):
            problem = "it supplies other firms, so it has no customers; remove 'demand' and 'market_share'"
            raise SpecError(problem, ("firms", stage.name))
        if stage.demand and stage.market_share:
            raise SpecError("give it a 'market_share' or its own 'demand', not both", ("firms", stage.name))
    retailers = [
        stage for stage in chain if not chain.buyers[stage.name] and (chain.operated or common or stage.demand)
    ]
    sharing = [stage for stage in retailers if stage.demand is None]
    streams: list[Demand] = []
    markets: dict[str, tuple[int, float]] = {}
    if sharing:
        if common is None:
            raise SpecError(
                f"this table is missing, and {sharing[0].name!r} faces customers; use run --demand FILE, or add it, as "
                'in demand = { kind = "history", file = "sales.csv" } at the top of the scenario',
                ("demand",),
            )
        streams.append(common)
    for stage in retailers:
        if stage.demand is not None:
            markets[stage.name] = (len(streams), 1.0)
            streams.append(stage.demand)
        elif stage.market_share is None and len(sharing) > 1 and shared_out:
            raise SpecError(
                "it is one of several firms that supply no other, and so face customers; give it a "
                "'market_share' or its own 'demand', or name it as another firm's 'supplier'",
                ("firms", stage.name),
            )
        else:
            markets[stage.name] = (0, stage.market_share or 1.0)
    if (total := sum(markets[stage.name][1] for stage in sharing)) > 1 + 1e-9 and shared_out:
        raise SpecError(f"each 'market_share' together makes {total:g}; they may sum to 1 at most", ("firms",))
    return streams, markets
