"""Savings under every sharing rule, for a scenario or for a user's own table."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from supplypact.chain.distributions import Normal
from supplypact.chain.graph import Chain, Groups
from supplypact.chain.spec import Fraction, NonNegative, Number, Spec
from supplypact.chain.stage import Stage
from supplypact.errors import InputError, NoPlanError, regime, warn
from supplypact.models.protocols.protocol import needs_sharing
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import blaming, read_tables
from supplypact.sharing.coalition_values import Coalition, GraphWorths, LinkShare, TableWorths, Worths
from supplypact.sharing.rule_comparison import Shares, compare_rules
from supplypact.sharing.sharing_rules import WITH_OUTSIDERS
from supplypact.studies.auditing.effort import seconds_for_a_plan

WorthsLike = Mapping[Any, Any] | str | PathLike[str]
SECONDS = 30.0


def share_case(case: Case) -> Shares:
    case.check(regimes=True)
    case = case.parties
    try:
        case.cooperation.plan(case.chain.trees)
    except NoPlanError as error:
        warn(f"These are the savings of separate groups. For all links {needs_sharing(error)}.")
    with regime("the coalitions' own plans"):
        return compare_rules_on(case, SECONDS)


def compare_rules_on(case: Case, seconds: float) -> Shares:
    """Every rule on a case, with roughly so many seconds for what outsiders gain, or more if its own rule needs it."""
    needed = 2 * len(case.chain) * (case.scenario.deal.sharing in WITH_OUTSIDERS)
    powers = {stage.name: stage.bargaining_power for stage in case.chain}
    plans = max(seconds / seconds_for_a_plan(case), needed)
    return compare_rules(case.cooperation.worths, powers, case.rng("shares"), plans)


def share_worths(source: WorthsLike, rng: np.random.Generator) -> Shares:
    """``source`` maps coalitions, as "A,B" or ("A", "B"), to their values, or lists ``links`` as `SavingLink`."""
    with blaming(source):
        table = source if isinstance(source, Mapping) else read_tables(Path(source), most_bytes=100_000_000)
        by_link = isinstance(table.get("links"), list | tuple)
        return compare_rules(_from_links(LinkTable(**table)) if by_link else _from_table(table), {}, rng)


class SavingLink(Spec):
    """What one link saves, whichever others are signed."""

    buyer: str
    supplier: str
    saving: Number
    adoption_cost: NonNegative = 0.0
    buyer_share: Fraction = 0.5


class LinkTable(Spec):
    links: tuple[SavingLink, ...]


def _from_links(table: LinkTable) -> Worths:
    # Laying the links out as a chain finds loops and double suppliers, and orders them from the customers up.
    demand = Normal(mean=1, sd=1)
    suppliers = dict.fromkeys(link.supplier for link in table.links)
    buyers = {link.buyer: link for link in table.links}
    stages = [
        Stage(name=link.buyer, supplier=link.supplier, demand=None if link.buyer in suppliers else demand)
        for link in table.links
    ]
    names = Chain([*stages, *(Stage(name=name) for name in suppliers if name not in buyers)], None).names

    def worth(part: Coalition) -> float:
        return sum(link.saving - link.adoption_cost for link in table.links if {link.buyer, link.supplier} <= part)

    def gains(groups: Groups) -> dict[str, float]:
        """A link's saving is booked to its buyer. No rule's shares depend on which of its two firms has it."""
        signed = (link for link in table.links for group in groups if link.buyer in group and link.supplier in group)
        return dict.fromkeys(names, 0.0) | {link.buyer: link.saving - link.adoption_cost for link in signed}

    ordered = (buyers[name] for name in names if name in buyers)
    links = [LinkShare(link.buyer, link.supplier, link.buyer_share, link.adoption_cost) for link in ordered]
    return GraphWorths(names, links, worth, gains)


def _from_table(table: Mapping[Any, Any]) -> Worths:
    worths: dict[Any, float] = {}
    seen: dict[Coalition, Any] = {}
    for key, worth in table.items():
        listed = key if isinstance(key, tuple | frozenset) else str(key).split(",")
        names = tuple(str(name).strip() for name in listed) or ("",)
        if isinstance(worth, bool) or not isinstance(worth, int | float) or not abs(worth) < 1e300:
            raise InputError(f"{key!r}: a coalition value is a number; found {worth!r:.60}")
        if names == ("",) and worth == 0:
            continue
        if "" in names or len(set(names)) < len(names):
            raise InputError(f'{key!r}: name each player once, separated by commas, as in "A,B"')
        if seen.setdefault(frozenset(names), key) != key:
            raise InputError(f"{key!r} and {seen[frozenset(names)]!r} are the same coalition; keep one")
        worths[names] = worth
    return TableWorths(worths)
