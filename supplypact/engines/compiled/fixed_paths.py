"""One set of random paths, drawn once, so that a plan's cost on them is a plain function of the plan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.compiled.demand_paths import blocks
from supplypact.engines.compiled.tape import TapedRun
from supplypact.engines.operation import Operation, Settings


@dataclass(frozen=True, eq=False)
class Paths:
    """Fixed ``demand``, by stream, period and replication, and a ``seed`` for whatever else is random in a run."""

    settings: Settings
    demand: Array
    seed: int

    @classmethod
    def draw(cls, chain: Chain, settings: Settings, rng: np.random.Generator) -> Self:
        drawn = [np.concatenate(list(block.demand(chain, settings.periods)), axis=1) for block in blocks(settings, rng)]
        return cls(settings, np.concatenate(drawn, axis=2, dtype=float), int(rng.integers(2**63)))

    def first(self, replications: int) -> "Paths":
        demand = self.demand[..., :replications].copy()
        return Paths(self.settings.but(replications=demand.shape[-1]), demand, self.seed)


Runner = Callable[[Operation, Paths], TapedRun]
"""Runs an operation that the compiled engine cannot, and keeps the first four quantities of the tape."""
