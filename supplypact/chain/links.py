"""The links between firms: as a scenario gives them, and as the engines use them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from supplypact.chain.demand import Source
from supplypact.chain.spec import Fraction, NonNegative, Periods, Positive, Spec, SpecError, check_probabilities

Delay = Annotated[int, Field(ge=0, le=1000)]


def _refuse_zero(periods: Any) -> Any:
    if periods == 0 and not isinstance(periods, bool):
        raise SpecError(
            "should be greater than or equal to 1; found 0. Write 1: an order placed after this period's demand "
            "arrives before the next period's, which is what other tools call a lead time of 0"
        )
    return periods


Fixed = Annotated[Periods, BeforeValidator(_refuse_zero)]
_FIXED: TypeAdapter[int] = TypeAdapter(Periods)


class VaryingLeadTime(Spec):
    """A lead time drawn for each shipment. With no ``probabilities`` the values are equally likely."""

    values: tuple[Fixed, ...] = Field(min_length=1, max_length=1000)
    probabilities: tuple[Fraction, ...] | None = None

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        check_probabilities(self.probabilities, len(self.values))
        return self

    @property
    def chances(self) -> tuple[float, ...]:
        given = self.probabilities or (1.0,) * len(self.values)
        return tuple(chance / sum(given) for chance in given)


def _lead_time(value: Any) -> int | VaryingLeadTime:
    if isinstance(value, dict | VaryingLeadTime):
        return VaryingLeadTime(**dict(value))
    try:
        return _FIXED.validate_python(_refuse_zero(value))
    except ValidationError as error:
        wanted = error.errors()[0]["msg"].removeprefix("Input ")
        table = ", or a table of 'values' and 'probabilities'" * isinstance(value, list | tuple)
        raise SpecError(f"{wanted}{table}; found {value!r:.60}") from None


LeadTime = Annotated[int | VaryingLeadTime, PlainValidator(_lead_time)]


def _frozen_periods(value: Any) -> int | tuple[int, int]:
    pair = value if isinstance(value, list | tuple) else [value] * 2
    try:
        low, high = _DELAYS.validate_python(pair)
    except ValidationError:
        low, high = 1, 0
    if low > high or any(isinstance(each, bool) for each in pair):
        raise SpecError(
            f"should be a whole number from 0 to the limit of 1000, or a range [low, high]; found {value!r:.60}"
        )
    return low if low == high else (low, high)


_DELAYS = TypeAdapter(tuple[Delay, Delay])
FrozenPeriods = Annotated[int | tuple[int, int], PlainValidator(_frozen_periods)]


class Supply(Spec):
    """One of a firm's ``suppliers``, or with no ``name`` the outside source. Missing keys default to the firm's."""

    name: str | None = None
    lead_time: LeadTime | None = None
    order_delay: Delay | None = None
    transit_cost: NonNegative | None = None
    units: Positive | None = None
    share: Annotated[Fraction, Field(gt=0)] | None = None
    frozen_periods: FrozenPeriods | None = None


@dataclass(frozen=True)
class Link:
    """A buyer's link with one supplier, or with the outside source if ``supplier`` is None.

    An order of one unit reaches the supplier ``order_delay`` periods later, as an order of ``ratio`` units. It
    falls due ``notice`` periods after that. The ``frozen`` periods are part of those two: the supplier takes as
    many as its own stock has to cover as notice, and lets the order wait for the rest.
    """

    buyer: str
    supplier: str | None
    lead_time: int | VaryingLeadTime = field(compare=False)
    order_delay: int = field(default=0, compare=False)
    ratio: float = field(default=1.0, compare=False)
    place: int = 0
    """Its index among the buyer's links, which tells two outside sources apart."""
    frozen: int = field(default=0, compare=False)
    notice: int = field(default=0, compare=False)

    @property
    def ends(self) -> tuple[str, str | None]:
        return self.buyer, self.supplier

    @property
    def varies(self) -> bool:
        return isinstance(self.lead_time, VaryingLeadTime)

    @cached_property
    def arriving(self) -> tuple[float, ...]:
        """The stock in transit at a steady flow of one unit a period, by the period in which it arrives."""
        if isinstance(self.lead_time, int):
            return (1.0,) * self.lead_time
        values, chances = np.array(self.lead_time.values), np.array(self.lead_time.chances)
        return tuple(float(chances[values > gone].sum()) for gone in range(values.max()))

    @cached_property
    def time(self) -> float:
        """The mean periods from an order to its arrival."""
        return self.order_delay + self.notice + sum(self.arriving)

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        """Return a function that draws the lead time of each period's shipment."""
        lead_time = self.lead_time
        assert isinstance(lead_time, VaryingLeadTime)
        values = np.array(lead_time.values, dtype=float)
        return lambda periods: rng.choice(values, (periods, replications), p=lead_time.chances)
