"""The capacity game (Cachon and Lariviere, 2001; Ozer, Zheng and Chen, 2011), written as a `SeasonGame`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from supplypact.chain.costs import CostRates
from supplypact.chain.distributions import Independent, Total
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import forecast_key
from supplypact.chain.graph import Chain
from supplypact.chain.spec import SpecError
from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.curves import Curves
from supplypact.games.custom.seasonal import SeasonGame
from supplypact.games.family import Family
from supplypact.games.game import Choices, Interval, Plan
from supplypact.games.kind import SEASON_REFUSES, ScenarioKeys, Simulator
from supplypact.games.one_season import season_demands
from supplypact.games.physics import Physics
from supplypact.games.private_forecasts import BayesianGame
from supplypact.games.solution import Solution
from supplypact.games.solvers.replies import best_reply
from supplypact.games.transfers import Transfers

GOLDEN = (5**0.5 - 1) / 2


class Lottery(float):
    """A capacity that is left to chance. As a number it is the mean of its ``draws``, each after its probability."""

    draws: Sequence[tuple[float, float]]

    @classmethod
    def of(cls, *draws: tuple[float, float]) -> float:
        lottery = cls(sum(chance * each for chance, each in draws))
        lottery.draws = draws
        return lottery if all(chance < 1 for chance, _ in draws) else float(lottery)


def per_sale(physics: Physics, price: float) -> Transfers:
    """The buyer pays its supplier this price for each unit that is made and sold."""
    transfers = Transfers.none(physics)
    transfers.rates[:, 0, physics.measure_names.index("sales")] = -price, price
    return replace(transfers, terms={"wholesale_price": float(price)})


class CapacityFamily(Family):
    """The buyer reports the forecast that serves it best. The supplier believes it with the chance ``trust``."""

    contracts = ("capacity-reservation", "savings-sharing")

    @cached_property
    def today(self) -> ChainGame:
        """The game at today's wholesale price."""
        buyer, supplier = self.chain
        if supplier.today and supplier.today.wholesale_price is not None:
            return self.game.under(per_sale(self.physics, supplier.today.wholesale_price))
        warn(
            f"With no today = {{ wholesale_price = ... }} for {supplier.name}, it takes the whole margin, as "
            f"{buyer.name} has no order to cut."
        )
        return self.game.under(
            per_sale(self.physics, -self.game.prices[0, 0, self.physics.measure_names.index("sales")])
        )

    @cached_property
    def believing(self) -> dict[Independent | None, float]:
        """What a supplier builds that believes each forecast."""
        buyer, supplier = self.chain.names
        forecasts = [each for _, each in self.physics.forecasts.get(buyer, [(1.0, None)])]
        plan = {buyer: None, supplier: 0.0}
        return {each: best_reply(self.today.facing({buyer: each}), supplier, plan).decision for each in forecasts}

    def status_quo(self) -> Outcome:
        buyer, supplier = self.chain
        game, trust = BayesianGame(self.today), supplier.trust or 0.0
        play: Any = game.play_of({buyer.name: None, supplier.name: 0.0})
        ignoring = best_reply(game, (supplier.name, None), play).decision  # type: ignore[arg-type]
        plans = {}
        for truth in self.believing:
            believed = self.believing[self._best_report(truth)[0]]
            built = Lottery.of((trust, believed), (1 - trust, ignoring)) if game.forecasts else ignoring
            plans[forecast_key({buyer.name: truth})] = {buyer.name: None, supplier.name: built}
        return replace(self.today.outcome(plans[forecast_key({})]), by_forecast=plans if game.forecasts else {})

    def solve(self, status_quo: Outcome) -> Solution:
        (buyer, supplier), information = self.chain, self.information(status_quo)
        said = f"{supplier.name} builds the capacity that is best for it"
        if information:
            reports = {truth: self._best_report(truth) for truth in self.believing}
            listed = list(self.believing)
            information["types"] = [
                {
                    "capacity_if_believed": self.believing[truth],
                    "best_report": listed.index(report) + 1,
                    "gain_if_believed": gain,
                }
                for truth, (report, gain) in reports.items()
            ]
            said += f", and believes the forecast that {buyer.name} reports with a chance of {supplier.trust or 0:.0%}"
            said += ". The capacity shown is the mean" * (0 < (supplier.trust or 0) < 1)
        solution = Solution(status_quo, self.optimum(status_quo), (status_quo,), (0.0,), f"{said}.")
        return replace(solution, information=information)

    def curves(self, solved: Solution) -> Curves | None:
        """Each firm's expected profit and the chain's, by the capacity."""
        buyer, supplier = self.chain.names
        built = {"status quo": solved.status_quo.plan[supplier], "optimum": solved.optimum.plan[supplier]}
        if len(self.believing) > 1:
            built["if told the truth"] = self.believing[None]

        def profits(capacity: float) -> Array:
            return -self.today.costs({buyer: None, supplier: float(capacity)})

        capacities = np.linspace(0, 1.25 * max(*built.values(), *self.believing.values()), 51)
        frame = pd.DataFrame(map(profits, capacities), pd.Index(capacities, name="capacity"))
        frame = frame.assign(total=frame.sum(axis=1)).set_axis(
            [f"profit of {buyer}", f"profit of {supplier}", "chain"], axis=1
        )
        marks = {name: (float(each), float(profits(each).sum())) for name, each in built.items()}
        caption = "More capacity never costs the buyer anything, so it inflates its forecast, and is not believed."
        return Curves.of(frame, "expected profit", marks, caption, "Capacity")

    def _best_report(self, truth: Independent | None) -> tuple[Independent | None, float]:
        """The forecast that a buyer would have believed, and what it gains by that. A tie goes to the truth."""
        buyer, supplier = self.chain.names
        game = self.today.facing({buyer: truth})
        costs = {each: game.costs({buyer: None, supplier: built})[0] for each, built in self.believing.items()}
        best = min(costs, key=costs.__getitem__)
        gain = float(costs[truth] - costs[best])
        return (best, gain) if gain > 1e-7 * abs(costs[truth]) else (truth, 0.0)


