"""Exact analysis of a chain under ``expedite`` with ``returns``, where everything is linear in demand.

A *signal* is an array with one row per demand stream that reaches a firm, and one column per lag: the weight that a
quantity puts on that stream's departure from its mean. One last row follows the demand that the firm could come to
know as if it were a single stream, which is where the transfer polynomial G of its orders is read off.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce

import numpy as np
from scipy.signal import fftconvolve

from supplypact.chain.filters import Array, Filter, add, delay, roots_within, trim
from supplypact.chain.forecasters import Forecaster, LinearForecaster, Mmse
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.policies import OrderRule
from supplypact.chain.stage import Stage
from supplypact.engines.exact.wiener import best_forecast
from supplypact.errors import InputError, LimitError

Streams = tuple[int, ...]
"""The numbers of the streams that a signal has rows for, in rising order."""


@dataclass(frozen=True, eq=False)
class Inflow:
    """What reaches a firm from below: its buyers' orders, and the demand behind them."""

    incoming: Array
    demand: Array
    streams: Streams = field(default=(), kw_only=True)

    def seen_by(self, stage: Stage) -> Array:
        """The signal that the firm forecasts from."""
        weight = stage.demand_weight
        if weight in (0, 1):
            return self.demand if weight else self.incoming
        return add(weight * self.demand, (1 - weight) * self.incoming)


@dataclass(frozen=True, eq=False)
class Flow(Inflow):
    """A firm's inflow and its response to it."""

    forecast: Filter
    orders: Array
    net_stock: Array

    @property
    def transfer(self) -> Array:
        """The filter G with orders = G(B) demand. There is none if streams pass through different filters."""
        return trim(self.orders[-1] / self.demand[-1, 0])

    def inverse(self) -> Filter:
        """The filter from orders back to demand."""
        transfer = self.transfer
        return Filter(np.ones(1) / transfer[0], transfer / transfer[0])

    def inference_fault(self, radius: float = 1.0) -> str | None:
        """Why demand cannot be recovered from these orders, or None if it can."""
        transfer, demand = self.transfer, self.demand
        alike = demand * transfer if demand.shape[-1] == 1 else fftconvolve(demand, transfer[None], axes=-1)
        if np.abs(add(alike, -self.orders)).max() > 1e-9 * np.abs(self.orders).max():
            return "mix independent demands, which cannot be told apart again"
        if not roots_within(transfer, radius):
            return root_fault(radius)
        return None


def root_fault(radius: float) -> str:
    return f"cannot be inverted stably, as their filter has a root of {radius:.2g} or more"


def respond(rule: OrderRule, lead_time: int, inflow: Inflow, forecast: Array) -> tuple[Array, Array]:
    """A firm's orders and net stock, which are linear in its inflow and forecast taken together."""
    incoming = inflow.incoming
    stacked, lags = np.broadcast_shapes(forecast.shape[:-1], incoming.shape[:-1]), incoming.shape[-1]
    if rule.echelon:
        orders = inflow.demand + np.zeros((*forecast.shape[:-1], 1))
    else:
        orders, scaled = np.zeros((*stacked, max(forecast.shape[-1] + 1, lags))), rule.forecast_gain * forecast
        orders[..., : scaled.shape[-1]] = scaled
        orders[..., 1 : scaled.shape[-1] + 1] -= scaled
        orders[..., :lags] += rule.stock_gain * incoming
        if len((feedback := _feedback(rule._replace(offset=0.0), lead_time)[0]).denominator) > 1:
            orders = feedback.apply(orders)
    changes = np.zeros((*stacked, max(orders.shape[-1] + lead_time, lags)))
    changes[..., lead_time : lead_time + orders.shape[-1]] = orders
    changes[..., :lags] -= incoming
    return orders, changes.cumsum(axis=-1)[..., :-1]


@lru_cache(256)
def _feedback(rule: OrderRule, lead_time: int) -> tuple[Filter, bool]:
    """Return the filter by which a rule's stock and pipeline feed back into its orders, and whether it is stable."""
    feedback = rule.feedback(lead_time)
    return Filter(np.ones(1), feedback), roots_within(feedback)


def along(chain: Chain, link: Link, signal: Array) -> Array:
    """Return a buyer's signal as it reaches the supplier. An inferring supplier sees demand as late as the orders."""
    passed = link.ratio * delay(signal, link.order_delay)
    if link.order_delay and chain.infers(link):
        passed[..., -1, :] = np.roll(passed[..., -1, :], -link.order_delay, axis=-1)
    return passed


def gathered(signals: Sequence[Array], rows: Iterable[Streams], streams: Streams) -> Array:
    """The sum of signals that each have ``rows`` for only some of these ``streams``. They may be stacked."""
    if len(streams) == 1:
        return add(*signals)
    places = {stream: place for place, stream in enumerate(streams)}
    total = np.zeros((*signals[0].shape[:-2], len(streams) + 1, max(signal.shape[-1] for signal in signals)))
    for signal, own in zip(signals, rows, strict=True):
        total[..., [*map(places.__getitem__, own), -1], : signal.shape[-1]] += signal
    return total


