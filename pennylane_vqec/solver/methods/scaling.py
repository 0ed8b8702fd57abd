"""The natural size of each row, which frees step sizes and tolerances from the user's units."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...model.observables import Observables

#: An average or chance constraint is met to within this share of its scale.
SOFT_TOLERANCE = 2e-4
#: With shots no mean lands on an equality, so it is met to within this share instead.
SAMPLED_EQUALITY_TOLERANCE = 0.03
#: Training has met a hard constraint once at most this share of samples breaks it.
HARD_TOLERANCE, SAMPLED_HARD_TOLERANCE = 0.001, 0.015

# The largest standard deviation that a yes-or-no outcome can have.
_INDICATOR_SCALE = 0.5


def row_scales(observables: Observables) -> NDArray:
    """For each row, the standard deviation of its expression over uniform bit strings."""
    spread, rows = observables.spreads, observables.rows
    by_row = [spread[list(row.bodies)].sum() for row in rows]
    if observables.hinge:
        # A big-M row varies by M, but is broken by much less, which is what its multiplier weighs.
        distances = observables.score(observables.probe())
        for m in np.flatnonzero(observables.is_hard):
            if len(broken := distances[1 + m][distances[1 + m] > 0]):
                by_row[m] = min(by_row[m], 2 * np.median(broken))
    scales = [
        _INDICATOR_SCALE if row.kind == "chance" else scale
        for row, scale in zip(rows, by_row, strict=True)
    ]
    return np.array([spread[0], *scales, *(by_row[m] for m in observables.guided)])


def excess_violation(
    values: NDArray, observables: Observables, scales: NDArray, is_sampled: bool
) -> float:
    """How far the worst constraint is from counting as met; 0 if all are.

    ``values`` is [F_1..F_M], but for a hard constraint the share of samples that break it.
    """
    soft = soft_misses(values, observables, scales, is_sampled)
    hard = values - (SAMPLED_HARD_TOLERANCE if is_sampled else HARD_TOLERANCE)
    return float(np.where(observables.is_hard, hard, soft).max(initial=0.0))


def soft_misses(
    values: NDArray, observables: Observables, scales: NDArray, is_sampled: bool
) -> NDArray:
    """For [F_1..F_M], how many scales each is past its tolerance as an average or chance row."""
    misses, equalities = values / scales[1 : 1 + len(values)], observables.equalities
    misses[equalities] = np.abs(misses[equalities]) - is_sampled * SAMPLED_EQUALITY_TOLERANCE
    return misses - SOFT_TOLERANCE
