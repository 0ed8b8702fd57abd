"""How this package's loops are compiled. Importing this module imports Numba, which is slow."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

#: For small functions that only compiled code calls.
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For larger functions that only compiled code calls.
internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For functions that mostly call larger ones. Numba merges the body into its caller, so that the
#: larger functions do not go through the compiler's optimiser an extra time.
merged = njit(inline="always", **_OPTIONS)


class _ForgivingCache(FunctionCache):
    """A cache whose damaged or unwritable files cost one more compilation, and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def cached(function: Callable[..., Any]) -> Any:
    """For functions that Python calls: compiled at the first call, and kept on disk.

    Numba notices changes to the function's own file only. After editing a function that it calls
    from another file, delete the ``__pycache__`` folders.
    """
    compiled = njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Nowhere to write a cache: compile once in each process.
        compiled._cache = _ForgivingCache(function)
    return compiled
