"""Plan every product in a file, and strike one deal over the total."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.errors import InputError, keeping_warnings, warn
from supplypact.history.reading import Source, read_products
from supplypact.history.reading.catalogue import Listed
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import Agents
from supplypact.phrases import listing
from supplypact.report.document import Section, per
from supplypact.report.pages import product_sections
from supplypact.report.text import deals, findings, menu_section, verdict_section
from supplypact.results import Result
from supplypact.scenarios.files import ScenarioLike, blaming, bundled_example, load_scenario
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.deal_papers import warn_of_stale_papers
from supplypact.studies.products.portfolio_case import PortfolioCase, PortfolioFamily, for_many_products
from supplypact.studies.products.portfolio_papers import Drafter
from supplypact.studies.products.product import Planned, Product, planned, scenario_for, screened, unfit
from supplypact.studies.products.tasks import FaultyProductsError, Task, TaskPool, task_pool
from supplypact.studies.study import audited_deal
from supplypact.studies.verdict.advice import (
    NO_PROSPECT,
    Ground,
    Verdict,
    advise,
    of_audit,
    of_no_deal,
    of_prospect,
)
from supplypact.studies.verdict.prospects import Prospect, Saving, joint_prospect


@dataclass(frozen=True, eq=False)
class Portfolio(Result):
    """``products`` has those in the deal, by falling saving, and then those left out, each with its ``reason``.

    Where every product is left out, there is no ``deal`` and no ``audit``.
    """

    verdict: Verdict
    deal: Deal | None
    audit: Audit | None
    products: Mapping[str, Mapping[str, Any]]
    warnings: tuple[str, ...] = ()
    _drafter: Drafter | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        parts = {"verdict": self.verdict, "deal": self.deal, "audit": self.audit}
        described = {key: part and part.to_dict() for key, part in parts.items()}
        return described | {"products": self.products, "warnings": self.warnings}

    def to_frame(self) -> pd.DataFrame:
        return product_sections.product_frame(self.products)

    def sections(self) -> list[Section]:
        period, told = self.verdict.period, [verdict_section.verdict(self.verdict.to_dict())]
        if self.deal and self.audit and self.deal.agreed:
            told += [product_sections.changes(self.deal, period), deals.payments(self.deal, {}, None, period)]
            told.append(findings.audit(self.audit, period))
            if menu := self.deal.agreement.notes.get("menu"):
                told.append(menu_section.menu(menu))
        return [*told, *product_sections.products(self.products, period)]

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write ``report.html`` with its files, the term sheets and the contract, and give the page's path."""
        from supplypact.report.pages.details import chain_picture, illustrated  # matplotlib takes a while to load

        top, papers = self.sections(), {}
        if self._drafter and self.deal:
            picture = chain_picture(self._drafter.case, self.deal, per(self.verdict.period, self.verdict.currency))
            top = [illustrated(section, {"deal": picture}) for section in top]
            ranked = [name for name, each in self.products.items() if each["included"]]
            papers = self._drafter.papers(self.deal, self.verdict, ranked)
        page = product_sections.write_portfolio(Path(folder), top, self.to_dict(), papers)
        warn_of_stale_papers(Path(folder), papers)
        return page

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame()[["saving"]].dropna().head(product_sections.MOST_SHOWN), "barh"


def run_each(
    scenario: ScenarioLike | None,
    demand: Source | None,
    each: str,
    *,
    unit_value: str | None = None,
    workers: int | None = None,
    agents: Agents | None = None,
    **options: Any,
) -> Portfolio:
    """One deal over all the products that the column ``each`` names. The other arguments are those of `run`.

    With a ``unit_value`` column, the scenario's rates are per unit of value. ``workers`` left out is one for each core.
    """
    loaded = bundled_example() if scenario is None else load_scenario(scenario)
    own = loaded.demand if demand is None and isinstance(loaded.demand, HistoryDemand) else HistoryDemand()
    spec = own.but(**options)
    if (source := spec.file if demand is None else demand) is None:
        raise InputError("--each needs a file of sales; give one with --demand")
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more")
    with blaming(scenario, unless=source), keeping_warnings() as said:
        if stores := [firm.name for firm in loaded.firms if firm.demand]:
            raise InputError(
                f"--each gives the chain one history per product; remove the 'demand' of {listing(stores)}"
            )
        catalogue = read_products(source, spec, each, unit_value)
        loaded = for_many_products(loaded.but(demand=spec))
        own_code = [(firm.forecast, firm.policy, firm.conduct) for firm in loaded.firms], agents
        with task_pool(own_code, workers, len(catalogue)) as pool:
            result = _Planning(loaded, catalogue, pool, workers).portfolio(agents)
    return replace(result, warnings=tuple(said))


