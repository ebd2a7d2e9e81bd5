"""The `agv` protocol: Bayesian incentive compatible and budget-balanced."""

from collections.abc import Mapping

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.models.protocols.direct_mechanism import DirectMechanism, profiles_of_others
from supplypact.progress import track


class Agv(DirectMechanism):
    """The expected-externality mechanism of d'Aspremont and Gerard-Varet.

    Each firm receives what the others can expect to save given its report, and they pay for it equally. The
    budget balances and honesty is best on average, but a firm may end up worse off than with no deal. Fixed
    sums give every firm the same gain, as expected before any knows its costs.
    """

    kind = "agv"

    uses_beliefs = True

    def payments(self, reports: Mapping[str, CostRates], savings: Array) -> Array:
        names, beliefs = self.chain.names, self.setting.beliefs

        def shared_out(externalities: Array) -> Array:
            return np.asarray(externalities - (externalities.sum() - externalities) / (len(names) - 1))

        each = track(names, "Finding what each firm can expect", len(names))
        own, others = np.array([sum(p * self._expected(name, rates) for p, rates in beliefs[name]) for name in each]).T
        expected_gains = own + shared_out(others)
        externalities = np.array([self._expected(name, reports[name])[1] for name in names])
        return np.asarray(shared_out(externalities) + expected_gains.mean() - expected_gains)

    def _expected(self, name: str, report: CostRates) -> Array:
        """Return the expected savings of a firm with these rates, and those of the others."""
        key = "expected", name, report
        if key not in self.setting.memo:
            profiles = profiles_of_others(self.setting, name, self.rng)
            savings = np.sum(
                [chance * self.efficient({**rates, name: report})[2] for chance, rates in profiles], axis=0
            )
            own = savings[self.chain.index[name]]
            self.setting.memo[key] = np.array([own, savings.sum() - own])
        expected: Array = self.setting.memo[key]
        return expected
