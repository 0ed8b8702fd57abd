"""A QNode's circuit as data: recorded, undone and described."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import CountsMP, MeasurementProcess, SampleMP
from scipy import sparse

from ..ansatz.tracing import decompose
from ..autodiff.parameters import frozen
from .observables import is_hermitian
from .source import by_key

Outputs = dict[Hashable, list[Any]]


def record(qnode: Any, params: Any, args: Sequence[Any]) -> tuple[Any, Outputs]:
    """The QNode's tape, and its measurements by the key of their output."""
    with qml.queuing.AnnotatedQueue() as queue:
        output = qnode.func(params, *args)
    outputs = {
        key: qml.pytrees.flatten(entry, lambda leaf: isinstance(leaf, MeasurementProcess))[0]
        for key, entry in by_key(output).items()
    }
    for key, own in outputs.items():
        if not own or not all(isinstance(each, MeasurementProcess) for each in own):
            raise TypeError(f"The QNode's output {key!r} must be a measurement, got {own!r}.")
    return qml.tape.QuantumScript.from_queue(queue), outputs


def check(tape: Any, outputs: Outputs) -> None:
    """Refuse a tape whose outputs are not numbers to minimise or to report."""
    if tape.batch_size is not None:
        raise ValueError(
            f"The QNode is broadcast over a batch of {tape.batch_size}. Minimise a function that "
            "calls it and reduces the batch, as by its mean."
        )
    for key, each in ((key, each) for key, own in outputs.items() for each in own):
        if each.obs is not None and not is_hermitian(each.obs):
            raise ValueError(
                f"The observable of output {key!r} is not Hermitian, so no device can measure it. "
                "Return its Hermitian parts, (A + A†)/2 and (A - A†)/2i, as two outputs."
            )
        if isinstance(each, SampleMP | CountsMP) or each.numeric_type is not float:
            raise ValueError(
                f"The QNode returns {each}, which has no mean to report. Return qml.expval, "
                "qml.var or qml.probs, or minimise a function that calls the QNode."
            )


@qml.QueuingManager.stop_recording()
def small_gates(tape: Any) -> list[Any]:
    """The gates, with templates written out."""
    return list(decompose(tape.operations, lambda gate: gate.has_matrix and len(gate.wires) <= 4))


@qml.QueuingManager.stop_recording()
def inverse(tape: Any) -> list[Any]:
    """The gates that undo a circuit, with their angles fixed."""
    undone = []
    for gate in reversed(small_gates(tape)):
        if isinstance(gate, qml.operation.Channel | qml.ops.MidMeasure | qml.Projector):
            raise ValueError(
                f"orthogonal_to= runs a circuit backwards, which {gate.name} does not allow. Put "
                "noise on the device with qml.add_noise, and measure only at the end."
            )
        fixed = qml.ops.functions.bind_new_parameters(gate, frozen(list(gate.data)))
        undone.append(qml.adjoint(fixed, lazy=False))
    return undone


def are_equal(first: list[Any], second: list[Any]) -> bool:
    """Whether two lists of measurements are the same to the last digit.

    Those of mid-circuit values never are, since each belongs to the tape that it came with.
    """
    return all(
        a.mv is None and (a.obs is b.obs or qml.equal(a, b, check_interface=False, rtol=0, atol=0))
        for a, b in zip(first, second, strict=True)
    )


def described(item: Any) -> Any:
    """A gate or a measurement as plain data, to the digits that agree between machines."""
    if isinstance(item, MeasurementProcess):
        observable = None if item.obs is None else described(item.obs)
        return type(item).__name__, observable, item.wires.tolist() if item.mv is None else None
    if (sentence := item.pauli_rep) is not None:
        words = sorted(sentence, key=lambda word: sorted(map(str, word.items())))
        names, arrays = [sorted(map(str, w.items())) for w in words], [[sentence[w] for w in words]]
    else:
        names = [item.name, *item.wires]
        arrays = [each.data if sparse.issparse(each) else each for each in item.data]
    return names, list(map(_rounded, arrays))


def _rounded(array: Any) -> tuple[str, bytes]:
    numbers = np.asarray(array, dtype="<c16")
    size = np.abs(numbers).max(initial=0.0) or 1.0
    # Adding 0 turns -0 into 0.
    return f"{size:.6g}", ((numbers / size).round(6) + 0j).tobytes()
