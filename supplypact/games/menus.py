"""The finite menus from which learning firms pick their decisions."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.games.game import Choices, Interval
from supplypact.games.solvers.joint import options

OPTIONS = 161


class Options(NamedTuple):
    """A firm's ``decisions``, and the ``values`` in order that a learner knows them by.

    ``read`` gives any decision as it is reported. Where that is not one number, the values only count the decisions.
    """

    values: Array
    decisions: Sequence[Any]
    read: Callable[[Any], Any] = lambda decision: decision

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.read(self.decisions[0]), Real)


def menu_of(choices: Choices) -> Options:
    if isinstance(choices, Interval):
        values = choices.spaced(OPTIONS)
        return Options(values, values.tolist())
    if not isinstance(choices, Mapping) and all(isinstance(each, Real) for each in choices):
        return Options(np.sort(np.array(choices, dtype=float)), sorted(choices))
    decisions = options(choices)
    if len(decisions) == 1:
        return Options(np.zeros(1), decisions, lambda _: 0.0)
    return Options(np.arange(len(decisions), dtype=float), decisions)
