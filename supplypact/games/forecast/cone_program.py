"""Several firms' weights at once, as a cone program.

When firms forecast from the customers' demand, each one's net stock is affine in all the weights, so its
standard deviation is a norm and any sum of costs is convex. A firm's orders get a few variables of their own,
which keeps the program sparse: its size grows in step with the number of firms.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import hypot
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from supplypact.chain.filters import Array, stack
from supplypact.chain.forecasters import Linear, Mmse
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import Flow, Inflow, LinearEngine, along, gathered, respond
from supplypact.errors import InputError, LimitError, NoPlanError
from supplypact.games.forecast.choice import free_changes, open_weights, weight_effects
from supplypact.games.forecast.norms_program import Columns, NormsProgram, NormTerm
from supplypact.games.game import Plan
from supplypact.progress import track

LARGEST_ROOT = 0.98
ALLOWED_ROOT = LARGEST_ROOT + 1e-6
JOINT_MARGIN = 1e-6
"""How far inside the condition for inference a joint plan stays."""
MOST_ENTRIES = 20_000_000
MOST_DENSE = 100
"""Up to so many weights, `NormsProgram` is tried first, being much quicker."""
ATTEMPTS: tuple[dict[str, Any], ...] = ({}, {"equilibrate_enable": False}, {"static_regularization_constant": 1e-6})
"""Clarabel stalls on about one program in 200, and seldom on the same one under other settings."""


class WeightsProgram:
    """The cone program for the best changes to some firms' ``weights``, under which the chain has these ``flows``.

    Suppliers are not told of a ``secret`` change, so they invert the new orders with the old filters.
    """

    def __init__(
        self,
        engine: LinearEngine,
        chain: Chain,
        flows: Mapping[str, Flow],
        weights: Mapping[str, Array],
        *,
        secret: bool = False,
    ) -> None:
        self._engine, self._chain, self._flows, self._secret = engine, chain, flows, secret
        self._weights = weights
        self._size = self._entries = 0
        self._own = {name: self._new_columns(len(own)) for name, own in weights.items()}
        self._free_size = self._size
        # A deviation is held to a looser margin than the joint plan, which must itself count as allowed.
        self._margin = JOINT_MARGIN if len(weights) > 1 else JOINT_MARGIN / 10
        self._cones: dict[str, NormTerm] = {}
        self._links: list[NormTerm] = []
        self._floors: list[NormTerm] = []
        self._orders: dict[str, tuple[Columns, Array]] = {}
        for stage in chain:
            if stage.name in self._own or self._moved_links(stage.name):
                self._add_firm(stage)

    @property
    def firms(self) -> list[str]:
        """The firms whose net stock the weights move."""
        return list(self._cones)

    def moved(self, plan: Plan, x: Array) -> Plan:
        changed = {name: weights + x[self._own[name]] for name, weights in self._weights.items()}
        return {**plan, **{name: plan[name].weighted(weights) for name, weights in changed.items()}}

    def solve(self, costs: Mapping[str, float]) -> tuple[Array, float]:
        """Return the best changes and their saving, given what each firm's stock costs before them.

        Clarabel's answer is checked against the limits and priced anew, since "AlmostSolved" lets it miss them by 1e-4.
        """
        objective = np.array([costs[name] for name in self._cones])
        if not objective.any():
            objective = np.ones(len(objective))
        stakes = sum(costs[name] for name in self._cones)
        if self._dense and objective.min() > 0 and (found := self._dense.solve(objective / objective.sum())):
            return self.constraints[0] @ found[0], stakes * (1 - found[1])
        linear = np.append(np.zeros(self._size), objective / objective.sum())
        for changes in track(ATTEMPTS, "Solving for the joint weights", len(ATTEMPTS)):
            settings = clarabel.DefaultSettings()
            for key, value in {"verbose": False, "max_threads": 1, **changes}.items():
                setattr(settings, key, value)
            quadratic = sparse.csc_matrix((len(linear), len(linear)))
            result = clarabel.DefaultSolver(quadratic, linear, *self._cone_form, settings).solve()
            if "PrimalInfeasible" in str(result.status):
                raise NoPlanError(NO_INVERTIBLE_WEIGHTS)
            failure = str(result.status)
            if failure.endswith("Solved"):
                x = self._lifted(self._keeping_sums(np.array(result.x[: self._free_size])))
                if all(rows.at(x).min() >= -self._margin for rows in self._floors):
                    return x, sum(costs[name] * (1 - hypot(*rows.at(x))) for name, rows in self._cones.items())
                failure += ", but outside the limits"
        raise InputError(
            f"the cone solver did not converge on the joint weights ({failure}); use shorter windows, "
            'or set method = "simulated"'
        )

    @cached_property
    def errors(self) -> dict[str, tuple[Array, Array]]:
        return {name: (rows.offset, rows.matrix @ self._lift[rows.columns]) for name, rows in self._cones.items()}

    @cached_property
    def constraints(self) -> tuple[Array, Array, Array]:
        basis = block_diag(*(free_changes(self._kind(name), len(own)) for name, own in self._own.items()))
        lift = self._lift @ basis
        matrix = np.vstack([lift[:0], *(rows.matrix @ lift[rows.columns] for rows in self._floors)])
        return basis, matrix, -np.concatenate([[], *(rows.offset for rows in self._floors)])

    @cached_property
    def _dense(self) -> NormsProgram | None:
        if self._free_size > MOST_DENSE or not self.constraints[0].size:
            return None
        basis, limits, bounds = self.constraints
        columns = np.arange(basis.shape[1])
        norms = [NormTerm(offset, matrix @ basis, columns) for offset, matrix in self.errors.values()]
        return NormsProgram(norms, [NormTerm(-bounds, limits, columns)])

    def _kind(self, name: str) -> Linear:
        forecaster = self._chain[name].forecast
        assert isinstance(forecaster, Linear)
        return forecaster

    def _moved_links(self, name: str) -> list[Link]:
        """Return the links along which the weights change the orders that a firm gets."""
        return [
            link for link in self._chain.outbound[name] if link.buyer in self._orders and link not in self._chain.silent
        ]

    def _new_columns(self, count: int) -> Columns:
        self._size += count
        return np.arange(self._size - count, self._size)

    def _add_firm(self, stage: Stage) -> None:
        name, flow = stage.name, self._flows[stage.name]
        rule = stage.rule()
        columns, incoming, forecast = self._causes(stage, rule.horizon)
        orders, net_stock = respond(rule, stage.horizon, Inflow(incoming, 0 * incoming), forecast)
        vectors = self._engine.embed(stack(flow.net_stock[None], net_stock), flow.streams)
        root = np.asarray(np.linalg.qr(vectors.T, mode="r")) / (np.linalg.norm(vectors[0]) or 1.0)
        self._cones[name] = NormTerm(root[:, 0], root[:, 1:], columns)
        if name in self._own and self._kind(name).on_simplex:
            self._floors.append(NormTerm(self._weights[name], np.eye(len(self._own[name])), self._own[name]))
        inbound = self._chain.inbound[name]
        if all(link.supplier is None or link in self._chain.silent for link in inbound):
            return
        mixes, sizes, shapes = np.linalg.svd(orders.reshape(len(orders), -1), full_matrices=False)
        rank = max(int((sizes > 1e-11 * sizes[0]).sum()), 1)
        coordinates, shapes = self._new_columns(rank), shapes[:rank].reshape(rank, *orders.shape[1:])
        self._orders[name] = coordinates, shapes
        link = np.hstack([(mixes[:, :rank] * sizes[:rank]).T, -np.eye(rank)])
        self._links.append(NormTerm(np.zeros(rank), link, np.append(columns, coordinates)))
        if any(map(self._chain.infers, inbound)) and not self._secret:
            transfers = stack(flow.transfer[None], shapes[:, -1] / flow.demand[-1, 0])
            real = real_part(transfers, grid_points(transfers.shape[-1]))
            self._floors.append(NormTerm(real[0] - self._margin, real[1:].T, coordinates))
            self._entries += real.size

    def _causes(self, stage: Stage, horizon: int) -> tuple[Columns, Array, Array]:
        """The variables that reach a firm, and how each moves its incoming orders and its forecast."""
        flow = self._flows[stage.name]
        links = self._moved_links(stage.name)
        columns = [self._orders[link.buyer][0] for link in links]
        incoming = [self._order_effects(link, flow) for link in links]
        forecast = [self._forecast_effects(stage, horizon, *each) for each in zip(links, incoming, strict=True)]
        window = len(self._own.get(stage.name, ()))
        self._entries += _entries(
            window, sum(map(len, columns)), len(self._chain.streams) + 1, flow.net_stock.shape[-1]
        )
        _check_entries(self._entries)
        if window:
            columns.append(self._own[stage.name])
            incoming.append(np.zeros((window, len(flow.demand), 1)))
            forecast.append(weight_effects(stage, horizon, flow.seen_by(stage)))
        return np.concatenate(columns), stack(*incoming), stack(*forecast)

    def _order_effects(self, link: Link, supplier: Flow) -> Array:
        arriving = along(self._chain, link, self._orders[link.buyer][1])
        return gathered([arriving], [self._flows[link.buyer].streams], supplier.streams)

    def _forecast_effects(self, stage: Stage, horizon: int, link: Link, orders: Array) -> Array:
        flow = self._flows[stage.name]
        if self._secret:
            return flow.forecast.apply(self._flows[link.buyer].inverse().apply(orders))
        if isinstance(stage.forecast, Mmse):
            seen = flow.seen_by(stage)
            filters = (self._engine.forecast_filter(stage, horizon, shape, seen, flow.streams) for shape in orders)
            return stack(*(each.apply(seen)[None] for each in filters))
        return np.zeros((*orders.shape[:-1], 1))

    @cached_property
    def _lift(self) -> Array:
        """The matrix that takes changes in weights to all variables."""
        return self._lifted(np.eye(self._free_size))

    def _lifted(self, changes: Array) -> Array:
        """Return the changes in weights, followed by the variables for the orders that they cause."""
        lifted = np.concatenate([changes, np.zeros((self._size - self._free_size, *changes.shape[1:]))])
        for _, matrix, columns in self._links:
            rank = len(matrix)
            lifted[columns[-rank:]] = matrix[:, :-rank] @ lifted[columns[:-rank]]
        return lifted

    def _keeping_sums(self, changes: Array) -> Array:
        """Centre the changes of each firm whose weights must sum to one."""
        for name, columns in self._own.items():
            if self._kind(name).sums_to_one:
                changes[columns] -= changes[columns].mean()
        return changes

    @cached_property
    def _cone_form(self) -> tuple[Any, Array, list[Any]]:
        """Clarabel's A, b and cones, with one more variable per firm for the bound on its norm."""
        sums = [
            NormTerm(np.zeros(1), np.ones((1, len(columns))), columns)
            for name, columns in self._own.items()
            if self._kind(name).sums_to_one
        ]
        blocks = [*self._links, *sums, *self._floors]
        cones = [
            clarabel.ZeroConeT(sum(len(rows.offset) for rows in [*self._links, *sums])),
            clarabel.NonnegativeConeT(sum(len(rows.offset) for rows in self._floors)),
        ]
        for bound, rows in enumerate(self._cones.values(), start=self._size):
            blocks += [NormTerm(np.zeros(1), np.ones((1, 1)), np.array([bound])), rows]
            cones.append(clarabel.SecondOrderConeT(1 + len(rows.offset)))
        values = np.concatenate([-rows.matrix.ravel() for rows in blocks])
        columns = np.concatenate([np.tile(rows.columns, len(rows.offset)) for rows in blocks])
        widths = np.concatenate([np.full(len(rows.offset), len(rows.columns)) for rows in blocks])
        shape = len(widths), self._size + len(self._cones)
        matrix = sparse.csr_matrix((values, columns, np.append(0, np.cumsum(widths))), shape).tocsc()
        matrix.eliminate_zeros()
        return matrix, np.concatenate([rows.offset for rows in blocks]), cones


