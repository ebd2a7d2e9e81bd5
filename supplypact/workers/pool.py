"""Worker processes, each given one task at a time, so that a crash costs that task and no other.

They are plain subprocesses. Those of `multiprocessing` would run the user's script again, and one crash would
break their whole pool.
"""

import io
import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, Protocol

import supplypact
from supplypact.cores import cores
from supplypact.errors import InputError

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_DIED = (EOFError, OSError, pickle.UnpicklingError)
_REMEDY = "define your own classes at the top level of a module, such as my_rules.py, and import them from there"

Worker = subprocess.Popen[bytes]


class AnyTask(Protocol):
    """A worker's job answers it in ``perform(task)``."""

    def failed(self, reason: str) -> Any:
        """What stands for the answer if the worker dies."""


class Crew(NamedTuple):
    """Somewhere to send tasks, and how many should be under way to keep it busy."""

    submit: Callable[[Any], Future[Any]]
    backlog: int


class Pool:
    """Starts a worker whenever a thread brings a task and finds none idle. Its workers end when it does."""

    def __init__(self, job: bytes, version: str) -> None:
        self._job, self._version = job, version
        self._idle: list[Worker] = []
        self._all: list[Worker] = []
        self._starting = Lock()
        self._stop = weakref.finalize(self, _kill, self._all)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy on another machine starts workers of its own."""
        return Pool, (self._job, self._version)

    def perform(self, task: AnyTask) -> Any:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = self._start()
        try:
            answer = _ask(worker, pickle.dumps(task))
        except _DIED:
            code = self._bury(worker)
            return task.failed(f"the worker died (exit code {code}); it may have run out of memory")
        self._idle.append(worker)
        return answer

    def close(self) -> None:
        with self._starting:
            self._stop()

    def _start(self) -> Worker:
        if supplypact.__version__ != self._version:
            raise InputError(f"a worker has supplypact {supplypact.__version__}; install {self._version} there")
        try:
            with self._starting:
                if not self._stop.alive:
                    raise InputError("the work has stopped")
                self._all.append(worker := _launch())
            fault = _ask(worker, self._job)
        except _DIED as error:
            raise InputError(f"a worker could not start ({error}); try fewer --workers") from None
        if fault:
            raise InputError(f"a worker could not load the scenario ({fault}); install your own modules where it runs")
        return worker

    def _bury(self, worker: Worker) -> int:
        with self._starting:
            self._all.remove(worker)
        with suppress(subprocess.TimeoutExpired):
            worker.wait(5)  # its pipes close a moment before its exit code is known
        _kill([worker])
        return worker.returncode


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Workers never run the user's script, which is why it needs no guard for __main__.
        if getattr(value, "__module__", None) == "__main__":
            name = getattr(value, "__name__", type(value).__name__)
            raise InputError(f"workers cannot import {name} from a script or a notebook; {_REMEDY}")
        return NotImplemented


def packed(job: object) -> bytes:
    """A job as it is sent to workers."""
    stream = io.BytesIO()
    try:
        _Packer(stream).dump(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"the scenario cannot be sent to workers ({error}); {_REMEDY}") from None
    return stream.getvalue()


@contextmanager
def local_crew(job: bytes, workers: int | None) -> Iterator[Crew]:
    workers = workers or cores()
    pool, threads = Pool(job, supplypact.__version__), ThreadPoolExecutor(workers)
    try:
        yield Crew(lambda task: threads.submit(pool.perform, task), 4 * workers)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)


def _launch() -> Worker:
    # Ctrl-C is for the parent to handle, and must not look like a crash. Each system has its own way to say so.
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("worker.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        **apart,
    )


def _ask(worker: Worker, message: bytes) -> Any:
    assert worker.stdin
    assert worker.stdout
    pickle.dump(message, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def _kill(workers: list[Worker]) -> None:
    for worker in workers:
        worker.kill()
    for worker in workers:
        # Leaving the block closes the pipes and reaps the process.
        with suppress(OSError), worker:
            pass
