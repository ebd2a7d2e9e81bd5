"""Normal and ARMA demand, drawn for many replications at once.

NumPy draws one number at a time, which takes longer than a period of a firm. Here each replication has its own SFC64
generator, and Box and Muller's (1958) transform turns two of its words into two periods' shocks. That needs no table
and no branch, so it runs in `lanes`, with the logarithm and the sine spelled out as series. They are summed to double
precision, in a fixed order. The start of an ARMA path comes from NumPy's linear algebra, whose last digits depend on
the processor.
"""

from math import factorial, log, pi, sqrt
from typing import Any

import numpy as np

from supplypact.chain.demand import Process, Source
from supplypact.chain.filters import Array
from supplypact.engines.compiled.buffers import scratch
from supplypact.engines.compiled.jit import compiled, inline
from supplypact.engines.compiled.kernel import run_filter
from supplypact.engines.compiled.lanes import LANES, in_lanes, lanes_of
from supplypact.engines.compiled.records import ROW

GENERATOR, UNIFORMS = lanes_of("a b c counter", np.uint64), lanes_of("power fraction turns")

ONE, ROOT_HALF, WHOLE, FRACTION = *np.array([1.0, sqrt(0.5), 2.0**52]).view(np.uint64), np.uint64(2**52 - 1)
"""The bits of three doubles, and those that hold a double's fraction."""
ARTANH = tuple(1 / (2 * k + 1) for k in range(10))
SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(8))


def gaussian_source(process: Process, rng: np.random.Generator, replications: int) -> Source:
    """Paths of a process whose shocks are normal."""
    groups = -(-replications // LANES)
    generators = rng.bit_generator.random_raw(4 * groups * LANES).view(GENERATOR)
    start = process.stationary_state(rng, groups * LANES).reshape(groups, LANES, -1)
    taps = process.shocks.taps(start.shape[-1] + 1)
    delays = np.zeros((groups, len(taps), LANES))
    delays[:, :-1] = start.swapaxes(1, 2)
    state = generators, np.empty(1, UNIFORMS), taps, delays.view(ROW)[..., 0], float(process.mean)

    def draw(periods: int) -> Array:
        demand = scratch((periods, groups * LANES))
        draw_arma(*state, demand.view(ROW))
        return demand[:, :replications]

    return draw


@compiled
def draw_arma(generators: Any, space: Any, taps: Any, delays: Any, mean: float, demand: Any) -> None:
    """Fill ``demand``, by period and group of replications, with a filter of normal shocks."""
    for t in range(0, len(demand), 2):
        for group in range(len(generators)):
            own, drawn = generators[group], space[0]
            for k in range(LANES):
                size, drawn.turns[k] = uniform(own, k), uniform(own, k)
                drawn.power[k], drawn.fraction[k] = split(size)
            first, second = normal_pair(in_lanes(space)[0])
            rows = in_lanes(delays[group])
            in_lanes(demand)[t, group].lanes = mean + run_filter(taps, rows, 0, len(taps), 1.0, first)
            if t + 1 < len(demand):
                in_lanes(demand)[t + 1, group].lanes = mean + run_filter(taps, rows, 0, len(taps), 1.0, second)


@inline
def uniform(own: Any, k: int) -> Any:
    """A number above 0 and up to 1, from one step of Doty-Humphrey's small fast chaotic generator."""
    a, b, c, counter = own.a[k], own.b[k], own.c[k], own.counter[k]
    word, turned = a + b + counter, c << np.uint64(24) | c >> np.uint64(40)
    own.a[k], own.b[k], own.c[k] = b ^ b >> np.uint64(11), c + (c << np.uint64(3)), turned + word
    own.counter[k] = counter + np.uint64(1)
    return 2 - double(word >> np.uint64(12) | ONE)


@inline
def split(x: float) -> Any:
    """Return p and m such that x = 2^p m, with m within a factor of root 2 from 1."""
    bits = np.float64(x).view(np.uint64) + (ONE - ROOT_HALF)
    return double(bits >> np.uint64(52) | WHOLE) - (2.0**52 + 1023), double((bits & FRACTION) + ROOT_HALF)


@inline
def normal_pair(drawn: Any) -> Any:
    """Return two standard normals, by Box and Muller's transform.

    The logarithm is log m = 2 artanh((m - 1) / (m + 1)). The sine is that of a quarter of the angle, doubled twice.
    """
    ratio = (drawn.fraction - 1) / (drawn.fraction + 1)
    sine = odd_series(SINE, (drawn.turns - 0.5) * (pi / 2))
    cosine = np.sqrt(1 - sine * sine)
    radius = np.sqrt(-2 * log(2) * drawn.power - 4 * odd_series(ARTANH, ratio))
    cosine, sine = 1 - 2 * (sine * sine), 2 * sine * cosine
    return radius * (1 - 2 * (sine * sine)), radius * (2 * sine * cosine)


@inline
def odd_series(coefficients: Any, x: Any) -> Any:
    total = coefficients[-1] * (x * x) + coefficients[-2]
    for k in range(len(coefficients) - 3, -1, -1):
        total = total * (x * x) + coefficients[k]
    return total * x


@inline
def double(bits: Any) -> Any:
    return np.uint64(bits).view(np.float64)
