"""Validated, immutable descriptions, written the same way in a scenario file and in Python."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from supplypact.chain.costs import DECLARED_RATES
from supplypact.chain.synonyms import TOP_LEVEL, suggest_key
from supplypact.errors import InputError, suggest

# Sizes stay far enough inside floating point that squares and products of them do too.
Number = Annotated[float, Field(ge=-1e15, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Positive = Annotated[float, Field(gt=0, ge=1e-15, le=1e15)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Periods = Annotated[int, Field(ge=1, le=1000)]


class SpecError(InputError):
    """An input error at a key path, such as ``firms.retailer.lead_time``."""

    def __init__(self, problem: str, place: tuple[str, ...] = ()) -> None:
        super().__init__(f"{'.'.join(place)}: {problem}" if place else problem)
        self.problem, self.place = problem, place


def check_probabilities(probabilities: Sequence[float] | None, values: int) -> None:
    if probabilities is None:
        return
    if len(probabilities) != values:
        raise SpecError(f"there are {len(probabilities)} for {values} values; give one for each", ("probabilities",))
    if abs(sum(probabilities) - 1) > 1e-6:
        raise SpecError(f"they sum to {sum(probabilities):.7g} and must sum to 1", ("probabilities",))


class Spec(BaseModel):
    """A frozen pydantic model that reports validation errors as one readable `InputError`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **data: Any) -> None:
        fields = type(self).model_fields
        for key, value in data.items():
            if key not in fields and key in DECLARED_RATES and self.model_config["extra"] == "allow":
                continue
            if key not in fields and key in TOP_LEVEL:
                raise SpecError(f"unknown key {key!r}; a scenario has it at the top, above its first [table]")
            if key not in fields:
                raise SpecError(f"unknown key {key!r}; {suggest_key(key, fields) if fields else 'leave it out'}")
            if isinstance(value, bool) and bool not in (fields[key].annotation, *get_args(fields[key].annotation)):
                raise SpecError(f"should not be true or false; found {value}", (key,))
            if isinstance(value, str) and get_origin(fields[key].annotation) is Literal:
                data[key] = choose(value, tuple(filter(None, get_args(fields[key].annotation))), key)
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise _explain(error, data) from None

    def but(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a scenario file holds them, defaults included."""
        return {key: _plain(value) for key, value in self if value is not None}


class Kind(Spec):
    """A family of models selected by the key ``kind``. Defining a subclass registers it."""

    kind: ClassVar[str] = ""

    @classmethod
    def kinds(cls) -> dict[str, type[Self]]:
        return {member.kind: member for member in descendants(cls) if vars(member).get("kind")}

    @classmethod
    def parse(cls, value: Any) -> Any:
        """Build the subclass that a table or a bare name describes. Any other value is returned as it is."""
        if isinstance(value, str):
            value = {"kind": value}
        if not isinstance(value, Mapping):
            return value
        kinds, table = cls.kinds(), dict(value)
        if "kind" not in table:
            raise SpecError(f"the key 'kind' is missing; {suggest('', kinds)}")
        written = str(table.pop("kind"))
        unnamed = {member.__name__: member for member in descendants(cls) if _is_unnamed(member)}
        return (unnamed.get(written) or kinds[choose(written, tuple(kinds), "kind")])(**table)

    @property
    def label(self) -> str:
        """The ``kind``, or the class name for a subclass that does not set its own."""
        return vars(type(self)).get("kind") or type(self).__name__

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.label} | super().to_dict()


def descendants(family: type[Any]) -> Iterator[type[Any]]:
    for child in family.__subclasses__():
        yield child
        yield from descendants(child)


def _is_unnamed(member: type[Kind]) -> bool:
    """Whether it is a user's class with no kind of its own."""
    return not vars(member).get("kind") and not member.__module__.startswith("supplypact.")


def choose(written: str, options: tuple[str, ...], key: str) -> str:
    name = written.strip().lower().replace("_", "-").replace(" ", "-")
    if name not in options:
        raise SpecError(f"unknown value {written!r}; {suggest_key(name, options)}", (key,))
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _explain(error: ValidationError, data: Any) -> SpecError:
    first = error.errors()[0]
    place: list[str] = []
    for step in first["loc"]:
        if isinstance(data, Mapping) and (step in data or first["type"] == "missing"):
            data = data.get(step)
            place.append(str(step))
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            data = data[step]
            name = data.get("name") if isinstance(data, Mapping) else None
            place.append(name if isinstance(name, str) and name else f"#{step + 1}")
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, SpecError):
        return SpecError(cause.problem, (*place, *cause.place))
    if cause is not None:
        return SpecError(str(cause), tuple(place))
    if first["type"] == "missing":
        return SpecError("this key is missing; add it", tuple(place))
    return SpecError(f"{_wanted(first)}; found {first['input']!r:.60}", tuple(place))


def _wanted(fault: Mapping[str, Any]) -> str:
    """Reword pydantic's message. A tiny lower bound only guards the arithmetic, so it is reported as zero."""
    bounds = fault.get("ctx", {})
    if bounds.get("gt") == 0 or 0 < bounds.get("ge", 0) < 1e-6:
        too_small = isinstance(fault["input"], float) and fault["input"] > 0
        return f"should be above 0, by at least {bounds['ge']:g}" if too_small else "should be above 0"
    if abs(bound := bounds.get("le", bounds.get("ge", 0))) >= 1e6:
        return f"should be at {'most' if 'le' in bounds else 'least'} {bound:g}"
    plainer = {
        "model_type": "should be a table of keys and values",
        "tuple_type": "should be a list",
        "float_parsing": "should be a valid number, written like 1250.5",
    }
    said: str = fault["msg"].removeprefix("Input ").removeprefix("Tuple ").removeprefix("String ")
    return plainer.get(fault["type"], said.replace(" after validation", ""))
