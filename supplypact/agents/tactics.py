"""How a firm bargains over its fraction of the savings. A tactic is anything with `propose` and `respond`."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from pydantic import Field

from supplypact.chain.spec import Fraction, Kind

Offer = Mapping[str, float]
"""Each firm's fraction of the savings. They sum to 1, and the fallback is worth 0."""


class Stakes(NamedTuple):
    """The plan being bargained over, with one firm's own costs per period. It holds no other firm's costs."""

    plan: Mapping[str, Mapping[str, Any]]
    savings: float
    """What the plan saves all the firms together."""
    cost_today: float
    cost_under_plan: float
    """Its own cost, before any payment."""
    rates: Mapping[str, float]


class Table(NamedTuple):
    """The state of the talks, as passed to a tactic. In a round each firm proposes once, in the order of ``firms``.

    Attributes
    ----------
    me, firms, proposer : str, tuple of str, str
        The firm being asked, all the firms, and the one whose turn it is to propose.
    round, deadline : int
        This round, counted from 1, and the last.
    claims, openings : mapping of str to float
        The fraction that each firm last proposed for itself, and the one that it first proposed.
    discounts : mapping of str to float
        The discount factors that firms have made known.
    stakes : Stakes or None
        The ``plan``, its ``savings``, and this firm's ``cost_today``, ``cost_under_plan`` and ``rates``. It is None
        when the firms bargain over a sum of 1.

    Examples
    --------
    >>> table = sp.Table("a", ("a", "b"), round=3, deadline=5, claims={}, openings={}, discounts={}, proposer="a")
    >>> table.progress, table.split(0.75)
    (0.5, {'a': 0.75, 'b': 0.25})
    """

    me: str
    firms: tuple[str, ...]
    round: int
    deadline: int
    claims: Mapping[str, float]
    openings: Mapping[str, float]
    discounts: Mapping[str, float]
    proposer: str
    stakes: Stakes | None = None

    @property
    def progress(self) -> float:
        """The part of the talks that has passed: 0 in the first round and 1 in the last."""
        return (self.round - 1) / (self.deadline - 1) if self.deadline > 1 else 1.0

    def split(self, claim: float) -> Offer:
        """Return an offer of ``claim`` for this firm, and the rest for the others in proportion to their claims."""
        offer = dict.fromkeys(self.firms, 1.0)
        if len(self.claims) + (self.me not in self.claims) == len(offer):
            offer.update(self.claims)
        offer[self.me] = 0.0
        if (claimed := sum(offer.values())) <= 0:
            offer, claimed = dict.fromkeys(self.firms, 1.0), len(offer) - 1
        for name in offer:
            offer[name] *= (1 - claim) / claimed
        offer[self.me] = claim
        return offer


@runtime_checkable
class Tactic(Protocol):
    """The interface of a bargaining tactic: any object with `propose` and `respond`.

    An offer maps every firm to its fraction of the savings. Whatever a tactic answers, its firm never accepts
    less than the status quo.

    Examples
    --------
    >>> class Sixty:
    ...     def propose(self, table):
    ...         return table.split(0.6)
    ...     def respond(self, table, offer):
    ...         return offer[table.me] >= 0.6
    >>> sp.Bargaining({"me": Sixty(), "you": "linear"}, deadline=20, rng=0).run()["me"] >= 0.6
    True
    """

    def propose(self, table: Table) -> Offer | None:
        """Return an offer whose fractions sum to 1, as `Table.split` does."""

    def respond(self, table: Table, offer: Offer) -> bool:
        """Return whether to accept the offer."""


class NamedTactic(Kind):
    """The base class of tactics that a scenario can name by their ``kind``. Write `propose` and `respond`.

    Annotated class attributes become its parameters. See `Tactic` for the two methods.

    Examples
    --------
    >>> class FixedClaim(sp.NamedTactic):
    ...     kind = "fixed-claim"
    ...     claim: float = 0.5
    ...     def propose(self, table):
    ...         return table.split(self.claim)
    ...     def respond(self, table, offer):
    ...         return offer[table.me] >= self.claim
    >>> sp.Firm(name="shop", tactic={"kind": "fixed-claim", "claim": 0.7}).tactic
    FixedClaim(claim=0.7)
    """

    @abstractmethod
    def propose(self, table: Table) -> Offer | None: ...

    @abstractmethod
    def respond(self, table: Table, offer: Offer) -> bool: ...


class Claiming(NamedTactic):
    """Proposes its present claim, and accepts any offer that meets it.

    It opens at twice an equal share and never goes below ``minimum``, by default a tenth of an equal share.
    """

    minimum: Fraction | None = None

    @abstractmethod
    def concession(self, table: Table, room: float) -> float:
        """Return how far below its opening claim it now goes. ``room`` is the most that it can concede."""

    def claim(self, table: Table) -> float:
        count, minimum = len(table.firms), self.minimum
        least, opening = 0.1 / count if minimum is None else minimum, 2 / count if count > 2 else 0.95
        if opening <= least:
            return least
        return max(opening - self.concession(table, opening - least), least)

    def propose(self, table: Table) -> Offer:
        return table.split(self.claim(table))

    def respond(self, table: Table, offer: Offer) -> bool:
        return offer[table.me] >= self.claim(table) - 1e-9


class TimeBased(Claiming):
    """Concedes by progress ** ``patience`` (Faratin, Sierra and Jennings, 1998)."""

    patience: ClassVar[float]

    def concession(self, table: Table, room: float) -> float:
        return float(room * table.progress**self.patience)


class Tough(TimeBased):
    kind = "tough"
    patience = 4.0


class Steady(TimeBased):
    kind = "linear"
    patience = 1.0


class Conceding(TimeBased):
    kind = "conceding"
    patience = 0.25


class TitForTat(Claiming):
    """Concedes the others' average concession, and a little more, so that two such tactics do not stall.

    In the last round it prefers its minimum to no deal.
    """

    kind = "tit-for-tat"

    def concession(self, table: Table, room: float) -> float:
        if table.round == table.deadline:
            return room
        given = [table.openings[name] - claim for name, claim in table.claims.items() if name != table.me]
        goodwill = room * min(2 / table.deadline, 1) if table.round > 1 else 0.0
        return max(sum(given) / max(len(given), 1), 0.0) + goodwill


class Discounting(NamedTactic):
    """Values a deal one offer later at ``discount`` times its worth, and plays Rubinstein's equilibrium.

    With two firms the first to propose gets (1 - d2) / (1 - d1 d2). It takes a firm that has made no
    discount factor known to be as patient as itself.
    """

    kind = "discounting"
    discount: float = Field(default=0.95, gt=0, lt=1)

    def propose(self, table: Table) -> Offer:
        return self._offer_of(table, table.firms.index(table.me))

    def respond(self, table: Table, offer: Offer) -> bool:
        if table.round == table.deadline:
            return offer[table.me] > 0
        return offer[table.me] >= self._offer_of(table, table.firms.index(table.proposer))[table.me] - 1e-9

    def _offer_of(self, table: Table, proposer: int) -> Offer:
        """Return the equilibrium offer: each other firm gets its value of waiting, and the proposer the rest."""
        discounts = np.array([table.discounts.get(name, self.discount) for name in table.firms])
        turns = np.arange(len(discounts))
        waiting = discounts ** ((turns - turns[:, None]) % len(turns))
        own_turn = np.linalg.solve(waiting, np.ones(len(turns)))
        return dict(zip(table.firms, (waiting[proposer] * own_turn).tolist(), strict=True))
