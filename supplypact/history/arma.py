"""Fitting an ARMA process to a series, with its orders chosen by AICc."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from statsmodels.tsa.innovations.arma_innovations import arma_innovations

from supplypact.chain.filters import Array

MOST_AR, MOST_MA = 3, 2
LARGEST_AR_ROOT, LARGEST_MA_ROOT = 0.999, 0.98


@dataclass(frozen=True, eq=False)
class ArmaFit:
    """The fitted coefficients of a zero-mean series, with its standardised one-step errors."""

    ar: Array
    ma: Array
    shock_sd: float
    aicc: float
    residuals: Array
    converged: bool


def fit_arma(series: Array) -> ArmaFit:
    """Fit the ARMA(p <= 3, q <= 2) with the least AICc that a stepwise search finds, by exact maximum likelihood.

    The search (Hyndman and Khandakar, 2008) moves to a neighbouring order for as long as one is better. It
    passes over fits that did not converge; white noise always does.
    """
    fits: dict[tuple[int, int], ArmaFit] = {}
    orders = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]
    while orders := [(p, q) for p, q in orders if (p, q) not in fits and 5 * (p + q) <= len(series)]:
        fits |= {order: fit_order(series, *order) for order in orders}
        p, q = min(fits, key=lambda order: (not fits[order].converged, fits[order].aicc))
        neighbours = [(p - 1, q), (p + 1, q), (p, q - 1), (p, q + 1)]
        orders = [(i, j) for i, j in neighbours if 0 <= i <= MOST_AR and 0 <= j <= MOST_MA]
    return fits[p, q]


def fit_order(series: Array, p: int, q: int) -> ArmaFit:
    """Maximise statsmodels' exact Gaussian likelihood, as the sum of squares that it can be written as."""
    count, scale = len(series), np.sqrt(np.mean(series**2))

    def coefficients(partials: Array) -> tuple[Array, Array]:
        return _from_partials(partials[:p], LARGEST_AR_ROOT), -_from_partials(partials[p:], LARGEST_MA_ROOT)

    def errors(partials: Array) -> tuple[Array, float]:
        """Return the standardised one-step errors, and the geometric mean of their scales."""
        innovations, variances = arma_innovations(series / scale, *coefficients(partials))
        return innovations / np.sqrt(variances), float(np.exp(np.log(variances).mean() / 2))

    partials, converged = np.zeros(p + q), True
    if p + q:
        partials[:1] = np.clip(series[1:] @ series[:-1] / (count * scale**2), -0.9, 0.9) * (1 if p else -0.5)
        try:
            with np.errstate(all="ignore"):
                result = least_squares(lambda x: np.multiply(*errors(x)), partials, bounds=(-1, 1), ftol=1e-7)
            partials, converged = result.x, result.success
        except (ValueError, np.linalg.LinAlgError):  # several roots so near 1 that the covariances break down
            converged = False
    residuals, correction = errors(partials)
    shock_sd, parameters = max(float(np.sqrt(np.mean(residuals**2))), 1e-9) * scale, p + q + 2
    aicc = count * (np.log(2 * np.pi * (shock_sd * correction) ** 2) + 1 + 2 * parameters / (count - parameters - 1))
    return ArmaFit(*coefficients(partials), shock_sd, float(aicc), residuals * scale, converged)


def _from_partials(partials: Array, radius: float) -> Array:
    """Convert partial autocorrelations to AR coefficients whose roots lie within ``radius``."""
    coefficients = np.empty(0)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients * radius ** np.arange(1, len(partials) + 1)
