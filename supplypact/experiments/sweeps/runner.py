"""Runs a sweep: plans it, sends its runs to workers, and stores the results."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from supplypact.agents.outsiders import Terminal
from supplypact.chain.spec import Kind, SpecError, descendants
from supplypact.errors import InputError, warn
from supplypact.experiments.sweeps.cluster import cluster_backend
from supplypact.experiments.sweeps.grid import Grid, as_json, build_grid
from supplypact.experiments.sweeps.histories import read_histories
from supplypact.experiments.sweeps.job import Job
from supplypact.experiments.sweeps.messages import Backend, Record
from supplypact.experiments.sweeps.run_table import load_grid
from supplypact.experiments.sweeps.store import Store, writing_store
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.text import experiment_sections
from supplypact.results import Result
from supplypact.scenarios.deal_rules import NamedProtocol
from supplypact.scenarios.files import ScenarioLike, blaming, load_scenario
from supplypact.scenarios.scenario import Scenario
from supplypact.workers.pool import local_queue, pickle_job

MOST_WORKERS = 1024
ERRORS_SHOWN = 5
SHORTEST_SAVE_INTERVAL, LONGEST_SAVE_INTERVAL = 0.25, 5.0
"""In seconds. Between the two, the interval is such that a slow disk takes a twentieth of the time."""


@dataclass(frozen=True, eq=False)
class SweepResult(Result):
    """The counts of a sweep's ``runs``, and of those that were ``reused`` from the file, ``failed`` or ``warned``.

    ``errors`` describes the first few failures, and ``grid`` is this sweep's number in the file.
    """

    file: Path
    grid: int
    runs: int
    reused: int
    failed: int
    warned: int
    errors: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        counts = {key: getattr(self, key) for key in ("runs", "reused", "failed", "warned", "errors")}
        return counts | {"file": str(self.file)}

    def to_frame(self) -> pd.DataFrame:
        """A row per run, read from the file."""
        return load_grid(self.file, self.grid)

    def sections(self) -> list[Section]:
        return experiment_sections.sweep(self.file, self.runs, self.reused, self.failed, self.warned, self.errors)


def sweep(
    scenario: ScenarioLike,
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    agents: Agents | None = None,
) -> SweepResult:
    """Run a scenario's ``[sweep]`` into a SQLite file, reusing every run that has succeeded there.

    Parameters
    ----------
    scenario : path, dict or Scenario
        A scenario with a ``sweep`` table.
    out : path
        The SQLite file to create or resume.
    workers : int, optional
        The number of local processes, by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to use instead of local processes.
    agents : mapping of str to type, optional
        `OperatingFirm` subclasses by firm. Workers must be able to import them.

    Returns
    -------
    SweepResult
        The counts ``runs``, ``reused``, ``failed`` and ``warned``. Its ``to_frame()`` has a row per run. A run that
        fails is stored with its error, and does not stop the others.

    Examples
    --------
    >>> vary = {"firms.retailer.lead_time": [1, 2, 3]}
    >>> scenario = sp.load_scenario(sp.new("base-stock")).but(sweep={"command": "evaluate", "vary": vary})
    >>> result = sp.sweep(scenario, "runs.sqlite", workers=1)
    >>> result.runs, result.failed
    (3, 0)
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either --workers or --scheduler; a cluster has its own workers")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers is {workers}; give from 1 to {MOST_WORKERS:,}, or leave it out for one per core")
    with blaming(scenario):
        folder = Path(scenario).parent if isinstance(scenario, str | PathLike) else Path()
        job, grid = _plan(load_scenario(scenario), folder, own_code(agents).agents)
        sent = pickle_job(job)
    if (out := Path(out)).suffix.lower() in (".csv", ".parquet"):
        warn(f"{out} will be a SQLite file, whatever its name says. 'supplypact export' makes a table of it.")
    with writing_store(out, job.command, _identity(job), job.histories.contents(), grid) as store:
        reused = store.count("status = 'ok'")
        if left := store.count("status != 'ok'", "DISTINCT run"):
            with _local_backend(sent, workers) if scheduler is None else cluster_backend(sent, scheduler) as backend:
                _work(backend, store, left)
        failed, warned = store.count("status = 'failed'"), store.count("warnings != '[]'")
        return SweepResult(out.absolute(), store.grid, grid.size, reused, failed, warned, _first_errors(store))


def _plan(scenario: Scenario, folder: Path, agents: Agents) -> tuple[Job, Grid]:
    if scenario.sweep is None:
        raise SpecError("this table is missing; add it, or start from 'supplypact new sweep'", ("sweep",))
    grid = build_grid(scenario, scenario.sweep)
    steps = {key: target.steps for key, target in grid.targets.items()}
    written = as_json([grid.to_dict(), scenario.deal.protocol])
    named = (*descendants(Kind), *descendants(NamedProtocol))
    latest = {(_family(kind), vars(kind).get("kind") or kind.__name__): kind for kind in named}
    kinds = tuple(kind for (_, name), kind in latest.items() if as_json(name) in written)
    if as_json(Terminal.kind) in written or any(isinstance(firm.tactic, Terminal) for firm in scenario.firms):
        raise InputError("a sweep's workers have no terminal to negotiate at; give that firm another tactic")
    histories = read_histories(scenario, grid, folder)
    return Job(scenario.sweep.command, scenario.but(sweep=None), steps, histories, kinds, agents), grid


def _family(kind: type[Any]) -> type[Any]:
    """Return the base class, such as `Contract`, within which a kind's name is unique."""
    return next((each for each in kind.__mro__ if Kind in each.__bases__), NamedProtocol)


def _identity(job: Job) -> dict[str, Any]:
    """Return what must be unchanged for stored runs to be reused. Histories are compared apart, by content."""
    agents = {name: f"{kind.__module__}.{kind.__qualname__}" for name, kind in job.agents.items()}
    scenario = job.scenario.with_histories(lambda demand: demand.but(file=None, data=None))
    return scenario.to_dict() | ({"agents": agents} if agents else {})


@contextmanager
def _local_backend(job: bytes, workers: int | None) -> Iterator[Backend]:
    with local_queue(job, workers) as queue:
        yield lambda runs: (future.result() if future else None for _, future in queue.completed(runs))


def _work(backend: Backend, store: Store, total: int) -> None:
    """Perform the unfinished runs. They are saved in batches, since every commit waits for the disk."""
    unsaved, due = list[Record](), 0.0
    try:
        for record in track(backend(store.unfinished()), "Runs", total, size=bool):
            if record:
                unsaved.append(record)
            if unsaved and (began := monotonic()) >= due:
                store.save(unsaved)
                interval = min(max(20 * (monotonic() - began), SHORTEST_SAVE_INTERVAL), LONGEST_SAVE_INTERVAL)
                unsaved, due = [], monotonic() + interval
    except BaseException as error:
        with suppress(sqlite3.Error):
            store.try_to_save(unsaved)
        if isinstance(error, KeyboardInterrupt):
            warn("Stopped. Finished runs are kept, and the same command resumes.")
        raise
    store.save(unsaved)


def _first_errors(store: Store) -> tuple[str, ...]:
    failures = islice(store.rows("parameters, error", "status = 'failed'"), ERRORS_SHOWN)
    return tuple(
        f"With {', '.join(f'{key} = {value!r}' for key, value in json.loads(parameters).items())}: {error}"
        for parameters, error in failures
    )
