"""Doing the same for every product, on all cores, so that one product's failure is that product's alone."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from hashlib import blake2b
from typing import Any, NamedTuple

from supplypact.cores import cores
from supplypact.errors import InputError, NoPlanError, SupplypactWarning, recording_warnings, warn
from supplypact.progress import track
from supplypact.workers.pool import Crew, local_crew, packed


class Answer(NamedTuple):
    """A ``value``, or else the ``fault`` that there is none."""

    value: Any = None
    fault: InputError | None = None
    warnings: tuple[str, ...] = ()


class Task(NamedTuple):
    work: Callable[..., Any]
    subject: Any
    arguments: tuple[Any, ...]

    def failed(self, reason: str) -> Answer:
        return Answer(fault=InputError(reason))


class TaskRunner:
    """A worker's job."""

    def perform(self, task: Task) -> Answer:
        value = fault = None
        with recording_warnings() as caught:
            try:
                value = task.work(task.subject, *task.arguments)
            except InputError as error:
                fault = (NoPlanError if isinstance(error, NoPlanError) else InputError)(str(error))
            except Exception as error:
                fault = InputError(f"it failed with {type(error).__name__}: {error}")
        return Answer(value, fault, tuple(str(each.message) for each in caught if each.category is SupplypactWarning))


class FaultyProductsError(Exception):
    """Some products failed where others did not."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        self.reasons = reasons


class TaskPool:
    """Nothing is worked out twice for a product. ``warnings`` has what was said of each."""

    def __init__(self) -> None:
        self.crew: Crew | None = None
        self._answers: dict[tuple[str, bytes], Answer] = {}
        self.warnings: dict[str, dict[str, None]] = defaultdict(dict)

    def answers(self, title: str, tasks: Mapping[str, Task]) -> dict[str, Answer]:
        keys = {name: (name, _digest(task)) for name, task in tasks.items()}
        if new := [name for name in tasks if keys[name] not in self._answers]:
            done = track(self._perform([tasks[name] for name in new]), title, len(new))
            for name, answer in zip(new, done, strict=True):
                self._answers[keys[name]] = answer
                self.warnings[name] |= dict.fromkeys(answer.warnings)
        return {name: self._answers[key] for name, key in keys.items()}

    def values(self, title: str, tasks: Mapping[str, Task]) -> list[Any]:
        """A fault that all products share is the scenario's, and is raised as it is."""
        answers = self.answers(title, tasks)
        faults = {name: answer.fault for name, answer in answers.items() if answer.fault}
        if len(faults) == len(answers):
            raise next(iter(faults.values()))
        if faults:
            raise FaultyProductsError({name: str(fault) for name, fault in faults.items()})
        return [answer.value for answer in answers.values()]

    def _perform(self, tasks: list[Task]) -> Iterator[Answer]:
        if self.crew is None:
            return map(TaskRunner().perform, tasks)
        return (each.result() for each in [*map(self.crew.submit, tasks)])


@contextmanager
def task_pool(subject: Any, workers: int | None, products: int) -> Iterator[TaskPool]:
    """Run by workers, unless one would do, or they could not load a ``subject`` like this one."""
    workers = min(workers or cores(), products)
    try:
        packed(subject)
    except InputError as error:
        if workers > 1:
            warn(f"The products are planned on one core, as {error}.")
        workers = 1
    pool = TaskPool()
    with local_crew(packed(TaskRunner()), workers) if workers > 1 else nullcontext() as pool.crew:
        yield pool
    pool.crew = None  # a deal may still be asked about other plans, once its workers have gone


def _digest(task: Task) -> bytes:
    """Equal arguments may pickle differently, which costs only time."""
    return blake2b(pickle.dumps((task.work.__name__, task.arguments)), digest_size=16).digest()
