"""One step: Adam on the CVaR of the per-sample Lagrangian, and two kinds of multiplier.

Outliers must not dominate a step. So each outcome's Lagrangian is clipped around the median, and
the multipliers see a clipped outcome as that much rarer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes, Shifted
from ...model.scoring.observables import Observables
from ...optimize.adam import adam_direction
from ...optimize.ascent import ascend
from ...optimize.state import State
from .. import tail
from ..device_oracle import DeviceOracle
from ..scaling import MOST_SCALES, Scaling, grown
from .schedule import TailSchedule

# A sampled run aims this many standard errors of a 40-step mean inside each inequality.
_MARGIN_ERRORS = 2.5 / np.sqrt(40)
# The least margin, in standard deviations: two standard errors of the final evaluation.
_LEAST_MARGIN = 0.02
# A chance constraint that the final shots must confirm adds this many of their standard errors.
_PROOF_ERRORS = 3.0
# The most samples of the tail that its constraint values are computed from.
_MOST_ELITE = 512
# Multipliers that grow by factors stay within this range, in scaled units.
_SCALED_RANGE = (1e-3, 1e9)
# A row's violation is enlarged once its mean size is this many times smaller than its scale.
_ENLARGED_FROM = 5.0


@dataclass
class TailStep:
    """A step on the best share of the samples by per-sample Lagrangian, at ``progress``.

    A hard constraint's value is the share of those samples that break it. ``strictness`` scales
    all multipliers, and ``caution`` the margins. ``proof_shots`` is as in ``Allowance``.
    """

    device: DeviceOracle
    scaling: Scaling
    schedule: TailSchedule
    progress: float
    proof_shots: float
    strictness: float = 1.0
    caution: float = 1.0

    def __post_init__(self) -> None:
        self.observables, self.scale = self.scaling.observables, self.scaling.scales[0]
        self.share = self.schedule.share_at(self.progress)

    def take(self, state: State) -> tuple[State, Outcomes]:
        """The next state, and the unshifted circuit's outcomes.

        A hard constraint's multiplier grows by factors, which crosses orders of magnitude in a few
        steps. The others take steps of perturbed dual ascent.
        """
        measured, schedule = self.device.measure_shifts(state.params), self.schedule
        is_pooled = measured.batch is not measured.center
        center = self.scaling.without_loopholes(measured.center)
        batch = self.scaling.without_loopholes(measured.batch) if is_pooled else center
        measured = replace(measured, center=center, batch=batch)
        values, gradient_at = self._linearize(measured, state.duals)

        is_hard, is_equality = self.observables.is_hard, self.observables.is_equality
        scales, reach = self.scaling.row_scales, 1.0
        if self.scaling.has_outliers[0]:
            # A multiplier that must outweigh the objective's outliers takes steps in proportion.
            most = self.observables.spreads[0] / self.scale
            reach = np.clip(self._prices(state.duals) / self.scale, 1.0, most)
        dual_unit, memory = self.scale / scales, dict(state.memory)
        perturbed, duals = (
            ascend(state.duals, size * reach * (dual_unit / scales), values, is_equality)
            for size in (schedule.dual_perturbation, schedule.dual_stepsize)
        )
        exponents = is_hard * schedule.growth_at(self.progress) * values[1:]
        duals = np.where(is_hard, grown(state.duals, exponents, dual_unit, _SCALED_RANGE), duals)
        gradient = gradient_at(np.where(is_hard, state.duals, perturbed))
        direction = adam_direction(gradient, self.scale, schedule.square_momentum, memory)
        stepsize = schedule.stepsize_at(self.progress, is_exact=self.device.shots is None)
        return State(state.params - stepsize * direction, duals, state.count + 1, memory), center

    def _linearize(
        self, measured: Shifted, present: NDArray
    ) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        """The constraints' values at the ``present`` multipliers, and the gradient at any."""
        center, batch = measured.center, measured.batch
        if self.scaling.clips(center):
            excess, most = self._excess(center, present)
            chances = center.weights * most / np.maximum(excess, most)
            center = replace(center, weights=chances / chances.sum())
        values = means(center, self.observables)
        if self.share == 1 or not batch.is_distribution:
            return self._aimed(values, center), lambda duals: self._gradient(measured, duals)
        chosen = tail.representatives(batch)
        gains = self._gains(batch, chosen, present)
        elite = np.arange(len(gains))[chosen]
        elite = elite[gains[elite] > 0]
        # Ties can put most of the batch into the tail; an evenly spaced subset is enough.
        elite = elite[:: 1 + len(elite) // _MOST_ELITE]
        in_tail = Outcomes(batch.scores[:, elite], gains[elite] / gains[elite].sum())
        # Blend the two means. The pooled shifted circuits have more samples for a narrow tail, but
        # only the unshifted circuit's mean is unbiased.
        values = self.share * values + (1 - self.share) * means(in_tail, self.observables)

        def gradient_at(duals: NDArray) -> NDArray:
            moved = not np.array_equal(duals, present)
            used = self._gains(batch, chosen, duals) if moved else gains
            # Dividing by the mean gain keeps the gradient's size when the losses nearly tie.
            return -measured.pullback(used).ravel() * self.scale / used[chosen].mean()

        return self._aimed(values, center), gradient_at

    def _gradient(self, measured: Shifted, duals: NDArray) -> NDArray:
        if not self.scaling.clips(measured.batch):
            return measured.gradient(self._weights(duals)).ravel()
        excess, most = self._excess(measured.batch, duals)
        return measured.pullback(np.clip(excess, -most, most)).ravel()

    def _excess(self, outcomes: Outcomes, duals: NDArray) -> tuple[NDArray, float]:
        """Each outcome's Lagrangian less the median, and the size at which that is clipped."""
        losses = self._weights(duals) @ outcomes.scores
        most = MOST_SCALES * (self.scale + self._prices(duals).sum())
        return losses - np.median(losses[tail.representatives(outcomes)]), most

    def _prices(self, duals: NDArray) -> NDArray:
        """What each average or chance constraint adds to the Lagrangian's scale."""
        return np.abs(duals) * self.scaling.row_scales * ~self.observables.is_hard

    def _gains(self, batch: Outcomes, chosen: NDArray | slice, duals: NDArray) -> NDArray:
        resolution = max(1e-12 * self.scale, self.observables.tolerances[0])
        return tail.gains(self._weights(duals) @ batch.scores, chosen, self.share, resolution)

    def _weights(self, duals: NDArray) -> NDArray:
        # A chance constraint's indicator has no slope, so its distance from being met joins the
        # loss, with a weight that falls to 0 as the tail widens.
        guides = duals[self.observables.guided] / self.scaling.scales[1 + len(duals) :]
        return np.concatenate([[1.0], self.strictness * duals, (1 - self.share) * guides])

    def _aimed(self, values: NDArray, outcomes: Outcomes) -> NDArray:
        """The values with each inequality tightened by a margin, as a guard against noise."""
        soft = 1 + np.flatnonzero(~self.observables.is_hard & ~self.observables.is_equality)
        margins = np.zeros(len(values))
        if self.device.shots is None:
            margins[soft] = self.caution * self.scaling.margins[soft - 1]
        else:
            scores, weights = self.scaling.clipped(outcomes, soft), outcomes.weights
            spread = np.sqrt((scores - (scores @ weights)[:, None]) ** 2 @ weights)
            share = max(_LEAST_MARGIN, _MARGIN_ERRORS / np.sqrt(self.device.shots))
            proof = self.observables.is_chance[soft - 1] * _PROOF_ERRORS / np.sqrt(self.proof_shots)
            margins[soft] = spread * (self.caution * share + proof)
        aimed = values + margins
        if len(rows := 1 + np.flatnonzero(self.scaling.has_outliers[1:])):
            # Such a row may be far below its scale, where its multiplier would hardly move.
            scales, sizes = self.scaling.scales[rows], np.abs(values[rows])
            if outcomes.is_distribution:
                sizes = np.abs(outcomes.scores[rows]) @ outcomes.weights
            sizes = np.maximum(sizes, np.maximum(margins[rows], 1e-12 * scales))
            factors = np.maximum(1.0, scales / (_ENLARGED_FROM * sizes))
            aimed[rows] = np.clip(aimed[rows] * factors, -scales, scales)
        return aimed


def means(outcomes: Outcomes, observables: Observables) -> NDArray:
    """[F_0, ..., F_M], with the share of samples that break a hard constraint as its value."""
    values = outcomes.values[: 1 + len(observables.rows)].copy()
    if len(hard := 1 + np.flatnonzero(observables.is_hard)):
        values[hard] = (outcomes.scores[hard] > 0) @ outcomes.weights
    return values
