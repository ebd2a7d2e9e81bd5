"""A designed mechanism with names for its firms, types and plans, as a result to read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.mechanisms.mechanism import TOLERANCE, Mechanism, Verification
from supplypact.mechanisms.mechanism_design import Certified
from supplypact.mechanisms.posted_plan import PostedPlan
from supplypact.mechanisms.type_table import Indices
from supplypact.results import Result

STATUS_QUO = "status quo"


@dataclass(frozen=True, eq=False)
class Design(Result):
    """A designed mechanism, with names for each firm's ``types`` and for the ``plans`` on offer.

    If a sample of profiles was ``drawn``, the first best is estimated from it.
    """

    certified: Certified
    types: Mapping[str, Sequence[str]]
    plans: Mapping[int, str]
    drawn: Indices | None = None

    @property
    def mechanism(self) -> Mechanism:
        return self.certified.mechanism

    @property
    def savings(self) -> float:
        """The expected savings."""
        return self.mechanism.savings

    @property
    def first_best(self) -> float:
        """The expected savings if all types were known."""
        table = self.mechanism.table
        return table.first_best if self.drawn is None else max(table.estimated_first_best(self.drawn), self.savings)

    @property
    def efficiency(self) -> float:
        """The savings over the first best; 1 where there is nothing to save."""
        return self._fraction_of_first_best(self.savings)

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no truthful mechanism on these plans is better."""
        return bool(self.certified.optimal or (self.drawn is None and self.efficiency >= 1 - TOLERANCE))

    @property
    def collusion_cost(self) -> float | None:
        """The expected savings that it gives up to be proof against collusion, or None if it was not asked to be."""
        return None if self.certified.unprotected is None else self.certified.unprotected - self.savings

    @property
    def verification(self) -> Verification:
        return self.mechanism.verify()

    @property
    def expected_gains(self) -> dict[str, float]:
        return self._by_firm(self.mechanism.expected_gains)

    def to_dict(self) -> dict[str, Any]:
        mechanism, gains = self.mechanism, self.expected_gains
        firms = {
            name: {
                "expected_gain": gains[name],
                "types": {label: {"probability": p} for label, p in zip(labels, chances.tolist(), strict=True)},
            }
            for (name, labels), chances in zip(self.types.items(), mechanism.table.chances, strict=True)
        }
        return {
            "form": "posted" if isinstance(mechanism, PostedPlan) else "full",
            "truthful": "on-average" if mechanism.on_average else "always",
            "efficiency": self.efficiency,
            "savings": self.savings,
            "first_best": self.first_best,
            "sampled_profiles": None if self.drawn is None else len(self.drawn),
            "optimal": self.optimal,
            "efficiency_bound": self._fraction_of_first_best(self.certified.bound),
            "verification": self.verification._asdict(),
            "collusion_proof": self.collusion_cost is not None,
            "collusion_cost": self.collusion_cost,
            "best_joint_lie": None if self.collusion_cost is None else mechanism.best_joint_lie,
            "firms": firms,
            "rows": self._rows(),
        }

    def to_frame(self) -> pd.DataFrame:
        return menu_frame(self._rows())

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return pd.Series(self.expected_gains).rename_axis("firm").to_frame("expected gain"), "barh"

    def _rows(self) -> list[dict[str, Any]]:
        """A row for each profile. A posted plan has one, with all the types that accept it."""
        mechanism = self.mechanism
        if isinstance(mechanism, PostedPlan):
            accepting = [np.flatnonzero(accepts).tolist() for accepts in mechanism.accepts]
            return [self._row(accepting)]
        return [self._row(profile) for profile in mechanism.table.profiles[..., None].tolist()]

    def _row(self, kinds: Sequence[Sequence[int]]) -> dict[str, Any]:
        lottery, payments = self.mechanism.outcome([each[0] for each in kinds])
        chances = zip(self.mechanism.table.chances, kinds, strict=True)
        return {
            "types": {
                name: [labels[kind] for kind in each]
                for (name, labels), each in zip(self.types.items(), kinds, strict=True)
            },
            "probability": float(np.prod([own[list(each)].sum() for own, each in chances])),
            "plans": {self.plans[plan]: float(lottery[plan]) for plan in np.flatnonzero(lottery).tolist()},
            "payments": self._by_firm(payments),
        }

    def _fraction_of_first_best(self, savings: float) -> float:
        first_best = self.first_best
        return min(max(savings / first_best, 0.0), 1.0) if first_best > self.mechanism.rounding else 1.0

    def _by_firm(self, amounts: Array) -> dict[str, float]:
        return dict(zip(self.types, (amounts + 0.0).tolist(), strict=True))


def menu_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A menu's rows by the types reported: the plan, and what each firm receives."""

    def plan(lottery: Mapping[str, float]) -> str:
        return ", ".join(f"{name} {chance:.1%}" if len(lottery) > 1 else name for name, chance in lottery.items())

    reports = [tuple(" or ".join(labels) for labels in row["types"].values()) for row in rows]
    cells = [
        {"plan": plan(row["plans"])} | {f"{name} receives": paid for name, paid in row["payments"].items()}
        for row in rows
    ]
    return pd.DataFrame(cells, pd.MultiIndex.from_tuples(reports, names=list(rows[0]["types"])))
