"""Steps through a relationship one round or period at a time, for display."""

import threading
from collections.abc import Callable
from copy import deepcopy

import mesa
import pandas as pd

from supplypact.dashboard.live_scene import Scene
from supplypact.dashboard.settings import InitialChain
from supplypact.engines.estimates import TRACED
from supplypact.models.operating_chain import OperatingModel
from supplypact.models.relationship import Event


class Playback(mesa.Model):
    """A step shows the next round of the latest talks, or plays a period once they have all been shown.

    SolaraViz resets a model with the arguments that it was first given, so ``opening`` fetches the current one.
    """

    def __init__(self, opening: Callable[[], InitialChain]) -> None:
        super().__init__(rng=0)
        self.chain = deepcopy(opening().chain)
        assert self.chain.relationship is not None
        self._relationship, self.round = self.chain.relationship, 1
        self._scene: Scene | None = None
        self._lock = threading.Lock()  # While it plays, one thread steps and another may draw.

    @property
    def rounds(self) -> int:
        return max((message.round for message in self._relationship.deal.transcript), default=1)

    def step(self) -> None:
        with self._lock:
            if self.round < self.rounds:
                self.round += 1
            elif self.chain.running:
                deal = self._relationship.deal
                self.chain.step()
                if self._relationship.deal is not deal:
                    self.round = 1
            self._after_step()

    def catch_up(self, other: "Playback") -> None:
        """Go to the period that another has reached, or to its round if it is still in the first talks."""
        while self.chain.period < other.chain.period:
            self.chain.step()
        self.round = self.rounds if self.chain.period else min(other.round, self.rounds)
        self._after_step()

    def scene(self) -> Scene:
        with self._lock:
            self._scene = self._scene or self._build_scene()
            return self._scene

    def _after_step(self) -> None:
        self.running, self._scene = self.chain.running or self.round < self.rounds, None

    def _build_scene(self) -> Scene:
        chain, deal = self.chain, self._relationship.deal
        assert chain.status_quo is not None
        unsigned = not chain.period and self.round < self.rounds
        events = [event for event in self._relationship.events if event.event != "settled"]
        return Scene(
            graph=chain.chain.graph,
            period=chain.period,
            periods=chain.case.scenario.simulation.periods,
            in_force=chain.in_force,
            with_deal=_history(chain.status_quo if unsigned else chain),
            without_deal=_history(chain.status_quo),
            events=pd.DataFrame(events, columns=list(Event._fields)),
            said=[message for message in deal.transcript if message.round <= self.round],
            round=self.round,
            rounds=self.rounds,
            reason=deal.reason,
        )


def _history(model: OperatingModel) -> pd.DataFrame:
    """The periods so far. Before the first, the state that the chain starts in stands as period 0."""
    if model.period:
        return model.to_frame()
    state = pd.DataFrame(model.latest()[:, : len(TRACED)], columns=list(TRACED))
    return state.assign(period=0, firm=model.chain.names, cheated=False)
