"""Whatever was written against a release, or stored with it, still works. These tests only ever grow."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest
import surface

import supplypact as sp

RELEASES = {file.parent: json.loads(file.read_text()) for file in sorted(Path(__file__).parent.glob("*/surface.json"))}
CORRECTED_DEALS = {"sales": {"collusion_proof": True}}
"""The keys of a starter's deal that a later release changed on purpose. The page on upgrading lists them."""


def each(part):
    cases = [(release, key, value) for release, record in RELEASES.items() for key, value in record[part].items()]
    return pytest.mark.parametrize(("release", "key", "then"), cases, ids=[f"{r.name} {key}" for r, key, _ in cases])


every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


@pytest.fixture
def folder(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surface.lay_out(release, tmp_path)
    shutil.copy(release / "small.sqlite", tmp_path)
    return tmp_path


@every_release
def test_every_function_takes_its_arguments_and_needs_no_more(release):
    now = surface.names()
    for name, then in RELEASES[release]["names"].items():
        by_place = [argument for argument in then if argument[1].startswith("POSITIONAL")]
        assert now[name][: len(by_place)] == by_place, name
        assert [argument for argument in then if argument not in now[name]] == [], name
        assert [new for new in now[name] if new not in then and new[2] is None] == [], name


@every_release
def test_every_command_keeps_its_flags(release):
    now = surface.flags()
    for command, then in RELEASES[release]["flags"].items():
        assert set(then) <= set(now[command]), command


@every_release
def test_every_scenario_key_keeps_its_default_and_no_new_one_is_required(release):
    now = surface.keys()
    for table, then in RELEASES[release]["keys"].items():
        assert then.keys() <= now[table].keys(), table
        assert {key for key in then if then[key] not in ("required", now[table][key])} == set(), table
        assert {key for key, default in now[table].items() if default == "required" != then.get(key)} == set(), table


@each("fields")
def test_every_command_keeps_its_json_fields_and_its_totals(release, key, then, folder):
    answered = surface.answer(key)
    now = surface.fields(answered)
    # A list of plain values, such as the warnings, may be empty.
    assert {field for field in then if field.removesuffix("[]") not in now} == set()
    totals = RELEASES[release]["totals"].get(key, {})
    # The cone solver and the searches stop within 1e-4 of their answer.
    assert {name: surface.totals(answered)[name] for name in totals} == pytest.approx(totals, rel=1e-4)


@each("attributes")
def test_every_result_keeps_its_attributes(release, key, then, folder):
    assert set(then) - surface.attributes(surface.RESULTS[key]()) == set()


@every_release
def test_the_starters_keep_their_meaning(release, tmp_path):
    for starter in release.glob("*.toml"):
        then = sp.load_scenario(starter)
        corrected = then.but(deal=then.deal.but(**CORRECTED_DEALS.get(starter.stem, {})))
        assert sp.load_scenario(sp.new(starter.stem, tmp_path / starter.name)) == corrected


@every_release
def test_a_stored_sweep_loads_and_exports_whole(release, folder):
    then = pd.read_csv(release / "small.csv")
    assert len(then) == 3
    assert list(sp.load_sweep("small.sqlite")) == list(then)
    pd.testing.assert_frame_equal(pd.read_csv(sp.export("small.sqlite", "now.csv")), then)


@every_release
def test_a_stored_sweep_resumes(release, folder):
    (folder / "small.toml").write_text((folder / "small.toml").read_text().replace("[1, 2, 3]", "[1, 2, 3, 4]"))
    is_current = sp.__version__ == f"{release.name}.0"
    with nullcontext() if is_current else pytest.warns(sp.SupplypactWarning, match=f"supplypact {release.name}"):
        resumed = sp.sweep("small.toml", "small.sqlite", workers=1)
    assert (resumed.runs, resumed.reused, resumed.failed) == (4, 3, 0)


@every_release
def test_resolved_scenarios_still_open_and_mean_the_same(release):
    for stored in map(json.loads, (release / "resolved-scenarios.jsonl").read_text().splitlines()):
        assert sp.solve(stored["scenario"]).optimum.total_cost == pytest.approx(stored["optimum"], rel=1e-3)
