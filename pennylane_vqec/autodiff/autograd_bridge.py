"""The bridge to autograd, and so to ``qml.numpy``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import autograd
import numpy as np
import pennylane as qml
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import NDArray

from .arrays import flatten, is_torch, leaves_of
from .linearization import FIRST_DERIVATIVES_ONLY, Linearization


def trainable(numbers: NDArray, like: Any) -> Any:
    return qml.numpy.array(numbers, requires_grad=True)


def vjp(function: Callable, arrays: Sequence[Any]) -> tuple[NDArray, Callable]:
    def flat_output(*own: Any) -> Any:
        if any(map(is_torch, leaves_of(output := function(*own)))):
            raise TypeError(
                "The function returns PyTorch tensors, which autograd cannot differentiate. "
                "Pass the parameters as PyTorch tensors with requires_grad=True."
            )
        return flatten(output)

    pullback, values = autograd.make_vjp(flat_output, list(range(len(arrays))))(*arrays)
    # With max_diff=2, PennyLane leaves its results in a box of the trace that has ended.
    return getval(values), lambda weights: map(getval, pullback(weights))


def call(measure: Callable, linearize: Callable, n_values: int, params: Any) -> Any:
    params = autograd.numpy.array(params) if isinstance(params, list | tuple) else params
    point = np.array(getval(params), dtype=float)
    return _values(params, linearize(point)) if isbox(params) else measure(point)


@primitive
def _values(params: Any, at: Linearization) -> NDArray:
    return np.array(at.values)


def _pullback(values: NDArray, params: Any, at: Linearization) -> Callable:
    # Autograd has taken off one box, so another is that of a second derivative.
    if isbox(params):
        raise ValueError(FIRST_DERIVATIVES_ONLY)
    return lambda weights: at.pullback(np.asarray(weights)).reshape(np.shape(params))


defvjp(_values, _pullback)
