"""The public commands. Each takes a scenario as a file, as its tables, or as a `Scenario`.

``agents`` gives firms their own `OperatingFirm` classes, which the simulated method then plans for.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.engines.estimates import Simulation
from supplypact.errors import InputError, suggest, warn, warning_once
from supplypact.games.chain_game import ChainGame
from supplypact.games.kind import Purpose
from supplypact.games.solution import Solution
from supplypact.history.fit import Fit, fit_history
from supplypact.history.options import ReadOptions
from supplypact.history.reading import read_history
from supplypact.history.record import History
from supplypact.models.arrangement import with_demand_of
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import ScenarioLike, blaming, bundled_example, load_scenario
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.sharing.sharing_rules import Shares
from supplypact.studies.auditing.deal_audit import audit_case
from supplypact.studies.evaluation import Evaluation, evaluate_case
from supplypact.studies.outcomes import solve_case
from supplypact.studies.play import Play, play_scenario
from supplypact.studies.protocol_comparison import ProtocolComparison, compare_protocols_on
from supplypact.studies.shares import WorthsLike, share_case, share_worths
from supplypact.studies.simulation import Engine, simulate_case
from supplypact.studies.study import Study, study

HistoryLike = str | PathLike[str] | pd.Series | pd.DataFrame | History


def run(
    scenario: ScenarioLike | None = None,
    demand: HistoryLike | None = None,
    *,
    agents: Agents | None = None,
    **options: Any,
) -> Study:
    """Fit, solve, negotiate, audit and replay. With no scenario, the bundled three-firm example.

    ``demand`` replaces the scenario's, and ``options`` are those of `fit`.
    """
    if "each" in options:
        raise InputError("'each' gives another kind of result; call run_each instead")
    if unknown := [key for key in options if key not in HistoryDemand.model_fields]:
        raise InputError(
            f"there is no option {unknown[0]!r}; {suggest(unknown[0], [*ReadOptions.model_fields, 'calendar'])}. "
            "To change a scenario's keys, pass load_scenario(...).but(...)"
        )
    loaded = bundled_example() if scenario is None else load_scenario(scenario)
    if demand is None and scenario is None:
        demand = _example_history()

    def make_case() -> Case:
        if loaded.sweep:
            warn("The [sweep] table is ignored: this is one run of the scenario as written. Use 'supplypact sweep'.")
        if demand is not None:
            spec = HistoryDemand(**options)
            return prepare(loaded.but(demand=spec.but(data=_history(demand, spec))), agents)
        if options and not isinstance(loaded.demand, HistoryDemand):
            raise InputError(f"the option {next(iter(options))!r} is for reading a history; give one with --demand")
        return prepare(loaded.but(demand=loaded.demand.but(**options)) if options and loaded.demand else loaded, agents)

    with blaming(scenario, unless=demand):
        return study(make_case)


@warning_once()
def evaluate(scenario: ScenarioLike, *, agents: Agents | None = None) -> Evaluation:
    """Costs and measures under the rules as given. What they leave open, each firm chooses for itself."""
    with blaming(scenario):
        return evaluate_case(prepare(scenario, agents, "evaluate"))


@warning_once()
def solve(scenario: ScenarioLike, *, agents: Agents | None = None) -> Solution:
    """The optimum, the status quo, and the equilibria under the scenario's contract."""
    with blaming(scenario):
        return solve_case(prepare(scenario, agents))


@warning_once()
def audit(scenario: ScenarioLike, *, agents: Agents | None = None) -> Audit:
    """Whether the best plan is safe under the scenario's contract, and honesty under its protocol."""
    with blaming(scenario):
        return audit_case(prepare(scenario, agents))


@warning_once()
def compare_protocols(
    scenario: ScenarioLike, protocols: Sequence[str] | str | None = None, *, agents: Agents | None = None
) -> ProtocolComparison:
    """What each of some ``protocols``, by default of all, keeps and gives up on one chain."""
    with blaming(scenario):
        return compare_protocols_on(prepare(scenario, agents), protocols)


@warning_once()
def share(
    scenario: ScenarioLike | None = None, *, worths: WorthsLike | None = None, agents: Agents | None = None
) -> Shares:
    """The savings under each sharing rule, for a scenario or for a table of coalition values, ``worths``."""
    if worths is not None and scenario is None:
        return share_worths(worths, np.random.default_rng(0))
    if scenario is None or worths is not None:
        raise InputError("give either a scenario or --worths FILE")
    with blaming(scenario):
        return share_case(prepare(scenario, agents))


@warning_once()
def simulate(
    scenario: ScenarioLike,
    engine: Engine | None = None,
    *,
    trace: bool = False,
    agents: Agents | None = None,
    threads: int | None = None,
    deal: Deal | None = None,
) -> Simulation:
    """Monte Carlo under the rules as given, or under a signed ``deal``, such as a study's.

    The engine is the compiled one, on all cores, unless the scenario holds something written in Python.
    """
    with blaming(scenario):
        case = prepare(with_demand_of(deal, load_scenario(scenario)), agents, "simulate")
        return simulate_case(case, engine, trace=trace, threads=threads, deal=deal)


@warning_once()
def play(scenario: ScenarioLike, *, agents: Agents | None = None) -> Play:
    """Negotiate, and run the deal period by period under the scenario's ``[relationship]``."""
    with blaming(scenario):
        return play_scenario(load_scenario(scenario), agents)


def fit(source: HistoryLike, **options: Any) -> Fit:
    """Read a demand history and fit it. The options are the command line's, with underscores."""
    spec = HistoryDemand(**options)
    return fit_history(_history(source, spec), calendar=spec.calendar)


def game(scenario: ScenarioLike, *, agents: Agents | None = None) -> ChainGame:
    """The scenario's game, under its contract if it has one, for `best_reply`, `equilibria` and the like."""
    with blaming(scenario):
        case = prepare(scenario, agents)
        return case.game_under(case.scenario.contract) if case.scenario.contract else case.family.game


def prepare(scenario: ScenarioLike, agents: Agents | None = None, question: Purpose = "solve") -> Case:
    return Case(load_scenario(scenario), question, own_code(agents))


def _history(source: HistoryLike, options: HistoryDemand) -> History:
    return source if isinstance(source, History) else read_history(source, options)


def _example_history() -> History:
    from statsmodels.datasets import elec_equip

    series = elec_equip.load().data.iloc[:, 0]
    labels = tuple(series.index.strftime("%Y-%m"))
    return History(series.to_numpy(), labels, "month", 12, "Eurostat's elec_equip series", "electrical equipment")
