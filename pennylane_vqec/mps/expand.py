"""Expanding ``TwoLocal`` into RY gates for differentiation, with each full CZ layer as one gate."""

from __future__ import annotations

from typing import Any

import pennylane as qml

from ..circuits.two_local import TwoLocal, entangling_pairs


class AllPairsCZ(qml.operation.Operation):
    """A CZ between each two of its wires."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Any) -> list[Any]:
        return [qml.CZ([wires[a], wires[b]]) for a, b in entangling_pairs(len(wires), "full")]


def _gates(operation: Any) -> list[Any]:
    if not isinstance(operation, TwoLocal) or not qml.math.requires_grad(operation.data[0]):
        return [operation]
    if operation.hyperparameters["entanglement"] != "full":
        return operation.decomposition()
    weights, wires, gates = operation.data[0], operation.wires, []
    for layer in range(qml.math.shape(weights)[-2]):
        gates += [AllPairsCZ(wires)] if layer else []
        gates += TwoLocal.compute_decomposition(weights[..., layer : layer + 1, :], wires)
    return gates * operation.hyperparameters["repeats"]


def _expanded(tape: Any) -> Any:
    with qml.QueuingManager.stop_recording():
        gates = [gate for operation in tape.operations for gate in _gates(operation)]
    if all(a is b for a, b in zip(gates, tape.operations, strict=False)):
        return tape
    return with_gates(tape, gates)


def with_gates(tape: Any, gates: list[Any]) -> Any:
    """A copy of the tape with these gates, and its trainable parameters found anew."""
    tape = tape.copy(operations=gates)
    parameters = tape.get_parameters(trainable_only=False)
    tape.trainable_params = qml.math.get_trainable_indices(parameters)
    return tape


@qml.transform
def expand_trainable(tape: Any) -> Any:
    """Write each trainable ``TwoLocal`` as RY gates and whole CZ layers."""
    return [_expanded(tape)], lambda results: results[0]


def _expand_for_shift(tape: Any, *args: Any, **kwargs: Any) -> Any:
    return qml.gradients.param_shift.expand_transform(_expanded(tape), *args, **kwargs)


#: PennyLane's own shift rule, after the expansion above.
param_shift = qml.transform(
    qml.gradients.param_shift.tape_transform,
    expand_transform=_expand_for_shift,
    classical_cotransform=qml.gradients.param_shift.classical_cotransform,
    final_transform=True,
)
