"""A run of ``solve``, with every default settled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, TwoLocalAnsatz
from ..backend.billing import BY_SHOT
from ..backend.budget import Budget, Usage
from ..backend.devices import is_noiseless
from ..measure.adjoint import ADJOINT
from ..measure.estimator import Estimator
from ..measure.runner import LabelledAnsatz, Runner
from ..methods.angles import Angles
from ..methods.device_oracle import DeviceOracle
from ..methods.interface import SCORE, Method
from ..methods.start import Start
from ..model.scoring.observables import Observables
from ..model.scoring.reduction import Reduction
from ..run.run import BEGIN, Horizon, Measurement, Run
from ..simulators.mps.score import ScoreFunction


@dataclass(frozen=True, kw_only=True)
class ProblemRun(Run):
    """A method, its circuit and its device.

    Attributes:
        choice, reason: the ``method=`` that runs, and why in a line.
        classical_help: that of the method, of a result in ``init=`` and of a checkpoint.
        gradient: ``SCORE``, ``PARAMETER_SHIFT``, ``LOCAL_FIELDS`` or ``NO_GRADIENT``.
        step_batches: the number of circuits in each batch of a step.
        final_shots: the shots that each trained circuit is sampled with.
        is_mixture, most_circuits: whether ``mixture=True`` was given, and how many circuits the
            result can draw among.
        reduction: set if the circuits leave some of the problem's wires out. ``observables``,
            ``angles`` and the starts' samples are then those of the wires that are searched.
    """

    method: Method
    choice: str
    reason: str
    classical_help: frozenset[str]
    gradient: str
    ansatz: Ansatz
    runner: Runner
    final_shots: int = 0
    step_batches: tuple[int, ...] = (1,)
    is_mixture: bool = False
    most_circuits: int = 1
    reduction: Reduction | None = None

    @property
    def observables(self) -> Observables:
        return self.method.observables

    @property
    def angles(self) -> Angles:
        return self.method.angles

    @property
    def device(self) -> Any:
        return self.runner.device

    @property
    def rows(self) -> Observables:
        return self.observables

    @property
    def gradient_taken(self) -> str:
        """How the steps get their direction. ``gradient`` is the option that was settled."""
        is_unshifted = self.shots is None and max(self.step_batches) == 1
        return ADJOINT if is_unshifted else self.gradient

    def halt(self) -> None:
        self.runner.halt()

    @property
    def history_length(self) -> int:
        values, steps = self.method.history_limits
        return max(16, min(values // self.observables.n_rows, steps))

    def begin(self, number: int) -> Start:
        return self.method.begin(number, self.rng(BEGIN, number))

    def shown(self, params: NDArray) -> NDArray:
        return self.reported(self.on_all_wires(params.reshape(self.angles.shape)))[1].copy()

    def stepper(self) -> _Stepper:
        return _Stepper(self)

    @property
    def own_ansatz(self) -> Ansatz:
        """The ansatz as the user gave it."""
        return self.ansatz.ansatz if isinstance(self.ansatz, LabelledAnsatz) else self.ansatz

    def estimator(self, observables: Observables | None) -> Estimator:
        return Estimator.on(self.runner, self.ansatz, self.angles.shape, observables)

    @property
    def scored(self) -> Observables | None:
        """What a step's estimator scores."""
        return None if self.method.scores_samples else self.observables

    @property
    def score(self) -> ScoreFunction | None:
        if self.gradient != SCORE:
            return None
        assert isinstance(self.ansatz, TwoLocalAnsatz)
        return ScoreFunction(self.ansatz, is_noiseless(self.device))

    def on_all_wires(self, params: NDArray) -> NDArray:
        """Angles for all the problem's wires, from those for the searched wires.

        Each omitted wire is set to the value that the likeliest searched bits imply.
        """
        if self.reduction is None:
            return params
        bits = self.reduction.complete(self.angles.nearest_bits(params))
        others = replace(self.angles, shape=(len(params), len(bits))).exactly(bits)
        return self.reduction.widen(params, others.reshape(len(params), -1))

    def reported(self, params: NDArray) -> tuple[Ansatz, NDArray]:
        """The circuit at these parameters, as the ansatz and the angles that the user is shown."""
        return self.method.reported(self.own_ansatz, params)

    def usage_at(self, shots: int | None) -> Usage:
        return sum((self.runner.usage({shots: size}) for size in self.step_batches), Usage())

    def final_usage(self, shots: int) -> Usage:
        """All that a final evaluation with these shots sends."""
        exact = self.runner.usage({None: 1}) * (self.most_circuits * (self.shots is None))
        return self.runner.usage({shots: self.most_circuits}) + exact

    def final_shots_within(self, budget: Budget) -> int:
        """As many of ``final_shots`` as the budget covers and the device takes. That may be 0."""
        limits = self.runner.shot_limits
        in_budget = budget.less(Usage(jobs=1)).holds(Usage(shots=self.most_circuits))
        shots = limits.at_most(int(min(self.final_shots, in_budget)))
        while shots and not budget.covers(self.final_usage(shots)):
            shots = limits.at_most((limits.split(shots)[0] - 1) * (limits.most or 0))
        return shots

    @property
    def may_hold_sample(self) -> bool:
        """Whether a circuit set on a sample may replace a trained one that misses a constraint."""
        has_soft = not self.observables.is_hard.all()
        return has_soft and self.optimizer_name == "default" and self.angles.can_prepare

    @property
    def closing_usage(self) -> Usage:
        """The final evaluation's usage, plus a second one's if that may be needed and affordable.

        The second is of a circuit set on a sample, which must be run unless its outcome is certain.
        """
        first = self.final_usage(self.final_shots)
        is_certain = is_noiseless(self.device) and self.angles.has_product_layer
        if self.may_hold_sample and not is_certain and self.budget.covers(first * 4):
            return first + replace(self, most_circuits=1).final_usage(self.final_shots)
        return first

    @property
    def reserve(self) -> Usage:
        """What is held back for the end. A default budget also covers an evaluation's retries.

        Where that budget is a few shots, it covers one.
        """
        retries = self.retries * self.default_caps.issuperset(Budget._fields)
        retries = min(1, retries) if self.billing == BY_SHOT else retries
        return self.closing_usage + self.final_usage(self.final_shots) * retries


class _Stepper:
    def __init__(self, run: ProblemRun) -> None:
        parts = run.estimator(run.scored), run.score, run.observables, run.angles.shape
        self._method, self._oracle = run.method, partial(DeviceOracle, *parts)
        self._device: DeviceOracle | None = None

    def advance(
        self, start: Start, shots: int | None, rng: np.random.Generator, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        self._device = self._oracle(shots, rng, start.samples)
        return self._method.advance(self._device, start, horizon)

    def salvage(self, start: Start) -> Start | None:
        samples = self._device.samples if self._device else start.samples
        return None if samples is start.samples else start._replace(samples=samples)
