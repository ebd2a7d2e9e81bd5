"""A scenario as its owners negotiate it: a firm for each party, and contracts that are still drafted site by site."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.owners import OwnerRates, OwnersChain
from supplypact.chain.spec import SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.owners import OwnersPhysics
from supplypact.games.transfers import Transfers
from supplypact.scenarios.deal_rules import Belief
from supplypact.scenarios.firm import Firm
from supplypact.scenarios.scenario import Scenario

SPOKEN_FOR = ("tactic", "discount", "reports", "beliefs")
"""An owner takes each of these from the highest of its sites that gives it."""


class OwnersScenario(Scenario):
    """It has only what the talks and the audit read. ``_sites`` is the scenario as it was written."""

    _sites: Scenario
    _chain: OwnersChain

    @classmethod
    def of(cls, sites: Scenario, chain: OwnersChain, contract: Contract | None) -> Self:
        written, firms = {firm.name: firm for firm in sites.firms}, []
        for stage in chain:
            own = [written[site] for site in chain.members[stage.name]]
            keys = {key: getattr(site, key) for site in own for key in SPOKEN_FOR if _is_given(site, key)}
            firms.append(Firm.model_construct(**dict(stage) | keys))
        scenario = cls.model_construct(None, **dict(sites) | {"firms": tuple(firms), "contract": contract})
        scenario._sites, scenario._chain = sites, chain
        return scenario

    @property
    def counts_orders(self) -> bool:
        return self._sites.counts_orders

    def rates(self) -> dict[str, CostRates]:
        return self._chain.rates_of(self._sites.rates())

    def reported_rates(self) -> dict[str, CostRates]:
        return self._chain.rates_of(self._sites.reported_rates())

    def beliefs(self) -> dict[str, Belief]:
        """An owner's sites have their types in step. One that lists none follows the ``scale`` of those that do."""
        truth, stated, beliefs = self._sites.rates(), self._sites.beliefs(), dict[str, Belief]()
        listed = {firm.name for firm in self._sites.firms if firm.beliefs}
        for owner in self.firms:
            sites = self._chain.members[owner.name]
            chances = [chance for chance, _ in stated[next((s for s in sites[::-1] if s in listed), sites[-1])]]
            types = []
            for site in sites:
                if owner.beliefs and site not in listed:
                    types.append([truth[site].scaled(kind.scale) for kind in owner.beliefs])
                elif [chance for chance, _ in stated[site]] == chances:
                    types.append([rates for _, rates in stated[site]])
                else:
                    problem = (
                        f"the sites of {owner.name!r} have one type together; list the same probabilities for each"
                    )
                    raise SpecError(problem, ("firms", site, "beliefs"))
            beliefs[owner.name] = [(chance, OwnerRates.of(each)) for chance, *each in zip(chances, *types, strict=True)]
        return beliefs


class OwnersContract(Contract):
    """A ``contract`` drafted for the sites, each of which gets an equal part of its owner's gain, and then added up.

    ``today`` is the sites' `Baseline`.
    """

    contract: Contract
    today: Any = None

    @property
    def label(self) -> str:
        return self.contract.label

    @property
    def fixes_split(self) -> bool:
        return self.contract.fixes_split

    @property
    def fixes_plan(self) -> bool:  # type: ignore[override]
        return self.contract.fixes_plan

    def supported(self, brief: Brief) -> tuple[Contract, Plan]:
        physics, by_site = self._by_site(brief)
        contract, plan = self.contract.supported(by_site)
        return self.model_copy(update={"contract": contract}), physics.joined(plan)

    def draft(self, brief: Brief) -> Transfers:
        physics, by_site = self._by_site(brief)
        return physics.summed(by_site.checked(self.contract.draft(by_site)))

    def _by_site(self, brief: Brief) -> tuple[OwnersPhysics, Brief]:
        physics = brief.game.physics
        assert isinstance(physics, OwnersPhysics)
        chain, today = physics.chain, self.today
        rates = {
            site: each for name in chain.names for site, each in chain.site_rates(name, brief.game.rates[name]).items()
        }
        game, groups = ChainGame(physics.sites, rates), chain.site_groups(brief.groups)
        fallback = np.tensordot(game.prices - today.standing, today.measures) - chain.sites.adoption_costs(groups)
        fractions = (brief.fractions / chain.membership.sum(axis=1)) @ chain.membership
        by_site = replace(brief, game=game, plan=physics.by_site(brief.plan), groups=groups)
        return physics, replace(by_site, fallback=fallback, fractions=fractions, baseline=today)


def _is_given(site: Firm, key: str) -> bool:
    return bool(getattr(site, key) != Firm.model_fields[key].default)
