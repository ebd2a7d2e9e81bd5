"""The contract `trade-terms`: frozen periods, a rebate on each unit ordered and a penalty for lateness."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, TypeAdapter, ValidationError

from supplypact.chain.filters import Array
from supplypact.chain.spec import NonNegative, Number, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.penalty_search import PenaltySearch, best_equilibrium
from supplypact.contracts.trade_links import Penalties, TradeLinks
from supplypact.errors import suggest, warn
from supplypact.games.game import Plan
from supplypact.games.link_terms import LinkTerms
from supplypact.games.transfers import Transfers

MOST_SPLITS = 5
"""Under lost sales, the rebates and the firms' replies to them are worked out in turn at most so many times."""


def _rate_or_table(rate: Any, by: str) -> PlainValidator:
    def check(value: Any) -> Any:
        cells = value.values() if isinstance(value, Mapping) else [value]
        try:
            parsed = TypeAdapter(dict[str, rate] if isinstance(value, Mapping) else rate).validate_python(value)
            if not any(isinstance(each, bool) for each in cells):
                return parsed
        except ValidationError:
            pass
        least = " of 0 or more" * (rate is NonNegative)
        raise SpecError(f"should be a number{least}, or a table of those by {by}; found {value!r:.60}")

    return PlainValidator(lambda value: value if value is None else check(value))


class TradeTerms(Contract):
    """Terms that rest on each link's orders and deliveries alone. Each firm then orders as it likes.

    A supplier pays its buyer a ``rebate`` per unit ordered, and a ``late_penalty`` per unit and period of delay.
    Each is one number for all links, or a table: rebates by buyer, and penalties by supplier. Penalties that are left
    out are those with the cheapest equilibrium, and rebates that are left out give each firm its agreed gain.
    """

    kind = "trade-terms"
    games = ("base-stock", "forecast")
    coordinates = True
    fixes_plan = False
    rebate: Annotated[float | dict[str, float] | None, _rate_or_table(Number, "buyer")] = None
    late_penalty: Annotated[float | dict[str, float] | None, _rate_or_table(NonNegative, "supplier")] = None

    @property
    def fixes_split(self) -> bool:
        return self.rebate is not None

    @property
    def prices_lateness(self) -> bool:
        stated = self.late_penalty
        return any(stated.values()) if isinstance(stated, Mapping) else bool(stated)

    def supported(self, brief: Brief) -> tuple[Self, Plan]:
        links = TradeLinks(brief.game.physics, brief.groups)
        if not links.links:
            return self, brief.plan
        today = brief.baseline.plan if brief.baseline else None
        found = best_equilibrium(brief, self.stated_penalties(links), self._stated_rebates(links), today)
        if links.physics.shortage == "lost" and not self.fixes_split:  # a lost sale then loses its rebate too
            for _ in range(MOST_SPLITS):
                before = replace(brief, plan=found.plan)
                found = best_equilibrium(before, found.penalties, self._rebates(before, links, found.penalties))
                if found.plan == before.plan:
                    break
        if not found.settled:
            warn("Under the trade terms, best replies had not converged; the figures are for where they stopped.")
        return self.model_copy(update={"late_penalty": dict(found.penalties)}), found.plan

    def draft(self, brief: Brief) -> Transfers:
        links = TradeLinks(brief.game.physics, brief.groups)
        if not links.links:
            return Transfers.none(links.physics)
        penalties = self.stated_penalties(links)
        if len(penalties) < len(links.suppliers):
            penalties = PenaltySearch(brief.game, brief.groups, penalties).derived(brief.plan)
        rebates, frozen = self._rebates(brief, links, penalties), links.physics.frozen_periods(brief.plan)
        signed = tuple(
            LinkTerms.of(link, frozen[link], rebate, penalties[str(link.supplier)])
            for link, rebate in zip(links.links, rebates, strict=True)
        )
        rows = [each.to_dict() for each in signed]
        common = {key: rows[0][key] for key in ("frozen_periods", "rebate", "late_penalty")}
        terms = {key: value for key, value in common.items() if all(row[key] == value for row in rows)}
        return replace(links.transfers(penalties, rebates), terms=terms | {"links": rows}, links=signed)

    def _rebates(self, brief: Brief, links: TradeLinks, penalties: Penalties) -> Array:
        if (stated := self._stated_rebates(links)) is not None:
            return stated
        wanted = brief.game.under(links.transfers(penalties)).costs(brief.plan) - brief.agreed_costs
        return links.rebates_paying(wanted, links.physics.measures(brief.plan))

    def _stated_rebates(self, links: TradeLinks) -> Array | None:
        """Return the rebate of each link. A table gives none to the buyers that it leaves out."""
        if self.rebate is None:
            return None
        by_buyer = _by_firm(self.rebate, [link.buyer for link in links.chain.deals], "rebate", "buys from a firm")
        return np.array([by_buyer.get(link.buyer, 0.0) for link in links.links])

    def stated_penalties(self, links: TradeLinks) -> Penalties:
        """Return the penalties that need no search: those that are given, or 0 where no supplier can be late."""
        suppliers = [str(link.supplier) for link in links.chain.deals]
        stated = _by_firm(self.late_penalty, suppliers, "late_penalty", "supplies a firm")
        if links.physics.shortage != "expedite":
            return {name: stated[name] for name in links.suppliers if name in stated}
        if any(stated.values()):
            problem = 'no buyer waits in this model; leave it out, or use method = "simulated" and shortage = "backlog"'
            raise SpecError(problem, ("contract", "late_penalty"))
        return dict.fromkeys(links.suppliers, 0.0)


def _by_firm(stated: float | Mapping[str, float] | None, firms: list[str], key: str, role: str) -> Mapping[str, float]:
    if not isinstance(stated, Mapping):
        return {} if stated is None else dict.fromkeys(firms, stated)
    for name in stated:
        if name not in firms:
            raise SpecError(
                f"{name!r} is no firm that {role}; {suggest(name, dict.fromkeys(firms))}", ("contract", key)
            )
    return stated
