"""Actuals as people save them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from chains import waddell
from signed import replayed, sign

import supplypact as sp

STORED = Path(__file__).parent / "stored"
CONTRACT = STORED / "contract-1.json"
BOOKS = pd.read_csv(STORED / "actuals.csv")
MONTHS = pd.to_datetime(BOOKS["period"])
NAMES = {
    "period": "Month",
    "firm": "COMPANY",
    "order": "Order Qty",
    "stock": "On hand (units)",
    "backlog": "Backorders",
}


def changed(row, **cells):
    books = BOOKS.astype(object)
    books.loc[row, list(cells)] = list(cells.values())
    return books


SAVED = {
    "semicolons and decimal commas": lambda path: BOOKS.to_csv(path, sep=";", decimal=",", index=False),
    "UTF-16 with tabs": lambda path: BOOKS.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "Excel": lambda path: BOOKS.assign(period=MONTHS).to_excel(path.open("wb"), index=False, startrow=2),
    "shuffled": lambda path: BOOKS.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(path),
    "other words": lambda path: BOOKS.assign(firm=BOOKS["firm"].str.upper()).rename(columns=NAMES).to_csv(path),
    "day first": lambda path: BOOKS.assign(period=MONTHS.dt.strftime("%d/%m/%Y")).to_csv(path),
    "month ends": lambda path: BOOKS.assign(period=MONTHS + pd.offsets.MonthEnd()).to_csv(path),
    "numbered": lambda path: BOOKS.assign(period=BOOKS.index // 2 + 1).to_csv(path),
    "no supplier's demand": lambda path: BOOKS.assign(demand=BOOKS["demand"].where(BOOKS["firm"] == "shop")).to_csv(
        path
    ),
    "a title and a total": lambda path: path.write_text(f"Books\n\n{BOOKS.to_csv(index=False)}\nTotal,,1,2,3,4,5\n"),
}


@pytest.mark.filterwarnings("error::supplypact.SupplypactWarning")
@pytest.mark.parametrize("form", SAVED)
def test_the_form_of_the_file_changes_nothing(form, tmp_path):
    SAVED[form](path := tmp_path / "books.dat")
    statement = sp.settle(CONTRACT, path)
    assert (statement.firms, statement.breaches) == (sp.settle(CONTRACT, BOOKS).firms, ())


@pytest.mark.parametrize(
    ("books", "message"),
    [
        (BOOKS[BOOKS["firm"] == "shop"], "the firm 'mill' is missing"),
        (BOOKS.drop(index=5), "the row of mill is missing for the period 2023-07"),
        (BOOKS.drop(index=11), "the row of mill is missing for the period 2023-10"),
        (BOOKS.drop(index=[4, 5]), "the period 2023-07 is missing"),
        (BOOKS[2:], "the period 2023-05 is missing: the contract runs on from 2023-04"),
        (pd.concat([BOOKS, BOOKS[2:3]]), "rows 4, 14 are each for shop in 2023-06"),
        (changed(3, firm="mil"), "row 5: the contract has no firm named 'mil'; did you mean 'mill'"),
        (changed(3, stock="4x4"), r"row 5: the stock of mill in 2023-06 \('4x4'\) is no number"),
        (changed(3, stock=-2), "row 5: the stock of mill in 2023-06 .* is below zero"),
        (changed(2, demand=-2), "row 4: the demand of shop in 2023-06 .* is below zero"),
        (changed(11, order=""), "row 13: the order of mill in 2023-10 is not given"),
        (changed(2, demand=""), "row 4: the demand of shop in 2023-06 is not given"),
        (changed(2, period="soon"), "row 4: 'soon' is no period"),
        (BOOKS.rename(columns={"backlog": "baklog"}), "the column 'backlog' is missing; rename 'baklog'"),
        (BOOKS.rename(columns={"stock": "inventory", "on_order": "on hand"}), "could each be 'stock'"),
        (BOOKS[:0], "has no rows below its header"),
    ],
)
def test_a_fault_is_named(books, message, tmp_path):
    books.to_csv(path := tmp_path / "books.csv", index=False)
    with pytest.raises(sp.InputError, match=rf"^books\.csv: .*{message}"):
        sp.settle(CONTRACT, path)


def dates(every, period, season=None):
    return tuple(pd.date_range("2021-01-04", periods=30, freq=every).strftime("%Y-%m-%d")), period, season


@pytest.mark.parametrize(
    "calendar",
    [
        dates("D", "day", 7),
        dates("B", "day", 5),
        dates("7D", "week", 52),
        dates("14D", "period"),
        dates("MS", "month"),
        (),
    ],
)
def test_the_periods_run_on_from_the_history_s_whatever_their_length(calendar):
    history = sp.History(np.random.default_rng(0).poisson(10, 30), *calendar)
    tables = waddell({"kind": "history", "data": history})
    _, contract, books = replayed(tables)
    assert [len(sp.settle(contract, books[: 2 * count]).labels) for count in (1, 2, 7)] == [1, 2, 7]
    for gone in (0, 3):
        with pytest.raises(sp.InputError, match=f"the period {history.labels[20 + gone][:7]}.* is missing"):
            sp.settle(contract, books.drop(index=[2 * gone, 2 * gone + 1]))
    with pytest.raises(sp.InputError, match="the contract is for the periods after"):
        sp.settle(json.loads(sign(tables).papers["contract.json"]), books)


@pytest.mark.filterwarnings("error::supplypact.SupplypactWarning")
@pytest.mark.parametrize(
    "periods",
    [
        {"month": MONTHS.dt.month},
        {"period": MONTHS.dt.strftime("%b")},
        {"Year": MONTHS.dt.year, "Month": MONTHS.dt.month},
        {"period": MONTHS.dt.strftime("%B"), "year": MONTHS.dt.year},
        {"year": MONTHS.dt.year, "month": MONTHS.dt.month, "day": 28},
        {"year": MONTHS.dt.year, "month": BOOKS["period"]},
    ],
)
def test_months_that_fit_the_contract_get_their_year(periods):
    statement, dated = sp.settle(CONTRACT, BOOKS.drop(columns="period").assign(**periods)), sp.settle(CONTRACT, BOOKS)
    assert (statement.labels, statement.firms) == (dated.labels, dated.firms)


def test_months_that_do_not_fit_the_contract_are_refused():
    year = pd.concat([BOOKS, BOOKS], ignore_index=True).drop(columns="period")
    for books in (year, year[:12]):
        with pytest.raises(sp.InputError, match=r"have no year, but the contract starts in May \(2023-05\)"):
            sp.settle(CONTRACT, books.assign(month=books.index // 2 + 1))
    assert sp.settle(CONTRACT, year.assign(month=(year.index // 2 + 4) % 12 + 1)).labels[-1] == "2024-04"


@pytest.mark.parametrize("brackets", ["(EUR)", "(opening)", "(000s)", "[€]", "(units) last year"])
def test_dropped_brackets_are_named(brackets):
    with pytest.warns(sp.SupplypactWarning, match="as 'stock' and dropped"):
        statement = sp.settle(CONTRACT, BOOKS.rename(columns={"stock": f"Stock {brackets}"}))
    assert f"dropped {brackets!r}" in statement.notes[0]
