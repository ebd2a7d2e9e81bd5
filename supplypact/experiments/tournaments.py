"""A round robin of bargaining tactics over random chains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from supplypact.agents.outsiders import Outsider, parse_tactic
from supplypact.agents.tactics import NamedTactic, Tactic
from supplypact.engines.estimates import Estimate
from supplypact.errors import InputError
from supplypact.models.protocols.alternating_offers import Bargaining
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.text import experiment_sections
from supplypact.results import Result
from supplypact.scenarios.case import Case
from supplypact.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Tournament(Result):
    """A tournament's result. ``matches`` has a row per chain, tactic, opponent and seat."""

    matches: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The ranking. Chains are independent, so the 95% intervals are taken over them."""
        rows = {}
        for tactic, matches in self.matches.groupby("tactic", sort=False):
            by_chain = matches.groupby("chain")[["fraction", "cost_saved", "agreed"]].mean()
            fraction, half_width = Estimate.of(by_chain["fraction"].to_numpy())
            rows[tactic] = {"fraction": fraction, "half_width": half_width, **by_chain.iloc[:, 1:].mean()}
        ranking = pd.DataFrame.from_dict(rows, orient="index").rename_axis("tactic")
        return ranking.sort_values("fraction", ascending=False, kind="stable")

    def to_dict(self) -> dict[str, Any]:
        return {"chains": self.matches["chain"].nunique(), "tactics": self.to_frame().to_dict("index")}

    def sections(self) -> list[Section]:
        return experiment_sections.tournament(self.to_frame())

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame()[["fraction"]], "barh"


def tournament(
    tactics: Sequence[Any] | Mapping[str, Any] | None = None, *, chains: int = 30, rng: np.random.Generator | int = 0
) -> Tournament:
    """Rank bargaining tactics in a round robin, on random chains of 2 to 4 firms with deadlines of 10 to 60 rounds.

    Parameters
    ----------
    tactics : sequence or mapping, optional
        Two tactics or more, given as in a scenario; a mapping names them. By default, every named tactic that
        needs no external negotiator.
    chains : int, default 30
        The number of random chains.
    rng : numpy.random.Generator or int, default 0
        The generator, or its seed.

    Returns
    -------
    Tournament
        Its ``to_frame()`` ranks the tactics by their mean fraction of the savings. ``matches`` has every match.

    Examples
    --------
    >>> sp.tournament(["conceding", "tough"], chains=2).to_frame().index.tolist()
    ['tough', 'conceding']
    """
    if not 2 <= chains <= 100_000:
        raise InputError(f"a tournament takes from 2 chains to the limit of 100,000; found {chains}")
    if tactics is None:
        tactics = [name for name, kind in NamedTactic.kinds().items() if not issubclass(kind, Outsider)]
    entrants, rng, rows = _entrants(tactics), np.random.default_rng(rng), []
    for number in track(range(chains), "Playing", chains):
        case, deadline = Case(_random_chain(rng)), int(rng.integers(10, 61))
        for tactic, opponent, seat in product(entrants, entrants, case.chain.names):
            seats = {name: entrants[tactic if name == seat else opponent] for name in case.chain.names}
            offer = Bargaining(seats, deadline, rng).run()
            fraction = offer[seat] if offer else 0.0
            saved = fraction * case.attainable / case.status_quo.costs[seat]
            rows.append((number, tactic, opponent, seat, offer is not None, fraction, saved))
    return Tournament(
        pd.DataFrame(rows, columns=["chain", "tactic", "opponent", "seat", "agreed", "fraction", "cost_saved"])
    )


def _entrants(tactics: Sequence[Any] | Mapping[str, Any]) -> dict[str, Tactic]:
    parsed = [parse_tactic(each) for each in (tactics.values() if isinstance(tactics, Mapping) else tactics)]
    names = (
        list(tactics)
        if isinstance(tactics, Mapping)
        else [getattr(each, "label", type(each).__name__) for each in parsed]
    )
    if len(set(names)) < max(len(names), 2):
        raise InputError("a tournament needs two tactics or more, each with its own name; a dict can name them")
    if not all(isinstance(each, Tactic) for each in parsed):
        raise InputError("every tactic needs the methods propose and respond")
    return dict(zip(names, parsed, strict=True))


def _random_chain(rng: np.random.Generator) -> Scenario:
    count = int(rng.integers(2, 5))
    firms = [
        {
            "name": f"firm {place}",
            "supplier": f"firm {place + 1}" if place < count else None,
            "lead_time": int(rng.integers(1, 5)),
            "holding_cost": rng.uniform(0.5, 1.5),
            "backorder_cost": rng.uniform(2, 9),
            "forecast": {"kind": "wma", "window": 8},
        }
        for place in range(1, count + 1)
    ]
    demand = {"kind": "arma", "mean": 100, "shock_sd": 5, "ar": [rng.uniform(0, 0.9)]}
    tables: dict[str, Any] = {"demand": demand, "firms": firms, "deal": {"information": "shared"}}
    return Scenario(**tables)
