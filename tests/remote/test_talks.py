"""Private talks among real processes on loopback. Each set of talks is held once, and serves several tests."""

import copy
import json
import os
import socket
import ssl
import threading
import time
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from parties import another_processor, another_version, at_topic, believed, decline, exchange_cards, hold_talks
from scipy.stats import norm

import supplypact as sp
from supplypact.settlement.cards import read_cards, split_address

SHOP, MAKER = {"holding_cost": 1.2371, "backorder_cost": 7.3917}, {"holding_cost": 0.4113, "backorder_cost": 0.8219}
RATES = {"shop": SHOP, "maker": MAKER, "notary": None}
TODAY = {"shop": 75.0, "maker": 130.0}
QUICK = {"timeout": 30}


def at_level(name):
    return {"policy": {"kind": "base-stock", "level": TODAY[name]}}


def two_firms(shop=None, **keys):
    firms = [
        believed("shop", 1, 9, supplier="maker", today=at_level("shop"), bargaining_power=3, **(shop or {})),
        believed("maker", 0.5, 1, lead_time=3, today=at_level("maker")),
    ]
    return {"game": "base-stock", "demand": {"kind": "normal", "mean": 40, "sd": 8}, "firms": firms} | keys


def in_the_open(public, rates, levels=None):
    """The scenario that an analyst with all the true rates would write, with any levels fixed."""
    firms = []
    for firm in public["firms"]:
        fixed = {"policy": {"kind": "base-stock", "level": levels[firm["name"]]}, "today": None} if levels else {}
        firms.append(firm | rates[firm["name"]] | fixed)
    return public | {"firms": firms, "contract": None, "deal": {}}


def costs_at(public, rates, levels):
    evaluated = sp.evaluate(in_the_open(public, rates, levels)).to_dict()["firms"]
    return {name: each["cost"] for name, each in evaluated.items()}


def savings_under(public, rates, result):
    levels = {name: each["base_stock"] for name, each in result["plan"].items()}
    before, after = costs_at(public, rates, TODAY), costs_at(public, rates, levels)
    return {name: before[name] - after[name] for name in before}


def contract_of(folder, name):
    return json.loads((folder / name / "deal" / "contract.json").read_text())


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return exchange_cards(tmp_path_factory.mktemp("keys"), list(RATES))


@pytest.fixture
def folder(tmp_path):
    return exchange_cards(tmp_path, list(RATES))


