"""Trade terms as ``contract.json`` holds them. They have no cost rate, ordering rule or demand."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from supplypact.chain.spec import Positive, SpecError
from supplypact.games.link_terms import LinkTerms
from supplypact.settlement.checksum import Checksummed


class TradeContract(Checksummed):
    """The terms of each of the ``links``, for the orders placed after the period that it ``follows``.

    With ``products``, a product's rebate and penalty are the link's times the unit value given there. A history of
    ``past_periods`` came before, and ``day_steps`` are as in `SignedContract`. With no deal there are no ``signers``.
    """

    one_season: ClassVar[bool] = False
    kind: Literal["trade-terms"] = "trade-terms"
    currency: str | None = None
    period: str = "period"
    follows: str | None = None
    past_periods: int = Field(default=0, ge=0)
    day_steps: tuple[Annotated[int, Field(ge=1, le=1000)], ...] = ()
    signers: tuple[str, ...]
    links: tuple[LinkTerms, ...] = Field(min_length=1)
    products: dict[Annotated[str, Field(min_length=1)], Positive] | None = None

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        if len({each.ends for each in self.links}) < len(self.links):
            raise SpecError("it lists a link twice")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """The firms at the ends of its links."""
        return tuple(dict.fromkeys(name for each in self.links for name in each.ends))

    @property
    def unit_values(self) -> Mapping[str, float]:
        """Each product's unit value. A single product has no name."""
        return self.products or {"": 1.0}


def joint_terms(parts: Mapping[str, TradeContract], unit_values: Mapping[str, float]) -> TradeContract:
    """Return one contract over the products that are signed, or over all where none is."""
    covered = {name: each for name, each in parts.items() if each.signers} or parts
    longest = max(covered.values(), key=lambda each: each.past_periods)
    if len({each.follows for each in parts.values()}) > 1:  # with no dates, each counts its own rows
        longest = longest.but(follows=None, day_steps=())
    return longest.but(products={name: unit_values[name] for name in covered})
