"""The parameters that ``minimize`` trains, as one flat vector in a box."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..autodiff.arguments import Piece, as_arguments, concatenate
from ..autodiff.arrays import as_numpy, epsilon_of, is_torch


class Parameters:
    """An array, or a tree of arrays, for autograd, JAX or PyTorch.

    Attributes:
        first: the given values, moved into the box.
        lower, upper: the box.
        epsilon: the machine epsilon of the least precise array.
    """

    def __init__(self, params: Any, bounds: Any = None) -> None:
        jax = sys.modules.get("jax")
        self._is_jax = bool(jax and any(isinstance(x, jax.Array) for x in jax.tree.leaves(params)))
        leaves, self._tree = _flatten(params, self._is_jax)
        if not any(math.prod(np.shape(leaf)) for leaf in leaves):
            raise ValueError("params is empty. Give the parameters to start from.")
        argnums = range(len(leaves)) if self._is_jax else None
        self._arguments = as_arguments(_trainable(leaves, self._is_jax), argnums)
        self.shapes, self.epsilon = self._arguments.shapes, epsilon_of(self._arguments.trainable)
        self.lower, self.upper = _box(bounds, self.shapes, len(self._arguments.flat))
        self.first = self.clip(self._arguments.flat)

    def clip(self, flat: NDArray) -> NDArray:
        return np.clip(flat, self.lower, self.upper)

    def moved(self, flat: NDArray, spread: float | NDArray, rng: np.random.Generator) -> NDArray:
        """A random point of the box, in which no entry is further than ``spread`` from ``flat``."""
        return rng.uniform(self.clip(flat - spread), self.clip(flat + spread))

    def rebuild(self, flat: NDArray) -> Any:
        """In the form that the user gave."""
        return self._joined(*self._arguments.rebuild(flat))

    def fixed(self, flat: NDArray) -> Any:
        """The same with plain arrays, which nothing differentiates."""
        leaves = self._arguments.rebuild(flat)
        return self._joined(*(x.detach() if is_torch(x) else np.asarray(x) for x in leaves))

    def restored(self, params: Any) -> Any:
        """In the form that the user gave, from any form that has the same leaves."""
        leaves = _flatten(params, self._is_jax)[0]
        return self.rebuild(concatenate(leaves[k] for k in self._arguments.positions))

    def differentiate(self, function: Callable[[Any], Any], flat: NDArray) -> Piece:
        """The flattened outputs of ``function(params)``, and their vector-Jacobian product."""
        leaves = self._arguments.rebuild(flat)
        return self._arguments.differentiate(lambda *own: function(self._joined(*own)), leaves)

    def check_differentiable(self, function: Any) -> None:
        self._arguments.check_differentiable(function)

    def _joined(self, *leaves: Any) -> Any:
        if self._is_jax:
            return self._tree.unflatten(leaves)
        return qml.pytrees.unflatten(list(leaves), self._tree)


def frozen(tree: Any) -> Any:
    """``tree`` with no tensor marked as trainable, so that no circuit is spent on its gradient."""
    if type(tree) is dict:
        return {key: frozen(entry) for key, entry in tree.items()}
    if type(tree) in (list, tuple):
        return type(tree)(map(frozen, tree))
    if is_torch(tree):
        return tree.detach()
    is_marked = isinstance(tree, qml.numpy.tensor) and tree.requires_grad
    return qml.numpy.array(tree, requires_grad=False) if is_marked else tree


def _flatten(params: Any, is_jax: bool) -> tuple[list[Any], Any]:
    if is_jax:
        return sys.modules["jax"].tree.flatten(params)
    # A module's state_dict is an OrderedDict, which PennyLane would take for a leaf.
    params = dict(params) if isinstance(params, dict) else params
    return qml.pytrees.flatten(params, is_leaf=_is_array)


def _is_array(entry: Any) -> bool:
    """Nested lists of plain numbers are one array."""
    if isinstance(entry, list | tuple):
        return all(
            not (isinstance(own, np.ndarray) or is_torch(own)) and _is_array(own) for own in entry
        )
    return not isinstance(entry, dict)


def _trainable(leaves: list[Any], is_jax: bool) -> list[Any]:
    """All leaves, except tensors that the user has frozen beside others."""
    is_any_marked = any(getattr(leaf, "requires_grad", False) for leaf in leaves)
    arrays, tensor = [], next(filter(is_torch, leaves), None)
    for leaf in leaves:
        if (array := np.array(as_numpy(leaf))).dtype.kind not in "iuf":
            raise TypeError(f"params must be real numbers, or arrays of them, got {leaf!r}.")
        array = array if array.dtype.kind == "f" else array.astype(float)
        is_trained = getattr(leaf, "requires_grad", True) or not is_any_marked
        make = partial(qml.numpy.array, requires_grad=is_trained)
        if tensor is not None:
            place = (leaf if is_torch(leaf) else tensor).device
            make = partial(sys.modules["torch"].tensor, device=place, requires_grad=is_trained)
        arrays.append((sys.modules["jax"].numpy.asarray if is_jax else make)(array))
    return arrays


def _box(bounds: Any, shapes: list[tuple[int, ...]], size: int) -> tuple[NDArray, NDArray]:
    try:
        sides = (None, None) if bounds is None else _sides(bounds, size)
        lower, upper = (
            _side(side, no_limit, shapes, size)
            for side, no_limit in zip(sides, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a tuple (lower, upper) of numbers, arrays or None, or else a list with "
            f"one such tuple for each of the {size} parameters. Got {bounds!r}."
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"bounds leaves no room: a lower one is NaN or too high in {bounds!r}.")
    return lower, upper


def _sides(bounds: Any, size: int) -> Any:
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    are_pairs = len(bounds) == size and all(np.shape(pair) == (2,) for pair in bounds)
    if are_pairs and (size != 2 or all(isinstance(pair, tuple) for pair in bounds)):
        return [list(side) for side in zip(*bounds, strict=True)]
    if are_pairs and not isinstance(bounds, tuple):
        raise ValueError("Two pairs for two parameters can be read both ways.")
    return bounds


def _side(side: Any, no_limit: float, shapes: list[tuple[int, ...]], size: int) -> NDArray:
    given = np.array(side, dtype=object)
    array = np.where(np.equal(given, None), no_limit, given).astype(float)  # type: ignore[call-overload]
    if array.shape == (size,):
        return array
    return np.concatenate([np.broadcast_to(array, shape).ravel() for shape in shapes])
