"""How this package's loops are compiled. Importing this module imports Numba, which is slow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

#: For small functions that only compiled code calls.
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For larger functions that only compiled code calls.
internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For functions that mostly call larger ones, which would otherwise be optimised once more.
merged = njit(inline="always", **_OPTIONS)


def cached(function: Callable[..., Any]) -> Any:
    """For functions that Python calls: compiled at the first call, and kept on disk.

    Numba notices changes to the function's own file only. After editing a function that it calls
    from another file, delete the ``__pycache__`` folders.
    """
    try:
        return njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # Nowhere to write a cache: compile once in each process.
        return njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
