"""The analyst's view from outside, with every true cost at hand: does anyone gain by breaking the deal?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import pandas as pd

from supplypact.chain.filters import Array
from supplypact.engines.estimates import sampling_error
from supplypact.results import Result

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Finding:
    """One property. ``firms`` gives each firm's ``gain`` against it, and how it would get that.

    ``searched`` says what was tried. ``holds`` is None where that was nothing, or too little to tell, and ``reason``
    then says why.
    """

    holds: bool | None
    firms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reason: str | None = None
    searched: str | None = None

    @classmethod
    def of(cls, firms: Mapping[str, Mapping[str, Any]], tolerance: float, searched: str | None = None) -> "Finding":
        return cls(not any(counts(firm, tolerance) for firm in firms.values()), firms, searched=searched)

    @property
    def gains(self) -> dict[str, float]:
        return {name: firm["gain"] for name, firm in self.firms.items()}

    @property
    def most_tempted(self) -> str:
        return max(self.firms, key=lambda name: (counts(self.firms[name], 0.0), self.gains[name]))


@dataclass(frozen=True)
class GroupFinding:
    """One property of groups. Of those ``searched``, the ``firms`` named ``gain`` most against it, by ``reports``.

    Those that are ``honest`` report their true rates, and only share in what another's lie brings.
    """

    holds: bool | None
    reason: str | None = None
    searched: str | None = None
    firms: tuple[str, ...] = ()
    gain: float | None = None
    half_width: float | None = None
    unbounded: bool = False
    reports: Mapping[str, Mapping[str, float]] | None = None
    honest: tuple[str, ...] = ()

    @classmethod
    def of(cls, groups: Sequence[Mapping[str, Any]], tolerance: float, searched: str) -> "GroupFinding":
        if not groups:
            return cls(True, searched=searched)
        worst = max(groups, key=lambda group: (counts(group, tolerance), group["gain"]))
        return cls(not counts(worst, tolerance), searched=searched, **worst)


@dataclass(frozen=True)
class Inspection:
    """The ``least_rate`` at which orders must be checked, if a firm that is caught pays ``fine`` and loses the deal.

    It is None where checking every order is not enough. ``firms`` has the rate that each needs, though it picks its
    moments to cheat. ``steady_rate`` stops only firms that cheat always or never, which is all that is known of the
    ``untimed`` firms.
    """

    least_rate: float | None
    fine: float
    firms: Mapping[str, float | None]
    steady_rate: float | None = None
    untimed: tuple[str, ...] = ()


UNTESTED = GroupFinding(None, "no protocol was run")


@dataclass(frozen=True)
class Budget:
    """``deficit`` is what an outsider must add to the payments, at the plan or deviation where that is most."""

    holds: bool
    deficit: float


@dataclass(frozen=True)
class Audit(Result):
    """A property holds when no firm gains more than ``tolerance`` per period against it.

    Where lying pays, ``advice`` names a ``protocol`` that stops it, and the ``efficiency`` that this would keep.
    Where a capacity is rationed, ``rationing`` says whether buyers inflate their orders in the status quo.
    """

    deviation: Finding
    participation: Finding
    truthfulness: Finding
    budget: Budget
    tolerance: float
    collusion: GroupFinding = UNTESTED
    core: GroupFinding = UNTESTED
    advice: Mapping[str, Any] | None = None
    inspection: Inspection | None = None
    rationing: Finding | None = None
    unsettled: str | None = None
    free_riding: Finding = field(default_factory=lambda: Finding(None, reason="no protocol was run"))

    @property
    def contract_holds(self) -> bool:
        """Whether the signed terms are safe, leaving aside lies on the way to them."""
        return bool(self.deviation.holds and self.participation.holds and self.budget.holds)

    @property
    def secrets(self) -> dict[str, float]:
        """What firms gain by a change that they hide, where that is more than by any that they disclose."""
        firms = {} if self.deviation.reason else self.deviation.firms
        hidden = {name: firm.get("secret_gain", 0.0) for name, firm in firms.items()}
        return {name: gain for name, gain in hidden.items() if gain > firms[name]["gain"] + self.tolerance}

    def doubted(self, reason: str) -> "Audit":
        """The audit in which nothing that rests on costs holds, because they are not the long run's."""
        findings = {key: each for key, each in vars(self).items() if isinstance(each, Finding | GroupFinding)}
        doubts: dict[str, Any] = {
            key: replace(each, holds=None, reason=reason, searched=each.searched or "the deal's costs")
            for key, each in findings.items()
            if each.holds
        }
        return replace(self, **doubts, unsettled=reason)

    def to_dict(self) -> dict[str, Any]:
        return {key: vars(value) if is_dataclass(value) else value for key, value in vars(self).items()}

    def to_frame(self) -> pd.DataFrame:
        """Each firm's gain from deviating, from walking away and from lying."""
        names = ("deviation", "participation", "truthfulness")
        return pd.DataFrame({name: getattr(self, name).gains for name in names}, dtype=float).rename_axis("firm")


def tolerance_for(attainable: float, total_cost: float, shortfall: float = 0.0) -> float:
    """1e-4 of the attainable savings, or of the total cost where there are none, plus a plan's shortfall."""
    real = attainable > 1e-7 * abs(total_cost)
    return TOLERANCE * (attainable if real else abs(total_cost)) + max(shortfall, 0.0)


def paired_error(samples: Array | None, others: Array | None, places: Sequence[int]) -> dict[str, float]:
    """The sampling error of the difference in some firms' summed cost between two sets of replications, if any."""
    if samples is None or others is None or len(samples) != len(others):
        return {}
    return {"half_width": sampling_error((samples - others)[:, places].sum(axis=1))}


def counts(found: Mapping[str, Any], tolerance: float) -> bool:
    """Whether a ``gain`` is real: one that is sampled must also exceed its own ``half_width``."""
    return bool(found.get("unbounded") or found["gain"] > max(tolerance, found.get("half_width", 0.0)))
