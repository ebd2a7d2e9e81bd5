"""The one way in for a game: a `GameKind` says what its scenarios hold, and builds its `Physics`."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from supplypact.chain.costs import STANDARD_RATES, CostRates
from supplypact.chain.demand import Demand
from supplypact.chain.distributions import Empirical
from supplypact.chain.forecast_types import Forecasts
from supplypact.chain.graph import Chain
from supplypact.chain.spec import Kind, SpecError
from supplypact.chain.stage import Stage
from supplypact.errors import warn
from supplypact.games.family import Family
from supplypact.games.physics import Physics
from supplypact.history.diagnostics import autocorrelation
from supplypact.history.fit import Fit, check_usable, fit_history, latest
from supplypact.history.record import History
from supplypact.history.seasonality import Calendars

Purpose = Literal["simulate", "evaluate", "solve"]
"""What is asked: to run the rules as given, to cost them, or to choose decisions jointly as well."""

Simulator = Callable[..., Physics]
"""Makes the physics of a stock-keeping game on simulated paths, from its ``tracking`` or ``pooling``."""

SEASON_REFUSES = (
    *("forecast", "information", "conduct", "discount", "service_level", "policy", "suppliers", "order_delay"),
    *("order_cost", "minimum_order", "order_multiple", "fill_rate", "disruption", "initial_stock"),
    *("customer_backorder_cost", "adoption_cost", "safety_stock", "frozen_periods", "review_period", "review_start"),
)
"""The firms' keys that mean nothing in one season."""


class ScenarioKeys(Protocol):
    """The parts of a scenario that a game may read. Its tables are defined above this folder."""

    @property
    def firms(self) -> Sequence[Stage]: ...
    @property
    def tracking(self) -> Literal["local", "echelon"]: ...
    @property
    def deal(self) -> Any: ...
    @property
    def market(self) -> Any: ...
    @property
    def contract(self) -> Any: ...
    @property
    def correlation(self) -> Any: ...
    def forecasts(self) -> Forecasts: ...


class GameKind(Kind):
    """All that sets one game apart. Defining a subclass with a ``kind`` lets a scenario name it."""

    family: ClassVar[type[Family]] = Family
    """How its status quo and its solution are found."""
    timing: ClassVar[Literal["periods", "season", None]] = None
    """Whether it is played in periods that the simulators run, in one selling season, or with no draws of demand."""
    rate_names: ClassVar[tuple[str, ...]] = ()
    """The private cost rates that a firm has, and so may lie about."""
    needed_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that each firm must give."""
    refused_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that no firm may give."""
    refused_contracts: ClassVar[tuple[str, ...]] = ()
    takes_leader: ClassVar[bool] = True
    takes_market: ClassVar[bool] = False
    takes_forecasts: ClassVar[bool] = False
    """Whether a retailer's types may differ in the demand that they expect."""
    forecasts: ClassVar[bool] = False
    """Whether its firms forecast, so that what they see of demand matters."""
    prices_transit: ClassVar[bool] = False
    """Whether a supplier pays for all stock on its way to a buyer, and not only for parts that wait there."""
    assumptions: ClassVar[tuple[str, ...]] = ()
    """What its exact results rest on, for the report."""

    @abstractmethod
    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        """The game on one chain: exact, or on the ``simulator`` if one is given."""

    @property
    def idle_rates(self) -> tuple[str, ...]:
        """The standard rates that have no price in it."""
        return tuple(rate for rate in STANDARD_RATES if rate not in self.rate_names)

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        """Refuse a scenario that does not describe this game."""
        for firm in keys.firms:
            for key in self.needed_keys:
                by_link = firm.suppliers and all(getattr(each, key, None) for each in firm.suppliers)
                if key not in firm.model_fields_set and not by_link:
                    raise SpecError(f"the {self.label} game needs this key; add it", ("firms", firm.name, key))
            given = {key: getattr(firm, key) != type(firm).model_fields[key].default for key in self.refused_keys}
            given |= {key: key not in self.rate_names for key in firm.model_extra or ()}
            if key := next(filter(given.get, given), ""):
                raise SpecError(f"the {self.label} game has no use for this key; remove it", ("firms", firm.name, key))

    def check_size(self, keys: ScenarioKeys, chain: Chain, *, simulated: bool) -> None:
        """Refuse a chain that is too large to solve, before any path is drawn or any firm has chosen."""

    def is_exact(self, keys: ScenarioKeys, chain: Chain, purpose: Purpose) -> bool:
        """Whether its exact physics describes this chain."""
        return True

    def family_of(self, physics: Physics) -> type[Family]:
        return self.family

    def cuts_demand(self, keys: ScenarioKeys, chain: Chain) -> bool:
        """Whether its exact results cut demand at zero. They then hold for a demand that is sure, too."""
        return False

    def note(self, stage: Stage, rates: CostRates) -> str:
        """A few words on a firm, for the picture of the chain."""
        return f"lead time {stage.cover:.3g}" if self.timing else ""

    def fit(self, history: History, calendar: Calendars, ahead: int, *, simulated: bool) -> tuple[Demand, Fit | None]:
        """The demand that this game takes a history for, and the fit behind it if there is one."""
        check_usable(history)
        values = latest(history).values
        correlations, chance = autocorrelation(values, min(10, len(values) // 4))
        if chance < 0.01 and np.abs(correlations).max() > 0.2:
            if simulated:  # a fixed level follows no seasonality, so that counts as autocorrelation
                return (fit := fit_history(history, ahead, "none")).demand, fit
            warn(
                f"The history is autocorrelated (up to {max(correlations, key=abs):.2f}), but this game takes "
                "periods to be independent, so its levels and costs may be far off. The forecast game allows for that, "
                'and so does the base-stock game with method = "simulated".'
            )
        return Empirical(values=values.tolist()), None
