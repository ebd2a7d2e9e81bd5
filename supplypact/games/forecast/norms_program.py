"""The least sum of norms inside a polyhedron, laid out for `interior_point`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.filters import Array

if TYPE_CHECKING:
    from supplypact.games.forecast.interior_point import Terms

STRIDE = 16
"""The first program keeps every so many points of a curve as limits."""
CLOSE, REACH = 0.02, 4
"""A dip within `CLOSE` of zero becomes a limit too, with `REACH` points on each side."""

Columns = NDArray[np.intp]


class NormTerm(NamedTuple):
    """The vector ``offset + matrix @ x[columns]``. No column comes twice."""

    offset: Array
    matrix: Array
    columns: Columns

    def at(self, x: Array) -> Array:
        return np.asarray(self.offset + self.matrix @ x[self.columns])

    def only(self, rows: Any) -> "NormTerm":
        return NormTerm(self.offset[rows], self.matrix[rows], self.columns)


class NormsProgram:
    """Minimise a weighted sum of the lengths of ``norms``, while no entry of the ``floors`` or ``curves`` is negative.

    A curve is a smooth function on a fine grid, of which only the dips can bind. So the program is solved on a few
    of its points, and again with those around the dips, until the answer keeps to them all.
    """

    def __init__(self, norms: Sequence[NormTerm], floors: Sequence[NormTerm], curves: Sequence[NormTerm] = ()) -> None:
        self._norms, self._floors, self._curves = _packed(norms), floors, curves
        self._coarse = [np.arange(len(curve.offset)) % STRIDE == 0 for curve in curves]
        self._first = self._floors_at(self._coarse)
        self._size = int(self._norms.columns.max()) + 1
        self.band = max(map(_band, (self._norms, self._first)))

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

    def _floors_at(self, held: Sequence[Any]) -> "Terms":
        return _packed([*self._floors, *map(NormTerm.only, self._curves, held)])

    def _search(self, weights: Array, floors: "Terms") -> tuple[Array, float] | None:
        from supplypact.games.forecast.interior_point import search  # numba takes a while to load

        x, band = np.zeros(self._size), np.zeros((self._size, self.band))
        room = np.zeros((6, len(floors.offsets))), np.zeros((3, len(self._norms.offsets))), np.zeros((3, self._size))
        least = search(np.ascontiguousarray(weights, dtype=float), self._norms, floors, x, band, *room)
        return (x, least) if np.isfinite(least) else None


def _around_dips(values: Array) -> Any:
    """The points of a curve that are below zero, or beside a dip that comes close to it."""
    walls = np.concatenate([[np.inf], values, [np.inf]])
    near = values < 0
    for dip in np.flatnonzero((values <= walls[:-2]) & (values <= walls[2:]) & (values < CLOSE)).tolist():
        near[max(dip - REACH, 0) : dip + REACH + 1] = True
    return near


def _packed(terms: Sequence[NormTerm]) -> "Terms":
    """Pack terms into flat arrays, by column. A matrix that several share is stored once."""
    from supplypact.games.forecast.interior_point import Terms

    offsets, entries, variables, places = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, dtype=np.int64)], []
    starts, stored, first, row = dict[int, int](), 0, 0, 0
    for offset, matrix, columns in terms:
        if id(matrix) not in starts:
            starts[id(matrix)] = stored
            entries.append(matrix.T.ravel())
            stored += matrix.size
        places.append((starts[id(matrix)], first, row, len(columns), len(offset)))
        offsets.append(offset)
        variables.append(columns)
        first, row = first + len(columns), row + len(offset)
    joined = np.concatenate(offsets), np.concatenate(entries), np.concatenate(variables)
    return Terms(*joined, np.array(places, dtype=np.int64).reshape(-1, 5))


def _band(terms: "Terms") -> int:
    """The longest run of variables that one term reaches across."""
    firsts = terms.places[:, 1]
    spans = np.maximum.reduceat(terms.columns, firsts) - np.minimum.reduceat(terms.columns, firsts)
    return int(spans.max(initial=0)) + 1
