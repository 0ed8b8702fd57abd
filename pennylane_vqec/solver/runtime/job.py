"""A run with every default settled: what each process needs to take steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...circuits import Ansatz, make_estimator
from ...circuits.estimator import Estimator
from ...model.observables import Observables
from ..methods.angles import Angles
from ..methods.interface import Method
from .shots import Shots, shots_at

# Each purpose has a random stream of its own, so none depends on how much another has drawn.
BEGIN, STEP, FINAL = range(3)


@dataclass(frozen=True)
class Job:
    """The settled options of a run.

    Attributes:
        method_name: "default", or the class name of the user's optimizer.
        entropy: the seed, or the number that was drawn in place of one.
        step_circuits: the circuits of one step.
        final_shots: the shots that the trained circuit is sampled with.
    """

    observables: Observables
    method: Method
    method_name: str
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

    def estimator(self, observables: Observables | None = None) -> Estimator:
        """A new estimator, whose counters are at zero."""
        observables = observables or self.observables
        return make_estimator(observables, self.ansatz, self.device, np.zeros(self.angles.shape))

    def rng(self, purpose: int, start: int = 0, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and on these three alone."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(purpose, start, step))
        return np.random.default_rng(seed)

    def step_shots(self, k: int) -> int:
        """All the shots of step ``k``."""
        return self.step_circuits * (shots_at(self.shots, k) or 0)
