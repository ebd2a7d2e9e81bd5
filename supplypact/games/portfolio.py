"""Many products on one chain, as one more physics."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.chain.links import Link
from supplypact.games.game import Choices, Plan
from supplypact.games.link_terms import rebates
from supplypact.games.physics import Baseline, Physics, Retest
from supplypact.games.solvers.search import Variable
from supplypact.games.transfers import Hedge, Transfers

Ask = Callable[[str | Callable[..., Any], Groups, list[tuple[Any, ...]]], list[Any]]
"""Calls a method or a function on every product's physics, as the groups cooperate, each with its own arguments."""


def side_by_side(samples: Sequence[Any]) -> Array:
    """The products' measures by replication as further columns, over the replications that all have."""
    fewest = min(map(len, samples))
    return np.concatenate([each[:fewest] for each in samples], axis=2)


def unit_weights(physics: Physics, unit_values: Sequence[float]) -> Array:
    """What multiplies the rate on each measure of each product in turn."""
    per_unit = [name != "orders_placed" for name in physics.measure_names]
    return np.where(per_unit, np.array(unit_values)[:, None], 1.0).ravel()


class PortfolioPhysics(Physics):
    """Each product's measures are further columns, and a firm's decision is a tuple with one for each product.

    Products share no stock, so every search splits into one for each. ``first`` stands for what they have in common.
    Rates per unit are multiplied by a product's unit value; a cost per order is not.
    """

    def __init__(self, first: Physics, unit_values: Sequence[float], ask: Ask, groups: Groups = ()) -> None:
        self.first, self.unit_values, self._ask, self._groups = first, unit_values, ask, groups
        self.chain = first.cooperating(groups).chain
        self.measure_names = first.measure_names * len(unit_values)
        self.counts_profit = first.counts_profit
        self._weights = unit_weights(first, unit_values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.first, self.unit_values, self._ask, self._groups)

    def cooperating(self, groups: Groups) -> "PortfolioPhysics":
        return PortfolioPhysics(self.first, self.unit_values, self._ask, groups)

    def joined(self, plans: Sequence[Plan]) -> Plan:
        return {name: tuple(plan[name] for plan in plans) for name in self.chain.names}

    def by_product(self, plan: Plan) -> list[Plan]:
        return [{name: plan[name][place] for name in self.chain.names} for place in range(len(self.unit_values))]

    def split(self, transfers: Transfers) -> tuple[Array, list[Transfers]]:
        """The sums that depend on no measure, and the rates by product in its unit value. ``extra`` is left out."""
        fixed, hedge, count = transfers.fixed, transfers.hedge, len(self.unit_values)
        hedges: list[Hedge | None] = [None] * count
        if hedge:
            fixed, none = fixed + hedge.payments(self.blank()), Transfers.none(self.first).rates
            parts = zip(self.by_product(hedge.baseline.plan), self._in_own_money(hedge.rates), strict=True)
            hedges = [Hedge(Baseline(plan, self.first.blank(), none), rates) for plan, rates in parts]
        own_sums, links = np.zeros((count, len(fixed))), transfers.links
        if links:  # rebates are on each product's own orders
            fixed, own_sums = 0 * fixed, rebates(links, self.chain, self._product_volumes())
        each = zip(self._in_own_money(transfers.rates), own_sums, hedges, strict=True)
        return fixed, [Transfers(rates, sums, hedge=own, links=links) for rates, sums, own in each]

    def volumes(self) -> Array:
        return np.asarray(np.dot(self.unit_values, self._product_volumes()))

    def frozen_periods(self, plan: Plan) -> dict[Link, int]:
        return self.first.cooperating(self._groups).frozen_periods(self.by_product(plan)[0])

    @property
    def shortage(self) -> str:
        return self.first.shortage

    def price(self, name: str, rates: CostRates) -> Array:
        return np.tile(self.first.price(name, rates), len(self.unit_values)) * self._weights

    def measures(self, plan: Plan) -> Array:
        samples = self.samples(plan)
        return np.hstack(self._each("measures", plan)) if samples is None else samples.mean(axis=0)

    def samples(self, plan: Plan) -> Array | None:
        if self.first.method == "exact":
            return None
        return side_by_side(self._each("samples", plan))

    def opening(self, movers: Sequence[str], plan: Plan) -> Plan:
        return self.joined(self._each("opening", plan, movers))

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        return self.joined(self._priced("minimise", prices, tuple(movers), plan))

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        replies = tuple(self._priced("reply", prices, player, plan))
        return self.minimise(prices, [player], plan)[player] if replies[0] is NotImplemented else replies

    def retest(self, prices: Array, movers: Sequence[str], plan: Plan) -> Retest | None:
        if self.first.method == "exact":
            return None
        plans, errors = zip(*self._priced("retest", prices, tuple(movers), plan), strict=True)
        return Retest(self.joined(plans), float(np.linalg.norm(errors)))

    def unsettled(self, prices: Array, plan: Plan) -> str | None:
        if self.first.method == "exact":
            return None
        asked = list(zip(np.hsplit(prices, len(self.unit_values)), self.by_product(plan), strict=True))
        reason = next(filter(None, self._ask("unsettled", self._groups, asked)), None)
        return reason and f"for one product or more, {reason}"

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        if not (prices < 0).any() or not any(extremes := self._priced("exploit", prices, player, plan)):
            return None
        return self.joined([extreme or own for extreme, own in zip(extremes, self.by_product(plan), strict=True)])

    def secret_gain(self, prices: Array, player: str, plan: Plan) -> float | None:
        gains = [gain for gain in self._priced("secret_gain", prices, player, plan) if gain is not None]
        return sum(gains) if gains else None

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        """Empty, as they are told product by product."""
        return {name: {} for name in self.chain.names}

    def seconds_to_minimise(self, plan: Plan) -> float:
        first, *_ = plans = self.by_product(plan)
        return len(plans) * (self.first.seconds_to_minimise(first) + 0.03)  # and a worker takes that to set up

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        return []

    def choices(self, player: str, plan: Plan) -> Choices:
        return [plan[player]]

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return []

    def _product_volumes(self) -> Array:
        return np.array(self._ask("volumes", (), [()] * len(self.unit_values)))

    def _in_own_money(self, rates: Array) -> list[Array]:
        blocks = np.split(rates, len(self.unit_values), axis=2)
        return [block / value for block, value in zip(blocks, self.unit_values, strict=True)]

    def _each(self, method: str, plan: Plan, *before: Any) -> list[Any]:
        return self._ask(method, self._groups, [(*before, own) for own in self.by_product(plan)])

    def _priced(self, method: str, prices: Array, who: Any, plan: Plan) -> list[Any]:
        parts = zip(np.hsplit(prices, len(self.unit_values)), self.by_product(plan), strict=True)
        return self._ask(method, self._groups, [(own_prices.copy(), who, own) for own_prices, own in parts])
