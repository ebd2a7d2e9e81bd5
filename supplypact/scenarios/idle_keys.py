"""Keys that a scenario gives and that change nothing. Release 0.1 accepted them, so they get a warning."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from supplypact.chain.distributions import CompoundPoisson
from supplypact.chain.forecasters import Smoothing
from supplypact.chain.graph import Chain
from supplypact.chain.policies import BaseStock
from supplypact.chain.spec import Spec
from supplypact.errors import warn
from supplypact.scenarios.deal_rules import BUILT_IN
from supplypact.scenarios.firm import Firm
from supplypact.scenarios.history_demand import HistoryDemand
from supplypact.scenarios.scenario import Scenario

BARGAINING = ("proposals", "disclosure")
"""The protocols in which firms make offers."""


class Idle(NamedTuple):
    """Some ``keys`` of the ``table`` at a ``place``, which do nothing ``when`` a thing is so, for this ``reason``."""

    place: str
    table: Spec | None
    keys: str
    when: object
    reason: str


def warn_of_idle_keys(scenario: Scenario, chain: Chain) -> None:
    for reason, keys in idle_keys(scenario, chain).items():
        named = ", ".join(map(repr, keys[:5])) + f" and {len(keys) - 5} more" * (len(keys) > 5)
        warn(f"{named} {'does' if len(keys) == 1 else 'do'} nothing {reason}.")


def idle_keys(scenario: Scenario, chain: Chain) -> dict[str, list[str]]:
    """Their dotted names, by reason. Each reason holds under either method."""
    reasons: dict[str, str] = {}
    for place, table, keys, when, reason in _of_scenario(scenario, chain):
        for key in keys.split():
            if when and table is not None and _is_written(table, key):
                reasons.setdefault(place + key, reason)
    found: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        found.setdefault(reason, []).append(name)
    return found


def _is_written(table: Spec, key: str) -> bool:
    """A resolved scenario spells out every default, which is not the user's doing."""
    if key not in table.model_fields_set or (value := getattr(table, key)) is None:
        return False
    resolved = all(name in table.model_fields_set for name, given in table if given is not None)
    return not (resolved and value == getattr(type(table).model_fields.get(key), "default", None))


def _of_scenario(scenario: Scenario, chain: Chain) -> Iterator[Idle]:
    kind, deal, here = scenario.game_kind, scenario.deal, f"in the {scenario.game_kind.label} game"
    once = kind.timing != "periods"
    yield Idle("", scenario, "tracking", once, here)
    yield Idle("", scenario, "method", once and scenario.method != "exact", f"{here}, which is solved exactly")
    yield Idle("simulation.", scenario.simulation, "warm_up shortage returns smoothing", once, here)
    yield Idle("simulation.", scenario.simulation, "periods replications", kind.timing is None, here)
    yield Idle("deal.", deal, "information", not kind.forecasts, here)
    yield Idle("deal.", deal, "frozen_periods", not chain.frozen_ranges, "unless a link has a range of them")
    levels = any(_counts_stock_below(firm, chain) for firm in scenario.firms)
    yield Idle("", scenario, "tracking", kind.forecasts and not levels, f"{here} unless a supplier has a 'level'")
    own = kind.timing and all(firm.demand for firm in scenario.firms if firm.name in chain.markets)
    yield Idle("", scenario, "demand", own, "as every retailer has a demand of its own")
    yield Idle(
        "market.", scenario.market, "split substitution cross_slope", len(chain.markets) < 2, "with one retailer"
    )
    if deal.protocol in BUILT_IN:  # a user's own may read any key
        under = f"under the protocol {deal.protocol!r}"
        yield Idle("deal.", deal, "menu", deal.protocol != "take-it-or-leave-it", under)
        yield Idle("deal.", deal, "truthful collusion_proof", deal.protocol != "designed", under)
        bargains = deal.protocol in BARGAINING
        yield Idle(
            "deal.", deal, "sharing", not (bargains or deal.protocol == "designed" or deal.sharing == "link"), under
        )
        no_offers = not bargains or deal.sharing != "bargaining"
        unless = f"with sharing = {deal.sharing!r}" if bargains else under
        yield Idle("deal.", deal, "deadline", no_offers, unless)
        yield from (Idle(f"firms.{firm.name}.", firm, "tactic", no_offers, unless) for firm in scenario.firms)
    for place, holder in [("", scenario), *((f"firms.{firm.name}.", firm) for firm in scenario.firms)]:
        if isinstance(demand := getattr(holder, "demand", None), CompoundPoisson):
            yield Idle(f"{place}demand.", demand, "change", once, here)
        if isinstance(demand, HistoryDemand):
            yield Idle(f"{place}demand.", demand, "calendar", not kind.forecasts and demand.calendar != "auto", here)
    for firm in scenario.firms:
        for idle in _of_firm(firm, scenario, chain):
            yield idle._replace(place=f"firms.{firm.name}.{idle.place}")


