"""The forecast game: what its scenarios hold, and how it is solved."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.demand import Demand
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.policies import BaseStock, ReorderPoint
from supplypact.chain.spec import SpecError
from supplypact.errors import LimitError
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.family import Family
from supplypact.games.forecast.choice import Choice, chooses_weights, has_python_forecasters, leaves_forecasts_open
from supplypact.games.forecast.cone_program import check_program_size
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.forecast.forecasting import Forecasting
from supplypact.games.forecast.pooled_line import is_one_row
from supplypact.games.forecast.regimes import Baselines, each_alone, forecast_baselines, solve_forecast_game
from supplypact.games.game import Plan
from supplypact.games.kind import GameKind, Purpose, ScenarioKeys, Simulator
from supplypact.games.menus import OPTIONS, Options
from supplypact.games.physics import Physics
from supplypact.games.solution import Solution
from supplypact.games.solvers.search import Variable
from supplypact.history.fit import Fit, fit_history
from supplypact.history.record import History
from supplypact.history.seasonality import Calendars

MOST_CORRELATED = 100


class ForecastFamily(Family):
    physics: Forecasting

    def status_quo(self) -> Outcome:
        return each_alone(self.physics.cooperating(()), self.game.rates)

    def solve(self, status_quo: Outcome) -> Solution:
        return solve_forecast_game(self.physics, self.game.rates, status_quo, self._alone)

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        return {name: each for name, each in self._alone.items() if not isinstance(each, LimitError)}

    def steps(self, groups: Groups, plan: Plan) -> dict[str, Outcome]:
        signed, alone = self.physics.cooperating(groups), self.physics.cooperating(())
        regimes: dict[str, Any] = {}
        if [stage.information for stage in signed.chain] != [stage.information for stage in alone.chain]:
            plans_ahead = self.chain.paths is not None and self.physics.pooling == "shared"
            regimes["sharing_sales"] = self.physics.cooperating(groups, "sales" if plans_ahead else "shared")
            if plans_ahead:
                regimes["sharing_forecasts"] = signed
        if self.freezes(groups, plan):
            regimes["freezing_orders"] = [signed, *regimes.values()][-1].agreed(plan)
        return {step: each_alone(physics, self.game.rates) for step, physics in regimes.items()}

    def stated_plan(self, *, contracted: bool) -> Plan | None:
        game = self.signed(self.game, ()) if self.chain.has_owners else self.game
        assert isinstance(game.physics, Forecasting)
        return None if contracted else each_alone(game.physics, game.rates).plan

    def signed(self, game: ChainGame, groups: Groups) -> ChainGame:
        """Signing pools what the firms know, unless the scenario says what each sees."""
        return game.cooperating(groups) if all(stage.information == "orders" for stage in self.chain) else game

    def menus(self, game: ChainGame, optimum: Plan) -> dict[str, Options]:
        """Weights move along the line from a firm's own best (0) to the chain's (1); else its first open constant."""
        assert isinstance(game.physics, Forecasting)
        menus, alone = super().menus(game, optimum), each_alone(game.physics, game.rates).plan
        for stage in game.physics.chain:
            if chooses_weights(stage):
                menus[stage.name] = _weights_menu(alone[stage.name], optimum[stage.name])
            elif variables := game.physics.variables([stage.name]):
                menus[stage.name] = _constant_menu(variables[0], optimum)
        return menus

    def trade_off(self, solved: Solution) -> pd.DataFrame | None:
        chain, alone, together = self.chain, solved.regimes.get("inference_only"), solved.optimum.plan
        if alone is None or self.physics.method != "exact":
            return None
        shared = replace(self.game, physics=self.physics.cooperating(chain.trees, "shared"))
        choosers = [stage.name for stage in chain if chooses_weights(stage)]

        def costs(way: float) -> Array:
            moved = {name: _between(alone.plan[name], together[name], way) for name in choosers}
            return shared.costs({**together, **moved})

        ways = pd.Index(np.linspace(0, 1, 11), name="from the firms' own best weights (0) to the chain's (1)")
        frame = pd.DataFrame(map(costs, ways), ways, list(chain.names))
        changes = frame - frame.iloc[0]
        return changes if -changes.iloc[-1].sum() > 1e-4 * frame.iloc[0].sum() else None

    @cached_property
    def _alone(self) -> Baselines:
        return forecast_baselines(self.physics, self.game.rates)


class ForecastGame(GameKind):
    """Each firm picks its forecaster's weights or constants, and its safety stock."""

    kind = "forecast"
    family = ForecastFamily
    timing = "periods"
    rate_names = ("holding_cost", "backorder_cost", "order_cost")
    needed_keys = ("lead_time", "holding_cost")
    refused_keys = ("customer_backorder_cost", "unit_cost", "goodwill_cost")
    takes_leader = False
    forecasts = True
    assumptions = (
        "Expected costs take forecast errors to be normal, let a firm that is short serve its buyer from elsewhere "
        "at its backorder cost, and allow returns. The simulation and the replay make buyers wait instead.",
        "The status quo and the optimum are the best within the forecasters that the firms use. "
        "The cost of stock in transit is the same under every plan, and is left out.",
    )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        pooling = keys.deal.information
        return simulator(pooling=pooling) if simulator else ForecastPhysics(chain, pooling)

    @property
    def idle_rates(self) -> tuple[str, ...]:
        return "unit_cost", "goodwill_cost"  # a firm may still claim a cost for its customers' backlog

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        super().check(keys, chain)
        forecasting = any(firm.forecast for firm in keys.firms)
        for firm in keys.firms:
            needs_forecast = not isinstance(firm.policy, BaseStock | ReorderPoint) and (firm.policy or not forecasting)
            if needs_forecast and not firm.forecast:
                raise SpecError(
                    'this key is missing; add one, such as { kind = "wma", window = 12 }',
                    ("firms", firm.name, "forecast"),
                )

    def check_size(self, keys: ScenarioKeys, chain: Chain, *, simulated: bool) -> None:
        if simulated:
            return
        if keys.correlation is not None:
            _check_correlated(chain)
        in_parts = keys.deal.sharing == "link" and any(stage.adoption_cost for stage in chain)
        if not in_parts and not is_one_row(chain):
            for group in chain.trees:
                check_program_size(chain, group)

    def is_exact(self, keys: ScenarioKeys, chain: Chain, purpose: Purpose) -> bool:
        if keys.contract and keys.contract.prices_lateness:  # under the exact method no buyer waits
            return False
        if purpose == "simulate":  # a pilot run can set the safety stocks
            return not has_python_forecasters(chain) or not (leaves_forecasts_open(chain) or keys.contract)
        if has_python_forecasters(chain) or any(process.sd == 0 for process in chain.processes):
            return False
        # The exact joint weights rest on every firm that they reach setting its stock by its errors.
        rigid = [stage.name for stage in chain if not stage.chooses_stock]
        reached = any(chooses_weights(chain[name]) for firm in rigid for name in chain.below(firm))
        return purpose == "evaluate" or len(chain) == 1 or not reached

    def fit(self, history: History, calendar: Calendars, ahead: int, *, simulated: bool) -> tuple[Demand, Fit | None]:
        fit = fit_history(history, ahead, calendar)
        return fit.demand, fit


