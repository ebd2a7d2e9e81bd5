"""Turns what each firm is to receive into who pays whom."""

from collections.abc import Mapping
from typing import NamedTuple

OUTSIDER = "an outside sponsor"


class Due(NamedTuple):
    """A sum to be paid. None stands for money from, or to, outside the chain."""

    payer: str | None
    payee: str | None
    amount: float


def clear(received: Mapping[str, float]) -> list[Due]:
    """Net payments as few transfers, matched from the customers upward. An outsider covers any deficit."""
    balances: dict[str | None, float] = {name: float(amount) for name, amount in received.items()}
    balances[None], dues = -sum(balances.values()), []
    tiny = 1e-9 * max(map(abs, balances.values()))
    for payee in balances:
        for payer in balances:
            if (amount := min(balances[payee], -balances[payer])) > tiny:
                balances[payee], balances[payer] = balances[payee] - amount, balances[payer] + amount
                dues.append(Due(payer, payee, amount))
    return dues
