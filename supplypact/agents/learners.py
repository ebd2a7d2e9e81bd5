"""Firms that adjust a decision from round to round, seeing no cost but their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import mesa
import numpy as np

from supplypact.chain.filters import Array

Hindsight = Callable[[], Array]
"""What each of its options would have cost a firm in the round just played, had the others done the same."""


class Learner(mesa.Agent, ABC):
    """Picks one of a row of ``options`` by setting ``pick`` to its place. It starts at a random one."""

    kind: ClassVar[str] = ""
    usual_rounds: ClassVar[int] = 100

    def __init__(self, model: mesa.Model, name: str, options: Array) -> None:
        super().__init__(model)
        self.name, self.options = name, options
        self.pick = int(model.rng.integers(len(options)))

    @abstractmethod
    def learn(self, cost: float, hindsight: Hindsight) -> None:
        """Take in the round's realised cost, payments included, and set ``pick`` for the next."""


class BestReplier(Learner):
    """Moves to what would have been best last round. It waits half the time, so that firms do not chase in step."""

    kind = "best-reply"
    usual_rounds = 150

    def learn(self, cost: float, hindsight: Hindsight) -> None:
        if self.model.rng.random() < 0.5:
            self.pick = int(hindsight().argmin())


class FictitiousPlayer(Learner):
    """Plays the best reply to all that the others have done so far."""

    kind = "fictitious-play"
    usual_rounds = 300
    totals: Array | float = 0.0

    def learn(self, cost: float, hindsight: Hindsight) -> None:
        self.totals = self.totals + hindsight()
        self.pick = int(np.argmin(self.totals))


class Bandit(Learner):
    """Bandit gradient descent (Flaxman, Kalai and McMahan, 2005): it knows only the cost of what it played.

    It tries an option a little to one side of its aim, and moves the aim toward the side that has been
    cheaper than usual. Steps are measured against its own surprises, so the units of cost do not matter.
    """

    kind = "bandit"
    usual_rounds = 4000

    def __init__(self, model: mesa.Model, name: str, options: Array) -> None:
        super().__init__(model, name, options)
        self.aim, self.side, self.rounds, self.usual, self.surprise = float(self.pick), 0, 0, 0.0, 0.0

    def learn(self, cost: float, hindsight: Hindsight) -> None:
        self.rounds += 1
        last, error = len(self.options) - 1, cost - self.usual if self.rounds > 1 else 0.0
        self.usual = cost - 0.7 * error
        self.surprise += (error**2 - self.surprise) / min(self.rounds, 50)
        step = last / 40 / (1 + self.rounds / 300) * self.side * error / (self.surprise**0.5 or 1.0)
        self.aim = min(max(self.aim - step, 0), last)
        self.side = 1 if self.model.rng.random() < 0.5 else -1
        self.pick = min(max(round(self.aim + self.side * max(last / 40, 1)), 0), last)


LEARNERS: dict[str, type[Learner]] = {kind.kind: kind for kind in (BestReplier, FictitiousPlayer, Bandit)}
