"""A mechanism for a user's own table of types and values."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from supplypact.chain.spec import Fraction, Number, Positive, Spec, SpecError, check_probabilities
from supplypact.errors import InputError, suggest
from supplypact.mechanisms.mechanism_design import design_mechanism
from supplypact.mechanisms.mechanism_program import Promises
from supplypact.mechanisms.named_design import STATUS_QUO, Design
from supplypact.mechanisms.type_table import TypeTable, draw_profiles
from supplypact.scenarios.files import blaming, read_tables

SAMPLED = 10_000
"""The first best of a table that is too large to list is estimated on so many profiles."""


class OwnType(Spec):
    """``values`` has what a firm of this type gains from each plan, over the status quo and before any payment."""

    name: str | None = Field(default=None, min_length=1)
    probability: Annotated[Fraction, Field(gt=0)]
    values: dict[str, Number] = Field(min_length=1, max_length=1000)


class OwnFirm(Spec):
    name: str = Field(min_length=1)
    types: tuple[OwnType, ...] = Field(min_length=1, max_length=100)
    bargaining_power: Positive = 1.0

    @model_validator(mode="after")
    def _check_types(self) -> Self:
        try:
            check_probabilities([kind.probability for kind in self.types], len(self.types))
        except SpecError as error:
            raise SpecError(error.problem.replace("they", "the probabilities"), ("types",)) from None
        _check_distinct(self.labels, "types")
        return self

    @property
    def labels(self) -> list[str]:
        return [kind.name or str(number) for number, kind in enumerate(self.types, 1)]


class OwnTable(Spec):
    firms: tuple[OwnFirm, ...] = Field(max_length=100)
    truthful: Literal["always", "on-average"] = "always"
    mixed: bool = False
    collusion_proof: bool = False

    @model_validator(mode="after")
    def _check_firms(self) -> Self:
        if len(self.firms) < 2:
            raise SpecError("a deal needs two firms or more; add one", ("firms",))
        _check_distinct((firm.name for firm in self.firms), "firms")
        for firm in self.firms:
            for label, kind in zip(firm.labels, firm.types, strict=True):
                place = "firms", firm.name, "types", label, "values"
                if STATUS_QUO in kind.values:
                    raise SpecError(f"{STATUS_QUO!r} is always a plan, and is worth 0 to all; leave it out", place)
                if unknown := [plan for plan in kind.values if plan not in self.plans]:
                    raise SpecError(
                        f"the first type has no plan {unknown[0]!r}; {suggest(unknown[0], self.plans)}", place
                    )
                if missing := [plan for plan in self.plans if plan not in kind.values]:
                    raise SpecError(f"the plan {missing[0]!r} has no value; give it one, even 0", place)
        return self

    @property
    def plans(self) -> Mapping[str, float]:
        return self.firms[0].types[0].values

    def numbers(self) -> TypeTable:
        chances = [np.array([kind.probability for kind in firm.types]) for firm in self.firms]
        values = [[[0.0, *(kind.values[plan] for plan in self.plans)] for kind in firm.types] for firm in self.firms]
        return TypeTable([each / each.sum() for each in chances], [np.array(each) for each in values])


def design(
    table: Mapping[str, Any] | str | PathLike[str],
    *,
    truthful: str | None = None,
    mixed: bool | None = None,
    collusion_proof: bool | None = None,
) -> Design:
    """Design the best mechanism that is truthful, leaves no firm worse off and balances its budget.

    Parameters
    ----------
    table : path or dict
        Each firm's types, with their probabilities and their values for each plan.
    truthful, mixed, collusion_proof : optional
        They replace the table's keys of those names.

    Returns
    -------
    Design
        The menu, with its ``savings``, ``efficiency`` and ``verification``.

    Examples
    --------
    >>> import supplypact as sp
    >>> worth = {"buyer": 10, "seller": -4}
    >>> firms = [{"name": n, "types": [{"probability": 1, "values": {"trade": v}}]} for n, v in worth.items()]
    >>> round(sp.design({"firms": firms}).savings)
    6
    """
    if not isinstance(table, Mapping | str | PathLike):
        raise InputError(f"give the table as a file or a dict; found {table!r:.60}")
    given = {"truthful": truthful, "mixed": mixed, "collusion_proof": collusion_proof}
    options = {key: value for key, value in given.items() if value is not None}
    with blaming(table):
        own = OwnTable(**{**(table if isinstance(table, Mapping) else read_tables(Path(table))), **options})
    numbers, powers = own.numbers(), np.array([firm.bargaining_power for firm in own.firms])
    promises = Promises(own.truthful != "always", own.mixed, own.collusion_proof)
    designed = design_mechanism(numbers, powers / powers.sum(), promises)
    drawn = None if numbers.is_listed else draw_profiles(numbers.chances, SAMPLED, np.random.default_rng(0))
    plans = dict(enumerate([STATUS_QUO, *own.plans]))
    return Design(designed, {firm.name: firm.labels for firm in own.firms}, plans, drawn)


def _check_distinct(names: Iterable[str], key: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise SpecError(f"two are named {name!r}; rename one", (key,))
        seen.add(name)