def _weights(choice: Choice) -> Array:
    return np.array(choice.forecaster.weights)  # type: ignore[attr-defined]


def _between(start: Choice, end: Choice, way: float) -> Choice:
    return end.weighted(_weights(start) + way * (_weights(end) - _weights(start)))


def _weights_menu(start: Choice, end: Choice) -> Options:
    ways, line = np.linspace(0, 1, 21), _weights(end) - _weights(start)
    decisions = [_between(start, end, way) for way in ways]
    return Options(
        ways, decisions, lambda choice: float((_weights(choice) - _weights(start)) @ line / (line @ line or 1))
    )


def _constant_menu(variable: Variable, plan: Plan) -> Options:
    values = replace(variable.get(plan)[1], focus=None).spaced(OPTIONS)
    decisions = [variable.set(plan, value)[variable.firm] for value in values]
    return Options(values, decisions, lambda choice: variable.get({**plan, variable.firm: choice})[0])


def _check_correlated(chain: Chain) -> None:
    """Their suppliers' variances do not split by store, so each trial of one store's constant works through all."""
    correlated = set(chain.joint.correlated)
    stores = [chain[name] for name, (stream, _) in chain.markets.items() if stream in correlated]
    if sum(bool(store.forecaster.open_ranges()) for store in stores) > MOST_CORRELATED:
        raise LimitError(
            f"the search for smoothing constants and windows has a limit of {MOST_CORRELATED} stores with correlated "
            "demand; give them their 'alpha', 'beta' or 'window', or leave out 'correlation'"
        )
