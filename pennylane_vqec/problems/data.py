"""Checking the arrays that ready-made problems take, and turning them into polynomials."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sized
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..model import Expression, binaries
from ..model.atoms import Atom, Variable
from ..model.expressions.polynomial import is_narrow, precision_of
from ..model.expressions.terms import MAX_TERMS, Terms, monomial
from ..model.modelling.variables import as_array

MAX_CONSTRAINTS = 500_000

Names = Iterable[Hashable] | None


def check_size(count: int, what: str, limit: int = MAX_TERMS) -> None:
    """Refuse a problem before it is built."""
    if count > limit:
        raise ValueError(f"This problem needs {count:,} {what}; the limit is {limit:,}.")


def real(value: Any, name: str) -> float:
    """One finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real | Decimal | np.bool_) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, got {value!r}.")
    return float(value)


def array(data: Any, name: str, *shape: int | None) -> NDArray:
    """Finite numbers of this shape, where ``None`` is any length but 0."""
    values = np.asarray(data.toarray() if sparse.issparse(data) else data)
    if values.dtype == object and all(isinstance(v, Real | Decimal) for v in values.flat):
        values = values.astype(float)
    _check(values, values.shape, name, shape)
    return _as_floats(values)


def _as_floats(values: Any) -> Any:
    """Narrow floats keep their type, which tells how precise they are."""
    return values if is_narrow(values) else values.astype(float)


def square(data: Any, name: str, size: int | None = None) -> sparse.coo_array:
    """A square matrix of finite numbers. A sparse one is never made dense."""
    if not sparse.issparse(data):
        data = array(data, name, size, size)
    check_size(data.nnz if sparse.issparse(data) else int(np.count_nonzero(data)), "terms")
    # SciPy has no sparse matrices of half precision.
    matrix = sparse.coo_array(data, dtype=np.float32 if data.dtype == np.float16 else None)
    _check(matrix.data, matrix.shape, name, (size or matrix.shape[0],) * 2)
    return _as_floats(matrix)


def _check(values: NDArray, found: tuple[int, ...], name: str, shape: tuple[Any, ...]) -> None:
    if len(found) != len(shape) or any(
        not have or want not in (None, have) for have, want in zip(found, shape, strict=True)
    ):
        wanted = ", ".join("n" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} must have shape ({wanted}) and not be empty, got {found}.")
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers. Look for NaN or infinite entries.")


def listed(items: Any) -> Any:
    """The items in a form that can be counted and read twice."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, Sized) else items


def bits(size: int, names: Iterable[Hashable] | None) -> list[Atom]:
    """Binary variables with these names, or else x[0], x[1], ..."""
    if names is None:
        entries = binaries("x", size)
    else:
        labels = names.tolist() if isinstance(names, np.ndarray) else list(names)
        if len(labels) != size:
            raise ValueError(f"Expected {size} names, got {len(labels)}.")
        entries = as_array(map(Variable, labels))
    return [atom for entry in entries for (atom,) in entry.terms]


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


def quadratic(variables: list[Atom], matrix: sparse.coo_array) -> Expression:
    """``x @ matrix @ x``, with both triangles counted."""
    entries = zip(matrix.data.tolist(), matrix.row.tolist(), matrix.col.tolist(), strict=True)
    total = polynomial((value, (variables[i], variables[j])) for value, i, j in entries)
    return Expression(total.terms, None, precision_of(matrix))


def by_name(data: Any, names: list[Hashable], what: str) -> Any:
    """Values in the order of ``names``, from a mapping; a sequence is already in that order."""
    if not isinstance(data, Mapping):
        return data
    for name in names:
        if name not in data:
            raise ValueError(f"{what} has no entry for {name!r}.")
    return [data[name] for name in names]
