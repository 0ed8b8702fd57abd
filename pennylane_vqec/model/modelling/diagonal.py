"""Expressions from diagonal operators, tables and functions of the bits."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml

from ..atoms import MAX_VARIABLES, BitFunction
from ..expressions.operators import from_operator, is_from_qiskit
from ..expressions.polynomial import precision_of
from .expression import Expression


def diagonal(source: Any, n_wires: int | None = None) -> Expression:
    """An expression from a diagonal operator, a table of values or a function of the bits.

    It can be an objective or one side of a constraint, and mixes with variables.

    Args:
        source: a diagonal PennyLane operator with any wire labels; Qiskit's ``SparsePauliOp``,
            whose qubit k is wire k; a table of 2**n values in the order of ``qml.probs``; or a
            function from a (samples, n) array of bits to (samples,).
        n_wires: how many wires ``source`` is defined on. A function needs it unless the rest of the
            problem determines the number of wires.

    >>> spins = vqec.diagonal(qml.Z("a") @ qml.Z("b"))
    >>> ones = vqec.diagonal(lambda bits: bits.sum(axis=1))
    >>> vqec.Problem(minimize=spins, subject_to=[ones <= 1]).evaluate({"a": 1, "b": 0})
    -1.0
    """
    if n_wires is not None and not (isinstance(n_wires, Integral) and 0 < n_wires <= MAX_VARIABLES):
        raise ValueError(f"n_wires must be from 1 to {MAX_VARIABLES:,}, got {n_wires!r}.")
    if isinstance(source, Expression):
        return source
    operators = qml.operation.Operator, qml.pauli.PauliWord, qml.pauli.PauliSentence
    if isinstance(source, operators) or is_from_qiskit(source):
        return Expression.of(from_operator(source, n_wires))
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
