"""Rewriting a tape's gates before they are recognised.

Some are RY and CZ layers in another form, or change no probability. For differentiation,
``TwoLocal`` is expanded into RY gates, with each full CZ layer as one gate.
"""

from __future__ import annotations

from typing import Any

import pennylane as qml
from pennylane.measurements import StateMP

from ...ansatz.two_local import TwoLocal, entangling_pairs


@qml.transform
def rewrite_gates(tape: Any) -> Any:
    """Undo adjoints, and drop snapshots and global phases. A measured state gets its phase back."""
    gates, phases = [], []
    with qml.QueuingManager.stop_recording():
        for gate in map(_without_adjoint, tape.operations):
            if isinstance(gate, qml.GlobalPhase):
                phases.append(gate.data[0])
                gates += [qml.Identity(gate.wires)] if len(gate.wires) else []
            elif not isinstance(gate, qml.Snapshot):
                gates.append(gate)
    is_state = [isinstance(measurement, StateMP) for measurement in tape.measurements]

    def with_phase(results: Any) -> Any:
        if not (phases and any(is_state)):
            return results[0]
        factor = qml.math.exp(-1j * sum(phases))
        if len(is_state) == 1:
            return factor * results[0]
        return tuple(factor * r if s else r for r, s in zip(results[0], is_state, strict=True))

    return [_with_gates(tape, gates)], with_phase


def _without_adjoint(gate: Any) -> Any:
    if not gate.name.startswith("Adjoint("):
        return gate
    base = _without_adjoint(gate.base)
    if isinstance(base, TwoLocal):
        return TwoLocal(-base.data[0][::-1], base.wires, **base.hyperparameters)
    if isinstance(base, qml.RY | qml.GlobalPhase):
        return qml.ops.functions.bind_new_parameters(base, [-base.data[0]])
    return base if isinstance(base, qml.CZ | qml.Snapshot | qml.Identity | qml.Barrier) else gate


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


def _with_gates(tape: Any, gates: list[Any]) -> Any:
    """The tape with these gates. If they are new, its trainable parameters are found anew."""
    if list(map(id, gates)) == list(map(id, tape.operations)):
        return tape
    tape = tape.copy(operations=gates)
    parameters = tape.get_parameters(trainable_only=False)
    tape.trainable_params = qml.math.get_trainable_indices(parameters)
    return tape


@qml.transform
def expand_trainable(tape: Any) -> Any:
    """Write each trainable ``TwoLocal`` as RY gates and whole CZ layers."""
    with qml.QueuingManager.stop_recording():
        gates = [gate for operation in tape.operations for gate in _gates(operation)]
    return [_with_gates(tape, gates)], lambda results: results[0]


def _expand_for_shift(tape: Any, *args: Any, **kwargs: Any) -> Any:
    (expanded,), _ = expand_trainable(tape)
    return qml.gradients.param_shift.expand_transform(expanded, *args, **kwargs)


#: PennyLane's own shift rule, after the expansion above.
param_shift = qml.transform(
    qml.gradients.param_shift.tape_transform,
    expand_transform=_expand_for_shift,
    classical_cotransform=qml.gradients.param_shift.classical_cotransform,
    final_transform=True,
)
