"""A run with every default settled: what each process needs to take steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...circuits import Ansatz, TwoLocalAnsatz, make_estimator
from ...circuits.devices import is_noiseless
from ...circuits.estimator import Estimator
from ...model.observables import Observables
from ...mps.score import ScoreEstimator
from ..methods.angles import Angles
from ..methods.interface import Method
from .shots import Shots, shots_at

# Each purpose has a random stream of its own, so none depends on how much another has drawn.
BEGIN, STEP, FINAL, POLISH = range(4)
SCORE, PARAMETER_SHIFT = "score", "parameter-shift"


@dataclass(frozen=True)
class Job:
    """The settled options of a run.

    Attributes:
        optimizer_name: "default", or the class name of the user's optimizer.
        gradient: ``SCORE`` or ``PARAMETER_SHIFT``.
        entropy: the seed, or the number that was drawn in place of one.
        step_circuits: the circuits of one step.
        final_shots: the shots that the trained circuit is sampled with.
        threads: how many threads the starts share when no executor is given. With 0 they run one
            after another in the calling thread.
    """

    observables: Observables
    method: Method
    optimizer_name: str
    gradient: str
    ansatz: Ansatz
    angles: Angles
    device: Any
    shots: Shots
    starts: int
    max_iterations: int
    max_shots: int | None
    entropy: int
    step_circuits: int
    final_shots: int
    threads: int = 0

    def estimator(self) -> Estimator:
        """A new estimator of this job's gradient, whose counters are at zero."""
        own = self.device_estimator(None if self.method.scores_samples else self.observables)
        if self.gradient == PARAMETER_SHIFT:
            return own
        assert isinstance(self.ansatz, TwoLocalAnsatz)
        return ScoreEstimator(own, self.ansatz, is_noiseless(self.device))

    def device_estimator(self, observables: Observables | None) -> Estimator:
        """The device's own. Without observables it only samples."""
        params, n_wires = np.zeros(self.angles.shape), self.observables.n_wires
        return make_estimator(observables, self.ansatz, self.device, params, n_wires)

    def rng(self, purpose: int, start: int = 0, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and on these three alone."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(purpose, start, step))
        return np.random.default_rng(seed)

    def step_shots(self, k: int) -> int:
        """All the shots of step ``k``."""
        return self.step_circuits * (shots_at(self.shots, k) or 0)

    def stride(self, count: int) -> int:
        """The power of two whose multiples the history keeps after ``count`` steps."""
        return 1 << (max(0, count - 1) // self.method.history_length).bit_length()
