"""The Shapley value, which on a graph is the Myerson value."""

from itertools import combinations
from math import comb

import numpy as np
from scipy.linalg import solve_triangular

from supplypact.chain.filters import Array
from supplypact.progress import track
from supplypact.sharing.coalition_values import MOST_CONNECTED, Coalition, GraphWorths, Listing, TableWorths, Worths


def shapley(worths: Worths, rng: np.random.Generator) -> tuple[Array, Array | None]:
    """Return each player's Shapley value, and its standard error if permutations had to be sampled."""
    if isinstance(worths, TableWorths):
        return _from_table(worths), None
    if worths.listing is None or worths.connected is None:
        return _sampled(worths, rng)
    if not worths.is_forest:
        return _from_listing(worths.listing), None
    shares = dict.fromkeys(worths.players, 0.0)
    for part in worths.connected:
        dividend = _dividend(worths, part)
        for name in part:
            shares[name] += dividend / len(part)
    return np.array(list(shares.values())), None


def _dividend(worths: GraphWorths, part: Coalition) -> float:
    """The Harsanyi dividend of a connected set in a tree. On a line, v[i,j] - v[i+1,j] - v[i,j-1] + v[i+1,j-1]."""
    ends = [name for name in worths.players if name in part and len(part.intersection(worths.graph[name])) == 1]
    return sum(
        (-1.0) ** size * worths.of_part(part.difference(left))
        for size in range(len(ends) + 1)
        for left in combinations(ends, size)
    )


def _from_listing(listing: Listing) -> Array:
    """The Shapley value from dividends: a set's value is the sum of those of its subsets, which come before it."""
    members, sizes = listing.members, listing.members.sum(axis=1)
    dividends = solve_triangular((members @ members.T == sizes).astype(float), listing.worths, lower=True)
    return np.asarray(dividends / sizes @ members)


def _from_table(worths: TableWorths) -> Array:
    count, masks = len(worths.players), np.arange(len(worths.by_mask))
    chances = np.array([1 / (count * comb(count - 1, size)) for size in range(count)])
    shares = []
    for bit in 1 << np.arange(count):
        without = masks[masks & bit == 0]
        shares.append(chances[np.bitwise_count(without)] @ (worths.by_mask[without | bit] - worths.by_mask[without]))
    return np.array(shares)


def _sampled(worths: GraphWorths, rng: np.random.Generator) -> tuple[Array, Array]:
    """Marginal contributions over random orders, each paired with its reverse to cancel part of the noise."""
    count = len(worths.players)
    samples = np.zeros((max(8, MOST_CONNECTED // (2 * count)), count))
    for sample in track(samples, "Sampling orders of arrival", len(samples)):
        order = rng.permutation(count)
        for arrivals in (order, order[::-1]):
            totals = [worths(worths.players[place] for place in arrivals[:size]) for size in range(count + 1)]
            sample[arrivals] += np.diff(totals) / 2
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
