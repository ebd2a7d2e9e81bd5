"""Layouts of real exports, each with invented figures whose right reading is known."""

import warnings

import numpy as np
import pandas as pd
import pytest

from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history
from supplypact.history.sources import delimited

A, B = np.random.default_rng(1).integers(20, 100, (2, 24)).tolist()
BOTH = [a + b for a, b in zip(A, B, strict=True)]
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
MONTHS = [f"{year}-{month:02}" for year in (2022, 2023) for month in range(1, 13)]
FISCAL = NAMES[3:] + NAMES[:3]
DAYS = pd.date_range("2023-03-06", periods=24).strftime("%Y-%m-%d").tolist()


def csv(*rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" if not isinstance(row, str) else row + "\n" for row in rows)


def down(*columns):
    return list(zip(*columns, strict=False))


@pytest.fixture
def read(tmp_path):
    """The history of a file's content, and all its warnings as one text."""

    def read(content, **options):
        path = tmp_path / "demand.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True, action="always") as caught:
            return read_history(path, ReadOptions(**options)), " ".join(str(each.message) for each in caught)

    return read


QUIET = {
    "years above": csv(["", 2022, *[""] * 11, 2023], ["Item", *NAMES * 2], ["A", *A]),
    "years over every month": csv(["", *[2022] * 12, *[2023] * 12], ["Item", *NAMES * 2], ["A", *A]),
    "years above numbers": csv(["Year", 2022, *[""] * 11, 2023], ["Month", *[*range(1, 13)] * 2], ["A", *A]),
    "years below": csv(["Item", *NAMES * 2], ["", *[2022] * 12, *[2023] * 12], ["A", *A]),
    "newest year first": csv(["", 2023, *[""] * 11, 2022], ["Item", *NAMES * 2], ["A", *A[12:], *A[:12]]),
    "year written once": csv(["Item", "Jan 2022", *NAMES[1:], "Jan 2023", *NAMES[1:]], ["A", *A]),
    "totals after each year": csv(
        ["", 2022, *[""] * 12, 2023],
        ["Item", *NAMES, "Total", *NAMES, "Total"],
        ["A", *A[:12], sum(A[:12]), *A[12:], sum(A[12:])],
    ),
    "labels above the periods": csv("Code,Line", ["", "", *MONTHS[:-1], "2023-12 (p)"], [11, "Garden", *A]),
    "names from R": csv(["item", *(f"X{month.replace('-', '.')}" for month in MONTHS)], ["A", *A]),
    "side by side": csv("Month,Units,,Month,Units", *down(MONTHS, A, [""] * 12, MONTHS[12:], A[12:])),
    "side by side, uneven": csv(
        "Month,Units,Month.1,Units.1", *down(MONTHS, A, MONTHS[14:] + [""] * 4, A[14:] + [""] * 4)
    ),
    "side by side, with more columns": csv(
        "Item,Month,Units,Month,Qty,Note", *down("A" * 12, MONTHS, A, MONTHS[12:], A[12:], "n" * 12)
    ),
    "years, quarters and months above": csv(
        ["", 2022, *[""] * 11, 2023],
        ["", *np.ravel([[f"Q{n}", "", ""] for n in "12341234"])],
        ["", *NAMES * 2],
        ["A", *A],
    ),
    "side by side under years": csv("2022,,2023,", "Month,Units,Month,Units", *down(NAMES, A, NAMES, A[12:])),
    "side by side, years named": csv("Month,Sales 2023,Month,Sales 2022", *down(NAMES, A[12:], NAMES, A)),
    "stacked under years": csv(
        "Sales 2023", "Month,Units", *down(NAMES, A[12:]), "", "Sales 2022", "Month,Units", *down(NAMES, A)
    ),
    "years as captions": csv("Month,Units", "2022,", *down(NAMES, A), "2023,", *down(NAMES, A[12:])),
    "stacked wide": csv(["Item", *MONTHS[:10]], ["A", *A[:10]], "", ["Item", *MONTHS[10:]], ["A", *A[10:]]),
    "stacked wide, unspaced": csv(["Item", *MONTHS[:22]], ["A", *A[:22]], ["Item", *MONTHS[22:]], ["A", *A[22:]]),
    "stacked wide under years": csv("2022", ["Item", *NAMES], ["A", *A[:12]], "2023", ["Item", *NAMES], ["A", *A[12:]]),
    "stacked, the year in the corner": csv([2022, *NAMES], ["A", *A[:12]], "", [2023, *NAMES], ["A", *A[12:]]),
    "stacked, years over the months": csv(
        ",2022", ["Item", *NAMES], ["A", *A[:12]], "", ",2023", ["Item", *NAMES], ["A", *A[12:]]
    ),
    "exports that overlap": csv("Month,Units", *down(MONTHS, A)[:15], "Month,Units", *down(MONTHS, A)[11:]),
    "subtotals that agree": csv(
        "Month,Units",
        *down(MONTHS, A[:12]),
        ["Total", sum(A[:12])],
        *down(MONTHS, A)[12:],
        ["Total", sum(A[12:])],
        ["Grand total", sum(A)],
    ),
    "totals on both sides": csv(
        ["Year", *NAMES, "Total"],
        [2022, *A[:12], sum(A[:12])],
        [2023, *A[12:], sum(A[12:])],
        ["Total", *np.add(A[:12], A[12:]), sum(A)],
    ),
    "flags": csv(
        "Month,Units", *down(MONTHS, [f"{a}{flag}" for a, flag in zip(A, [" p", "(r)", "*", " e"] * 6, strict=True)])
    ),
    "years across, below a number": csv("Plant,7", "Month,2022,2023", *down(NAMES, A, A[12:])),
    "years across, months last": csv("2023,2022,Month", *down(A[12:], A, NAMES)),
    "a title that is no header": csv("Period:,Jan 2022,Dec 2023", "Month,x", *down(MONTHS, A)),
    "CR CR LF": csv("Month,Units", *down(MONTHS, A)).replace("\n", "\r\r\n"),
    "unnamed years and months": csv(*down([2022] * 12 + [2023] * 12, [*range(1, 13)] * 2, A)),
    "compact dates last": csv(*down(A, ["x"] * 24, [month.replace("-", "") + "01" for month in MONTHS])),
}


@pytest.mark.parametrize("layout", QUIET)
def test_one_history_in_any_layout_needs_no_warning(read, layout):
    history, warned = read(QUIET[layout])
    assert (history.values.tolist(), list(history.labels), warned) == (A, MONTHS, "")


@pytest.mark.parametrize(
    "content",
    [
        csv(["Year", *FISCAL], ["2022/23", *A[:12]], ["2023/24", *A[12:]]),
        csv(["Year", *FISCAL], [2023, *A[12:]], [2022, *A[:12]]),
        csv("Month,2022-23,2023-24", *down(FISCAL, A, A[12:])),
        csv("Month,FY22,FY23", *down(FISCAL, A, A[12:])),
        csv(["", "FY2022", *[""] * 11, "FY2023"], ["Item", *FISCAL * 2], ["A", *A]),
        csv(["", 2022, *[""] * 8, 2023, *[""] * 11, 2024], ["Item", *FISCAL * 2], ["A", *A]),
        csv("Fiscal Year,Month,Units", *down([2022] * 12 + [2023] * 12, FISCAL * 2, A)),
    ],
)
def test_years_that_start_in_april(read, content):
    history, _ = read(content)
    assert (history.values.tolist(), history.labels[0]) == (A, "2022-04")


@pytest.mark.parametrize(
    "headings",
    [
        NAMES * 2,
        FISCAL * 2,
        [*NAMES, *(f"{name}.1" for name in NAMES)],
        pd.date_range("2023-11-06", periods=24, freq="7D").strftime("%d-%b").tolist(),
        pd.date_range("2023-12-20", periods=24).strftime("%m/%d").tolist(),
        [f"W{week}" for week in [*range(41, 53), *range(1, 13)]],
        [*range(41, 54), *range(1, 12)],
        [*range(1, 13)] * 2,
        ["Q1", "Q2", "Q3", "Q4"] * 6,
        [f"d_{day}" for day in range(1, 25)],
        [*(f"M-{back}" for back in range(23, 0, -1)), "M"],
        [f"M-{back}" for back in range(24, 0, -1)],
        [*range(-23, 1)],
        [f"P{period}" for period in [*range(3, 14), *range(1, 14)]],
        [f"Week-{week}" for week in range(1, 25)],
    ],
    ids=lambda headings: f"{headings[0]} to {headings[-1]}",
)
def test_periods_across_with_no_year(read, headings):
    content = csv(["Part", *headings], ["A", *A], ["B", *B])
    history, warned = read(content)
    assert history.values.tolist() == BOTH
    assert '--where "Part=A"' in warned
    assert read(content, where={"Part": "B"})[0].values.tolist() == B


@pytest.mark.parametrize(
    "headings",
    [
        ["latest", *(f"latest-{back}" for back in range(1, 24))],
        ["t", *(f"t-{back}" for back in range(1, 24))],
        ["Current month", *(f"Month -{back}" for back in range(1, 24))],
        ["This week", "Last week", *(f"{back} weeks ago" for back in range(2, 24))],
        [*range(0, -24, -1)],
        ["Latest", *(f"-{back} wk" for back in range(1, 24))],
        (NAMES * 2)[::-1],
    ],
    ids=lambda headings: str(headings[0]),
)
def test_periods_that_count_back(read, headings):
    history, warned = read(csv(["", *headings], ["A", *A[::-1]], ["B", *B[::-1]]))
    assert history.values.tolist() == BOTH
    assert '--where "1=A"' in warned
    assert read(csv("Period,Units", *down(headings, A[::-1])))[0].values.tolist() == A


@pytest.mark.parametrize("by", ["product", "time", "year"])
def test_long_products_with_no_year_are_added_and_not_laid_end_to_end(read, by):
    rows = [(time, name, values[time]) for name, values in (("A", A), ("B", B)) for time in range(24)]
    rows.sort(key=lambda row: {"product": 0, "time": row[0], "year": row[0] // 12}[by])
    content = csv("Month,Item,Units", *([FISCAL[time % 12], name, value] for time, name, value in rows))
    assert read(content)[0].values.tolist() == BOTH
    assert read(content, where={"Item": "B"})[0].values.tolist() == B


def test_numbered_blocks_in_any_order(read):
    rows = down(A[12:], range(13, 25), A, range(1, 13))
    assert read(csv("Units,Week,Units,Week", *rows[:5], "", *rows[5:]))[0].values.tolist() == A


def test_days_across_months(read):
    history, _ = read(csv(["Month", *range(1, 32)], ["Feb 2023", *[5] * 28, "", "", ""], ["Mar 2023", *[7] * 31]))
    assert (history.values.tolist(), history.labels[0]) == ([5] * 28 + [7] * 31, "2023-02-01")


@pytest.mark.parametrize(
    "header",
    [
        [["", *(text for month in MONTHS for text in (month, ""))], ["Item", *["Revenue", "Qty"] * 24]],
        [["Item", *(f"{measure} {month}" for month in MONTHS for measure in ("Revenue", "Qty"))]],
    ],
)
def test_two_measures_for_each_period(read, header):
    content = csv(*header, ["A", *np.ravel(down(B, A))])
    history, warned = read(content)
    assert history.values.tolist() == A
    assert "--column" in warned
    assert read(content, column="Revenue")[0].values.tolist() == B


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (csv("North", "Month,Units", *down(MONTHS, A), "", "South", "Month,Units", *down(MONTHS, B)), "'South'"),
        (csv("Month,Units", *down(MONTHS, A), "", *down(MONTHS, B)), "row 27"),
        (csv("Month,Units", "North,", *down(MONTHS, A), "South,", *down(MONTHS, B)), "'South'"),
        (csv("Month,Units", *down(MONTHS, A), "", "Month,Price", *down(MONTHS, B)), "row 28"),
        (csv("Month,Units", *down(MONTHS, A), "", "Region,Share", "North,40", "South,60"), "row 28"),
        (csv("Month,Units,Month,Units", *down(MONTHS, A, MONTHS, B)), "column 3"),
        (csv("Week,Units,Week,Units", *down(range(1, 25), A, range(1, 25), B)), "column 3"),
        (csv(["Item", *MONTHS], "NOT ADJUSTED", ["A", *A], "ADJUSTED(2)", ["A", *B]), "ADJUSTED(2)"),
        (csv(["Item", *MONTHS, *MONTHS], ["A", *A, *B]), "number 26"),
        (csv("Month,Units", *down(MONTHS, A), "Forecast", "2024-01,5", "2024-02,6"), "'Forecast'"),
        (
            csv(["Year", *NAMES], [2022, *A[:12]], [2023, *A[12:]], "Change", ["Year", *NAMES], [2023, *B[:12]]),
            "Change",
        ),
    ],
)
def test_a_second_table_is_named_and_not_added(read, content, named):
    history, warned = read(content)
    assert history.values.tolist() == A
    assert named in warned


def test_sections_of_different_products_are_added(read):
    history, warned = read(csv(["Item", *MONTHS], "Fruit", ["A", *A], "Tools", ["B", *B]))
    assert history.values.tolist() == BOTH
    assert "differ in 'Item'" in warned


SALES = [count % 4 + 2 for count in A]
SOLD_ON = np.repeat(DAYS, SALES)
TICKETS = np.arange(SOLD_ON.size)


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("Transaction", TICKETS // 2 + 500),
        ("Order", TICKETS + 1),
        ("Invoice", np.cumsum(TICKETS % 7 + 1) + 536_000),
        ("Ref", np.cumsum(TICKETS % 7 + 1)),
        ("Bon", np.concatenate([np.arange(count + 1, 1, -1)[::-1] for count in SALES])),
        ("ticket_number", TICKETS * 7919 % 1000),
        ("Member_number", TICKETS * 7919 % 1000),
    ],
)
@pytest.mark.parametrize("order", ["by date", "newest first", "by item"])
def test_a_running_number_is_never_demand(read, name, numbers, order):
    log = pd.DataFrame({"Date": SOLD_ON, name: numbers, "Item": np.where(TICKETS % 3, "bun", "tart")})
    log = {"by date": log, "newest first": log[::-1], "by item": log.sort_values("Item", kind="stable")}[order]
    if (name, order) != ("Bon", "by item"):
        history, warned = read(log.to_csv(index=False))
        assert history.values.tolist() == SALES
        assert "each row counts as one" in warned
        assert read(log.assign(Price=2.5).to_csv(index=False))[0].values.tolist() == SALES
        with_pieces = log.assign(Pieces=3).to_csv(index=False)
        assert read(with_pieces)[0].values.tolist() == [3 * count for count in SALES]


