"""The ledger: each firm's costs, payment and order due in each period, for one product or many."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from supplypact.errors import InputError, regime, warn
from supplypact.games.transfers import priced
from supplypact.phrases import listing
from supplypact.progress import track
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.bookkeeping import work_through
from supplypact.settlement.discrepancies import Discrepancy, find_discrepancies
from supplypact.settlement.payment_terms import listed_measures
from supplypact.settlement.signed_contract import SignedContract, StoredContract

WHOLE_DEAL = ""
"""In a ledger of named products, the product on the rows of the fixed sums and adoption costs."""


class Balance(NamedTuple):
    """A firm's sums over all the periods. Costs leave payments out, and ``gain`` has them in."""

    status_quo_cost: float
    cost: float
    status_quo_payment: float
    payment: float
    gain: float


def keep_ledger(
    contract: StoredContract, books: Sequence[Actuals]
) -> tuple[pd.DataFrame, list[str], list[Discrepancy]]:
    """Make the ledger from each product's books, with notes on what had to be assumed and the discrepancies.

    Its rows are by period and firm, and before those by product where the products have names.
    """
    ledgers, noted, count = {}, dict[str, list[str]](), len(books)
    discrepancies: list[Discrepancy] = []
    for (name, own), kept in track(zip(contract.by_product.items(), books, strict=True), "Settling", count):
        try:
            with regime(name and f"the books for {name}"):
                found, digit = find_discrepancies(own, kept)
                _warn_of_demand(found)
                ledgers[name], notes = _product_ledger(own, kept, digit)
        except InputError as error:
            raise InputError(f"for {name}, {error}") if name else error from None
        discrepancies += [each._replace(product=name or None) for each in found]
        for note in notes:
            noted.setdefault(note, []).append(name)
    if not contract.product_names:
        return ledgers[name], list(noted), discrepancies
    once = {firm: Balance(0.0, cost, 0.0, fixed, fixed - cost) for firm, (fixed, cost) in contract.lump_sums.items()}
    index = ledgers[name].index[: books[0].closed * len(once)]
    rows = pd.DataFrame([once[firm] for _, firm in index], index, list(Balance._fields), float)
    ledger = pd.concat(ledgers | {WHOLE_DEAL: rows.assign(breach=False)}, names=["product"])
    said = [f"For {'each product' if len(names) == count else listing(names)}: {note}" for note, names in noted.items()]
    return ledger, said, discrepancies


def _warn_of_demand(found: Sequence[Discrepancy]) -> None:
    for firm in dict.fromkeys(each.firm for each in found if each.column == "demand"):
        periods = [each.period for each in found if (each.firm, each.column) == (firm, "demand")]
        warn(f"The demand of {firm} is not what its buyers ordered in {listing(periods)}. Its own figure was used.")


def _product_ledger(contract: SignedContract, books: Actuals, digit: float) -> tuple[pd.DataFrame, list[str]]:
    came, today, orders, notes, plan, demand = work_through(contract, books, digit)
    prices, adoption = contract.prices, [contract.adoption_costs[name] for name in contract.names]
    was, cost = priced(prices, today), priced(prices, came) + adoption
    standing = contract.transfers(contract.status_quo).realised(today, today)
    paid = contract.transfers(contract.agreed).realised(came, today, plan, demand)
    sums = np.array([was, cost, standing, paid, was - standing - cost + paid])
    sums[:, books.closed :] = np.nan
    columns = dict(zip(Balance._fields, sums, strict=True)) | {"ordered": books.columns["order"]} | orders
    columns |= {measure: came[..., contract.measures.index(measure)] for measure in listed_measures(contract)}
    if demand is not None:
        columns["demand"] = np.where(np.arange(len(contract.names)) == 0, demand[:, None], np.nan)
    index = pd.MultiIndex.from_product([books.labels, contract.names], names=["period", "firm"])
    return pd.DataFrame({key: each.ravel() for key, each in columns.items()}, index), notes
