"""Sending a batch to ``qiskit.remote`` as one Sampler job.

The plugin transpiles each circuit and submits it as a job of its own. Here each sequence of gates
is transpiled once with its angles left free, and a job holds arrays of angles for it. Qiskit is
imported only when such a device is used.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .devices import is_qiskit_runtime
from .gate_counts import GateCounts, count_layers
from .outages import back_off, is_transient
from .plugin import Gates, make_tape, preprocess
from .tracing import GLOBAL_PHASES

#: The most circuits times shots in a Sampler job, from the page "Job limits" of IBM's guides.
MAX_EXECUTIONS = 10_000_000
# How often a job's results are asked for again. That costs no QPU time.
_REFETCHES = 3
_REGISTER = "bits"


def can_batch(device: Any) -> bool:
    """Whether this is the plugin's device, with the parts in place that a batched job needs."""
    if not is_qiskit_runtime(device):
        return False
    from pennylane_qiskit import converter, qiskit_device

    return (
        type(device).execute is qiskit_device.QiskitDevice.execute
        and isinstance(getattr(device, "_kwargs", None), dict)
        and all(hasattr(device, name) for name in ("session", "compile_circuits"))
        and all(hasattr(converter, n) for n in ("QISKIT_OPERATION_MAP", "operation_to_qiskit"))
    )


class SamplerSender:
    """Sends batches to Qiskit's Sampler.

    Transpiled circuits are cached. The device's session and options are read anew for each job.
    """

    def __init__(self, device: Any, wires: list[Hashable]) -> None:
        self._wires, self._backend = wires, device.backend
        self._transpiled: dict[Hashable, Any] = {}

    def most_circuits(self, shots: int | None) -> int | None:
        """How many circuits one job may hold."""
        most = max(1, MAX_EXECUTIONS // (shots or 1))
        return min(most, getattr(self._backend, "max_circuits", None) or most)

    def validate(self, device: Any, gates: Gates, shots: int | None) -> None:
        """Raise if the device would refuse this circuit. Executes nothing."""
        self._template(device, self._native(device, gates, shots))

    def count_gates(self, device: Any, gates: Gates) -> GateCounts | None:
        """The two-qubit gates after transpiling, so including those that routing adds."""
        circuit = self._template(device, self._native(device, gates, 1))[1]
        return count_layers(step.qubits for step in circuit.data if not step.is_directive())

    def send(
        self, device: Any, circuits: Sequence[Gates], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """For each circuit, bits of shape (samples, n)."""
        from qiskit_ibm_runtime import SamplerV2

        tapes = [self._native(device, gates, shots) for gates in circuits]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for position, tape in enumerate(tapes):
            alike[self._template(device, tape)[0]].append(position)
        sampler = SamplerV2(mode=device.session or device.backend)
        sampler.options.update(**device._kwargs)
        pubs = [
            _pub(sampler, self._transpiled[form], [tapes[k] for k in positions])
            for form, positions in alike.items()
        ]
        results = _fetch(sampler.run(pubs, shots=shots))
        bits: dict[int, NDArray] = {}
        for positions, result in zip(alike.values(), results, strict=True):
            packed = result.data[_REGISTER].array
            # Qiskit packs bit 0 into the lowest place of the last byte.
            unpacked = np.unpackbits(packed[..., ::-1], axis=-1, bitorder="little")
            bits.update(zip(positions, unpacked[..., : len(self._wires)], strict=True))
        _track(device.tracker, tapes)
        return [bits[position] for position in range(len(tapes))]

    def _native(self, device: Any, gates: Gates, shots: int | None) -> Any:
        """The circuit in the plugin's gates, after any transform that wraps the device."""
        tapes, _ = preprocess(device, make_tape(gates, qml.sample, self._wires, shots))
        if len(tapes) != 1:
            raise ValueError(
                f"The device turns one circuit into {len(tapes)}, whose samples cannot be joined. "
                "Remove broadcast angles from the ansatz, and such transforms from the device."
            )
        return tapes[0]

    def _template(self, device: Any, tape: Any) -> tuple[Hashable, Any]:
        """A key for the tape's structure without its angles, and the transpiled circuit for it."""
        measured = tuple(tape.measurements[0].wires)
        form = measured, tuple(map(_gate_form, _gates(tape)))
        if form not in self._transpiled:
            circuit = _with_free_angles(_gates(tape), measured, len(device.wires))
            (self._transpiled[form],) = device.compile_circuits([circuit])
        return form, self._transpiled[form]


def _gates(tape: Any) -> list[Any]:
    return [gate for gate in tape.operations if gate.name not in GLOBAL_PHASES]


def _has_angles(gate: Any) -> bool:
    return bool(gate.data) and not any(map(np.ndim, gate.data))


def _gate_form(gate: Any) -> Hashable:
    fixed = () if _has_angles(gate) else tuple(np.asarray(part).tobytes() for part in gate.data)
    return gate.name, tuple(gate.wires), fixed


def _with_free_angles(gates: Gates, measured: Sequence[int], n_qubits: int) -> Any:
    from pennylane_qiskit.converter import QISKIT_OPERATION_MAP, operation_to_qiskit
    from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit, QuantumRegister

    qubits, bits = QuantumRegister(n_qubits), ClassicalRegister(len(measured), _REGISTER)
    circuit, numbers = QuantumCircuit(qubits, bits), count()
    for gate in gates:
        if _has_angles(gate):
            angles = [Parameter(f"angle_{next(numbers)}") for _ in gate.data]
            circuit.append(QISKIT_OPERATION_MAP[gate.name](*angles), list(gate.wires))
        elif gate.name == "Barrier":
            circuit.barrier(list(gate.wires))
        elif gate.name != "Identity":
            circuit.compose(operation_to_qiskit(gate, qubits), inplace=True)
    circuit.measure(list(measured), bits)
    return circuit


def _pub(sampler: Any, circuit: Any, tapes: Sequence[Any]) -> Any:
    """A transpiled circuit with a row of angles for each tape."""
    rows = [[a for gate in _gates(tape) if _has_angles(gate) for a in gate.data] for tape in tapes]
    # The transpiler sorts the angles by name, and drops those that cannot affect a measurement.
    kept = [int(angle.name.removeprefix("angle_")) for angle in circuit.parameters]
    pub = circuit, np.array(rows, dtype=float)[:, kept]
    if "rzz" not in circuit.count_ops() or not kept:
        return pub
    # IBM's native RZZ takes angles in [0, π/2] only, and the transpiler cannot bring unbound
    # parameters into that range.
    from qiskit_ibm_runtime.transpiler.passes.basis.fold_rzz_angle import convert_to_rzz_valid_pub

    return convert_to_rzz_valid_pub(sampler, pub)


def _fetch(job: Any) -> Any:
    """The job's result. After a lost connection it asks again, since the job keeps running."""
    for failures in range(1, _REFETCHES + 1):
        try:
            return job.result()
        except Exception as error:
            if not is_transient(error) or _has_failed(job):
                raise
        back_off(failures)
    return job.result()


def _has_failed(job: Any) -> bool:
    try:
        return job.in_final_state() and not job.done()
    except Exception as error:
        return not is_transient(error)


def _track(tracker: Any, tapes: Sequence[Any]) -> None:
    if not tracker.active:
        return
    tracker.update(batches=1)
    tracker.record()
    for tape in tapes:
        shots, resources = tape.shots.total_shots, tape.specs["resources"]
        tracker.update(executions=1, shots=shots, resources=resources)
        tracker.record()
