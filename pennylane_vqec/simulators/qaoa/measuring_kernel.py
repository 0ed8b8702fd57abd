"""Means and samples of a state, with no array of its probabilities."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...model.compiled import cached, internal
from ..lanes import WIDTH, combine, load, splat, store

_BLOCK = 256


@internal
def _block_sum(real: NDArray, imaginary: NDArray, values: NDArray, lanes: NDArray) -> float:
    """Σ value · chance. The lanes add up side by side, and ``lanes`` is room for that."""
    whole, total, one = len(real) // WIDTH * WIDTH, splat(0.0), splat(1.0)
    for at in range(0, whole, WIDTH):
        x, y = load(real, at), load(imaginary, at)
        total = combine(load(values, at), combine(x, x, y, y), one, total)
    store(lanes, 0, total)
    for at in range(whole, len(real)):
        lanes[0] += values[at] * (real[at] ** 2 + imaginary[at] ** 2)
    return lanes.sum()


@cached
def weigh(state: NDArray, values: NDArray, sums: NDArray, part: int, parts: int) -> None:
    """Write one part's share of the mean of ``values`` to ``sums[part]``."""
    own = slice(len(values) * part // parts, len(values) * (part + 1) // parts)
    sums[part] = _block_sum(state[0][own], state[1][own], values[own], np.empty(WIDTH))


@cached
def draw(state: NDArray, uniforms: NDArray) -> NDArray:
    """For each number in [0, 1), the amplitude at which the summed chances pass it."""
    real, imaginary, ones, lanes = state[0], state[1], np.ones(_BLOCK), np.empty(WIDTH)
    n_blocks = -(-len(real) // _BLOCK)
    before = np.zeros(n_blocks + 1)
    for block in range(n_blocks):
        own = slice(block * _BLOCK, (block + 1) * _BLOCK)
        before[block + 1] = before[block] + _block_sum(real[own], imaginary[own], ones, lanes)
    drawn = np.zeros(len(uniforms), np.int64)
    for k in range(len(uniforms)):
        level = uniforms[k] * before[-1]
        block = np.searchsorted(before[:-1], level, side="right") - 1
        left = level - before[block]
        for at in range(block * _BLOCK, min(len(real), (block + 1) * _BLOCK)):
            chance = real[at] ** 2 + imaginary[at] ** 2
            if chance > 0:  # If rounding leaves a rest, the last string that can occur takes it.
                drawn[k] = at
                left -= chance
                if left < 0:
                    break
    return drawn
