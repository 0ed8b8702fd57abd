"""Qiskit's plugin. A batch goes to ``qiskit.remote`` as one Sampler job.

The plugin transpiles each circuit and submits it as a job of its own. Here each sequence of gates
is transpiled once with its angles left free, and a job holds arrays of angles for it. Qiskit is
imported only when such a device is used.

A job has one number of shots, as the Sampler requires. Beyond that, a batch is split only at the
backend's ``max_circuits``, and at IBM's limit of ten million circuits times shots
(https://quantum.cloud.ibm.com/docs/guides/job-limits).

Private API: the plugin's options, session and wires. Without them, or for a subclass with an
``execute`` of its own, circuits go through that ``execute``, at a job each.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from itertools import count
from typing import Any

import numpy as np
import pennylane as qml

from ...ansatz.gate_counts import GateCounts, count_layers
from ...ansatz.tracing import GLOBAL_PHASES
from ...internals import replaced, reseeded, seed_from
from ..billing import BY_SHOT, BY_TIME, Billing
from ..devices import comes_from, device_name, is_local_simulator
from ..job import Job
from .base import Gates, Provider, in_native_gates, track

#: What ``qiskit_session`` reads and sets on a device.
SESSION_ATTRIBUTES = "backend", "_session"
#: The most circuits times shots in a Sampler job, from the page "Job limits" of IBM's guides.
MAX_EXECUTIONS = 10_000_000
# Circuits that load data by a matrix or a state are all distinct, so the cache needs a limit.
_MOST_TEMPLATES = 4096
_REGISTER = "bits"
# The packages of the backends that bill by the shot or the task.
_BY_SHOT = (
    "azure.quantum",
    "qiskit_aqt_provider",
    "qiskit_braket_provider",
    "qiskit_ionq",
    "qiskit_quantinuum",
)
# Those of the simulators that stand in for IBM's backends.
_SIMULATED = "qiskit_aer", "qiskit_ibm_runtime.fake_provider", "qiskit.providers.fake_provider"


class Qiskit(Provider):
    """Transpiled circuits are cached. The session and the options are read anew for each job."""

    @staticmethod
    def claims(device: Any) -> bool:
        has_backend = comes_from(getattr(device, "backend", None), ("qiskit", *_BY_SHOT))
        return has_backend or device_name(device).startswith("qiskit.")

    @classmethod
    def billing(cls, device: Any) -> Billing:
        if comes_from(backend := getattr(device, "backend", None), _BY_SHOT):
            return BY_SHOT
        if comes_from(backend, "qiskit_ibm_runtime.ibm_backend"):
            return BY_TIME._replace(notice="bills by QPU time")
        is_stand_in = comes_from(backend, (*_SIMULATED, "qiskit.providers.basic_provider"))
        is_remote = not is_local_simulator(device)
        return BY_TIME if is_stand_in and is_remote else super().billing(device)

    @classmethod
    def details(cls, device: Any) -> list[Any]:
        is_aer = comes_from(getattr(device, "backend", None), "qiskit_aer")
        model = device.backend.options.get("noise_model") if is_aer else None
        noise = model and [error | {"id": None} for error in model.to_dict()["errors"]]
        return [*super().details(device), noise]

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        is_legacy = isinstance(device, qml.devices.LegacyDeviceFacade)
        has_primitives = not is_legacy and comes_from(device, "pennylane_qiskit.")
        self.is_job_each = self.numbers_wires = has_primitives
        self._has_sampler = has_primitives and _is_plugins_own(device)
        if self._has_sampler:
            _sampler_options(device)
        self._max_circuits = has_primitives and getattr(device.backend, "max_circuits", None)
        self._transpiled: dict[Hashable, Any] = {}

    def can_be_exact(self, device: Any) -> bool:
        return bool(getattr(device, "_is_state_backend", False))

    def seeded(self, device: Any, rng: np.random.Generator | None) -> AbstractContextManager[Any]:
        own = vars(getattr(device, "target_device", device))
        if self.numbers_wires:
            return nullcontext(_numbered(device, rng))
        if rng is None or not is_local_simulator(device):
            return nullcontext(device)
        # Aer derives a different seed for each circuit of a job from this one.
        running = {**own.get("run_args", {}), "seed_simulator": seed_from(rng)}
        transpiling = {"seed_transpiler": 0, **own.get("transpile_args", {})}
        return reseeded(device, rng, run_args=running, transpile_args=transpiling)

    def most_circuits(self, shots: int | None) -> int | None:
        if not self._has_sampler:
            return super().most_circuits(shots)
        most = max(1, MAX_EXECUTIONS // (shots or 1))
        return min(most, self._max_circuits or most)

    def validate(self, device: Any, tape: Any) -> None:
        if self._has_sampler:
            self._template(device, in_native_gates(device, tape))
        else:
            super().validate(device, tape)

    def count_gates(self, device: Any, tape: Any) -> GateCounts | None:
        """The two-qubit gates after transpiling, so including those that routing adds."""
        if not self._has_sampler:
            return super().count_gates(device, tape)
        circuit = self._template(device, in_native_gates(device, tape))
        return count_layers(step.qubits for step in circuit.data if not step.is_directive())

    def send(self, device: Any, job: Job) -> Iterable[tuple[int, Any]]:
        return (self._sample if self._has_sampler else super().send)(device, job)

    def _sample(self, device: Any, job: Job) -> Iterator[tuple[int, Any]]:
        from qiskit_ibm_runtime import SamplerV2

        tapes = {k: in_native_gates(device, tape) for k, tape in job.tapes.items()}
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for position, tape in tapes.items():
            alike[_form(tape)].append(position)
        sampler = SamplerV2(mode=device.session or device.backend)
        sampler.options.update(**_sampler_options(device))
        groups = [[tapes[k] for k in positions] for positions in alike.values()]
        shots = groups[0][0].shots.total_shots
        pubs = [_pub(sampler, self._template(device, own[0]), own) for own in groups]
        job.charge(tapes)
        sent = sampler.run(pubs, shots=shots)
        job.watch(job_id := sent.job_id(), sent)
        results = job.wait(
            job_id, lambda sent: sent.done(), lambda sent: sent.in_final_state() and not sent.done()
        )
        job.release(job_id)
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


def _is_plugins_own(device: Any) -> bool:
    from pennylane_qiskit.qiskit_device import QiskitDevice

    return type(device).execute is QiskitDevice.execute and hasattr(device, "_kwargs")


def _numbered(device: Any, rng: np.random.Generator | None) -> Any:
    """The plugin applies gates by label but reads results by position; only 0..n-1 suits both."""
    numbered, options = qml.wires.Wires(range(len(device.wires))), vars(device).get("_kwargs", {})
    if rng is not None and comes_from(device.backend, _SIMULATED):
        simulator = {**options.get("simulator", {}), "seed_simulator": seed_from(rng)}
        options = {**options, "simulator": simulator}
    transpiling = {"seed_transpiler": 0, **vars(device).get("_transpile_args", {})}
    clone = replaced(device, _wires=numbered, _kwargs=options, _transpile_args=transpiling)
    if clone.wires != numbered:
        raise ValueError(
            f"This release of Qiskit's plugin needs the wires 0, 1, ... in order, got "
            f"{device.wires.tolist()}. Make the device with wires={len(numbered)}."
        )
    return clone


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
