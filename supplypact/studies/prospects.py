"""What a deal may save against the best option with no deal, given what is not known about demand.

Both routes give draws of each option's *margin*: what it costs the chain per period beyond the deal.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple, Self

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
from supplypact.studies.replay import Plans, Regimes, Replayed, lined_up

DRAWS = 4000
OBSERVED = 50
"""A stated demand is taken to be as sure as an estimate from this many periods."""

# These were tuned on real series, which docs/benchmarks.md names.
TRUST_IN_FIT = 0.7
"""The weight of the expected margin, beside that of the margin in the history."""
LONGEST_STRETCH = 60
"""Demand changes its ways, so the future varies as a stretch of the history no longer than this does."""
STRETCH_DOUBT, FIT_DOUBT = 0.6, 0.38
"""The weights of how far stretches of the history differ, and of `_exposure`."""
MARGIN_DOUBT, LEVEL_DOUBT = 0.4, 0.6
"""The standard deviations of the logarithms of the margins, and of all costs."""


class Saving(NamedTuple):
    """Per period. The chance is 80% that it falls between ``low`` and ``high``."""

    mean: float
    low: float
    high: float


class Prospect(NamedTuple):
    """The ``saving`` over the best option with no deal, which is expected to be the one named ``against``."""

    saving: Saving
    against: str
    chance_of_loss: float | None

    @classmethod
    def of(cls, margins: pd.Series, draws: Array) -> Self:
        """From the expected margins, and draws of them by option. Which option is best is itself in doubt."""
        mean, savings = float(margins.min()), draws.min(axis=0)
        low, high = np.quantile(savings, [0.1, 0.9]).tolist()
        return cls(Saving(mean, min(low, mean), max(high, mean)), str(margins.idxmin()), float(np.mean(savings <= 0)))


class Evidence(NamedTuple):
    """Each option's margin: the ``expected`` one, and that of each ``past`` period had today's plans been used.

    ``exposure`` is the scale on which margins move where demand is not as it was fitted.
    """

    expected: pd.Series
    past: pd.DataFrame
    exposure: float

    @classmethod
    def on(cls, case: Case, regimes: Regimes, adoption: float) -> Self | None:
        """None where there is no history, or stores' histories do not line up. Its first fifth only warms up."""
        if not (histories := lined_up(case)):
            return None
        skipped = len(histories[0].labels) // 5
        plans = Plans(case, skipped, regimes)
        run = plans.run(plans.demand(*histories))
        past = pd.DataFrame({name: each.costs.sum(axis=1) for name, each in run.items()}, histories[0].labels[skipped:])
        expected = pd.DataFrame({name: [each.predicted] for name, each in run.items()})
        margins = margins_of(expected).iloc[0]
        return cls(margins - adoption, margins_of(past) - adoption, _exposure(margins["status_quo"], run["deal"]))

    def for_deal_of(self, other: "Evidence") -> "Evidence":
        """Another deal moves every margin as it moves the status quo's."""
        expected = other.expected["status_quo"] - self.expected["status_quo"]
        past = other.past["status_quo"] - self.past["status_quo"]
        return Evidence(self.expected + expected, self.past.add(past, axis=0), other.exposure)

    def scaled(self, factor: float) -> "Evidence":
        return Evidence(factor * self.expected, factor * self.past, factor * self.exposure)

    def weighed(self, rng: np.random.Generator) -> tuple[pd.Series, Array]:
        """The margins to count on, and draws of their errors.

        A baseline leans on the fitted mean and pattern, which flatters it by about one standard error.
        """
        errors = _stretches(self.past, rng)
        margins = TRUST_IN_FIT * self.expected + (1 - TRUST_IN_FIT) * self.past.mean()
        return margins + errors.std(axis=1) * (margins.index != "status_quo"), errors

    def prospect(self, rng: np.random.Generator) -> Prospect:
        return _doubted(*self.weighed(rng), self.exposure, rng)


def joint_prospect(products: Sequence[Evidence], adoption: float, rng: np.random.Generator) -> Prospect:
    """The options are one rule for all products, or each one's ``own_best``, chosen beforehand.

    Past margins are added by date, so what the products' demands share stays. Each is weighed with the same draws as
    it would be alone, so the products' savings add up to the whole.
    """
    margins, past = pd.Series(dtype=float), pd.DataFrame()
    for product in products:
        own, _ = product.weighed(deepcopy(rng))
        departures = product.past - product.past.mean()
        margins = margins.add(pd.Series({**own.to_dict(), "own_best": own.min()}), fill_value=0)
        past = past.add(departures.assign(own_best=departures[own.idxmin()]), fill_value=0)
    dates = max((product.past.index for product in products), key=len)
    options = [*products[0].expected.index, "own_best"]
    # Exposures cancel out between products as far as their past margins did.
    apart = sum(product.past["status_quo"].std() for product in products)
    together = past.loc[dates, "status_quo"].std() / apart if apart else 1.0
    exposure = together * sum(product.exposure for product in products)
    return _doubted(margins[options] - adoption, _stretches(past.loc[dates, options], rng), exposure, rng)


def _exposure(gain: float, deal: Replayed) -> float:
    """The root of the deal's expected ``gain`` on the status quo times its cost, and more if costs have lately risen.

    Near the best plan a gain grows with the square of the change in the rules, and the effect of misjudged demand
    in proportion to that change. A short history adds to the doubt.
    """
    costs = deal.costs.sum(axis=1)
    usual, lately = abs(costs.mean()), abs(costs[-max(len(costs) // 4, 12) :].mean())
    rise, brevity = max(lately / usual, 0.5) if usual else 1.0, max(LONGEST_STRETCH / len(costs), 1)
    return float(rise * np.sqrt(abs(gain * deal.predicted) * brevity))


def _stretches(past: pd.DataFrame, rng: np.random.Generator) -> Array:
    """By option and draw, how far the mean of a stretch is from that of all. Stretches are resampled in blocks."""
    stretch = min(len(past), LONGEST_STRETCH)
    block = round(stretch**0.5)
    periods = rng.integers(len(past), size=(DRAWS, stretch // block, 1)) + np.arange(block)
    return np.array([each.take(periods, mode="wrap").mean(axis=(1, 2)) - each.mean() for each in past.to_numpy().T])


def _doubted(margins: pd.Series, errors: Array, exposure: float, rng: np.random.Generator) -> Prospect:
    size, misfit, level = rng.standard_normal((3, DRAWS))
    draws = np.outer(margins, np.exp(MARGIN_DOUBT * size)) + STRETCH_DOUBT * errors + FIT_DOUBT * exposure * misfit
    return Prospect.of(margins, draws * np.exp(LEVEL_DOUBT * level))


def margins_of(costs: pd.DataFrame) -> pd.DataFrame:
    """From costs with a column per regime."""
    return costs.drop(columns="deal").sub(costs["deal"], axis=0)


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
