"""The least sum of norms inside a polyhedron, by a compiled interior-point method.

This is Mehrotra's predictor and corrector. Each norm's direction is a variable of its own, as in Chan, Golub and
Mulet (1999), which keeps Newton's steps from overshooting. It needs norms that stay clear of zero, as the spread of
a net stock does. Every term reaches variables that lie close together, so Newton's system is banded.

Valuing coalitions takes hundreds of these programs, and several times as long with Clarabel (benchmarks/solvers.py).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.filters import Array
from supplypact.engines.compiled.jit import vectorised

MOST_STEPS = 80
ACCURACY = 1e-10
"""The duality gap and Newton's decrement at the end, as parts of the least sum."""

Indices = NDArray[np.int64]


class Terms(NamedTuple):
    """Affine functions, one after another. ``places`` has a row for each: where its matrix starts among the
    ``entries``, its first place among the ``columns`` and among the ``offsets``, and how many it has of each."""

    offsets: Array
    entries: Array
    columns: Indices
    places: Indices


@vectorised
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vectorised
def _add(factor: float, vector: Array, total: Array) -> None:
    for i in range(len(vector)):
        total[i] += factor * vector[i]


@vectorised
def _add_entry(amount: float, one: int, other: int, band: Array) -> None:
    """Add to a symmetric matrix, whose entry j places right of the diagonal in row i is ``band[i, j]``."""
    band[np.uint64(min(one, other)), np.uint64(abs(one - other))] += amount


@vectorised
def _add_products(terms: Terms, x: Array, total: Array) -> None:
    _, entries, columns, places = terms
    for term in range(len(places)):
        start, first, row, width, rows = places[term]
        for i in range(width):
            _add(x[columns[first + i]], entries[start + i * rows : start + (i + 1) * rows], total[row : row + rows])


@vectorised
def _add_transposed(terms: Terms, by_row: Array, total: Array) -> None:
    _, entries, columns, places = terms
    for term in range(len(places)):
        start, first, row, width, rows = places[term]
        for i in range(width):
            total[columns[first + i]] += _dot(
                entries[start + i * rows : start + (i + 1) * rows], by_row[row : row + rows]
            )


@vectorised
def _add_squares(terms: Terms, weights: Array, band: Array) -> None:
    """Add A' diag(weights) A for each matrix A."""
    _, entries, columns, places = terms
    for term in range(len(places)):
        start, first, row, width, rows = places[term]
        own = weights[row : row + rows]
        for i in range(width):
            one = entries[start + i * rows : start + (i + 1) * rows]
            for j in range(i, width):
                other, total = entries[start + j * rows : start + (j + 1) * rows], 0.0
                for k in range(rows):
                    total += one[k] * own[k] * other[k]
                _add_entry(total, columns[first + i], columns[first + j], band)


@vectorised
def _model_norms(weights: Array, terms: Terms, by_error: Array, by_variable: Array, band: Array) -> float:
    """The sum of the norms. Its gradient is added to the first row ``by_variable``, and its curvature to the band."""
    total, errors, directions, bends = 0.0, by_error[0], by_error[1], by_error[2]
    gradient, along, turn = by_variable[0], by_variable[1], by_variable[2]
    _, entries, columns, places = terms
    for term in range(len(places)):
        start, first, row, width, rows = places[term]
        error = errors[row : row + rows]
        norm = np.sqrt(_dot(error, error))
        total += weights[term] * norm
        bends[row : row + rows] = weights[term] / norm
        for i in range(width):
            column = entries[start + i * rows : start + (i + 1) * rows]
            along[i] = weights[term] * _dot(column, error) / norm
            turn[i] = _dot(column, directions[row : row + rows]) / (2 * norm)
            gradient[columns[first + i]] += along[i]
            for j in range(i + 1):
                _add_entry(-along[i] * turn[j] - along[j] * turn[i], columns[first + i], columns[first + j], band)
    _add_squares(terms, bends, band)
    return total


@vectorised
def _move_norms(places: Indices, shift: Array, errors: Array, directions: Array) -> None:
    for term in range(len(places)):
        rows = slice(places[term, 2], places[term, 2] + places[term, 4])
        error, change, direction = errors[rows], shift[rows], directions[rows]
        square, along = _dot(error, error), _dot(error, change)
        for k in range(len(error)):
            direction[k] = (error[k] + change[k] - direction[k] * along / square**0.5) / square**0.5
            error[k] += change[k]
        _add(min(_dot(direction, direction) ** -0.5, 1.0) - 1, direction, direction)


