"""What one firm chooses for itself, given what reaches it from below."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import erfc, exp, pi, sqrt
from typing import Any

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtri

from supplypact.chain.filters import Array, stack
from supplypact.chain.forecasters import Forecaster, Linear, LinearForecaster, Mmse, Smoothing
from supplypact.chain.graph import Chain
from supplypact.chain.stage import Stage
from supplypact.engines.exact.linear import Inflow, LinearEngine, respond
from supplypact.errors import InputError, warn
from supplypact.games.forecast.newton import NewtonResult, minimise_on_simplex
from supplypact.games.game import Interval, Plan
from supplypact.games.solvers.search import Variable

OPENING_CONSTANT = 0.3
WIDEST_SAFETY = 6.0


@dataclass(frozen=True)
class Choice:
    """A firm's decision: its forecaster, and its safety stock in standard deviations of its net stock."""

    forecaster: Forecaster
    safety_factor: float = 0.0
    newton: NewtonResult | None = field(default=None, compare=False)

    def weighted(self, weights: Array) -> "Choice":
        assert isinstance(self.forecaster, Linear)
        return replace(self, forecaster=self.forecaster.weighted(weights), newton=None)

    def to_dict(self) -> dict[str, Any]:
        return {key: copy(value) for key, value in self._described.items()}

    @cached_property
    def _described(self) -> dict[str, Any]:
        described = {key: value for key, value in self.forecaster.to_dict().items() if key != "fit"}
        described["forecast"] = described.pop("kind")
        if self.newton:
            described["newton"] = {key: getattr(self.newton, key) for key in ("iterations", "residual", "converged")}
        return described


def chooses_weights(stage: Stage) -> bool:
    return isinstance(stage.forecast, Linear) and stage.forecast.weights is None


def leaves_forecasts_open(chain: Chain) -> bool:
    return any(chooses_weights(stage) or stage.forecaster.open_ranges() for stage in chain)


def has_python_forecasters(chain: Chain) -> bool:
    return any(not isinstance(stage.forecaster, LinearForecaster | Mmse) for stage in chain)


def open_weights(stage: Stage) -> int:
    """How many it chooses."""
    return stage.forecast.longest if isinstance(stage.forecast, Linear) and chooses_weights(stage) else 0


def opening_forecaster(stage: Stage) -> Forecaster:
    """The stage's forecaster, with a middling value for all that it leaves open."""
    forecaster = stage.forecaster
    if isinstance(forecaster, Linear) and chooses_weights(stage):
        return forecaster.weighted(np.full(forecaster.longest, 1 / forecaster.longest))
    return forecaster.model_copy(
        update={
            name: OPENING_CONSTANT if isinstance(forecaster, Smoothing) else high
            for name, (_, high) in forecaster.open_ranges().items()
        }
    )


def forecast_variables(stage: Stage) -> list[Variable]:
    def variable(name: str, low: float, high: float) -> Variable:
        whole = isinstance(low, int)
        interval = Interval(low, high, 1 if whole else None, focus=(low, low + (high - low) / 4))

        def set_to(plan: Plan, value: float) -> Plan:
            choice = plan[stage.name]
            forecaster = choice.forecaster.model_copy(update={name: round(value) if whole else value})
            return {**plan, stage.name: replace(choice, forecaster=forecaster)}

        return Variable(stage.name, lambda plan: (getattr(plan[stage.name].forecaster, name), interval), set_to)

    return [variable(name, *bounds) for name, bounds in stage.forecaster.open_ranges().items()]


def joint_variables(stages: Sequence[Stage]) -> list[Variable]:
    """For each smoothing constant, a variable that scales it for all firms at once, up to a given largest value.

    Inference ties the constants of a chain together, so that often none can move alone.
    """

    def joint(variables: list[Variable]) -> Variable:
        def get(plan: Plan) -> tuple[float, Interval]:
            return max((variable.get(plan) for variable in variables), key=lambda reading: reading[0])

        def set_to(plan: Plan, largest: float) -> Plan:
            factor = largest / get(plan)[0]
            for variable in variables:
                value, interval = variable.get(plan)
                plan = variable.set(plan, float(interval.snap(factor * value)))
            return plan

        return Variable(variables[0].firm, get, set_to)

    by_constant: dict[str, list[Variable]] = {}
    for stage in stages:
        if isinstance(stage.forecast, Smoothing):
            for constant, variable in zip(stage.forecast.open_ranges(), forecast_variables(stage), strict=True):
                by_constant.setdefault(constant, []).append(variable)
    return [joint(variables) for variables in by_constant.values() if len(variables) > 1]


