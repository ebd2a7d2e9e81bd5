"""What the benchmarks share: timing, peers in environments of their own, and targets."""

import compileall
import json
import os
import subprocess
import sys
import time
import venv
from functools import cache
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
PEERS = {
    "stockpyl": ["stockpyl==1.0.2", "numpy<2"],
    "deepbullwhip": ["deepbullwhip==0.4.1"],
    "negmas": ["negmas==0.16.0"],  # AGPL: only ever timed, never imported by the package
}
RELEASE = "da21141"
missed = []

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def seconds(work, repeats=5, clock=time.process_time):
    """The least time of several runs; by default, CPU time."""
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        work()
        best = min(best, clock() - start)
    return best


class Used(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def process(*words):
    """A whole process's CPU time, its peak memory, and what it printed."""
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {words}")
    return Used(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, printed)


@cache
def _compiled():
    """An install compiles the package once, and a checkout may not be allowed to."""
    compileall.compile_dir(HERE.parent / "supplypact", quiet=1)


def command(*arguments):
    _compiled()
    return process(Path(sys.executable).with_name("supplypact"), *arguments)


def imports():
    """The unit of time: CPU seconds to import what the package cannot do without."""
    words = sys.executable, "-c", "import mesa; from statsmodels.tsa.arima.model import ARIMA"
    return min(process(*words).seconds for _ in range(3))


def peer(name, *arguments):
    """What the peer's script prints, run in that peer's environment."""
    home = HERE / ".peers" / name
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin" / "python", "-m", "pip", "install", "-q", *PEERS[name]], check=True)
        (home / "ready").touch()
    command = [home / "bin" / "python", HERE / "peers" / f"time_{name}.py", *map(json.dumps, arguments)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": str(HERE)})
    return json.loads(done.stdout.splitlines()[-1])


def release(commit=RELEASE):
    """A folder that holds a release's package, by default 0.1's, from the clone's history."""
    home = HERE / ".peers" / f"supplypact-{commit}"
    if not (home / "supplypact").exists():
        home.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "supplypact"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", home], input=archive, check=True)
    return home


def target(what, value, at_least=None, at_most=None):
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bounds = {"at least": at_least, "at most": at_most}
    wanted = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
    print(f"{what}: {value:.4g} ({wanted}: {'met' if met else 'MISSED'})", flush=True)
    if not met:
        missed.append(what)


def finish():
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


def line(count, **keys):
    """The firms of a serial chain. A key's value is the same for all, or a list from the retailer up."""
    return [
        {"name": f"f{i}", "supplier": f"f{i + 1}" if i + 1 < count else None}
        | {key: value[i] if isinstance(value, list) else value for key, value in keys.items()}
        for i in range(count)
    ]