@pytest.fixture(scope="module")
def signed(keys):
    """Talks in which the maker's processor differs, and a stranger keeps calling the shop."""
    address, over = split_address(read_cards(keys / "shop")["shop"].address), threading.Event()
    stranger, calls = sp.identity("maker", "127.0.0.1:1", keys / "stranger"), []
    (keys / "stranger.pem").write_text(stranger.card.certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.load_cert_chain(keys / "stranger.pem", stranger.key_file)

    def call():
        while not calls and not over.wait(0.02):
            with suppress(OSError), context.wrap_socket(socket.create_connection(address, 10)) as line:
                calls.append(b"")
                calls.append(line.recv(1))

    (caller := threading.Thread(target=call)).start()
    each_party = {"maker": {"fault": another_processor}, "notary": {"fault": partial(time.sleep, 1)}}
    results = hold_talks(keys, two_firms(), RATES, each_party, **QUICK)
    over.set()
    caller.join()
    return results | {"stranger": calls, "contracts": {name: contract_of(keys, name) for name in TODAY}}


def test_the_firms_sign_one_plan_that_keeps_what_could_be_saved(signed):
    shop, maker = signed["shop"], signed["maker"]
    assert shop["agreed"]
    assert (maker["agreed"], maker["plan"], maker["checksum"]) == (True, shop["plan"], shop["checksum"])
    solved, saved = sp.solve(in_the_open(two_firms(), RATES)), savings_under(two_firms(), RATES, shop)
    assert sum(saved.values()) >= 0.97 * (solved.status_quo.total_cost - solved.optimum.total_cost)
    assert shop["payment"] == -maker["payment"]
    for name, share in {"shop": 0.75, "maker": 0.25}.items():  # gains are shared in units of 1e-4
        assert signed[name]["gain"] == pytest.approx(saved[name] + signed[name]["payment"], abs=1e-3)
        assert signed[name]["gain"] == pytest.approx(share * sum(saved.values()), abs=1e-3)


def test_a_stranger_gets_no_answer_and_does_not_end_the_talks(signed):
    assert signed["stranger"]
    assert not any(signed["stranger"])


def test_the_helper_is_shown_no_result(signed, keys):
    helper = signed["notary"]
    assert (helper["agreed"], helper["plan"], helper["payment"], helper["gain"]) == (True, None, None, None)
    assert {each["topic"] for each in helper["opened"]} == {"hello", "step"}
    assert not (keys / "notary" / "deal" / "contract.json").exists()


def test_no_rate_is_in_any_message_or_contract(signed):
    text = json.dumps([signed["contracts"], *(signed[name]["opened"] for name in RATES)])
    assert not [rate for rate in (*SHOP.values(), *MAKER.values()) if f" {rate}," in text or f" {rate}}}" in text]
    assert not [key for key in SHOP if key in text]
    assert signed["contracts"]["shop"]["common"]["rules"]["costs"] == {"shop": {}, "maker": {}}


def test_other_rates_with_the_same_outcome_open_just_the_same(signed, keys):
    """The shop's rates move so that its saving from the signed plan stays, and by too little to change a winner."""
    steps = {
        key: savings_under(two_firms(), RATES | {"shop": dict.fromkeys(SHOP, 0) | {key: 1}}, signed["shop"])
        for key in SHOP
    }
    per_holding, per_backorder = (steps[key]["shop"] for key in SHOP)
    other = dict(zip(SHOP, np.add([*SHOP.values()], [-1e-3 * per_backorder / per_holding, 1e-3]), strict=True))
    again = hold_talks(keys, two_firms(), RATES | {"shop": other}, {"maker": {"fault": another_processor}}, **QUICK)
    assert (again["shop"]["plan"], again["shop"]["payment"]) == (signed["shop"]["plan"], signed["shop"]["payment"])
    for name in ("maker", "notary"):
        assert again[name]["opened"] == signed[name]["opened"]
    assert {"best", "sums", "plans"} <= {each["topic"] for each in again["maker"]["opened"]}


def test_a_firm_is_told_ranges_that_hold_its_true_rates(signed, keys):
    said = next(line for line in signed["shop"]["reveals"] if line.startswith("That puts")).replace(". ", " ").split()
    for key, rate in SHOP.items():
        low, high = (float(said[said.index(key) + place]) for place in (2, 4))
        assert low <= rate <= high
    assert "What the others can work out" in (keys / "shop" / "deal" / "terms" / "shop.html").read_text()


def books_for(result, periods=3):
    """Steady demand of 40, with every order as the plan has it."""
    shop, maker = (result["plan"][name]["base_stock"] for name in TODAY)
    late = max(120 - maker, 0)
    stocks = {"shop": (shop - 40 - late, 0, late), "maker": (maker - 120 + late, late, 80)}
    rows = [(t + 1, name, 40, 40, *each) for t in range(periods) for name, each in stocks.items()]
    return pd.DataFrame(rows, columns=["period", "firm", "demand", "order", "stock", "backlog", "on_order"])


def test_each_copy_settles_to_the_signed_sum_and_orders_are_checked(signed, keys):
    books = books_for(signed["shop"])
    books.loc[4, "order"] = 55
    for name, contract in signed["contracts"].items():
        settled = sp.settle(contract, books, keys=keys / name).to_dict()
        assert settled["firms"] == {name: {"payment": pytest.approx(3 * signed[name]["payment"])}}
        assert [(each["firm"], each["period"]) for each in settled["breaches"]] == [("shop", "3")]
    begun = pd.DataFrame({"period": [4], "firm": "shop", "demand": 45})
    assert "Under way: 4" in [
        each.title for each in sp.settle(contract, pd.concat([books_for(signed["shop"]), begun])).sections()
    ]
    alone = sp.settle(contract, books[books["firm"] == "maker"], first=2)
    assert alone.transfers[0].amount == pytest.approx(2 * abs(signed["maker"]["payment"]))
    assert "no rows for shop" in alone.notes[0]


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda file: file["pairs"][0].update(fixed=0.0), "signature of shop on the terms of shop with maker"),
        (lambda file: file["common"]["decisions"][""]["shop"].update(base_stock=1), "signature of shop on the plan"),
        (lambda file: file["signatures"].pop("maker"), "signature of maker on the plan"),
        (
            lambda file: file["pair_signatures"][0].update(maker=file["signatures"]["maker"]),
            "signature of maker on the",
        ),
        (lambda file: file.update(holder="maker"), "signature of maker on this copy"),
        (lambda file: file.pop("signatures"), "damaged"),
    ],
)
def test_settle_refuses_an_edited_contract(signed, edit, said):
    edit(contract := copy.deepcopy(signed["contracts"]["shop"]))
    with pytest.raises(sp.InputError, match=said):
        sp.settle(contract, books_for(signed["shop"]))