def check_program_size(chain: Chain, group: Sequence[str]) -> None:
    """Refuse a group whose program is sure to pass the limit, with no flow worked out."""
    entries, ranks = 0, dict[str, int]()
    for name in group:
        window, below = open_weights(chain[name]), sum(ranks[buyer] for buyer in chain.buyers[name])
        ranks[name] = window or min(below, 1)
        entries += _entries(window, below, len(chain.streams) + 1, window + chain[name].horizon)
    _check_entries(entries)


def _entries(window: int, below: int, streams: int, lags: int) -> int:
    """Estimate the matrix entries for a firm with its own ``window``, and ``below`` variables from its buyers."""
    return 10 * (window + below) * streams * (window + lags)


def _check_entries(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise LimitError(
            f"choosing all weights together needs more than the limit of {MOST_ENTRIES:,} matrix entries; "
            "use shorter windows or fewer firms"
        )


NO_INVERTIBLE_WEIGHTS = (
    f"no weights keep every link's orders invertible with roots of {LARGEST_ROOT} or less, "
    "which is always so once the lead times below a link sum past 49"
)


def grid_points(lags: int) -> int:
    """Return the number of frequencies at which signals of this length are checked."""
    return int(2 ** np.ceil(np.log2(max(2 * lags, min(64 * lags, 2048)))))


def real_part(transfers: Array, points: int) -> Array:
    """Re G(e^{iw} / 0.98) on a grid of w. Where that is never negative, G has no root beyond 0.98.

    Between grid points a distance h apart a curve f can dip by h^2 f'' / 8, so a little more is taken off.
    """
    lags = np.arange(transfers.shape[-1])
    dip = (2 * np.pi * lags / points) ** 2 / 7
    return np.fft.rfft(transfers * (1 + dip) / np.maximum(LARGEST_ROOT**lags, 1e-100), points).real
