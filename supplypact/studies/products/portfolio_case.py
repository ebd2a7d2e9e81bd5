"""Many products as one case, on which any protocol and the audit run as on a single product."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from supplypact.chain.graph import Groups
from supplypact.contracts.pooling import Pooling
from supplypact.contracts.trade_terms import TradeTerms
from supplypact.engines.estimates import sampling_error
from supplypact.errors import warn
from supplypact.games.chain_game import Outcome
from supplypact.games.family import Family
from supplypact.games.portfolio import PortfolioPhysics, side_by_side
from supplypact.games.shared_factors import SharedFactorPhysics
from supplypact.games.solution import Solution
from supplypact.games.transfers import Transfers, priced
from supplypact.models.deal import Deal
from supplypact.models.protocols.protocol import Agreement
from supplypact.scenarios.case import Case
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.products.product import Product, called
from supplypact.studies.products.shared_choices import ProductSample
from supplypact.studies.products.tasks import Task, TaskPool

TITLES = {"minimise": "Planning together", "reply": "Searching for deviations"}


class PortfolioFamily(Family):
    """The game of some ``products``. It is solved by adding up their own ``solutions``."""

    physics: PortfolioPhysics

    def __init__(
        self,
        scenario: Scenario,
        products: Mapping[str, Product],
        unit_values: Mapping[str, float],
        pool: TaskPool,
        solutions: Mapping[str, Solution],
        sample: ProductSample,
    ) -> None:
        self.products, self.solutions, self._pool = products, solutions, pool
        self._unit_values = [unit_values[name] for name in products]
        self.first = copy(next(iter(products.values())).case)
        physics = PortfolioPhysics(self.first.family.physics, self._unit_values, self._ask)
        if classes := sample.classes_of(list(products)):
            physics = SharedFactorPhysics(physics.first, self._unit_values, self._ask, (), classes)
        super().__init__(physics, scenario.rates(), self.first.rng("equilibria"))

    def status_quo(self) -> Outcome:
        own = [each.case.status_quo for each in self.products.values()]
        if own[0].transfers is None:
            return self.total(own)
        standing = [value * each.baseline.standing for value, each in zip(self._unit_values, own, strict=True)]
        return replace(self.total(own), transfers=Transfers(np.concatenate(standing, 2), np.zeros(len(self.chain))))

    def solve(self, status_quo: Outcome) -> Solution:
        """An outcome that one product lacks is lacking for all."""
        first, *_ = own = [self.solutions[name] for name in self.products]
        totals = {
            key: self.total([each.outcomes[key] for each in own])
            for key in first.outcomes
            if key != "status_quo" and all(key in each.outcomes for each in own)
        }
        reasons = {
            key: f"for {name}, {why}" for name in self.products for key, why in self.solutions[name].reasons.items()
        }
        regimes, baselines = ({key: totals.get(key) for key in keys} for keys in (first.regimes, first.baselines))
        alike = all(each.search == first.search for each in own)
        search = first.search if alike else "Each product's status quo was searched for on its own."
        solution = Solution(status_quo, totals["optimum"], (), (), search, regimes, baselines, reasons)
        if not all(each.equilibria for each in own):
            return solution
        gain = float(np.dot(self._unit_values, [each.largest_gains[0] for each in own]))
        return replace(solution, equilibria=(status_quo,), largest_gains=(gain,))

    def agreements(self, deal: Deal) -> dict[str, Agreement]:
        """Each product's part of a deal, counted in its unit value and with no fixed sums."""
        plans, (_, parts) = self.physics.by_product(deal.agreement.plan), self.physics.split(deal.agreement.transfers)
        each = zip(self.products, plans, parts, strict=True)
        return {name: Agreement(deal.agreement.groups, plan, part) for name, plan, part in each}

    def total(self, own: Sequence[Outcome]) -> Outcome:
        """The products' outcomes as one."""
        plan = self.physics.joined([each.plan for each in own])
        costs = np.dot(self._unit_values, [list(each.costs.values()) for each in own]).tolist()
        samples = None if own[0].samples is None else side_by_side([each.samples for each in own])
        return Outcome(
            plan,
            self.physics.decisions(plan),
            dict(zip(own[0].costs, costs, strict=True)),
            np.hstack([each.measures for each in own]) if samples is None else samples.mean(axis=0),
            counts_profit=own[0].counts_profit,
            half_width=None if samples is None else sampling_error(priced(self.game.prices, samples).sum(axis=1)),
            samples=samples,
        )

    def _ask(self, method: str | Callable[..., Any], groups: Groups, arguments: list[tuple[Any, ...]]) -> list[Any]:
        products = zip(self.products.items(), arguments, strict=True)
        tasks = {name: Task(called, product, (method, groups, *own)) for (name, product), own in products}
        return list(self._pool.values(TITLES.get(str(method), "Pricing the plans"), tasks).values())


class PortfolioCase(Case):
    """The case of many products. Its chain and its periods are those of the first."""

    family: PortfolioFamily

    def __init__(self, scenario: Scenario, family: PortfolioFamily) -> None:
        vars(self).update(vars(family.first), scenario=scenario, rates=scenario.rates(), family=family)
        self.status_quo, todays = family.status_quo(), [each.case.today for each in family.products.values()]
        self.today = family.total(list(filter(None, todays))) if all(todays) else None

    def check(self, *, regimes: bool) -> None:
        """Do nothing, as each product has been checked."""


def for_many_products(scenario: Scenario) -> Scenario:
    """The scenario with a protocol and a contract that do not rest on one product's decisions."""
    if scenario.contract and not isinstance(scenario.contract, Pooling | TradeTerms):
        warn(f"The contract {scenario.contract.label} is for one product, so the deal over many is savings-sharing.")
        scenario = scenario.but(contract=None)
    if scenario.deal.protocol == "proposals":  # it would reach the same plans, by many rounds for each product
        scenario = scenario.but(deal=scenario.deal.under("disclosure"))
    return scenario
