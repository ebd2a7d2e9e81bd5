"""Writing results loses nothing."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import matplotlib.figure
import pandas as pd
import pytest
from chains import NO_LIES, season, waddell
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.output import protecting, staging
from supplypact.report.document import Figure, ReportTable, Section
from supplypact.report.pages.page import write_page

STORED = Path(__file__).parent / "settlement" / "stored"


def test_a_report_is_not_staged_in_a_folder_for_its_owner_alone(tmp_path, monkeypatch):
    """On Windows, Python gives a folder of mode 0o700 an access list that its files keep when they are moved."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    page = sp.play(waddell() | {"simulation": {"periods": 5}}).save(tmp_path)
    assert page.exists()
    assert set(modes) == {0o777}
    assert not list(tmp_path.glob(".*"))


def held(folder):
    """Everything in a folder, hidden or not, with each file's content."""
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write(folder, version="1", figures=(), firms="ab", study=True):
    """A small report, whose every file depends on the version."""
    drawn = [Figure(name, "", lambda: matplotlib.figure.Figure((1, 1))) for name in figures]
    table = ReportTable(f"table{version}", pd.DataFrame({"x": [version]}))
    papers = {"study.json": version, "contract.json": f'{{"version": {version}}}', "replay/actuals.csv": version}
    papers |= {f"terms/{firm}.html": f"{firm} {version}" for firm in firms}
    return write_page(folder, [Section("Title", [table, *drawn])], [], papers if study else {})


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("spelling", ["same", "dots", "folder link", "file link", "hard link"])
def test_books_named_ledger_are_not_overwritten_by_any_spelling(tmp_path, spelling):
    (out := tmp_path / "out").mkdir()
    books = Path(shutil.copy(STORED / "actuals.csv", out / "ledger.csv"))
    if spelling == "dots":
        out = out / ".." / "out"
    elif spelling == "folder link":
        (out := tmp_path / "link").symlink_to(books.parent)
    elif spelling != "same":
        (os.symlink if spelling == "file link" else os.link)(books, books := tmp_path / "books.csv")
    before = held(tmp_path)
    refused = command("settle", STORED / "contract-1.json", books, "--out", out)
    assert refused.exit_code == 2
    assert "ledger.csv: this is one of the command's own inputs" in refused.stderr
    assert held(tmp_path) == before


def test_a_result_remembers_its_own_inputs_and_no_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "contract-1.json", "statement.json")
    statement = sp.settle("statement.json", STORED / "actuals.csv")
    monkeypatch.chdir(STORED)
    with pytest.raises(sp.InputError, match=r"statement\.json: this is one of the command's own inputs"):
        statement.save(tmp_path)
    assert sp.settle("contract-1.json", "actuals.csv").save(tmp_path).exists()


def test_a_scenario_and_the_history_that_it_names_are_spared(tmp_path):
    tables = season() | {"deal": NO_LIES}
    (scenario := tmp_path / "study.json").write_text(json.dumps(tables))
    with pytest.raises(sp.InputError, match=r"study\.json: this is one"):
        sp.run(scenario).save(tmp_path)
    assert list(held(tmp_path)) == ["study.json"]
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/periods.csv").write_text("units\n" + "\n".join(str(5 + n * n % 7) for n in range(40)))
    history = {"kind": "history", "file": "tables/periods.csv"}
    scenario.write_text(json.dumps(waddell(history) | {"simulation": {"periods": 5}}))
    before = held(tmp_path)
    assert "periods.csv: this is one" in command("play", scenario, "--out", tmp_path).stderr
    assert "study.json: this is one" in command("simulate", scenario, "--trace", scenario).stderr
    assert held(tmp_path) == before


