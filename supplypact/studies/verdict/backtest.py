"""What a deal over many products may save, judged by how a deal made on their earlier sales did on the later ones.

Nothing here is tuned. The saving is the backtest's, and its error comes from how products and periods differed.
"""

from collections.abc import Mapping
from copy import deepcopy

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.studies.replay import Replay, shown_as
from supplypact.studies.verdict.prospects import DRAWS, Basis, Evidence, Prospect, firm_gains

YEARS_AHEAD = 3
"""The range is for the average over this many years."""
OWN_BEST = "own_best"
"""The option under which each product follows the rule with no deal that was predicted to cost it least."""


def backtest_prospect(
    evidence: Mapping[str, Evidence],
    joint: Replay,
    replays: Mapping[str, Replay],
    unit_values: Mapping[str, float],
    adoption: float,
    year: float | None,
    rng: np.random.Generator,
) -> Prospect | None:
    """Judge a deal whose products have this ``evidence``, in money, by their ``replays``; None if those are too few.

    All products that signed in the backtest count, as choosing among them by their later sales would flatter it.
    Products that are too new for it are taken to do as the others did. ``year`` is the periods in a year.
    """
    signed = {name: each for name, each in replays.items() if each.agreed}
    expected = summed([each.expected for each in evidence.values()])
    tested = sum(each.expected["status_quo"] for name, each in evidence.items() if name in replays)
    if len(signed) < 2 or len(joint.labels) < 4 or tested <= 0:
        return None
    options = [key for key in expected.index if all(_has(each, key) for each in signed.values())]
    values = max(expected["status_quo"] / tested, 1.0) * np.array([unit_values[name] for name in signed])
    margins = values[:, None, None] * np.array([_margins(each, options) for each in signed.values()])
    sizes = values * np.array([abs(each.regimes[each.start].cost) for each in signed.values()])
    counted = pd.Series(margins.mean(axis=1).sum(axis=0) - adoption, options)
    future = len(joint.labels) / (YEARS_AHEAD * year) if year else 1.0
    own = np.dot(values, [each.regimes["deal"].costs.sum(axis=1) for each in signed.values()])
    errors, levels = _ratio_errors(margins.sum(axis=0), margins.sum(axis=0) + own[:, None], future, rng)
    errors += product_errors(margins, sizes, rng)
    past = pd.DataFrame(margins[..., options.index("status_quo")].T, columns=list(signed))
    gains = firm_gains(joint.regimes[joint.start], joint.regimes["deal"])
    draws = (counted.to_numpy()[:, None] + adoption + errors) * levels - adoption
    return Prospect.of(counted, draws, Basis("backtest", expected[options] - adoption, past, gains, future=future))


def untested_prospect(evidence: Mapping[str, Evidence], adoption: float, rng: np.random.Generator) -> Prospect:
    """Add up the products' own prospects, as if all did well or badly together. It stands in for a backtest."""
    bases = [basis for each in evidence.values() if (basis := each.prospect(deepcopy(rng)).basis)]
    counted, expected = (summed([getattr(each, key) for each in bases]) - adoption for key in ("counted", "expected"))
    draws = sum(each.draws - each.counted.min() for each in bases) + counted.min()
    past = pd.DataFrame({name: each.past["status_quo"] for name, each in evidence.items()}).ffill().bfill()
    return Prospect.of(counted, np.atleast_2d(draws), Basis("untested", expected, past))


def summed(margins: list[pd.Series]) -> pd.Series:
    """Add up products' margins over the options that all have, and over each one's best."""
    by_product = pd.DataFrame(margins)
    return by_product.dropna(axis=1).assign(**{OWN_BEST: by_product.min(axis=1)}).sum()


def product_errors(margins: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """Draw errors of the total from how products' margins, by product, period and option, depart from their shares.

    A large product pulls the total its way, which hides some of its departure, and leaves fewer degrees of freedom.
    What the noise of periods explains is taken out, as `period_errors` has it (Cameron, Gelbach and Miller, 2011).
    """
    shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
    means = margins.mean(axis=1)
    departures = (means - np.outer(shares, means.sum(axis=0))) / np.sqrt(np.maximum(1 - shares, 1e-12))[:, None]
    noise = (block_departures(margins.swapaxes(0, 1)) ** 2).sum(axis=(0, 1))
    variance = np.maximum((departures**2).sum(axis=0), 1e-300)
    # Twice the variance, since today's plans may miss by as much as the backtest's did.
    return _errors(
        departures * np.sqrt(2 * np.maximum(variance - noise, 0) / variance), max(1 / (shares**2).sum() - 1, 1), rng
    )


def period_errors(margins: Array, rng: np.random.Generator, future: float = 1.0) -> Array:
    """Draw errors of the means of some figures, by period and column, from how blocks of periods differed.

    The mean to come has its own noise, which is ``future`` times the variance of the past one.
    """
    blocks = block_departures(margins)
    return _errors(blocks * np.sqrt(1 + future), max(len(blocks) - 1, 1), rng)


def _ratio_errors(margins: Array, costs: Array, future: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Split the margins' errors into a sum and a factor, since dearer periods scale a saving but cannot reverse it."""
    levels = costs / costs.mean(axis=0) if (costs.mean(axis=0) > 0).all() else np.ones_like(costs)
    drawn = period_errors(np.hstack([margins - levels * margins.mean(axis=0), levels]), rng, future)
    errors, logarithms = np.split(drawn, 2)
    return errors, np.exp(np.clip(logarithms, -30, 30))


def block_departures(values: Array) -> Array:
    """Split n periods into about sqrt(n) blocks. The squares of the result add up to the variance of the mean."""
    count = max(round(len(values) ** 0.5), 2)
    sums = np.array([block.sum(axis=0) for block in np.array_split(values - values.mean(axis=0), count)])
    return np.asarray(sums / len(values) * np.sqrt(count / (count - 1)))


def _errors(departures: Array, freedom: float, rng: np.random.Generator) -> Array:
    """Draw Student's t by column and draw, whose scale is the departures' sum of squares and products."""
    spread, axes = np.linalg.eigh(departures.T @ departures)
    normal = (axes * np.sqrt(np.maximum(spread, 0))) @ axes.T @ rng.standard_normal((len(axes), DRAWS))
    return np.asarray(normal / np.sqrt(rng.chisquare(freedom, DRAWS) / freedom))


def _name(replay: Replay, option: str) -> str:
    return shown_as(option, ["today"] if replay.start == "alone" else [])


def _has(replay: Replay, option: str) -> bool:
    return option == OWN_BEST or _name(replay, option) in replay.regimes


def _margins(replay: Replay, options: list[str]) -> Array:
    """Give what each option cost beyond the deal, by period and option."""
    regimes = {key: replay.regimes[_name(replay, key)] for key in options if key != OWN_BEST}
    regimes[OWN_BEST] = min(regimes.values(), key=lambda each: each.predicted)
    return np.transpose([(regimes[key].costs - replay.regimes["deal"].costs).sum(axis=1) for key in options])
