"""The public commands that ask one question about one scenario."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from supplypact.audits.findings import Audit
from supplypact.engines.estimates import Simulation
from supplypact.errors import InputError, suggest, warn, warning_once
from supplypact.games.chain_game import ChainGame
from supplypact.games.kind import Purpose
from supplypact.games.solution import Solution
from supplypact.games.solvers.finite import Grid, write_nfg
from supplypact.games.solvers.mixed import quantal_response
from supplypact.history.fit import Fit, fit_history
from supplypact.history.options import ReadOptions
from supplypact.history.record import History
from supplypact.models.arrangement import with_demand_of
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.output import protecting
from supplypact.results import keeping_inputs
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import (
    HistoryLike,
    ScenarioLike,
    amended,
    blaming,
    bundled_example,
    history_from,
    load_scenario,
)
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.sharing.rule_comparison import Shares
from supplypact.studies.auditing.deal_audit import audit_case
from supplypact.studies.evaluation import Evaluation, evaluate_case
from supplypact.studies.formation import Formation, form_case
from supplypact.studies.outcomes import solve_case
from supplypact.studies.play import Play, play_scenario
from supplypact.studies.protocol_comparison import ProtocolComparison, compare_protocols_on
from supplypact.studies.shares import WorthsLike, share_case, share_worths
from supplypact.studies.simulation import Engine, simulate_case
from supplypact.studies.study import Study, study


@keeping_inputs
def run(
    scenario: ScenarioLike | None = None,
    demand: HistoryLike | None = None,
    *,
    agents: Agents | None = None,
    seed: int | None = None,
    **options: Any,
) -> Study:
    """Fit the demand, solve the game, negotiate a deal, audit it and replay it.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game, optional
        By default, the bundled three-firm example.
    demand : path, Series, DataFrame or History, optional
        A sales history, which replaces the scenario's demand.
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.
    seed : int, optional
        In place of the scenario's.
    **options
        How to read the history, as for `fit`.

    Returns
    -------
    Study
        The verdict, the deal, its audit and the replay.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.run(sp.new("newsvendor")).deal.contract
    'buyback'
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
        return prepare(amended(loaded, demand, seed, **options), agents)

    with blaming(scenario, unless=demand):
        return study(make_case)


@warning_once()
def evaluate(scenario: ScenarioLike, *, agents: Agents | None = None) -> Evaluation:
    """Cost the rules as they are given. What they leave open, each firm chooses for itself.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    Evaluation
        The ``outcome``, and each firm's ``measures``.

    Examples
    --------
    >>> import supplypact as sp
    >>> "lost_sales" in sp.evaluate(sp.new("newsvendor")).to_frame()
    True
    """
    with blaming(scenario):
        return evaluate_case(prepare(scenario, agents, "evaluate"))


@warning_once()
def solve(
    scenario: ScenarioLike,
    *,
    agents: Agents | None = None,
    rationality: float | None = None,
    nfg: str | PathLike[str] | None = None,
    grid: Grid = None,
) -> Solution:
    """Find the status quo, the optimum, and the equilibria under the scenario's contract.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.
    rationality : float, optional
        Adds the `quantal_response` equilibrium, under the contract or else today's terms of trade.
    nfg : str or path, optional
        A file to write that same game to, as `write_nfg` does.
    grid : int or mapping, optional
        The grid for those two.

    Returns
    -------
    Solution
        Each outcome, with its plan and each firm's cost.

    Examples
    --------
    >>> import supplypact as sp
    >>> solved = sp.solve(sp.new("newsvendor"))
    >>> solved.optimum.total_profit > solved.status_quo.total_profit
    True
    """
    if grid is not None and rationality is None and nfg is None:
        raise InputError("a grid is for a quantal-response equilibrium or a Gambit file; add --rationality or --nfg")
    with protecting(), blaming(scenario):
        solved = solve_case(case := prepare(scenario, agents))
        if rationality is None and nfg is None:
            return solved
        contract = case.scenario.contract
        played = case.game_under(contract) if contract else case.family.game.under(case.status_quo.transfers)
        if rationality is not None:
            solved = replace(solved, quantal_response=quantal_response(played, rationality, grid))
        if nfg is not None:
            write_nfg(played, nfg, grid)
        return solved


@warning_once()
def audit(scenario: ScenarioLike, *, agents: Agents | None = None) -> Audit:
    """Search for a firm that gains by leaving the best plan under the scenario's contract, or by lying.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    Audit
        A finding for each property, which says whether it ``holds``.

    Examples
    --------
    >>> import supplypact as sp
    >>> season = sp.load_scenario(sp.new("newsvendor"))
    >>> sp.audit(season.but(contract="buyback")).deviation.holds
    True
    """
    with blaming(scenario):
        return audit_case(prepare(scenario, agents))


@warning_once()
@keeping_inputs
def compare_protocols(
    scenario: ScenarioLike, protocols: Sequence[str] | str | None = None, *, agents: Agents | None = None
) -> ProtocolComparison:
    """Run several protocols on one chain, and compare what each keeps and gives up.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    protocols : list of str, optional
        By default, all.
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    ProtocolComparison
        Its frame has a row for each protocol.

    Examples
    --------
    >>> import supplypact as sp
    >>> list(sp.compare_protocols(sp.new("newsvendor"), ["vcg"]).protocols)
    ['vcg']
    """
    with blaming(scenario):
        return compare_protocols_on(prepare(scenario, agents), protocols)


