"""The two sets of paths that a simulated game is played on: one to search, and a fresh one to report."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np

from supplypact.chain.graph import Chain
from supplypact.engines.compiled.fixed_paths import Paths, Runner
from supplypact.engines.compiled.tape import TapedRun
from supplypact.engines.operation import Operation, Settings

GROUP = 64
"""Paths come in multiples of this, which fill the compiled engine's lanes."""
WARM_UP, MEASURED = 150, 500
FRESH_WORK, MOST_FRESH_WORK = 2e6, 4e7
"""The firm-periods that fresh paths are filled up to, and those that they are cut down to."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The searched and the fresh paths. A ``runner`` replaces the compiled engine for rules written in Python."""

    searched: Paths
    fresh: Paths
    runner: Runner | None

    @classmethod
    def draw(cls, chain: Chain, settings: Settings, rng: np.random.Generator, runner: Runner | None) -> Self:
        search, report = _sizes(chain, settings, slow=runner is not None)
        first, second = rng.spawn(2)
        return cls(
            Paths.draw(chain.along(chain.paths and chain.paths.searched), search, first),
            Paths.draw(chain, report, second),
            runner,
        )

    def run(self, operation: Operation, paths: Paths, *, taped: bool = False) -> TapedRun:
        if self.runner:
            return self.runner(operation, paths)
        from supplypact.engines.compiled.layout import Layout  # numba takes a while to load

        return Layout(operation).run(paths, taped=taped)


def _sizes(chain: Chain, settings: Settings, *, slow: bool) -> tuple[Settings, Settings]:
    """Size the searched and fresh paths. Steady demand is searched on many short ones; other horizons are kept."""
    firms, search = len(chain), settings
    if all(stream.stationary for stream in chain.streams):
        warm_up = min(settings.skipped, WARM_UP + sum(stage.reach for stage in chain) // firms * 4)
        measured = min(settings.periods - settings.skipped, MEASURED if firms <= 12 else MEASURED // 2)
        search = settings.but(periods=warm_up + measured, warm_up=warm_up)
        settings = settings.but(
            periods=min(settings.periods, 2 * max(int(MOST_FRESH_WORK / GROUP / firms / 2), search.periods)),
            warm_up=min(settings.skipped, max(int(MOST_FRESH_WORK / GROUP / firms / 2), warm_up)),
        )
    searched = ceil(MEASURED / (search.periods - search.skipped) / (1 + (slow or firms > 12)))
    if slow:
        return search.but(replications=8 * searched), settings.but(replications=max(ceil(2e4 / settings.periods), 8))
    if (paths := chain.paths) and paths.loop and all(paths.records) and not chain.hazards:
        # Nothing is random but the place in a short loop, which a few paths cover many times over.
        short = min(search.periods, search.skipped + max(len(paths.loop) // 16, 100))
        fresh_paths = search.but(replications=GROUP * searched)
        return fresh_paths.but(periods=short), fresh_paths
    work = firms * settings.periods
    fresh = min(max(settings.replications, min(FRESH_WORK / work, 8 * GROUP)), MOST_FRESH_WORK / work)
    groups = max(int(fresh // GROUP), searched)
    return search.but(replications=GROUP * searched), settings.but(replications=GROUP * groups)
