"""What solving a supply-chain game gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.solvers.equilibria import Equilibria
from supplypact.games.solvers.mixed import MixedPlay
from supplypact.results import Result


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The status quo, the optimum, and the equilibria under the contract if there is one.

    ``regimes`` and ``baselines`` are a game's further outcomes. One that does not exist is None, and
    ``reasons`` says why under the same name. Where no pure equilibrium is found there may be a ``mixed`` one.
    Where forecasts are private, ``information`` says what sharing them is worth.
    """

    status_quo: Outcome
    optimum: Outcome
    equilibria: tuple[Outcome, ...] = ()
    largest_gains: tuple[float, ...] = ()
    search: str = ""
    regimes: Mapping[str, Outcome | None] = field(default_factory=dict)
    baselines: Mapping[str, Outcome | None] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)
    contract: Mapping[str, Any] | None = None
    mixed: MixedPlay | None = None
    quantal_response: MixedPlay | None = None
    information: Mapping[str, Any] | None = None

    def with_equilibria(self, game: ChainGame, search: Equilibria) -> Self:
        outcomes = tuple(game.outcome(found.plan) for found in search.found)
        gains = tuple(found.largest_gain for found in search.found)
        return replace(self, equilibria=outcomes, largest_gains=gains, search=search.explanation, mixed=search.mixed)

    def starting_from(self, today: Outcome) -> Self:
        """This solution with today's practice as its status quo, and the firms' own retuning as ``alone``."""
        return replace(self, status_quo=today, baselines={**self.baselines, "alone": self.status_quo})

    @property
    def alone(self) -> Outcome:
        """Where the firms get with no deal, each choosing for itself."""
        return self.baselines.get("alone") or self.status_quo

    @property
    def method(self) -> str:
        return "exact" if self.status_quo.samples is None else "simulated"

    @property
    def competition_penalty(self) -> float:
        """What the status quo loses against the optimum, as a fraction of the optimum.

        It is negative where the firms' forecasters do worse on the customers' demand than on orders.
        """
        optimum = self.optimum.total_cost
        return (self.status_quo.total_cost - optimum) / abs(optimum) if optimum else 0.0

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """All that exist, by name."""
        named = {"status_quo": self.status_quo, **self.regimes, "optimum": self.optimum, **self.baselines}
        return {name: outcome for name, outcome in named.items() if outcome is not None}

    def to_dict(self) -> dict[str, Any]:
        def described(outcomes: Mapping[str, Outcome | None]) -> dict[str, Any]:
            return {name: outcome and outcome.to_dict() for name, outcome in outcomes.items()}

        return {
            "method": self.method,
            **described({"status_quo": self.status_quo, "optimum": self.optimum, **self.regimes}),
            **({"baselines": described(self.baselines)} if self.baselines else {}),
            "reasons": dict(self.reasons),
            "competition_penalty": self.competition_penalty,
            "equilibria": [
                outcome.to_dict() | {"largest_gain": gain}
                for outcome, gain in zip(self.equilibria, self.largest_gains, strict=True)
            ],
            "search": self.search,
            "contract": self.contract,
            **({"information": self.information} if self.information else {}),
            **{key: each.to_dict() for key in ("mixed", "quantal_response") if (each := getattr(self, key))},
        }

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return pd.DataFrame({name: each.to_frame().iloc[:, 0] for name, each in self.outcomes.items()}).T, "barh"

    def to_frame(self) -> pd.DataFrame:
        """One row per outcome and firm."""
        frames = {name: outcome.to_frame() for name, outcome in self.outcomes.items()}
        frames |= {f"equilibrium_{n}": outcome.to_frame() for n, outcome in enumerate(self.equilibria, start=1)}
        return pd.concat(frames, names=["outcome"])
