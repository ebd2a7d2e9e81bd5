"""The two directions that the DDI papers leave open: least bullwhip, and its trade-off with forecast error."""

from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import pandas as pd

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import Linear
from supplypact.chain.policies import BaseStock
from supplypact.errors import InputError, suggest
from supplypact.games.forecast.bullwhip import Objectives
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.results import Result
from supplypact.scenarios.as_given import as_given
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import ScenarioLike, blaming, load_scenario

MOST_POINTS = 1000


@dataclass(frozen=True)
class Weighting(Result):
    """A firm's weights, newest first, and its measures under them, named as in `evaluate`."""

    firm: str
    weights: tuple[float, ...]
    net_stock_variance: float
    bullwhip: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([self.to_dict()]).set_index("firm")

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return pd.DataFrame({"weight": self.weights}).rename_axis("periods ago"), "bar"


@dataclass(frozen=True)
class Tradeoff(Result):
    """The Pareto-optimal weights, from the least forecast error to the least bullwhip."""

    points: tuple[Weighting, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([point.to_dict() for point in self.points]).rename_axis("point")

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().set_index("net_stock_variance")[["bullwhip"]], "line"


def least_bullwhip(scenario: ScenarioLike, firm: str | None = None) -> Weighting:
    """Find the forecast weights that minimise the variance of a firm's orders, with the others as in `evaluate`.

    Parameters
    ----------
    scenario : path, dict or Scenario
        A scenario of the forecast game that the exact method can evaluate.
    firm : str, optional
        By default the lowest one with a ``wma`` or ``linear`` forecast. Any weights that it is given are ignored.

    Returns
    -------
    Weighting
        The ``weights``, newest first, and the firm's ``net_stock_variance`` and ``bullwhip`` under them.

    Examples
    --------
    >>> weights = {"kind": "wma", "window": 4}
    >>> shop = sp.Firm(name="shop", lead_time=2, holding_cost=1, backorder_cost=4, forecast=weights)
    >>> best = sp.least_bullwhip({"demand": {"kind": "normal", "mean": 50, "sd": 5}, "firms": [shop]})
    >>> [round(weight, 2) for weight in best.weights], round(best.bullwhip, 2)
    ([0.0, 0.3, 0.4, 0.3], 1.8)
    """
    name, objectives = _objectives(scenario, firm)
    return _weighting(name, objectives, objectives.minimise(0, 1))


def bullwhip_tradeoff(scenario: ScenarioLike, firm: str | None = None, points: int = 21) -> Tradeoff:
    """Trace the Pareto curve from the weights with the least forecast error to those of `least_bullwhip`.

    Parameters
    ----------
    scenario, firm
        As in `least_bullwhip`.
    points : int, default 21
        The number of points on the curve.

    Returns
    -------
    Tradeoff
        Its ``points`` each have ``weights``, ``net_stock_variance`` and ``bullwhip``.

    Examples
    --------
    >>> weights = {"kind": "wma", "window": 4}
    >>> shop = sp.Firm(name="shop", lead_time=2, holding_cost=1, backorder_cost=4, forecast=weights)
    >>> curve = sp.bullwhip_tradeoff({"demand": {"kind": "normal", "mean": 50, "sd": 5}, "firms": [shop]}, points=2)
    >>> curve.to_frame()["bullwhip"].round(2).tolist()
    [2.5, 1.8]
    """
    if not isinstance(points, Integral) or not 2 <= points <= MOST_POINTS:
        raise InputError(f"'points' should be a whole number from 2 to the limit of {MOST_POINTS}; found {points!r}")
    name, objectives = _objectives(scenario, firm)
    return Tradeoff(tuple(_weighting(name, objectives, weights) for weights in objectives.frontier(points)))


def _objectives(scenario: ScenarioLike, firm: str | None) -> tuple[str, Objectives]:
    with blaming(scenario):
        case = Case(load_scenario(scenario).but(method="exact"))
        if firm is not None and firm not in case.chain.index:
            raise InputError(f"no firm is named {firm!r}; {suggest(firm, case.chain.names)}")
        weighing = [
            stage.name
            for stage in case.chain
            if firm in (None, stage.name)
            and isinstance(stage.forecast, Linear)
            and not isinstance(stage.ordering, BaseStock)
        ]
        if not weighing:
            whose = "no firm's orders" if firm is None else f"the orders of {firm!r} do not"
            raise InputError(f"{whose} depend on weights; use a 'wma' or 'linear' forecast and the default policy")
        case.check(regimes=False)
        game, outcome = as_given(case)
        physics, name = game.physics, weighing[0]
        assert isinstance(physics, ForecastPhysics)
        return name, Objectives.of(physics.engine, physics.chain[name], physics.flows(outcome.plan)[name])


def _weighting(firm: str, objectives: Objectives, weights: Array) -> Weighting:
    return Weighting(firm, tuple(weights.tolist()), objectives.error.at(weights), objectives.bullwhip.at(weights))
