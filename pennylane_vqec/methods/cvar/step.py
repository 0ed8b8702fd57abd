"""One step: Adam on the CVaR of the per-sample Lagrangian, and two kinds of multiplier."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Linearization, Outcomes
from ...model.scoring.observables import Observables
from ...optimize.adam import adam_direction
from ...optimize.ascent import ascend
from ...optimize.state import State
from .. import tail
from ..clipping import Clipping
from ..device_oracle import DeviceOracle
from ..scaling import Scaling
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


@dataclass
class TailStep:
    """A step on the best ``share`` of the samples by per-sample Lagrangian.

    A hard constraint's value is the share of those samples that break it. ``strictness`` scales
    all multipliers, and ``caution`` the margins. ``proof_shots`` is as in ``Allowance``.
    """

    device: DeviceOracle
    scaling: Scaling
    share: float
    strictness: float
    caution: float
    proof_shots: float

    def __post_init__(self) -> None:
        self.observables, self.scales = self.scaling.observables, self.scaling.scales
        self.clipping = Clipping(self.scaling)

    def take(
        self, state: State, schedule: TailSchedule, stepsize: float, growth: float
    ) -> tuple[State, Outcomes]:
        """The next state, and the unshifted circuit's outcomes.

        A hard constraint's multiplier grows by factors, which crosses orders of magnitude in a few
        steps. The others take steps of perturbed dual ascent.
        """
        measured = self._measure(state.params)
        values, gradient_at = self._linearize(measured, state.duals)
        is_hard, is_equality = self.observables.is_hard, self.observables.is_equality
        scales, reach = self.scales[: len(values)], self.clipping.dual_reach(state.duals)
        dual_unit, memory = scales[0] / scales[1:], dict(state.memory)
        perturbed, duals = (
            ascend(state.duals, size * reach * (dual_unit / scales[1:]), values, is_equality)
            for size in (schedule.dual_perturbation, schedule.dual_stepsize)
        )
        factors = np.exp(np.where(is_hard, growth * values[1:], 0.0))
        grown = dual_unit * np.clip(state.duals * factors / dual_unit, *_SCALED_RANGE)
        gradient = gradient_at(np.where(is_hard, state.duals, perturbed))
        direction = adam_direction(gradient, scales[0], schedule.square_momentum, memory)
        params, duals = state.params - stepsize * direction, np.where(is_hard, grown, duals)
        return State(params, duals, state.count + 1, memory), measured.center

    def _measure(self, params: NDArray) -> Linearization:
        measured = self.device.measure_shifts(params)
        center = self.clipping.without_loopholes(measured.center)
        is_pooled = measured.batch is not measured.center
        batch = self.clipping.without_loopholes(measured.batch) if is_pooled else center
        return replace(measured, center=center, batch=batch)

    def _linearize(
        self, measured: Linearization, present: NDArray
    ) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        """The constraints' values at the ``present`` multipliers, and the gradient at any."""
        batch = measured.batch
        center = self.clipping.thinned(measured.center, self._weights(present))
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
            return -measured.pullback(used).ravel() * self.scales[0] / used[chosen].mean()

        return self._aimed(values, center), gradient_at

    def _gradient(self, measured: Linearization, duals: NDArray) -> NDArray:
        return measured.pullback(self.clipping.losses(measured.batch, self._weights(duals))).ravel()

    def _gains(self, batch: Outcomes, chosen: NDArray | slice, duals: NDArray) -> NDArray:
        resolution = max(1e-12 * self.scales[0], self.observables.tolerances[0])
        return tail.gains(self._weights(duals) @ batch.scores, chosen, self.share, resolution)

    def _weights(self, duals: NDArray) -> NDArray:
        # A chance constraint's indicator has no slope, so its distance from being met joins the
        # loss, with a weight that falls to 0 as the tail widens.
        guides = duals[self.observables.guided] / self.scales[1 + len(duals) :]
        return np.concatenate([[1.0], self.strictness * duals, (1 - self.share) * guides])

    def _aimed(self, values: NDArray, outcomes: Outcomes) -> NDArray:
        """The values with each inequality tightened by a margin, as a guard against noise."""
        soft = 1 + np.flatnonzero(~self.observables.is_hard & ~self.observables.is_equality)
        margins = np.zeros(len(values))
        if self.device.shots is None:
            margins[soft] = self.caution * self.scaling.margins[soft - 1]
        else:
            scores, weights = self.clipping.scores(outcomes, soft), outcomes.weights
            spread = np.sqrt((scores - (scores @ weights)[:, None]) ** 2 @ weights)
            share = max(_LEAST_MARGIN, _MARGIN_ERRORS / np.sqrt(self.device.shots))
            proof = self.observables.is_chance[soft - 1] * _PROOF_ERRORS / np.sqrt(self.proof_shots)
            margins[soft] = spread * (self.caution * share + proof)
        return self.clipping.in_proportion(values, margins, outcomes)


def means(outcomes: Outcomes, observables: Observables) -> NDArray:
    """[F_0, ..., F_M], with the share of samples that break a hard constraint as its value."""
    values = outcomes.values[: 1 + len(observables.rows)].copy()
    if len(hard := 1 + np.flatnonzero(observables.is_hard)):
        values[hard] = (outcomes.scores[hard] > 0) @ outcomes.weights
    return values
