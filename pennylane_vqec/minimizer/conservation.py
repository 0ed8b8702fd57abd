"""Which rows the circuit conserves, so that only a device's noise gives them a gradient.

A narrow circuit is simulated without noise at a few random points. In a wider one, every gate from
the first that is trained must commute with the observable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError, WireError

from . import tapes
from .observables import commute

#: A tape and its outputs at each of the points.
Records = Sequence[tuple[Any, tapes.Outputs]]

_MOST_SIMULATED_WIRES = 16
# A change below this share of a row's size is rounding.
_ROUNDING = 1e-10


@qml.transform
def without_noise(tape: Any) -> tuple[Any, Any]:
    gates = [gate for gate in tape.operations if not isinstance(gate, qml.operation.Channel)]
    return [tape.copy(operations=gates)], lambda results: results[0]


def is_constant(
    values_of: Callable[..., NDArray], records: Records, sizes: NDArray
) -> NDArray | None:
    """For each value, whether it is the same at all points. None if no simulation can tell."""
    trained = _gates_from_first_trained(records, only_trained=True)
    is_too_wide = len(records[0][0].wires) > _MOST_SIMULATED_WIRES
    if is_too_wide or any(isinstance(gate, qml.operation.Channel) for gate in trained):
        return None
    try:
        with np.errstate(all="ignore"):
            values = np.array([values_of(*record) for record in records], dtype=float)
    except (DeviceError, WireError):  # It holds what the simulator does not take.
        return None
    return np.ptp(values, axis=0) <= _ROUNDING * (sizes + np.abs(values[0]))


def commutes_with_gates(observable: Any, records: Records) -> bool:
    """Whether its distribution is that of the state before the first trained gate."""
    if (sentence := observable.pauli_rep) is None:
        return False
    for gate in _gates_from_first_trained(records):
        if not gate.has_matrix:
            return False
        near = {word: c for word, c in sentence.items() if any(w in word for w in gate.wires)}
        words = qml.pauli_decompose(gate.matrix(), wire_order=gate.wires, check_hermitian=False)
        if near and not commute(words, qml.pauli.PauliSentence(near)):
            return False
    return True


def _gates_from_first_trained(records: Records, only_trained: bool = False) -> list[Any]:
    first, second = (tapes.small_gates(tape) for tape, _ in records[:2])
    is_trained = [not qml.equal(*pair) for pair in zip(first, second, strict=False)]
    is_kept = is_trained if only_trained else np.maximum.accumulate(is_trained)
    return [gate for gate, kept in zip(first, is_kept, strict=False) if kept]
