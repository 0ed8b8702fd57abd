"""A NumPy function with a known gradient, as one that PyTorch can differentiate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ..measure.estimator import FIRST_DERIVATIVES_ONLY, Linearization


def call_from_torch(
    measure: Callable[[NDArray], NDArray],
    linearize: Callable[[NDArray], Linearization],
    params: Any,
) -> Any:
    """``measure(params)``. Where PyTorch records a gradient, ``linearize`` runs in its place."""
    params = _stacked(params) * 1.0
    point = params.detach().cpu().double().numpy()
    if params.requires_grad:
        return _Values.apply(params, linearize(point))
    return torch.tensor(measure(point)).to(params)


def _stacked(params: Any) -> Any:
    is_nested = isinstance(params, list | tuple)
    return torch.stack(list(map(_stacked, params))) if is_nested else torch.as_tensor(params)


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, params: Any, at: Linearization) -> Any:
        context.at, context.shape = at, params.shape
        return torch.tensor(at.center.values).to(params)

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        if torch.is_grad_enabled():
            raise ValueError(FIRST_DERIVATIVES_ONLY)
        gradient = context.at.gradient(weights.cpu().double().numpy())
        return torch.tensor(np.reshape(gradient, context.shape)).to(weights), None