def test_settle_refuses_signatures_by_other_keys(signed, folder):
    with pytest.raises(sp.InputError, match="not signed with the keys on your cards"):
        sp.settle(signed["contracts"]["shop"], books_for(signed["shop"]), keys=folder / "shop")


def test_three_firms_need_no_helper_and_see_only_their_own_payments(tmp_path):
    forecast = {"forecast": {"kind": "wma", "window": 3}}
    firms = [
        believed("store", 1, 9, supplier="depot", owner="chain", **forecast),
        believed("depot", 0.8, 4, supplier="maker", owner="chain", lead_time=2, **forecast),
        believed("maker", 0.5, 2, supplier="mill", lead_time=2, adoption_cost=0.1, **forecast),
        believed("mill", 0.3, 1, lead_time=3, **forecast),
    ]
    public = {"demand": {"kind": "arma", "mean": 100, "shock_sd": 10, "ar": [0.6]}, "firms": firms}
    sites = {"store": SHOP, "depot": {"holding_cost": 0.7, "backorder_cost": 3}}
    rates = {"chain": sites, "maker": MAKER | {"backorder_cost": 3}, "mill": MAKER}
    results = hold_talks(exchange_cards(tmp_path, list(rates)), public, rates, **QUICK)
    gains = [each["gain"] for each in results.values()]
    assert gains == pytest.approx([gains[0]] * 3, abs=1e-3)
    assert gains[0] > 0
    assert sum(each["payment"] for each in results.values()) == pytest.approx(0, abs=1e-9)
    low, high = contract_of(tmp_path, "maker")["pairs"]
    assert (contract_of(tmp_path, "chain")["pairs"], contract_of(tmp_path, "mill")["pairs"]) == ([low], [high])
    assert [each["content"][1] for each in results["chain"]["opened"] if each["topic"] == "sums"] == [None]
    assert str(high["fixed"]) not in json.dumps(results["chain"])
    mill = results["mill"]["plan"]["mill"]
    chosen = norm.cdf(mill["safety_stock"] / mill["net_stock_sd"])
    assert chosen == pytest.approx(MAKER["backorder_cost"] / sum(MAKER.values()), abs=0.1)


def test_trade_terms_make_the_plan_each_firms_own_choice(folder):
    public = two_firms(contract="trade-terms")
    results = hold_talks(folder, public, RATES, **QUICK)
    shop, ((terms,),) = results["shop"], [pair["links"] for pair in results["shop"]["pairs"]]
    assert shop["gain"] == pytest.approx(3 * results["maker"]["gain"], abs=1e-3)
    penalised = RATES | {"maker": MAKER | {"backorder_cost": MAKER["backorder_cost"] + terms["late_penalty"]}}
    alone = sp.solve(in_the_open(public, penalised)).alone.plan
    assert alone == pytest.approx({name: each["base_stock"] for name, each in shop["plan"].items()}, abs=0.05)
    late = costs_at(public, penalised, alone)["maker"] - costs_at(public, RATES, alone)["maker"]
    assert shop["payment"] == pytest.approx(40 * terms["rebate"] + late, abs=0.02)
    books = pd.DataFrame({"period": [1, 2], "order": [40, 50], "delivered": [0, 30], "on_order": [0, 10]})
    settled = sp.settle(folder / "maker" / "deal" / "contract.json", books, keys=folder / "maker")
    assert settled.links["payment"].item() == pytest.approx(90 * terms["rebate"] + 10 * terms["late_penalty"])


def test_a_designed_menu_gives_the_mediators_row_and_opens_nothing_else(folder):
    firms = [firm | {"today": None} for firm in two_firms()["firms"]]
    public = two_firms(firms=firms, deal={"protocol": "designed", "search_lies": False})
    types = {firm["name"]: {key: firm["beliefs"][0][key] for key in SHOP} for firm in firms}
    results = hold_talks(folder, public, types | {"notary": None}, **QUICK)
    means = {firm["name"]: {key: np.mean([each[key] for each in firm["beliefs"]]) for key in SHOP} for firm in firms}
    reporting = [firm | means[firm["name"]] | {"reports": types[firm["name"]]} for firm in firms]
    deal = sp.run(public | {"firms": reporting}).deal
    assert deal.agreed
    for name, row in deal.to_dict()["firms"].items():
        assert results[name]["plan"][name]["base_stock"] == pytest.approx(row["base_stock"])
        assert results[name]["payment"] == pytest.approx(row["payment"], abs=1e-3)
    unlisted = {
        "holding_cost": 0.9 * types["shop"]["holding_cost"],
        "backorder_cost": 1.3 * types["shop"]["backorder_cost"],
    }
    again = hold_talks(folder, public, types | {"shop": unlisted, "notary": None}, **QUICK)
    assert again["shop"]["gain"] != pytest.approx(results["shop"]["gain"], rel=0.05)
    assert [again[name]["opened"] for name in ("maker", "notary")] == [
        results[name]["opened"] for name in ("maker", "notary")
    ]


