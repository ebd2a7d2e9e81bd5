"""A user's game with random demand, played in one season."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Forecasts
from supplypact.chain.graph import Chain
from supplypact.chain.spec import SpecError
from supplypact.errors import InputError
from supplypact.games.custom.priced import PricedGame, PricedPhysics
from supplypact.games.game import Plan
from supplypact.games.kind import ScenarioKeys, Simulator
from supplypact.games.one_season import SeasonPhysics, even_seasons, season_demands
from supplypact.games.physics import Physics

SEASONS = 4096


class SeasonGame(PricedGame):
    """A `PricedGame` with random demand. Write `realised` in place of `measures`.

    Its scenarios give a ``demand``, and a retailer's ``beliefs`` may differ in it. It then also goes through
    `simulate`, a history's replay and the audit's search for false forecasts. Expected measures are means over 4,096
    evenly spread seasons, unless the game writes `measures` too.

    Examples
    --------
    >>> import supplypact as sp
    >>> class Bakery(sp.SeasonGame):
    ...     rate_names = ("unit_cost",)
    ...     def choices(self, firm, plan):
    ...         return sp.Interval(0, 200)
    ...     def realised(self, plan, demand):
    ...         return {firm: {"baked": q, "sold": np.minimum(q, demand[firm])} for firm, q in plan.items()}
    ...     def prices(self, firm, rates):
    ...         return {"baked": rates.unit_cost, "sold": -10}
    >>> demand = {"kind": "uniform", "low": 0, "high": 200}
    >>> bakery = sp.Scenario(game=Bakery(), demand=demand, firms=[{"name": "shop", "unit_cost": 2}])
    >>> round(sp.solve(bakery).optimum.plan["shop"])
    160
    """

    timing = "season"
    counts_profit = True
    takes_forecasts = True
    assumptions = (
        "All decisions are made before the season's demand is known. A firm acts on its beliefs of others' forecasts.",
        PricedGame.assumptions[1],
    )
    _seasons: dict[str, Array] = PrivateAttr(default_factory=dict)

    @abstractmethod
    def realised(self, plan: Plan, demand: Mapping[str, Array]) -> Mapping[str, Mapping[str, ArrayLike]]:
        """The measures by firm and then by name, given each retailer's demand in some seasons.

        Each is one number, or an array with one for each season.
        """

    def measures(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        rows = self.realised(plan, self._seasons)
        if not isinstance(rows, Mapping) or not all(isinstance(row, Mapping) for row in rows.values()):
            raise InputError(
                f'the game\'s `realised` gave {rows!r:.60}; return a dict such as {{"shop": {{"sales": ...}}}}'
            )
        return {
            firm: {name: float(np.mean(np.asarray(each))) for name, each in row.items()} for firm, row in rows.items()
        }

    def on(self, chain: Chain) -> Any:
        bound = super().on(chain)
        bound._seasons = by_retailer(chain, even_seasons(chain, season_demands(chain), SEASONS))
        return bound

    def cuts_demand(self, keys: ScenarioKeys, chain: Chain) -> bool:
        return True

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        super().check(keys, chain)
        for firm in keys.firms:
            if firm.today and not self.takes_market:
                raise SpecError(
                    f"the {self.label} game has no use for this key; remove it", ("firms", firm.name, "today")
                )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        return PricedSeason(chain, self, keys.forecasts())


class PricedSeason(PricedPhysics, SeasonPhysics):
    """A `SeasonGame` as arrays."""

    rules: SeasonGame

    def __init__(self, chain: Chain, game: SeasonGame, forecasts: Forecasts) -> None:
        super().__init__(game, chain)
        self._game, self.forecasts = game, forecasts

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self._game, self.forecasts)

    def realised(self, plan: Plan, demand: Array) -> Array:
        measures = np.zeros((len(demand), *self.blank().shape))
        for firm, row in self.rules.realised(plan, by_retailer(self.chain, demand)).items():
            for name, values in row.items():
                measures[:, *self._cells[firm, name]] = values
        return measures


def by_retailer(chain: Chain, demand: Array) -> dict[str, Array]:
    """Each retailer's demand in some seasons, cut at zero."""
    columns = np.maximum(demand.reshape(len(demand), -1), 0)
    return {name: share * columns[:, stream] for name, (stream, share) in chain.markets.items()}
