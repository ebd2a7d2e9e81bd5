"""What every firm works out from the public scenario: today's plan, and any plan's worth at any rates."""

from collections.abc import Mapping
from functools import cached_property
from math import floor, fsum, log10
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.chain.links import Link
from supplypact.chain.owners import OwnersChain
from supplypact.errors import warn
from supplypact.games.game import Plan
from supplypact.phrases import listing
from supplypact.remote.public_scenario import SiteRates, believed_spans
from supplypact.remote.secure import LARGEST_INPUT
from supplypact.remote.wire import array_of, decoded, encoded
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.assortment import Assortment

PROCESSORS_DIFFER = 0.01
"""Two parties' measures of one plan count as the same within this part of their size."""


class Pair(NamedTuple):
    """Two parties that trade, and the ``links`` between their sites.

    Money for the split moves only between the pairs of a tree. There, ``below`` has the parties on the buyer's side.
    """

    buyer: str
    supplier: str
    links: tuple[Link, ...]
    below: frozenset[str]

    @property
    def ends(self) -> list[str]:
        return [self.buyer, self.supplier]

    def sign(self, party: str) -> int:
        """Return 1 for the party that receives what the supplier pays, -1 for the supplier, and 0 for others."""
        return (party == self.buyer) - (party == self.supplier)


class MeasuredPlan(NamedTuple):
    """A plan with its measures, and the firm that worked those out."""

    plan: Plan
    measures: Array
    author: str = ""

    def to_wire(self) -> list[Any]:
        return [encoded(self.plan), self.measures.tolist()]


class PublicGame:
    """The game at the believed rates. A *point* gives a value to each of the ``rates``, by site and key."""

    def __init__(self, scenario: Scenario, assortment: Assortment) -> None:
        self.scenario, self.assortment, self.case = scenario, assortment, assortment.case
        self.chain, self.parties = self.case.chain, OwnersChain(self.case.chain)
        self.firms, self._bases = list(self.parties.names), dict[str | None, list[Array]]()
        self.regroup(self.chain.trees)
        spans = believed_spans(scenario)
        self.rates, (self.low, self.high) = list(spans), np.reshape(list(spans.values()), (-1, 2)).T
        self.take_today((self.case.today or self.case.status_quo).measures)

    @property
    def leader(self) -> str:
        """The firm whose figures all take, wherever processors could differ. It learns no more than the others."""
        return self.firms[0]

    @cached_property
    def pairs(self) -> list[Pair]:
        graph, party = nx.Graph(), {stage.name: stage.party for stage in self.chain}
        by_ends: dict[frozenset[str], list[Link]] = {}
        for link in self.chain.deals:
            if link not in self.chain.internal:
                by_ends.setdefault(frozenset((party[link.buyer], party[str(link.supplier)])), []).append(link)
        ends = [(party[own[0].buyer], party[str(own[0].supplier)]) for own in by_ends.values()]
        graph.add_edges_from(ends)
        tree, pairs = nx.minimum_spanning_tree(graph), []
        for (buyer, supplier), links in zip(ends, by_ends.values(), strict=True):
            side = nx.node_connected_component(nx.restricted_view(tree, [], [(buyer, supplier)]), buyer)
            pairs.append(Pair(buyer, supplier, tuple(links), frozenset(() if supplier in side else side)))
        return pairs

    @property
    def shares(self) -> Array:
        """Each party's part of the summed gain."""
        powers = np.array([stage.bargaining_power for stage in self.parties])
        return np.asarray(powers / powers.sum())

    def take_today(self, measures: Array) -> None:
        """Go on with these measures of today's plan. They set the ``unit`` of money that gains are rounded to."""
        self.today = measures
        self.cost = fsum((self.prices(self.rates_at(self.high)) * np.abs(measures)).ravel()) or 1.0
        self.unit = 10.0 ** floor(log10(1e-6 * self.cost))

    def regroup(self, groups: Groups) -> None:
        """Go on with these groups of sites as those that cooperate."""
        self.groups, self.physics = groups, self.case.family.physics.cooperating(groups)

    def rates_with(self, changes: SiteRates) -> dict[str, CostRates]:
        """Return every site's believed rates, with some replaced."""
        firms = tuple(firm.model_copy(update=changes.get(firm.name, {})) for firm in self.scenario.firms)
        return self.scenario.model_copy(update={"firms": firms}).rates()

    def rates_at(self, point: Array) -> dict[str, CostRates]:
        changes: dict[str, dict[str, float]] = {}
        for (site, key), value in zip(self.rates, point.tolist(), strict=True):
            changes.setdefault(site, {})[key] = value
        return self.rates_with(changes)

    def prices(self, rates: Mapping[str, CostRates], party: str | None = None) -> Array:
        """Return one party's prices on the measures, or the sum of all parties' prices."""
        sites = self.parties.members[party] if party else self.chain.names
        return np.asarray(np.sum([self.physics.price(site, rates[site]) for site in sites], axis=0))

    def saving(self, prices: Array, party: str | None, measures: Array) -> float:
        """Return what a party, or all, would save against today before any payment, less the cost of adoption."""
        return float(np.vdot(prices, self.today - measures)) - self.adoption(party)

    def adoption(self, party: str | None, groups: Groups | None = None) -> float:
        costs = self.parties.summed(self.chain.adoption_costs(groups or self.groups))
        return float(costs[self.firms.index(party)] if party else costs.sum())

    def saving_line(self, measures: Array, party: str | None = None) -> Array:
        """Return `saving` as a slope for each rate of a point, followed by a constant."""
        none, *ones = self._basis(party)
        slopes = [np.vdot(each - none, self.today - measures) for each in ones]
        return np.array([*slopes, self.saving(none, party, measures)])

    def in_units(self, money: float) -> int:
        """Round a sum down to the whole units that are shared secretly, so that no gain is overstated."""
        return int(np.clip(floor(money / self.unit), -LARGEST_INPUT, LARGEST_INPUT))

    def measured(self, plan: Plan) -> MeasuredPlan:
        return MeasuredPlan(plan, self.physics.measures(plan))

    def read_measures(self, sent: Any) -> Array:
        return array_of(sent, self.today.shape)

    def read_plan(self, author: str, sent: Any) -> MeasuredPlan:
        plan, measures = sent
        if set(plan := decoded(plan)) != set(self.chain.names):
            raise ValueError("it is for other firms")
        return MeasuredPlan(plan, self.read_measures(measures), author)

    def alike(self, ours: Array, theirs: Array, tolerance: float = PROCESSORS_DIFFER) -> bool:
        """Whether two parties' measures differ by no more than their processors may make them."""
        prices = np.abs(self.prices(self.rates_at(self.high)))
        return bool(np.vdot(prices, np.abs(ours - theirs)) <= tolerance * np.vdot(prices, np.abs(ours)))

    def warn_if_assumed(self) -> None:
        if unsaid := [stage.name for stage in self.chain if stage.today is None]:
            warn(
                f"The scenario has no 'today' for {listing(unsaid)}. Gains are measured from what it would do at "
                "the believed rates, which may not be what it does."
            )

    def _basis(self, party: str | None) -> list[Array]:
        if party not in self._bases:
            points = np.vstack([np.zeros(len(self.rates)), np.eye(len(self.rates))])
            self._bases[party] = [self.prices(self.rates_at(point), party) for point in points]
        return self._bases[party]
