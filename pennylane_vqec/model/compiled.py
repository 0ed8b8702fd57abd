"""How this package's loops are compiled. Importing this module imports Numba, which is slow.

Private API: Numba's cache object is replaced, so that an edit to any file that a kernel draws on
compiles it again. A damaged cache is compiled again, and if none can be written, each process
compiles once.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, NullCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

#: For small functions that only compiled code calls.
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For larger functions that only compiled code calls.
internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For functions that mostly call larger ones. Numba merges the body into its caller, so that the
#: larger functions do not go through the compiler's optimiser an extra time.
merged = njit(inline="always", **_OPTIONS)


@cache
def _announce(how_often: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # Standard error may be closed, or None.
        sys.stderr.write(f"vqec: compiling kernels for 10 to 20 seconds, {how_often}.\n")


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("in each process, unless NUMBA_CACHE_DIR names a writable folder")


class _ForgivingCache(FunctionCache):
    """A cache whose damaged or unwritable files cost one more compilation, and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own stamp covers the function's file only.
        self._cache_file._source_stamp = _source_digest(self._py_func.__globals__)
        try:
            if (loaded := super().load_overload(sig, target_context)) is not None:
                return loaded
        except Exception:  # Unpickling a damaged file can raise anything.
            try:
                self.flush()
            except OSError:
                self.disable()
        _announce("the first time only")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _source_digest(names: dict[str, Any]) -> str:
    """Of a module's source and numbers, and of those of the sibling modules that it draws on."""
    package = names["__name__"].partition(".")[0]
    modules, seen, digest = [names], {names["__name__"]}, hashlib.sha256()
    for module in modules:
        with suppress(OSError):  # No source, as in a frozen program: nothing can be edited.
            digest.update(Path(module.get("__file__", "")).read_bytes())
        for name, value in sorted(module.items()):
            if isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            home = getattr(value, "__module__", None) if callable(value) else None
            if home and home not in seen and home.partition(".")[0] == package:
                seen.add(home)
                modules.append(vars(sys.modules[home]))
    return digest.hexdigest()


def cached(function: Callable[..., Any]) -> Any:
    """For functions that Python calls: compiled at the first call, and kept on disk.

    It is compiled again after an edit to any file from which it takes code, a class or a number.
    """
    compiled = njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:  # Nowhere to write a cache: compile once in each process.
        compiled._cache = _NoCache()
    return compiled
