"""What every contract is: a way to turn an agreed plan and split into payments."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import ClassVar

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.chain.spec import Kind, SpecError
from supplypact.errors import InputError, suggest
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.kind import GameKind
from supplypact.games.physics import Baseline
from supplypact.games.transfers import Transfers


@dataclass(frozen=True, eq=False)
class Brief:
    """All that a `Contract` is drafted from. Arrays follow the order of the game's players.

    Attributes
    ----------
    game : ChainGame
        The game with the rates that were declared for settlement, and no payments.
    plan, groups
        The agreed decisions, and the groups of firms that sign together.
    fallback : array
        The cost at which each firm is as well off as in the status quo, once it has paid to adopt the deal.
    fractions : array
        Each firm's part of its group's savings.
    baseline : Baseline or None
        The status quo's plan and measures.
    """

    game: ChainGame
    plan: Plan
    groups: Groups
    fallback: Array
    fractions: Array
    baseline: Baseline | None = None

    @property
    def places(self) -> list[list[int]]:
        """The groups, as positions in the arrays."""
        return [[self.place(name) for name in group] for group in self.groups]

    def place(self, name: str) -> int:
        index = self.game.physics.chain.index
        if name not in index:
            raise SpecError(f"no firm is named {name!r}; {suggest(name, index)}", ("contract",))
        return index[name]

    @property
    def agreed_costs(self) -> Array:
        """Each firm's cost once it has its fraction of its group's savings."""
        costs = self.game.costs(self.plan)
        for group in self.places:
            costs[group] = self.fallback[group] - self.fractions[group] * (self.fallback - costs)[group].sum()
        return costs

    def checked(self, drafted: object) -> Transfers:
        """What a contract has drafted, which may be a user's own."""
        if not isinstance(drafted, Transfers):
            raise InputError(f"a contract drafted {drafted!r:.60}; have `draft` return Transfers")
        shape, rates, fixed = self.game.prices.shape, np.asarray(drafted.rates), np.asarray(drafted.fixed)
        if rates.size != prod(shape) or fixed.shape != shape[:1]:
            raise InputError(
                f"a contract gave rates of shape {rates.shape} and fixed sums of shape {fixed.shape}; "
                f"give {shape}, by payee, firm and measure, and {shape[:1]}"
            )
        return drafted

    def with_side_payments(self, transfers: Transfers) -> Transfers:
        """The transfers, plus the fixed sums that bring each firm to its agreed cost. They move no incentive."""
        fixed = self.checked(transfers).fixed + self.game.under(transfers).costs(self.plan) - self.agreed_costs
        return replace(transfers, fixed=fixed, terms={**transfers.terms, "side_payments": self.by_name(fixed)})

    def with_fractions(self, fractions: Mapping[str, float] | None) -> "Brief":
        """This brief with a contract's own fractions, if it has any."""
        if fractions is None:
            return self
        given = np.zeros(len(self.fractions))
        given[[self.place(name) for name in fractions]] = list(fractions.values())
        for group, places in zip(self.groups, self.places, strict=True):
            if not given[places].any():
                raise SpecError(f"none is above 0 among {', '.join(group)}; give one a part", ("contract", "fractions"))
            given[places] /= given[places].sum()
        return replace(self, fractions=given)

    def by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self.game.players, values.tolist(), strict=True))


class Contract(Kind):
    """A way to turn an agreed plan and split into payments. Subclass it, give it a ``kind``, and write `draft`.

    Its fields are the keys of its ``[contract]`` table.

    Examples
    --------
    >>> import supplypact as sp
    >>> class SidePayments(sp.Contract):
    ...     def draft(self, brief):
    ...         return brief.with_side_payments(sp.Transfers.none(brief.game.physics))
    >>> chain = sp.load_scenario(sp.new("base-stock")).but(contract=SidePayments())
    >>> sorted(sp.game(chain).transfers.terms["side_payments"])
    ['retailer', 'supplier']
    """

    coordinates: ClassVar[bool] = False
    """Whether its derived terms claim to make the chain's best plan an equilibrium."""

    fixes_plan: ClassVar[bool] = True
    """Whether firms sign up to the plan's ordering rules. If not, each orders as it likes, and no order is checked."""

    games: ClassVar[tuple[str, ...]] = ()
    """The kinds of game that it is for. None listed means any."""

    @classmethod
    def fits(cls, game: GameKind) -> bool:
        return (game.label in cls.games or not cls.games) and cls.kind not in game.refused_contracts

    @abstractmethod
    def draft(self, brief: Brief) -> Transfers:
        """Give the payments for the plan and the split in the brief."""

    def supported(self, brief: Brief) -> tuple["Contract", Plan]:
        """Give the plan that firms would follow in place of the brief's, and this contract with the terms for it."""
        return self, brief.plan

    @property
    def prices_lateness(self) -> bool:
        """Whether it states a payment for keeping a buyer waiting."""
        return False

    @property
    def fixes_split(self) -> bool:
        """Whether its own terms say who gets what, which leaves nothing to bargain over."""
        return False
