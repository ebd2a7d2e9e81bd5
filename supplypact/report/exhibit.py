"""What a study hands over to be drawn."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.games.curves import Curves
from supplypact.games.solution import Solution
from supplypact.models.deal import Deal
from supplypact.scenarios.case import Case
from supplypact.sharing.rule_comparison import Shares


class Traces(NamedTuple):
    """Each regime's trace, and the periods at its end to draw."""

    regimes: Mapping[str, pd.DataFrame | None]
    periods: pd.Index
    replayed: bool


class ShownProduct(NamedTuple):
    """The product whose demand, decisions and stocks are drawn. It counts money in its ``unit_value``."""

    name: str
    unit_value: float
    case: Case
    solution: Solution
    deal: Deal


class Exhibits(NamedTuple):
    """A part that is None was not worked out, or would show nothing.

    ``trade_off`` has each firm's change in cost as the weights move from the firms' own best to the chain's, and
    ``replayed_costs`` the chain's cost in each period of the replay, by regime.
    """

    case: Case
    solution: Solution
    deal: Deal
    audit: Audit
    product: ShownProduct
    curves: Curves | None
    shares: Shares | None
    traces: Traces | None
    trade_off: pd.DataFrame | None
    replayed_costs: pd.DataFrame | None
