"""One party's side of private talks, from meeting the others to the signed contract."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from rich.console import Console

import supplypact
from supplypact.chain.owners import OwnersChain
from supplypact.errors import InputError, suggest, warning_once
from supplypact.phrases import listing
from supplypact.progress import paused
from supplypact.remote.bargain import Seat
from supplypact.remote.best_plan import best_plan_offer
from supplypact.remote.connections import Connections, TalksError
from supplypact.remote.keys import Keyring
from supplypact.remote.menu_rows import menu_offer
from supplypact.remote.outcome import SheetParts, TalkResult
from supplypact.remote.products import OneProduct, ProductRange
from supplypact.remote.public_scenario import RatesLike, SiteRates, own_rates, parties_of, public_scenario
from supplypact.remote.secure import SecureSteps
from supplypact.remote.signatures import draft, sign
from supplypact.report.text.terminal import show
from supplypact.results import keeping_inputs
from supplypact.scenarios.files import ScenarioLike, amended, blaming
from supplypact.settlement.cards import digest, require_extra

Approver = Callable[[TalkResult], bool]


@keeping_inputs
@warning_once()
def talk(
    scenario: ScenarioLike,
    name: str,
    keys: str | PathLike[str],
    rates: RatesLike | None = None,
    *,
    demand: str | PathLike[str] | None = None,
    each: str | None = None,
    unit_value: str | None = None,
    timeout: float = 60.0,
    approve: Approver | None = None,
    seed: int | None = None,
    **options: Any,
) -> TalkResult:
    """Take one party's part in talks between machines, in which no firm sends its cost rates.

    Every party calls this at about the same time, each in a process of its own. The outcome itself tells the other
    firms much about a firm's rates, and the result says what.

    Parameters
    ----------
    scenario : path, dict or Scenario
        The same for all parties, with ``beliefs`` in place of cost rates.
    name : str
        This party, as on its card. One that is no firm of the scenario is a helper.
    keys : path
        The folder with this party's key and every party's card.
    rates : path or dict, optional
        A firm's own cost keys. An owner may give a table for each site.
    demand, each, unit_value, seed, **options
        As for `run_each`. Without ``each`` there is one product.
    timeout : float, default 60
        The seconds to wait for a party to come, or for a sign of life from it.
    approve : callable, optional
        It gets the unsigned result, and says whether to sign. By default a firm signs whatever is no loss.

    Returns
    -------
    TalkResult
        ``agreed``, the ``plan``, this firm's ``payment`` and ``gain``, and what that ``reveals``. Its ``save`` writes
        the signed ``contract.json``, of which there is no other copy.

    Examples
    --------
    >>> for port, name in enumerate(["shop", "maker"], 7401):
    ...     made = sp.identity(name, f"127.0.0.1:{port}", "keys")
    >>> beliefs = [{"probability": 1, "holding_cost": 1, "backorder_cost": 4}]
    >>> firms = [{"name": "shop", "supplier": "maker"}, {"name": "maker"}]
    >>> firms = [firm | {"lead_time": 1, "beliefs": beliefs} for firm in firms]
    >>> chain = {"game": "base-stock", "demand": {"kind": "poisson", "mean": 5}, "firms": firms}
    >>> sp.talk(chain, "shop", "keys", {"holding_cost": 1, "backorder_cost": 4})
    Traceback (most recent call last):
    supplypact.errors.InputError: two parties alone can keep no secret from each other; add the card of a helper, ...
    """
    require_extra("mpyc", "cryptography")
    if not 1 <= timeout <= 86_400:
        raise InputError("--timeout must be from 1 to 86,400 seconds")
    if each is None and unit_value is not None:
        raise InputError("--unit-value is for many products; add --each COLUMN")
    public, keyring = amended(public_scenario(scenario), seed=seed), Keyring.read(keys, name)
    firms = _firms_present(parties_of(public), keyring)
    if (name in firms) != (rates is not None):
        role, mend = ("a firm of the scenario", "give") if rates is None else ("no firm, and so a helper", "leave out")
        raise InputError(f"{name} is {role}; {mend} its --rates")
    own = {} if rates is None else own_rates(rates, public, name)
    with blaming(scenario, unless=demand):
        if each is None:
            products = OneProduct(amended(public, demand, **options))
        else:
            products = ProductRange(public, each, unit_value, options | ({"file": Path(demand)} if demand else {}))
    facts = {
        "version of supplypact": supplypact.__version__,
        "version of MPyC": version("mpyc"),
        "cards": digest([card.to_dict() for card in keyring.cards.values()]),
        "scenario": products.digest,
    }
    with Connections(keyring, timeout) as connections:
        secure = SecureSteps(connections, firms)
        connections.meet(facts)
        blank = TalkResult(name, tuple(keyring.cards), name not in firms, False, opened=connections.opened)
        if blank.is_helper:
            return replace(blank, agreed=secure.assist())
        result = connections.guarding(partial(_negotiate, products, own, connections, secure, blank, approve))
        secure.finish(result.agreed)
        return result


def ask_on_terminal(offer: TalkResult) -> bool:
    """Show an offer, and ask whether to sign it."""
    with paused():
        show(offer.sections(), Console(stderr=True))
        print("\nSign? [y/N] ", end="", file=sys.stderr, flush=True)
        # This read holds no lock, so the program can end while it waits if another party leaves.
        return os.read(sys.stdin.fileno(), 1000).strip().lower() in (b"y", b"yes")


def _firms_present(parties: OwnersChain, keyring: Keyring) -> list[str]:
    """Return the firms in the chain's order, or refuse cards with which the talks cannot be held in secret."""
    firms, sites, cards = list(parties.names), parties.sites.names, keyring.cards
    if missing := [name for name in firms if name not in cards]:
        raise InputError(f"there is no card for {listing(missing)}; add it to --keys ({suggest(missing[0], cards)})")
    if owned := [name for name in cards if name in sites and name not in firms]:
        raise InputError(f"{owned[0]} is a site, for which its owner talks; remove its card")
    if len(cards) < 3:
        raise InputError(
            "two parties alone can keep no secret from each other; add the card of a helper, a third party that holds "
            "no input and sides with neither"
        )
    return firms


