"""What a firm decides in a simulated game: a base-stock level as a number, or one of these."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from supplypact.chain.forecasters import KNOWN_MEAN, Forecaster
from supplypact.games.forecast.choice import Choice


@dataclass(frozen=True)
class StockedChoice(Choice):
    """A forecaster, and a safety stock in units. Its ``safety_factor`` only describes that stock."""

    safety_stock: float = 0.0
    frozen: tuple[int, ...] = ()


@dataclass(frozen=True)
class Reordering:
    """The two numbers of a reorder-point policy."""

    reorder_point: float
    level: float
    frozen: tuple[int, ...] = ()
    forecaster: ClassVar[Forecaster] = KNOWN_MEAN

    @property
    def gap(self) -> float:
        return self.level - self.reorder_point

    def with_gap(self, gap: float, *, keep_level: bool) -> "Reordering":
        if keep_level:
            return Reordering(self.level - gap, self.level)
        return Reordering(self.reorder_point, self.reorder_point + gap)

    def to_dict(self) -> dict[str, Any]:
        return {"reorder_point": self.reorder_point, "base_stock": self.level}


class FrozenLevel(float):
    """A base-stock level, with the ``frozen`` periods that a deal chose for each of the firm's links."""

    frozen: tuple[int, ...] = ()

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.frozen == frozen_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((float(self), self.frozen))


def frozen_of(decision: object) -> tuple[int, ...]:
    """Return the frozen periods by link that a decision was agreed with; none if no deal chose any."""
    return getattr(decision, "frozen", ())


def with_frozen(decision: "Decision", frozen: tuple[int, ...]) -> "Decision":
    if isinstance(decision, StockedChoice | Reordering):
        return replace(decision, frozen=frozen)
    if not frozen:
        return float(decision)
    level = FrozenLevel(decision)
    level.frozen = frozen
    return level


Decision = float | StockedChoice | Reordering


def stock_of(decision: Decision) -> float:
    """The one number that raises or lowers a firm's stock throughout."""
    if isinstance(decision, StockedChoice):
        return decision.safety_stock
    return decision.level if isinstance(decision, Reordering) else decision


def with_stock(decision: Decision, stock: float) -> Decision:
    if isinstance(decision, StockedChoice):
        return replace(decision, safety_stock=stock)
    return Reordering(stock - decision.gap, stock) if isinstance(decision, Reordering) else stock
