"""A tree of parameters for autograd, JAX or PyTorch, as one flat vector."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .arrays import (
    Leaves,
    as_numpy,
    bridge_of,
    concatenate,
    epsilon_of,
    is_from,
    is_jax,
    is_torch,
    kind_of,
)
from .linearization import Linearization


class Trainables:
    """The chosen leaves of a tree, joined as ``flat``. Those given are left as they are.

    Attributes:
        shapes: that of each chosen leaf.
        epsilon: the machine epsilon of the least precise one.
    """

    def __init__(self, leaves: Leaves) -> None:
        self._leaves, bridge = leaves, bridge_of(leaves.chosen)
        # By way of the framework, since JAX may lower their precision.
        arrays = [as_numpy(bridge.trainable(_as_floats(leaf), leaf)) for leaf in leaves.chosen]
        self.flat, self.epsilon = concatenate(arrays), epsilon_of(arrays)
        self.shapes, self._dtypes = [each.shape for each in arrays], [each.dtype for each in arrays]
        if not np.isfinite(self.flat).all():
            raise ValueError("The parameters are NaN or infinite. Start from finite values.")

    def split(self, flat: NDArray) -> list[NDArray]:
        """A flat vector as arrays shaped like the chosen leaves."""
        parts = np.split(flat, np.cumsum(list(map(math.prod, self.shapes[:-1])), dtype=int))
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def rebuild(self, flat: NDArray) -> Any:
        """In the form that the user gave."""
        return self._tree_with(self._arrays(flat))

    def linearize(self, function: Callable[[Any], Any], flat: NDArray) -> Linearization:
        """The flattened outputs of ``function(rebuild(flat))``, from one forward pass."""
        arrays = self._arrays(flat)
        values, vjp = bridge_of(arrays).vjp(lambda *own: function(self._tree_with(own)), arrays)

        def pullback(weights: NDArray) -> NDArray:
            # Large multipliers would overflow in single precision.
            size = np.abs(weights).max(initial=0.0) or 1.0
            return size * concatenate(vjp(weights / size))

        return Linearization(flat, values, pullback, epsilon=self.epsilon)

    def check_differentiable(self, function: Any) -> None:
        """Refuse a function that these arrays are known not to pass through."""
        if is_from("catalyst", "QJIT", function) and not any(map(is_jax, self._leaves.chosen)):
            raise TypeError(
                "Only JAX can differentiate a qml.qjit function. Pass JAX arrays, as "
                "jax.numpy.array(params), in place of qml.numpy ones."
            )

    def _arrays(self, flat: NDArray) -> list[Any]:
        bridge = bridge_of(self._leaves.chosen)
        parts = zip(self.split(flat), self._dtypes, self._leaves.chosen, strict=True)
        return [bridge.trainable(part.astype(dtype), like) for part, dtype, like in parts]

    def _tree_with(self, arrays: Iterable[Any]) -> Any:
        return self._leaves.replaced(arrays)


class Parameters(Trainables):
    """What ``minimize`` trains: all leaves, except tensors that the user has frozen beside others.

    Attributes:
        first: the given values, moved into the box.
        lower, upper: the box.
    """

    def __init__(self, params: Any, bounds: Any = None) -> None:
        jax = sys.modules.get("jax")
        self._by_jax = bool(jax and any(map(is_jax, jax.tree.leaves(params))))
        leaves = self._walk(params).chosen
        if not any(math.prod(np.shape(leaf)) for leaf in leaves):
            raise ValueError("params is empty. Give the parameters to start from.")
        has_marks = any(map(is_marked, leaves))
        super().__init__(
            self._walk(params, lambda leaf: getattr(leaf, "requires_grad", True) or not has_marks)
        )
        self.lower, self.upper = _box(bounds, self.shapes, len(self.flat))
        self.first = self.clip(self.flat)

    def clip(self, flat: NDArray) -> NDArray:
        return np.clip(flat, self.lower, self.upper)

    def moved(self, flat: NDArray, spread: float | NDArray, rng: np.random.Generator) -> NDArray:
        """A random point of the box, in which no entry is further than ``spread`` from ``flat``."""
        return rng.uniform(self.clip(flat - spread), self.clip(flat + spread))

    def fixed(self, flat: NDArray) -> Any:
        """``rebuild(flat)`` with plain arrays, which nothing differentiates."""
        leaves = self._walk(self.rebuild(flat))
        return leaves.replaced(x.detach() if is_torch(x) else np.asarray(x) for x in leaves.chosen)

    def restored(self, params: Any) -> Any:
        """In the form that the user gave, from any form that has the same leaves."""
        leaves = self._walk(params).chosen
        return self.rebuild(concatenate(leaves[k] for k in self._leaves.places))

    def _walk(self, params: Any, is_chosen: Callable[[Any], Any] = lambda _: True) -> Leaves:
        if self._by_jax:
            return Leaves(params, is_chosen, by_jax=True)
        # A module's state_dict is an OrderedDict, which PennyLane would take for a leaf.
        params = dict(params) if isinstance(params, dict) else params
        return Leaves(params, is_chosen, by_jax=False, is_leaf=_is_array)


def is_marked(leaf: Any) -> bool:
    """Whether this is a tensor of ``qml.numpy`` or PyTorch with ``requires_grad=True``."""
    return (isinstance(leaf, qml.numpy.tensor) or is_torch(leaf)) and leaf.requires_grad


def in_containers(tree: Any, is_chosen: Callable[[Any], bool]) -> Leaves:
    """Leaves of plain dicts, lists and tuples. An operator's own numbers are not among them."""
    return Leaves(tree, is_chosen, False, lambda node: type(node) not in (dict, list, tuple))


def frozen(tree: Any) -> Any:
    """``tree`` with no tensor marked as trainable, so that no circuit is spent on its gradient."""
    marked = in_containers(tree, is_marked)
    return marked.replaced(
        leaf.detach() if is_torch(leaf) else qml.numpy.array(leaf, requires_grad=False)
        for leaf in marked.chosen
    )


def _is_array(entry: Any) -> bool:
    """Nested lists of plain numbers are one array."""
    if isinstance(entry, list | tuple):
        return all(
            not (isinstance(own, np.ndarray) or is_torch(own)) and _is_array(own) for own in entry
        )
    return not isinstance(entry, dict)


def _as_floats(leaf: Any) -> NDArray:
    if (kind := kind_of(array := as_numpy(leaf))) not in ("int", "float"):
        raise TypeError(f"params must be real numbers, or arrays of them, got {leaf!r}.")
    return array.astype(float) if kind == "int" else array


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
