"""Forecasters. A parameter left as None is the firm's to choose."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, field_validator, model_validator
from scipy.optimize import minimize

from supplypact.chain.filters import Array, Filter, add, polynomial
from supplypact.chain.spec import Kind, Number, Periods, SpecError

Constant = Annotated[float, Field(gt=0, le=1)]

# For demand with a fixed mean the best smoothing constant is often 0, which never adapts. The search excludes it.
CONSTANT_RANGE = (0.01, 1.0)


class Forecaster(Kind):
    """The base class of forecasting rules. Write `start`, and give an instance as a firm's ``forecast``.

    One that is not a `LinearForecaster` runs only in the Mesa engine. Annotated class attributes become its
    parameters, and a ``kind`` lets a scenario file name it.

    Examples
    --------
    >>> class LastValue(sp.Forecaster):
    ...     def start(self, horizon, mean):
    ...         return lambda signal: horizon * signal
    >>> LastValue().start(horizon=3, mean=50)(60)
    180
    """

    @abstractmethod
    def start(self, horizon: int, mean: float) -> Callable[[float], float]:
        """Return a function from this period's signal to the total forecast for the next ``horizon`` periods.

        It is called once per firm and replication. Take all earlier signals to have been ``mean``.
        """

    def open_ranges(self) -> dict[str, tuple[float, float]]:
        """Return the bounds of each parameter that the firm chooses. Integer bounds mean an integer."""
        return {}


class RunningForecaster:
    """A started `Forecaster`. It is copied or pickled by replaying the signals that it has seen."""

    def __init__(self, forecaster: Forecaster, horizon: int, mean: float, signals: Iterable[float] = ()) -> None:
        self._arguments, self._signals = (forecaster, horizon, mean), list[float]()
        self._forecast = forecaster.start(horizon, mean)
        for signal in signals:
            self(signal)

    def __call__(self, signal: float) -> float:
        self._signals.append(signal)
        return self._forecast(signal)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._arguments, self._signals)


class LinearForecaster(Forecaster):
    """A forecaster that gives ``horizon * mean`` plus a linear filter of the signal's deviations from the mean.

    Write `filter`. It then works in every engine, including the exact one.

    Examples
    --------
    >>> class HalfWay(sp.LinearForecaster):
    ...     def filter(self, horizon):
    ...         return sp.Filter(np.array([0.5 * horizon]))
    >>> HalfWay().start(horizon=2, mean=50)(60)
    110.0
    """

    @abstractmethod
    def filter(self, horizon: int) -> Filter:
        """Return the filter for the total over the next ``horizon`` periods."""

    def start(self, horizon: int, mean: float) -> Callable[[float], float]:
        return self.filter(horizon).start(mean, horizon * mean)


class Mmse(Forecaster):
    """The conditional expectation of incoming orders, given the firm's signal up to now."""

    kind = "mmse"

    def start(self, horizon: int, mean: float) -> Callable[[float], float]:
        raise TypeError("an mmse forecast depends on the whole chain, so the engines derive its filter")


class Planner(Mmse):
    """A forecast that exists only along a real history. With a stated demand, `Mmse` is the best that there is."""


class Auto(Planner):
    """A competent planner's forecast: level, trend and season, with the drivers where the firm sees them."""

    kind = "auto"


class Given(Planner):
    """The retailer's own forecast, as its history gives it."""

    kind = "given"


class Windowed(LinearForecaster):
    """A forecast from the last ``window`` values. A pair ``[low, high]`` leaves the window to the firm."""

    window: int | tuple[int, int]

    @field_validator("window", mode="before")
    @classmethod
    def _check_window(cls, window: Any) -> Any:
        try:
            low, high = _WINDOWS.validate_python(window if isinstance(window, list | tuple) else [window] * 2)
        except ValidationError:
            low, high = 1, 0
        if low > high:
            raise SpecError(
                f"should be a whole number from 1 to the limit of 1000, or a range [low, high]; found {window!r:.60}"
            )
        return low if low == high else (low, high)

    @property
    def longest(self) -> int:
        return self.window if isinstance(self.window, int) else self.window[1]


_WINDOWS = TypeAdapter(tuple[Periods, Periods])


class Sma(Windowed):
    """The simple moving average."""

    kind = "sma"

    def filter(self, horizon: int) -> Filter:
        return Filter(np.full(self.longest, horizon / self.longest))

    def open_ranges(self) -> dict[str, tuple[float, float]]:
        return {} if isinstance(self.window, int) else {"window": self.window}


