"""Clipping that keeps outliers from dominating a step of a distribution search.

A row's scale leaves its outliers out, except for a big M that relaxes the row, since it pays to use
that with a tiny chance. Each outcome's Lagrangian is clipped at four scales from the median, and
the multipliers see a clipped outcome as that much rarer. A sample that breaks a hard constraint
cannot make a mean good. The outliers' wires stay unentangled, and in the last quarter of a round
they are set exactly to 0 or 1 if nearly there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes
from . import tail
from .scaling import Scaling


@dataclass(frozen=True)
class Clipping:
    """Each method leaves its input as it is if the problem has no outliers.

    Attributes:
        most: losses and scores are clipped at this many times their scale.
        enlarged_from: a row's violation is scaled up for the dual step once the row's mean absolute
            value is this many times smaller than its scale.
    """

    scaling: Scaling
    most: float = 4.0
    enlarged_from: float = 5.0

    def applies_to(self, outcomes: Outcomes) -> bool:
        return outcomes.is_distribution and bool(self.scaling.has_outliers.any())

    def dual_reach(self, duals: NDArray) -> NDArray | float:
        """A factor on each dual step, which grows with the multiplier's size.

        A multiplier may have to become large enough to outweigh the objective's outliers.
        """
        if not self.scaling.has_outliers[0]:
            return 1.0
        observables, scale = self.scaling.observables, self.scaling.scales[0]
        return np.clip(self._prices(duals) / scale, 1.0, observables.spreads[0] / scale)

    def _prices(self, duals: NDArray) -> NDArray:
        scales = self.scaling.scales[1 : 1 + len(duals)]
        return np.abs(duals) * scales * ~self.scaling.observables.is_hard

    def scores(self, outcomes: Outcomes, rows: NDArray) -> NDArray:
        """These rows of the scores, clipped."""
        most = self.most * self.scaling.scales[rows, None]
        scores = outcomes.scores[rows]
        return np.clip(scores, -most, most) if self.applies_to(outcomes) else scores

    def without_loopholes(self, outcomes: Outcomes) -> Outcomes:
        """Clip the outlier rows of infeasible outcomes.

        Otherwise a rare outcome that breaks a hard constraint could satisfy a mean through a big M.
        """
        observables = self.scaling.observables
        if not (self.applies_to(outcomes) and observables.is_hard.any()):
            return outcomes
        rows = 1 + np.flatnonzero(self.scaling.has_outliers[1:])
        scores, is_feasible = outcomes.scores.copy(), observables.feasible(outcomes.scores)
        scores[rows] = np.where(is_feasible, scores[rows], self.scores(outcomes, rows))
        return replace(outcomes, scores=scores)

    def losses(self, outcomes: Outcomes, weights: NDArray) -> NDArray:
        """Each outcome's Lagrangian, up to a constant, clipped around the median."""
        if not self.applies_to(outcomes):
            return weights @ outcomes.scores
        excess, most = self._excess(outcomes, weights)
        return np.clip(excess, -most, most)

    def thinned(self, outcomes: Outcomes, weights: NDArray) -> Outcomes:
        """The outcomes, with those whose loss is clipped from above down-weighted by that ratio."""
        if not self.applies_to(outcomes):
            return outcomes
        excess, most = self._excess(outcomes, weights)
        chances = outcomes.weights * most / np.maximum(excess, most)
        return replace(outcomes, weights=chances / chances.sum())

    def _excess(self, outcomes: Outcomes, weights: NDArray) -> tuple[NDArray, float]:
        losses, duals = weights @ outcomes.scores, weights[1 : 1 + len(self.scaling.units)]
        most = self.most * (self.scaling.scales[0] + self._prices(duals).sum())
        return losses - np.median(losses[tail.representatives(outcomes)]), most

    def in_proportion(self, values: NDArray, margins: NDArray, outcomes: Outcomes) -> NDArray:
        """``values + margins``, enlarged for outlier rows that are far below their scale."""
        aimed, rows = values + margins, 1 + np.flatnonzero(self.scaling.has_outliers[1:])
        if not len(rows):
            return aimed
        scales, sizes = self.scaling.scales[rows], np.abs(values[rows])
        if outcomes.is_distribution:
            sizes = np.abs(outcomes.scores[rows]) @ outcomes.weights
        sizes = np.maximum(sizes, np.maximum(margins[rows], 1e-12 * scales))
        factors = np.maximum(1.0, scales / (self.enlarged_from * sizes))
        aimed[rows] = np.clip(aimed[rows] * factors, -scales, scales)
        return aimed
