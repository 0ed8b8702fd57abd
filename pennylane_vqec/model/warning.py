"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

# Operators on arrays of variables pass through these on their way here.
_LIBRARIES = "pennylane_vqec", "pennylane", "autograd", "numpy", "pandas"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Python shows a warning once for each line that it blames, so that must be the caller's."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
