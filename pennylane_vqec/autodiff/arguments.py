"""Which of a function's positional arguments an optimizer trains."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..warning import warn
from .arrays import Leaves, as_numpy, is_from, is_jax, is_torch, kind_of, leaves_of, replaced
from .parameters import Trainables, in_containers, is_marked

Argnums = int | Sequence[int] | None


class Arguments(Trainables):
    """Trains the arguments with ``requires_grad=True``, or else the JAX floats in pytrees.

    Attributes:
        positions: the indices of the arguments that are trained.
    """

    def __init__(self, args: Sequence[Any], argnums: Argnums) -> None:
        self._args, self._is_rest_data = args, argnums is not None
        named = range(len(args)) if argnums is None else _positions(argnums, len(args))
        marked = [k for k in named if is_marked(args[k])]
        self.positions = marked or [k for k in named if _jax_floats(args[k])]
        if not self.positions or (argnums is not None and self.positions != named):
            among = "" if argnums is None else f" in one of the arguments argnums={argnums}"
            raise ValueError(
                f"Nothing is trainable{among}. A plain NumPy array or a list is frozen; use "
                "qml.numpy.array(params, requires_grad=True), a PyTorch tensor with "
                "requires_grad=True, or a JAX array of floats."
            )
        trained, self._by_jax = [args[k] for k in self.positions], not marked
        if self._by_jax and argnums is None and len(trained) > 1:
            raise ValueError(
                f"Arguments {self.positions} hold JAX arrays, and some may be data. Say which to "
                f"train, as in jax.grad: argnums={self.positions[0]}, or "
                f"argnums={tuple(self.positions)} for all."
            )
        if any(is_from("jax.core", "Tracer", leaf) for leaf in _jax_floats(trained)):
            raise ValueError(
                "This optimizer keeps its multipliers in Python, so a step cannot run under "
                "jax.jit or another transform. Jit the objective and call step outside, or use "
                "pennylane_vqec.jax.PPD, whose step is pure."
            )
        for k in marked:
            if kind_of(args[k]) != "float" or is_torch(args[k]) != is_torch(trained[0]):
                raise ValueError(
                    f"Argument {k} is trainable, so it must be an array of floats, of the same "
                    f"library as the others. Got {type(args[k]).__name__} of {args[k].dtype}."
                )
        super().__init__(Leaves(trained, is_marked if marked else _is_jax_float, self._by_jax))

    def warn_of_untrained(self) -> None:
        """Name each leaf that looks trainable and is not trained, with the remedy."""
        if found := list(self._untrained()):
            listed = ". ".join(found[:3]) + ". ..." * (len(found) > 3)
            warn(f"Not trained: {listed}. Pass fixed data by keyword to silence this.")

    def _untrained(self) -> Iterator[str]:
        for k, arg in enumerate(self._args):
            if k in self.positions and self._by_jax:
                paths = sys.modules["jax"].tree_util
                for path, leaf in paths.tree_leaves_with_path(arg, _is_operator):
                    if _is_inexact(leaf) and not _is_jax_float(leaf):
                        place = f"argument {k}{paths.keystr(path)}"
                        yield f"{place} is complex or no JAX array; make it JAX arrays of floats"
            elif k not in self.positions and not self._is_rest_data:
                if in_containers(arg, is_marked).chosen:
                    yield f"argument {k} holds a tensor; pass that as an argument of its own"
                if in_containers(arg, lambda leaf: is_jax(leaf) and _is_inexact(leaf)).chosen:
                    yield f"argument {k} holds a JAX array; use one kind for all parameters"

    def as_matrix(self, jacobian: Any) -> NDArray:
        """What a ``grad_fn`` returns, with a row for each value and a column for each parameter."""
        count = len(self.shapes)
        if self._by_jax or is_torch(self._leaves.chosen[0]):
            jacobian = (sys.modules["jax"].tree.leaves if self._by_jax else leaves_of)(jacobian)
        elif count == 1 or not np.iterable(jacobian):
            jacobian = [jacobian]
        blocks = [as_numpy(block).astype(float) for block in jacobian]
        # A function that returns a tuple has a tuple of derivatives, with the outputs first.
        groups = [blocks[k : k + count] for k in range(0, len(blocks), count)] or [[]]
        return np.vstack(list(map(self._as_rows, groups)))

    def _as_rows(self, blocks: list[NDArray]) -> NDArray:
        outputs = blocks[0].shape[: blocks[0].ndim - len(self.shapes[0])] if blocks else ()
        if [block.shape for block in blocks] != [outputs + shape for shape in self.shapes]:
            raise ValueError(
                f"grad_fn returned shapes {[block.shape for block in blocks]} for trainable "
                f"arguments of shapes {self.shapes}. It must return what qml.jacobian would."
            )
        return np.hstack([block.reshape(math.prod(outputs), -1) for block in blocks])

    def _tree_with(self, arrays: Iterable[Any]) -> list[Any]:
        return replaced(self._args, self.positions, super()._tree_with(arrays))


def _positions(argnums: Any, n_args: int) -> list[int]:
    listed = list(argnums) if np.iterable(argnums) else [argnums]
    valid = [k for k in listed if np.issubdtype(type(k), np.integer) and -n_args <= k < n_args]
    if len({k % n_args for k in valid}) != len(listed):
        raise ValueError(f"argnums={argnums!r} must be distinct positions in {n_args} arguments.")
    return [int(k) % n_args for k in valid]


def _jax_floats(tree: Any) -> list[Any]:
    return Leaves(tree, _is_jax_float, by_jax=True).chosen if sys.modules.get("jax") else []


def _is_jax_float(leaf: Any) -> bool:
    return is_jax(leaf) and kind_of(leaf) == "float"


def _is_inexact(leaf: Any) -> bool:
    return kind_of(leaf) in ("float", "complex")


def _is_operator(node: Any) -> bool:
    return isinstance(node, qml.operation.Operator)
