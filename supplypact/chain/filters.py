"""Linear filters in the backshift operator B. Coefficients run along the last axis, lag 0 first."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import log, sqrt
from operator import mul

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter

from supplypact.errors import LimitError

Array = NDArray[np.float64]

LONGEST_RESPONSE = 2**20
NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Filter:
    """A linear filter numerator(B) / denominator(B), where B delays a series by one period.

    Parameters
    ----------
    numerator, denominator : numpy.ndarray
        The coefficients, lag 0 first. The denominator must start with 1, and by default is just that.

    Examples
    --------
    >>> smoothing = sp.Filter(np.array([0.5]), np.array([1, -0.5]))
    >>> smoothing.run(np.array([8.0, 0.0, 0.0])).tolist()
    [4.0, 2.0, 1.0]
    """

    numerator: Array
    denominator: Array = field(default_factory=lambda: np.ones(1))

    def run(self, series: Array) -> Array:
        """Filter a series, starting from a state of zero. The output is as long as the input."""
        # A denominator of two terms or more keeps scipy on its compiled path for stacked series.
        return np.asarray(lfilter(self.numerator, pad(self.denominator, 2), series))

    def apply(self, signal: Array) -> Array:
        """Multiply a polynomial by the filter, and drop the lags after the response has died away."""
        length = signal.shape[-1] + len(self.numerator) - 1
        if len(self.denominator) == 1 and signal.ndim == 1:
            return np.convolve(signal, self.numerator)
        if len(self.denominator) == 1:
            return self.run(pad(signal, length))
        extra = 64 + len(self.denominator)
        if len(self.denominator) <= 3 and (memory := self._decay_time()) <= LONGEST_RESPONSE // 4:
            response = trim(self.run(pad(signal, length + memory + memory // 4)))
            if response.shape[-1] <= length + memory:
                return response
        while extra <= LONGEST_RESPONSE:
            response = trim(self.run(pad(signal, length + 2 * extra)))
            if response.shape[-1] <= length + extra:
                return response
            extra *= 4
        raise LimitError(
            f"a forecast takes longer than the limit of {LONGEST_RESPONSE:,} periods to forget a shock; "
            "use a larger smoothing constant"
        )

    def _decay_time(self) -> int:
        """An upper estimate of the periods until the response is negligible, for at most two poles."""
        _, first, second = pad(self.denominator, 3).tolist()
        square = first * first / 4 - second
        root = abs(first) / 2 + sqrt(square) if square > 0 else sqrt(second)
        return 64 + int(1.15 * log(NEGLIGIBLE) / log(min(max(root, 0.1), 1 - 1e-9)))

    def taps(self, at_least: int = 1) -> Array:
        """Return the numerator and denominator as two columns with ``at_least`` so many rows."""
        length = max(len(self.numerator), len(self.denominator), at_least)
        return np.column_stack([pad(self.numerator, length), pad(self.denominator, length)])

    def start(self, usual_input: float = 0.0, usual_output: float = 0.0) -> Callable[[float], float]:
        """Return a function to call once a period, which filters deviations from the usual values."""
        return RunningFilter(self, usual_input, usual_output)


class RunningFilter:
    """A `Filter` with its state, called with one value at a time."""

    def __init__(self, rule: Filter, usual_input: float, usual_output: float) -> None:
        self._usual = usual_input, usual_output
        self._forward, self._feedback = rule.numerator.tolist(), (-rule.denominator[1:]).tolist()
        self._inputs = deque([0.0] * len(self._forward), len(self._forward))
        self._outputs = deque([0.0] * len(self._feedback), len(self._feedback))

    def __call__(self, value: float) -> float:
        (usual_input, usual_output), inputs, outputs = self._usual, self._inputs, self._outputs
        inputs.appendleft(value - usual_input)
        output: float = sum(map(mul, self._forward, inputs)) + sum(map(mul, self._feedback, outputs))
        outputs.appendleft(output)
        return usual_output + output


def polynomial(coefficients: ArrayLike) -> Array:
    return np.array(coefficients, dtype=np.float64, ndmin=1)


def pad(signal: Array, length: int) -> Array:
    """The signal with zeros appended, so that it has at least ``length`` lags."""
    if signal.shape[-1] >= length:
        return signal
    padded = np.zeros((*signal.shape[:-1], length))
    padded[..., : signal.shape[-1]] = signal
    return padded


def trim(signal: Array, negligible: float = NEGLIGIBLE) -> Array:
    """Drop the trailing lags that are negligible beside the largest."""
    size = np.abs(signal).reshape(-1, signal.shape[-1])
    kept = (size > negligible * size.max()).any(axis=0)[::-1]
    last = kept.argmax()
    return signal[..., : len(kept) - last if kept[last] else 1]


def add(*signals: Array) -> Array:
    length = max(signal.shape[-1] for signal in signals)
    return sum((pad(signal, length) for signal in signals[1:]), pad(signals[0], length))


def delay(signal: Array, periods: int) -> Array:
    return np.concatenate([np.zeros((*signal.shape[:-1], periods)), signal], axis=-1)


def difference(signal: Array) -> Array:
    return add(signal, -delay(signal, 1))


def roots_within(coefficients: Array, radius: float = 1.0) -> bool:
    """Whether all roots of z^N p(1/z) lie strictly inside ``radius``.

    The Schur-Cohn test is slow, so the winding number is used for long polynomials, and for shorter ones when
    an error bound shows that it is right.
    """
    if coefficients[0] == 0:
        return False
    with np.errstate(all="ignore"):
        lags = np.arange(len(coefficients))
        scaled = coefficients / coefficients[0] * np.exp(-log(radius) * lags)
        even, odd = scaled[::2].sum(), scaled[1::2].sum()
        if len(scaled) > 1 and not (abs(scaled[-1]) < 1 and even > abs(odd)):  # Jury's necessary conditions
            return False
        if len(scaled) > 16:
            points = 2 ** int(np.log2(len(scaled)) + 3)
            curve = np.fft.rfft(scaled, points)
            # Between two points the curve stays within h^2 |p''| / 8 of their chord.
            bound = np.abs(scaled) @ (2 * np.pi * lags / points) ** 2 / 8 if len(scaled) <= 256 else 0.0
            if curve.real.min() > bound:
                return True
            if len(scaled) > 256 or (np.abs(curve[1:]) - np.abs(curve[1:] - curve[:-1])).min() > bound:
                return _winding_number(curve) == 0
        while len(scaled) > 1:
            reflection = float(scaled[-1] / scaled[0])
            if not abs(reflection) < 1:
                return False
            scaled = scaled[:-1] - reflection * scaled[:0:-1]
    return True


def _winding_number(curve: NDArray[np.complex128]) -> int:
    """The winding number about zero of a path that starts and ends on the positive real axis."""
    above = curve.imag > 0
    crossings = (above[1:] != above[:-1]).nonzero()[0]
    sense = np.where(above[crossings], 1, -1)
    return int(sense @ (sense * (curve[crossings].conj() * curve[crossings + 1]).imag > 0))


def stack(*signals: Array) -> Array:
    """Concatenate arrays of signals, padded to one length."""
    length = max(signal.shape[-1] for signal in signals)
    return np.concatenate([pad(signal, length) for signal in signals])
