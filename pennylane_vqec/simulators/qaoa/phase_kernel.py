"""Sums of Z words on a state's grid: as phases, as values, and their reverse pass.

A sum is held as a table of low rank: its value is Σ_r high[r, row] · low[r, column]. Each row is
multiplied out when it is needed, so no table of all strings is read from memory.
"""

from __future__ import annotations

import math

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined, internal
from ..lanes import WIDTH, combine, load, splat, store
from .rotation_kernel import turn_chunk
from .subspace import Grid

#: Rows are read in steps of this many columns, so each factor in ``low`` ends with as many zeros.
STRIDE = 4 * WIDTH
# Taylor's series of sin(πt)/t and cos(πt) in t², highest power first. They are exact to 1e-16 for
# |t| <= 1/2, and unlike the library's functions they vectorise.
_SIN = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))[
    ::-1
]
_COS = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))[::-1]


@inlined
def _series(c: tuple[float, ...], u: float) -> float:
    head = ((((c[0] * u + c[1]) * u + c[2]) * u + c[3]) * u + c[4]) * u + c[5]
    return ((((head * u + c[6]) * u + c[7]) * u + c[8]) * u + c[9]) * u + c[10]


@inlined
def _row_values(
    high: NDArray, low: NDArray, row: int, first: int, length: int, out: NDArray
) -> None:
    """Of ``length`` columns from ``first`` on, and of some more up to a whole stride."""
    one, width = splat(1.0), low.shape[1]
    for k in range(0, length, STRIDE):
        a = b = c = d = splat(0.0)
        for r in range(len(low)):
            factor, at = splat(high[r, row]), r * width + first + k
            a = combine(factor, load(low, at), one, a)
            b = combine(factor, load(low, at + WIDTH), one, b)
            c = combine(factor, load(low, at + 2 * WIDTH), one, c)
            d = combine(factor, load(low, at + 3 * WIDTH), one, d)
        store(out, k, a)
        store(out, k + WIDTH, b)
        store(out, k + 2 * WIDTH, c)
        store(out, k + 3 * WIDTH, d)


@internal
def _shift_phases(real: NDArray, imaginary: NDArray, angles: NDArray) -> None:
    for k in range(len(angles)):
        revolutions = angles[k] * (0.5 / math.pi)
        t = revolutions - np.rint(revolutions)
        half_sin, half_cos = t * _series(_SIN, t * t), _series(_COS, t * t)
        cos, sin = (half_cos - half_sin) * (half_cos + half_sin), 2 * half_sin * half_cos
        x, y = real[k], imaginary[k]
        real[k], imaginary[k] = cos * x + sin * y, cos * y - sin * x


@cached
def apply_layer(
    state: NDArray,
    grid: Grid,
    high: NDArray,
    low: NDArray,
    turns: NDArray,
    chunks: NDArray,
    part: int,
    parts: int,
) -> None:
    """Multiply by exp(-i · sum) and turn the low bits, a chunk at a time, while it is cached."""
    angles, starts, n_chunks = np.empty(low.shape[1]), grid.row_starts, len(chunks) - 1
    for chunk in range(n_chunks * part // parts, n_chunks * (part + 1) // parts):
        for row in range(chunks[chunk], chunks[chunk + 1] if len(low) else 0):
            begin, end = starts[row], starts[row + 1]
            _row_values(high, low, row, grid.sector_starts[grid.sectors[row]], end - begin, angles)
            _shift_phases(state[0, begin:end], state[1, begin:end], angles[: end - begin])
        for plane in range(2):
            turn_chunk(state[plane, starts[chunks[chunk]] : starts[chunks[chunk + 1]]], turns)


@cached
def tabulate(out: NDArray, grid: Grid, high: NDArray, low: NDArray, part: int, parts: int) -> None:
    """Write the value of each string."""
    n_rows, starts, values = len(grid.sectors), grid.row_starts, np.empty(low.shape[1])
    for row in range(n_rows * part // parts, n_rows * (part + 1) // parts):
        begin, length = starts[row], starts[row + 1] - starts[row]
        _row_values(high, low, row, grid.sector_starts[grid.sectors[row]], length, values)
        for k in range(length):
            out[uint64(begin + k)] = values[k]


@cached
def add_rows(
    out: NDArray, targets: NDArray, signs: NDArray, ids: NDArray, weights: NDArray
) -> None:
    """``out[targets[k]] += weights[k] * signs[ids[k]]`` for each k."""
    for k in range(len(targets)):
        target, source, weight = out[targets[k]], signs[ids[k]], weights[k]
        for at in range(len(source)):
            target[at] += weight * source[at]


@cached
def pull_back(
    bra: NDArray,
    ket: NDArray,
    grid: Grid,
    low: NDArray,
    by_row: NDArray,
    by_column: NDArray,
    part: int,
    parts: int,
) -> None:
    """Sum 2 Im(bra* · ket) over each row, times each of ``low``; and over each column."""
    n_rows, starts, slopes = len(grid.sectors), grid.row_starts, np.empty(low.shape[1])
    one, lanes = splat(1.0), np.empty(WIDTH)
    for row in range(n_rows * part // parts, n_rows * (part + 1) // parts):
        begin, first = starts[row], grid.sector_starts[grid.sectors[row]]
        length = starts[row + 1] - begin
        for k in range(length):
            at = uint64(begin + k)
            slopes[k] = 2 * (bra[0, at] * ket[1, at] - bra[1, at] * ket[0, at])
        for k in range(length):
            by_column[part, uint64(first + k)] += slopes[k]
        slopes[length : length + 2 * WIDTH] = 0.0
        for r in range(len(low)):
            a = b = splat(0.0)
            for k in range(0, length, 2 * WIDTH):
                place = r * low.shape[1] + first + k
                a = combine(load(slopes, k), load(low, place), one, a)
                b = combine(load(slopes, k + WIDTH), load(low, place + WIDTH), one, b)
            store(lanes, 0, combine(one, a, one, b))
            by_row[r, row] = lanes.sum()
