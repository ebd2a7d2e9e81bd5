"""The records and constants that the compiled kernels share."""

import numpy as np

from supplypact.engines.compiled.lanes import lanes_of
from supplypact.engines.compiled.tape import OF_FIRMS, OF_LINKS

AHEAD = 4
"""The periods by which data is fetched before its use."""
BACKLOG, EXPEDITE, LOST = range(3)
ORDERS, SHARED, INFERRED = range(3)
PROPORTIONAL, LINEAR, UNIFORM, PRIORITY = range(4)


def _constants(counts: str, optional: str, real: str) -> np.dtype[np.void]:
    """Build a record type. Counts are unsigned, so that indexing by them needs no check for a negative index."""
    kinds = {counts: np.uint32, optional: np.int32, real: np.float64}
    return np.dtype([(name, kind) for names, kind in kinds.items() for name in names.split()], align=True)


COUNTS = ("stockouts", "runs", "longest_run")
SUMS = (
    "on_hand",
    "missing",
    "lost",
    "in_transit",
    "returned",
    "unfilled",
    "peak_order",
    "orders",
    "orders_squared",
    "incoming",
    "incoming_squared",
    "placed",
)
"""The fields of a `Tally` that the loop counts and sums, and last the number of orders placed."""
STATE = lanes_of(
    "stock owed on_order order incoming known below position signal forecast lost fill level excess "
    + " ".join(f"sum_{name}" for name in SUMS),
    counts=" ".join(("run", *COUNTS)),
)
LINK_STATE = lanes_of("waiting asked due parts in_transit recovered sum_in_transit sum_parts")
ROW = lanes_of("lanes")
"""One period of demand, of a pipeline or of an order delay, or one delay of a filter."""
TAPED, LINK_TAPED = lanes_of(OF_FIRMS, np.float32), lanes_of(OF_LINKS, np.float32)
FIRM = _constants(
    "information forecast forecast_end plain has_sole_buyer assembles batches first_in last_in first_out last_out "
    "books review review_phase allocation",
    "stream breakdowns cues",
    "mean share demand_weight target forecast_gain usual_forecast stock_gain pipeline_gain echelon capacity tiny "
    "gap minimum multiple safety",
)
LINK = _constants(
    "buyer outside plain silent pipeline wrap longest delayed delay booked notice inverse inverse_end",
    "lead_times projected",
    "ratio mean shows_excess",
)
"""The constants of a firm and of a link.

``forecast``, ``pipeline``, ``delayed``, ``booked`` and ``inverse`` say where rows start. ``longest`` is a lead time.
``stream``, ``breakdowns`` and ``lead_times`` are rows of the demand, or -1. Links are in their buyers' order, and
``outbound`` lists them by supplier. A ``plain`` firm's one link needs none of the steps for assembly, delays and
varying lead times. A firm that ``has_sole_buyer`` supplies just one firm, which is plain, and never breaks down.
One that ``books`` gets orders before they are due, or projections of them. ``cues`` and ``projected`` are rows of the
demand that come from the `Planning`, or -1.
"""
