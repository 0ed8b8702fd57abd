"""The paper's ansatz as a PennyLane template."""

from __future__ import annotations

from itertools import combinations, pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .tracing import stacked, template

ENTANGLEMENTS = ("full", "linear", "circular")
#: The widths from which a ladder of CNOTs is cheaper than a full layer's n(n - 1)/2 CZ gates. On a
#: simulator all its 3n - 1 gates count. On hardware only its 2(n - 1) CNOTs do, and a CZ between
#: qubits that are not neighbours needs routing too.
LADDER_FROM_WIRES, LADDER_FROM_WIRES_ON_HARDWARE = 7, 3
_GATES = {"CZ": qml.CZ, "CNOT": qml.CNOT, "S": qml.S, "Adjoint(S)": qml.adjoint(qml.S)}


def entangling_pairs(n: int, entanglement: str) -> list[tuple[int, int]]:
    """The positions that one CZ layer joins. Circular on one or two wires is linear."""
    if entanglement == "full":
        return list(combinations(range(n), 2))
    closing = [(n - 1, 0)] if entanglement == "circular" and n > 2 else []
    return [*pairwise(range(n)), *closing]


def layer_gates(n: int, entanglement: str, ladder: bool) -> list[tuple[str, tuple[int, ...]]]:
    """The name and the positions of each gate in one CZ layer, in the order that they are applied.

    Even pairs come before odd ones, so that a line or ring has the same depth at any width.
    """
    if ladder and n > 1:
        # On a bit string with k ones, the full CZ layer gives the sign i**(k mod 2) * i**-k. The S†
        # gates give i**-k, and the CNOTs put k mod 2 on the last wire for its S gate.
        rungs = [("CNOT", rung) for rung in pairwise(range(n))]
        return [*(("Adjoint(S)", (k,)) for k in range(n)), *rungs, ("S", (n - 1,)), *rungs[::-1]]
    pairs = entangling_pairs(n, entanglement)
    return [
        ("CZ", pair) for pair in (pairs if entanglement == "full" else pairs[::2] + pairs[1::2])
    ]


def check_layout(entanglement: str, repeats: int = 1, ladder: bool = False) -> None:
    """Refuse settings that describe no two-local circuit."""
    if entanglement not in ENTANGLEMENTS:
        raise ValueError(f"entanglement must be one of {ENTANGLEMENTS}, got {entanglement!r}.")
    if not isinstance(repeats, Integral) or repeats < 1:
        raise ValueError(f"repeats must be a whole number, at least 1, got {repeats!r}.")
    if ladder and entanglement != "full":
        raise ValueError(
            f"ladder=True is a form of the full layer. Leave it out with {entanglement=}."
        )


@template
class TwoLocal(qml.operation.Operation):
    """Layers of RY rotations with a layer of CZ gates between each two.

    Args:
        weights: the angles, of shape (depth, number of wires).
        wires: the wires to act on.
        entanglement: which pairs get a CZ: "full", "linear" or "circular".
        repeats: how often the whole circuit is applied, with the same weights and no CZ layer
            in between.
        ladder: build the full layer from 2(n - 1) CNOTs between neighbours in place of
            n(n - 1)/2 CZ gates. The unitary is the same.

    >>> @qml.qnode(qml.device("default.qubit", seed=0))
    ... def circuit(weights):
    ...     vqec.TwoLocal(weights, wires=[0, 1])
    ...     return qml.probs()
    >>> weights = np.zeros(vqec.TwoLocal.shape(3, 2))
    >>> weights[-1, 0] = np.pi
    >>> circuit(weights).round(6).tolist()
    [0.0, 0.0, 1.0, 0.0]
    """

    num_params = 1
    ndim_params = (2,)
    grad_method = None

    def __init__(
        self,
        weights: Any,
        wires: Any,
        entanglement: str = "full",
        repeats: int = 1,
        ladder: bool = False,
    ) -> None:
        check_layout(entanglement, repeats, ladder)
        wires = qml.wires.Wires(wires)
        weights = stacked(weights)
        shape = tuple(qml.math.shape(weights))
        if len(shape) not in (2, 3) or shape[-1] != len(wires) or not shape[-2]:
            raise ValueError(
                f"TwoLocal on {len(wires)} wires needs weights of shape (depth, {len(wires)}) "
                f"with depth at least 1, got {shape}."
            )
        self._hyperparameters = {
            "entanglement": entanglement,
            "repeats": int(repeats),
            "ladder": bool(ladder),
        }
        super().__init__(weights, wires=wires)

    @staticmethod
    def shape(depth: int, n_wires: int) -> tuple[int, int]:
        """The shape of ``weights`` for ``depth`` RY layers.

        Args:
            depth: the number of RY layers.
            n_wires: the number of wires.

        >>> vqec.TwoLocal.shape(3, 14)
        (3, 14)
        """
        return depth, n_wires

    @staticmethod
    def prepare(bits: Any, depth: int) -> NDArray:
        """The weights that give one bit string, if ``repeats`` is 1.

        Args:
            bits: a 0 or a 1 for each wire.
            depth: the number of RY layers.

        >>> vqec.TwoLocal.prepare([1, 0], 2).round(2).tolist()
        [[0.0, 0.0], [3.14, 0.0]]
        """
        # The paper's Lemma 1: with the other layers at zero, no CZ gate acts.
        weights = np.zeros((depth, len(bits)))
        weights[-1] = np.pi * np.asarray(bits, dtype=float)
        return weights

    @staticmethod
    def compute_decomposition(
        weights: Any, wires: Any, entanglement: str = "full", repeats: int = 1, ladder: bool = False
    ) -> list[Any]:
        """The circuit as one- and two-qubit gates. The arguments are those of the class."""
        depth, gates = qml.math.shape(weights)[-2], []
        entangler = layer_gates(len(wires), entanglement, ladder) if depth > 1 else []
        for layer in list(range(depth)) * repeats:
            if layer:
                gates += [_GATES[name]([wires[k] for k in places]) for name, places in entangler]
            gates += [qml.RY(weights[..., layer, k], [wire]) for k, wire in enumerate(wires)]
        return gates


def as_ladder(gate: Any, from_wires: int) -> Any:
    """A ``TwoLocal`` on ``from_wires`` wires or more in its ladder form; other gates unchanged."""
    if type(gate) is not TwoLocal or len(gate.wires) < from_wires:
        return gate
    is_full = gate.hyperparameters["entanglement"] == "full"
    return TwoLocal(gate.data[0], gate.wires, **{**gate.hyperparameters, "ladder": is_full})
