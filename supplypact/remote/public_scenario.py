"""The scenario that all parties share, which has beliefs in place of rates, and a firm's own file of rates."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import fsum
from os import PathLike
from pathlib import Path
from typing import Any

from supplypact.chain.costs import STANDARD_RATES
from supplypact.chain.graph import Chain
from supplypact.chain.owners import OwnersChain
from supplypact.chain.spec import SpecError
from supplypact.errors import InputError, suggest, warn
from supplypact.phrases import listing
from supplypact.scenarios.files import ScenarioLike, blaming, load_completed, read_tables
from supplypact.scenarios.firm import Claim
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario
from supplypact.settlement.cards import digest

GAMES, CONTRACTS = ("forecast", "base-stock"), ("lump-sum", "trade-terms")
FARTHEST = 1000
"""A firm's rate may be so many times the largest that the others believe it to have."""
LOCAL_KEYS = ("file", "source", "notes", "column")
"""What tells where a history was read from, which differs between machines."""

RatesLike = Mapping[str, Any] | str | PathLike[str]
SiteRates = Mapping[str, Mapping[str, float]]


def public_scenario(source: ScenarioLike) -> Scenario:
    """Read a scenario for private talks. Each rate that it leaves out stands at the mean of the beliefs."""
    scenario = load_completed(source, _with_believed_rates)
    kind, deal = scenario.game_kind.label, scenario.deal
    with blaming(source):
        if kind not in GAMES:
            raise InputError(f"private talks are for the games {listing(GAMES)}, and not for {kind}")
        if (contract := contract_kind(scenario)) not in CONTRACTS:
            raise SpecError(f"private talks sign {' or '.join(CONTRACTS)}, which hold no cost rate", ("contract",))
        if scenario.contract and scenario.contract.fixes_split:
            raise SpecError("the talks set it by bargaining power; leave it out", ("contract", "rebate"))
        if deal.protocol == "designed" and contract != "lump-sum":
            raise SpecError("a designed menu binds the firms to its plan; use lump-sum", ("contract",))
        if deal.protocol not in ("proposals", "disclosure", "designed"):
            raise SpecError("private talks take 'designed', or none for the best plan", ("deal", "protocol"))
        if deal.protocol != "designed" and deal.sharing not in ("bargaining", "nash"):
            raise SpecError("private talks split the gain by bargaining_power; leave it out", ("deal", "sharing"))
        parties = parties_of(scenario)
        if len(parties) < 2 or [len(tree) for tree in parties.trees] != [len(parties)]:
            raise InputError("private talks need two firms or more, all linked; give each chain its own scenario")
    if liars := [firm.name for firm in scenario.firms if firm.reports]:
        warn(f"The 'reports' of {listing(liars)} are ignored: each firm enters what its own file of rates says.")
    return scenario


def parties_of(scenario: Scenario) -> OwnersChain:
    """Return the chain of owners, and of firms that have none. No history is read."""
    return OwnersChain(Chain(scenario.firms, scenario.demand or HistoryDemand()))


def contract_kind(scenario: Scenario) -> str:
    return scenario.contract.label if scenario.contract else CONTRACTS[0]


def scenario_digest(scenarios: Any) -> str:
    """Identify some scenarios' tables, histories included, whatever their files' names and their last bits."""

    def shared(table: dict[str, Any]) -> dict[str, Any]:
        is_history = "values" in table or table.get("kind") == "history"
        local = [key for key in table if key in LOCAL_KEYS or (key == "forecasts" and isinstance(table[key], str))]
        return {key: value for key, value in table.items() if not (is_history and key in local)}

    text = json.dumps(scenarios, default=str)
    return digest(json.loads(text, object_hook=shared, parse_float=lambda number: float(f"{float(number):.9g}")))


