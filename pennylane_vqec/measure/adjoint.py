"""Exact gradients of diagonal observables by the adjoint method of lightning.qubit or vqec.qaoa."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse

from ..ansatz.tracing import Trace, Undifferentiable, trace
from .runner import Runner

#: What a result calls an exact reverse pass, on these devices or on ``vqec.mps``.
ADJOINT = "adjoint"
# Gates with at most one parameter. Lightning indexes trainable parameters by gate, which matches a
# tape's indices only for such gates.
_GATES = frozenset(
    [
        *("Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "SX", "Adjoint(S)", "Adjoint(T)"),
        *("CNOT", "CY", "CZ", "SWAP", "CSWAP", "Toffoli"),
        *("RX", "RY", "RZ", "PhaseShift", "CRX", "CRY", "CRZ", "ControlledPhaseShift", "MultiRZ"),
        *("IsingXX", "IsingXY", "IsingYY", "IsingZZ", "SingleExcitation", "DoubleExcitation"),
    ]
)


def adjoint_trace(
    runner: Runner, build: Callable[[Any], list[Any]], params: NDArray
) -> Trace | None:
    """The circuit in gates that the adjoint method takes, or None if the method does not apply."""
    if type(runner.device).__name__ == "QAOADevice":
        return trace(build, params, lambda gate: True)
    if type(runner.device).__name__ != "LightningQubit":
        return None
    try:
        traced = trace(build, params, _is_supported)
    except Undifferentiable:
        return None
    return traced if all(map(_is_supported, traced.gates)) else None


def _is_supported(gate: Any) -> bool:
    return gate.name in _GATES and gate.batch_size is None


def adjoint_gradient(runner: Runner, traced: Trace, diagonal: NDArray) -> NDArray:
    """The gradient of the observable with this diagonal over the problem's bit strings."""
    if type(runner.device).__name__ == "QAOADevice":
        slopes = runner.device.table_gradient(traced.gates, runner.wires, diagonal)
        return traced.to_params(slopes[traced.trainable])
    # Lightning reads a sparse observable in its own wire order, so the wires become 0, 1, ...
    # with the problem's first.
    labels = list(dict.fromkeys([*runner.wires, *(w for gate in traced.gates for w in gate.wires)]))
    positions = {label: k for k, label in enumerate(labels)}
    device = type(runner.device)(wires=len(labels), c_dtype=runner.device.c_dtype, seed=0)
    device.tracker = runner.device.tracker
    entries = np.repeat(np.asarray(diagonal, dtype=float), 2 ** (len(labels) - len(runner.wires)))
    index = np.arange(len(entries) + 1)
    with qml.QueuingManager.stop_recording():
        gates = traced.gates
        if labels != list(device.wires):
            gates = [gate.map_wires(positions) for gate in gates]
        matrix = sparse.csr_matrix((entries, index[:-1], index))
        measurement = qml.expval(qml.SparseHamiltonian(matrix, device.wires))
        tape = qml.tape.QuantumScript(gates, [measurement], trainable_params=traced.trainable)
        (jacobian,) = device.compute_derivatives((tape,))
    return traced.to_params(np.array(jacobian, dtype=float).ravel())
