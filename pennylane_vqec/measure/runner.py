"""Running an ansatz's circuits on a device."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz
from ..ansatz.gate_counts import GateCounts
from ..ansatz.two_local import LADDER_FROM_WIRES, LADDER_FROM_WIRES_ON_HARDWARE, as_ladder
from ..ansatz.wire_labels import labels_of, on_any_wires, problem_wires
from ..backend.devices import check_usable, is_ideal, is_local_simulator, make_device
from ..backend.dispatch import Dispatcher
from ..backend.providers.base import Gates, make_tape
from ..model.expressions.register import Register
from .batched_device import opened


class Runner(Dispatcher):
    """Runs circuits on one device and measures the problem's wires. A run's estimators share it.

    Given a ``batched`` device, it sends to the device inside, within that one's caps and limits.
    """

    def __init__(
        self, device: Any, n_wires: int, shot_limits: Any = None, register: Register | None = None
    ) -> None:
        device, shot_limits, account = opened(make_device(device, n_wires), shot_limits)
        self._labels = labels_of(register, device)
        self.wires: list[Hashable] = problem_wires(device, n_wires, self._labels)
        check_usable(device, n_wires)
        super().__init__(device, shot_limits, account)
        if self.provider.numbers_wires:
            self.wires = list(range(n_wires))

    def fit(self, ansatz: Ansatz, params: NDArray) -> Ansatz:
        """``ansatz``, such that a gate on one of the problem's labels acts on that label's wire."""
        return on_any_wires(ansatz, params, self.wires, self._labels)

    def simplify(self, gates: list[Any]) -> list[Any]:
        """An equivalent, cheaper circuit. Simulators that may add noise get it unchanged."""
        if not is_ideal(self.device) and is_local_simulator(self.device):
            return gates
        from_wires = LADDER_FROM_WIRES if is_ideal(self.device) else LADDER_FROM_WIRES_ON_HARDWARE
        with qml.QueuingManager.stop_recording():
            return [as_ladder(gate, from_wires) for gate in gates]

    def validate(self, gates: Gates, shots: int | None) -> None:
        """Raise if the device would refuse this circuit. Executes nothing."""
        with self.prepared(np.random.default_rng(0)) as device:
            self.provider.validate(device, make_tape(gates, self.wires, self._split(shots)[1]))

    def count_gates(self, gates: Gates) -> GateCounts | None:
        """The two-qubit gates of this circuit on hardware."""
        with self.prepared(np.random.default_rng(0)) as device:
            return self.provider.count_gates(device, make_tape(gates, self.wires, 1))

    def run(
        self, circuits: Sequence[Gates], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """For each circuit, bits of shape (samples, n), or its 2**n probabilities."""
        return self.send([make_tape(gates, self.wires, shots) for gates in circuits], rng)
