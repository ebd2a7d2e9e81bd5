"""A scenario: the chain, its costs, the game and the rules of the deal."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import networkx as nx
import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

import supplypact.contracts.classic_contracts
import supplypact.contracts.pooling
import supplypact.contracts.stock_transfers  # noqa: F401 (defining a contract is what lets a scenario name it)
from supplypact.agents.conducts import Conduct, parse_conduct
from supplypact.agents.outsiders import parse_tactic
from supplypact.agents.tactics import Steady, Tactic
from supplypact.chain.copula import can_correlate
from supplypact.chain.correlation import Stated, stated_matrix
from supplypact.chain.costs import CostRates
from supplypact.chain.demand import Demand
from supplypact.chain.graph import Chain
from supplypact.chain.links import Supply
from supplypact.chain.policies import BaseStock, ReorderPoint
from supplypact.chain.spec import Fraction, NonNegative, Positive, Spec, SpecError
from supplypact.chain.stage import Stage
from supplypact.contracts.contract import Contract
from supplypact.engines.operation import Settings
from supplypact.errors import InputError, suggest, warn
from supplypact.games.newsvendor.season import Market
from supplypact.history.sources.files import Files
from supplypact.scenarios.deal_rules import Belief, DealRules, RelationshipRules
from supplypact.scenarios.history_demand import HistoryDemand

RATES = ("holding_cost", "backorder_cost", "customer_backorder_cost", "unit_cost", "goodwill_cost", "order_cost")
NETWORK_KEYS = (
    "suppliers",
    "order_delay",
    "order_cost",
    "minimum_order",
    "order_multiple",
    "fill_rate",
    "disruption",
    "initial_stock",
)


class Claim(Spec):
    """Cost rates that a firm reports or may have. Those left out are its true ones times ``scale``."""

    scale: Positive = 1.0
    holding_cost: NonNegative | None = None
    backorder_cost: NonNegative | None = None
    customer_backorder_cost: NonNegative | None = None
    unit_cost: NonNegative | None = None
    goodwill_cost: NonNegative | None = None
    order_cost: NonNegative | None = None

    def about(self, truth: CostRates) -> CostRates:
        given = {rate: value for rate in RATES if (value := getattr(self, rate)) is not None}
        return CostRates(**vars(truth.scaled(self.scale)) | given)


class CostType(Claim):
    probability: Annotated[Fraction, Field(gt=0)]


DEFAULT_BELIEFS = tuple(CostType(scale=scale, probability=1 / 3) for scale in (0.5, 1.0, 1.5))


class Firm(Stage):
    """A firm as a scenario gives it: its public rules and its private costs."""

    holding_cost: NonNegative = 0.0
    backorder_cost: NonNegative = 0.0
    customer_backorder_cost: NonNegative = 0.0
    transit_cost: NonNegative | None = None
    unit_cost: NonNegative = 0.0
    goodwill_cost: NonNegative = 0.0
    order_cost: NonNegative | None = None
    tactic: Annotated[Tactic, BeforeValidator(parse_tactic)] = Steady()
    conduct: Annotated[Conduct | None, BeforeValidator(parse_conduct)] = None
    discount: float | None = Field(default=None, gt=0, lt=1)
    reports: Claim | None = None
    beliefs: tuple[CostType, ...] | None = Field(default=None, min_length=1, max_length=5)

    @model_validator(mode="after")
    def _check_keys_fit(self) -> Self:
        if self.beliefs and abs((total := sum(kind.probability for kind in self.beliefs)) - 1) > 1e-6:
            raise SpecError(f"the probabilities sum to {total:.7g} and must sum to 1", ("beliefs",))
        if self.sharing_rate is not None and self.information == "orders":
            raise SpecError(
                "it blends in demand that this firm does not see; set information to 'shared'",
                ("sharing_rate",),
            )
        if self.has_target and not self.ordering.takes_safety_stock:
            key = "service_level" if self.service_level else "fill_rate"
            raise SpecError("this policy has no safety stock for it to set; remove one of them", (key,))
        if self.forecast and isinstance(self.policy, ReorderPoint):
            raise SpecError("a reorder point is fixed, and uses no forecast; remove one of them", ("forecast",))
        if self.adoption_cost and all(link.supplier is None for link in self.links):
            raise SpecError(
                "it belongs to the link with a supplier, and this firm has none; put it on the buyer",
                ("adoption_cost",),
            )
        return self


class Sweep(Spec):
    """A command, and the values to run it on. Each key of ``vary`` is a dotted path into the scenario.

    With ``draws``, runs are drawn at random, and a key may also give a range as a table.
    """

    command: Literal["run", "evaluate", "solve", "audit", "share", "simulate", "play"] = "run"
    vary: dict[str, Any] = Field(min_length=1)
    draws: int | None = Field(default=None, ge=1)


class Scenario(Spec):
    """Everything that a command needs. A decision that is left out is the firm's to choose."""

    game: Literal["forecast", "base-stock", "newsvendor"] = "forecast"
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
        chain = Chain(self.firms, self.demand or HistoryDemand())
        if self.game == "newsvendor":
            chain.require_line(f"the {self.game} game")
        forecasting = any(firm.forecast for firm in self.firms)
        for firm in self.firms:
            for key in _NEEDED[self.game]:
                by_link = firm.suppliers and all(getattr(each, key, None) for each in firm.suppliers)
                if key not in firm.model_fields_set and not by_link:
                    raise SpecError(f"the {self.game} game needs this key; add it", ("firms", firm.name, key))
            for key in _REFUSED[self.game]:
                if getattr(firm, key) != Firm.model_fields[key].default:
                    raise SpecError(
                        f"the {self.game} game has no use for this key; remove it", ("firms", firm.name, key)
                    )
            needs_forecast = not isinstance(firm.policy, BaseStock | ReorderPoint) and (firm.policy or not forecasting)
            if self.game == "forecast" and not firm.forecast and needs_forecast:
                raise SpecError(
                    'this key is missing; add one, such as { kind = "wma", window = 12 }',
                    ("firms", firm.name, "forecast"),
                )
            if self.game == "base-stock" and not isinstance(firm.ordering, BaseStock | ReorderPoint):
                raise SpecError(
                    "the base-stock game needs the kind 'base-stock' or 'reorder-point'; or leave it out",
                    ("firms", firm.name, "policy"),
                )
        _check_echelons(chain, self.tracking == "echelon" and self.game == "base-stock")
        if (self.market is None) == (self.game == "newsvendor"):
            raise SpecError(
                "the newsvendor game needs this table with a 'price', and no other game takes it", ("market",)
            )
        if self.relationship and self.game == "newsvendor":
            raise SpecError("one selling season is not played period by period; remove it", ("relationship",))
        if self.contract and self.game not in self.contract.games:
            usable = [kind for kind, contract in Contract.kinds().items() if self.game in contract.games]
            raise SpecError(
                f"{self.contract.kind!r} is not for the {self.game} game; {suggest('', usable)}",
                ("contract",),
            )
        if self.leader is not None and self.game != "base-stock":
            raise SpecError("only the base-stock game takes a leader; remove it", ("leader",))
        if self.leader is not None and self.leader not in chain.index:
            raise SpecError(f"no firm is named {self.leader!r}; {suggest(self.leader, chain.names)}", ("leader",))
        self.stated_correlation()
        return self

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
        """Each firm's true rates. Stock in transit costs in the base-stock game; in the other, only parts that wait."""
        transit: dict[str, dict[str, float]] = {firm.name: {} for firm in self.firms}
        holding = {firm.name: firm.holding_cost for firm in self.firms}
        for firm in self.firms:
            for link in firm.suppliers or [Supply(name=firm.supplier)]:
                if link.name is not None and (self.game == "base-stock" or firm.assembles):
                    given = (link.transit_cost, firm.transit_cost, holding[link.name])
                    transit[link.name][firm.name] = next(cost for cost in given if cost is not None)
        unused = ("holding_cost", "backorder_cost") if self.game == "newsvendor" else ()
        return {
            firm.name: CostRates(
                **{rate: getattr(firm, rate) or 0.0 for rate in RATES if rate not in unused},  # type: ignore[arg-type]
                **{"transit_costs" if self.game == "base-stock" else "parts_costs": transit[firm.name]},  # type: ignore[arg-type]
            )
            for firm in self.firms
        }

    @property
    def counts_orders(self) -> bool:
        """Whether any firm has a cost per order, or may claim one."""
        claims = (claim for firm in self.firms for claim in (firm, firm.reports, *(firm.beliefs or ())))
        return any(claim and claim.order_cost for claim in claims)

    def reported_rates(self) -> dict[str, CostRates]:
        """The rates that each firm acts on in talks."""
        truth = self.rates()
        return {firm.name: (firm.reports or Claim()).about(truth[firm.name]) for firm in self.firms}

    def beliefs(self) -> dict[str, Belief]:
        truth, beliefs = self.rates(), dict[str, Belief]()
        for firm in self.firms:
            types = firm.beliefs or DEFAULT_BELIEFS
            total = sum(kind.probability for kind in types)
            beliefs[firm.name] = [(kind.probability / total, kind.about(truth[firm.name])) for kind in types]
        return beliefs