class _Planning:
    def __init__(
        self, scenario: Scenario, catalogue: Mapping[str, Listed | str], pool: TaskPool, workers: int | None
    ) -> None:
        self._scenario, self._pool, self._workers = scenario, pool, workers
        self._listed = {name: each for name, each in catalogue.items() if isinstance(each, Listed)}
        reasons = {name: each if isinstance(each, str) else unfit(each.history) for name, each in catalogue.items()}
        self._left_out = {name: reason for name, reason in reasons.items() if reason}

    def portfolio(self, agents: Agents | None) -> Portfolio:
        products = self._screened(agents)
        while products := {name: each for name, each in products.items() if name not in self._left_out}:
            try:
                return self._dealt(products)
            except FaultyProductsError as error:
                self._left_out |= error.reasons
        reasons = Counter(reason.partition(":")[0] for reason in self._left_out.values())
        counted = listing([f"{reason} ({count:,})" for reason, count in reasons.most_common()])
        if "nothing to gain" not in reasons:
            name, reason = next(iter(self._left_out.items()))
            raise InputError(
                f"no product can be planned: {counted}. For {name!r}, {reason}; check --each, or try --every"
            )
        verdict = self._advise(NO_PROSPECT, [("decline", f"No product is left for a deal: {counted}.")])
        return Portfolio(verdict, None, None, self._described({}))

    def _screened(self, agents: Agents | None) -> dict[str, Product]:
        tasks = {
            name: Task(screened, scenario_for(self._scenario, *listed), (agents,))
            for name, listed in self._listed.items()
            if name not in self._left_out
        }
        answers = self._pool.answers("Planning each product", tasks)
        self._left_out |= {name: str(each.fault) for name, each in answers.items() if each.fault}
        return {name: each.value for name, each in answers.items()}

    def _dealt(self, products: Mapping[str, Product]) -> Portfolio:
        values = [self._listed[name].unit_value for name in products]
        case = PortfolioCase(self._scenario, PortfolioFamily(self._scenario, products, values, self._pool))
        deal, audit, _ = audited_deal(case)
        if not deal.agreed:
            self._left_out |= dict.fromkeys(products, "no deal")
            return Portfolio(self._advise(NO_PROSPECT, [of_no_deal(deal)]), deal, audit, self._described({}))
        signed = zip(products.items(), case.family.physics.by_product(deal.agreement.plan), strict=True)
        tasks = {name: Task(planned, product, (deal.agreement.groups, own)) for (name, product), own in signed}
        found: list[Planned] = self._pool.values("Judging each product", tasks)
        parts = [each.evidence.scaled(value) for value, each in zip(values, found, strict=True)]
        prospect = joint_prospect(parts, float(deal.adoption.sum()), case.rng("prospects"))
        verdict = self._advise(prospect, [*of_prospect(prospect), *of_audit(audit)])
        prices = deal.game.prices.sum(axis=0)
        before, after = (
            (prices * each.measures).sum(axis=0).reshape(len(products), -1).sum(axis=1).tolist()
            for each in (deal.before, deal.outcome)
        )
        rows = {
            name: {
                "saving": Saving(*np.multiply(value, each.prospect.saving).tolist())._asdict(),
                "against": each.prospect.against,
                "cost_before": then,
                "cost_after": now,
                "firms": each.decisions,
            }
            for name, value, each, then, now in zip(products, values, found, before, after, strict=True)
        }
        return Portfolio(verdict, deal, audit, self._described(rows), (), Drafter(case, self._workers))

    def _advise(self, prospect: Prospect, grounds: list[Ground]) -> Verdict:
        return advise(self._scenario, [each.history for each in self._listed.values()], prospect, grounds)

    def _described(self, rows: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        """Each product's JSON. Warnings that all in the deal share are about the scenario, and are given once."""
        said = {name: [*self._listed[name].history.notes, *self._pool.warnings[name]] for name in self._listed}
        common = [each for each in next((said[name] for name in rows), []) if all(each in said[name] for name in rows)]
        for message in common:
            warn(message)
        described = {}
        for name in [*sorted(rows, key=lambda name: -rows[name]["saving"]["mean"]), *self._left_out]:
            described[name] = {"included": name in rows, "reason": self._left_out.get(name), **rows.get(name, {})}
            if listed := self._listed.get(name):
                own = [each for each in said[name] if each not in common]
                described[name] |= {
                    "periods": len(listed.history.values),
                    "unit_value": listed.unit_value,
                    "warnings": own,
                }
        if doubted := [name for name in rows if described[name]["warnings"]]:
            warn(f"Some products have warnings of their own ({listing(doubted)}). The report and --json give them.")
        return described
