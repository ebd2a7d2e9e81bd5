"""A signed contract's rules, run through the demand that really came: the status quo's, and the agreed ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.agents.recorded_firm import RecordedFirm
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.engines.estimates import TRACED
from supplypact.engines.operation import Operation, Settings
from supplypact.engines.outlook import outlooks
from supplypact.models.operating_chain import OperatingModel, eased_in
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
        """One figure of the entries, by period and firm."""
        return np.transpose([[getattr(entry, key) for entry in firm.entries] for firm in self.firms.values()])

    def columns(self, name: str) -> dict[str, Array]:
        """A firm's `Worksheet`, filled in. The ``adjustment`` is for seasonality, trend and recent errors."""
        firm = self.firms[name]
        traced = dict(zip(TRACED, self.trace[:, self.operation.chain.index[name]].T, strict=False))
        asked = np.transpose([entry.asked for entry in firm.entries])
        columns = Worksheet.of(self.operation, name).filled(traced["incoming"], traced["known_demand"], list(asked))
        plain = firm.rule.offset + firm.rule.forecast_gain * columns.get("forecast", 0.0)
        return {**columns, "adjustment": np.array([entry.target for entry in firm.entries]) - plain}


def run_status_quo(contract: SignedContract, demand: Array) -> Array:
    """The trace of the contract's periods, had there been no deal. ``demand`` is by period and firm."""
    return _model(contract, contract.status_quo, demand, OperatingFirm).run()[contract.start :]


def follow_books(contract: SignedContract, actuals: Actuals) -> Followed:
    """Warm the agreed rules up, and then take every firm through its books."""
    model = _model(contract, contract.agreed, actuals.columns["demand"], RecordedFirm)
    firms = cast("dict[str, RecordedFirm]", model.firms)
    for _ in range(contract.start):
        model.step()
    for period in range(len(actuals.labels)):
        for place, firm in enumerate(firms.values()):
            firm.books = {key: float(values[period, place]) for key, values in actuals.columns.items()}
        model.step()
    return Followed(contract.operation(contract.agreed), model.trace, firms)


def _model(contract: SignedContract, regime: Regime, demand: Array, kind: type[OperatingFirm]) -> OperatingModel:
    operation, rows = contract.operation(regime), {}
    for stream in contract.streams:
        past = eased_in(stream.mean, stream.history, contract.lead_in)
        for name, share in stream.retailers.items():
            rows[name] = np.append(share * past, demand[:, operation.chain.index[name]])
    start, fits = contract.start, [stream.fit for stream in contract.streams]
    hazards = [np.append(row[:start], np.resize(row[start:], len(demand))) for row in contract.hazards]
    expected = None
    if any(fits):
        pooled = contract.operation(regime, apart=False)
        expected = outlooks(pooled, fits, contract.lead_in, follow_errors=contract.follow_errors)
    rates, agents = dict.fromkeys(contract.names, CostRates()), dict.fromkeys(contract.names, kind)
    settings = Settings(shortage=contract.shortage, returns=contract.returns)
    paths = np.array([*(rows[name] for name in operation.chain.markets), *hazards])
    return OperatingModel(operation, rates, paths, settings, 0, agents, expected)
