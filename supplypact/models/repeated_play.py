"""Repeated play among learning firms."""

from collections.abc import Callable, Mapping
from functools import partial

import mesa
import numpy as np

from supplypact.agents.learners import Learner
from supplypact.chain.filters import Array
from supplypact.games.game import Plan
from supplypact.games.menus import Options

Round = Callable[[np.random.Generator], Callable[[Plan], Array]]
"""Draws one round's demand, and gives every firm's realised cost under any plan."""


class LearningModel(mesa.Model):
    """Each step, all firms play their picks through one round of demand, and each is shown its own cost."""

    def __init__(
        self, draw: Round, menus: Mapping[str, Options], learners: Mapping[str, type[Learner]], rng: np.random.Generator
    ) -> None:
        super().__init__(rng=rng)
        self._draw, self._menus = draw, menus
        self.firms = [learners[name](self, name, menu.values) for name, menu in menus.items()]
        self.history: list[tuple[int, str, float, float]] = []
        self.round = 0

    def step(self) -> None:
        self.round += 1
        costs = self._draw(self.rng)
        plan = {firm.name: self._menus[firm.name].decisions[firm.pick] for firm in self.firms}

        def hindsight(place: int, name: str) -> Array:
            return np.array([costs({**plan, name: decision})[place] for decision in self._menus[name].decisions])

        for place, (firm, cost) in enumerate(zip(self.firms, costs(plan).tolist(), strict=True)):
            self.history.append((self.round, firm.name, float(firm.options[firm.pick]), cost))
            firm.learn(cost, partial(hindsight, place, firm.name))
