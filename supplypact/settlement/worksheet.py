"""A firm's forecast as the columns of a spreadsheet, each a weighted sum of cells above it and to its left."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from supplypact.chain.filters import Array, Filter, delay
from supplypact.engines.operation import Operation

NEGLIGIBLE = 1e-9


class Term(NamedTuple):
    """``weight`` times a column's figure of ``lag`` periods ago."""

    weight: float
    column: str
    lag: int = 0


class Worksheet(NamedTuple):
    """A forecast as a spreadsheet, whose ``steps`` are the columns to be worked out, in order.

    ``usual`` is each column's figure under steady demand.
    The firm fills in the others: ``demand``, which is all that it is asked for, or ``new_orders`` where those are
    frozen and fall due later; ``orders_1`` and so on, by buyer; and ``customer_demand`` where it is shown that.
    """

    steps: dict[str, list[Term]]
    usual: dict[str, float]

    @classmethod
    def of(cls, operation: Operation, name: str) -> Self:
        chain, routine = operation.chain, operation.routines[name]
        stage, links = chain[name], chain.outbound[name]
        asked = "new_orders" if any(link.notice for link in links) else "demand"
        sheet = cls({}, {asked: routine.mean})
        if not routine.rule.forecast_gain or routine.forecast is None:
            return sheet
        weight, signal = stage.demand_weight if links else 0.0, asked
        if weight:
            signal = "inferred" if stage.information == "inferred" else "customer_demand"
            sheet.usual[signal] = routine.mean
        if weight and stage.information == "inferred":
            parts = []
            for number, link in enumerate(links, 1):
                buyer = operation.routines[link.buyer]
                orders, behind = (f"orders_{number}", f"behind_{number}") if len(links) > 1 else (asked, signal)
                sheet.usual[orders] = link.ratio * buyer.mean
                if buyer.inverse and chain.infers(link):
                    sheet._filter(behind, buyer.inverse, orders, sheet.usual[orders])
                parts.append(Term(1.0, behind if behind in sheet.steps else orders))
            sheet.steps.setdefault(signal, parts)
        if 0 < weight < 1:
            sheet.steps["blend"], signal = [Term(1 - weight, asked), Term(weight, signal)], "blend"
            sheet.usual[signal] = routine.mean
        sheet._filter("forecast", routine.forecast, signal, routine.rule.horizon * routine.mean)
        return sheet

    def constant(self, step: str) -> float:
        constant = self.usual[step] - sum(term.weight * self.usual[term.column] for term in self.steps[step])
        return constant if abs(constant) > NEGLIGIBLE * abs(self.usual[step]) else 0.0

    @property
    def memory(self) -> dict[str, int]:
        """How many earlier periods are needed of each column."""
        terms = [term for each in self.steps.values() for term in each]
        return {name: max((term.lag for term in terms if term.column == name), default=0) for name in self.usual}

    def filled(self, demand: Array, customer_demand: Array, by_buyer: Sequence[Array]) -> Mapping[str, Array]:
        """Work out every column, for periods that follow steady demand."""
        given = {"demand": demand, "customer_demand": customer_demand, "new_orders": np.sum(by_buyer, axis=0)}
        given |= {f"orders_{number}": orders for number, orders in enumerate(by_buyer, 1)}
        swings = {name: given[name] - usual for name, usual in self.usual.items() if name not in self.steps}
        for step, terms in self.steps.items():
            inflow, feedback = np.zeros(len(demand)), np.eye(1, self.memory[step] + 1)[0]
            for weight, column, lag in terms:
                if column == step:
                    feedback[lag] = -weight
                else:
                    inflow += weight * delay(swings[column], lag)[: len(demand)]
            swings[step] = Filter(np.ones(1), feedback).run(inflow)
        return {name: self.usual[name] + swing for name, swing in swings.items()}

    def _filter(self, step: str, rule: Filter, source: str, usual: float) -> None:
        terms = [Term(weight, source, lag) for lag, weight in enumerate(rule.numerator.tolist())]
        terms += [Term(-weight, step, lag) for lag, weight in enumerate(rule.denominator.tolist()) if lag]
        self.steps[step], self.usual[step] = [term for term in terms if abs(term.weight) > NEGLIGIBLE], usual
