"""What private talks check and work out before, or apart from, any connection."""

import logging
import os
import socket
import sys

import numpy as np
import psutil
import pytest
from parties import believed, exchange_cards

import supplypact as sp
from supplypact.remote.connections import Connections
from supplypact.remote.keys import Keyring
from supplypact.remote.outcome import TalkResult
from supplypact.remote.plan_search import PlanSearch
from supplypact.remote.products import OneProduct
from supplypact.remote.public_scenario import public_scenario
from supplypact.remote.secure import SecureSteps
from supplypact.remote.talks import ask_on_terminal
from supplypact.settlement.cards import split_address

FIRMS = [believed("shop", 1, 9, 4, supplier="maker"), believed("maker", 0.5, 1, 4, lead_time=3)]
PUBLIC = {"game": "base-stock", "demand": {"kind": "poisson", "mean": 30}, "firms": FIRMS}
RATES = {"holding_cost": 1, "backorder_cost": 9}


@pytest.fixture
def keys(tmp_path):
    return exchange_cards(tmp_path, ["shop", "maker", "notary"]) / "shop"


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_a_key_is_for_its_owner_alone_and_is_never_overwritten(keys):
    assert (keys / "shop.key").stat().st_mode & 0o777 == 0o600
    with pytest.raises(sp.InputError, match="never overwritten"):
        sp.identity("shop", "127.0.0.1:7401", keys)
    (keys / "shop.key").chmod(0o640)
    with pytest.raises(sp.InputError, match="chmod 600"):
        sp.talk(PUBLIC, "shop", keys, RATES)


@pytest.mark.parametrize("address", ["0.0.0.0:7401", "[::]:7401", ":7401", "localhost", "localhost:70000"])
def test_a_card_needs_one_host_and_a_port(address, tmp_path):
    with pytest.raises(sp.InputError, match="address"):
        sp.identity("shop", address, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "rates", "said"),
    [
        ({}, None, "give its --rates"),
        ({}, {"holding_cost": 1}, "backorder_cost: this key is missing"),
        ({}, RATES | {"holding_costs": 1}, "did you mean 'holding_cost'"),
        ({}, RATES | {"holding_cost": -1}, "holding_cost"),
        ({}, RATES | {"holding_cost": 1e9}, "check its unit"),
        ({"contract": "savings-sharing"}, RATES, "lump-sum or trade-terms"),
        ({"deal": {"protocol": "vcg"}}, RATES, "designed"),
        ({"firms": [FIRMS[0], {"name": "maker", "lead_time": 1}]}, RATES, "firms.maker.beliefs: list the rates"),
        ({"firms": [FIRMS[0] | {"supplier": None, "market_share": 1}]}, RATES, "two firms or more"),
    ],
)
def test_bad_input_is_refused_before_any_connection(keys, changes, rates, said):
    with pytest.raises(sp.InputError, match=said):
        sp.talk(PUBLIC | changes, "shop", keys, rates, timeout=1)


def test_two_parties_alone_are_refused(keys):
    (keys / "notary.card").unlink()
    with pytest.raises(sp.InputError, match="add the card of a helper"):
        sp.talk(PUBLIC, "shop", keys, RATES, timeout=1)


def test_a_party_listens_on_its_cards_address_alone_and_mpyc_changes_nothing(keys, monkeypatch):
    monkeypatch.setattr(sys, "argv", arguments := ["supplypact", "-V", "--out", "deal"])
    handlers, keyring, listening = list(logging.getLogger().handlers), Keyring.read(keys, "shop"), set()
    before = {each.laddr for each in psutil.Process().net_connections()}

    def look():
        listening.update(each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN")

    with Connections(keyring, 1) as connections:
        SecureSteps(connections, ["shop", "maker"])
        connections.loop.call_soon_threadsafe(connections.loop.call_later, 0.5, look)
        with pytest.raises(sp.InputError, match="maker and notary did not come within 1 seconds"):
            connections.meet({})
    assert listening - before == {split_address(keyring.cards["shop"].address)}
    assert (sys.argv, logging.getLogger().handlers) == (arguments, handlers)


def test_a_port_that_is_taken_is_named(keys):
    address = Keyring.read(keys, "shop").cards["shop"].address
    with (
        socket.create_server(split_address(address)),
        pytest.raises(sp.InputError, match=f"cannot listen on {address}"),
    ):
        sp.talk(PUBLIC, "shop", keys, RATES, timeout=1)


@pytest.mark.parametrize(("typed", "signs"), [(b"y\n", True), (b"\n", False), (b"", False)])
def test_only_a_yes_on_the_terminal_signs(typed, signs, tmp_path, monkeypatch, capsys):
    (tmp_path / "typed").write_bytes(typed)
    with (tmp_path / "typed").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert ask_on_terminal(TalkResult("shop", ("a", "b", "c"), False, False, reveals=("They know.",))) is signs
    assert "They know." in capsys.readouterr().err


@pytest.mark.parametrize("place", [(0, 0, 0, 0), (1, 0, 0, 1), (0, 1, 1, 1), (0.3, 0.9, 0.6, 0.2)])
def test_the_search_keeps_97_percent_of_the_saving(place):
    """At corners of the beliefs' span, and inside it. The winners are found in the clear here."""
    products = OneProduct(public_scenario(PUBLIC))
    game = products.prepare()
    rates, search = game.rates_at(game.low * (game.high / game.low) ** place), PlanSearch(game, products.plan)
    while (points := search.points()) is not None:
        plans = [search.plan_for(point) for point in points]
        gains = np.sum([search.gains(game.prices(rates, name), name, plans) for name in game.firms], axis=0)
        search.record(points, plans, int(gains.argmax()))
    solved = sp.solve(PUBLIC | {"firms": [firm | rates[firm["name"]].in_use() for firm in FIRMS]})
    today, prices = float(np.vdot(game.prices(rates), game.today)), game.prices(rates)
    assert search.converged
    assert game.saving(prices, None, search.winner.measures) >= 0.97 * (today - solved.optimum.total_cost)
