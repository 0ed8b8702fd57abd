"""Sending a batch to ``qiskit.remote`` as one Sampler job.

The plugin transpiles each circuit and submits it as a job of its own. Here each sequence of gates
is transpiled once with its angles left free, and a job holds arrays of angles for it. Qiskit is
imported only when such a device is used.

A job has one number of shots, as the Sampler requires. Beyond that, a batch is split only at the
backend's ``max_circuits``, and at IBM's limit of ten million circuits times shots
(https://quantum.cloud.ibm.com/docs/guides/job-limits).

Private API: the Qiskit device's options. Without them, or for a subclass with an ``execute`` of its
own, circuits go through that ``execute``, at a job each.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields
from itertools import count
from typing import Any

import numpy as np

from ..ansatz.gate_counts import GateCounts, count_layers
from ..ansatz.tracing import GLOBAL_PHASES
from .devices import is_qiskit_runtime
from .order import Order
from .plugin import Gates, PluginSender, in_native_gates, track

#: The most circuits times shots in a Sampler job, from the page "Job limits" of IBM's guides.
MAX_EXECUTIONS = 10_000_000
# Circuits that load data by a matrix or a state are all distinct, so the cache needs a limit.
_MOST_TEMPLATES = 4096
_REGISTER = "bits"


class SamplerSender(PluginSender):
    """Sends batches to Qiskit's Sampler.

    Transpiled circuits are cached. The device's session and options are read anew for each job.
    """

    @staticmethod
    def fits(device: Any) -> bool:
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

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        _sampler_options(device)
        self._max_circuits = getattr(device.backend, "max_circuits", None)
        self._transpiled: dict[Hashable, Any] = {}

    def most_circuits(self, shots: int | None) -> int | None:
        most = max(1, MAX_EXECUTIONS // (shots or 1))
        return min(most, self._max_circuits or most)

    def validate(self, device: Any, tape: Any) -> None:
        self._template(device, in_native_gates(device, tape))

    def count_gates(self, device: Any, tape: Any) -> GateCounts | None:
        """The two-qubit gates after transpiling, so including those that routing adds."""
        circuit = self._template(device, in_native_gates(device, tape))
        return count_layers(step.qubits for step in circuit.data if not step.is_directive())

    def send(self, device: Any, order: Order) -> Iterator[tuple[int, Any]]:
        from qiskit_ibm_runtime import SamplerV2

        tapes = {k: in_native_gates(device, tape) for k, tape in order.tapes.items()}
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for position, tape in tapes.items():
            alike[_form(tape)].append(position)
        sampler = SamplerV2(mode=device.session or device.backend)
        sampler.options.update(**_sampler_options(device))
        groups = [[tapes[k] for k in positions] for positions in alike.values()]
        shots = groups[0][0].shots.total_shots
        pubs = [_pub(sampler, self._template(device, own[0]), own) for own in groups]
        order.charge(tapes)
        job = sampler.run(pubs, shots=shots)
        order.watch(job_id := job.job_id(), job)
        results = order.wait(
            job_id, lambda job: job.done(), lambda job: job.in_final_state() and not job.done()
        )
        order.release(job_id)
        track(device.tracker, tapes.values())
        for positions, result in zip(alike.values(), results, strict=True):
            register = result.data[_REGISTER]
            # Qiskit packs bit 0 into the lowest place of the last byte.
            unpacked = np.unpackbits(register.array[..., ::-1], axis=-1, bitorder="little")
            yield from zip(positions, unpacked[..., : register.num_bits], strict=True)

    def _template(self, device: Any, tape: Any) -> Any:
        """The transpiled circuit, with its angles left free."""
        if (circuit := self._transpiled.get(form := _form(tape))) is None:
            measured = tape.measurements[0].wires
            free = _with_free_angles(_gates(tape), measured, len(device.wires))
            (circuit,) = device.compile_circuits([free])
            if len(self._transpiled) >= _MOST_TEMPLATES:
                self._transpiled.clear()
            self._transpiled[form] = circuit
        return circuit


def _sampler_options(device: Any) -> dict[str, Any]:
    """The device's options. Those that the Sampler cannot honour are refused."""
    from qiskit_ibm_runtime.options import SamplerOptions

    # Level 0 asks for no error mitigation, which is what the Sampler does.
    options = {k: v for k, v in device._kwargs.items() if (k, v) != ("resilience_level", 0)}
    if unknown := sorted(set(options) - {field.name for field in fields(SamplerOptions)}):
        raise ValueError(
            f"A batch goes to IBM's Sampler, which has no option {', '.join(unknown)}. Only the "
            "Estimator mitigates errors or takes a precision. Make the device without that, or use "
            "it bare in a QNode, at a job for each circuit."
        )
    (checked := SamplerOptions()).update(**options)
    if checked.execution.meas_type in ("kerneled", "avg_kerneled"):
        raise ValueError("A kerneled meas_type returns no bits. Make the device without it.")
    return options


def _form(tape: Any) -> Hashable:
    """The tape's structure without its angles."""
    return tuple(tape.measurements[0].wires), tuple(map(_gate_form, _gates(tape)))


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
