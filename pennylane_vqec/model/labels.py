"""The user's shapes, labels and arrays: checked, and aligned so that they can go by position."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..warning import warn
from .atoms import MAX_VARIABLES
from .expressions.polynomial import is_narrow


class Axis:
    """The order and number of the items along one axis, set by the first data seen on it.

    Later data is reordered to match. Data without labels is taken to be in that order already. So
    is data of the same length with pandas' default labels 0..n-1, unless the axis has those too.
    """

    def __init__(self, labels: Iterable[Hashable] | None = None, source: str = "") -> None:
        self.seen = None if labels is None else list(labels)
        self.source, self.count, self._is_default = source, 0, False

    def along(self, data: Any, name: str, axis: int = 0) -> Any:
        """``data`` with this axis in order. A list of labelled rows is ordered along axis 1."""
        if axis == 1 and isinstance(data, list | tuple):
            return [self.along(row, name) for row in data]
        if axis >= len(axes := axes_of(data)):
            return data
        order = self.order(axes[axis], name)
        if order is None:
            return data
        return getattr(data, "iloc", data)[(slice(None),) * axis + (order,)]

    def order(self, index: Any, name: str) -> list[int] | None:
        """The positions in ``index`` of this axis's labels, or None if no reordering is needed.

        An axis that has no labels yet, or only default ones, adopts those of ``index``.
        """
        labels = list(index)
        if self.seen is not None and labels == self.seen:
            return None
        if self.seen is not None and set(labels) == set(self.seen):
            place = {label: k for k, label in enumerate(labels)}
            if len(place) < max(len(labels), len(self.seen)):
                raise ValueError(f"{name} cannot be aligned with {self.source}: labels repeat.")
            return [place[label] for label in self.seen]
        is_as_long = self.seen is not None and len(labels) == len(self.seen)
        if self.seen is None or self._is_default:
            self.seen, self.source, self._is_default = labels, name, are_positions(index)
        elif not (is_as_long and are_positions(index)):
            mine, theirs = set(self.seen), set(labels)
            odd = next(
                label for label in (*labels, *self.seen) if (label in mine) != (label in theirs)
            )
            raise ValueError(
                f"The labels of {name} and of {self.source} differ: only one has {odd!r}. Give "
                "both the same labels, or call .to_numpy() on both to go by position."
            )
        return None


def array(data: Any, name: str, *axes: Axis) -> NDArray:
    """Finite numbers, with an entry for each item of each axis, in the items' order."""
    for k, axis in enumerate(axes):
        data = axis.along(data, f"the columns of {name}" if k else name, k)
    values: Any = data if sparse.issparse(data) else np.asarray(data)
    check_shape(values.shape, name, *axes)
    return finite(values.toarray() if sparse.issparse(values) else values, name)


def finite(values: NDArray, name: str) -> NDArray:
    """The values as floats. Anything but finite real numbers is refused."""
    if values.dtype == object and all(isinstance(v, Real | Decimal) for v in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers. Look for NaN or infinite entries.")
    # Narrow floats keep their type, which tells how precise they are.
    return values if is_narrow(values) else values.astype(float)


def check_shape(shape: tuple[int, ...], name: str, *axes: Axis) -> None:
    """Refuse a shape that does not fit the axes. One that has no count yet takes it from here."""
    if len(shape) == len(axes):
        for axis, length in zip(axes, shape, strict=True):
            axis.count = axis.count or length
    if 0 in shape or shape != tuple(axis.count for axis in axes):
        wanted = ", ".join(str(axis.count or "n") for axis in axes)
        raise ValueError(f"{name} must have shape ({wanted}) and be non-empty, got {shape}.")


def bounded_rows(
    matrix: Any, name: str, bounds: Any, bounds_name: str, columns: Axis
) -> list[tuple[NDArray, Any]]:
    """Each row of a matrix with its bound. A vector is one row."""
    rows = Axis()
    axes = [columns] if np.ndim(matrix) == 1 else [rows, columns]
    left = np.atleast_2d(array(matrix, name, *axes))
    rows.count = len(left)
    right = array(np.ravel(rows.along(bounds, bounds_name)), bounds_name, rows)
    return list(zip(left, right, strict=True))


def in_fixed_order(labels: Iterable[Any]) -> list[Any]:
    """The labels as a list. A set is sorted, since its order can differ from run to run."""
    if not isinstance(labels, set | frozenset):
        return list(labels)
    return sorted(labels) if all(isinstance(k, Real) for k in labels) else sorted(labels, key=repr)


def label_text(label: Any) -> str:
    """A label as it is written in a name such as ``x[a,1]``. A tuple is joined by commas."""
    return ",".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def axes_of(data: Any) -> list[Any]:
    """The labels along each axis of pandas or xarray data; none for anything else."""
    if hasattr(data, "get_index") and hasattr(data, "dims"):
        return list(map(data.get_index, data.dims))
    return list(data.axes) if hasattr(data, "iloc") else []


def are_positions(index: Any) -> bool:
    """Whether these are pandas' default labels 0..n-1, in order."""
    return all(isinstance(label, Real) and label == k for k, label in enumerate(index))


def as_axes(shape: Any, name: str) -> list[range | list[Hashable]]:
    """A ``shape`` argument as each axis's labels, or as a range for an axis that has none.

    A list of whole numbers is a shape, as in NumPy.
    """
    axes = [shape]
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
    settled = [_axis(axis, name) for axis in axes]
    sizes = tuple(axis.stop if isinstance(axis, range) else len(axis) for axis in settled)
    if math.prod(sizes) > MAX_VARIABLES:
        raise ValueError(
            f"{name!r} would hold {math.prod(sizes):,} variables; the limit is {MAX_VARIABLES:,}."
        )
    if len(sizes) > 2 and sizes[0] < 2 and _count_up(axes):
        warn(f"{sizes} is read as the shape of {name!r}. For labels, give a range or [{axes}].")
    return settled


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


def _axis(axis: Any, name: str) -> range | list[Hashable]:
    if is_collection(axis):
        labels = as_labels(axis, name, MAX_VARIABLES)
        return range(len(labels)) if isinstance(axis, range) and are_positions(labels) else labels
    if not (isinstance(count := _plain(axis), int) and count >= 0):
        raise ValueError(
            f"The shape of {name!r} must be whole numbers or lists of labels, got {axis!r}."
        )
    return range(count)


def _count_up(axes: list[Any]) -> bool:
    return all(type(axis) is int and axis == axes[0] + k for k, axis in enumerate(axes))


def is_collection(value: Any) -> bool:
    """Whether ``value`` is an iterable of entries. Strings and 0-d arrays are not."""
    is_text = isinstance(value, str | bytes)
    return isinstance(value, Iterable) and not is_text and getattr(value, "ndim", 1) > 0


def flat_entries(data: Any) -> list[Any]:
    """The entries of nested lists, dicts and arrays, in one list."""
    if not is_collection(data):
        return [data]
    items = data.to_numpy() if hasattr(data, "to_numpy") else data
    items = items.values() if isinstance(items, Mapping) else items
    return [entry for item in items for entry in flat_entries(item)]


def _plain(value: Any) -> Any:
    is_scalar = isinstance(value, np.generic | np.ndarray) and not value.ndim
    return value.item() if is_scalar and value.dtype.kind != "M" else value
