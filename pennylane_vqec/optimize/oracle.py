"""PennyLane's calling convention, ``fn(*args, **kwargs)``, seen as an Oracle."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..autodiff.arguments import Arguments
from ..autodiff.arrays import concatenate, epsilon_of, flatten, is_from, rows_of, shape_of_cost
from ..autodiff.linearization import CALLED_EQUALITIES, Linearization
from ..internals import intercepted
from ..warning import warn
from .multipliers import check_count, check_finite, check_gradient

Function = Callable[..., Any]

_BARE_DEVICE = (
    "On a bare qiskit.remote each circuit is a job of its own, with no cap and no retry. Put the "
    "QNode on vqec.batched(device) for about three jobs a step."
)


@dataclass(eq=False)
class FunctionOracle:
    """The outputs of an objective and of any separate constraints, joined as [F_0, ..., F_M].

    Attributes:
        n_constraints: M. While it is None, a linearization also looks for signs of a mistake.
    """

    functions: Sequence[Function]
    arguments: Arguments
    kwargs: dict[str, Any]
    grad_fn: Function | None
    needs_cost: bool
    n_constraints: int | None

    def values(self, params: NDArray) -> NDArray:
        """One call of each function."""
        args = self.arguments.rebuild(params)
        return self._join([flatten(fn(*args, **self.kwargs)) for fn in self.functions])

    def linearize(self, params: NDArray) -> Linearization:
        """One forward pass of each function."""
        if self.n_constraints is not None:
            return self._linearize(params)
        self.arguments.warn_of_untrained()
        self._thread, self._tapes, self._is_bare = threading.current_thread(), list[Any](), False
        with intercepted(self._watch):
            return self._linearize(params)

    def _watch(self, run: Any, tapes: Any, device: Any, *rest: Any) -> Any:
        """Note the circuits of the first step's QNodes, before they run."""
        if threading.current_thread() is self._thread:
            self._tapes += tapes
            is_bare = is_from("pennylane_qiskit.qiskit_device", "QiskitDevice", device)
            if is_bare and not self._is_bare:
                self._is_bare = True
                warn(_BARE_DEVICE)
        return run(tapes, device, *rest)

    def _linearize(self, params: NDArray) -> Linearization:
        for function in self.functions if self.grad_fn is None else self.functions[1:]:
            self.arguments.check_differentiable(function)
        CALLED_EQUALITIES.set(())
        parts = [
            self._supplied(self.grad_fn, params)
            if k == 0 and self.grad_fn is not None
            else self.arguments.linearize(partial(self._call, k), params)
            for k in range(len(self.functions))
        ]
        outputs = [part.values for part in parts]
        cuts = np.cumsum(list(map(len, outputs[:-1])), dtype=int)

        def pullback(weights: NDArray) -> NDArray:
            shares = zip(parts, np.split(weights, cuts), strict=True)
            total = np.sum([part.pullback(own) for part, own in shares if own.any()], axis=0)
            check_gradient(np.isfinite(total).all())
            return total

        epsilon = max(self.arguments.epsilon, epsilon_of(outputs))
        return Linearization(params, self._join(outputs), pullback, epsilon=epsilon)

    def _call(self, k: int, args: list[Any]) -> Any:
        output = (call := partial(self.functions[k], *args, **self.kwargs))()
        if self.n_constraints is None:
            _check_layout(call, output, self._tapes, is_objective=k == 0)
            self._tapes.clear()
        return output

    def _supplied(self, grad_fn: Function, params: NDArray) -> Linearization:
        args = self.arguments.rebuild(params)
        jacobian = self.arguments.as_matrix(grad_fn(*args, **self.kwargs))
        if (forward := getattr(grad_fn, "forward", None)) is None:
            # Plain gradient descent never looks at the cost, once it knows that there is no more.
            is_plain = self.n_constraints == 0 and len(jacobian) == 1
            forward = 0.0 if is_plain and not self.needs_cost else self._call(0, args)
        if len(values := flatten(forward)) != len(jacobian):
            raise ValueError(
                f"The function returns {len(values)} values, but grad_fn differentiates "
                f"{len(jacobian)}. It must return the whole Jacobian, as qml.jacobian does."
            )
        return Linearization.dense(params, values, jacobian)

    def _join(self, outputs: list[NDArray]) -> NDArray:
        check_finite(values := concatenate(outputs))
        if self.n_constraints is None:
            self.n_constraints = len(values) - 1
        check_count(self.n_constraints, len(values) - 1)
        return values


def _unwrapped(call: partial) -> partial:
    """The same call, of what ``functools.partial``, ``jax.jit`` and their like were given."""
    inner = inspect.unwrap(call.func, stop=lambda each: isinstance(each, qml.QNode))
    if not isinstance(inner, partial):
        return partial(inner, *call.args, **call.keywords)
    return _unwrapped(
        partial(inner.func, *inner.args, *call.args, **inner.keywords | call.keywords)
    )


def _check_layout(call: partial, output: Any, tapes: list[Any], is_objective: bool) -> None:
    """Refuse an output that holds a QNode's values several times over, and warn of one that may.

    ``tapes`` are those that the call has executed.
    """
    call, rows, tape = _unwrapped(call), rows_of(output), tapes[0] if len(tapes) == 1 else None
    size, is_qnode = sum(map(qml.math.size, rows)), isinstance(call.func, qml.QNode)
    # Only a doubt is worth another call of the circuit. A wrapper may hand it other arguments.
    if isinstance(call.func, qml.QNode) and (call.func.shots.num_copies > 1 or size > len(rows)):
        with suppress(Exception):
            tape = qml.workflow.construct_tape(call.func, level="top")(*call.args, **call.keywords)
    if tape is not None:
        copies, batch = tape.shots.num_copies or 1, tape.batch_size or 1
        is_repeated = size == len(tape.measurements) * copies * batch
        if is_repeated and (copies > 1 or (is_objective and batch > 1)):
            cause = "has a shot vector" if copies > 1 else f"is broadcast over a batch of {batch}"
            message = (
                f"The QNode {cause}, so it returns each value several times, and the copies would "
                "count as constraints. Train a function that reduces them, as by their mean, or "
                "give the QNode one number of shots and one set of parameters."
            )
            if is_qnode:
                raise ValueError(message)
            return warn(f"The function seems to pass on a QNode's output. {message}")
        output = rows if is_qnode and size > len(rows) and len(tape.measurements) == 1 else output
    if is_objective and (shape := shape_of_cost(output)):
        warn(
            f"The objective's first output has the shape {shape}. Only its first number is the "
            "cost, and each other one is taken for a constraint <= 0. If it is a batch of "
            f"{shape[0]}, a shot vector or probabilities, reduce it to one number. If this is "
            "meant, return the cost by itself first."
        )
