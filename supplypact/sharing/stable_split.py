"""The split nearest a target that leaves no coalition and no single firm short."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog, nnls

from supplypact.chain.filters import Array
from supplypact.errors import InputError, LimitError
from supplypact.sharing.coalition_values import MOST_CONNECTED, Worths

ROUNDING = 1e-9
"""The slack in every bound, as a part of the largest value. It gives a feasible set of one point some room."""
ADDED_AT_ONCE = 200


def stable_split(worths: Worths, target: Array, floors: Array) -> Array:
    """Return the shares nearest ``target``, by Euclidean distance, that are in the core and reach the ``floors``.

    If there are none, every bound is first lowered by the least amount that allows some. The sum stays the target's.
    """
    if worths.listing is None:
        raise LimitError(f"the chain has more connected coalitions than the limit of {MOST_CONNECTED:,}")
    count, members = len(target), worths.listing.members
    scale = max(np.abs(worths.listing.worths).max(), np.abs(floors).max()) or 1.0
    lacking = np.append(floors - target, worths.listing.worths - members @ target) / scale
    moves = null_space(np.ones((1, count)))  # orthonormal, so they keep distances
    if lacking.max() <= ROUNDING or count == 1:
        return target

    def solved(solve: Callable[[Array, Array], tuple[Array, float]], lacking: Array) -> tuple[Array, float]:
        """Solve on the floors, and add the coalitions that turn out to be short."""
        chosen = np.zeros(0, dtype=int)
        while True:
            rows = np.vstack([np.eye(count), members[chosen]]) @ moves
            step, shortfall = solve(rows, np.append(lacking[:count], lacking[count + chosen]))
            short = lacking[count:] - members @ (moves @ step) - shortfall
            short[chosen] = 0.0
            if not len(found := np.flatnonzero(short > ROUNDING)):
                return step, shortfall
            chosen = np.append(chosen, found[np.argsort(-short[found])[:ADDED_AT_ONCE]])

    _, shortfall = solved(_least_shortfall, lacking)
    step, _ = solved(_shortest_step, lacking - shortfall - 2 * ROUNDING)
    return np.asarray(target + scale * moves @ step)


def _least_shortfall(rows: Array, bounds: Array) -> tuple[Array, float]:
    """Return a step x and the least s >= 0 with rows x + s >= bounds."""
    free = rows.shape[1]
    found = linprog(
        np.append(np.zeros(free), 1),
        -np.column_stack([rows, np.ones(len(rows))]),
        -bounds,
        bounds=[(None, None)] * free + [(0, None)],
        method="highs-ds",
        options={"primal_feasibility_tolerance": ROUNDING, "dual_feasibility_tolerance": ROUNDING},
    )
    if not found.success:
        raise InputError(f"the linear program of the stable split did not converge: {found.message}")
    return found.x[:-1], max(float((bounds - rows @ found.x[:-1]).max()), 0.0)


def _shortest_step(rows: Array, bounds: Array) -> tuple[Array, float]:
    """Return the shortest x with rows x >= bounds, by least distance programming (Lawson and Hanson, 1974)."""
    matrix, last = np.vstack([rows.T, bounds]), np.eye(rows.shape[1] + 1)[-1]
    tight = nnls(matrix, last, maxiter=30 * len(rows))[0] > 0
    # The multipliers can be huge, so the step is worked out from the bounds that they show to be tight.
    step = np.linalg.lstsq(rows[tight], bounds[tight], rcond=1e-10)[0]
    if (bounds - rows @ step).max() > 100 * ROUNDING:
        raise InputError("the search for the stable split nearest Shapley's did not converge")
    return step, 0.0
