"""Turns a deal into the contract that is stored, and a replay into the actuals that settle it."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.chain.history_paths import LEAD_IN
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.link_terms import LinkTerms
from supplypact.games.one_season import SeasonPhysics
from supplypact.history.fit import latest
from supplypact.history.panel import line_up
from supplypact.history.record import History
from supplypact.models.deal import Deal
from supplypact.models.history_run import WarmUp
from supplypact.scenarios.case import Case
from supplypact.settlement.actual_periods import COARSE, last_period
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.contract_runs import follow_books
from supplypact.settlement.signed_contract import Regime, SignedContract
from supplypact.settlement.stored_payments import by_name, write_transfers
from supplypact.settlement.stored_rules import FirmRules, StoredCalendar, Stream, facts_of
from supplypact.settlement.trade_contract import TradeContract
from supplypact.studies.replay import Replay

DRAWN_AHEAD = 1000
"""The periods for which the status quo's lead times and breakdowns are drawn at signing."""


def contract_for(case: Case, deal: Deal) -> SignedContract:
    """Draw up the contract for the periods that follow the histories, if there are any."""
    histories, follows = _lined_up(case)
    length = max((len(history.values) for history in histories.values()), default=0)
    means = zip(case.stores.names, case.chain.processes, strict=True)
    past = np.array([histories[name].values if name in histories else np.full(length, p.mean) for name, p in means])
    rng, periods = case.rng("contract"), LEAD_IN + length + DRAWN_AHEAD
    hazards = np.array([hazard.source(rng, 1)(periods)[:, 0] for hazard in case.chain.hazards.values()])
    return _contract(case, deal, past, histories, follows, hazards)


def trade_contract(case: Case, deal: Deal) -> TradeContract:
    """Draw up one product's trade terms. With no deal they keep today's frozen periods, and pay nothing."""
    histories, follows = _lined_up(case)
    return TradeContract(
        currency=case.scenario.currency,
        period=case.stores.period or "period",
        follows=follows,
        past_periods=max((len(history.values) for history in histories.values()), default=0),
        day_steps=_day_steps(next(iter(histories.values()))) if follows else (),
        signers=tuple(deal.signers),
        links=deal.agreement.transfers.links or tuple(LinkTerms.of(link, link.frozen) for link in case.chain.deals),
    )


def replayed_books(replay: Replay) -> tuple[SignedContract | TradeContract, pd.DataFrame]:
    """The replay's contract, and the actuals that settle it."""
    if (books := replay.regimes["deal"].books) is None:
        return (contract := replayed_contract(replay)), replayed_actuals(replay, contract)
    assert replay.training is not None
    terms = trade_contract(replay.training.case, replay.training.deal)
    labels = replay.labels if last_period(terms) else [str(t + 1) for t in range(len(replay.labels))]
    frames = [
        pd.DataFrame({"period": labels, "firm": buyer, "supplier": supplier}).assign(
            order=book.ordered, delivered=book.delivered, on_order=book.on_order
        )
        for (buyer, supplier), book in books.items()
    ]
    return terms, pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def replayed_contract(replay: Replay) -> SignedContract:
    """Draw up the contract that the firms would have signed on the earlier part of the histories."""
    training, demand = replay.training, replay.demand
    assert training is not None
    assert demand is not None
    histories = training.case.stores.histories
    follows, hazards = next(iter(histories.values())).labels[-1], replay.regimes["deal"].hazards
    return _contract(training.case, training.deal, demand[:, : training.periods], histories, follows, hazards)


def replayed_actuals(replay: Replay, contract: SignedContract) -> pd.DataFrame:
    """Write the books that the firms would have kept in the replay, with a row per period and firm."""
    replayed, names = replay.regimes["deal"], contract.names
    labels = replay.labels if last_period(contract) else tuple(str(t + 1) for t in range(len(replay.labels)))
    if replayed.trace is None:
        order, sales, stock, lost = replayed.measures[:, 0].T
        columns = {"demand": sales + lost, "order": order, "stock": stock, "backlog": lost}
        return pd.DataFrame({"period": labels, "firm": names[0]} | columns)
    traced = {"demand": "incoming", "order": "order", "stock": "on_hand", "backlog": "backlog"}
    traced |= {"lost": "lost"} if contract.shortage == "lost" else {}
    books = {key: replayed.trace[name].to_numpy().reshape(-1, len(names)) for key, name in traced.items()}
    books["on_order"] = follow_books(contract, Actuals.of(labels, **books)).entries("on_order")[contract.start :]
    for place, measure in enumerate(contract.measures):
        if measure.startswith(("in_transit", "waiting_parts")):
            books[measure] = replayed.measures[..., place]
    index = pd.MultiIndex.from_product([labels, names], names=["period", "firm"])
    return pd.DataFrame({key: values.ravel() for key, values in books.items()}, index).reset_index()


