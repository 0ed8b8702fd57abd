"""The bridge to PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ..internals import keep_jacobians
from ..warning import warn
from .arrays import as_numpy, is_sequence, rows_of
from .linearization import FIRST_DERIVATIVES_ONLY, Linearization

INDEPENDENT = (
    "The values do not depend on the trained tensors. Compute them from those, and without "
    "detach(), item(), torch.tensor(...) or torch.no_grad()."
)


def trainable(numbers: NDArray, like: Any) -> Any:
    return torch.tensor(numbers, device=getattr(like, "device", None), requires_grad=True)


@torch.enable_grad()
def vjp(function: Callable, arrays: Sequence[Any]) -> tuple[NDArray, Callable]:
    values = joined(function(*arrays))
    gradients_of = pullback_of(values, arrays)

    def pullback(weights: NDArray) -> list[Any]:
        pairs = list(zip(gradients_of(weights), arrays, strict=True))
        if all(gradient is None for gradient, _ in pairs):
            warn(INDEPENDENT)
        return [np.zeros(array.shape) if own is None else own for own, array in pairs]

    return as_numpy(values), pullback


def joined(output: Any) -> Any:
    """A function's output as one vector, still on the graph."""
    rows = rows_of(output)
    device = next((row.device for row in rows if torch.is_tensor(row)), None)
    return torch.cat([torch.as_tensor(row, device=device).reshape(-1) for row in rows]) * 1.0


def pullback_of(values: Any, tensors: Sequence[Any]) -> Callable[[NDArray], Sequence[Any]]:
    """The map from weights on ``values`` to each tensor's gradient, or None if it has no part."""
    keep_jacobians(values)

    def pullback(weights: NDArray) -> Sequence[Any]:
        if not values.requires_grad:
            return [None] * len(tensors)
        along = torch.as_tensor(weights).to(values)
        try:
            return torch.autograd.grad(values, tensors, along, retain_graph=True, allow_unused=True)
        except RuntimeError as error:
            error.add_note("The function must compute its values anew, and not call backward.")
            raise

    return pullback


def call(measure: Callable, linearize: Callable, n_values: int, params: Any) -> Any:
    params = _stacked(params) * 1.0
    point = as_numpy(params.double())
    if params.requires_grad:
        return _Values.apply(params, linearize(point))
    return torch.tensor(measure(point)).to(params)


def _stacked(rows: Any) -> Any:
    return torch.stack(list(map(_stacked, rows))) if is_sequence(rows) else torch.as_tensor(rows)


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, params: Any, at: Linearization) -> Any:
        context.at, context.shape = at, params.shape
        return torch.tensor(at.values).to(params)

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        if torch.is_grad_enabled():
            raise ValueError(FIRST_DERIVATIVES_ONLY)
        gradient = context.at.pullback(as_numpy(weights.double()))
        return torch.tensor(gradient).reshape(context.shape).to(weights), None
