"""Compiled loops for the score function, ∇log p(x) = 2∇ψ(x) / ψ(x). Importing it imports Numba."""

from __future__ import annotations

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined
from .tiles import add, apply, dot, load, tile


@inlined
def _rescale(vector: NDArray, at: int, bond: int) -> float:
    """Keep a vector from underflowing along the chain. Returns its squared length."""
    square = 0.0
    for i in range(0, bond, 4):
        part = load(vector, at + i, 1)
        square += dot(part, part)
    if 0 < square < 1e-40:
        for i in range(bond):
            vector[uint64(at + i)] *= 1e20
        square *= 1e40
    return square


@cached
def pull_scores(
    tensors: NDArray,
    left: NDArray,
    right: NDArray,
    bits: NDArray,
    weights: NDArray,
    damping: float,
    d_tensors: NDArray,
) -> None:
    """Fill ``d_tensors`` with the gradient of Σ weight · log p(sample) in the flat ``tensors``.

    ``bits`` is [site, sample], and only its first ``len(weights)`` samples are used. A sample with
    a non-zero weight takes one sweep from the right and one from the left. 1/ψ is replaced by ψ /
    (ψ² + damping²), with ψ relative to the norms of the left and right vectors at the site.
    """
    n_sites, bond = bits.shape[0], len(left)
    size = 2 * bond * bond
    rights, squares = np.empty((n_sites + 1) * bond), np.empty(n_sites + 1)
    before, after = np.empty(bond), np.empty(bond)
    for k in range(len(d_tensors)):
        d_tensors[k] = 0.0
    for s in range(len(weights)):
        if weights[s] == 0:
            continue
        for i in range(bond):
            rights[n_sites * bond + i], before[i] = right[i], left[i]
        squares[n_sites] = _rescale(rights, n_sites * bond, bond)
        for site in range(n_sites - 1, 0, -1):
            at = size * site + bond * bits[site, s]
            for i in range(0, bond, 4):
                for k in range(0, bond, 4):
                    block = tile(tensors, at + 2 * bond * i + k, 2 * bond, 1)
                    product = apply(block, load(rights, (site + 1) * bond + k, 1))
                    add(rights, site * bond + i, 1, product, k == 0)
            squares[site] = _rescale(rights, site * bond, bond)
        for site in range(n_sites):
            at, rest = size * site + bond * bits[site, s], (site + 1) * bond
            floor, amplitude = damping**2 * _rescale(before, 0, bond) * squares[site + 1], 0.0
            for k in range(0, bond, 4):
                for i in range(0, bond, 4):
                    block = tile(tensors, at + 2 * bond * i + k, 1, 2 * bond)
                    add(after, k, 1, apply(block, load(before, i, 1)), i == 0)
                amplitude += dot(load(after, k, 1), load(rights, rest + k, 1))
            factor = 2 * weights[s] * amplitude / max(amplitude * amplitude + floor, 1e-300)
            for i in range(bond):
                scale = factor * before[i]
                for k in range(0, bond, 4):
                    a, b, c, d = load(rights, rest + k, 1)
                    outer = scale * a, scale * b, scale * c, scale * d
                    add(d_tensors, at + 2 * bond * i + k, 1, outer, False)
            for i in range(bond):
                before[i] = after[i]
