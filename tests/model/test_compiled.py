import runpy

import pytest

SOURCE = "from pennylane_vqec.model.compiled import cached\n@cached\ndef double(k): return 2 * k\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda d: b"", lambda d: d[: len(d) // 2], lambda d: d[::-1]])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, suffix, damage):
    (tmp_path / f"loops_{tmp_path.name}.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)

    def was_loaded():
        double = runpy.run_module(f"loops_{tmp_path.name}", alter_sys=True)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert not was_loaded()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert (was_loaded(), was_loaded()) == (False, True)
