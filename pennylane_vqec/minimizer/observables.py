"""What ``minimize`` works out from a QNode's observables: sizes, sectors and matrices.

Where a spectrum is too large to find, twice the least Pauli weight stands for the distance to the
next eigenvalue. The warning that a mean is met by a mixture of sectors needs an observable that
commutes with the cost and, on a remote device, a diagonal one.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

#: The most entries of a matrix that is built.
_MOST_ENTRIES = 2**22
#: The most products of Pauli words that a square or a commutator may take.
_MOST_PRODUCTS = 2_000_000
# A difference below this share of an observable's size is rounding.
_ROUNDING, _SINGLE_ROUNDING = 1e-9, 1e-6


def size_of(measurement: Any) -> float:
    """About how far the value of one shot scatters, in a random state."""
    observable = measurement.obs
    if observable is None or isinstance(measurement, qml.measurements.ProbabilityMP):
        return 1.0
    if (sentence := observable.pauli_rep) is not None:
        size = math.hypot(*(abs(weight) for word, weight in sentence.items() if word))
    elif isinstance(observable, qml.Projector) or (matrix := matrix_of(observable)) is None:
        size = 1.0
    else:
        centred = matrix - matrix.diagonal().mean() * sparse.identity(matrix.shape[0])
        size = float(np.linalg.norm(centred.data)) / math.sqrt(matrix.shape[0])
    return size**2 if isinstance(measurement, qml.measurements.VarianceMP) else size


def matrix_of(observable: Any, wires: Any = None) -> Any:
    """As a sparse matrix, or None if that would be too large."""
    wires, sentence = list(observable.wires if wires is None else wires), observable.pauli_rep
    if sentence is not None:
        flips = {frozenset(w for w, letter in word.items() if letter != "Z") for word in sentence}
        if not wires or len(flips) << len(wires) > _MOST_ENTRIES:
            return None
        scaled, size = _scaled(sentence)
        return size * scaled.to_mat(wires, format="csr", buffer_size=2**25)
    if isinstance(observable, qml.SparseHamiltonian):
        return observable.sparse_matrix(wires)
    is_basis = (
        isinstance(observable, qml.Projector) and observable.data[0].size == observable.num_wires
    )
    if is_basis and 2 ** len(wires) <= _MOST_ENTRIES:
        return observable.sparse_matrix(wire_order=wires)
    if 4 ** len(wires) > _MOST_ENTRIES:
        return None
    return sparse.csr_matrix(np.asarray(qml.matrix(observable, wire_order=wires)))


def is_hermitian(observable: Any) -> bool:
    """False if it is known not to be."""
    if (sentence := observable.pauli_rep) is not None:
        parts = np.array(list(_scaled(sentence)[0].values()))
        return bool(np.abs(parts.imag).max(initial=0.0) <= _SINGLE_ROUNDING)
    if isinstance(observable, qml.Projector) or (matrix := matrix_of(observable)) is None:
        return True
    return bool(abs(matrix - matrix.conj().T).max() <= _SINGLE_ROUNDING * abs(matrix).max())


def gap_of(observable: Any, value: float, name: Hashable) -> float:
    """The distance from the eigenvalue ``value`` to the next. Raises if it is no eigenvalue.

    Where the spectrum is out of reach it is the least step that one Pauli word makes.
    """
    if (spectrum := _spectrum(observable)) is None:
        if observable.pauli_rep is None:
            raise ValueError(
                f"The observable of {name!r} is too large for eigenvalue() to square as a matrix. "
                "Write it as a sum of Pauli words."
            )
        scaled, size = _scaled(observable.pauli_rep)
        return 2 * size * min((abs(weight) for word, weight in scaled.items() if word), default=0.5)
    # Wide enough for an eigenvalue that was typed to six digits.
    distances, tolerance = np.abs(spectrum - value), 1e-6 * np.abs(spectrum).max()
    if distances.min() > tolerance:
        nearest = dict.fromkeys(f"{each:.6g}" for each in spectrum[np.argsort(distances)])
        raise ValueError(
            f"{value:g} is no eigenvalue of {name!r}, so no state can meet that. The nearest are "
            f"{', '.join(list(nearest)[:3])}. For a mean of {value:g}, give the plain number."
        )
    others = distances[distances > tolerance]
    return float(others.min()) if len(others) else abs(value) or 1.0


def leakage_observable(observable: Any, value: float, gap: float) -> Any:
    """((A - value) / gap)², whose mean bounds the chance to measure any other value of A."""
    if (sentence := observable.pauli_rep) is None:
        matrix = qml.matrix(observable, wire_order=observable.wires)
        shifted = (matrix - value * np.eye(len(matrix))) / gap
        return qml.Hermitian(shifted @ shifted, observable.wires)
    if len(sentence) ** 2 > _MOST_PRODUCTS:
        raise ValueError(
            f"eigenvalue() would square an observable of {len(sentence):,} Pauli words, and the "
            f"limit is {math.isqrt(_MOST_PRODUCTS):,}. Constrain its mean instead."
        )
    # Scaled first, since a sum would change the tensors of the user's sentence in place.
    shifted = sentence * (1 / gap) - value / gap
    square = {word: qml.math.real(weight) for word, weight in (shifted @ shifted).items()}
    kept = {w: c for w, c in square.items() if not isinstance(c, float) or abs(c) > _ROUNDING}
    return qml.pauli.PauliSentence(kept).operation(observable.wires)


def commute(first: Any, second: Any) -> bool:
    """Whether two observables are known to commute."""
    if first.pauli_rep is not None and second.pauli_rep is not None:
        a, b = _scaled(first.pauli_rep)[0], _scaled(second.pauli_rep)[0]
        if len(a) * len(b) > _MOST_PRODUCTS:
            return False
        parts = (np.array(list(each.values())) for each in (a, b, a.commutator(b)))
    else:
        a, b = (matrix_of(each, first.wires + second.wires) for each in (first, second))
        if a is None or b is None:
            return False
        parts = (each.data for each in (a, b, a @ b - b @ a))
    size_a, size_b, rest = (np.abs(part).max(initial=0.0) for part in parts)
    return bool(rest <= _SINGLE_ROUNDING * size_a * size_b)


def _scaled(sentence: Any) -> tuple[Any, float]:
    """Divided by its largest weight, and that weight. PennyLane drops entries of small units."""
    size = float(max(map(abs, sentence.values()), default=0.0)) or 1.0
    weights = {word: complex(weight) / size for word, weight in sentence.items()}
    return qml.pauli.PauliSentence({w: c for w, c in weights.items() if abs(c) > 1e-15}), size


def _spectrum(observable: Any) -> NDArray | None:
    """The eigenvalues, or None if too costly. A symmetry's matrix falls into small blocks."""
    if (matrix := matrix_of(observable)) is None:
        return None
    matrix = sparse.csr_matrix(matrix, copy=True)
    matrix.eliminate_zeros()
    _, blocks = connected_components(abs(matrix), directed=False)
    order, sizes = np.argsort(blocks, kind="stable"), np.bincount(blocks)
    if (sizes**2).sum() > _MOST_ENTRIES:
        return None
    found = []
    for size in np.unique(sizes):
        members = order[sizes[blocks[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size), np.tile(members, size).ravel()
        stacked = np.asarray(matrix[rows, columns]).reshape(-1, size, size)
        found.append(np.linalg.eigvalsh(stacked).ravel())
    spectrum = np.unique(np.concatenate(found))
    return np.where(np.abs(spectrum) < _ROUNDING * np.abs(spectrum).max(), 0.0, spectrum)
