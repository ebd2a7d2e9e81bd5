"""The search for a reorder-point firm's gap between its two numbers.

Cost has a dip for each whole number of periods that a lot lasts, and no slope that leads from one to the next.
"""

from collections.abc import Callable, Iterator

from supplypact.errors import warn
from supplypact.games.game import Plan
from supplypact.games.simulated.region import LONGEST_CYCLE


def best_lot(
    settled: Callable[[Plan, float], Plan],
    cost: Callable[[Plan], float],
    plan: Plan,
    name: str,
    step: float,
    unit: float | None,
) -> Plan:
    """Try ever longer cycles of ``step`` a period until cost has clearly turned, and refine the best two.

    ``settled`` gives a plan near the one passed that has the wanted gap.
    """
    tried: dict[float, tuple[float, Plan]] = {}

    def look(start: Plan, gap: float) -> float:
        gap = max(unit * round(gap / unit), unit) if unit else max(gap, 0.0)
        if gap not in tried:
            trial = settled(start, gap)
            tried[gap] = cost(trial), trial
        return gap

    def cheapest(*gaps: float) -> float:
        return min(gaps, key=lambda gap: tried[gap][0])

    scanned = [look(plan, 0.0)]
    for cycle in _cycles():
        scanned.append(look(tried[scanned[-1]][1], cycle * step))
        if len(scanned) > 5 and all(tried[gap][0] > tried[cheapest(*scanned)][0] for gap in scanned[-4:]):
            break
    else:
        warn(f"The lots of {name} reach the limit of {LONGEST_CYCLE} periods of demand; count in longer periods.")
    for gap in sorted(set(scanned), key=lambda gap: tried[gap][0])[:2]:
        reach = max(step / 3, gap / 8)
        while reach > max((unit or 0.0) / 2, step / 50, gap / 100):
            gap = cheapest(gap, look(tried[gap][1], gap - reach), look(tried[gap][1], gap + reach))
            reach /= 2
    return tried[cheapest(*tried)][1]


def _cycles() -> Iterator[float]:
    """Yield cycle lengths in growing steps, midway between whole periods, where a lot's length varies least."""
    cycle = 0.5
    while cycle < LONGEST_CYCLE:
        yield cycle
        cycle += max(1, int(cycle / 4))
