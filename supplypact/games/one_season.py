"""What the games of one selling season share: measures for each draw of demand, profits and risks."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from supplypact.chain.correlation import square_root
from supplypact.chain.distributions import Independent, Normal
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Demands, forecast_key
from supplypact.chain.graph import Chain
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.physics import Physics, ShortRun
from supplypact.games.solvers.search import Variable
from supplypact.games.transfers import Transfers, priced

ORDER_MEASURES = ("quantity", "sales", "leftover", "lost_sales")
RISK_POINTS, JOINT_RISK_POINTS = 100_000, 2**14
"""The seasons over which risks are worked out, with one demand and with several."""


class SeasonPhysics(Physics):
    """A game whose decisions are all made before one season's demand is known. A cost is minus a profit.

    An array of ``demand`` has an entry for each season or, in a chain with several demands, a row with one for each.
    """

    counts_profit = True
    _truth: Any = None

    @abstractmethod
    def realised(self, plan: Plan, demand: Array) -> Array:
        """The measures by season, firm and measure."""

    @cached_property
    def demands(self) -> list[Independent]:
        """The distribution of each of the chain's streams of demand."""
        return season_demands(self.chain)

    @property
    def believed_demands(self) -> list[Independent]:
        """The demands that retailers with private forecasts may have, with the true ones."""
        truth = self._truth or self
        return [each or truth.demand_of(name) for name, own in self.forecasts.items() for _, each in own]

    def claimable_demands(self) -> dict[str, list[Any]]:
        return {
            name: [self.demand_of(name), *filter(None, (each for _, each in own))]
            for name, own in self.forecasts.items()
        }

    def demand_of(self, retailer: str) -> Independent:
        return self.demands[self.chain.markets[retailer][0]]

    def facing(self, demands: Demands) -> Self:
        """A game with private forecasts is made from its chain, its rules and those forecasts, in that order."""
        truth, key = self._truth or self, forecast_key(demands)
        if key and key not in truth._others:
            kind, (chain, rules, forecasts) = truth.__reduce__()
            stated = {name: [(p, each or truth.demand_of(name)) for p, each in own] for name, own in forecasts.items()}
            truth._others[key] = other = kind(chain.facing(dict(key)), rules, stated)
            other._truth, other.forecasts = truth, forecasts
        return truth._others[key] if key else truth

    def told(self, demands: Demands) -> Self:
        kind, (chain, rules, _) = self.facing(demands).__reduce__()
        return kind(chain, rules, {})  # type: ignore[no-any-return]

    def adopted(self, transfers: Transfers) -> Transfers:
        if hedge := transfers.hedge:
            today = hedge.baseline.under(self)
            fixed = transfers.fixed + hedge.payments(today.measures)
            transfers = replace(transfers, fixed=fixed, hedge=replace(hedge, baseline=today))
        return replace(transfers, extra=partial(self._extra, transfers)) if transfers.extra else transfers

    def sole_order(self) -> Variable:
        """The one order that is all of a plan. A stored contract can hold no other kind of season."""
        raise InputError("a stored contract holds one order for a season, and this game has other decisions")

    def draw(self, rng: np.random.Generator, seasons: int) -> Array:
        """Draw the demand of so many seasons."""
        if self.chain.joint.copula:
            return self.chain.joint.path(rng, seasons).T
        return by_season(np.array([each.sample(rng, (1, seasons))[0] for each in self.demands]))

    def nodes(self, count: int) -> Array:
        """The demand of ``count`` equally likely seasons, spread evenly for quadrature."""
        return even_seasons(self.chain, self.demands, count)

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        seasons = self.draw(rng, periods)
        return ShortRun(lambda plan: self.realised(plan, seasons).mean(axis=0), seasons)

    def profits(self, game: ChainGame, plan: Plan, demand: Array) -> Array:
        """Each firm's realised profit, with a column for each season."""
        measures, transfers = self.realised(plan, demand), game.transfers or Transfers.none(self)
        today = self.realised(transfers.hedge.baseline.plan, demand) if transfers.hedge else measures
        return (transfers.realised(measures, today, plan, demand) - priced(game.prices, measures)).T

    def risks(self, game: ChainGame, plan: Plan) -> dict[str, dict[str, float]]:
        profits = self.profits(game, plan, self._risk_nodes)
        rounding = 1e-9 * np.abs(profits).max()
        return {
            name: {"profit_sd": float(sd * (sd > rounding)), "chance_of_loss": float(np.mean(each < -rounding))}
            for name, each, sd in zip(self.chain.names, profits, profits.std(axis=1), strict=True)
        }

    def _extra(self, transfers: Transfers, plan: Plan, demand: Array | None) -> Array:
        paid = transfers.extra_payments(plan, self._payment_nodes if demand is None else demand)
        return np.asarray(paid.mean(axis=0)) if demand is None else paid.T

    @cached_property
    def _others(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _payment_nodes(self) -> Array:
        return self.nodes(JOINT_RISK_POINTS)

    @cached_property
    def _risk_nodes(self) -> Array:
        return self.nodes(RISK_POINTS if len(self.chain.markets) == 1 else JOINT_RISK_POINTS)


def by_season(by_stream: Array) -> Array:
    """Turn demand by stream and season into the form that `SeasonPhysics` takes."""
    return np.asarray(by_stream[0]) if len(by_stream) == 1 else by_stream.T


def season_demands(chain: Chain) -> list[Independent]:
    """A chain's demands, which must have no memory. White noise counts as normal."""
    demands: list[Independent] = []
    for demand, process in zip(chain.streams, chain.processes, strict=True):
        if not isinstance(demand, Independent) and (process.sd == 0 or process.has_memory):
            raise InputError(
                f"this game needs demand that is independent from season to season, which this {demand.kind!r} "
                f"demand is not; choose one of {', '.join(Independent.kinds())}, or history"
            )
        demands.append(demand if isinstance(demand, Independent) else Normal(mean=process.mean, sd=process.sd))
    return demands


def even_seasons(chain: Chain, demands: Sequence[Independent], count: int) -> Array:
    """The midpoints of one demand's quantiles, or Sobol points for several. Then ``count`` is a power of two."""
    if len(demands) == 1:
        return demands[0].quantile((np.arange(count) + 0.5) / count)
    from scipy.stats import qmc  # it takes a while to load

    chances = qmc.Sobol(len(demands), scramble=False).random(count) + 0.5 / count
    if copula := chain.joint.copula:
        rows = chain.joint.correlated
        chances[:, rows] = ndtr(np.clip(ndtri(chances[:, rows]) @ square_root(copula.normal), -7, 7))
    return np.column_stack([demand.quantile(each) for demand, each in zip(demands, chances.T, strict=True)])


def season_measures(firms: int, quantity: Array | float | None, demand: Array) -> Array:
    """`ORDER_MEASURES` by season, firm and measure, for one order and each season's demand. The first firm has all."""
    measures, ordered = np.zeros((len(demand), firms, 4)), np.asarray(quantity) + 0 * demand
    sales = np.minimum(ordered, demand)
    measures[:, 0] = np.column_stack([ordered, sales, ordered - sales, demand - sales])
    return measures
