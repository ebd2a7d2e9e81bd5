import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from chains import NO_LIES, forecast
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app

COMMANDS = [command.callback.__name__ for command in app.registered_commands]
PROGRAM = Path(sys.executable).with_name("supplypact")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"Example: supplypact {command} " in " ".join(call(command, "--help").stdout.split())


def test_help_does_not_load_the_scientific_stack():
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); import supplypact.cli as c; c.main()"
    loaded = subprocess.run([sys.executable, "-c", script, "run", "--help"], capture_output=True, text=True, check=True)
    assert "--demand" in loaded.stdout
    assert not {"numpy", "pandas", "scipy", "mesa", "matplotlib"} & set(loaded.stdout.split())


def test_version():
    assert call("--version").stdout == f"supplypact {sp.__version__}\n"


def test_every_public_name_loads():
    assert all(getattr(sp, name).__name__ == name for name in sp.__all__)


@pytest.mark.parametrize("starter", ["forecast", "base-stock", "newsvendor", "tree", "assembly"])
@pytest.mark.parametrize("command", ["evaluate", "solve", "share", "simulate"])
def test_every_starter_answers_in_text_and_in_json(starter, command):
    call("new", starter)
    text, data = call(command, f"{starter}.toml"), call(command, f"{starter}.toml", "--json")
    assert (text.exit_code, data.exit_code) == (0, 0)
    assert "────" in text.stdout
    assert json.loads(data.stdout, parse_constant=pytest.fail)


def test_new_never_overwrites():
    Path("forecast.toml").write_text("mine")
    assert call("new").exit_code == 2
    assert Path("forecast.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.toml"], "missing.toml: cannot be read"),
        (["solve", "bad.json"], "bad.json: firms.a: unknown key 'lead_tme'; did you mean 'lead_time'?"),
        (["run", "--demand", "flat.csv"], "flat.csv: 'sales' is constant"),
        (["run", "--column", "sales", "good.json"], "give one with --demand"),
        (["fit", "flat.csv", "--where", "store"], "write COL=VALUE"),
        (["simulate", "good.json", "--engine", "warp"], "choose 'compiled' or 'mesa'"),
        (["run", "good.json", "--out", "flat.csv/report"], "cannot be written"),
        (["share"], "either a scenario or --worths"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(arguments, message):
    Path("good.json").write_text(json.dumps(forecast() | {"deal": {"information": "shared", **NO_LIES}}))
    Path("bad.json").write_text(json.dumps(forecast(lead_tme=1)))
    Path("flat.csv").write_text("month,sales\n" + "".join(f"{2000 + n // 12}-{n % 12 + 1:02},5\n" for n in range(30)))
    result = call(*arguments, "--json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_names_stay_text_on_the_terminal_and_in_csv():
    names = ["=[red]a[/red] :smile:", "b\x1b[2J"]
    tables = forecast(name=names, supplier=[names[1], None]) | {"deal": NO_LIES, "simulation": {"periods": 20}}
    Path("s.json").write_text(json.dumps(tables))
    shown = call("run", "s.json", "--details")
    assert shown.stdout.count("=[red]a[/red] :smile:") >= 2
    assert "\x1b" not in shown.stdout + shown.stderr
    call("simulate", "s.json", "--trace", "trace.csv")
    assert "1,'=[red]a" in Path("trace.csv").read_text(encoding="utf-8-sig")


def test_progress_shows_on_a_terminal_and_not_in_a_pipe():
    Path("s.json").write_text(json.dumps(forecast() | {"simulation": {"replications": 8}}))
    command, environment = [PROGRAM, "simulate", "s.json", "--engine", "mesa", "--json"], os.environ | {"TERM": "xterm"}
    assert subprocess.run(command, capture_output=True, check=True, env=environment).stderr == b""
    screen, terminal = pty.openpty()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 65536):
                shown += chunk
        except OSError:  # how Linux says that the other side has closed
            pass
        assert json.loads(process.stdout.read())["engine"] == "mesa"
    assert b"Simulating" in shown


def test_new_accepts_a_starter_that_is_already_there():
    written = sp.new("tree")
    changed = written.stat().st_mtime_ns
    assert sp.new("tree") == written
    assert written.stat().st_mtime_ns == changed
    written.write_text(written.read_text() + "# mine")
    assert call("new", "tree").exit_code == 2
