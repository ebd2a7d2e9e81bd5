import os

from chains import waddell

import supplypact as sp


def test_a_report_is_not_staged_in_a_folder_for_its_owner_alone(tmp_path, monkeypatch):
    """On Windows, Python gives a folder of mode 0o700 an access list that its files keep when they are moved."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    page = sp.play(waddell() | {"simulation": {"periods": 5}}).save(tmp_path)
    assert page.exists()
    assert set(modes) == {0o777}
    assert not list(tmp_path.glob(".*"))
