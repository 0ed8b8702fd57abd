"""Which rows have a slope, and which have a gradient of noise alone.

Noise has nothing in common with the gradients before it, while a slope does. No test can tell a
faint slope from noise in a few steps, and a true row that waits may lose its slope for good. So a
row is trained until it has had its chance, and again as soon as it shows a slope.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# What two running means keep over a step: one follows a slope that turns, one finds a faint one.
_KEPT = np.array([0.0, 0.9])[:, None, None]
# In standard errors: the evidence that extends a row's chance, and that which settles the matter.
_LIKELY, _CERTAIN = 1.5, 4.5
# A row's chance in steps, and the most that one step counts for.
_PATIENCE, _MOST_HASTE = 40, 8


def has_slope(
    jacobian: NDArray, memory: dict[str, NDArray], misses: NDArray | float = 0.0
) -> NDArray:
    """For each row, False if its gradients so far are only noise. Updates ``memory``.

    Call it once a step, with the same rows as measured. Where it is False, take the row's value,
    gradient and multiplier or weight as 0, but go on passing its measured gradient here. A row that
    has clearly shown a slope stays True, and so does one whose gradient is always exactly zero.

    Args:
        jacobian: the latest gradients, rows by parameters, in any units.
        memory: empty at first. Only its ``slope_`` entries are used, and none is changed in place.
        misses: how far each row is broken. A slope that could mend a row would show soon if the
            miss is far above the noise, so the verdict may then take 5 steps in place of 40.
    """
    means = memory.get("slope_means", np.zeros((len(_KEPT), *jacobian.shape)))
    products, squares = jacobian * means, np.broadcast_to(jacobian**2, means.shape)
    terms = np.sum([products, products**2, squares * means.any(axis=2)[..., None], means**2], 3)
    sums = memory["slope_sums"] = memory.get("slope_sums", 0.0) + terms
    means = memory["slope_means"] = _KEPT * means + (1 - _KEPT) * jacobian
    evidence = _evidence(*sums).max(axis=0)
    is_shown = memory["slope_shown"] = memory.get("slope_shown", False) | (evidence > _CERTAIN)

    # Few shots, rare outcomes and SPSA give few distinct entries, and such a step says little.
    sizes = np.sort(np.abs(jacobian), axis=1)
    n_distinct = (np.diff(sizes, prepend=0.0) > 1e-6 * sizes).sum(axis=1)
    share = np.sqrt(_ratio(n_distinct, np.count_nonzero(means[-1], axis=1)))
    norms = np.linalg.norm(jacobian, axis=1)
    peaks = memory["slope_peaks"] = np.maximum(norms, memory.get("slope_peaks", 0.0))
    waited = memory.get("slope_waited", 0.0)
    more = share * np.clip(share * _ratio(misses, peaks), 1, _MOST_HASTE)
    is_excused = (evidence > _LIKELY) & (waited + more >= _PATIENCE)
    waited = memory["slope_waited"] = waited + more * ~is_excused
    return is_shown | (waited < _PATIENCE)


def _evidence(product: NDArray, variance: NDArray, square: NDArray, earlier: NDArray) -> NDArray:
    """How far the gradients' correlation with the earlier ones is from 0, in standard errors."""
    explained = np.clip(_ratio(product, square) * _ratio(product, earlier), 1e-12, 0.98)
    # The likelihood ratio's factor, by which a close match counts for more than its signs do.
    return np.sqrt(_ratio(product**2, variance) * -np.log1p(-explained) / explained)


def _ratio(above: NDArray | float, below: NDArray) -> NDArray:
    return above / np.where(below > 0, below, np.inf)
