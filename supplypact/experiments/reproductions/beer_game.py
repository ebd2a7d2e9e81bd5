"""Sterman's beer game: his benchmark, and his average player at every stage."""

from collections.abc import Iterator, Sequence
from math import floor
from typing import Any

import pandas as pd

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.experiments.reproductions.comparison import Entry, compare, published
from supplypact.report.document import Section
from supplypact.report.papers import beer_game_sections
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.commands import simulate

FIRMS = ("retailer", "wholesaler", "distributor", "factory")
ORDER_DELAYS = (2, 2, 2, 1)
OPENING_WEEKS, OPENING_ORDER = 4, 4.0


class BoardPlayer(OperatingFirm):
    """A player of the board game, who orders four cases a week in the opening weeks, and whole cases after that."""

    def decide(self, period: int, net_stock: float) -> float:
        return OPENING_ORDER if period < OPENING_WEEKS else float(floor(super().decide(period, net_stock) + 0.5))


def scenario(alpha: float, stock_gain: float, pipeline_weight: float, targets: Sequence[float]) -> Scenario:
    """The 36 weeks of the game, for players with these parameters."""
    policy = {"kind": "anchor-and-adjust", "stock_gain": stock_gain, "pipeline_weight": pipeline_weight}
    forecast = {"kind": "ses", "alpha": alpha} if alpha else {"kind": "linear", "weights": [0]}
    rules = {"lead_time": 2, "initial_stock": 12, "holding_cost": 0.5, "backorder_cost": 1, "forecast": forecast}
    tables: dict[str, Any] = {
        "demand": {"kind": "step", "before": 4, "after": 8, "at": 5},
        "firms": [
            {"name": name, "supplier": supplier, "order_delay": delay, "policy": policy | {"target": target}, **rules}
            for name, supplier, delay, target in zip(FIRMS, (*FIRMS[1:], None), ORDER_DELAYS, targets, strict=True)
        ],
        "simulation": {"periods": 36, "warm_up": 0, "replications": 1},
    }
    return Scenario(**tables)


def play(players: Scenario) -> pd.DataFrame:
    """A row for each week and firm."""
    trace = simulate(players, trace=True, agents=dict.fromkeys(FIRMS, BoardPlayer)).trace
    assert trace is not None
    return trace


def sections() -> Iterator[Section]:
    paper = published("beer-game")
    traces = {name.replace("_", " "): play(scenario(**paper[name])) for name in ("benchmark", "average_player")}
    costs = pd.DataFrame({name: trace.groupby("firm", sort=False)["cost"].sum() for name, trace in traces.items()})
    costs.loc["total"] = costs.sum()
    computed = costs["benchmark"]
    compared = compare(Entry(item, cost, computed[item], 0) for item, cost in paper["benchmark_costs"].items())
    yield beer_game_sections.game(paper["source"], compared, costs, traces)
