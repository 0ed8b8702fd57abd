"""Whether a trained circuit meets its average and chance constraints. Hard rows pass here."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...model.observables import Observables
from ..methods.outliers import find_outliers
from ..methods.scaling import Scaling
from .tally import Tally

# Among the feasible samples alone, a mean may miss its bound by this share of its outcomes' size.
_FEASIBLE_TOLERANCE = 0.03


def are_met(observables: Observables, values: NDArray, sampled_sizes: NDArray | None) -> NDArray:
    """By the means [F_0..F_M]; see :meth:`Scaling.soft_misses`."""
    if observables.is_hard.all():
        return observables.is_hard.copy()
    misses = Scaling.of(observables).soft_misses(values[1:], sampled_sizes)
    return observables.is_hard | (misses <= 0)


def hold_when_feasible(observables: Observables, tally: Tally, is_sampled: bool) -> NDArray:
    """False where a mean is good only thanks to outcomes that break a hard constraint."""
    is_hard, count = observables.is_hard, tally.weights[tally.is_feasible].sum()
    if is_hard.all() or not is_hard.any() or not count:
        return np.ones(len(is_hard), dtype=bool)
    misses, sizes = tally.of_feasible.means.reshape(2, -1)[:, 1:].copy()
    misses[observables.equalities] = np.abs(misses[observables.equalities])
    errors = np.sqrt(tally.of_feasible.variances[1 : 1 + len(misses)] / count) * is_sampled
    allowed = _FEASIBLE_TOLERANCE * (sizes + Scaling.of(observables).units) + 3 * errors
    return is_hard | (misses <= allowed)


def unseen(observables: Observables, is_estimated: NDArray, shots: int) -> NDArray:
    """What outliers that no shot has shown may add to [F_0..F_M], by the rule of three."""
    added = np.zeros(len(is_estimated))
    for m, size in find_outliers(observables).items() if is_estimated[1:].any() else ():
        added[m] = is_estimated[m] * 3 * size.worst / shots
    return added
