"""PennyLane's calling convention, ``fn(*args, **kwargs)``, seen as an Oracle."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..optimize.multipliers import check_count, check_finite, check_gradient
from .arguments import Arguments, Function, Piece, concatenate, flatten
from .arrays import as_numpy, epsilon_of
from .linearization import Linearization
from .outputs import check_outputs


class FunctionOracle:
    """The outputs of an objective and of any separate constraints, joined as [F_0, ..., F_M].

    With ``is_first``, the first linearization also checks the outputs' layout.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        arguments: Arguments,
        kwargs: dict[str, Any],
        grad_fn: Function | None,
        needs_cost: bool,
        is_first: bool,
    ) -> None:
        self._functions, self._arguments, self._kwargs = functions, arguments, kwargs
        self._grad_fn, self._needs_cost = grad_fn, needs_cost
        self._n_values: int | None = None
        self._checks_outputs, self._epsilon = is_first, epsilon_of(arguments.trainable)
        for function in functions if grad_fn is None else functions[1:]:
            arguments.check_differentiable(function)

    def values(self, params: NDArray) -> NDArray:
        """One call of each function."""
        args = self._arguments.rebuild(params)
        return self._join([flatten(fn(*args, **self._kwargs)) for fn in self._functions])

    def linearize(self, params: NDArray) -> Linearization:
        """One forward pass of each function."""
        args = self._arguments.rebuild(params)
        pieces = [
            self._supplied(args)
            if k == 0 and self._grad_fn is not None
            else self._arguments.differentiate(partial(self._call, k), args)
            for k in range(len(self._functions))
        ]
        values, self._checks_outputs = self._join([part for part, _ in pieces]), False
        cuts = np.cumsum([len(part) for part, _ in pieces[:-1]], dtype=int)

        def pullback(weights: NDArray) -> NDArray:
            shares = zip(pieces, np.split(weights, cuts), strict=True)
            total = np.sum([back(own) for (_, back), own in shares if own.any()], axis=0)
            check_gradient(np.isfinite(total).all())
            return total

        return Linearization(params, values, pullback, epsilon=self._epsilon)

    def _call(self, k: int, *args: Any) -> Any:
        output = self._functions[k](*args, **self._kwargs)
        if self._checks_outputs:
            check_outputs(self._functions[k], output, is_objective=k == 0)
        return output

    def _supplied(self, args: list[Any]) -> Piece:
        assert self._grad_fn is not None
        jacobian = self._as_matrix(self._grad_fn(*args, **self._kwargs))
        forward = getattr(self._grad_fn, "forward", None)
        if forward is None:
            # Plain gradient descent never looks at the cost.
            unused = not self._needs_cost and len(jacobian) == len(self._functions) == 1
            forward = 0.0 if unused else self._call(0, *args)
        values = flatten(forward)
        if len(values) != len(jacobian):
            raise ValueError(
                f"The function returns {len(values)} values, but grad_fn differentiates "
                f"{len(jacobian)}. It must return the whole Jacobian, as qml.jacobian does."
            )
        return values, lambda weights: weights @ jacobian

    def _as_matrix(self, jacobian: Any) -> NDArray:
        shapes = self._arguments.shapes
        blocks = [as_numpy(block).astype(float) for block in self._arguments.blocks_of(jacobian)]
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
        values, self._epsilon = concatenate(parts), max(self._epsilon, epsilon_of(parts))
        check_finite(values)
        if self._n_values is not None:
            check_count(self._n_values - 1, len(values) - 1)
        self._n_values = len(values)
        return values