def test_one_frozen_horizon_serves_an_assortment(folder):
    months, rng = pd.period_range("2020-01", periods=36, freq="M").astype(str), np.random.default_rng(0)
    sales = [pd.DataFrame({"month": months, "sku": sku, "units": rng.poisson(mean, 36)}) for sku, mean in TODAY.items()]
    pd.concat(sales).replace({"shop": "nut", "maker": "bolt"}).to_csv(folder / "sales.csv", index=False)
    firms = [
        believed("shop", 1.2, 7, 1.1, supplier="maker", frozen_periods=[0, 1], forecast="auto"),
        believed("maker", 1.2, 20, 1.1, forecast="auto"),
    ]
    rates = RATES | {"maker": {"holding_cost": 1.25, "backorder_cost": 21}}
    results = hold_talks(folder, {"firms": firms}, rates, demand=folder / "sales.csv", each="sku", **QUICK)
    plan = results["shop"]["plan"]
    assert {name: each["shop"]["frozen_periods"] for name, each in plan.items()} == {"nut": 1, "bolt": 1}
    books = pd.DataFrame({"month": ["2023-01", "2023-02"], "firm": "shop", "order": 100})
    (due,) = sp.settle(folder / "shop" / "deal" / "contract.json", books).transfers
    assert due.amount == pytest.approx(2 * abs(results["shop"]["payment"]))


SMALL = two_firms(demand={"kind": "poisson", "mean": 40})


@pytest.mark.parametrize(
    ("maker", "said"),
    [
        ({"scenario": two_firms(seed=1)}, "differ in their scenario"),
        ({"fault": another_version}, "differ in their version of supplypact"),
        ({"fault": partial(at_topic, "plans", "die")}, "the connection to maker was lost"),
        ({"fault": partial(at_topic, "plans", "babble")}, "maker sent rubbish"),
        ({"fault": partial(at_topic, "plans", "shares")}, "maker sent rubbish"),
        ({"fault": partial(at_topic, "signature on the payment", "forge")}, "payment of maker is false"),
        ({"fault": partial(at_topic, "confirmation", "die")}, "the connection to maker was lost"),
    ],
)
def test_a_faulty_party_is_named_and_nothing_is_signed(folder, maker, said):
    results = hold_talks(folder, SMALL, RATES, {"maker": maker}, **QUICK)
    for name in ("shop", "notary"):
        assert said in results[name]
        assert "maker" in results[name]
    assert not list(folder.rglob("contract.json"))
    assert not list(folder.rglob("*.html"))


def test_a_party_that_hangs_is_named_after_the_timeout(folder):
    maker = {"fault": partial(at_topic, "plans", "hang")}
    results = hold_talks(
        folder, SMALL, {"shop": SHOP, "notary": None, "maker": MAKER}, {"maker": maker}, "maker", timeout=4
    )
    assert all("maker has given no sign of life for 4 seconds" in results[name] for name in ("shop", "notary"))


def test_a_party_that_never_comes_or_has_another_card_is_named(folder):
    address = read_cards(folder / "shop")["shop"].address
    os.replace(sp.identity("shop", address, folder / "other").card_file, folder / "notary" / "shop.card")
    results = hold_talks(folder, SMALL, {"shop": SHOP, "notary": None}, timeout=3)
    assert results["shop"].startswith("maker and notary did not come within 3 seconds. A call failed")
    assert "does not match the card of shop" in results["notary"]


def test_no_firm_signs_if_one_declines(folder):
    results = hold_talks(folder, SMALL, RATES, {"maker": {"approve": decline}}, **QUICK)
    assert [each if isinstance(each, str) else each["agreed"] for each in results.values()] == [False] * 3
    assert results["shop"]["reason"] == "maker declined"
    assert not [each for each in results["maker"]["opened"] if "signature" in each["topic"]]
    assert not list(folder.rglob("contract.json"))
