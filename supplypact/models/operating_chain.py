"""The chain in operation, one period a step."""

from collections.abc import Mapping
from math import inf, nan
from struct import pack
from typing import NamedTuple

import mesa
import numpy as np
import pandas as pd

from supplypact.agents.channel import PrimedInverse
from supplypact.agents.operating_firm import OperatingFirm, start_forecast
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.engines import rules
from supplypact.engines.estimates import TRACED, smallest_shortages, trace_frame, traced_measures
from supplypact.engines.operation import Operation, Settings
from supplypact.engines.outlook import Outlook
from supplypact.engines.planning import planning_of
from supplypact.errors import InputError

REMEMBERED = 400
"""The past periods that a new rule starts from."""


class Seen(NamedTuple):
    """By period, the demand below a firm, and the signals that it forecasts from."""

    demand: Array
    signals: list[float]


class OperatingModel(mesa.Model):
    """Runs an `Operation` through ``demand``, which has a row per stream and a column per period.

    Rows for the chain's hazards, and for the position on its history's paths, may follow; otherwise they are drawn
    from ``rng``.

    ``agents`` gives some firms a class of their own, derived from `OperatingFirm`. ``outlooks`` learn as the
    model runs, so they serve one model only.
    """

    def __init__(
        self,
        operation: Operation,
        rates: Mapping[str, CostRates],
        demand: Array,
        settings: Settings,
        rng: np.random.Generator | int,
        agents: Mapping[str, type[OperatingFirm]] | None = None,
        outlooks: Mapping[str, Outlook] | None = None,
    ) -> None:
        super().__init__(rng=rng)
        self.chain, self.shortage, self.returns = operation.chain, settings.shortage, settings.returns
        self.period = 0
        self.tiny = dict(zip(self.chain.names, smallest_shortages(operation).tolist(), strict=True))
        if hazards := list(self.chain.hazards.values())[len(demand) - len(self.chain.streams) :]:
            demand = np.vstack([demand, *(hazard.source(self.rng, 1)(demand.shape[1]).T for hazard in hazards)])
        self._position_row = len(self.chain.streams) + len(self.chain.hazards)
        if (paths := self.chain.paths) and len(demand) == self._position_row:
            demand = paths.filled(np.vstack([demand, paths.source(self.rng, 1)(demand.shape[1]).T]))
        self.planning, self.figures = operation.planning, list[float]()
        self.feed(demand)
        self.hazards = demand[len(self.chain.streams) : self._position_row].copy()
        self._width = len(TRACED) + len(self.chain.measure_names) - 3
        # As tuples of floats, a long trace would take five times the memory.
        self._rows, self._row_format = bytearray(), f"{self._width}d"
        self._has_data_links = any(stage.information == "shared" for stage in self.chain)
        self.firms: dict[str, OperatingFirm] = {}
        starts = operation.starts(self.shortage)
        for stage in self.chain:
            name, kind = stage.name, (agents or {}).get(stage.name, OperatingFirm)
            outlook = (outlooks or {}).get(name)
            self.firms[name] = kind(self, stage, operation.routines[name], starts[name], rates[name], outlook)
            for buyer in self.chain.buyers[name]:
                self.firms[name].serve(self.firms[buyer], operation.routines[buyer])
        self._turns = [(firm, *self.chain.markets.get(name, (0, 0.0))) for name, firm in self.firms.items()]
        rows = {key: row for row, key in enumerate(self.chain.hazards, start=len(self.chain.streams))}
        channels = (channel for firm in self.firms.values() for channel in firm.inbound)
        self._varying = [(channel, rows[channel.link]) for channel in channels if channel.link in rows]
        self._breaking = [(firm, rows[name]) for name, firm in self.firms.items() if name in rows]

    def feed(self, demand: Array) -> None:
        """Set the demand and the hazards of all periods, past ones included."""
        self._demand: Array = np.maximum(demand, -inf if self.returns else 0.0).T

    def release(self) -> None:
        """Let go of the demand and the trace. A model is full of cycles, so it may be long until it is collected."""
        self._demand, self._rows = np.empty((0, 0)), bytearray()

    def switch(self, operation: Operation) -> None:
        """All firms take up another operation's rules. Stock and pipelines carry over, and forecasts start from the
        periods just past. A firm that now infers is told those periods' demand, and how far the change moves orders."""
        self.chain, seen, jumps = operation.chain, self.seen(operation.chain), dict[str, float]()
        self._has_data_links = any(stage.information == "shared" for stage in self.chain)
        self.planning = operation.planning
        for stage in self.chain:
            firm, routine, signals = self.firms[stage.name], operation.routines[stage.name], seen[stage.name].signals
            firm.follow(stage, routine, signals)
            forecast = start_forecast(stage, routine, signals[:-1])(signals[-1]) if signals else firm.forecast
            rule, net_stock = routine.rule, firm.stock - firm.owed
            jumps[stage.name] = rules.order(
                rule.target(forecast),
                rule.stock_gain,
                net_stock,
                rule.pipeline_gain,
                firm.on_order - firm.committed,
                -inf,
                inf,
            )
            for channel in firm.outbound:
                buyer, ratio = channel.link.buyer, channel.ratio
                jumps[stage.name] += ratio * jumps[buyer]
                inverse = operation.routines[buyer].inverse if self.chain.infers(channel.link) else None
                mean, demand = ratio * operation.routines[buyer].mean, ratio * seen[buyer].demand
                channel.inverse = PrimedInverse(inverse, mean, demand, ratio * jumps[buyer]) if inverse else None

    def seen(self, chain: Chain) -> dict[str, Seen]:
        """What each firm would have seen of late, with the information that this chain gives it."""
        recent = self._last(REMEMBERED)
        seen: dict[str, Seen] = {}
        projected = planning_of(chain, chain.paths).projections if chain.paths else {}
        for stage, (incoming, *_) in zip(chain, recent.transpose(1, 2, 0), strict=True):
            links, heard, demand = chain.outbound[stage.name], incoming, incoming
            if links:
                asked = {link: link.ratio * self._orders_seen(link, len(recent)) for link in links}
                heard = sum(asked.values(), 0 * incoming)
                told = (link for link in links if link not in chain.silent)
                demand = heard + sum(link.ratio * seen[link.buyer].demand - asked[link] for link in told)
            unheard = sum(k.ratio * (seen[k.buyer].demand - chain.means[k.buyer]) for k in links if k in projected)
            seen[stage.name] = Seen(demand, (heard + stage.demand_weight * (demand - unheard - heard)).tolist())
        return seen

    def _orders_seen(self, link: Link, periods: int) -> Array:
        """Return the buyer's orders that reached its supplier in the last so many periods."""
        placed = self._last(periods + link.order_delay)[:, self.chain.index[link.buyer], TRACED.index("order")]
        earlier = np.full(periods + link.order_delay - len(placed), self.chain.means[link.buyer])
        return np.append(earlier, placed)[:periods]

    def latest(self) -> Array:
        """The trace's last period; before the first, the state that the chain starts in."""
        return self._last(1)[0] if self._rows else np.array([firm.observe() for firm in self.firms.values()])

    def step(self) -> None:
        self.operate()

    def operate(self) -> None:
        """One period. Mesa wraps `step` in its own book-keeping, so a subclass's `step` calls this."""
        if self.period == len(self._demand):
            raise InputError(f"the demand given ends after {self.period} periods; give more to run further")
        streams = self._demand[self.period].tolist()
        below: dict[str, float] = {}
        if self.planning:
            self.figures = self.planning.rows[:, int(streams[self._position_row])].tolist()
        for channel, row in self._varying:
            channel.lead_time = int(streams[row])
        for firm, row in self._breaking:
            firm.down = bool(streams[row])
        for firm, stream, share in self._turns:
            customers, shared = share * streams[stream], nan
            if self._has_data_links:
                below[firm.name] = customers + sum(
                    each.asked if each.link in self.chain.silent else each.ratio * below[each.link.buyer]
                    for each in firm.outbound
                )
                shared = below[firm.name] if firm.stage.information == "shared" else nan
            firm.operate(self.period, customers, shared)
        for firm in self.firms.values():
            self._rows += pack(self._row_format, *firm.observe())
        self.period += 1
        self.running = self.period < len(self._demand)

    def run(self) -> Array:
        """Run to the end of the demand, and give the trace."""
        while self.running:
            self.step()
        return self.trace

    @property
    def trace(self) -> Array:
        """What has happened so far, by period, firm and name in `TRACED`."""
        return self._last(self.period)

    def costs(self) -> Array:
        """Each period's cost to each firm, as that firm reckons it."""
        measures = traced_measures(self.trace)
        return np.stack([firm.cost(measures) for firm in self.firms.values()], axis=-1)

    def to_frame(self) -> pd.DataFrame:
        return trace_frame(self.trace, self.chain.names, cost=self.costs())

    def _last(self, periods: int) -> Array:
        """A copy of the trace's end."""
        shape = len(self.firms), self._width
        return np.frombuffer(self._rows[-periods * 8 * shape[0] * shape[1] :]).reshape(-1, *shape)
