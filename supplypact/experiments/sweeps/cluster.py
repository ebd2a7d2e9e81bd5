"""Performs a sweep's runs on a Dask cluster.

Each Dask thread drives a process of its own. So a crashing run does not take a Dask worker with it, and runs share
neither an interpreter lock nor their warnings.
"""

import logging
import sqlite3
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

import supplypact
from supplypact.errors import InputError, needs_extra, warn
from supplypact.experiments.sweeps.messages import Backend, Record, Run
from supplypact.workers.pool import TaskQueue

LEAST_BACKLOG = 256  # leaves work for machines that join later
LOST = "its Dask worker was lost repeatedly, also when it ran alone; see that worker's log for the cause"


@contextmanager
def cluster_backend(job: bytes, address: str) -> Iterator[Backend]:
    try:
        from distributed import Client

        from supplypact.workers.limited_pool import LimitedPool
    except ImportError:
        raise needs_extra("--scheduler", "cluster") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}); give the address that 'dask scheduler' prints"
        ) from None
    with _without_dask_logs(), client:
        if not (threads := sum(client.nthreads().values())):
            warn(f"The cluster has no workers yet, so the sweep waits; start one with 'dask worker {address}'.")
        # As a task, the pool is rebuilt if its machine is lost, and dropped with its processes when the client goes.
        pool = client.submit(LimitedPool, job, supplypact.__version__, pure=False)
        try:
            yield partial(_records, client, pool, max(4 * threads, LEAST_BACKLOG))
        except (InputError, sqlite3.Error):
            raise
        except Exception as error:  # Dask passes on whatever went wrong, on any of its machines
            raise InputError(
                f"the cluster at {address} failed ({type(error).__name__}: {error}); check that it is up, with "
                f"supplypact {supplypact.__version__} on the scheduler and every worker, and run this again to resume"
            ) from None


def _records(client: Any, pool: Any, backlog: int, runs: Iterator[Run]) -> Iterator[Record | None]:
    """A `Backend`. Runs that Dask gives up on are tried once more at the end, one at a time.

    Dask counts a lost worker against every task that was assigned to it, so only a run on its own can be blamed.
    """
    from distributed import Event, KilledWorker

    def given_up(future: Future[Record]) -> bool:
        return isinstance(error := future.exception(), KilledWorker) and error.task != pool.key

    executor, suspects, prefix = client.get_executor(pure=False), [], uuid4().hex
    for run, future in TaskQueue(partial(executor.submit, _perform, pool), backlog).completed(runs):
        if future and given_up(future):
            suspects.append(run)
        else:
            yield future.result() if future else None
    for run, future in TaskQueue(partial(executor.submit, _perform_once, pool, prefix), 1).completed(iter(suspects)):
        if future:
            Event(f"{prefix}-{run.id}", client).clear()
            yield run.failed(LOST) if given_up(future) else future.result()
        else:
            yield None


def _perform(pool: Any, run: Run) -> Any:
    """The task that a Dask worker executes."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    return pool.perform_within(run, limit, worker.state.nthreads) if limit else pool.perform(run)


def _perform_once(pool: Any, prefix: str, run: Run) -> Any:
    """`_perform`, but a run that Dask starts a second time fails at once, and so brings down no further worker."""
    from distributed import Event

    if (started := Event(f"{prefix}-{run.id}")).is_set():
        return run.failed(LOST)
    started.set()
    return _perform(pool, run)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each attempt to reach a lost scheduler, and then raises the fault that we explain."""
    names = "distributed", "distributed.client", "tornado", "tornado.application", "asyncio"
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
