"""The branch of logit equilibria that starts at random play, by Turocy's (2005) predictor and corrector.

A point holds the logarithm of each decision's probability, player after player, and last the rationality, in units of
the payoffs' range. The branch ends in a Nash equilibrium (McKelvey and Palfrey, 1995).
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy.special import log_softmax

from supplypact.chain.filters import Array
from supplypact.errors import LimitError
from supplypact.games.solvers.finite import FiniteGame

MOST_DECISIONS, MOST_STEPS, MOST_RATIONAL = 600, 3000, 1e9


class LogitBranch:
    def __init__(self, game: FiniteGame) -> None:
        counts = game.payoffs.shape[1:]
        if sum(counts) > MOST_DECISIONS:
            raise LimitError(f"mixing has a limit of {MOST_DECISIONS} decisions among all players; use a coarser grid")
        centred = np.array([each - each.mean() for each in game.payoffs])
        self._game, ends = FiniteGame(game.decisions, centred / game.scale), np.cumsum(counts)
        self._parts = [slice(end - count, end) for count, end in zip(counts, ends, strict=True)]
        self._last = np.eye(ends[-1] + 1)[-1]

    def mixes(self, point: Array) -> list[Array]:
        """Each player's probabilities at a point."""
        return [np.exp(log_softmax(point[part])) for part in self._parts]

    def points(self) -> Iterator[Array]:
        """Follow the branch from random play, for as long as steps succeed."""
        point = np.append(np.concatenate([log_softmax(self._last[part]) for part in self._parts]), 0.0)
        tangent, step = self._tangent(point, self._last), 0.1
        yield point
        for _ in range(MOST_STEPS):
            guess = point + step * tangent
            found = self._corrected(guess, tangent)
            close = found is not None and self._apart(found, guess) < 0.01 and self._apart(found, point) < 0.1
            if found is not None and close and (turned := self._tangent(found, tangent)) @ tangent > 0.98:
                point, tangent, step = found, turned, 1.5 * step
                yield point
            else:
                step /= 2
            if not 0 <= point[-1] < MOST_RATIONAL or step < 1e-12:
                return

    def between(self, before: Array, after: Array, rationality: float) -> Array | None:
        """The point with this rationality, between two that follow each other."""
        part = (rationality - before[-1]) / (after[-1] - before[-1])
        return self._corrected(before + part * (after - before), self._last)

    def nash_near(self, point: Array) -> list[Array]:
        """Probabilities that make each player indifferent among the decisions that it uses at a point, if any do."""
        chances = np.concatenate(self.mixes(point))
        chances[chances < 1e-5] = 0.0
        used = np.flatnonzero(chances)
        owners = np.array([[part.start <= each < part.stop for part in self._parts] for each in used], dtype=float)
        for _ in range(6):
            payoffs, slopes = self._payoffs([chances[part] for part in self._parts])
            system = np.block([[slopes[np.ix_(used, used)], -owners], [owners.T, 0 * owners.T @ owners]])
            errors = np.append(payoffs[used], chances[used] @ owners - 1)
            chances[used] = np.clip(chances[used] - np.linalg.lstsq(system, errors, rcond=1e-10)[0][: len(used)], 0, 1)
        mixes = [chances[part] * (chances[part] > 1e-12) for part in self._parts]
        return [each / each.sum() for each in mixes] if all(each.any() for each in mixes) else self.mixes(point)

    def regret(self, mixes: list[Array]) -> float:
        """The most that a player gains by another decision, as a part of the payoffs' range."""
        payoffs = self._payoffs(mixes)[0]
        return max(
            float(payoffs[part].max() - payoffs[part] @ mix) for part, mix in zip(self._parts, mixes, strict=True)
        )

    def _payoffs(self, mixes: list[Array]) -> tuple[Array, Array]:
        """Each decision's expected payoff, and its slopes in the other players' probabilities."""
        parts, expected = self._parts, self._game.expected
        slopes = np.zeros((parts[-1].stop, parts[-1].stop))
        for own, other in permutations(range(len(parts)), 2):
            table = expected(own, mixes, (own, other))
            slopes[parts[own], parts[other]] = table if own < other else table.T
        return np.concatenate([expected(own, mixes, (own,)) for own in range(len(parts))]), slopes

    def _equations(self, point: Array) -> tuple[Array, Array]:
        """How far each logarithm is from the logit rule's, and the Jacobian of that."""
        chances, rationality = np.exp(np.minimum(point[:-1], 1)), point[-1]
        payoffs, slopes = self._payoffs([chances[part] for part in self._parts])
        wanted = np.concatenate([log_softmax(rationality * payoffs[part]) for part in self._parts])
        changes = np.column_stack([rationality * slopes * chances, payoffs])
        for part in self._parts:
            changes[part] -= np.exp(wanted[part]) @ changes[part]
        return point[:-1] - wanted, np.eye(*changes.shape) - changes

    def _tangent(self, point: Array, previous: Array) -> Array:
        tangent = _solved(np.vstack([self._equations(point)[1], previous]), self._last)
        return np.asarray(tangent / np.linalg.norm(tangent))

    def _corrected(self, point: Array, across: Array) -> Array | None:
        """Newton's method, in the plane at right angles to ``across``."""
        for _ in range(8):
            errors, jacobian = self._equations(point)
            if np.abs(errors).max() < 1e-11 + 1e-14 * point[-1]:
                return point
            point = point - _solved(np.vstack([jacobian, across]), np.append(errors, 0))
        return None

    def _apart(self, point: Array, other: Array) -> float:
        return float(np.abs(np.concatenate(self.mixes(point)) - np.concatenate(self.mixes(other))).max())


def _solved(matrix: Array, sides: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrix, sides))
    except np.linalg.LinAlgError:  # exactly where the branch forks
        return np.asarray(np.linalg.lstsq(matrix, sides)[0])
