import networkx as nx
import numpy as np
import pandas as pd
import pytest
from chains import NO_LIES, forecast, monthly, season, stores, waddell
from matplotlib.backends.backend_agg import FigureCanvasAgg

import supplypact as sp
from supplypact.games.curves import pair_curves
from supplypact.games.solvers.replies import Reply
from supplypact.report.document import Figure, ReportTable
from supplypact.report.exhibit import Traces
from supplypact.report.figures import chain_figure, charts, time_figures
from supplypact.report.pages import details, play_sections, protocol_sections
from supplypact.report.text.narrative import tell
from supplypact.studies.commands import prepare

SHORT = {"lead_time": 2, "forecast": {"kind": "wma", "window": 4}}
QUICK = {"deal": NO_LIES, "simulation": {"periods": 200, "replications": 4}}


class Report:
    """A study's page, with no figure drawn until a test asks for it."""

    def __init__(self, *arguments):
        self.study = sp.run(*arguments)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(details, "write_page", lambda _, top, rest, *__, **___: [*top, *rest])
            blocks = [block for section in self.study.save("unused") for block in section.blocks]
        self.figures = {block.name: block for block in blocks if isinstance(block, Figure)}
        self.tables = {block.name: block.frame for block in blocks if isinstance(block, ReportTable)}
        self.text = " ".join(block for block in blocks if isinstance(block, str))


@pytest.fixture(scope="module")
def pair():
    history = monthly(np.random.default_rng(0).poisson(50, 72))
    tables = forecast(2, **SHORT) | QUICK | {"currency": "EUR"}
    return Report(tables | {"deal": NO_LIES | {"information": "shared"}}, history)


@pytest.fixture(scope="module")
def newsvendor():
    return Report(season())


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_a_line_that_others_run_along_is_wider_than_they_are():
    frame = pd.DataFrame({"a": [0, 1, 2.0], "b": [0, 1, 2.01], "c": [0, 1, 2.0], "apart": [5, 4, 9]})
    a, b, c, apart = (line.get_linewidth() for line in charts.lines({"": frame}).axes[0].lines)
    assert a > b + 1 > c + 2
    assert apart == c


def test_each_firm_s_claim_has_its_own_panel_and_meets_the_offer_to_it(newsvendor):
    drawn, deal = newsvendor.figures["offers"].draw(), newsvendor.study.deal
    assert titles(drawn) == ["a", "b"]
    for ax, gain in zip(drawn.axes, deal.to_frame()["gain"], strict=True):
        offered, claimed = (pd.Series(line.get_ydata()).dropna() for line in ax.lines)
        assert claimed.iloc[0] > offered.iloc[0] + 50
        assert pytest.approx(100 * gain / deal.savings) in (offered.iloc[-1], claimed.iloc[-1])


def test_figures_that_show_nothing_are_left_out(newsvendor, pair):
    assert set(newsvendor.figures) == {"chain", "best-replies", "offers", "audit"}
    assert not {"best-replies", "shares", "audit"} & set(pair.figures)
    assert set(Report(forecast(1, forecast={"kind": "ses", "alpha": 0.2}) | QUICK).figures) == {"chain", "over-time"}


def test_only_the_temptations_that_fail_the_audit_are_drawn(newsvendor):
    (ax,) = newsvendor.figures["audit"].draw().axes
    assert [bar.get_width() for bar in ax.patches] == list(newsvendor.study.audit.truthfulness.gains.values())


def test_rules_with_the_same_split_are_shown_once(newsvendor):
    assert list(newsvendor.tables["shares"]) == [
        "link, shapley, nucleolus, nash, stable and nash-in-nash",
        "staying out",
    ]


def test_a_supplier_s_loss_in_the_optimum_is_explained(newsvendor):
    assert newsvendor.tables["regimes"].at["optimum", "b"] == pytest.approx(-2 * 160)
    assert "before any payment" in newsvendor.text
    assert any("before any payment" in str(block) for block in tell(sp.solve(season()))[0].blocks)


def test_a_search_that_moves_is_drawn_up_to_the_deal_s_saving_and_unchanged_orders_are_not():
    report = Report(waddell() | QUICK)
    saved = report.figures["asking-prices"].draw().axes[1].lines[0].get_ydata()
    assert saved[-1] == pytest.approx(report.study.deal.savings, rel=1e-3)
    assert titles(report.figures["over-time"].draw()) == ["net stock: a", "net stock: b"]
    assert "best-replies" in report.figures


def test_best_replies_are_left_out_where_neither_moves_the_other(monkeypatch):
    game, solved = sp.game(waddell()), sp.solve(waddell())
    monkeypatch.setattr("supplypact.games.curves.best_reply", lambda _, name, plan: Reply(plan[name], 0, 0))
    assert pair_curves(game, solved) is None


def test_the_trade_off_runs_from_inference_alone_to_the_optimum():
    tables = forecast(3, **SHORT)
    solved = sp.solve(tables)
    changes, alone = prepare(tables).family.trade_off(solved), solved.regimes["inference_only"]
    assert changes.iloc[-1].to_dict() == pytest.approx({n: solved.optimum.costs[n] - alone.costs[n] for n in "abc"})
    assert changes["a"].is_monotonic_increasing


def test_a_tree_s_time_plot_has_every_firm():
    report = Report(stores([{"kind": "poisson", "mean": mean} for mean in (20, 30, 40)]) | QUICK)
    assert {title.partition(": ")[2] for title in titles(report.figures["over-time"].draw())} == {*"ABC", "depot"}


