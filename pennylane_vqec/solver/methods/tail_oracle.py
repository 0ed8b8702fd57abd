"""The oracle of a tail descent: constraint values and CVaR gradients from the best samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Linearization, Outcomes
from ...model.scoring.observables import Observables
from . import tail
from .clipping import Clipping
from .device_oracle import DeviceOracle
from .scaling import Scaling

# A sampled run aims this many standard errors of a 40-step mean inside each inequality.
_MARGIN_ERRORS = 2.5 / np.sqrt(40)
# The least margin, in standard deviations: two standard errors of the final evaluation.
_LEAST_MARGIN = 0.02
# A chance constraint that the final shots must confirm adds this many of their standard errors.
_PROOF_ERRORS = 3.0
# The most samples of the tail that its constraint values are computed from.
_MOST_ELITE = 512


@dataclass
class TailOracle:
    """The oracle of one step, on the best ``share`` of the samples by per-sample Lagrangian.

    A hard constraint's value is the share of those samples that break it. ``strictness``
    scales all multipliers, and ``caution`` the margins. ``proof_shots`` is as in ``TailDescent``.
    ``center`` holds the unshifted circuit's outcomes afterwards.
    """

    device: DeviceOracle
    scaling: Scaling
    duals: NDArray
    share: float
    strictness: float
    caution: float
    proof_shots: float
    center: Outcomes = field(init=False)

    def __post_init__(self) -> None:
        self.is_equality = self.device.is_equality
        self.observables, self.scales = self.scaling.observables, self.scaling.scales
        self.clipping = Clipping(self.scaling)

    def linearize(self, params: NDArray) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        measured = self.device.measure_shifts(params)
        self.center = self.clipping.without_loopholes(measured.center)
        is_pooled = measured.batch is not measured.center
        batch = self.clipping.without_loopholes(measured.batch) if is_pooled else self.center
        measured = replace(measured, center=self.center, batch=batch)
        center = self.clipping.thinned(self.center, self._weights(self.duals))
        values = means(center, self.observables)
        if self.share == 1 or not batch.is_distribution:
            return self._aimed(values, center), lambda duals: self._gradient(measured, duals)
        chosen = tail.representatives(batch)
        gains = self._gains(batch, chosen, self.duals)
        elite = np.arange(len(gains))[chosen]
        elite = elite[gains[elite] > 0]
        # Ties can put most of the batch into the tail; an evenly spaced subset is enough.
        elite = elite[:: 1 + len(elite) // _MOST_ELITE]
        in_tail = Outcomes(batch.scores[:, elite], gains[elite] / gains[elite].sum())
        # Blend the two means. The pooled shifted circuits have more samples for a narrow tail, but
        # only the unshifted circuit's mean is unbiased.
        values = self.share * values + (1 - self.share) * means(in_tail, self.observables)

        def gradient_at(duals: NDArray) -> NDArray:
            moved = not np.array_equal(duals, self.duals)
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
        soft = 1 + np.flatnonzero(~self.observables.is_hard & ~self.is_equality)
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
