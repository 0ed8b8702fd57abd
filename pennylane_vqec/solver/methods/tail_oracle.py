"""What the update rule of a tail descent is told: values and gradients of the best samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Linearization, Outcomes
from ...model.observables import Observables
from . import tail
from .device_oracle import DeviceOracle
from .scaling import Scaling

# A sampled run aims this many standard errors of a 40-step mean inside each inequality.
_MARGIN_ERRORS = 2.5 / np.sqrt(40)
# And at least this many standard deviations: two standard errors of the final evaluation.
_LEAST_MARGIN = 0.02
_MOST_ELITE = 512
# With outliers, a loss counts for this many scales at most.
_CLIPPED_SCALES = 4.0
# A lopsided row's miss is enlarged once its outcomes are this many times smaller than its scale.
_ENLARGED_FROM = 5.0


@dataclass
class TailOracle:
    """The oracle of one step, on the best ``share`` of the samples by per-sample Lagrangian.

    A hard constraint's value is the share of those samples that break it. ``strictness``
    scales all multipliers, and ``caution`` the margins of a sampled run.
    ``center`` holds the unshifted circuit's outcomes afterwards.
    """

    device: DeviceOracle
    scaling: Scaling
    duals: NDArray
    share: float
    strictness: float
    caution: float
    center: Outcomes = field(init=False)

    def __post_init__(self) -> None:
        self.is_equality = self.device.is_equality
        self.observables, self.scales = self.scaling.observables, self.scaling.scales
        self._clips = bool(self.scaling.has_outliers.any())

    @property
    def dual_reach(self) -> NDArray | float:
        """A multiplier may have to outweigh the objective's outliers, so its steps grow with it."""
        if not self.scaling.has_outliers[0]:
            return 1.0
        scaled = np.abs(self.duals) * self.scales[1 : 1 + len(self.duals)] / self.scales[0]
        most = self.observables.spreads[0] / self.scales[0]
        return np.where(self.observables.is_hard, 1.0, np.clip(scaled, 1.0, most))

    def values(self, params: NDArray) -> NDArray:
        return self.linearize(params)[0]

    def linearize(self, params: NDArray) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        measured = self.device.measure_shifts(params)
        if self._clips and self.observables.is_hard.any():
            center, batch = map(self._without_loopholes, (measured.center, measured.batch))
            measured = replace(measured, center=center, batch=batch)
        self.center, batch = measured.center, measured.batch
        center = self._tamed(self.center)
        values = means(center, self.observables)
        if self.share == 1 or not batch.is_distribution:
            return self._aimed(values, center), lambda duals: self._gradient(measured, duals)
        chosen = tail.representatives(batch)
        gains = self._gains(batch, chosen, self.duals)
        elite = np.arange(len(gains))[chosen]
        elite = elite[gains[elite] > 0]
        # Ties can put most of the batch into the tail; a spread-out part of it tells as much.
        elite = elite[:: 1 + len(elite) // _MOST_ELITE]
        in_tail = Outcomes(batch.scores[:, elite], gains[elite] / gains[elite].sum())
        # Shifted circuits show a narrow tail best, but only the unshifted one has the true mean.
        values = self.share * values + (1 - self.share) * means(in_tail, self.observables)

        def gradient_at(duals: NDArray) -> NDArray:
            moved = not np.array_equal(duals, self.duals)
            used = self._gains(batch, chosen, duals) if moved else gains
            # Dividing by the mean gain keeps near-ties as visible as large gaps.
            return -measured.pullback(used).ravel() * self.scales[0] / used[chosen].mean()

        return self._aimed(values, center), gradient_at

    def _gradient(self, measured: Linearization, duals: NDArray) -> NDArray:
        if not (self._clips and measured.batch.is_distribution):
            return measured.gradient(self._weights(duals)).ravel()
        excess, most = self._excess_loss(measured.batch, duals)
        return measured.pullback(np.clip(excess, -most, most)).ravel()

    def _without_loopholes(self, outcomes: Outcomes) -> Outcomes:
        """A rare sample that breaks a hard constraint must not make a mean good by a big M."""
        rows = 1 + np.flatnonzero(self.scaling.has_outliers[1:] & ~self.observables.is_hard)
        scores, most = outcomes.scores.copy(), _CLIPPED_SCALES * self.scales[rows, None]
        broken = np.ix_(rows, ~self.observables.feasible(scores))
        scores[broken] = np.clip(scores[broken], -most, most)
        return replace(outcomes, scores=scores)

    def _excess_loss(self, outcomes: Outcomes, duals: NDArray) -> tuple[NDArray, float]:
        """Each outcome's Lagrangian less their median, and the level at which it is clipped.

        Clipping keeps their order, so the best outcomes at these multipliers stay the best.
        """
        losses = self._weights(duals) @ outcomes.scores
        prices = np.abs(duals) * self.scales[1 : 1 + len(duals)] * ~self.observables.is_hard
        most = _CLIPPED_SCALES * (self.scales[0] + prices.sum())
        return losses - np.median(losses[tail.representatives(outcomes)]), most

    def _tamed(self, outcomes: Outcomes) -> Outcomes:
        """The outcomes with each clipped one as much rarer as its loss was cut."""
        if not (self._clips and outcomes.is_distribution):
            return outcomes
        excess, most = self._excess_loss(outcomes, self.duals)
        weights = outcomes.weights * most / np.maximum(excess, most)
        return Outcomes(outcomes.scores, weights / weights.sum(), outcomes.bits)

    def _gains(self, batch: Outcomes, chosen: NDArray | slice, duals: NDArray) -> NDArray:
        resolution = max(1e-12 * self.scales[0], self.observables.tolerances[0])
        return tail.gains(self._weights(duals) @ batch.scores, chosen, self.share, resolution)

    def _weights(self, duals: NDArray) -> NDArray:
        # A chance constraint's distance leads the search to it, and fades as the tail widens.
        guides = duals[self.observables.guided] / self.scales[1 + len(duals) :]
        return np.concatenate([[1.0], self.strictness * duals, (1 - self.share) * guides])

    def _aimed(self, values: NDArray, outcomes: Outcomes) -> NDArray:
        """Values against targets a little inside the bounds, so that noise does not break them."""
        observables, aimed = self.observables, values.copy()
        soft = 1 + np.flatnonzero(~observables.is_hard & ~self.is_equality)
        if self.device.shots is None:
            aimed[soft] += self.scaling.margins[soft - 1]
        else:
            scores, weights = outcomes.scores[soft], outcomes.weights
            if self._clips:
                most = _CLIPPED_SCALES * self.scales[soft, None]
                scores = np.clip(scores, -most, most)
            spread = np.sqrt((scores - (scores @ weights)[:, None]) ** 2 @ weights)
            aimed[soft] += (
                self.caution
                * spread
                * max(_LEAST_MARGIN, _MARGIN_ERRORS / np.sqrt(self.device.shots))
            )
        if self._clips:
            rows = 1 + np.flatnonzero(self.scaling.has_outliers[1:])
            aimed[rows] = self._in_proportion(aimed[rows], values[rows], rows, outcomes)
        return aimed

    def _in_proportion(
        self, aimed: NDArray, values: NDArray, rows: NDArray, outcomes: Outcomes
    ) -> NDArray:
        """Misses of lopsided rows, enlarged where the circuit's outcomes are far below scale."""
        scales, sizes = self.scales[rows], np.abs(values)
        if outcomes.is_distribution:
            sizes = np.abs(outcomes.scores[rows]) @ outcomes.weights
        sizes = np.maximum(sizes, np.maximum(aimed - values, 1e-12 * scales))
        return np.clip(aimed * np.maximum(1.0, scales / (_ENLARGED_FROM * sizes)), -scales, scales)


def means(outcomes: Outcomes, observables: Observables) -> NDArray:
    """[F_0, ..., F_M], with the share of samples that break a hard constraint as its value."""
    values = outcomes.values[: 1 + len(observables.rows)].copy()
    if len(hard := 1 + np.flatnonzero(observables.is_hard)):
        values[hard] = (outcomes.scores[hard] > 0) @ outcomes.weights
    return values
