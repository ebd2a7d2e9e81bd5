"""The ``[market]`` table of a season, and the checks that it makes sense with the firms."""

from typing import Literal, Self

from pydantic import model_validator

from supplypact.chain.graph import Chain
from supplypact.chain.spec import Fraction, Number, Positive, Spec, SpecError
from supplypact.errors import LimitError

MOST_RETAILERS = 50


class Market(Spec):
    """The price and what a leftover fetches, and how the retailers compete. With no ``price`` they set their own."""

    price: Positive | None = None
    salvage: Number = 0.0
    split: Literal["by-stock", None] = None
    substitution: Fraction | None = None
    slope: Number | None = None
    cross_slope: Number | None = None

    @model_validator(mode="after")
    def _check_sense(self) -> Self:
        slope, cross = self.slope or 0.0, self.cross_slope or 0.0
        if slope < 0:
            raise SpecError(
                f"at {slope:g} demand would rise with the price; give what it falls by, above 0", ("slope",)
            )
        if self.price is None and self.slope is None:
            raise SpecError("this key is missing; add it, or a 'slope' for the retailers to set prices by", ("price",))
        if self.price is None and slope < 1e-15:
            raise SpecError(
                "demand must fall with the price, or none is too high; raise it, or give a 'price'", ("slope",)
            )
        if cross < 0:
            raise SpecError(
                f"at {cross:g} a rival's higher price would lose customers; give 0 or more", ("cross_slope",)
            )
        if cross and cross >= slope:
            raise SpecError(
                f"it must be below the 'slope' of {slope:g}. At {cross:g}, demand does not fall when all raise their "
                "prices, so profit has no limit",
                ("cross_slope",),
            )
        if self.price is not None and self.salvage >= self.price:
            raise SpecError(f"should be below the price of {self.price:g}; found {self.salvage:g}", ("salvage",))
        if self.split and self.price is None:
            raise SpecError("customers who go by stock pay one price; give a 'price', or remove this key", ("split",))
        if self.substitution and self.price is None:
            raise SpecError(
                "customers who try another shop would pay any price there, so profit has no limit; give a 'price', or "
                "use 'cross_slope' instead",
                ("substitution",),
            )
        if self.split and self.substitution:
            raise SpecError(
                "under 'split' all sell out together, so none can serve another's customers; remove one",
                ("substitution",),
            )
        return self

    def check_firms(self, chain: Chain) -> None:
        """Refuse firms that are not retailers under one supplier, or do not fit these keys."""
        if len(suppliers := [name for name in chain.names if chain.buyers[name]]) > 1:
            raise SpecError(
                "competition, a 'slope', a 'capacity' and private forecasts need retailers under one supplier, but "
                f"both {suppliers[0]!r} and {suppliers[1]!r} supply others; keep one",
                ("firms",),
            )
        if chain.has_owners:
            owned = "firms", next(stage.name for stage in chain if stage.owner), "owner"
            raise SpecError("in a market each firm decides for itself; remove it, or list the sites as one firm", owned)
        if len(chain.markets) > MOST_RETAILERS:
            raise LimitError(f"one season has a limit of {MOST_RETAILERS} retailers; use fewer")
        for stage in (chain[name] for name in chain.markets):
            place = "firms", stage.name
            if stage.supplier is None and len(chain) > 1:
                raise SpecError("all retailers buy from one supplier; name it", (*place, "supplier"))
            if stage.capacity:
                raise SpecError("in one season it limits what a supplier makes; put it there", (*place, "capacity"))
            if self.split and (key := "demand" if stage.demand else "market_share" if stage.market_share else None):
                raise SpecError("under split = 'by-stock' the orders divide one demand; remove it", (*place, key))
