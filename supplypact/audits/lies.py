"""The search for misreports that pay, alone and together.

A lie is a report, and then the liar's best reply under the terms that result. A gain that is found is one that the
liar really gets; a cleverer lie may get more.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from supplypact.audits.findings import counts, paired_error
from supplypact.chain.costs import CostRates
from supplypact.chain.distributions import Independent
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import ScaledDemand

FACTORS = (1 / 4, 4 / 5, 5 / 4, 4)
"""Those first tried on a firm's rates; the best lie is then refined between its neighbours."""
JOINT_FACTORS = ((2, 2), (1 / 2, 1 / 2), (2, 1 / 2), (1 / 2, 2))


class Payoff(NamedTuple):
    """The true cost of a protocol's result to each firm and to the ``chain``, with each firm's in any ``samples``."""

    costs: Array
    chain: float
    samples: Array | None = None
    unbounded: bool = False


Play = Callable[[Mapping[str, CostRates]], Payoff]
"""Runs the whole protocol with some firms acting on the given rates, and then leaving the plan if they can."""


class Lie(NamedTuple):
    """A ``report`` that has ``rate``, or all rates, at ``factor`` times the truth. A true zero has no factor."""

    report: CostRates
    rate: str = "all"
    factor: float | None = None


@dataclass(frozen=True, eq=False)
class LieSearch:
    """``claimable`` are the rates that the game knows, and ``listed`` a firm's reports where they are few.

    A firm with a private forecast has ``forecasts``: its true demand, and then the others that it may have.
    """

    truth: Mapping[str, CostRates]
    places: Mapping[str, int]
    claimable: Sequence[str]
    listed: Mapping[str, Sequence[CostRates] | None]
    forecasts: Mapping[str, Sequence[Independent]] = field(default_factory=dict)
    _best: dict[str, CostRates] = field(default_factory=dict, init=False)

    def alone(self, name: str, play: Play) -> dict[str, Any]:
        """A firm's best lie. ``curve`` has its gain at each factor tried on all its rates."""
        place, honest = self.places[name], Lie(self.truth[name], factor=1.0)
        tried = {honest: play({name: honest.report})}

        def cost(lie: Lie) -> float:
            if lie not in tried:
                tried[lie] = play({name: lie.report})
            return float(tried[lie].costs[place])

        if (listed := self.listed[name]) is not None:
            best = min([honest, *(Lie(each, factor=_factor(each, honest.report)) for each in listed)], key=cost)
        else:
            posing = [Lie(replace(honest.report, demand=each), "demand") for each in self.forecasts.get(name, ())[1:]]
            best = min(honest, self._refined(name, cost), *posing, key=cost)
        self._best[name] = best.report
        scaled = sorted((lie.factor, cost(honest) - cost(lie)) for lie in tried if lie.factor and lie.rate == "all")
        return {
            "gain": cost(honest) - cost(best),
            "unbounded": any(payoff.unbounded for payoff in tried.values()) and not tried[honest].unbounded,
            "rate": best.rate,
            "factor": best.factor,
            "report": best.report.described(),
            "cost_to_chain": tried[best].chain - tried[honest].chain,
            "curve": scaled,
        } | paired_error(tried[honest].samples, tried[best].samples, [place])

    def together(
        self, pairs: Iterable[tuple[str, str]], alone: Mapping[str, Mapping[str, Any]], play: Play, tolerance: float
    ) -> list[dict[str, Any]]:
        """Each pair's best joint lie, from the most tempted pair on, until one pays."""
        found = []
        for pair in sorted(pairs, key=lambda pair: -sum(alone[name]["gain"] for name in pair)):
            places, honest = [self.places[name] for name in pair], play({name: self.truth[name] for name in pair})
            tried = {reports: play(dict(zip(pair, reports, strict=True))) for reports in self._joint(pair)}
            best = min(tried, key=lambda reports: tried[reports].costs[places].sum())
            gain = float((honest.costs - tried[best].costs)[places].sum())
            reports = {name: each.described() for name, each in zip(pair, best, strict=True)}
            found.append({"firms": pair, "gain": max(gain, 0.0), "reports": reports if gain > 0 else None})
            found[-1]["honest"] = tuple(name for name in pair if reports[name] == self.truth[name].in_use())
            found[-1] |= paired_error(honest.samples, tried[best].samples, places)
            if counts(found[-1], tolerance):
                found[-1]["unbounded"] = tried[best].unbounded
                break
        return found

    def _joint(self, pair: tuple[str, str]) -> list[tuple[CostRates, ...]]:
        first, second = (self.truth[name] for name in pair)
        if all(listed := [self.listed[name] for name in pair]):
            return list(product(*listed))  # type: ignore[arg-type]
        own, other = (self._best.get(name, self.truth[name]) for name in pair)
        scaled = ((first.scaled(one), second.scaled(two)) for one, two in JOINT_FACTORS)
        return list(dict.fromkeys([*scaled, (own, second), (first, other)]))

    def _refined(self, name: str, cost: Callable[[Lie], float]) -> Lie:
        in_use = self.truth[name].in_use()
        rates = [*["all"] * bool(in_use), *(rate for rate in self.claimable if list(in_use) != [rate])]
        rates += ["demand"] * (name in self.forecasts)
        rate, factor = min(product(rates, FACTORS), key=lambda each: cost(self._lie(name, *each)))
        if rate in ("all", "demand", *in_use) and cost(self._lie(name, rate, factor)) > cost(
            self._lie(name, "all", 1.0)
        ):
            factor = 1.0
        for step in (1.8, 1.35, 1.15, 1.05):
            nearby = [each for each in (factor, factor / step, factor * step) if min(FACTORS) <= each <= max(FACTORS)]
            factor = min(nearby, key=lambda each: cost(self._lie(name, rate, each)))
        return self._lie(name, rate, factor)

    def _lie(self, name: str, rate: str, factor: float) -> Lie:
        """A rate that is truly zero is claimed around half the largest of its kind, or else of any."""
        truth = self.truth[name]
        if rate == "demand":
            claimed = ScaledDemand(of=self.forecasts[name][0], factor=factor) if factor != 1 else truth.demand
            return Lie(replace(truth, demand=claimed), rate, factor)
        if rate == "all" or getattr(truth, rate):
            return Lie(truth.scaled(factor, None if rate == "all" else rate), rate, factor)
        everyone = [each.in_use() for each in self.truth.values()]
        largest = max(each.get(rate, 0.0) for each in everyone) or max(
            max(each.values(), default=0) for each in everyone
        )
        return Lie(truth.but(**{rate: factor * (largest or 1.0) / 2}), rate)


def _factor(report: CostRates, truth: CostRates) -> float | None:
    """The one factor that takes the true rates to the reported ones, if there is one."""
    claimed, true = report.in_use(), truth.in_use()
    ratios = (
        [claimed[rate] / true[rate] for rate in true]
        if claimed.keys() == true.keys() and report.demand == truth.demand
        else []
    )
    return ratios[0] if ratios and np.allclose(ratios, ratios[0]) else None
