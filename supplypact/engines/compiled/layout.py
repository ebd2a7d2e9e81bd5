"""An operation laid out as the arrays that the compiled kernels work on."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import lru_cache
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from supplypact.chain.allocation import RULES
from supplypact.chain.filters import Array, Filter
from supplypact.chain.links import Link
from supplypact.chain.stage import Stage
from supplypact.engines.compiled import adjoint, kernel
from supplypact.engines.compiled.buffers import scratch
from supplypact.engines.compiled.fixed_paths import Paths
from supplypact.engines.compiled.lanes import LANES, lanes_of
from supplypact.engines.compiled.records import (
    COUNTS,
    FIRM,
    LINK,
    LINK_STATE,
    LINK_TAPED,
    PROPORTIONAL,
    ROW,
    STATE,
    SUMS,
    TAPED,
)
from supplypact.engines.compiled.tape import Tape, TapedRun
from supplypact.engines.estimates import Tally, mean_measures, smallest_shortages
from supplypact.engines.operation import Operation, Settings
from supplypact.engines.planning import Planning
from supplypact.errors import InputError

NO_TRACE = np.empty((0, 0, 0))
NO_TAPES = np.empty((0, 0, 0), TAPED), np.empty((0, 0, 0), LINK_TAPED)
PULLS = lanes_of("lanes", np.float32)

Records = NDArray[np.void]


class Layout:
    """An operation as arrays, with the methods that run and differentiate it.

    ``room`` is the number of taps for each filter, so that similar operations can be laid out alike.
    The rows hold every filter's delays, and then each link's pipeline, delayed orders and booked ones.
    """

    def __init__(self, operation: Operation, room: Sequence[int] | None = None) -> None:
        self.operation, chain = operation, operation.chain
        filters = _filters(operation)
        edges = [0, *accumulate(room or map(len, filters))]
        self._taps = np.zeros((edges[-1], 2))
        for first, each in zip(edges, filters, strict=False):
            self._taps[first : first + len(each)] = each
        self._hazard_rows = {key: row for row, key in enumerate(chain.hazards, start=len(chain.streams))}
        self._planning, self._drawn_rows = operation.planning, len(chain.streams) + len(chain.hazards) + 1
        self._links = self._link_records(edges[len(chain) :])
        self._row_count = int(self._links["booked"][-1] + self._links["notice"][-1])
        self._firms = self._firm_records(edges)
        places = {link: place for place, link in enumerate(chain.links)}
        self._outbound = np.array([places[link] for name in chain.names for link in chain.outbound[name]], np.uint32)
        self._net_stocks = np.array([routine.net_stock for routine in operation.routines.values()])
        self._starts: dict[str, list[Array]] = {}

    @staticmethod
    def room_for(operation: Operation) -> list[int]:
        return [len(each) for each in _filters(operation)]

    @property
    def numbers(self) -> Array:
        """The numbers that decisions set: the firms' targets, steady net stocks and gaps, then the filters' taps."""
        return np.concatenate([self._firms["target"], self._net_stocks, self._firms["gap"], self._taps.ravel()])

    @property
    def fixed_taps(self) -> NDArray[np.bool_]:
        """Marks the `numbers` that `gradient` takes as constants: forecasts' denominators and inverses' numerators."""
        inverse = np.arange(len(self._taps)) >= self._links["inverse"][0]
        return np.append(np.zeros(3 * len(self._firms), bool), np.column_stack([inverse, ~inverse]))

    def with_numbers(self, numbers: Array) -> Self:
        changed, count = copy(self), len(self._firms)
        changed._firms, changed._taps = self._firms.copy(), numbers[3 * count :].reshape(-1, 2)
        changed._firms["target"], changed._net_stocks, changed._firms["gap"] = numbers[: 3 * count].reshape(3, -1)
        changed._firms["safety"] = changed._net_stocks
        changed._starts = {}
        return changed

    def tally(
        self,
        blocks: Iterable[Iterable[Array]],
        replications: int,
        settings: Settings,
        *,
        priced_only: bool = False,
        transit: bool = True,
        trace: Array = NO_TRACE,
        tapes: Sequence[Records] = NO_TAPES,
    ) -> Tally:
        """Run replications through their demand, which comes a block of them and a number of periods at a time.

        Without ``transit``, that measure and all after it are left at zero.
        """
        groups, further = -(-replications // LANES), len(self.operation.chain.measure_names) - 3
        states, flows, _ = arrays = self._start(groups, settings.shortage)
        options = settings.skipped, *_codes(settings), 3 + further if transit else 2, priced_only, trace, *tapes
        done = 0
        for block in blocks:
            first = 0
            for demand in map(_in_groups, map(self._planned, block)):
                _, periods, width = demand.shape
                given: Any = *self._constants, *(each[done : done + width] for each in arrays), demand, first, *options
                kernel.advance(*given)
                first += periods
                del demand, given  # so that the next periods are drawn into memory that is still in the cache
            done += width
        *sums, placed = _last_fields(states, len(SUMS), replications)
        extra = np.zeros((further, *placed.shape))
        extra[:1] = placed
        if further > 1:
            buyers, columns = self._link_columns
            extra[columns - 3, buyers] = _last_fields(flows, 2, replications)
        counts = {key: states[key].swapaxes(0, 1).reshape(len(placed), -1)[:, :replications] for key in COUNTS}
        counted = Tally(**dict(zip(SUMS, sums, strict=False)), **counts, further=extra)
        suppliers = np.flatnonzero(self._firms["has_sole_buyer"] * (not priced_only))
        if len(suppliers):
            buyers = self._links["buyer"][self._outbound[self._firms["first_out"][suppliers]]]
            counted.incoming[suppliers] = counted.orders[buyers]
            counted.incoming_squared[suppliers] = counted.orders_squared[buyers]
        return counted

    def run(self, paths: Paths, *, taped: bool) -> TapedRun:
        """Run on fixed paths. A taped run needs a multiple of `LANES` replications."""
        settings, tapes = paths.settings, list(NO_TAPES)
        if taped:
            shape = settings.replications // LANES, settings.periods
            tapes = [
                scratch((*shape, len(self._firms)), TAPED),
                scratch((*shape, len(self._links)), LINK_TAPED),
            ]
        counted = self.tally([[self._fixed(paths)]], settings.replications, settings, priced_only=True, tapes=tapes)
        tape, link_tape = (each.view(np.float32).reshape(*each.shape, len(each.dtype.descr), LANES) for each in tapes)
        return TapedRun(mean_measures(counted, settings), tape, settings.skipped, link_tape)

    def gradient(
        self, run: TapedRun, paths: Paths, prices: Array, pulls: Tape | None = None, *, stocks_only: bool = False
    ) -> Array:
        """Return the slope of a taped run's cost in each of the `numbers`, but for gaps and the `fixed_taps`.

        The count of orders has no slope. That in a steady stock leaves out how a starting backlog holds up the firms
        below, which fades during the warm-up.

        ``pulls`` adds a price on net stock that differs from period to period, shaped like `TapedRun.net_stock`. With
        ``stocks_only``, the slopes need hold only where a target and its steady stock move together.
        """
        assert run.link_tape is not None
        groups, periods, count, *_ = run.tape.shape
        tapes = (
            each.reshape(groups, periods, -1).view(blank.dtype)
            for each, blank in zip((run.tape, run.link_tape), NO_TAPES, strict=True)
        )
        pulled = np.empty((0, 0, 0), PULLS) if pulls is None else pulls.view(PULLS).reshape(count, -1, groups)
        through_orders = not (stocks_only and self._orders_ignore_stocks(paths.settings))
        active = np.arange(count) if through_orders else self._upstream(prices.any(axis=1) | (pulls is not None))
        states, flows, rows = self._blank(groups, adjoint.STATE, adjoint.LINK_STATE, adjoint.ROW)
        options: Any = pulled, active, through_orders, run.skipped, *_codes(paths.settings)
        given: Any = *self._constants, states, flows, rows, _in_groups(self._fixed(paths)), *tapes, *self._split(prices)
        adjoint.backward_pass(*given, *options)
        by_firm, by_tap = np.zeros((3, count)), np.zeros_like(self._taps)
        by_firm[:2] = states["target"].sum(axis=(0, 2)), states["stock"].sum(axis=(0, 2))
        by_firm[1] *= [stage.initial_stock is None for stage in self.operation.chain]
        by_firm[1] += states["safety"].sum(axis=(0, 2))
        # A forecast's taps on its input vary, and an inverse's on its output.
        slopes, inverses = rows["slope"][:, : len(by_tap)].sum(axis=(0, 2)), self._links["inverse"][0]
        by_tap[:inverses, 0], by_tap[inverses:, 1] = slopes[:inverses], -slopes[inverses:]
        return np.append(by_firm, by_tap) / float(groups * LANES * (periods - run.skipped))

    def _planned(self, demand: Array) -> Array:
        """Return the rows that were drawn, followed by those of the `Planning` unless they are there already."""
        return self._planning.after(demand) if self._planning and len(demand) == self._drawn_rows else demand

    def _fixed(self, paths: Paths) -> Array:
        return _planned_paths(self._planning, paths) if self._planning else paths.demand

    def _orders_ignore_stocks(self, settings: Settings) -> bool:
        """Whether every firm orders the same whatever stock it starts from and aims at, and whenever goods arrive."""
        steady = not self._planning and all(stage.initial_stock is None for stage in self.operation.chain)
        return steady and settings.shortage != "lost" and all(self._firms["stock_gain"] == self._firms["pipeline_gain"])

    def _upstream(self, priced: Any) -> NDArray[np.intp]:
        """The places of some firms, and of all that supply them."""
        chain = self.operation.chain
        for link in chain.deals:
            priced[chain.index[str(link.supplier)]] |= priced[chain.index[link.buyer]]
        return np.flatnonzero(priced)

    @property
    def _constants(self) -> tuple[Any, ...]:
        return self._firms, self._links, self._outbound, self._taps

    @property
    def _link_columns(self) -> tuple[Any, Any]:
        """Each link's buyer, and where among that one's measures the link's stock in transit and its parts stand."""
        buyers, most = self._links["buyer"], (len(self.operation.chain.measure_names) - 4) // 2
        return buyers, 4 + np.arange(len(buyers)) - self._firms["first_in"][buyers] + np.array([[0], [most]])

    def _split(self, prices: Array) -> tuple[Array, Array]:
        """Prices on each firm's stock and backlog, and on each link's moving stock and waiting parts."""
        buyers, columns = self._link_columns
        moving = prices[buyers, 2] if prices.shape[1] > 2 else np.zeros(len(buyers))
        own, parts = prices[buyers, columns] * ~self._links["plain"].astype(bool) if prices.shape[1] > 4 else (0, 0)
        return np.ascontiguousarray(prices[:, :2]), np.column_stack([moving + own, moving + own + parts])

    def _blank(self, groups: int, *kinds: np.dtype[np.void]) -> list[Records]:
        """Zeros for each group's firms, links and rows."""
        sizes = len(self._firms), len(self._links), self._row_count
        arrays = [scratch((groups, size), kind) for size, kind in zip(sizes, kinds, strict=True)]
        for each in arrays:
            each.view(np.uint8).fill(0)
        return arrays

    def _link_records(self, edges: Sequence[int]) -> Records:
        chain, row, records = self.operation.chain, edges[-1], []
        projections = self._planning.projections if self._planning else {}
        for place, link in enumerate(chain.links):
            records.append(
                {
                    "buyer": chain.index[link.buyer],
                    "outside": link.supplier is None,
                    "plain": chain.is_plain(link.buyer),
                    "silent": link in chain.silent,
                    "pipeline": row,
                    "wrap": len(_ring(link)) - 1,
                    "longest": len(link.arriving),
                    "lead_times": self._hazard_rows.get(link, -1),
                    "delayed": row + len(_ring(link)),
                    "delay": link.order_delay,
                    "booked": row + len(_ring(link)) + link.order_delay,
                    "notice": link.notice,
                    "projected": self._drawn_rows + projections[link].row if link in projections else -1,
                    "shows_excess": link in projections and projections[link].shows_excess,
                    "inverse": edges[place],
                    "inverse_end": edges[place + 1],
                    "ratio": link.ratio,
                    "mean": link.ratio * chain.means[link.buyer],
                }
            )
            row += len(_ring(link)) + link.order_delay + link.notice
        return _packed(records, LINK)

    def _firm_records(self, edges: Sequence[int]) -> Records:
        chain, records = self.operation.chain, []
        cues, projected = (self._planning.cues, self._planning.projections) if self._planning else ({}, {})
        ins, outs = ([0, *accumulate(map(len, each.values()))] for each in (chain.inbound, chain.outbound))
        for place, (stage, tiny) in enumerate(zip(chain, smallest_shortages(self.operation), strict=True)):
            routine, buyers = self.operation.routines[stage.name], chain.buyers[stage.name]
            rule, (stream, share) = routine.rule, chain.markets.get(stage.name, (-1, 0.0))
            record = {
                "stream": stream,
                "share": share,
                "breakdowns": self._hazard_rows.get(stage.name, -1),
                "information": bool(buyers) * ("orders", "shared", "inferred").index(stage.information),
                "demand_weight": bool(buyers) * stage.demand_weight,
                "forecast": edges[place],
                "forecast_end": edges[place + 1],
                "plain": chain.is_plain(stage.name),
                "has_sole_buyer": len(buyers) == 1 and chain.is_plain(buyers[0]) and not stage.disruption,
                "assembles": stage.assembles and not chain.is_plain(stage.name),
                "batches": stage.batches,
                "books": any(link.notice or link in projected for link in chain.outbound[stage.name]),
                "review": stage.review,
                "review_phase": stage.review_phase,
                "allocation": _rule_code(stage),
                "cues": self._drawn_rows + cues[stage.name] if stage.name in cues else -1,
                "safety": routine.net_stock,
                "first_in": ins[place],
                "last_in": ins[place + 1],
                "first_out": outs[place],
                "last_out": outs[place + 1],
                "mean": routine.mean,
                "usual_forecast": rule.horizon * routine.mean,
                "target": rule.offset + rule.forecast_gain * (rule.horizon * routine.mean),
                "capacity": stage.largest_order,
                "minimum": stage.minimum_order or 0.0,
                "multiple": stage.order_multiple or 0.0,
                "tiny": tiny,
            }
            records.append(rule._asdict() | record)
        return _packed(records, FIRM)

    def _start(self, groups: int, shortage: str) -> list[Records]:
        states, flows, rows = arrays = self._blank(groups, STATE, LINK_STATE, ROW)
        if shortage not in self._starts:
            self._starts[shortage] = self._starting_values(shortage)
        of_firms, of_links, shipments = self._starts[shortage]
        states["stock"], states["owed"], states["on_order"] = of_firms
        states["sum_peak_order"] = -np.inf
        flows["waiting"], _, flows["parts"] = of_links
        rows["lanes"][:, len(self._taps) :] = shipments
        return arrays

    def _starting_values(self, shortage: str) -> list[Array]:
        chain, starts = self.operation.chain, self.operation.starts(shortage, self._net_stocks.tolist())
        begun = [each for name in chain.names for each in starts[name].links]
        shipments = [
            each.flow * part
            for link, each in zip(chain.links, begun, strict=True)
            for part in (*_ring(link), *[1.0] * (link.order_delay + link.notice))
        ]
        return [np.array(each).T[..., None] for each in ([starts[name][:3] for name in chain.names], begun, shipments)]


