"""Arrays that are indexed by label, and the alignment of data with them."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, NoReturn, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...warning import calling_package
from ..labels import Axis, axes_of, label_text
from .arrays import Entrywise, SymbolicArray, as_objects, by_position

Labels = list[Hashable]
_AXIS_NAMES: dict[Any, int] = {"index": 0, "rows": 0, "columns": 1}


def _operators(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], ...]:
    """A binary operator's method and its reflected method, such as ``__add__``, ``__radd__``."""
    return (
        lambda self, other: _on_aligned(function, self, other),
        lambda self, other: _on_aligned(function, other, self),
    )


class LabelledArray(Entrywise):
    """Expressions or constraints by label. pandas and xarray data, or a dict, is aligned with it.

    A Series meets the axis that has its labels, or the last if both do. Lists and NumPy arrays go
    by position, as do slices. A mask is any list or Series of truth values.

    Attributes:
        labels: a list for each axis.
    """

    # NumPy and pandas then leave their operators to this class.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, values: Any, labels: Sequence[Labels]) -> None:
        self._values, self.labels = values, tuple(labels)
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size

    def to_numpy(self) -> Any:
        """The entries as an array without labels."""
        return self._values

    @cached_property
    def _places(self) -> list[dict[Hashable, int]]:
        return [{label: k for k, label in enumerate(labels)} for labels in self.labels]

    def __getitem__(self, key: Any) -> Any:
        if getattr(key, "ndim", 0) == self.ndim > 1 and _is_mask(key, []):
            places, keys = _selected(self.aligned(key), self.shape), self._keys()
            return LabelledArray(self._values.ravel()[places], [[keys[k] for k in places]])
        is_one = not isinstance(key, tuple) or self.ndim == 1
        if is_one and isinstance(key, tuple) and any(isinstance(part, slice) for part in key):
            found = _cross_section(key, self.labels[0])
            return LabelledArray(self._values[list(found.values())], [list(found)])
        if not is_one and len(key) > self.ndim:
            raise KeyError(f"{key!r} has {len(key)} parts, but the array has {self.ndim} axes.")
        values, kept = self._values, list[Labels]()
        parts = [*([key] if is_one else key), *[slice(None)] * self.ndim]
        for axis, part in enumerate(parts[: self.ndim]):
            places = self._find(axis, part)
            values = values[(slice(None),) * len(kept) + (places,)]
            if not isinstance(places, int):
                kept.append([self.labels[axis][k] for k in np.arange(self.shape[axis])[places]])
        return _labelled(values, kept)

    def _find(self, axis: int, part: Any) -> Any:
        labels, places = self.labels[axis], self._places[axis]
        if isinstance(part, slice):
            _check_slice(part, labels)
            return part
        if _is_mask(part, labels):
            along = LabelledArray(np.empty(len(labels)), [labels])
            return _selected(along.aligned(part), along.shape)
        if isinstance(part, list | range) or getattr(part, "ndim", 0) > 0:
            return np.array([_place_of(label, places, labels) for label in part], dtype=int)
        return _place_of(part, places, labels)

    def items(self) -> Iterator[tuple[Hashable, Any]]:
        """Pairs of a label of the first axis and the entry or subarray at that label."""
        return zip(self.labels[0], self, strict=True)

    def __iter__(self) -> Iterator[Any]:
        if calling_package() in ("pandas", "xarray"):
            _refuse_to_drop_labels()
        return (_labelled(entry, self.labels[1:]) for entry in self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def T(self) -> LabelledArray:
        """With the axes reversed."""
        return LabelledArray(self._values.T, self.labels[::-1])

    def sum(self, axis: Any = None) -> Any:
        """The sum of all entries, or along one axis: a number, "index" or "columns"."""
        axis = _AXIS_NAMES.get(axis, axis)
        kept = [] if axis is None else [self.labels[k] for k in np.delete(range(self.ndim), axis)]
        return _labelled(self._values.sum(axis=axis), kept)

    def evaluate(self, assignment: Mapping[Hashable, Any]) -> dict[Hashable, float]:
        """The entries' values by label, or by tuple of labels, in a form ``pd.Series`` accepts."""
        values = self._values.evaluate(assignment).ravel().tolist()
        return dict(zip(self._keys(), values, strict=True))

    def _keys(self) -> Labels:
        return self.labels[0] if self.ndim == 1 else list(itertools.product(*self.labels))

    def _map(self, function: Callable[..., Any], *others: Any) -> Any:
        return entrywise(function, self, *others)

    def aligned(self, data: Any) -> Any:
        """``data`` in this array's order, in a shape that broadcasts against it."""
        if not isinstance(other := with_labels(data), LabelledArray):
            return other
        if other.ndim == 1 < self.ndim and set(other.labels[0]) == set(keys := self._keys()):
            return other.reordered(0, keys)._values.reshape(self.shape)
        if other.ndim > self.ndim:
            raise ValueError(f"Data of shape {other.shape} does not fit the shape {self.shape}.")
        # Match the trailing axes, as NumPy does, unless the labels fit only other axes.
        last = tuple(range(self.ndim - other.ndim, self.ndim))
        choices = [last, *itertools.permutations(range(self.ndim), other.ndim)]
        own, wanted = list(map(set, self.labels)), list(map(set, other.labels))
        axes = next((axes for axes in choices if [own[k] for k in axes] == wanted), last)
        for theirs, axis in enumerate(axes):
            other = other.reordered(theirs, self.labels[axis])
        values = other._values.transpose(np.argsort(axes))
        return np.expand_dims(values, [k for k in range(self.ndim) if k not in axes])

    def reordered(self, axis: int, labels: Labels) -> LabelledArray:
        """With one axis in the order of ``labels``. Raises if its own labels are other ones."""
        order = Axis(labels, "the other operand").order(self.labels[axis], "one operand")
        values = self._values if order is None else self._values.take(order, axis)
        return LabelledArray(values, [*self.labels[:axis], labels, *self.labels[axis + 1 :]])

    def __matmul__(self, other: Any) -> Any:
        return _product(self, with_labels(other))

    def __rmatmul__(self, other: Any) -> Any:
        return _product(with_labels(other), self)

    dot = __matmul__
    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __pow__, __rpow__ = _operators(operator.pow)
    __le__, __ge__ = _operators(operator.le)[0], _operators(operator.ge)[0]
    __lt__, __gt__ = _operators(operator.lt)
    __eq__, __ne__ = _operators(operator.eq)[0], _operators(operator.ne)[0]

    def __neg__(self) -> LabelledArray:
        return LabelledArray(-self._values, self.labels)

    def __abs__(self) -> LabelledArray:
        return LabelledArray(abs(self._values), self.labels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        _refuse_to_drop_labels()

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if own := {np.sum: LabelledArray.sum, np.dot: operator.matmul}.get(function):
            return own(*args, **kwargs)  # type: ignore[operator]
        raise TypeError(
            f"np.{function.__name__} would drop the labels. Call to_numpy() to go by position."
        )

    def __repr__(self) -> str:
        shown = itertools.islice(zip(self._keys(), self._values.flat, strict=True), 8)
        lines = [f"{label_text(key)}: {entry!r}" for key, entry in shown]
        return "\n".join([*lines, *[f"... {self.size} in all"] * (self.size > 8)])


def with_labels(data: Any) -> Any:
    """pandas and xarray data and dicts as labelled arrays; anything else as it is."""
    if isinstance(data, Mapping):
        values = np.fromiter(data.values(), dtype=object, count=len(data))
        return LabelledArray(values.view(SymbolicArray), [list(data)])
    if axes := axes_of(data):
        return LabelledArray(as_objects(data).view(SymbolicArray), list(map(list, axes)))
    return data


def entrywise(function: Callable[..., Any], *operands: Any) -> Any:
    """``function`` of the entries of broadcast arrays, aligned by the labels that they have."""
    return _on_aligned(partial(by_position, function), *operands)


def _on_aligned(function: Callable[..., Any], *operands: Any) -> Any:
    """``function`` of arrays, after aligning all with the labelled one that has the most axes."""
    if calling_package() == "xarray":
        raise TypeError(
            "xarray drops its labels before it passes an operation on. Put the variables on the "
            "left, as in x * data, or call data.to_pandas()."
        )
    given = list(map(with_labels, operands))
    labelled = [each for each in given if isinstance(each, LabelledArray)]
    if not labelled:
        return function(*operands)
    # If several have the most axes, an array of variables sets the order, not pandas data or a
    # dict.
    own = [each for each in operands if isinstance(each, LabelledArray)]
    frame = max([*own, *labelled], key=lambda each: each.ndim)
    values = function(*(each._values if each is frame else frame.aligned(each) for each in given))
    return LabelledArray(values, frame.labels) if values.shape == frame.shape else values


def _product(left: Any, right: Any) -> Any:
    if isinstance(left, LabelledArray) and isinstance(right, LabelledArray):
        right = right.reordered(0, left.labels[-1])
    first, second = (getattr(each, "_values", each) for each in (left, right))
    first, second = (a if sparse.issparse(a) else np.asanyarray(a) for a in (first, second))
    if max(first.ndim, second.ndim) > 2:
        raise ValueError("@ takes labelled arrays of one or two axes. Multiply, and use sum(axis).")
    rows = left.labels[:-1] if isinstance(left, LabelledArray) else [None] * (first.ndim - 1)
    columns = right.labels[1:] if isinstance(right, LabelledArray) else [None] * (second.ndim - 1)
    values, labels = first @ second, [*rows, *columns]
    if all(each is None for each in labels):
        return values
    sized = zip(labels, values.shape, strict=True)
    return LabelledArray(values, [list(range(n)) if each is None else each for each, n in sized])


def _refuse_to_drop_labels() -> NoReturn:
    raise TypeError(
        "This would drop the array's labels, and pair its entries by position. To keep them, use "
        "the array itself, as in data @ x, or pass pd.Series(dict(x.items())). To go by position, "
        "pass x.to_numpy()."
    )


def _labelled(values: Any, labels: Sequence[Labels]) -> Any:
    return LabelledArray(values, labels) if labels else values


def _is_mask(key: Any, labels: Labels) -> bool:
    """Whether ``key`` holds truth values, of any dtype, that are not themselves the labels."""
    if getattr(key, "dtype", None) == np.bool_ and np.ndim(key):
        return True
    if isinstance(key, Mapping):
        key = list(key.values())
    is_array = isinstance(key, list) or getattr(key, "ndim", 0) > 0
    if not is_array or any(map(_is_bool, labels[:2])):
        return False
    return any(map(_is_bool, np.fromiter(key, object) if isinstance(key, list) else np.ravel(key)))


def _selected(mask: Any, shape: tuple[int, ...]) -> NDArray:
    """The flat positions at which a mask, already in the array's order, is true."""
    if (mask := np.asarray(mask, dtype=object)).shape != shape:
        raise IndexError(f"A mask of shape {mask.shape} does not fit the shape {shape}.")
    if others := [entry for entry in mask.flat if not _is_bool(entry)]:
        raise ValueError(
            f"A mask holds only True and False, but this one also has {others[0]!r}. Fill in "
            "missing values first, as with fillna(False)."
        )
    return np.flatnonzero(mask.astype(bool))


def _check_slice(key: slice, labels: Labels) -> None:
    """Refuse a slice whose ends must be meant as labels, such as years."""
    for end in (end for end in (key.start, key.stop) if end is not None):
        if not isinstance(end, Integral) or _is_past_positions(int(end), labels):
            raise IndexError(
                f"A slice goes by position, and {end!r} is none of the {len(labels)} positions. To "
                "slice by label, list them: x[[k for k in x.labels[0] if first <= k <= last]]."
            )


def _is_past_positions(end: int, labels: Labels) -> bool:
    """Whether ``end`` is nearer to the labels than to the positions. A window may overshoot."""
    if abs(end) <= len(labels):
        return False
    numbers = [float(cast(Real, label)) for label in labels if isinstance(label, Real)]
    is_among = bool(numbers) and min(*numbers, 0) <= end <= max(numbers)
    return is_among and min(abs(end - number) for number in numbers) < abs(end) - len(labels)


def _place_of(label: Any, places: dict[Hashable, int], labels: Labels) -> int:
    """The position of one label. True and False, which equal 1 and 0, match only themselves."""
    place = places.get(label) if isinstance(label, Hashable) else None
    if place is None or (_is_bool(label) and not _is_bool(labels[place])):
        listed = ", ".join(map(repr, labels[:8])) + ", ..." * (len(labels) > 8)
        raise KeyError(f"{label!r} is not among the labels {listed}. By position: to_numpy().")
    return place


def _cross_section(key: tuple[Any, ...], labels: Labels) -> dict[Hashable, int]:
    """For a key such as ``[:, 1]`` on tuples: what is left of each match, and its position."""
    free = [k for k, part in enumerate(key) if isinstance(part, slice) and part == slice(None)]
    found: dict[Hashable, int] = {}
    for place, label in enumerate(labels):
        if not (isinstance(label, tuple) and len(label) == len(key)):
            continue
        if all(k in free or part == key[k] for k, part in enumerate(label)):
            rest = tuple(label[k] for k in free)
            found[rest if rest[1:] else rest[0]] = place
    if not found:
        raise KeyError(f"No label matches {key!r}. Give a label or a bare ':' for each part.")
    return found


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)
