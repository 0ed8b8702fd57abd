"""How this package's loops are compiled. Importing this module imports Numba, which is slow."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba import njit
from numba.core.errors import NumbaError
from numba.extending import typeof_impl

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

#: For small functions that only compiled code calls.
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For larger functions that only compiled code calls.
internal = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
#: For functions that mostly call larger ones. Numba merges the body into its caller, so that the
#: larger functions do not go through the compiler's optimiser an extra time.
merged = njit(inline="always", **_OPTIONS)


class cached:
    """For functions that Python calls: compiled at the first call, and kept on disk.

    It is compiled again after an edit to any file from which it takes code, a class or a number,
    or if its cache is damaged. If no cache can be written, each process compiles once. The function
    must raise no errors of its own, since a failed call is made again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        # Numba watches only the function's own file, but it names the cache after the function.
        function.__qualname__ = f"{function.__name__}_{_digest(function.__globals__)}"
        self._pattern = f"*.{function.__qualname__}-*.nb[ic]"
        self._compile = partial(njit, function, no_cfunc_wrapper=True, **_OPTIONS)
        try:
            self.dispatcher = self._compile(cache=True)
        except RuntimeError:  # There is no folder to write to.
            self.dispatcher = self._compile()
        #: What compiled code calls in its place, so that one cache never depends on another.
        self.inner = internal(function)
        self._is_new = True

    def __call__(self, *arguments: Any) -> Any:
        if self._is_new and not self._files():
            _announce(self.dispatcher.stats.cache_path is not None)
        self._is_new = False
        try:
            return self.dispatcher(*arguments)
        except (NumbaError, MemoryError):
            raise
        except Exception:  # Reading a damaged file can raise anything, and a disk can be full.
            try:
                for file in self._files():
                    file.unlink()
                return self.dispatcher(*arguments)
            except OSError:
                self.dispatcher = self._compile()
                return self.dispatcher(*arguments)

    def _files(self) -> list[Path]:
        folder = self.dispatcher.stats.cache_path
        return list(Path(folder).glob(self._pattern)) if folder else []


@cache
def _announce(is_kept: bool) -> None:
    always = "in each process, unless NUMBA_CACHE_DIR names a writable folder"
    how_often = "the first time only" if is_kept else always
    with suppress(OSError, ValueError, AttributeError):  # Standard error may be closed, or None.
        sys.stderr.write(f"vqec: compiling kernels for 10 to 20 seconds, {how_often}.\n")


@typeof_impl.register(cached)
def _type_in_compiled_code(kernel: cached, context: Any) -> Any:
    return numba.typeof(kernel.inner)


def _digest(names: dict[str, Any]) -> str:
    """Of a module's source and numbers, and of those of the sibling modules that it draws on."""
    package = names["__name__"].partition(".")[0]
    modules, seen = [names], {names["__name__"]}
    digest = hashlib.sha256((numba.__version__ + sys.version).encode())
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
    return digest.hexdigest()[:16]
