"""Products of 4 x 4 tiles of flat arrays, for compiled code. Importing it imports Numba."""

from __future__ import annotations

from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import inlined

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
