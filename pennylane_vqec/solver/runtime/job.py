"""A run with every default settled: what each process needs to take steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...circuits import Ansatz, TwoLocalAnsatz, make_estimator
from ...circuits.devices import is_noiseless
from ...circuits.estimator import Estimator
from ...circuits.runner import Runner
from ...circuits.usage import Usage
from ...circuits.wire_labels import LabelledAnsatz
from ...model.scoring.observables import Observables
from ...model.scoring.reduction import Reduction
from ...mps.score import ScoreEstimator
from ..methods.angles import Angles
from ..methods.interface import Method
from .budget import Budget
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
        budget: the caps on all that the run sends.
        has_default_budget: whether those are a remote device's default, and not the user's.
        retries: how often a job is sent again after a connection error or a time-out.
        step_batches: the number of circuits in each batch of a step.
        final_shots: the shots that each trained circuit is sampled with.
        is_mixture, most_circuits: whether ``mixture=True`` was given, and how many circuits the
            result can draw among.
        threads: how many threads the starts share when no executor is given. With 0 they run one
            after another in the calling thread.
        reduction: set if the circuits leave some of the problem's wires out. ``observables``,
            ``angles`` and the starts' samples are then those of the wires that are searched.
    """

    observables: Observables
    method: Method
    optimizer_name: str
    gradient: str
    ansatz: Ansatz
    angles: Angles
    runner: Runner
    shots: Shots
    starts: int
    max_iterations: int
    budget: Budget
    retries: int
    entropy: int
    final_shots: int
    step_batches: tuple[int, ...] = (1,)
    has_default_budget: bool = False
    threads: int = 0
    is_mixture: bool = False
    most_circuits: int = 1
    reduction: Reduction | None = None

    @property
    def device(self) -> Any:
        return self.runner.device

    @property
    def own_ansatz(self) -> Ansatz:
        """The ansatz as the user gave it."""
        return self.ansatz.ansatz if isinstance(self.ansatz, LabelledAnsatz) else self.ansatz

    def estimator(self) -> Estimator:
        """A new estimator of this job's gradient, whose ledger is empty."""
        own = self.device_estimator(None if self.method.scores_samples else self.observables)
        if self.gradient == PARAMETER_SHIFT:
            return own
        assert isinstance(self.ansatz, TwoLocalAnsatz)
        return ScoreEstimator(own, self.ansatz, is_noiseless(self.device))

    def device_estimator(self, observables: Observables | None) -> Estimator:
        """The device's estimator, with no score gradient. Without observables it only samples."""
        params, n_wires = np.zeros(self.angles.shape), self.observables.n_wires
        return make_estimator(observables, self.ansatz, self.runner, params, n_wires)

    def on_all_wires(self, params: NDArray) -> NDArray:
        """Angles for all the problem's wires, from those for the searched wires.

        Each omitted wire is set to the value that the likeliest searched bits imply.
        """
        if self.reduction is None:
            return params
        bits = self.reduction.complete(self.angles.nearest_bits(params))
        others = replace(self.angles, shape=(len(params), len(bits))).exactly(bits)
        return self.reduction.widen(params, others.reshape(len(params), -1))

    def rng(self, purpose: int, start: int = 0, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and on these three alone."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(purpose, start, step))
        return np.random.default_rng(seed)

    def step_usage(self, k: int) -> Usage:
        """All that step ``k`` sends."""
        shots = shots_at(self.shots, k)
        return sum((self.runner.usage(size, shots) for size in self.step_batches), Usage())

    def final_usage(self, shots: int) -> Usage:
        """All that a final evaluation with these shots sends."""
        exact = self.runner.usage(1, None) * (self.most_circuits * (self.shots is None))
        return self.runner.usage(self.most_circuits, shots) + exact

    def final_shots_within(self, budget: Budget) -> int:
        """As many of ``final_shots`` as the budget covers and the device takes. That may be 0."""
        limits = self.runner.shot_limits
        shots = limits.at_most(int(min(self.final_shots, budget.shots / self.most_circuits)))
        while shots and not budget.covers(self.final_usage(shots)):
            shots = limits.at_most((limits.split(shots)[0] - 1) * (limits.most or 0))
        return shots

    @property
    def may_hold_sample(self) -> bool:
        """Whether a circuit set on a sample may replace a trained one that misses a constraint."""
        has_soft = not self.observables.is_hard.all()
        return has_soft and self.optimizer_name == "default" and self.angles.holds_bits

    @property
    def closing_usage(self) -> Usage:
        """The final evaluation's usage, plus a second one's if that may be needed and affordable.

        The second is of a circuit set on a sample, which must be run if the device may be noisy.
        """
        first = self.final_usage(self.final_shots)
        if self.may_hold_sample and not is_noiseless(self.device) and self.budget.covers(first * 4):
            return first + replace(self, most_circuits=1).final_usage(self.final_shots)
        return first

    @property
    def reserve(self) -> Usage:
        """What is held back for the end. A default budget also covers an evaluation's retries."""
        retries = self.retries * self.has_default_budget
        return self.closing_usage + self.final_usage(self.final_shots) * retries

    @property
    def training_budget(self) -> Budget:
        """What the starts share."""
        return self.budget.less(self.reserve)

    def stride(self, count: int) -> int:
        """After ``count`` steps, the history keeps one step in this many, a power of two."""
        return 1 << (max(0, count - 1) // self.method.history_length).bit_length()
