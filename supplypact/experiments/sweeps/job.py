"""The job that each worker loads once, and that performs every run."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from supplypact.errors import InputError, recording_warnings, warn
from supplypact.experiments.sweeps.histories import Histories
from supplypact.experiments.sweeps.keys import Steps, changed
from supplypact.experiments.sweeps.messages import Record, Run
from supplypact.models.mesa_engine import Agents
from supplypact.report.formats import plain
from supplypact.scenarios.scenario import Scenario
from supplypact.studies import commands


@dataclass(frozen=True)
class Job:
    """A sweep's command and scenario. ``kinds`` are the classes that it names: unpickling imports their modules."""

    command: str
    scenario: Scenario
    steps: Mapping[str, Steps]
    histories: Histories
    kinds: tuple[type[Any], ...]
    agents: Agents

    def perform(self, run: Run) -> Record:
        result = error = None
        start = time.perf_counter()
        with recording_warnings() as caught:
            try:
                options = {"threads": 1} if self.command == "simulate" else {}
                answer = getattr(commands, self.command)(self._scenario_of(run), agents=self.agents, **options)
                result = json.dumps(plain(answer.to_dict()), separators=(",", ":"))
            except Exception as exception:
                error = (
                    str(exception) if isinstance(exception, InputError) else f"{type(exception).__name__}: {exception}"
                )
                error = error.encode(errors="backslashreplace").decode()  # SQLite takes only valid UTF-8
        messages = dict.fromkeys(str(warning.message) for warning in caught)
        return Record(run.id, result, error, json.dumps(list(messages)), time.perf_counter() - start)

    def _scenario_of(self, run: Run) -> Scenario:
        parameters = json.loads(run.parameters)
        changes = {self.steps[key]: value for key, value in parameters.items()}
        for where, reading in self.histories.of(parameters):
            for message in reading.warnings:
                warn(message)
            if isinstance(reading.demand, str):
                raise InputError(reading.demand)
            for key in where.keys:
                del changes[self.steps[key]]
            changes[where.steps] = reading.demand
        scenario: Scenario = changed(self.scenario, changes | {("seed",): run.seed})
        return scenario
