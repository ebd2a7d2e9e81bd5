"""The replay: plan on the first two thirds of the histories, and run those plans through the last third."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from supplypact.chain.filters import Array
from supplypact.contracts.trade_terms import TradeTerms
from supplypact.engines.estimates import customer_demand, trace_frame, traced_measures
from supplypact.errors import InputError, ignoring_warnings, regime, warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.one_season import SeasonPhysics, by_season
from supplypact.games.transfers import Transfers, priced
from supplypact.history.fit import latest
from supplypact.history.panel import line_up
from supplypact.history.record import History
from supplypact.models.deal import Deal, setting_of, strike_deal
from supplypact.models.history_run import HistoryModel, WarmUp, by_firm
from supplypact.models.link_books import LinkBooks, book_payments, run_with_books
from supplypact.models.mesa_engine import Agents
from supplypact.results import Result
from supplypact.scenarios.case import Case
from supplypact.studies.real_orders import OrderFit, RealOrders, placing

FAR_OFF = 2

Regimes = Mapping[str, tuple[ChainGame, Plan]]


@dataclass(frozen=True, eq=False)
class Replayed:
    """One regime: the total cost per period that the earlier demand ``predicted``, and what came out.

    The arrays run by period and firm. ``costs`` include adoption costs, and leave out the ``payments`` received.
    ``hazards`` are the lead times and breakdowns that were drawn, from the start of the warm-up. Under trade terms
    there are ``books`` of each link's orders and deliveries.
    """

    predicted: float
    measures: Array
    costs: Array
    payments: Array
    trace: pd.DataFrame | None = None
    hazards: Array | None = None
    books: LinkBooks | None = None

    @property
    def cost(self) -> float:
        return float(self.costs.sum(axis=1).mean())

    @property
    def far_off(self) -> bool:
        smaller, larger = sorted((abs(self.cost), abs(self.predicted)))
        return larger > FAR_OFF * smaller


class FirmResult(NamedTuple):
    """Per period under the deal: what a firm gains over the status quo, all told, and the payment in that."""

    gain: float
    payment: float


@dataclass(frozen=True, eq=False)
class Replay(Result):
    """The last part of a history, under plans that were made on the part before it.

    ``drawn`` names the retailers that have no history, whose demand is one random path. ``demand`` is by stream,
    and starts with the periods of the ``training``.
    """

    labels: tuple[str, ...]
    training_periods: int
    agreed: bool
    regimes: Mapping[str, Replayed] = field(default_factory=dict)
    firms: Mapping[str, FirmResult] = field(default_factory=dict)
    drawn: tuple[str, ...] = ()
    training: "Training | None" = field(default=None, repr=False)
    demand: Array | None = field(default=None, repr=False)
    orders: RealOrders | None = None

    @property
    def start(self) -> str:
        """The regime that the firms' gains are measured from."""
        return "alone" if "alone" in self.regimes else "status_quo"

    @property
    def status_quo_cost(self) -> float:
        return self.regimes["status_quo"].cost

    @property
    def deal_cost(self) -> float:
        return self.regimes["deal"].cost

    @property
    def savings_fraction(self) -> float:
        before = self.status_quo_cost
        return (before - self.deal_cost) / abs(before) if before else 0.0

    @property
    def prediction_far_off(self) -> bool:
        return self.regimes["status_quo"].far_off or self.regimes["deal"].far_off

    def to_dict(self) -> dict[str, Any]:
        keys = (
            "status_quo_cost",
            "deal_cost",
            "savings_fraction",
            "prediction_far_off",
            "training_periods",
            "agreed",
        )
        span = {"periods": len(self.labels), "first": self.labels[0], "last": self.labels[-1]}
        regimes = {
            name: {"predicted": each.predicted, "replayed": each.cost, "far_off": each.far_off}
            for name, each in self.regimes.items()
        }
        firms = {name: each._asdict() for name, each in self.firms.items()}
        drawn = {"drawn": self.drawn} if self.drawn else {}
        orders = {"orders": self.orders.to_dict()} if self.orders else {}
        return {key: getattr(self, key) for key in keys} | span | {"regimes": regimes, "firms": firms} | drawn | orders

    def to_frame(self) -> pd.DataFrame:
        rows = {name: {"predicted": each.predicted, "replayed": each.cost} for name, each in self.regimes.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("regime")


@dataclass(frozen=True, eq=False)
class Plans:
    """Each regime's game and plan. The first ``periods`` of a history only warm them up."""

    case: Case
    periods: int
    plans: Regimes

    def run(self, values: Array, histories: Sequence[History] = ()) -> dict[str, Replayed]:
        """Run every regime through what `demand` gives, for ``histories`` that go on beyond the case's own."""
        regimes: dict[str, Replayed] = {}
        warm_up = WarmUp.of(self.case, values[:, : self.periods], histories)
        for name, (game, plan) in self.plans.items():
            regimes[name] = self._replay_plan(
                game, plan, values, warm_up, regimes.get("status_quo"), self._keeps_books(name)
            )
        return regimes

    def _keeps_books(self, name: str) -> bool:
        return False

    def demand(self, *histories: History) -> Array:
        """Give demand by stream and period, from histories that begin as the case's do, or else a random path."""
        stores = self.case.stores
        values = self.case.chain.joint.path(self.case.rng("stated demand"), len(histories[0].labels))
        values[[name in stores.fitted for name in stores.names]] = [history.values for history in histories]
        return values

    def _replay_plan(
        self,
        game: ChainGame,
        plan: Plan,
        values: Array,
        warm_up: WarmUp,
        status_quo: Replayed | None,
        with_books: bool,
        agents: Agents | None = None,
    ) -> Replayed:
        """Run one regime through ``values``, by stream and period."""
        physics, later, trace, hazards = game.physics, by_season(values[:, self.periods :]), None, None
        books = None
        if isinstance(physics, SeasonPhysics):
            measures = physics.realised(plan, later)
            costs = priced(game.prices, measures)
        else:
            case, operation = self.case, physics.operate(plan)
            demand = by_firm(case.chain, values[:, self.periods :])
            rng = case.rng("replay")
            agents = {**case.agents, **(agents or {})}
            model = HistoryModel(operation, warm_up, demand, rng=rng, rates=game.rates, agents=agents)
            books = run_with_books(model) if with_books else None
            rows, costs = model.finish(), model.costs()[-len(later) :]
            measures = traced_measures(rows)[..., : len(physics.measure_names)]
            trace, hazards = trace_frame(rows, physics.chain.names, cost=costs), model.hazards
            later = customer_demand(rows, physics.chain)
        transfers = game.transfers or Transfers.none(physics)
        payments = transfers.realised(measures, status_quo.measures if status_quo else measures, plan, later)
        if books and transfers.links:
            payments = book_payments(books, transfers.links, physics.chain.names)
        return Replayed(game.under(None).outcome(plan).total_cost, measures, costs, payments, trace, hazards, books)


@dataclass(frozen=True, eq=False)
class Training(Plans):
    """The deal and the plans that the firms make on the first ``periods`` of a history."""

    deal: Deal

    @classmethod
    def of(cls, case: Case) -> Self:
        """Strike the deal for a ``case`` that has only the earlier part of the histories, over the same periods."""
        history, *_ = case.stores.histories.values()
        deal = strike_deal(case, setting_of(case).rehearsal)
        return cls(case, len(history.values), regimes_of(case, deal.game, deal.agreement.plan), deal)

    def _keeps_books(self, name: str) -> bool:
        return name == "deal" and self.deal.contract == TradeTerms.kind and bool(self.case.chain.deals)

    def replay(self, *histories: History) -> Replay:
        stores, demand = self.case.stores, self.demand(*histories)
        regimes = self.run(demand, histories)
        before, after, adoption = regimes["status_quo"], regimes["deal"], self.deal.adoption
        regimes["deal"] = after = replace(
            after, predicted=after.predicted + float(adoption.sum()), costs=after.costs + adoption
        )
        gains = (before.costs - before.payments) - (after.costs - after.payments)
        means = zip(self.case.chain.names, gains.mean(axis=0), after.payments.mean(axis=0), strict=True)
        firms = {name: FirmResult(float(gain), float(payment)) for name, gain, payment in means}
        drawn = tuple(name for name in stores.names if name not in stores.fitted)
        later, regimes = histories[0].labels[self.periods :], {shown_as(key, regimes): regimes[key] for key in regimes}
        orders = self._real_orders(dict(zip(stores.fitted, histories, strict=True)), demand, regimes["status_quo"])
        return Replay(later, self.periods, self.deal.agreed, regimes, firms, drawn, self, demand, orders)

    def _real_orders(self, histories: Mapping[str, History], demand: Array, today: Replayed) -> RealOrders | None:
        """Run today's rules again, but with the retailers placing their real orders once the replay starts."""
        case, fits = self.case, {}
        for name, (stream, share) in case.chain.markets.items():
            history = histories.get(case.stores.names[stream])
            if history and history.orders is not None and today.trace is not None:
                rule = today.trace.loc[today.trace["firm"] == name, "order"].to_numpy()
                fits[name] = OrderFit(share * history.orders[self.periods :], rule)
        if not fits:
            return None
        warm_up = WarmUp.of(case, demand[:, : self.periods], list(histories.values()))
        agents = {name: placing(each.real, warm_up.periods) for name, each in fits.items()}
        game, plan = self.plans.get("today", self.plans["status_quo"])
        placed = self._replay_plan(game, plan, demand, warm_up, None, with_books=False, agents=agents)
        return RealOrders(placed.cost, fits)


def regimes_of(case: Case, game: ChainGame, plan: Plan) -> Regimes:
    """List the status quo, a deal with this game and plan, and all else that the firms could do with no deal."""
    start = case.family.game.cooperating(()).under(case.status_quo.transfers), case.status_quo.plan
    regimes = {"status_quo": start, "deal": (game, plan)} | case.family.baselines
    if case.as_today and case.today:
        regimes["today"] = case.as_today.family.game.cooperating(()).under(case.today.transfers), case.today.plan
    return regimes


def shown_as(key: str, regimes: Container[str]) -> str:
    """Give a regime's name in results, where today's practice is the status quo and the talks' start is ``alone``."""
    return {"status_quo": "alone", "today": "status_quo"}.get(key, key) if "today" in regimes else key


def lined_up(case: Case) -> list[History]:
    """Cut the case's histories to the periods that they share; none, with a warning, where they do not line up."""
    stores = case.stores
    try:
        if stores.panel and stores.panel.apart:
            raise InputError(next(iter(stores.panel.apart.values())))
        return line_up({name: latest(history) for name, history in stores.histories.items()}) if stores.fitted else []
    except InputError as error:
        warn(f"There is no replay of the histories, as {error}.")
        return []


def training_part(history: History) -> History:
    """Cut a history to its first two thirds."""
    end = 2 * len(history.values) // 3
    return replace(history.part(0, end), source="its first two thirds")


def replay_case(case: Case) -> Replay | None:
    """Replay a case's histories. Give None where it has none, and warn too where they do not allow a replay."""
    stores = case.stores
    if not (histories := lined_up(case)):
        return None
    earlier = stores.with_histories(dict(zip(stores.fitted, map(training_part, histories), strict=True)))
    try:
        # The doubts about the earlier part are those already raised about the whole.
        with ignoring_warnings():
            trained_on = case.changed(earlier)
        with regime("the replay", covering=True):
            training = Training.of(trained_on)
    except InputError as error:
        warn(f"There is no replay of the history: {error}.")
        return None
    return training.replay(*histories)
