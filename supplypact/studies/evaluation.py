"""Costs and measures under the rules as given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from supplypact.games.chain_game import Outcome
from supplypact.report.document import Section
from supplypact.report.text import sections
from supplypact.results import Result
from supplypact.scenarios.as_given import as_given
from supplypact.scenarios.case import Case


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """An outcome, and further measures of each firm."""

    outcome: Outcome
    measures: Mapping[str, Mapping[str, float]]

    @property
    def total_cost(self) -> float:
        return self.outcome.total_cost

    def to_dict(self) -> dict[str, Any]:
        described = self.outcome.to_dict()
        return (
            {"method": "exact" if self.outcome.samples is None else "simulated"}
            | described
            | {"firms": {name: {**firm, **self.measures[name]} for name, firm in described["firms"].items()}}
        )

    def sections(self) -> list[Section]:
        return [sections.evaluation(self.to_frame(), self.outcome.half_width)]

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().iloc[:, :1], "barh"

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self.to_dict()["firms"], orient="index").rename_axis("firm")


def evaluate_case(case: Case) -> Evaluation:
    case.check(regimes=False)
    game, outcome = as_given(case)
    physics, plan = game.physics, outcome.plan
    parts = physics.risks(game, plan), physics.variances(plan), physics.firm_measures(plan)
    measures = {name: {key: value for part in parts for key, value in part.get(name, {}).items()} for name in plan}
    payments = zip(game.players, game.payments(plan).tolist(), strict=True)
    return Evaluation(outcome, {name: measures[name] | {"payment": payment} for name, payment in payments})
