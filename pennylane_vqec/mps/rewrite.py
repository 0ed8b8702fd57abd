"""Rewriting gates that are RY and CZ layers in another form, or that change no probability."""

from __future__ import annotations

from typing import Any

import pennylane as qml
from pennylane.measurements import StateMP

from ..circuits.two_local import TwoLocal
from .expand import with_gates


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
    if list(map(id, gates)) == list(map(id, tape.operations)):
        return [tape], lambda results: results[0]
    is_state = [isinstance(measurement, StateMP) for measurement in tape.measurements]

    def with_phase(results: Any) -> Any:
        if not (phases and any(is_state)):
            return results[0]
        factor = qml.math.exp(-1j * sum(phases))
        if len(is_state) == 1:
            return factor * results[0]
        return tuple(factor * r if s else r for r, s in zip(results[0], is_state, strict=True))

    return [with_gates(tape, gates)], with_phase


def _without_adjoint(gate: Any) -> Any:
    if not gate.name.startswith("Adjoint("):
        return gate
    base = _without_adjoint(gate.base)
    if isinstance(base, TwoLocal):
        return TwoLocal(-base.data[0][::-1], base.wires, **base.hyperparameters)
    if isinstance(base, qml.RY | qml.GlobalPhase):
        return qml.ops.functions.bind_new_parameters(base, [-base.data[0]])
    return base if isinstance(base, qml.CZ | qml.Snapshot | qml.Identity | qml.Barrier) else gate
