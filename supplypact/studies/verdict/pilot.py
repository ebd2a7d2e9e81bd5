"""The pilot that goes with the advice `trial`: which products, for how long, and the mark to pass."""

from collections.abc import Mapping
from math import ceil
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from supplypact.chain.graph import Chain
from supplypact.studies.verdict.backtest import block_departures
from supplypact.studies.verdict.prospects import Basis

FALSE_PASS, POWER = 0.1, 0.8
"""The chances of passing that a pilot is sized for: if the deal saves nothing, and if it saves what is expected."""
USUAL_YEAR = 12
"""The periods in a year whose length is unknown."""


class Pilot(NamedTuple):
    """A test of the deal on some ``products``, which is empty where the deal has only one.

    After ``run_in`` periods, `settle` must show a saving of ``mark`` per period over the next ``periods``, before
    adoption costs. A deal that is worth what the verdict says shows ``expected``, and passes with ``chance_to_pass``.
    Under trade terms `settle` sees no costs, so the saving must show in the firms' ``own_accounts``.
    """

    products: tuple[str, ...]
    run_in: int
    periods: int
    mark: float
    expected: float
    chance_to_pass: float
    chance_if_worthless: float
    own_accounts: bool = False


def plan_pilot(basis: Basis, sizes: Mapping[str, float], adoption: float, run_in: int, year: float | None) -> Pilot:
    """Choose the largest products that make up half of the planned saving, or more where those would not tell."""
    ranked = sorted((name for name in sizes if name in basis.past), key=lambda name: -sizes[name])
    if not ranked:
        return _sized(basis, [], 1.0, adoption, run_in, year)
    reached = np.cumsum([sizes[name] for name in ranked]) / (sum(sizes.values()) or 1.0)
    counts = np.minimum(np.searchsorted(reached, [0.5, 0.75, 1.0]) + 1, len(ranked))
    pilots = [_sized(basis, ranked[:count], float(reached[count - 1]), adoption, run_in, year) for count in counts]
    return max(pilots, key=lambda each: min(each.chance_to_pass, POWER))


def _sized(basis: Basis, products: list[str], share: float, adoption: float, run_in: int, year: float | None) -> Pilot:
    """Size a pilot of a quarter to a year, on products that bring this share of the saving."""
    past = basis.past[products or basis.past.columns].sum(axis=1).to_numpy()
    noise = float(np.sqrt(len(past) * (block_departures(past) ** 2).sum()))
    # A statement measures from the status quo, so even a worthless deal shows what the best option saves on that.
    saving, expected = share * float(basis.counted.min()), share * (float(basis.counted["status_quo"]) + adoption)
    normal, longest = NormalDist(), max(round(year or USUAL_YEAR), 1)
    needed = ((normal.inv_cdf(1 - FALSE_PASS) + normal.inv_cdf(POWER)) * noise / saving) ** 2 if saving > 0 else longest
    periods = int(np.clip(ceil(needed), ceil(longest / 4), longest))
    error = max(noise / periods**0.5, 1e-12)
    lead = max(normal.inv_cdf(1 - FALSE_PASS) * error, saving / 2)
    chances = normal.cdf((saving - lead) / error), normal.cdf(-lead / error)
    return Pilot(tuple(products), run_in, periods, expected - saving + lead, expected, *chances)


def run_in(chain: Chain) -> int:
    """Count the periods that new rules need to fill the longest path of lead times."""
    above: dict[str | None, float] = {None: 0.0}
    for name in reversed(chain.names):
        above[name] = max(link.time + above[link.supplier] for link in chain.inbound[name])
    return ceil(max(above.values()))
