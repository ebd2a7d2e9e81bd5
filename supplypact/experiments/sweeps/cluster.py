"""The same pool of workers, spread over a Dask cluster.

Each Dask thread drives a process of its own. So a crashing run cannot take a Dask worker with it, and runs share
neither an interpreter lock nor their warnings.
"""

import logging
import sqlite3
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

import supplypact
from supplypact.errors import InputError, needs_extra, warn
from supplypact.experiments.sweeps.messages import Record, Run
from supplypact.workers.pool import Crew, Pool

LEAST_BACKLOG = 256  # leaves work for machines that join later


@contextmanager
def cluster_crew(job: bytes, address: str) -> Iterator[Crew]:
    try:
        from distributed import Client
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
        pool = client.submit(Pool, job, supplypact.__version__, pure=False)
        executor = client.get_executor(pure=False)

        def submit(run: Run) -> Future[Record]:
            future: Future[Record] = executor.submit(Pool.perform, pool, run)
            return future

        try:
            yield Crew(submit, max(4 * threads, LEAST_BACKLOG))
        except (InputError, sqlite3.Error):
            raise
        except Exception as error:  # Dask passes on whatever went wrong, on any of its machines
            raise InputError(
                f"the cluster at {address} failed ({type(error).__name__}: {error}); check that it is up, with "
                f"supplypact {supplypact.__version__} on the scheduler and every worker, and run this again to resume"
            ) from None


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
