"""A convex quadratic on the simplex, by Newton's method on its Fischer-Burmeister KKT system."""

from dataclasses import dataclass

import numpy as np

from supplypact.chain.filters import Array


@dataclass(frozen=True, eq=False)
class NewtonResult:
    weights: Array
    iterations: int
    residual: float
    converged: bool


def minimise_on_simplex(
    hessian: Array, gradient: Array, tolerance: float = 1e-12, most_iterations: int = 200
) -> NewtonResult:
    """Minimise x'Hx / 2 + g'x over x >= 0 with sum x = 1, for a positive definite H.

    With m the multiplier of the sum and s = Hx + g - m, the optimum has x >= 0, s >= 0 and x s = 0, which is
    x + s - sqrt(x^2 + s^2) = 0 (Tliche, Taghipour and Canel-Depitre, 2020). The sum stays one equality, as a
    pair of inequalities would make the Jacobian singular, and a line search makes convergence global. The
    residual is the norm of that system once H is scaled to a mean diagonal of 1.
    """
    size, scale = len(gradient), np.trace(hessian) / len(gradient)
    hessian, gradient = hessian / scale, gradient / scale

    def system(point: Array) -> tuple[Array, Array]:
        weights, slack = point[:-1], hessian @ point[:-1] + gradient - point[-1]
        return np.append(weights + slack - np.hypot(weights, slack), weights.sum() - 1), slack

    point = np.full(size + 1, 1 / size)
    point[-1] = np.mean(hessian @ point[:-1] + gradient)
    values, slack = system(point)
    iterations = 0
    while (residual := float(np.linalg.norm(values))) > tolerance and iterations < most_iterations:
        iterations += 1
        radius = np.maximum(np.hypot(point[:-1], slack), 1e-300)
        by_weight, by_slack = 1 - point[:-1] / radius, 1 - slack / radius
        jacobian = np.block(
            [
                [np.diag(by_weight) + by_slack[:, None] * hessian, -by_slack[:, None]],
                [np.ones((1, size)), np.zeros((1, 1))],
            ]
        )
        step = np.linalg.solve(jacobian, -values)
        for length in 0.5 ** np.arange(50):
            trial, trial_slack = system(point + length * step)
            if np.linalg.norm(trial) <= (1 - 1e-4 * length) * residual:
                point, values, slack = point + length * step, trial, trial_slack
                break
        else:
            break
    return NewtonResult(point[:-1], iterations, residual, residual <= tolerance)
