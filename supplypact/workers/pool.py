"""Worker processes, each given one task at a time, so that a crash fails that task and no other.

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
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any, NamedTuple, Protocol

import supplypact
from supplypact.cores import cores
from supplypact.errors import InputError

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
DIED = (EOFError, OSError, pickle.UnpicklingError)
_REMEDY = "define your own classes at the top level of a module, such as my_rules.py, and import them from there"

Worker = subprocess.Popen[bytes]


class AnyTask(Protocol):
    """A picklable request, which a worker passes to its job's ``perform``."""

    def failed(self, reason: str) -> Any:
        """Return the answer to give if the worker dies."""


class TaskQueue(NamedTuple):
    """A function that submits a task, and the number of tasks in flight that keeps all workers busy."""

    submit: Callable[[Any], Future[Any]]
    backlog: int

    def completed(self, tasks: Iterator[Any]) -> Iterator[tuple[Any, Future[Any] | None]]:
        """Yield each task with its future as it finishes, and (None, None) after every quarter second without one.

        At most ``backlog`` tasks are in flight, so memory does not grow with their number.
        """
        done, in_flight = SimpleQueue[Future[Any]](), dict[Future[Any], Any]()
        while True:
            for task in islice(tasks, self.backlog - len(in_flight)):
                in_flight[future := self.submit(task)] = task
                future.add_done_callback(done.put)
            if not in_flight:
                return
            try:
                future = done.get(timeout=0.25)  # on Windows, Ctrl-C is not noticed until a wait ends
            except Empty:
                yield None, None
            else:
                yield in_flight.pop(future), future


class Pool:
    """Worker processes for any number of threads. One is started when none is idle, and all end with the pool."""

    def __init__(self, job: bytes, version: str) -> None:
        self._job, self._version = job, version
        self._idle: list[Worker] = []
        self._all: list[Worker] = []
        self._starting = Lock()
        self._stop = weakref.finalize(self, _kill, self._all)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the job, so that a copy on another machine starts its own workers."""
        return type(self), (self._job, self._version)

    def perform(self, task: AnyTask) -> Any:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = self._start()
        try:
            answer = self._ask(worker, pickle.dumps(task))
        except DIED:
            code = self._reap(worker)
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
            fault = self._ask(worker, self._job)
        except DIED as error:
            raise InputError(f"a worker could not start ({error}); try fewer --workers") from None
        if fault:
            raise InputError(f"a worker could not load the scenario ({fault}); install your own modules where it runs")
        return worker

    def _ask(self, worker: Worker, message: bytes) -> Any:
        assert worker.stdin
        assert worker.stdout
        pickle.dump(message, worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)

    def _reap(self, worker: Worker) -> int:
        """Remove a dead worker, and return its exit code."""
        with self._starting:
            self._all.remove(worker)
        with suppress(subprocess.TimeoutExpired):
            worker.wait(5)  # its pipes close a moment before its exit code is known
        _kill([worker])
        return worker.returncode


class _JobPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Workers never run the user's script, which is why it needs no guard for __main__.
        if getattr(value, "__module__", None) == "__main__":
            name = getattr(value, "__name__", type(value).__name__)
            raise InputError(f"workers cannot import {name} from a script or a notebook; {_REMEDY}")
        return NotImplemented


def pickle_job(job: object) -> bytes:
    """Pickle a job for workers. Raise an `InputError` if they could not load it."""
    stream = io.BytesIO()
    try:
        _JobPickler(stream).dump(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"the scenario cannot be sent to workers ({error}); {_REMEDY}") from None
    return stream.getvalue()


@contextmanager
def local_queue(job: bytes, workers: int | None) -> Iterator[TaskQueue]:
    workers = workers or cores()
    pool, threads = Pool(job, supplypact.__version__), ThreadPoolExecutor(workers)
    try:
        yield TaskQueue(lambda task: threads.submit(pool.perform, task), 4 * workers)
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


def _kill(workers: list[Worker]) -> None:
    for worker in workers:
        worker.kill()
    for worker in workers:
        # Leaving the block closes the pipes and reaps the process.
        with suppress(OSError), worker:
            pass
