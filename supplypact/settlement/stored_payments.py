"""Writes `Transfers` as the plain numbers of ``contract.json``, and reads them back."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from supplypact.chain.filters import Array
from supplypact.chain.spec import Spec, SpecError
from supplypact.errors import InputError, warn
from supplypact.games.game import Plan
from supplypact.games.one_season import SeasonPhysics
from supplypact.games.physics import Baseline, Physics
from supplypact.games.transfers import Hedge, Transfers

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
    """The file's entry for one firm's row of a `Transfers`. ``status_quo_rates`` hold the hedge."""

    fixed: float = 0.0
    rates: Rates = Field(default_factory=dict)
    status_quo_rates: Rates = Field(default_factory=dict)
    schedules: tuple[Schedule, ...] = ()


def read_transfers(entries: Mapping[str, Formula], firms: Sequence[str], measures: Sequence[str]) -> Transfers:
    """Make the transfers that `write_transfers` wrote."""
    rows = [entries[name] for name in firms]
    rates = as_array([row.rates for row in rows], firms, measures)
    hedged = as_array([row.status_quo_rates for row in rows], firms, measures)
    # The hedge's mean is already taken off the fixed sums, so its baseline is zero.
    hedge = Hedge(Baseline({}, 0 * rates[0], 0 * rates), hedged) if hedged.any() else None
    schedules = [row.schedules for row in rows]
    extra = partial(_scheduled, schedules, firms[0]) if any(schedules) else None
    return Transfers(rates, np.array([row.fixed for row in rows]), extra=extra, hedge=hedge)


def _scheduled(schedules: Sequence[Sequence[Schedule]], retailer: str, plan: Plan, demand: Array | None) -> Array:
    if demand is None:
        raise InputError("a stored contract has no expected payment; give it the demand")
    sales = np.minimum(plan[retailer], demand)
    amounts = {"sales": sales, "lost_sales": demand - sales}
    return np.array([sum((each.at(amounts[each.of]) for each in own), 0 * sales) for own in schedules])


def as_array(tables: Sequence[Rates], firms: Sequence[str], measures: Sequence[str]) -> Array:
    """Turn each firm's named rates into one array, by that firm, the firm measured and the measure."""
    places = {name: place for place, name in enumerate(firms)}
    rates = np.zeros((len(tables), len(firms), len(measures)))
    for own, table in zip(rates, tables, strict=True):
        for firm, by_measure in table.items():
            own[places[firm]] = [by_measure.get(measure, 0.0) for measure in measures]
    return rates


def by_name(rates: Array, physics: Physics) -> Rates:
    named: Rates = {}
    for firm, measure in zip(*np.nonzero(rates), strict=True):
        named.setdefault(physics.chain.names[firm], {})[physics.measure_names[measure]] = float(rates[firm, measure])
    return named


def write_transfers(transfers: Transfers | None, physics: Physics, plan: Plan) -> dict[str, Formula]:
    """Write down what each firm receives under these transfers, once they are signed for this plan."""
    transfers = transfers or Transfers.none(physics)
    fixed, rates, hedged = transfers.fixed.copy(), transfers.rates.copy(), np.zeros_like(transfers.rates)
    schedules: list[list[Schedule]] = [[] for _ in fixed]
    if transfers.hedge:
        fixed, hedged = fixed + transfers.hedge.payments(physics.blank()), transfers.hedge.rates
    if transfers.extra and isinstance(physics, SeasonPhysics):
        for place in range(len(fixed)):
            constant, schedules[place] = _tabulate(transfers, place, physics, plan, rates[place])
            fixed[place] += constant
    elif transfers.extra:
        fixed += _extra_as_fixed_sums(transfers, physics, plan)
    return {
        name: Formula(
            fixed=float(fixed[place]),
            rates=by_name(rates[place], physics),
            status_quo_rates=by_name(hedged[place], physics),
            schedules=tuple(schedules[place]),
        )
        for place, name in enumerate(physics.chain.names)
    }


def _extra_as_fixed_sums(transfers: Transfers, physics: Physics, plan: Plan) -> Array:
    """Give what ``extra`` pays in each period under the plan, or refuse it if that depends on demand."""
    reach = sum(abs(process.mean) + 10 * process.sd for process in physics.chain.processes)
    expected, by_demand = (transfers.extra_payments(plan, each) for each in (None, np.linspace(0, reach, MOST_POINTS)))
    if np.abs(by_demand - expected).max() > 1e-9 * np.abs(expected).max():
        raise InputError("its `extra` changes with each period's demand; pay by `rates` on the measures instead")
    if transfers.extra_needs_plan(plan):
        warn(
            "The contract's `extra` depends on the plan. It is written down as the fixed sum that it pays under the "
            "agreed one, so `settle` pays that sum even to a firm that leaves the plan."
        )
    return np.asarray(expected[0])


def _tabulate(
    transfers: Transfers, place: int, physics: SeasonPhysics, plan: Plan, rates: Array
) -> tuple[float, list[Schedule]]:
    """Split one firm's ``extra`` for a season into a constant and schedules. What is linear is added to ``rates``.

    The price of a unit and any thresholds stay as they are at the agreed quantity, whatever is then ordered.
    """

    def paid(demand: Array) -> Array:
        return transfers.extra_payments(plan, demand)[:, place]

    order, schedules = physics.sole_order(), []
    quantity, allowed = order.get(plan)
    unsold, sold_out = paid(np.array([0.0, quantity])).tolist()
    try:
        constant = float(transfers.extra_payments(order.set(plan, 0.0), np.zeros(1))[0, place])
    except (ArithmeticError, ValueError) as error:  # a user's own contract may divide by the order
        raise InputError(f"its payments fail for an order of nothing ({error})") from None
    rates[0, 0] += (unsold - constant) / (quantity or 1.0)
    parts: dict[Literal["sales", "lost_sales"], tuple[list[tuple[float, float]], float]] = {
        "sales": (_points(paid, quantity or 1.0), unsold),
        "lost_sales": (_points(lambda lost: paid(quantity + lost), 2 * allowed.high), sold_out),
    }
    for measure, (points, start) in parts.items():
        if len(points) > 2:
            schedules.append(Schedule(of=measure, points=tuple((x, y - start) for x, y in points)))
        else:
            rates[0, physics.measure_names.index(measure)] += (points[1][1] - start) / points[1][0]
    return constant, schedules


def _points(function: Callable[[Array], Array], end: float) -> list[tuple[float, float]]:
    """Find the corners of a function from 0 to ``end``, by halving."""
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
