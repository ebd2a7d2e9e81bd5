"""A signed deal over time: firms keep to it or cheat, are inspected, settle up, punish and renegotiate."""

from collections import Counter
from collections.abc import Callable
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from supplypact.agents.conducts import USUAL_DISCOUNT, Loyal, Situation
from supplypact.agents.operating_firm import OperatingFirm, start_forecast
from supplypact.audits.deviations import best_deviation
from supplypact.audits.findings import tolerance_for
from supplypact.chain.filters import Array
from supplypact.engines.estimates import TRACED
from supplypact.engines.operation import Operation
from supplypact.errors import InputError, ignoring_warnings
from supplypact.games.game import Plan
from supplypact.history.record import History
from supplypact.models.arrangement import Arrangement
from supplypact.models.deal import Deal, strike_deal
from supplypact.models.order_check import OrderCheck
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import RelationshipRules
from supplypact.scenarios.history_demand import HistoryDemand

FEWEST_REFITTED = 24
"""A renegotiation looks back to the one before, or this far if that is further."""


class Event(NamedTuple):
    """Something that happened. ``amount`` is a deal's expected saving, a fine, a suspension's length or a payment."""

    period: int
    event: str
    firm: str | None = None
    amount: float | None = None
    note: str | None = None


class Temptation(NamedTuple):
    """What a signer gains per period from the deal and by cheating, and the decision and operation of its cheating."""

    gain: float
    cheating_gain: float
    decision: Any
    operation: Operation


