"""The rules of the talks, and what firms believe of each other."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator

from supplypact.chain.costs import CostRates
from supplypact.chain.links import Delay
from supplypact.chain.spec import Fraction, NonNegative, Spec, SpecError, choose, descendants

Belief = Sequence[tuple[float, CostRates]]
"""The rates that a firm may have, as others see it, each with its probability."""

BUILT_IN = ("proposals", "disclosure", "take-it-or-leave-it", "vcg", "agv", "designed")


class NamedProtocol:
    """What a scenario knows of a protocol: its ``kind``. The models that hold the talks derive from this."""

    kind: ClassVar[str] = ""

    @staticmethod
    def kinds() -> dict[str, type[Any]]:
        return {member.kind: member for member in descendants(NamedProtocol) if vars(member).get("kind")}


class DealRules(Spec):
    """How the firms come to a deal. ``menu`` lets a take-it-or-leave-it offer screen the buyer.

    ``search_lies`` left out means that the audit searches for lies unless that would take too long. ``truthful`` is
    for a designed mechanism, and left out means "always". ``frozen_periods``, as one number or by buyer, settles what
    the deal takes from the firms' ranges. ``tolerance`` is how far an order may miss its rule.
    """

    information: Literal["inferred", "shared"] = "inferred"
    protocol: str = "proposals"
    sharing: Literal["bargaining", "link", "shapley", "nucleolus", "nash", "stable", "nash-in-nash"] = "bargaining"
    deadline: int = Field(default=50, ge=1, le=10_000)
    menu: bool = True
    search_lies: bool | None = None
    truthful: Literal["always", "on-average", None] = None
    collusion_proof: bool | None = None
    frozen_periods: Delay | dict[str, Delay] | None = None
    tolerance: NonNegative | None = None

    @field_validator("protocol", mode="before")
    @classmethod
    def _known_protocol(cls, value: Any) -> str:
        if isinstance(value, type) and issubclass(value, NamedProtocol):
            if not vars(value).get("kind"):
                raise SpecError(f"the class {value.__name__} has no kind of its own; give it one")
            value = value.kind
        try:
            return choose(str(value), tuple(dict.fromkeys([*BUILT_IN, *NamedProtocol.kinds()])), "protocol")
        except SpecError as error:
            raise SpecError(error.problem) from None

    def under(self, protocol: str) -> Self:
        """These rules with another protocol, and without what that has no use for."""
        unused = {} if protocol == "designed" else {"truthful": None, "collusion_proof": None}
        return self.but(protocol=protocol, **unused)


class RelationshipRules(Spec):
    """How a signed deal is run. Each period, each firm's order is checked with the chance ``inspection``."""

    settle_every: int = Field(default=1, ge=1)
    renegotiate_every: int | None = Field(default=None, ge=1)
    inspection: Fraction = 1.0
    fine: NonNegative = 0.0
