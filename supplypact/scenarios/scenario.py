"""A scenario: the chain, its costs, the game and the rules of the deal."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import networkx as nx
import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, InstanceOf, model_validator

import supplypact.contracts.capacity_contracts
import supplypact.contracts.classic_contracts
import supplypact.contracts.pooling
import supplypact.contracts.stock_transfers
import supplypact.contracts.trade_terms
import supplypact.games.bertrand.kind  # noqa: F401 (defining a contract or a game is what lets a scenario name it)
from supplypact.chain.copula import can_correlate
from supplypact.chain.correlation import Stated, stated_matrix
from supplypact.chain.costs import CostRates
from supplypact.chain.demand import Demand
from supplypact.chain.distributions import Independent
from supplypact.chain.forecast_types import Forecasts
from supplypact.chain.graph import Chain
from supplypact.chain.links import Supply
from supplypact.chain.spec import Positive, Spec, SpecError, choose
from supplypact.contracts.contract import Contract
from supplypact.engines.operation import Settings
from supplypact.errors import InputError, suggest, warn
from supplypact.games.base_stock.kind import BaseStockGame
from supplypact.games.capacity.kind import CapacityGame
from supplypact.games.custom.plain import PlainGame, is_game
from supplypact.games.forecast.kind import ForecastGame
from supplypact.games.kind import GameKind
from supplypact.games.newsvendor.kind import NewsvendorGame
from supplypact.games.newsvendor.market import Market
from supplypact.history.sources.files import Files
from supplypact.scenarios.believed_demands import check_believed_demands
from supplypact.scenarios.deal_rules import Belief, DealRules, RelationshipRules
from supplypact.scenarios.firm import DEFAULT_BELIEFS, Claim, Firm, stated_rates
from supplypact.scenarios.history_demand import HistoryDemand

BUILT_IN_GAMES = (ForecastGame, BaseStockGame, NewsvendorGame, CapacityGame)
"""Defining a `GameKind` is what lets a scenario name it. Messages list ours first, in this order."""


class Sweep(Spec):
    """A command, and the values to run it on. Each key of ``vary`` is a dotted path into the scenario.

    With ``draws``, runs are drawn at random, and a key may also give a range as a table.
    """

    command: Literal["run", "evaluate", "solve", "audit", "share", "form", "simulate", "play"] = "run"
    vary: dict[str, Any] = Field(min_length=1)
    draws: int | None = Field(default=None, ge=1)


class Scenario(Spec):
    """A chain, its costs, its game and the rules of its deal. A decision that is left out is the firm's to choose.

    Parameters
    ----------
    firms : list of Firm or of dict
    **keys
        The other keys of a scenario file, such as ``game``, ``demand``, ``contract`` and ``deal``.

    Examples
    --------
    >>> import supplypact as sp
    >>> shop = {"name": "shop", "lead_time": 1, "holding_cost": 1, "backorder_cost": 9}
    >>> chain = sp.Scenario(game="base-stock", demand={"kind": "normal", "mean": 100, "sd": 10}, firms=[shop])
    >>> round(sp.solve(chain).optimum.plan["shop"])
    113
    """

    game: str | InstanceOf[GameKind] = "forecast"
    method: Literal["exact", "simulated", None] = None
    seed: int = Field(default=0, ge=0)
    tracking: Literal["local", "echelon"] = "local"
    leader: str | None = None
    demand: Annotated[Demand | None, BeforeValidator(Demand.parse)] = None
    firms: tuple[Firm, ...]
    market: Market | None = None
    deal: DealRules = DealRules()
    contract: Annotated[Contract | None, BeforeValidator(Contract.parse)] = None
    simulation: Settings = Settings()
    relationship: RelationshipRules | None = None
    sweep: Sweep | None = None
    correlation: Stated = None
    currency: str | None = Field(default=None, min_length=1, max_length=20)
    periods_per_year: Positive | None = None

    def __init__(self, /, **keys: Any) -> None:
        if "game" in keys:  # first, as the game decides which rates the firms may give
            keys["game"] = game = _parse_game(keys["game"])
            if isinstance(game, PlainGame):
                keys.setdefault("firms", [{"name": name} for name in game.game.players])
        super().__init__(**keys)

    @property
    def game_kind(self) -> GameKind:
        """Its game, as an object."""
        return GameKind.kinds()[self.game]() if isinstance(self.game, str) else self.game

    @property
    def is_contested(self) -> bool:
        """Whether the retailers' play divides one demand among them."""
        return bool(self.market and self.market.split)

    def outline(self) -> Chain:
        """The chain as it is written, with no history read."""
        operated = self.game_kind.timing is not None
        return Chain(self.firms, self.demand, operated=operated, contested=self.is_contested)

    @classmethod
    def from_graph(cls, graph: nx.DiGraph, **keys: Any) -> Self:
        """From a graph whose edges run from supplier to buyer, and whose node attributes are the firms' keys.

        An edge's attributes may hold the keys of an entry in ``suppliers``.
        """
        if not graph.is_directed():
            raise InputError("the graph is undirected; use a DiGraph with edges from supplier to buyer")
        firms = []
        for node, attributes in graph.nodes(data=True):
            links = [
                {key: value for key, value in edge.items() if key in Supply.model_fields} | {"name": str(supplier)}
                for supplier, _, edge in graph.in_edges(node, data=True)
            ]
            firms.append({**attributes, "name": str(node)} | _supplied_by(links, attributes))
        keys["firms"] = firms
        return cls(**keys)

    @model_validator(mode="after")
    def _check_fits_game(self) -> Self:
        kind = self.game_kind
        chain = Chain(
            self.firms, self.demand or HistoryDemand(), operated=kind.timing is not None, contested=self.is_contested
        )
        kind.check(self, chain)
        for stage in chain:
            if getattr(stage.policy, "echelon", False):
                chain.require_echelons(chain.below(stage.name)[:-1])
        if (self.market is None) == kind.takes_market:
            raise SpecError(
                "the newsvendor game needs this table with a 'price', as does the capacity game; no other takes it",
                ("market",),
            )
        if self.relationship and kind.timing != "periods":
            raise SpecError(f"the {kind.label} game is not played period by period; remove it", ("relationship",))
        if self.contract and not self.contract.fits(kind):
            usable = [name for name, contract in Contract.kinds().items() if contract.fits(kind)]
            raise SpecError(
                f"{self.contract.kind!r} is not for the {kind.label} game; {suggest('', usable)}", ("contract",)
            )
        if self.leader is not None and not kind.takes_leader:
            raise SpecError(f"the {kind.label} game takes no leader; remove it", ("leader",))
        if self.leader is not None and self.leader not in chain.index:
            raise SpecError(f"no firm is named {self.leader!r}; {suggest(self.leader, chain.names)}", ("leader",))
        self.stated_correlation()
        self._check_today(chain)
        check_believed_demands(self.firms, kind, chain)
        for firm in self.firms:
            if firm.owner in chain.index and chain[firm.owner].party != firm.owner:
                problem = f"{firm.owner!r} belongs to {chain[firm.owner].party!r}; name that owner here"
                raise SpecError(problem, ("firms", firm.name, "owner"))
        if self.leader is not None and chain.has_owners:
            raise SpecError("it does not go with 'owner'; remove one of them", ("leader",))
        return self

    def _check_today(self, chain: Chain) -> None:
        kind = self.game_kind
        for firm in self.firms:
            if firm.today is None:
                continue
            for key in firm.today.to_dict():
                place, is_price = ("firms", firm.name, "today", key), key == "wholesale_price"
                if kind.timing != ("season" if is_price else "periods") or key in kind.refused_keys:
                    raise SpecError(f"the {kind.label} game has no use for this key; remove it", place)
                if is_price and not chain.buyers[firm.name]:
                    raise SpecError("it is what a supplier charges; put it on this firm's supplier", place)
        self.as_today()

    def as_today(self) -> Self:
        """The scenario with each firm's present practice in place of its own rules."""
        if not any(firm.today and firm.today.rules for firm in self.firms):
            return self
        firms = []
        try:
            for firm in self.firms:
                firms.append(_with_rules(firm, firm.today.rules | {"today": None}) if firm.today else firm)
            return self.but(firms=firms, contract=None)
        except SpecError as error:
            raise SpecError(f"with its 'today', {error.problem}", error.place) from None

    def stated_correlation(self) -> pd.DataFrame | None:
        """``correlation`` as a matrix over the retailers whose own demand is not a history."""
        if self.correlation is None:
            return None
        own = {firm.name: firm.demand for firm in self.firms if firm.demand}
        names = [name for name, demand in own.items() if not isinstance(demand, HistoryDemand)]
        if len(names) < 2:
            raise SpecError(
                "it needs two retailers that state a 'demand' of their own; remove it. Histories bring their own "
                "correlation, and shares of one market move as one",
                ("correlation",),
            )
        matrix = stated_matrix(self.correlation, names)
        for name, row in zip(names, matrix, strict=True):
            if np.count_nonzero(row) > 1 and not can_correlate(own[name]):
                raise SpecError(
                    f"the {own[name].label!r} demand of {name!r} cannot be correlated; use another kind, such as "
                    "'gamma', or give a matrix with zeros for it",
                    ("correlation",),
                )
        return pd.DataFrame(matrix, names, names)

    def with_histories(self, change: Callable[[HistoryDemand], HistoryDemand]) -> Self:
        """The scenario with each demand that is a history changed."""

        def changed(holder: Any) -> dict[str, Any]:
            return {"demand": change(holder.demand)} if isinstance(holder.demand, HistoryDemand) else {}

        firms = tuple(firm.model_copy(update=changed(firm)) for firm in self.firms)
        return self.model_copy(update=changed(self) | {"firms": firms})

    def self_contained(self) -> Self:
        """The scenario with its histories read in, so that it needs no other file."""
        files = Files()
        return self.with_histories(lambda demand: demand.but(data=demand.read(files)))

    def rates(self) -> dict[str, CostRates]:
        """Each firm's true rates. A supplier pays for all stock in transit, or only for parts that wait."""
        kind, transit = self.game_kind, {firm.name: dict[str, float]() for firm in self.firms}
        holding = {firm.name: firm.holding_cost for firm in self.firms}
        for firm in self.firms:
            for link in firm.suppliers or [Supply(name=firm.supplier)]:
                if link.name is not None and (kind.prices_transit or firm.assembles):
                    given = (link.transit_cost, firm.transit_cost, holding[link.name])
                    transit[link.name][firm.name] = next(cost for cost in given if cost is not None)
        rates, unpriced = {}, dict.fromkeys(kind.idle_rates, 0.0)
        for firm in self.firms:
            own = transit[firm.name]
            by_buyer = CostRates(transit_costs=own) if kind.prices_transit else CostRates(parts_costs=own)
            rates[firm.name] = by_buyer.but(**stated_rates(firm) | unpriced)
        return rates

    @property
    def counts_orders(self) -> bool:
        """Whether any firm has a cost per order, or may claim one."""
        claims = (claim for firm in self.firms for claim in (firm, firm.reports, *(firm.beliefs or ())))
        return any(claim and claim.order_cost for claim in claims)

    def reported_rates(self) -> dict[str, CostRates]:
        """The rates that each firm acts on in talks."""
        truth = self.rates()
        return {
            firm.name: (firm.reports or Claim()).about(truth[firm.name], firm.demand or self.demand)
            for firm in self.firms
        }

    def beliefs(self) -> dict[str, Belief]:
        truth, beliefs = self.rates(), dict[str, Belief]()
        for firm in self.firms:
            types = firm.beliefs or DEFAULT_BELIEFS
            total = sum(kind.probability for kind in types)
            beliefs[firm.name] = [
                (kind.probability / total, kind.about(truth[firm.name], firm.demand or self.demand)) for kind in types
            ]
        return beliefs

    def forecasts(self) -> Forecasts:
        """The demands that retailers with private forecasts may expect. The true one is listed even with no chance."""
        forecasts = {}
        for name, belief in self.beliefs().items():
            chances: dict[Independent | None, float] = {}
            for chance, rates in [*belief, (0.0, CostRates())]:
                chances[rates.demand] = chances.get(rates.demand, 0.0) + chance
            forecasts[name] = [(chance, demand) for demand, chance in chances.items()]
        return {name: own for name, own in forecasts.items() if len(own) > 1}