def test_counts_that_look_like_running_numbers_stay_demand(read):
    assert read(csv("Date,Transaction", *down(DAYS, A)))[0].values.tolist() == A
    assert read(csv("Date,Orders", *down(DAYS, sorted(A))))[0].values.tolist() == sorted(A)
    growing = [(day, name, 100 * rank + A[rank] * (name == "B")) for rank, day in enumerate(DAYS) for name in "AB"]
    assert read(csv("Date,Item,y", *growing))[0].values.tolist() == [200 * rank + a for rank, a in enumerate(A)]
    with pytest.raises(InputError, match="no column of demand figures"):
        read(csv("Date,Qty", *down(SOLD_ON, ["a few"] * 99)))


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [("Measure", "Units", "Percent of plan"), ("Brand", "Alfa", "Brio"), ("Dept", 1, 2), ("Zone", 10, 20)],
)
@pytest.mark.parametrize("dates", [MONTHS, DAYS], ids=["months", "days"])
def test_unlike_rows_are_warned_of_even_if_one_is_repeated(read, column, first, second, dates):
    rows = [*down(dates, [first] * 24, A), *down(dates, [second] * 24, B), (dates[0], first, 0)]
    history, warned = read(csv(["Date", column, "Value"], *rows))
    assert history.values.tolist() == BOTH
    assert f'--where "{column}={first}"' in warned


