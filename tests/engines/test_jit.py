import pytest
from numba import config

from supplypact.engines.compiled.jit import compiled


def doubled(number):
    return 2 * number


@pytest.mark.parametrize("kept", [0.0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_compiled_again_and_mended(suffix, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    def came_from_cache():
        function = compiled(doubled)
        assert function(21) == 42
        return bool(function.stats.cache_hits)

    assert [came_from_cache(), came_from_cache()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [came_from_cache(), came_from_cache()] == [False, True]
