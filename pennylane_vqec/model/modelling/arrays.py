"""NumPy arrays of expressions and constraints."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NoReturn, cast

import numpy as np
from numpy.typing import NDArray
from pennylane.numpy import tensor
from scipy import sparse

from ..constraint import Constraint, refuse_truth_value
from ..expressions.logic import largest_of, smallest_of, total
from ..expressions.polynomial import Polynomial
from ..labels import axes_of, refuse_filtered, refuse_shuffled
from .indexing import is_mask
from .shapes import as_objects, refuse_spreading


def refuse_strict(*_: object) -> NoReturn:
    """Implements ``<`` and ``>``, which always raise."""
    raise TypeError("Strict inequalities are not supported. Write x < 3 as x <= 2.")


_EXTREMES: dict[np.ufunc, Callable[..., Polynomial]] = {
    np.maximum: largest_of,
    np.minimum: smallest_of,
}
_COMPARISONS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: refuse_strict,
    np.greater: refuse_strict,
    np.not_equal: operator.ne,
}
_ELEMENTWISE = {*_COMPARISONS, np.add, np.subtract, np.multiply, np.divide}
_PRODUCTS = np.dot, np.inner, np.tensordot, np.einsum


class ConstraintArray(np.ndarray):
    """Constraints from comparing arrays, such as ``A @ x <= b``."""

    def on_average(self) -> ConstraintArray:
        """Apply :meth:`Constraint.on_average` to each entry."""
        return self._each(Constraint.on_average)

    def with_probability(self, probability: float) -> ConstraintArray:
        """Require each, separately, with this probability. See ``all_of`` for jointly."""
        return self._each(lambda entry: entry.with_probability(probability))

    def implies(self, consequences: Any) -> ConstraintArray:
        """Apply :meth:`Constraint.implies` to each entry and its entry of ``consequences``."""
        return self._each(Constraint.implies, consequences)

    def _each(self, function: Callable[..., Constraint], *others: Any) -> ConstraintArray:
        entries = np.frompyfunc(function, 1 + len(others), 1)(self, *map(_entries, others))
        return cast(ConstraintArray, entries)

    __bool__ = refuse_truth_value


class SymbolicArray(tensor):
    """An array of expressions whose comparisons give constraints, not booleans.

    It derives from PennyLane's ``tensor`` for one reason: NumPy tries a subclass's operators first,
    so ``pennylane.numpy`` data on the left of an operator defers to this class.
    """

    #: Makes an expression of an entry, which may be a plain number.
    _entry: ClassVar[Callable[[Any], Any]]

    # Makes NumPy return this class from `A.dot(x)`.
    __array_priority__ = 1.0
    __getitem__ = np.ndarray.__getitem__
    __array_wrap__ = np.ndarray.__array_wrap__
    __repr__ = np.ndarray.__repr__

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        arrays, entry = list(map(as_objects, inputs)), type(self)._entry
        if method == "__call__" and ufunc in _ELEMENTWISE:
            refuse_spreading(arrays[0], arrays[1], ufunc in _COMPARISONS)
        if ufunc in _COMPARISONS and method == "__call__":
            compare = _COMPARISONS[ufunc]
            return self._map(lambda left, right: compare(entry(left), right), *arrays)
        if extreme := _EXTREMES.get(ufunc):
            # NumPy reduces over several axes at once only if the ufunc has an identity.
            pair = np.frompyfunc(
                lambda a, b: entry(extreme([entry(a), entry(b)])), 2, 1, identity=0
            )
            ufunc = cast(np.ufunc, pair)
        if kwargs.get("out"):
            kwargs["out"] = tuple(map(np.asarray, kwargs["out"]))
        result = getattr(ufunc, method)(*arrays, **kwargs)
        return result.view(type(self)) if isinstance(result, np.ndarray) else entry(result)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func in _PRODUCTS:
            args = tuple(as_objects(a) if getattr(a, "ndim", 0) else a for a in args)
        # Without this, np.concatenate and its kin would return plain arrays.
        result = super().__array_function__(func, types, args, kwargs)
        if isinstance(result, np.ndarray) and result.dtype == object:
            return result.view(type(self)) if result.ndim else result.item()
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
        return (
            np.dot(self, cast(Any, other))
            if np.isscalar(other) or isinstance(other, np.ndarray)
            else self @ other
        )

    def _times_sparse(self, matrix: Any) -> Any:
        """``matrix @ self`` for a sparse matrix, in time proportional to its non-zeros."""
        if self.ndim > 2 or matrix.shape[1] != len(self):
            raise ValueError(f"The shapes {matrix.shape} and {self.shape} cannot be multiplied.")
        rows, entry = sparse.csr_array(matrix), type(self)._entry
        columns = np.asarray(self).reshape(len(self), -1).T
        product = np.empty((rows.shape[0], len(columns)), dtype=object)
        for m, k in np.ndindex(product.shape):
            own = slice(rows.indptr[m], rows.indptr[m + 1])
            pairs = zip(columns[k, rows.indices[own]], rows.data[own], strict=True)
            product[m, k] = entry(total(entry(x) * c for x, c in pairs))
        return product.reshape(-1, *self.shape[1:]).view(type(self))

    def between(self, lower: Any, upper: Any) -> Any:
        """One constraint for each entry. A bound is one number, or one for each."""
        return self._map(lambda e, *sides: type(self)._entry(e).between(*sides), self, lower, upper)

    def implies(self, consequences: Any) -> Any:
        """Apply :meth:`Expression.implies` to each entry and its entry of ``consequences``."""
        return self._map(lambda e, then: type(self)._entry(e).implies(then), self, consequences)

    def evaluate(self, assignment: Mapping[Hashable, Any]) -> NDArray:
        """The entries' values at an assignment, such as ``result.assignment``."""
        values = [type(self)._entry(entry).evaluate(assignment) for entry in self.flat]
        return np.reshape(values, self.shape)

    @classmethod
    def _map(cls, function: Callable[..., Any], *arrays: Any) -> Any:
        """Apply ``function`` across broadcast arrays, to give expressions or constraints."""
        result = np.frompyfunc(function, len(arrays), 1)(*map(_entries, arrays))
        if not isinstance(result, np.ndarray):
            return result
        holds_expressions = result.size and isinstance(result.flat[0], Polynomial)
        return result.view(cls if holds_expressions else ConstraintArray)


class Numbered(SymbolicArray):
    """An array whose labels are its positions. It refuses data that has them in another order."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        _refuse_misaligned(inputs)
        return super().__array_ufunc__(ufunc, method, *inputs, **kwargs)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        refuse_shuffled(axis for each in args for axis in axes_of(each))
        return super().__array_function__(func, types, args, kwargs)

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        refuse_shuffled(axis for part in parts for axis in axes_of(part) if is_mask(part, []))
        return super().__getitem__(key)

    @classmethod
    def _map(cls, function: Callable[..., Any], *arrays: Any) -> Any:
        _refuse_misaligned(arrays)
        return super()._map(function, *arrays)


def _entries(data: Any) -> NDArray:
    """An array without labels takes a labelled one by position."""
    return as_objects(data.to_numpy() if hasattr(data, "in_order_of") else data)


def _refuse_misaligned(operands: tuple[Any, ...]) -> None:
    shape = max((each.shape for each in operands if isinstance(each, Numbered)), default=())
    for each in operands:
        refuse_shuffled(axes_of(each))
        refuse_filtered(each, shape)
