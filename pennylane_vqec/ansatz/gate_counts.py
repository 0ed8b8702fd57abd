"""How many two-qubit gates a circuit has on hardware, and in how many layers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from .two_local import LADDER_FROM_WIRES_ON_HARDWARE, TwoLocal, as_ladder, layer_pairs

# State preparations and matrix gates on more wires are not counted: decomposing them is too slow.
_MOST_DENSE_WIRES = 6


class GateCounts(NamedTuple):
    """The number of two-qubit gates, and the circuit's depth in such gates."""

    gates: int
    depth: int


def count_gates(gates: Sequence[Any]) -> GateCounts | None:
    """Count PennyLane operations after decomposing them to two-qubit gates; None on failure."""
    try:
        return count_layers(_wires_of(gates))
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


def _wires_of(gates: Sequence[Any]) -> Iterator[Sequence[Hashable]]:
    for gate in gates:
        wires = gate.wires.tolist()
        if type(gate) is TwoLocal:
            yield from _two_local_wires(as_ladder(gate, LADDER_FROM_WIRES_ON_HARDWARE))
        elif gate.name in ("Barrier", "GlobalPhase", "Identity", "Snapshot"):
            continue
        elif len(wires) < 2 or not gate.has_decomposition or _is_elementary(gate):
            yield wires
        elif len(wires) > _MOST_DENSE_WIRES and any(
            np.shape(part)[-1:] == (2 ** len(wires),) for part in gate.data
        ):
            raise ValueError(f"{gate.name} takes too many gates to count.")
        else:
            yield from _wires_of(gate.decomposition())


def _is_elementary(gate: Any) -> bool:
    """A gate on two wires, as opposed to a template on two wires."""
    is_template = "templates" in type(gate).__module__ or hasattr(qml.templates, gate.name)
    is_template = is_template or any(map(np.ndim, gate.data))
    return len(gate.wires) == 2 and not is_template


def _two_local_wires(gate: Any) -> Iterator[Sequence[Hashable]]:
    """The wires of a TwoLocal's two-qubit gates, without building its many gate objects."""
    settings, wires = gate.hyperparameters, gate.wires.tolist()
    pairs = layer_pairs(len(wires), settings["entanglement"], settings["ladder"])
    for _ in range(settings["repeats"] * (np.shape(gate.data[0])[-2] - 1)):
        yield from ((wires[a], wires[b]) for a, b in pairs)
