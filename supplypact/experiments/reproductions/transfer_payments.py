"""Waddell and Hosang's two firms: competition, transfer payments, and following a changing demand."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from supplypact.engines.estimates import Estimate
from supplypact.experiments.reproductions.comparison import Entry, compare, published, tabulate
from supplypact.games.chain_game import Outcome
from supplypact.games.curves import level_curves
from supplypact.games.solution import Solution
from supplypact.games.solvers.replies import best_reply
from supplypact.report.document import Section
from supplypact.report.papers import transfer_payment_sections
from supplypact.report.papers.paper_figures import Marks
from supplypact.report.papers.transfer_payment_sections import CostMap
from supplypact.studies.commands import game, simulate, solve

FIRMS = ("retailer", "supplier")
TRANSFERS = {"kind": "cachon-zipkin", "side_payments": False}
STREAM = {"kind": "compound-poisson", "rate": 20, "log_mean": -3.1073, "log_sd": 0.4724}
STEP: dict[str, Any] = {"at": 50, "log_mean": -2.4142}
CONSTANTS = (0.0, 0.1, 0.3, 0.5, 0.7, 1.0)
REPLICATIONS = 100
SETTLED = 150
"""The period by which even a smoothing constant of 0.1 has adapted to all but 0.003% of the step."""


def scenario(tracking: str = "echelon", transfers: bool = False, **tables: Any) -> dict[str, Any]:
    retailer = {"supplier": "supplier", "lead_time": 2, "holding_cost": 1, "backorder_cost": 1.5, "transit_cost": 0.25}
    supplier = {"lead_time": 1, "holding_cost": 0.5, "customer_backorder_cost": 3.5}
    return {
        "game": "base-stock",
        "tracking": tracking,
        "demand": {"kind": "normal", "mean": 1, "sd": 0.25},
        "firms": [{"name": "retailer", **retailer}, {"name": "supplier", **supplier}],
        **({"contract": TRANSFERS} if transfers else {}),
        **tables,
    }


def sections() -> Iterator[Section]:
    paper = published("transfer-payments")
    solved = {tracking: solve(scenario(tracking, transfers=True)) for tracking in ("echelon", "local")}
    yield _competition(paper, solved)
    yield _transfers(paper, solved)
    yield _smoothing(paper)


def _entries(name: str, printed: Mapping[str, Any], outcome: Outcome) -> Iterator[Entry]:
    for firm, level in zip(FIRMS, printed["levels"], strict=True):
        yield Entry(f"{name}, {firm}'s level", level, outcome.decisions[firm]["echelon_base_stock"], 1)
    if "cost" in printed:
        yield Entry(f"{name}, cost", printed["cost"], outcome.total_cost, 2)


def _competition(paper: Any, solved: Mapping[str, Solution]) -> Section:
    nash, echelon, local = paper["equilibrium"], solved["echelon"], solved["local"].status_quo
    at_printed = game(scenario()).outcome(dict(zip(FIRMS, nash["levels"], strict=True))).total_cost
    entries = [
        *_entries("optimum", paper["optimum"], echelon.optimum),
        *_entries("equilibrium", nash, echelon.status_quo),
        Entry("cost at the equilibrium's printed levels", nash["cost"], at_printed, 2),
    ]
    maps = {tracking: _cost_map(tracking, False, each.status_quo, each.optimum) for tracking, each in solved.items()}
    return transfer_payment_sections.competition(paper["source"], compare(entries), local.total_cost, maps)


def _transfers(paper: Any, solved: Mapping[str, Solution]) -> Section:
    optimum, contract = solved["echelon"].optimum, solved["echelon"].contract
    assert contract is not None
    terms, reply = contract["terms"], best_reply(game(scenario(transfers=True)), "retailer", optimum.plan)
    entries = (
        entry
        for tracking, each in solved.items()
        for entry in _entries(f"{tracking} tracking", paper["equilibrium_with_transfers"], each.equilibria[0])
    )
    maps = {tracking: _cost_map(tracking, True, each.equilibria[0], each.optimum) for tracking, each in solved.items()}
    return transfer_payment_sections.contract(terms, compare(entries), reply, maps)


def _cost_map(tracking: str, transfers: bool, equilibrium: Outcome, optimum: Outcome) -> CostMap:
    played = game(scenario(tracking, transfers))
    across = np.linspace(1.8, 3.8, 41)
    upward = np.linspace(2.6, 4.2, 33) if tracking == "echelon" else np.linspace(0.4, 1.8, 29)

    def costs(retailer: float, supplier: float) -> Any:
        possible = tracking == "local" or retailer <= supplier + 1e-9
        return played.costs({"retailer": retailer, "supplier": supplier}) if possible else (np.nan, np.nan)

    def surfaces() -> list[pd.DataFrame]:
        grid = np.array([[costs(x, y) for x in across] for y in upward])
        axes = pd.Index(upward, name="supplier's level"), pd.Index(across, name="retailer's level")
        return [pd.DataFrame(grid[..., place], *axes) for place in range(len(FIRMS))]

    def overlay() -> tuple[pd.DataFrame, Marks]:
        # The curves span the two plans that they are given, so give them the map's corners.
        corners = ({"retailer": across[end], "supplier": upward[end]} for end in (0, -1))
        curves = level_curves(played, *corners)
        assert curves is not None
        plans = {"equilibrium": equilibrium.plan, "optimum": optimum.plan}
        return curves.points, {name: (plan["retailer"], plan["supplier"]) for name, plan in plans.items()}

    return CostMap(surfaces, overlay)


def _adapting(
    constant: float, demand: Mapping[str, Any], periods: int, warm_up: int = 0, runs: int = REPLICATIONS
) -> Any:
    settings = {"periods": periods, "warm_up": warm_up, "replications": runs, "smoothing": constant}
    return scenario(demand=STREAM | dict(demand), simulation=settings)


def adaptation_cost(constant: float) -> Estimate:
    """The cost after the step, less that of a chain which has known the new demand all along.

    Both see the same draws, so their costs become equal and the periods after that would add nothing.
    """
    demands = {"change": STEP}, {"log_mean": STEP["log_mean"]}
    stepped, adapted = (simulate(_adapting(constant, demand, SETTLED, STEP["at"] - 1)) for demand in demands)
    return Estimate.of((stepped.replication_costs - adapted.replication_costs) * (SETTLED - STEP["at"] + 1))


def _smoothing(paper: Any) -> Section:
    steady = tabulate("q", CONSTANTS, lambda q: simulate(_adapting(q, {}, 500)).total_cost._asdict())
    step = tabulate("q", CONSTANTS[1:], lambda q: adaptation_cost(q)._asdict())
    entry = Entry("cost at q = 0", paper["cost_without_smoothing"], steady["mean"].iloc[0], 2)
    return transfer_payment_sections.changing_demand(REPLICATIONS, steady, compare([entry]), step, _one_run)


def _one_run() -> list[pd.DataFrame]:
    run = simulate(_adapting(0.1, {"change": STEP}, 200, runs=1), trace=True)
    assert run.trace is not None
    trace = run.trace.assign(position=run.trace["on_hand"] - run.trace["backlog"] + run.trace["in_transit"])
    retailer, supplier = (trace[trace["firm"] == firm].set_index("period") for firm in FIRMS)
    # What the supplier owes is on order for the retailer.
    first = retailer["position"] + supplier["backlog"]
    return [
        pd.DataFrame({"actual": retailer["incoming"], "expected": supplier["forecast"]}),
        pd.DataFrame({"retailer": first, "supplier": first + supplier["position"]}),
        (retailer["cost"] + supplier["cost"]).to_frame(),
    ]