def test_percentages_and_regions_that_sum_the_others_are_left_out(read):
    parts = [["North", *A], ["South", *B]]
    for extra in (["Growth", *["5%"] * 24], ["Whole country", *BOTH]):
        history, warned = read(csv(["Area", *MONTHS], extra, *parts))
        assert history.values.tolist() == BOTH
        assert '--where "Area=' in warned


@pytest.mark.parametrize(
    "content",
    [
        csv("Month,Units", *down(MONTHS, A), ["Total", sum(A) + 9]),
        csv(["Item", *MONTHS, "Total"], ["A", *A, sum(A) - 9]),
        csv(["Item", *MONTHS], ["A", *A], ["Total", *A[:-1], 5]),
        csv("Month,2022,2023", *down(NAMES, A, A[12:]), ["Total", sum(A[:12]), sum(A[12:]) + 9]),
        csv("Month,Area,Units", *down(MONTHS, ["North"] * 24, A), *down(MONTHS, ["Total"] * 24, [*A[:-1], 5])),
        csv("Month,Units,Other,Total", *down(MONTHS, A, B, [*BOTH[:-1], 5])),
    ],
)
def test_a_total_that_disagrees_with_its_parts(read, content):
    history, warned = read(content)
    assert history.values.tolist() == A
    assert "disagrees with its parts" in warned


