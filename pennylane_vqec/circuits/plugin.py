"""Sending a job through PennyLane's own interface, which every device has."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError

from .devices import device_name, is_ideal, is_qiskit_runtime
from .gate_counts import GateCounts, count_gates

Gates = Sequence[Any]


class PluginSender:
    """Executes tapes, with a measurement of ``wires`` that the device accepts."""

    def __init__(self, device: Any, wires: list[Hashable]) -> None:
        self._wires, self._is_job_each = wires, is_qiskit_runtime(device)
        # Braket accepts qml.sample in preprocessing but refuses it at execution, so it gets
        # qml.counts.
        self._takes_samples = not device_name(device).startswith("braket.")
        self._is_validated = False

    def most_circuits(self, shots: int | None) -> int | None:
        """How many circuits one job may hold. Qiskit's plugin sends each as a separate job."""
        return 1 if self._is_job_each else None

    def validate(self, device: Any, gates: Gates, shots: int | None) -> None:
        """Raise if the device would refuse this circuit. Executes nothing."""
        self._accepted(lambda: preprocess(device, self._tape(gates, shots)), DeviceError, shots)
        self._is_validated |= shots is not None

    def count_gates(self, device: Any, gates: Gates) -> GateCounts | None:
        """The two-qubit gates before any routing that the provider may do."""
        return count_gates(gates)

    def send(
        self, device: Any, circuits: Sequence[Gates], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """For each circuit, bits of shape (samples, n), or probabilities."""
        if shots is not None and not self._is_validated:
            self.validate(device, circuits[0], shots)
        # A device that refuses qml.sample has run nothing, so resending with qml.counts is no
        # retry.
        execute = partial(self._execute, device, circuits, shots)
        results = self._accepted(execute, NotImplementedError, shots)
        if shots is None:
            return [np.asarray(result, dtype=float).ravel() for result in results]
        return [self._bits(result, rng) for result in results]

    def _accepted(
        self, call: Callable[[], Any], refusal: type[Exception], shots: int | None
    ) -> Any:
        """The result of ``call`` with samples or, if the device refuses those, with counts."""
        try:
            return call()
        except refusal as error:
            if shots is None or not self._takes_samples:
                raise
            self._takes_samples = False
            try:
                return call()
            except refusal:
                self._takes_samples = True
                raise error from None

    def _execute(self, device: Any, circuits: Sequence[Gates], shots: int | None) -> Sequence[Any]:
        tapes = [self._tape(gates, shots) for gates in circuits]
        if is_ideal(device) and len(tapes) > 1 and (config := _native_config(device, tapes[0])):
            return device.execute(tuple(tapes), config)
        return qml.execute(tapes, device, diff_method=None, cache=False)

    def _tape(self, gates: Gates, shots: int | None) -> Any:
        sampled = qml.sample if self._takes_samples else qml.counts
        return make_tape(gates, qml.probs if shots is None else sampled, self._wires, shots)

    def _bits(self, result: Any, rng: np.random.Generator) -> NDArray:
        is_counted = isinstance(result, dict)
        if is_counted:
            strings = np.array([list(map(int, key)) for key in result])
            result = np.repeat(strings, np.array(list(result.values()), dtype=int), axis=0)
        bits = np.asarray(result).astype(np.uint8).reshape(-1, len(self._wires))
        # Shuffle, because samples rebuilt from counts come grouped by outcome. Qiskit's plugin
        # rebuilds its samples that way too.
        return rng.permutation(bits) if is_counted or self._is_job_each else bits


def make_tape(gates: Gates, measure: Any, wires: list[Hashable], shots: int | None) -> Any:
    """A tape with no trainable parameters."""
    return qml.tape.QuantumScript(gates, [measure(wires=wires)], shots=shots, trainable_params=[])


def preprocess(device: Any, tape: Any) -> tuple[Sequence[Any], Any]:
    """The tapes that the device would execute for this one, and its execution settings."""
    config = device.setup_execution_config(qml.devices.ExecutionConfig(), tape)
    return device.preprocess_transforms(config)([tape])[0], config


def _native_config(device: Any, tape: Any) -> Any:
    """The execution settings, if preprocessing leaves ``tape`` alone and so can be skipped."""
    (first, *others), config = preprocess(device, tape)
    unchanged = not others and list(map(id, first.circuit)) == list(map(id, tape.circuit))
    return config if unchanged and first.shots == tape.shots else None
