"""Each product's sales, read from the chain's one history or from its stores' own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from supplypact.agents.tactics import Steady
from supplypact.chain.demand import Demand
from supplypact.errors import InputError
from supplypact.history.cells.words import fold
from supplypact.history.fit import latest
from supplypact.history.panel import line_up
from supplypact.history.reading import Source, read_products
from supplypact.history.reading.catalogue import Listed
from supplypact.history.record import History
from supplypact.history.sources.files import Files
from supplypact.phrases import listing
from supplypact.scenarios.deal_rules import DealRules
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario

COMMON = ""
"""Stands for a firm's name beside the history of the scenario's top-level demand."""
INTERMITTENT = 1.32
"""Mean periods between sales, past which demand is intermittent (Syntetos, Boylan and Croston, 2005)."""


class Sales(NamedTuple):
    """A product's ``histories`` over the same periods, by the firm whose demand each is, and the value of one unit."""

    histories: Mapping[str, History]
    unit_value: float

    @property
    def total(self) -> History:
        first, *others = self.histories.values()
        if not others:
            return first
        notes = tuple(f"{firm}: {note}" for firm, each in self.histories.items() for note in each.notes)
        return replace(first, values=first.values + sum(each.values for each in others), notes=notes)

    @property
    def is_slow(self) -> bool:
        """Whether its sales are intermittent, on the days that the firm is open."""
        sold = np.concatenate([each.values[~each.closed] != 0 for each in self.histories.values()])
        return bool(sold.size > INTERMITTENT * sold.sum())

    def latest(self) -> Self:
        return self._replace(histories={firm: latest(each) for firm, each in self.histories.items()})

    def before(self, stop: int, source: str) -> Self:
        earlier = {firm: replace(each.part(0, stop), source=source) for firm, each in self.histories.items()}
        return self._replace(histories=earlier)


def read_sales(scenario: Scenario, source: Source | None, each: str, unit_value: str | None) -> dict[str, Sales | str]:
    """Read every product's sales, or the reason that it has none. Histories that name no file are in ``source``."""
    own = {firm.name: firm.demand for firm in scenario.firms if firm.demand}
    if stated := [name for name, demand in own.items() if not isinstance(demand, HistoryDemand) or demand.data]:
        raise InputError(f"--each reads every demand from a file; make the 'demand' of {listing(stated)} a history")
    files, found = Files(), {}
    for firm, spec in ({COMMON: scenario.demand, **own} if scenario.demand else own).items():
        assert isinstance(spec, HistoryDemand)
        if (file := source if firm == COMMON or spec.file is None else spec.file) is None:
            raise InputError("--each needs a file of sales; give one with --demand")
        found[firm] = read_products(file, spec, each, unit_value, files)
    names = {fold(name): name for catalogue in reversed(found.values()) for name in catalogue}
    folded = {firm: {fold(name): entry for name, entry in catalogue.items()} for firm, catalogue in found.items()}
    order = dict.fromkeys(key for catalogue in folded.values() for key in catalogue)
    return {names[key]: _joined({firm: folded[firm].get(key, "it has no sales") for firm in found}) for key in order}


def _joined(entries: Mapping[str, Listed | str]) -> Sales | str:
    listed = {}
    for firm, entry in entries.items():
        if isinstance(entry, str):
            return f"{entry} (at {firm})" if firm else entry
        listed[firm] = entry
    try:
        histories = line_up({firm or "the others": entry.history for firm, entry in listed.items()})
    except InputError as error:
        return f"its stores' histories do not line up: {error}"
    values, sold = [entry.unit_value for entry in listed.values()], [abs(each.values).sum() for each in histories]
    value = float(np.average(values, weights=sold)) if len(set(values)) > 1 and any(sold) else values[0]
    return Sales(dict(zip(listed, histories, strict=True)), value)


def scenario_for(scenario: Scenario, sales: Sales) -> Scenario:
    """One product's scenario. It leaves out how the firms negotiate, which they do once for all products."""

    def read(demand: Demand | None, holder: str) -> Demand | None:
        history = sales.histories.get(holder)
        return demand.but(data=history, forecasts=None) if demand and history else None

    firms = tuple(
        firm.model_copy(
            update={
                "tactic": Steady(),
                "order_cost": firm.order_cost and firm.order_cost / sales.unit_value,
                "demand": read(firm.demand, firm.name),
            }
        )
        for firm in scenario.firms
    )
    rules = DealRules(**scenario.deal.model_dump(include={"information", "frozen_periods"}, exclude_unset=True))
    demand = read(scenario.demand, COMMON)
    return scenario.model_copy(update={"firms": firms, "demand": demand, "deal": rules, "contract": None})