class Linear(Windowed):
    """Any real weights on the deviations from the mean, newest first.

    Given a range of windows the firm takes the longest, since zero weights imitate every shorter one.
    """

    kind = "linear"
    sums_to_one: ClassVar[bool] = False
    on_simplex: ClassVar[bool] = False
    weights: tuple[Number, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _window_from_weights(cls, keys: Any) -> Any:
        implied = isinstance(keys, dict) and isinstance(keys.get("weights"), list | tuple)
        return {"window": len(keys["weights"])} | keys if implied else keys

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is None:
            return self
        if len(self.weights) != self.window:
            problem = f"there are {len(self.weights)} for a window of {self.window}; give one for each period"
        elif self.on_simplex and min(self.weights) < 0:
            problem = f"{min(self.weights):g} is negative; use the kind 'signed' for weights of any sign"
        elif self.sums_to_one and abs(sum(self.weights) - 1) > 1e-6:
            problem = f"they sum to {sum(self.weights):.7g} and must sum to 1; divide each by that sum"
        else:
            return self
        raise SpecError(f"{problem}, or leave them out for the firm to choose", ("weights",))

    def filter(self, horizon: int) -> Filter:
        assert self.weights is not None, "the weights have not been chosen yet"
        return Filter(horizon * polynomial(self.weights))

    def weighted(self, weights: Array) -> Self:
        """Return a copy with a solver's weights, corrected so that they meet the constraints exactly."""
        if self.on_simplex:
            weights = np.maximum(weights, 0)
            weights /= weights.sum()
        elif self.sums_to_one:
            weights = weights + (1 - weights.sum()) / len(weights)
        return self.model_copy(update={"window": len(weights), "weights": tuple(weights.tolist())})


class Signed(Linear):
    """Weights of any sign that sum to 1. They need no known mean, and can smooth orders more than an average can."""

    kind = "signed"
    sums_to_one = True


class Wma(Signed):
    """The weighted moving average: weights newest first, at least 0 and summing to 1."""

    kind = "wma"
    on_simplex = True


class Smoothing(LinearForecaster):
    """Exponential smoothing. With ``fit``, constants left out are fitted to the demand history."""

    alpha: Constant | None = None
    fit: bool = False

    @abstractmethod
    def level_and_trend(self) -> tuple[Array, Array, Array]:
        """The numerators of the level's and the trend's filters, and their common denominator."""

    def filter(self, horizon: int) -> Filter:
        level, trend, denominator = self.level_and_trend()
        return Filter(add(horizon * level, horizon * (horizon + 1) / 2 * trend), denominator)

    def open_ranges(self) -> dict[str, tuple[float, float]]:
        return {name: CONSTANT_RANGE for name, value in self if value is None}

    def rmse(self, history: Array) -> float:
        """The root mean squared error one step ahead, with the first value as the initial level."""
        departures = history - history[0]
        return float(np.sqrt(np.mean((departures[1:] - self.filter(1).run(departures)[:-1]) ** 2)))

    def fitted(self, history: Array) -> Self:
        """Return a copy whose missing constants minimise `rmse`."""
        names, scale = list(self.open_ranges()), history.std() or 1.0

        def with_constants(constants: Array) -> Any:
            return self.model_copy(update=dict(zip(names, constants.tolist(), strict=True), fit=False))

        def error(constants: Array) -> float:
            return float(with_constants(constants).rmse(history) / scale)

        if not names:
            return self.but(fit=False)
        grid = np.stack(np.meshgrid(*[np.linspace(*CONSTANT_RANGE, 12)] * len(names)), -1)
        start = min(grid.reshape(-1, len(names)), key=error)
        best: Self = with_constants(minimize(error, start, bounds=[CONSTANT_RANGE] * len(names), tol=1e-12).x)
        return best

    def _chosen(self, name: str) -> float:
        value: float | None = getattr(self, name)
        assert value is not None, f"{name} has not been chosen yet"
        return value


class Ses(Smoothing):
    """Simple exponential smoothing: a level and no trend."""

    kind = "ses"

    def level_and_trend(self) -> tuple[Array, Array, Array]:
        alpha = self._chosen("alpha")
        return polynomial(alpha), polynomial(0), polynomial([1, alpha - 1])


class Holt(Smoothing):
    """Holt's method: ``alpha`` smooths the level and ``beta`` the trend."""

    kind = "holt"
    beta: Constant | None = None

    def level_and_trend(self) -> tuple[Array, Array, Array]:
        alpha, beta = self._chosen("alpha"), self._chosen("beta")
        denominator = polynomial([1, alpha + alpha * beta - 2, 1 - alpha])
        return alpha * polynomial([1, beta - 1]), alpha * beta * polynomial([1, -1]), denominator


class Brown(Smoothing):
    """Brown's double smoothing: with A smoothed once and A'' twice, the level is 2A - A''."""

    kind = "brown"

    def level_and_trend(self) -> tuple[Array, Array, Array]:
        alpha = self._chosen("alpha")
        denominator = polynomial([1, 2 * (alpha - 1), (alpha - 1) ** 2])
        return alpha * polynomial([2 - alpha, 2 * (alpha - 1)]), alpha**2 * polynomial([1, -1]), denominator


KNOWN_MEAN = Linear(window=1, weights=(0.0,))
"""Always forecasts the mean."""
