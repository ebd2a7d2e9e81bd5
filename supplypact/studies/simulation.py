"""Simulates a case: chooses the engine, runs it, and bills each replication."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from supplypact.agents.operating_firm import SignedTerms
from supplypact.chain.distributions import CompoundPoisson, Normal
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.compiled.demand_paths import blocks
from supplypact.engines.estimates import (
    Estimate,
    Simulation,
    Summary,
    Tally,
    itemised,
    mean_measures,
    tally,
    trace_frame,
    traced_measures,
)
from supplypact.engines.operation import Operation, Settings
from supplypact.errors import InputError, LimitError, warn
from supplypact.games.base_stock.exact import BaseStockPhysics
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.one_season import SeasonPhysics
from supplypact.games.simulated.settling import lengthened, too_short
from supplypact.games.transfers import Transfers
from supplypact.models.adaptive_chain import AdaptiveModel, scaling_trustee
from supplypact.models.arrangement import Arrangement
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import finished, replications
from supplypact.progress import track
from supplypact.scenarios.as_given import as_given
from supplypact.scenarios.case import Case

Engine = Literal["compiled", "mesa"]

MOST_STEPS = {"compiled": 2e11, "mesa": 5e8}
MOST_TRACED = 5e6


def simulate_case(
    case: Case,
    engine: Engine | None = None,
    *,
    trace: bool = False,
    threads: int | None = None,
    deal: Deal | None = None,
) -> Simulation:
    settings = case.scenario.simulation
    if case.kind.timing is None:
        raise InputError(f"the {case.kind.label} game has no periods or seasons to simulate; use evaluate")
    if case.kind.timing == "season":
        if trace:
            warn("One selling season has no periods to trace, so there is no trace.")
        game, outcome = (deal.game, deal.outcome) if deal else as_given(case)
        return _simulate_seasons(game, outcome.plan, settings, case.rng("demand"))
    if reason := too_short(case.chain, settings):
        warn(f"These are not the long run's costs, as {reason}.")
    in_python = case.in_python or settings.smoothing is not None
    if engine not in (None, "compiled", "mesa"):
        raise InputError(f"there is no engine {engine!r}; choose 'compiled' or 'mesa'")
    if in_python and engine == "compiled":
        raise InputError(
            "agents, forecasters and allocation rules written in Python, and 'smoothing', need --engine mesa"
        )
    engine = engine or ("mesa" if in_python else "compiled")
    _check_size(len(case.chain), settings, engine, trace)
    if settings.smoothing is not None and deal is None:
        return _simulate_adapting(case, trace)
    arranged = Arrangement.of(deal, case) if deal else Arrangement.given(case)
    options: dict[str, Any] = {"trace": trace, "threads": threads, "transit": arranged.prices.shape[-1] > 2}
    runs = batches(case, arranged.operation, settings, engine, terms=arranged.terms, **options)
    shadows = None
    if arranged.transfers.hedge and arranged.status_quo:
        shadows = batches(case, arranged.status_quo, settings, engine, **options)
    summary, frame, demands = Summary(arranged.operation, settings), None, customer_demands(case, settings)
    for run in track(runs, "Simulating", settings.replications, lambda run: len(run.means)):
        today = next(shadows) if shadows else run
        payments = mean_payments(arranged.transfers, arranged.plan, run.means, today.means, demands)
        summary.add(run.tally, arranged.bill(run.means, payments))
        if run.trace is not None:
            billed = arranged.bill(traced_measures(run.trace), arranged.payments(run.trace, today.trace))
            frame = trace_frame(run.trace, case.chain.names, **billed)
    return summary.result(engine, frame)


def customer_demands(case: Case, settings: Settings) -> Iterator[Array]:
    """Draw all customers' demand in the measured periods of each replication that `batches` runs."""
    chain, floor = case.chain, -np.inf if settings.returns else 0.0
    streams, shares = map(list, zip(*chain.markets.values(), strict=True))
    for block in blocks(settings, case.rng("demand")):
        for rows in block.one_by_one(chain, settings.periods):
            yield shares @ np.maximum(rows[streams, settings.skipped :], floor)


def mean_payments(transfers: Transfers, plan: Plan, measures: Array, today: Array, demands: Iterator[Array]) -> Array:
    """Work out each firm's payment in each replication, from its mean measures and the status quo's.

    The ``demands`` are drawn only for a contract with an ``extra``.
    """
    if transfers.extra is None:
        return transfers.realised(measures, today)
    return np.array([transfers.realised(*each, plan, next(demands)) for each in zip(measures, today, strict=True)])


class Batch(NamedTuple):
    """Some replications' tally and mean measures. The first batch has a ``trace``, if one was asked for."""

    tally: Tally
    means: Array
    trace: Array | None


def batches(
    case: Case,
    operation: Operation,
    settings: Settings,
    engine: Engine | None = None,
    *,
    trace: bool = False,
    threads: int | None = None,
    transit: bool = True,
    terms: Mapping[str, SignedTerms] | None = None,
) -> Iterator[Batch]:
    """Run an operation on the case's own demand, which is the same at every call."""
    engine = engine or _fastest(case)
    _check_size(len(case.chain), settings, engine, trace)
    if engine == "mesa":
        for number, model in enumerate(replications(operation, case.rates, settings, case.rng("demand"), case.agents)):
            for name, own in (terms or {}).items():
                model.firms[name].contract = own
            counted = tally((traced := finished(model))[settings.skipped :], operation)
            yield Batch(counted, mean_measures(counted, settings), traced if trace and not number else None)
        return
    from supplypact.engines.compiled.simulator import CompiledEngine  # numba takes a while to load

    compiled = CompiledEngine(operation, settings, transit=transit)
    for number, counted in enumerate(compiled.tallies(case.rng("demand"), threads)):
        first = compiled.trace(case.rng("demand")) if trace and not number else None
        yield Batch(counted, mean_measures(counted, settings), first)


