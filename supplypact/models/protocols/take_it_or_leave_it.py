"""The `take-it-or-leave-it` protocol: a supplier with only a belief about its buyer names its terms."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.games.physics import Physics
from supplypact.models.protocols.protocol import Agreement, Negotiation
from supplypact.models.protocols.talks import Script
from supplypact.scenarios.deal_rules import Belief

TIE_BREAK = 1e-6
"""The fraction of the surplus that a supplier adds to its payment, so that an indifferent buyer accepts."""


@dataclass(frozen=True, eq=False)
class Menu:
    """For each type of buyer, the plan meant for it (-1 for none), its payment and the rent that it keeps."""

    picks: Any
    payments: Array
    rents: Array


class Item(NamedTuple):
    """A plan on offer, with its measures, what the buyer is paid for it, and what the supplier is left with."""

    plan: Plan
    measures: Array
    payment: float
    profit: float


class LinkOffer(NamedTuple):
    """A supplier's offer against the measures ``now``, with its message ``said`` and its expected results."""

    items: list[Item]
    now: Array
    tie_break: float
    said: list[dict[str, Any]]
    expected: dict[str, float]


def best_menu(chances: Array, burdens: Array, benefits: Array, *, single: bool) -> Menu:
    """Return the menu with the highest expected profit, among all assignments of the given plans to types.

    ``burdens[type, plan]`` is what a plan costs a buyer, and ``benefits`` what it brings the supplier, by plan
    or by both.
    Each type gets the least rent that stops it from imitating another, which is a longest-path problem.
    """
    types, count = burdens.shape
    burdens, benefits = (np.pad(each, [(0, 0), (0, 1)]) for each in np.broadcast_arrays(burdens, benefits))
    picks = _assignments(types, count, single)
    own, brought = (each[np.arange(types)[:, None], picks] for each in (burdens, benefits))
    posing = own - burdens[:, picks]
    rents, rounding = np.zeros(picks.shape), 1e-12 * np.abs(burdens).max()
    for _ in range(types + 1):
        previous, rents = rents, (rents + posing).max(axis=1)
    possible = ((rents <= previous + rounding) & ((picks >= 0) | (rents <= rounding))).all(axis=0)
    best = np.where(possible, chances @ (brought - own - rents), -np.inf).argmax()
    return Menu(picks[:, best], own[:, best] + rents[:, best], rents[:, best])


@cache
def _assignments(types: int, plans: int, single: bool) -> Any:
    """Every way to give each type a plan or none, as a column."""
    picks = np.array(list(product(range(-1, plans), repeat=types)))
    if single:
        picks = picks[((picks == picks.max(axis=1, keepdims=True)) | (picks < 0)).all(axis=1)]
    return np.ascontiguousarray(picks.T)


def candidate_rates(belief: Belief) -> list[CostRates]:
    """Each type, and the virtual types whose best plans trade some savings for a lower rent."""

    def beyond(rates: CostRates, other: CostRates, weight: float) -> CostRates:
        moved = {
            key: max(rate + weight * (rate - getattr(other, key)), rate / 10) for key, rate in rates.in_use().items()
        }
        return rates.but(**moved)

    types = sorted(belief, key=lambda kind: sum(kind[1].in_use().values()))
    below = np.cumsum([chance for chance, _ in types])
    virtual = []
    for ((low_chance, low), (high_chance, high)), under in zip(pairwise(types), below, strict=False):
        virtual += [beyond(high, low, under / high_chance), beyond(low, high, (1 - under) / low_chance)]
    return [rates for _, rates in types] + virtual


