"""What an index selects along one labelled axis: labels, a slice or a mask.

A mask is any list or Series of truth values. A slice goes by position, so one whose ends can only
be labels, such as years, is refused.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Labels = list[Hashable]


def is_mask(key: Any, labels: Labels) -> bool:
    """Whether ``key`` holds truth values, of any dtype, that are not themselves the labels."""
    if getattr(key, "dtype", None) == np.bool_ and np.ndim(key):
        return True
    if isinstance(key, Mapping):
        key = list(key.values())
    is_array = isinstance(key, list) or getattr(key, "ndim", 0) > 0
    if not is_array or any(map(_is_bool, labels[:2])):
        return False
    return any(map(_is_bool, np.fromiter(key, object) if isinstance(key, list) else np.ravel(key)))


def selected(mask: Any, shape: tuple[int, ...]) -> NDArray:
    """The flat positions at which a mask, already in the array's order, is true."""
    if (mask := np.asarray(mask, dtype=object)).shape != shape:
        raise IndexError(f"A mask of shape {mask.shape} does not fit the shape {shape}.")
    if others := [entry for entry in mask.flat if not _is_bool(entry)]:
        raise ValueError(
            f"A mask holds only True and False, but this one also has {others[0]!r}. Fill in "
            "missing values first, as with fillna(False)."
        )
    return np.flatnonzero(mask.astype(bool))


def check_slice(key: slice, labels: Labels) -> None:
    """Refuse a slice whose ends must be meant as labels."""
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


def place_of(label: Any, places: dict[Hashable, int], labels: Labels) -> int:
    """The position of one label. True and False, which equal 1 and 0, match only themselves."""
    place = places.get(label) if isinstance(label, Hashable) else None
    if place is None or (_is_bool(label) and not _is_bool(labels[place])):
        listed = ", ".join(map(repr, labels[:8])) + ", ..." * (len(labels) > 8)
        raise KeyError(f"{label!r} is not among the labels {listed}. By position: to_numpy().")
    return place


def cross_section(key: tuple[Any, ...], labels: Labels) -> dict[Hashable, int]:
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
