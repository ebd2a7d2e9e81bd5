"""The best linear forecast of one stationary signal from the past of another (Wiener-Kolmogorov)."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import fftconvolve

from supplypact.chain.demand import Processes
from supplypact.chain.filters import LONGEST_RESPONSE, Array, Filter, add, pad, stack, trim
from supplypact.errors import LimitError

MOST_DENOMINATORS = 3
"""A limit, since the product of more polynomials would lose too many digits."""


def best_forecast(target: Array, seen: Array, processes: Processes, horizon: int) -> Filter:
    """The filter of ``seen`` that forecasts the next ``horizon`` values of ``target``, summed.

    Each signal has one row of lags per demand stream. Over a common denominator phi, ``seen`` has the
    spectrum of m / phi for a minimum-phase m, and so the innovations u = (phi / m) seen. The forecast is
    the sum of these, each times its covariance with the total to be forecast. Correlated shocks are first
    written in terms of independent ones.
    """
    live = [row for row, process in enumerate(processes.members) if seen[row].any() and process.sd > 0]
    if not live:
        return Filter(np.zeros(1))
    shocks, loadings = [processes.members[row].shocks for row in live], processes.root[live].T
    denominators = {tuple(shock.denominator): shock.denominator for shock in shocks}
    if len(denominators) > MOST_DENOMINATORS:
        return _from_spectra(target[live], seen[live], shocks, loadings, horizon)
    common = reduce(np.convolve, denominators.values())
    numerators = []
    for row, shock in zip(live, shocks, strict=True):
        others = [value for key, value in denominators.items() if key != tuple(shock.denominator)]
        numerators.append(reduce(np.convolve, [seen[row], shock.numerator, *others])[None])
    by_stream = stack(*numerators)
    by_shock = loadings @ by_stream
    felt = np.abs(by_shock).max(axis=1) > 1e-12 * np.abs(by_stream).max()
    if not felt.any():  # the streams cancel each other
        return Filter(np.zeros(1))
    factor = _minimum_phase(list(by_shock[felt]))

    terms = target.shape[-1] + max(len(shock.numerator) for shock in shocks) + len(common)
    innovations = [Filter(each / factor[0], factor / factor[0]).apply(np.ones(1)) for each in by_shock[felt]]
    length = max(map(len, innovations)) + terms + horizon
    responses = [shock.run(pad(target[row], length)[:length]) for row, shock in zip(live, shocks, strict=True)]
    covariances = np.zeros(terms + horizon)
    for response, innovation in zip(loadings[felt] @ np.array(responses), innovations, strict=True):
        covariances += fftconvolve(response[: len(innovation) + len(covariances)], innovation[::-1], "valid")[1:]
    weights = np.convolve(covariances, np.ones(horizon), "valid")[:terms]
    return Filter(trim(np.convolve(weights, common)[:terms] / factor[0], 1e-12), factor / factor[0])


def _from_spectra(target: Array, seen: Array, shocks: list[Filter], loadings: Array, horizon: int) -> Filter:
    """The same forecast as a long moving average, worked out frequency by frequency."""
    for length in _lengths(max(target.shape[-1], seen.shape[-1]) + horizon + max(len(each.taps()) for each in shocks)):
        gains = np.array([np.divide(*fft.rfft(shock.taps().T, length)) for shock in shocks])
        wanted, known = (loadings @ (gains * fft.rfft(signal, length)) for signal in (target, seen))
        if (factor := _spectral_factor((np.abs(known) ** 2).sum(axis=0))) is None:
            continue
        covariances = fft.irfft((wanted * (known / factor).conj()).sum(axis=0))[1 : length // 2]
        weights = np.convolve(covariances, np.ones(horizon), "valid")
        return Filter(trim(fft.irfft(fft.rfft(weights, length) / factor)[: length // 4], 1e-9))
    raise _too_long()


def _minimum_phase(numerators: list[Array]) -> Array:
    """The invertible moving average with the spectrum of these independent ones summed."""
    terms = max(map(len, numerators))
    for length in _lengths(terms):
        power = add(*(np.abs(fft.rfft(numerator, length)) ** 2 for numerator in numerators))
        if (factor := _spectral_factor(power)) is not None:
            return trim(fft.irfft(factor)[:terms], 1e-12)
    raise _too_long()


def _lengths(terms: int) -> list[int]:
    """Ever finer grids of frequencies."""
    return [2**power for power in range(int(np.log2(terms)) + 6, int(np.log2(LONGEST_RESPONSE)) + 2, 2)]


def _spectral_factor(power: Array) -> NDArray[np.complex128] | None:
    """The minimum-phase response with this power, by the cepstrum. None where the grid is too coarse for it."""
    if power.min() <= 1e-24 * power.max():
        raise _too_long()
    length = 2 * (len(power) - 1)
    cepstrum = fft.irfft(np.log(power))[: length // 2]
    if np.abs(cepstrum[length // 4 :]).max() >= 1e-11:
        return None
    cepstrum[0] /= 2
    return np.asarray(np.exp(fft.rfft(cepstrum, length)))


def _too_long() -> LimitError:
    return LimitError(
        "the signal has a moving-average root on the unit circle, or too near it, so an mmse forecast would "
        f"look back further than the limit of {LONGEST_RESPONSE:,} periods; use a 'linear' forecast"
    )
