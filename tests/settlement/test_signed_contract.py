"""The stored contract. The files in stored/ are as their version wrote them, and are never edited."""

import json
from pathlib import Path

import pytest

import supplypact as sp

STORED = Path(__file__).parent / "stored"
CONTRACT, ACTUALS = STORED / "contract-1.json", STORED / "actuals.csv"


def test_a_contract_of_version_1_settles_as_it_did():
    statement = sp.settle(CONTRACT, ACTUALS)
    # The replay that it came from paid 43.883, on figures that were not yet rounded.
    assert statement.firms["shop"].payment == pytest.approx(43.889951753, abs=1e-8)
    assert statement.savings == pytest.approx(5.861626327, abs=1e-8)
    assert statement.breaches == ()


def test_it_may_be_saved_again_in_another_layout(tmp_path):
    text = json.dumps(json.loads(CONTRACT.read_text()), indent=4, sort_keys=True).replace(": 1.0,", ": 1,")
    (saved := tmp_path / "contract.json").write_text(text, encoding="utf-16", newline="\r\n")
    assert sp.settle(saved, ACTUALS).to_dict() == sp.settle(CONTRACT, ACTUALS).to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 3'), "version 3, which is newer .* upgrade supplypact"),
        (lambda text: text.replace('"version": 1', '"version": "1b"'), "format version, '1b', is unknown"),
        (lambda text: text.replace('"version": 1, ', ""), "format version, None, is unknown"),
        (lambda text: text[: len(text) // 2], "is damaged, or is not JSON"),
        (lambda text: "", "is damaged, or is not JSON"),
        (lambda text: "[1]", "is not a contract"),
        (lambda text: '{"game": "forecast"}', "is not a contract"),
        (lambda text: text.replace('"costs"', '"rates"'), r"is damaged \(unknown key 'rates'"),
        (lambda text: text.replace('"mill"', '"mil"', 1), "is damaged .*different firms"),
        (lambda text: text.replace('"on_hand": 1.0', '"on_hand": NaN', 1), "is damaged .*finite"),
        (lambda text: text.replace('"on_hand": 1.0', '"on_hand": 1.1', 1), "was edited, as its checksum"),
    ],
)
def test_a_file_that_is_no_sound_contract_is_refused(change, message, tmp_path):
    (changed := tmp_path / "contract.json").write_text(change(CONTRACT.read_text()))
    with pytest.raises(sp.InputError, match=message):
        sp.settle(changed, ACTUALS)


def test_arguments_in_the_wrong_order_or_a_wrong_path_are_explained(tmp_path):
    with pytest.raises(sp.InputError, match=r"give the contract\.json .* and then the actuals"):
        sp.settle(ACTUALS, CONTRACT)
    with pytest.raises(sp.InputError, match="cannot be opened"):
        sp.settle(tmp_path / "none.json", ACTUALS)


def test_a_statement_carries_the_checksum_in_its_contract_s_file(tmp_path):
    checksum, statement = json.loads(CONTRACT.read_text())["checksum"], sp.settle(CONTRACT, ACTUALS)
    page = statement.save(tmp_path)
    assert statement.checksum == json.loads(page.with_suffix(".json").read_text())["checksum"] == checksum
    assert f"checksum {checksum}" in page.read_text(encoding="utf-8")