@vectorised
def _factor(band: Array) -> bool:
    """Overwrite the matrix by D L' of its L D L', and say whether it is positive definite.

    A direction whose pivot is lost in rounding is held still, as in Wright (1999).
    """
    (size, width), definite = band.shape, True
    for i in range(size):
        if not band[i, 0] > 0:
            band[i, 0], definite = 1e300, False
        # Short slices cost more than their sums, and signed indices are checked for counting from the end.
        reach = min(width, size - i)
        while band[i, reach - 1] == 0:
            reach -= 1
        for j in range(1, reach):
            factor, row = band[i, j] / band[i, 0], np.uint64(i + j)
            for k in range(reach - j):
                band[row, k] -= factor * band[i, np.uint64(j + k)]
    return definite


@vectorised
def _substitute(band: Array, vector: Array) -> None:
    size, width = band.shape
    for i in range(size):
        _add(-vector[i] / band[i, 0], band[i, 1 : min(width, size - i)], vector[i + 1 :])
    for i in range(size - 1, -1, -1):
        vector[i] = (vector[i] - _dot(band[i, 1 : min(width, size - i)], vector[i + 1 :])) / band[i, 0]


@vectorised
def search(
    weights: Array,
    norms: Terms,
    limits: Terms,
    x: Array,
    band: Array,
    by_floor: Array,
    by_error: Array,
    by_variable: Array,
) -> float:
    """Move x from zero, which need not be allowed, to the best point. Gives the sum there, or infinity for none.

    The last four arguments are zeros to work in. The floors' values differ from their slack by the part of
    ``missing`` that is still ``unmet``.
    """
    floors = limits.offsets
    count, errors, directions, shift = len(floors), by_error[0], by_error[1], by_error[2]
    slack, duals, missing = by_floor[0], by_floor[1], by_floor[2]
    firmness, aim, change = by_floor[3], by_floor[4], by_floor[5]
    unmet, gradient, move = 1.0, by_variable[0], by_variable[1]
    _add(1.0, norms.offsets, errors)
    for step in range(MOST_STEPS):
        band[:], gradient[:], aim[:] = 0.0, 0.0, 0.0
        total = _model_norms(weights, norms, by_error, by_variable, band)
        if step == 0:
            for k in range(count):
                slack[k] = abs(floors[k]) + 0.2
                duals[k], missing[k] = total / (count * slack[k]), floors[k] - slack[k]
        for k in range(count):
            firmness[k] = duals[k] / slack[k]
        _add_squares(limits, firmness, band)
        gap, primal, dual = _dot(slack, duals), 1.0, 1.0
        # Only near the end do the floors that bind swamp all else.
        if not _factor(band) and not 0 < gap < 1e-6 * total:
            break
        for corrected in range(2):
            move[:] = 0.0
            _add(-1.0, gradient, move)
            for k in range(count):
                change[k] = aim[k] - firmness[k] * unmet * missing[k]
            _add_transposed(limits, change, move)
            _substitute(band, move)
            change[:] = 0.0
            _add(unmet, missing, change)
            _add_products(limits, move, change)
            primal, dual, second = 0.99, 0.99, 0.0
            for k in range(count):
                part = change[k] / slack[k]
                primal, dual = max(primal, -part), max(dual, 1 + part - aim[k] / duals[k])
                second += duals[k] * change[k] * (1 + part)
            if corrected:
                break
            # A dual beyond 1 would turn negative: a floor that the search is yet to let go of.
            if max(gap, -_dot(gradient, move)) <= ACCURACY * total and unmet < 1e-13 and dual < 1.1:
                return total
            length = 1 / max(primal, dual, 1.0)
            centring = max(1 - length - length**2 * second / gap, 0.0) ** 3
            target = max(centring * gap, ACCURACY * total / 10) / count
            for k in range(count):
                aim[k] = (target + length * duals[k] * change[k] * (1 + change[k] / slack[k])) / slack[k]
        primal, dual = 0.99 / primal, 0.99 / dual
        for k in range(count):
            duals[k] += dual * (aim[k] - duals[k] - firmness[k] * change[k])
            slack[k] += primal * change[k]
        unmet *= 1 - primal
        _add(primal - 1, move, move)
        _add(1.0, move, x)
        shift[:] = 0.0
        _add_products(norms, move, shift)
        _move_norms(norms.places, shift, errors, directions)
    return np.inf
