"""What a deal may save against the best option with no deal, given what a history leaves unknown about demand.

An option's *margin* is what it costs the chain per period beyond the deal.
"""

from math import sqrt
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.history.seasonality import LEVEL_GAINS, Treatment
from supplypact.scenarios.case import Case
from supplypact.studies.replay import Plans, Regimes, Replayed, lined_up
from supplypact.studies.verdict.regime_costs import expected_costs

DRAWS = 4000
UNFITTED = ("status_quo", "today")
"""The options with no deal that are no baselines, and so do not rest on the fitted mean."""

# These were tuned on real series, which docs/reference/benchmarks.md names. They are for one product.
TRUST_IN_FIT = 0.75
"""The weight of the expected margin, beside that of the margin in the history."""
BASELINE_BIAS = 2.0
"""A baseline rests on the fitted mean and pattern, which flatters it by about so many standard errors."""
LONGEST_STRETCH = 60
"""Demand changes its ways, so the future varies as a stretch of the history no longer than this does."""
STRETCH_DOUBT, FIT_DOUBT, TREND_DOUBT = 0.75, 0.39, 3.2
"""The weights of how far stretches differ and of the `Uncertainty`'s exposure, and how far a trend multiplies that."""
LEVEL_DOUBT = 0.63
"""The standard deviation of the logarithm of all costs."""
STEADY_LEAN, WINS_LEAN, USUAL_WINS = 0.15, 0.6, 0.6
"""Savings come out higher under a steady season, and where the deal won more than the usual part of past periods."""


