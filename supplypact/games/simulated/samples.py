"""The two sets of paths that a simulated game is played on: one to search, and a fresh one to report."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from supplypact.chain.graph import Chain
from supplypact.engines.compiled.fixed_paths import Paths, Runner
from supplypact.engines.compiled.tape import TapedRun
from supplypact.engines.operation import Operation, Settings
from supplypact.games.simulated.settling import lengthened, warm_up_needed

GROUP = 64
"""Paths come in multiples of this, which fill the compiled engine's lanes."""
WARM_UP, MEASURED = 150, 500
SLOW_GROUPS = 4
"""The fewest groups of fresh paths for a chain that is slow to settle, where each path tells little."""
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
        search, report = _sizes(chain, settings if runner else lengthened(chain, settings), slow=runner is not None)
        first, second = rng.spawn(2)
        return cls(
            Paths.draw(chain.along(chain.paths and chain.paths.searched), search, first),
            Paths.draw(chain, report, second),
            runner,
        )

    def anew(self, chain: Chain) -> Self:
        """The same fresh paths with others to search, which warm up for as long as the fresh ones."""
        search, skipped = self.searched.settings, self.fresh.settings.skipped
        settings = search.but(periods=search.periods - search.skipped + skipped, warm_up=skipped)
        rng = np.random.default_rng([self.searched.seed, self.fresh.seed])
        return replace(self, searched=Paths.draw(chain, settings, rng))

    def run(self, operation: Operation, paths: Paths, *, taped: bool = False) -> TapedRun:
        if self.runner:
            return self.runner(operation, paths)
        from supplypact.engines.compiled.layout import Layout  # numba takes a while to load

        return Layout(operation).run(paths, taped=taped)


def _sizes(chain: Chain, settings: Settings, *, slow: bool) -> tuple[Settings, Settings]:
    """Size the searched and fresh paths. Steady demand is searched on many short ones; other horizons are kept."""
    firms, search, needed = len(chain), settings, 0 if slow else warm_up_needed(chain, settings)
    if all(stream.stationary for stream in chain.streams):
        warm_up = min(settings.skipped, max(WARM_UP + sum(stage.reach for stage in chain) // firms * 4, needed))
        measured = min(settings.periods - settings.skipped, max(MEASURED if firms <= 12 else MEASURED // 2, 2 * needed))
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
    groups = max(int(fresh // GROUP), searched, SLOW_GROUPS if needed > MEASURED else 1)
    return search.but(replications=GROUP * searched), settings.but(replications=GROUP * groups)
