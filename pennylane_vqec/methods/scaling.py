"""The typical size of each row, which makes step sizes and tolerances independent of units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes
from ..model.scoring.observables import Observables
from .outliers import find_outliers

#: An average or chance constraint is met to within this share of its unit.
SOFT_TOLERANCE = 2e-4
#: A sampled mean never meets an equality exactly, so it may also miss by this share of 2·E|F_m|,
#: clipped to lie between the row's unit and its scale.
SAMPLED_EQUALITY_TOLERANCE = 0.03
#: Training has met a hard constraint once at most this share of samples breaks it.
HARD_TOLERANCE, SAMPLED_HARD_TOLERANCE = 0.001, 0.015

# The largest standard deviation that a yes-or-no outcome can have.
_INDICATOR_SCALE = 0.5
# A chance constraint's risk is min(p, 1 - p). Its unit is this many times that risk, unless 0.
_UNIT_BY_RISK = 5.0
# A chance constraint with a smaller risk is treated as a row with outliers.
_RARE = 0.005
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
        rows, scales = observables.rows, _spreads(observables)
        units, heavy_wires = scales[1 : 1 + len(rows)].copy(), set[int]()
        margins = np.full(len(rows), math.inf)
        has_outliers, worst = np.zeros(1 + len(rows), dtype=bool), np.zeros(1 + len(rows))
        for m, found in find_outliers(observables).items():
            has_outliers[m], worst[m] = found.is_lopsided, found.worst
            scales[m] = min(scales[m], found.scale)
            if m:
                units[m - 1] = min(scales[m], found.unit)
                margins[m - 1] = found.room / _ROOM_BY_MARGIN
            heavy_wires |= found.heavy_wires
        margins = np.minimum(margins, SOFT_TOLERANCE * scales[1 : 1 + len(rows)])
        for m, row in enumerate(rows):
            if row.kind == "chance":
                risk = min(row.bound, 1 - row.bound)
                units[m] = min(_UNIT_BY_RISK * risk or math.inf, _INDICATOR_SCALE)
                margins[m] = min(margins[m], risk / _ROOM_BY_MARGIN)
                has_outliers[1 + m] = risk < _RARE
        wires = np.array(sorted(heavy_wires), int)
        return cls(observables, scales, units, margins, has_outliers, worst, wires)

    def soft_misses(self, values: NDArray, sampled_sizes: NDArray | None) -> NDArray:
        """By how much each of [F_1..F_M] exceeds its tolerance, divided by its scale; <= 0 if met.

        Every row is treated as an average or chance constraint. ``sampled_sizes`` is the mean of
        |F_m| over the samples, or None for exact values.
        """
        scales, equalities = self.scales[1 : 1 + len(values)], self.observables.equalities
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


def _spreads(observables: Observables) -> NDArray:
    spread, rows = observables.spreads, observables.rows
    by_row = [spread[list(row.bodies)].sum() for row in rows]
    if observables.hinge:
        # A big-M row varies by about M, but its violations are far smaller. The multiplier weighs
        # the violations, so they limit the scale.
        distances = observables.score(observables.probe())
        for m in np.flatnonzero(observables.is_hard):
            if len(broken := distances[1 + m][distances[1 + m] > 0]):
                by_row[m] = min(by_row[m], 2 * np.median(broken))
    scales = [
        _INDICATOR_SCALE if row.kind == "chance" else scale
        for row, scale in zip(rows, by_row, strict=True)
    ]
    return np.array([spread[0], *scales, *(by_row[m] for m in observables.guided)])