def _rule_code(stage: Stage) -> int:
    if stage.has_own_allocation:
        raise InputError(f"only the Mesa engine runs the allocation rule of {stage.name!r}, which is written in Python")
    return RULES.index(stage.allocation) if stage.allocation else PROPORTIONAL


@lru_cache(4)
def _planned_paths(planning: Planning, paths: Paths) -> Array:
    return planning.after(paths.demand)


def _ring(link: Link) -> tuple[float, ...]:
    """`Link.arriving`, filled up with zeros to a power of two."""
    longest = len(link.arriving)
    return link.arriving + (0.0,) * ((1 << (longest - 1).bit_length()) - longest)


def _filters(operation: Operation) -> list[Array]:
    """The taps of each firm's forecast, then of each link's inverse, scaled so as to be linear in the weights."""
    chain, routines, taps = operation.chain, operation.routines, []
    for routine in routines.values():
        assert routine.forecast is not None, "only the Mesa engine runs a forecaster written in Python"
        taps.append(routine.forecast.taps())
    for link in chain.links:
        inverse = ((chain.infers(link) and routines[link.buyer].inverse) or Filter(np.ones(1))).taps()
        taps.append(inverse / inverse[0, 0])
    return taps


def _packed(records: list[dict[str, Any]], dtype: np.dtype[np.void]) -> Records:
    return np.array([tuple(record[field] for field in dtype.names or ()) for record in records], dtype)


def _last_fields(records: Records, count: int, replications: int) -> Array:
    """The sums that end each record, by sum, record and replication."""
    sums = records.view(float).reshape(*records.shape, -1, LANES)[:, :, -count:]
    return sums.transpose(2, 1, 0, 3).reshape(count, records.shape[1], -1)[..., :replications]


def _codes(settings: Settings) -> tuple[int, float]:
    """The kind of shortage, and the least order."""
    return ("backlog", "expedite", "lost").index(settings.shortage), -np.inf if settings.returns else 0.0


def _in_groups(demand: Array) -> Records:
    """Demand by row, period and group of replications. Zeros fill up the last group."""
    if spare := -demand.shape[-1] % LANES:
        demand = np.concatenate([demand, np.zeros((*demand.shape[:-1], spare))], axis=-1)
    return np.ascontiguousarray(demand, float).view(ROW)
