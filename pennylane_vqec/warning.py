"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings
from types import FrameType

# Frames in these packages are skipped, since operators on arrays of variables call through them.
_LIBRARIES = "pennylane_vqec", "pennylane", "autograd", "numpy", "pandas"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's calling line, since Python shows a warning only once for each line."""
    frame, level = inspect.currentframe(), 1
    while frame and _package(frame) in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def calling_package() -> str:
    """The package of the nearest caller outside this one and NumPy."""
    frame = inspect.currentframe()
    while frame and _package(frame) in ("pennylane_vqec", "numpy"):
        frame = frame.f_back
    return _package(frame) if frame else ""


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]
