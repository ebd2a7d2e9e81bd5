"""Where learning firms end up, beside what the exact solvers predict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from supplypact.agents.learners import LEARNERS, Learner
from supplypact.errors import InputError, LimitError, needs_extra, suggest
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.choice import chooses_weights
from supplypact.games.game import Interval, Plan
from supplypact.games.regimes import Forecasting, each_alone
from supplypact.games.solvers.equilibria import equilibria
from supplypact.models.arrangement import Arrangement
from supplypact.models.repeated_play import LearningModel, Options
from supplypact.progress import track
from supplypact.report.document import Section
from supplypact.report.text import experiment_sections
from supplypact.results import Result
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import ScenarioLike, blaming, load_scenario
from supplypact.studies.commands import prepare

if TYPE_CHECKING:
    from supplypact.models.environment import ChainEnvironment

PERIODS_PER_ROUND = 2000
OPTIONS = 161
MOST_FIRMS, MOST_ROUNDS = 20, 1_000_000

LearnerLike = str | type[Learner]


@dataclass(frozen=True, eq=False)
class Learning(Result):
    """``history`` has every round. ``settled`` has each firm's mean over the last quarter of them, beside its
    decision in the exact equilibrium and in the optimum; ``total_costs`` has the exact cost of those three plans.
    """

    history: pd.DataFrame
    settled: pd.DataFrame
    total_costs: Mapping[str, float]

    def to_frame(self) -> pd.DataFrame:
        return self.settled

    def to_dict(self) -> dict[str, Any]:
        rounds = int(self.history["round"].max())
        return {"rounds": rounds, "firms": self.settled.to_dict("index"), "total_costs": self.total_costs}

    def sections(self) -> list[Section]:
        return experiment_sections.learning(self.settled, self.total_costs, int(self.history["round"].max()))

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.history.pivot(index="round", columns="firm", values="decision"), "line"


def learn(
    scenario: ScenarioLike, learner: LearnerLike | Mapping[str, LearnerLike] = "best-reply", rounds: int | None = None
) -> Learning:
    """Let the firms play the scenario's game over and over, under its contract if it has one.

    ``learner`` is a name or a `Learner` class, for all firms or by firm. In the forecast game demand is shared,
    and a firm's weights move along the line from its own best (0) to the chain's best (1).
    """
    with blaming(scenario):
        loaded = load_scenario(scenario)
        case = prepare(loaded.but(deal=loaded.deal.but(information="shared")) if loaded.game == "forecast" else loaded)
        case.check(regimes=True)
        learners = {name: _learner(learner, name) for name in case.chain.names}
        rounds = max(kind.usual_rounds for kind in learners.values()) if rounds is None else rounds
        if not 1 <= rounds <= MOST_ROUNDS or len(learners) > MOST_FIRMS:
            raise LimitError(f"learning takes from 1 round to the limit of {MOST_ROUNDS:,}, and {MOST_FIRMS} firms")
        return _learn(case, learners, rounds)


def environment(scenario: ScenarioLike) -> "ChainEnvironment":
    """The chain as a PettingZoo parallel environment, with the contract's payments in the rewards."""
    try:
        from supplypact.models.environment import ChainEnvironment
    except ImportError:
        raise needs_extra("the PettingZoo environment", "rl") from None
    with blaming(scenario):
        case = prepare(scenario, question="simulate")
        return ChainEnvironment(Arrangement.given(case), case.rates, case.scenario.simulation, case.rng("demand"))


def _learner(learner: LearnerLike | Mapping[str, LearnerLike], firm: str) -> type[Learner]:
    kind = learner.get(firm) if isinstance(learner, Mapping) else learner
    if isinstance(kind, type):
        return kind
    if kind not in LEARNERS:
        raise InputError(f"there is no learner {kind!r} for {firm!r}; {suggest(str(kind), LEARNERS)}")
    return LEARNERS[kind]


def _learn(case: Case, learners: Mapping[str, type[Learner]], rounds: int) -> Learning:
    game, optimum = case.game_under(case.scenario.contract), case.best[1]
    search = equilibria(game.searched, case.rng("equilibria"), [optimum])
    plans = {"equilibrium": search.found[0].plan} if search.found else {}
    plans["optimum"] = optimum
    alone = None
    if case.scenario.game == "forecast" and isinstance(game.physics, Forecasting):
        alone = each_alone(game.physics, game.rates).plan
    scales = {name: _scale(game, name, alone, optimum) for name in game.players}
    menus = {name: menu for name, (menu, _) in scales.items()}
    model = LearningModel(partial(game.realised_costs, PERIODS_PER_ROUND), menus, learners, case.rng("learning"))
    for _ in track(range(rounds), "Learning", rounds):
        model.step()
    history = pd.DataFrame(model.history, columns=["round", "firm", "decision", "cost"])
    late = history[history["round"] > 0.75 * rounds].groupby("firm", sort=False)["decision"].mean()
    learned = {name: menu.decisions[np.abs(menu.values - late[name]).argmin()] for name, menu in menus.items()}
    plans = {"learned": learned, **plans}
    settled = pd.DataFrame(
        {key: {name: read(plan) for name, (_, read) in scales.items()} for key, plan in plans.items()}
    )
    costs = {key: float(game.under(None).costs(plan).sum()) for key, plan in plans.items()}
    return Learning(history, settled.rename_axis("firm"), costs)


def _scale(game: ChainGame, name: str, alone: Plan | None, optimum: Plan) -> tuple[Options, Callable[[Plan], float]]:
    """A firm's menu, and how to read any plan's decision as a number on it."""
    if alone is not None and chooses_weights(game.physics.chain[name]):
        start, end = (np.array(plan[name].forecaster.weights) for plan in (alone, optimum))
        ways, span = np.linspace(0, 1, 21), float((end - start) @ (end - start)) or 1.0
        menu = Options(ways, [optimum[name].weighted(start + way * (end - start)) for way in ways])
        return menu, lambda plan: float((plan[name].forecaster.weights - start) @ (end - start) / span)
    if alone is not None and (variables := game.physics.variables([name])):
        variable = variables[0]
        values = _spaced(replace(variable.get(optimum)[1], focus=None))
        return Options(values, [variable.set(optimum, value)[name] for value in values]), lambda plan: variable.get(
            plan
        )[0]
    if isinstance(choices := game.choices(name, optimum), Interval):
        low, high = choices.focus or (choices.low, choices.high)
        values = _spaced(Interval(0, max(high, choices.high), choices.step, (low, high)))
        return Options(values, values.tolist()), lambda plan: float(plan[name])
    level = optimum[name] if isinstance(optimum[name], float) else 0.0
    return Options(np.array([level]), [optimum[name]]), lambda _: level


def _spaced(interval: Interval) -> Any:
    return np.unique(interval.snap(np.linspace(*interval.focus or (interval.low, interval.high), OPTIONS)))
