"""Where learning firms end up, beside what the exact solvers predict."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from supplypact.agents.learners import LEARNERS, Learner
from supplypact.errors import InputError, LimitError, needs_extra, suggest, warn
from supplypact.games.game import Plan
from supplypact.games.menus import Options
from supplypact.games.solvers.equilibria import equilibria
from supplypact.models.arrangement import Arrangement
from supplypact.models.repeated_play import LearningModel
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
        plans = self.history.pivot(index="round", columns="firm", values="decision")
        parts = pd.DataFrame(map(_by_part, plans.to_dict("records")), plans.index)  # type: ignore[arg-type]
        numbers = parts.select_dtypes("number")
        return self.history.pivot(index="round", columns="firm", values="cost") if numbers.empty else numbers, "line"


def learn(
    scenario: ScenarioLike, learner: LearnerLike | Mapping[str, LearnerLike] = "best-reply", rounds: int | None = None
) -> Learning:
    """Let learning firms play the game over and over, under its contract if it has one.

    In the forecast game demand is shared, and a firm's weights move along the line from its own best (0) to the chain's
    best (1).

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    learner : str, Learner class or dict of those, default "best-reply"
        One for all firms, or one for each by name.
    rounds : int, optional
        By default, as many as the learners usually need.

    Returns
    -------
    Learning
        The ``history`` of play, and where it ``settled`` beside the equilibrium and the optimum.

    Examples
    --------
    >>> import supplypact as sp
    >>> list(sp.learn(sp.new("newsvendor"), rounds=3).settled)
    ['learned', 'equilibrium', 'optimum']
    """
    with blaming(scenario):
        loaded = load_scenario(scenario)
        case = prepare(loaded.but(deal=loaded.deal.but(information="shared")) if loaded.game_kind.forecasts else loaded)
        case.check(regimes=True)
        if case.chain.has_owners:
            warn("Each site learns for itself here, whoever its 'owner' is.")
        learners = {name: _learner(learner, name) for name in case.chain.names}
        rounds = max(kind.usual_rounds for kind in learners.values()) if rounds is None else rounds
        if not 1 <= rounds <= MOST_ROUNDS or len(learners) > MOST_FIRMS:
            raise LimitError(f"learning takes from 1 round to the limit of {MOST_ROUNDS:,}, and {MOST_FIRMS} firms")
        return _learn(case, learners, rounds)


def environment(scenario: ScenarioLike) -> "ChainEnvironment":
    """Give the chain as a PettingZoo parallel environment, with the contract's payments in the rewards.

    Parameters
    ----------
    scenario : path, dict or Scenario

    Returns
    -------
    ChainEnvironment
        Its agents are the firms.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.environment(sp.new("base-stock")).possible_agents
    ['retailer', 'supplier']
    """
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
    (game, drafted_on), optimum = case.signed(case.scenario.contract), case.best[1]
    search = equilibria(game.searched, case.rng("equilibria"), [drafted_on])
    plans = {"equilibrium": search.found[0].plan} if search.found else {}
    menus = case.family.menus(game, optimum)
    model = LearningModel(partial(game.realised_costs, PERIODS_PER_ROUND), menus, learners, case.rng("learning"))
    for _ in track(range(rounds), "Learning", rounds):
        model.step()
    history = pd.DataFrame(model.history, columns=["round", "firm", "decision", "cost"])
    late = history[history["round"] > 0.75 * rounds].groupby("firm")["decision"]
    learned = {name: _usual(menu, late.get_group(name)) for name, menu in menus.items()}
    plans = {"learned": learned, **plans, "optimum": optimum}
    read = {key: {name: menu.read(plan[name]) for name, menu in menus.items()} for key, plan in plans.items()}
    costs = {key: float(game.under(None).costs(plan).sum()) for key, plan in plans.items()}
    for name, menu in menus.items():
        if not menu.is_numeric:
            own = history["firm"] == name
            shown = history.loc[own, "decision"].map(lambda place, menu=menu: menu.decisions[int(place)])
            history["decision"] = history["decision"].astype(object).mask(own, shown)
    return Learning(
        history, pd.DataFrame({key: _by_part(each) for key, each in read.items()}).rename_axis("firm"), costs
    )


def _usual(menu: Options, picked: pd.Series) -> Any:
    """The decision nearest the mean of the values picked; or, where those only count the decisions, the commonest."""
    value = picked.mean() if menu.is_numeric else picked.mode()[0]
    return menu.decisions[int(np.abs(menu.values - value).argmin())]


def _by_part(plan: Plan) -> dict[str, Any]:
    """A decision of several named values has an entry for each, as "firm: name"."""
    parts: dict[str, Any] = {}
    for firm, decision in plan.items():
        parts |= (
            {f"{firm}: {key}": each for key, each in decision.items()}
            if isinstance(decision, Mapping)
            else {firm: decision}
        )
    return parts
