"""The base-stock game: what its scenarios hold, and how it is solved."""

from supplypact.chain.graph import Chain
from supplypact.chain.policies import BaseStock, ReorderPoint
from supplypact.chain.spec import SpecError
from supplypact.errors import InputError, LimitError
from supplypact.games.base_stock.exact import BaseStockPhysics
from supplypact.games.chain_game import Outcome
from supplypact.games.family import Family
from supplypact.games.game import Plan
from supplypact.games.kind import GameKind, Purpose, ScenarioKeys, Simulator
from supplypact.games.physics import Physics

MOST_IN_EQUILIBRIUM = 100


class BaseStockFamily(Family):
    @property
    def contracts(self) -> tuple[str, ...]:  # type: ignore[override]
        plain = self.chain.is_line and not any(stage.freezes for stage in self.chain)
        return ("cachon-zipkin", "savings-sharing") if plain else ("savings-sharing",)

    def status_quo(self) -> Outcome:
        _check_players(self.chain)
        if not self.search.found and self.physics.method == "exact":
            why = self.search.explanation
            raise InputError(f"there is no status quo to start from. {why} Give a firm its 'level'.")
        return super().status_quo()

    def stated_plan(self, *, contracted: bool) -> Plan | None:
        given = self.physics.given if isinstance(self.physics, BaseStockPhysics) else {}
        return given if len(given) == len(self.chain) else None


class BaseStockGame(GameKind):
    """Each firm picks the level that it orders up to."""

    kind = "base-stock"
    family = BaseStockFamily
    timing = "periods"
    rate_names = ("holding_cost", "backorder_cost", "customer_backorder_cost", "order_cost")
    needed_keys = ("lead_time", "holding_cost")
    refused_keys = ("forecast", "information", "unit_cost", "goodwill_cost")
    prices_transit = True
    assumptions = (
        "Demand is independent from period to period, and what cannot be shipped waits.",
        "The status quo is the cheapest equilibrium that the search found.",
    )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        return simulator(tracking=keys.tracking) if simulator else BaseStockPhysics(chain, keys.tracking)

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        super().check(keys, chain)
        for firm in keys.firms:
            if not isinstance(firm.ordering, BaseStock | ReorderPoint):
                raise SpecError(
                    "the base-stock game needs the kind 'base-stock' or 'reorder-point'; or leave it out",
                    ("firms", firm.name, "policy"),
                )
            if keys.tracking == "echelon" and firm.safety_stock is not None and chain.buyers[firm.name]:
                problem = "under echelon tracking a supplier has no stock of its own to fix; give its 'level'"
                raise SpecError(problem, ("firms", firm.name, "safety_stock"))
        if keys.tracking == "echelon":
            chain.require_echelons(chain.names)

    def check_size(self, keys: ScenarioKeys, chain: Chain, *, simulated: bool) -> None:
        _check_players(chain)

    def is_exact(self, keys: ScenarioKeys, chain: Chain, purpose: Purpose) -> bool:
        (stream, share), *_ = chain.markets.values()
        process = chain.processes[stream]
        return chain.is_line and share == 1 and process.sd > 0 and not process.has_memory


def _check_players(chain: Chain) -> None:
    if len(chain) > MOST_IN_EQUILIBRIUM:
        raise LimitError(
            f"the search for base-stock equilibria has a limit of {MOST_IN_EQUILIBRIUM} firms; merge some, or give "
            "each its 'level' and use simulate"
        )
