"""The compiled loops over a chain's samples. Importing this module imports Numba.

Each sample's vector is a column, so all the work is products of small matrices with many columns.
A tensor is indexed [site, the bond that a vector moves to, bit, the bond that it comes from].
"""

from __future__ import annotations

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined
from ..lanes import WIDTH, combine, load, splat, store
from .layers import SITES_PER_UNIFORM

# The samples that are worked on together. A score keeps vectors for all sites, so it takes fewer.
_DRAWN, _SCORED = 17 * WIDTH, 8 * WIDTH


@inlined
def _multiply(matrix: NDArray, columns: NDArray, count: int, out: NDArray) -> None:
    """``out = matrix @ columns`` on ``count`` columns, and on some more up to a whole vector."""
    one, across, down = splat(1.0), columns.shape[1], out.shape[1]
    for i in range(0, len(out), 4):
        for s in range(0, count, WIDTH):
            a = b = c = d = splat(0.0)
            for first in range(0, len(columns), 4):
                for j in range(4):
                    # Unsigned indices spare the test for negative ones.
                    k, x = uint64(first + j), load(columns, (first + j) * across + s)
                    a = combine(splat(matrix[uint64(i), k]), x, one, a)
                    b = combine(splat(matrix[uint64(i + 1), k]), x, one, b)
                    c = combine(splat(matrix[uint64(i + 2), k]), x, one, c)
                    d = combine(splat(matrix[uint64(i + 3), k]), x, one, d)
            store(out, i * down + s, a)
            store(out, (i + 1) * down + s, b)
            store(out, (i + 2) * down + s, c)
            store(out, (i + 3) * down + s, d)


@inlined
def _dots(first: NDArray, second: NDArray, count: int, out: NDArray) -> None:
    """The inner product of each column of one with that of the other."""
    for s in range(0, count, WIDTH):
        total = splat(0.0)
        for i in range(len(first)):
            x, y = load(first, i * first.shape[1] + s), load(second, i * second.shape[1] + s)
            total = combine(x, y, splat(1.0), total)
        store(out, s, total)


@inlined
def _select(both: NDArray, ones: NDArray, count: int, out: NDArray) -> None:
    """Of each sample's vectors for bit 0 and bit 1, whose rows take turns, the one for its bit."""
    for i in range(len(out)):
        for s in range(count):
            if_zero, if_one = both[uint64(2 * i), s], both[uint64(2 * i + 1), s]
            out[i, s] = if_one if ones[s] else if_zero


@inlined
def _normalise(vectors: NDArray, images: NDArray, count: int, work: NDArray) -> None:
    """Scale each vector so that its inner product with its image is 1."""
    _dots(vectors, images, count, work)
    for s in range(count):
        work[s] = 1.0 / np.sqrt(max(work[s], 1e-100))
    for i in range(len(vectors)):
        for s in range(count):
            vectors[i, s] *= work[s]


@inlined
def _fill(vectors: NDArray, vector: NDArray) -> None:
    for i in range(len(vector)):
        for s in range(vectors.shape[1]):
            vectors[i, s] = vector[i]


