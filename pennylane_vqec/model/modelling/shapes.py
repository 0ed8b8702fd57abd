"""Reading the shapes and labels that users give."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...warning import warn
from ..atoms import MAX_VARIABLES
from ..labels import are_positions, in_fixed_order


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
