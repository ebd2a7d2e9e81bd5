"""Workbooks, Parquet files, pandas objects and paths."""

import subprocess
import sys
from datetime import date

import openpyxl
import pandas as pd
import pytest

from supplypact.errors import InputError, LimitError, SupplypactWarning
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history
from supplypact.history.record import History
from supplypact.history.sources import frames, workbooks

DEMAND = [1.234, 2.5, 3.125, 1.75]
MONTHS = pd.period_range("2024-01", periods=4, freq="M")
ROWS = [["Month", "Demand"], *([date(2024, month, 1), DEMAND[month - 1]] for month in range(1, 5))]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_the_table_is_found_whatever_the_extension(tmp_path):
    offset = [["Title"], [], *([None, *row] for row in ROWS), [None, "Total", sum(DEMAND)]]
    history = read_history(workbook(tmp_path / "book.csv", Notes=[["Version", 2]], Data=offset))
    assert (history.values.tolist(), history.labels[0]) == (DEMAND, "2024-01")
    assert history.notes[0] == "Read the sheet 'Data', not 'Sheet', 'Notes'."
    assert history.notes[-1] == "Skipped row 8: a total."


def test_a_sheet_that_repeats_the_periods_is_named(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx", North=ROWS, South=[*ROWS[:-1], [date(2024, 4, 1), 8], [date(2024, 5, 1), 9]]
    )
    with pytest.warns(SupplypactWarning, match=r"'North'.*'South'.*--sheet"):
        assert read_history(path).values.tolist() == DEMAND
    with pytest.raises(InputError, match="did you mean 'South'"):
        read_history(path, ReadOptions(sheet="Suoth"))
    assert read_history(path, ReadOptions(sheet="south")).values.tolist() == [*DEMAND[:3], 8, 9]


def test_unlike_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "book.xlsx", North=ROWS, South=[["Month", "Crates"], *ROWS[1:]])
    with pytest.raises(InputError, match=r"'North', 'South'.*--sheet"):
        read_history(path)


NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
YEARS = {2024: [7, 3], 2023: [*range(40, 64, 2)], 2022: [*range(11, 47, 3)]}


def trade_sheet(year, figures):
    """In the manner of the Census Bureau's monthly retail trade workbook."""
    return [
        [f"Estimates of monthly sales: {year}"],
        [],
        ["Code", "Kind of business"],
        [None, None, *(f"{name}. {year}" for name in NAMES[: len(figures)]), "TOTAL" if year < 2024 else "CY CUM"],
        [None, "NOT ADJUSTED"],
        [None, "Retail sales, total", *(9 * each for each in figures), 9 * sum(figures)],
        [4453, "Drinks", *figures, sum(figures)],
        [4422, "Rugs", *["(S)"] * (len(figures) + 1)],
        [None, "ADJUSTED(2)"],
        [None, "Retail sales, total", *[300] * len(figures)],
        [4453, "Drinks", *[30] * len(figures)],
        [],
        ["(S) Suppressed"],
    ]


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        (lambda year, figures: [["Month", "Units"], *zip(NAMES, figures, strict=False)], {}),
        (lambda year, figures: [["Report of 2025"], ["Item", *NAMES[: len(figures)]], ["A", *figures]], {}),
        (lambda year, figures: [["Day", "Qty"], *([date(year, n + 1, 1), x] for n, x in enumerate(figures))], {}),
        (trade_sheet, {"where": {"Code": 4453}}),
        (trade_sheet, {"column": "Drinks"}),
    ],
)
def test_a_sheet_for_each_year(tmp_path, sheet, options):
    sheets = {f"Sales {year}": sheet(year, figures) for year, figures in YEARS.items()}
    history = read_history(workbook(tmp_path / "book.xlsx", Notes=[["Version", 2]], **sheets), ReadOptions(**options))
    assert (history.values.tolist(), history.labels[0]) == (YEARS[2022] + YEARS[2023] + YEARS[2024], "2022-01")
    assert any("ADJUSTED(2)" in note for note in history.notes) == (sheet is trade_sheet)


@pytest.mark.parametrize("sheet", ["Data", "Sheet"])
@pytest.mark.parametrize(
    ("place", "value", "style"),
    [
        ("XFD1048576", "stray", "General"),
        ("GS1048576", 7, "General"),
        ("D2", 4006381333931, "yyyy-mm-dd"),
        ("D2", -1e300, "[h]:mm"),
    ],
)
def test_a_stray_or_odd_cell_is_harmless(tmp_path, sheet, place, value, style, capfd):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", Data=ROWS))
    book[sheet][place], book[sheet][place].number_format = value, style
    book.save(path)
    history = read_history(path)
    assert history.values.tolist() == DEMAND
    assert any(place in note for note in history.notes) == (sheet == "Data" and place != "D2")
    assert capfd.readouterr().err == ""


def test_a_sheet_past_a_limit_is_named_and_the_others_are_read(tmp_path, monkeypatch):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", Data=ROWS))
    for step in range(1, 160):
        book["Sheet"].cell(900 * step, 90 * step, 1)
    book.save(path)
    with pytest.warns(SupplypactWarning, match="Left out a sheet: sheet 'Sheet'.*limit"):
        assert read_history(path).values.tolist() == DEMAND
    monkeypatch.setattr(workbooks, "MAX_CELLS", 9)
    with pytest.raises(LimitError, match="'Data' spans 10 cells"):
        read_history(path, ReadOptions(sheet="data"))


