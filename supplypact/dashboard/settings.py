"""The dashboard's controls, and the chain that their values give."""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

from supplypact.agents.conducts import Conduct, Loyal
from supplypact.errors import SupplypactWarning, recording_warnings
from supplypact.models.deal import PROTOCOLS
from supplypact.models.supply_chain import SupplyChain
from supplypact.scenarios.firm import Firm
from supplypact.scenarios.scenario import Scenario

RATE_LABELS = {
    "holding_cost": "Holding",
    "backorder_cost": "Backorder",
    "customer_backorder_cost": "Customer backorder",
    "order_cost": "Per order",
}

_warnings_lock = threading.Lock()  # Python's warning filters are shared by all threads.


class Control(NamedTuple):
    """A key in a table of the scenario, or of one ``firm``. With no ``options`` it is a number."""

    label: str
    table: str
    key: str
    initial: str | float
    options: tuple[str, ...] = ()
    firm: str | None = None


class InitialChain(NamedTuple):
    """A chain after its talks and before its first period. It is only ever copied, never stepped."""

    scenario: Scenario
    chain: SupplyChain
    warnings: list[str]


def controls_of(scenario: Scenario) -> list[Control]:
    rules = scenario.relationship
    assert rules is not None
    return [
        Control("Protocol", "deal", "protocol", scenario.deal.protocol, tuple(PROTOCOLS)),
        Control("Inspection rate", "relationship", "inspection", rules.inspection),
        Control("Fine", "relationship", "fine", rules.fine),
        *(control for firm in scenario.firms for control in _controls_of_firm(firm)),
    ]


def _controls_of_firm(firm: Firm) -> list[Control]:
    """Return controls for a firm's conduct, and for the cost rates that the scenario gives it."""
    conduct = (firm.conduct or Loyal()).label
    conducts = tuple(dict.fromkeys([*Conduct.kinds(), conduct]))
    rates = [key for key in RATE_LABELS if key in firm.model_fields_set and getattr(firm, key) is not None]
    return [
        Control("Conduct", "firms", "conduct", conduct, conducts, firm.name),
        *(Control(RATE_LABELS[key], "firms", key, getattr(firm, key), firm=firm.name) for key in rates),
    ]


def adjusted(scenario: Scenario, chosen: Mapping[Control, Any]) -> Scenario:
    """Apply the controls' values. One at its initial value changes nothing, so a conduct keeps its parameters."""

    def changed(part: Any, table: str, firm: str | None = None) -> dict[str, Any]:
        here = (control for control in chosen if (control.table, control.firm) == (table, firm))
        given = {key: getattr(part, key) for key in part.model_fields_set}
        return given | {control.key: chosen[control] for control in here if chosen[control] != control.initial}

    return scenario.but(
        deal=changed(scenario.deal, "deal"),
        relationship=changed(scenario.relationship, "relationship"),
        firms=[changed(firm, "firms", firm.name) for firm in scenario.firms],
    )


def open_chain(scenario: Scenario) -> InitialChain:
    scenario = scenario.but(relationship=scenario.relationship or {})
    with _warnings_lock, recording_warnings() as caught:
        chain = SupplyChain(scenario, scenario.seed)
    said = (str(each.message) for each in caught if each.category is SupplypactWarning)
    return InitialChain(scenario, chain, list(dict.fromkeys(said)))
