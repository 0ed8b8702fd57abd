"""A fake IBM backend's noise on QAOA circuits of 20 qubits, where Aer takes seconds a shot.

The circuit is transpiled for the backend, with its angles left free. Each gate's error in Aer's
noise model is replaced by its Pauli twirl. All gates but the free rotations are Clifford gates, so
a Pauli error only negates some later angles and flips some measured bits. One draw of the errors is
thus a noiseless circuit, which the kernels of ``vqec.qaoa`` run. ``DRAWS`` of them share a job's
shots.
"""

import math
from functools import cache

import numpy as np
import pennylane as qml
from qiskit.quantum_info import Chi
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeTorino

from pennylane_vqec.ansatz.mixer import Mixer
from pennylane_vqec.backend.providers.base import in_native_gates
from pennylane_vqec.backend.providers.qiskit import Qiskit
from pennylane_vqec.simulators.qaoa import QAOADevice
from pennylane_vqec.simulators.qaoa.engine import Engine
from pennylane_vqec.simulators.qaoa.recognise import Circuit

DRAWS = 40
PAULIS = {"RX": qml.X.compute_matrix(), "RY": qml.Y.compute_matrix(), "RZ": qml.Z.compute_matrix()}


@cache
def backend():
    return FakeTorino()


@cache
def gate_errors():
    return NoiseModel.from_backend(backend())._local_quantum_errors


@cache
def pauli_chances(name, qubits):
    """Of I, X, Y, Z on each qubit, the first as the lowest digit. None for a perfect gate."""
    if (error := gate_errors().get(name, {}).get(qubits)) is None:
        return None
    chances = np.maximum(Chi(error.to_quantumchannel()).data.diagonal().real, 0)
    return chances / chances.sum()


def draw_errors(circuit, n_angles, draws, rng):
    """For each draw, the sign of each angle and the flip of each bit; and each bit's qubit."""
    x, z = np.zeros((2, circuit.num_qubits, draws), dtype=bool)
    signs, measured = np.ones((n_angles, draws)), {}
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        first, last = qubits[0], qubits[-1]
        if step.name == "measure":
            measured[circuit.find_bit(step.clbits[0]).index] = first, x[first].copy()
            continue
        if step.name == "rz":
            angle = step.params[0]
            for free in getattr(angle, "parameters", ()):
                signs[int(free.name.removeprefix("angle_")), x[first]] = -1
                angle = angle.assign(free, 0.0)
            quarters = float(angle) / (math.pi / 2)
            assert abs(quarters - round(quarters)) < 1e-9
            z[first] ^= x[first] & bool(round(quarters) % 2)
        elif step.name == "sx":
            x[first] ^= z[first]
        elif step.name == "cz":
            z[first], z[last] = z[first] ^ x[last], z[last] ^ x[first]
        else:
            assert step.name in ("x", "barrier"), step.name
        if (chances := pauli_chances(step.name, qubits)) is not None:
            paulis = np.searchsorted(np.cumsum(chances)[:-1], rng.random(draws))
            for k, qubit in enumerate(qubits):
                x[qubit] ^= np.isin(paulis >> 2 * k & 3, (1, 2))
                z[qubit] ^= paulis >> 2 * k & 3 >= 2
    qubits, flips = zip(*(measured[bit] for bit in sorted(measured)), strict=True)
    return signs, np.array(flips).T, qubits


def layers_of(gates, signs, n_wires):
    """For each draw, runs of ZZ phases, each followed by a 2 x 2 matrix on every wire."""
    words = sorted({tuple(gate.wires) for gate in gates if len(gate.wires) == 2})
    layers, draws, is_new = [], signs.shape[1], True
    for gate, own in zip(gates, signs, strict=True):
        halves, is_pair = own * float(gate.data[0]) / 2, len(gate.wires) == 2
        if not layers or (is_pair and is_new):
            matrices = np.tile(np.eye(2, dtype=complex), (draws, n_wires, 1, 1))
            layers.append((np.zeros((draws, len(words))), matrices))
        (phases, matrices), is_new = layers[-1], not is_pair
        if is_pair:
            phases[:, words.index(tuple(gate.wires))] += halves
        else:
            turn = np.multiply.outer(np.cos(halves), np.eye(2))
            turn = turn - 1j * np.multiply.outer(np.sin(halves), PAULIS[gate.name])
            matrices[:, gate.wires[0]] = turn @ matrices[:, gate.wires[0]]
    return tuple(words), layers


def sample_draw(engine, state, layers, draw, shots, rng):
    state[:], state[0, 0], owed = 0.0, 1.0, 0.0
    for phases, matrices in layers:
        stays, flips = matrices[draw, :, :, 0].T
        before = -(np.angle(stays) + np.angle(flips)) / 2
        engine._layer(state, np.r_[phases[draw], owed + before], (abs(stays), abs(flips)))
        owed = (np.angle(flips) - np.angle(stays)) / 2
    return engine.sample(state, shots, rng)


class Noisy(QAOADevice):
    """``solve`` takes it for paid hardware. A ZZ gate with the angle 0 is not sent."""

    name = "remote"

    def __init__(self, n_wires, seed, draws=DRAWS):
        super().__init__(seed=seed)
        # Higher levels rewrite runs of Clifford gates with other angles.
        self.remote = qml.device(
            "qiskit.remote", wires=n_wires, backend=backend(), optimization_level=1
        )
        self.sender, self.draws, self.batches = Qiskit(self.remote), draws, []

    def execute(self, circuits, execution_config=None):
        (tape,), rng, n_wires = circuits, self._rng, len(self.remote.wires)
        with self.sender.seeded(self.remote, None) as remote:
            gates = in_native_gates(remote, tape).operations
            gates = [gate for gate in gates if len(gate.wires) == 1 or gate.data[0]]
            circuit = self.sender._template(remote, tape.copy(operations=gates))
            self.counts = self.sender.count_gates(remote, tape.copy(operations=gates))
        signs, flips, qubits = draw_errors(circuit, len(gates), self.draws, rng)
        words, layers = layers_of(gates, signs, n_wires)
        engine = Engine(Circuit({}, Mixer(n_wires), words, None, None, None))
        state, shots = engine._start(), -(-tape.shots.total_shots // self.draws)
        parts = [sample_draw(engine, state, layers, k, shots, rng) for k in range(self.draws)]
        bits = rng.permutation(np.concatenate(parts ^ flips[:, None]))[: tape.shots.total_shots]
        misreads = [backend().target["measure"][(qubit,)].error for qubit in qubits]
        self.batches.append(bits ^ (rng.random(bits.shape) < misreads))
        return (self.batches[-1],)
