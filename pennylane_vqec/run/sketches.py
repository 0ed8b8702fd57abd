"""How a checkpoint tells its circuit, and its device, from any other.

Numbers differ between machines in their last digits, so they are not hashed. A random sum of them
is kept instead, which shows a change in any of 10⁻⁸ of itself or 10⁻¹² of its array's largest.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from scipy import sparse

from ..ansatz.tracing import decompose
from ..backend.devices import device_name, is_transformed
from ..backend.providers import provider_of

#: A digest of the names, and the random sum.
Sketch = tuple[str, float]

_ALIKE = 1e-8
# Entries below this share of their array's largest are compared by their difference, not ratio.
_SMALL = 1e-4
_MOST_MATRIX_WIRES = 6


def are_alike(first: Sketch | None, second: Sketch | None) -> bool:
    """True also if either is not known."""
    return not (first and second) or (first[0] == second[0] and abs(first[1] - second[1]) < _ALIKE)


@qml.QueuingManager.stop_recording()
def of_circuits(circuits: Iterable[Any]) -> Sketch:
    return sketch(_of_tapes(circuits))


@qml.QueuingManager.stop_recording()
def of_devices(devices: Sequence[Any], circuits: Sequence[Any]) -> Sketch:
    """A transform around one, such as a noise model, shows in what it makes of the circuits."""
    wrapped = filter(is_transformed, devices)
    sent = [tape for each in wrapped for tape in each.preprocess_transforms()(circuits)[0]]
    details = [f"{device_name(each)} {provider_of(each).details(each)}" for each in devices]
    return sketch([*details, *_of_tapes(sent)])


def sketch(parts: Iterable[Any]) -> Sketch:
    """Of texts and arrays."""
    digest, rng, total = hashlib.sha256(), np.random.RandomState(0), 0.0
    for part in parts:
        digest.update(ascii(part if isinstance(part, str) else np.shape(part)).encode())
        if not isinstance(part, str):
            numbers = np.nan_to_num(np.asarray(part, dtype=complex).ravel().view(float), posinf=0)
            size = np.abs(numbers).max(initial=0.0) or 1.0
            numbers = np.append(np.arcsinh(numbers / size / _SMALL), np.log(size))
            total += numbers @ rng.uniform(1, 2, len(numbers))
    return digest.hexdigest(), float(total)


def _of_tapes(circuits: Iterable[Any]) -> Iterator[Any]:
    for tape in circuits:
        for gate in elementary(tape.operations):
            yield from _of_operator(gate)
        for each in tape.measurements:
            yield f"{type(each).__name__} {each.raw_wires} {getattr(each, 'log_base', None)}"
            yield from _of_operator(each.obs) if each.obs else _of_values(each.mv)


def elementary(gates: Iterable[Any], most_wires: int = _MOST_MATRIX_WIRES) -> Iterator[Any]:
    """The gates, decomposed until each has a small matrix, or is given by a state or a matrix."""
    whole = qml.operation.StatePrepBase | qml.QubitUnitary
    return decompose(gates, lambda g: isinstance(g, whole) or has_small_matrix(g, most_wires))


def has_small_matrix(operator: Any, most_wires: int = _MOST_MATRIX_WIRES) -> bool:
    return bool(operator.has_matrix and len(operator.wires) <= most_wires)


def _of_operator(operator: Any) -> Iterator[Any]:
    if (sentence := operator.pauli_rep) is not None:
        floor = _ALIKE * _SMALL * max(map(abs, sentence.values()), default=0.0)
        words = {str(sorted(map(str, w.items()))): c for w, c in sentence.items() if abs(c) > floor}
        yield from (str(sorted(words)), [complex(words[word]) for word in sorted(words)])
        return
    settings = (getattr(operator, name, None) for name in ("reset", "postselect"))
    yield f"{operator.name} {operator.wires} {list(settings)}"
    yield from _of_values(getattr(operator, "meas_val", None))
    if inner := [operator.base] if hasattr(operator, "base") else getattr(operator, "operands", ()):
        yield from (part for each in inner for part in _of_operator(each))
    for array in [operator.matrix()] if has_small_matrix(operator) else operator.data:
        if sparse.issparse(array):
            array = array.tocoo()
            yield hashlib.sha256(np.array([array.row, array.col], "<i8").tobytes()).hexdigest()
            array = array.data
        yield array
    if isinstance(operator, qml.operation.Channel):
        yield np.array(operator.kraus_matrices())


def _of_values(values: Any) -> Iterator[str]:
    """Of what is computed from mid-circuit measurements."""
    for value in [] if values is None else values if isinstance(values, list) else [values]:
        # PennyLane orders the measurements by random ids.
        wires = [str(each.wires) for each in value.measurements]
        branches = ((sorted(zip(wires, k, strict=True)), str(v)) for k, v in value.branches.items())
        yield str(sorted(branches))
