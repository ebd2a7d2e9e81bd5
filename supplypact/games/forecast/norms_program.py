"""The least sum of norms inside a polyhedron, laid out for `interior_point`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array

STRIDE = 16
"""One in so many of a curve's points is held from the start."""
CLOSE, REACH = 0.02, 4
"""A dip that comes so close to zero is held from then on, with so many points on each side."""

Packed = tuple[Array, Array, Any]


class Term(NamedTuple):
    """The vector ``offset + matrix @ x[first:]``, over as many variables as the matrix has columns."""

    offset: Array
    matrix: Array
    first: int = 0

    def at(self, x: Array) -> Array:
        return np.asarray(self.offset + self.matrix @ x[self.first : self.first + self.matrix.shape[1]])

    def only(self, rows: Any) -> "Term":
        return Term(self.offset[rows], self.matrix[rows], self.first)


class NormsProgram:
    """Minimise a weighted sum of the lengths of ``norms``, while no entry of the ``floors`` or ``curves`` is negative.

    A curve is a smooth function on a fine grid, of which only the dips can bind. So the program is solved on a few
    of its points, and again with those around the dips, until the answer keeps to them all.
    """

    def __init__(self, norms: Sequence[Term], floors: Sequence[Term], curves: Sequence[Term] = ()) -> None:
        self._norms, self._floors, self._curves = _packed(norms), floors, curves
        self._size = max(term.first + term.matrix.shape[1] for term in norms)
        self._band = max(term.matrix.shape[1] for term in (*norms, *floors, *curves))
        self._coarse = [np.arange(len(curve.offset)) % STRIDE == 0 for curve in curves]
        self._first = self._floors_at(self._coarse)

    def solve(self, weights: Array) -> tuple[Array, float] | None:
        """The best x and its sum, or None where the method did not converge, as when no x is allowed."""
        held, found = self._coarse, self._search(weights, self._first)
        while found:
            values = [curve.at(found[0]) for curve in self._curves]
            if all((each[~rows] >= 0).all() for each, rows in zip(values, held, strict=True)):
                break
            held = [rows | _around_dips(each) for each, rows in zip(values, held, strict=True)]
            found = self._search(weights, self._floors_at(held))
        return found

    def _floors_at(self, held: Sequence[Any]) -> Packed:
        return _packed([*self._floors, *map(Term.only, self._curves, held)])

    def _search(self, weights: Array, floors: Packed) -> tuple[Array, float] | None:
        from supplypact.games.forecast.interior_point import search  # numba takes a while to load

        x, band = np.zeros(self._size), np.zeros((self._size, self._band))
        room = np.zeros((6, len(floors[0]))), np.zeros((3, len(self._norms[0]))), np.zeros((3, self._size))
        least = search(np.ascontiguousarray(weights, dtype=float), *self._norms, *floors, x, band, *room)
        return (x, least) if np.isfinite(least) else None


def _around_dips(values: Array) -> Any:
    """The points of a curve that are below zero, or beside a dip that comes close to it."""
    walls = np.concatenate([[np.inf], values, [np.inf]])
    near = values < 0
    for dip in np.flatnonzero((values <= walls[:-2]) & (values <= walls[2:]) & (values < CLOSE)).tolist():
        near[max(dip - REACH, 0) : dip + REACH + 1] = True
    return near


def _packed(terms: Sequence[Term]) -> Packed:
    """All offsets, all matrices by column, and their places. A matrix that terms share is kept once."""
    offsets, entries, places = [np.zeros(0)], [np.zeros(0)], []
    starts, stored, row = dict[int, int](), 0, 0
    for offset, matrix, first in terms:
        if id(matrix) not in starts:
            starts[id(matrix)] = stored
            entries.append(matrix.T.ravel())
            stored += matrix.size
        places.append((starts[id(matrix)], first, row, matrix.shape[1], len(offset)))
        offsets.append(offset)
        row += len(offset)
    return np.concatenate(offsets), np.concatenate(entries), np.array(places, dtype=np.int64).reshape(-1, 5)