class TakeItOrLeaveIt(Negotiation):
    """Each supplier makes one offer to its buyer, from the customers upward, and accepted plans are enforced.

    A buyer that signs declares its rates to the trustee, and later offers must compensate it at those rates.
    Suppliers do not look ahead to the offers that they will get themselves.
    """

    kind = "take-it-or-leave-it"

    uses_beliefs = True

    @staticmethod
    def check_size(physics: Physics) -> None:
        if physics.chain.pairs and not physics.chain.deals:
            raise InputError("under 'take-it-or-leave-it' suppliers make the offers; name each buyer's 'supplier'")
        if physics.forecasts and len(physics.chain) > 2:
            raise InputError("'take-it-or-leave-it' takes a private forecast only between two firms; use 'designed'")
        for name, links in physics.chain.inbound.items():
            if sum(link.supplier is not None for link in links) > 1:
                raise InputError(
                    f"'take-it-or-leave-it' needs a tree, but {name!r} has several suppliers; use another protocol"
                )

    def negotiate(self) -> Script[Agreement]:
        self._signed: dict[str, Array] = {}
        self._together: dict[str, tuple[str, ...]] = {name: (name,) for name in self.chain.names}
        self._plan, self._paid = self.setting.baseline.plan, np.zeros(len(self.chain))
        links = {}
        for link in self.chain.deals:
            links[link.buyer] = self._settle_link(link.buyer, str(link.supplier))
            yield
        groups = self._groups(self._together)
        reason = None if groups else "no buyer took an offer that was worth its supplier's while to make"
        return Agreement(groups, self._plan, self.paying(self._paid), reason, enforced=True, notes={"links": links})

    def _settle_link(self, buyer: str, supplier: str) -> dict[str, Any]:
        group = tuple(name for name in self.chain.names if name in self._together[buyer] + self._together[supplier])
        joined = self._together | dict.fromkeys(group, group)
        signed = {name: prices for name, prices in self._signed.items() if name in group}
        compensated = sum(signed.values(), self.setting.physics.blank())
        # An audit holds these talks for many profiles of rates, and an offer depends on few of them.
        standing = tuple(self._together.values()), tuple(self._plan.values()), compensated.tobytes()
        if (key := ("offer", buyer, self.firms[supplier].declare(), standing)) not in self.setting.memo:
            self.setting.memo[key] = self._offer(buyer, supplier, joined, compensated)
        items, now, tie_break, said, expected = self.setting.memo[key]
        self.say(supplier, "menu", said)
        adoption = self.chain[buyer].adoption_cost
        if self.setting.physics.forecasts:  # the buyer judges each item on its own forecast
            own, now = self._world(buyer, self.firms[buyer].declare(), joined)
            items = [item._replace(measures=own.measures(item.plan)) for item in items]
        gains = [item.payment - adoption + self._change(buyer, item.measures, now) for item in items]
        # A buyer that is indifferent between two items takes the one that its supplier prefers.
        good = [place for place, gain in enumerate(gains) if gain >= max(0.0, max(gains) - tie_break / 2)]
        choice = max(good, key=lambda place: items[place].profit, default=None)
        self.say(buyer, "rejection" if choice is None else "accepted", choice)
        if choice is not None:
            plan, after, payment, _ = items[choice]
            owed = {buyer: payment} | {name: float(np.vdot(prices, after - now)) for name, prices in signed.items()}
            self._sign(buyer, supplier, plan, owed)
            self._together = joined
        return {"signed": choice is not None, "buyer_gain": 0.0 if choice is None else float(gains[choice]), **expected}

    def _offer(self, buyer: str, supplier: str, joined: dict[str, tuple[str, ...]], compensated: Array) -> LinkOffer:
        physics, belief = self.setting.physics.cooperating(self._groups(joined)), self.setting.beliefs[buyer]
        types, candidates = self._believed_prices(buyer)
        plan_with = partial(
            self.firms[supplier].plan_with, members=joined[buyer], plan=self._plan, memo=self.setting.memo
        )
        plans = [
            plan_with(physics.facing({buyer: rates.demand}), others=compensated + prices)
            for rates, prices in zip(candidate_rates(belief), candidates, strict=True)
        ]
        by_demand = {}
        for rates in {rates.demand: rates for _, rates in belief}.values():
            world, now = self._world(buyer, rates, joined)
            after = [world.measures(plan) for plan in plans]
            changes = (after - now).reshape(len(after), -1)
            brought = np.array([self._change(supplier, each, now) for each in after]) - changes @ compensated.ravel()
            by_demand[rates.demand] = changes, brought
        changes, benefits = map(np.array, zip(*(by_demand[rates.demand] for _, rates in belief), strict=True))
        burdens = self.chain[buyer].adoption_cost + np.einsum("tm,tpm->tp", types.reshape(len(types), -1), changes)
        chances = np.array([chance for chance, _ in self.setting.beliefs[buyer]])
        menu = best_menu(chances, burdens, benefits, single=not self.setting.rules.menu)
        surplus = (benefits - burdens).max(axis=1)
        tie_break = TIE_BREAK * max(float(surplus.max()), 0.0)
        paid = {
            pick: pay + tie_break for pick, pay in zip(menu.picks.tolist(), menu.payments, strict=True) if pick >= 0
        }
        items = [
            Item(plans[pick], after[pick], pay, benefits[menu.picks == pick, pick].mean() - pay)
            for pick, pay in paid.items()
        ]
        expected = {
            "information_rent": float(chances @ menu.rents),
            "chance_deal_lost": float(chances @ ((menu.picks < 0) & (surplus > 0))),
            "savings_lost": float(chances @ (np.maximum(surplus, 0) - _realised(menu, burdens, benefits))),
        }
        said = [{"plan": physics.decisions(item.plan), "payment": item.payment} for item in items]
        return LinkOffer(items, now, tie_break, said, expected)

    def _world(self, buyer: str, rates: CostRates, joined: dict[str, tuple[str, ...]]) -> tuple[Physics, Array]:
        """Return the physics of a deal with a buyer of this type, and the measures with no such deal."""
        physics, demands = self.setting.physics.facing({buyer: rates.demand}), {buyer: rates.demand}
        plan = self.setting.baseline.plan_for(demands) if physics.forecasts else self._plan
        return physics.cooperating(self._groups(joined)), physics.cooperating(self._groups(self._together)).measures(
            plan
        )

    def _sign(self, buyer: str, supplier: str, plan: Plan, owed: dict[str, float]) -> None:
        self._plan, self._signed[buyer] = plan, self._prices(buyer, self.firms[buyer].declare())
        for name, amount in owed.items():
            self._paid[[self.chain.index[name], self.chain.index[supplier]]] += amount, -amount

    def _believed_prices(self, buyer: str) -> list[Array]:
        """Return the prices of each of a buyer's types, and of each of its `candidate_rates`."""
        if (key := ("prices", buyer)) not in self.setting.memo:
            belief = self.setting.beliefs[buyer]
            kinds = [rates for _, rates in belief], candidate_rates(belief)
            self.setting.memo[key] = [np.array([self._prices(buyer, rates) for rates in each]) for each in kinds]
        prices: list[Array] = self.setting.memo[key]
        return prices

    def _change(self, name: str, after: Array, now: Array) -> float:
        """Return what a firm saves at its own rates."""
        return self.firms[name].ask(now) - self.firms[name].ask(after)

    def _prices(self, name: str, rates: CostRates) -> Array:
        return np.asarray(
            self.setting.physics.price(name, rates) - self.setting.baseline.standing[self.chain.index[name]]
        )

    @staticmethod
    def _groups(together: dict[str, tuple[str, ...]]) -> Groups:
        return tuple(group for group in dict.fromkeys(together.values()) if len(group) > 1)


def _realised(menu: Menu, burdens: Array, benefits: Array) -> Array:
    """The savings that each type's item brings the two firms together."""
    return np.where(menu.picks < 0, 0, (benefits - burdens)[np.arange(len(burdens)), menu.picks])
