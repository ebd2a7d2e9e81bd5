"""Correlation matrices: as a scenario states them, and as the engines need them."""

from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from supplypact.chain.filters import Array
from supplypact.chain.spec import SpecError

ROUNDING = 1e-9


def _coefficient(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= 1 + ROUNDING:
        raise SpecError(f"should be a number from -1 to 1, or a list of rows of them; found {value!r:.60}")
    return float(value)


def _number_or_rows(value: Any) -> Any:
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        return tuple(tuple(map(_coefficient, row)) for row in value)
    return None if value is None else _coefficient(value)


Stated = Annotated[float | tuple[tuple[float, ...], ...] | None, BeforeValidator(_number_or_rows)]


def stated_matrix(stated: float | Sequence[Sequence[float]], names: Sequence[str]) -> Array:
    """Return the correlation matrix for these retailers. Raise if it is not a valid one."""
    count = len(names)
    if not isinstance(stated, Sequence):
        if stated < (least := -1 / (count - 1)) - ROUNDING:
            raise _error(f"{count} demands cannot all move against each other so much; give at least {least:.4g}")
        return np.where(np.eye(count), 1.0, stated)
    if len(stated) != count or any(len(row) != count for row in stated):
        raise _error(f"should have {count} rows of {count} numbers, for {', '.join(names):.200} in that order")
    matrix = np.array(stated)
    if (wrong := np.flatnonzero(matrix.diagonal() < 1 - ROUNDING)).size:
        raise _error(f"that of {names[wrong[0]]!r} with itself should be 1; found {matrix.diagonal()[wrong[0]]:g}")
    if (unequal := np.argwhere(np.abs(matrix - matrix.T) > ROUNDING)).size:
        i, j = unequal[0]
        raise _error(f"{names[i]!r} and {names[j]!r} have both {matrix[i, j]:g} and {matrix[j, i]:g}; make them equal")
    if np.linalg.eigvalsh(matrix)[0] < -ROUNDING * count:
        raise _error("these contradict each other, as the matrix is not positive semi-definite; move some towards 0")
    return matrix


def _error(problem: str) -> SpecError:
    return SpecError(problem, ("correlation",))


def square_root(matrix: Array) -> Array:
    """The symmetric square root, ignoring negative eigenvalues. Unlike Cholesky's, it allows perfect correlation."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(np.where(values > 1e-12 * len(values), values, 0.0)) @ vectors.T)


def consistent(pairwise: Array) -> Array:
    """Return a valid correlation matrix close to coefficients that were estimated pair by pair."""
    root = square_root(pairwise)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.clip(root @ root.T, -1, 1)
