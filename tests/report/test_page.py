import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from browsers import chromium
from chains import NO_LIES, forecast, monthly, season, waddell

import supplypact as sp
from supplypact.report.figures import charts
from supplypact.report.formats import plain
from supplypact.report.text.findings import GLOSSES

HOSTILE = {"name": ["<script>", r"=$\frac{$ & co"], "supplier": [r"=$\frac{$ & co", None]}
HISTORY = monthly(np.random.default_rng(0).poisson(50 + 20 * np.sin(np.arange(96) * np.pi / 6)))
PHONE = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": True}
OVERFLOWING = "return [...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth).length"
SCENARIOS = {
    "forecast": forecast(2, {"kind": "history", "data": HISTORY}, lead_time=2, **HOSTILE),
    "base-stock": waddell(**HOSTILE) | {"deal": NO_LIES},
    "newsvendor": season(**HOSTILE),
    "twenty firms": forecast(20, lead_time=1, forecast={"kind": "wma", "window": 4})
    | {"deal": NO_LIES | {"information": "shared"}},
    "no deal": forecast(1, forecast={"kind": "ses", "alpha": 0.2}),
}


@pytest.fixture(scope="module")
def browser():
    with chromium(logs="ALL") as opened:
        opened.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        yield opened


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    study, folder = sp.run(SCENARIOS["forecast"] | {"deal": NO_LIES}), tmp_path_factory.mktemp("papers")
    study.save(folder)
    sp.settle(folder / "replay" / "contract.json", folder / "replay" / "actuals.csv").save(folder)
    return study, folder


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_page_stands_alone_on_a_phone(name, browser, tmp_path):
    study = sp.run(SCENARIOS[name])
    saved = study.save(tmp_path / "out")
    page = shutil.copy(saved, tmp_path / "alone.html")
    browser.get_log("performance")
    browser.get(page.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [each["params"] for each in events if each["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"] for each in requests if each["documentURL"] == page.as_uri()}
    assert {url for url in urls if not url.startswith("data:")} == {page.as_uri()}
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.scripts.length") == 0
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert (
        len(widths)
        == len(list(saved.parent.glob("figures/*.png")))
        == len(list(saved.parent.glob("figures/*.svg")))
        >= 2
    )
    assert min(widths) > 0
    under = browser.execute_script(
        "return [...document.images].map(image => [image.closest('section').firstElementChild.textContent, image.alt])"
    )
    assert any("payments" in alt and title == "Who pays whom" for title, alt in under) == study.deal.agreed
    assert any("saved so far" in alt for _, alt in under) == bool(study.replay and study.replay.agreed)
    assert all(firm in browser.find_element("tag name", "body").text for firm in study.case.chain.names)


def test_the_pages_of_a_relationship_and_of_protocols_fit_a_phone(browser, tmp_path):
    tables = waddell(**HOSTILE) | {"deal": NO_LIES, "simulation": {"periods": 30}, "currency": "$<b>$"}
    for result in (sp.play(tables), sp.compare_protocols(season(**HOSTILE) | {"currency": "$<b>$"}, "vcg")):
        browser.get(result.save(tmp_path / type(result).__name__).as_uri())
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
        assert min(browser.execute_script("return [...document.images].map(image => image.naturalWidth)")) > 0
        assert "$<b>$" in browser.find_element("tag name", "body").text


def test_the_resolved_scenario_gives_the_same_study(tmp_path):
    tables = SCENARIOS["forecast"] | {"deal": NO_LIES}
    folder = sp.run(tables).save(tmp_path).parent
    again = sp.run(folder / "resolved-scenario.json")
    assert plain(again.to_dict()) == json.loads((folder / "study.json").read_text())
    assert "\n'=$" in (folder / "tables" / "deal.csv").read_text(encoding="utf-8-sig")


def test_a_failure_leaves_the_earlier_report_as_it_was(tmp_path, monkeypatch):
    sp.run(season()).save(tmp_path)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(charts, "replies", full_disk)
    with pytest.raises(sp.InputError, match="No space left"):
        sp.run(season(unit_cost=1)).save(tmp_path)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_results_plot_themselves_and_show_as_tables():
    tables = SCENARIOS["newsvendor"]
    study = sp.run(tables, HISTORY)
    parts = [study, study.deal, study.deal.outcome, study.audit, study.solution, study.replay, study.contracts]
    for result in [*parts, sp.fit(HISTORY), sp.share(tables), sp.simulate(tables), sp.evaluate(tables)]:
        figure, ax = plt.subplots()
        assert result.plot(ax) is ax
        assert ax.has_data()
        figure.canvas.draw()  # the second name is no valid mathematics, and would fail here
        plt.close(figure)
        assert result._repr_html_().startswith("<table")
        assert repr(result) == f"{type(result).__name__}\n{result.to_frame()}"
        assert "<script>" not in result._repr_html_()


@pytest.mark.parametrize(("width", "height"), [(375, 700), (1280, 720)])
def test_the_first_screen_and_every_firm_s_papers_read_well(width, height, browser, papers):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    study, folder = papers
    pages = [folder / "report.html", *sorted(folder.glob("*/*.html"))]
    assert [page.parent.name for page in pages[1:]] == ["management"] * 2 + ["notices"] * 2 + ["terms"] * 2

    def texts(selector):
        return [each.text for each in browser.find_elements("css selector", selector)]

    for page in pages:
        browser.get(page.as_uri())
        assert browser.get_log("browser") == []
        assert browser.execute_script("return [document.scripts.length, document.body.scrollWidth]") <= [0, width]
        assert texts("li")
        assert not any(text.startswith("- ") for text in texts("p, li"))
        if page.parent.name in (folder.name, "management"):
            assert (
                browser.execute_script("return document.querySelector('.tiles').getBoundingClientRect().bottom")
                < height
            )
        if page.parent != folder:
            assert any(firm in texts("h1")[0] for firm in HOSTILE["name"])
            assert browser.execute_script(OVERFLOWING) == 0
    browser.get(pages[0].as_uri())
    assert float(texts(".tiles .value")[0].replace(",", "")) == pytest.approx(
        study.verdict.yearly_saving.mean, rel=5e-3
    )
    assert set(study.verdict.reasons) <= set(texts(".advice li"))
    results = {True: ["holds"], False: ["fails"], None: ["not tested", "not settled"]}
    for key, result in zip(GLOSSES, texts(".tests .result"), strict=True):
        assert result in results[getattr(study.audit, key).holds]
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
