"""A Mesa model of how an agreement spreads through a chain, or unravels."""

from typing import NamedTuple

import mesa
import numpy as np

from supplypact.agents.linking_firm import LinkingFirm
from supplypact.audits.findings import tolerance_for
from supplypact.errors import InputError, suggest
from supplypact.models.mesa_engine import own_code
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import ScenarioLike, blaming, load_scenario
from supplypact.sharing.link_game import LinkGame, Move, Network

STARTS = ("none", "all")
MOST_CHANGES_PER_LINK = 25
"""Firms that have made this many changes for each link are taken to be going round in a circle."""


class LinkEvent(NamedTuple):
    """A link was ``offered``, ``refused``, ``signed`` or ``dropped``. ``gain`` is the change in ``firm``'s own gain."""

    step: int
    event: str
    firm: str
    buyer: str
    supplier: str
    gain: float


class LinkFormation(mesa.Model):
    """Firms offer, sign and drop links one by one, under the scenario's sharing rule and adoption costs.

    A step is one firm's turn, and each round of turns is in a new random order. ``running`` turns false when the
    network is pairwise stable, or when the firms keep going round in a circle.

    Parameters
    ----------
    scenario : path, mapping or Scenario
    start : {"none", "all"}
        The links that are signed at first.
    rng : Generator or int, optional
        For the order of turns. Left out, it is a fresh one.

    Attributes
    ----------
    network : frozenset
        The signed links, each with a ``buyer`` and a ``supplier``.
    settled : bool
        Whether every firm has had a turn since the last change.
    events : list
        Every offer, refusal, signature and drop.
    datacollector : mesa.DataCollector
        The model's ``links`` and ``savings``, and each firm's ``links`` and ``gain``.

    Examples
    --------
    >>> import supplypact as sp
    >>> model = sp.LinkFormation(sp.new("newsvendor"), rng=1)
    >>> model.run_model()
    >>> len(model.network), model.settled
    (1, True)
    """

    def __init__(
        self, scenario: ScenarioLike | Case, start: str = "none", rng: np.random.Generator | int | None = None
    ) -> None:
        if start not in STARTS:
            raise InputError(f"there is no start {start!r}; {suggest(str(start), STARTS)}")
        super().__init__(rng=rng)
        with blaming(scenario):
            case = scenario if isinstance(scenario, Case) else Case(load_scenario(scenario), "solve", own_code(None))
            self.game = _link_game(case)
        self.network: Network = frozenset(self.game.links if start == "all" else ())
        self.firms = {name: LinkingFirm(self, name) for name in self.game.players}
        self.events: list[LinkEvent] = []
        self.networks = [self.network]
        self._turns: list[str] = []
        self._content: set[str] = set()
        self.datacollector = mesa.DataCollector(
            {"links": "links", "savings": "savings"}, {"name": "name", "links": "links", "gain": "gain"}
        )
        self.datacollector.collect(self)

    @property
    def links(self) -> int:
        return len(self.network)

    @property
    def savings(self) -> float:
        """What all firms gain together, outsiders included."""
        return sum(self.game.gains(self.network).values())

    @property
    def settled(self) -> bool:
        return len(self._content) == len(self.firms)

    def step(self) -> None:
        if not self._turns:
            self._turns = [self.game.players[place] for place in self.rng.permutation(len(self.firms))]
        if (name := self._turns.pop()) not in self._content:
            self._content.add(name)
            self.firms[name].step()
        self.datacollector.collect(self)
        self.running = not self.settled and len(self.networks) <= MOST_CHANGES_PER_LINK * len(self.game.links)

    def attempt(self, move: Move) -> bool:
        """Drop a link, or offer one to the partner. Return whether the network changed."""
        self._record("dropped" if move.drops else "offered", move.firm, move)
        if not move.drops:
            accepted = self.firms[move.partner].accepts(move.link)
            self._record("signed" if accepted else "refused", move.partner, move)
            if not accepted:
                return False
        self.network ^= {move.link}
        self.networks.append(self.network)
        self._content.clear()
        return True

    def _record(self, event: str, firm: str, move: Move) -> None:
        gain = self.game.change(self.network, move.link, firm)
        gain = gain if abs(gain) > self.game.tolerance else 0.0
        self.events.append(LinkEvent(self.steps, event, firm, move.link.buyer, move.link.supplier, gain))


def _link_game(case: Case) -> LinkGame:
    """Bargaining has no fixed split, so the Nash rule stands in for it."""
    case.check(regimes=True)
    case = case.parties
    if not case.chain.pairs:
        raise InputError("no firm has a supplier in the chain, so there is no link to sign; give one a 'supplier'")
    worths, sharing = case.cooperation.worths, case.scenario.deal.sharing
    tolerance = tolerance_for(abs(worths(worths.players)), case.cost_at_stake)
    powers = {stage.name: stage.bargaining_power for stage in case.chain}
    return LinkGame(worths, "nash" if sharing == "bargaining" else sharing, powers, tolerance)
