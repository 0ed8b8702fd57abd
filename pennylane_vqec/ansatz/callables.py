"""Ansatz callables ``(params, wires)``, and recognising the two-local one among them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .two_local import TwoLocal, check_layout

Ansatz = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class TwoLocalAnsatz:
    """:class:`TwoLocal` with its settings fixed."""

    entanglement: str = "full"
    repeats: int = 1
    ladder: bool = False

    def __post_init__(self) -> None:
        check_layout(self.entanglement, self.repeats, self.ladder)

    def __call__(self, params: Any, wires: Any) -> None:
        TwoLocal(params, wires, self.entanglement, self.repeats, self.ladder)


def without_idle_layers(ansatz: Any, circuits: Sequence[NDArray]) -> list[NDArray]:
    """Each circuit's angles, less the first layers of ``TwoLocal`` that are 0 in all of them.

    Those leave |0...0> as it is, so their CZ gates could only add noise.
    """
    if not (isinstance(ansatz, TwoLocalAnsatz) and ansatz.repeats == 1):
        return list(circuits)
    is_used = np.any(circuits, axis=(0, 2))
    first = int(np.argmax(is_used)) if is_used.any() else -1
    return [params[first:] for params in circuits]


def finite_angles(params: Any) -> NDArray:
    """A copy in floats. A sampler would silently turn NaN or infinite angles into bits."""
    angles = np.array(params, dtype=float)
    if not np.isfinite(angles).all():
        raise ValueError(
            "The angles are NaN or infinite. Start from finite values, or lower the step size."
        )
    return angles


def checked_ansatz(ansatz: Any) -> Ansatz:
    """Refuse what cannot be called as ``ansatz(params, wires)``."""
    if not callable(ansatz):
        raise TypeError(
            f"The ansatz must be a function (params, wires) such as vqec.TwoLocal, got {ansatz!r}."
        )
    return ansatz


def record(ansatz: Ansatz, params: Any, wires: Sequence[Hashable]) -> list[Any]:
    """The operations that ``ansatz`` applies."""
    with qml.queuing.AnnotatedQueue() as queue:
        ansatz(params, list(wires))
    if any(isinstance(item, qml.measurements.MeasurementProcess) for item in queue.queue):
        raise ValueError(
            "The ansatz makes a measurement. It must only apply gates: ansatz(params, wires)."
        )
    return qml.tape.QuantumScript.from_queue(queue).operations


def as_two_local(ansatz: Ansatz, shape: tuple[int, ...], n_wires: int) -> TwoLocalAnsatz | None:
    """``ansatz`` as a ``TwoLocalAnsatz`` if it only passes its params to a TwoLocal, else None."""
    if len(shape) != 2 or not shape[0] or shape[1] != n_wires:
        return None
    if isinstance(ansatz, TwoLocalAnsatz):
        return ansatz
    # Probe with angles of both signs and many sizes, to detect an ansatz that clips, wraps or
    # rounds.
    generic = np.random.default_rng(0).uniform(0.5, 1.5, shape)
    found = {_trace(ansatz, scale * generic, n_wires) for scale in (1.0, -1e-3, 1e6, -1e6)}
    return found.pop() if len(found) == 1 else None


def _trace(ansatz: Ansatz, probe: np.ndarray, n_wires: int) -> TwoLocalAnsatz | None:
    try:
        with np.errstate(all="ignore"):
            gates = record(ansatz, probe.copy(), range(n_wires))
    except Exception:
        # The probe may be outside the ansatz's domain. A real fault shows when it is run.
        return None
    if len(gates) != 1 or type(gates[0]) is not TwoLocal:
        return None
    (gate,) = gates
    if list(gate.wires) != list(range(n_wires)) or not np.array_equal(gate.data[0], probe):
        return None
    return TwoLocalAnsatz(**gate.hyperparameters)
