"""Contracts that give each firm a fraction of the whole, so that each wants what is best for all."""

from typing import Self

import numpy as np
from pydantic import model_validator

from supplypact.chain.spec import Fraction, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.errors import InputError
from supplypact.games.chain_game import Transfers


class Pooling(Contract):
    coordinates = True
    fractions: dict[str, Fraction] | None = None

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        if self.fractions is not None and abs((total := sum(self.fractions.values())) - 1) > 1e-6:
            raise SpecError(f"they sum to {total:.7g} and must sum to 1; or leave them out", ("fractions",))
        return self

    @property
    def fixes_split(self) -> bool:
        return self.fractions is not None


class SavingsSharing(Pooling):
    """Each firm gets its fraction of the *realised* savings against the status quo."""

    kind = "savings-sharing"

    def draft(self, brief: Brief) -> Transfers:
        brief = brief.with_fractions(self.fractions)
        return brief.with_side_payments(pooled_costs(brief))


class CostSharing(Pooling):
    """Each firm bears its fraction of the total cost. Fractions left out give each its agreed saving."""

    kind = "cost-sharing"

    def draft(self, brief: Brief) -> Transfers:
        fractions = self.fractions
        if fractions is None:
            parts = brief.agreed_costs * np.sign(brief.agreed_costs.sum())
            if parts.min() < 0:
                raise InputError(
                    f"no fraction of the total cost gives {brief.game.players[parts.argmin()]!r} its part of the "
                    "savings, which is more than its whole cost; give 'fractions', or use 'savings-sharing'"
                )
            fractions = brief.by_name(parts)
        return pooled_costs(brief.with_fractions(fractions))


def pooled_costs(brief: Brief) -> Transfers:
    """Each firm is repaid its own cost, and charged its fraction of its group's."""
    prices, rates = brief.game.prices, np.zeros_like(brief.game.prices)
    for group in brief.places:
        rates[group] = prices[group] - brief.fractions[group, None, None] * prices[group].sum(axis=0)
    return Transfers(rates, np.zeros(len(rates)), {"fractions": brief.by_name(brief.fractions)})
