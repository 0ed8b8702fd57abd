"""The user's arrays: aligned by label, checked, and turned into polynomials."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sized
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..model import Constraint, Expression
from ..model.atoms import MAX_VARIABLES, Atom, Variable
from ..model.expressions.polynomial import is_narrow, precision_of
from ..model.expressions.terms import MAX_TERMS, Terms, monomial
from ..model.labels import Axis
from ..model.modelling.variables import as_array

MAX_CONSTRAINTS = 500_000

Names = Iterable[Hashable] | None


class Items:
    """What one axis of the data runs over. The first array on it sets their order and number.

    ``names`` are the user's. They set the order instead if they occur among the labels of ``data``.
    """

    def __init__(self, names: Names = None, *data: Any, count: int = 0) -> None:
        self.names: Any = names if isinstance(names, Sized | None) else list(names)
        self.axis, self.count = Axis.named(self.names, *data), count

    @property
    def labels(self) -> list[Hashable]:
        """The user's names, or else the data's labels, or else 0..n-1."""
        given = (self.axis.labels or range(self.count)) if self.names is None else self.names
        labels = given.tolist() if isinstance(given, np.ndarray) else list(given)
        if not len(labels) == len(set(labels)) == self.count:
            raise ValueError(f"Expected {self.count} different names, got {len(set(labels))}.")
        return labels

    @cached_property
    def bits(self) -> list[Variable]:
        """A binary variable for each, with the user's names or else x[0], x[1], ..."""
        check_size(self.count, "variables", MAX_VARIABLES)
        return bits((f"x[{k}]" for k in range(self.count)) if self.names is None else self.labels)

    def linear(self, data: Any, name: str) -> Expression:
        """``data @ x``."""
        values = array(data, name, self)
        return linear(self.bits, values)

    def quadratic(self, data: Any, name: str) -> Expression:
        """``x @ data @ x``, with both triangles counted. A sparse matrix is never made dense."""
        if sparse.issparse(data):
            _check_shape(data.shape, name, self, self)
            check_size(data.nnz, "terms")
            entries = data.tocoo()
            values, rows, columns = _finite(entries.data, name), entries.row, entries.col
        else:
            table = array(data, name, self, self)
            check_size(int(np.count_nonzero(table)), "terms")
            rows, columns = np.nonzero(table)
            values = table[rows, columns]
        x, terms = self.bits, zip(values.tolist(), rows.tolist(), columns.tolist(), strict=True)
        total = polynomial((value, (x[i], x[j])) for value, i, j in terms)
        return Expression(total.terms, None, precision_of(values))


def array(data: Any, name: str, *axes: Items) -> NDArray:
    """Finite numbers, with an entry for each item of each axis, in the items' order."""
    for k, items in enumerate(axes):
        data = items.axis.along(data, f"the columns of {name}" if k else name, k)
    values = np.asarray(data.toarray() if sparse.issparse(data) else data)
    _check_shape(values.shape, name, *axes)
    return _finite(values, name)


def _check_shape(shape: tuple[int, ...], name: str, *axes: Items) -> None:
    if len(shape) == len(axes):
        for items, length in zip(axes, shape, strict=True):
            items.count = items.count or length
    if 0 in shape or shape != tuple(items.count for items in axes):
        wanted = ", ".join(str(items.count or "n") for items in axes)
        raise ValueError(f"{name} must have shape ({wanted}) and not be empty, got {shape}.")


def _finite(values: NDArray, name: str) -> NDArray:
    if values.dtype == object and all(isinstance(v, Real | Decimal) for v in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers. Look for NaN or infinite entries.")
    # Narrow floats keep their type, which tells how precise they are.
    return values if is_narrow(values) else values.astype(float)


def real(value: Any, name: str) -> float:
    """One finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real | Decimal | np.bool_) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, got {value!r}.")
    return float(value)


def check_size(count: int, what: str, limit: int = MAX_TERMS) -> None:
    """Refuse a problem before it is built."""
    if count > limit:
        raise ValueError(f"This problem needs {count:,} {what}; the limit is {limit:,}.")


def bits(names: Iterable[Hashable]) -> list[Variable]:
    """Binary variables that all enter a problem if one does."""
    return [atom for entry in as_array(map(Variable, names)) for (atom,) in entry.terms]


def linear(variables: Iterable[Atom], values: Iterable[float] | None = None) -> Expression:
    """The sum of these distinct variables, each times its value."""
    if values is None:
        return Expression({(variable,): 1.0 for variable in variables})
    terms: Terms = {(v,): float(c) for v, c in zip(variables, values, strict=True)}
    return Expression(terms, None, precision_of(values))


def polynomial(terms: Iterable[tuple[float, tuple[Atom, ...]]]) -> Expression:
    """The sum of coefficients times products, in linear time."""
    merged: Terms = {}
    for value, factors in terms:
        key = monomial(*factors)
        merged[key] = merged.get(key, 0.0) + value
    return Expression(merged)


def by_name(rules: Iterable[tuple[str, Constraint]]) -> dict[str, Constraint]:
    """Constraints by name. Labels that print alike, such as 1 and "1", must not merge two."""
    named: dict[str, Constraint] = {}
    for name, rule in rules:
        named[f"{name}#{len(named)}" if name in named else name] = rule
    return named
