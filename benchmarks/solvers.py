"""The package's own solvers beside SciPy's SLSQP and Clarabel, each put in their place in a whole study.

Name some rows to run only those.
"""

import sys
import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import clarabel
import numpy as np
from harness import finish, target
from ordinary_chains import WEIGHTS, charged, forecasting
from scipy import sparse
from scipy.optimize import minimize

import supplypact as sp
from supplypact.games.solvers.quasi_newton import MOST_STEPS, SearchStep, nearest_allowed


def slsqp(probe, metric, limits, bounds, tolerance):
    """Stands in for `quasi_newton`, from the same start and in coordinates that give it the same first Hessian."""
    start, _ = nearest_allowed(metric, np.zeros(len(metric)), limits, bounds, np.zeros(len(bounds), dtype=bool))
    unit = 1e5 * tolerance
    basis = np.linalg.inv(np.linalg.cholesky(metric / unit)).T
    rows, floors, last, allowed = limits @ basis, bounds - limits @ start, {}, []

    def probed(z):
        if z.tobytes() not in last:
            last.clear()
            last[z.tobytes()] = probe(point := start + basis @ z)
            if (rows @ z >= floors - 1e-7).all():
                allowed.append((last[z.tobytes()][0], point))
        return last[z.tobytes()]

    found = minimize(
        lambda z: min(probed(z)[0] / unit, 1e30),
        np.zeros(len(start)),
        jac=lambda z: probed(z)[1]() @ basis / unit,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda z: rows @ z - floors, "jac": lambda z: rows},
        options={"ftol": tolerance / unit / 2, "maxiter": MOST_STEPS},
    )
    yield SearchStep(min(allowed, key=lambda each: each[0])[1], 0.0 if found.success else np.inf, found.success)


def cone_search(program, weights, floors):
    """Stands in for the interior-point search, on the very same sparse program."""
    size, count, norms = program._size, len(weights), program._norms

    def rows(terms):
        values, columns, widths = [np.zeros(0)], [np.zeros(0, int)], [0]
        for start, first, _, width, height in terms.places.tolist():
            values.append(terms.entries[start : start + width * height].reshape(width, height).T.ravel())
            columns.append(np.tile(terms.columns[first : first + width], height))
            widths += [width] * height
        parts = np.concatenate(values), np.concatenate(columns), np.cumsum(widths)
        return sparse.csr_matrix(parts, (len(terms.offsets), size + count))

    linear = len(floors.offsets)
    order = np.insert(np.arange(linear + len(norms.offsets)), linear + norms.places[:, 2], np.arange(-count, 0))
    matrix = sparse.vstack([rows(floors), rows(norms), sparse.eye(count, size + count, size)], "csr")[order]
    offsets = np.concatenate([floors.offsets, norms.offsets, np.zeros(count)])[order]
    cones = [clarabel.NonnegativeConeT(linear), *(clarabel.SecondOrderConeT(1 + n) for n in norms.places[:, 4])]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    objective = sparse.csc_matrix((size + count, size + count)), np.append(np.zeros(size), weights)
    found = clarabel.DefaultSolver(*objective, -matrix.tocsc(), offsets, cones, settings).solve()
    return (np.array(found.x[:size]), found.obj_val) if str(found.status).endswith("Solved") else None


PEERS = {
    "SLSQP": {
        f"supplypact.games.{each}.quasi_newton": slsqp for each in ("simulated.joint_search", "base_stock.exact")
    },
    "Clarabel": {"supplypact.games.forecast.norms_program.NormsProgram._search": cone_search},
}
SIMULATED = {"method": "simulated"}
ROWS = {
    "solve, 4 simulated firms": ("SLSQP", sp.solve, forecasting(4, WEIGHTS) | SIMULATED),
    "solve, 4 simulated firms with 52 weights": (
        "SLSQP",
        sp.solve,
        forecasting(4, WEIGHTS | {"window": 52}) | SIMULATED,
    ),
    "solve, 4 simulated firms with SES": ("SLSQP", sp.solve, forecasting(4, "ses") | SIMULATED),
    "solve, 8 simulated firms with 52 weights": (
        "SLSQP",
        sp.solve,
        forecasting(8, WEIGHTS | {"window": 52}) | SIMULATED,
    ),
    "solve, 10 simulated firms": ("SLSQP", sp.solve, forecasting(10, WEIGHTS) | SIMULATED),
    "solve, 50 base-stock firms": ("SLSQP", sp.solve, charged(50)),
    "run, 4 forecasting firms": ("Clarabel", sp.run, forecasting(4, WEIGHTS)),
    "share, 10 forecasting firms": ("Clarabel", sp.share, forecasting(10, WEIGHTS)),
    "share, 20 forecasting firms": ("Clarabel", sp.share, forecasting(20, WEIGHTS)),
}


def timed(command, tables, replacements):
    """CPU seconds, and the least cost or the savings that the study found."""
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(patch(name, replacement))
        start = time.process_time()
        found = command(tables).to_dict()
    return time.process_time() - start, found["optimum"]["total_cost"] if "optimum" in found else found["savings"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SupplypactWarning)
    for method in ({}, SIMULATED):  # loads the compiled code
        sp.solve(forecasting(2, WEIGHTS) | method)
    for name in sys.argv[1:] or ROWS:
        peer, command, tables = ROWS[name]
        (ours, reached), (theirs, peer_reached) = timed(command, tables, {}), timed(command, tables, PEERS[peer])
        print(f"{name}: {reached:.7g} in {ours:.1f} s; with {peer}, {peer_reached:.7g} in {theirs:.1f} s", flush=True)
        target("  difference between the answers", abs(reached / peer_reached - 1), at_most=1e-3)
    finish()
