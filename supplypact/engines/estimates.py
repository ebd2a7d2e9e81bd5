"""Turns what the simulators count into estimates with confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.operation import Operation, Settings
from supplypact.results import Result

TRACED = ("incoming", "forecast", "order", "on_hand", "backlog", "lost", "in_transit", "known_demand")
"""The last axis of a trace, whose others are period and firm. ``known_demand`` is shared or inferred.

Any measures of the chain beyond the first three follow these.
"""

ROUNDING = 1e-9
"""A shortage below this part of a firm's usual flow is no stock-out."""


class Tally(NamedTuple):
    """Sums over the measured periods, each with a row per firm and a column per replication.

    ``missing`` is backlog plus lost sales. ``orders`` and ``incoming`` are measured from the firm's mean demand,
    which keeps their squares accurate. ``further`` stacks any measures beyond the first three.
    """

    on_hand: Array
    missing: Array
    lost: Array
    in_transit: Array
    returned: Array
    unfilled: Array
    stockouts: Array
    runs: Array
    longest_run: Array
    peak_order: Array
    orders: Array
    orders_squared: Array
    incoming: Array
    incoming_squared: Array
    further: Array


def smallest_shortages(operation: Operation) -> Array:
    spread = sum(process.sd for process in operation.chain.processes)
    return ROUNDING * (np.abs(list(operation.chain.means.values())) + spread)


def tally(trace: Array, operation: Operation) -> Tally:
    """Count up the trace of one replication's measured periods."""
    incoming, _, orders, on_hand, backlog, lost, in_transit, *_ = np.moveaxis(trace, -1, 0)
    missing, wanted = backlog + lost, np.maximum(incoming, 0)
    short = missing > smallest_shortages(operation)
    counted = short.cumsum(axis=0)
    run = counted - np.maximum.accumulate(np.where(short, 0, counted), axis=0)
    means = np.array(list(operation.chain.means.values()))
    total = partial(np.sum, axis=0)
    totals = [
        *map(total, (on_hand, missing, lost, in_transit)),
        total(wanted - incoming),
        total(np.minimum(wanted, missing)),
        total(short),
        total(run == 1),
        run.max(axis=0),
        orders.max(axis=0),
        *(total((flow - means) ** power) for flow in (orders, incoming) for power in (1, 2)),
    ]
    return Tally(*np.array(totals, dtype=float)[..., None], trace[..., len(TRACED) :].sum(axis=0).T[..., None])  # type: ignore[call-arg]


def traced_measures(trace: Array) -> Array:
    """Give a trace's measures for pricing. A lost sale is charged as one period of backlog."""
    _, _, _, on_hand, backlog, lost, in_transit, _, *further = np.moveaxis(trace, -1, 0)
    return np.stack([on_hand, backlog + lost, in_transit, *further], axis=-1)


def customer_demand(trace: Array, chain: Chain) -> Array:
    """Sum the demand of all customers in each period of a trace, or in one period's rows."""
    retailers = [chain.index[name] for name in chain.markets]
    return np.atleast_1d(trace[..., retailers, TRACED.index("incoming")].sum(axis=-1))


def trace_frame(trace: Array, names: Sequence[str], **columns: Array) -> pd.DataFrame:
    """Make a tidy table of a trace, and of further ``columns`` by period and firm."""
    index = pd.MultiIndex.from_product([range(1, len(trace) + 1), names], names=["period", "firm"])
    frame = pd.DataFrame(trace[..., : len(TRACED)].reshape(-1, len(TRACED)), index, TRACED)
    return frame.assign(**{name: values.ravel() for name, values in columns.items()}).reset_index()


class Estimate(NamedTuple):
    """A mean over replications and the half-width of its 95% interval. Either is None where undefined."""

    mean: float | None
    half_width: float | None

    @classmethod
    def from_moments(cls, count: float, mean: float, squares: float) -> "Estimate":
        if count < 2:
            return cls(float(mean) if count else None, None)
        return cls(float(mean), float(stdtrit(count - 1, 0.975) * np.sqrt(squares / (count - 1) / count)))

    @classmethod
    def of(cls, samples: Array) -> "Estimate":
        return cls.from_moments(len(samples), samples.mean(), len(samples) * samples.var())


