"""Ordering rules, and the demand that warms them up, as plain numbers that can be run again without a solver."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from supplypact.chain.demand import Arma
from supplypact.chain.filters import Filter, polynomial
from supplypact.chain.graph import Chain
from supplypact.chain.links import Delay
from supplypact.chain.policies import OrderRule, OrderUpTo, ReorderPoint
from supplypact.chain.spec import Fraction, Periods, Spec
from supplypact.chain.stage import Adjusts, Stage
from supplypact.engines.operation import Operation, Routine
from supplypact.history.fit import Fit, latest
from supplypact.history.record import History
from supplypact.history.seasonality import Treatment

FACTS = (
    *("name", "supplier", "suppliers", "lead_time", "order_delay", "capacity"),
    *("initial_stock", "minimum_order", "order_multiple", "disruption", "allocation"),
)
"""The keys of a firm that no deal changes."""


class StoredFilter(Spec):
    numerator: tuple[float, ...] = Field(min_length=1)
    denominator: tuple[float, ...] = Field(min_length=1)

    @classmethod
    def of(cls, rule: Filter) -> Self:
        return cls(numerator=rule.numerator.tolist(), denominator=rule.denominator.tolist())

    @property
    def filter(self) -> Filter:
        return Filter(polynomial(self.numerator), polynomial(self.denominator))


class FirmRules(Spec):
    """One firm's `Routine` and what it sees. It tells the suppliers at the places ``silent`` nothing.

    ``frozen_periods`` are by link. ``review_start`` counts from the first period of the streams' histories, or with
    none from the contract's. An ``order_up_to`` rule also covers the days on which the firm will be closed.
    """

    mean: float
    net_stock: float
    horizon: int = Field(ge=0)
    offset: float
    forecast_gain: float
    stock_gain: float = Field(gt=0)
    pipeline_gain: float
    echelon: bool
    gap: float
    reorder_point: bool
    information: Literal["orders", "shared", "inferred"]
    demand_weight: Fraction
    silent: tuple[int, ...] = ()
    forecast: StoredFilter
    inverse: StoredFilter | None = None
    adjusts: Adjusts = "all"
    order_up_to: bool = False
    frozen_periods: tuple[Delay, ...] = ()
    review_period: Periods = 1
    review_start: Periods = 1

    @classmethod
    def of(cls, operation: Operation, name: str) -> Self:
        chain, routine = operation.chain, operation.routines[name]
        assert routine.forecast is not None
        return cls(
            **routine.rule._asdict() | {"echelon": bool(routine.rule.echelon)},
            mean=routine.mean,
            net_stock=routine.net_stock,
            adjusts=routine.adjusts,
            order_up_to=isinstance(chain[name].ordering, OrderUpTo),
            frozen_periods=tuple(link.frozen for link in chain.inbound[name] if chain[name].states_frozen),
            review_period=chain[name].review,
            review_start=chain[name].review_phase + 1,
            reorder_point=isinstance(chain[name].policy, ReorderPoint),
            information=chain[name].information,
            demand_weight=chain[name].demand_weight,
            silent=tuple(link.place for link in chain.inbound[name] if link in chain.silent),
            forecast=StoredFilter.of(routine.forecast),
            inverse=StoredFilter.of(routine.inverse) if routine.inverse else None,
        )

    @property
    def routine(self) -> Routine:
        rule = OrderRule(*(getattr(self, key) for key in OrderRule._fields))
        inverse = self.inverse.filter if self.inverse else None
        return Routine(self.mean, rule, self.forecast.filter, inverse, self.net_stock, self.adjusts)

    def stage(self, facts: Stage) -> Stage:
        rules = {key: getattr(self, key) for key in ("information", "review_period", "review_start")}
        rules |= facts.frozen_keys(self.frozen_periods) if self.frozen_periods else {}
        policy = ReorderPoint() if self.reorder_point else OrderUpTo() if self.order_up_to else None
        stage = facts.model_copy(update=rules | {"sharing_rate": self.demand_weight, "policy": policy})
        return stage.as_stated(own_forecast=self.adjusts == "nothing")


class StoredCalendar(Spec):
    """What the outlooks need of a `Fit`. It was made on the first ``fitted`` values of its stream's history."""

    season: int = Field(ge=1)
    trend: bool
    proportional: bool
    level_gain: Fraction
    season_gain: Fraction
    ahead: int = Field(ge=1)
    usual_departure: float
    spread: float = Field(gt=0)
    fitted: int = Field(ge=1)
    cycle: int | None = Field(default=None, ge=1)

    @classmethod
    def of(cls, fit: Fit) -> Self:
        keys = {key: getattr(fit, key) for key in ("ahead", "usual_departure", "spread")}
        return cls(**asdict(fit.treatment), **keys, fitted=len(latest(fit.history).values), cycle=fit.history.season)

    @property
    def treatment(self) -> Treatment:
        return Treatment(self.season, self.trend, self.proportional, self.level_gain, self.season_gain)


class Stream(Spec):
    """One stream of demand: each retailer's share of it, and its ``history`` up to the contract's start.

    ``closed`` marks the days on which they are closed each week, from the history's first.
    """

    retailers: dict[str, float] = Field(min_length=1)
    mean: float
    sd: float = Field(gt=0)
    history: tuple[float, ...] = ()
    calendar: StoredCalendar | None = None
    closed: tuple[bool, ...] = ()

    def demand(self, share: float = 1.0) -> Arma:
        return Arma(mean=share * self.mean, shock_sd=share * self.sd)

    @property
    def fit(self) -> Fit | None:
        if (kept := self.calendar) is None:
            return None
        history, none = History(np.array(self.history[: kept.fitted]), season=kept.cycle), np.zeros(0)
        return Fit(
            history, self.demand(), kept.treatment, kept.ahead, 0.0, (), kept.usual_departure, kept.spread, none, none
        )


def facts_of(stage: Stage) -> Stage:
    return Stage(**{key: getattr(stage, key) for key in FACTS})


def chain_of(stages: Sequence[Stage], streams: Sequence[Stream], *, counts_orders: bool) -> Chain:
    """Make the chain of these firms facing these streams, of which only the first can have several retailers."""
    markets: dict[str, dict[str, Any]] = {}
    for place, stream in enumerate(streams):
        for name, share in stream.retailers.items():
            markets[name] = {"demand": stream.demand(share)} if place else {"market_share": share}
    facing = [stage.model_copy(update=markets.get(stage.name, {})) for stage in stages]
    return Chain(facing, streams[0].demand(), counts_orders=counts_orders)