@cached
def draw(
    tensors: NDArray,
    left: NDArray,
    right: NDArray,
    sites: NDArray,
    uniforms: NDArray,
    bits: NDArray,
    first_column: int,
) -> None:
    """Sample circuits that each differ from the chain in one site, from left to right.

    Args:
        tensors: those of the chain, and then each circuit's own.
        left, right: the boundary vectors.
        sites: for each circuit, the site that differs.
        uniforms: [circuit, run of sites, shot]. One number picks the bits of a whole run, by
            inverting their joint distribution one site after another.
        bits: the output, [site, sample], filled from ``first_column`` on.
    """
    n_sites, bond, shots = len(bits), len(left), uniforms.shape[2]
    wide, tall = tensors.reshape(-1, bond, 2 * bond), tensors.reshape(-1, 2 * bond, bond)
    # The environment of each site and all after it, with room for whole vectors in its rows.
    rights = np.zeros((n_sites + 1, bond, max(bond, WIDTH)))
    for i, k in np.ndindex(bond, bond):
        rights[n_sites, i, k] = right[i] * right[k]
    half = np.zeros((bond + 1, 2 * bond))[:bond]  # Reading its last row can run past the end.
    vectors, images = np.zeros((bond, _DRAWN)), np.zeros((bond, _DRAWN))
    both = np.zeros((2 * bond, _DRAWN))
    tall_half, after_zero = half.reshape(-1, bond), both.reshape(bond, -1)
    weights, remaining, ones = np.zeros(_DRAWN), np.zeros(_DRAWN), np.zeros(_DRAWN)
    stale = n_sites - 1
    for circuit, changed in enumerate(sites):
        # Only the environments left of this circuit's site, or of the last one's, have changed.
        for site in range(max(stale, changed), -1, -1):
            own = n_sites + circuit if site == changed else site
            _multiply(rights[site + 1], wide[own], 2 * bond, half)
            _multiply(tall[own].T, tall_half, bond, rights[site])
        stale = changed
        for start in range(0, shots, _DRAWN):
            count = min(_DRAWN, shots - start)
            lanes = -(-count // WIDTH) * WIDTH  # Whole vectors avoid a slow remainder loop.
            column = first_column + circuit * shots + start
            _fill(vectors, left)
            for site in range(n_sites):
                if site % SITES_PER_UNIFORM == 0:
                    _multiply(rights[site], vectors, lanes, images)
                    _normalise(vectors, images, lanes, weights)
                    run = site // SITES_PER_UNIFORM
                    for s in range(lanes):  # Spare lanes repeat the last shot.
                        remaining[s] = uniforms[circuit, run, uint64(min(start + s, shots - 1))]
                own = n_sites + circuit if site == changed else site
                _multiply(tall[own], vectors, lanes, both)
                _multiply(rights[site + 1], after_zero, lanes, images)
                _dots(images, after_zero, lanes, weights)
                for s in range(lanes):
                    ones[s] = 1.0 if remaining[s] >= weights[s] else 0.0
                    remaining[s] -= ones[s] * weights[s]
                for s in range(count):
                    bits[site, uint64(column + s)] = ones[s] != 0.0
                _select(both, ones, lanes, vectors)


@cached
def pull_scores(
    rightwards: NDArray,
    leftwards: NDArray,
    left: NDArray,
    right: NDArray,
    bits: NDArray,
    weights: NDArray,
    damping: float,
) -> NDArray:
    """The gradient of Σ weight · log p(sample) in ``rightwards``, for ``bits`` [site, sample].

    ∇log p = 2∇ψ / ψ, and takes one sweep from each end. 1/ψ is replaced by ψ / (ψ² + damping²),
    with ψ relative to the norms of the left and right vectors at the site. Both directions' tensors
    have their middle axes joined.
    """
    n_sites, bond = len(bits), len(left)
    rights, ones = np.zeros((n_sites + 1, bond, _SCORED)), np.zeros((n_sites, _SCORED))
    before, after, work = np.zeros((bond, _SCORED)), np.zeros((bond, _SCORED)), np.zeros(_SCORED)
    both, part = np.zeros((2 * bond, _SCORED)), np.zeros((bond, 2 * bond))
    gradient = np.zeros((n_sites, bond, 2 * bond))
    for start in range(0, len(weights), _SCORED):
        count = min(_SCORED, len(weights) - start)
        scaled = np.zeros((-(-count // 4) * 4, 2 * bond))
        _fill(rights[n_sites], right)
        _fill(before, left)
        for site in range(n_sites - 1, -1, -1):
            for s in range(count):
                ones[site, s] = bits[site, uint64(start + s)]
            _normalise(rights[site + 1], rights[site + 1], count, work)
            _multiply(leftwards[site], rights[site + 1], count, both)
            _select(both, ones[site], count, rights[site])
        for site in range(n_sites):
            _normalise(before, before, count, work)
            _multiply(rightwards[site], before, count, both)
            _select(both, ones[site], count, after)
            _dots(after, rights[site + 1], count, work)
            for s in range(count):
                factor = 2 * weights[start + s] * work[s] / max(work[s] ** 2 + damping**2, 1e-300)
                for i in range(bond):
                    scaled[s, i] = factor * (1 - ones[site, s]) * before[i, s]
                    scaled[s, bond + i] = factor * ones[site, s] * before[i, s]
            _multiply(rights[site + 1], scaled, 2 * bond, part)
            for i, k in np.ndindex(part.shape):
                gradient[site, i, k] += part[i, k]
            before, after = after, before
    return gradient
