"""What each regime costs the chain where a supplier's stock-outs reach its buyers."""

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.one_season import SeasonPhysics, by_season
from supplypact.games.simulated.samples import GROUP, MEASURED, WARM_UP, Samples
from supplypact.games.transfers import priced
from supplypact.scenarios.case import Case
from supplypact.studies.replay import Regimes
from supplypact.studies.simulation import real_settings


def expected_costs(case: Case, regimes: Regimes, by_path: pd.DataFrame | None = None) -> pd.DataFrame:
    """One row, with a column per regime. The exact forecast game leaves stock-outs out, so it is simulated.

    ``by_path`` are the costs in the case's `worlds`, where they are known already.
    """
    if case.method == "exact" and case.kind.forecasts:
        return (costs_by_path(case, regimes, worlds(case)) if by_path is None else by_path).mean().to_frame().T
    return pd.DataFrame({name: [game.under(None).outcome(plan).total_cost] for name, (game, plan) in regimes.items()})


def costs_by_path(case: Case, regimes: Regimes, paths: Paths) -> pd.DataFrame:
    return pd.DataFrame({name: _costs(case, game, plan, paths) for name, (game, plan) in regimes.items()})


def worlds(case: Case) -> Paths:
    """Paths of the demand that was planned for, the same at every call."""
    settings, firms = real_settings(case), len(case.chain)
    if all(stream.stationary for stream in case.chain.streams):
        warm_up = max(WARM_UP, 2 * max(stage.horizon for stage in case.chain))
        settings = settings.but(periods=warm_up + MEASURED, warm_up=warm_up)
    count = 16 if case.in_python else GROUP * (8 if firms <= 12 else 1)
    count = int(min(count, max(2e7 / settings.periods / len(case.chain.streams), 2)))
    return Paths.draw(case.chain, settings.but(replications=count), case.rng("prospects"))


def _costs(case: Case, game: ChainGame, plan: Plan, paths: Paths) -> Array:
    """The chain's cost per period on each path."""
    if isinstance(game.physics, SeasonPhysics):
        seasons = map(by_season, np.moveaxis(paths.demand[: len(case.chain.streams)], 2, 0))
        measures = np.array([game.physics.realised(plan, each).mean(axis=0) for each in seasons])
    else:
        measures = Samples(paths, paths, case.runner).run(game.physics.operate(plan), paths).samples
    return np.asarray(priced(game.prices, measures).sum(axis=1))
