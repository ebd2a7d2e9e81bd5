"""Resolves dotted keys such as ``firms.retailer.lead_time``, and changes a scenario at them."""

from collections.abc import Collection, Iterator, Mapping
from itertools import takewhile
from typing import Any, NamedTuple, get_args, get_origin

from supplypact.chain.costs import DECLARED_RATES
from supplypact.chain.spec import Kind, Spec, SpecError
from supplypact.chain.synonyms import suggest_key
from supplypact.errors import InputError, suggest
from supplypact.scenarios.firm import Firm
from supplypact.scenarios.scenario import Scenario

Steps = tuple[str | int, ...]
"""The path from a scenario to one of its values: keys of tables, and indices in lists."""


class Target(NamedTuple):
    steps: Steps
    whole: bool
    """Whether the key takes whole numbers and no others."""


class _Node(NamedTuple):
    step: str | int
    value: Any
    annotation: Any


def locate(scenario: Scenario, key: str, varied: Collection[str]) -> Target:
    """Resolve a dotted ``key``. The other ``varied`` keys may change a table's kind, and so the keys that it has."""
    steps: list[str | int] = []
    entry, rest = _Node("", scenario, Scenario), key
    while rest:
        above = key.removesuffix(rest)
        entries = _entries(entry, rest, any_kind=f"{above}kind" in varied or above[:-1] in varied)
        if not entries:
            raise InputError(f"{above[:-1]!r} has nothing inside it to vary; give whole values for it")
        # The longest, because a firm's name may itself hold dots.
        name = max((name for name in entries if f"{rest}.".startswith(f"{name}.")), key=len, default=None)
        if name is None:
            written, *further = rest.split(".")
            if steps == ["firms"]:
                written = ".".join([written, *takewhile(lambda word: word not in Firm.model_fields, further)])
            hint = suggest if isinstance(entry.value, tuple) else suggest_key
            raise InputError(f"the scenario has no {above + written!r}; {hint(written, entries)}")
        entry, rest = entries[name], rest[len(name) + 1 :]
        steps.append(entry.step)
    if not steps or steps[0] == "sweep" or (steps[0] == "firms" and len(steps) < 3):
        raise InputError("this cannot be varied; name a single key, such as 'firms.NAME.lead_time'")
    types = set(_types(entry.annotation))
    return Target(tuple(steps), int in types and float not in types)


def changed(node: Any, changes: Mapping[Steps, Any]) -> Any:
    """Return ``node`` with new values. All are set before any is checked, since some are only valid together."""
    node = changes.get((), node)
    inner: dict[Any, dict[Steps, Any]] = {}
    for steps, value in changes.items():
        if steps:
            inner.setdefault(steps[0], {})[steps[1:]] = value
    if not inner:
        return node
    if isinstance(node, tuple | list):
        return [
            _changed_at(item.name if isinstance(item, Firm) else f"#{place + 1}", item, inner.get(place, {}))
            for place, item in enumerate(node)
        ]
    if isinstance(node, Spec) and "kind" not in inner:
        return node.but(**{key: _changed_at(key, getattr(node, key), below) for key, below in inner.items()})
    table = _as_table(node)
    return table | {key: _changed_at(key, table.get(key), below) for key, below in inner.items()}


def _changed_at(name: str, node: Any, changes: Mapping[Steps, Any]) -> Any:
    try:
        return changed(node, changes)
    except SpecError as error:
        raise SpecError(error.problem, (name, *error.place)) from None


def _as_table(node: Any) -> dict[str, Any]:
    if isinstance(node, Spec):
        return {key: getattr(node, key) for key in node.model_fields_set}
    if not isinstance(node, Mapping | str | None):
        raise SpecError(f"should be a table of keys and values; found {node!r:.60}")
    return {"kind": node} if isinstance(node, str) else dict(node or {})


def _entries(parent: _Node, rest: str, any_kind: bool) -> dict[str, _Node]:
    """Return the keys inside ``parent``, including those that the scenario leaves out."""
    _, node, annotation = parent
    if isinstance(node, tuple):
        listed = [_Node(place, item, annotation) for place, item in enumerate(node)]
        named = {each.value.name: each for each in listed if getattr(each.value, "name", None)}
        numbered = {str(place + 1): each for place, each in enumerate(listed) if not isinstance(each.value, Firm)}
        return named | numbered
    types = list(_types(annotation))
    if isinstance(node, Mapping) or (node is None and {dict, Mapping} & set(types)):
        return {rest: _Node(rest, None, annotation)}
    specs = [type(node)] if isinstance(node, Spec) else []
    if any_kind or (node is None and tuple not in types):
        families: list[type[Kind]] = [each for each in (*types, *type(node).__mro__) if Kind in each.__bases__]
        specs += [each for each in types if issubclass(each, Spec)]
        specs += [member for family in families for member in family.kinds().values()]
    fields: dict[str, Any] = {key: field.annotation for spec in specs for key, field in spec.model_fields.items()}
    if any(spec.model_config["extra"] == "allow" for spec in specs):
        fields |= dict.fromkeys(sorted(DECLARED_RATES), float)
    if any(issubclass(spec, Kind) for spec in specs):
        fields["kind"] = str
    return {key: _Node(key, getattr(node, key, None), inside) for key, inside in fields.items()}


def _types(annotation: Any) -> Iterator[type[Any]]:
    """Every class that an annotation mentions."""
    if isinstance(origin := get_origin(annotation) or annotation, type):
        yield origin
    for argument in get_args(annotation):
        yield from _types(argument)
