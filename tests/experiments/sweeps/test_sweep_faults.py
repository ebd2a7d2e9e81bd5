"""Sweeps in processes of their own, which are interrupted, killed, starved of disk and run on a cluster."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import dask
import pandas as pd
import psutil
import pytest

import supplypact as sp
from supplypact.experiments.sweeps import store
from supplypact.experiments.sweeps.messages import Record
from supplypact.workers import limited_pool, pool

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

class Lethal(Sma):
    kind = "lethal"

    def filter(self, horizon):
        # Run 1 stays on each of the first four workers until run 2 kills it, so that Dask gives up on both.
        parent, early = os.getppid(), len(list(HERE.glob("killed-*"))) < 4
        if self.window == 1 and early:
            (HERE / f"beside-{parent}").touch()
            time.sleep(120)
        if self.window == 2:
            while early and not (HERE / f"beside-{parent}").exists():
                time.sleep(0.05)
            (HERE / f"killed-{parent}").touch()
            os.kill(parent, 9)
            time.sleep(120)
        return super().filter(horizon)

class Greedy(Sma):
    kind = "greedy"

    def filter(self, horizon):
        if self.window == 2:
            held = b"x" * 700_000_000
            time.sleep(5)
        return super().filter(horizon)
"""
# A job that needs no scientific stack. A task holds so many megabytes for a while.
HOLDING = """
import time
from typing import NamedTuple

class Hold(NamedTuple):
    megabytes: int

    def failed(self, reason):
        return reason

class Holder:
    def perform(self, task):
        held = b"x" * (task.megabytes * 10**6)
        time.sleep(1)
        return len(held) // 10**6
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

    def cluster(self, workers, options=("--nthreads=1", "--no-nanny")):
        """A Dask cluster on loopback: its address, its scheduler and its workers."""
        contact, elsewhere = self.folder / "scheduler.json", self.folder / "elsewhere"
        elsewhere.mkdir()
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={contact}"]
        scheduler = ["distributed.cli.dask_scheduler", "--port=0"]
        worker = ["distributed.cli.dask_worker", *options, f"--local-directory={elsewhere}"]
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


def counts(process, timeout=120):
    printed, said = process.communicate(timeout=timeout)
    assert process.returncode == 0, said
    return tuple(json.loads(printed)[key] for key in ("runs", "reused", "failed"))


def test_a_stopped_sweep_keeps_its_runs_leaves_no_worker_and_resumes(bench):
    bench.write("gated", range(1, 9))
    for stop in (signal.SIGKILL, signal.SIGINT):
        process = bench.sweep("--workers", "2")
        workers = bench.held(2)
        until(lambda: bench.finished() == 4)
        assert [path.name for path in bench.folder.glob("runs.*")] == ["runs.sqlite"]  # no write-ahead log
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
    process = bench.sweep("--workers", "1", most_bytes=125_000)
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


def test_a_run_that_kills_its_dask_workers_fails_alone_and_the_one_beside_it_succeeds(bench):
    bench.write("lethal", range(1, 5))
    address, _, nanny = bench.cluster(1, ["--nthreads=2"])
    try:
        assert counts(bench.sweep("--scheduler", address), 300) == (4, 0, 1)
    finally:
        os.killpg(nanny.pid, signal.SIGKILL)
    frame = sp.load_sweep(bench.out)
    assert frame["status"].tolist() == ["ok", "failed", "ok", "ok"]
    assert "Dask worker was lost" in frame["error"][1]
    assert [len(list(bench.folder.glob(name))) for name in ("beside-*", "killed-*")] == [4, 5]


def test_a_run_over_its_dask_workers_memory_limit_fails_alone(bench):
    bench.write("greedy", range(1, 4))
    address, _, worker = bench.cluster(1, ["--nthreads=1", "--no-nanny", "--memory-limit=700MB"])
    assert counts(bench.sweep("--scheduler", address)) == (3, 0, 1)
    frame = sp.load_sweep(bench.out)
    assert frame["status"].tolist() == ["ok", "failed", "ok"]
    assert "over the memory limit of 700 MB" in frame["error"][1]
    assert worker.poll() is None


def test_tasks_that_fit_the_memory_limit_only_one_at_a_time_all_succeed(tmp_path, monkeypatch):
    (tmp_path / "holding.py").write_text(HOLDING)
    monkeypatch.syspath_prepend(tmp_path)
    from holding import Hold, Holder

    def perform(spare, sizes):
        limit = psutil.Process().memory_info().rss + spare * 10**6
        workers = limited_pool.LimitedPool(pool.pickle_job(Holder()), sp.__version__)
        with closing(workers), ThreadPoolExecutor(2) as threads:
            return list(threads.map(lambda size: workers.perform_within(Hold(size), limit, 2), sizes)), workers._slots

    (*fitting, too_large), slots = perform(200, [120, 120, 120, 250])
    assert (fitting, slots) == ([120] * 3, 1)
    assert "over the memory limit" in too_large
    assert perform(200, [20, 20]) == ([20, 20], 2)


@pytest.fixture
def no_shared_memory(monkeypatch):
    """SQLite's "unix-dotfile" layer has no shared memory, like a network file system."""
    connect = sqlite3.connect

    def apply():
        monkeypatch.setattr(
            sqlite3, "connect", lambda path, **keys: connect(f"{path.as_uri()}?vfs=unix-dotfile", uri=True, **keys)
        )

    return apply


