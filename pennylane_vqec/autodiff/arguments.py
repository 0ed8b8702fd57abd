"""A function's positional arguments, of which the trainable ones form one flat vector."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd.tracer import getval
from numpy.typing import NDArray

from ..warning import warn
from .arrays import as_numpy, is_sequence, is_torch, leaves_of

Function = Callable[..., Any]
#: One function's values, and the map from weights on them to a flat gradient.
Piece = tuple[NDArray, Callable[[NDArray], NDArray]]
Argnums = int | Sequence[int] | None


class Arguments(ABC):
    """A function's arguments, behind one interface for autograd, JAX and PyTorch.

    Attributes:
        positions: the indices of the arguments that are trained.
        trainable, shapes, flat: the trained arrays, their shapes, and all joined into one vector.
        is_rest_data: whether the user has said that the other arguments are not to be trained.
    """

    is_rest_data = False

    def __init__(self, args: Sequence[Any], positions: list[int], trainable: list[Any]) -> None:
        self._args, self.positions, self.trainable = args, positions, trainable
        self.flat, self.shapes = concatenate(trainable), [tuple(each.shape) for each in trainable]
        if not np.isfinite(self.flat).all():
            raise ValueError("The parameters are NaN or infinite. Start from finite values.")

    def rebuild(self, flat: NDArray) -> list[Any]:
        """All the arguments, with the trainable ones read from ``flat``."""
        return self._with(map(self._like, self.trainable, self.split(flat)))

    @abstractmethod
    def _like(self, old: Any, numbers: NDArray) -> Any:
        """A trainable array of the same kind as ``old``."""

    def _with(self, trainable: Iterable[Any]) -> list[Any]:
        new = dict(zip(self.positions, trainable, strict=True))
        return [new.get(position, arg) for position, arg in enumerate(self._args)]

    @abstractmethod
    def differentiate(self, function: Function, args: list[Any]) -> Piece:
        """The values from one forward pass, and their vector-Jacobian product.

        Repeated products run no more circuits, since PennyLane caches a circuit's Jacobian.
        """

    def blocks_of(self, jacobian: Any) -> list[Any]:
        """Split the result of a ``grad_fn`` into one block for each trainable array."""
        leaves, count = list(leaves_of(jacobian)), len(self.shapes)
        if len(leaves) % count or len(leaves) == count:
            return leaves
        # A function that returns a tuple has a tuple of derivatives, with the outputs first.
        return [
            np.concatenate([as_numpy(leaf).reshape(-1, *shape) for leaf in leaves[k::count]])
            for k, shape in enumerate(self.shapes)
        ]

    def check_differentiable(self, function: Function) -> None:  # noqa: B027
        """Refuse a function that this kind of array is known not to pass through."""

    def frozen_leaves(self) -> list[str]:
        """Each leaf that looks trainable and is not trained, by its place, with the remedy."""
        trained = set(map(id, self.trainable))
        return [
            f"argument {position}{path} {reason}"
            for position, arg in enumerate(self._args)
            if position in self.positions or not self.is_rest_data
            for path, leaf in _named_leaves(arg)
            if id(leaf) not in trained
            and (reason := _why_frozen(leaf, bool(path), position in self.positions))
        ]

    def split(self, flat: NDArray) -> list[NDArray]:
        """A flat vector as arrays shaped like the trainable ones."""
        parts = np.split(flat, np.cumsum(list(map(math.prod, self.shapes[:-1])), dtype=int))
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]


class AutogradArguments(Arguments):
    """Trains the arrays that have ``requires_grad=True``."""

    def __init__(self, args: Sequence[Any], positions: list[int]) -> None:
        for position in positions:
            if not isinstance(arg := args[position], np.ndarray) or arg.dtype.kind != "f":
                raise ValueError(
                    f"Argument {position} is trainable, so it must be a qml.numpy array of floats, "
                    f"got {type(arg).__name__} of {arg.dtype}."
                )
        super().__init__(args, positions, [args[k] for k in positions])

    def _like(self, old: Any, numbers: NDArray) -> Any:
        return qml.numpy.array(numbers, dtype=old.dtype, requires_grad=True)

    def check_differentiable(self, function: Function) -> None:
        if type(function).__module__.startswith("catalyst."):
            raise TypeError(
                "autograd cannot differentiate a qml.qjit function. Pass JAX arrays, as "
                "jax.numpy.array(params), in place of qml.numpy ones."
            )

    def differentiate(self, function: Function, args: list[Any]) -> Piece:
        def flat_output(*args: Any) -> Any:
            if any(map(is_torch, leaves_of(output := function(*args)))):
                raise TypeError(
                    "The function returns PyTorch tensors, which autograd cannot differentiate. "
                    "Pass the parameters as PyTorch tensors with requires_grad=True."
                )
            return flatten(output)

        vjp, values = autograd.make_vjp(flat_output, self.positions)(*args)
        # With max_diff=2, PennyLane leaves its results in a box of the trace that has ended.
        return getval(values), lambda weights: concatenate(map(getval, vjp(weights)))

    def blocks_of(self, jacobian: Any) -> list[Any]:
        return list(jacobian) if len(self.positions) > 1 and np.iterable(jacobian) else [jacobian]


class JaxArguments(Arguments):
    """Trains every JAX array of floats, also inside tuples, dicts and other pytrees."""

    def __init__(self, args: Sequence[Any], positions: list[int]) -> None:
        self._leaves, self._tree = _jax().tree.flatten([args[k] for k in positions])
        if any(isinstance(leaf, _jax().core.Tracer) for leaf in self._leaves):
            raise ValueError(
                "This optimizer keeps its multipliers in Python, so a step cannot run under "
                "jax.jit or another transform. Jit the objective and call step outside, or use "
                "pennylane_vqec.jax.PPD, whose step is pure."
            )
        super().__init__(args, positions, list(filter(_is_jax_float, self._leaves)))

    def _like(self, old: Any, numbers: NDArray) -> Any:
        return _jax().numpy.asarray(numbers, dtype=old.dtype)

    def _with(self, trainable: Iterable[Any]) -> list[Any]:
        new = iter(trainable)
        leaves = [next(new) if _is_jax_float(leaf) else leaf for leaf in self._leaves]
        return super()._with(self._tree.unflatten(leaves))

    def differentiate(self, function: Function, args: list[Any]) -> Piece:
        jax = _jax()

        def flat_output(trainable: list[Any]) -> Any:
            return flatten(function(*self._with(trainable)), jax.numpy)

        leaves = jax.tree.leaves([args[k] for k in self.positions])
        values, vjp = jax.vjp(flat_output, list(filter(_is_jax_float, leaves)))

        def pullback(weights: NDArray) -> NDArray:
            return concatenate(vjp(jax.numpy.asarray(weights, values.dtype))[0])

        return np.asarray(values), partial(_rescaled, pullback)

    def blocks_of(self, jacobian: Any) -> list[Any]:
        return super().blocks_of(_jax().tree.leaves(jacobian))


class TorchArguments(Arguments):
    """Trains the tensors that have ``requires_grad=True``. Those given are left as they are."""

    def __init__(self, args: Sequence[Any], positions: list[int]) -> None:
        for position in positions:
            if not (is_torch(arg := args[position]) and arg.is_floating_point()):
                raise ValueError(
                    f"Argument {position} is trained beside PyTorch tensors, so it must be one of "
                    f"real floats, got {type(arg).__name__} of {arg.dtype}."
                )
        super().__init__(args, positions, [args[k] for k in positions])

    def _like(self, old: Any, numbers: NDArray) -> Any:
        return old.new_tensor(numbers, requires_grad=True)

    def differentiate(self, function: Function, args: list[Any]) -> Piece:
        from .torch_graph import INDEPENDENT, joined, pullback_of

        with sys.modules["torch"].enable_grad():
            output = function(*args)
            values, tensors = flatten(output), [args[k] for k in self.positions]
            vjp = pullback_of(joined(list(leaves_of(output))), tensors)

        def pullback(weights: NDArray) -> NDArray:
            pairs = list(zip(vjp(weights), self.shapes, strict=True))
            if all(gradient is None for gradient, _ in pairs):
                warn(INDEPENDENT)
            return concatenate(np.zeros(shape) if g is None else g for g, shape in pairs)

        return values, partial(_rescaled, pullback)


def as_arguments(args: Sequence[Any], argnums: Argnums = None) -> Arguments:
    """For autograd or PyTorch if any has ``requires_grad=True``, and otherwise for JAX."""
    named = range(len(args)) if argnums is None else _positions(argnums, len(args))
    kind: Callable[..., Arguments] = JaxArguments
    if positions := [k for k in named if getattr(args[k], "requires_grad", False)]:
        kind = TorchArguments if is_torch(args[positions[0]]) else AutogradArguments
    elif _jax():
        positions = [k for k in named if any(map(_is_jax_float, _jax().tree.leaves(args[k])))]
    if argnums is None and kind is JaxArguments and len(positions) > 1:
        raise ValueError(
            f"Arguments {positions} hold JAX arrays, and some may be data. Say which to train, as "
            f"in jax.grad: argnums={positions[0]}, or argnums={tuple(positions)} for all."
        )
    if not positions or (argnums is not None and positions != named):
        among = "" if argnums is None else f" in one of the arguments argnums={argnums}"
        raise ValueError(
            f"Nothing is trainable{among}. A plain NumPy array or a list is frozen; use "
            "qml.numpy.array(params, requires_grad=True), a PyTorch tensor with "
            "requires_grad=True, or a JAX array of floats."
        )
    arguments = kind(args, positions)
    arguments.is_rest_data = argnums is not None
    return arguments


def _positions(argnums: Any, n_args: int) -> list[int]:
    listed = list(argnums) if np.iterable(argnums) else [argnums]
    valid = [k for k in listed if np.issubdtype(type(k), np.integer) and -n_args <= k < n_args]
    if len({k % n_args for k in valid}) != len(listed):
        raise ValueError(f"argnums={argnums!r} must be distinct positions in {n_args} arguments.")
    return [int(k) % n_args for k in valid]


def _rescaled(pullback: Callable[[NDArray], NDArray], weights: NDArray) -> NDArray:
    """``pullback(weights)``, where large multipliers would overflow in single precision."""
    size = np.abs(weights).max(initial=0.0) or 1.0
    return size * pullback(weights / size)


def _named_leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, Mapping | list | tuple):
        for key, entry in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
            yield from _named_leaves(entry, f"{path}[{key!r}]")
    elif _jax() and not isinstance(tree, qml.operation.Operator):
        for keys, leaf in _jax().tree_util.tree_leaves_with_path(tree):
            yield path + _jax().tree_util.keystr(keys), leaf
    else:
        yield path, tree


def _why_frozen(leaf: Any, is_nested: bool, is_beside_trained: bool) -> str | None:
    if getattr(leaf, "requires_grad", False) and is_nested:
        return "is a tensor inside a list or a dict; pass it as an argument of its own"
    if _jax() and _is_jax_float(leaf):
        return "is a JAX array beside qml.numpy tensors; use one kind for all parameters"
    is_jax = _jax() and isinstance(leaf, _jax().Array)
    is_number = isinstance(leaf, float | complex | np.ndarray | np.generic)
    if not (is_jax or (is_number and is_beside_trained)):
        return None
    if np.iscomplexobj(leaf):
        return "is complex; train its real and imaginary parts as two arrays"
    is_float = np.issubdtype(getattr(leaf, "dtype", float), np.floating)
    return "is no JAX array; wrap it in jax.numpy.asarray" if is_float else None


def _jax() -> Any:
    """The ``jax`` module, or None. A caller that passes JAX arrays has already imported it."""
    return sys.modules.get("jax")


def _is_jax_float(leaf: Any) -> bool:
    return isinstance(leaf, _jax().Array) and _jax().numpy.issubdtype(leaf.dtype, np.floating)


def flatten(output: Any, library: Any = anp) -> Any:
    """Numbers, arrays and nested tuples of them as one vector that ``library`` can trace."""
    if is_sequence(output):
        return library.concatenate([np.empty(0), *(flatten(entry, library) for entry in output)])
    output = as_numpy(output) if is_torch(output) else output
    kind = (output.dtype if hasattr(output, "dtype") else np.asarray(output).dtype).kind
    if kind not in "iufc":
        raise TypeError(
            f"The objective and the constraints must return numbers, got {output!r}. "
            "Write a constraint g <= b as a function that returns g - b."
        )
    return library.ravel(output) * 1.0


def concatenate(arrays: Any) -> NDArray:
    """As one vector of doubles."""
    return np.concatenate([np.asarray(as_numpy(array), dtype=float).ravel() for array in arrays])