def believed_spans(scenario: Scenario) -> dict[tuple[str, str], tuple[float, float]]:
    """Return the lowest and the highest of each rate that some type of a site has."""
    spans = {}
    for site, belief in scenario.beliefs().items():
        for key in STANDARD_RATES:
            if any(values := [getattr(rates, key) for _, rates in belief]):
                spans[site, key] = min(values), max(values)
    return spans


def own_rates(source: RatesLike, scenario: Scenario, party: str) -> SiteRates:
    """Read a party's rates by site: one table for all of its sites, or a table under each site's name."""
    sites, spans = parties_of(scenario).members[party], believed_spans(scenario)
    with blaming(source):
        tables = source if isinstance(source, Mapping) else read_tables(Path(source))
        shared = {key: value for key, value in tables.items() if key not in sites}
        if odd := [key for key, value in tables.items() if isinstance(value, Mapping) != (key in sites)]:
            raise SpecError(f"a table should be named after a site of {party}; {suggest(odd[0], sites)}", (odd[0],))
        return {site: _checked({**shared, **tables.get(site, {})}, site, scenario, spans) for site in sites}


def _checked(
    table: dict[str, Any], site: str, scenario: Scenario, spans: Mapping[tuple[str, str], tuple[float, float]]
) -> dict[str, float]:
    if table.pop("transit_cost", None) is not None:
        warn("'transit_cost' is ignored in a file of rates. It is the scenario's, or else the supplier's holding cost.")
    usable = scenario.game_kind.rate_names
    if unknown := [key for key in table if key not in usable]:
        raise SpecError(f"unknown key {unknown[0]!r}; {suggest(unknown[0], usable)}")
    if missing := [key for own, key in spans if own == site and table.get(key) is None]:
        raise SpecError(f"this key is missing for {site}, whose beliefs have it; add it, even as 0", (missing[0],))
    claim, most = Claim(**table), max((high for (own, _), (_, high) in spans.items() if own == site), default=0.0)
    rates = {key: float(getattr(claim, key) or 0.0) for key in usable}
    for key, rate in rates.items():
        low, high = spans.get((site, key), (0.0, 0.0))
        if rate > FARTHEST * max(most, high) or (key == "order_cost" and rate and not scenario.counts_orders):
            raise SpecError(f"it is far beyond all 'beliefs' about {site}; check its unit, or widen those", (key,))
        if not low <= rate <= high:
            warn(f"The {key} of {site} is outside the beliefs ({low:g} to {high:g}), so the plan may save less.")
    return rates


def _with_believed_rates(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    firms = tables.get("firms")
    if tables.get("game", GAMES[0]) not in GAMES or not isinstance(firms, Sequence):
        return tables
    completed, stating = [], []
    for firm in firms:
        if isinstance(firm, Mapping):
            name, believed = str(firm.get("name")), _mean_rates(firm.get("beliefs"))
            stating += [name] * any(key in firm for key in STANDARD_RATES)
            if "holding_cost" not in (firm := {**believed, **firm}):
                example = "[{ probability = 0.5, holding_cost = 1, backorder_cost = 4 }, ...]"
                raise SpecError(f"list the rates that it may have, as in {example}", ("firms", name, "beliefs"))
        completed.append(firm)
    if stating:
        warn(
            f"The scenario states cost rates for {listing(stating)}, and every party reads it. They serve only as "
            "public figures for today's plan and the beliefs. Keep true rates out of it."
        )
    return {**tables, "firms": completed}


def _mean_rates(types: Any) -> dict[str, float]:
    """Return the mean of each rate that some types state. What is wrong with them is left for the scenario to say."""
    means = {}
    for key in STANDARD_RATES:
        with suppress(TypeError, ValueError, LookupError, ZeroDivisionError):
            if stated := [each for each in types if key in each]:
                means[key] = 1.0
                chances = [float(each["probability"]) for each in stated]
                mean = fsum(p * float(each[key]) for p, each in zip(chances, stated, strict=True)) / fsum(chances)
                means[key] = mean if 0 <= mean <= 1e15 else 1.0
    return means
