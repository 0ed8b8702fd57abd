"""An ansatz as elementary gates, with the classical Jacobian from parameters to gate angles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import autograd
import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox
from numpy.typing import NDArray

Kind = TypeVar("Kind", bound=type)

#: The gates that change no probability.
GLOBAL_PHASES = "GlobalPhase", "Adjoint(GlobalPhase)"


@dataclass(frozen=True)
class Trace:
    """A circuit's gates at given parameters, and the chain rule back to those parameters.

    Attributes:
        gates: the operations, holding plain numbers.
        trainable: the indices of the gate angles that depend on the ansatz's parameters.
        to_params: maps a gradient over those angles to a gradient shaped like the parameters.
    """

    gates: list[Any]
    trainable: list[int]
    to_params: Callable[[NDArray], NDArray]


def trace(build: Callable[[Any], list[Any]], params: NDArray, keep: Callable[[Any], bool]) -> Trace:
    """Decompose the gates ``build(params)`` until ``keep`` accepts them or they go no further."""
    gates: list[Any] = []
    trainable: list[int] = []

    def angles(traced_params: Any) -> Any:
        data: list[Any] = []
        for gate in decompose(build(traced_params), keep):
            own = list(gate.data)
            if any(map(isbox, own)):
                if not keep(gate):
                    raise Undifferentiable(gate)
                gate = qml.ops.functions.bind_new_parameters(gate, [getval(v) for v in own])
            gates.append(gate)
            data += own
        trainable.extend(k for k, value in enumerate(data) if isbox(value))
        if not trainable:
            raise ValueError(
                "Nothing is trainable: no gate of the ansatz depends on its first argument. "
                "An ansatz is called as ansatz(params, wires)."
            )
        return anp.array([data[k] for k in trainable])

    with qml.QueuingManager.stop_recording():
        try:
            to_params, values = autograd.make_vjp(angles)(params)
        except TypeError as error:
            if "ArrayBox" not in str(error):
                raise
            raise TypeError(
                f"The ansatz cannot be differentiated ({error}). Compute its angles with "
                "qml.numpy or qml.math, not with math, float() or plain NumPy."
            ) from error
    if not np.isfinite(values).all():
        raise ValueError("The ansatz turns these parameters into NaN or infinite angles.")
    return Trace(gates, trainable, to_params)


class Undifferentiable(ValueError):
    """A trainable gate that has no exact derivative rule and no decomposition."""

    def __init__(self, gate: Any) -> None:
        super().__init__(
            f"The ansatz trains {getattr(gate, 'name', gate)}, which has no parameter-shift rule. "
            "Give it a fixed parameter, or build it from rotations."
        )


def has_shift_rule(gate: Any) -> bool:
    """Whether parameter shift needs this gate decomposed no further."""
    traced = list(filter(isbox, gate.data))
    if not traced:
        return True
    return getattr(gate, "grad_method", None) == "A" and not any(v.ndim for v in traced)


def defer(gates: list[Any], wires: list[Any]) -> list[Any]:
    """Mid-circuit measurements and the gates that depend on them, as controlled gates."""
    measurements = [gate for gate in gates if isinstance(gate, qml.ops.MidMeasure)]
    if not measurements:
        return gates
    if any(measurement.postselect is not None for measurement in measurements):
        raise ValueError("The ansatz postselects, which parameter shift cannot follow. Remove it.")
    with qml.QueuingManager.stop_recording():
        # The identity keeps idle wires of the problem from being taken as work wires.
        (tape,), _ = qml.defer_measurements(qml.tape.QuantumScript([qml.Identity(wires), *gates]))
    return tape.operations[1:]


def decompose(gates: Iterable[Any], keep: Callable[[Any], bool]) -> Iterator[Any]:
    """The gates, each decomposed until ``keep`` accepts it or it goes no further."""
    for gate in gates:
        if gate.name in GLOBAL_PHASES:
            continue
        if any(map(_is_object_array, gate.data)):
            gate = qml.ops.functions.bind_new_parameters(gate, list(map(stacked, gate.data)))
        # Keep a broadcast gate whole: it decomposes into other broadcast gates without end.
        if keep(gate) or not gate.has_decomposition or _is_broadcast(gate):
            yield gate
        else:
            yield from decompose(gate.decomposition(), keep)


def _is_broadcast(gate: Any) -> bool:
    return any(map(isbox, gate.data)) and gate.batch_size is not None


def _is_object_array(value: Any) -> bool:
    # Plain NumPy makes these when it is asked to stack traced numbers.
    return isinstance(value, np.ndarray) and value.dtype == object


def template(kind: Kind) -> Kind:
    """``qml.add_noise`` and ``qml.noise.insert`` look inside only what ``qml.templates`` names."""
    setattr(qml.templates, kind.__name__, kind)
    return kind


def stacked(entries: Any) -> Any:
    """Nested lists or an object array of numbers, which may be traced, as one array."""
    if _is_object_array(entries):
        entries = entries.tolist()
    if not isinstance(entries, list | tuple):
        return entries
    return qml.math.stack([stacked(entry) for entry in entries])