@pytest.mark.parametrize("mark", [":", ": c", "..", "...", "…", "(S)", "(NA)", "(D)", "x", "X", "[x]", "/", "F"])
def test_marks_for_withheld_figures_are_gaps(read, mark):
    figures = [10, mark, 30, 40, 50, 60, mark]
    for content in (csv("Month,Value", *down(MONTHS, figures)), csv(["Geo", *MONTHS[:7]], ["AT", *figures])):
        history, warned = read(content)
        assert history.values.tolist() == [10, 20, 30, 40, 50, 60]
        assert "interpolated" in warned


def test_a_product_with_no_row_where_the_file_has_others_is_at_zero(read):
    present = [month for month in range(24) if month % 3 and month < 21]
    content = csv("Month,Brand,Qty", *down(MONTHS, "A" * 24, A), *([MONTHS[month], "B", B[month]] for month in present))
    history, warned = read(content, where={"Brand": "B"})
    assert history.values.tolist() == [B[month] * (month in present) for month in range(24)]
    assert "counted as zero" in warned
    in_turn = csv("Month,Brand,Qty", *down(MONTHS, "ABA" * 8, A))
    assert read(in_turn, where={"Brand": "A"})[0].values.tolist() == (np.array(A) * ([1, 0, 1] * 8)).tolist()
    stacked = csv(["Item", *MONTHS[:12]], ["A", *A[:12]], "", ["Item", *MONTHS[12:]], ["A", *A[12:]], ["B", *B[12:]])
    assert read(stacked, where={"Item": "B"})[0].values.tolist() == [0] * 12 + B[12:]


