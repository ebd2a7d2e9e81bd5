"""A supply-chain game: public physics, private rates and, once signed, a contract's transfers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Demands
from supplypact.chain.graph import Groups
from supplypact.engines.estimates import sampling_error
from supplypact.games.game import Choices, Plan
from supplypact.games.physics import Baseline, Physics
from supplypact.games.solvers.mixed import MixedPlay
from supplypact.games.transfers import Transfers, priced
from supplypact.results import Result


@dataclass(frozen=True, eq=False)
class Outcome(Result):
    """A plan and what it costs each firm per period, payments included.

    A simulated one has the ``half_width`` of its total's 95% interval. Where forecasts are private,
    ``by_forecast`` has the plan for each combination of them.
    """

    plan: Plan
    decisions: Mapping[str, Mapping[str, Any]]
    costs: Mapping[str, float]
    measures: Array
    transfers: Transfers | None = None
    counts_profit: bool = False
    half_width: float | None = None
    samples: Array | None = None
    by_forecast: Mapping[Any, Plan] = field(default_factory=dict)

    @property
    def total_cost(self) -> float:
        return sum(self.costs.values())

    @property
    def total_profit(self) -> float:
        return -self.total_cost

    @property
    def baseline(self) -> Baseline:
        standing = self.transfers.rates if self.transfers else np.zeros((len(self.costs), *self.measures.shape))
        return Baseline(self.plan, self.measures, standing, self.samples, self.by_forecast)

    def to_dict(self) -> dict[str, Any]:
        word, sign = ("profit", -1) if self.counts_profit else ("cost", 1)
        firms = {name: {word: sign * cost + 0.0, **self.decisions[name]} for name, cost in self.costs.items()}
        error = {} if self.half_width is None else {"half_width": self.half_width}
        return {f"total_{word}": sign * self.total_cost + 0.0, **error, "firms": firms}

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().iloc[:, :1], "barh"

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.to_dict()["firms"], orient="index").rename_axis("firm")


@dataclass(frozen=True, eq=False)
class ChainGame:
    """The `Game` that firms with these rates play, under these transfers if any."""

    physics: Physics
    rates: Mapping[str, CostRates]
    transfers: Transfers | None = None

    @property
    def players(self) -> Sequence[str]:
        return self.physics.chain.names

    @property
    def precision(self) -> float:
        return self.physics.precision

    @property
    def most_sweeps(self) -> int:
        return self.physics.most_sweeps

    @property
    def tabulates(self) -> bool:
        return self.physics.tabulates

    @property
    def turns(self) -> Sequence[str]:
        return self.physics.turns

    @cached_property
    def prices(self) -> Array:
        """Each firm's own prices, before any transfer."""
        return np.stack([self.physics.price(name, self.rates[name]) for name in self.players])

    @cached_property
    def sunk_cost(self) -> float:
        """Roughly what goods in transit cost under any plan. A search's precision is a part of the rest."""
        prices = self.prices.sum(axis=0) * self.physics.in_transit
        plan = next(iter(self.starts(np.random.default_rng(0))), None) if prices.any() else None
        return 0.0 if plan is None else float(np.vdot(prices, self.physics.searched.measures(plan)))

    def net_prices(self, player: str) -> Array:
        """A firm's prices after the transfers."""
        place = self.physics.chain.index[player]
        return np.asarray(self.prices[place] - (self.transfers.rates[place] if self.transfers else 0))

    def under(self, transfers: Transfers | None) -> Self:
        return replace(self, transfers=transfers)

    def facing(self, demands: Demands) -> Self:
        """The game on the same terms, if some retailers' demands were these."""
        if (physics := self.physics.facing(demands)) is self.physics:
            return self
        return replace(self, physics=physics, transfers=self.transfers and physics.adopted(self.transfers))

    def cooperating(self, groups: Groups) -> Self:
        return replace(self, physics=self.physics.cooperating(groups))

    @property
    def searched(self) -> Self:
        return replace(self, physics=self.physics.searched)

    def own_costs(self, measures: Array) -> Array:
        return np.asarray(self.prices.reshape(len(self.prices), -1) @ measures.ravel())

    def payments(self, plan: Plan) -> Array:
        if self.transfers is None:
            return np.zeros(len(self.players))
        return self.transfers.payments(plan, self.physics.measures(plan))

    def costs(self, plan: Plan) -> Array:
        return self.own_costs(self.physics.measures(plan)) - self.payments(plan)

    def realised_costs(self, periods: int, rng: np.random.Generator) -> Callable[[Plan], Array]:
        """Draw some periods once, and give any plan's mean costs over those same periods."""
        run, transfers = self.physics.short_run(periods, rng), self.transfers or Transfers.none(self.physics)

        def costs(plan: Plan) -> Array:
            measures = run.measures(plan)
            return self.own_costs(measures) - transfers.payments(plan, measures, run.demand)

        return costs

    def cost_samples(self, plan: Plan) -> Array | None:
        """Each firm's cost in each replication, where costs are simulated."""
        if (samples := self.physics.samples(plan)) is None:
            return None
        paid = self.transfers.realised(samples, None, plan) if self.transfers else 0.0
        return priced(self.prices, samples) - paid

    def choices(self, player: str, plan: Plan) -> Choices:
        return self.physics.choices(player, plan)

    def best_reply(self, player: str, plan: Plan) -> Any:
        if self.transfers and self.transfers.extra:
            return self.physics.reply_under(self.transfers, self.net_prices(player), player, plan)
        return self.physics.reply(self.net_prices(player), player, plan)

    def cost_curve(self, player: str, plan: Plan) -> Callable[[Any], float] | None:
        if self.transfers and self.transfers.extra:
            return None
        curve = self.physics.cost_curve(self.net_prices(player), player, plan)
        fixed = float(self.transfers.fixed[self.physics.chain.index[player]]) if self.transfers else 0.0
        return curve and (lambda decision: curve(decision) - fixed)

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return self.physics.starts(rng)

    def best_plan(self, movers: Sequence[str], plan: Plan) -> Plan:
        """The plan in which the movers keep the sum of their own costs down, while the others stay put."""
        places = [self.physics.chain.index[name] for name in movers]
        return self.physics.minimise(self.prices[places].sum(axis=0), movers, plan)

    def mixed_outcome(self, mixed: MixedPlay) -> Outcome:
        """The expected costs and measures of mixed play, beside its likeliest plan."""
        measures = sum(chance * self.physics.measures(plan) for chance, plan in mixed.plans())
        return replace(self.outcome(mixed.likeliest), costs=dict(mixed.costs), measures=np.asarray(measures))

    def cost_at_stake(self, outcome: Outcome) -> float:
        """An outcome's total cost without that of goods in transit."""
        return outcome.total_cost - float(self.own_costs(outcome.measures * self.physics.in_transit).sum())

    def outcome(self, plan: Plan) -> Outcome:
        physics, costs = self.physics, dict(zip(self.players, self.costs(plan).tolist(), strict=True))
        return Outcome(
            plan,
            physics.decisions(plan),
            costs,
            physics.measures(plan),
            self.transfers,
            physics.counts_profit,
            None if (costs_by_path := self.cost_samples(plan)) is None else sampling_error(costs_by_path.sum(axis=1)),
            physics.samples(plan),
        )