def _supplied_by(links: list[dict[str, Any]], attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A node's keys for its links. Where it has one, the node's own keys come before the edge's."""
    if len(links) != 1:
        return {"supplier": None} | ({"suppliers": links} if links else {})
    if twice := [key for key in links[0] if key != "name" and attributes.get(key, links[0][key]) != links[0][key]]:
        warn(f"The link from {links[0]['name']} and its buyer both give {twice[0]!r}; the buyer's is used.")
    link = {key: value for key, value in links[0].items() if key == "name" or key not in attributes}
    return {"supplier": link["name"]} if len(link) == 1 else {"supplier": None, "suppliers": [link]}


def _parse_game(game: Any) -> str | GameKind:
    """A game with no fields to give stays its name."""
    try:
        if isinstance(game, str):
            names = dict.fromkeys([*(each.kind for each in BUILT_IN_GAMES), *GameKind.kinds()])
            GameKind.parse(name := choose(game, tuple(names), "kind"))
            return name
        if isinstance(game, type) and issubclass(game, GameKind):
            game = game()
        if not isinstance(game := GameKind.parse(game), GameKind):
            if not is_game(game):
                raise SpecError(f"should be a game's name, or a game of your own; found {game!r:.60}")
            return PlainGame(game=game)
    except SpecError as error:
        raise SpecError(error.problem, ("game", *(() if isinstance(game, str) else error.place))) from None
    return game.kind if isinstance(game, BUILT_IN_GAMES) else game


def _with_rules(firm: Firm, rules: Mapping[str, Any]) -> Firm:
    try:
        return firm.but(**rules)
    except SpecError as error:
        raise SpecError(error.problem, ("firms", firm.name, *error.place)) from None
