"""The nucleolus, by a sequence of linear programs."""

from itertools import combinations, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog

from supplypact.chain.filters import Array
from supplypact.errors import InputError, LimitError
from supplypact.progress import track
from supplypact.sharing.coalition_values import MOST_CONNECTED, GraphWorths, Listing, TableWorths, Worths

MOST_WITHOUT_CORE = 14
MOST_AT_ONCE = 6000
"""With more coalitions than this, a program adds only the constraints that turn out to be violated."""


def nucleolus(worths: Worths) -> Array:
    """Return the shares that minimise the largest excess, then the next largest, and so on (Schmeidler, 1969).

    Connected coalitions decide it whenever the core is not empty (Huberman, 1980). Otherwise all count.
    """
    if worths.listing is None:
        raise LimitError(f"the chain has more connected coalitions than the limit of {MOST_CONNECTED:,}")
    total, alone = worths(worths.players), np.array([worths([name]) for name in worths.players])
    scale = np.abs(worths.listing.worths).max() or 1.0
    if alone.sum() > total + 1e-9 * scale:
        raise InputError("the players get more alone than all together, so no split gives each what it gets alone")
    shares, largest_excess = _minimise_excesses(worths.listing, total / scale, alone / scale, scale)
    if largest_excess > 1e-7 and isinstance(worths, GraphWorths):
        if len(alone) > MOST_WITHOUT_CORE:
            raise LimitError(f"the core is empty, and the nucleolus then has a limit of {MOST_WITHOUT_CORE} firms")
        subsets = (part for size in range(len(alone)) for part in combinations(worths.players, size + 1))
        return nucleolus(TableWorths({part: worths(part) for part in subsets}))
    return np.asarray(shares * scale)


def _minimise_excesses(listing: Listing, total: float, alone: Array, scale: float) -> tuple[Array, float]:
    """Return the nucleolus, and the largest excess of any coalition there.

    Each program fixes only the coalitions with a positive dual price, which are tight in *every* optimal
    solution. Fixing all that are tight in the one solution found would give a wrong answer.
    """
    members, worths, count = listing.members, listing.worths / scale, len(alone)
    fixed, at_first = np.ones((1, count)), (members.sum(axis=1) == 1) | (len(members) <= MOST_AT_ONCE)
    shares, levels = alone + (total - alone.sum()) / count, [-np.inf]
    for _ in track(repeat(None), "Finding the nucleolus", count):
        if not (free := null_space(fixed)).size:
            break
        undecided = np.abs(members @ (free @ np.sqrt(np.arange(2.0, free.shape[1] + 2)))) > 1e-9
        rows, excess = np.flatnonzero(undecided & at_first), worths - members @ shares
        while True:
            move, level, prices = _best_move(members[rows], excess[rows], fixed, np.maximum(shares - alone, 0))
            left = np.where(undecided, excess - members @ move - level, 0)
            left[rows] = 0
            if not (beyond := np.flatnonzero(left > 1e-9)).size:
                break
            rows = np.append(rows, beyond[np.argsort(-left[beyond])[:200]])
        shares, fixed = shares + move, np.vstack([fixed, members[rows[prices > 1e-8]]])
        levels.append(level)
    return shares, max(levels)


def _best_move(members: Array, excess: Array, fixed: Array, spare: Array) -> tuple[Array, float, Array]:
    """Return the change in shares that minimises the largest excess, that excess, and each coalition's dual price.

    No change is always feasible, so rounding in earlier programs cannot make this one infeasible. The variables are
    the change's cumulative sums, so that a coalition of consecutive firms has only two coefficients.
    """

    def by_sums(rows: Array, level: ArrayLike) -> Any:
        return sparse.csr_array(np.column_stack([-np.diff(rows, append=0), np.broadcast_to(level, len(rows))]))

    count = len(spare)
    result = linprog(
        np.append(np.zeros(count), 1),
        -sparse.vstack([by_sums(members, 1), by_sums(np.eye(count), 0)]),
        np.append(-excess, spare),
        by_sums(fixed, 0),
        np.zeros(len(fixed)),
        (None, None),
        method="highs-ds",
        # At these tolerances presolve takes some degenerate programs for infeasible.
        options={"presolve": False, "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise InputError(f"a linear program of the nucleolus did not converge: {result.message}")
    return np.diff(result.x[:-1], prepend=0), result.x[-1], -result.ineqlin.marginals[: len(excess)]
