"""Correlated demands of any distribution, each an increasing function of a normal shock (Cario and Nelson's NORTA).

Transforming a shock weakens its correlations, so those of the normals are raised until the stated ones result. By
Mehler's formula, functions with Hermite coefficients a and b of normals with correlation r have sum a_k b_k r^k.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, softmax

from supplypact.chain.correlation import consistent, square_root
from supplypact.chain.demand import Arma, Demand, Processes
from supplypact.chain.distributions import Independent, Normal
from supplypact.chain.filters import Array, pad

TERMS = 200
SHOCKS = np.linspace(-7, 7, 14_000)
PROBABILITIES = softmax(-(SHOCKS**2) / 2)
CORRELATION_GRID = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 801))
"""The normal correlations to tabulate. They are densest near -1 and 1, where the result changes fastest."""


def can_correlate(demand: Demand) -> bool:
    return type(demand) is Arma or isinstance(demand, Independent)


class Copula:
    """Draws correlated ``streams``. ``attained`` is the wanted correlation, or the nearest that is possible."""

    def __init__(self, streams: Sequence[Demand], wanted: Array) -> None:
        self._transforms = [_transform(stream) for stream in streams]
        self._processes = [stream.process for stream in streams]
        self.normal = self.attained = wanted
        if any(self._transforms):
            shapes = np.array([_standardised(each(SHOCKS) if each else SHOCKS) for each in self._transforms])
            self.normal, self.attained = _calibrate(shapes, wanted)
        self._root = square_root(self.normal)
        self._joint = Processes(self._processes, self.normal)

    def source(self, rng: np.random.Generator, replications: int) -> Callable[[int], Array]:
        """Return a function that draws the next n periods, by stream, period and replication."""
        states = self._joint.stationary_states(rng, replications)

        def draw(periods: int) -> Array:
            rows = np.tensordot(self._root, rng.standard_normal((len(states), periods, replications)), 1)
            for row, (transform, process) in enumerate(zip(self._transforms, self._processes, strict=True)):
                if transform:
                    rows[row] = transform(rows[row])
                else:
                    taps = process.shocks.numerator, pad(process.shocks.denominator, 2)
                    deviations, states[row] = lfilter(*taps, rows[row], axis=0, zi=states[row])
                    rows[row] = process.mean + deviations
            return rows

        return draw


def _transform(stream: Demand) -> Callable[[Array], Array] | None:
    """Return the function from a normal shock to demand, or None if demand is linear in the shocks."""
    if not isinstance(stream, Independent) or type(stream) is Normal:
        return None
    if stream.atoms is not None:
        return partial(_quantile, stream)
    # A gamma's quantiles take too long to work out for every draw.
    return partial(_look_up, _quantile(stream, SHOCKS))


def _look_up(table: Array, shocks: Array) -> Array:
    return np.interp(shocks, SHOCKS, table)


def _quantile(stream: Independent, shocks: Array) -> Array:
    return stream.quantile(ndtr(np.clip(shocks, SHOCKS[0], SHOCKS[-1])))


def _standardised(values: Array) -> Array:
    if not np.ptp(values):  # a constant is the same whatever it is drawn from
        return SHOCKS
    centred = values - PROBABILITIES @ values
    return np.asarray(centred / np.sqrt(PROBABILITIES @ centred**2))


def _calibrate(shapes: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the normal correlations that come nearest to ``wanted``, and the correlations that they give."""
    coefficients, powers = shapes @ _hermite().T, CORRELATION_GRID ** np.arange(1, TERMS + 3)[:, None]
    together, opposed = (shapes * PROBABILITIES @ other.T for other in (shapes, shapes[:, ::-1]))

    def curves(row: int) -> Array:
        """Tabulate the series. For step functions it converges slowly, so two more terms fix it at -1 and 1."""
        series = coefficients[row] * coefficients[:row]
        above, below = together[row, :row] - series.sum(axis=1), opposed[row, :row] - series @ powers[:TERMS, 0]
        return np.maximum.accumulate(np.column_stack([series, (above - below) / 2, (above + below) / 2]) @ powers, 1)

    def by_pair(convert: Callable[[float, Array], float], given: Array) -> Array:
        result = np.eye(len(given))
        for row in range(1, len(given)):
            result[row, :row] = result[:row, row] = list(map(convert, given[row], curves(row)))
        return result

    normal = consistent(by_pair(lambda outcome, curve: np.interp(outcome, curve, CORRELATION_GRID), wanted))
    return normal, by_pair(lambda tried, curve: np.interp(tried, CORRELATION_GRID, curve), normal)


@cache
def _hermite() -> Array:
    """The orthonormal Hermite polynomials of degree 1 and up, at `SHOCKS` and multiplied by `PROBABILITIES`."""
    rows = [PROBABILITIES, SHOCKS * PROBABILITIES]
    for k in range(1, TERMS):
        rows.append((SHOCKS * rows[k] - k**0.5 * rows[k - 1]) / (k + 1) ** 0.5)
    return np.array(rows[1:])
