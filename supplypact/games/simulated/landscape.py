"""Measures on the searched paths as a function of the vector of decisions: their values, slopes and curvature."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from supplypact.chain.distributions import common_unit
from supplypact.chain.filters import Array
from supplypact.engines.compiled.tape import Tape, TapedRun
from supplypact.errors import warn
from supplypact.games.game import Plan
from supplypact.games.simulated.coordinates import Coordinates
from supplypact.games.simulated.samples import Samples
from supplypact.games.simulated.targets import shortfall

if TYPE_CHECKING:
    from supplypact.engines.compiled.layout import Layout

OPENING_SAFETY = 0.7
"""The safety stock that searches start from, in standard deviations."""
NUDGE = 0.02
"""The step of a finite difference, as a part of a variable's scale."""
MOST_ADJUSTMENTS = 40


@dataclass(frozen=True, eq=False)
class Affine:
    """The engine's numbers, where they are linear in the vector: as they are in stocks and weights."""

    layout: "Layout"
    origin: Array
    slopes: Array

    def at(self, x: Array) -> "Layout":
        return self.layout.with_numbers(self.origin + self.slopes @ x)


@dataclass(frozen=True, eq=False)
class Point:
    """A vector with every target met, and its run. ``held`` has the weights of the targets that set a stock.

    ``margins`` says by how much each stock exceeds what its target calls for.
    """

    x: Array
    run: TapedRun
    held: dict[str, Tape] = field(default_factory=dict)
    margins: dict[str, float] = field(default_factory=dict)


