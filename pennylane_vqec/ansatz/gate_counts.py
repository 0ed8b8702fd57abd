"""How many two-qubit gates a circuit has on hardware, and in how many layers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from .tracing import decompose
from .two_local import LADDER_FROM_WIRES_ON_HARDWARE, TwoLocal, as_ladder, layer_gates

# State preparations and matrix gates on more wires are not counted: decomposing them is too slow.
_MOST_DENSE_WIRES = 6


class GateCounts(NamedTuple):
    """The number of two-qubit gates, and the circuit's depth in such gates."""

    gates: int
    depth: int


def count_gates(gates: Sequence[Any]) -> GateCounts | None:
    """Count PennyLane operations after decomposing them to two-qubit gates; None on failure."""
    try:
        return count_layers(
            own for gate in decompose(gates, _is_counted) for own in _wires_of(gate)
        )
    except Exception:
        # A simulator may run a gate that cannot be decomposed, so a failed count is not an error.
        return None


def count_layers(wires_by_gate: Iterable[Sequence[Hashable]]) -> GateCounts:
    """Count the gates, given the wires of each one in circuit order."""
    depths: dict[Hashable, int] = defaultdict(int)
    n_gates = 0
    for wires in wires_by_gate:
        if len(wires) > 1:
            n_gates += 1
            depths.update(dict.fromkeys(wires, 1 + max(depths[wire] for wire in wires)))
    return GateCounts(n_gates, max(depths.values(), default=0))


def _is_counted(gate: Any) -> bool:
    """Whether this gate is counted as it is. A template on two wires may hold several, or none."""
    if type(gate) is TwoLocal or (n_wires := len(gate.wires)) < 2:
        return True
    sizes = [np.shape(part)[-1] for part in gate.data if np.ndim(part)]
    if n_wires > _MOST_DENSE_WIRES and 2**n_wires in sizes and gate.has_decomposition:
        raise ValueError(f"{gate.name} takes too many gates to count.")
    is_template = sizes or hasattr(qml.templates, gate.name) or gate.name in ("Barrier", "Identity")
    return n_wires == 2 and not is_template


def _wires_of(gate: Any) -> list[list[Hashable]]:
    """The wires of each gate in it. A ``TwoLocal``'s many gate objects are not built."""
    wires = gate.wires.tolist()
    if type(gate) is not TwoLocal:
        return [wires]
    settings = as_ladder(gate, LADDER_FROM_WIRES_ON_HARDWARE).hyperparameters
    layer = layer_gates(len(wires), settings["entanglement"], settings["ladder"])
    n_layers = settings["repeats"] * (np.shape(gate.data[0])[-2] - 1)
    return [[wires[k] for k in places] for _, places in layer] * n_layers
