"""Minimising over several numbers together, whatever `Choices` they come from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy.optimize import direct, minimize

from supplypact.chain.filters import Array
from supplypact.games.game import PRECISION, Choices, Interval, NamedValues, Plan, Range
from supplypact.games.solvers.search import Variable, argmin, descend, scan

MOST_COMBINATIONS = 20_000
"""Where every variable has steps, and they combine in no more ways than this, all are tried."""
TRIALS_PER_VARIABLE = 100
MOST_IN_SIMPLEX = 6
"""Nelder and Mead's method follows a ridge, but is slow beyond so many variables."""


def cheapest(cost: Callable[[Any], float], choices: Choices, now: Any, *, near: bool = False) -> Any:
    """The decision of least cost: among all ``choices``, or with ``near`` among those close to ``now``."""
    if isinstance(choices, Interval):
        return argmin(cost, choices, now, near=near)
    if not isinstance(choices, Mapping):
        return min(choices, key=cost)
    plan = {"": now}
    variables = variables_of("", lambda _: choices, plan)
    return joint_minimum(lambda trial: cost(trial[""]), variables, plan, near=near)[""]


def variables_of(player: str, choices: Callable[[Plan], Choices], plan: Plan) -> list[Variable]:
    """A variable for each number in a player's decision. One that picks from a list holds a place in that list."""

    def allowed(key: str | None, plan: Plan) -> Range:
        offered: Any = choices(plan)
        return offered if key is None else offered[key]  # type: ignore[no-any-return]

    def get(key: str | None, plan: Plan) -> tuple[float, Interval]:
        value, among = plan[player] if key is None else plan[player][key], allowed(key, plan)
        if isinstance(among, Interval):
            return float(value), among
        places = (place for place, each in enumerate(among) if each is value or np.array_equal(each, value))
        return next(places, 0), Interval(0, len(among) - 1, 1)

    def put(key: str | None, plan: Plan, number: float) -> Plan:
        among = allowed(key, plan)
        value = number if isinstance(among, Interval) else among[round(number)]
        return {**plan, player: value if key is None else NamedValues(plan[player], **{key: value})}

    keys: list[str | None] = list(offered) if isinstance(offered := choices(plan), Mapping) else [None]
    return [Variable(player, partial(get, key), partial(put, key)) for key in keys]


def joint_minimum(
    cost: Callable[[Plan], float],
    variables: Sequence[Variable],
    plan: Plan,
    precision: float = PRECISION,
    *,
    near: bool = False,
) -> Plan:
    """The cheapest plan found by moving all the variables together. A tie goes to ``plan``.

    A small finite set is searched in full. Otherwise DIRECT (Jones, Perttunen and Stuckman, 1993) samples the whole
    box, and local searches start from its best point and from ``plan``. A narrow dip can be missed.
    """
    ranges = [variable.get(plan)[1] for variable in variables]
    if all(each.step for each in ranges) and prod(each.count for each in ranges) <= MOST_COMBINATIONS:
        grid = product(*(np.linspace(0, 1, int(each.count)) for each in ranges))
        return min([plan, *(_placed(variables, plan, places) for places in grid)], key=cost)
    starts = [plan]
    if not near:
        at, count = partial(_placed, variables, plan), len(variables)
        finite = _capped(cost, plan)
        sampled = direct(lambda x: finite(at(x)), [(0, 1)] * count, maxfun=TRIALS_PER_VARIABLE * count).x
        diagonal = np.linspace(np.zeros(count), np.ones(count), 33)  # DIRECT never reaches a corner
        starts.append(min(map(at, [sampled, *diagonal]), key=cost))
    found = min((_polished(cost, variables, start) for start in starts), key=cost)
    return descend(cost, variables, found, precision, near=near)


def options(choices: Choices) -> Sequence[Any]:
    """A finite cover of some choices. Several named numbers lie on a grid of about 400 points."""
    if isinstance(choices, Interval):
        return list(scan(choices).tolist())
    if not isinstance(choices, Mapping):
        return choices
    points = max(round(441 ** (1 / len(choices))), 2)
    covers = [each.spaced(points).tolist() if isinstance(each, Interval) else each for each in choices.values()]
    grid: Iterable[Any] = product(*covers)
    if prod(map(len, covers)) > 1000:  # Kronecker's sequence spreads a sample evenly, from corner to corner
        places = np.arange(440)[:, None] * np.e ** (1 / np.arange(1, len(covers) + 1)) % 1 * list(map(len, covers))
        rows = [*places.astype(int), [-1] * len(covers)]
        grid = ([cover[place] for cover, place in zip(covers, row, strict=True)] for row in rows)
    return [NamedValues(zip(choices, values, strict=True)) for values in grid]


def _placed(variables: Sequence[Variable], plan: Plan, places: Any) -> Plan:
    """The plan with each variable at a place from 0 to 1 in its range, which may depend on those before it."""
    for variable, place in zip(variables, places, strict=True):
        within = variable.get(plan)[1]
        value = float(within.low + min(max(place, 0), 1) * (within.last - within.low))
        plan = variable.set(plan, float(within.snap(value)) if within.step else value)
    return plan


def _polished(cost: Callable[[Plan], float], variables: Sequence[Variable], plan: Plan) -> Plan:
    """A local search over the continuous variables, by slopes and then, for ridges, without them."""
    read = [(variable, *variable.get(plan)) for variable in variables]
    free = [(variable, value, within) for variable, value, within in read if not within.step and within.width]
    if len(free) < 2:
        return plan
    at, finite, bounds = partial(_placed, [each[0] for each in free], plan), _capped(cost, plan), [(0, 1)] * len(free)
    x = np.clip([(value - within.low) / (within.high - within.low) for _, value, within in free], 0, 1)
    size = abs(finite(plan)) or 1.0

    def scaled(places: Array) -> float:
        return finite(at(places)) / size

    x = minimize(scaled, x, method="L-BFGS-B", jac="3-point", bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-9}).x
    if len(free) <= MOST_IN_SIMPLEX:
        simplex = np.vstack([x, x + np.diag(np.where(x < 0.5, 0.02, -0.02))])
        stop = {"initial_simplex": simplex, "xatol": 1e-8, "fatol": np.inf, "maxfev": 150 * len(free) ** 2}
        x = minimize(scaled, x, method="Nelder-Mead", bounds=bounds, options=stop).x
    return min(plan, at(x), key=cost)


def _capped(cost: Callable[[Plan], float], plan: Plan) -> Callable[[Plan], float]:
    """The cost, with a large number for a plan that is not allowed, as SciPy's methods cannot use infinity."""
    ceiling = 1e6 * (abs(now) + 1) if np.isfinite(now := cost(plan)) else 1e30
    return lambda trial: found if np.isfinite(found := cost(trial)) else ceiling
