"""A firm that signs and drops agreements with its partners, one link at a time."""

from typing import Any

import mesa

from supplypact.sharing.coalition_values import LinkShare


class LinkingFirm(mesa.Agent):
    """It looks one move ahead: it makes the change that gains it most, and accepts any offer that costs it nothing."""

    model: Any

    def __init__(self, model: mesa.Model, name: str) -> None:
        super().__init__(model)
        self.name = name

    @property
    def gain(self) -> float:
        """What it gains per period in the present network."""
        return float(self.model.game.gains(self.model.network)[self.name])

    @property
    def links(self) -> int:
        """How many links it has signed."""
        return sum(self.name in (link.buyer, link.supplier) for link in self.model.network)

    def accepts(self, link: LinkShare) -> bool:
        game = self.model.game
        return bool(game.change(self.model.network, link, self.name) >= -game.tolerance)

    def step(self) -> None:
        """Try its wishes, best first, until it has dropped a link or an offer is accepted."""
        for move in self.model.game.wishes(self.model.network, self.name):
            if self.model.attempt(move):
                return
