"""NumPy arrays of expressions and constraints."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.numpy import tensor
from scipy import sparse

from ..constraint import Constraint, refuse_truth_value
from ..expressions.logic import largest_of, smallest_of, total
from ..expressions.polynomial import Polynomial, is_narrow
from .expression import as_expression

_EXTREMES = {np.maximum: largest_of, np.minimum: smallest_of}
_COMPARISONS = {
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.not_equal: operator.ne,
}
_ELEMENTWISE = {*_COMPARISONS, np.add, np.subtract, np.multiply, np.divide}
_PRODUCTS = np.dot, np.inner, np.tensordot, np.einsum


class Entrywise:
    """The methods of expressions and of constraints, for arrays of them with or without labels."""

    def _map(self, function: Callable[..., Any], *others: Any) -> Any:
        """``function`` of each entry, and of the entries of ``others`` that go with it."""
        return by_position(function, self, *others)

    def between(self, lower: Any, upper: Any) -> Any:
        """One constraint for each entry. A bound is one number, or one for each."""
        return self._map(lambda entry, *sides: as_expression(entry).between(*sides), lower, upper)

    def implies(self, consequences: Any) -> Any:
        """Apply ``implies`` to each entry and its entry of ``consequences``."""
        return self._map(lambda entry, then: _as_entry(entry).implies(then), consequences)

    def on_average(self) -> Any:
        """Apply :meth:`Constraint.on_average` to each entry."""
        return self._map(lambda entry: entry.on_average())

    def with_probability(self, probability: float) -> Any:
        """Require each, separately, with this probability. See ``all_of`` for jointly."""
        return self._map(lambda entry: entry.with_probability(probability))

    __bool__ = refuse_truth_value


class SymbolicArray(Entrywise, tensor):
    """An array of expressions or of constraints. Comparisons give constraints, not booleans.

    It derives from PennyLane's ``tensor`` for one reason: NumPy tries a subclass's operators first,
    so ``pennylane.numpy`` data on the left of an operator defers to this class.
    """

    # Makes NumPy return this class from `A.dot(x)`.
    __array_priority__ = 1.0
    __getitem__ = np.ndarray.__getitem__
    __array_wrap__ = np.ndarray.__array_wrap__
    __repr__ = np.ndarray.__repr__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        arrays = list(map(as_objects, inputs))
        if method == "__call__" and ufunc in _ELEMENTWISE:
            _refuse_spreading(arrays[0], arrays[1], ufunc in _COMPARISONS)
        if compare := _COMPARISONS.get(ufunc):
            ufunc = np.frompyfunc(lambda left, right: compare(as_expression(left), right), 2, 1)
        if pick := _EXTREMES.get(ufunc):
            # NumPy reduces over several axes at once only if the ufunc has an identity.
            ufunc = np.frompyfunc(
                lambda *pair: as_expression(pick(list(map(as_expression, pair)))), 2, 1, identity=0
            )
        if kwargs.get("out"):
            kwargs["out"] = tuple(map(np.asarray, kwargs["out"]))
        return _symbolic(getattr(ufunc, method)(*arrays, **kwargs))

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func in _PRODUCTS:
            args = tuple(as_objects(a) if getattr(a, "ndim", 0) else a for a in args)
        # Without this, np.concatenate and its kin would return plain arrays.
        result = super().__array_function__(func, types, args, kwargs)
        if isinstance(result, np.ndarray) and result.dtype == object:
            return result.view(SymbolicArray) if result.ndim else result.item()
        return result

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self.T._times_sparse(other.T).T if other.ndim > 1 else self @ other.toarray()
        return super().__matmul__(other)

    def __rmatmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self._times_sparse(other) if other.ndim > 1 else other.toarray() @ self
        return super().__rmatmul__(other)

    def dot(self, other: Any) -> Any:
        """``self @ other`` for vectors and matrices, sparse and labelled ones too."""
        is_plain = np.isscalar(other) or isinstance(other, np.ndarray)
        return np.dot(self, other) if is_plain else self @ other

    def _times_sparse(self, matrix: Any) -> Any:
        """``matrix @ self`` for a sparse matrix, in time proportional to its non-zeros."""
        if self.ndim > 2 or matrix.shape[1] != len(self):
            raise ValueError(f"The shapes {matrix.shape} and {self.shape} cannot be multiplied.")
        rows = sparse.csr_array(matrix)
        columns = np.asarray(self).reshape(len(self), -1).T
        product = np.empty((rows.shape[0], len(columns)), dtype=object)
        for m, k in np.ndindex(product.shape):
            own = slice(rows.indptr[m], rows.indptr[m + 1])
            pairs = zip(columns[k, rows.indices[own]], rows.data[own], strict=True)
            product[m, k] = as_expression(total(as_expression(x) * c for x, c in pairs))
        return product.reshape(-1, *self.shape[1:]).view(SymbolicArray)

    def evaluate(self, assignment: Mapping[Hashable, Any]) -> NDArray:
        """The entries' values at an assignment, such as ``result.assignment``."""
        values = [as_expression(entry).evaluate(assignment) for entry in self.flat]
        return np.reshape(values, self.shape)


def by_position(function: Callable[..., Any], *operands: Any) -> Any:
    """``function`` of the entries of broadcast arrays, whatever their labels."""
    arrays = (each.to_numpy() if hasattr(each, "to_numpy") else each for each in operands)
    return _symbolic(np.frompyfunc(function, len(operands), 1)(*map(as_objects, arrays)))


def as_objects(data: Any) -> NDArray:
    """``data`` as an object array. float32 and float16 entries keep their type, for tolerances."""
    if hasattr(data, "__array__") and is_narrow(array := np.asarray(data)):
        return np.fromiter(array.flat, dtype=object, count=array.size).reshape(array.shape)
    return np.asarray(data, dtype=object)


def _symbolic(result: Any) -> Any:
    return result.view(SymbolicArray) if isinstance(result, np.ndarray) else _as_entry(result)


def _as_entry(value: Any) -> Any:
    """A number, such as the sum of no entries, becomes an expression."""
    return value if isinstance(value, Constraint) else as_expression(value)


def _refuse_spreading(left: NDArray, right: NDArray, is_comparison: bool) -> None:
    """Raise if a column and a row of one length, of data and of expressions, would make a grid."""
    if min(left.size, right.size) < 2:
        return
    if isinstance(left.flat[0], Polynomial) == isinstance(right.flat[0], Polynomial):
        return
    column, row = sorted((left, right), key=lambda array: array.shape[-1])
    is_pair = column.shape == (column.size, 1) and row.shape[-1] == row.size == column.size
    # In arithmetic, the shapes (n, 1) and (1, n) ask for an outer product.
    if is_pair and (is_comparison or row.ndim == 1):
        raise ValueError(
            f"The shapes {left.shape} and {right.shape} would make a grid of {column.size} x "
            f"{row.size} {'constraints' if is_comparison else 'expressions'}. To pair their "
            "entries, flatten both with ravel(). For the grid, use np.broadcast_to."
        )
