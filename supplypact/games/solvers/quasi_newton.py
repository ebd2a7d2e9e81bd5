"""Minimising a function of many numbers inside a polyhedron, one step at a time.

SciPy's SLSQP is as fast and as accurate (see benchmarks/solvers.py), but cannot pause between steps. Here each step is
a round of the firms' talks, with its own messages in the transcript.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from supplypact.chain.filters import Array
from supplypact.errors import NoPlanError

MOST_STEPS = 400
MOST_STALLS = 5
MOST_FAILURES = 8
SHORTEST_STEP = 1e-3
LARGEST_BREACH = 1e-6
"""A step that misses a limit by more than this part of its length was spoilt by rounding."""

Probe = Callable[[Array], tuple[float, Callable[[], Array]]]
"""Gives the value at a point, and a way to get the gradient there."""


class SearchStep(NamedTuple):
    """A point reached, and what the next step promises to gain. ``settled`` marks the last of a converged search."""

    point: Array
    promise: float
    settled: bool


def quasi_newton(probe: Probe, metric: Array, limits: Array, bounds: Array, tolerance: float) -> Iterator[SearchStep]:
    """Damped BFGS from the allowed point nearest to zero, keeping limits @ y >= bounds throughout.

    ``metric`` is a guess at the Hessian. The search settles at a local minimum: where a step promises less than
    ``tolerance``, or where several in a row gain nothing, as at a kink. Where rounding spoils the updated metric, the
    search goes on with the guess, and then with stiffer ones. Where those give no step either, it ends unsettled.
    """
    point, binding = nearest_allowed(metric, np.zeros(len(metric)), limits, bounds, np.zeros(len(bounds), dtype=bool))
    value, differentiate = probe(point)
    if not np.isfinite(value):
        raise NoPlanError("no decisions were found that keep every link's orders invertible")
    guess, gradient, stalls, failures, promise = metric, differentiate(), 0, 0, np.inf
    for _ in range(MOST_STEPS):
        found = _next_step(metric, gradient, limits, bounds - limits @ point, binding)
        if found is None:
            if (failures := failures + 1) > MOST_FAILURES:
                break
            metric = guess * 100.0 ** (failures - 1)
            continue
        (step, binding), failures = found, 0
        promise = -float(gradient @ step)
        if promise <= tolerance or stalls > min(len(point) - 1, MOST_STALLS):
            yield SearchStep(point, max(promise, 0.0), settled=True)
            return
        length, reached, differentiate = _line_search(probe, point, step, value, promise, tolerance)
        stalls = 0 if reached < value - tolerance / 10 else stalls + 1
        if np.isfinite(reached) and (reached < value or stalls < len(point)):
            # Even a step that fails shows a kink, which the metric then keeps the next from crossing.
            slope = differentiate()
            metric = _updated(metric, length * step, slope - gradient)
        if reached < value:
            point, value, gradient = point + length * step, reached, slope
            yield SearchStep(point, promise, settled=False)
    yield SearchStep(point, promise, settled=False)


def _next_step(metric: Array, gradient: Array, limits: Array, bounds: Array, binding: Any) -> tuple[Array, Any] | None:
    """Return the quadratic model's best step and the limits that bind, or None if it cannot be computed."""
    if not (np.isfinite(metric).all() and np.isfinite(gradient).all()):
        return None
    try:
        step, binding = nearest_allowed(metric, -gradient, limits, bounds, binding)
    except (np.linalg.LinAlgError, RuntimeError, NoPlanError):  # the point is allowed, so a step exists
        return None
    return (step, binding) if (limits @ step >= bounds - LARGEST_BREACH * (1 + np.abs(step).max())).all() else None


def _line_search(
    probe: Probe, point: Array, step: Array, value: float, promise: float, tolerance: float
) -> tuple[float, float, Callable[[], Array]]:
    """Return the first length at which the step gains, or else the shortest worth trying, and the probe there."""
    length = 1.0
    while True:
        reached, differentiate = probe(point + length * step)
        # The minimum of the parabola through both values, kept well inside the step.
        shorter = length * float(np.clip(length * promise / (2 * (reached - value + length * promise) or 1), 0.1, 0.6))
        if reached <= value - 1e-3 * length * promise or shorter * promise < tolerance or shorter < SHORTEST_STEP:
            return length, reached, differentiate
        length = shorter


def _updated(metric: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the metric positive definite."""
    expected = metric @ step
    curvature, seen = step @ expected, step @ change
    if seen < 0.2 * curvature:
        change = expected + 0.8 * curvature / (curvature - seen) * (change - expected)
    return np.asarray(metric - np.outer(expected, expected) / curvature + np.outer(change, change) / (step @ change))


def nearest_allowed(metric: Array, pull: Array, limits: Array, bounds: Array, binding: Any) -> tuple[Array, Any]:
    """Minimise y'My / 2 - pull'y subject to limits @ y >= bounds, and say which limits bind.

    This is Lawson and Hanson's least-distance program, on the limits that bound last time or are broken now.
    """
    scale = np.trace(metric) / len(metric) or 1.0
    root = np.linalg.cholesky(metric / scale + 1e-11 * np.eye(len(metric)))
    free = solve_triangular(root, pull / scale, lower=True, check_finite=False)
    working, step, weights = binding.copy(), np.zeros(len(free)), np.zeros(0)
    while True:
        if working.any():
            rows = solve_triangular(root, limits[working].T, lower=True, check_finite=False)
            breaches = bounds[working] - free @ rows
            far = max(float((breaches / np.linalg.norm(rows, axis=0).clip(1e-300)).max()), 1.0)
            system = np.vstack([rows, breaches / far])
            system /= np.linalg.norm(system, axis=0)
            weights, gap = nnls(system, np.eye(len(system))[-1], maxiter=50 * sum(system.shape))
            if gap < 1e-7:
                raise NoPlanError("no weights keep every link's orders invertible")
            step = far * system[:-1] @ weights / gap**2
        point = solve_triangular(root, free + step, lower=True, trans="T", check_finite=False)
        if not (broken := (limits @ point < bounds - 1e-9) & ~working).any():
            working[working] = weights > 0
            return point, working
        working |= broken
