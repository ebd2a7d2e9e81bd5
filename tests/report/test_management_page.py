"""Each party's page for its management, against the simulator's own figures and against arithmetic."""

from functools import cache

import pytest
from chains import NO_LIES, season, stores, waddell
from products import CHAIN, VALUES, together
from sheets import key_figures, leaks, rows_of, text_of

import supplypact as sp
from supplypact.studies.management import management_pages
from supplypact.studies.simulation import simulate_case

NORMAL = {"kind": "normal", "mean": 50, "sd": 12}
WEEKLY = {"periods_per_year": 365.25 / 7, "deal": NO_LIES, "method": "simulated"}
WEEKLY |= {"simulation": {"periods": 300, "replications": 4}}
ODD = {"holding_cost": [1.3719, 0.4931], "backorder_cost": [9.1457, 0.2767]}


def pages_of(study):
    pages = management_pages(study._assortment, study.deal, study.verdict)
    return {path.removeprefix("management/").removesuffix(".html"): page for path, page in pages.items()}


def numbers(cells):
    return [float(cell.replace(",", "").rstrip("%")) for cell in cells]


def service(page):
    return {name: numbers(cells) for name, *cells in rows_of(page, "service")[1:]}


def shown(*values):
    """To the three digits that a page shows."""
    return pytest.approx(list(values), rel=5e-3)


@cache
def weekly():
    study = sp.run(waddell(NORMAL, stock_value=[30, None], **ODD) | WEEKLY)
    return study, pages_of(study)


def test_service_and_stock_are_those_that_the_simulator_gives():
    study, pages = weekly()
    simulated = simulate_case(study.case, deal=study.deal).firms
    for firm, value in {"a": 30, "b": 0.4931 * 365.25 / 7 / 0.25}.items():
        fill, stock = (simulated[firm][key].mean for key in ("fill_rate", "on_hand"))
        after = [cells[1] for cells in service(pages[firm]).values()]
        assert after == [pytest.approx(100 * fill, abs=0.1), pytest.approx(7 * stock / 50, rel=0.02), *after[2:]]
        assert after[2:] == shown(value * stock)
        assert ("is an estimate" in pages[firm]) == (firm == "b")


def test_the_gains_are_the_verdict_s_for_a_year_and_no_page_shows_another_s_rates():
    study, pages = weekly()
    gains = []
    for firm, page in pages.items():
        gains += key_figures(page)[:1]
        assert leaks(study.case.rates, study.deal, firm, text_of(page)) == []
    assert [sum(gains)] == shown(study.verdict.yearly_saving.mean)


def test_one_season_by_hand():
    """At a price of 6 the shop orders 80 and sells 64 of a mean demand of 100. In the deal it is 160 and 96."""
    assert service(pages_of(sp.run(season() | {"deal": NO_LIES}))["a"]) == {
        "Fill rate": shown(64, 96),
        "Seasons of cover": shown(0.8, 1.6),
        "Money in stock": shown(480, 960),
    }


def test_what_a_firm_does_today_stands_beside_retuning_and_the_deal():
    level = {"policy": {"kind": "base-stock", "level": 400}}
    page = pages_of(sp.run(waddell(NORMAL, today=[level, None], stock_value=1) | WEEKLY))["a"]
    assert rows_of(page, "service")[0] == ["measure", "today", "retuned alone", "with the deal"]
    today, *later = service(page)["Money in stock"]
    assert (service(page)["Fill rate"][0], today > 3 * max(later)) == (100, True)


def test_a_supplier_that_makes_to_order_holds_nothing():
    tables = waddell(NORMAL, lead_time=[1, 2], frozen_periods=[[0, 2], None], stock_value=1) | WEEKLY
    page = pages_of(sp.run(tables | {"deal": NO_LIES | {"frozen_periods": 2}}))["b"]
    assert [cells[1] for cells in service(page).values()] == [100, 0, 0]


def test_an_owner_has_one_page_on_which_only_sales_to_others_count():
    tables = stores([NORMAL, NORMAL | {"mean": 100}], None) | WEEKLY
    for firm in tables["firms"]:
        firm |= {"stock_value": 1} | ({"owner": "Group"} if firm["name"] != "B" else {})
    study = sp.run(tables)
    pages, simulated = pages_of(study), simulate_case(study.case, deal=study.deal).firms
    assert set(pages) == {"Group", "B"}
    sites, owners = study.verdict.firms, study.verdict.owners
    assert owners["B"].gain == pytest.approx(sites["B"].gain)
    assert owners["Group"].gain.mean == pytest.approx(sites["A"].gain.mean + sites["depot"].gain.mean)
    assert key_figures(pages["Group"])[:3] == shown(*(365.25 / 7 * each for each in owners["Group"].gain))
    stock = sum(simulated[site]["on_hand"].mean for site in ("A", "depot"))
    fill = (50 * simulated["A"]["fill_rate"].mean + 100 * simulated["depot"]["fill_rate"].mean) / 150
    after = [cells[1] for cells in service(pages["Group"]).values()]
    assert after[:2] == [pytest.approx(100 * fill, abs=0.15), pytest.approx(7 * stock / 150, rel=0.02)]
    assert after[2:] == shown(stock)
    assert [row[0] for row in rows_of(pages["Group"], "changes")] == ["site", "A", "depot"]


def stock_of_a(case, deal):
    return simulate_case(case, deal=deal).firms["a"]["on_hand"].mean


def test_each_product_s_stock_is_counted_at_its_own_value():
    study = together(CHAIN, unit_value="price")
    page = pages_of(study)["a"]
    money = {row[0]: numbers(row[3].split(" → ")) for row in rows_of(page, "changes")[1:]}
    stock = study._assortment.each("", stock_of_a, study.deal)
    assert [money[name][1] for name in stock] == shown(*(VALUES[name] * stock[name] for name in stock))
    assert service(page)["Money in stock"] == pytest.approx(list(map(sum, zip(*money.values(), strict=True))), rel=1e-2)
