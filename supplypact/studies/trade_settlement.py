"""Settles trade terms from orders and deliveries."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.history.options import ReadOptions
from supplypact.phrases import listing
from supplypact.report.document import Section
from supplypact.report.pages.printout import printout
from supplypact.report.pages.statement_files import write_statement
from supplypact.report.pages.trade_statement import NOTICE, trade_statement
from supplypact.results import Savable
from supplypact.settlement.actuals import ActualsLike
from supplypact.settlement.clearing import Due
from supplypact.settlement.discrepancies import Discrepancy
from supplypact.settlement.period_range import PeriodLike, chosen_periods
from supplypact.settlement.trade_books import read_trade_books
from supplypact.settlement.trade_contract import TradeContract

COLUMNS = ("ordered", "delivered", "late", "rebate", "penalty", "payment")
CANNOT_CATCH = (
    "An order or a delivery that is booked in the wrong period, or in the wrong amount, with open orders to match. "
    "Each side should settle from its own books, and compare the ledgers.",
)


@dataclass(frozen=True, eq=False)
class TradeStatement(Savable):
    """What `settle` gives under trade terms. Every sum of money is what a link's supplier pays its buyer.

    The ``ledger`` has the units ``ordered``, ``delivered`` and ``late``, the ``rebate``, the ``penalty`` and their sum,
    the ``payment``. Its rows are by product, supplier, buyer and period, and ``labels`` are the periods settled.
    """

    contract: TradeContract
    labels: tuple[str, ...]
    ledger: pd.DataFrame
    discrepancies: tuple[Discrepancy, ...]
    notes: tuple[str, ...]
    since_start: bool
    breaches: tuple[()] = ()

    @property
    def checksum(self) -> str:
        return self.contract.checksum

    @property
    def links(self) -> pd.DataFrame:
        """The ledger's sums by supplier and buyer."""
        return self.ledger.groupby(["supplier", "buyer"], sort=False).sum()

    @property
    def transfers(self) -> list[Due]:
        """Who pays whom. Each link is settled on its own, so no firm pays one that it does not trade with."""
        sums = self.links["payment"].reset_index().itertuples(index=False)
        return [Due(*((high, low) if paid > 0 else (low, high)), abs(paid)) for high, low, paid in sums if paid]

    def to_frame(self) -> pd.DataFrame:
        """The rebates, the penalties and the payment that each firm receives."""
        sums = self.links[["rebate", "penalty", "payment"]]
        net = sums.groupby("buyer").sum().sub(sums.groupby("supplier").sum(), fill_value=0.0)
        return net.loc[[name for name in self.contract.names if name in net.index]].rename_axis("firm")

    def to_dict(self) -> dict[str, Any]:
        by_product = self.ledger.groupby("product", sort=False).sum() if self.contract.products else pd.DataFrame()
        return {
            "contract": self.contract.kind,
            "checksum": self.checksum,
            "currency": self.contract.currency,
            "periods": len(self.labels),
            "first": self.labels[0],
            "last": self.labels[-1],
            "since_start": self.since_start,
            "discrepancies": [each._asdict() for each in self.discrepancies],
            "cannot_catch": list(CANNOT_CATCH),
            "firms": self.to_frame().to_dict("index"),
            "transfers": [each._asdict() for each in self.transfers],
            "links": self.links.reset_index().to_dict("records"),
            "products": by_product.to_dict("index"),
            "orders_checked": 0,
            "breaches": [],
            "notes": list(self.notes),
        }

    def sections(self) -> list[Section]:
        return trade_statement(self.to_dict(), self.contract.period)

    def _write(self, folder: Path) -> Path:
        """Write ``statement.html``, ``statement.json`` and ``ledger.csv``, and give the page's path."""
        return write_statement(folder, printout(self.sections(), NOTICE), self.to_dict(), self.ledger)


def settle_trade(
    contract: TradeContract,
    actuals: ActualsLike,
    options: ReadOptions,
    first: PeriodLike | None,
    last: PeriodLike | None,
) -> TradeStatement:
    """Settle the periods from ``first`` to ``last``. Delays carry over, so the books start with the contract."""
    every, books, notes, found = read_trade_books(actuals, contract, options)
    chosen, blocks = chosen_periods(every, first, last, options.day_first), []
    for (product, terms), book in books.items():
        value, late = contract.unit_values[product], book.late(terms.due_after)
        rebate, penalty = value * terms.paid(book.ordered, 0.0), value * terms.paid(0.0, late)
        blocks.append(np.column_stack([book.ordered, book.delivered, late, rebate, penalty, rebate + penalty])[chosen])
    labels = every[chosen]
    rows = [(product, terms.supplier, terms.buyer, label) for product, terms in books for label in labels]
    index = pd.MultiIndex.from_tuples(rows, names=["product", "supplier", "buyer", "period"])
    ledger = pd.DataFrame(np.vstack(blocks) + 0.0, index if contract.products else index.droplevel(0), list(COLUMNS))
    if others := list(dict.fromkeys(each.period for each in found if each.period not in labels)):
        notes.append(f"The books also have DISCREPANCIES in {listing(others)}, which can affect these sums.")
    inside = tuple(each for each in found if each.period in labels)
    return TradeStatement(contract, labels, ledger, inside, tuple(notes), labels[0] == every[0])