def _lined_up(case: Case) -> tuple[dict[str, History], str | None]:
    """Give the histories over the same periods, and the last label. Those with no dates in common end together."""
    histories = {name: latest(history) for name, history in case.stores.histories.items()}
    if not histories:
        return {}, None
    try:
        lined = line_up(histories)
    except InputError:
        count = min(len(history.values) for history in histories.values())
        return {name: replace(each, values=each.values[-count:], labels=()) for name, each in histories.items()}, None
    return dict(zip(histories, lined, strict=True)), lined[0].labels[-1]


def _contract(
    case: Case, deal: Deal, past: Array, histories: dict[str, History], follows: str | None, hazards: Array | None
) -> SignedContract:
    if case.in_python:
        raise InputError("a firm orders or forecasts by a class of your own")
    if case.chain.paths:
        raise InputError("its orders follow a planner's forecasts, which are no fixed rule")
    chain, physics = case.chain, deal.game.physics
    warm_up = WarmUp.of(case, past)
    if one_season := isinstance(physics, SeasonPhysics):
        warm_up = warm_up._replace(past=past[:, :0], lead_in=0)
    streams = []
    for place, (name, process) in enumerate(zip(case.stores.names, chain.processes, strict=True)):
        fit = warm_up.fits[place]
        streams.append(
            Stream(
                retailers={each: share for each, (stream, share) in chain.markets.items() if stream == place},
                mean=process.mean,
                sd=max(process.sd, 1e-9),
                history=warm_up.past[place].tolist(),
                calendar=StoredCalendar.of(replace(fit, history=histories[name])) if fit else None,
                closed=() if one_season else tuple(warm_up.closed[place]),
            )
        )
    return SignedContract(
        kind=deal.contract,
        currency=case.scenario.currency,
        period=case.stores.period or ("season" if one_season else "period"),
        follows=follows,
        day_steps=_day_steps(next(iter(histories.values()))) if follows and warm_up.periods else (),
        signers=tuple(deal.signers),
        firms=tuple(map(facts_of, chain)),
        measures=physics.measure_names,
        costs={name: by_name(prices, physics) for name, prices in zip(chain.names, deal.game.prices, strict=True)},
        adoption_costs=dict(zip(chain.names, deal.adoption.tolist(), strict=True)),
        agreed=_regime(deal.game, deal.agreement.plan),
        status_quo=_regime(case.family.game.cooperating(()).under(deal.before.transfers), deal.before.plan),
        shortage=warm_up.settings.shortage,
        returns=warm_up.settings.returns,
        follow_errors=warm_up.follow_errors,
        lead_in=warm_up.lead_in,
        tolerance=case.scenario.deal.tolerance,
        streams=tuple(streams),
        hazards=() if hazards is None else hazards.tolist(),
    )


def _day_steps(history: History) -> tuple[int, ...]:
    """Find the cycle of days between periods: working days repeat weekly, and retail months each quarter."""
    cycle = {"day": history.season or 1, "month": 3}.get(history.period, 1)
    labels = history.labels[-cycle - 1 :]
    if history.period == "week" or not all(re.fullmatch(r"\d{4}-\d\d-\d\d", label) for label in labels):
        return ()
    steps = np.diff([date.fromisoformat(label).toordinal() for label in labels]).tolist()
    # Months and longer periods that are dated by one of their days go by the calendar instead.
    return tuple(steps) if min(steps) > 0 and (history.period not in COARSE or set(steps) <= {28, 35}) else ()


def _regime(game: ChainGame, plan: Plan) -> Regime:
    physics, payments = game.physics, write_transfers(game.transfers, game.physics, plan)
    if isinstance(physics, SeasonPhysics):
        return Regime(payments=payments, quantity=physics.sole_order().get(plan)[0])
    operation = physics.operate(plan)
    return Regime(payments=payments, rules={name: FirmRules.of(operation, name) for name in game.players})
