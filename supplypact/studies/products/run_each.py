"""Plan every product in a file, choose those that gain, and study one deal over them."""

import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.errors import InputError, keeping_warnings, warn
from supplypact.games.solution import Solution
from supplypact.history.reading import Source
from supplypact.models.mesa_engine import Agents
from supplypact.phrases import listing
from supplypact.report.document import Section
from supplypact.report.pages import product_sections
from supplypact.report.text import replay_section, verdict_section
from supplypact.results import Savable, keeping_inputs
from supplypact.scenarios.files import ScenarioLike, amended, blaming, bundled_example, load_scenario, reading_options
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.deal_papers import replay_papers
from supplypact.studies.products.joint_replay import JointReplay, replay_products
from supplypact.studies.products.many_products import ManyProducts
from supplypact.studies.products.portfolio_case import PortfolioCase, PortfolioFamily, for_many_products
from supplypact.studies.products.product import Product, solved, unfit
from supplypact.studies.products.sales import Sales, read_sales, scenario_for
from supplypact.studies.products.shared_choices import ProductSample
from supplypact.studies.products.tasks import Task, TaskPool, without_failures
from supplypact.studies.study import Study, study_of
from supplypact.studies.verdict.advice import NO_PROSPECT, Verdict, advise


@dataclass(frozen=True, eq=False)
class NoProducts(Savable):
    """The result of `run_each` where every product is left out, so that there are no talks."""

    verdict: Verdict
    replay: JointReplay | None
    products: Mapping[str, Mapping[str, Any]]
    counts_profit: bool
    warnings: tuple[str, ...] = ()
    deal: None = None
    audit: None = None

    def to_dict(self) -> dict[str, Any]:
        parts = {"verdict": self.verdict, "deal": None, "audit": None, "replay": self.replay}
        described = {key: part and part.to_dict() for key, part in parts.items()}
        return described | {"products": self.products, "warnings": self.warnings}

    def to_frame(self) -> pd.DataFrame:
        return product_sections.product_frame(self.products)

    def sections(self) -> list[Section]:
        period, told = self.verdict.period, [verdict_section.verdict(self.verdict.to_dict())]
        told += [replay_section.replay(self.replay.to_dict(), period, self.counts_profit)] if self.replay else []
        return [*told, *product_sections.products(self.products, period)]

    def _write(self, folder: Path) -> Path:
        """Write ``report.html`` with its files, and give the page's path."""
        from supplypact.report.pages.details import write_report  # matplotlib takes a while to load

        papers = replay_papers(self.replay.books) if self.replay else {}
        return write_report(folder, self.sections(), None, self.to_dict(), papers)


@keeping_inputs
def run_each(
    scenario: ScenarioLike | None,
    demand: Source | None,
    each: str,
    *,
    unit_value: str | None = None,
    workers: int | None = None,
    agents: Agents | None = None,
    seed: int | None = None,
    **options: Any,
) -> Study | NoProducts:
    """Run the main job on many products, with one deal over all that gain from it.

    Parameters
    ----------
    scenario, demand, agents, seed, **options
        As for `run`.
    each
        The column of ``demand`` that names the products.
    unit_value
        A column with each product's value. The scenario's rates are then per unit of value.
    workers
        How many processes to use. By default, one for each core.

    Returns
    -------
    Study
        With an entry in ``products`` for every product. If all are left out, its ``deal`` and ``audit`` are None,
        and it has only a ``verdict``, a ``replay``, ``products`` and ``warnings``.

    Examples
    --------
    >>> import pandas as pd, supplypact as sp
    >>> months = pd.period_range("2020-01", periods=24, freq="M").astype(str)
    >>> sales = pd.DataFrame({"month": months, "sku": "nut", "units": 5})
    >>> sp.run_each(None, sales, "sku").products["nut"]["reason"]
    'nothing to gain: it sells 5 in every month'
    """
    loaded = bundled_example() if scenario is None else load_scenario(scenario)
    loaded = amended(loaded, seed=seed)
    own = loaded.demand if demand is None and isinstance(loaded.demand, HistoryDemand) else None
    spec = own.but(**options) if own else reading_options(loaded, options)
    source = spec.file if demand is None else demand
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more")
    file = Path(source).absolute() if isinstance(source, str | PathLike) else None
    flags = [
        *["--demand", "FILE"] * (source is not None and not file),
        "--each",
        each,
        *(["--unit-value", unit_value] if unit_value else []),
    ]
    with blaming(scenario, unless=source), keeping_warnings() as said:
        loaded = for_many_products(with_sources(loaded, spec.but(file=file), options))
        catalogue = read_sales(loaded, source, each, unit_value)
        own_code = [(firm.forecast, firm.policy, firm.conduct) for firm in loaded.firms], agents
        with TaskPool(own_code, workers, len(catalogue)).working() as pool:
            result = _Selection(loaded, catalogue, pool, agents, f" {shlex.join(map(str, flags))}").study()
    return replace(result, warnings=tuple(said))


