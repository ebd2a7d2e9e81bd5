"""The papers for a deal over many products: each product's are drafted as if it stood alone, and then joined."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from supplypact.errors import InputError
from supplypact.games.transfers import Transfers
from supplypact.models.deal import Deal
from supplypact.models.protocols.protocol import Agreement
from supplypact.models.protocols.talks import Transcript
from supplypact.phrases import listing
from supplypact.report.document import ReportTable
from supplypact.report.pages.term_sheet import Draft, Many, Offer
from supplypact.report.text.rule_section import rules_table
from supplypact.scenarios.deal_rules import RelationshipRules
from supplypact.settlement.signed_contract import JointContract, Regime, SignedContract
from supplypact.settlement.stored_payments import Formula, Rates
from supplypact.studies.deal_papers import drafted, if_storable, papers_for, stems
from supplypact.studies.products.portfolio_case import PortfolioCase
from supplypact.studies.products.product import Product
from supplypact.studies.products.tasks import FaultyProductsError, Task, task_pool
from supplypact.studies.verdict.advice import Verdict


@dataclass(frozen=True, eq=False)
class Drafter:
    """Keeps what the papers need until they are asked for, as drafting them simulates every product."""

    case: PortfolioCase
    workers: int | None

    def papers(self, deal: Deal, verdict: Verdict, ranked: list[str]) -> dict[str, str | ReportTable]:
        """Each file's content by its path, with the products in the order of ``ranked``."""
        with if_storable():
            return self._papers(deal, verdict, ranked)
        return {}

    def _papers(self, deal: Deal, verdict: Verdict, ranked: list[str]) -> dict[str, str | ReportTable]:
        family, firms, rng = self.case.family, self.case.chain.names, self.case.rng("contract")
        fixed, parts = family.physics.split(deal.agreement.transfers)
        values = dict(zip(family.products, family.physics.unit_values, strict=True))
        drafts = self._drafts(deal, parts, verdict.periods_per_year)
        contracts = {name: _in_money(drafts[name].contract, values[name]) for name in ranked}
        if len({each.follows for each in contracts.values()}) > 1:  # with no dates, each counts its own rows
            contracts = {name: each.but(follows=None, day_steps=()) for name, each in contracts.items()}
        joint = JointContract(
            products=contracts,
            fixed=dict(zip(firms, fixed.tolist(), strict=True)),
            adoption_costs=dict(zip(firms, deal.adoption.tolist(), strict=True)),
        )
        # All products are simulated from one seed, so their runs are shuffled to make them independent.
        apart = sum((values[name] * rng.permutation(drafts[name].gains) for name in ranked), fixed - deal.adoption)
        in_step = sum((values[name] * np.sort(drafts[name].gains, axis=0) for name in ranked), fixed - deal.adoption)
        rules = {firm: {name: drafts[name].rules[firm] for name in ranked} for firm in firms}
        files = {firm: f"{stem}.csv" for firm, stem in stems(firms).items()}
        whole, many = drafts[ranked[0]]._replace(contract=joint.first, gains=apart), Many(joint, rules, files, in_step)
        relationship = self.case.scenario.relationship or RelationshipRules()
        judged = verdict.advice, verdict.against, verdict.periods_per_year
        papers = papers_for(Offer(whole, deal, *judged, relationship, {}, many))
        return papers | {
            f"terms/{files[firm]}": rules_table(rules[firm], map(values.__getitem__, ranked)) for firm in firms
        }

    def _drafts(self, deal: Deal, parts: list[Transfers], periods_per_year: float | None) -> dict[str, Draft]:
        family, groups = self.case.family, deal.agreement.groups
        plans = family.physics.by_product(deal.agreement.plan)
        tasks = {
            name: Task(_drafted, product, (Agreement(groups, plan, part), deal.contract, periods_per_year))
            for (name, product), plan, part in zip(family.products.items(), plans, parts, strict=True)
        }
        # Users' own classes are refused at once, which needs no workers.
        with task_pool(None, 1 if self.case.in_python else self.workers, len(tasks)) as pool:
            try:
                return dict(zip(tasks, pool.values("Writing each product's terms", tasks), strict=True))
            except FaultyProductsError as error:
                raise InputError(f"for {listing(list(error.reasons))}, {next(iter(error.reasons.values()))}") from None


def _drafted(product: Product, agreement: Agreement, kind: str, periods_per_year: float | None) -> Draft:
    """Counted in the product's unit value, with no fixed sums and no adoption costs."""
    case, nothing = copy(product.case), np.zeros(len(product.case.chain))
    game = case.family.game.cooperating(agreement.groups).under(agreement.transfers)
    before = case.family.game.cooperating(()).under(Transfers(product.standing, nothing)).outcome(product.status_quo)
    return drafted(case, Deal(agreement, game, before, nothing, "", kind, 0, Transcript()), periods_per_year)


def _in_money(contract: SignedContract, unit_value: float) -> SignedContract:
    def scaled(rates: Rates) -> Rates:
        return {firm: {measure: unit_value * rate for measure, rate in own.items()} for firm, own in rates.items()}

    def paid(regime: Regime) -> Regime:
        payments = {
            firm: Formula(rates=scaled(each.rates), status_quo_rates=scaled(each.status_quo_rates))
            for firm, each in regime.payments.items()
        }
        return regime.but(payments=payments)

    costs = {firm: scaled(rates) for firm, rates in contract.costs.items()}
    return contract.but(costs=costs, agreed=paid(contract.agreed), status_quo=paid(contract.status_quo))
