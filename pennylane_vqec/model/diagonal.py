"""Expressions from diagonal operators, tables and functions of the bits."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from scipy import sparse

from .atoms import MAX_VARIABLES, BitFunction, WireSpin
from .expansion import walsh_coefficients
from .expression import Expression, precision_of
from .terms import Monomial, check_term_count, monomial

MAX_MATRIX_WIRES = 12

# Relative size below which an off-diagonal or imaginary part is rounding noise.
_NOISE = 1e-12


def diagonal(source: Any, n_wires: int | None = None) -> Expression:
    """An objective, or one side of a constraint, that is defined on the wires.

    Args:
        source: a diagonal PennyLane operator with any wire labels; a table of 2**n values in
            the order of ``qml.probs``; or a function from a (samples, n) array of bits to
            (samples,).
        n_wires: how many wires it is defined on. A function needs it unless the rest of the
            problem settles the width.

    >>> spins = vqec.diagonal(qml.Z("a") @ qml.Z("b"))
    >>> ones = vqec.diagonal(lambda bits: bits.sum(axis=1))
    >>> vqec.Problem(minimize=spins, subject_to=[ones <= 1]).evaluate({"a": 1, "b": 0})
    -1.0
    """
    if n_wires is not None and not (isinstance(n_wires, Integral) and 0 < n_wires <= MAX_VARIABLES):
        raise ValueError(f"n_wires must be from 1 to {MAX_VARIABLES:,}, got {n_wires!r}.")
    if isinstance(source, Expression):
        return source
    if isinstance(source, qml.pauli.PauliWord | qml.pauli.PauliSentence):
        source = source.operation()
    if isinstance(source, qml.operation.Operator):
        with qml.QueuingManager.stop_recording():
            return _from_operator(source, n_wires)
    atom = BitFunction(n_wires, source) if callable(source) else _from_table(source, n_wires)
    return Expression({(atom,): 1.0}, None, precision_of(source))


def _from_table(source: Any, n_wires: int | None) -> BitFunction:
    table = np.asarray(source)
    width = table.size.bit_length() - 1
    if table.ndim != 1 or table.size < 2 or table.size != 1 << width:
        raise ValueError(
            f"A table must be a flat list of 2**n values, got shape {table.shape}. "
            "For any other length, use vqec.simplex_lp."
        )
    if n_wires not in (None, width):
        raise ValueError(f"A table on {n_wires} wires has 2**{n_wires} values, got {table.size}.")
    if table.dtype.kind not in "biufc" or np.any(table.imag) or not np.isfinite(table).all():
        raise ValueError("A table must hold finite real numbers. Look for NaN or infinite entries.")
    return BitFunction(width, table=table.real.astype(float))


def _from_operator(operator: Any, n_wires: int | None) -> Expression:
    labels = list(operator.wires)
    positions = [int(label) + 1 for label in labels if isinstance(label, Integral)]
    if n_wires is not None and max([len(labels), *positions]) > n_wires:
        raise ValueError(f"The operator acts on wires {labels}, which do not fit in {n_wires=}.")
    spins = {label: WireSpin(label, n_wires) for label in labels}
    # Zero terms keep every wire in the problem, also those that only an identity acts on.
    return _polynomial(operator, spins) + Expression({(spin,): 0.0 for spin in spins.values()})


def _polynomial(operator: Any, spins: dict[Hashable, WireSpin]) -> Expression:
    if operator.pauli_rep is not None:
        return _from_pauli_sentence(operator.pauli_rep, spins)
    if isinstance(operator, qml.ops.qubit.BasisStateProjector):
        check_term_count(2 ** len(operator.wires))
        factors = zip(operator.wires, operator.data[0], strict=True)
        return math.prod(Expression({(): 0.5, (spins[w],): 0.5 - int(b)}) for w, b in factors)  # type: ignore[return-value,misc]
    if len(operator.wires) <= 4:
        return _from_matrix(operator, spins)
    if isinstance(operator, qml.ops.Sum):
        return sum((_polynomial(part, spins) for part in operator.operands), Expression({}))
    if isinstance(operator, qml.ops.SProd):
        return _polynomial(operator.base, spins) * np.asarray(operator.scalar)
    if isinstance(operator, qml.ops.Prod) and not operator.has_overlapping_wires:
        return math.prod(_polynomial(part, spins) for part in operator.operands)  # type: ignore[return-value,misc]
    return _from_matrix(operator, spins)


def _from_pauli_sentence(sentence: Any, spins: dict[Hashable, WireSpin]) -> Expression:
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
    return Expression(terms)


def _from_matrix(operator: Any, spins: dict[Hashable, WireSpin]) -> Expression:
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
    return Expression({monomial(*(spins[wires[k]] for k in word)): c for word, c in words})


def _not_diagonal(reason: str) -> ValueError:
    return ValueError(
        f"The operator is not diagonal and real in the computational basis: {reason}. For "
        "non-diagonal observables, write a QNode and train it with vqec.PPDOptimizer."
    )
