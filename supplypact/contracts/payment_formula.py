"""A firm's payment as plain numbers, which need no game to work out."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from supplypact.chain.filters import Array
from supplypact.chain.spec import Spec, SpecError
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.physics import Physics
from supplypact.games.transfers import Transfers

Rates = dict[str, dict[str, float]]
"""By firm and measure. Zeros are left out."""

MOST_POINTS = 2000


class Schedule(Spec):
    """A payment for one season that runs in straight lines through ``points``, and straight on beyond both ends."""

    of: Literal["sales", "lost_sales"]
    points: tuple[tuple[float, float], ...] = Field(min_length=2)

    @model_validator(mode="after")
    def _check_rising(self) -> Self:
        if any(left[0] >= right[0] for left, right in pairwise(self.points)):
            raise SpecError("should be in rising order", ("points",))
        return self

    def at(self, amounts: Array) -> Array:
        x, y = np.transpose(self.points)
        piece = np.clip(np.searchsorted(x, amounts) - 1, 0, len(x) - 2)
        return np.asarray(y[piece] + (amounts - x[piece]) * (np.diff(y) / np.diff(x))[piece])


class Formula(Spec):
    """A sum per period: ``fixed``, ``rates`` on the measures that came, ``status_quo_rates`` on those of the status
    quo's rules under the same demand, and any ``schedules``."""

    fixed: float = 0.0
    rates: Rates = Field(default_factory=dict)
    status_quo_rates: Rates = Field(default_factory=dict)
    schedules: tuple[Schedule, ...] = ()

    def amounts(self, came: "Figures", status_quo: "Figures") -> Array:
        """The sum for each period."""
        total = self.fixed + came.priced(self.rates) + status_quo.priced(self.status_quo_rates)
        return total + sum(schedule.at(came.of(came.retailer, schedule.of)) for schedule in self.schedules)


class Figures:
    """Measures by period, firm and measure."""

    def __init__(self, values: Array, firms: Sequence[str], measures: Sequence[str]) -> None:
        self.values, self.retailer = values, firms[0]
        self._firms = {name: place for place, name in enumerate(firms)}
        self._measures = {name: place for place, name in enumerate(measures)}

    def of(self, firm: str, measure: str) -> Array:
        return self.values[:, self._firms[firm], self._measures[measure]]

    def priced(self, rates: Rates) -> Array:
        terms = (rate * self.of(firm, measure) for firm, each in rates.items() for measure, rate in each.items())
        return sum(terms, np.zeros(len(self.values)))


def season_measures(firms: int, quantity: Array | float | None, demand: Array) -> Array:
    """By season, firm and measure. Only the retailer has any."""
    measures, ordered = np.zeros((len(demand), firms, 4)), np.asarray(quantity) + 0 * demand
    sales = np.minimum(ordered, demand)
    measures[:, 0] = np.column_stack([ordered, sales, ordered - sales, demand - sales])
    return measures


def by_name(rates: Array, physics: Physics) -> Rates:
    named: Rates = {}
    for firm, measure in zip(*np.nonzero(rates), strict=True):
        named.setdefault(physics.chain.names[firm], {})[physics.measure_names[measure]] = float(rates[firm, measure])
    return named


def formulas(transfers: Transfers | None, physics: Physics, plan: Plan) -> dict[str, Formula]:
    """What each firm receives under these transfers, once they are signed for this plan."""
    transfers, result = transfers or Transfers.none(physics), {}
    for place, name in enumerate(physics.chain.names):
        fixed, rates, hedged = float(transfers.fixed[place]), transfers.rates[place].copy(), physics.blank()
        if hedge := transfers.hedge:
            hedged = hedge.rates[place]
            fixed += float(hedge.payments(physics.blank())[place])
        schedules: list[Schedule] = []
        if transfers.extra:
            constant, schedules = _tabulate(transfers.extra, place, physics, plan, rates)
            fixed += constant
        result[name] = Formula(
            fixed=fixed,
            rates=by_name(rates, physics),
            status_quo_rates=by_name(hedged, physics),
            schedules=tuple(schedules),
        )
    return result


def _tabulate(
    extra: Callable[[Plan, Array | None], Array], place: int, physics: Physics, plan: Plan, rates: Array
) -> tuple[float, list[Schedule]]:
    """A season's payment as a constant and schedules. What is linear in it is added to ``rates``.

    The price of a unit and any thresholds stay as they are at the agreed quantity, whatever is then ordered.
    """

    def paid(demand: Array) -> Array:
        return np.asarray(extra(plan, demand)[place] + 0 * demand)

    if not isinstance(physics, NewsvendorPhysics):
        raise InputError("its payments are not linear in stock and backlog")
    quantity, nothing, schedules = plan[physics.retailer], np.zeros(1), []
    unsold, sold_out = paid(np.array([0.0, quantity])).tolist()
    try:
        constant = float(np.ravel(extra(physics.plan_of(0.0), nothing)[place])[0])
    except (ArithmeticError, ValueError) as error:  # a user's own contract may divide by the order
        raise InputError(f"its payments fail for an order of nothing ({error})") from None
    rates[0, 0] += (unsold - constant) / (quantity or 1.0)
    parts: dict[Literal["sales", "lost_sales"], tuple[list[tuple[float, float]], float]] = {
        "sales": (_points(paid, quantity or 1.0), unsold),
        "lost_sales": (_points(lambda lost: paid(quantity + lost), 2 * physics.quantities.high), sold_out),
    }
    for measure, (points, start) in parts.items():
        if len(points) > 2:
            schedules.append(Schedule(of=measure, points=tuple((x, y - start) for x, y in points)))
        else:
            rates[0, physics.measure_names.index(measure)] += (points[1][1] - start) / points[1][0]
    return constant, schedules


def _points(function: Callable[[Array], Array], end: float) -> list[tuple[float, float]]:
    """The corners of a function from 0 to ``end``, found by halving."""
    x = np.linspace(0, end, 65)
    tolerance = 1e-13 * np.abs(function(x)).max()
    while True:
        y, middles = function(x), (x[:-1] + x[1:]) / 2
        bent = (np.abs(function(middles) - (y[:-1] + y[1:]) / 2) > tolerance) & (np.diff(x) > 1e-13 * end)
        if not bent.any():
            break
        if len(x) + bent.sum() > MOST_POINTS:
            raise InputError("its payments follow a curve, and only straight lines with corners can be stored")
        x = np.union1d(x, middles[bent])
    kept = [0]
    for last in range(2, len(x)):
        span, ends = slice(kept[-1], last), [kept[-1], last]
        if np.abs(np.interp(x[span], x[ends], y[ends]) - y[span]).max() > 100 * tolerance:
            kept.append(last - 1)
    return [(float(x[place]), float(y[place])) for place in (*kept, -1)]
