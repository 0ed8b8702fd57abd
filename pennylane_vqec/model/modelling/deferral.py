"""Patches SciPy's and pandas' matrix products to defer to this package's arrays.

Both libraries turn any right operand into a plain NumPy array, and offer no protocol to opt out.
SciPy then fails, and pandas silently drops the labels. The patches affect no other operands.
"""

from __future__ import annotations

import functools
from contextlib import suppress
from typing import Any

from scipy import sparse

from .expression import ExpressionArray
from .labelled import LabelledArray

_SPARSE_FORMATS = "bsr", "coo", "csc", "csr", "dia", "dok", "lil"


@functools.cache
def defer_sparse_products() -> None:
    """``A @ x`` and ``A.dot(x)`` for a sparse ``A``."""
    ours = ExpressionArray, LabelledArray
    for form in _SPARSE_FORMATS:
        _defer(getattr(sparse, f"{form}_array"), "__matmul__", ours)
        # For the older classes, * is the matrix product too.
        for name in ("__matmul__", "__mul__") if hasattr(sparse, f"{form}_matrix") else ():
            _defer(getattr(sparse, f"{form}_matrix"), name, ours)


@functools.cache
def defer_pandas_products() -> None:
    """``data @ x`` and ``data.dot(x)`` for a labelled ``x``, if pandas is installed."""
    with suppress(ImportError):
        import pandas

        for kind in (pandas.Series, pandas.DataFrame):
            _defer(kind, "dot", (LabelledArray,))


def _defer(kind: type, name: str, ours: tuple[type, ...]) -> None:
    original = getattr(kind, name)

    @functools.wraps(original)
    def product(self: Any, other: Any) -> Any:
        return other.__rmatmul__(self) if type(other) in ours else original(self, other)

    setattr(kind, name, product)