def _supplied_by(links: list[dict[str, Any]], attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A node's keys for its links. Where it has one, the node's own keys come before the edge's."""
    if len(links) != 1:
        return {"supplier": None} | ({"suppliers": links} if links else {})
    if twice := [key for key in links[0] if key != "name" and attributes.get(key, links[0][key]) != links[0][key]]:
        warn(f"The link from {links[0]['name']} and its buyer both give {twice[0]!r}; the buyer's is used.")
    link = {key: value for key, value in links[0].items() if key == "name" or key not in attributes}
    return {"supplier": link["name"]} if len(link) == 1 else {"supplier": None, "suppliers": [link]}


def _check_echelons(chain: Chain, tracked: bool) -> None:
    for stage in chain:
        if tracked or getattr(stage.policy, "echelon", False):
            for name in [stage.name] if tracked else chain.below(stage.name)[:-1]:
                link, *others = chain.inbound[name]
                if others or link.order_delay or link.ratio != 1 or isinstance(chain[name].policy, ReorderPoint):
                    raise SpecError(
                        "echelon levels need a tree with one unit for one, no order delay and no reorder point; "
                        "use local levels",
                        ("firms", name),
                    )


_NEEDED = {
    "forecast": ("lead_time", "holding_cost"),
    "base-stock": ("lead_time", "holding_cost"),
    "newsvendor": (),
}
_FORECASTING = ("forecast", "information")
_OPERATING = ("conduct", "discount", "service_level", "policy", "capacity", *NETWORK_KEYS)
_REFUSED = {
    "forecast": ("customer_backorder_cost", "unit_cost", "goodwill_cost"),
    "base-stock": (*_FORECASTING, "unit_cost", "goodwill_cost"),
    "newsvendor": (*_FORECASTING, *_OPERATING, "customer_backorder_cost", "adoption_cost"),
}
