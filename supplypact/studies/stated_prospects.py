"""What a deal may save where demand is stated, and there is no history to doubt it by."""

from dataclasses import replace

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.engines.fixed_paths import Paths
from supplypact.games.chain_game import ChainGame, priced
from supplypact.games.game import Plan
from supplypact.games.newsvendor import NewsvendorPhysics
from supplypact.games.simulated.samples import GROUP, MEASURED, WARM_UP, Samples
from supplypact.scenarios.case import Case
from supplypact.studies.confirmation import real_settings
from supplypact.studies.prospects import Prospect, margins_of
from supplypact.studies.replay import Regimes

OBSERVED = 50
"""A stated demand is taken to be as sure as an estimate from this many periods."""


def stated_prospect(case: Case, regimes: Regimes, adoption: float) -> Prospect:
    """The plans stay fixed, while demand's mean and spread are off by what an estimate from a short record would be.

    The exact forecast game leaves stock-outs out, so its expected costs come from the simulation too.
    """
    stated = _paths(case)
    costs = [
        pd.DataFrame({name: _costs(case, game, plan, paths) for name, (game, plan) in regimes.items()})
        for paths in (stated, _misjudged(stated, len(case.chain.streams)))
    ]
    as_stated, misjudged = (margins_of(each) - adoption for each in costs)
    expected = as_stated.mean()
    if case.method == "simulated" or case.scenario.game != "forecast":
        totals = {name: [game.under(None).outcome(plan).total_cost] for name, (game, plan) in regimes.items()}
        expected = margins_of(pd.DataFrame(totals)).iloc[0] - adoption
    return Prospect.of(expected, (misjudged - as_stated + expected).to_numpy().T)


def _paths(case: Case) -> Paths:
    settings, firms = real_settings(case), len(case.chain)
    if all(stream.stationary for stream in case.chain.streams):
        warm_up = max(WARM_UP, 2 * max(stage.horizon for stage in case.chain))
        settings = settings.but(periods=warm_up + MEASURED, warm_up=warm_up)
    worlds = 16 if case.in_python else GROUP * (8 if firms <= 12 else 1)
    worlds = int(min(worlds, max(2e7 / settings.periods / len(case.chain.streams), 2)))
    return Paths.draw(case.chain, settings.but(replications=worlds), case.rng("prospects"))


def _misjudged(paths: Paths, streams: int) -> Paths:
    """Each path is moved and scaled by the errors of estimates from the start of its neighbour."""
    demand = paths.demand.copy()
    mean = demand[:streams].mean(axis=2, keepdims=True)
    departures = demand[:streams] - mean
    record, sd = np.roll(departures, 1, axis=2)[:, :OBSERVED], departures.std(axis=(1, 2), keepdims=True)
    scale = record.std(axis=1, keepdims=True) / np.where(sd > 0, sd, 1)
    demand[:streams] += record.mean(axis=1, keepdims=True) + (scale - 1) * departures
    return replace(paths, demand=demand)


def _costs(case: Case, game: ChainGame, plan: Plan, paths: Paths) -> Array:
    """The chain's cost per period on each path."""
    if isinstance(game.physics, NewsvendorPhysics):
        measures = np.array([game.physics.realised(plan, each).mean(axis=0) for each in paths.demand[0].T])
    else:
        measures = Samples(paths, paths, case.runner).run(game.physics.operate(plan), paths).samples
    return np.asarray(priced(game.prices, measures).sum(axis=1))
