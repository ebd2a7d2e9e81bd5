"""The links that trade terms cover, with their expected orders and lateness in a game's measures."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.links import Link
from supplypact.games.physics import Physics
from supplypact.games.transfers import Transfers

Penalties = Mapping[str, float]
"""The late penalty of each supplier, which is the same for all of its buyers."""


def signed_links(chain: Chain, groups: Groups) -> list[Link]:
    """Return the links inside the groups, but for those between sites of one owner."""
    silent = chain.within(groups).silent
    return [link for link in chain.deals if link not in silent and link not in chain.internal]


class TradeLinks:
    """The signed links of a game. In an assortment, a unit counts as its product's unit value.

    Units late are the supplier's backlog. In expected costs, its buyers have parts of that by their volumes.
    """

    def __init__(self, physics: Physics, groups: Groups) -> None:
        self.physics, self.chain = physics, physics.chain
        self.links = signed_links(self.chain, groups)
        self.suppliers = [name for name in physics.turns if any(link.supplier == name for link in self.links)]
        through = physics.volumes()
        self.volumes = {link: link.ratio * float(through[self.chain.index[link.buyer]]) for link in self.chain.deals}

    def backlog(self, name: str) -> Array:
        """Return the prices that add up a firm's backlog."""
        return self.physics.price(name, CostRates(backorder_cost=1.0))

    def ordered(self, measures: Array) -> Array:
        """Return the mean units ordered on each link."""
        lost = self._lost
        return np.array([self.volumes[k] - k.ratio * np.vdot(lost[k.buyer], measures) for k in self.links])

    def transfers(self, penalties: Penalties, rebates: Array | None = None) -> Transfers:
        """Return the expected payments. Where sales are lost, so are the rebates on them."""
        none, index = Transfers.none(self.physics), self.chain.index
        rates, fixed = none.rates, none.fixed
        for link, rebate in zip(self.links, np.zeros(len(self.links)) if rebates is None else rebates, strict=True):
            supplier = str(link.supplier)
            share = self.volumes[link] / (sum(self.volumes[each] for each in self.chain.outbound[supplier]) or 1.0)
            paid = penalties.get(supplier, 0.0) * share * self.backlog(supplier)
            paid = paid - rebate * link.ratio * self._lost[link.buyer]
            for name, sign in ((link.buyer, 1), (supplier, -1)):
                rates[index[name]] += sign * paid
                fixed[index[name]] += sign * rebate * self.volumes[link]
        return Transfers(rates, fixed)

    def rebates_paying(self, wanted: Array, measures: Array) -> Array:
        """Return the rebates that bring each firm, or each owner, the ``wanted`` sum. Of several, the smallest."""
        chain, units = self.chain, self.ordered(measures)
        parties = np.array([[stage.party == party for stage in chain] for party in {s.party: 0 for s in chain}])
        ends = np.array([[(name == k.buyer) - (name == k.supplier) for k in self.links] for name in chain.names])
        roots = np.sqrt(np.abs(units))
        scaled = np.linalg.lstsq(parties @ ends * roots, parties @ wanted, rcond=None)[0]
        return np.asarray(np.divide(scaled * roots, units, out=np.zeros(len(units)), where=units != 0))

    @cached_property
    def _lost(self) -> dict[str, Array]:
        """The prices that add up the units that each firm does not order, as the sales below it were lost."""
        if self.physics.shortage != "lost":
            return dict.fromkeys(self.chain.names, self.physics.blank())
        lost: dict[str, Array] = {}
        for name, links in self.chain.outbound.items():
            lost[name] = np.sum([k.ratio * lost[k.buyer] for k in links], axis=0) if links else self.backlog(name)
        return lost
