"""Checks orders against those that their rule gives. Inspections in `play` and `settle` both use it."""

from typing import Any

import numpy as np

from supplypact.chain.filters import Array

PRINTED = 1e-4
"""The part of its mean order by which a firm may be off, as the numbers on its term sheet are rounded."""
SCALES = 10.0 ** np.arange(7)[:, None, None]
"""The factors that make whole numbers of figures with 0 to 6 decimals."""
STEADY = 3.0
"""Departures are steady once their sum is this many times the root of their sum of squares. Ten alike are enough."""


def last_digit(figures: Array) -> Array:
    """Give the unit of the last digit that each column of figures keeps, or 0 beyond six decimals."""
    rounded = ~(np.abs(figures - np.rint(figures * SCALES) / SCALES) > 1e-9).any(axis=1)
    return np.asarray((rounded / SCALES[:, 0]).max(axis=0))


def steady_lean(departures: Array) -> Array:
    """Give each column's mean departure where it keeps to one side, and else 0. NaN is left out."""
    total, count = np.nansum(departures, axis=0), np.isfinite(departures).sum(axis=0)
    return np.where(total**2 > STEADY**2 * np.nansum(departures**2, axis=0), total / np.maximum(count, 1), 0.0)


class OrderCheck:
    """Allows for rounding, which it learns from all the orders that it has been shown.

    A firm whose orders are all whole may round up or down. One that keeps some decimals may be 5 off in the last.
    Any order may be off by the ``tolerance``, unless such orders keep to one side of the rule and go further than
    the next whole case. The case is the largest quantity that divides all of the firm's orders.
    """

    def __init__(self, firms: int, tolerance: float | None = None) -> None:
        self._tolerance, self._digit, self._case = tolerance or 0.0, np.ones(firms), np.zeros(firms, dtype=np.int64)
        self._total_due, self._periods = np.zeros(firms), 0
        self._sum, self._squares = np.zeros(firms), np.zeros(firms)

    def breaches(self, ordered: Array, due: Array) -> Array:
        """Tell which orders break their rule. Both arrays are by period and firm, and NaN is left unchecked."""
        self._digit = np.minimum(self._digit, last_digit(ordered))
        self._total_due += np.nansum(np.abs(due), axis=0)
        self._periods += len(due)
        rounding = np.maximum(np.minimum(5 * self._digit, 0.999), PRINTED * self._total_due / self._periods)
        off = np.abs(ordered - due)
        broken: Any = off > np.maximum(rounding, self._tolerance) + 1e-9
        if not self._tolerance:
            return np.asarray(broken)
        thousandths = np.rint(1000 * np.nan_to_num(ordered)).astype(np.int64)
        self._case = np.gcd(self._case, np.gcd.reduce(thousandths))
        unexplained = np.where((off > np.maximum(rounding, 0.999e-3 * self._case)) & ~broken, ordered - due, 0.0)
        sums, squares = self._sum + unexplained.cumsum(axis=0), self._squares + (unexplained**2).cumsum(axis=0)
        self._sum, self._squares = sums[-1], squares[-1]
        return np.asarray(broken | ((sums**2 > STEADY**2 * squares) & (unexplained * sums > 0)))