class Relationship:
    """The trustee that runs a deal in a `SupplyChain`. ``deal`` is the latest, and ``events`` all that has happened."""

    def __init__(self, case: Case, rules: RelationshipRules, deal: Deal | None, rng: np.random.Generator) -> None:
        self.rules, self._case, self._rng, self._names = rules, case, rng, case.chain.names
        self.conducts = {firm.name: firm.conduct or Loyal() for firm in case.scenario.firms}
        self._discounts = {firm.name: firm.discount or USUAL_DISCOUNT for firm in case.scenario.firms}
        self.events: list[Event] = []
        self._times_caught: Counter[str] = Counter()
        self._suspended_until, self._owed = 0.0, np.zeros(len(self._names))
        self._cheating: set[str] = set()
        self._due: dict[str, Callable[[float], float]] = {}
        self._check = OrderCheck(len(self._names), case.scenario.deal.tolerance)
        self._sign(deal or strike_deal(case), 0, case if deal else None)
        self.arrangement = self._signed if self.deal.agreed else self._unsigned

    @property
    def plan(self) -> Plan:
        """The decisions that the firms follow now: the signed ones, except for those who cheat."""
        return {**self.arrangement.plan, **{name: self.temptations[name].decision for name in self._cheating}}

    def open_period(self, model: Any) -> None:
        """Before the firms order: renegotiate, suspend or resume, and let each firm decide whether to cheat."""
        period, every = model.period, self.rules.renegotiate_every
        if period and every and not period % every and self._suspended_until < inf:
            self._renegotiate(model)
        in_force = self.deal.agreed and period >= self._suspended_until
        if (wanted := self._signed if in_force else self._unsigned) is not self.arrangement:
            if in_force and period == self._suspended_until:
                self.events.append(Event(period + 1, "resumed"))
            self.arrangement, self._cheating, self._due = wanted, set(), {}
            model.bind(wanted)
            model.switch(wanted.operation)
        if in_force:
            self._choose(model)

    def close_period(self, model: Any, payments: Array) -> dict[str, Array]:
        """After the firms have ordered: inspect, fine and settle, and give this period's columns of the accounts."""
        period, count = model.period, len(self._names)
        cheated, inspected = np.zeros(count, dtype=bool), self._rng.random(count) < self.rules.inspection
        if self._due:
            orders = np.array([[(firm.order, self._order_due(firm)) for firm in model.firms.values()]])
            (cheated,) = self._check.breaches(orders[..., 0], orders[..., 1])
        fines, caught = np.zeros(count), cheated & inspected
        for place in np.flatnonzero(caught):
            fines += self._catch(self._names[place], period)
        self._owed, settled = self._owed + payments + fines, np.zeros(count)
        if period and (not period % self.rules.settle_every or period < self._suspended_until) and self._owed.any():
            self._owed, settled = settled, self._owed
            self.events += [Event(period, "settled", *each) for each in zip(self._names, settled.tolist(), strict=True)]
        in_force = np.full(count, self.arrangement is self._signed)
        return {"in_force": in_force, "fines": fines, "settled": settled, "cheated": cheated, "caught": caught}

    def situation(self, name: str, period: int) -> Situation:
        gain, temptation, *_ = self.temptations[name]
        caught, rules = self._times_caught[name], self.rules
        punishment = max(self._punishments(name, caught + 1).values())
        return Situation(
            name, period, temptation, gain, rules.inspection, rules.fine, self._discounts[name], punishment, caught
        )

    def _sign(self, deal: Deal, period: int, facing: Case | None = None) -> None:
        # Planners go on along the history that the run is drawn from, whatever a later deal was fitted to.
        self.deal, self._signed = deal, Arrangement.of(deal, facing or (self._case if self._case.chain.paths else None))
        today = self._signed.status_quo
        assert today is not None
        self._unsigned = Arrangement.unsigned(today, self._signed.prices, today)
        gains, tolerance = deal.to_frame()["gain"], tolerance_for(deal.savings, deal.game.cost_at_stake(deal.before))
        self.temptations = {}
        for name in deal.signers:
            plan, gain, _ = best_deviation(deal.game, name, deal.agreement.plan)
            self.temptations[name] = Temptation(
                float(gains[name]), gain * (gain > tolerance), plan[name], self._facing(deal.game.physics.operate(plan))
            )
        event = "no deal" if not deal.agreed else "renegotiated" if period else "signed"
        self.events.append(Event(period + 1, event, amount=deal.savings, note=deal.reason))

    def _facing(self, operation: Operation) -> Operation:
        return operation.facing(self._case.chain) if self._case.chain.paths or operation.chain.paths else operation

    def _renegotiate(self, model: Any) -> None:
        """Strike a new deal on each retailer's recent sales. Where they cannot be fitted, the old terms stand."""
        scenario, chain = self._case.scenario, self._case.chain
        recent = model.trace[-max(self.rules.renegotiate_every or 0, FEWEST_REFITTED) :, :, TRACED.index("incoming")]
        sales = {
            name: History(recent[:, chain.index[name]] / share, source=f"the sales of {name}")
            for name, (_, share) in chain.markets.items()
        }
        fitted = {name: HistoryDemand(data=history, calendar="none") for name, history in sales.items()}
        firms = [firm.but(demand=fitted[firm.name]) if firm.demand else firm for firm in scenario.firms]
        common = next((fitted[firm.name] for firm in scenario.firms if firm.name in fitted and not firm.demand), None)
        try:
            with ignoring_warnings():
                refitted = scenario.but(firms=firms, demand=common, correlation=None, method=self._case.method)
                self._sign(strike_deal(self._case.changed(refitted)), model.period)
        except InputError as error:
            self.events.append(Event(model.period + 1, "not renegotiated", note=str(error)))
            return
        model.status_quo.switch(self._unsigned.operation)

    def _choose(self, model: Any) -> None:
        agreed = self._signed.operation
        if not self._due and not self._signed.transfers.links:  # under trade terms, no order is checked
            seen = model.seen(agreed.chain)
            self._due = {
                n: start_forecast(agreed.chain[n], agreed.routines[n], seen[n].signals) for n in self.temptations
            }
        for name, temptation in self.temptations.items():
            cheats = bool(self.conducts[name].cheats(self.situation(name, model.period + 1)))
            if cheats != (name in self._cheating):
                self._cheating ^= {name}
                operation = temptation.operation if cheats else agreed
                model.firms[name].follow(
                    operation.chain[name], operation.routines[name], model.seen(agreed.chain)[name].signals
                )
                self.events.append(Event(model.period + 1, "left the plan" if cheats else "back on the plan", name))

    def _order_due(self, firm: OperatingFirm) -> float:
        """Work out what the agreed rule orders on all that the firm saw and held; NaN if it has not signed."""
        if (forecast := self._due.get(firm.name)) is None:
            return nan
        rule, safety = (routine := self._signed.operation.routines[firm.name]).rule, routine.net_stock
        target = rule.target(forecast(firm.signal) + firm.planned) + safety * firm.safety_scaling
        net_stock = firm.echelon_position - firm.on_order if rule.echelon else firm.stock - firm.owed
        return firm.order_by(rule, target, net_stock, firm.on_order - firm.order)

    def _punishments(self, cheat: str, times: int) -> dict[str, float]:
        return {name: self.conducts[name].punishes(cheat, times) for name in self.temptations if name != cheat}

    def _catch(self, name: str, period: int) -> Array:
        """Fine a cheat, and give each firm's part. The other signers share it, and the sternest sets the punishment."""
        self._times_caught[name] += 1
        self.events.append(Event(period, "caught", name, self.rules.fine))
        punishments = self._punishments(name, self._times_caught[name])
        sternest = max(punishments, key=punishments.__getitem__)
        if period + (length := punishments[sternest]) > max(self._suspended_until, period):
            self._suspended_until = period + (length if length == inf else int(np.ceil(length)))
            self.events.append(
                Event(period, "ended" if length == inf else "suspended", sternest, None if length == inf else length)
            )
        parts = [-1.0 if each == name else (each in punishments) / len(punishments) for each in self._names]
        return np.asarray(self.rules.fine * np.array(parts))