class LinearEngine:
    """Signals and their variances, for chains that share one graph and one demand."""

    def __init__(self, chain: Chain) -> None:
        self._joint = chain.joint
        self._forecasts: dict[str, tuple[tuple[Forecaster, int], Array, Filter, Array]] = {}

    def flows(self, chain: Chain, only: Container[str] | None = None) -> dict[str, Flow]:
        """Every firm's flow, or ``only`` those of some firms and of all below them."""
        flows: dict[str, Flow] = {}
        for stage in chain:
            if only is None or stage.name in only:
                flows[stage.name] = self.flow(stage, self.inflow(chain, stage.name, flows))
        return flows

    def inflow(self, chain: Chain, name: str, flows: Mapping[str, Flow], links: Sequence[Link] = ()) -> Inflow:
        """What reaches a firm, given the flows of its buyers. With ``links``, only what comes along those."""
        if name in chain.markets:
            stream, share = chain.markets[name]
            demand = np.full((2, 1), float(share))
            return Inflow(demand, demand, streams=(stream,))
        orders, known, rows = [], [], []
        for link in links or chain.outbound[name]:
            buyer = flows[link.buyer]
            signal, demand = along(chain, link, buyer.orders), link.ratio * buyer.demand
            if link in chain.silent:
                signal[-1] = 0
                signal[-1, 0] = demand[-1, 0]
            rows.append(buyer.streams)
            orders.append(signal)
            known.append(
                signal if link in chain.silent else along(chain, link, buyer.demand) if chain.infers(link) else demand
            )
        streams = tuple(sorted(set().union(*rows)))
        return Inflow(gathered(orders, rows, streams), gathered(known, rows, streams), streams=streams)

    def flow(self, stage: Stage, inflow: Inflow) -> Flow:
        rule, seen = stage.rule(), inflow.seen_by(stage)
        if not _feedback(rule._replace(offset=0.0), stage.horizon)[1]:
            raise InputError(
                f"the orders of {stage.name!r} swing ever wider under its policy, so they have no variance; "
                "lower 'stock_gain', or bring 'pipeline_gain' closer to it"
            )
        forecast, expected = self._forecast(stage, rule.horizon, inflow, seen)
        orders, net_stock = respond(rule, stage.horizon, inflow, expected)
        if np.abs(orders).max() > 1e60:
            raise LimitError(
                f"the bullwhip effect passes the limit of 1e120 at {stage.name!r}; use fewer firms or longer windows"
            )
        return Flow(inflow.incoming, inflow.demand, forecast, trim(orders), net_stock, streams=inflow.streams)

    def _forecast(self, stage: Stage, horizon: int, inflow: Inflow, seen: Array) -> tuple[Filter, Array]:
        """Return a firm's filter and forecast. If it sees demand, they do not depend on its buyers' orders."""
        last, key = self._forecasts.get(stage.name), (stage.forecaster, horizon)
        if last is None or isinstance(key[0], Mmse) or last[0] != key or not np.array_equal(last[1], seen):
            forecast = self.forecast_filter(stage, horizon, inflow.incoming, seen, inflow.streams)
            last = self._forecasts[stage.name] = key, seen, forecast, forecast.apply(seen)
        return last[2:]

    def forecast_filter(self, stage: Stage, horizon: int, incoming: Array, seen: Array, streams: Streams) -> Filter:
        forecaster = stage.forecaster
        if isinstance(forecaster, LinearForecaster):
            return forecaster.filter(horizon)
        if isinstance(forecaster, Mmse) and not horizon:
            return Filter(np.zeros(1))
        if isinstance(forecaster, Mmse):
            rows = _rows_used(seen)
            processes = self._joint.processes([streams[row] for row in rows])
            return best_forecast(incoming[rows], seen[rows], processes, horizon)
        raise InputError(
            f"the forecaster of {stage.name!r} is not a linear filter, so there is no exact analysis; "
            "use simulate, or derive it from LinearForecaster"
        )

    def embed(self, signal: Array, streams: Streams) -> Array:
        """A vector, linear in the signal, whose norm is its standard deviation. Signals may be stacked."""
        rows = _rows_used(signal)
        return self._joint.processes([streams[row] for row in rows]).embed([signal[..., row, :] for row in rows])

    def variance(self, signal: Array, streams: Streams) -> float:
        vector = self.embed(signal, streams)
        return float(vector @ vector)


def _rows_used(signal: Array) -> list[int]:
    """Return the streams on which a signal, or a stack of signals, has any weight. There is at least one."""
    if signal.shape[-2] == 2:
        return [0]
    return np.flatnonzero(signal.reshape(-1, *signal.shape[-2:])[:, :-1].any(axis=(0, 2))).tolist() or [0]


def inverses(chain: Chain, flows: Mapping[str, Flow], *, checked: bool = True) -> dict[str, Filter]:
    """For each buyer whose supplier infers, the filter that turns its orders back into demand."""
    filters = {}
    for buyer, supplier in (link.ends for link in chain.links if chain.infers(link)):
        if checked and (fault := flows[buyer].inference_fault()):
            raise InputError(
                f"{supplier!r} cannot infer demand: the orders of {buyer!r} {fault}; set its information to 'shared'"
            )
        below = [flows[name].forecast.denominator for name in chain.below(buyer)]
        filters[buyer] = _shortened(flows[buyer].inverse(), below)
    return filters


def _shortened(inverse: Filter, denominators: list[Array]) -> Filter:
    """Return the same filter with few taps, by cancelling its long tail against the forecasts' denominators."""
    common = reduce(np.convolve, {each.tobytes(): each for each in denominators}.values())
    if len(common) == 1 or abs(common.sum()) < 1e-6:  # beyond this, rounding would show
        return inverse
    short = trim(np.convolve(inverse.denominator, common), 1e-12)
    return Filter(inverse.numerator[0] * common, short) if 2 * len(short) < len(inverse.denominator) else inverse
