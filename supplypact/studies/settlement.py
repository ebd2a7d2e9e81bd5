"""Settles a signed contract: what was saved, who pays whom, and which orders broke the agreed rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from supplypact.errors import InputError, warning_once
from supplypact.history.options import ReadOptions
from supplypact.phrases import listing
from supplypact.report.document import Section
from supplypact.report.pages import statement_sections
from supplypact.report.pages.notice import notices
from supplypact.report.pages.printout import printout
from supplypact.report.pages.statement_files import write_statement
from supplypact.results import Savable, keeping_inputs
from supplypact.settlement.actuals import ActualsLike, read_actuals
from supplypact.settlement.clearing import Due, clear
from supplypact.settlement.discrepancies import Discrepancy, blind_spots
from supplypact.settlement.ledger import WHOLE_DEAL, Balance, keep_ledger
from supplypact.settlement.period_range import PeriodLike, chosen_periods
from supplypact.settlement.private_contract import PrivateContract
from supplypact.settlement.signed_contract import ContractLike, SignedContract, StoredContract, load_contract
from supplypact.settlement.trade_contract import TradeContract
from supplypact.studies.private_settlement import LumpSumStatement, settle_private
from supplypact.studies.trade_settlement import TradeStatement, settle_trade


class Breach(NamedTuple):
    """An order that differs from the one that the agreed rule gives."""

    firm: str
    period: str
    ordered: float
    due: float
    product: str | None = None


@dataclass(frozen=True, eq=False)
class Statement(Savable):
    """What `settle` gives. ``ledger`` has each firm's sums and order due by period, and ``notes`` what was assumed.

    ``labels`` are the periods settled. The ledger may have one more, which is ``under_way``. With many products,
    the ledger is by product too, and ``contract`` is the first one's. ``checksum`` is that of ``contract.json``.
    ``discrepancies`` are the figures in the books that contradict others. The sums use the books as they are.
    """

    contract: SignedContract
    labels: tuple[str, ...]
    under_way: str | None
    firms: Mapping[str, Balance]
    breaches: tuple[Breach, ...]
    ledger: pd.DataFrame
    notes: tuple[str, ...]
    checksum: str
    discrepancies: tuple[Discrepancy, ...] = ()
    since_start: bool = True
    _signed: StoredContract | None = None

    @property
    def savings(self) -> float:
        return sum(each.status_quo_cost - each.cost for each in self.firms.values())

    @property
    def transfers(self) -> list[Due]:
        return clear({name: each.payment for name, each in self.firms.items()})

    @property
    def products(self) -> dict[str, dict[Any, Any]]:
        """Each named product's ``savings`` before adoption costs, and its count of ``breaches``."""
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
            "checksum": self.checksum,
            "currency": self.contract.currency,
            "periods": len(self.labels),
            "first": self.labels[0] if self.labels else None,
            "last": self.labels[-1] if self.labels else None,
            "since_start": self.since_start,
            "discrepancies": [each._asdict() for each in self.discrepancies],
            "cannot_catch": blind_spots(self.contract),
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

    def _write(self, folder: Path) -> Path:
        """Write ``statement.html``, ``statement.json``, ``ledger.csv`` and the notices, and give the page's path."""
        page, described = printout(self.sections(), statement_sections.CONFIDENTIAL), self.to_dict()
        for_firms = notices(self._signed or self.contract, self.ledger, described)
        return write_statement(folder, page, described, self.ledger, for_firms)


@keeping_inputs
@warning_once()
def settle(
    contract: ContractLike,
    actuals: ActualsLike,
    *,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    keys: str | PathLike[str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Statement | TradeStatement | LumpSumStatement:
    """Settle a signed contract from the firms' books, and check those against each other.

    Parameters
    ----------
    contract : path or mapping
        The ``contract.json`` that saving a study wrote, or its parsed content.
    actuals : path or DataFrame
        A row for each period and firm, and for each product if there are several, with its ``demand``, ``order``,
        ``stock`` and ``backlog``. One selling season needs only the demand and the order. Trade terms need each
        buyer's ``order`` and what was ``delivered`` to it.
    first, last : str, int or date, optional
        The first and last period to settle, such as ``"2025-04"`` or ``"2025-Q2"``. By default all are settled.
        The books must still begin with the contract, as the rules and the status quo run on from there.
    keys : path, optional
        For a contract from `talk`, whose signatures are verified: the folder of cards that they must belong to.
    sheet, decimal, day_first, encoding : optional
        How to read that file, as for a demand file.

    Returns
    -------
    Statement
        The ``savings``, each firm's sums in ``firms``, who pays whom in ``transfers``, the orders that broke their
        rule in ``breaches``, the books' ``discrepancies``, and the ``ledger``. Under trade terms there are no savings
        or breaches, and ``links`` has each link's units, rebate and penalty.

    Examples
    --------
    >>> import pandas as pd
    >>> page = sp.run(sp.new("newsvendor")).save("signed")
    >>> books = pd.DataFrame({"season": [1], "demand": [100], "order": [120]})
    >>> [breach.ordered for breach in sp.settle("signed/contract.json", books).breaches]
    [120.0]
    """
    signed = load_contract(contract)
    options = ReadOptions(sheet=sheet, decimal=decimal, day_first=day_first, encoding=encoding)
    if isinstance(signed, PrivateContract):
        by_rules = partial(settle, actuals=actuals, first=first, last=last, **options.model_dump(exclude_unset=True))
        return settle_private(signed, actuals, options, (first, last), keys, by_rules)
    if keys is not None:
        raise InputError("the contract has no signatures to check; give the one that 'talk' wrote, or leave out --keys")
    if isinstance(signed, TradeContract):
        return settle_trade(signed, actuals, options, first, last)
    books = read_actuals(actuals, signed.first, options, signed.product_names)
    over = books[0].labels[: books[0].closed]
    labels = over[chosen_periods(over, first, last, day_first)]
    under_way = books[0].labels[-1] if books[0].under_way and last is None else None
    ledger, notes, found = keep_ledger(signed, books)
    shown = {*labels, under_way}
    ledger = ledger[ledger.index.get_level_values("period").isin(shown)]
    discrepancies = tuple(each for each in found if each.period in shown)
    if others := list(dict.fromkeys(each.period for each in found if each.period not in shown)):
        notes.append(f"The books also have DISCREPANCIES in {listing(others)}, which can affect these sums.")
    totals = ledger[list(Balance._fields)].groupby("firm").sum()
    firms = {name: Balance(*totals.loc[name].to_numpy().tolist()) for name in signed.first.names}
    broken = ledger[ledger["breach"]].reset_index().filter(Breach._fields)
    breaches = tuple(Breach(*row) for row in broken.itertuples(index=False))
    since_start = labels[:1] == over[:1]
    return Statement(
        signed.first,
        labels,
        under_way,
        firms,
        breaches,
        ledger,
        tuple(notes),
        signed.checksum,
        discrepancies,
        since_start,
        signed,
    )
