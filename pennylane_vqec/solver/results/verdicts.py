"""Whether a trained circuit meets its average and chance constraints. Hard rows pass here."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...model.observables import Observables
from ..methods.scaling import Scaling
from .tally import Tally

# Among the feasible samples alone, a mean may miss its bound by this share of its outcomes' size.
_FEASIBLE_TOLERANCE = 0.03


class Verdicts:
    """The tests of one problem's rows, whose sizes are measured once and only if needed."""

    def __init__(self, observables: Observables) -> None:
        self._observables, self._is_hard = observables, observables.is_hard

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling.of(self._observables)

    def are_met(self, values: NDArray, sampled_sizes: NDArray | None) -> NDArray:
        """By the means [F_0..F_M]; see :meth:`Scaling.soft_misses`."""
        if self._is_hard.all():
            return self._is_hard.copy()
        return self._is_hard | (self._scaling.soft_misses(values[1:], sampled_sizes) <= 0)

    def hold_when_feasible(self, tally: Tally, is_sampled: bool) -> NDArray:
        """False where a mean is good only thanks to outcomes that break a hard constraint."""
        is_hard, equalities = self._is_hard, self._observables.equalities
        count = tally.weights[tally.is_feasible].sum()
        if is_hard.all() or not is_hard.any() or not count:
            return np.ones(len(is_hard), dtype=bool)
        misses, sizes = tally.of_feasible.means.reshape(2, -1)[:, 1:].copy()
        misses[equalities] = np.abs(misses[equalities])
        errors = np.sqrt(tally.of_feasible.variances[1 : 1 + len(misses)] / count) * is_sampled
        return is_hard | (
            misses <= _FEASIBLE_TOLERANCE * (sizes + self._scaling.units) + 3 * errors
        )

    def unseen(self, shots: int) -> NDArray | float:
        """What outliers that no shot has shown may add to [F_0..F_M], by the rule of three."""
        return 0.0 if self._is_hard.all() else 3 * self._scaling.worst / shots
