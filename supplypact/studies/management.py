"""Gathers each party's gain, service and stock for the page that its management reads."""

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.estimates import ROUNDING
from supplypact.errors import ignoring_warnings
from supplypact.games.chain_game import Outcome
from supplypact.games.one_season import ORDER_MEASURES
from supplypact.games.physics import Physics
from supplypact.models.deal import Deal
from supplypact.report.formats import stems
from supplypact.report.pages.management_page import CARRYING_RATE, PartyFacts, management_page
from supplypact.scenarios.case import Case
from supplypact.studies.assortment import Assortment
from supplypact.studies.simulation import batches, real_settings
from supplypact.studies.verdict.advice import Verdict


def management_pages(assortment: Assortment, deal: Deal, verdict: Verdict) -> dict[str, str]:
    """Write a page for each owner, and for each firm that has none, by path."""
    case, flows = assortment.case, party_flows(assortment, deal, verdict.periods_per_year)
    pages = {}
    for party, stem in stems(flows["party"].unique()).items():
        own = flows[flows["party"] == party]
        facts = PartyFacts(party, bool(own["site"].isin(deal.signers).any()), own, case.kind.timing == "season")
        pages[f"management/{stem}.html"] = management_page(facts, verdict.to_dict())
    return pages


def party_flows(assortment: Assortment, deal: Deal, periods_per_year: float | None) -> pd.DataFrame:
    """Make the table of `PartyFacts.flows` for all parties, with a column ``party``."""
    values = assortment.unit_values
    priced = any(value != 1 for value in values.values())
    parts = assortment.each("Simulating each product's stock", product_flows, deal, periods_per_year, priced)
    return pd.concat([parts[name].assign(product=name, value=parts[name]["value"] * values[name]) for name in values])


def product_flows(case: Case, deal: Deal, periods_per_year: float | None, priced: bool) -> pd.DataFrame:
    """One product's rows, with money counted in its unit value. ``priced`` says that products have such values."""
    chain, frames = case.chain, []
    if case.kind.timing == "season" and deal.game.physics.measure_names[:4] != ORDER_MEASURES:
        return pd.DataFrame({"site": chain.names, "party": [stage.party for stage in chain], "value": np.nan})
    sites = pd.DataFrame(
        [
            (stage.name, stage.party, _outward(chain, stage.name), *_value(case, stage.name, periods_per_year, priced))
            for stage in chain
        ],
        columns=["site", "party", "outward", "value", "valued"],
    )
    plans = {"retuned alone" if case.today else "today": (case.family.physics.cooperating(()), deal.before)}
    if case.today and case.as_today:
        plans = {"today": (case.as_today.family.physics.cooperating(()), case.today)} | plans
    for regime, (physics, outcome) in (plans | {"with the deal": (deal.game.physics, deal.outcome)}).items():
        stock, wanted, unfilled = (_season if case.kind.timing == "season" else _periods)(case, physics, outcome)
        frames.append(sites.assign(regime=regime, stock=stock, wanted=wanted, unfilled=unfilled))
    return pd.concat(frames)


def _periods(case: Case, physics: Physics, outcome: Outcome) -> Array:
    """Each firm's mean stock, and the units wanted and unfilled per period, with buyers waiting for late goods."""
    settings = real_settings(case)
    with ignoring_warnings():  # The study has given the simulator's warnings already.
        tallies = [batch.tally for batch in batches(case, physics.operate(outcome.plan), settings)]
    totals = sum(np.sum([each.on_hand, each.incoming + each.returned, each.unfilled], axis=-1) for each in tallies)
    means: Array = np.asarray(totals) / ((settings.periods - settings.skipped) * settings.replications)
    means[1] += list(case.chain.means.values())  # A tally counts demand from its mean.
    return np.where(means > ROUNDING * means[1], means, 0.0)


def _season(case: Case, physics: Physics, outcome: Outcome) -> Array:
    """The same for one season, in which retailers alone hold stock and their suppliers ship all that they get."""
    order, sales, _, lost = outcome.measures[:, :4].T
    sells = np.isin(case.chain.names, list(case.chain.markets))
    return np.array([order, np.where(sells, sales + lost, order.sum()), lost])


def _outward(chain: Chain, name: str) -> float:
    """The part of a site's demand that comes from outside its owner."""
    own = [link for link in chain.outbound[name] if chain[link.buyer].party == chain[name].party]
    return max(1 - sum(link.ratio * chain.means[link.buyer] for link in own) / chain.means[name], 0.0) if own else 1.0


def _value(case: Case, name: str, periods_per_year: float | None, priced: bool) -> tuple[float, str]:
    """What a unit of a firm's stock is worth, and how that is known."""
    firm = next(each for each in case.scenario.firms if each.name == name)
    if firm.stock_value is not None:
        return firm.stock_value, "given"
    if case.kind.timing == "season":
        place = case.chain.index[name]
        prices = (case.family.game.prices - case.status_quo.baseline.standing)[place]
        return max(float(prices[place if name in case.chain.markets else 0, 0]), 0.0), "bought"
    if priced:
        return 1.0, "given"
    if periods_per_year and firm.holding_cost:
        return firm.holding_cost * periods_per_year / CARRYING_RATE, "estimated"
    return np.nan, "unknown"
