"""PennyLane's calling convention, ``fn(*args, **kwargs)``, seen as an Oracle."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..autodiff.arguments import Arguments
from ..autodiff.arrays import concatenate, epsilon_of, flatten, is_from, rows_of, shape_of_cost
from ..autodiff.linearization import Linearization
from ..warning import warn
from .multipliers import check_count, check_finite, check_gradient

Function = Callable[..., Any]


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
        self._functions = [partial(function, **kwargs) for function in functions]
        self._arguments, self._kwargs = arguments, kwargs
        self._grad_fn, self._needs_cost, self._checks_outputs = grad_fn, needs_cost, is_first
        self._n_values: int | None = None
        for function in functions if grad_fn is None else functions[1:]:
            arguments.check_differentiable(function)

    def values(self, params: NDArray) -> NDArray:
        """One call of each function."""
        args = self._arguments.rebuild(params)
        return self._join([flatten(function(*args)) for function in self._functions])

    def linearize(self, params: NDArray) -> Linearization:
        """One forward pass of each function."""
        parts = [
            self._supplied(self._grad_fn, params)
            if k == 0 and self._grad_fn is not None
            else self._arguments.linearize(partial(self._call, k), params)
            for k in range(len(self._functions))
        ]
        outputs, self._checks_outputs = [part.values for part in parts], False
        cuts = np.cumsum(list(map(len, outputs[:-1])), dtype=int)

        def pullback(weights: NDArray) -> NDArray:
            shares = zip(parts, np.split(weights, cuts), strict=True)
            total = np.sum([part.pullback(own) for part, own in shares if own.any()], axis=0)
            check_gradient(np.isfinite(total).all())
            return total

        epsilon = max(self._arguments.epsilon, epsilon_of(outputs))
        return Linearization(params, self._join(outputs), pullback, epsilon=epsilon)

    def _call(self, k: int, args: list[Any]) -> Any:
        output = self._functions[k](*args)
        if self._checks_outputs:
            _check_layout(partial(self._functions[k], *args), output, is_objective=k == 0)
        return output

    def _supplied(self, grad_fn: Function, params: NDArray) -> Linearization:
        args = self._arguments.rebuild(params)
        jacobian = self._arguments.as_matrix(grad_fn(*args, **self._kwargs))
        if (forward := getattr(grad_fn, "forward", None)) is None:
            # Plain gradient descent never looks at the cost.
            unused = not self._needs_cost and len(jacobian) == len(self._functions) == 1
            forward = 0.0 if unused else self._call(0, args)
        if len(values := flatten(forward)) != len(jacobian):
            raise ValueError(
                f"The function returns {len(values)} values, but grad_fn differentiates "
                f"{len(jacobian)}. It must return the whole Jacobian, as qml.jacobian does."
            )
        return Linearization.dense(params, values, jacobian)

    def _join(self, outputs: list[NDArray]) -> NDArray:
        check_finite(values := concatenate(outputs))
        check_count((self._n_values or len(values)) - 1, len(values) - 1)
        self._n_values = len(values)
        return values


def sends_a_job_a_circuit(function: Function) -> bool:
    """Whether this is a QNode on Qiskit's primitives, without ``batched``."""
    device = getattr(_unwrapped(partial(function)).func, "device", None)
    return is_from("pennylane_qiskit.qiskit_device", "QiskitDevice", device)


def _unwrapped(call: partial) -> partial:
    """The same call, of what ``functools.partial``, ``jax.jit`` and their like were given."""
    inner = inspect.unwrap(call.func, stop=lambda each: isinstance(each, qml.QNode))
    return call if inner is call.func else _unwrapped(partial(inner, *call.args, **call.keywords))


def _check_layout(call: partial, output: Any, is_objective: bool) -> None:
    """Refuse an output that holds a QNode's values several times over, and warn of one that may."""
    call, rows, tape = _unwrapped(call), rows_of(output), None
    size = sum(map(qml.math.size, rows))
    # Only a doubt is worth another call of the circuit. A wrapper may hand it other arguments.
    if isinstance(call.func, qml.QNode) and (call.func.shots.num_copies > 1 or size > len(rows)):
        with suppress(Exception):
            tape = qml.workflow.construct_tape(call.func, level="top")(*call.args, **call.keywords)
    if tape is not None:
        copies, batch = tape.shots.num_copies or 1, tape.batch_size or 1
        is_repeated = size == len(tape.measurements) * copies * batch
        if is_repeated and (copies > 1 or (is_objective and batch > 1)):
            cause = "has a shot vector" if copies > 1 else f"is broadcast over a batch of {batch}"
            raise ValueError(
                f"The QNode {cause}, so it returns each value several times, and the copies would "
                "count as constraints. Train a function that reduces them, as by their mean, or "
                "give the QNode one number of shots and one set of parameters."
            )
        output = rows if len(tape.measurements) == 1 else output
    if is_objective and (shape := shape_of_cost(output)):
        warn(
            f"The objective's first output has the shape {shape}. Only its first number is the "
            f"cost, and each other one is taken for a constraint <= 0. If it is a batch of "
            f"{shape[0]}, a shot vector or probabilities, reduce it to one number. If this is "
            "meant, return the cost by itself first."
        )