class Landscape:
    """Runs vectors of decisions on the searched paths, and differentiates the results.

    A ``guide`` is a simpler chain whose curvature is used, where inference may be unstable at the opening plan or lots
    make the cost rough.
    """

    def __init__(self, coordinates: Coordinates, samples: Samples, guide: "Landscape | None" = None) -> None:
        self.coordinates, self.chain, self._samples, self._guide = coordinates, coordinates.chain, samples, guide
        self.targeted = [stage.name for stage in self.chain if stage.has_target and stage.name in coordinates.stocks]
        self._affines = lru_cache(4)(self._affine_anew)
        self._effect: Callable[[int], Tape] = cache(self._effect_anew)

    @cached_property
    def unit(self) -> float | None:
        """The amount that levels are whole multiples of: that of the demand, if it is not lost in its spread."""
        chain = self.chain
        units = [
            getattr(chain.streams[stream], "unit", None) if share == 1 else None
            for stream, share in chain.markets.values()
        ]
        whole = all(link.ratio % 1 == 0 for link in chain.links) and all(map(self.coordinates.has_level, chain.names))
        return common_unit(units) if whole and all(units) else None  # type: ignore[arg-type]

    @cached_property
    def spreads(self) -> Array:
        """The root mean square of each firm's net stock, before anyone has a safety stock."""
        if self._guide and any(map(self.chain.infers, self.chain.links)):
            return self._guide.spreads
        operation = self.coordinates.operate(self.coordinates.opening([0.0] * len(self.chain)))
        net_stock = self._samples.run(operation, self._samples.searched, taped=True).net_stock
        sds = np.sqrt(np.square(net_stock, dtype=float).mean(axis=1))
        means = np.abs(list(self.chain.means.values()))
        return np.where(sds > 1e-12 * means, sds, np.where(means > 0, means, 1.0))

    @cached_property
    def scales(self) -> Array:
        """A sizeable change in each variable."""
        scales = np.ones(len(self.coordinates))
        for name, place in self.coordinates.stocks.items():
            scales[place] = self.spreads[self.chain.index[name]]
        for name, place in self.coordinates.gaps.items():
            scales[place] = self.lot_step(name)
        for constant in self.coordinates.constants:
            scales[constant.place] = 1.0 if constant.low > 0 else constant.high - constant.low
        return scales

    @property
    def is_rough(self) -> bool:
        """Whether slopes are only a guide: demand has no noise to smooth the kinks, or a stock moves the lots."""
        chain, loses = self.chain, self._samples.searched.settings.shortage == "lost"
        if any(process.sd == 0 for process in chain.processes):
            return True
        return any(stage.batches and (loses or stage.initial_stock is not None) for stage in chain)

    def lot_step(self, name: str) -> float:
        """About one period's demand."""
        return max(abs(self.chain.means[name]), self.unit or 0.0, float(self.spreads[self.chain.index[name]]) / 10)

    @cached_property
    def opening(self) -> Plan:
        return self.coordinates.opening((OPENING_SAFETY * self.spreads).tolist())

    def point(
        self,
        plan: Plan,
        x: Array,
        *,
        taped: bool = False,
        affine: Affine | None = None,
        margins: Mapping[str, float] | None = None,
    ) -> Point:
        """The run at ``x``, with stocks raised or set as targets demand. The ``plan`` supplies what ``x`` leaves out.

        A search gives its firms' stocks as ``margins`` over their floors, which is smooth, and leaves them unrounded.
        """
        if affine is None and not self.coordinates.shape(plan):
            affine = self.affine(plan)
        if not self.targeted:
            return Point(x, self._run(plan, x, affine, taped))
        at = self._meeting_targets(plan, x, affine, margins or {})
        if not self.unit or margins is not None or not at.held:
            return at
        x, places = at.x.copy(), [self.coordinates.stocks[name] for name in at.held]
        x[places] = self.unit * np.ceil(x[places] / self.unit - 1e-3)
        return Point(x, self._run(plan, x, affine, taped), at.held, at.margins)

    def affine(self, plan: Plan) -> Affine | None:
        """Return the plan's `Affine` form, or None if it has none or does not run in the compiled engine."""
        return None if self._samples.runner else self._affines(_Shaped(self.coordinates.shape(plan), plan))

    def differentiator(
        self, at: Point, nudged: Callable[[Array], Point], basis: Array, affine: Affine | None
    ) -> Callable[[Array], Array]:
        """Return a function from prices to their cost's slopes along the basis, exact or by differences."""
        if affine:
            stocks_only = not any(basis[places].any() for places in self.coordinates.weights.values())
            return lambda prices: self._gradient(affine, at, prices, stocks_only) @ basis
        ups, downs = ([nudged(way * each).run.measures for each in np.eye(basis.shape[1])] for way in (NUDGE, -NUDGE))
        jacobian = (np.array(ups) - np.array(downs)) / (2 * NUDGE)
        return lambda prices: np.tensordot(jacobian[..., : prices.shape[1]], prices)

    def curvature(self, basis: Array, stakes: Array) -> Array:
        """A Gauss-Newton guess at the Hessian, for firms whose stocks cost their ``stakes``.

        A stock with spread s that costs c has a curvature of c / s^2 in its mean and in its every error.
        """
        used = np.flatnonzero(basis.any(axis=1))
        weights = np.sqrt(stakes + 1e-4 * stakes.max()) / self.spreads
        effects = np.array([(weights[:, None] * self._effect(place)).ravel() for place in used.tolist()])
        along = basis[used].T @ effects
        hessian = along @ along.T * len(self.chain) / along.shape[1]
        return np.asarray(hessian + np.diag(1e-4 * np.diag(hessian) + 1e-7 * stakes.max()))

    def _meeting_targets(self, plan: Plan, x: Array, affine: Affine | None, margins: Mapping[str, float]) -> Point:
        """Adjust stocks to their targets. Backlog takes one step for each tier, and lost sales a few secant steps."""
        places = [self.coordinates.stocks[name] for name in self.targeted]
        exact = [self.chain[name].service_level is not None or name in margins for name in self.targeted]
        chosen, wanted = np.where(exact, -np.inf, x[places]), [margins.get(name, 0.0) for name in self.targeted]
        losing = [
            self._samples.searched.settings.shortage == "lost" and not self.chain.buyers[n] for n in self.targeted
        ]
        step = before = np.zeros(len(places))
        for _ in range(MOST_ADJUSTMENTS):
            run, whole = self._run(plan, x, affine, taped=True), bool(self.unit)
            short = [shortfall(self.chain[name], run, self.chain.index[name], whole=whole) for name in self.targeted]
            more = np.array([each.amount for each in short]) + wanted
            stride = np.clip(step / np.where(before == more, np.inf, before - more), 1, 8)
            step, before = np.maximum(chosen - x[places], np.where(losing, stride, 1) * more), more
            if (np.abs(step) <= 1e-5 * self.scales[places]).all():
                break
            x = x.copy()
            x[places] += step
        else:
            if (np.abs(step) > 1e-2 * self.scales[places]).any():
                warn("The search for stocks that meet the service targets had not converged; they may be out of reach.")
        binding = x[places] + more >= chosen
        held = {name: each.weights for name, each, binds in zip(self.targeted, short, binding, strict=True) if binds}
        return Point(x, run, held, {name: -each.amount for name, each in zip(self.targeted, short, strict=True)})

    def _run(self, plan: Plan, x: Array, affine: Affine | None, taped: bool) -> TapedRun:
        if affine:
            return affine.at(x).run(self._samples.searched, taped=taped)
        operation = self.coordinates.operate(self.coordinates.write(plan, x), checked=False)
        return self._samples.run(operation, self._samples.searched, taped=taped)

    def _gradient(self, affine: Affine, at: Point, prices: Array, stocks_only: bool) -> Array:
        """Return the cost's gradient, with the stocks that targets set following the other decisions.

        A multiplier on the periods that decide each target accounts for that. It is also the slope in that margin.
        """
        backward = partial(affine.at(at.x).gradient, at.run, self._samples.searched, prices, stocks_only=stocks_only)
        gradient, multipliers = backward() @ affine.slopes, np.zeros(len(at.held))
        pulls = np.zeros_like(at.run.net_stock) if at.held else None
        places = [self.coordinates.stocks[name] for name in at.held]
        for _ in range(MOST_ADJUSTMENTS):
            if pulls is None or np.abs(gradient[places]).max() <= 1e-4 * np.abs(prices).max():
                break
            for (name, weights), place in zip(at.held.items(), places, strict=True):
                pulls[self.chain.index[name]] -= gradient[place] * weights
            multipliers += gradient[places]
            gradient = backward(pulls) @ affine.slopes
        gradient[places] += multipliers
        return gradient

    @cached_property
    def _opening_stocks(self) -> Tape:
        return self._sampled_stocks(self.coordinates.read(self.opening))

    def _effect_anew(self, place: int) -> Tape:
        """How every firm's net stock moves with one variable, in a sample of periods."""
        if self._guide:
            return self._guide._effect(place)
        x, step = self.coordinates.read(self.opening), NUDGE * self.scales[place]
        x[place] += step
        return np.asarray((self._sampled_stocks(x) - self._opening_stocks) / step, np.float32)

    def _sampled_stocks(self, x: Array) -> Tape:
        affine = None if self.coordinates.shape(self.opening) else self.affine(self.opening)
        wanted = int(np.clip(1e7 / (len(self.chain) * len(x)), 200, 2000))
        return self._run(self.opening, x, affine, taped=True).sampled_net_stock(wanted)

    def _affine_anew(self, shaped: "_Shaped") -> Affine | None:
        from supplypact.engines.compiled.layout import Layout  # numba takes a while to load

        coordinates, start = self.coordinates, self.coordinates.read(self.opening)
        steps = NUDGE * self.scales
        for constant in coordinates.constants:
            start[constant.place], steps[constant.place] = coordinates.read(shaped.plan)[constant.place], 0.0
        everything = start + steps * np.cos(np.arange(len(start)))
        operations = [
            coordinates.operate(coordinates.write(shaped.plan, x), checked=False)
            for x in (start, everything, *(start + np.diag(steps)))
        ]
        room = np.max([Layout.room_for(operation) for operation in operations], axis=0).tolist()
        first, second, *nudged = (Layout(operation, room) for operation in operations)
        changes = np.array([each.numbers - first.numbers for each in nudged]).reshape(len(start), len(first.numbers)).T
        slopes = changes / np.where(steps, steps, 1)
        slopes[first.fixed_taps] = 0.0  # if a decision moves one, the check below fails and differences are used
        affine = Affine(first, first.numbers - slopes @ start, slopes)
        return affine if np.allclose(affine.at(everything).numbers, second.numbers, 1e-9, 1e-9) else None


@dataclass(frozen=True)
class _Shaped:
    """A cache key: a plan that compares equal to all plans of its shape."""

    shape: tuple[Any, ...]
    plan: Plan = field(compare=False)
