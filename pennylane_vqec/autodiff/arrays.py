"""The arrays of any library, in trees of parameters and in a function's output."""

from __future__ import annotations

import importlib
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from numpy.typing import NDArray


def is_from(library: str, kind: str, thing: Any) -> bool:
    """``isinstance`` for an optional library. Whoever passes its objects has imported it."""
    return isinstance(thing, getattr(sys.modules.get(library), kind, ()))


def is_torch(array: Any) -> bool:
    return is_from("torch", "Tensor", array)


def is_jax(array: Any) -> bool:
    return is_from("jax", "Array", array)


def kind_of(array: Any) -> str | None:
    """Whether a number or any library's array is "int", "float" or "complex", in any precision."""
    name = str(getattr(array, "dtype", type(array).__name__))
    found = re.fullmatch(r"(?:torch\.)?[bu]?(int|float|complex)\d*", name)
    return found[1] if found else None


def bridge_of(arrays: Sequence[Any]) -> Any:
    """The module that differentiates these arrays."""
    name = "torch" if any(map(is_torch, arrays)) else "autograd"
    name = "jax" if any(map(is_jax, arrays)) else name
    return importlib.import_module(f".{name}_bridge", __package__)


def as_numpy(array: Any) -> NDArray:
    """The numbers of any library's array, with no gradient."""
    return array.numpy(force=True) if is_torch(array) else np.asarray(array)


def concatenate(arrays: Iterable[Any]) -> NDArray:
    """As one vector of doubles."""
    return np.concatenate([np.asarray(as_numpy(array), dtype=float).ravel() for array in arrays])


def epsilon_of(arrays: Sequence[Any]) -> float:
    """The machine epsilon of the least precise of these real arrays."""
    return float(np.finfo(np.float32 if any(a.dtype.itemsize < 8 for a in arrays) else float).eps)


class Leaves:
    """The ``chosen`` leaves of a pytree, which JAX walks if ``by_jax``, and otherwise PennyLane."""

    def __init__(
        self, tree: Any, is_chosen: Callable[[Any], Any], by_jax: bool, is_leaf: Any = None
    ) -> None:
        self._by_jax = by_jax
        trees = sys.modules["jax"].tree if by_jax else sys.modules["pennylane"].pytrees
        self._all, self._structure = trees.flatten(tree, is_leaf)
        self.places = [k for k, leaf in enumerate(self._all) if is_chosen(leaf)]
        self.chosen = [self._all[k] for k in self.places]

    def replaced(self, new: Iterable[Any]) -> Any:
        """The tree with these in the places of the chosen leaves."""
        leaves = replaced(self._all, self.places, new)
        if self._by_jax:
            return self._structure.unflatten(leaves)
        return sys.modules["pennylane"].pytrees.unflatten(leaves, self._structure)


def replaced(entries: Sequence[Any], places: Sequence[int], new: Iterable[Any]) -> list[Any]:
    """A copy of ``entries`` with ``new`` at these places."""
    given = dict(zip(places, new, strict=True))
    return [given.get(k, entry) for k, entry in enumerate(entries)]


def is_sequence(output: Any) -> bool:
    """Whether this is a tuple or a list, traced by autograd or not."""
    return isinstance(output, tuple | list | autograd.builtins.SequenceBox)


def leaves_of(output: Any) -> Iterator[Any]:
    """The entries of nested tuples and lists."""
    if is_sequence(output):
        for entry in output:
            yield from leaves_of(entry)
    else:
        yield output


def rows_of(output: Any) -> list[Any]:
    """A function's output as a list of real numbers and arrays, which is never empty."""
    rows = list(leaves_of(output)) or [np.empty(0)]
    for row in rows:
        if kind_of(row) not in ("int", "float"):
            raise TypeError(
                "The function must return real numbers: the cost, and then each constraint g <= b "
                f"as g - b. Got {row!r}."
            )
    return rows


def flatten(output: Any, library: Any = anp) -> Any:
    """A function's output as one vector that ``library`` can trace."""
    rows = (as_numpy(row) if is_torch(row) else row for row in rows_of(output))
    values = library.concatenate([library.ravel(row) for row in rows])
    return values * 1.0 if kind_of(values) == "int" else values


def shape_of_cost(output: Any) -> tuple[int, ...]:
    """The shape of what stands in the cost's place, or () if that is one number."""
    first = rows_of(output[0] if is_sequence(output) and len(output) else output)
    shape = tuple(np.shape(first[0])) if len(first) == 1 else (len(first),)
    if 0 in shape:
        raise ValueError("The function returned no values. It must return at least the cost.")
    is_vector_of_all = len(shape) == 1 and not is_sequence(output)
    return () if is_vector_of_all or math.prod(shape) == 1 else shape
