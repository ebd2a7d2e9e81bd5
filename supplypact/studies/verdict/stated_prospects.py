"""What a deal may save where demand is stated, and there is no history to doubt it by."""

from dataclasses import replace

import numpy as np

from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.scenarios.case import Case
from supplypact.studies.replay import Regimes
from supplypact.studies.verdict.prospects import Basis, Prospect, margins_of
from supplypact.studies.verdict.regime_costs import costs_by_path, expected_costs, worlds

OBSERVED = 50
"""A stated demand is taken to be as sure as an estimate from this many periods."""


def stated_prospect(case: Case, regimes: Regimes, adoption: float) -> Prospect:
    """The plans stay fixed, while demand's mean and spread are off by what an estimate from a short record would be."""
    stated = worlds(case)
    as_stated = costs_by_path(case, regimes, stated)
    misjudged = costs_by_path(case, regimes, _misjudged(stated, len(case.chain.streams)))
    expected = margins_of(expected_costs(case, regimes, as_stated)).iloc[0] - adoption
    # Scaled by the root of their length, the paths' means vary as single periods would if those were independent.
    periods = stated.settings.periods - stated.settings.skipped * (case.kind.timing != "season")
    basis = Basis("model", expected, margins_of(as_stated)[["status_quo"]] * periods**0.5)
    return Prospect.of(expected, (margins_of(misjudged) - margins_of(as_stated) + expected).to_numpy().T, basis)


def _misjudged(paths: Paths, streams: int) -> Paths:
    """Each path is moved and scaled by the errors of estimates from the start of its neighbour."""
    demand = paths.demand.copy()
    mean = demand[:streams].mean(axis=2, keepdims=True)
    departures = demand[:streams] - mean
    record, sd = np.roll(departures, 1, axis=2)[:, :OBSERVED], departures.std(axis=(1, 2), keepdims=True)
    scale = record.std(axis=1, keepdims=True) / np.where(sd > 0, sd, 1)
    demand[:streams] += record.mean(axis=1, keepdims=True) + (scale - 1) * departures
    return replace(paths, demand=demand)