def test_a_time_plot_of_many_firms_says_that_it_has_only_some():
    names = [f"firm {place}" for place in range(20)]
    trace = pd.DataFrame({"firm": names * 3, "order": 1.0, "on_hand": 2.0, "backlog": 0.0})
    (figure,) = time_figures.over_time(Traces({"status_quo": trace}, pd.RangeIndex(3), replayed=False), names).blocks
    assert "Only 8 of the 20 firms" in figure.caption
    assert {"orders: firm 0", "orders: firm 19"} <= set(titles(figure.draw()))


def test_the_cumulative_saving_ends_at_the_replay_s_total_in_the_currency(pair):
    replay, drawn = pair.study.replay, pair.figures["cumulative-saving"].draw()
    total = (replay.status_quo_cost - replay.deal_cost) * len(replay.labels)
    assert drawn.axes[0].lines[0].get_ydata()[-1] == pytest.approx(total)
    assert titles(drawn) == ["Cumulative saving, EUR"]
    assert "Sums are in EUR per month." in pair.text


def test_the_picture_of_the_chain_has_the_deal_s_payments(pair):
    words = [text.get_text() for text in pair.figures["chain"].draw().axes[0].texts]
    sums = {said.split()[0]: float(said.split()[1]) for said in words if said.startswith(("pays ", "receives "))}
    paid = pair.study.deal.to_frame()["payment"].max()
    assert sums == pytest.approx({"pays": paid, "receives": paid}, rel=1e-3)
    assert "EUR per month" in words


NETWORKS = {
    "line": nx.path_graph(50, nx.DiGraph),
    "tree": nx.balanced_tree(3, 3, nx.DiGraph),
    "assembly": nx.balanced_tree(2, 3, nx.DiGraph).reverse(),
    "neither": nx.DiGraph([(0, 1), (0, 2), (1, 3), (2, 3), (4, 3), (2, 5)]),
}


@pytest.mark.parametrize("shape", NETWORKS)
def test_no_words_in_the_picture_overlap_and_arrows_run_from_payer_to_payee(shape):
    graph = nx.relabel_nodes(NETWORKS[shape], lambda place: f"Consolidated Northern Warehousing $ {place}")
    first, *others = graph
    payments = [("an outside sponsor", first, 1e6), *((name, first, 1e7) for name in others)]
    drawn = chain_figure.chain(graph, dict.fromkeys(graph, "lead time 2"), payments, "$ per month")
    (ax,), renderer = drawn.axes, FigureCanvasAgg(drawn).get_renderer()
    words = [text for text in ax.texts if text.get_text()]
    boxes = [text.get_window_extent(renderer) for text in words]
    assert all(box.count_overlaps(boxes) == 1 and drawn.bbox.contains(*box.max) for box in boxes)
    assert all(text.xy[1] > text.xyann[1] for text in ax.texts if not text.get_text())
    (receiving,) = [text.get_position()[1] for text in words if text.get_text().startswith("receives")]
    ends = [patch._path_original.vertices[-1, 1] for patch in ax.patches if hasattr(patch, "get_arrowstyle")]
    assert ends == [receiving] * len(payments)


def test_large_sums_are_written_out_on_an_axis():
    drawn = charts.lines({"": pd.DataFrame({"gain": [0, 2e6]})})
    FigureCanvasAgg(drawn).draw()
    assert "2,000,000" in [text.get_text() for text in drawn.axes[0].get_yticklabels()]


def test_a_relationship_s_figure_marks_the_cheating_and_the_end(tmp_path):
    played = sp.play(sp.load_scenario(sp.new("unravelling", tmp_path / "a.toml")).but(currency="CHF"))
    drawn = play_sections.draw(played.periods, played.events, played.currency)
    spans = {each.get_label(): each.get_paths()[0].vertices[:, 0] for each in drawn.axes[0].collections}
    assert spans["no deal in force"].min() == played.to_dict()["periods_in_force"] == spans["a firm cheats"].max()
    assert "caught" in spans
    assert titles(drawn)[0] == "Cumulative gain, CHF"
    assert " CHF a period" in played.sections()[0].title


def test_the_protocols_figures_give_each_shortfall_and_leave_out_a_flat_spread():
    given_up = pd.DataFrame({"savings lost": [0.036, 0], "best lie": [np.nan, 28.0], "deficit": [1.0, 1e-9]}, [*"xy"])
    lies = pd.DataFrame({"protocol": "x", "firm": [*"aabb"], "factor": [1, 4, 1, 2], "gain": [0, 3.0, 0, -1]})
    spread, unbounded = pd.DataFrame({"x": [1.0, 0.9]}, [2.0, 3.0]), pd.Series([False, True], [*"xy"])
    table, gains, efficiency = (
        each.draw() for each in protocol_sections.illustrations(given_up, unbounded, lies, spread, "EUR")
    )
    assert [text.get_text() for text in table.axes[0].texts] == ["3.6%", "-", "100%", "0", "no limit", "0"]
    assert [line.get_markevery() for line in gains.axes[0].lines[:2]] == [[True, False, True], [True, True, False]]
    assert gains.get_supylabel() == "gain, EUR per period"
    assert list(efficiency.axes[0].lines[0].get_ydata()) == [100, 90]
    *_, said = protocol_sections.illustrations(given_up, unbounded, lies, spread * 0 + 1, None)
    assert "kept all of the savings" in said