def sampling_error(samples: Array) -> float:
    """The half-width of the 95% interval for the mean of two replications or more."""
    return Estimate.of(samples).half_width or 0.0


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """Estimates per period, except for the counts of stock-outs, which are per replication.

    ``replication_costs`` lets two regimes simulated with one seed be compared pair by pair. ``trace``, if
    asked for, follows the first replication.
    """

    firms: Mapping[str, Mapping[str, Estimate]]
    replication_costs: Array
    engine: str
    settings: Settings
    trace: pd.DataFrame | None = None

    @property
    def total_cost(self) -> Estimate:
        return Estimate.of(self.replication_costs)

    def to_dict(self) -> dict[str, Any]:
        return {
            "total_cost": self.total_cost._asdict(),
            "firms": {name: {key: each._asdict() for key, each in firm.items()} for name, firm in self.firms.items()},
            "engine": self.engine,
            "settings": self.settings.to_dict() | {"warm_up": self.settings.skipped},
        }

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().query("measure == 'cost'").set_index("firm")[["mean"]], "barh"

    def to_frame(self) -> pd.DataFrame:
        rows = [(name, key, *each) for name, firm in self.firms.items() for key, each in firm.items()]
        return pd.DataFrame(rows, columns=["firm", "measure", *Estimate._fields])


def itemised(prices: Array, measures: Array, payments: Array) -> dict[str, Array]:
    """List each firm's net cost, its own costs by component, and its payment. Measures end in firm and measure."""
    parts = [measures[..., kind] @ prices[:, :, kind].T for kind in range(prices.shape[-1])]
    components = dict(zip(("holding_cost", "backorder_cost", "transit_cost", "order_cost"), parts, strict=False))
    if by_link := parts[4:]:
        components["transit_cost"] = components["transit_cost"] + sum(by_link)
    return {"cost": sum(parts) - payments, **components, "payment": payments}


class Summary:
    """Folds batches of replications into running moments, so that memory does not grow with them."""

    def __init__(self, operation: Operation, settings: Settings) -> None:
        self._operation, self._settings = operation, settings
        self._means = np.array(list(operation.chain.means.values()))[:, None]
        self._tiny = smallest_shortages(operation)[:, None]
        self._keys: list[str] = []
        self._count = self._mean = self._squares = np.zeros(())
        self._costs: list[Array] = []

    def add(self, tally: Tally, bill: Mapping[str, Array]) -> None:
        """Fold in one batch. ``bill`` has each firm's mean costs, with a row per replication."""
        samples = {key: values.T for key, values in bill.items()} | self._physical(tally)
        values = np.stack(list(samples.values()))
        unknown = ~np.isfinite(values)
        count = values.shape[-1] - np.count_nonzero(unknown, axis=-1)
        values[unknown] = 0.0
        mean = values.sum(axis=-1) / np.maximum(count, 1)
        values -= mean[..., None]
        values[unknown] = 0.0
        squares = np.einsum("...r,...r", values, values)
        shift, share = mean - self._mean, count / np.maximum(self._count + count, 1)
        self._squares = self._squares + squares + shift**2 * self._count * share
        self._count, self._mean, self._keys = self._count + count, self._mean + shift * share, list(samples)
        # Payments between firms cancel, and what a sponsor pays in does not lower the chain's cost.
        self._costs.append((samples["cost"] + samples["payment"]).sum(axis=0))

    def result(self, engine: str, trace: pd.DataFrame | None = None) -> Simulation:
        moments = np.stack([self._count, self._mean, self._squares]).T
        firms = {
            name: {key: Estimate.from_moments(*each) for key, each in zip(self._keys, firm, strict=True)}
            for name, firm in zip(self._operation.chain.names, moments, strict=True)
        }
        return Simulation(firms, np.concatenate(self._costs), engine, self._settings, trace)

    def _physical(self, tally: Tally) -> dict[str, Array]:
        periods = self._settings.periods - self._settings.skipped
        sent = tally.orders_squared - tally.orders**2 / periods
        received = tally.incoming_squared - tally.incoming**2 / periods
        varies = received > 1e-12 * tally.incoming_squared + periods * self._tiny**2
        with np.errstate(all="ignore"):
            return {
                "on_hand": tally.on_hand / periods,
                "backlog": (tally.missing - tally.lost) / periods,
                "lost_sales": tally.lost / periods,
                "fill_rate": 1 - tally.unfilled / (tally.incoming + periods * self._means + tally.returned),
                "stockout_periods": tally.stockouts,
                "stockout_run": tally.stockouts / tally.runs,
                "longest_stockout": tally.longest_run,
                "peak_order": tally.peak_order,
                "bullwhip": np.where(varies, sent / received, np.nan),
            }


def mean_measures(tally: Tally, settings: Settings) -> Array:
    """Mean measures by replication, firm and measure."""
    totals: Array = np.stack([tally.on_hand, tally.missing, tally.in_transit, *tally.further])
    return totals.T / (settings.periods - settings.skipped)
