"""Base-stock firms that follow a changing order stream, resetting levels and transfers every period."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from supplypact.agents.adaptive_firm import AdaptiveFirm
from supplypact.chain.costs import CostRates
from supplypact.chain.distributions import CompoundPoisson
from supplypact.chain.filters import Array
from supplypact.engines.estimates import customer_demand, traced_measures
from supplypact.engines.operation import Operation, Settings
from supplypact.games.base_stock.exact import BaseStockPhysics
from supplypact.games.game import Plan
from supplypact.games.transfers import Transfers
from supplypact.models.operating_chain import OperatingModel

Trustee = Callable[[float, float], tuple[Plan, Transfers]]
"""Gives the levels and the transfers for normal demand with a mean and a standard deviation."""


def scaling_trustee(
    physics: BaseStockPhysics, solve: Callable[[float], tuple[Plan, Transfers]], side_payments: Array
) -> Trustee:
    """A trustee that solves once per ratio of mean to standard deviation, taken to two digits.

    ``solve`` is for that mean and a standard deviation of 1. Safety stocks and ``side_payments`` grow in step
    with the standard deviation, and the rates do not depend on it, which gives every other case.
    """
    lead_times = [stage.horizon for stage in physics.chain]

    @cache
    def solved(ratio: float) -> tuple[list[float], Transfers]:
        plan, transfers = solve(ratio)
        local_levels = zip(physics.local_levels(plan), lead_times, strict=True)
        return [level - ratio * lead for level, lead in local_levels], transfers

    def trustee(mean: float, sd: float) -> tuple[Plan, Transfers]:
        safety_stocks, transfers = solved(float(f"{mean / sd:.2g}") if sd else 1.0)
        levels = [max(mean * lead + sd * safety, 0.0) for lead, safety in zip(lead_times, safety_stocks, strict=True)]
        return physics.plan_of(levels), replace(transfers, fixed=transfers.fixed + sd * side_payments)

    return trustee


class AdaptiveModel(OperatingModel):
    """All firms see the customers' orders, and start out knowing the stream's first parameters."""

    def __init__(
        self,
        operation: Operation,
        rates: Mapping[str, CostRates],
        stream: CompoundPoisson,
        settings: Settings,
        trustee: Trustee,
        rng: np.random.Generator,
    ) -> None:
        self._orders = [each.draw(rng) for each in stream.streams(range(1, settings.periods + 1))]
        demand = np.array([[orders.sum() for orders in self._orders]])
        super().__init__(operation, rates, demand, settings, rng, dict.fromkeys(rates, AdaptiveFirm))
        self._smoothing, self._trustee = settings.smoothing or 0.0, trustee
        self._terms: list[tuple[Plan, Transfers]] = []
        self.agents.set("estimate", (stream.rate, stream.log_mean, stream.log_sd))

    def step(self) -> None:
        expected = [firm.learn(self._orders[self.period], self._smoothing) for firm in self.firms.values()]
        levels, transfers = self._trustee(*expected[0])
        for name, firm in self.firms.items():
            firm.reset(levels[name])
        self._terms.append((levels, transfers))
        self.operate()

    def payments(self) -> Array:
        """What each firm has received in each period, under that period's terms."""
        periods = zip(self._terms, traced_measures(self.trace), customer_demand(self.trace, self.chain), strict=True)
        return np.array([terms.payments(plan, measures, demand[None]) for (plan, terms), measures, demand in periods])
