"""Environments: symmetric bond x bond matrices, the contraction of all sites on one side.

They need no rescaling at any width. A right environment holds overlaps of unit vectors and a left
one overlaps of the parts of a unit vector, so no entry exceeds 1 in size.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .chain import ChainState

#: The weights of bit 0 and bit 1 on a wire that is summed over.
UNOBSERVED = np.ones((1, 2))


def advance(rows: NDArray, tensor: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Extend flattened environments V by one site: Σ_b ``weights[b] * A[b]' V A[b]``.

    Pass ``tensor.T`` to extend leftwards. The second result is for :func:`tensor_gradient`.
    """
    bond = len(tensor)
    product = rows.reshape(-1, bond).dot(tensor.reshape(bond, -1)).reshape(-1, bond, 2, bond)
    half = np.multiply(product.transpose(0, 3, 2, 1), weights[:, None, :, None], order="C")
    half = half.reshape(-1, 2 * bond)
    return half.dot(tensor.transpose(1, 0, 2).reshape(-1, bond)).reshape(len(rows), -1), half


def tensor_gradient(half: NDArray, d_rows: NDArray) -> NDArray:
    """Backpropagate through one :func:`advance`: from ``d_rows`` to the tensor's gradient."""
    bond = half.shape[1] // 2
    return 2 * half.T.dot(d_rows.reshape(-1, bond)).reshape(2, bond, bond).transpose(1, 0, 2)


def boundary(vector: NDArray) -> NDArray:
    """The environment at one end of the chain, as a single row."""
    return np.outer(vector, vector).reshape(1, -1)


def right_environments(state: ChainState) -> NDArray:
    """For each site, the flat environment of all sites after it."""
    rights = np.empty((len(state.tensors), state.form.bond**2))
    rights[-1:] = boundary(state.form.right)
    for site in range(len(rights) - 1, 0, -1):
        rights[site - 1] = advance(rights[site, None], state.tensors[site].T, UNOBSERVED)[0]
    return rights


def marginal(state: ChainState, sites: Sequence[int]) -> NDArray:
    """The marginal distribution on ascending ``sites``, contracted from both ends inwards."""
    observed, cut = set(sites), sites[len(sites) // 2] if sites else 0
    left, right = boundary(state.form.left), boundary(state.form.right)
    for site in range(cut):
        left = _branches(left, state.tensors[site], site in observed, axis=1)
    for site in range(len(state.tensors) - 1, cut - 1, -1):
        right = _branches(right, state.tensors[site].T, site in observed, axis=0)
    return np.maximum(left @ right.T, 0.0).ravel()


def _branches(rows: NDArray, tensor: NDArray, is_observed: bool, axis: int) -> NDArray:
    outcomes = np.eye(2)[:, None] if is_observed else [UNOBSERVED]
    branches = [advance(rows, tensor, weights)[0] for weights in outcomes]
    return np.stack(branches, axis).reshape(-1, rows.shape[1])