def _negotiate(
    products: OneProduct,
    own: SiteRates,
    connections: Connections,
    secure: SecureSteps,
    result: TalkResult,
    approve: Approver | None,
) -> TalkResult:
    game = products.prepare()
    game.warn_if_assumed()
    today = connections.announce(game.leader, "measures of today", game.today.tolist, game.firms, game.read_measures)
    if not game.alike(game.today, today):
        raise TalksError(f"{game.leader} and {result.name} find different costs for today's plan; state it in 'today'")
    game.take_today(today)
    seat = Seat(game, connections, secure, game.rates_with(own))
    offer = menu_offer(seat) if game.scenario.deal.protocol == "designed" else best_plan_offer(seat, products.plan)
    result = replace(result, payment=0.0, gain=0.0, reveals=tuple(offer.reveals))
    if offer.chosen is None:
        return replace(result, reason=offer.reason)
    seat.confirm(offer.chosen)
    contract, papers = draft(seat, offer, products.digest)
    payment, sites = (
        sum(pair.sign(seat.name) * paid for pair, paid in offer.flows.items()),
        game.parties.members[seat.name],
    )
    first = next(iter(papers.values())).contract if contract.terms.rules else None
    rules = {site: {name: each.rules[site] for name, each in papers.items()} for site in sites if first}
    sheet = SheetParts(sites, {stage.name: stage.information for stage in game.physics.chain}, rules, first)
    gain = seat.saving(offer.chosen) + payment
    gain = 0.0 if -len(game.firms) * game.unit <= gain < 0 else gain  # a menu's payments are rounded
    offered = replace(result, contract=contract, payment=payment, gain=gain, sheet=sheet)
    answers = connections.exchange("answer", bool(approve(offered)) if approve else gain >= 0, game.firms, _yes_or_no)
    if declined := [name for name, answer in answers.items() if not answer]:
        return replace(result, reason=f"{listing(declined)} declined")
    return replace(offered, agreed=True, contract=sign(seat, contract))


def _yes_or_no(sent: object) -> bool:
    if not isinstance(sent, bool):
        raise TypeError("it is neither yes nor no")
    return sent