def with_sources(scenario: Scenario, common: HistoryDemand, options: Mapping[str, Any]) -> Scenario:
    """The scenario with the options in its stores' histories, and the ``common`` one for retailers that have none."""
    if not any(isinstance(firm.demand, HistoryDemand) for firm in scenario.firms):
        return scenario.but(demand=common)
    changed = amended(scenario, **options)
    changed = changed.with_histories(lambda own: own.but(file=own.file or common.file))
    suppliers = {link.supplier for firm in scenario.firms for link in firm.links}
    return changed.but(demand=None if all(f.demand or f.name in suppliers for f in scenario.firms) else common)


class _Selection:
    """Plans each product, and keeps the reason for each one that is left out of the deal."""

    def __init__(
        self,
        scenario: Scenario,
        catalogue: Mapping[str, Sales | str],
        pool: TaskPool,
        agents: Agents | None,
        flags: str,
    ) -> None:
        self._scenario, self._pool, self._flags = scenario, pool, flags
        self._listed = listed = {name: each for name, each in catalogue.items() if isinstance(each, Sales)}
        self._histories = [each.total for each in listed.values()]
        reasons = {name: each if isinstance(each, str) else unfit(each.total) for name, each in catalogue.items()}
        fit = {name: each for name, each in listed.items() if not reasons[name]}
        self._sample = sample = ProductSample.of(scenario, fit, agents)
        tasks = {
            name: Task(solved, scenario_for(scenario, fit[name]), (agents, sample.choices_for(name))) for name in fit
        }
        self._products: dict[str, Product] = {}
        self._solutions: dict[str, Solution] = {}
        self._left_out = {name: reason for name, reason in reasons.items() if reason}
        choosing = len(catalogue) > 1  # a product on its own is studied whatever it gains, as `run` does
        for name, answer in pool.answers("Planning each product", tasks).items():
            if answer.fault:
                self._left_out[name] = str(answer.fault)
                continue
            self._products[name], self._solutions[name] = answer.value
            if choosing and (reason := self._products[name].no_gain):
                self._left_out[name] = reason
        planned = {name: listed[name] for name in self._products}
        self._replay = replay_products(scenario, planned, pool, agents, choosing=choosing) if planned else None

    def study(self) -> Study | NoProducts:
        if found := without_failures(self._study_of, self._products, self._left_out):
            return found
        reasons = Counter(reason.partition(":")[0] for reason in self._left_out.values())
        counted = listing([f"{reason} ({count:,})" for reason, count in reasons.most_common()])
        if "nothing to gain" not in reasons:
            name, reason = next(iter(self._left_out.items()))
            raise InputError(
                f"no product can be planned: {counted}. For {name!r}, {reason}; check --each, or try --every"
            )
        grounds = f"No product is left for a deal: {counted}."
        verdict = advise(self._scenario, self._histories, NO_PROSPECT, [("decline", grounds)])
        profit = any(each.status_quo.counts_profit for each in self._solutions.values())
        return NoProducts(verdict, self._replay, self._described({}), profit)

    def _study_of(self, names: list[str]) -> Study:
        products, values = (
            {name: self._products[name] for name in names},
            {n: self._listed[n].unit_value for n in names},
        )
        family = PortfolioFamily(self._scenario, products, values, self._pool, self._solutions, self._sample)
        assortment = ManyProducts(PortfolioCase(self._scenario, family), self._pool, self._histories, self._replay)
        assortment.flags = self._flags
        found = study_of(assortment)
        if not found.deal.agreed:
            self._left_out |= dict.fromkeys(names, "no deal")
        return replace(found, products=self._described(assortment.rows))

    def _described(self, rows: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        """Each product's JSON. Warnings that all in the deal share are about the scenario, and are given once."""
        said = {name: [*self._listed[name].total.notes, *self._pool.warnings[name]] for name in self._listed}
        common = [each for each in next((said[name] for name in rows), []) if all(each in said[name] for name in rows)]
        for message in common:
            warn(message)
        described = {}
        for name in [*sorted(rows, key=lambda name: -rows[name]["own_estimate"]), *self._left_out]:
            described[name] = own = {"included": name in rows, "reason": self._left_out.get(name), **rows.get(name, {})}
            if listed := self._listed.get(name):
                doubts = [each for each in said[name] if each not in common]
                own |= {"periods": len(listed.total.values), "unit_value": listed.unit_value, "warnings": doubts}
            if product := self._products.get(name):
                own |= {"fit": product.case.stores.to_dict(), "replay": self._replay and self._replay.of_product(name)}
        if doubted := [name for name in rows if described[name]["warnings"]]:
            warn(f"Some products have warnings of their own ({listing(doubted)}). The report and --json give them.")
        return described
