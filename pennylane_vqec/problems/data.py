"""The items that the user's arrays run over, and polynomials in their variables."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sized
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ..model import Constraint, Expression
from ..model.atoms import MAX_VARIABLES, Atom, Variable
from ..model.expressions.polynomial import precision_of
from ..model.expressions.terms import MAX_TERMS, Terms, monomial
from ..model.labels import Axis, are_positions, array, axes_of, check_shape, finite
from ..model.modelling.variables import as_array

MAX_CONSTRAINTS = 500_000

Names = Iterable[Hashable] | None


class Items(Axis):
    """An axis whose items get variables.

    ``names`` are the user's. They set the order if they occur among the labels of ``data``, and
    otherwise only rename the items by position.
    """

    def __init__(self, names: Names = None, *data: Any) -> None:
        self.names: Any = names if isinstance(names, Sized | None) else list(names)
        given = set[Hashable]() if self.names is None else set(self.names)
        axes = [set(axis) for each in data for axis in axes_of(each) if not are_positions(axis)]
        if axes_of(names) and given not in axes:
            super().__init__()
            self.along(names, "names")
        else:
            super().__init__(self.names if any(given & axis for axis in axes) else None, "names")

    @property
    def labels(self) -> list[Hashable]:
        """The user's names, or else the data's labels, or else 0..n-1."""
        given = (self.seen or range(self.count)) if self.names is None else self.names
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
            check_shape(data.shape, name, self, self)
            check_size(data.nnz, "terms")
            entries = data.tocoo()
            values, rows, columns = finite(entries.data, name), entries.row, entries.col
        else:
            table = array(data, name, self, self)
            check_size(int(np.count_nonzero(table)), "terms")
            rows, columns = np.nonzero(table)
            values = table[rows, columns]
        x, terms = self.bits, zip(values.tolist(), rows.tolist(), columns.tolist(), strict=True)
        total = polynomial((value, (x[i], x[j])) for value, i, j in terms)
        return Expression(total.terms, None, precision_of(values))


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
