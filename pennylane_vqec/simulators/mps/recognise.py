"""Reading a tape's gates as RY layers and CZ layers.

Linear and circular layers must follow one order of the wires, which is found here. The CNOT form of
the full layer, ``Identity``, ``Barrier``, ``GlobalPhase`` and ``Snapshot`` are accepted too.
"""

from __future__ import annotations

import reprlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml

from ...ansatz.callables import finite_angles
from ...ansatz.two_local import TwoLocal, entangling_pairs, layer_gates
from ..refusals import refusal
from .layers import Circuit, Layout, summed_angles

# Wires of which every pair gets a CZ: those of one CZ gate, or of one full layer.
Clique = frozenset[Hashable]

_refusal = partial(refusal, "vqec.mps", "It runs TwoLocal, or the same layers of RY and CZ gates.")


class AllPairsCZ(qml.operation.Operation):
    """A CZ between each two of its wires."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Any) -> list[Any]:
        return [qml.CZ([wires[a], wires[b]]) for a, b in entangling_pairs(len(wires), "full")]


class _Schedule:
    """Puts each gate in its earliest layer. Stage 2k is RY layer k, and 2k + 1 the CZs after it."""

    def __init__(self) -> None:
        self.stages: dict[Hashable, int] = defaultdict(int)
        # Not sets, whose order could differ between runs.
        self.cliques: dict[int, dict[Clique, None]] = defaultdict(dict)

    def rotate(self, wire: Hashable) -> int:
        self.stages[wire] += self.stages[wire] & 1
        return self.stages[wire] // 2

    def join(self, wires: Sequence[Hashable]) -> None:
        if len(clique := frozenset(wires)) < 2:
            return
        stage = max(self.stages[wire] for wire in wires) | 1
        while clique in self.cliques[stage // 2]:
            stage += 2
        self.cliques[stage // 2][clique] = None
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
    schedule, phase, position = _Schedule(), 0.0, 0
    # For each parameter, its wires, and the layer that each of its numbers adds to in each repeat.
    targets: list[tuple[list[Hashable], list[Any]]] = []
    while position < len(operations):
        gate, length = operations[position], 1
        wires = gate.wires.tolist()
        if isinstance(gate, qml.RY):
            targets.append((wires, [schedule.rotate(wires[0])]))
        elif isinstance(gate, qml.CZ | AllPairsCZ):
            schedule.join(wires)
        elif isinstance(gate, TwoLocal):
            settings = gate.hyperparameters
            repeat = partial(schedule.two_local, wires, len(gate.data[0]), settings["entanglement"])
            targets.append((wires, [repeat() for _ in range(settings["repeats"])]))
        elif isinstance(gate, qml.GlobalPhase):
            targets.append(([], []))
            phase += gate.data[0]
        elif ladder := _ladder_wires(operations[position:]):
            schedule.join(ladder)
            length = 3 * len(ladder) - 1
        elif not isinstance(gate, qml.Identity | qml.Barrier | qml.Snapshot):
            raise _refusal(f"the gate {gate.name} on wires {reprlib.repr(wires)}")
        position += length

    values = [value for gate in operations for value in gate.data]
    if any(map(np.iscomplexobj, values)):
        raise _refusal("a gate with a complex angle")
    cz_layers = [list(schedule.cliques[k]) for k in range(len(schedule.cliques))]
    order = _chain_order(list(schedule.stages), cz_layers)
    sites = {wire: site for site, wire in enumerate(order)}
    layout = Layout(max(1, len(order)), tuple(_entangler(layer, order) for layer in cz_layers))
    slots = [
        np.array(layers, int) * layout.n_wires + np.array([sites[wire] for wire in wires], int)
        for wires, layers in targets
    ]
    return Circuit(layout, finite_angles(summed_angles(layout, values, slots)), slots, sites, phase)


def _ladder_wires(gates: Sequence[Any]) -> list[Hashable]:
    """The wires of the CNOT form of a full layer, if these gates begin with one."""
    wires = [gate.wires[0] for gate in takewhile(lambda gate: gate.name == "Adjoint(S)", gates)]
    ladder = layer_gates(len(wires), "full", ladder=True)
    wanted = [(name, [wires[k] for k in places]) for name, places in ladder]
    found = [(gate.name, gate.wires.tolist()) for gate in gates[: len(wanted)]]
    return wires if wanted and found == wanted and len(set(wires)) == len(wires) else []


def _is_full(layer: list[Clique], n_wires: int) -> bool:
    sizes = [len(clique) for clique in layer]
    return sizes == [n_wires] or sizes == [2] * (n_wires * (n_wires - 1) // 2)


def _chain_order(wires: list[Hashable], layers: list[list[Clique]]) -> list[Hashable]:
    """Order the wires along the line or ring that the sparsest CZ layer forms.

    If all layers are full, any order will do.
    """
    if not (sparse := [layer for layer in layers if not _is_full(layer, len(wires))]):
        return wires
    graph = nx.empty_graph(wires)
    graph.add_edges_from(tuple(clique) for clique in min(sparse, key=len) if len(clique) == 2)
    walk = nx.dfs_preorder_nodes(graph, min(wires, key=graph.degree))
    return list(dict.fromkeys([*walk, *wires]))


def _entangler(layer: list[Clique], order: list[Hashable]) -> str:
    if _is_full(layer, n := len(order)):
        return "full"
    for name in ("linear", "circular"):
        if set(layer) == {frozenset([order[a], order[b]]) for a, b in entangling_pairs(n, name)}:
            return name
    pairs = [sorted(clique, key=str) for clique in layer]
    raise _refusal(
        f"the layer of CZ gates on {reprlib.repr(pairs)}, which is not a full, linear or "
        f"circular layer over the circuit's {n} wires"
    )
