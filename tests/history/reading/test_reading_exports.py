"""Exports of shops, pivot tables and workbooks, each with invented figures whose right reading is known."""

import csv
import re
import shlex
import warnings
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history, read_products
from supplypact.history.sources import delimited

DAYS = [date(2024, 2, 19) + timedelta(day) for day in range(24)]
SOLD = np.random.default_rng(5).integers(1, 30, (24, 4))
ITEMS = ["Lamp", "Rug", "Vase", "Stool"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
FRENCH = "janvier février mars avril mai juin juillet août septembre octobre novembre décembre"
BY_DAY = SOLD.sum(1).tolist()
LOG = [[day, item, int(SOLD[t, i])] for t, day in enumerate(DAYS) for i, item in enumerate(ITEMS)]


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    return book


def heard(reading):
    """What a function returns, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return reading(), " ".join(str(each.message).partition(": ")[2] for each in caught)


@pytest.fixture
def save(tmp_path):
    def save(rows, kind="csv"):
        path = tmp_path / f"sales.{kind.removeprefix('long ')}"
        if kind == "xlsx":
            (rows if isinstance(rows, openpyxl.Workbook) else workbook(rows)).save(path)
        else:
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        return path

    return save


@pytest.fixture
def read(save, monkeypatch):
    """The values and the warnings from some rows. Of a long CSV file, only the top is searched at first."""

    def read(rows, kind="csv", **options):
        if kind == "long csv":
            monkeypatch.setattr(delimited, "TOP_BYTES", 1000)
        source = pd.DataFrame(rows[1:], columns=rows[0]) if kind == "frame" else save(rows, kind)
        history, said = heard(lambda: read_history(source, ReadOptions(**options)))
        return history.values.tolist(), said

    return read


def shop_orders(blanked):
    """Orders of one to four lines, and the lines in full. The columns ``blanked`` are on first lines only."""
    random, lines = np.random.default_rng(2), []
    for number in range(24 * 6):
        day, branch = DAYS[number // 6], ["Quay", "Hill", ""][number % 3]
        status = "voided" if number % 5 == 0 else "paid"
        for item in ITEMS[: random.integers(1, 5)]:
            lines.append([f"SO{number}", status, f"{day} 1{number % 6}:30", branch, item, int(random.integers(1, 9))])
    full = pd.DataFrame(lines, columns=["Name", "State", "Created at", "Branch", "Item", "Quantity"])
    shown = full.copy()
    shown.loc[full.Name.duplicated(), blanked] = ""
    return shown, full


def by_day(lines):
    return lines.groupby(lines["Created at"].str[:10]).Quantity.sum().tolist()


def rows_of(frame):
    return [list(frame), *frame.to_numpy().tolist()]


@pytest.mark.parametrize("kind", ["csv", "long csv", "xlsx", "frame"])
@pytest.mark.parametrize("more", [[], ["Name"], ["Created at"], ["Name", "Created at"]])
def test_later_lines_belong_to_their_order(read, kind, more):
    shown, full = shop_orders(["State", "Branch", *more])
    for column, value in (("State", "paid"), ("Branch", "Hill")):
        assert read(rows_of(shown), kind, where={column: value})[0] == by_day(full[full[column] == value])


def test_orders_are_found_in_any_language_and_column(read, save):
    shown, full = shop_orders(["State", "Branch"])
    shown["Name"] = shown.Name.str[2:].astype(int) + 70_000
    rows = [["Množství", "Zboží", "Pobočka", "Datum", "Stav", "Doklad"], *rows_of(shown.iloc[:, ::-1])[1:]]
    assert read(rows, where={"Pobočka": "Quay"})[0] == by_day(full[full.Branch == "Quay"])
    branches = heard(lambda: read_products(save(rows), ReadOptions(), "Pobočka", None))[0]
    assert branches["Hill"].history.values.tolist() == by_day(full[full.Branch == "Hill"])


@pytest.mark.parametrize("by", ["Item", "Quantity"])
def test_lines_belong_to_their_order_after_sorting(read, by):
    shown, full = shop_orders(["State", "Branch"])
    rows = rows_of(shown.sort_values(by, ascending=False))
    assert read(rows, where={"Branch": "Hill"})[0] == by_day(full[full.Branch == "Hill"])


def test_walk_in_customers_are_no_lines_of_the_order_above(read):
    named = SOLD.ravel() % 3 > 0
    rows = [[f"C{n}" * int(named[n]), "gold" * int(named[n]), *row] for n, row in enumerate(LOG)]
    values, _ = read([["Customer", "Tier", "Date", "Item", "Units"], *rows], where={"Tier": "gold"})
    assert values == np.where(SOLD % 3 > 0, SOLD, 0).sum(1).tolist()


def test_a_blank_that_belongs_to_its_line_stays_blank_and_is_mentioned(read):
    shown, full = shop_orders(["State"])
    shown["Item"] = shown.Item.replace("Rug", "")
    values, said = read(rows_of(shown), where={"Item": "Lamp"})
    assert values == by_day(full[full.Item == "Lamp"])
    assert "where column 'Item' is blank" in said
    variants = [[day, "Lamp", colour, 3 + len(colour)] for day in DAYS for colour in ("red", "")]
    assert read([["Date", "Item", "Colour", "Units"], *variants], where={"Colour": "red"})[0] == [6] * 24


def outline(heading, indent="", subtotals=True):
    rows = [["Row Labels", "Price", "Quantity"], ["Total", 9, sum(BY_DAY)]]
    for t, sold in enumerate(SOLD.tolist()):
        rows.append([heading(t), *([9, sum(sold)] if subtotals else ["", ""])])
        rows += [[indent + item, 9, count] for item, count in zip(ITEMS, sold, strict=True)]
    return rows


def under_years(rows, size):
    """The months of an outline, each of so many rows, under a row for each of two years."""
    years = [
        [[2022 + half, 9, sum(BY_DAY[12 * half :][:12])], *rows[2 + 12 * size * half :][: 12 * size]] for half in (0, 1)
    ]
    return [rows[0], *years[0], *years[1], ["Grand Total", 9, sum(BY_DAY)]]


def with_categories():
    rows = [["Row Labels", "Quantity"]]
    for day, (lamp, rug, vase, stool) in zip(DAYS, SOLD.tolist(), strict=True):
        rows += [[day, lamp + rug + vase + stool], ["Light", lamp], ["Lamp", lamp], ["Home", rug + vase + stool]]
        rows += [["Rug", rug], ["Vase", vase], ["Stool", stool]]
    return rows


def dates_under_products():
    rows = [["Row Labels", "Quantity"]]
    for item, sold in zip(ITEMS, SOLD.T.tolist(), strict=True):
        rows += [[item, sum(sold)], *zip(DAYS, sold, strict=True)]
    return rows


def subtotals_below():
    rows = [["Row Labels", "Quantity"]]
    for t, day in enumerate(DAYS):
        rows += [[day, ""], *(row[1:] for row in LOG[4 * t :][:4]), [f"{day} Total", BY_DAY[t]]]
    return rows


def in_two_columns(subtotals):
    rows = [["Date", "Row Labels", "Quantity"]]
    for t, day in enumerate(DAYS):
        lines = [["", "", BY_DAY[t]]] * subtotals + [["", *row[1:]] for row in LOG[4 * t :][:4]]
        rows += [[day, *lines[0][1:]], *lines[1:]]
    return rows


OUTLINES = {
    "days": outline(DAYS.__getitem__),
    "no subtotals": outline(DAYS.__getitem__, subtotals=False),
    "French months": outline(lambda t: f"   {FRENCH.split()[t % 12]} {2022 + t // 12}", indent="      "),
    "weeks": outline(lambda t: f"W{t + 3} 2023"),
    "years, months and products": under_years(outline(lambda t: MONTHS[t % 12]), 5),
    "serial dates": outline(lambda t: 45_000 + t),
    "labels last": [row[::-1] for row in outline(DAYS.__getitem__)],
    "a foreign total above": [
        ["Yhteensä" if row[0] == "Total" else row[0], *row[1:]] for row in outline(DAYS.__getitem__)
    ],
    "a foreign total below": [*with_categories(), ["Общий итог", sum(BY_DAY)]],
    "categories": with_categories(),
    "dates under products": dates_under_products(),
    "subtotals below": subtotals_below(),
    "two columns": in_two_columns(subtotals=True),
    "two columns, no subtotals": in_two_columns(subtotals=False),
}


@pytest.mark.parametrize("kind", ["csv", "long csv", "xlsx"])
@pytest.mark.parametrize("name", OUTLINES)
def test_an_outline_counts_each_sale_once_in_its_period(read, name, kind):
    values, said = read(OUTLINES[name], kind)
    assert values == BY_DAY
    assert "disagrees" not in said
    assert read(OUTLINES[name], kind, where={"Row Labels": "Rug"})[0] == SOLD[:, 1].tolist()


def test_a_subtotal_that_does_not_add_up_is_named(read):
    rows = outline(DAYS.__getitem__)
    rows[7][2] += 5
    values, said = read([[label, sold] for label, _, sold in rows])
    assert values == BY_DAY
    assert "The subtotal in row 8 disagrees" in said


def test_rows_that_do_not_add_up_are_no_outline(read):
    rows = [[label, 500 if isinstance(label, date) else sold] for label, _, sold in OUTLINES["days"]]
    with pytest.raises(InputError):
        read([row for row in rows if row[0] not in ITEMS[1:]])


@pytest.mark.parametrize(
    "rows",
    [
        under_years([row for row in outline(lambda t: MONTHS[t % 12]) if row[0] not in ITEMS], 1),
        *(
            [
                [*header, "Quantity"],
                *([2022 + t // 12 if t % 12 == 0 else "", names[t % 12], BY_DAY[t]] for t in range(24)),
            ]
            for header, names in (
                (["Years", "Order Date"], MONTHS),
                (["Years (Date)", "Months (Date)"], MONTHS),
                (["Exercice", "Commandes"], FRENCH.split()),
                (["", ""], range(1, 13)),
            )
        ),
    ],
)
def test_a_year_is_written_only_once(save, rows):
    history = heard(lambda: read_history(save(rows)))[0]
    assert (history.values.tolist(), history.labels[0], history.labels[-1]) == (BY_DAY, "2022-01", "2023-12")


def test_a_pivot_that_writes_each_year_quarter_and_month_once(read):
    rows = [["Years", "Quarters", "Order Date", "Item", "Units"]]
    for t, sold in enumerate(SOLD.tolist()):
        first = [2022 + t // 12 if t % 12 == 0 else "", f"Qtr{t % 12 // 3 + 1}" * (t % 3 == 0), MONTHS[t % 12]]
        rows += [[*(first if i == 0 else [""] * 3), item, sold[i]] for i, item in enumerate(ITEMS)]
        rows += [["", f"Qtr{t % 12 // 3 + 1} Total", "", "", sum(BY_DAY[t - 2 : t + 1])]] * (t % 3 == 2)
    assert read(rows)[0] == BY_DAY
    assert read(rows, where={"Item": "Rug"})[0] == SOLD[:, 1].tolist()


def test_products_in_an_outline_may_be_named_like_dates(read):
    names = {"Lamp": "ALL", "Rug": "Set 1", "Vase": "2020", "Stool": "May"}
    rows = [[names.get(label, label), *rest] for label, *rest in OUTLINES["days"]]
    assert read(rows, date_column="Row Labels")[0] == BY_DAY


def test_a_year_with_its_subtotal_on_a_row_of_its_own(read):
    rows = [["Year", "Quarter", "Units"]]
    for year in range(6):
        sold = BY_DAY[4 * year :][:4]
        rows += [[2018 + year, "", sum(sold)], *(["", f"Qtr{n}", each] for n, each in enumerate(sold, 1))]
    assert read(rows)[0] == BY_DAY


@pytest.mark.parametrize("label", ["ALL", "All"])
def test_all_is_a_total_only_if_the_sums_say_so(read, label):
    sizes = [["Date", "Size", "Units"], *([day, label if item == "Rug" else item, sold] for day, item, sold in LOG)]
    assert read(sizes)[0] == BY_DAY
    totals = [[day, label, sold] for day, sold in zip(DAYS, BY_DAY, strict=True)]
    totals[3][2] += 7
    values, said = read([sizes[0], *LOG, *totals])
    assert values == BY_DAY
    assert "disagrees" in said


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("blank", [False, True])
def test_days_when_every_store_was_shut_are_zero_for_one_store_too(read, save, step, blank):
    rows = [[DAYS[0] + step * (day - DAYS[0]), item, "" if day == DAYS[9] else sold] for day, item, sold in LOG]
    rows = [["Date", "Store", "Units"], *(row for row in rows if blank or row[2])]
    expected = [*SOLD[:9, 1], 0, *SOLD[10:, 1]]
    assert read(rows, where={"Store": "Rug"})[0] == expected
    assert (
        heard(lambda: read_products(save(rows), ReadOptions(), "Store", None))[0]["Rug"].history.values.tolist()
        == expected
    )


@pytest.mark.parametrize("kind", ["csv", "long csv", "xlsx"])
@pytest.mark.parametrize(("codes", "indexed"), [(0, False), (0, True), (300, False), (300, True)])
@pytest.mark.parametrize("header", [["Item", "Date", "Lot", "Units"], ["Ware", "Tag", "Charge", "Menge"]])
def test_a_table_pasted_below_with_shifted_columns_is_named(read, kind, codes, indexed, header):
    log = [[day, item, sold, 2.5] for day, item, sold in LOG]
    listed = [[f"K{number}X", "", "", ""] for number in range(codes)]
    rows = [["Date", "Item", "Units", "Rate"], *log, *listed, header, *([item, day, "L", 99] for day, item, _ in LOG)]
    if indexed:
        rows = [[number if number >= 0 else "index", *row] for number, row in enumerate(rows, -1)]
    values, said = read(rows, kind)
    assert values == BY_DAY
    assert re.search(f"[Ll]eft out.* the table from row {len(LOG) + codes + 3}", said)


@pytest.mark.parametrize(
    ("heading", "marked", "usual"),
    [
        ("Status", "wc-cancelled", "wc-completed"),
        ("Lineitem status", "Voided", "not cancelled"),
        ("Zustand", "Storniert", "Geliefert"),
        ("Estado", "Cancelado", "Entregado"),
        ("Cancelled at", "2024-04-01 10:00", ""),
        ("is_void", 1, 0),
        ("Canceled", "TRUE", "FALSE"),
        ("Scenario", "Budget", "Actual"),
        ("Kennzahl", "Absatzprognose", "Ist"),
        ("is_forecast", 1, 0),
    ],
)
def test_cancelled_orders_and_forecasts_are_warned_of_with_a_remedy(read, heading, marked, usual):
    rows = [["Order date", "Item", "Units", heading], *([*row, marked if row[1] == "Rug" else usual] for row in LOG)]
    values, said = read(rows)
    assert values == BY_DAY
    assert re.search(f'and 19 more as demand, [^;]* in column {heading!r}; [^;]* --where "{heading}={usual}"', said)
    values, said = read(rows, where={heading: usual})
    assert values == (SOLD.sum(1) - SOLD[:, 1]).tolist()
    assert "marked as" not in said


def test_products_and_columns_of_figures_mark_nothing(read):
    rows = [[day, f"{item} with noise cancellation", sold, sold + 2] for day, item, sold in LOG]
    assert "marked as" not in read([["Date", "Product", "Units", "Forecast"], *rows])[1]


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("Sale Date", ["Date Paid", "Date Shipped"]),
        ("Created at", ["Paid at", "Fulfilled at"]),
        ("date_order", ["create_date", "commitment_date"]),
        ("order_purchase_timestamp", ["order_approved_at", "order_delivered_customer_date"]),
        ("purchase-date", ["last-updated-date", "payments-date"]),
        ("Created (UTC)", ["Available On (UTC)", "Due"]),
        ("Fecha de pedido", ["Fecha de envío", "Fecha de pago"]),
        ("Verkaufsdatum", ["Versanddatum", "Zahlungsdatum"]),
        ("Дата заказа", ["Дата отгрузки", "Дата оплаты"]),
        ("注文日", ["出荷日", "入金日"]),
    ],
)
def test_the_date_of_the_order_is_chosen_among_several(read, name, others):
    rows = [[day + timedelta(sold), day, day + timedelta(2 * sold), sold] for day, _, sold in LOG]
    assert read([[others[0], name, others[1], "Units"], *rows])[0] == BY_DAY
    with pytest.raises(InputError, match="--date-column"):
        read([["Start", "Due date", others[1], "Units"], *rows])


@pytest.mark.parametrize(
    "form",
    [
        "{} sold by the independent dealers of the northern and the western districts",
        "Goods sold by the independent dealers of the northern and western districts: {}",
    ],
)
def test_a_heading_is_accepted_as_printed(read, form):
    rows = [["Date", *map(form.format, ITEMS)], *([day, *sold] for day, sold in zip(DAYS, SOLD.tolist(), strict=True))]
    with pytest.raises(InputError) as refusal:
        read(rows)
    printed = re.findall("'(.*?)'", str(refusal.value))
    assert [read(rows, column=name)[0] for name in printed] == SOLD.T.tolist()


def test_a_condition_is_accepted_as_printed(read):
    rows = [["Date", "Item", "Units"], *([day, f'12" {item} $5', sold] for day, item, sold in LOG)]
    column, value = shlex.split(read(rows)[1].partition("--where")[2].rstrip("."))[0].split("=")
    assert read(rows, where={column: value})[0] == SOLD[:, 0].tolist()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("first", "form"),
    [
        (["latest"], "last -{}"),
        (["Latest"], "Last-{}"),
        (["current"], "previous - {}"),
        (["this month", "last month"], "last month -{}"),
        (["most recent week"], "prior week (-{})"),
        (["aktuell"], "Vormonat -{}"),
        (["dernier"], "dernier -{}"),
    ],
)
def test_periods_count_back_under_mixed_words(read, first, form, order):
    headings = [*first, *map(form.format, range(1, 25))][:24]
    rows = [["", *headings[::order]], *([item, *SOLD[::-order, i]] for i, item in enumerate(ITEMS))]
    assert read(rows)[0] == BY_DAY


def test_names_that_differ_only_in_case_are_warned_of(read, save):
    rows = [["Date", "Item", "Units"], *([day, "LAMP" if item == "Rug" else item, sold] for day, item, sold in LOG)]
    products, said = heard(lambda: read_products(save(rows), ReadOptions(), "Item", None))
    assert products["Lamp"].history.values.tolist() == SOLD[:, :2].sum(1).tolist()
    assert "letter case or accents: 'Lamp', 'LAMP'" in said
    assert "'Lamp', 'LAMP'" in read(rows, where={"Item": "lamp"})[1]


@pytest.mark.parametrize("heading", ["Notes", "Poznámka", "Billing Name"])
def test_a_warning_never_quotes_a_customer(read, heading):
    remarks = [f"total for Ann Quill, flat {n}, cancelled" if n % 3 == 0 else "" for n in range(len(LOG))]
    rows = [[day, sold, remark] for (day, _, sold), remark in zip(LOG, remarks, strict=True)]
    values, said = read([["Date", "Units", heading], *rows])
    assert values == BY_DAY
    assert "Quill" not in said
    emails = [[day, sold, f"{item}.quill@example.org"] for day, item, sold in LOG]
    assert "quill" not in read([["Date", "Units", heading], *emails])[1]


def test_serial_dates_are_known_by_a_heading_such_as_created_at(read):
    assert read([["Created at", "Units"], *([45_000.5 + n // 4, row[2]] for n, row in enumerate(LOG))])[0] == BY_DAY


TABLE = [["Date", "Units"], *zip(DAYS, BY_DAY, strict=True)]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(read, state):
    book = workbook(TABLE[:13])
    old = book.create_sheet("Old", 0)
    for row in (TABLE[0], *TABLE[13:]):
        old.append(row)
    old.sheet_state, book.active = state, 1
    assert read(book, "xlsx") == (BY_DAY[:12], "Hidden sheets are read only with --sheet: 'Old'.")
    assert read(book, "xlsx", sheet="old") == (BY_DAY[12:], "")
    book["Sheet"].delete_rows(2, 12)
    with pytest.raises(InputError, match="--sheet: 'Old'"):
        read(book, "xlsx")


def test_a_filter_is_mentioned_and_its_rows_are_read(read):
    book = workbook(TABLE)
    book.active.auto_filter.ref = "A1:B25"
    assert read(book, "xlsx") == (BY_DAY, "")
    book.active.row_dimensions[4].hidden = True
    values, said = read(book, "xlsx")
    assert values == BY_DAY
    assert "filter" in said


@pytest.mark.parametrize(("result", "warned"), [("<v/>", True), ("", True), ("<v>0</v>", True), ("<v>6</v>", False)])
def test_formulas_that_were_never_calculated_are_warned_of(save, result, warned):
    path = save([*TABLE[:5], [DAYS[4], "=2*3"], *TABLE[6:]], "xlsx")
    with zipfile.ZipFile(path) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w") as target:
        for name, part in parts.items():
            target.writestr(name, re.sub(rb"</f><v ?/?>(</v>)?", b"</f>" + result.encode(), part))
    assert bool(re.search("1 formula .* open the workbook .* save it", heard(lambda: read_history(path))[1])) == warned


def test_a_refusal_mentions_formulas_that_were_never_calculated(read):
    with pytest.raises(InputError, match="24 formulas with no calculated result"):
        read([TABLE[0], *([day, "=2*3"] for day in DAYS)], "xlsx")


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("formatted", [False, True])
def test_serial_dates_count_from_the_epoch_of_their_workbook(save, wide, formatted):
    days = DAYS if formatted else [(day - date(1904, 1, 1)).days for day in DAYS]
    rows = [["Date", *days], ["Units", *BY_DAY]]
    book = workbook(rows if wide else zip(*rows, strict=True))
    book.epoch = CALENDAR_MAC_1904
    history = read_history(save(book, "xlsx"))
    assert (history.values.tolist(), history.labels[0]) == (BY_DAY, "2024-02-19")
