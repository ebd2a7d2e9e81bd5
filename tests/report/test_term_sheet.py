"""Term sheets: that their numbers can be followed, that they keep others' rates to themselves, and that they print."""

import json
import os
import re
import shutil
import subprocess
from copy import copy
from functools import cache

import chains
import numpy as np
import pytest
from chains import ARMA, forecast, season, stores, waddell
from sheets import NUMBER, Spreadsheet, key_figures, leaks, rows_of, supposed, text_of
from signed import (
    LATE,
    SHARED,
    SHORT,
    SIMULATED,
    SMA,
    counted,
    papers_of,
    replayed,
    sales,
    seasonal,
    selling,
    sign,
    two_stores,
)

import supplypact as sp
from supplypact.models.deal import strike_deal
from supplypact.models.operating_chain import OperatingModel
from supplypact.report.formats import stems
from supplypact.studies.deal_papers import deal_papers
from supplypact.studies.simulation import real_settings


def packed():
    tables = stores([{"kind": "poisson", "mean": 8}] * 2, None) | SIMULATED
    tables["firms"][0] |= {"order_multiple": 6, "capacity": 20}
    tables["firms"][1] |= {"minimum_order": 9}
    tables["firms"][2] |= {"policy": "reorder-point", "order_cost": 5, "backorder_cost": 0.1}
    return tables


SMOOTHED = {"kind": "smoothed", "safety_periods": 2, "pipeline_periods": 1, "stock_gain": 0.3, "pipeline_gain": 0.2}
QUICK = {"simulation": SIMULATED["simulation"]}
NOISY = ARMA | {"shock_sd": 5}
RULES = {
    "inferred": forecast(3, NOISY, lead_time=2),
    "mmse": forecast(2, NOISY, lead_time=2, forecast=["mmse", SMA]) | SHARED,
    "smoothing": forecast(2, NOISY, lead_time=2, forecast={"kind": "holt", "alpha": 0.3, "beta": 0.1}) | SHARED,
    "smoothed policy": forecast(2, NOISY, lead_time=2, forecast=SMA, policy=[None, SMOOTHED]) | SHARED,
    "stores": stores([NOISY, NOISY | {"mean": 80}], SHORT),
    "echelon": waddell() | {"tracking": "echelon"},
    "lots": packed(),
    "frozen": forecast(3, NOISY, lead_time=[1, 3, 2], forecast=SHORT, frozen_periods=[2, 4, None]) | QUICK,
    "reviewed": stores([NOISY, NOISY | {"mean": 80}], SMA) | SHARED | QUICK,
}


RULES["reviewed"]["firms"][0] |= {"review_period": 3, "review_start": 2, "frozen_periods": 1}
RULES["reviewed"]["firms"][1] |= {"frozen_periods": [0, 2]}


def planner(case, papers, rounded=float):
    sheets = {firm: Spreadsheet(papers[f"terms/{firm}.html"]) for firm in case.chain.names}

    class Planner(sp.OperatingFirm):
        def decide(self, period, net_stock):
            known = {"demand": self.incoming, "net_stock": net_stock, "on_order": self.on_order}
            known |= {"customer_demand": self.known_demand} if self.stage.information == "shared" else {}
            known |= {f"orders_{place}": each.asked for place, each in enumerate(self.outbound, 1)}
            known |= {"new_orders": sum(each.asked for each in self.outbound), "committed": self.committed}
            known |= {"order_day": self.may_order}
            return rounded(sheets[self.name].order(**known))

    return dict.fromkeys(sheets, Planner)


def test_planners_who_round_their_orders_are_not_said_to_break_the_rule():
    case, deal, papers = sign(RULES["inferred"])
    operation, demand = deal.game.physics.operate(deal.agreement.plan), case.chain.joint.path(case.rng("test"), 40)
    model = OperatingModel(operation, case.rates, demand.round(), real_settings(case), 0, planner(case, papers, round))
    model.run()
    books = model.to_frame().rename(columns={"incoming": "demand"}).drop(columns="known_demand")
    contract = json.loads(papers["contract.json"])
    assert sp.settle(contract, books).breaches == ()
    books.loc[len(books) - 1, "order"] += 2
    assert [each[:2] for each in sp.settle(contract, books).breaches] == [("c", "40")]


@pytest.mark.parametrize("name", RULES)
def test_firms_that_follow_their_printed_numbers_order_as_the_simulator_does(name):
    case, deal, papers = sign(RULES[name])
    operation, demand = deal.game.physics.operate(deal.agreement.plan), case.chain.joint.path(case.rng("test"), 150)
    simulated, followed = (
        OperatingModel(operation, case.rates, demand, real_settings(case), 0, agents).run()[..., 2]
        for agents in ({}, planner(case, papers))
    )
    assert simulated.std(axis=0).min() > 0.1
    # Seven digits, of which inference can lose two.
    np.testing.assert_allclose(followed, simulated, atol=1e-4 * simulated.mean())


