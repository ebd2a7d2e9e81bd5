"""The base class of direct mechanisms, in which firms report once and the plan is enforced."""

from collections.abc import Mapping
from itertools import product
from math import prod

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.models.protocols.protocol import Agreement, Negotiation, Setting
from supplypact.models.protocols.talks import Script

MOST_PROFILES, SAMPLED_PROFILES = 243, 32
"""The most profiles over which an expectation is exact, and the size of the sample that is used beyond that."""

Profile = tuple[float, dict[str, CostRates]]


def are_sampled(setting: Setting, name: str) -> bool:
    return prod(len(belief) for other, belief in setting.beliefs.items() if other != name) > MOST_PROFILES


def profiles_of_others(setting: Setting, name: str, rng: np.random.Generator, use: str = "payments") -> list[Profile]:
    """The other firms' possible rates with their probabilities: all combinations, or a sample made once per ``use``."""
    if (key := ("profiles", name, use)) not in setting.memo:
        others = {other: belief for other, belief in setting.beliefs.items() if other != name}
        if are_sampled(setting, name):
            picks = [rng.choice(len(each), SAMPLED_PROFILES, p=[p for p, _ in each]) for each in others.values()]
            columns = ([belief[pick] for pick in row] for belief, row in zip(others.values(), picks, strict=True))
            drawn = [(1 / SAMPLED_PROFILES, types) for types in zip(*columns, strict=True)]
        else:
            drawn = [(prod(chance for chance, _ in types), types) for types in product(*others.values())]
        setting.memo[key] = [
            (chance, {other: rates for other, (_, rates) in zip(others, types, strict=True)}) for chance, types in drawn
        ]
    profiles: list[Profile] = setting.memo[key]
    return profiles


class DirectMechanism(Negotiation):
    """Firms report once. All links are signed, on the plan that is best for the reports, or else none is."""

    def payments(self, reports: Mapping[str, CostRates], savings: Array) -> Array:
        raise NotImplementedError

    def negotiate(self) -> Script[Agreement]:
        reports = self.hear_reports()
        groups, plan, savings = self.efficient(reports)
        agreement = self.agree(groups, plan, self.payments(reports, savings))
        yield
        return agreement
