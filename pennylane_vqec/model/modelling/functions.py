"""Expressions that are no arithmetic: ``maximum``, ``minimum``, ``lookup`` and ``diagonal``."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml

from ..atoms import MAX_VARIABLES, BitFunction, Spin
from ..expressions.logic import indicator, largest_of, smallest_of, total
from ..expressions.operators import from_operator, is_from_qiskit
from ..expressions.polynomial import Polynomial, precision_of
from ..expressions.terms import check_term_count, extent, is_whole
from ..labels import axes_of, flat_entries, is_collection
from .expression import Expression, as_expression
from .labelled import LabelledArray, entrywise, with_labels
from .variables import Choice


def maximum(*values: Any) -> Any:
    """The largest of some expressions and numbers. It needs no extra qubit and no big-M constant.

    Args:
        *values: one list, dict or array, which gives its largest entry; or several expressions,
            numbers or arrays, which are compared entry by entry.

    >>> x = vqec.binaries("x", 2)
    >>> vqec.maximum(3 * x[0], 2 * x[1], 1).evaluate({"x[0]": 0, "x[1]": 1})
    2.0
    """
    return _extreme(largest_of, values)


def minimum(*values: Any) -> Any:
    """The smallest of some expressions and numbers.

    Args:
        *values: as for :func:`maximum`.

    >>> k = vqec.integers("k", 2, 0, 9)
    >>> vqec.minimum(k, 5).sum().evaluate({"k[0]": 8, "k[1]": 2})
    7.0
    """
    return _extreme(smallest_of, values)


def _extreme(pick: Callable[[Sequence[Polynomial]], Polynomial], values: Sequence[Any]) -> Any:
    def of_entries(*entries: Any) -> Expression:
        if not entries:
            raise ValueError("maximum and minimum need at least one value.")
        return Expression.of(pick(list(map(as_expression, entries))))

    if len(values) > 1 and any(map(is_collection, values)):
        return entrywise(of_entries, *values)
    return of_entries(*flat_entries(values))


def lookup(table: Any, *indices: Any) -> Expression:
    """The expression ``table[indices]``, where the indices are choices or integer expressions.

    Args:
        table: numbers or expressions. A dict, a Series or a DataFrame is indexed by label, and a
            list or an array by position. If a choice's options are not positions in the list, its
            k-th option selects the k-th entry.
        *indices: a choice or an integer-valued expression for each axis of ``table``. The table
            needs an entry for every value that they can take.

    >>> k, size = vqec.integer("k", 0, 2), vqec.choice("size", ["S", "L"])
    >>> cost = vqec.lookup([5, 1, 7], k) + vqec.lookup({"S": 10, "L": 30}, size)
    >>> cost.evaluate({"k": 2, "size": "L"})
    37.0
    """
    if not indices:
        raise TypeError("lookup needs a table and at least one index, as in lookup(table, k).")
    axes = [_cases(index) for index in indices]
    check_term_count(math.prod(map(len, axes)))
    return Expression.of(_select(table, axes, [isinstance(index, Choice) for index in indices]))


def _cases(index: Any) -> dict[Any, Polynomial]:
    """Map each value that ``index`` can take to the 0/1 expression for ``index == value``."""
    if isinstance(index, Choice):
        return {option: index[option] for option in index.options}
    body = as_expression(index)
    least, most = extent(body.terms)
    if not is_whole(body.terms):
        raise ValueError(f"An index must be a choice or take whole values only, got {body!r}.")
    # A spin's two values are 2 apart.
    steps = (c * _step(key) for key, c in body.terms.items() if key)
    step = math.gcd(*map(int, steps)) or 1
    check_term_count(int(most - least) // step)
    return {
        value: indicator(body, value, value) for value in range(int(least), int(most) + 1, step)
    }


def _step(key: tuple[Any, ...]) -> int:
    return 2 if len(key) == 1 and isinstance(key[0], Spin) else 1


def _select(table: Any, axes: list[dict[Any, Polynomial]], are_choices: list[bool]) -> Polynomial:
    if not axes:
        if is_collection(table):
            raise ValueError("The table has more axes than there are indices.")
        return as_expression(table)
    entries = _by_key(table, axes, are_choices[0])
    if missing := [key for key in axes[0] if key not in entries]:
        raise ValueError(
            f"An index can be {missing[0]!r}, but the table has no entry for that. Add one, or "
            "narrow the index's bounds."
        )
    parts = (
        is_at * _select(entries[key], axes[1:], are_choices[1:]) for key, is_at in axes[0].items()
    )
    return total(parts)


def _by_key(table: Any, axes: list[dict[Any, Polynomial]], is_choice: bool) -> Mapping[Any, Any]:
    if isinstance(table, Mapping | LabelledArray) or axes_of(table):
        table = table if isinstance(table, Mapping) else with_labels(table)
        if len(entries := dict(table.items())) < len(table):
            (label, count), *_ = Counter(key for key, _ in table.items()).most_common(1)
            raise ValueError(f"The table's labels repeat: {label!r} has {count} entries. Keep one.")
        if axes[1:] and all(isinstance(key, tuple) and len(key) == len(axes) for key in entries):
            nested: dict[Any, dict[Any, Any]] = {}
            for (first, *rest), entry in entries.items():
                nested.setdefault(first, {})[tuple(rest) if rest[1:] else rest[0]] = entry
            return nested
        return entries
    if not isinstance(table, Iterable):
        raise ValueError("The table has fewer axes than there are indices.")
    entries = dict(enumerate(table))
    if is_choice and len(entries) == len(axes[0]) and not set(axes[0]) <= set(entries):
        return dict(zip(axes[0], entries.values(), strict=True))
    return entries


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
