"""A scenario's histories, each fitted, and how all its demands move together."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from supplypact.chain.demand import Demand
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.outlook import foresight
from supplypact.errors import InputError, recording_warnings, warn
from supplypact.games.simulated.frozen_ranges import imposed_periods
from supplypact.history.fit import Fit, latest, summarise
from supplypact.history.panel import Panel, common_period
from supplypact.history.record import History
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario

NOTICEABLE = 0.02
"""How far a drawn correlation may be from the one wanted without a warning."""


class Fitted(NamedTuple):
    """A history and the ``demand`` that the game takes it for. With no ``fit``, that is its values drawn at random."""

    history: History
    demand: Demand
    fit: Fit | None

    @property
    def shocks(self) -> Array:
        return self.fit.shocks if self.fit else latest(self.history).values

    def to_dict(self) -> dict[str, Any]:
        return self.fit.to_dict() if self.fit else {"history": summarise(self.history)}


class Stores:
    """``common`` is the top-level history, and ``own`` has those of firms.

    Each stream of demand has one of the ``names``: its retailer's, or those of all that share it. ``fitted`` has the
    streams that are histories, in the streams' order.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, outline = scenario, scenario.outline()
        regimes = [outline]
        if imposed := imposed_periods(outline, scenario.deal.frozen_periods):
            regimes.append(outline.freezing(imposed))
        if any(firm.today and firm.today.review_period for firm in scenario.firms):
            regimes.append(scenario.as_today().outline())
        self._ahead = max(map(foresight, regimes))
        self.common = self._fit(scenario.demand) if isinstance(scenario.demand, HistoryDemand) else None
        self.own: dict[str, Fitted] = {}
        for firm in scenario.firms:
            if isinstance(firm.demand, HistoryDemand):
                with _naming(firm.name):
                    self.own[firm.name] = self._fit(firm.demand)
        retailers: list[list[str]] = [[] for _ in outline.streams]
        for name, (stream, _) in outline.markets.items():
            retailers[stream].append(name)
        self.names = [" + ".join(each) for each in retailers]
        streams = zip(self.names, outline.streams, strict=True)
        found = {name: self.own.get(name, self.common) for name, each in streams if isinstance(each, HistoryDemand)}
        self.fitted = {name: each for name, each in found.items() if each}
        self.panel = self._line_up() if len(self.fitted) > 1 else None

    @property
    def histories(self) -> dict[str, History]:
        return {name: each.history for name, each in self.fitted.items()}

    @property
    def period(self) -> str | None:
        return common_period(self.histories.values())

    def correlation(self) -> Array:
        """Between the streams' shocks: as stated, and as found in the histories. The two sets are independent."""
        matrix = pd.DataFrame(np.eye(len(self.names)), self.names, self.names)
        for part in (self._scenario.stated_correlation(), self.panel.correlation if self.panel else None):
            if part is not None:
                matrix.loc[part.index, part.columns] = part
        return matrix.to_numpy()

    def warn_if_unattainable(self, chain: Chain) -> None:
        if chain.joint.copula:
            rows, attained = chain.joint.correlated, chain.joint.copula.attained
            wanted = chain.joint.correlation[np.ix_(rows, rows)]
            i, j = np.unravel_index(np.abs(attained - wanted).argmax(), wanted.shape)
            if abs(attained[i, j] - wanted[i, j]) > NOTICEABLE:
                warn(
                    f"With their distributions, the demands of {self.names[rows[i]]} and {self.names[rows[j]]} are "
                    f"simulated with a correlation of {attained[i, j]:.2f}, not {wanted[i, j]:.2f}."
                )

    def with_histories(self, histories: Mapping[str, History]) -> Scenario:
        """The scenario with others in place of the `histories`."""

        def replaced(demand: Demand | None, name: str) -> Demand | None:
            return demand.but(data=histories[name]) if demand and name in histories else demand

        scenario, first = self._scenario, self.names[0]
        firms = tuple(firm.model_copy(update={"demand": replaced(firm.demand, firm.name)}) for firm in scenario.firms)
        common = scenario.demand if first in self.own or not self.common else replaced(scenario.demand, first)
        return scenario.model_copy(update={"firms": firms, "demand": common})

    def to_dict(self) -> dict[str, Any]:
        described = self.common.to_dict() if self.common else {}
        if self.own:
            described["firms"] = {name: each.to_dict() for name, each in self.fitted.items()}
        return described | ({"correlation": self.panel.correlation.to_dict()} if self.panel else {})

    def _fit(self, spec: HistoryDemand) -> Fitted:
        scenario, history = self._scenario, spec.read()
        simulated = scenario.method == "simulated" and scenario.game_kind.timing == "periods"
        return Fitted(history, *scenario.game_kind.fit(history, spec.calendar, self._ahead, simulated=simulated))

    def _line_up(self) -> Panel:
        histories = self.histories
        panel = Panel.of(histories, {name: each.shocks for name, each in self.fitted.items()})
        if panel.apart:
            ((first, second), reason), *more = panel.apart.items()
            others = f" So are {len(more)} more of the pairs." * bool(more)
            warn(f"The histories of {first} and {second} are taken as independent, as {reason}.{others}")
        elif len({len(each.labels) for each in histories.values() if each.labels[0] == "1"}) > 1:
            warn("The histories have no dates and differ in length. They are taken to start in the same period.")
        return panel


@contextmanager
def _naming(firm: str) -> Iterator[None]:
    """Say whose history each doubt or refusal is about."""
    try:
        with recording_warnings() as caught:
            yield
    except InputError as error:
        raise InputError(f"the history of {firm!r}: {error}") from None
    for each in caught:
        warnings.warn(f"{firm}: {each.message}", each.category, stacklevel=1)