def test_a_condition_on_time_adds_no_zeros(read):
    content = csv("Month,Status,Qty", *down(MONTHS, ["Actual"] * 18 + ["Plan"] * 6, A))
    assert read(content, where={"Status": "Actual"})[0].values.tolist() == A[:18]
    assert read(QUIET["totals on both sides"], where={"Year": 2023})[0].values.tolist() == A[12:]


@pytest.mark.parametrize(
    "names",
    [
        GERMAN,
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago set oct nov dic",
        "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
        "siječanj veljača ožujak travanj svibanj lipanj srpanj kolovoz rujan listopad studeni prosinac",
        "OCAK ŞUBAT MART NİSAN MAYIS HAZİRAN TEMMUZ AĞUSTOS EYLÜL EKİM KASIM ARALIK",
        "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
        "一月 二月 三月 四月 五月 六月 七月 八月 九月 十月 十一月 十二月",
        "1月 2月 3月 4月 5月 6月 7月 8月 9月 10月 11月 12月",
        "जनवरी फ़रवरी मार्च अप्रैल मई जून जुलाई अगस्त सितंबर अक्टूबर नवंबर दिसंबर",
    ],
    ids=lambda names: names.split()[9].encode("ascii", "backslashreplace").decode(),
)
def test_months_in_other_languages(read, names):
    names, years = names.split(), [2022] * 12 + [2023] * 12
    dated = [f"{name} {year}" for name, year in down(names * 2, years)]
    for content in (
        csv(["Zzz", *names], [2022, *A[:12]], [2023, *A[12:]]),
        csv(["Zzz", *dated], ["A", *A]),
        csv("Zzz,Yyy", *down(dated, A)),
        csv("Zzz,Xxx,Yyy", *down(years, names * 2, A)),
        csv("Zzz,2022,2023", *down(names, A, A[12:])),
    ):
        history, warned = read(content)
        assert (history.values.tolist(), list(history.labels), warned) == (A, MONTHS, "")


@pytest.mark.parametrize(
    ("encoding", "heading", "product"),
    [
        ("cp1250", "Ilość", "Żółty ser"),
        ("cp1250", "Prodáno kusů", "Hořká čokoláda"),
        ("cp1254", "Sat\u0131ş", "Çay"),
        ("cp1254", "Gönderilen", "Beyaz peynir yağl\u0131"),
        ("cp932", "出荷", "りんご"),
        ("gb18030", "销售件数", "苹果"),
        ("big5", "銷售件數", "蘋果"),
        ("cp949", "판매량", "사과"),
        ("cp1251", "Заказы", "Сыр"),
        ("cp1252", "Unités", "Crème brûlée"),
    ],
)
def test_code_pages(read, encoding, heading, product):
    history, warned = read(csv(["Date", "Item", heading], *down(DAYS, [product] * 24, A)).encode(encoding))
    assert (history.column, history.values.tolist()) == (heading, A)
    assert "--encoding" in warned or heading in ("Ilość", "Sat\u0131ş", "판매량")


