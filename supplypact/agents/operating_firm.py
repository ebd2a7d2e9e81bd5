"""A firm that runs its warehouse period by period."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple, Self

import mesa
import numpy as np

from supplypact.agents.channel import Channel
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecasters import RunningForecaster
from supplypact.chain.policies import OrderRule
from supplypact.chain.stage import Stage
from supplypact.engines import rules
from supplypact.engines.operation import Routine, Start
from supplypact.engines.outlook import Outlook
from supplypact.errors import InputError
from supplypact.games.stock_measures import stock_prices


class SignedTerms(NamedTuple):
    """A firm's side of a contract: the ``rule`` that it is to order by, and what it receives each period.

    That is ``fixed``, plus ``rates`` on every firm's measures, plus any payment on the status quo's forecast errors.
    """

    kind: str
    rule: OrderRule
    fixed: float
    rates: Array


class OperatingFirm(mesa.Agent):
    """The agent that receives, ships, forecasts and orders for a firm. Override `decide` to order your own way.

    The model builds the agents: pass the class, as in ``agents={"shop": MyFirm}``.

    Attributes
    ----------
    name, rates : str, CostRates
        The firm's name and its own cost rates.
    stock, owed : float
        What it has on hand, which is negative after expediting, and what it owes its buyers or customers.
    on_order, waiting : float
        All that it has ordered and not received, and the part that its suppliers have not shipped.
    incoming, forecast : float
        This period's demand on it, and its forecast over the lead time.
    committed : float
        Its buyers' frozen orders that are not yet due, as far as its own next order has to provide for them.
    may_order : bool
        False between reviews, and on days when it is closed.
    inbound, outbound : list of Channel
        The state of its links with suppliers and with buyers.
    contract, account : SignedTerms or None, mapping of str to float
        What it has signed, while that is in force, and its figures for the last period.

    Examples
    --------
    >>> class Pallets(sp.OperatingFirm):
    ...     def decide(self, period, net_stock):
    ...         return 20 * round(super().decide(period, net_stock) / 20)
    >>> shop = sp.Firm(name="shop", lead_time=2, holding_cost=1, backorder_cost=4, forecast="mmse")
    >>> scenario = sp.Scenario(demand={"kind": "normal", "mean": 50, "sd": 5}, firms=[shop])
    >>> model = sp.SupplyChain(scenario, rng=0, agents={"shop": Pallets})
    >>> model.step()
    >>> model.firms["shop"].order % 20
    0
    """

    contract: SignedTerms | None = None
    account: Mapping[str, float] = MappingProxyType({})

    def __init__(
        self,
        model: mesa.Model,
        stage: Stage,
        routine: Routine,
        start: Start,
        rates: CostRates,
        outlook: Outlook | None = None,
    ) -> None:
        super().__init__(model)
        self.name, self.stage, self.rule, self.mean = stage.name, stage, routine.rule, routine.mean
        self.rates, self.outlook = rates, outlook
        self.buyers: list[Self] = []
        self.stock, self.owed, self.on_order, begun = start
        self.inbound = [Channel(*each) for each in zip(model.chain.inbound[self.name], begun, strict=True)]
        self.outbound: list[Channel] = []
        self.pipeline, self.down = self.inbound[0].pipeline, False
        self.order = self.incoming = self.known_demand = self.mean
        self.forecast = self.lost = self.echelon_position = self.committed = 0.0
        self.signal, self.may_order = self.mean, True
        self.planned = self.safety_scaling = self.excess = 0.0
        self._safety = routine.net_stock
        self._floor, self._capacity = -inf if model.returns else 0.0, stage.largest_order
        self._plain, self._assembles, self._batches = model.chain.is_plain(self.name), stage.assembles, stage.batches
        self._tiny, self._extra = model.tiny[self.name], len(model.chain.measure_names) - 3
        self._demand_weight, self._review, self._phase = stage.demand_weight, stage.review, stage.review_phase
        self._books = any(link.notice for link in model.chain.outbound[self.name])
        self._forecaster = start_forecast(stage, routine)
        self._inferred: list[float] = []

    def serve(self, buyer: Self, disclosed: Routine) -> None:
        """Add a buyer. ``disclosed`` is the buyer's ordering rule, from which this firm may infer demand."""
        channel = next(each for each in buyer.inbound if each.link.supplier == self.name)
        if disclosed.inverse and self.model.chain.infers(channel.link):
            channel.inverse = disclosed.inverse.start(channel.ratio * buyer.mean, channel.ratio * buyer.mean)
        self.buyers.append(buyer)
        self.outbound.append(channel)

    def follow(self, stage: Stage, routine: Routine, signals: Iterable[float]) -> None:
        """Switch to other rules. Stock and pipeline stay, and the forecast is warmed up on the past ``signals``."""
        self.stage, self.rule, self.mean, self._demand_weight = stage, routine.rule, routine.mean, stage.demand_weight
        self._forecaster = start_forecast(stage, routine, signals)
        self._review, self._phase, self._safety = stage.review, stage.review_phase, routine.net_stock
        for channel, link in zip(self.inbound, self.model.chain.inbound[self.name], strict=True):
            channel.link = link
        # Orders that were frozen under the earlier rules are still to be worked off.
        self._plain = self._plain and self.model.chain.is_plain(self.name)
        self._books = self._books or any(link.notice for link in self.model.chain.outbound[self.name])

    @property
    def waiting(self) -> float:
        return sum(channel.waiting for channel in self.inbound)

    def operate(self, period: int, customers: float, shared_demand: float) -> None:
        """Run one period, numbered from 0. ``shared_demand`` is NaN unless this firm has a data link."""
        arrived = self.inbound[0].deliver(period) if self._plain else self._receive(period)
        self.stock += arrived
        self.on_order -= arrived
        if self.buyers:
            self._ship_to_buyers(period)
        else:
            self._ship_to_customers(customers)
        heard = self.incoming
        if self._books:
            heard = sum(channel.asked for channel in self.outbound)
            self.committed = sum(sum(channel.booked) for channel in self.outbound)
        if self.buyers and self.stage.information != "orders":
            self.known_demand = shared_demand if self.stage.information == "shared" else self._infer(period)
        else:
            self.known_demand = self.incoming
        self.may_order, self.planned, self.safety_scaling = period % self._review == self._phase, 0.0, 0.0
        cued, weight = self.model.planning and self.name in self.model.planning.cues, self._demand_weight
        known = self.known_demand - self._read_cues() if cued else self.known_demand
        self.signal = signal = rules.signal(heard, known, weight) if weight and self.buyers else heard
        if self.outlook:
            self.outlook.see(period, [channel.asked for channel in self.outbound] or [customers], self._inferred)
            signal -= self.outlook.signal[period]
        self.forecast = self._forecaster(signal) + self.planned
        below = 0.0
        for buyer in self.buyers:
            below += buyer.echelon_position
        self.order = self.decide(period, self.stock - self.owed + (below if self.rule.echelon else 0.0))
        try:
            self.on_order += self.order
        except TypeError:
            raise InputError(f"`decide` of {self.name!r} gave {self.order!r:.60}; have it return a number") from None
        self.echelon_position = below + self.stock - self.owed + self.on_order
        if cued:  # only an order-up-to policy's excess is ever read
            self.excess += self.stock - self.owed + self.on_order - self.committed - self._rule_target(period)
        for channel in self.inbound:
            channel.ask(period, self.order)

    def decide(self, period: int, net_stock: float) -> float:
        """Return this period's order. ``incoming``, ``forecast`` and ``on_order`` are already up to date.

        ``period`` counts from 0. ``net_stock`` is stock less backlog; under an echelon policy it includes the
        inventory positions of the firms below.
        """
        return self.order_by(self.rule, self._rule_target(period), net_stock, self.on_order)

    def order_by(self, rule: OrderRule, target: float, net_stock: float, on_order: float) -> float:
        """Return a rule's order within this firm's limits. ``target`` is that of `OrderRule.target`."""
        if not self.may_order:
            return 0.0
        capacity, on_order = inf if self._batches else self._capacity, on_order - self.committed
        wish = rules.order(target, rule.stock_gain, net_stock, rule.pipeline_gain, on_order, self._floor, capacity)
        if not self._batches:
            return wish
        minimum, multiple = self.stage.minimum_order or 0.0, self.stage.order_multiple or 0.0
        return rules.batched(wish, rule.gap, minimum, multiple, self._capacity, self._tiny)

    def observe(self) -> tuple[float, ...]:
        """Return the state at the end of the period, as a row of a trace."""
        on_hand = self.stock if self.stock > 0 else 0.0
        if self._plain:
            in_transit = self.on_order - self.inbound[0].waiting
        else:
            in_transit = sum(channel.in_transit for channel in self.inbound)
        backlog = self.owed + on_hand - self.stock
        row = self.incoming, self.forecast, self.order, on_hand, backlog, self.lost, in_transit, self.known_demand
        return row + self._extra_measures() if self._extra else row

    def cost(self, measures: Array) -> Array:
        """Its cost in each period, given everyone's measures in each."""
        prices = stock_prices(self.model.chain, self.name, self.rates)
        return np.tensordot(measures, prices)

    def _rule_target(self, period: int) -> float:
        target = self.rule.target(self.forecast) + self._safety * self.safety_scaling
        return target + self.outlook.target[period] if self.outlook else target

    def _read_cues(self) -> float:
        """Look up this period in the `Planning`. Return the swing in demand that projected orders stand in for."""
        planning, figures, unheard = self.model.planning, self.model.figures, 0.0
        ordering, self.planned, self.safety_scaling = figures[(first := planning.cues[self.name]) : first + 3]
        self.may_order, self.excess = bool(ordering), 0.0
        for channel, buyer in zip(self.outbound, self.buyers, strict=True):
            if projection := planning.projections.get(channel.link):
                needed = figures[projection.row] - projection.shows_excess * buyer.excess
                self.planned += channel.ratio * max(needed, 0.0)
                self.excess += channel.ratio * max(-needed, 0.0)
                unheard += channel.ratio * (buyer.known_demand - self.model.chain.means[buyer.name])
        return unheard

    def _extra_measures(self) -> tuple[float, ...]:
        most = self._extra // 2
        channels = self.inbound if most and not self._plain else []
        unused = [0.0] * (most - len(channels))
        moving, waiting = [channel.in_transit for channel in channels], [channel.parts for channel in channels]
        return float(self.order > self._tiny), *moving, *unused, *waiting, *unused

    def _receive(self, period: int) -> float:
        """Take in deliveries, and return the new stock: all of them, or the complete sets of an assembly."""
        if not self._assembles:
            return sum(channel.deliver(period) for channel in self.inbound)
        for channel in self.inbound:
            channel.parts += channel.deliver(period)
        sets = min(channel.parts / channel.ratio for channel in self.inbound)
        for channel in self.inbound:
            channel.parts -= channel.ratio * sets
        return sets

    def _ship_to_customers(self, demand: float) -> None:
        self.incoming, due = demand, self.owed + demand
        left = due - self._take(due)
        self.lost, self.owed = (left, 0.0) if self.model.shortage == "lost" else (0.0, left)

    def _ship_to_one(self, period: int) -> None:
        (channel,) = self.outbound
        self.incoming, due = channel.due, channel.waiting + channel.due
        channel.dispatch(period, sent := self._take(due))
        self.owed = channel.waiting = due - sent

    def _take(self, due: float) -> float:
        """Remove from stock, and return, what can be shipped to its customers or its only buyer."""
        sent = due if self.model.shortage == "expedite" else rules.sole_shipment(due, self.stock)
        sent = rules.shipment(sent, 0.0) if self.down else sent
        self.stock -= sent
        return sent

    def _ship_to_buyers(self, period: int) -> None:
        if len(self.buyers) == 1:
            self._ship_to_one(period)
            return
        incoming = returned = wanted = owed = 0.0
        for channel in self.outbound:
            incoming += channel.due
            channel.waiting += channel.due
            if channel.waiting > 0:
                wanted += channel.waiting
            else:
                returned -= channel.waiting
        fraction = 1.0 if self.model.shortage == "expedite" else rules.fill_fraction(self.stock, returned, wanted)
        for channel, sent in zip(self.outbound, self._shipments(0.0 if self.down else fraction), strict=True):
            channel.dispatch(period, sent)
            self.stock -= sent
            channel.waiting -= sent
            owed += channel.waiting
        self.incoming, self.owed = incoming, owed

    def _shipments(self, fraction: float) -> list[float]:
        """What goes to each buyer, if the firm can ship this ``fraction`` of all that it owes."""
        dues = [channel.waiting for channel in self.outbound]
        if not (0 < fraction < 1 and (rule := self.stage.rations_by)):
            return [rules.shipment(due, fraction) for due in dues]
        owed = np.maximum(dues, 0)
        return list(np.minimum(dues, rule.divide(owed, fraction * owed.sum())).tolist())

    def _infer(self, period: int) -> float:
        """Infer the customers' demand from the buyers' orders alone."""
        self._inferred = demands = []
        for place, channel in enumerate(self.outbound):
            if channel.inverse is None:
                demands.append(channel.asked)
            elif self.outlook:
                agreed = self.outlook.inflows[place]
                demands.append(channel.inverse(channel.asked - agreed.orders[period]) + agreed.demand[period])
            else:
                demands.append(channel.inverse(channel.asked))
        return sum(demands)


def start_forecast(stage: Stage, routine: Routine, signals: Iterable[float] = ()) -> Callable[[float], float]:
    """Return a routine's forecast as a function of each period's signal, warmed up on ``signals``."""
    if routine.forecast is None:
        return RunningForecaster(stage.forecaster, routine.rule.horizon, routine.mean, signals)
    forecast = routine.forecast.start(routine.mean, routine.rule.horizon * routine.mean)
    for signal in signals:
        forecast(signal)
    return forecast
