"""Runs a signed contract's rules through the demand that really came: the status quo's, and the agreed ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.agents.recorded_firm import RecordedFirm
from supplypact.chain.filters import Array
from supplypact.engines.estimates import TRACED
from supplypact.engines.operation import Operation
from supplypact.models.history_run import HistoryModel
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.signed_contract import Regime, SignedContract
from supplypact.settlement.worksheet import Worksheet


@dataclass(frozen=True, eq=False)
class Followed:
    """The trace from the very start, warm-up included, and the firms with their entries for each of those periods."""

    operation: Operation
    trace: Array
    firms: Mapping[str, RecordedFirm]

    def entries(self, key: str) -> Array:
        """Give one figure of the entries, by period and firm."""
        return np.transpose([[getattr(entry, key) for entry in firm.entries] for firm in self.firms.values()])

    def columns(self, name: str) -> dict[str, Array]:
        """Fill in a firm's `Worksheet`. The ``adjustment`` is for seasonality, trend and recent errors."""
        firm = self.firms[name]
        traced = dict(zip(TRACED, self.trace[:, self.operation.chain.index[name]].T, strict=False))
        asked = np.transpose([entry.asked for entry in firm.entries])
        columns = Worksheet.of(self.operation, name).filled(traced["incoming"], traced["known_demand"], list(asked))
        plain = firm.rule.offset + firm.rule.forecast_gain * columns.get("forecast", 0.0)
        return {**columns, "adjustment": np.array([entry.target for entry in firm.entries]) - plain}


def run_status_quo(contract: SignedContract, demand: Array) -> Array:
    """Give the trace of the contract's periods, had there been no deal. ``demand`` is by period and firm."""
    return _model(contract, contract.status_quo, demand, OperatingFirm).finish()


def follow_books(contract: SignedContract, actuals: Actuals, slack: float = 0.0) -> Followed:
    """Warm the agreed rules up, and then take every firm through its books, which may be off by ``slack``."""
    model = _model(contract, contract.agreed, actuals.columns["demand"], RecordedFirm)
    firms = cast("dict[str, RecordedFirm]", model.firms)
    for firm in firms.values():
        firm.slack = slack
    for period in range(len(actuals.labels)):
        for place, firm in enumerate(firms.values()):
            firm.books = {key: float(values[period, place]) for key, values in actuals.columns.items()}
        model.step()
    return Followed(contract.operation(contract.agreed), model.trace, firms)


def _model(contract: SignedContract, regime: Regime, demand: Array, kind: type[OperatingFirm]) -> HistoryModel:
    start, agents = contract.start, dict.fromkeys(contract.names, kind)
    hazards = [np.append(row[:start], np.resize(row[start:], len(demand))) for row in contract.hazards]
    return HistoryModel(contract.operation(regime), contract.warm_up, demand, hazards=hazards, agents=agents)
