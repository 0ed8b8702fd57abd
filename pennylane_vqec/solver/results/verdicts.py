"""Whether a trained circuit meets its average and chance constraints. Hard rows count as met."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from ...methods.scaling import Scaling
from ...model.scoring.observables import Observables
from .tally import Tally

# Over the feasible samples alone, a mean may miss its bound by this share of E|F_m| plus its unit.
_FEASIBLE_TOLERANCE = 0.03
# The significance level of the one-sided test that a chance constraint holds.
_FALSE_PROOFS = 0.025


class Verdicts:
    """Tests of one problem's rows. Their ``Scaling`` is computed once, and only if needed."""

    def __init__(self, observables: Observables) -> None:
        self._observables, self._is_hard = observables, observables.is_hard

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling.of(self._observables)

    def are_met(self, values: NDArray, sampled_sizes: NDArray | None) -> NDArray:
        """Whether each row holds, given the means [F_0..F_M]; see :meth:`Scaling.soft_misses`."""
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

    def doubts(self, tally: Tally) -> NDArray:
        """By how much one circuit's true [F_0..F_M] may exceed the means of its samples.

        For a mean, this allows for outliers that no shot has drawn. For a chance constraint, it is
        the gap to the Clopper-Pearson lower bound. A required probability of 1 gets no such gap,
        since no number of shots could confirm it.
        """
        observables, shots = self._observables, tally.weights.sum()
        if self._is_hard.all():
            return np.zeros(observables.n_rows)
        doubts = self._scaling.unseen(shots)
        for m in np.flatnonzero(observables.is_chance):
            if observables.rows[m].bound < 1 and (met := round(shots * tally.met[m])):
                doubts[1 + m] = met / shots - betaincinv(met, shots - met + 1, _FALSE_PROOFS)
        return doubts
