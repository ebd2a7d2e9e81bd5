"""The price contracts of one selling season, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from supplypact.contracts.classic_contracts import Wholesale
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.market_comparison import played_under
from supplypact.contracts.perverse_terms import perverse_incentive
from supplypact.contracts.price_contract import PriceContract
from supplypact.errors import InputError
from supplypact.models.deal import Deal
from supplypact.results import Result
from supplypact.scenarios.case import Case


@dataclass(frozen=True, eq=False)
class ContractComparison(Result):
    """Each contract at the negotiated split, or the reason why it cannot give that split.

    ``shares_preferred`` is the range of the retailer's shares that every firm prefers to the status quo. In a market
    there is none, and a contract says instead whether it ``coordinates``, and if not ``why``.
    """

    contracts: Mapping[str, Mapping[str, Any]]

    def to_frame(self) -> pd.DataFrame:
        """A row per contract and firm."""
        rows = {
            (kind, name): {
                "efficiency": each["efficiency"],
                "shares_preferred": each["shares_preferred"],
                **firm,
            }
            for kind, each in self.contracts.items()
            for name, firm in each.get("firms", {}).items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["contract", "firm"])

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame()[["profit", "profit_sd"]], "barh"


def compare_contracts(case: Case, deal: Deal) -> ContractComparison:
    brief = case.brief()
    gains = np.maximum(deal.to_frame()["gain"].to_numpy(), 0)
    if deal.agreed and gains.any():
        brief = replace(brief, fractions=gains / gains.sum())
    contracts = [Wholesale(), *(kind() for kind in PriceContract.kinds().values())]
    return ContractComparison({contract.kind: _row(contract, brief) for contract in contracts})


def _row(contract: Contract, brief: Brief) -> dict[str, Any]:
    physics, best = brief.game.physics, -brief.game.costs(brief.plan).sum()
    try:
        transfers = contract.draft(brief)
    except InputError as error:
        return {"reason": str(error).removeprefix("contract: ")}
    game = brief.game.under(transfers)
    plan, found = played_under(contract, brief, game)
    profits, risks = -game.costs(plan), physics.risks(game, plan)
    return {
        "warning": perverse_incentive(game, plan),
        "terms": transfers.terms,
        "quantity": float(physics.measures(plan)[:, 0].sum()),
        **found,
        "efficiency": float(profits.sum() / best),
        "shares_preferred": _shares_preferred(contract, brief, best) if contract.coordinates and not found else None,
        "firms": {name: {"profit": profit, **risks[name]} for name, profit in brief.by_name(profits).items()},
    }


def _shares_preferred(contract: Contract, brief: Brief, best: float) -> tuple[float, float] | None:
    """From the retailer's profit today to all but its suppliers', as far as the contract has terms for that."""
    low, high = -brief.fallback[0] / best, 1 + brief.fallback[1:].sum() / best
    workable = []
    for share in np.linspace(max(low, 0), min(high, 1), 41).tolist():
        try:
            contract.but(buyer_share=share).draft(brief)
            workable.append(share)
        except InputError:
            continue
    return (min(workable), max(workable)) if workable else None
