"""Diagonal operators as polynomials in the wires' spins."""

from __future__ import annotations

from collections.abc import Hashable
from functools import reduce
from numbers import Integral
from operator import mul
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse

from ..atoms import WireSpin
from .polynomial import Polynomial
from .terms import Monomial, check_term_count, monomial

MAX_MATRIX_WIRES = 12

# Relative size below which an off-diagonal or imaginary part is rounding noise.
_NOISE = 1e-12


def from_operator(operator: Any, n_wires: int | None = None) -> Polynomial:
    """A PennyLane operator or Pauli sentence, or Qiskit's ``SparsePauliOp``."""
    if isinstance(operator, qml.pauli.PauliWord | qml.pauli.PauliSentence):
        operator = operator.operation()
    labels = list(range(operator.num_qubits) if is_from_qiskit(operator) else operator.wires)
    positions = [int(label) + 1 for label in labels if isinstance(label, Integral)]
    if n_wires is not None and max([len(labels), *positions]) > n_wires:
        raise ValueError(f"The operator acts on wires {labels}, which do not fit in {n_wires=}.")
    spins = {label: WireSpin(label, n_wires) for label in labels}
    with qml.QueuingManager.stop_recording():
        terms = _polynomial(_sentence(operator) if is_from_qiskit(operator) else operator, spins)
    # Zero terms keep every wire in the problem, also those that only an identity acts on.
    return terms + Polynomial({(spin,): 0.0 for spin in spins.values()})


def is_from_qiskit(operator: Any) -> bool:
    """Whether this is a ``SparsePauliOp``. Goes by class name, to avoid importing Qiskit."""
    return type(operator).__name__ == "SparsePauliOp"


def _sentence(operator: Any) -> Any:
    """Qiskit's qubit k, the k-th letter of a label from the right, becomes wire k."""
    if operator.parameters:
        raise ValueError("The SparsePauliOp has parameters. Give them values: assign_parameters.")
    sentence = qml.pauli.PauliSentence()
    for letters, qubits, coefficient in operator.to_sparse_list():
        word = qml.pauli.PauliWord(dict(zip(map(int, qubits), letters, strict=True)))
        sentence[word] += coefficient
    return sentence


def _polynomial(operator: Any, spins: dict[Hashable, WireSpin]) -> Polynomial:
    if operator.pauli_rep is not None:
        return _from_pauli_sentence(operator.pauli_rep, spins)
    if isinstance(operator, qml.ops.qubit.BasisStateProjector):
        check_term_count(2 ** len(operator.wires))
        factors = zip(operator.wires, operator.data[0], strict=True)
        return reduce(mul, (Polynomial({(): 0.5, (spins[w],): 0.5 - int(b)}) for w, b in factors))
    if len(operator.wires) <= 4:
        return _from_matrix(operator, spins)
    if isinstance(operator, qml.ops.Sum):
        return sum((_polynomial(part, spins) for part in operator.operands), Polynomial({}))
    if isinstance(operator, qml.ops.SProd):
        return _polynomial(operator.base, spins) * np.asarray(operator.scalar)[()]
    if isinstance(operator, qml.ops.Prod) and not operator.has_overlapping_wires:
        return reduce(mul, (_polynomial(part, spins) for part in operator.operands))
    return _from_matrix(operator, spins)


def _from_pauli_sentence(sentence: Any, spins: dict[Hashable, WireSpin]) -> Polynomial:
    words = {word: complex(coefficient) for word, coefficient in sentence.items()}
    if not np.isfinite(list(words.values())).all():
        raise ValueError("The operator has NaN or infinite coefficients. Check its data.")
    noise = _NOISE * max((abs(c) for word, c in words.items() if word), default=0.0)
    terms: dict[Monomial, float] = {}
    for word, coefficient in words.items():
        if set(word.values()) <= {"Z"}:
            if abs(coefficient.imag) > noise:
                raise _not_diagonal(f"{word} has the complex coefficient {coefficient}")
            terms[monomial(*(spins[wire] for wire in word))] = coefficient.real
        elif abs(coefficient) > noise:
            raise _not_diagonal(f"it has the term {word}")
    return Polynomial(terms)


def _from_matrix(operator: Any, spins: dict[Hashable, WireSpin]) -> Polynomial:
    wires = operator.wires
    if isinstance(operator, qml.SparseHamiltonian):
        check_term_count(2 ** len(wires))
        matrix = sparse.csr_array(operator.sparse_matrix())
    elif len(wires) <= MAX_MATRIX_WIRES:
        matrix = sparse.csr_array(np.asarray(qml.matrix(operator)))
    else:
        raise ValueError(
            f"{operator.name} on {len(wires)} wires would need a dense matrix; the limit is "
            f"{MAX_MATRIX_WIRES} wires. Pass Pauli Z words, a table or a function instead."
        )
    if not np.isfinite(matrix.data).all():
        raise ValueError("The operator has NaN or infinite entries. Check its data.")
    entries = matrix.diagonal().real.astype(float)
    if abs(matrix - sparse.diags_array(entries)).max() > _NOISE * np.abs(entries).max():
        raise _not_diagonal(f"{operator.name} has off-diagonal or complex entries")
    words = walsh_coefficients(entries).items()
    return Polynomial({monomial(*(spins[wires[k]] for k in word)): c for word, c in words})


def _not_diagonal(reason: str) -> ValueError:
    return ValueError(
        f"The operator is not diagonal and real in the computational basis: {reason}. For "
        "non-diagonal observables, write a QNode and train it with vqec.PPDOptimizer."
    )


def walsh_coefficients(table: NDArray) -> dict[tuple[int, ...], float]:
    """The spin polynomial whose values on all bit strings are ``table``."""
    n_wires = len(table).bit_length() - 1
    values = table.reshape((2,) * n_wires)
    for axis in range(n_wires):
        zero, one = values.take(0, axis), values.take(1, axis)
        values = np.stack([zero + one, zero - one], axis) / 2
    return {
        tuple(np.flatnonzero(index).tolist()): float(values[tuple(index)])
        for index in np.argwhere(values)
    }