@pytest.mark.parametrize("network", [False, True])
def test_a_write_ahead_log_that_an_earlier_release_left_is_read_and_resumed(bench, no_shared_memory, network):
    release, live = Path(__file__).parents[2] / "releases" / "0.2", bench.folder / "live.sqlite"
    expected = pd.read_csv(release / "small.csv")
    shutil.copy(release / "small.sqlite", live)
    with closing(sqlite3.connect(live, isolation_level=None)) as db:
        db.executescript(
            """CREATE TEMP TABLE kept AS SELECT * FROM runs; UPDATE runs SET status = 'pending', result = NULL;
            PRAGMA journal_mode = WAL; REPLACE INTO runs SELECT * FROM kept"""
        )
        for name in ("read", "resumed"):  # as a kill leaves them, with the results in the log alone
            for suffix in ("", "-wal", "-shm"):
                shutil.copy(f"{live}{suffix}", bench.folder / f"{name}.sqlite{suffix}")
    if network:
        no_shared_memory()
    pd.testing.assert_frame_equal(
        pd.read_csv(sp.export(bench.folder / "read.sqlite", bench.folder / "a.csv")), expected
    )
    grid = {"command": "solve", "vary": {"firms.retailer.lead_time": [1, 2, 3]}}
    resumed = sp.sweep(sp.load_scenario(release / "base-stock.toml").but(sweep=grid), bench.folder / "resumed.sqlite")
    assert (resumed.runs, resumed.reused) == (3, 3)
    assert sorted(path.name for path in bench.folder.glob("re*")) == ["read.sqlite", "resumed.sqlite"]


def test_a_save_waits_out_another_programs_query_and_our_own_reader_does_not_block_it(bench, monkeypatch):
    shutil.copy(Path(__file__).parents[2] / "releases" / "0.2" / "small.sqlite", bench.out)
    with closing(sqlite3.connect(bench.out, isolation_level=None)) as other, store.reading_store(bench.out) as writer:
        other.execute("UPDATE runs SET status = 'pending'")
        with store.reading_store(bench.out) as reader:
            next(rows := reader.rows("status"))
            assert writer.try_to_save([Record(1, "{}")])
            assert len(list(rows)) == 2
        query = other.execute("SELECT * FROM runs")
        monkeypatch.setattr(store, "ATTEMPTS_BEFORE_WARNING", 1)
        monkeypatch.setattr(store, "time", SimpleNamespace(sleep=lambda _: query.close()))
        with pytest.warns(sp.SupplypactWarning, match="waiting for another program"):
            writer.save([Record(2, "{}")])
        assert writer.count("status = 'ok'") == 2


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
