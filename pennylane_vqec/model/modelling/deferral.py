"""Patches SciPy and pandas where they take this package's arrays for plain ones.

In these places both libraries turn an operand into a NumPy array, and offer no protocol to opt out.
SciPy then fails, and pandas silently drops the labels. The patches affect no other operands.

Private API: pandas' methods for arithmetic and new columns. Without them, a labelled array is
refused there.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from scipy import sparse

from ..labels import refuse_filtered, refuse_shuffled
from .expression import ExpressionArray, NumberedArray
from .labelled import LabelledArray

_SPARSE_FORMATS = "bsr", "coo", "csc", "csr", "dia", "dok", "lil"
_OURS = ExpressionArray, LabelledArray

Method = Callable[..., Any]


@functools.cache
def defer_sparse_products() -> None:
    """``A @ x`` and ``A.dot(x)`` for a sparse ``A``."""
    for form in _SPARSE_FORMATS:
        _patch(getattr(sparse, f"{form}_array"), "__matmul__", _OURS, _product)
        # For the older classes, * is the matrix product too.
        for name in ("__matmul__", "__mul__") if hasattr(sparse, f"{form}_matrix") else ():
            _patch(getattr(sparse, f"{form}_matrix"), name, _OURS, _product)


@functools.cache
def defer_pandas() -> None:
    """``data @ x``, ``df["x"] = x``, ``df.mul(x)`` and their kin, if pandas is installed."""
    with suppress(ImportError):
        from pandas import DataFrame, Series

        for kind in (Series, DataFrame):
            _patch(kind, "dot", LabelledArray, _product)
        _patch(DataFrame, "_sanitize_column", LabelledArray, _column)
        _patch(DataFrame, "_align_for_op", LabelledArray, _operand)
        for name in ("dot", "_arith_method", "_flex_method"):
            _patch(Series, name, NumberedArray, _in_order(slice(None)))
        _patch(DataFrame, "dot", NumberedArray, _in_order(slice(1, 2)))
        _patch(DataFrame, "_sanitize_column", NumberedArray, _in_order(slice(0, 1)))
        _patch(DataFrame, "_align_for_op", NumberedArray, _in_order(slice(None)))


def _product(original: Method, data: Any, array: Any) -> Any:
    return array.__rmatmul__(data)


def _column(original: Method, frame: Any, array: LabelledArray) -> Any:
    if len(frame.index) or array.ndim > 1:
        return original(frame, array.in_order_of([frame.index]))
    return original(frame, dict(array.items()))


def _operand(
    original: Method, frame: Any, array: LabelledArray, axis: Any, *rest: Any, **options: Any
) -> Any:
    axes = frame.axes if array.ndim > 1 else [frame.axes[1 if axis is None else axis]]
    return original(frame, array.in_order_of(axes), axis, *rest, **options)


def _in_order(axes: slice) -> Method:
    def checked(original: Method, data: Any, array: Any, *rest: Any, **options: Any) -> Any:
        refuse_shuffled(data.axes[axes])
        refuse_filtered(data, array.shape)
        return original(data, array, *rest, **options)

    return checked


def _patch(kind: type, name: str, ours: Any, replacement: Method) -> None:
    """Call ``replacement(original, self, other, ...)`` where ``other`` is one of ``ours``."""
    if (original := getattr(kind, name, None)) is None:
        return

    @functools.wraps(original)
    def method(self: Any, *args: Any, **options: Any) -> Any:
        if args and isinstance(args[0], ours):
            return replacement(original, self, *args, **options)
        return original(self, *args, **options)

    # Pickle finds a function by these names, which would otherwise lead to a base class.
    method.__module__, method.__qualname__ = kind.__module__, f"{kind.__qualname__}.{name}"
    setattr(kind, name, method)
