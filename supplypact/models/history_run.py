"""Runs ordering rules through real demand. The replay, the verdict, the term sheets and settlement all use it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.history_paths import LEAD_IN, HistoryPaths, StreamRecord
from supplypact.engines.operation import Operation, Settings
from supplypact.engines.outlook import outlooks
from supplypact.history.fit import Fit
from supplypact.history.record import History
from supplypact.models.operating_chain import OperatingModel
from supplypact.scenarios.case import Case
from supplypact.scenarios.history_plans import closed_weeks, real_paths


class WarmUp(NamedTuple):
    """The ``past`` demand that rules start from, by stream and period, and the conditions that they run under.

    A chain starts at rest, so demand first moves from its mean to its first real value over ``lead_in`` periods.
    Orders follow the seasonality and trend of each stream that has one of the ``fits``, or else planners follow
    the real ``paths``. ``closed`` has the days on which each stream is closed, for a week from the first of ``past``.
    """

    past: Array
    lead_in: int
    fits: Sequence[Fit | None]
    follow_errors: bool
    settings: Settings
    closed: Sequence[Sequence[bool]] = ()
    paths: HistoryPaths | None = None

    @classmethod
    def of(cls, case: Case, past: Array, histories: Sequence[History] = ()) -> Self:
        """``histories`` are those that will be run, if they go on beyond the case's own."""
        simulated, stores = case.method == "simulated", case.stores
        if paths := case.chain.paths:
            real = real_paths(stores, paths, histories)
            return cls(past, LEAD_IN, [None] * len(past), True, case.scenario.simulation, paths=real)
        # Base-stock levels are signed as fixed amounts.
        fitted = stores.fitted if case.kind.forecasts else {}
        fits = [fitted[name].fit if name in fitted else None for name in stores.names]
        settings = case.scenario.simulation if simulated else Settings()
        return cls(past, LEAD_IN if stores.fitted else 0, fits, simulated, settings, closed_weeks(stores))

    @property
    def periods(self) -> int:
        return self.lead_in + int(self.past.shape[1])

    def before(self, demand: Array, chain: Chain) -> Array:
        """Put its own periods before some customers' ``demand``, which is by period and firm."""
        real = np.vstack([by_firm(chain, self.past), demand])
        (means,) = by_firm(chain, np.array([[process.mean] for process in chain.processes]))
        customers = np.vstack([np.linspace(means, real[0], self.lead_in), real])
        for name, (stream, share) in chain.markets.items():
            if self.paths and self.paths.records[stream]:
                recorded = share * self.paths.demand(stream)[: len(customers)]
                assert np.array_equal(recorded[self.lead_in :], real[:, chain.index[name]]), "these are other histories"
                customers[:, chain.index[name]] = recorded
        return customers

    def paths_for(self, chain: Chain, periods: int) -> HistoryPaths | None:
        """Return the real paths for so many periods after the warm-up, if any firm's orders depend on the date."""
        longest = max(stage.review for stage in chain)
        if self.paths or (longest == 1 and not any(self.closed)):
            return self.paths
        count, weeks = self.periods + periods + 2 * longest + 14, self.closed or [()] * len(chain.streams)
        records = [StreamRecord(np.zeros(1), np.resize(np.array(week or [False]), count)) for week in weeks]
        return HistoryPaths.real(records, count, max(1, *map(len, weeks)), self.lead_in)


def by_firm(chain: Chain, streams: Array) -> Array:
    """Turn demand by stream and period into each firm's customers' demand, by period and firm."""
    markets = (chain.markets.get(name, (0, 0.0)) for name in chain.names)
    return np.column_stack([share * streams[stream] for stream, share in markets])


class HistoryModel(OperatingModel):
    """A chain that has been through its warm-up, and is about to face ``demand``, which is by period and firm.

    Only the retailers' columns count. ``hazards`` are the lead times and breakdowns from the start of the warm-up,
    and any that are left out are drawn from ``rng``.
    """

    def __init__(
        self,
        operation: Operation,
        warm_up: WarmUp,
        demand: Array,
        *,
        hazards: Sequence[Array] = (),
        rng: np.random.Generator | int = 0,
        rates: Mapping[str, CostRates] | None = None,
        agents: Mapping[str, type[OperatingFirm]] | None = None,
    ) -> None:
        chain, expected = operation.chain.along(warm_up.paths_for(operation.chain, len(demand))), None
        operation = replace(operation, chain=chain)
        if any(warm_up.fits):
            expected = outlooks(operation, warm_up.fits, warm_up.lead_in, follow_errors=warm_up.follow_errors)
        customers = warm_up.before(demand, chain).T
        unused = np.zeros((len(chain.streams), customers.shape[1]))
        rates = rates or dict.fromkeys(chain.names, CostRates())
        super().__init__(operation, rates, np.vstack([unused, *hazards]), warm_up.settings, rng, agents, expected)
        # Retailers that share a market do not keep to their shares in real books, so each reads a row of its own.
        drawn = np.vstack([unused, self.hazards, np.arange(unused.shape[1])])
        self.feed(np.vstack([drawn, *(customers[chain.index[name]] for name in chain.markets)]))
        rows = {name: row for row, name in enumerate(chain.markets, start=len(drawn))}
        self._turns = [(firm, rows.get(name, 0), float(name in rows)) for name, firm in self.firms.items()]
        for _ in range(warm_up.periods):
            self.step()
        self._warmed_up = warm_up.periods

    def finish(self) -> Array:
        """Run to the end of the demand, and give the trace of the periods after the warm-up."""
        return self.run()[self._warmed_up :]
