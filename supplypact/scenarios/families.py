"""What sets the three games apart, once their physics is written. All else treats them alike."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from supplypact.chain.demand import Demand
from supplypact.chain.distributions import Empirical
from supplypact.chain.graph import Chain
from supplypact.contracts.classic_contracts import RevenueSharing
from supplypact.contracts.contract import Contract
from supplypact.contracts.pooling import SavingsSharing
from supplypact.contracts.stock_transfers import CachonZipkin
from supplypact.errors import InputError, LimitError, regime, warn
from supplypact.games.base_stock.exact import BaseStockPhysics
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.forecast.cone_program import check_program_size
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.forecast.pooled_line import is_one_row
from supplypact.games.game import Plan
from supplypact.games.newsvendor.markups import marked_up
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.physics import Physics
from supplypact.games.regimes import (
    Baselines,
    Forecasting,
    each_alone,
    forecast_baselines,
    solve_forecast_game,
)
from supplypact.games.simulated.coordinates import Coordinates
from supplypact.games.simulated.sampled_physics import SimulatedPhysics, check_decisions
from supplypact.games.simulated.samples import Samples
from supplypact.games.solution import Solution
from supplypact.games.solvers.equilibria import Equilibria, equilibria
from supplypact.history.diagnostics import autocorrelation
from supplypact.history.fit import Fit, check_usable, fit_history, latest
from supplypact.history.record import History
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario

MOST_IN_EQUILIBRIUM = 100
MOST_CORRELATED = 100


class Family(ABC):
    """One game, set up for one chain."""

    contracts: tuple[Contract, ...]
    """Those to offer, in order, until one holds."""
    physics: Physics

    def __init__(self, scenario: Scenario, chain: Chain, rng: np.random.Generator, samples: Samples | None) -> None:
        """With ``samples`` the game is simulated on them."""
        self.chain, self.rng = chain, rng
        self.physics = self.build(scenario, samples)
        self.game = ChainGame(self.physics, scenario.rates())

    @staticmethod  # noqa: B027
    def check_size(scenario: Scenario, chain: Chain, simulated: bool) -> None:
        """Refuse a chain that is too large to solve, before any path is drawn or any firm has chosen."""

    @abstractmethod
    def build(self, scenario: Scenario, samples: Samples | None) -> Physics: ...

    @abstractmethod
    def status_quo(self) -> Outcome: ...

    @abstractmethod
    def solve(self, status_quo: Outcome) -> Solution:
        """The solution with no contract."""

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        """What the firms could do with no deal, beside the status quo."""
        return {}

    def risks(self, game: ChainGame, plan: Plan) -> dict[str, dict[str, float]]:
        """What each firm stakes on one draw of demand. A game of many periods averages that out."""
        return {}

    @regime("the optimum")
    def optimum(self, start: Outcome) -> Outcome:
        return self.game.outcome(self.game.best_plan(self.game.players, start.plan))

    @staticmethod
    def fit(history: History, spec: HistoryDemand, ahead: int, simulated: bool) -> tuple[Demand, Fit | None]:
        """The demand that this game takes a history for, and the fit behind it if there is one."""
        check_usable(history)
        values = latest(history).values
        correlations, chance = autocorrelation(values, min(10, len(values) // 4))
        if chance < 0.01 and np.abs(correlations).max() > 0.2:
            if simulated:  # a fixed level follows no seasonality, so that counts as autocorrelation
                return (fit := fit_history(history, ahead, "none")).demand, fit
            warn(
                f"The history is autocorrelated (up to {max(correlations, key=abs):.2f}), but this game takes "
                "periods to be independent, so its levels and costs may be far off. The forecast game allows for that, "
                'and so does the base-stock game with method = "simulated".'
            )
        return Empirical(values=values.tolist()), None


class ForecastFamily(Family):
    contracts = (SavingsSharing(),)
    physics: Forecasting

    @staticmethod
    def check_size(scenario: Scenario, chain: Chain, simulated: bool) -> None:
        in_parts = scenario.deal.sharing == "link" and any(stage.adoption_cost for stage in chain)
        if simulated:
            check_decisions(Coordinates(chain, None))
            return
        if scenario.correlation is not None:
            _check_correlated(chain)
        if not in_parts and not is_one_row(chain):
            for group in chain.trees:
                check_program_size(chain, group)

    def build(self, scenario: Scenario, samples: Samples | None) -> Physics:
        if samples:
            return SimulatedPhysics(self.chain, samples, pooling=scenario.deal.information)
        return ForecastPhysics(self.chain, scenario.deal.information)

    def status_quo(self) -> Outcome:
        return each_alone(self.physics.cooperating(()), self.game.rates)

    def solve(self, status_quo: Outcome) -> Solution:
        return solve_forecast_game(self.physics, self.game.rates, status_quo, self._alone)

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        return {name: each for name, each in self._alone.items() if not isinstance(each, LimitError)}

    @cached_property
    def _alone(self) -> Baselines:
        return forecast_baselines(self.physics, self.game.rates)

    @staticmethod
    def fit(history: History, spec: HistoryDemand, ahead: int, simulated: bool) -> tuple[Demand, Fit | None]:
        fit = fit_history(history, ahead, spec.calendar)
        return fit.demand, fit


class BaseStockFamily(Family):
    contracts: tuple[Contract, ...] = (CachonZipkin(), SavingsSharing())
    found: Equilibria

    @staticmethod
    def check_size(scenario: Scenario, chain: Chain, simulated: bool) -> None:
        _check_players(chain)

    def build(self, scenario: Scenario, samples: Samples | None) -> Physics:
        if samples is None:
            return BaseStockPhysics(self.chain, scenario.tracking)
        if not self.chain.is_line:
            self.contracts = (SavingsSharing(),)
        return SimulatedPhysics(self.chain, samples, scenario.tracking)

    def status_quo(self) -> Outcome:
        _check_players(self.chain)
        self.found = equilibria(self.game.searched, self.rng)
        if not self.found.found and self.found.last and self.physics.method == "simulated":
            warn(f"{self.found.explanation} The status quo is where they stopped.")
            return self.game.outcome(self.found.last)
        if not self.found.found:
            raise InputError(f"there is no status quo to start from. {self.found.explanation} Give a firm its 'level'.")
        return self.game.outcome(self.found.found[0].plan)

    def solve(self, status_quo: Outcome) -> Solution:
        return Solution(status_quo, self.optimum(status_quo)).with_equilibria(self.game, self.found)


class NewsvendorFamily(Family):
    contracts = (RevenueSharing(), SavingsSharing())
    physics: NewsvendorPhysics

    def build(self, scenario: Scenario, samples: Samples | None) -> Physics:
        assert scenario.market is not None
        return NewsvendorPhysics(self.chain, scenario.market)

    def status_quo(self) -> Outcome:
        return marked_up(self.physics, self.game)

    def risks(self, game: ChainGame, plan: Plan) -> dict[str, dict[str, float]]:
        return self.physics.risks(game, plan)

    def solve(self, status_quo: Outcome) -> Solution:
        search = "From the top down, each firm sets the wholesale price that is best for it."
        return Solution(status_quo, self.optimum(status_quo), (status_quo,), (0.0,), search)


def _check_correlated(chain: Chain) -> None:
    """Their suppliers' variances do not split by store, so each trial of one store's constant works through all."""
    correlated = set(chain.joint.correlated)
    stores = [chain[name] for name, (stream, _) in chain.markets.items() if stream in correlated]
    if sum(bool(store.forecaster.open_ranges()) for store in stores) > MOST_CORRELATED:
        raise LimitError(
            f"the search for smoothing constants and windows has a limit of {MOST_CORRELATED} stores with correlated "
            "demand; give them their 'alpha', 'beta' or 'window', or leave out 'correlation'"
        )


def _check_players(chain: Chain) -> None:
    if len(chain) > MOST_IN_EQUILIBRIUM:
        raise LimitError(
            f"the search for base-stock equilibria has a limit of {MOST_IN_EQUILIBRIUM} firms; merge some, or give "
            "each its 'level' and use simulate"
        )


FAMILIES: dict[str, type[Family]] = {
    "forecast": ForecastFamily,
    "base-stock": BaseStockFamily,
    "newsvendor": NewsvendorFamily,
}
