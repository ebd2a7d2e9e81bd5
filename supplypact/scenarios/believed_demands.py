"""Checks on the demands in firms' ``beliefs`` and ``reports``."""

from collections.abc import Sequence
from math import prod
from typing import Any

from supplypact.chain.distributions import Independent
from supplypact.chain.forecast_types import Forecasts
from supplypact.chain.graph import Chain
from supplypact.chain.spec import SpecError
from supplypact.errors import LimitError, warn
from supplypact.games.kind import GameKind

MOST_PROFILES = 64


def check_believed_demands(firms: Sequence[Any], kind: GameKind, chain: Chain) -> None:
    """Refuse a type or a report whose demand cannot stand in for the firm's own."""
    streams = [stream for stream, _ in chain.markets.values()]
    for firm in firms:
        claims = {("beliefs", f"#{n}"): each for n, each in enumerate(firm.beliefs or (), 1)} | {
            ("reports",): firm.reports
        }
        for where, demand in ((where, each.demand) for where, each in claims.items() if each and each.demand):
            if not kind.takes_forecasts:
                problem = f"the {kind.label} game has no private forecasts; remove it"
            elif chain.has_owners:
                problem = "private forecasts need firms that each decide for themselves; remove each 'owner'"
            elif firm.name not in chain.markets:
                problem = "only a firm that faces customers has a forecast; put it in that firm's beliefs"
            elif streams.count(chain.markets[firm.name][0]) > 1 or firm.market_share:
                problem = "this firm has only a part of one demand; give it a 'demand' of its own"
            elif not isinstance(demand, Independent):
                problem = f"a type cannot have {demand.label!r} demand; choose one of {', '.join(Independent.kinds())}"
            elif not any(each.demand for each in firm.beliefs or ()):
                problem = "the other firms know this demand; give the firm 'beliefs' that differ in it"
            else:
                continue
            raise SpecError(problem, ("firms", firm.name, *where, "demand"))


def check_forecasts(forecasts: Forecasts) -> None:
    """Refuse too many combinations of forecasts, and warn of beliefs that leave out the truth."""
    if (count := prod(map(len, forecasts.values()))) > MOST_PROFILES:
        raise LimitError(
            f"the demands in 'beliefs' combine in {count:,} ways, past the limit of {MOST_PROFILES}; use fewer"
        )
    for name, own in forecasts.items():
        if not all(chance for chance, _ in own):
            warn(
                f"'firms.{name}.beliefs' leave out the true demand, so the others are sure to be wrong, and no menu is "
                "made for it. Add a type with that demand, or with no 'demand' of its own."
            )
