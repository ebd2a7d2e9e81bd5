"""The best linear forecast of one stationary signal from the past of another (Wiener-Kolmogorov)."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from supplypact.chain.demand import Process
from supplypact.chain.filters import LONGEST_RESPONSE, Array, Filter, add, pad, trim
from supplypact.errors import LimitError


def best_forecast(target: Array, seen: Array, processes: Sequence[Process], horizon: int) -> Filter:
    """The filter of ``seen`` that forecasts the next ``horizon`` values of ``target``, summed.

    Each signal has one row of lags per demand stream. Over a common denominator phi, ``seen`` has the
    spectrum of m / phi for a minimum-phase m, and so the innovations u = (phi / m) seen. The forecast is
    the sum of these, each times its covariance with the total to be forecast.
    """
    live = [row for row, process in enumerate(processes) if seen[row].any() and process.sd > 0]
    if not live:
        return Filter(np.zeros(1))
    shocks = [processes[row].shocks for row in live]
    denominators = {tuple(shock.denominator): shock.denominator for shock in shocks}
    common = reduce(np.convolve, denominators.values())
    numerators = []
    for row, shock in zip(live, shocks, strict=True):
        others = [value for key, value in denominators.items() if key != tuple(shock.denominator)]
        numerators.append(reduce(np.convolve, [seen[row], shock.numerator, *others]))
    factor = _minimum_phase(numerators)

    terms = target.shape[-1] + max(len(shock.numerator) for shock in shocks) + len(common)
    covariances = np.zeros(terms + horizon)
    for row, shock, numerator in zip(live, shocks, numerators, strict=True):
        innovation = Filter(numerator / factor[0], factor / factor[0]).apply(np.ones(1))
        length = len(innovation) + len(covariances)
        covariances += fftconvolve(shock.run(pad(target[row], length)[:length]), innovation[::-1], "valid")[1:]
    weights = np.convolve(covariances, np.ones(horizon), "valid")[:terms]
    return Filter(trim(np.convolve(weights, common)[:terms] / factor[0], 1e-12), factor / factor[0])


def _minimum_phase(numerators: list[Array]) -> Array:
    """The invertible moving average with the spectrum of these independent ones summed, by the cepstrum."""
    terms = max(map(len, numerators))
    length = 2 ** int(np.log2(terms) + 6)
    while length <= 2 * LONGEST_RESPONSE:
        power = add(*(np.abs(fft.rfft(numerator, length)) ** 2 for numerator in numerators))
        if power.min() <= 1e-24 * power.max():
            break
        cepstrum = fft.irfft(np.log(power))[: length // 2]
        if np.abs(cepstrum[length // 4 :]).max() < 1e-11:
            cepstrum[0] /= 2
            return trim(fft.irfft(np.exp(fft.rfft(cepstrum, length)))[:terms], 1e-12)
        length *= 4
    raise LimitError(
        "the signal has a moving-average root on the unit circle, or too near it, so an mmse forecast would "
        f"look back further than the limit of {LONGEST_RESPONSE:,} periods; use a 'linear' forecast"
    )