class CapacityGame(SeasonGame):
    """A supplier builds capacity before demand is known, and then makes what is demanded, up to that."""

    kind = "capacity"
    family = CapacityFamily
    rate_names = ("unit_cost", "goodwill_cost", "capacity_cost")
    refused_keys = (*SEASON_REFUSES, "capacity", "allocation", "market_share", "owner")
    takes_leader = False
    takes_market = True
    decision_name = "capacity"
    assumptions = (
        "The supplier builds capacity before demand is known, and makes only what is then sold.",
        "In the status quo it acts on its beliefs about demand, or on the buyer's report as far as it trusts that.",
    )
    _price: float = PrivateAttr(0.0)
    _most: float = PrivateAttr(0.0)
    _demand: Total = PrivateAttr(init=False)

    def choices(self, firm: str, plan: Plan) -> Choices:
        return Interval(0.0, max(self._most, self._demand.high)) if self.chain.buyers[firm] else [None]

    def measures(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        built, loss = plan[self.chain.names[1]], self._demand.loss
        lost = sum(chance * loss(np.array(each)) for chance, each in getattr(built, "draws", [(1.0, built)]))
        return self._named(float(built), float(loss(np.array(0.0))), float(lost))

    def realised(self, plan: Plan, demand: Mapping[str, Array]) -> Mapping[str, Mapping[str, ArrayLike]]:
        built, wanted = plan[self.chain.names[1]], demand[self.chain.names[0]]
        if isinstance(built, Lottery):  # the seasons take turns, as evenly as the chances allow
            (chance, first), (_, second) = built.draws
            built = np.where((np.arange(len(wanted)) + 0.5) * GOLDEN % 1 < chance, first, second)
        return self._named(built, wanted, np.maximum(wanted - built, 0))

    def prices(self, firm: str, rates: CostRates) -> Mapping[str | tuple[str, str], float]:
        buyer = self.chain.names[0]
        own: dict[str | tuple[str, str], float] = {
            (buyer, "sales"): rates.unit_cost - self._price * (firm == buyer),
            (buyer, "lost_sales"): rates.goodwill_cost,
        }
        return own if firm == buyer else {**own, "capacity": rates.capacity_cost}

    def on(self, chain: Chain) -> Self:
        bound: Self = super().on(chain)
        bound._demand = season_demands(chain)[0].total(1)
        return bound

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        game, believed = self.model_copy(), [each for own in keys.forecasts().values() for _, each in own]
        highs = (each.total(1).high for each in [*season_demands(chain), *believed] if each)
        game._price, game._most = keys.market.price, max(0.0, *highs)
        return SeasonGame.physics(game, keys, chain, simulator)

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        chain.require_line("the capacity game")
        if len(chain) != 2:
            raise SpecError(f"the capacity game has a buyer and its supplier; found {len(chain)} firms", ("firms",))
        super().check(keys, chain)
        for key, value in keys.market or ():
            if value and key != "price":
                raise SpecError("the capacity game has no use for this key; give only a 'price'", ("market", key))
        for firm in keys.firms:
            builds, place = bool(chain.buyers[firm.name]), ("firms", firm.name)
            if builds and "capacity_cost" not in firm.model_fields_set:
                raise SpecError("the capacity game needs this key; add it", (*place, "capacity_cost"))
            if not builds and (
                key := "trust" if firm.trust else "capacity_cost" if getattr(firm, "capacity_cost", 0) else ""
            ):
                raise SpecError("it belongs to the supplier, which builds the capacity; put it there", (*place, key))

    def note(self, stage: Any, rates: CostRates) -> str:
        return f"unit cost {rates.unit_cost:g}"

    def _named(self, built: Any, wanted: Any, lost: Any) -> dict[str, dict[str, Any]]:
        buyer, supplier = self.chain.names
        return {
            buyer: {"sales": wanted - lost, "lost_sales": lost},
            supplier: {"capacity": built, "idle": built - wanted + lost},
        }
