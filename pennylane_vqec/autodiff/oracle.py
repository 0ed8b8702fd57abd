"""PennyLane's calling convention, ``fn(*args, **kwargs)``, seen as an Oracle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..optimize.multipliers import check_count, check_finite, check_gradient
from ..optimize.state import Jacobian
from ..warning import warn
from .arguments import Arguments, Function, Piece, concatenate, flatten
from .arrays import as_numpy, epsilon_of
from .outputs import check_outputs

#: The most rounding error that a gradient is expected to hold, in units of the machine epsilon.
ROUNDING = 1e3
# A smaller gradient is tested, since large coefficients and finite differences add to that error.
_TESTED_BELOW = 1e-7
# The length of the step that tests a gradient, as a share of the parameters' size.
_TEST_STEP = 1e-3


class FunctionOracle:
    """The outputs of an objective and of any separate constraints, joined as [F_0, ..., F_M].

    The constructor linearizes at the current parameters, because only the values tell how many
    constraints there are. The first call of ``linearize`` reuses that result. With ``is_first``, it
    also checks the outputs' layout.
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
        self._start: tuple[NDArray, Jacobian] | None = None
        self._start = self.linearize(arguments.flat)
        self._checks_outputs = False
        self.is_equality = np.zeros(len(self._start[0]) - 1, dtype=bool)

    def values(self, params: NDArray) -> NDArray:
        """One call of each function."""
        args = self._arguments.rebuild(params)
        return self._join([flatten(fn(*args, **self._kwargs)) for fn in self._functions])

    def linearize(self, params: NDArray) -> tuple[NDArray, Jacobian]:
        """One forward pass of each function."""
        start, self._start = self._start, None
        if start is not None and np.array_equal(params, self._arguments.flat):
            return start
        args = self._arguments.rebuild(params)
        pieces = [
            self._supplied(args)
            if k == 0 and self._grad_fn is not None
            else self._arguments.differentiate(partial(self._call, k), args)
            for k in range(len(self._functions))
        ]
        values = self._join([part for part, _ in pieces])
        cuts = np.cumsum([len(part) for part, _ in pieces[:-1]], dtype=int)

        def pullback(weights: NDArray) -> NDArray:
            shares = zip(pieces, np.split(weights, cuts), strict=True)
            total = np.sum([back(own) for (_, back), own in shares if own.any()], axis=0)
            check_gradient(np.isfinite(total).all())
            return total

        return values, Jacobian(pullback, len(values))

    def is_rounding(self, params: NDArray, m: int, value: float, gradient: NDArray) -> bool:
        verdict = is_rounding(lambda at: self.values(at)[m], params, value, gradient, self._epsilon)
        if verdict is None:
            warn(
                f"Constraint {m - 1} is left out while its gradient is as small as rounding error "
                f"({np.linalg.norm(gradient):.0e}), as when the circuit conserves it. If its units "
                "are that small, multiply it by a large number."
            )
        return verdict is not False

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


def is_rounding(
    row: Callable[[NDArray], float],
    params: NDArray,
    value: float,
    gradient: NDArray,
    epsilon: float,
) -> bool | None:
    """Size alone cannot tell rounding error from small units, so a tiny gradient is tested.

    A short step along a true one changes the value as predicted. That takes three calls. None means
    that the gradient is as small as rounding error, and noise prevents the test.
    """
    norm, size = float(np.linalg.norm(gradient)), max(1.0, abs(value))
    is_tiny = norm <= ROUNDING * epsilon * size
    if not is_tiny and norm > _TESTED_BELOW * size:
        return False
    if (here := row(params)) != row(params):
        return None if is_tiny else False
    length = _TEST_STEP * max(1.0, np.abs(params).max())
    change = row(params + length * gradient / norm) - here
    return bool(abs(change - length * norm) > length * norm / 2)
