"""The forecast game's physics, on the exact linear engine."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import ndtr

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Forecaster, Signed
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import Flow, Inflow, LinearEngine, gathered, inverses, root_fault
from supplypact.engines.operation import Operation, Settings, steady_stocks
from supplypact.errors import InputError, NoPlanError, warn
from supplypact.games.forecast.analysis import Analyser, following
from supplypact.games.forecast.choice import (
    WIDEST_SAFETY,
    Choice,
    best_safety_factor,
    chooses_weights,
    forecast_variables,
    joint_variables,
    open_weights,
    opening_forecaster,
    own_best_weights,
    stock_measures,
)
from supplypact.games.forecast.cone_program import ALLOWED_ROOT, WeightsProgram
from supplypact.games.forecast.forecasting import Forecasting, Information
from supplypact.games.forecast.shortcuts import Shortcuts
from supplypact.games.game import Choices, Plan
from supplypact.games.physics import Physics, ShortRun, pays_for
from supplypact.games.solvers.search import Variable, descend
from supplypact.games.stock_measures import held_and_owed, stock_prices, variance_ratios
from supplypact.progress import track

JOINT_PRECISION = 1e-5
"""Along the edge of what can be inferred, variables keep finding crumbs; a pass that gains less is the last."""
MOST_REMEMBERED = 4000
"""The firms whose stocks a regime keeps, over all plans. An audit comes back to the same plans many times."""

Forecasters = tuple[Forecaster, ...]


class ForecastPhysics(Forecasting):
    """A plan gives each firm a `Choice`. Firms see what ``chain`` says, and ``pooling`` once they cooperate."""

    precision = 1e-8
    seconds_per_variable = 0.1

    def __init__(self, chain: Chain, pooling: Information = "inferred", like: Analyser | None = None) -> None:
        """``like`` is the analyser of the same chain in another regime."""
        self.chain, self.pooling, self.engine = chain, pooling, like.engine if like else LinearEngine(chain)
        self.inverted = list(dict.fromkeys(link.buyer for link in chain.links if chain.infers(link)))
        self._analyser = Analyser(chain, self.engine, like.latest if like else {}, chain.outbound)
        self._analyse = lru_cache(2)(self._analyse_anew)
        self._stocks = lru_cache(max(16, MOST_REMEMBERED // len(chain)))(self._stocks_anew)
        self._searched: dict[tuple[Any, ...], Plan] = {}
        self._shortcuts = Shortcuts(chain, self._analyser, self.inverted)
        self._program = lru_cache(4)(self._program_anew)
        self._regime = lru_cache(64)(self._regime_anew)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self.pooling)

    def cooperating(self, groups: Groups, pooling: Information | None = None) -> "ForecastPhysics":
        return self._regime(groups, pooling or self.pooling)

    @property
    def shortage(self) -> str:
        return "expedite"

    def but(self, chain: Chain) -> "ForecastPhysics":
        return ForecastPhysics(chain, self.pooling)

    def flows(self, plan: Plan) -> dict[str, Flow]:
        return self._analyse(self._forecasters(plan))

    def net_stock(self, plan: Plan) -> dict[str, tuple[float, float]]:
        """The mean and standard deviation of each firm's net stock."""
        return dict(self._stocks(*(plan[name] for name in self.chain.names))[0])

    def measures(self, plan: Plan) -> Array:
        return self._stocks(*(plan[name] for name in self.chain.names))[1].copy()

    def variances(self, plan: Plan) -> dict[str, dict[str, float]]:
        flows, variance = self.flows(plan), self.engine.variance
        inverses(self.chain, flows)  # refuses where a firm is to infer from orders that cannot be inverted
        stores, streams = [flows[name] for name in self.chain.markets], tuple(range(len(self.chain.streams)))
        sales = gathered([store.incoming for store in stores], [store.streams for store in stores], streams)
        customers, found = variance(sales, streams), {}
        for name, flow in flows.items():
            orders, incoming, stock = (
                variance(each, flow.streams) for each in (flow.orders, flow.incoming, flow.net_stock)
            )
            found[name] = variance_ratios(orders, incoming, customers, stock)
        return found

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        draws = rng.standard_normal((len(self.chain), periods))

        def measures(plan: Plan) -> Array:
            means, sds = np.array(list(self.net_stock(plan).values())).T[..., None]
            return held_and_owed(means + sds * draws)

        return ShortRun(measures)

    def price(self, name: str, rates: CostRates) -> Array:
        return stock_prices(self.chain, name, rates)[:, :2]

    def own_choices(self, prices: Array) -> Plan:
        """Each firm's own best, from the customers upward. No cost depends on the firms above, so no firm
        wants to move again: this is the one Nash equilibrium. ``prices`` holds each firm's on its own row."""
        plan, flows = self.opening(self.chain.names, {}), dict[str, Flow]()
        for stage in track(self.chain, "Finding each firm's own best", len(self.chain)):
            inflow = self.engine.inflow(self.chain, stage.name, flows)
            plan = self._alone(prices, stage, inflow, plan)
            flows[stage.name] = self.engine.flow(following(stage, plan[stage.name].forecaster), inflow)
        return plan

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        first = self.chain.index[movers[0]]
        if len(movers) == 1 and not self.inverted and not prices[first + 1 :].any():
            return self._alone(prices, self.chain[movers[0]], self.flows(plan)[movers[0]], plan)
        plan = self.opening(movers, plan) if len(movers) > 1 else plan
        for name in movers:
            plan = self.tune(prices, name, plan)

        row = self._shortcuts.row(prices, movers, plan)
        if row and (best := row.weighted(plan)):
            if not set(self.inverted).issubset(movers) and (fault := self.fault(best)):
                raise NoPlanError(fault)
            return best

        def weighted(trial: Plan) -> Plan:
            if (program := self.convex_block(movers, trial)) is not None:
                trial = program.moved(trial, program.solve(self._stock_costs(prices, program, trial))[0])
            if fault := self.fault(trial):
                raise NoPlanError(fault)
            return trial

        def cost(trial: Plan) -> float:
            try:
                return float(np.vdot(prices, self.measures(weighted(trial))))
            except NoPlanError:
                return np.inf

        if (row and row.is_past_reach) or not (variables := self.variables(movers)):
            return weighted(plan)
        if (key := (prices.tobytes(), tuple(movers), *plan.items())) not in self._searched:
            quick = self._shortcuts.cost(prices, movers, plan)
            searched = (lambda trial: np.inf if self.fault(trial) else quick(trial)) if quick else cost
            start = (row and row.smoothed(plan)) or plan
            self._searched[key] = descend(searched, variables, start, JOINT_PRECISION)
        return weighted(self._searched[key])

    def least_cost(self, prices: Array, group: Sequence[str], plan: Plan) -> float | None:
        def orders() -> Array:
            return self.cooperating(()).flows(plan)[group[0]].incoming

        row = self._shortcuts.coalition(prices, group, orders, inferred=self.pooling == "inferred")
        if row and (least := row.least_cost()) is not None:
            return least
        regime = self.cooperating((tuple(group),))
        return regime._lower_cost(prices, regime.minimise(prices, group, regime.opening(group, plan)))

    def reply(self, prices: Array, player: str, plan: Plan) -> Choice:
        try:
            plan = self.minimise(prices, [player], plan)
        except NoPlanError:
            plan = self.tune(prices, player, plan)
        choice: Choice = plan[player]
        return choice

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        stage, (holding, backorder) = self.chain[player], prices[self.chain.index[player]]
        if stage.service_level or not stage.chooses_stock or not pays_for(min(holding, backorder), prices):
            return None
        return {**plan, player: replace(plan[player], safety_factor=WIDEST_SAFETY * (1 if holding < backorder else -1))}

    def switched(self, prices: Array, player: str, plan: Plan, forecaster: Forecaster) -> tuple[Physics, Plan]:
        return self, self.tune(prices, player, {**plan, player: Choice(forecaster)})

    def secret_gain(self, prices: Array, player: str, plan: Plan) -> float | None:
        if player not in self.inverted or not chooses_weights(self.chain[player]):
            return None
        program = self._program_anew((player,), self._forecasters(plan), secret=True)
        return max(program.solve(self._stock_costs(prices, program, plan))[1], 0.0)

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        fresh = {name: Choice(self._openings[name], plan[name].safety_factor if plan else 0.0) for name in movers}
        return {**plan, **fresh}

    def tune(self, prices: Array, name: str, plan: Plan) -> Plan:
        stage, own = self.chain[name], prices[self.chain.index[name]]
        if not stage.chooses_stock or not (own.any() or stage.service_level):
            return plan
        return {**plan, name: replace(plan[name], safety_factor=best_safety_factor(stage, *own))}

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        stages = [self.chain[name] for name in movers]
        return joint_variables(stages) + [variable for stage in stages for variable in forecast_variables(stage)]

    def convex_block(self, movers: Sequence[str], plan: Plan) -> WeightsProgram | None:
        free = tuple(name for name in movers if chooses_weights(self.chain[name]))
        return self._program(free, self._forecasters(plan)) if free else None

    def block_sizes(self) -> list[int]:
        if any(stage.adoption_cost for stage in self.chain):  # smaller groups may form
            return []
        free = {stage.name: open_weights(stage) - isinstance(stage.forecast, Signed) for stage in self.chain}
        return [sum(max(free[name], 0) for name in group) for group in self.chain.trees]

    def fault(self, plan: Plan) -> str | None:
        if not self.inverted:
            return None
        forecasters, waiting = self._forecasters(plan), set(self.inverted)
        if row := self._shortcuts.inverted_row(forecasters):
            name = row.first_not_invertible([plan[each].forecaster for each in self.inverted])
            return name and f"the orders of {name!r} {root_fault(ALLOWED_ROOT)}"
        for name, firm in self._analyser.firms(forecasters):
            if name in waiting and firm.fault:
                return f"the orders of {name!r} {firm.fault}"
            waiting.discard(name)
            if not waiting:
                break
        return None

    def choices(self, player: str, plan: Plan) -> Choices:
        """A firm's range is no list and no interval, so `reply` searches it."""
        return [plan[player]]

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self.opening(self.chain.names, {})]

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        return {
            name: plan[name].to_dict() | {"safety_stock": mean, "net_stock_sd": sd}
            for name, (mean, sd) in self.net_stock(plan).items()
        }

    def operate(self, plan: Plan) -> Operation:
        safety_stocks = {name: mean for name, (mean, _) in self.net_stock(plan).items()}
        return Operation.of(self._decided(self._forecasters(plan)), safety_stocks)

    def warn_of_cuts(self, plan: Plan, settings: Settings) -> None:
        if settings.returns:
            return
        for name, flow in self.flows(plan).items():
            sd = self.engine.variance(flow.orders, flow.streams) ** 0.5
            if sd and (chance := ndtr(-self.chain.means[name] / sd)) > 0.01:
                warn(
                    f"The orders of {name} would be negative in {chance:.0%} of periods. They are cut at zero, so "
                    "simulation differs from the exact values; set returns = true in [simulation] to allow them."
                )
                return

    def _alone(self, prices: Array, stage: Stage, inflow: Inflow, plan: Plan) -> Plan:
        name, own = stage.name, prices[self.chain.index[stage.name]]
        plan = self.tune(prices, name, plan)
        if chooses_weights(stage):
            return {**plan, name: own_best_weights(self.engine, stage, inflow, plan[name])}

        def cost(trial: Plan) -> float:
            flow = self.engine.flow(following(stage, trial[name].forecaster), inflow)
            sd = self.engine.variance(flow.net_stock, flow.streams) ** 0.5
            rule = stage.rule(trial[name].safety_factor * sd, self.chain.means[name])
            return float(own @ stock_measures(rule.steady_stock(stage.horizon, self.chain.means[name]), sd))

        variables = forecast_variables(stage)
        return descend(cost, variables, plan, self.precision) if variables else plan

    @cached_property
    def _openings(self) -> dict[str, Forecaster]:
        return {stage.name: opening_forecaster(stage) for stage in self.chain}

    def _lower_cost(self, prices: Array, plan: Plan) -> float:
        """The cost of an allowed plan, with no firm analysed above the last that has a price."""
        count = int(np.flatnonzero(prices.any(axis=1)).max(initial=-1)) + 1
        sds = {name: firm.sd for name, firm in islice(self._analyser.firms(self._forecasters(plan)), count)}
        means = steady_stocks(self.chain, {name: plan[name].safety_factor * sd for name, sd in sds.items()})
        return float(np.vdot(prices[:count], [stock_measures(means[name], sd) for name, sd in sds.items()]))

    def _stock_costs(self, prices: Array, program: WeightsProgram, plan: Plan) -> dict[str, float]:
        """What each firm's stock costs at these prices. It must grow in step with its standard deviation."""
        costs = dict(zip(self.chain.names, (prices * self.measures(plan)).sum(axis=1).tolist(), strict=True))
        for name in program.firms:
            if costs[name] and not self.chain[name].chooses_stock:
                raise InputError(
                    f"the joint weights need {name!r} to choose its own safety stock; give it the policy "
                    "'order-up-to', or use evaluate or simulate"
                )
            if costs[name] < -1e-12 * max(map(abs, costs.values())):
                raise InputError(
                    f"the contract rewards a firm for making the stock of {name!r} swing more, which leaves "
                    "no best weights to be sure of; drop that rate, or use 'savings-sharing'"
                )
        return {name: max(costs[name], 0.0) for name in program.firms}

    def _forecasters(self, plan: Plan) -> Forecasters:
        return tuple(plan[name].forecaster for name in self.chain.names)

    def _decided(self, forecasters: Forecasters) -> Chain:
        return self.chain.but(
            {
                stage.name: {"forecast": forecaster, "policy": stage.ordering}
                for stage, forecaster in zip(self.chain, forecasters, strict=True)
            }
        )

    def _analyse_anew(self, forecasters: Forecasters) -> dict[str, Flow]:
        return {name: firm.flow for name, firm in self._analyser.firms(forecasters)}

    def _stocks_anew(self, *choices: Choice) -> tuple[dict[str, tuple[float, float]], Array]:
        forecasters = [choice.forecaster for choice in choices]
        if (spreads := self._shortcuts.spreads(forecasters)) is not None:
            sds = dict(zip(self.chain.names, spreads.tolist(), strict=True))
        else:
            sds = {name: firm.sd for name, firm in self._analyser.firms(forecasters)}
        safety_stocks = {name: choice.safety_factor * sds[name] for name, choice in zip(sds, choices, strict=True)}
        moments = {name: (mean, sds[name]) for name, mean in steady_stocks(self.chain, safety_stocks).items()}
        return moments, np.array([stock_measures(*each) for each in moments.values()])

    def _program_anew(self, free: tuple[str, ...], forecasters: Forecasters, secret: bool = False) -> WeightsProgram:
        weights = {name: np.array(dict(forecasters[self.chain.index[name]])["weights"]) for name in free}
        return WeightsProgram(self.engine, self.chain, self._analyse(forecasters), weights, secret=secret)

    def _regime_anew(self, groups: Groups, pooling: Information) -> "ForecastPhysics":
        regime = ForecastPhysics(self.chain.pooling(groups, pooling), self.pooling, self._analyser)
        regime._openings = self._openings
        return regime
