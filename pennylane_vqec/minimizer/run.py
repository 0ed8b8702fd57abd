"""A run of ``minimize``, with every default settled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Usage
from ..measure.planned_device import Batches, ShotPlan
from ..run.run import BEGIN, Horizon, Measurement, Run, Stepper
from .rows import Quantity, Rows
from .source import Source
from .trainer import Start, Trainer

#: The independent estimates whose scatter gives a standard error.
COPIES = 32
# How far each further start may lie from the given parameters, in radians. Small given angles tell
# of a reference state, such as a chemist's, which is best not left at once.
_SPREADS, _SPREADS_FROM_SMALL, _SMALL = (np.pi, np.pi, 1.0, np.pi), (0.3, 1.0, 0.3, np.pi), 0.5


@dataclass(frozen=True)
class Reading:
    """A measurement after training: its quantities, its circuits and their mean shots."""

    quantities: list[Quantity]
    batches: Batches
    shots: int | None = None


@dataclass(frozen=True, kw_only=True)
class MinimizeRun(Run, Stepper):
    """A trainer and its shots. ``shots`` are those of a gradient's circuit.

    Attributes:
        batches: the circuits of one Jacobian.
        value_factor: a circuit for the values gets this many times the shots.
        shares_shots: whether a circuit's shots follow the weight of the terms that it measures.
        closings: what the steps onto the constraints measure, after training.
        final: what the result reports.
        repeats: the calls that each of those takes of a function with noise of its own.
    """

    trainer: Trainer
    batches: Batches
    final: Reading
    closings: tuple[Reading, ...] = ()
    repeats: int = 1
    value_factor: float = 1.0
    shares_shots: bool = False

    @property
    def source(self) -> Source:
        return self.trainer.source

    @property
    def rows(self) -> Rows:
        return self.trainer.rows

    def halt(self) -> None:
        self.source.halt()

    def shown(self, params: NDArray) -> Any:
        return self.source.parameters.rebuild(params)

    def begin(self, number: int) -> Start:
        """The first start is at the given parameters."""
        parameters = self.source.parameters
        # A function's parameters need not be angles.
        size = 1.0 if self.source.dispatcher else np.maximum(1.0, np.abs(parameters.first))
        spreads = _SPREADS_FROM_SMALL if np.abs(parameters.first).max() < _SMALL else _SPREADS
        spread = size * spreads[(number - 1) % len(spreads)] if number else 0.0
        params = parameters.moved(parameters.first, spread, self.rng(BEGIN, number))
        return self.trainer.begin(number, params)

    def stepper(self) -> Stepper:
        return self

    def advance(
        self, start: Start, shots: int | None, rng: np.random.Generator, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        start, values = self.trainer.advance(start, self.step_plan(rng, shots))
        return start, [Measurement(start.state.count, values, start.state.duals)]

    def step_plan(self, rng: Any, shots: int | None) -> ShotPlan:
        return ShotPlan(rng, shots and round(self.value_factor * shots), shots, self.shares_shots)

    def reading_plan(self, rng: Any, shots: int | None) -> ShotPlan:
        copies = min(COPIES, shots or self.repeats)
        shots = shots and shots - shots % copies
        return ShotPlan(rng, shots, None, self.shares_shots, copies, is_reported=True)

    def usage_at(self, shots: int | None) -> Usage:
        plan, cost = self.step_plan(None, shots), self.trainer.rule.cost
        values = self._usage(self.batches._replace(for_gradient=[]), plan)
        return self._usage(self.batches, plan) * cost.linearizations + values * cost.evaluations

    def reading_usage(self, reading: Reading) -> Usage:
        return self._usage(reading.batches, self.reading_plan(None, reading.shots))

    @property
    def is_costly(self) -> bool:
        """Whether one start is all that it should get."""
        return self.is_remote or self.shots is not None or self.source.is_noisy

    def _usage(self, batches: Batches, plan: ShotPlan) -> Usage:
        return batches.usage(self.source.dispatcher, plan)

    @property
    def closing_usage(self) -> Usage:
        """Two closing steps and the last measurement. Further steps take what is left."""
        return sum(map(self.reading_usage, (*self.closings[:2], self.final)), Usage())
