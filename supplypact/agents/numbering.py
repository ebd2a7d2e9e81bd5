"""Fixes a memory leak in Mesa 3.3, which keeps every model that ever had an agent.

Mesa holds each model's counter of agent ids in a class-level dictionary. This replaces it with one that has weak
keys. Later releases keep the counter on the model, and are left alone.
"""

from collections.abc import Iterator
from itertools import count
from weakref import WeakKeyDictionary

import mesa


class _Counters(WeakKeyDictionary[mesa.Model, Iterator[int]]):
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        if model not in self:  # it is new, or a copy that has agents already
            self[model] = count(1 + max((agent.unique_id for agent in model.agents), default=0))
        return super().__getitem__(model)


if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _Counters(mesa.Agent._ids)
