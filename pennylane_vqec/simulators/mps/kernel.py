"""The compiled loops over a chain's samples. Importing this module imports Numba.

Arrays are flat and matrices are read in 4 x 4 tiles, which lets one compiled function serve every
bond dimension with its inner loops, over shots, vectorised.
"""

from __future__ import annotations

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined

# The number of shots that are sampled together in the vectorised loops.
_LANES = 128

Four = tuple[float, float, float, float]
Tile = tuple[Four, Four, Four, Four]


@inlined
def load(array: NDArray, at: int, step: int) -> Four:
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    return (
        array[uint64(at)],
        array[uint64(at + step)],
        array[uint64(at + 2 * step)],
        array[uint64(at + 3 * step)],
    )


@inlined
def add(array: NDArray, at: int, step: int, values: Four, is_first: bool) -> None:
    """Add a term to four sums. The first term overwrites, so nothing has to be cleared."""
    sums = (0.0, 0.0, 0.0, 0.0) if is_first else load(array, at, step)
    array[uint64(at)] = sums[0] + values[0]
    array[uint64(at + step)] = sums[1] + values[1]
    array[uint64(at + 2 * step)] = sums[2] + values[2]
    array[uint64(at + 3 * step)] = sums[3] + values[3]


@inlined
def tile(array: NDArray, at: int, down: int, across: int) -> Tile:
    return (
        load(array, at, across),
        load(array, at + down, across),
        load(array, at + 2 * down, across),
        load(array, at + 3 * down, across),
    )


@inlined
def dot(x: Four, y: Four) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@inlined
def apply(block: Tile, x: Four) -> Four:
    return dot(block[0], x), dot(block[1], x), dot(block[2], x), dot(block[3], x)


@inlined
def _update_forms(tensors: NDArray, forms: NDArray, work: NDArray, site: int, bond: int) -> None:
    """Compute a site's two quadratic forms from R, the right environment of the later sites.

    The first, A0 R A0', gives the weight of bit 0. The second adds A1 R A1', and is the R of the
    site before.
    """
    size = bond * bond
    at = 2 * size * site
    for i in range(0, bond, 4):
        for k in range(0, bond, 4):
            block = tile(forms, at + 3 * size + i * bond + k, bond, 1)
            for row in range(2 * bond):
                product = apply(block, load(tensors, at + row * bond + k, 1))
                add(work, row * bond + i, 1, product, k == 0)
    for bit in range(2):
        for i in range(0, bond, 4):
            for k in range(0, bond, 4):
                block = tile(tensors, at + (2 * i + bit) * bond + k, 2 * bond, 1)
                for row in range(bond):
                    product = apply(block, load(work, (2 * row + bit) * bond + k, 1))
                    add(forms, at + bit * size + row * bond + i, 1, product, k == 0)
    for k in range(size):
        forms[uint64(at + size + k)] += forms[uint64(at + k)]


@inlined
def _weigh(forms: NDArray, at: int, bond: int, vectors: NDArray, lanes: int, out: NDArray) -> None:
    """Each shot's v' F v, for the symmetric form F that starts at ``at``."""
    for s in range(lanes):
        out[s] = 0.0
    for i in range(0, bond, 4):
        for k in range(0, i + 1, 4):
            block = tile(forms, at + i * bond + k, bond, 1)
            times = 1.0 if i == k else 2.0
            for s in range(lanes):
                product = apply(block, load(vectors, k * _LANES + s, _LANES))
                out[s] += times * dot(load(vectors, i * _LANES + s, _LANES), product)


@inlined
def _advance(
    tensors: NDArray, at: int, bond: int, vectors: NDArray, ones: NDArray, lanes: int, out: NDArray
) -> None:
    """Multiply each shot's left vector v by the site's matrix A[bit] for its sampled bit."""
    for i in range(0, bond, 4):
        for k in range(0, bond, 4):
            if_zero = tile(tensors, at + 2 * k * bond + i, 1, 2 * bond)
            if_one = tile(tensors, at + (2 * k + 1) * bond + i, 1, 2 * bond)
            for s in range(lanes):
                x = load(vectors, k * _LANES + s, _LANES)
                zero, one = apply(if_zero, x), apply(if_one, x)
                add(out, i * _LANES + s, _LANES, one if ones[s] else zero, k == 0)


@cached
def draw(
    tensors: NDArray,
    left: NDArray,
    right: NDArray,
    sites: NDArray,
    replacements: NDArray,
    uniforms: NDArray,
    sites_per_uniform: int,
    bits: NDArray,
    first_column: int,
) -> None:
    """Sample circuits that each differ from ``tensors`` in one site.

    Args:
        tensors: flat [site, left bond, bit, right bond].
        left, right: the boundary vectors.
        sites, replacements: for each circuit, the site that differs and its flat tensor.
        uniforms: [circuit, run of sites, shot]. One number picks the bits of a whole run, by
            inverting their joint distribution one site after another.
        sites_per_uniform: the length of a run.
        bits: the output, [site, sample], filled from ``first_column`` on.
    """
    n_sites, bond, shots = bits.shape[0], len(left), uniforms.shape[2]
    size = bond * bond
    current, work = np.empty(len(tensors)), np.empty(2 * size)
    for k in range(len(tensors)):
        current[k] = tensors[k]
    forms = np.empty(2 * size * (n_sites + 1))
    for i in range(bond):
        for k in range(bond):
            forms[(2 * n_sites + 1) * size + i * bond + k] = right[i] * right[k]
    vectors, spare = np.empty(bond * _LANES), np.empty(bond * _LANES)
    weights, remaining, ones = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)

    stale = n_sites - 1
    for circuit in range(len(sites)):
        changed = sites[circuit]
        for k in range(2 * size):
            current[2 * size * changed + k] = replacements[circuit, k]
        for site in range(max(stale, changed), -1, -1):
            _update_forms(current, forms, work, site, bond)
        for start in range(0, shots, _LANES):
            count = min(_LANES, shots - start)
            lanes = (count + 3) & ~3  # A multiple of 4 avoids a slow scalar remainder loop.
            column = first_column + circuit * shots + start
            for i in range(bond):
                for s in range(lanes):
                    vectors[uint64(i * _LANES + s)] = left[i]
            run = run_end = 0
            for site in range(n_sites):
                at = 2 * size * site
                if site == run_end:
                    _weigh(forms, at + size, bond, vectors, lanes, weights)
                    for s in range(lanes):
                        weights[s] = 1.0 / np.sqrt(max(weights[s], 1e-100))
                        remaining[s] = 0.5
                    for i in range(bond):
                        for s in range(lanes):
                            vectors[uint64(i * _LANES + s)] *= weights[s]
                    for s in range(count):
                        remaining[s] = uniforms[circuit, run, uint64(start + s)]
                    run, run_end = run + 1, run_end + sites_per_uniform
                _weigh(forms, at, bond, vectors, lanes, weights)
                for s in range(lanes):
                    ones[s] = 1.0 if remaining[s] >= weights[s] else 0.0
                    remaining[s] -= ones[s] * weights[s]
                for s in range(count):
                    bits[site, uint64(column + s)] = ones[s] != 0.0
                _advance(current, at, bond, vectors, ones, lanes, spare)
                vectors, spare = spare, vectors
        for k in range(2 * size * changed, 2 * size * (changed + 1)):
            current[k] = tensors[k]
        stale = changed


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
