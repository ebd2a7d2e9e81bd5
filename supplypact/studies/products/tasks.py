"""Doing the same for every product, on all cores, so that one product's failure is that product's alone."""

import gc
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import copy
from hashlib import blake2b
from typing import Any, NamedTuple, Self, TypeVar

from supplypact.cores import cores
from supplypact.errors import InputError, NoPlanError, SupplypactWarning, recording_warnings, regime, warn
from supplypact.progress import track
from supplypact.studies.assortment import FaultyProductsError
from supplypact.workers.pool import TaskQueue, local_queue, pickle_job

T = TypeVar("T")


class Answer(NamedTuple):
    """A ``value``, or else the ``fault`` that there is none."""

    value: Any = None
    fault: InputError | None = None
    warnings: tuple[str, ...] = ()


class Task(NamedTuple):
    """A call of ``work(subject, *arguments)``. Its warnings name the regime that it is ``about``, if any."""

    work: Callable[..., Any]
    subject: Any
    arguments: tuple[Any, ...]
    about: str | None = None

    def failed(self, reason: str) -> Answer:
        return Answer(fault=InputError(reason))


class TaskRunner:
    """A worker's job: it answers tasks, and keeps nothing from one to the next."""

    def perform(self, task: Task) -> Answer:
        # A case's caches refer back to it, so only the garbage collector frees its random paths, and that counts
        # objects, not bytes. With all older objects frozen, a collection takes milliseconds.
        gc.freeze()
        try:
            return self._answer(task)
        finally:
            gc.collect()
            gc.unfreeze()

    def _answer(self, task: Task) -> Answer:
        value = fault = None
        with recording_warnings() as caught, regime(task.about, covering=True) if task.about else nullcontext():
            try:
                value = task.work(task.subject, *task.arguments)
            except InputError as error:
                fault = (NoPlanError if isinstance(error, NoPlanError) else InputError)(str(error))
            except Exception as error:
                fault = InputError(f"it failed with {type(error).__name__}: {error}")
        return Answer(value, fault, tuple(str(each.message) for each in caught if each.category is SupplypactWarning))


class TaskPool:
    """Runs a task for each product, and remembers the answers. ``warnings`` has what was said of each product.

    There are ``workers`` processes, unless one would do or they could not load the user's ``own_code``.
    """

    def __init__(self, own_code: Any, workers: int | None, products: int) -> None:
        self._workers = min(workers or cores(), products)
        self._queue: TaskQueue | None = None
        self._about: str | None = None
        self._answers: dict[tuple[str, bytes], Answer] = {}
        self.warnings: dict[str, dict[str, None]] = defaultdict(dict)
        try:
            pickle_job(own_code)
        except InputError as error:
            if self._workers > 1:
                warn(f"The products are planned on one core, as {error}.")
            self._workers = 1

    @contextmanager
    def working(self) -> Iterator[Self]:
        """Keep the workers running for a block. Outside one, tasks run in this process."""
        try:
            with (
                local_queue(pickle_job(TaskRunner()), self._workers)
                if self._workers > 1
                else nullcontext() as self._queue
            ):
                yield self
        finally:
            self._queue = None

    def about(self, name: str) -> Self:
        """The same workers and warnings, for the products as they are in another regime."""
        other = copy(self)
        other._about, other._answers = name, {}
        return other

    def answers(self, title: str, tasks: Mapping[str, Task]) -> dict[str, Answer]:
        keys = {name: (name, _digest(task)) for name, task in tasks.items()}
        if new := [name for name in tasks if keys[name] not in self._answers]:
            done = track(self._perform([tasks[name]._replace(about=self._about) for name in new]), title, len(new))
            for name, answer in zip(new, done, strict=True):
                self._answers[keys[name]] = answer
                self.warnings[name] |= dict.fromkeys(answer.warnings)
        return {name: self._answers[key] for name, key in keys.items()}

    def values(self, title: str, tasks: Mapping[str, Task]) -> dict[str, Any]:
        """Each task's value. A fault that all products share is the scenario's, and is raised as it is."""
        answers = self.answers(title, tasks)
        faults = {name: answer.fault for name, answer in answers.items() if answer.fault}
        if len(faults) == len(answers):
            raise next(iter(faults.values()))
        if faults:
            raise FaultyProductsError({name: str(fault) for name, fault in faults.items()})
        return {name: answer.value for name, answer in answers.items()}

    def _perform(self, tasks: list[Task]) -> Iterator[Answer]:
        if self._queue is None:
            return map(TaskRunner().perform, tasks)
        return (each.result() for each in [*map(self._queue.submit, tasks)])


def without_failures(work: Callable[[list[str]], T], names: Iterable[str], left_out: dict[str, str]) -> T | None:
    """Do the work on the named products, and again without any that fail, which join those ``left_out``."""
    while names := [name for name in names if name not in left_out]:
        try:
            return work(names)
        except FaultyProductsError as error:
            left_out |= error.reasons
    return None


def _digest(task: Task) -> bytes:
    """Equal arguments may pickle differently, which costs only time."""
    return blake2b(pickle.dumps((task.work.__name__, task.arguments)), digest_size=16).digest()