@pytest.mark.parametrize("kind", ["date32", "date64", "timestamp[us]", "timestamp[s, tz=Asia/Tokyo]"])
def test_dates_held_by_arrow(tmp_path, kind):
    pytest.importorskip("pyarrow")
    days = pd.date_range("2024-03-01", periods=4, tz="Asia/Tokyo" if "tz" in kind else None)
    frame = pd.DataFrame({"day": pd.array(days.date if "date" in kind else days, f"{kind}[pyarrow]"), "y": DEMAND})
    frame.to_parquet(tmp_path / "demand.parquet")
    for source in (frame, frame.set_index("day").y, tmp_path / "demand.parquet"):
        history = read_history(source)
        assert (history.values.tolist(), history.labels[0]) == (DEMAND, "2024-03-01")


@pytest.mark.parametrize("indexed", [False, True])
def test_only_the_needed_parquet_columns_are_loaded(tmp_path, monkeypatch, indexed):
    pytest.importorskip("pyarrow")
    days = pd.date_range("2020-01-01", periods=100).repeat(60)
    log = pd.DataFrame({"day": days, "qty": days.day} | {f"price {n}": 0.5 for n in range(30)})
    (log.set_index("day") if indexed else log).to_parquet(path := tmp_path / "demand.parquet")
    monkeypatch.setattr(frames, "MAX_PARQUET_CELLS", 2 * len(log))
    assert read_history(path).values.tolist() == log.groupby("day").qty.sum().tolist()
    monkeypatch.setattr(frames, "MAX_PARQUET_CELLS", len(log))
    with pytest.raises(LimitError, match="6,000 cells"):
        read_history(path)


def test_a_plain_file_loads_no_library_of_languages(tmp_path):
    (tmp_path / "demand.csv").write_text("Week,Item,Sold\n2024-W01,Tea,5\n2024-W02,Tea,7\n2024-W03,Jam,6\nNotes\n")
    script = "import sys, supplypact.history.reading as r; r.read_history(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "demand.csv"], text=True).split()
    assert not {"babel", "chardet"} & set(loaded)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "demand.parquet"
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(path)
    assert read_history(path).values.tolist() == DEMAND
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged Parquet"):
        read_history(path)


def test_parquet_without_pyarrow_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    (tmp_path / "demand.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"pip install '\.\[parquet\]'"):
        read_history(tmp_path / "demand.parquet")


@pytest.mark.parametrize(
    ("source", "period"),
    [
        (pd.Series(DEMAND), "period"),
        (pd.Series(DEMAND, MONTHS), "month"),
        (pd.Series(DEMAND, [2020, 2021, 2022, 2023]), "year"),
        (pd.Series(DEMAND, pd.period_range("2024-01-01", periods=4, freq="W"), name=7), "week"),
        (pd.Series(DEMAND, pd.date_range("2024-01-01", periods=4, freq="QS", tz="Asia/Tokyo")), "quarter"),
        (pd.DataFrame({"when": MONTHS.to_timestamp(), "y": DEMAND, "tags": [[]] * 4})[::-1], "month"),
        (
            pd.DataFrame({"year": 2024, "month": [1, 2, 3, 4], "y": DEMAND}).set_index(["year", "month"]),
            "month",
        ),
        (pd.DataFrame([DEMAND], index=["A"], columns=MONTHS), "month"),
    ],
)
def test_pandas_objects(source, period):
    history = read_history(source)
    assert (history.values.tolist(), history.period) == (DEMAND, period)


def test_a_missing_value_in_a_series_is_a_gap():
    with pytest.warns(SupplypactWarning, match=r"1 period \(3\); interpolated"):
        assert read_history(pd.Series([1, 2, None, 6, 5], dtype="Int64")).values.tolist() == [1, 2, 4, 6, 5]


@pytest.mark.parametrize("source", [pd.DataFrame(), pd.Series([], dtype=float), pd.Series(["a", "b"]), [1, 2]])
def test_objects_without_figures_are_refused(source):
    with pytest.raises(InputError):
        read_history(source)


def test_paths_that_hold_no_history(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_history(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="cannot be opened"):
        read_history(tmp_path)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(LimitError, match=r"huge\.csv: is past the limit of 200 MB"):
        read_history(tmp_path / "huge.csv")


def test_a_history_needs_only_values():
    assert History([3, 4]).describe() == "'demand' in history: 2 periods, 1 to 2"
    with pytest.raises(InputError, match="finite"):
        History([3, float("nan")])


@pytest.mark.parametrize("python", ["", "missing", "frozen", "talkative"])
def test_a_workbook_is_read_however_python_is_set_up(tmp_path, monkeypatch, python):
    path = workbook(tmp_path / "book.xlsx", Data=ROWS)
    if python == "talkative":
        (tmp_path / "sitecustomize.py").write_text("print('Welcome', flush=True)")
        monkeypatch.setattr(sys, "path", [tmp_path, *sys.path])  # notebooks often add a Path
    elif python == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
        monkeypatch.delattr(subprocess, "run")
    else:
        monkeypatch.setattr(sys, "executable", python and str(tmp_path / python))
    assert read_history(path).values.tolist() == DEMAND
