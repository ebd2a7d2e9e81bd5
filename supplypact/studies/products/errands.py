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


class Errand(NamedTuple):
    work: Callable[..., Any]
    subject: Any
    arguments: tuple[Any, ...]

    def failed(self, reason: str) -> Answer:
        return Answer(fault=InputError(reason))


class Clerk:
    """A worker's job."""

    def perform(self, errand: Errand) -> Answer:
        value = fault = None
        with recording_warnings() as caught:
            try:
                value = errand.work(errand.subject, *errand.arguments)
            except InputError as error:
                fault = (NoPlanError if isinstance(error, NoPlanError) else InputError)(str(error))
            except Exception as error:
                fault = InputError(f"it failed with {type(error).__name__}: {error}")
        return Answer(value, fault, tuple(str(each.message) for each in caught if each.category is SupplypactWarning))


class FaultyProductsError(Exception):
    """Some products failed where others did not."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        self.reasons = reasons


class Errands:
    """Nothing is worked out twice for a product. ``warnings`` has what was said of each."""

    def __init__(self) -> None:
        self.crew: Crew | None = None
        self._answers: dict[tuple[str, bytes], Answer] = {}
        self.warnings: dict[str, dict[str, None]] = defaultdict(dict)

    def answers(self, title: str, errands: Mapping[str, Errand]) -> dict[str, Answer]:
        keys = {name: (name, _digest(errand)) for name, errand in errands.items()}
        if new := [name for name in errands if keys[name] not in self._answers]:
            done = track(self._perform([errands[name] for name in new]), title, len(new))
            for name, answer in zip(new, done, strict=True):
                self._answers[keys[name]] = answer
                self.warnings[name] |= dict.fromkeys(answer.warnings)
        return {name: self._answers[key] for name, key in keys.items()}

    def values(self, title: str, errands: Mapping[str, Errand]) -> list[Any]:
        """A fault that all products share is the scenario's, and is raised as it is."""
        answers = self.answers(title, errands)
        faults = {name: answer.fault for name, answer in answers.items() if answer.fault}
        if len(faults) == len(answers):
            raise next(iter(faults.values()))
        if faults:
            raise FaultyProductsError({name: str(fault) for name, fault in faults.items()})
        return [answer.value for answer in answers.values()]

    def _perform(self, errands: list[Errand]) -> Iterator[Answer]:
        if self.crew is None:
            return map(Clerk().perform, errands)
        return (each.result() for each in [*map(self.crew.submit, errands)])


@contextmanager
def errands_for(subject: Any, workers: int | None, products: int) -> Iterator[Errands]:
    """Run by workers, unless one would do, or they could not load a ``subject`` like this one."""
    workers = min(workers or cores(), products)
    try:
        packed(subject)
    except InputError as error:
        if workers > 1:
            warn(f"The products are planned on one core, as {error}.")
        workers = 1
    errands = Errands()
    with local_crew(packed(Clerk()), workers) if workers > 1 else nullcontext() as errands.crew:
        yield errands
    errands.crew = None  # a deal may still be asked about other plans, once its workers have gone


def _digest(errand: Errand) -> bytes:
    """Equal arguments may pickle differently, which costs only time."""
    return blake2b(pickle.dumps((errand.work.__name__, errand.arguments)), digest_size=16).digest()
