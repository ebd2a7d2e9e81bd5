"""A chain ready to run: every decision made, and who pays what."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from supplypact.agents.operating_firm import SignedTerms
from supplypact.chain.filters import Array
from supplypact.engines.estimates import customer_demand, itemised, traced_measures
from supplypact.engines.operation import Operation, Settings
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.choice import best_safety_factor, has_python_forecasters, leaves_forecasts_open
from supplypact.games.game import Plan
from supplypact.games.stock_measures import priced_measures, stock_prices
from supplypact.games.transfers import Transfers
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import finished, replications
from supplypact.scenarios.as_given import as_given
from supplypact.scenarios.case import Case
from supplypact.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The firms' rules, their own ``prices`` and the ``transfers`` between them.

    Under a ``contract``, the ``operation`` carries out its ``plan``, and the ``status_quo`` is run beside it, for
    gains and for the hedge.
    """

    operation: Operation
    prices: Array
    transfers: Transfers
    plan: Plan = field(default_factory=dict)
    contract: str | None = None
    status_quo: Operation | None = None
    adoption: Array | None = None

    @classmethod
    def given(cls, case: Case) -> Self:
        """Arrange the scenario's own rules. The game is solved only where something is left to it."""
        chain, contract = case.chain, case.scenario.contract
        if case.kind.timing != "periods":
            raise InputError(f"the {case.kind.label} game is not played period by period; use evaluate")
        settled = not leaves_forecasts_open(chain) and not any(stage.is_open for stage in chain)
        piloted = case.method == "exact" and has_python_forecasters(chain) and not leaves_forecasts_open(chain)
        if contract or not (piloted or (settled and not chain.internal)):
            game, outcome = as_given(case)
            game.physics.warn_of_cuts(outcome.plan, case.scenario.simulation)
            if contract:
                return cls.signed(game, outcome.plan, case.status_quo.plan, contract.label)
            return cls.unsigned(game.physics.operate(outcome.plan), game.prices)
        safety_stocks = {} if settled else _piloted_safety_stocks(case)
        return cls.unsigned(Operation.of(chain, safety_stocks), _prices(case))

    @classmethod
    def unsigned(cls, operation: Operation, prices: Array, status_quo: Operation | None = None) -> Self:
        return cls(operation, prices, Transfers(np.zeros_like(prices), np.zeros(len(prices))), status_quo=status_quo)

    @classmethod
    def signed(cls, game: ChainGame, plan: Plan, today: Plan, contract: str) -> Self:
        transfers, physics = game.transfers, game.physics
        assert transfers is not None
        status_quo = physics.cooperating(()).operate(today)
        return cls(physics.operate(plan), game.prices, transfers, plan, contract, status_quo)

    @classmethod
    def of(cls, deal: Deal, case: Case | None = None) -> Self:
        """Arrange a deal's rules and payments; with a ``case``, under that one's demand and cost rates."""
        if not isinstance(deal, Deal):
            raise InputError(f"'deal' should be the deal of a study, as in run(...).deal; found {deal!r:.60}")
        arranged = replace(
            cls.signed(deal.game, deal.agreement.plan, deal.before.plan, deal.contract), adoption=deal.adoption
        )
        if case is None:
            return arranged
        assert arranged.status_quo is not None
        operation, status_quo = (each.facing(case.chain) for each in (arranged.operation, arranged.status_quo))
        return replace(arranged, operation=operation, status_quo=status_quo, prices=_prices(case))

    def payments(self, trace: Array, status_quo_trace: Array | None, plan: Plan | None = None) -> Array:
        """Work out what each firm receives for a trace, or one period's rows. ``plan`` replaces the signed one."""
        today = None if status_quo_trace is None else traced_measures(status_quo_trace)
        demand = customer_demand(trace, self.operation.chain) if self.transfers.extra else None
        return self.transfers.realised(traced_measures(trace), today, plan or self.plan, demand)

    def bill(self, measures: Array, payments: Array) -> dict[str, Array]:
        """List each firm's costs by component and its payment. The net cost includes that of adopting the deal."""
        bill = itemised(self.prices, measures, payments)
        return bill if self.adoption is None else bill | {"cost": bill["cost"] + self.adoption}

    @property
    def terms(self) -> Mapping[str, SignedTerms]:
        """What each firm knows of its contract."""
        if self.contract is None:
            return {}
        parts = zip(self.operation.routines.items(), self.transfers.fixed.tolist(), self.transfers.rates, strict=True)
        return {name: SignedTerms(self.contract, routine.rule, fixed, rates) for (name, routine), fixed, rates in parts}


def with_demand_of(deal: Deal | None, scenario: Scenario) -> Scenario:
    """Give a scenario that has no demand of its own the demand that the deal was planned for."""
    if not isinstance(deal, Deal) or scenario.demand is not None:
        return scenario
    chain = deal.game.physics.chain
    common = any(chain[name].demand is None for name in chain.markets)
    return scenario.but(demand=chain.streams[0]) if common else scenario


def _prices(case: Case) -> Array:
    prices = np.stack([stock_prices(case.chain, name, case.rates[name]) for name in case.chain.names])
    return prices[..., : len(priced_measures(case.chain, transit=case.kind.prices_transit))]


def _piloted_safety_stocks(case: Case) -> dict[str, float]:
    """Set safety stocks from a pilot run without any, where forecast errors cannot be worked out exactly."""
    settings = Settings(periods=5000, replications=1, shortage="expedite", returns=True)
    model = next(replications(Operation.of(case.chain, {}), case.rates, settings, case.rng("pilot")))
    on_hand, backlog, *_ = traced_measures(finished(model))[settings.skipped :].T
    stocks = {}
    for stage, shortfall in zip(case.chain, backlog - on_hand, strict=True):
        if stage.chooses_stock:
            rates = case.rates[stage.name]
            chance = ndtr(best_safety_factor(stage, rates.holding_cost, rates.backorder_cost))
            stocks[stage.name] = float(np.quantile(shortfall, chance))
    return stocks
