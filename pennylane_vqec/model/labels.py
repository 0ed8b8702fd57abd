"""Aligning labelled data, as from pandas or xarray, so that it can then be used by position."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any


class Axis:
    """The order of the items along one axis, set by the first labelled data that is seen on it.

    Later data is reordered to match. Data without labels is taken to be in that order already. So
    is data of the same length with pandas' default labels 0..n-1, unless the axis has those too.
    """

    def __init__(self, labels: Iterable[Hashable] | None = None, source: str = "") -> None:
        self.labels = None if labels is None else list(labels)
        self._source, self._is_default = source, False

    @classmethod
    def of(cls, data: Any, name: str) -> Axis:
        """The axis of a list or a Series. A list gets the default labels 0..n-1."""
        labels = axes_of(data)[0] if axes_of(data) else range(len(data))
        axis = cls(labels, name)
        axis._is_default = are_positions(labels)
        return axis

    @classmethod
    def named(cls, names: Any, *data: Any) -> Axis:
        """The axis for items that the user calls ``names``.

        If the names occur among the labels of ``data``, they set the order. Otherwise they only
        rename the items by position.
        """
        if names is None:
            return cls()
        axes = [set(axis) for each in data for axis in axes_of(each) if not are_positions(axis)]
        if axes_of(names) and set(names) not in axes:
            return cls.of(names, "names")
        return cls(names, "names") if any(labels & set(names) for labels in axes) else cls()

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

    def square(self, data: Any, name: str) -> Any:
        """A matrix with both its axes in order."""
        return self.along(self.along(data, name), name, 1)

    def order(self, index: Any, name: str) -> list[int] | None:
        """The positions in ``index`` of this axis's labels, or None if no reordering is needed.

        An axis that has no labels yet, or only default ones, adopts those of ``index``.
        """
        labels = list(index)
        if self.labels is not None and labels == self.labels:
            return None
        if self.labels is not None and set(labels) == set(self.labels):
            place = {label: k for k, label in enumerate(labels)}
            if len(place) < max(len(labels), len(self.labels)):
                raise ValueError(f"{name} cannot be aligned with {self._source}: labels repeat.")
            return [place[label] for label in self.labels]
        is_as_long = self.labels is not None and len(labels) == len(self.labels)
        if self.labels is None or self._is_default:
            self.labels, self._source, self._is_default = labels, name, are_positions(index)
        elif not (is_as_long and are_positions(index)):
            mine, theirs = set(self.labels), set(labels)
            odd = next(
                label for label in (*labels, *self.labels) if (label in mine) != (label in theirs)
            )
            raise ValueError(
                f"The labels of {name} and of {self._source} differ: only one has {odd!r}. Give "
                "both the same labels, or call .to_numpy() on both to go by position."
            )
        return None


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
