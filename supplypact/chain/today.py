"""What a firm says that it does now."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from supplypact.chain.forecasters import Forecaster
from supplypact.chain.policies import BaseStock, Policy, ReorderPoint
from supplypact.chain.spec import NonNegative, Number, Periods, Spec, SpecError

STOCK_KEYS = ("safety_stock", "service_level", "fill_rate")
"""The ways to set a safety stock, of which a firm has one at most."""


class Today(Spec):
    """A firm's present practice. It holds in the status quo alone, in place of the firm's keys of the same names."""

    forecast: Annotated[Forecaster | None, BeforeValidator(Forecaster.parse)] = None
    policy: Annotated[Policy | None, BeforeValidator(Policy.parse)] = None
    safety_stock: Number | None = None
    service_level: float | None = Field(default=None, gt=0, lt=1)
    review_period: Periods | None = None
    wholesale_price: NonNegative | None = None

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.to_dict():
            raise SpecError(f"it is empty; give one of {', '.join(type(self).model_fields)}, or remove it")
        return self

    @property
    def rules(self) -> dict[str, Any]:
        """The firm's keys that it replaces, with None for those that it leaves no room for."""
        stated = {key: value for key, value in self if value is not None and key != "wholesale_price"}
        dropped = ["forecast"] if isinstance(self.policy, BaseStock | ReorderPoint) else []
        if stated.keys() & STOCK_KEYS or (self.policy and not self.policy.takes_safety_stock):
            dropped += STOCK_KEYS
        return dict.fromkeys(dropped) | stated
