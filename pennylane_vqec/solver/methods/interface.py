"""What the runtime needs of a training method."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...optimize.state import Cost
from .device_oracle import DeviceOracle
from .start import Start


class Method(Protocol):
    """A way to train. It holds settings only; all that changes is in the ``Start``."""

    @property
    def cost(self) -> Cost:
        """The most oracle calls that a step makes."""

    @property
    def max_iterations(self) -> int:
        """The steps of one start, unless the user says otherwise."""

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        """A start before its first step."""

    def step(self, device: DeviceOracle, start: Start) -> tuple[Start, NDArray]:
        """The start after one more step, and [F_0, ..., F_M] before it."""