@pytest.mark.parametrize(
    "tables",
    [
        seasonal(3),
        seasonal() | SIMULATED | SHARED,
        two_stores(),
        counted(),
        forecast(2, sales() | {"calendar": "none"}, lead_time=2, forecast=SHORT),
    ],
)
def test_with_the_trustee_s_adjustments_they_order_as_in_the_replay(tables):
    replay, _, actuals = replayed(tables)
    earlier = papers_of(replay.training.case, replay.training.deal)
    actuals = actuals.set_index(["period", "firm"])
    ledger = sp.settle(json.loads(earlier["contract.json"]), actuals).ledger
    for firm, buyers in replay.training.case.chain.buyers.items():
        page = earlier[f"terms/{firm}.html"]
        sheet = Spreadsheet(page)
        for period in replay.labels:
            row = actuals.loc[period, firm]
            known = {f"orders_{place}": actuals.loc[period, each]["order"] for place, each in enumerate(buyers, 1)}
            known |= {
                "net_stock": row["stock"] - row["backlog"],
                "adjustment": ledger.loc[period, firm].get("adjustment"),
            }
            known |= {"customer_demand": actuals.loc[period]["demand"].iloc[0]} if "you are shown" in page else {}
            assert sheet.order(**known, **row) == pytest.approx(row["order"], abs=0.005)
        given, order = re.search(rf"To test the spreadsheet: .*? with (.*) gives an order of ({NUMBER})", page).groups()
        assert Spreadsheet(page).order(**supposed(given)) == pytest.approx(float(order), rel=1e-3)


@pytest.mark.parametrize(
    "tables",
    [
        seasonal(3, adoption_cost=[0.2, 0.1, None]),
        seasonal() | {"contract": "cost-sharing"},
        counted() | {"contract": LATE},
        counted() | {"deal": {"protocol": "designed"}},
        counted() | {"deal": {"protocol": "vcg"}},
        selling("savings-sharing"),
        selling("cost-sharing"),
    ],
)
def test_the_printed_payment_is_the_one_that_is_settled(tables):
    replay, _, actuals = replayed(tables | {"currency": "CHF"})
    earlier = papers_of(case := replay.training.case, replay.training.deal)
    ledger = sp.settle(json.loads(earlier["contract.json"]), actuals).ledger
    costs = ledger["cost"].unstack()[list(case.chain.names)] - replay.training.deal.adoption
    saved = (ledger["status_quo_cost"] - ledger["status_quo_payment"]).unstack() - costs
    backlog = actuals[actuals["firm"] == "b"]["backlog"].to_numpy()
    for firm in case.chain.names:
        page, figures = earlier[f"terms/{firm}.html"], {"your_backlog": backlog, "backlog_2": backlog}
        for word, frame in {"saving": saved, "cost": costs, "profit": -costs}.items():
            figures |= {f"joint_{word}": frame.sum(axis=1), f"your_{word}": frame[firm]}
        settled = ledger["payment"].xs(firm, level="firm")
        np.testing.assert_allclose(Spreadsheet(page).work_out("payment", figures), settled, 1e-5, 1e-3)
        given, verb, amount = re.search(
            rf"(?:A worked|So in any) (.*), you (pay|receive) ({NUMBER}) CHF", page
        ).groups()
        worked = float(amount.replace(",", "")) * (1 if verb == "receive" else -1)
        assert Spreadsheet(page).work_out("payment", supposed(given)) == pytest.approx(worked, abs=0.0051)


@pytest.mark.parametrize("kind", ["buyback", "revenue-sharing", "quantity-flexibility", "sales-rebate"])
def test_a_season_s_table_gives_the_contract_s_payment_at_any_demand(kind):
    _, deal, papers = sign(season(salvage=0.5) | {"contract": kind})
    levels, sums, slopes = np.array(rows_of(papers["terms/b.html"], "schedule")[1:], dtype=float).T
    demand = np.linspace(0, 250, 51)
    row = np.searchsorted(levels, demand, "right") - 1
    paid = deal.agreement.transfers.extra(deal.agreement.plan, demand)[1]
    np.testing.assert_allclose(sums[row] + slopes[row] * (demand - levels[row]), paid, 1e-5, 1e-3)


STOCK_RATES = {"holding_cost": [1.3719, 0.8273, 0.4931], "backorder_cost": [9.1457, 0.6389, 0.2767]}
NORMAL = {"kind": "normal", "mean": 113, "sd": 17}
TYPES = [[{"probability": 0.5}, {"probability": 0.5, "scale": 1.5}], [{"probability": 1}], [{"probability": 1}]]
GAMES = {
    "forecast": forecast(3, NOISY, lead_time=2, forecast=SMA, beliefs=TYPES, **STOCK_RATES),
    "base-stock": forecast(
        3,
        NORMAL,
        lead_time=1,
        forecast=None,
        beliefs=TYPES,
        customer_backorder_cost=[None, 3.5813, 2.1149],
        **STOCK_RATES,
    )
    | {"game": "base-stock"},
    "newsvendor": season(2, NORMAL, unit_cost=[0.7193, 2.3857], goodwill_cost=[0.4129, 0.9341], beliefs=TYPES[:2]),
}
PRICES = ("buyback", "revenue-sharing", "quantity-flexibility", "sales-rebate", "quantity-discount")
CONTRACTS = [
    *((game, kind) for game in GAMES for kind in ("savings-sharing", "cost-sharing")),
    ("forecast", "lump-sum"),
    ("base-stock", "cachon-zipkin"),
    ("base-stock", {"kind": "cachon-zipkin", "buyer_share": 1}),
    ("base-stock", {"kind": "cachon-zipkin", "buyer_share": 0.5}),
    *(("newsvendor", kind) for kind in PRICES),
]
PROTOCOLS = ("disclosure", "take-it-or-leave-it", "vcg", "agv", "designed")