def _of_firm(firm: Firm, scenario: Scenario, chain: Chain) -> Iterator[Idle]:
    kind, here = scenario.game_kind, f"in the {scenario.game_kind.label} game"
    claims = {"": firm, "reports.": firm.reports} | {f"beliefs.{n}.": c for n, c in enumerate(firm.beliefs or (), 1)}
    for place, claim in claims.items():
        foreign = [rate for rate in (claim and claim.model_extra) or () if rate not in kind.rate_names]
        yield Idle(place, claim, " ".join([*kind.idle_rates, *foreign]), True, here)
    yield Idle("", firm, "lead_time transit_cost", kind.timing == "season", here)
    yield Idle("", firm, "allocation", len(chain.buyers[firm.name]) < 2, "for a firm without several buyers")
    expedites = kind.timing == "periods" and scenario.simulation.shortage == "expedite"
    yield Idle("", firm, "allocation", expedites, "as a firm that expedites is never short")
    yield Idle("", firm, "allocation", kind.timing is None, here)
    yield Idle("", firm, "allocation", kind.timing == "season" and not firm.capacity, "without a 'capacity' to ration")
    yield Idle(
        "",
        firm,
        "trust",
        firm.trust is not None and not scenario.forecasts(),
        "without a buyer whose 'beliefs' differ in demand",
    )
    outside, unsupplied = all(link.supplier is None for link in firm.links), "without a firm as the supplier"
    yield Idle("", firm, "transit_cost buyer_share", outside, unsupplied)
    reviews = firm.review > 1 or (firm.today and firm.today.review_period)
    yield Idle("", firm, "review_start", not reviews, "without a 'review_period' above 1")
    ranged = isinstance(firm.frozen_periods, tuple)
    yield Idle("", firm, "frozen_periods", outside and ranged, f"beyond the low end of a range {unsupplied}")
    told_twice = firm.name in chain.markets and firm.information != "orders"
    yield Idle("", firm, "information sharing_rate", told_twice, "for a firm that sees demand itself")
    moves_free = not kind.prices_transit and not (firm.assembles and len(firm.links) > 1)
    only_parts = f"{here}, except on parts that wait for assembly"
    yield Idle("", firm, "transit_cost", moves_free, only_parts)
    for number, supply in enumerate(firm.suppliers or (), start=1):
        yield Idle(f"suppliers.{number}.", supply, "transit_cost", moves_free, only_parts)
        yield Idle(f"suppliers.{number}.", supply, "transit_cost", supply.name is None, unsupplied)
    for key in ("lead_time", "order_delay", "transit_cost", "frozen_periods"):
        overridden = firm.suppliers and all(getattr(supply, key) is not None for supply in firm.suppliers or ())
        yield Idle("", firm, key, overridden, "as each of its 'suppliers' has its own")
    if isinstance(firm.forecast, Smoothing) and firm.forecast.fit:
        yield Idle("forecast.", firm.forecast, "fit", not firm.forecast.open_ranges(), "once every constant is given")
    if isinstance(firm.policy, BaseStock):
        yield Idle("", firm, "forecast", True, "for the orders of a base-stock policy")
        echelon = partial(Idle, "policy.", firm.policy, "echelon")
        yield echelon(not _counts_stock_below(firm, chain), "without a 'level' and buyers")
        yield echelon(scenario.tracking == "echelon", "under echelon tracking")
        yield echelon(not kind.forecasts, f"{here} but in simulate with every level given; use 'tracking'")


def _counts_stock_below(firm: Firm, chain: Chain) -> bool:
    """Whether it has a level that could."""
    return isinstance(firm.policy, BaseStock) and firm.policy.level is not None and bool(chain.buyers[firm.name])