@warning_once()
def share(
    scenario: ScenarioLike | None = None, *, worths: WorthsLike | None = None, agents: Agents | None = None
) -> Shares:
    """Split the savings by each sharing rule.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game, optional
    worths : path or dict, optional
        A table of coalition values, in place of a scenario.
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    Shares
        The ``savings``, each rule's split and free riders, each firm's gain by ``staying_out``, and the ``coalitions``.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.share(worths={"A,B": 10}).to_frame()["shapley"].tolist()
    [5.0, 5.0]
    """
    if worths is not None and scenario is None:
        return share_worths(worths, np.random.default_rng(0))
    if scenario is None or worths is not None:
        raise InputError("give either a scenario or --worths FILE")
    with blaming(scenario):
        return share_case(prepare(scenario, agents))


@warning_once()
def form(
    scenario: ScenarioLike, *, sharing: str | None = None, start: str = "none", agents: Agents | None = None
) -> Formation:
    """Let firms offer, sign and drop links one by one, and find the networks that are pairwise stable.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    sharing : str, optional
        A sharing rule, in place of the scenario's.
    start : {"none", "all"}
        The links that are signed at first.
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    Formation
        The ``links`` signed in the end, the ``events`` on the way, and the ``stable_networks``.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.form(sp.new("newsvendor"), sharing="shapley").links
    [('retailer', 'maker')]
    """
    with blaming(scenario):
        loaded = load_scenario(scenario)
        ruled = loaded if sharing is None else loaded.but(deal=loaded.deal.but(sharing=sharing))
        return form_case(prepare(ruled, agents), start)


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
    """Simulate the rules as they are given, or a signed deal.

    Parameters
    ----------
    scenario : path, dict or Scenario
    engine : {"compiled", "mesa"}, optional
        By default the compiled one, unless the scenario holds something written in Python.
    trace : bool, default False
        Keep every period of the first replication.
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name.
    threads : int, optional
        By default, one for each core.
    deal : Deal, optional
        A signed deal to run, such as a study's.

    Returns
    -------
    Simulation
        Each figure's mean over the replications, with the half-width of its 95% interval.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.simulate(sp.new("newsvendor")).total_cost.half_width > 0
    True
    """
    with blaming(scenario):
        case = prepare(with_demand_of(deal, load_scenario(scenario)), agents, "simulate")
        return simulate_case(case, engine, trace=trace, threads=threads, deal=deal)


@warning_once()
@keeping_inputs
def play(scenario: ScenarioLike, *, agents: Agents | None = None) -> Play:
    """Negotiate, and run the deal period by period under the scenario's ``[relationship]``.

    Parameters
    ----------
    scenario : path, dict or Scenario
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name.

    Returns
    -------
    Play
        The ``periods``, the ``events`` and each firm's totals.

    Examples
    --------
    >>> import supplypact as sp
    >>> chain = sp.load_scenario(sp.new("base-stock")).but(simulation={"periods": 20}, relationship={})
    >>> len(sp.play(chain).firms)
    2
    """
    with blaming(scenario):
        return play_scenario(load_scenario(scenario), agents)


def fit(source: HistoryLike, **options: Any) -> Fit:
    """Read a demand history and fit a model to it.

    Parameters
    ----------
    source : path, Series, DataFrame or History
    **options
        The command line's options for reading, with underscores, such as ``column`` and ``day_first``.

    Returns
    -------
    Fit
        The ``history`` as it was read, the fitted ``demand``, and ``diagnostics``.

    Examples
    --------
    >>> import supplypact as sp
    >>> import pandas as pd
    >>> len(sp.fit(pd.Series([100 + n * n % 7 for n in range(40)])).history.values)
    40
    """
    spec = HistoryDemand(**options)
    return fit_history(history_from(source, spec), calendar=spec.calendar)


def game(scenario: ScenarioLike, *, agents: Agents | None = None) -> ChainGame:
    """Give a scenario's game, under its contract if it has one, for `best_reply`, `equilibria` and the like.

    Parameters
    ----------
    scenario : path, dict, Scenario or Game
    agents : dict, optional
        Firms' own `OperatingFirm` classes, by name. The simulated method then plans for them.

    Returns
    -------
    ChainGame
        A `Game` that also has ``outcome(plan)`` and ``best_plan(movers, plan)``.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.game(sp.new("newsvendor")).players
    ('retailer', 'maker')
    """
    with blaming(scenario):
        case = prepare(scenario, agents)
        return case.game_under(case.scenario.contract) if case.scenario.contract else case.family.game


def prepare(scenario: ScenarioLike, agents: Agents | None = None, question: Purpose = "solve") -> Case:
    return Case(load_scenario(scenario), question, own_code(agents))


def _example_history() -> History:
    from statsmodels.datasets import elec_equip

    series = elec_equip.load().data.iloc[:, 0]
    labels = tuple(series.index.strftime("%Y-%m"))
    return History(series.to_numpy(), labels, "month", 12, "Eurostat's elec_equip series", "electrical equipment")