@cache
def solved(game):
    """The status quo does not depend on the contract or the protocol, so it is found once."""
    made = chains.case(GAMES[game])
    assert made.status_quo
    return made


@pytest.mark.parametrize(
    ("game", "keys"),
    [(game, {"contract": contract}) for game, contract in CONTRACTS]
    + [(game, {"deal": {"protocol": protocol}}) for game in GAMES for protocol in PROTOCOLS],
    ids=str,
)
def test_a_sheet_shows_no_other_firm_s_rates_nor_plain_multiples_of_them(game, keys):
    case = copy(solved(game))
    case.scenario = sp.load_scenario(GAMES[game] | keys)
    papers = papers_of(case, deal := strike_deal(case))
    for firm in case.chain.names:
        assert leaks(case.rates, deal, firm, text_of(papers[f"terms/{firm}.html"])) == []
        assert leaks(case.rates, deal, firm, papers["contract.json"]), (
            "the contract holds them, so the test must find them"
        )


def test_names_are_safe_as_file_names():
    names = [
        "../up",
        "A",
        "a",
        "a-2",
        "con",
        "LPT1",
        ".",
        "x/y",
        "x\\y",
        "Müller & Söhne",
        "倉庫" * 90,
        "-rf",
        " ",
        "a\nb",
    ]
    found = stems(names)
    assert len({stem.casefold() for stem in found.values()}) == len(names)
    assert all(re.fullmatch(r"\w([\w -]*\w)?", stem) and len(stem.encode()) < 110 for stem in found.values())
    assert [found[name] for name in ("A", "con", "Müller & Söhne")] == ["A", "con_", "Müller _ Söhne"]


def test_a_sheet_gives_the_verdict_s_gain_and_risk_as_the_page_for_management_does(tmp_path):
    study = sp.run(forecast() | {"deal": chains.NO_LIES, "periods_per_year": 12})
    study.save(tmp_path)
    for firm, own in study.verdict.firms.items():
        sheet, page = (
            (tmp_path / each / f"{firm}.html").read_text(encoding="utf-8") for each in ("terms", "management")
        )
        assert key_figures(sheet) == key_figures(page)
        *gain, risk = key_figures(sheet)
        assert gain == pytest.approx([12 * each for each in own.gain], rel=5e-3)
        assert 0 <= risk - 100 * own.chance_of_loss <= 1
        assert "with no deal: each forecasting the mean" in sheet
        assert float(re.search(rf"the plan gives you ({NUMBER})", sheet)[1]) == pytest.approx(
            own.planned_gain, rel=5e-3
        )


def test_every_sheet_carries_its_contract_s_checksum():
    first, other = (sign(season(salvage=salvage)).papers for salvage in (0, 1))
    for papers in (first, other):
        checksum = json.loads(papers["contract.json"])["checksum"]
        assert [checksum in each[f"terms/{firm}.html"] for each in (first, other) for firm in "ab"] == [
            each is papers for each in (first, other) for _ in "ab"
        ]


def test_a_firm_outside_the_deal_is_told_so():
    papers = sign(forecast(3, NOISY, lead_time=2, forecast=SMA, adoption_cost=[None, 1000, None])).papers
    assert "You are no party to the deal of a and b" in papers["terms/c.html"]
    assert ["Signature" in papers[f"terms/{firm}.html"] for firm in "abc"] == [True, True, False]


def test_the_longest_usual_sheet_prints_on_two_pages(tmp_path):
    """A depot that infers from two stores, each with twelve weights and a seasonal history."""
    if not (program := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    page, printed = tmp_path / "depot.html", tmp_path / "depot.pdf"
    tables = two_stores({"kind": "sma", "window": 12}) | {"relationship": {"fine": 5, "inspection": 0.5}}
    study = sp.run(tables | {"deal": chains.NO_LIES})
    papers = deal_papers(study._assortment, study.deal, study.replay, study.verdict)
    page.write_text(papers["terms/depot.html"], encoding="utf-8")
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync"
    flags = [*flags.split(), "disable-dev-shm-usage", *["no-sandbox"] * (os.geteuid() == 0)]
    flags += [f"user-data-dir={tmp_path / 'profile'}", f"print-to-pdf={printed}"]
    subprocess.run(
        [program, *(f"--{flag}" for flag in flags), page.as_uri()], check=True, capture_output=True, timeout=120
    )
    assert len(re.findall(rb"/Type /Page\b", printed.read_bytes())) in (1, 2)
