"""Firms that adjust a decision from round to round, seeing no cost but their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import mesa
import numpy as np

from supplypact.chain.filters import Array

Hindsight = Callable[[], Array]
"""Returns what each option would have cost the firm in the last round, with the others' choices unchanged."""


class Learner(mesa.Agent, ABC):
    """The base class of agents that adjust one decision from round to round. Write `learn`.

    `supplypact.learn` makes one for each firm, and passes the arguments.

    Attributes
    ----------
    model, name : mesa.Model, str
        The model, whose ``rng`` gives random numbers, and the firm's name.
    options : numpy.ndarray
        The values that the decision can take, in order.
    pick : int
        The index of the option to play. It starts at random.

    Examples
    --------
    >>> import mesa
    >>> class Greedy(sp.Learner):
    ...     def learn(self, cost, hindsight):
    ...         self.pick = int(hindsight().argmin())
    >>> shop = Greedy(mesa.Model(rng=0), "shop", np.array([10.0, 20.0, 30.0]))
    >>> shop.learn(5.0, lambda: np.array([5.0, 2.0, 4.0]))
    >>> shop.pick
    1
    """

    kind: ClassVar[str] = ""
    usual_rounds: ClassVar[int] = 100

    def __init__(self, model: mesa.Model, name: str, options: Array) -> None:
        super().__init__(model)
        self.name, self.options = name, options
        self.pick = int(model.rng.integers(len(options)))

    @abstractmethod
    def learn(self, cost: float, hindsight: Hindsight) -> None:
        """Set ``pick`` for the next round, given this round's ``cost`` with payments included.

        ``hindsight()`` returns what each option would have cost, with the other firms' choices unchanged.
        """


class BestReplier(Learner):
    """Moves to the last round's best reply with probability 1/2, so that firms do not cycle in step."""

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

    It plays an option a little to one side of its ``centre``, and moves the centre toward the side that costs less
    than the running mean. Steps are divided by the standard deviation of cost, so its units do not matter.
    """

    kind = "bandit"
    usual_rounds = 4000

    def __init__(self, model: mesa.Model, name: str, options: Array) -> None:
        super().__init__(model, name, options)
        self.centre, self.side, self.rounds, self.mean_cost, self.variance = float(self.pick), 0, 0, 0.0, 0.0

    def learn(self, cost: float, hindsight: Hindsight) -> None:
        self.rounds += 1
        last, error = len(self.options) - 1, cost - self.mean_cost if self.rounds > 1 else 0.0
        self.mean_cost = cost - 0.7 * error
        self.variance += (error**2 - self.variance) / min(self.rounds, 50)
        step = last / 40 / (1 + self.rounds / 300) * self.side * error / (self.variance**0.5 or 1.0)
        self.centre = min(max(self.centre - step, 0), last)
        self.side = 1 if self.model.rng.random() < 0.5 else -1
        self.pick = min(max(round(self.centre + self.side * max(last / 40, 1)), 0), last)


LEARNERS: dict[str, type[Learner]] = {kind.kind: kind for kind in (BestReplier, FictitiousPlayer, Bandit)}
