"""Plans and arrays as plain JSON, so that nothing a party sends can run as code."""

from collections.abc import Mapping
from dataclasses import fields
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Forecaster
from supplypact.games.forecast.choice import Choice
from supplypact.games.simulated.decisions import FrozenLevel, Reordering, StockedChoice, with_frozen

RECORDS: dict[str, Any] = {each.__name__: each for each in (Choice, StockedChoice, Reordering)}


def encoded(value: Any) -> Any:
    """Write a plan, or any part of one."""
    if isinstance(value, FrozenLevel):
        return {"frozen": [float(value), list(value.frozen)]}
    if isinstance(value, Forecaster):
        return {"forecaster": value.to_dict()}
    if type(value).__name__ in RECORDS:
        kept = {each.name: getattr(value, each.name) for each in fields(value) if each.compare}
        return {type(value).__name__: encoded(kept)}
    if isinstance(value, Mapping):
        return {"table": {key: encoded(each) for key, each in value.items()}}
    if isinstance(value, tuple):
        return [encoded(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def decoded(sent: Any) -> Any:
    """Read what `encoded` wrote. Anything else raises an error."""
    if isinstance(sent, Real):
        return sent if isinstance(sent, int) else number_of(sent)
    if isinstance(sent, list):
        return tuple(map(decoded, sent))
    ((kind, content),) = sent.items()
    if kind == "frozen":
        return with_frozen(number_of(content[0]), tuple(map(int, content[1])))
    if kind == "forecaster":
        return Forecaster.parse(dict(content))
    if kind == "table":
        return {key: decoded(each) for key, each in content.items()}
    return RECORDS[kind](**decoded(content))


def number_of(sent: Any) -> float:
    if not isfinite(sent):
        raise ValueError("it is not finite")
    return float(sent)


def array_of(sent: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(sent, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("it has another shape, or is not finite")
    return array


def nearly_same(ours: Any, theirs: Any, tolerance: float) -> bool:
    """Whether two pieces of JSON differ only in their numbers, each by a small part of its size or of its list's."""
    if isinstance(ours, dict):
        same_keys = isinstance(theirs, dict) and ours.keys() == theirs.keys()
        return same_keys and all(nearly_same(ours[key], theirs[key], tolerance) for key in ours)
    if isinstance(ours, list):
        if not isinstance(theirs, list) or len(ours) != len(theirs):
            return False
        if ours and all(isinstance(each, float) for each in (*ours, *theirs)):
            return bool(np.abs(np.subtract(ours, theirs)).max() <= tolerance * np.abs(ours).max() + 1e-6)
        return all(nearly_same(*each, tolerance) for each in zip(ours, theirs, strict=True))
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs) <= tolerance * abs(ours) + 1e-6
    return bool(ours == theirs)