def test_an_export_in_the_manner_of_eurostat(read):
    content = csv(
        ["freq,unit,geo\\TIME_PERIOD", *(f"{month} " for month in MONTHS)],
        ["M,I21,AT", *(f"{a} p" for a in A)],
        ["M,PCH,AT", *B],
        ["M,I21,BE", *[": "] * 20, *B[20:]],
        mark="\t",
    )
    assert read(content, where={"geo": "AT", "unit": "I21"})[0].values.tolist() == A
    assert "--where" in read(content, where={"geo": "AT"})[1]
    rows = down(["05/01/24 11:00:00"] * 24, ["AT"] * 24, MONTHS, A, ["", "p"] * 12)
    history, warned = read(csv("LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows))
    assert (history.values.tolist(), warned) == (A, "")


@pytest.mark.parametrize("options", [{"column": "Sales of shoes"}, {"column": "AB12"}, {"column": 2}])
def test_an_export_in_the_manner_of_the_ons(read, options):
    content = csv(
        "Title,Sales of shoes,Sales of hats",
        "CDID,AB12,CD34",
        "PreUnit,£,£",
        "Unit,m,m",
        "Release date,19-01-2024,19-01-2024",
        "Next release,16 February 2024,16 February 2024",
        "Important notes,,",
        *([year, "", 5] for year in range(1900, 2022)),
        *([f"{year} Q{quarter}", 7, 5] for year in (2022, 2023) for quarter in range(1, 5)),
        *down([f"{year} {name.upper()}" for year in (2022, 2023) for name in NAMES], A, B),
    )
    history, _ = read(content, **options)
    assert (history.values.tolist(), list(history.labels)) == (A, MONTHS)


def test_exports_in_the_manner_of_destatis(read):
    above, below = ["Tabelle: 45212", "Umsatz im Einzelhandel;;;"], ["__________", "Stand: 01.02.2024 / 10:00:00"]
    years, figures = [2022] * 12 + [2023] * 12, [f"{a},0" for a in A]
    rows = [*down(years, GERMAN.split() * 2, figures, ["+1,5"] * 24), (2024, "Januar", "...", "...")]
    long = csv(*above, ";;Umsatz;Veränderung", ";;2015=100;in (%)", *rows, *below, mark=";")
    wide = csv(
        *above, ["", "", *years], ["", "", *GERMAN.split() * 2], ["WZ08-47", "Handel", *figures], *below, mark=";"
    )
    flat = down([45212] * 24, years, [f"MONAT{month[-2:]}" for month in MONTHS], GERMAN.split() * 2, figures)
    for content in (long, wide, csv("statistics_code;time;attribute_code;attribute_label;value", *flat, mark=";")):
        history, _ = read(content.encode("cp1252"))
        assert (history.values.tolist(), list(history.labels)) == (A, MONTHS)


def test_messages_name_no_column_that_the_file_lacks(read):
    with pytest.raises(InputError, match="row 2: 'some' in the table is not a number"):
        read(csv(["Item", *MONTHS[:4]], "A,1,some,3,4", "B,1,2,3,4"))
    with pytest.raises(InputError, match=r"'2022 m13' in column 'Year' and column 'Month' is not a date.*correct it$"):
        read("Year,Month,Qty\n2022,1,5\n2022,13,6\n2022,3,7\n")


@pytest.mark.parametrize(
    "codes",
    [[f"09:{n:02}:00" for n in range(1, 25)], [f"{n % 9 + 1}.1.1" for n in range(24)], ["100-234-567", "101-2-3"] * 12],
)
def test_times_and_codes_are_not_taken_for_dates(read, codes):
    for dates in (MONTHS, DAYS):
        history, _ = read(csv("When,Detail,Units", *down(dates, codes, A)))
        assert (history.values.tolist(), list(history.labels)) == (A, dates)


@pytest.mark.parametrize("pattern", ["{0}-{1}", "{0}JJ00"])
def test_dates_that_cannot_be_read_are_warned_of(read, pattern):
    history, warned = read(csv("Season,Units", *down([pattern.format(y, y + 1) for y in range(1990, 2014)], A)))
    assert history.values.tolist() == A
    assert "Could not read 'Season' as dates" in warned


@pytest.mark.parametrize("name", ["Customer", "Warehouse", "Index", "Sales #", "#"])
def test_the_only_figures_of_a_table_are_its_demand_whatever_their_heading(read, name):
    for dates in (MONTHS, DAYS):
        history, warned = read(csv(["Date", name], *down(dates, A)))
        assert history.values.tolist() == A
        assert ("may not be a quantity" in warned) == (name != "Sales #")
    assert (
        read(csv(["Date", "Name", name], *down(DAYS, "A" * 24, A), *down(DAYS, "B" * 24, B)))[0].values.tolist() == BOTH
    )


@pytest.mark.parametrize("name", ["Customer", "Order #", "Line"])
def test_the_numbers_of_customers_and_lines_in_a_log_are_no_demand(read, name):
    assert read(csv(["Date", name], *down(SOLD_ON, TICKETS * 7 % 5 + 1)))[0].values.tolist() == SALES


@pytest.mark.parametrize("others", ["lag1,lag2,lag3", "Q1,Q2,Q3"])
def test_lags_and_dummies_after_the_demand_are_no_periods(read, others):
    assert read(csv(f"Demand,{others}", *down(A, B, B, B)))[0].values.tolist() == A


def test_a_few_months_below_many_years_and_quarters(read):
    about = ["Title,Garden tools", "Series,AB1C", "Source,XYZ", "Release date,12-08-2025", "Notes,"]
    coarser = [[f"{year}{part}", 500] for part in ("", " Q1", " Q2", " Q3", " Q4") for year in range(1990, 2024)]
    history, warned = read(csv(*about, *coarser, *down([month.replace("-", "M") for month in MONTHS], A)))
    assert (history.values.tolist(), history.column) == (A, "Garden tools")
    assert "subtotal" in warned


def test_month_13_is_the_whole_year(read):
    rows = down([2022] * 13 + [2023] * 12, [f"M{n:02}" for n in range(1, 14)] * 2, [*A[:12], 55, *A[12:]])
    history, warned = read(csv("year,period,value", *rows))
    assert history.values.tolist() == A
    assert "row 14" in warned


def test_flags_after_and_beside_the_figures(read):
    graded = [f'"{value},000{"ABC"[value % 3]}"' for value in A]
    history, warned = read(csv(["Geo", *MONTHS], ["AT", *graded], ["BE", *B[:-1], ": @C"]), where={"Geo": "AT"})
    assert history.values.tolist() == [1000 * value for value in A]
    assert "flags" in warned
    rows = [["Geo", MONTHS, ""], ["AT", A, "p"], ["BE", B, "e"]]
    history, warned = read(csv(*([name, *np.ravel(down(cells, [flag] * 24))] for name, cells, flag in rows)))
    assert history.values.tolist() == BOTH
    assert "differ in 'Geo';" in warned


def test_a_wide_table_with_the_date_of_its_export(read):
    content = csv(["Exported", "Item", *NAMES], ["2023-08-07", "A", *A[:12]], ["2023-08-07", "B", *B[:12]])
    assert read(content)[0].values.tolist() == BOTH[:12]


def test_a_section_that_repeats_a_name_with_other_punctuation(read):
    rows = ["Raw", [1, "mail-order", *A[:2]], "Adjusted", [1, "Mail order", *B[:2]]]
    history, warned = read(csv(["Code", "Kind", *MONTHS[:2]], *rows), where={"Code": 1})
    assert history.values.tolist() == A[:2]
    assert "'Adjusted'" in warned


LONG = pd.date_range("2020-01-01", periods=200).strftime("%Y-%m-%d").tolist()
FIRST = ["Date,Units", *down(LONG[:144], A * 6)]
ITEMS = [f"item {n}" for n in range(120)]


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ([*FIRST, "Date,Price", *down(LONG[144:], B)], {}, A * 6),
        ([*FIRST, "Forecast", *down(LONG[144:], B)], {}, A * 6),
        ([*FIRST, "", *down(LONG[:144], B * 6)], {}, A * 6),
        (
            [
                ["Item", *range(2000, 2012)],
                *([item, *A[:12]] for item in ITEMS),
                ["Item", *range(2012, 2024)],
                *([item, *A[12:]] for item in ITEMS),
            ],
            {"where": {"Item": "item 7"}},
            A,
        ),
    ],
)
def test_a_second_table_in_a_long_text_is_found_or_warned_of(read, monkeypatch, rows, options, expected):
    monkeypatch.setattr(delimited, "TOP_BYTES", 1000)
    assert read(csv(*rows), **options)[0].values.tolist() == expected
    monkeypatch.setattr(delimited, "WHOLE_BYTES", 1000)
    assert "too long to search" in read(csv(*rows), **options)[1]
    assert read(csv(*FIRST, "", "Source: our tills"))[1] == ""