def real_settings(case: Case) -> Settings:
    """The exact method's deal is tried with buyers really waiting when a supplier is short, in runs that settle."""
    settings = case.scenario.simulation
    if case.kind.timing == "periods" and not case.in_python:
        settings = lengthened(case.chain, settings)
    return settings.but(shortage="backlog") if case.method == "exact" and settings.shortage == "expedite" else settings


def check_simulation(case: Case) -> None:
    """Refuse the scenario's own settings, where `batches` or `season_profits` would."""
    if case.kind.timing == "season":
        _check_seasons(case.scenario.simulation)
    elif case.kind.timing == "periods":
        _check_size(len(case.chain), case.scenario.simulation, _fastest(case), trace=False)


def _fastest(case: Case) -> Engine:
    return "mesa" if case.in_python else "compiled"


def _check_seasons(settings: Settings) -> None:
    if settings.periods > MOST_TRACED or settings.periods * settings.replications > 2e9:
        raise LimitError(f"seasons have a limit of {MOST_TRACED:,.0f} a replication and 2e9 in all; use fewer")


def _check_size(firms: int, settings: Settings, engine: Engine, trace: bool) -> None:
    if firms * settings.periods * settings.replications > MOST_STEPS[engine]:
        raise LimitError(
            f"the {engine} engine has a limit of {MOST_STEPS[engine]:.0e} firm-periods; "
            "use fewer periods or replications"
        )
    if (trace or engine == "mesa") and firms * settings.periods > MOST_TRACED:
        raise LimitError(
            f"a traced or Mesa replication has a limit of {MOST_TRACED:,.0f} firm-periods; use fewer periods"
        )


def _simulate_adapting(case: Case, trace: bool) -> Simulation:
    scenario, physics, (stream, *_) = case.scenario, case.family.physics, case.chain.streams
    if not isinstance(physics, BaseStockPhysics) or not isinstance(stream, CompoundPoisson) or physics.given:
        raise InputError(
            "'smoothing' is for the base-stock game with 'compound-poisson' demand and no 'level' given; remove it"
        )
    contract, first = scenario.contract or case.contracts[0], case.brief()
    signed = contract.draft(first)
    side_payments = signed.fixed * ("side_payments" in signed.terms)
    if signed.hedge:
        warn("With 'smoothing' no status quo is run beside the chain, so savings are shared against its expected cost.")

    def solve(mean: float) -> tuple[Plan, Transfers]:
        chain = Chain((stage.but(demand=None) for stage in case.chain), Normal(mean=mean, sd=1.0))
        game = ChainGame(BaseStockPhysics(chain, scenario.tracking), case.rates)
        plan = game.best_plan(chain.names, next(iter(game.starts(case.rng("levels")))))
        # This game is in standard deviations, but stated sums and `extra` are in the scenario's own units.
        drafted = contract.draft(replace(first, game=game, plan=plan))
        return plan, replace(drafted, fixed=signed.fixed - side_payments, extra=signed.extra)

    trustee = scaling_trustee(physics, solve, side_payments / stream.process.sd)
    operation, settings = physics.operate(first.plan), scenario.simulation
    summary, frame = Summary(operation, settings), None
    for rng in track(case.rng("demand").spawn(settings.replications), "Simulating", settings.replications):
        traced = (model := AdaptiveModel(operation, case.rates, stream, settings, trustee, rng)).run()
        bill = itemised(first.game.prices, traced_measures(traced), model.payments())
        model.release()
        if trace and frame is None:
            frame = trace_frame(traced, case.chain.names, **bill)
        means = {key: values[settings.skipped :].mean(axis=0, keepdims=True) for key, values in bill.items()}
        summary.add(tally(traced[settings.skipped :], operation), means)
    return summary.result("mesa", frame)


def season_profits(game: ChainGame, plan: Plan, settings: Settings, rng: np.random.Generator) -> Array:
    """Simulate each firm's mean profit in each replication, in which each period is a season of its own."""
    physics = game.physics
    assert isinstance(physics, SeasonPhysics)
    _check_seasons(settings)
    seasons = (physics.draw(rng, settings.periods) for _ in range(settings.replications))
    return np.array([physics.profits(game, plan, demand).mean(axis=1) for demand in seasons])


def _simulate_seasons(game: ChainGame, plan: Plan, settings: Settings, rng: np.random.Generator) -> Simulation:
    """Simulate selling seasons. As in every result, a cost is minus a profit."""
    profits = season_profits(game, plan, settings, rng).T
    firms = {
        name: {"profit": Estimate.of(profit), "cost": Estimate.of(-profit)}
        for name, profit in zip(game.players, profits, strict=True)
    }
    return Simulation(firms, game.payments(plan).sum() - profits.sum(axis=0), "seasons", settings.but(warm_up=0))
