"""Checks orders against those that their rule gives. Inspections in `play` and `settle` both use it."""

import numpy as np

from supplypact.chain.filters import Array

PRINTED = 1e-4
"""The part of its mean order by which a firm may be off, as the numbers on its term sheet are rounded."""
SCALES = 10.0 ** np.arange(7)[:, None, None]
"""The factors that make whole numbers of orders with 0 to 6 decimals."""


class OrderCheck:
    """Allows for rounding, which it learns from all the orders that it has been shown.

    A firm whose orders are all whole may round up or down. One that keeps some decimals may be 5 off in the last.
    """

    def __init__(self, firms: int) -> None:
        self._rounded = np.ones((len(SCALES), firms), dtype=bool)
        self._total_due, self._periods = np.zeros(firms), 0

    def breaches(self, ordered: Array, due: Array) -> Array:
        """Tell which orders break their rule. Both arrays are by period and firm, and NaN is left unchecked."""
        self._rounded &= ~(np.abs(ordered - np.rint(ordered * SCALES) / SCALES) > 1e-9).any(axis=1)
        self._total_due += np.nansum(np.abs(due), axis=0)
        self._periods += len(due)
        last_digit = (self._rounded / SCALES[:, 0]).max(axis=0)
        allowed = np.maximum(np.minimum(5 * last_digit, 0.999), PRINTED * self._total_due / self._periods)
        return np.asarray(np.abs(ordered - due) > allowed + 1e-12)
