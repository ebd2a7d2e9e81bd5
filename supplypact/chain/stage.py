"""One firm's public facts."""

from collections.abc import Sequence
from math import floor, inf
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, PrivateAttr, field_validator, model_validator

from supplypact.chain.allocation import PROPORTIONAL, RULES, Allocation
from supplypact.chain.demand import Demand, Source
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import KNOWN_MEAN, Forecaster
from supplypact.chain.links import Delay, FrozenPeriods, LeadTime, Link, Supply
from supplypact.chain.policies import BaseStock, OrderRule, OrderUpTo, Policy, ReorderPoint
from supplypact.chain.spec import Fraction, NonNegative, Number, Periods, Positive, Spec, SpecError, choose
from supplypact.chain.today import Today

Adjusts = Literal["all", "forecast", "nothing"]
"""What seasonality, trend and recent errors move in a firm's rule: its forecast and safety stock, or less."""

_ORDER_UP_TO, _BASE_STOCK = OrderUpTo(), BaseStock()

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _review_start(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip().isdecimal():
        short = [day for day in WEEKDAYS if day[:3] == value.strip().lower()]
        try:
            return short[0] if short else choose(value, WEEKDAYS, "")
        except SpecError as error:
            raise SpecError(error.problem) from None
    if isinstance(value, int | float | str) and float(value).is_integer() and 1 <= int(value) <= 10**9:
        return int(value)
    raise SpecError(f"should be the number of a period, from 1, or a weekday such as 'monday'; found {value!r:.60}")


class Disruption(Spec):
    """Random breakdowns: each period a working firm fails with ``chance``, for ``mean_length`` periods on average."""

    chance: Fraction
    mean_length: float = Field(default=1.0, ge=1, le=1e6)

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        """Return a function that draws 1 for each period in which the firm is down. It starts out working."""
        down = np.zeros(replications, dtype=bool)

        def draw(periods: int) -> Array:
            nonlocal down
            rows = rng.random((periods, replications))
            for row in rows:
                row[:] = down = np.where(down, row >= 1 / self.mean_length, row < self.chance)
            return rows

        return draw


class Stage(Spec):
    """A firm's public data: its place in the chain and the rules that it follows.

    ``adoption_cost``, per period, and ``buyer_share`` apply to each link with a supplier.
    """

    name: str = Field(min_length=1, max_length=200)
    supplier: str | None = None
    lead_time: LeadTime = 1
    forecast: Annotated[Forecaster | None, BeforeValidator(Forecaster.parse)] = None
    policy: Annotated[Policy | None, BeforeValidator(Policy.parse)] = None
    information: Literal["orders", "shared", "inferred"] = "orders"
    sharing_rate: Fraction | None = None
    capacity: Positive | None = None
    service_level: float | None = Field(default=None, gt=0, lt=1)
    market_share: float | None = Field(default=None, gt=0, le=1)
    demand: Annotated[Demand | None, BeforeValidator(Demand.parse)] = None
    adoption_cost: NonNegative = 0.0
    buyer_share: Fraction = 0.5
    bargaining_power: Positive = 1.0
    suppliers: tuple[Supply, ...] | None = Field(default=None, min_length=1, max_length=100)
    order_delay: Delay | None = None
    initial_stock: Number | None = None
    minimum_order: NonNegative | None = None
    order_multiple: Positive | None = None
    fill_rate: float | None = Field(default=None, gt=0, lt=1)
    disruption: Disruption | None = None
    safety_stock: Number | None = None
    frozen_periods: FrozenPeriods | None = None
    review_period: Periods | None = None
    review_start: Annotated[int | str, PlainValidator(_review_start)] | None = None
    today: Today | None = None
    allocation: Annotated[Allocation | None, BeforeValidator(Allocation.parse)] = None
    trust: Fraction | None = None
    owner: str | None = Field(default=None, min_length=1, max_length=200)
    _adjusts: Adjusts = PrivateAttr("all")
    _notice: float = PrivateAttr(0.0)

    @field_validator("supplier", mode="before")
    @classmethod
    def _check_one_supplier(cls, supplier: Any) -> Any:
        if isinstance(supplier, list | tuple):
            raise SpecError(
                f"this names one supplier, not {supplier!r:.80}; give several as suppliers = [{{ name = ... }}, ...]"
            )
        return supplier

    @model_validator(mode="after")
    def _check_suppliers(self) -> Self:
        if self.suppliers is None:
            return self
        names = [each.name for each in self.suppliers if each.name is not None]
        shares = [each.share for each in self.suppliers if each.share is not None]
        if self.supplier is not None:
            problem = "it stands instead of 'supplier'; give only one of them"
        elif len(set(names)) < len(names):
            problem = "a supplier is named twice; list each once"
        elif shares and (len(shares) < len(self.suppliers) or any(each.units for each in self.suppliers)):
            problem = "give each a 'share' if they are sources of one item, or else only 'units', for an assembly"
        elif shares and abs(sum(shares) - 1) > 1e-6:
            problem = f"the shares sum to {sum(shares):.7g} and must sum to 1"
        else:
            return self
        raise SpecError(problem, ("suppliers",))

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        if self.largest_order < (self.minimum_order or 0) or not self.largest_order:
            problem = "no order fits in it, given 'minimum_order' and 'order_multiple'; raise it"
            raise SpecError(problem, ("capacity",))
        return self

    @property
    def links(self) -> tuple[Link, ...]:
        """Its inbound links, one for each supplier. A range of frozen periods counts as its low end."""
        supplies = self.suppliers or (Supply.model_construct(name=self.supplier),)
        shares = sum(each.share or 0.0 for each in supplies)
        return tuple(
            Link(
                self.name,
                each.name,
                each.lead_time or self.lead_time,
                frozen + ((self.order_delay or 0) if each.order_delay is None else each.order_delay),
                each.share / shares if each.share else each.units or 1.0,
                place,
                frozen,
            )
            for place, (each, (frozen, _)) in enumerate(zip(supplies, self.frozen_ranges, strict=True))
        )

    @property
    def frozen_ranges(self) -> list[tuple[int, int]]:
        """The fewest and the most frozen periods of each of its `links`."""
        own = [each.frozen_periods for each in self.suppliers] if self.suppliers else [None]
        stated = [(self.frozen_periods or 0) if each is None else each for each in own]
        return [(each, each) if isinstance(each, int) else each for each in stated]

    @property
    def freezes(self) -> bool:
        """Whether any of its orders are frozen, or may be."""
        return any(high for _, high in self.frozen_ranges)

    @property
    def states_frozen(self) -> bool:
        """Whether it gives frozen periods, if only none."""
        return self.frozen_periods is not None or any(each.frozen_periods is not None for each in self.suppliers or ())

    def frozen_keys(self, periods: Sequence[int | tuple[int, int]]) -> dict[str, Any]:
        """Return the keys that give its `links` these frozen periods."""
        if self.suppliers is None:
            return {"frozen_periods": periods[0]}
        pairs = zip(self.suppliers, periods, strict=True)
        return {"suppliers": tuple(each.model_copy(update={"frozen_periods": own}) for each, own in pairs)}

    @property
    def assembles(self) -> bool:
        """Whether it needs a part from each supplier, as opposed to taking the one item from any."""
        return self.suppliers is not None and self.suppliers[0].share is None

    @property
    def cover(self) -> float:
        """The mean lead time, with delays and frozen periods: the periods of demand on order in a steady flow."""
        if self.suppliers is None and isinstance(self.lead_time, int) and not self.frozen_periods:
            return self.lead_time + (self.order_delay or 0)
        links = self.links
        return max(link.time for link in links) if self.assembles else sum(link.ratio * link.time for link in links)

    @property
    def horizon(self) -> int:
        """`cover` in whole periods. With one supplier and no delay or variation, that is its lead time."""
        return round(self.cover)

    @property
    def review(self) -> int:
        """The periods from one order to the next."""
        return self.review_period or 1

    @property
    def review_phase(self) -> int:
        """The first period in which it orders, counted from 0. Without dates, that period is a Monday."""
        start = self.review_start or 1
        return (WEEKDAYS.index(start) if isinstance(start, str) else start - 1) % self.review

    @property
    def reach(self) -> int:
        """The whole periods until the order after this one arrives, less one: those that this one must last for."""
        return self.horizon + self.review - 1

    @property
    def exposure(self) -> float:
        """The periods of unknown demand that its level covers. Its buyers' frozen orders are known."""
        return self.cover + self.review - 1 - self._notice

    def with_notice(self, periods: float) -> Self:
        """Return this stage with its buyers' orders known so many periods before they are due, on average."""
        if periods == self._notice:
            return self
        stage = self.model_copy()
        stage._notice = periods
        return stage

    @property
    def chooses_stock(self) -> bool:
        """Whether its safety stock is left to it, or to a service target."""
        return self.safety_stock is None and self.ordering.takes_safety_stock

    @property
    def is_open(self) -> bool:
        """Whether its policy has a number that it chooses."""
        return self.safety_stock is None and self.ordering.is_open

    @property
    def largest_order(self) -> float:
        if self.capacity and self.order_multiple:
            return floor(self.capacity / self.order_multiple + 1e-9) * self.order_multiple
        return self.capacity or inf

    @property
    def batches(self) -> bool:
        """Whether it orders in lots."""
        return bool(self.minimum_order or self.order_multiple) or isinstance(self.policy, ReorderPoint)

    @property
    def rations_by(self) -> Allocation | None:
        """Its allocation rule, unless that is the usual, proportional one."""
        return None if self.allocation == PROPORTIONAL else self.allocation

    @property
    def has_own_allocation(self) -> bool:
        return self.allocation is not None and self.allocation not in RULES

    @property
    def has_target(self) -> bool:
        return self.service_level is not None or self.fill_rate is not None

    @property
    def party(self) -> str:
        """Who decides and negotiates for it."""
        return self.owner or self.name

    @property
    def adjusts(self) -> Adjusts:
        """It is kept when decisions are filled in, after which a stated number looks like a chosen one."""
        return self._adjusts

    def as_stated(self, *, own_forecast: bool = False) -> Self:
        """This stage, marked so that each number that it states is run to the letter, and its ``own_forecast`` too."""
        policy, stage = self.ordering, self.model_copy()
        fixed = any(getattr(policy, key, None) is not None for key in ("level", "reorder_point"))
        stage._adjusts = "nothing" if fixed or own_forecast else "all" if self.is_open else "forecast"
        return stage

    def rule(self, safety_stock: float = 0.0, mean: float = 0.0) -> OrderRule:
        """Return its order rule. A stated safety stock takes the place of the one passed."""
        return self.ordering.rule(self.exposure, mean, safety_stock if self.safety_stock is None else self.safety_stock)

    @property
    def forecaster(self) -> Forecaster:
        return self.forecast or KNOWN_MEAN

    @property
    def ordering(self) -> Policy:
        return self.policy or (_ORDER_UP_TO if self.forecast else _BASE_STOCK)

    @property
    def demand_weight(self) -> float:
        """The weight of the customers' demand in the firm's signal. The rest is on the orders that it receives."""
        if self.information == "orders":
            return 0.0
        return 1.0 if self.sharing_rate is None else self.sharing_rate
