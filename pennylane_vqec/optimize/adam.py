"""Adam's direction."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

#: Adam's β₁.
MOMENTUM = 0.7


def adam_direction(
    gradient: NDArray, scale: float, square_momentum: float, memory: dict[str, NDArray]
) -> NDArray:
    """Adam's step direction, with entries of order 1. Updates the averages in ``memory``.

    ``scale`` is the gradient's typical norm, which sets Adam's ε. ``square_momentum`` is β₂.
    """
    age = memory["age"] = np.asarray(memory.get("age", 0) + 1)
    mean = MOMENTUM * memory.get("mean", 0.0) + (1 - MOMENTUM) * gradient
    square = square_momentum * memory.get("square", 0.0) + (1 - square_momentum) * gradient**2
    memory["mean"], memory["square"] = mean, square
    spread = np.sqrt(square / (1 - square_momentum**age))
    return mean / (1 - MOMENTUM**age) / (spread + 1e-9 * scale)


def restart_adam(memory: dict[str, NDArray]) -> None:
    """Drop the averages from ``memory``."""
    for name in ("age", "mean", "square"):
        memory.pop(name, None)
