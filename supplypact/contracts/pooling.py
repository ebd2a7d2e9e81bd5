"""Contracts that give each firm a fraction of the whole, so that each wants what is best for all."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from supplypact.chain.filters import Array
from supplypact.chain.spec import Fraction, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.games.transfers import Hedge, Transfers


class Pooling(Contract):
    """A contract that pools the firms' costs or savings, and gives each a fraction.

    ``fractions`` gives each firm's. ``buyer_share`` gives the lowest firm's, and the rest is split equally.
    """

    coordinates = True
    fractions: dict[str, Fraction] | None = None
    buyer_share: Fraction | None = None

    @model_validator(mode="after")
    def _check_fractions(self) -> Self:
        if self.fractions is not None and self.buyer_share is not None:
            raise SpecError("'fractions' and 'buyer_share' each settle the split; give only one of them")
        if self.fractions is not None and abs((total := sum(self.fractions.values())) - 1) > 1e-6:
            raise SpecError(f"they sum to {total:.7g} and must sum to 1; or leave them out", ("fractions",))
        return self

    @property
    def fixes_split(self) -> bool:
        return self.fractions is not None or self.buyer_share is not None

    def own_split(self, brief: Brief) -> Brief:
        if (share := self.buyer_share) is None:
            return brief.with_fractions(self.fractions)
        above = {name: (1 - share) / (len(group) - 1) for group in brief.groups for name in group[1:]}
        return brief.with_fractions(above | {group[0]: share for group in brief.groups})


class SavingsSharing(Pooling):
    """Each firm gets its fraction of the *realised* savings, against the status quo run on the same demand."""

    kind = "savings-sharing"

    def draft(self, brief: Brief) -> Transfers:
        brief = self.own_split(brief)
        transfers, today = brief.with_side_payments(pooled_costs(brief)), brief.baseline
        if today is None:
            return transfers
        return replace(transfers, hedge=Hedge(today, -_pooled(brief, brief.game.prices - today.standing)))


class CostSharing(Pooling):
    """Each firm bears its fraction of the total cost. Fractions left out give each its agreed saving.

    Where that saving is more than a firm's whole cost, no fraction can, and fixed sums make up the difference.
    """

    kind = "cost-sharing"

    def draft(self, brief: Brief) -> Transfers:
        if self.fixes_split:
            return pooled_costs(self.own_split(brief))
        parts = brief.agreed_costs * np.sign(brief.agreed_costs.sum())
        if parts.min() <= 0:
            return brief.with_side_payments(pooled_costs(brief))
        return pooled_costs(brief.with_fractions(brief.by_name(parts)))


def pooled_costs(brief: Brief) -> Transfers:
    """Make the transfers that repay each firm its own cost, and charge it its fraction of its group's."""
    terms = {"fractions": brief.by_name(brief.fractions)}
    return Transfers(_pooled(brief, brief.game.prices), np.zeros(len(brief.fractions)), terms)


def _pooled(brief: Brief, prices: Array) -> Array:
    rates = np.zeros_like(prices)
    for group in brief.places:
        rates[group] = prices[group] - brief.fractions[group, None, None] * prices[group].sum(axis=0)
    return rates
