"""A pool that keeps its processes within a Dask worker's memory limit. Dask itself counts only its own process."""

import time
import weakref
from contextlib import suppress
from threading import Lock, Semaphore, Thread
from typing import Any

import psutil

from supplypact.errors import LimitError
from supplypact.workers.pool import DIED, AnyTask, Pool, Worker

CHECK_EVERY = 0.1  # seconds, as Dask checks its own process
_REMEDY = "raise the Dask worker's --memory-limit"


class LimitedPool(Pool):
    """Kills its largest process whenever they and this one together are over the limit.

    The cause may be another task, or memory that an earlier one left behind. So the killed task is run again alone
    in a new process, and fails only if it is killed there too. If it fits, one task fewer runs at once from then on.
    """

    def __init__(self, job: bytes, version: str) -> None:
        super().__init__(job, version)
        self._limit = self._slots = 0
        self._free_slots, self._admission = Semaphore(0), Lock()
        self._killed = weakref.WeakSet[Worker]()

    def perform_within(self, task: AnyTask, limit: int, threads: int) -> Any:
        """Perform a task on a machine that has ``limit`` bytes for so many ``threads``."""
        with self._admission:
            if not self._limit:
                self._limit, self._slots = limit, threads
                self._free_slots.release(threads)
                Thread(target=_enforce, args=(limit, self._all, self._killed, self._stop), daemon=True).start()
            self._free_slots.acquire()
        try:
            with suppress(MemoryError):
                return self.perform(task)
        finally:
            self._free_slots.release()
        with self._admission:
            for _ in range(self._slots):
                self._free_slots.acquire()
            try:
                return self._perform_alone(task)
            finally:
                self._free_slots.release(self._slots)

    def _perform_alone(self, task: AnyTask) -> Any:
        limit = f"the memory limit of {self._limit / 1e6:,.0f} MB"
        while self._idle:
            (worker := self._idle.pop()).kill()
            self._reap(worker)
        try:
            self._idle.append(self._start())
        except MemoryError:
            raise LimitError(f"supplypact cannot start within {limit}; {_REMEDY}") from None
        try:
            answer = self.perform(task)
        except MemoryError:
            return task.failed(f"it went over {limit}, also when run alone; {_REMEDY}")
        self._slots = max(self._slots - 1, 1)
        return answer

    def _ask(self, worker: Worker, message: bytes) -> Any:
        try:
            return super()._ask(worker, message)
        except DIED:
            if worker not in self._killed:
                raise
        self._reap(worker)
        raise MemoryError


def _enforce(limit: int, workers: list[Worker], killed: weakref.WeakSet[Worker], stop: Any) -> None:
    """Poll until the pool's finalizer ``stop`` has run. A reference to the pool itself would keep it alive."""
    while stop.alive:
        sizes = {worker: _resident(worker) for worker in list(workers) if worker.returncode is None}
        if sizes and psutil.Process().memory_info().rss + sum(sizes.values()) > limit:
            killed.add(largest := max(sizes, key=sizes.__getitem__))
            largest.kill()
            largest.wait()
        time.sleep(CHECK_EVERY)


def _resident(worker: Worker) -> int:
    """A worker's resident bytes. On Windows a virtual environment's Python is a launcher, with the real one below."""
    try:
        process = psutil.Process(worker.pid)
        return sum(each.memory_info().rss for each in [process, *(process.children() if psutil.WINDOWS else [])])
    except psutil.Error:
        return 0
