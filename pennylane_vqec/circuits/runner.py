"""Sending batches of circuits to a device, within its limits."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError

from ..model.expressions.register import Register
from .ansatz import Ansatz
from .devices import (
    can_be_exact,
    check_usable,
    device_name,
    is_ideal,
    is_local_simulator,
    is_qiskit_runtime,
    make_device,
)
from .gate_counts import GateCounts
from .ibm import SamplerSender, can_batch
from .ledger import Ledger
from .plugin import Gates, PluginSender
from .seeding import seeded
from .shot_limits import shot_limits_of
from .two_local import LADDER_FROM_WIRES, LADDER_FROM_WIRES_ON_HARDWARE, as_ladder
from .usage import Usage
from .wire_labels import labels_of, on_any_wires, problem_wires


class Runner:
    """Runs circuits on one device and measures the problem's wires. A run's estimators share it."""

    def __init__(
        self, device: Any, n_wires: int, shot_limits: Any = None, register: Register | None = None
    ) -> None:
        self.device = make_device(device, n_wires)
        self._labels = labels_of(register, self.device)
        self.wires: list[Hashable] = problem_wires(self.device, n_wires, self._labels)
        if is_qiskit_runtime(self.device):
            self.wires = list(range(n_wires))
        check_usable(self.device, n_wires)
        self.shot_limits = shot_limits_of(self.device, shot_limits)
        sender = SamplerSender if can_batch(self.device) else PluginSender
        self._sender = sender(self.device, self.wires)

    @property
    def can_be_exact(self) -> bool:
        """False if the device would refuse a request for exact values, or answer with samples."""
        return can_be_exact(self.device) and not self.shot_limits.least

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
        with self._prepared(np.random.default_rng(0)) as device:
            self._sender.validate(device, gates, self._split(shots)[1])

    def count_gates(self, gates: Gates) -> GateCounts | None:
        """The two-qubit gates of this circuit on hardware."""
        with self._prepared(np.random.default_rng(0)) as device:
            return self._sender.count_gates(device, gates)

    def usage(self, n_circuits: int, shots: int | None) -> Usage:
        """The jobs, circuits and shots that ``run`` would send for such a batch."""
        copies, each = self._split(shots)
        sent = n_circuits * copies
        return Usage(
            -(-sent // (self._sender.most_circuits(each) or sent)), sent, sent * (each or 0)
        )

    def run(
        self, circuits: Sequence[Gates], shots: int | None, rng: np.random.Generator, ledger: Ledger
    ) -> list[NDArray]:
        """For each circuit, bits of shape (samples, n), or its 2**n probabilities.

        The circuits must differ only in their angles. There may be more or fewer samples than
        ``shots``, since devices round.
        """
        copies, each = self._split(shots)
        sent = [gates for gates in circuits for _ in range(copies)]
        size, results = self._sender.most_circuits(each) or len(sent), []
        for job in (sent[first : first + size] for first in range(0, len(sent), size)):
            own_rng = np.random.default_rng(rng.integers(2**63))
            usage = Usage(1, len(job), len(job) * (each or 0))
            results += ledger.send(usage, partial(self._send, job, each, own_rng))
        if copies == 1:
            return results
        return [np.concatenate(results[k : k + copies]) for k in range(0, len(sent), copies)]

    def _send(self, job: list[Gates], shots: int | None, rng: np.random.Generator) -> list[NDArray]:
        with self._prepared(rng) as device:
            results = self._sender.send(device, job, shots, rng)
        are_bits = shots is None or all(len(bits) and bits.max() <= 1 for bits in results)
        if len(results) != len(job) or not are_bits:
            raise DeviceError(
                f"{device_name(device)} did not return samples of 0s and 1s for each of the "
                f"{len(job)} circuits that it was sent. Check the device, or use more shots."
            )
        return results

    def _split(self, shots: int | None) -> tuple[int, int | None]:
        return (1, None) if shots is None else self.shot_limits.split(int(shots))

    @contextmanager
    def _prepared(self, rng: np.random.Generator) -> Iterator[Any]:
        with seeded(self.device, rng) as device, qml.QueuingManager.stop_recording():
            yield device
