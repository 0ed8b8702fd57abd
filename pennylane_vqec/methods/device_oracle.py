"""One step's access to the device, as the oracle that update rules expect."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from ..measure.estimator import Estimator, Outcomes, Shifted
from ..model.scoring.observables import Observables
from ..run.run import DivergedError
from .start import Sample, best_samples

# A gradient below this share of its row's size is rounding error.
_ROUNDING = 1e-12


class DeviceOracle:
    """Runs circuits at flat parameters, and notes the best samples among all that they give.

    ``batches`` holds all those samples.
    """

    def __init__(
        self,
        estimator: Estimator,
        observables: Observables,
        shape: tuple[int, ...],
        shots: int | None,
        rng: np.random.Generator,
        samples: tuple[Sample, ...],
    ) -> None:
        self.estimator, self._observables, self._shape = estimator, observables, shape
        self.shots, self.rng, self.samples = shots, rng, samples
        self.batches: list[Outcomes] = []

    def values(self, params: NDArray) -> NDArray:
        outcomes = self.estimator.measure(self._angles(params), self.shots, self.rng)
        self.note(outcomes)
        return outcomes.values

    def linearize(self, params: NDArray) -> Linearization:
        return self.as_linearization(self.measure_shifts(params), params)

    def as_linearization(self, measured: Shifted, params: NDArray) -> Linearization:
        """With the rounding error that the problem's sizes allow."""
        at = measured.at(params)
        return at._replace(noise=_ROUNDING * (self._observables.row_spreads + np.abs(at.values)))

    def measure_shifts(self, params: NDArray) -> Shifted:
        """The circuit and its shifts, with the outcomes behind their values."""
        measured = self.estimator.linearize(self._angles(params), self.shots, self.rng)
        self.note(measured.center)
        if measured.batch is not measured.center:
            self.note(measured.batch)
        return measured

    def sample(self, params: NDArray, copies: int | None = None) -> Outcomes:
        """One circuit, sent by default as often as ``measure_shifts`` sends circuits."""
        angles = self._angles(params)
        assert self.shots is not None
        copies = copies or 1 + self.estimator.shifted_circuits(angles, self.shots)
        bits = np.concatenate(self.estimator.sample_each([angles] * copies, self.shots, self.rng))
        self.note(outcomes := Outcomes.of_samples(self._observables, bits))
        return outcomes

    def _angles(self, params: NDArray) -> NDArray:
        if not np.isfinite(params).all():
            raise DivergedError
        return params.reshape(self._shape)

    def note(self, outcomes: Outcomes) -> None:
        """Take in what a circuit has given."""
        self.samples = best_samples(self.samples, outcomes, self._observables)
        if outcomes.bits is not None:
            self.batches.append(outcomes)
