import tomllib
from importlib.metadata import PackageNotFoundError
from io import BytesIO
from socket import create_server

import pandas as pd
import pytest
from chains import forecast
from typer.testing import CliRunner

import supplypact as sp
from supplypact.cli import app
from supplypact.dashboard import live_figures, server
from supplypact.dashboard.playback import Playback
from supplypact.dashboard.settings import adjusted, controls_of, open_chain
from supplypact.scenarios.deal_rules import BUILT_IN
from supplypact.scenarios.files import bundled

UNRAVELLING = sp.Scenario(**tomllib.loads(bundled("unravelling")))


def played(scenario, steps):
    playback = Playback(lambda: open_chain(scenario))
    for _ in range(steps):
        playback.step()
    return playback


def choosing(scenario, key, value, firm=None):
    (control,) = (each for each in controls_of(scenario) if (each.key, each.firm) == (key, firm))
    return adjusted(scenario, {control: value})


def words_of(scene):
    """All that the page says of a scene, once every figure has been drawn."""
    draws = [live_figures.network, live_figures.offers, *[live_figures.gains, live_figures.orders] * bool(scene.period)]
    for figure in filter(None, (draw(scene, list(scene.graph)) for draw in draws)):
        figure.savefig(BytesIO(), format="raw", dpi=20)
    return " ".join([scene.status(), *scene.latest_events(9), *(text for _, _, text in scene.latest_messages(9))])


def test_the_talks_come_round_by_round_and_then_the_periods_that_play_gives():
    playback = played(UNRAVELLING, 9)
    scene = playback.scene()
    assert (scene.period, scene.round, scene.said[-1].round) == (0, 10, 10)
    assert "signed" not in words_of(scene)
    playback.run_model()
    pd.testing.assert_frame_equal(playback.scene().with_deal, sp.play(UNRAVELLING).periods)
    assert "supplier ended the deal" in words_of(playback.scene())


def test_a_renegotiation_is_shown_while_the_chain_waits():
    scenario = UNRAVELLING.but(relationship={"renegotiate_every": 30})
    playback = played(scenario, 0)
    while playback.chain.period <= 30:
        playback.step()
    playback.step()
    assert (playback.scene().period, playback.scene().status()) == (31, "The firms are renegotiating: round 2")


def test_a_change_replays_the_same_demand_up_to_the_same_period():
    before, after = played(UNRAVELLING, 80), played(choosing(UNRAVELLING, "inspection", "0.5"), 0)
    after.catch_up(before)
    pd.testing.assert_frame_equal(after.scene().without_deal, before.scene().without_deal)
    assert before.scene().with_deal["cheated"].any()
    assert not after.scene().with_deal["cheated"].any()


@pytest.mark.parametrize("protocol", BUILT_IN)
def test_every_protocol_is_worded_and_drawn(protocol):
    assert "signed, to save" in words_of(played(choosing(UNRAVELLING, "protocol", protocol), 60).scene())


def test_a_firm_alone_has_no_deal_and_still_runs():
    alone = sp.Scenario(**forecast(1, forecast={"kind": "ses", "alpha": 0.2}))
    assert words_of(played(alone, 0).scene()).startswith("No deal: no firm has a supplier")
    assert "no deal is in force" in words_of(played(alone, 3).scene())


def test_a_control_changes_its_own_key_alone():
    retailer, supplier = UNRAVELLING.firms
    patient = UNRAVELLING.but(firms=[retailer, supplier.but(conduct={"kind": "forgiving", "periods": 3})])
    assert choosing(patient, "conduct", "forgiving", "supplier") == patient
    assert choosing(patient, "holding_cost", "2", "retailer").firms == (retailer.but(holding_cost=2), patient.firms[1])
    with pytest.raises(sp.InputError, match=r"firms\.retailer\.holding_cost: should be a valid number"):
        choosing(patient, "holding_cost", "a lot", "retailer")


def refusal(*arguments):
    result = CliRunner().invoke(app, ["dashboard", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 2
    return result.stderr


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    def not_installed(package):
        raise PackageNotFoundError(package)

    monkeypatch.setattr(server, "version", not_installed)
    assert "pip install '.[dashboard]'" in refusal()


def test_a_port_in_use_and_a_single_season_are_refused(tmp_path):
    with create_server(("127.0.0.1", 0)) as taken:
        assert "give another with --port" in refusal("--port", taken.getsockname()[1])
    assert "newsvendor game is not played" in refusal(sp.new("newsvendor", tmp_path / "one.toml"), "--port", 0)


def test_the_chains_gain_leaves_out_a_sponsors_money():
    playback = played(UNRAVELLING.but(contract=None, deal={"protocol": "vcg"}), 30)
    scene = playback.scene()
    rows = scene.with_deal
    saved = (rows["status_quo_cost"] - rows["cost"] - rows["payment"]).sum()
    assert rows["payment"].sum() > 0
    assert scene.chain_gains().iloc[-1] == pytest.approx(saved)
    assert "the chain has" in words_of(scene)
