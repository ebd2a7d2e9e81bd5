"""A game among owners, as one more physics, so that every solver, protocol and audit takes them for its players."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.chain.owners import OwnersChain
from supplypact.engines.operation import Operation
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.game import Choices, NamedValues, Plan
from supplypact.games.physics import Baseline, Party, Physics, Retest
from supplypact.games.solvers.equilibria import Equilibria, equilibria
from supplypact.games.solvers.joint import options
from supplypact.games.solvers.search import Variable
from supplypact.games.transfers import Hedge, Transfers


@dataclass(frozen=True, eq=False)
class OwnersTransfers(Transfers):
    """Payments to owners that add up those to their ``sites``."""

    sites: Transfers | None = None


class OwnersPhysics(Physics):
    """The measures keep a row for each site. An owner's decision holds one for each of its sites, by name."""

    chain: OwnersChain

    def __init__(self, sites: Physics, chain: OwnersChain | None = None) -> None:
        self.sites, self.chain = sites, chain or OwnersChain(sites.chain)
        for shared in ("method", "measure_names", "precision", "most_sweeps", "counts_profit"):
            setattr(self, shared, getattr(sites, shared))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sites, self.chain)

    def joined(self, plan: Plan) -> Plan:
        """A plan of the sites as one of the owners."""
        return {
            name: NamedValues({site: plan[site] for site in sites}) if len(sites) > 1 else plan[sites[0]]
            for name, sites in self.chain.members.items()
        }

    def by_site(self, plan: Plan) -> Plan:
        own = {
            name: plan[name] if len(sites) > 1 else {sites[0]: plan[name]} for name, sites in self.chain.members.items()
        }
        return {stage.name: own[stage.party][stage.name] for stage in self.chain.sites}

    def game(self, sites: ChainGame) -> ChainGame:
        return ChainGame(self, self.chain.rates_of(sites.rates), sites.transfers and self.summed(sites.transfers))

    def outcome(self, sites: Outcome) -> Outcome:
        plan, costs = self.joined(sites.plan), self.chain.summed(np.array(list(sites.costs.values()))).tolist()
        paid, by_owner = (
            sites.transfers and self.summed(sites.transfers),
            dict(zip(self.chain.names, costs, strict=True)),
        )
        return replace(sites, plan=plan, decisions=self._named(sites.decisions), costs=by_owner, transfers=paid)

    def summed(self, sites: Transfers) -> Transfers:
        """Payments to sites as payments to their owners."""
        total, hedge = self.chain.summed, sites.hedge

        def extra(plan: Plan, demand: Array | None) -> Array:
            paid = total(sites.extra_payments(self.by_site(plan), demand).T)
            return paid[:, 0] if demand is None else paid

        if hedge:
            today = replace(
                hedge.baseline, plan=self.joined(hedge.baseline.plan), standing=total(hedge.baseline.standing)
            )
            hedge = Hedge(today, total(hedge.rates))
        rates, fixed = total(sites.rates), total(sites.fixed)
        return OwnersTransfers(rates, fixed, sites.terms, sites.extra and extra, hedge, sites.links, sites)

    def spread(self, owners: Transfers, today: Baseline) -> Transfers:
        """Payments to owners as payments to sites. What was not drafted by site goes to an owner's highest one."""
        sites = getattr(owners, "sites", None) or Transfers(today.standing, np.zeros(len(today.standing)), owners.terms)
        top, total = self.chain.at_top_sites, self.chain.summed
        hedge = sites.hedge or (owners.hedge and Hedge(today, top(owners.hedge.rates)))
        rates, fixed = (
            sites.rates + top(owners.rates - total(sites.rates)),
            sites.fixed + top(owners.fixed - total(sites.fixed)),
        )
        return Transfers(rates, fixed, sites.terms, sites.extra, hedge, sites.links)

    def blank(self) -> Array:
        return self.sites.blank()

    def cooperating(self, groups: Groups) -> "OwnersPhysics":
        regime = self.sites.cooperating(self.chain.site_groups(groups))
        return self if regime is self.sites else OwnersPhysics(regime, self.chain)

    @cached_property
    def searched(self) -> "OwnersPhysics":
        return self if self.sites.searched is self.sites else OwnersPhysics(self.sites.searched, self.chain)

    def measures(self, plan: Plan) -> Array:
        return self.sites.measures(self.by_site(plan))

    def samples(self, plan: Plan) -> Array | None:
        return self.sites.samples(self.by_site(plan))

    def operate(self, plan: Plan) -> Operation:
        return self.sites.operate(self.by_site(plan))

    def fault(self, plan: Plan) -> str | None:
        return self.sites.fault(self.by_site(plan))

    def price(self, name: str, rates: CostRates) -> Array:
        return np.sum([self.sites.price(*each) for each in self.chain.site_rates(name, rates).items()], axis=0)  # type: ignore[no-any-return]

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        return self.joined(self.sites.minimise(prices, self.chain.sites_of(tuple(movers)), self.by_site(plan)))

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan]:
        """Each party states the slope of its asking price in every measure, which shows its prices to the mediator."""
        yield self.minimise(np.sum([party.slope(lambda prices: prices) for party in parties], axis=0), movers, plan)

    def retest(self, prices: Array, movers: Sequence[str], plan: Plan) -> Retest | None:
        found = self.sites.retest(prices, self.chain.sites_of(tuple(movers)), self.by_site(plan))
        return found and found._replace(plan=self.joined(found.plan))

    def unsettled(self, prices: Array, plan: Plan) -> str | None:
        return self.sites.unsettled(prices, self.by_site(plan))

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        return self.joined(self.sites.opening(self.chain.sites_of(tuple(movers)), self.by_site(plan)))

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        site, *others = self.chain.members[player]
        if others:
            return self.minimise(prices, [player], plan)[player]
        return self.sites.reply(prices, site, self.by_site(plan))

    def choices(self, player: str, plan: Plan) -> Choices:
        own = {site: self.sites.choices(site, self.by_site(plan)) for site in self.chain.members[player]}
        if len(own) == 1:
            return own.popitem()[1]
        return {site: options(each) if isinstance(each, Mapping) else each for site, each in own.items()}

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        found = self._at_each_site(self.sites.exploit, prices, player, plan)
        return self.joined(found[0]) if found else None

    def secret_gain(self, prices: Array, player: str, plan: Plan) -> float | None:
        return max(self._at_each_site(self.sites.secret_gain, prices, player, plan), default=None)

    def other_rules(self, prices: Array, player: str, plan: Plan) -> Iterator[tuple[str, Physics, Plan]]:
        for found in self._at_each_site(self.sites.other_rules, prices, player, plan):
            yield from (
                (name, OwnersPhysics(other, self.chain), self.joined(changed)) for name, other, changed in found
            )

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        return []

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return map(self.joined, self.sites.starts(rng))

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        return self._named(self.sites.decisions(self.by_site(plan)))

    def seconds_to_minimise(self, plan: Plan) -> float:
        return self.sites.seconds_to_minimise(self.by_site(plan))

    def _named(self, decisions: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            name: {"sites": {site: decisions[site] for site in sites}} if len(sites) > 1 else dict(decisions[sites[0]])
            for name, sites in self.chain.members.items()
        }

    def _at_each_site(
        self, ask: Callable[[Array, str, Plan], Any], prices: Array, player: str, plan: Plan
    ) -> list[Any]:
        answers = (ask(prices, site, self.by_site(plan)) for site in self.chain.members[player])
        return [answer for answer in answers if answer is not None]


def owners_equilibria(game: ChainGame, rng: np.random.Generator, starts: Iterable[Plan] | None = None) -> Equilibria:
    """Search for equilibria in which each owner moves its sites together. Plans go in and come out by site."""
    if not game.physics.chain.has_owners:
        return equilibria(game, rng, starts)
    physics = OwnersPhysics(game.physics)
    search = equilibria(physics.game(game), rng, None if starts is None else map(physics.joined, starts))
    found = tuple(replace(each, plan=physics.by_site(each.plan)) for each in search.found)
    return replace(search, found=found, last=search.last and physics.by_site(search.last))
