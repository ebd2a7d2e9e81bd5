import importlib
import os
import subprocess
import sys

import pytest
from numba import config

from supplypact.engines.compiled import cache

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "rule": "from sample.constants import FACTOR\n\ndef scaled(x):\n    return FACTOR * x",
    "unused": "",
    "loop": "from supplypact.engines.compiled.jit import compiled, inline\nfrom . import rule\n\n"
    "scaled = inline(rule.scaled)\n\n@compiled\ndef run(x):\n    return scaled(x)",
}
DAMAGE = {
    "emptied": lambda content: b"",
    "halved": lambda content: content[: len(content) // 2],
    "start zeroed": lambda content: bytes(512) + content[512:],
    "machine code zeroed": lambda content: content[:512] + bytes(512) + content[1024:],
    "one bit flipped": lambda content: content[:700] + bytes([content[700] ^ 1]) + content[701:],
}


@pytest.fixture
def run_afresh(tmp_path, monkeypatch):
    """Imports a small package as a new process would, and gives its result and whether that came from the cache."""
    (tmp_path / "sample").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(number=21):
        cache._read_module.cache_clear()
        function = importlib.import_module("sample.loop").run
        result = function(number)
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]
        return result, bool(function.stats.cache_hits)

    return run


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_file_is_compiled_again_and_mended(damage, run_afresh, tmp_path):
    assert [run_afresh(), run_afresh()] == [(42, False), (42, True)]
    (file,) = (tmp_path / "cache").rglob("*.*")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run_afresh(), run_afresh()] == [(42, False), (42, True)]


def test_the_file_of_one_signature_is_not_run_for_another(run_afresh, tmp_path):
    assert [run_afresh(21), run_afresh(0.25)] == [(42, False), (0.5, False)]
    one, other = (tmp_path / "cache").rglob("*.*")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert [run_afresh(21), run_afresh(0.25)] == [(42, False), (0.5, False)]


def test_a_change_to_any_imported_source_compiles_again_and_no_other_change_does(run_afresh, tmp_path):
    assert run_afresh() == (42, False)
    (tmp_path / "sample" / "unused.py").write_text("ANYTHING = 1")
    (tmp_path / "sample" / "loop.py").touch()
    assert run_afresh() == (42, True)
    (tmp_path / "sample" / "constants.py").write_text("FACTOR = 3")
    assert run_afresh() == (63, False)
    (tmp_path / "sample" / "rule.py").write_text(SOURCES["rule"] + " + 1")
    assert [run_afresh(), run_afresh()] == [(64, False), (64, True)]
    assert len(list((tmp_path / "cache").rglob("*.*"))) == 1


@pytest.mark.parametrize("refused", ["tempfile.TemporaryFile", "pathlib.Path.replace"])
def test_a_cache_that_cannot_be_written_only_costs_time(refused, run_afresh, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(refused, refuse)
    assert [run_afresh(), run_afresh()] == [(42, False), (42, False)]
    assert not list((tmp_path / "cache").rglob("*.*"))


def test_switching_the_jit_off_changes_no_result_and_still_holds_for_other_code(tmp_path):
    script = (
        "import numba, numpy as np\n"
        "from supplypact.chain.demand import Arma\n"
        "from supplypact.engines.compiled.normals import gaussian_source\n"
        "process = Arma(mean=9, shock_sd=2, ar=[0.5]).process\n"
        "drawn = gaussian_source(process, np.random.default_rng(0), 3)(4).tolist()\n"
    )
    expected = {}
    exec(script, expected)
    script += "print(drawn, numba.njit(gaussian_source) is gaussian_source)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == f"{expected['drawn']} True"
    assert list(tmp_path.rglob("*draw_arma*"))
