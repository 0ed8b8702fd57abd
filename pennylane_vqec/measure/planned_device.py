"""The device that one call of a user's QNode runs on, inside a run that chooses its shots."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backend.account import charged_to, open_account
from ..backend.budget import Usage
from ..backend.dispatch import Dispatcher
from ..backend.job import cost_of
from .batched_device import BatchedDevice
from .readout import Readout


class ShotPlan(NamedTuple):
    """How one call of a QNode is run.

    Attributes:
        shots, gradient_shots: the mean shots of a circuit for the values, and for their gradient.
        shares_shots: whether a circuit's shots follow the weight of the terms that it measures.
        copies: the values come as so many independent estimates, which share the shots.
        is_reported: whether they are for the result, and not for training.
    """

    rng: np.random.Generator
    shots: int | None = None
    gradient_shots: int | None = None
    shares_shots: bool = False
    copies: int = 1
    is_reported: bool = False


class Batches(NamedTuple):
    """The batches of one call: for each circuit, its shots as a multiple of the mean."""

    for_values: list[Any]
    for_gradient: list[Any]

    def usage(self, dispatcher: Any, plan: ShotPlan) -> Usage:
        """What the call sends with these shots."""
        batches = [allotted(dispatcher, own, plan.shots, plan.copies) for own in self.for_values]
        batches += [allotted(dispatcher, own, plan.gradient_shots) for own in self.for_gradient]
        return sum((dispatcher.usage(Counter(own)) for own in batches), Usage())


def allotted(dispatcher: Dispatcher, shares: NDArray, shots: int | None, copies: int = 1) -> list:
    """The shots of circuits with these shares: enough for each copy, and for the device."""
    if shots is None:
        return [None] * len(shares)
    return (
        np.maximum(shares * shots, max(copies, dispatcher.shot_limits.least)).astype(int).tolist()
    )


class PlannedDevice(BatchedDevice):
    """Its first batch gives the values, and later ones their gradient.

    Attributes:
        batches: what it has been asked to send.
    """

    def __init__(
        self, device: Any, dispatcher: Dispatcher, plan: ShotPlan, batches: Batches
    ) -> None:
        super().__init__(device, dispatcher)
        self._plan, self._rng, self.batches = plan, plan.rng, batches
        self._shares: list[float] = []
        # JAX may call back from another thread.
        self._has_values, self._account = False, open_account()

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        results = super().execute(circuits, execution_config)
        self._has_values = True
        return results

    def _with_shots(self, tape: Any) -> Any:
        # A device may split a tape into single shots, for its mid-circuit measurements.
        is_settled = not self._has_values or tape.shots.has_partitioned_shots
        if is_settled or tape.shots.total_shots == self._plan.gradient_shots:
            return tape
        return tape.copy(shots=self._plan.gradient_shots)

    def _allot(self, readout: Readout, tape: Any) -> list[int]:
        is_shared = self._plan.shares_shots and self._dispatcher.provider.mixes_shots
        shares = readout.shares if is_shared else np.ones(len(readout.settings))
        self._shares += shares.tolist()
        return allotted(self._dispatcher, shares, tape.shots.total_shots, tape.shots.num_copies)

    def _read(self, readout: Readout, samples: list[Any], tape: Any) -> Any:
        return readout.results(samples, tape.shots, list(map(len, samples)))

    def _send(self, tapes: list[Any], config: Any) -> list[Any]:
        self._note(tapes, config)
        with charged_to(self._account):
            return super()._send(tapes, config)

    def _differentiate(self, method: str, arguments: tuple[Any, ...]) -> Any:
        self._note(arguments[0], arguments[-1])
        with charged_to(self._account):
            return super()._differentiate(method, arguments)

    def _note(self, tapes: Any, config: Any) -> None:
        shares, self._shares = np.array(self._shares), []
        if config is not None:
            shares = np.ones(sum(cost_of(tape, config).circuits for tape in tapes))
        (self.batches.for_gradient if self._has_values else self.batches.for_values).append(shares)
