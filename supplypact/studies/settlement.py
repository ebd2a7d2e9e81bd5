"""Settling a signed contract: what was saved, who pays whom, and which orders broke the agreed rules."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.errors import InputError, regime, warning_once
from supplypact.games.transfers import priced
from supplypact.history.options import ReadOptions
from supplypact.output import replacing, writing
from supplypact.phrases import listing
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.formats import plain, write_table
from supplypact.report.pages import statement_sections
from supplypact.report.pages.printout import printout
from supplypact.results import Result
from supplypact.settlement.actuals import Actuals, ActualsLike, read_actuals
from supplypact.settlement.bookkeeping import Worked, work_through
from supplypact.settlement.clearing import Due, clear
from supplypact.settlement.signed_contract import ContractLike, JointContract, SignedContract, load_contract

WHOLE_DEAL = ""
"""In a ledger of many products, the product on the rows of the fixed sums and adoption costs."""


class Balance(NamedTuple):
    """A firm's sums over all the periods. Costs leave payments out, and ``gain`` has them in."""

    status_quo_cost: float
    cost: float
    status_quo_payment: float
    payment: float
    gain: float


class Breach(NamedTuple):
    firm: str
    period: str
    ordered: float
    due: float
    product: str | None = None


@dataclass(frozen=True, eq=False)
class Statement(Result):
    """``ledger`` has each firm's sums and its order due, period by period. ``notes`` say what had to be assumed.

    ``labels`` are the periods settled. The ledger may have one more, which is ``under_way``. With many products,
    the ledger is by product too, and ``contract`` is the first one's.
    """

    contract: SignedContract
    labels: tuple[str, ...]
    under_way: str | None
    firms: Mapping[str, Balance]
    breaches: tuple[Breach, ...]
    ledger: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def savings(self) -> float:
        return sum(each.status_quo_cost - each.cost for each in self.firms.values())

    @property
    def transfers(self) -> list[Due]:
        return clear({name: each.payment for name, each in self.firms.items()})

    @property
    def products(self) -> dict[str, dict[Any, Any]]:
        """Each one's ``savings`` before adoption costs, and its count of ``breaches``. Empty for a single product."""
        if "product" not in self.ledger.index.names:
            return {}
        own = self.ledger[self.ledger.index.get_level_values("product") != WHOLE_DEAL]
        rows = pd.DataFrame({"savings": own["status_quo_cost"] - own["cost"], "breaches": own["breach"]})
        return {str(name): each for name, each in rows.groupby("product", sort=False).sum().to_dict("index").items()}

    def to_dict(self) -> dict[str, Any]:
        under_way: dict[str, Any] | None = None
        products = self.products
        if self.under_way:
            orders = pd.DataFrame(self.ledger.filter(["due", "adjustment"]).xs(self.under_way, level="period"))
            under_way = {"period": self.under_way}
            if products:
                each = orders.groupby("product", sort=False)
                under_way["products"] = {name: {"firms": own.droplevel(0).to_dict("index")} for name, own in each}
            else:
                under_way["firms"] = orders.to_dict("index")
        return {
            "contract": self.contract.kind,
            "currency": self.contract.currency,
            "periods": len(self.labels),
            "first": self.labels[0] if self.labels else None,
            "last": self.labels[-1] if self.labels else None,
            "savings": self.savings,
            "firms": {name: each._asdict() for name, each in self.firms.items()},
            "transfers": [each._asdict() for each in self.transfers],
            "orders_checked": int(self.ledger.dropna(subset=["cost", "due", "ordered"]).shape[0]),
            "breaches": [each._asdict() for each in self.breaches],
            "products": products,
            "under_way": under_way,
            "notes": list(self.notes),
        }

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.firms.values()), pd.Index(list(self.firms), name="firm"))

    def sections(self) -> list[Section]:
        contract = self.contract
        return statement_sections.statement(self.to_dict(), contract.period, counts_profit=contract.one_season)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write ``statement.html``, ``statement.json`` and ``ledger.csv``, and give the page's path."""
        page = Path(folder) / "statement.html"
        with writing(page.parent):
            page.parent.mkdir(parents=True, exist_ok=True)
        write_table(self.ledger, page.with_name("ledger.csv"))
        for path, text in (
            (page.with_suffix(".json"), json.dumps(plain(self.to_dict()), indent=1)),
            (page, printout(self.sections(), statement_sections.CONFIDENTIAL)),
        ):
            with replacing(path) as scratch:
                scratch.write_text(text, encoding="utf-8")
        return page