def best_safety_factor(stage: Stage, holding: float, backorder: float) -> float:
    if stage.service_level is not None:
        return float(ndtri(stage.service_level))
    (least, missing), (most, _) = sorted([(holding, "holding_cost"), (backorder, "backorder_cost")])
    if least < -1e-9 * abs(most):
        raise InputError(f"the contract more than repays the {missing} of {stage.name!r}; lower that rate")
    if least <= 1e-9 * most:
        factor = WIDEST_SAFETY * float(np.sign(backorder - holding))
        warn(
            f"{stage.name} has no {missing}, so it can avoid all cost: its safety stock is set to {factor:g} "
            f"standard deviations. Give it a {missing} or a service_level."
        )
        return factor
    return float(ndtri(backorder / (holding + backorder)))


def stock_measures(mean: float, sd: float) -> tuple[float, float]:
    """The expected stock on hand and backlog when net stock is normal."""
    if not sd > 0:
        return max(mean, 0.0), max(-mean, 0.0)
    z = mean / sd
    backlog = sd * (exp(-z * z / 2) / sqrt(2 * pi) - z * erfc(z / sqrt(2)) / 2)
    return mean + backlog, backlog


def weight_effects(stage: Stage, horizon: int, seen: Array) -> Array:
    """How the forecast moves with each weight, as stacked signals."""
    assert isinstance(stage.forecast, Linear)
    window = stage.forecast.longest
    effects = np.zeros((window, len(seen), seen.shape[-1] + window - 1))
    for lag in range(window):
        effects[lag, :, lag : lag + seen.shape[-1]] = horizon * seen
    return effects


def weight_responses(stage: Stage, inflow: Inflow) -> tuple[Array, Array]:
    """A firm's orders and its net stock: each under even weights, stacked on how it moves with every weight."""
    assert isinstance(stage.forecast, Linear)
    rule = stage.rule()
    effects = weight_effects(stage, rule.horizon, inflow.seen_by(stage))
    even, nothing = effects.mean(axis=0), np.zeros((1, 1))
    # Where weights sum to 1 only their differences matter. Taking those first keeps the large common part
    # of slowly decaying demand from swamping them.
    if stage.forecast.sums_to_one:
        effects = effects - even
    starts = respond(rule, stage.horizon, inflow, even)
    slopes = respond(rule, stage.horizon, Inflow(nothing, nothing), effects)
    orders, net_stock = (stack(start[None], slope) for start, slope in zip(starts, slopes, strict=True))
    return orders, net_stock


def free_changes(kind: Linear, size: int) -> Array:
    """An orthonormal basis of the changes in weights that keep their sum, if that is fixed.

    Its first columns are the basis for a shorter window.
    """
    return np.asarray(helmert(size).T) if kind.sums_to_one else np.eye(size)


def least_variance(start: Array, slopes: Array, kind: Linear) -> tuple[Array, NewtonResult | None]:
    """The weights x that minimise |start + (x - even weights) @ slopes|, and Newton's result if it was needed."""
    size = len(slopes)
    if not kind.on_simplex or not slopes.any():
        basis = free_changes(kind, size)
        return 1 / size - basis @ np.linalg.lstsq(slopes.T @ basis, start, rcond=1e-12)[0], None
    hessian = slopes @ slopes.T
    # A constant in every entry changes nothing on the simplex, and makes the matrix definite.
    result = minimise_on_simplex(hessian + np.trace(hessian) / size**2, slopes @ start)
    if not result.converged:
        warn("Newton's method did not converge on a firm's weights, so they may not be its best.")
    weights = np.maximum(result.weights, 0)
    return weights / weights.sum(), result


def own_best_weights(engine: LinearEngine, stage: Stage, inflow: Inflow, choice: Choice) -> Choice:
    """The weights that give the firm's net stock its least variance."""
    assert isinstance(stage.forecast, Linear)
    vectors = engine.embed(weight_responses(stage, inflow)[1], inflow.streams)
    weights, newton = least_variance(vectors[0], vectors[1:], stage.forecast)
    return replace(choice.weighted(weights), newton=newton)
