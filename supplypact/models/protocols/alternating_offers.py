"""Alternating offers on each firm's fraction of the savings."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from supplypact.agents.negotiating_firm import Bargainer
from supplypact.agents.outsiders import parse_tactic
from supplypact.agents.tactics import Offer, Table
from supplypact.errors import InputError
from supplypact.models.protocols.talks import Script, Talks


def alternate_offers(
    firms: Sequence[Bargainer], deadline: int, say: Callable[[str, str, Any], None]
) -> Script[Offer | None]:
    """The first offer that all accept, or None once the deadline has passed."""
    names = tuple(firm.name for firm in firms)
    claims: dict[str, float] = {}
    openings: dict[str, float] = {}
    discounts = {firm.name: firm.tactic.discount for firm in firms if hasattr(firm.tactic, "discount")}
    known = MappingProxyType(claims), MappingProxyType(openings), MappingProxyType(discounts)
    for number in range(1, deadline + 1):
        for proposer in firms:
            name = proposer.name
            offer = proposer.propose(Table(name, names, number, deadline, *known, name, proposer.stakes_seen))
            if offer is None:
                say(name, "no offer", None)
                continue
            claims[name] = offer[name]
            openings.setdefault(name, offer[name])
            say(name, "offer", offer)
            for firm in firms:
                if firm is not proposer and not firm.respond(
                    Table(firm.name, names, number, deadline, *known, name, firm.stakes_seen), MappingProxyType(offer)
                ):
                    say(firm.name, "rejection", None)
                    break
            else:
                say(name, "accepted", offer)
                yield
                return offer
        yield
    return None


class Bargaining(Talks[Offer | None]):
    """A Mesa model of alternating offers over savings of 1, with no supply chain behind them.

    ``run()`` returns each firm's agreed fraction, or None if the deadline passes. ``transcript`` holds the messages.

    Parameters
    ----------
    tactics : mapping of str to tactic
        Each firm's tactic as in a scenario: a name, a table, a class, an object or a callable. Firms propose in
        this order.
    deadline : int
        The last round.
    rng : numpy.random.Generator or int
        The generator, or its seed.

    Examples
    --------
    >>> split = sp.Bargaining({"buyer": "tough", "seller": "conceding"}, deadline=20, rng=0).run()
    >>> split["buyer"] > split["seller"]
    True
    """

    def __init__(self, tactics: Mapping[str, Any], deadline: int, rng: np.random.Generator | int) -> None:
        if len(tactics) < 2 or deadline < 1:
            raise InputError("bargaining needs two firms or more, and a deadline of at least one round")
        super().__init__(rng)
        self.deadline = deadline
        self.firms = [Bargainer(self, name, parse_tactic(tactic)) for name, tactic in tactics.items()]

    def recipe(self) -> tuple[Any, ...]:
        return {firm.name: firm.tactic for firm in self.firms}, self.deadline

    def script(self) -> Script[Offer | None]:
        return (yield from alternate_offers(self.firms, self.deadline, self.say))
