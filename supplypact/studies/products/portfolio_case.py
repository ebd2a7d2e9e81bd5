"""Many products as one case, on which any protocol and the audit run as on a single product."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from supplypact.chain.graph import Groups
from supplypact.contracts.pooling import Pooling, SavingsSharing
from supplypact.errors import warn
from supplypact.games.chain_game import Outcome
from supplypact.games.physics import Physics
from supplypact.games.portfolio import PortfolioPhysics
from supplypact.games.simulated.samples import Samples
from supplypact.games.solution import Solution
from supplypact.games.transfers import Transfers
from supplypact.scenarios.case import Case
from supplypact.scenarios.families import Family
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.products.product import Product, called
from supplypact.studies.products.tasks import Task, TaskPool

TITLES = {"minimise": "Planning together", "reply": "Searching for deviations"}


class PortfolioFamily(Family):
    contracts = (SavingsSharing(),)
    physics: PortfolioPhysics

    def __init__(
        self, scenario: Scenario, products: Mapping[str, Product], unit_values: list[float], pool: TaskPool
    ) -> None:
        self.products, self._unit_values, self._pool = products, unit_values, pool
        self.first = copy(next(iter(products.values())).case)
        super().__init__(scenario, self.first.chain, self.first.rng("equilibria"), None)

    def build(self, scenario: Scenario, samples: Samples | None) -> Physics:
        return PortfolioPhysics(self.first.family.physics, self._unit_values, self._ask)

    def status_quo(self) -> Outcome:
        products = self.products.values()
        standing = [value * each.standing for value, each in zip(self._unit_values, products, strict=True)]
        today = Transfers(np.concatenate(standing, axis=2), np.zeros(len(self.chain)))
        return self.game.under(today).outcome(self.physics.joined([each.status_quo for each in products]))

    def solve(self, status_quo: Outcome) -> Solution:
        return Solution(status_quo, self.optimum(status_quo))

    def _ask(self, method: str, groups: Groups, arguments: list[tuple[Any, ...]]) -> list[Any]:
        products = zip(self.products.items(), arguments, strict=True)
        tasks = {name: Task(called, product, (method, groups, *own)) for (name, product), own in products}
        return self._pool.values(TITLES.get(method, "Pricing the plans"), tasks)


class PortfolioCase(Case):
    """Its chain and its periods are those of its first product."""

    family: PortfolioFamily

    def __init__(self, scenario: Scenario, family: PortfolioFamily) -> None:
        vars(self).update(vars(family.first), scenario=scenario, rates=scenario.rates(), family=family)


def for_many_products(scenario: Scenario) -> Scenario:
    """The scenario with a protocol and a contract that do not rest on one product's decisions."""
    if scenario.contract and not isinstance(scenario.contract, Pooling):
        warn(f"The contract {scenario.contract.label} is for one product, so the deal over many is savings-sharing.")
        scenario = scenario.but(contract=None)
    if scenario.deal.protocol == "proposals":  # it would reach the same plans, by many rounds for each product
        scenario = scenario.but(deal=scenario.deal.under("disclosure"))
    return scenario
