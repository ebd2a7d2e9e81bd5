"""How long a chain takes to settle from its start, and whether a run was long enough for that."""

from math import ceil, inf

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.estimates import sampling_error
from supplypact.engines.operation import Settings

RELAXATIONS = 5
"""An empty queue comes within 1% of its steady mean in this many times its variance over spare capacity squared."""
MOST_PERIODS = 45_000
"""The most periods, over all firms, that a path is lengthened to."""
DRIFT = 0.01
"""Costs have not settled if the two halves of a run differ by this part of them, and by four standard errors."""
FINEST = 1e-10
"""Demand that varies by less than this part of its mean is lost in rounding."""


def settling_periods(chain: Chain, settings: Settings) -> dict[str, float]:
    """The warm-up that each firm with a capacity needs. It is infinite if the firm can never catch up.

    What it is short of is a queue of its orders. Lost sales bound that queue, and changing demand never settles.
    """
    if settings.shortage == "lost" or not all(stream.stationary for stream in chain.streams):
        return {}
    lasting = [abs(each.shocks.numerator.sum() / each.shocks.denominator.sum()) for each in chain.processes]
    swings: dict[str, Array] = {}
    needed = {}
    for stage in chain:
        stream, share = chain.markets.get(stage.name, (0, 0.0))
        swings[stage.name] = sum(
            (link.ratio * swings[link.buyer] for link in chain.outbound[stage.name]),
            share * np.eye(len(lasting))[stream] * lasting,
        )
        if stage.capacity:
            spare, variance = stage.largest_order - chain.means[stage.name], float(np.square(swings[stage.name]).sum())
            needed[stage.name] = RELAXATIONS * variance / spare**2 if spare > 0 else inf if spare or variance else 0.0
    return needed


def overloaded(chain: Chain, settings: Settings) -> list[str]:
    """The firms whose backlog grows without limit."""
    return [name for name, periods in settling_periods(chain, settings).items() if periods == inf]


def warm_up_needed(chain: Chain, settings: Settings) -> int:
    """The warm-up that capacities call for, as far as runs of three times that length can be afforded."""
    longest = max(settling_periods(chain, settings).values(), default=0.0)
    return 0 if longest == inf else min(ceil(longest), MOST_PERIODS // 3 // len(chain))


def lengthened(chain: Chain, settings: Settings) -> Settings:
    """The settings with a warm-up in which the chain settles. A stated warm-up or a short horizon is kept."""
    needed = warm_up_needed(chain, settings)
    if needed <= settings.skipped or settings.warm_up is not None or settings.periods < Settings().periods:
        return settings
    return settings.but(periods=needed + max(2 * needed, settings.periods - settings.skipped), warm_up=needed)


def too_short(chain: Chain, settings: Settings) -> str | None:
    """Why runs with these settings cannot show the chain's long-run costs, as far as that is known beforehand."""
    for name, periods in settling_periods(chain, settings).items():
        if periods == inf:
            return f"the capacity of {name} is no more than its mean demand, so costs grow without limit"
        if periods > 2 * settings.skipped + 10:
            return (
                f"{name} runs so close to its capacity that it takes about {float(f'{periods:.2g}'):,.0f} periods to "
                f"settle, and the runs warm up for {settings.skipped:,}"
            )
    if any(0 < each.sd < FINEST * abs(each.mean) for each in chain.processes):
        return "demand varies so little beside its mean that rounding hides the costs"
    return None


def drift(whole: Array, second_half: Array) -> str | None:
    """Whether costs were still moving, from each path's mean over all measured periods and over their second half."""
    change = 2 * (second_half - whole)
    if abs(change.mean()) <= max(DRIFT * np.abs(whole).mean(), 2 * sampling_error(change)):
        return None
    return (
        f"the cost of stock and backlog still {'rises' if change.mean() > 0 else 'falls'} by {abs(change.mean()):.3g} "
        "between the two halves of the runs; raise 'periods' and 'warm_up' in [simulation]"
    )
