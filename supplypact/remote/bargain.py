"""One firm's side of the talks on the plan of greatest summed gain, and on its split by bargaining power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.errors import warn
from supplypact.progress import track
from supplypact.remote.connections import Connections, TalksError
from supplypact.remote.plan_search import PlanSearch
from supplypact.remote.public_game import MeasuredPlan, Pair, PublicGame
from supplypact.remote.secure import SecureSteps
from supplypact.remote.wire import array_of

WHOLE = 2**20
"""Shares of the gain are whole numbers out of this many."""


@dataclass(frozen=True, eq=False)
class Seat:
    """One firm in the talks. ``rates`` has its own sites' true ones, and the believed ones for all other sites."""

    game: PublicGame
    connections: Connections
    secure: SecureSteps
    rates: Mapping[str, CostRates]

    @property
    def name(self) -> str:
        return self.connections.name

    @property
    def prices(self) -> Array:
        return self.game.prices(self.rates, self.name)

    @property
    def pairs(self) -> list[Pair]:
        return [pair for pair in self.game.pairs if self.name in pair.ends]

    def saving(self, chosen: MeasuredPlan) -> float:
        return self.game.saving(self.prices, self.name, chosen.measures)

    def confirm(self, chosen: MeasuredPlan) -> None:
        """Work out a plan's measures here too, before relying on those that another firm sent."""
        try:
            alike = self.game.alike(self.game.physics.measures(chosen.plan), chosen.measures)
        except (ValueError, TypeError, LookupError, AttributeError):
            alike = False
        if not alike:
            raise TalksError(f"{self.name} does not find the measures that {chosen.author} gave for its plan")


@dataclass(frozen=True, eq=False)
class Offer:
    """What one firm is asked to sign, and what that ``reveals`` of it.

    ``flows`` has what the supplier of each of its pairs expects to pay the buyer a period, ``penalties`` included.
    """

    chosen: MeasuredPlan | None
    reveals: list[str]
    flows: Mapping[Pair, float] = field(default_factory=dict)
    penalties: Mapping[str, float] = field(default_factory=dict)
    reason: str | None = None


def search_plan(seat: Seat, search: PlanSearch) -> None:
    """Run the rounds. The leader draws each one's rates, and the firms share the work of planning for them."""
    game, connections, count = seat.game, seat.connections, len(seat.game.firms)

    def read_points(sent: object) -> Array | None:
        return None if sent is None else np.abs(array_of(sent, (search.size, len(game.rates))))

    def read_plans(author: str, sent: Sequence[object]) -> list[MeasuredPlan]:
        if len(sent) * count != search.size:
            raise ValueError("there are too many or too few")
        return [game.read_plan(author, each) for each in sent]

    def draw() -> object:
        return None if (points := search.points()) is None else points.tolist()

    while (points := connections.announce(game.leader, "rates to plan for", draw, game.firms, read_points)) is not None:
        own = np.split(points, count)[game.firms.index(seat.name)]
        planned = [search.plan_for(each).to_wire() for each in track(own, f"Round {search.rounds + 1}", len(own))]
        connections.send("plans", planned, game.firms)
        plans: list[MeasuredPlan] = []
        for name in game.firms:
            read = partial(read_plans, name)
            plans += read(planned) if name == seat.name else connections.receive(name, "plans", read)
        search.record(points, plans, seat.secure.best(search.gains(seat.prices, seat.name, plans)))
    if not connections.announce(game.leader, "convergence", lambda: search.converged, game.firms, bool):
        warn(f"The search for the plan had not converged after {search.rounds} rounds, so a better one may exist.")


def split_gain(seat: Seat, gain: float) -> dict[Pair, float]:
    """Return what the supplier of each of this firm's pairs pays the buyer, so that all end with their shares.

    The parties on a buyer's side are owed their shares of the summed gain, less the gains that they have already.
    """
    game = seat.game
    shares = dict(zip(game.firms, np.diff((WHOLE * np.cumsum([0, *game.shares])).round()).astype(int), strict=True))
    weights = [
        [sum(int(shares[each]) for each in pair.below) - WHOLE * (name in pair.below) for name in game.firms]
        for pair in game.pairs
    ]
    sums = seat.secure.weighted_sums(game.in_units(gain), weights, [pair.ends for pair in game.pairs])
    return {pair: each * game.unit / WHOLE for pair, each in zip(game.pairs, sums, strict=True) if each is not None}