@warning_once()
def settle(
    contract: ContractLike,
    actuals: ActualsLike,
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Statement:
    """The statement for all periods since a contract began. The options are those for reading a demand file."""
    signed = load_contract(contract)
    options = ReadOptions(sheet=sheet, decimal=decimal, day_first=day_first, encoding=encoding)
    if isinstance(signed, JointContract):
        first, books = signed.first, read_actuals(actuals, signed.first, options, tuple(signed.products))
        ledger, notes = _joint_ledger(signed, books)
    else:
        first, books = signed, read_actuals(actuals, signed, options)
        ledger, notes = _ledger(signed, books[0])
    totals = ledger[list(Balance._fields)].groupby("firm").sum()
    firms = {name: Balance(*totals.loc[name].to_numpy().tolist()) for name in first.names}
    broken = ledger[ledger["breach"]].reset_index().filter(Breach._fields)
    breaches = tuple(Breach(*row) for row in broken.itertuples(index=False))
    labels, closed = books[0].labels, books[0].closed
    return Statement(
        first, labels[:closed], labels[-1] if books[0].under_way else None, firms, breaches, ledger, tuple(notes)
    )


def _ledger(contract: SignedContract, books: Actuals) -> tuple[pd.DataFrame, list[str]]:
    worked = work_through(contract, books)
    sums = _accounts(contract, worked)
    for values in sums.values():
        values[books.closed :] = np.nan
    columns = sums | {"ordered": books.columns["order"]} | worked.orders
    index = pd.MultiIndex.from_product([books.labels, contract.names], names=["period", "firm"])
    return pd.DataFrame({key: each.ravel() for key, each in columns.items()}, index), worked.notes


def _joint_ledger(contract: JointContract, books: list[Actuals]) -> tuple[pd.DataFrame, list[str]]:
    ledgers, noted, count = {}, dict[str, list[str]](), len(books)
    for (name, own), kept in track(zip(contract.products.items(), books, strict=True), "Settling", count):
        try:
            with regime(f"the books for {name}"):
                ledgers[name], notes = _ledger(own, kept)
        except InputError as error:
            raise InputError(f"for {name}, {error}") from None
        for note in notes:
            noted.setdefault(note, []).append(name)
    once = {
        firm: Balance(0.0, contract.adoption_costs[firm], 0.0, fixed, fixed - contract.adoption_costs[firm])
        for firm, fixed in contract.fixed.items()
    }
    index = ledgers[name].index[: books[0].closed * len(once)]
    rows = pd.DataFrame([once[firm] for _, firm in index], index, list(Balance._fields), float)
    ledger = pd.concat(ledgers | {WHOLE_DEAL: rows.assign(breach=False)}, names=["product"])
    said = [f"For {'each product' if len(names) == count else listing(names)}: {note}" for note, names in noted.items()]
    return ledger, said


def _accounts(contract: SignedContract, worked: Worked) -> dict[str, Array]:
    """Work out the fields of a `Balance` by period and firm."""
    came, today, prices = worked.came, worked.status_quo, contract.prices
    was, cost = priced(prices, today), priced(prices, came) + [contract.adoption_costs[name] for name in contract.names]
    standing = contract.transfers(contract.status_quo).realised(today, today)
    paid = contract.transfers(contract.agreed).realised(came, today, worked.plan, worked.demand)
    return dict(zip(Balance._fields, (was, cost, standing, paid, was - standing - cost + paid), strict=True))
