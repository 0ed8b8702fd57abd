"""What the runtime needs of a training method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.observables import Observables
from ...optimize.state import Cost
from ...runtime.run import Horizon, Measurement
from .device_oracle import DeviceOracle
from .start import Start


class Method(Protocol):
    """A way to train. It holds settings only; all that changes is in the ``Start``."""

    @property
    def name(self) -> str:
        """What ``result.method`` says."""

    @property
    def cost(self) -> Cost:
        """The most oracle calls that a step makes."""

    @property
    def max_iterations(self) -> int:
        """The steps of one start, unless the user says otherwise."""

    @property
    def history_length(self) -> int:
        """The most steps that a start's history holds. Past that it is thinned evenly."""

    @property
    def scores_samples(self) -> bool:
        """Whether the method takes unscored bits from the estimator, and scores them itself."""

    def compile(self) -> None:
        """Do the work that only the first run in a process or an installation needs."""

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        """A start before its first step."""

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        """Take one step or more, and return the new start and the measurements to record.

        These are of the last step, and of each step whose count is a multiple of the stride.
        """

    def conclude(self, start: Start) -> Start:
        """The start with the best candidate that it can offer when a limit has stopped it."""


class StepByStep(ABC):
    """The parts of a :class:`Method` that are alike for all that take one step in a call."""

    observables: Observables
    scores_samples = False

    @property
    def history_length(self) -> int:
        return max(16, 2**20 // self.observables.n_rows)

    def compile(self) -> None:  # noqa: B027
        """There is nothing to compile."""

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        moved, values = self.step(device, start, horizon.steps_in_time)
        moved = moved._replace(samples=device.samples)
        return moved, [Measurement(moved.state.count, values, moved.state.duals)]

    def conclude(self, start: Start) -> Start:
        return start

    @abstractmethod
    def step(self, device: DeviceOracle, start: Start, steps_left: float) -> tuple[Start, NDArray]:
        """The start after one more step, and [F_0, ..., F_M] before it."""
