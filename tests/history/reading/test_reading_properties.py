"""Random histories, written in random dialects, read back as they were."""

import csv
import io
import random
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd
import pytest
from babel.dates import get_month_names
from hypothesis import given, settings
from hypothesis import strategies as st

from supplypact.history.dates.months import LANGUAGES
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.errors.SupplypactWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)

DAY_FORMATS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y-%m-%d %H:%M",
]
CALENDARS = {
    "day": ("D", DAY_FORMATS),
    "week": ("W-MON", [*DAY_FORMATS, "%G-W%V", "Week %V %G"]),
    "month": ("MS", [*DAY_FORMATS, "%Y-%m", "%b-%y", "%m/%Y", "%B %Y", "%Y%m"]),
    "quarter": ("QE", [*DAY_FORMATS, "Q{quarter} %Y", "%YQ{quarter}"]),
}


@dataclass
class Export:
    content: bytes
    options: ReadOptions
    period: str
    values: list[float]


def lay_out(layout, dates, cents, number, rng):
    """The header and rows of a table in which product A has the given demand."""
    if layout == "wide":
        return ["Product", *dates], [["A", *map(number, cents)], ["Bé", *(number(50) for _ in cents)]]
    if layout == "side by side":
        half, pairs = -(-len(dates) // 2), [[when, number(amount)] for when, amount in zip(dates, cents, strict=True)]
        blocks = zip_longest(pairs[:half], pairs[half:], fillvalue=["", ""])
        return ["Date", "Demand"] * 2, [left + right for left, right in blocks]
    if layout == "plain":
        return ["Date", "Demand"], [[when, number(amount)] for when, amount in zip(dates, cents, strict=True)]
    rows = []
    for when, amount in zip(dates, cents, strict=True):
        returned = rng.randrange(1, 5000) if layout == "log" else 0
        rows += [[when, "A", number(amount + returned)], [when, "Bé", number(50)]]
        rows += [[when, "A", number(-returned)]] * bool(returned)
    return ["Date", "Product", "Demand"], rows


@st.composite
def exports(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    rng = random.Random(draw(st.integers(0, 2**32)))
    period = pick(*CALENDARS)
    cents = [rng.randrange(10 ** rng.randint(1, 9)) for _ in range(draw(st.integers(14, 40)))]
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=rng.randrange(11_000))
    frequency, formats = CALENDARS[period]
    spelling = pick(*formats)
    days = pd.date_range(start, periods=len(cents), freq=frequency)
    dates = [day.strftime(spelling).format(quarter=day.quarter) for day in days]
    thousands, decimal = pick(("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u00a0", ","))

    def number(amount):
        return f"{amount / 100:,.2f}".translate(str.maketrans({",": thousands, ".": decimal}))

    layout = pick("plain", "long", "log", "wide", "side by side")
    header, rows = lay_out(layout, dates, cents, number, rng)
    if layout != "side by side":
        pick(list.sort, list.reverse, rng.shuffle, len)(rows)
    if pick(False, True):
        rows.insert(rng.randrange(len(rows)), [])
    above = pick([], [["Demand report"], []], [["Exported", "2024-05-06"], ["Plant", "7"]])
    below = pick([], [["Total", *[""] * (len(header) - 2), number(sum(cents))]], [[], ["Source: ledger"]])
    text = io.StringIO()
    quoting, line_end = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    writer = csv.writer(text, delimiter=pick(*",;\t|"), quoting=quoting, lineterminator=line_end)
    writer.writerows([*above, header, *rows, *below])
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    options = ReadOptions(where={} if layout in ("plain", "side by side") else {"Product": "A"})
    return Export(content, options, period, [amount / 100 for amount in cents])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("exports") / "demand.csv"


@seeded
@given(export=exports())
def test_any_dialect_reads_back(path, export):
    path.write_bytes(export.content)
    history = read_history(path, export.options)
    assert history.values.tolist() == pytest.approx(export.values, abs=1e-6)
    assert history.period == export.period


def yearly_piece(layout, year, names, first, second):
    """The rows of one year, in which product A has the ``first`` figures."""
    if layout == "wide, dated":
        return [["Product", *(f"{name} {year}" for name in names)], ["A", *first], ["B", *second]]
    if layout == "wide, the year above":
        return [["", year], ["Product", *names, "Total"], ["A", *first, sum(first)], ["B", *second, sum(second)]]
    if layout == "wide, the year in a title":
        return [[f"Sales in {year}"], ["Product", *names], ["B", *second], ["A", *first]]
    rows = [[name, "A", figure] for name, figure in zip(names, first, strict=True)]
    rows += [[name, "B", figure] for name, figure in zip(names, second, strict=True)]
    return [[year], ["Month", "Product", "Units"], *rows, ["Total", "", sum(first) + sum(second)]]


@seeded
@given(
    seed=st.integers(0, 2**32),
    layout=st.sampled_from(["wide, dated", "wide, the year above", "wide, the year in a title", "long"]),
    language=st.sampled_from(LANGUAGES.split()),
    width=st.sampled_from(["wide", "abbreviated"]),
)
def test_yearly_pieces_in_any_order_and_language_read_back(path, seed, layout, language, width):
    rng = random.Random(seed)
    names = get_month_names("wide" if language == "th" else width, "stand-alone", language)
    start, count = rng.randrange(12), rng.randint(24, 40)
    first, second = ([rng.randrange(1000) for _ in range(count)] for _ in "AB")
    pieces = []
    for year in range((start + count + 11) // 12):
        span = range(max(0, 12 * year - start), min(count, 12 * year + 12 - start))
        months = [names[(start + place) % 12 + 1] for place in span]
        figures = (series[span.start : span.stop] for series in (first, second))
        pieces.append(yearly_piece(layout, 2019 + year, months, *figures) + [[]] * rng.randrange(2))
    rng.choice([list.reverse, rng.shuffle, len])(pieces)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=rng.choice(",;\t")).writerows(row for piece in pieces for row in piece)
    history = read_history(path, ReadOptions(where={"Product": "A"}))
    assert (history.values.tolist(), history.labels[0]) == (first, f"2019-{start + 1:02}")
    assert read_history(path).values.tolist() == [a + b for a, b in zip(first, second, strict=True)]
