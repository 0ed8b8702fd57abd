"""The weights of the leakages: raised while a row is broken, and no further.

A leakage is never negative, so its gradient vanishes where it holds, and no multiplier balances it
there. If it commutes with the cost, any weight above a threshold is exact. A larger one only
narrows the valley that training must follow.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# With the cost and the leakage each in units of its size. Beginning low avoids more local optima.
_FIRST = 0.25
# A leakage lowers the cost by less than so many times the cost's size.
_MOST_GAIN = 10


def first_weights(cost_size: float, sizes: NDArray) -> NDArray:
    return _FIRST * (cost_size or 1.0) / np.where(sizes > 0, sizes, 1.0)


def are_held_back(
    weights: NDArray, leakages: NDArray, slopes: NDArray, gradient: NDArray
) -> NDArray:
    """Whether the cost cancels a leakage's pull, given the gradients of each and of the whole.

    The nearer a row is to holding, the more of all other descent must have ended first.
    """
    norms = np.linalg.norm(slopes, axis=1)
    pulls, along = weights * norms, slopes @ gradient / np.where(norms > 0, norms, 1.0)
    across = np.sqrt(np.maximum(0.0, gradient @ gradient - along**2))
    allowed = np.clip(leakages, 0.0, 1.0) ** 0.25 * np.maximum(pulls, pulls - along)
    return (along < pulls / 2) & (across < allowed)


def are_saturated(weights: NDArray, leakages: NDArray, cost_size: float) -> NDArray:
    """Whether a leakage already outweighs the cost, so that more weight cannot lower it.

    What holds it up is then the circuit, another row or the device's noise.
    """
    return weights * leakages > _MOST_GAIN * (cost_size or 1.0)


def are_lost(before: NDArray, now: NDArray, is_saturated: NDArray) -> NDArray:
    """Whether a leakage has settled where no gradient helps: in another sector, or saturated."""
    return ((now > 0.5) | is_saturated) & (now > 0.9 * before)
