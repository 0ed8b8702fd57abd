"""States with a fixed count of ones: Dicke and W states, with a weight for each wire.

The construction is that of Bärtschi and Eidenbenz (arXiv:1904.07358), with angles that follow the
weights. The ones that are still to be placed stand side by side, from the next wire on. That wire
keeps its 1, or hands it to the first wire after them.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray


def chances_of_one(biases: NDArray, ones: int) -> NDArray:
    """At [k, l], the chance that wire k is 1 if it and the wires after it hold l ones.

    A string's chance is proportional to exp(biases · bits).
    """
    chances = np.zeros((len(biases), ones + 1))
    # The logarithm of the summed weights of the later wires' strings, by their count of ones.
    later = np.r_[0.0, np.full(ones, -np.inf)]
    for k in reversed(range(len(biases))):
        most = min(ones, len(biases) - k)
        with_one = biases[k] + later[:most]
        later[1 : most + 1] = np.logaddexp(with_one, later[1 : most + 1])
        chances[k, 1 : most + 1] = np.exp(with_one - later[1 : most + 1])
    return chances


def dicke_gates(wires: Sequence[Hashable], ones: int, biases: NDArray) -> list[Any]:
    """One- and two-qubit gates that prepare that distribution, with positive amplitudes."""
    n = len(wires)
    if 2 * ones > n:
        return [*dicke_gates(wires, n - ones, -biases), *(qml.X([wire]) for wire in wires)]
    gates = [qml.X([wire]) for wire in wires[:ones]]
    for k, chances in enumerate(chances_of_one(biases, ones)):
        for left in range(max(1, ones - k), min(ones, n - k - 1) + 1):
            angle = 2 * float(np.arccos(np.sqrt(min(1.0, chances[left]))))
            gates += _handover(angle, wires[k], wires[k + left - 1], wires[k + left])
    return gates


def _handover(angle: float, giver: Hashable, control: Hashable, taker: Hashable) -> list[Any]:
    """Rotate the giver's 1 to the taker, if ``control``, which may be the giver, holds a 1."""
    if control == giver:
        return [qml.SingleExcitation(angle, [taker, giver])]
    gates = [qml.CNOT([taker, giver])]
    for sign, wire in ((1, control), (-1, giver), (1, control), (-1, giver)):
        gates += [qml.RY(sign * angle / 4, [taker]), qml.CNOT([wire, taker])]
    return [*gates, qml.CNOT([taker, giver])]
