"""PennyLane's calling convention, ``fn(*args, **kwargs)``, seen as an Oracle."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arguments import Arguments, Function, Piece, concatenate, flatten


class FunctionOracle:
    """The outputs of an objective and of any separate constraints, joined as [F_0, ..., F_M].

    The constructor linearizes at the current parameters, because only the values tell how many
    constraints there are. The first call of ``linearize`` reuses that result.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        arguments: Arguments,
        kwargs: dict[str, Any],
        grad_fn: Function | None,
        needs_cost: bool,
    ) -> None:
        self._functions, self._arguments, self._kwargs = functions, arguments, kwargs
        self._grad_fn, self._needs_cost = grad_fn, needs_cost
        self._n_values: int | None = None
        self._start: Piece | None = None
        self._start = self.linearize(arguments.flat)
        self.is_equality = np.zeros(len(self._start[0]) - 1, dtype=bool)

    def values(self, params: NDArray) -> NDArray:
        """One call of each function."""
        args = self._arguments.rebuild(params)
        return self._join([flatten(fn(*args, **self._kwargs)) for fn in self._functions])

    def linearize(self, params: NDArray) -> Piece:
        """One forward pass of each function."""
        start, self._start = self._start, None
        if start is not None and np.array_equal(params, self._arguments.flat):
            return start
        args = self._arguments.rebuild(params)
        objective, *constraints = self._functions
        first = self._traced if self._grad_fn is None else self._supplied
        pieces = [first(objective, args), *(self._traced(fn, args) for fn in constraints)]
        values = self._join([part for part, _ in pieces])
        cuts = np.cumsum([len(part) for part, _ in pieces[:-1]], dtype=int)

        def gradient(duals: NDArray) -> NDArray:
            weights = np.split(np.concatenate([[1.0], duals]), cuts)
            total = np.sum([back(w) for (_, back), w in zip(pieces, weights, strict=True)], axis=0)
            if not np.isfinite(total).all():
                raise ValueError(
                    "The gradient is NaN or infinite, so no step was taken. Look for a square "
                    "root, logarithm or division at zero."
                )
            return total

        return values, gradient

    def _traced(self, function: Function, args: list[Any]) -> Piece:
        return self._arguments.differentiate(partial(function, **self._kwargs), args)

    def _supplied(self, function: Function, args: list[Any]) -> Piece:
        assert self._grad_fn is not None
        jacobian = self._as_matrix(self._grad_fn(*args, **self._kwargs))
        forward = getattr(self._grad_fn, "forward", None)
        if forward is None:
            # Plain gradient descent never looks at the cost.
            unused = not self._needs_cost and len(jacobian) == len(self._functions) == 1
            forward = 0.0 if unused else function(*args, **self._kwargs)
        values = flatten(forward)
        if len(values) != len(jacobian):
            raise ValueError(
                f"The function returns {len(values)} values, but grad_fn differentiates "
                f"{len(jacobian)}. It must return the whole Jacobian, as qml.jacobian does."
            )
        return values, lambda weights: weights @ jacobian

    def _as_matrix(self, jacobian: Any) -> NDArray:
        shapes = [arg.shape for arg in self._arguments.trainable]
        blocks = [np.asarray(block, dtype=float) for block in self._arguments.blocks_of(jacobian)]
        outputs = blocks[0].shape[: blocks[0].ndim - len(shapes[0])] if blocks else ()
        if [block.shape for block in blocks] != [outputs + shape for shape in shapes]:
            raise ValueError(
                f"grad_fn returned shapes {[block.shape for block in blocks]} for trainable "
                f"arguments of shapes {shapes}. It must return what qml.jacobian would."
            )
        return np.hstack([block.reshape(np.prod(outputs, dtype=int), -1) for block in blocks])

    def _join(self, parts: list[NDArray]) -> NDArray:
        if not len(parts[0]):
            raise ValueError("The objective returned no values. It must return at least the cost.")
        if any(np.iscomplexobj(part) for part in parts):
            raise ValueError("The cost and the constraints must be real. Take the real part.")
        values = concatenate(parts)
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            what = f"Constraint {bad[0] - 1}" if bad[0] else "The cost"
            raise ValueError(f"{what} is NaN or infinite ({values[bad[0]]}), so no step was taken.")
        if self._n_values is not None:
            check_count(self._n_values - 1, len(values) - 1)
        self._n_values = len(values)
        return values


def check_count(before: int, now: int) -> None:
    """Multipliers belong to constraints by position, so their number must stay the same."""
    if before != now:
        raise ValueError(
            f"The number of constraints changed from {before} to {now}. Return the same "
            "constraints at every call, and call reset() before starting on another problem."
        )
