"""Reading the shapes and labels that users give, and catching NumPy's rules where they surprise."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...warning import warn
from ..atoms import MAX_VARIABLES
from ..expressions.polynomial import Polynomial, is_narrow
from ..labels import are_positions, in_fixed_order

#: A count of entries, or their labels. A range stands for a list of the labels 0..n-1.
AxisSpec = int | range | list[Hashable]


def as_axes(shape: Any, name: str) -> list[AxisSpec]:
    """Turn a ``shape`` argument into axes. A list of whole numbers is a shape, as in NumPy."""
    if isinstance(shape, list | tuple | np.ndarray) and is_collection(shape):
        entries = list(map(_plain, shape))
        is_shape = all(isinstance(entry, Real) for entry in entries)
        are_labels = not isinstance(shape, tuple) and (
            not entries or (entries[1:] and entries[0] == 0)
        )
        # In a list, tuples are labels, such as a graph's edges.
        is_grid = any(
            is_collection(e) and (type(e) is not tuple or type(shape) is tuple) for e in entries
        )
        axes = entries if is_grid or (is_shape and not are_labels) else [entries]
    else:
        axes = [shape]
    settled = [_axis(axis, name) for axis in axes]
    sizes = sizes_of(settled)
    if math.prod(sizes) > MAX_VARIABLES:
        raise ValueError(
            f"{name!r} would hold {math.prod(sizes):,} variables; the limit is {MAX_VARIABLES:,}."
        )
    if len(sizes) > 2 and sizes[0] < 2 and _count_up(axes):
        warn(f"{sizes} is read as the shape of {name!r}. For labels, give a range or [{axes}].")
    return settled


def sizes_of(axes: list[AxisSpec]) -> tuple[int, ...]:
    return tuple(axis if isinstance(axis, int) else len(axis) for axis in axes)


def as_labels(labels: Any, name: Hashable, most: int) -> list[Hashable]:
    """Distinct labels in an order that is the same in every run."""
    if getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"The labels of {name!r} must be a flat list, such as df.index.")
    listed = list(map(_plain, itertools.islice(labels, most + 1)))
    if len(listed) > most:
        raise ValueError(f"{name!r} has more than {most:,} labels, which is the limit.")
    if repeated := [label for label, count in Counter(listed).items() if count > 1]:
        raise ValueError(f"{name!r} has the label {repeated[0]!r} twice. Give each once.")
    return in_fixed_order(set(listed)) if isinstance(labels, set | frozenset) else listed


def _axis(axis: Any, name: str) -> AxisSpec:
    if is_collection(axis):
        labels = as_labels(axis, name, MAX_VARIABLES)
        if not (isinstance(axis, list | tuple | range | np.ndarray) and are_positions(labels)):
            return labels
        return len(labels) if isinstance(axis, range) else range(len(labels))
    if not (isinstance(count := _plain(axis), int) and count >= 0):
        raise ValueError(
            f"The shape of {name!r} must be whole numbers or lists of labels, got {axis!r}."
        )
    return count


def _count_up(axes: list[Any]) -> bool:
    return all(type(axis) is int and axis == axes[0] + k for k, axis in enumerate(axes))


def is_collection(value: Any) -> bool:
    """Whether ``value`` is an iterable of entries. Strings and 0-d arrays are not."""
    is_text = isinstance(value, str | bytes)
    return isinstance(value, Iterable) and not is_text and getattr(value, "ndim", 1) > 0


def _plain(value: Any) -> Any:
    is_scalar = isinstance(value, np.generic | np.ndarray) and not value.ndim
    return value.item() if is_scalar and value.dtype.kind != "M" else value


def as_objects(data: Any) -> NDArray:
    """``data`` as an object array. float32 and float16 entries keep their type, for tolerances."""
    if hasattr(data, "__array__") and is_narrow(array := np.asarray(data)):
        return np.fromiter(array.flat, dtype=object, count=array.size).reshape(array.shape)
    return np.asarray(data, dtype=object)


def refuse_spreading(left: NDArray, right: NDArray, is_comparison: bool) -> None:
    """Raise if a column and a row of one length, of data and of expressions, would make a grid."""
    if min(left.size, right.size) < 2 or _is_symbolic(left) == _is_symbolic(right):
        return
    column, row = sorted((left, right), key=lambda array: array.shape[-1])
    if column.shape != (column.size, 1) or not row.shape[-1] == row.size == column.size:
        return
    # In arithmetic, the shapes (n, 1) and (1, n) ask for an outer product.
    if is_comparison or row.ndim == 1:
        raise ValueError(
            f"The shapes {left.shape} and {right.shape} would make a grid of {column.size} x "
            f"{row.size} {'constraints' if is_comparison else 'expressions'}. To pair their "
            "entries, flatten both with ravel(). For the grid, use np.broadcast_to."
        )


def _is_symbolic(array: NDArray) -> bool:
    return isinstance(array.flat[0], Polynomial)
