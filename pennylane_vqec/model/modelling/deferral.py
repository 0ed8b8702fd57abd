"""Patches SciPy and pandas where they take this package's arrays for plain ones.

In these places both libraries turn an operand into a NumPy array, and offer no protocol to opt out.
The patches affect no other operands. Where there is none, a labelled array is refused.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..labels import are_positions
from .arrays import Entrywise
from .labelled import LabelledArray

Method = Callable[..., Any]


@functools.cache
def defer_sparse_products() -> None:
    """``A @ x`` and ``A.dot(x)`` for a sparse ``A``."""
    for form in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil"):
        _patch(getattr(sparse, f"{form}_array"), "__matmul__", Entrywise, _product)
        # For the older classes, * is the matrix product too.
        for name in ("__matmul__", "__mul__"):
            _patch(getattr(sparse, f"{form}_matrix", None), name, Entrywise, _product)


@functools.cache
def defer_pandas() -> None:
    """``data @ x``, ``df["x"] = x``, ``df.mul(x)`` and their kin, if pandas is installed."""
    with suppress(ImportError):
        from pandas import DataFrame, Series

        _patch(Series, "dot", LabelledArray, _product)
        _patch(DataFrame, "dot", LabelledArray, _product)
        _patch(DataFrame, "__setitem__", LabelledArray, _column)
        for name in ("add", "sub", "mul", "radd", "rsub", "rmul", "subtract", "multiply"):
            _patch(DataFrame, name, LabelledArray, _operand)


def _product(original: Method, data: Any, array: Any) -> Any:
    return array.__rmatmul__(data)


def _column(original: Method, frame: Any, name: Any, array: LabelledArray) -> Any:
    if len(frame.index) or array.ndim > 1:
        return original(frame, name, _in_order_of([frame.index], array))
    return original(frame, name, dict(array.items()))


def _operand(original: Method, frame: Any, array: LabelledArray, axis: Any = 1, **rest: Any) -> Any:
    along = frame.index if axis in (0, "index", "rows") else frame.columns
    axes = frame.axes if array.ndim > 1 else [along]
    return original(frame, _in_order_of(axes, array), axis, **rest)


def _in_order_of(axes: list[Any], array: LabelledArray) -> Any:
    """The entries in the order of a DataFrame's axes. Default labels there go by position."""
    for axis, (own, index) in enumerate(zip(array.labels, axes, strict=False)):
        if not (are_positions(index) and len(index) == len(own) and set(own) != set(index)):
            array = array.reordered(axis, index)
    return np.asarray(array.to_numpy())


def _patch(kind: Any, name: str, ours: type, replacement: Method) -> None:
    """Call ``replacement(original, self, ...)`` where an argument is one of ``ours``."""
    if (original := getattr(kind, name, None)) is None:
        return

    @functools.wraps(original)
    def method(self: Any, *args: Any, **options: Any) -> Any:
        if any(isinstance(each, ours) for each in args):
            return replacement(original, self, *args, **options)
        return original(self, *args, **options)

    # Pickle finds a function by these names, which would otherwise lead to a base class.
    method.__module__, method.__qualname__ = kind.__module__, f"{kind.__qualname__}.{name}"
    setattr(kind, name, method)
