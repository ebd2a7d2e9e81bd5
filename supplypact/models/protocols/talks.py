"""The base class of negotiation models: rounds, and a transcript."""

import json
from collections.abc import Callable, Generator, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import mesa
import numpy as np
import pandas as pd

from supplypact.agents.negotiating_firm import Bargainer

Ending = TypeVar("Ending")
Script = Generator[None, None, Ending]
"""Talks written as a generator, which yields at the end of each round and returns their result."""


class Message(NamedTuple):
    round: int
    sender: str
    kind: str
    content: Any


@dataclass(frozen=True)
class Transcript:
    """Everything that was said, in order."""

    messages: list[Message] = field(default_factory=list)

    def __iter__(self) -> Iterator[Message]:
        return iter(self.messages)

    def to_frame(self) -> pd.DataFrame:
        """A row per message, with its content as JSON."""
        rows = [(*message[:3], json.dumps(message.content, default=np.ndarray.tolist)) for message in self]
        return pd.DataFrame(rows, columns=list(Message._fields))


class Talks(mesa.Model, Generic[Ending]):
    """A model whose every step is one round of its `script`.

    A running generator cannot be copied, so a copy or a pickle replays the recorded answers up to the same round.
    """

    def __init__(self, rng: np.random.Generator | int) -> None:
        first = rng if not isinstance(rng, np.random.Generator) else dict(rng.bit_generator.state)
        super().__init__(rng=rng)
        self._initial_rng = first
        self.transcript = Transcript()
        self.round = 0
        self._script = self.script()

    def script(self) -> Script[Ending]:
        raise NotImplementedError

    def recipe(self) -> tuple[Any, ...]:
        """Return the constructor's arguments, without the last, ``rng``."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        answered = [(firm.tactic, firm.answers) for firm in self.agents if isinstance(firm, Bargainer)]
        steps = self.round + (not self.running)
        return _resumed, (type(self), self.recipe(), self._initial_rng, steps, answered, self.rng)

    def say(self, sender: str, kind: str, content: Any) -> None:
        self.transcript.messages.append(Message(self.round + 1, sender, kind, content))

    def step(self) -> None:
        if not self.running:  # type: ignore[has-type]
            return
        try:
            next(self._script)
            self.round += 1
        except StopIteration as ended:
            self.result: Ending = ended.value
            self.running = False

    def run(self) -> Ending:
        while self.running:
            self.step()
        return self.result


def _resumed(
    kind: Callable[..., Talks[Any]],
    recipe: tuple[Any, ...],
    initial_rng: Any,
    steps: int,
    answered: list[Any],
    rng: np.random.Generator,
) -> Talks[Any]:
    if isinstance(state := initial_rng, dict):
        initial_rng = deepcopy(rng)
        initial_rng.bit_generator.state = state
    model = kind(*recipe, initial_rng)
    firms = [firm for firm in model.agents if isinstance(firm, Bargainer)]
    for firm, (tactic, answers) in zip(firms, answered, strict=True):
        firm.tactic = tactic
        firm.repeating.extend(answers)
    for _ in range(steps):
        model.step()
    model.rng.bit_generator.state = rng.bit_generator.state
    return model
