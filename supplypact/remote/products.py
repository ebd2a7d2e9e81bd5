"""The products that private talks cover, one or many, and how to plan for them at any rates."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from supplypact.chain.filters import Array
from supplypact.errors import InputError, warn
from supplypact.games.game import Plan
from supplypact.games.physics import Physics
from supplypact.phrases import listing
from supplypact.remote.public_game import PublicGame
from supplypact.remote.public_scenario import scenario_digest
from supplypact.scenarios.case import Case
from supplypact.scenarios.history_demand import HistoryDemand, HistoryTable
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.assortment import Assortment
from supplypact.studies.products.many_products import ManyProducts
from supplypact.studies.products.portfolio_case import PortfolioCase, PortfolioFamily
from supplypact.studies.products.product import Product, trained, unfit
from supplypact.studies.products.run_each import with_sources
from supplypact.studies.products.sales import Sales, read_sales, scenario_for
from supplypact.studies.products.shared_choices import ProductSample
from supplypact.studies.products.tasks import Task, TaskPool


class OneProduct:
    """Reads the demand at once, so that parties can compare their ``digest``, and solves nothing until `prepare`."""

    game: PublicGame

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario.self_contained()
        self.digest = scenario_digest(self.scenario.to_dict())

    def prepare(self) -> PublicGame:
        case = Case(self.scenario)
        case.check(regimes=True)
        self.game = PublicGame(self.scenario, Assortment(case))
        return self.game

    def plan(self, point: Array, start: Plan) -> Plan:
        """Return the plan that costs all firms least, if they had the rates at this point."""
        game = self.game
        return game.physics.minimise(game.prices(game.rates_at(point)), game.chain.names, start)


class ProductRange(OneProduct):
    """Every product in the scenario's file of sales. One choice of frozen periods serves them all."""

    def __init__(self, scenario: Scenario, each: str, unit_value: str | None, options: Mapping[str, Any]) -> None:
        spec = scenario.demand if isinstance(scenario.demand, HistoryDemand) else HistoryDemand()
        spec = spec.but(**options)
        self.scenario = with_sources(scenario, spec, {key: options[key] for key in options if key != "file"})
        catalogue = read_sales(self.scenario, spec.file, each, unit_value)
        self._left_out = {
            name: why for name, own in catalogue.items() if (why := own if isinstance(own, str) else unfit(own.total))
        }
        self._sales = {
            name: own
            for name, own in sorted(catalogue.items())
            if isinstance(own, Sales) and name not in self._left_out
        }
        read = {
            name: [own.unit_value, {firm: HistoryTable.of(past).to_dict() for firm, past in own.histories.items()}]
            for name, own in self._sales.items()
        }
        self.digest = scenario_digest([self.scenario.to_dict(), read])
        self._physics: dict[tuple[int, ...], Physics] = {}

    def prepare(self) -> PublicGame:
        self._sample = sample = ProductSample.of(self.scenario, self._sales, None)
        pool = TaskPool(None, 1, len(self._sales))
        tasks = {
            name: Task(trained, scenario_for(self.scenario, own), (None, sample.choices_for(name)))
            for name, own in self._sales.items()
        }
        answers = pool.answers("Planning each product", tasks)
        self._left_out |= {name: str(answer.fault) for name, answer in answers.items() if answer.fault}
        self._products = {name: answer.value for name, answer in answers.items() if not answer.fault}
        left_out = listing([f"{name} ({why})" for name, why in self._left_out.items()], 3)
        if not self._products:
            raise InputError(f"no product can be planned: {left_out}; check --each, or try --every")
        if left_out:
            warn(f"The talks leave out {left_out}.")
        case = PortfolioCase(self.scenario, self._family(self._products, sample, pool))
        self.game = PublicGame(self.scenario, ManyProducts(case, pool, [], None))
        return self.game

    def plan(self, point: Array, start: Plan) -> Plan:
        game, rates = self.game, self.game.rates_at(point)
        sample = self._sample.with_terms_for(rates)
        if (key := tuple(sample.terms.values())) not in self._physics:
            products = {name: replace(each, case=copy(each.case)) for name, each in self._products.items()}
            for name, each in products.items():
                vars(each.case)["shared"] = sample.choices_for(name)
            family = self._family(products, sample, TaskPool(None, 1, len(products)))
            self._physics[key] = family.physics.cooperating(game.groups)
        return self._physics[key].minimise(game.prices(rates), game.chain.names, start)

    def _family(self, products: Mapping[str, Product], sample: ProductSample, pool: TaskPool) -> PortfolioFamily:
        values = {name: self._sales[name].unit_value for name in products}
        return PortfolioFamily(self.scenario, products, values, pool, {}, sample)
