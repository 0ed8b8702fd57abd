"""One step's access to the device, as the oracle that update rules expect."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from ..measure.estimator import Estimator, Outcomes, Shifted
from ..model.scoring.observables import Observables
from ..run.run import DivergedError
from ..simulators.mps.score import ScoreFunction
from .start import Sample, best_samples

# A gradient below this share of its row's size is rounding error.
_ROUNDING = 1e-12


@dataclass
class DeviceOracle:
    """Runs circuits at flat parameters, and notes the best samples among all that they give.

    ``batches`` holds all those samples. Gradients are by ``score``, or else by parameter shift.
    """

    estimator: Estimator
    score: ScoreFunction | None
    observables: Observables
    shape: tuple[int, ...]
    shots: int | None
    rng: np.random.Generator
    samples: tuple[Sample, ...]
    batches: list[Outcomes] = field(default_factory=list)

    def measure(self, params: NDArray) -> Outcomes:
        return self._noted(self.estimator.measure(self._angles(params), self.shots, self.rng))

    def values(self, params: NDArray) -> NDArray:
        return self.measure(params).values

    def linearize(self, params: NDArray) -> Linearization:
        return self.as_linearization(self.measure_shifts(params), params)

    def as_linearization(self, measured: Shifted, params: NDArray) -> Linearization:
        """With the rounding error that the problem's sizes allow."""
        at = measured.at(params)
        return at._replace(noise=_ROUNDING * (self.observables.row_spreads + np.abs(at.values)))

    def measure_shifts(self, params: NDArray) -> Shifted:
        """The circuit and its shifts, with the outcomes behind their values."""
        if self.score:
            return self.score.linearize(self._angles(params), self.measure(params))
        measured = self.estimator.linearize(self._angles(params), self.shots, self.rng)
        self._noted(measured.center)
        if measured.batch is not measured.center:
            self._noted(measured.batch)
        return measured

    def sample(self, params: NDArray, copies: int | None = None) -> Outcomes:
        """One circuit, sent by default as often as ``measure_shifts`` sends circuits."""
        angles = self._angles(params)
        if copies is None:
            copies = 1 if self.score else 1 + self.estimator.shifted_circuits(angles, self.shots)
        bits = np.concatenate(self.estimator.sample_each([angles] * copies, self.shots, self.rng))
        return self._noted(Outcomes.of_samples(self.observables, bits))

    def _angles(self, params: NDArray) -> NDArray:
        if not np.isfinite(params).all():
            raise DivergedError
        return params.reshape(self.shape)

    def _noted(self, outcomes: Outcomes) -> Outcomes:
        self.samples = best_samples(self.samples, outcomes, self.observables)
        if outcomes.bits is not None:
            self.batches.append(outcomes)
        return outcomes
