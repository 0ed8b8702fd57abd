"""The typical size of each row, which makes step sizes and tolerances independent of units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes
from ..model.scoring.observables import Observables
from .outliers import row_sizes

#: An average or chance constraint is met to within this share of its unit.
SOFT_TOLERANCE = 2e-4
#: A sampled mean never meets an equality exactly, so it may also miss by this share of 2·E|F_m|,
#: clipped to lie between the row's unit and its scale.
SAMPLED_EQUALITY_TOLERANCE = 0.03
#: Training has met a hard constraint once at most this share of samples breaks it.
HARD_TOLERANCE, SAMPLED_HARD_TOLERANCE = 0.001, 0.015
#: Outliers are clipped at this many times their scale.
MOST_SCALES = 4.0

# The largest standard deviation that a yes-or-no outcome can have.
_INDICATOR_SCALE = 0.5
# A margin is at most the row's room (its largest possible slack, or its risk) divided by this.
_ROOM_BY_MARGIN = 200


@dataclass(frozen=True)
class Scaling:
    """The sizes of a problem's rows.

    Attributes:
        scales: for each row of the scores, its standard deviation over uniform bit strings, or
            its size without its outliers.
        units: for F_1..F_M, the size that its tolerance is a share of. It is typically the row's
            smallest coefficient, so large coefficients do not loosen the tolerance.
        margins: for F_1..F_M, how far inside an inequality an exact run aims.
        has_outliers: for F_0..F_M, whether a few of its values dwarf those that matter.
        worst: for F_0..F_M, how far past its bound an outlier lies; 0 if there is none.
        heavy_wires: the wires whose large coefficients cause the outliers.
    """

    observables: Observables
    scales: NDArray
    units: NDArray
    margins: NDArray
    has_outliers: NDArray
    worst: NDArray
    heavy_wires: NDArray

    @classmethod
    def of(cls, observables: Observables) -> Scaling:
        limits, heavy, has_outliers, worst, units, rooms = zip(*row_sizes(observables), strict=True)
        scales = _spreads(observables)
        own = scales[: len(limits)] = np.minimum(scales[: len(limits)], limits)
        margins = np.minimum(np.divide(rooms, _ROOM_BY_MARGIN), SOFT_TOLERANCE * own)
        found = np.array(has_outliers), np.array(worst), np.array(sorted(set().union(*heavy)), int)
        return cls(observables, scales, np.minimum(own, units)[1:], margins[1:], *found)

    @property
    def row_scales(self) -> NDArray:
        """Those of F_1..F_M."""
        return self.scales[1 : 1 + len(self.units)]

    def soft_misses(self, values: NDArray, sampled_sizes: NDArray | None) -> NDArray:
        """By how much each of [F_1..F_M] exceeds its tolerance, divided by its scale; <= 0 if met.

        Every row is treated as an average or chance constraint. ``sampled_sizes`` is the mean of
        |F_m| over the samples, or None for exact values.
        """
        scales, equalities = self.row_scales, self.observables.equalities
        misses = values.copy()
        misses[equalities] = np.abs(misses[equalities])
        if sampled_sizes is not None:
            noisy = np.clip(2 * sampled_sizes, self.units, scales)
            misses[equalities] -= SAMPLED_EQUALITY_TOLERANCE * noisy[equalities]
        return (misses - SOFT_TOLERANCE * self.units) / scales

    def excess_violation(self, values: NDArray, sampled_sizes: NDArray | None) -> float:
        """How far the worst constraint is from counting as met; 0 if all are.

        ``values`` is [F_1..F_M], but for a hard constraint the share of samples that break it.
        """
        soft = self.soft_misses(values, sampled_sizes)
        hard = values - (HARD_TOLERANCE if sampled_sizes is None else SAMPLED_HARD_TOLERANCE)
        return float(np.where(self.observables.is_hard, hard, soft).max(initial=0.0))

    def unseen(self, shots: float) -> NDArray:
        """What outliers that no shot has shown may add to [F_0..F_M], by the rule of three."""
        return 3 * self.worst / shots

    def sampled_sizes(self, outcomes: Outcomes) -> NDArray | None:
        """What :meth:`soft_misses` needs to know of these outcomes."""
        if outcomes.bits is None:
            return None
        sizes, equalities = np.zeros(len(self.units)), np.array(self.observables.equalities, int)
        sizes[equalities] = np.abs(outcomes.scores[1 + equalities]) @ outcomes.weights
        return sizes

    def clips(self, outcomes: Outcomes) -> bool:
        """Whether these outcomes may have outliers to clip. The means of monomials show none."""
        return outcomes.is_distribution and bool(self.has_outliers.any())

    def clipped(self, outcomes: Outcomes, rows: NDArray) -> NDArray:
        """These rows of the scores, without their outliers."""
        most, scores = MOST_SCALES * self.scales[rows, None], outcomes.scores[rows]
        return np.clip(scores, -most, most) if self.clips(outcomes) else scores

    def without_loopholes(self, outcomes: Outcomes) -> Outcomes:
        """Clip the outlier rows of infeasible outcomes.

        Otherwise a rare outcome that breaks a hard constraint could satisfy a mean through a big M.
        """
        if not (self.clips(outcomes) and self.observables.is_hard.any()):
            return outcomes
        rows, scores = 1 + np.flatnonzero(self.has_outliers[1:]), outcomes.scores.copy()
        is_feasible = self.observables.feasible(scores)
        scores[rows] = np.where(is_feasible, scores[rows], self.clipped(outcomes, rows))
        return replace(outcomes, scores=scores)


def grown(
    duals: NDArray, exponents: NDArray, units: NDArray, limits: tuple[float, float]
) -> NDArray:
    """Dual ascent on the multipliers' logarithms, within ``limits`` in these units."""
    return units * np.clip(duals * np.exp(exponents) / units, *limits)


def _spreads(observables: Observables) -> NDArray:
    spread, rows = observables.spreads, observables.rows
    by_row = np.array([spread[list(row.bodies)].sum() for row in rows])
    if observables.hinge:
        # A big-M row varies by about M, but its violations are far smaller. The multiplier weighs
        # the violations, so they limit the scale.
        distances = observables.score(observables.probe())
        for m in np.flatnonzero(observables.is_hard):
            if len(broken := distances[1 + m][distances[1 + m] > 0]):
                by_row[m] = min(by_row[m], 2 * np.median(broken))
    scales = np.where(observables.is_chance, _INDICATOR_SCALE, by_row)
    return np.r_[spread[0], scales, by_row[observables.guided]]
