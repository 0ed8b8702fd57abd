import errno
import importlib
import os
import runpy
import subprocess
import sys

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
        return bool(double.dispatcher.stats.cache_hits)

    assert not was_loaded()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert (was_loaded(), was_loaded()) == (False, True)


def test_an_edit_in_another_file_reaches_the_cached_function(tmp_path, monkeypatch):
    package = tmp_path / f"loops_{tmp_path.name}"
    package.mkdir()
    header = "from pennylane_vqec.model.compiled import cached, inlined\n"
    outer = "from .inner import scale\nfrom .sizes import SHIFT\n@cached\n"
    (package / "outer.py").write_text(header + outer + "def run(k): return scale(k) + SHIFT\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(factor, shift):
        (package / "inner.py").write_text(f"{header}@inlined\ndef scale(k): return {factor} * k\n")
        (package / "sizes.py").write_text(f"SHIFT = {shift}\n")
        for name in [name for name in sys.modules if name.startswith(package.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        function = importlib.import_module(f"{package.name}.outer").run
        return function(10), bool(function.dispatcher.stats.cache_hits)

    assert [run(2, 0), run(2, 0)] == [(20, False), (20, True)]
    assert [run(3, 0), run(3, 1), run(3, 1)] == [(30, False), (31, False), (31, True)]


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    def replace(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "loops.py").write_text(SOURCE + "@cached\ndef outer(k): return double(k) + 1\n")
    loops = runpy.run_path(str(tmp_path / "loops.py"))
    monkeypatch.setattr(os, "replace", replace)
    assert (loops["outer"](20), loops["double"](21), loops["double"](0.5)) == (41, 42, 1.0)
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_compiling_is_announced_once_and_loading_not_at_all(tmp_path):
    (tmp_path / "loops.py").write_text(SOURCE + "double(1), double(1.0)\n")
    command = [sys.executable, str(tmp_path / "loops.py")]
    first, second = (subprocess.run(command, capture_output=True, text=True) for _ in range(2))
    assert (first.stderr.count("the first time only"), second.stderr) == (1, "")
