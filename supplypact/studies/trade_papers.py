"""The papers of a deal under trade terms: the contract, and each firm's sheet with its settings by product."""

from typing import Any

import pandas as pd

from supplypact.chain.forecasters import Planner
from supplypact.chain.policies import BaseStock, ReorderPoint
from supplypact.models.deal import Deal
from supplypact.report.document import ReportTable
from supplypact.report.pages.trade_sheet import MOST_LINKS, TradeFacts, links_table, trade_sheet
from supplypact.scenarios.case import Case
from supplypact.settlement.signed_contract import stored
from supplypact.settlement.trade_contract import TradeContract, joint_terms
from supplypact.studies.assortment import Assortment
from supplypact.studies.signing import trade_contract
from supplypact.studies.verdict.advice import Verdict

Settings = dict[str, dict[str, Any]]
"""What each firm's ERP should hold for one product."""


def trade_papers(
    assortment: Assortment, deal: Deal, verdict: Verdict, stems: dict[str, str]
) -> dict[str, str | ReportTable]:
    """Return each file's content by its path. ``stems`` names each firm's files."""
    found, values = assortment.each("Writing each product's settings", _drafted, deal), assortment.unit_values
    contracts = {name: each[0] for name, each in found.items()}
    contract = contracts[""] if "" in contracts else joint_terms(contracts, values)
    papers: dict[str, str | ReportTable] = {"contract.json": stored(contract)}
    chain, advised = deal.game.physics.chain, verdict.to_dict()
    told: dict[str, str] = {stage.name: stage.information for stage in chain}
    told |= {s.name: "plans" for s in chain if s.information == "shared" and isinstance(s.forecast, Planner)}
    for firm, stem in stems.items():
        settings = pd.DataFrame.from_dict({name: each[1][firm] for name, each in found.items()}, orient="index")
        if contract.products:
            settings.insert(0, "unit_value", pd.Series(values))
        settings = settings.rename_axis("product" if contract.products else None)
        owned = any(stage.party == chain[firm].party for stage in chain if stage.name != firm)
        facts = TradeFacts(firm, stem, contract, settings, told, advised, owned)
        papers[f"terms/{stem}.html"] = trade_sheet(facts)
        papers[f"terms/{stem}.csv"] = ReportTable("settings", facts.settings)
        if len(facts.links) > MOST_LINKS:
            papers[f"terms/{stem}-links.csv"] = links_table(facts.links)
    return papers


def _drafted(case: Case, deal: Deal) -> tuple[TradeContract, Settings]:
    return trade_contract(case, deal), erp_settings(deal)


def erp_settings(deal: Deal) -> Settings:
    """Return each firm's settings under one product's deal."""
    operation, settings = deal.game.physics.operate(deal.agreement.plan), Settings()
    for stage in operation.chain:
        routine, policy = operation.routines[stage.name], stage.ordering
        own: dict[str, Any] = {"usual_demand": _rounded(routine.mean), "safety_stock": _rounded(routine.net_stock)}
        if isinstance(policy, ReorderPoint):
            own |= {"reorder_point": _rounded(policy.reorder_point), "order_up_to": _rounded(policy.level)}
        elif isinstance(policy, BaseStock):
            own["echelon_order_up_to" if policy.echelon else "order_up_to"] = _rounded(routine.rule.offset)
        own |= {"planned_lead_time": float(stage.cover), "review_period": stage.review}
        own["frozen_periods"] = max(link.frozen for link in stage.links)
        own |= {key: value for key in ("minimum_order", "order_multiple") if (value := getattr(stage, key))}
        if not isinstance(policy, BaseStock | ReorderPoint):
            constants = stage.forecaster.to_dict()
            kind = constants.pop("kind")
            own["forecast"] = "your own" if isinstance(stage.forecast, Planner) else kind
            own |= {f"forecast_{key}": _as_cell(value) for key, value in constants.items()}
        settings[stage.name] = own
    return settings


def _rounded(units: Any) -> float:
    """Round to whole units, or to hundredths where there are few."""
    return round(float(units), 0 if abs(units) >= 100 else 2) + 0.0


def _as_cell(value: Any) -> Any:
    return " ".join(f"{each:.6g}" for each in value) if isinstance(value, list) else value