def test_a_different_contract_is_kept_with_its_term_sheets(tmp_path):
    write(tmp_path)
    (tmp_path / "terms/signed.html").write_text("mine")
    write(tmp_path)
    assert not list(tmp_path.glob("earlier*"))
    for number, version in enumerate("23", start=1):
        with pytest.warns(sp.SupplypactWarning) as caught:
            write(tmp_path, version, firms="a")
        assert f"different contract. It is kept in {tmp_path / f'earlier-contract-{number}'}" in str(caught[0].message)
    first = {"contract.json": b'{"version": 1}', "terms": False, "terms/a.html": b"a 1", "terms/b.html": b"b 1"}
    assert held(tmp_path / "earlier-contract-1") == first
    assert held(tmp_path / "earlier-contract-2")["terms/a.html"] == b"a 2"
    assert held(tmp_path / "terms") == {"a.html": b"a 3", "signed.html": b"mine"}


def test_stale_files_go_but_not_the_users_own_or_an_input(tmp_path):
    write(tmp_path, figures=["old", "edited"])
    for name in ("figures/mine.svg", "figures/edited.svg", "tables/mine.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with protecting([tmp_path / "figures/edited.png"]):
        write(tmp_path, "2", figures=["new"], study=False)
    assert set(held(tmp_path / "figures")) == {"mine.svg", "edited.svg", "edited.png", "new.svg", "new.png"}
    assert set(held(tmp_path / "tables")) == {"mine.csv", "table2.csv"}
    assert {"notes.txt", "study.json", "contract.json", "terms/b.html", "replay/actuals.csv"} < set(held(tmp_path))
    with pytest.warns(sp.SupplypactWarning, match="still holds contract.json, terms/a.html and terms/b.html from"):
        write_page(tmp_path, [Section("No deal", [])], [], {"study.json": "3"})
    assert not (tmp_path / "replay").exists()


def test_the_figures_of_a_page_with_no_list_of_files_go_too(tmp_path):
    page = write(tmp_path, figures=["old"], study=False)
    page.write_text(re.sub("<meta name=.supplypact-files.*", "", page.read_text()))
    (tmp_path / "figures/mine.svg").write_text("mine")
    write(tmp_path, study=False)
    assert list(held(tmp_path / "figures")) == ["mine.svg"]


@pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")
@pytest.mark.parametrize("fault", [PermissionError(13, "in use"), KeyboardInterrupt()], ids=repr)
def test_whichever_move_fails_the_folder_is_left_as_it_was(tmp_path, monkeypatch, fault):
    write(tmp_path, figures=["old"])
    before, real, allowed = held(tmp_path), Path.replace, 0

    def failing(source, target):
        if next(moves) == allowed:
            raise fault
        return real(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    while True:
        moves = count()
        try:
            write(tmp_path, "2", firms="ac")
            break
        except (sp.InputError, KeyboardInterrupt):
            assert held(tmp_path) == before
        allowed += 1
    assert allowed == 1 + 9 + 7  # the table is staged, nine files leave and seven come
    assert held(tmp_path / "terms") == {"a.html": b"a 2", "c.html": b"c 2"}


def test_a_folder_in_the_way_is_left_whole(tmp_path):
    write(tmp_path, firms="a")
    (tmp_path / "terms/b.html").mkdir()
    (tmp_path / "terms/b.html/mine").write_text("mine")
    before = held(tmp_path)
    with pytest.raises(sp.InputError, match=r"b\.html: cannot be written"):
        write(tmp_path, "2")
    assert held(tmp_path) == before


STOPPED = """
import signal, sys
from pathlib import Path
from supplypact.output import staging
with staging(Path(sys.argv[1])) as staged:
    (staged / "half").write_text("written")
    signal.raise_signal(int(sys.argv[2]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
def test_sigterm_leaves_no_hidden_folder_and_the_next_run_clears_up_after_sigkill(tmp_path):
    for number, left in (signal.SIGTERM, 0), (signal.SIGKILL, 1):
        assert subprocess.run([sys.executable, "-c", STOPPED, tmp_path, str(int(number))]).returncode == -number
        assert len(list(tmp_path.iterdir())) == left
    with staging(tmp_path) as in_use:
        write(tmp_path)
        assert list(tmp_path.glob(".*")) == [in_use.parent]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
