"""Drafts the contract, and has every firm sign it or none."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from supplypact.contracts.trade_links import TradeLinks
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.link_terms import LinkTerms
from supplypact.games.transfers import Transfers
from supplypact.models.deal import Deal
from supplypact.models.protocols.protocol import Agreement
from supplypact.models.protocols.talks import Transcript
from supplypact.remote.bargain import Offer, Seat
from supplypact.remote.connections import TalksError
from supplypact.remote.link_replies import expected_penalty
from supplypact.remote.public_game import PROCESSORS_DIFFER, MeasuredPlan, Pair
from supplypact.remote.public_scenario import contract_kind
from supplypact.remote.wire import nearly_same
from supplypact.report.formats import plain
from supplypact.report.text.rule_section import Rule
from supplypact.scenarios.case import Case
from supplypact.settlement.cards import digest
from supplypact.settlement.private_contract import (
    CommonTerms,
    PairTerms,
    PrivateContract,
    pair_statement,
    plan_statement,
)
from supplypact.settlement.signed_contract import SignedContract
from supplypact.settlement.trade_contract import TradeContract, joint_terms
from supplypact.studies.deal_papers import drafted
from supplypact.studies.signing import trade_contract
from supplypact.studies.trade_papers import erp_settings


class ProductPapers(NamedTuple):
    """One product's part of the common terms. Only a binding plan that can be stored has ``rules``."""

    decisions: Mapping[str, Any]
    settings: Mapping[str, Any]
    calendar: TradeContract
    contract: SignedContract | None
    rules: Mapping[str, Rule]


def draft(seat: Seat, offer: Offer, scenario: str) -> tuple[PrivateContract, Mapping[str, ProductPapers]]:
    """Return the unsigned contract. One firm writes each part, and its other signers compare it with their own."""
    game, connections, chosen = seat.game, seat.connections, offer.chosen
    assert chosen is not None
    kind, none = contract_kind(game.scenario), Transfers.none(game.physics)
    believed, adoption = ChainGame(game.physics, game.case.rates, none), game.chain.adoption_costs(game.groups)
    deal = Deal(
        Agreement(game.groups, chosen.plan, none), believed, game.case.status_quo, adoption, "", kind, 0, Transcript()
    )
    papers = game.assortment.each("Writing each product's terms", _product_papers, deal)
    calendars = {name: each.calendar for name, each in papers.items()}
    calendar = calendars[""] if "" in calendars else joint_terms(calendars, game.assortment.unit_values)
    contracts, rules = {name: each.contract for name, each in papers.items() if each.contract}, None
    if len(contracts) == len(papers):
        rules = game.assortment.contract(deal, contracts).to_dict()
    common = CommonTerms(
        kind="lump-sum" if kind == "lump-sum" else "trade-terms",
        scenario=scenario,
        cards={name: connections.keys.cards[name] for name in game.firms},
        decisions={name: plain(each.decisions) for name, each in papers.items()},
        settings={name: plain(each.settings) for name, each in papers.items()},
        calendar={key: value for key, value in calendar.to_dict().items() if key != "links"},
        rules=rules,
    )
    written = _agreed_text(seat, game.leader, game.firms, common.to_dict(), PROCESSORS_DIFFER)
    pairs = [
        _agreed_text(seat, pair.supplier, pair.ends, _pair_terms(seat, pair, offer, chosen).to_dict(), 2e-5)
        for pair in seat.pairs
    ]
    return PrivateContract(
        holder=seat.name, common=written, signatures={}, pairs=tuple(pairs), pair_signatures=()
    ), papers


def sign(seat: Seat, contract: PrivateContract) -> PrivateContract:
    """Exchange signatures, and return the contract once every firm has said that it holds all that it needs."""
    connections, keys, common = seat.connections, seat.connections.keys, digest(contract.common)

    def signed(topic: str, parties: list[str], content: Any) -> dict[str, str]:
        signatures = connections.exchange(topic, keys.sign(content), parties, str)
        for name in parties:
            if not keys.cards[name].verifies(signatures[name], content):
                raise TalksError(f"the {topic} of {name} is false, or is for another text")
        return signatures

    contract = contract.but(
        signatures=signed("signature", seat.game.firms, plan_statement(common)),
        pair_signatures=[
            signed("signature on the payment", pair.ends, pair_statement(common, terms))
            for pair, terms in zip(seat.pairs, contract.pairs, strict=True)
        ],
    )
    connections.exchange("confirmation", True, seat.game.firms, bool)
    return contract.but(seal=keys.sign(contract.sealed_part))


def _agreed_text(seat: Seat, author: str, parties: list[str], own: Any, tolerance: float) -> Any:
    own = json.loads(json.dumps(plain(own)))
    text = seat.connections.announce(author, "draft", partial(dict, own), parties, dict)
    if not nearly_same(own, text, tolerance):
        raise TalksError(f"the contract that {author} drafted is not the one that {seat.name} worked out")
    return text


def _product_papers(case: Case, deal: Deal) -> ProductPapers:
    contract = None
    rules: Mapping[str, Rule] = {}
    if deal.contract == "lump-sum":
        with suppress(InputError):
            full, rules = drafted(case, deal)
            # With no rates there is nothing to price the status quo at, so it is not kept.
            contract = full.but(costs={name: {} for name in full.names}, status_quo=full.agreed)
    decisions = deal.game.physics.decisions(deal.agreement.plan)
    return ProductPapers(decisions, erp_settings(deal), trade_contract(case, deal), contract, rules)


def _pair_terms(seat: Seat, pair: Pair, offer: Offer, chosen: MeasuredPlan) -> PairTerms:
    """Write a pair's flow of money as a fixed sum, or as the rebate that pays it beside the expected penalties."""
    game, fixed, rebate = seat.game, offer.flows[pair], 0.0
    ways = {link: pair.sign(game.chain[link.buyer].party) for link in pair.links}
    if contract_kind(game.scenario) == "trade-terms":
        links = TradeLinks(game.physics, game.groups)
        ordered = dict(zip(links.links, links.ordered(chosen.measures), strict=True))
        if not (units := float(np.sum([ordered[link] for link in pair.links]))):
            raise TalksError(f"{pair.buyer} orders nothing from {pair.supplier}, so no rebate can split the gain")
        fixed, rebate = 0.0, (fixed - expected_penalty(game, pair, offer.penalties, chosen)) / units
    frozen = game.physics.frozen_periods(chosen.plan)
    terms = [
        LinkTerms.of(link, frozen[link], way * rebate + 0.0, offer.penalties.get(str(link.supplier), 0.0))
        for link, way in ways.items()
    ]
    return PairTerms(buyer=pair.buyer, supplier=pair.supplier, fixed=fixed, links=tuple(terms))
