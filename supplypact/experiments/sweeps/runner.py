"""A sweep from start to end: plan it, keep the workers fed, and store each run as it finishes."""

import json
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import pandas as pd

from supplypact.agents.outsiders import Terminal
from supplypact.chain.spec import Kind, SpecError, descendants
from supplypact.errors import InputError, warn
from supplypact.experiments.sweeps.cluster import cluster_crew
from supplypact.experiments.sweeps.grid import Grid, as_json, lay_out
from supplypact.experiments.sweeps.histories import read_histories
from supplypact.experiments.sweeps.job import Job
from supplypact.experiments.sweeps.messages import Record, Run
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
from supplypact.workers.pool import Crew, local_crew, packed

MOST_WORKERS = 1024
ERRORS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class SweepResult(Result):
    """Of all the ``runs``, so many were ``reused`` from the file, ``failed``, or ``warned`` of something.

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
    """Run the scenario's ``[sweep]`` into the SQLite file ``out``, reusing every run that has succeeded there.

    Runs go to local processes, by default one for each core, or to the Dask cluster at the address ``scheduler``.
    ``agents`` gives firms their own `OperatingFirm` classes in every run.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either --workers or --scheduler; a cluster has its own workers")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers is {workers}; give from 1 to {MOST_WORKERS:,}, or leave it out for one per core")
    with blaming(scenario):
        folder = Path(scenario).parent if isinstance(scenario, str | PathLike) else Path()
        job, grid = _plan(load_scenario(scenario), folder, own_code(agents).agents)
        sent = packed(job)
    if (out := Path(out)).suffix.lower() in (".csv", ".parquet"):
        warn(f"{out} will be a SQLite file, whatever its name says. 'supplypact export' makes a table of it.")
    with writing_store(out, job.command, _identity(job), job.histories.contents(), grid) as store:
        reused = store.count("status = 'ok'")
        if left := store.count("status != 'ok'", "DISTINCT run"):
            with local_crew(sent, workers) if scheduler is None else cluster_crew(sent, scheduler) as crew:
                _work(crew, store, left)
        failed, warned = store.count("status = 'failed'"), store.count("warnings != '[]'")
        return SweepResult(out.absolute(), store.grid, grid.size, reused, failed, warned, _first_errors(store))


def _plan(scenario: Scenario, folder: Path, agents: Agents) -> tuple[Job, Grid]:
    if scenario.sweep is None:
        raise SpecError("this table is missing; add it, or start from 'supplypact new sweep'", ("sweep",))
    grid = lay_out(scenario, scenario.sweep)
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
    """Such as `Contract`, within which a name stands for one class."""
    return next((each for each in kind.__mro__ if Kind in each.__bases__), NamedProtocol)


def _identity(job: Job) -> dict[str, Any]:
    """What must stay the same for old runs to count. Histories are compared by content, wherever they lie."""
    agents = {name: f"{kind.__module__}.{kind.__qualname__}" for name, kind in job.agents.items()}
    scenario = job.scenario.with_histories(lambda demand: demand.but(file=None, data=None))
    return scenario.to_dict() | ({"agents": agents} if agents else {})


def _work(crew: Crew, store: Store, total: int) -> None:
    try:
        for record in track(_records(crew, store.unfinished()), "Runs", total):
            store.save(record)
    except KeyboardInterrupt:
        warn("Stopped. Finished runs are kept, and the same command resumes.")
        raise


def _records(crew: Crew, runs: Iterator[Run]) -> Iterator[Record]:
    """Records as they come in. Only a few runs are under way at once, so memory does not grow with their number."""
    done, under_way = SimpleQueue[Future[Record]](), 0
    while True:
        for run in islice(runs, crew.backlog - under_way):
            crew.submit(run).add_done_callback(done.put)
            under_way += 1
        if not under_way:
            return
        try:
            finished = done.get(timeout=0.25)  # on Windows, Ctrl-C is not noticed until a wait ends
        except Empty:
            continue
        yield finished.result()
        under_way -= 1


def _first_errors(store: Store) -> tuple[str, ...]:
    failures = store.rows("parameters, error", "status = 'failed'").fetchmany(ERRORS_SHOWN)
    return tuple(
        f"With {', '.join(f'{key} = {value!r}' for key, value in json.loads(parameters).items())}: {error}"
        for parameters, error in failures
    )
