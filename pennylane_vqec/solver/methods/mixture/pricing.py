"""The interface of column generation's pricing step, which searches for new circuits."""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ....circuits.estimator import Outcomes
from ....runtime.run import Horizon
from ..columns import Columns
from ..device_oracle import DeviceOracle
from ..start import Start


class Finds(NamedTuple):
    """What some steps of a round have given.

    Attributes:
        iterations: the steps that the history keeps, and the last.
        circuit: the latest circuit, if it is to be offered too.
    """

    iterations: list[int]
    circuit: Columns | None
    is_round_over: bool


class Pricing(Protocol):
    """Trains a circuit on the Lagrangian at ``start.mixing.prices``."""

    @property
    def max_iterations(self) -> int:
        """The steps of all rounds."""

    @property
    def patience(self) -> int:
        """After how many rounds in a row without a useful column the search ends."""

    @property
    def scores_samples(self) -> bool:
        """As in :class:`~..interface.Method`."""

    def compile(self) -> None:
        """As in :class:`~..interface.Method`."""

    def fitted(self, steps: float, final_shots: int) -> Self:
        """A copy for a budget of ``steps`` steps and a final evaluation of ``final_shots``."""

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        """A start before its first round."""

    def next_round(self, start: Start, near: NDArray | None, rng: np.random.Generator) -> Start:
        """The start before another round, which begins afresh or near these angles."""

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon, spare: int
    ) -> tuple[Start, Finds]:
        """One step or more. The round ends with ``spare`` steps of the horizon left.

        The samples to offer are those that ``device`` has noted.
        """

    def pending(self, start: Start) -> list[Outcomes]:
        """The samples of an unfinished round that have not been offered."""
