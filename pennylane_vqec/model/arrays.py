"""Making variables, and NumPy arrays of expressions and constraints."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from pennylane.numpy import tensor

from .atoms import MAX_VARIABLES, Variable, make_variables
from .constraint import Constraint, refuse_truth_value
from .expression import Expression, as_expression
from .shapes import Shape, as_objects, as_sizes, warn_of_spreading

_COMPARISONS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.not_equal: operator.ne,
}
_ELEMENTWISE = {*_COMPARISONS, np.add, np.subtract, np.multiply, np.divide}
_PRODUCTS = np.dot, np.inner, np.tensordot, np.einsum


class ConstraintArray(np.ndarray):
    """Constraints from comparing arrays, such as ``A @ x <= b``."""

    def on_average(self) -> ConstraintArray:
        """Require each only of the mean."""
        return map_entries(Constraint.on_average, self)

    def with_probability(self, probability: float) -> ConstraintArray:
        """Require each, separately, with this probability. See ``all_of`` for jointly."""
        return map_entries(lambda entry: entry.with_probability(probability), self)

    __bool__ = refuse_truth_value


class ExpressionArray(tensor):
    """An array of expressions whose comparisons give constraints, not booleans.

    NumPy asks a subclass first, so deriving from PennyLane's array is what lets data made with
    ``pennylane.numpy`` stand on the left of an operator. Nothing else of that class is wanted.
    """

    __getitem__ = np.ndarray.__getitem__
    __array_wrap__ = np.ndarray.__array_wrap__
    __repr__ = np.ndarray.__repr__

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        arrays = list(map(as_objects, inputs))
        if method == "__call__" and ufunc in _ELEMENTWISE:
            warn_of_spreading(arrays[0], arrays[1], ufunc in _COMPARISONS)
        if ufunc in _COMPARISONS and method == "__call__":
            compare = _COMPARISONS[ufunc]
            return map_entries(lambda left, right: compare(as_expression(left), right), *arrays)
        if kwargs.get("out"):
            kwargs["out"] = tuple(np.asarray(entry) for entry in kwargs["out"])
        result = getattr(ufunc, method)(*arrays, **kwargs)
        return (
            result.view(ExpressionArray)
            if isinstance(result, np.ndarray)
            else as_expression(result)
        )

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func in _PRODUCTS:
            args = tuple(as_objects(a) if getattr(a, "ndim", 0) else a for a in args)
        # Without this, np.concatenate and its kin would return plain arrays.
        result = super().__array_function__(func, types, args, kwargs)
        if isinstance(result, np.ndarray) and result.dtype == object:
            return result.view(ExpressionArray) if result.ndim else result.item()
        return result

    def evaluate(self, assignment: Mapping[Hashable, float]) -> NDArray:
        """The entries' values at an assignment, such as ``result.assignment``."""
        values = [as_expression(entry).evaluate(assignment) for entry in self.flat]
        return np.reshape(values, self.shape)


def map_entries(function: Callable[..., Any], *arrays: Any) -> Any:
    """Apply ``function`` across broadcast arrays; gives an array of expressions or constraints."""
    plain = list(map(as_objects, arrays))
    result = np.frompyfunc(function, len(plain), 1)(*plain)
    if not isinstance(result, np.ndarray):
        return result
    holds_expressions = result.size and isinstance(result.flat[0], Expression)
    return result.view(ExpressionArray if holds_expressions else ConstraintArray)


def named_variables(
    names: Iterable[Hashable], lower: float = 0, upper: float = 1
) -> ExpressionArray:
    """A flat array of variables with exactly these names, such as a graph's nodes."""
    entries = [Expression({(variable,): 1.0}) for variable in make_variables(names, lower, upper)]
    return cast(ExpressionArray, np.array(entries, dtype=object).view(ExpressionArray))


def integers(name: str, shape: Shape, lower: float, upper: float) -> ExpressionArray:
    """An array of integer variables, each from ``lower`` to ``upper`` inclusive.

    >>> vqec.integers("k", (2, 2), 0, 3)[1].sum()
    k[1,0] + k[1,1]
    """
    sizes = as_sizes(shape, name)
    if math.prod(sizes) > MAX_VARIABLES:
        raise ValueError(
            f"{name!r} would hold {math.prod(sizes):,} variables; the limit is {MAX_VARIABLES:,}."
        )
    names = (f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(sizes))
    return named_variables(names, lower, upper).reshape(sizes).view(ExpressionArray)


def binaries(name: str, shape: Shape) -> ExpressionArray:
    """An array of 0/1 variables named ``name[0]``, ``name[1]`` and so on.

    ``shape`` is a count, a tuple of counts, or ``range(n)``.

    >>> np.array([2, 3]) @ vqec.binaries("x", 2)
    2 x[0] + 3 x[1]
    """
    return integers(name, shape, 0, 1)


def integer(name: Hashable, lower: float = 0, upper: float = math.inf) -> Expression:
    """One integer variable from ``lower`` to ``upper`` inclusive. Both must be finite.

    >>> vqec.Problem(minimize=vqec.integer("k", 10, 13) ** 2).n_qubits
    2
    """
    return Expression({(Variable(name, lower, upper),): 1.0})


def binary(name: Hashable) -> Expression:
    """One 0/1 variable.

    >>> vqec.binary("open") ** 2
    open
    """
    return integer(name, 0, 1)