class Saving(NamedTuple):
    """Per period. The chance is 80% that it falls between ``low`` and ``high``."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, mean: float, draws: Array) -> Self:
        low, high = np.quantile(draws, [0.1, 0.9]).tolist()
        return cls(mean, min(low, mean), max(high, mean))


class Basis(NamedTuple):
    """What a prospect rests on: the ``model`` alone, the ``history``, a ``backtest``, or ``untested`` products.

    Each option has the margin that the model ``expected`` and the one that is ``counted``. ``past`` has the status
    quo's margin by period and product, ``gains`` each firm's gain by period, and ``draws`` possible savings.
    ``future`` is the length of the past over that of the time to come.
    """

    source: Literal["model", "history", "backtest", "untested"]
    expected: pd.Series
    past: pd.DataFrame
    gains: Array | None = None
    counted: pd.Series = pd.Series(dtype=float)
    draws: Array = np.zeros(0)
    future: float = 1.0


class Prospect(NamedTuple):
    """The ``saving`` over the best option with no deal, which is expected to be the one named ``against``."""

    saving: Saving
    against: str
    chance_of_loss: float | None
    basis: Basis | None = None

    @classmethod
    def of(cls, margins: pd.Series, draws: Array, basis: Basis) -> Self:
        """Sum up the expected margins, and draws of them by option. Which option is best is itself in doubt."""
        savings = draws.min(axis=0)
        saving, risk = Saving.of(float(margins.min()), savings), float(np.mean(savings <= 0))
        return cls(saving, str(margins.idxmin()), risk, basis._replace(counted=margins, draws=savings))


class Uncertainty(NamedTuple):
    """The deal's expected ``gain`` on the status quo and its ``cost``, with what the history says of their firmness.

    Near the best plan a gain grows with the square of the change in the rules, and the effect of misjudged demand
    in proportion to that change. So margins move on the ``scale`` of the root of the gain times the cost.
    """

    gain: float
    cost: float
    doubt: float = 1.0
    steady: bool = False

    @classmethod
    def of(cls, case: Case, gain: float, cost: float, past_costs: Array) -> Self:
        """The doubt grows with a trend, with a short history, and where costs have lately risen."""
        usual, lately = abs(past_costs.mean()), abs(past_costs[-max(len(past_costs) // 4, 12) :].mean())
        rise, brevity = max(lately / usual, 0.5) if usual else 1.0, max(LONGEST_STRETCH / len(past_costs), 1)
        treatments = [each.fit.treatment if each.fit else Treatment() for each in case.stores.fitted.values()]
        trend = TREND_DOUBT ** float(np.mean([each.trend for each in treatments]))
        steady = all(each.season > 1 and each.level_gain == min(LEVEL_GAINS) for each in treatments)
        return cls(abs(gain), abs(cost), float(trend * (rise * brevity) ** 0.5), steady)

    @property
    def scale(self) -> float:
        return sqrt(self.gain * self.cost)

    @property
    def exposure(self) -> float:
        """How far margins move where demand is not as it was fitted."""
        return self.doubt * self.scale


class Evidence(NamedTuple):
    """Each option's margin: the ``expected`` one, and that of each ``past`` period had today's plans been used.

    ``gains`` are each firm's in those periods.
    """

    expected: pd.Series
    past: pd.DataFrame
    uncertainty: Uncertainty
    gains: Array | None = None

    @classmethod
    def on(cls, case: Case, regimes: Regimes, adoption: float) -> Self | None:
        """None where there is no history, or stores' histories do not line up. Its first fifth only warms up."""
        if not (histories := lined_up(case)):
            return None
        skipped = len(histories[0].labels) // 5
        plans = Plans(case, skipped, regimes)
        run = plans.run(plans.demand(*histories))
        past = pd.DataFrame({name: each.costs.sum(axis=1) for name, each in run.items()}, histories[0].labels[skipped:])
        expected = expected_costs(case, regimes)
        margins = margins_of(expected).iloc[0]
        uncertainty = Uncertainty.of(
            case, margins["status_quo"], expected["deal"].item(), run["deal"].costs.sum(axis=1)
        )
        return cls(
            margins - adoption, margins_of(past) - adoption, uncertainty, firm_gains(run["status_quo"], run["deal"])
        )

    def for_deal_of(self, other: "Evidence") -> "Evidence":
        """Another deal moves every margin as it moves the status quo's."""
        expected = other.expected["status_quo"] - self.expected["status_quo"]
        past = other.past["status_quo"] - self.past["status_quo"]
        return Evidence(self.expected + expected, self.past.add(past, axis=0), other.uncertainty)

    def scaled(self, factor: float, adoption: float = 0.0) -> "Evidence":
        """Count money in another unit, and then take off an adoption cost."""
        uncertainty = self.uncertainty._replace(
            gain=factor * self.uncertainty.gain, cost=factor * self.uncertainty.cost
        )
        return Evidence(factor * self.expected - adoption, factor * self.past - adoption, uncertainty)

    @property
    def lean(self) -> float:
        """How far savings tend to come out above the margins, where forecasts compete. It is at most half the gain."""
        if self.expected.index.isin(UNFITTED).all():
            return 0.0
        uncertainty, wins = self.uncertainty, (self.past > 0).mean().min()
        lean = uncertainty.scale * (STEADY_LEAN * uncertainty.steady + WINS_LEAN * (wins - USUAL_WINS))
        return float(np.clip(lean, -uncertainty.gain / 2, uncertainty.gain / 2))

    def weighed(self, rng: np.random.Generator) -> tuple[pd.Series, Array]:
        """The margins to count on, and draws of their errors."""
        errors = _stretches(self.past, rng)
        margins = TRUST_IN_FIT * self.expected + (1 - TRUST_IN_FIT) * self.past.mean()
        return margins + BASELINE_BIAS * errors.std(axis=1) * ~margins.index.isin(UNFITTED), errors

    def prospect(self, rng: np.random.Generator) -> Prospect:
        margins, errors = self.weighed(rng)
        misfit, level = rng.standard_normal((2, DRAWS))
        draws = margins.to_numpy()[:, None] + self.lean + STRETCH_DOUBT * errors
        draws = (draws + FIT_DOUBT * self.uncertainty.exposure * misfit) * np.exp(LEVEL_DOUBT * level)
        return Prospect.of(margins, draws, Basis("history", self.expected, self.past[["status_quo"]], self.gains))


def _stretches(past: pd.DataFrame, rng: np.random.Generator) -> Array:
    """By option and draw, how far the mean of a stretch is from that of all. Stretches are resampled in blocks."""
    stretch = min(len(past), LONGEST_STRETCH)
    block = round(stretch**0.5)
    periods = rng.integers(len(past), size=(DRAWS, stretch // block, 1)) + np.arange(block)
    return np.array([each.take(periods, mode="wrap").mean(axis=(1, 2)) - each.mean() for each in past.to_numpy().T])


def firm_gains(before: Replayed, after: Replayed) -> Array:
    """Give each firm's gain from one regime to another, payments included, by period and firm."""
    return (before.costs - before.payments) - (after.costs - after.payments)


def margins_of(costs: pd.DataFrame) -> pd.DataFrame:
    """From costs with a column per regime."""
    return costs.drop(columns="deal").sub(costs["deal"], axis=0)
