import io
import json
import re
from collections import Counter

import pandas as pd
import pytest
from chains import NO_LIES, forecast, season
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console
from typer.testing import CliRunner

import supplypact as sp
from supplypact import cli
from supplypact.report.document import Bullet, ReportTable, Section
from supplypact.report.text.narrative import tell
from supplypact.report.text.terminal import show

NUMBER = re.compile(r"(?<!\S)-?\d[\d,.]*(?:e[+-]\d+)?%?(?!\S)")


def printed(sections, width=80):
    """With no width, to a pipe."""
    console = Console(file=io.StringIO(), width=width, height=25, force_terminal=bool(width), color_system=None)
    show(sections, console)
    return console.file.getvalue()


def assert_whole(sections, width=80):
    text = printed(sections, width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert "…" not in text
    tables = [block.cells() for section in sections for block in section.blocks if isinstance(block, ReportTable)]
    numbers = Counter(each for _, rows in tables for row in rows for cell in row for each in NUMBER.findall(cell))
    assert numbers <= Counter(NUMBER.findall(text))


@pytest.mark.parametrize("count", [7, 20])
def test_no_command_splits_a_number_with_many_firms_long_names_and_large_sums(count):
    names = [f"Consolidated Northern Distribution_and_warehousing_company {chr(65 + place)}" for place in range(count)]
    named = {"name": names, "supplier": [*names[1:], None], "lead_time": 1, "forecast": {"kind": "wma", "window": 3}}
    tables = forecast(count, holding_cost=1e9, backorder_cost=4e9, **named)
    tables |= {"deal": NO_LIES | {"information": "shared"}, "simulation": {"periods": 100, "replications": 4}}
    for command in (sp.evaluate, sp.solve, sp.simulate, *[sp.run, sp.audit, sp.share, sp.play] * (count == 7)):
        assert_whole(tell(command(tables)))


def test_the_contracts_compared_fit():
    assert_whole(tell(sp.run(season(demand={"kind": "uniform", "low": 0, "high": 2e9}) | {"deal": NO_LIES})))


@settings(max_examples=40, deadline=None)
@given(st.data(), st.integers(1, 12), st.integers(1, 3), st.sampled_from([50, 80, 120]))
def test_any_table_keeps_its_numbers_whole(data, columns, labels, width):
    words = st.text("ab 倉", min_size=1, max_size=45)
    sums = st.floats(-1e14, 1e14)
    cells = st.sampled_from([sums, st.integers(0, 10**12), words, st.lists(st.floats(-2, 2), max_size=20)])
    frame = pd.DataFrame(
        {place: data.draw(st.lists(data.draw(cells), min_size=2, max_size=2)) for place in range(columns)}
    )
    frame.columns = [data.draw(words) for _ in range(columns)]
    frame.index = pd.MultiIndex.from_arrays([[data.draw(words)] * 2 for _ in range(labels)], names=["firm"] * labels)
    assert_whole([Section("A title " * 20, [ReportTable("any", frame)])], width)


def test_a_wide_table_goes_on_below_with_its_labels_but_not_in_a_pipe():
    frame = pd.DataFrame([[1e9 + place for place in range(8)]], pd.Index(["optimum"], name="plan"), list("abcdefgh"))
    sections = [Section("Costs", [ReportTable("costs", frame)])]
    assert printed(sections).count("optimum") == 2
    assert printed(sections, None).count("optimum") == 1


def test_a_warning_is_broken_between_words_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("COLUMNS", "80")
    cli._say("Warning: " + "costs 1,234,567.89 " * 12)
    assert max(map(len, terminal.getvalue().splitlines())) <= 80
    assert terminal.getvalue().count("1,234,567.89") == 12


@pytest.mark.parametrize("count", [2, 8])
def test_run_prints_about_one_screen_and_the_rest_on_request(count, tmp_path):
    tables = forecast(count, lead_time=1, forecast={"kind": "wma", "window": 3})
    tables |= {"deal": NO_LIES | {"information": "shared"}, "simulation": {"periods": 100, "replications": 4}}
    (path := tmp_path / "chain.json").write_text(json.dumps(sp.load_scenario(tables).to_dict()))
    short, whole = (CliRunner().invoke(cli.app, ["run", str(path), *flags]).stdout for flags in ([], ["--details"]))
    assert len(short.splitlines()) <= 32
    assert short.splitlines()[0] == whole.splitlines()[0]
    assert ["Who pays whom" in short, "Does it hold?" in short, "Does it hold?" in whole] == [True, False, True]
    assert ["--details" in short, "--details" in whole] == [True, False]


def test_an_item_of_a_list_hangs_under_its_dash():
    assert printed([Section("", [Bullet("one two three"), "- four five six"])], 12).splitlines() == [
        "- one two",
        "  three",
        "- four five",
        "six",
    ]
