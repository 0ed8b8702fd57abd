"""Repeated vector-Jacobian products on one of PyTorch's graphs.

Private API: the switch by which PennyLane keeps a QNode's Jacobian under PyTorch. Without it, each
reverse pass runs the shifted circuits again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import torch
from numpy.typing import NDArray

INDEPENDENT = (
    "The values do not depend on the trained tensors. Compute them from those, and without "
    "detach(), item(), torch.tensor(...) or torch.no_grad()."
)


def joined(rows: Sequence[Any]) -> Any:
    """Tensors and numbers as one vector, still on the graph."""
    device = next((row.device for row in rows if torch.is_tensor(row)), None)
    return torch.cat([torch.as_tensor(row, device=device).reshape(-1) for row in rows]) * 1.0


def pullback_of(values: Any, tensors: Sequence[Any]) -> Callable[[NDArray], Sequence[Any]]:
    """The map from weights on ``values`` to each tensor's gradient, or None if it has no part."""
    _keep_jacobians(values)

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


def _keep_jacobians(values: Any) -> None:
    """Under PyTorch, PennyLane would run a QNode's shifted circuits again for each product."""
    seen, waiting = {None}, [values.grad_fn]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if hasattr(products := getattr(node, "jpc", None), "_cache_full_jacobian"):
                products._cache_full_jacobian = True  # type: ignore[union-attr]
