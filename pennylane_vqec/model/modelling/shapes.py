"""Shapes and data as users write them, and the habits that NumPy would read as something else."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..expressions.polynomial import Polynomial, is_narrow
from ..warning import warn

Shape = int | range | Sequence[int | range]


def as_sizes(shape: Any, name: str) -> tuple[int, ...]:
    """The sizes of an array of variables. The positions 0..n-1, as in ``range(n)``, mean n."""
    if isinstance(shape, tuple):
        sizes = tuple(_count(axis, name) if _is_list(axis) else _plain(axis) for axis in shape)
    elif not _is_list(shape):
        sizes = (_plain(shape),)
    elif _holds_labels(shape):
        sizes = (_count(shape, name),)
    else:
        return as_sizes(tuple(shape), name)
    if not all(isinstance(size, int) and size >= 0 for size in sizes):
        raise ValueError(
            f"The shape of {name!r} must be whole numbers, got {shape!r}. For one variable to "
            "each label, give len(labels)."
        )
    if len(sizes) > 2 and sizes[0] < 2 and sizes == tuple(range(sizes[0], sizes[-1] + 1)):
        warn(f"{sizes} is read as the shape of {name!r}. For {len(sizes)} variables, give that.")
    return sizes


def _is_list(value: Any) -> bool:
    return isinstance(value, range | list | tuple) or getattr(value, "ndim", 0) > 0


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def _holds_labels(values: Any) -> bool:
    """A range and pandas' lists always do. Others are a shape unless they count up from 0."""
    if not isinstance(values, list | np.ndarray):
        return True
    return len(values) > 1 and np.ndim(values[0]) == 0 and values[0] == 0


def _count(labels: Any, name: str) -> int:
    positions = range(len(labels))
    if labels != positions if isinstance(labels, range) else list(labels) != list(positions):
        raise ValueError(
            f"The entries of {name!r} are numbered from 0, so they cannot take the labels "
            f"{str(labels)[:60]}. Give their count, {len(labels)}, or range({len(labels)})."
        )
    return len(labels)


def as_objects(data: Any) -> NDArray:
    """An array of Python objects, in which narrow floats keep their type and so their precision."""
    if hasattr(data, "__array__") and is_narrow(array := np.asarray(data)):
        return np.fromiter(array.flat, dtype=object, count=array.size).reshape(array.shape)
    return np.asarray(data, dtype=object)


def warn_of_spreading(left: NDArray, right: NDArray, is_comparison: bool) -> None:
    """Warn where a column of data meets a row of expressions, or a row a column."""
    if min(left.size, right.size) < 2 or _is_symbolic(left) == _is_symbolic(right):
        return
    column, row = sorted((left, right), key=lambda array: array.shape[-1])
    if column.shape != (column.size, 1) or row.shape[-1] != row.size:
        return
    # In arithmetic, unequal lengths or a second axis on both show that a grid is meant.
    if is_comparison or row.shape == (column.size,):
        warn(
            f"The shapes {left.shape} and {right.shape} broadcast to a grid of {column.size} x "
            f"{row.size} {'constraints' if is_comparison else 'expressions'}. To pair their "
            "entries, flatten both with ravel(). For the grid, use np.broadcast_to."
        )


def _is_symbolic(array: NDArray) -> bool:
    return isinstance(array.flat[0], Polynomial)