def test_product_codes_that_look_like_years_are_no_part_of_the_date(read):
    rows = [[week, code, sold] for week, sold in enumerate(A, 1) for code in (2000, 2001, 2002)]
    assert read(csv(["Week", "Code", "Units"], *rows))[0].values.tolist() == [3 * sold for sold in A]


@pytest.mark.parametrize("end", ["\n\n", ",\n , \n,"])
@pytest.mark.parametrize("rows", [["Month,Units", *down(MONTHS, A)], [["Item", *MONTHS], ["A", *A]]])
def test_empty_rows_at_the_end_get_no_note(read, rows, end):
    history = read(csv(*rows) + end)[0]
    assert (history.values.tolist(), history.notes) == (A, read(csv(*rows))[0].notes)


ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
ROMAN_MONTHS = [f"{year}-{numeral}" for year in (2022, 2023) for numeral in ROMAN]


@pytest.mark.parametrize("years", [2, 20])
@pytest.mark.parametrize("form", ["{year}-{numeral}", "{numeral}.{year}", "{year}MM{month:02}"])
def test_months_in_codes_are_dates(read, form, years):
    months = [(year, month) for year in range(2000, 2000 + years) for month in range(1, 13)]
    cells = [form.format(year=year, month=month, numeral=ROMAN[month - 1]) for year, month in months]
    history, warned = read(csv("Okres,Units", *down(cells, A * 10)[::-1], "Source: our books of 2024"))
    assert history.labels == tuple(f"{year}-{month:02}" for year, month in months)
    assert (history.values.tolist(), warned) == (A * (years // 2), "")


@pytest.mark.parametrize(
    "cells",
    [
        [f"{year}-{numeral}" for year in range(2010, 2022) for numeral in ROMAN[:2]],
        [*ROMAN_MONTHS[:-1], "2023-XIII"],
        [*ROMAN_MONTHS[:-1], "2032-XII"],
        [*ROMAN_MONTHS[:5], "holiday", *ROMAN_MONTHS[6:]],
    ],
    ids=["half years", "a stray numeral", "a stray year", "a stray word"],
)
def test_roman_numerals_that_are_not_surely_months_only_order_the_rows(read, cells):
    history, warned = read(csv("Period,Units", *down(cells, A)))
    assert (history.values.tolist(), history.period) == (A, "period")
    assert "Could not read 'Period' as dates" in warned


@pytest.mark.parametrize(
    ("years", "parts", "last"), [(6, 4, "2025-Q4"), (1, 4, "2020-W04"), (1, 24, "2020-W24"), (2, 52, "2021-W52")]
)
def test_kw_is_a_quarter_only_where_it_starts_again_after_four(read, years, parts, last):
    cells = [f"{2020 + year}KW{part + 1:02}" for year in range(years) for part in range(parts)]
    history, warned = read(csv("Perioden,Units", *down(cells, A * 5)))
    assert (history.labels[-1], len(history.labels), warned) == (last, len(cells), "")


@pytest.mark.parametrize(("mark", "totals"), [("", ["13"]), ("MM", ["KW01", "KW02", "KW03", "KW04", "JJ00"])])
def test_coded_totals_among_months_are_skipped(read, mark, totals):
    rows = down([month.replace("-", mark) for month in MONTHS], A)
    history, warned = read(csv("Month,Units", *rows[:12], *([f"2022{code}", 700] for code in totals), *rows[12:]))
    assert (history.values.tolist(), list(history.labels)) == (A, MONTHS)
    assert "a subtotal for more than a month" in warned


def test_thirteen_among_weeks_is_a_week(read):
    history, warned = read(csv("Week,Units", *down(range(202201, 202214), A)))
    assert (history.values.tolist(), history.labels[-1], warned) == (A[:13], "2022-W13", "")
