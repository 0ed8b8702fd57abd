"""Reading a tape's gates as RY layers and CZ layers.

Linear and circular layers must follow one order of the wires, which is found here. The CNOT form of
the full layer, ``Identity``, ``Barrier``, ``GlobalPhase`` and ``Snapshot`` are accepted too.
"""

from __future__ import annotations

import reprlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache, partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ...ansatz.callables import finite_angles
from ...ansatz.two_local import TwoLocal, entangling_pairs
from ..simulation import refusal
from .layers import Layout
from .rewrite import AllPairsCZ

# Wires of which every pair gets a CZ: those of one CZ gate, or of one full layer.
Clique = frozenset[Hashable]


class Circuit(NamedTuple):
    """A tape's gates as layers of RY and CZ.

    Attributes:
        sites: the position in the chain of each wire that a gate acts on.
        slots: for each gate parameter, the indices in the flattened ``angles`` that it is added to,
            of shape (repeats, *the parameter's shape).
    """

    layout: Layout
    angles: NDArray
    sites: dict[Hashable, int]
    slots: list[NDArray]


unsupported = partial(refusal, "vqec.mps", "TwoLocal, or the same layers of RY and CZ gates")


class _Schedule:
    """Puts each gate in its earliest layer. Stage 2k is RY layer k, and 2k + 1 the CZs after it."""

    def __init__(self) -> None:
        self.stages: dict[Hashable, int] = defaultdict(int)
        self.cliques: dict[int, set[Clique]] = defaultdict(set)

    def rotate(self, wire: Hashable) -> int:
        self.stages[wire] += self.stages[wire] & 1
        return self.stages[wire] // 2

    def join(self, wires: Sequence[Hashable]) -> None:
        if len(clique := frozenset(wires)) < 2:
            return
        stage = max(self.stages[wire] for wire in wires) | 1
        while clique in self.cliques[stage // 2]:
            stage += 2
        self.cliques[stage // 2].add(clique)
        self.stages.update(dict.fromkeys(wires, stage))

    def two_local(self, wires: list[Hashable], depth: int, entanglement: str) -> list[list[int]]:
        n = len(wires)
        groups = [range(n)] if entanglement == "full" else entangling_pairs(n, entanglement)
        layers = []
        for layer in range(depth):
            for group in groups if layer else ():
                self.join([wires[k] for k in group])
            layers.append([self.rotate(wire) for wire in wires])
        return layers


def recognise(operations: Sequence[Any]) -> Circuit:
    """The RY and CZ layers that ``operations`` form. Raises for a gate that does not fit."""
    schedule = _Schedule()
    parameters: list[tuple[Any, list[Hashable], list[Any]]] = []
    position = 0
    while position < len(operations):
        gate, length = operations[position], 1
        wires = gate.wires.tolist()
        if isinstance(gate, qml.RY):
            parameters.append((gate.data[0], wires, [schedule.rotate(wires[0])]))
        elif isinstance(gate, qml.CZ | AllPairsCZ):
            schedule.join(wires)
        elif isinstance(gate, TwoLocal):
            settings, depth = gate.hyperparameters, len(gate.data[0])
            layers = [
                schedule.two_local(wires, depth, settings["entanglement"])
                for _ in range(settings["repeats"])
            ]
            parameters.append((gate.data[0], wires, layers))
        elif ladder := _ladder_wires(operations, position):
            schedule.join(ladder)
            length = len(_ladder(len(ladder)))
        elif not isinstance(gate, qml.Identity | qml.Barrier):
            raise unsupported(f"the gate {gate.name} on wires {reprlib.repr(wires)}")
        position += length

    cz_layers = [schedule.cliques[k] for k in range(len(schedule.cliques))]
    order = _chain_order(list(schedule.stages), cz_layers)
    sites = {wire: site for site, wire in enumerate(order)}
    layout = Layout(max(1, len(order)), tuple(_entangler(layer, order) for layer in cz_layers))
    angles, slots = np.zeros(layout.n_layers * layout.n_wires), []
    for value, wires, layers in parameters:
        slots.append(np.array(layers) * layout.n_wires + [sites[wire] for wire in wires])
        if np.iscomplexobj(value):
            raise unsupported("an RY gate with a complex angle")
        for places in slots[-1]:
            # On a single wire all RY layers merge, so an index can repeat, which needs add.at.
            np.add.at(angles, places, np.asarray(value))
    return Circuit(layout, finite_angles(angles).reshape(layout.n_layers, -1), sites, slots)


@lru_cache(maxsize=8)
def _ladder(n_wires: int) -> list[tuple[str, list[int]]]:
    with qml.QueuingManager.stop_recording():
        gates = TwoLocal(np.zeros((2, n_wires)), range(n_wires), ladder=True).decomposition()
    return [(gate.name, gate.wires.tolist()) for gate in gates if not isinstance(gate, qml.RY)]


def _ladder_wires(operations: Sequence[Any], start: int) -> list[Hashable]:
    """The wires of the CNOT form of a full layer that begins at ``start``, if one does."""
    opening = takewhile(lambda gate: gate.name == "Adjoint(S)", operations[start:])
    wires = [gate.wires[0] for gate in opening]
    if len(wires) < 2 or len(set(wires)) < len(wires):
        return []
    wanted = [(name, [wires[k] for k in places]) for name, places in _ladder(len(wires))]
    found = [(gate.name, gate.wires.tolist()) for gate in operations[start : start + len(wanted)]]
    return wires if found == wanted else []


def _is_full(layer: set[Clique], n_wires: int) -> bool:
    sizes = [len(clique) for clique in layer]
    return sizes == [n_wires] or sizes == [2] * (n_wires * (n_wires - 1) // 2)


def _chain_order(wires: list[Hashable], layers: list[set[Clique]]) -> list[Hashable]:
    """Order the wires along the line or ring that the sparsest CZ layer forms.

    If all layers are full, any order will do.
    """
    partial = [layer for layer in layers if not _is_full(layer, len(wires))]
    if not partial:
        return wires
    rank = {wire: k for k, wire in enumerate(wires)}
    neighbours: dict[Hashable, set[Hashable]] = {wire: set() for wire in wires}
    for clique in min(partial, key=len):
        for wire in clique if len(clique) == 2 else ():
            neighbours[wire] |= clique - {wire}
    order = {(wire := min(wires, key=lambda w: len(neighbours[w]))): None}
    while onward := [other for other in neighbours[wire] if other not in order]:
        order[wire := min(onward, key=rank.__getitem__)] = None
    return list(order | dict.fromkeys(wires))


def _entangler(layer: set[Clique], order: list[Hashable]) -> str:
    if _is_full(layer, len(order)):
        return "full"
    for name in ("linear", "circular"):
        if layer == {
            frozenset([order[a], order[b]]) for a, b in entangling_pairs(len(order), name)
        }:
            return name
    pairs = sorted((sorted(clique, key=str) for clique in layer), key=str)
    raise unsupported(
        f"the layer of CZ gates on {reprlib.repr(pairs)}, which is not a full, linear or "
        f"circular layer over the circuit's {len(order)} wires"
    )
