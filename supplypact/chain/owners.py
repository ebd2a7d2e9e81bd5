"""Sites with one owner, taken as one party."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import networkx as nx
import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.links import Supply
from supplypact.chain.stage import Stage


@dataclass(frozen=True)
class OwnerRates(CostRates):
    """The rates of several ``sites``. Each single rate is the largest of its kind, and moves them all in proportion."""

    sites: tuple[CostRates, ...] = ()

    @classmethod
    def of(cls, sites: list[CostRates]) -> CostRates:
        """One site's rates stand for themselves."""
        names = {name for each in sites for name in each.in_use()}
        largest = {name: max(getattr(each, name) for each in sites) for name in names}
        return CostRates.but(cls(sites=tuple(sites)), **largest) if len(sites) > 1 else sites[0]

    def but(self, **rates: float) -> Self:
        def moved(site: CostRates, name: str) -> float:
            return rates[name] * (getattr(site, name) / now if (now := getattr(self, name)) else 1.0)

        sites = tuple(each.but(**{name: moved(each, name) for name in rates}) for each in self.sites)
        return replace(super().but(**rates), sites=sites)


class OwnersChain(Chain):
    """A chain with a firm for each party of the chain of ``sites``. It says only who can sign with whom.

    ``members`` gives each party's sites, from the customers upward.
    """

    def __init__(self, sites: Chain) -> None:
        self.sites, members = sites, dict[str, list[str]]()
        for stage in sites:
            members.setdefault(stage.party, []).append(stage.name)
        graph = nx.DiGraph()
        graph.add_nodes_from(members)
        for link in sites.deals:
            buyer, supplier = sites[link.buyer].party, sites[str(link.supplier)].party
            # An owner may stand both above and below another, and one link between them is enough.
            if not nx.has_path(graph, buyer, supplier):
                graph.add_edge(supplier, buyer)
        stages = (_party(name, [sites[site] for site in members[name]], list(graph.pred[name])) for name in members)
        super().__init__(stages, None, operated=False)
        self.operated = sites.operated
        self.members = {name: tuple(members[name]) for name in self.names}
        self.membership = np.array([[site in members[name] for site in sites.names] for name in self.names], float)

    def sites_of(self, parties: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(stage.name for stage in self.sites if stage.party in parties)

    def site_groups(self, groups: Groups) -> Groups:
        return tuple(map(self.sites_of, groups))

    def adoption_costs(self, groups: Groups) -> Array:
        return self.summed(self.sites.adoption_costs(self.site_groups(groups)))

    def summed(self, by_site: Array) -> Array:
        """Add up the rows of each party's sites."""
        return np.tensordot(self.membership, by_site, 1)

    def at_top_sites(self, by_party: Array) -> Array:
        """Give each party's row to its highest site."""
        by_site = np.zeros((len(self.sites), *by_party.shape[1:]))
        by_site[[self.sites.index[sites[-1]] for sites in self.members.values()]] = by_party
        return by_site

    def rates_of(self, rates: Mapping[str, CostRates]) -> dict[str, CostRates]:
        return {name: OwnerRates.of([rates[site] for site in sites]) for name, sites in self.members.items()}

    def site_rates(self, party: str, rates: CostRates) -> dict[str, CostRates]:
        own = rates.sites if isinstance(rates, OwnerRates) else [rates]
        return dict(zip(self.members[party], own, strict=True))


def _party(name: str, sites: list[Stage], suppliers: list[str]) -> Stage:
    """Its highest site that gives a key of the talks speaks for it."""
    fields = {key: Stage.model_fields[key].default for key in ("bargaining_power", "buyer_share")}
    keys = {key: value for site in sites for key in fields if (value := getattr(site, key)) != fields[key]}
    supplies = tuple(Supply(name=supplier) for supplier in suppliers) or None
    return Stage(name=name, suppliers=supplies, adoption_cost=max(site.adoption_cost for site in sites), **keys)
