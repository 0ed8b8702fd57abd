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
# In standard errors: the evidence that is due when a row's chance ends, and that which settles it.
_LIKELY, _CERTAIN = 1.5, 4.5
# A row's chance in steps, and the most that one step counts for. It counts for more if the
# row's steepest gradient would not mend it within so many radians.
_PATIENCE, _MOST_HASTE, _REACH = 40, 8, 3


def has_slope(
    jacobian: NDArray, memory: dict[str, NDArray], misses: NDArray | None = None
) -> NDArray:
    """For each row, False if its gradients so far are only noise. Updates ``memory``.

    Call it once a step, with the same rows as measured. Where it is False, take the row's value,
    gradient and multiplier or weight as 0, but go on passing its measured gradient here. A row that
    has clearly shown a slope stays True, and so does one whose gradient is always exactly zero.

    Args:
        jacobian: the latest gradients, rows by parameters, in any units.
        memory: empty at first. Only its ``slope_`` entries are used, and none is changed in place.
        misses: how far each row is broken. With them the verdict is safer, and takes as few as 5
            steps in place of 40, since a slope that could mend a large miss would show soon.
    """
    if np.all(is_shown := memory.get("slope_shown", np.zeros(len(jacobian), dtype=bool))):
        return is_shown
    evidence = _evidence(jacobian, memory, "slope_")
    # Few shots, rare outcomes and SPSA give few distinct entries, and such a step says little.
    sizes = np.sort(np.abs(jacobian), axis=1)
    n_distinct = (np.diff(sizes, prepend=0.0) > 1e-6 * sizes).sum(axis=1)
    spent = np.sqrt(_ratio(n_distinct, np.count_nonzero(memory["slope_means"][-1], axis=1)))
    if misses is not None:
        norms = np.linalg.norm(jacobian, axis=1)
        peaks = memory["slope_peaks"] = np.maximum(norms, memory.get("slope_peaks", 0.0))
        spent *= (misses > 0) * np.clip(spent * _ratio(misses, _REACH * peaks), 1, _MOST_HASTE)
        # A value that moves shows a slope too.
        count = memory["slope_count"] = np.asarray(memory.get("slope_count", 0) + 1)
        change = misses - (usual := memory.get("slope_usual", misses))
        memory["slope_usual"] = usual + change / count
        evidence = np.maximum(evidence, _evidence(change[:, None], memory, "slope_value_"))
    is_shown = memory["slope_shown"] = is_shown | (evidence > _CERTAIN)
    waited = memory["slope_waited"] = memory.get("slope_waited", 0.0) + spent / _PATIENCE
    return is_shown | (waited < 1) | (evidence > _LIKELY * np.sqrt(waited))


def _evidence(rows: NDArray, memory: dict[str, NDArray], prefix: str) -> NDArray:
    """How far each row's correlation with its own past is from 0, in standard errors."""
    means = memory.get(prefix + "means", np.zeros((len(_KEPT), *rows.shape)))
    has_past = np.any(means, axis=2, keepdims=True)
    terms = [rows * means, (rows * means) ** 2, rows**2 * has_past, means**2]
    sums = memory[prefix + "sums"] = memory.get(prefix + "sums", 0.0) + np.sum(terms, axis=3)
    memory[prefix + "means"] = _KEPT * means + (1 - _KEPT) * rows
    product, variance, square, earlier = sums
    explained = np.clip(_ratio(product, square) * _ratio(product, earlier), 1e-12, 0.98)
    # The likelihood ratio's factor, by which a close match counts for more than its signs do.
    return np.sqrt(_ratio(product**2, variance) * -np.log1p(-explained) / explained).max(axis=0)


def _ratio(above: NDArray, below: NDArray) -> NDArray:
    return above / np.where(below > 0, below, np.inf)
