"""Sweeps in processes of their own, which are interrupted, killed, starved of disk and run on a cluster."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import dask
import psutil
import pytest

import supplypact as sp
from supplypact.experiments.sweeps import store
from supplypact.workers import pool

pytestmark = pytest.mark.filterwarnings("ignore::supplypact.SupplypactWarning")

WINDOW = "firms.shop.forecast.window"

# A user's own forecasters. Being held at a gate lets a test stop a sweep part-way without racing it.
RULES = """
import os, time
from pathlib import Path
from supplypact.chain.forecasters import Sma

HERE = Path(__file__).parent

class Gated(Sma):
    kind = "gated"

    def filter(self, horizon):
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
        assert os.path.samestat(os.fstat(0), os.stat(os.devnull))  # on Windows, a piped one hangs NumPy's import
        print("noise")
        while self.window > 4 and not (HERE / "open").exists():
            (HERE / f"held-{os.getpid()}").touch()
            time.sleep(0.05)
        return super().filter(horizon)

class Fragile(Sma):
    kind = "fragile"

    def filter(self, horizon):
        if self.window == 2:
            os.kill(os.getpid(), 9)
        return super().filter(horizon + 0 // (self.window - 3))
"""
# It has no guard for __main__, as a user's script may not.
SCRIPT = """
import resource, signal, sys
import rules
from supplypact.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
if most_bytes := int(sys.argv.pop()):
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
main()
"""


class Bench:
    """A folder with a study, and the processes started in it."""

    def __init__(self, folder):
        self.folder, self.out, self.processes = folder, folder / "runs.sqlite", []
        (folder / "rules.py").write_text(RULES)
        (folder / "script.py").write_text(SCRIPT)

    def write(self, kind, windows, demand=None):
        firm = {"name": "shop", "lead_time": 2, "holding_cost": 1, "backorder_cost": 4}
        study = {
            "demand": demand or {"kind": "normal", "mean": 50, "sd": 5},
            "firms": [firm | {"forecast": {"kind": "sma", "window": 1}}],
            "sweep": {"command": "evaluate", "vary": {"firms.shop.forecast.kind": [kind], WINDOW: list(windows)}},
        }
        (self.folder / "study.json").write_text(json.dumps(study))

    def start(self, *arguments, **options):
        path = os.pathsep.join(map(str, [self.folder, Path(sp.__file__).parents[1]]))
        environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "2"}
        environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "5s"
        options = {"cwd": self.folder, "env": environment, "text": True, "start_new_session": True} | options
        self.processes.append(process := subprocess.Popen([sys.executable, *arguments], **options))
        return process

    def sweep(self, *options, most_bytes=0):
        command = ["script.py", "sweep", "study.json", "--out", self.out, "--json", *options, str(most_bytes)]
        return self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def cluster(self, workers):
        """A Dask cluster on loopback: its address, its scheduler and its workers."""
        contact, elsewhere = self.folder / "scheduler.json", self.folder / "elsewhere"
        elsewhere.mkdir()
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={contact}"]
        scheduler = ["distributed.cli.dask_scheduler", "--port=0"]
        worker = ["distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", f"--local-directory={elsewhere}"]
        started = [self.start("-m", *command, *local, cwd=elsewhere) for command in [scheduler] + [worker] * workers]
        until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        return json.loads(contact.read_text())["address"], *started

    def held(self, count):
        """The workers that stand at the gate, once there are so many."""
        until(lambda: len(list(self.folder.glob("held-*"))) >= count)
        return [psutil.Process(int(path.name.removeprefix("held-"))) for path in self.folder.glob("held-*")]

    def finished(self):
        return int((sp.load_sweep(self.out)["status"] == "ok").sum())

    def open_gate(self):
        (self.folder / "open").touch()


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.open_gate()
    for process in bench.processes:
        process.kill()
        process.communicate()


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def until_gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            until(lambda process=process: process.status() == psutil.STATUS_ZOMBIE)


def counts(process):
    printed, said = process.communicate(timeout=120)
    assert process.returncode == 0, said
    return tuple(json.loads(printed)[key] for key in ("runs", "reused", "failed"))


def test_a_stopped_sweep_keeps_its_runs_leaves_no_worker_and_resumes(bench):
    bench.write("gated", range(1, 9))
    for stop in (signal.SIGKILL, signal.SIGINT):
        process = bench.sweep("--workers", "2")
        workers = bench.held(2)
        until(lambda: bench.finished() == 4)
        os.killpg(process.pid, stop)
        _, said = process.communicate(timeout=120)
        until_gone(workers)
        assert "Traceback" not in said
        assert ("the same command resumes" in said) == (stop == signal.SIGINT)
        assert sp.load_sweep(bench.out)["status"].tolist() == ["ok"] * 4 + ["pending"] * 4
        for marker in bench.folder.glob("held-*"):
            marker.unlink()
    bench.open_gate()
    assert counts(bench.sweep("--workers", "1")) == (8, 4, 0)


def test_a_full_disk_loses_nothing(bench):
    bench.write("sma", range(1, 201))
    process = bench.sweep("--workers", "1", most_bytes=300_000)
    _, said = process.communicate(timeout=120)
    assert (process.returncode, "free space" in said, "Traceback" in said) == (2, True, False)
    assert 0 < (kept := bench.finished()) < 200
    assert counts(bench.sweep("--workers", "1")) == (200, kept, 0)


def test_a_crashing_run_is_recorded_and_the_rest_go_on(bench):
    bench.write("fragile", range(1, 6))
    assert counts(bench.sweep("--workers", "1")) == (5, 0, 2)
    frame = sp.load_sweep(bench.out)
    assert frame["status"].tolist() == ["ok", "failed", "failed", "ok", "ok"]
    assert "died (exit code -9)" in frame["error"][1]
    assert frame["error"][2].startswith("ZeroDivisionError")


def test_two_sweeps_may_write_one_file_at_once(bench):
    bench.write("gated", range(1, 101))
    processes = [bench.sweep("--workers", "1") for _ in range(2)]
    bench.held(2)
    bench.open_gate()
    assert [counts(process)[::2] for process in processes] == [(100, 0)] * 2
    frame = sp.load_sweep(bench.out)
    assert frame[WINDOW].tolist() == list(range(1, 101))
    assert (frame["total_cost"].diff()[1:] < 0).all()  # a longer window is always better here


def test_a_class_in_the_script_itself_is_refused_with_the_mend(bench):
    bench.write("gated", [1])
    (bench.folder / "script.py").write_text(RULES + SCRIPT.replace("import rules", ""))
    _, said = bench.sweep().communicate(timeout=120)
    assert "cannot import Gated from a script or a notebook; define your own classes" in said


def test_a_cluster_finishes_without_the_history_file_after_one_of_two_workers_is_killed(bench):
    history = bench.folder / "sales.csv"
    history.write_text("sales\n" + "\n".join(str(100 + n**3 % 17) for n in range(60)))
    bench.write("gated", range(1, 11), {"kind": "history", "file": "sales.csv"})
    address, _, victim, survivor = bench.cluster(2)
    process = bench.sweep("--scheduler", address)
    until(bench.out.exists)
    expected = sp.evaluate(bench.folder / "study.json")
    history.unlink()
    held = bench.held(2)
    assert {each.ppid() for each in held} == {victim.pid, survivor.pid}
    victim.kill()
    bench.open_gate()

    assert counts(process) == (10, 0, 0)
    assert sp.load_sweep(bench.out)["total_cost"][0] == pytest.approx(expected.total_cost)
    until_gone(held)
    assert survivor.poll() is None


def test_a_lost_scheduler_ends_the_sweep_with_the_mend(bench):
    bench.write("gated", [1, 5])
    address, scheduler, _ = bench.cluster(1)
    process = bench.sweep("--scheduler", address)
    bench.held(1)
    scheduler.kill()
    _, said = process.communicate(timeout=120)
    assert process.returncode == 2
    assert "run this again to resume" in said
    assert said.replace("noise\n", "").startswith("Error: the cluster")
    assert "Traceback" not in said


def test_on_windows_workers_start_in_a_process_group_that_ctrl_c_does_not_reach(monkeypatch):
    windows = SimpleNamespace(Popen=Mock(), PIPE=subprocess.PIPE, CREATE_NEW_PROCESS_GROUP=0x200)
    monkeypatch.setattr(pool, "subprocess", windows)
    monkeypatch.setattr(pool, "sys", SimpleNamespace(platform="win32", executable="python.exe", path=[]))
    pool._launch()
    assert windows.Popen.call_args.kwargs["creationflags"] == 0x200


def test_a_network_path_reaches_sqlite_as_it_stands(monkeypatch):
    shared = PureWindowsPath(r"\\server\share\runs #1.sqlite")
    monkeypatch.setattr(sqlite3, "connect", connect := Mock())
    with store._connected(Mock(absolute=lambda: shared)):
        assert connect.call_args.args[0] == shared
        assert not connect.call_args.kwargs.get("uri")


def test_a_scheduler_that_does_not_answer_is_named(bench):
    bench.write("sma", [1])
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(sp.InputError, match="no Dask scheduler answers"):
            sp.sweep(bench.folder / "study.json", bench.out, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
