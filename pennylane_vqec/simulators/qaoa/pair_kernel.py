"""The XY mixer's gates, which exchange a 1 and a 0 between two wires of a group.

The exchange keeps the order of the strings. So the k-th string with 1, 0 on the two wires is the
partner of the k-th with 0, 1, and no table of partners is needed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...model.compiled import cached, inlined, internal
from .subspace import Grid


@internal
def _find(grid: Grid, one: int, zero: int, rows: NDArray, columns: NDArray, counts: NDArray) -> int:
    """List the rows, and each sector's columns, with a 1 at place ``one`` and a 0 at ``zero``."""
    n_high, bits = len(grid.row_bits), grid.column_bits
    for sector in range(len(counts)):
        first = found = grid.sector_starts[sector]
        for k in range(first, grid.sector_starts[sector + 1]):
            columns[uint64(found)] = k - first
            has_one = bits[uint64(one - n_high), uint64(k)] if one >= n_high else 1
            found += has_one > (bits[uint64(zero - n_high), uint64(k)] if zero >= n_high else 0)
        counts[sector] = found - first
    found, bits = 0, grid.row_bits
    for k in range(len(grid.sectors)):
        rows[uint64(found)] = k
        has_one = bits[uint64(one), k] if one < n_high else 1
        fits = has_one > (bits[uint64(zero), k] if zero < n_high else 0)
        found += fits & (counts[uint64(grid.sectors[k])] > 0)
    return found


@inlined
def _room(grid: Grid) -> tuple[NDArray, NDArray, NDArray]:
    """For ``_find``'s three lists, of a gate's strings with 1, 0 and of those with 0, 1."""
    rows = np.empty((2, len(grid.row_starts)), np.int64)
    columns = np.empty((2, grid.sector_starts[-1] + 1), np.int64)
    return rows, columns, np.empty((2, len(grid.sector_starts) - 1), np.int64)


@inlined
def _exchange(real: NDArray, imaginary: NDArray, a: Any, b: Any, gate: Any) -> None:
    """Apply cos + i (z Z + x X), where ``a`` holds 1, 0 and so has Z = -1."""
    cos, z, x = gate
    a_real, a_imaginary, b_real, b_imaginary = real[a], imaginary[a], real[b], imaginary[b]
    real[a] = cos * a_real + z * a_imaginary - x * b_imaginary
    imaginary[a] = cos * a_imaginary - z * a_real + x * b_real
    real[b] = cos * b_real - z * b_imaginary - x * a_imaginary
    imaginary[b] = cos * b_imaginary + z * b_real + x * a_real


@cached
def apply_pairs(
    state: NDArray, grid: Grid, pairs: NDArray, gates: NDArray, part: int, parts: int
) -> None:
    """Apply each gate, given as (cos, z, x), at its pair of places, to one part of the rows."""
    real, imaginary, starts, firsts = state[0], state[1], grid.row_starts, grid.sector_starts
    rows, columns, counts = _room(grid)
    for g in range(len(pairs)):
        first, second, gate = pairs[g, 0], pairs[g, 1], (gates[g, 0], gates[g, 1], gates[g, 2])
        n_rows = _find(grid, first, second, rows[0], columns[0], counts[0])
        _find(grid, second, first, rows[1], columns[1], counts[1])
        for k in range(n_rows * part // parts, n_rows * (part + 1) // parts):
            row, partner = rows[0, k], rows[1, k]
            a, b, count = starts[row], starts[partner], counts[0, grid.sectors[row]]
            if max(first, second) < len(grid.row_bits):  # Whole rows, so this loop vectorises.
                for c in range(count):
                    _exchange(real, imaginary, uint64(a + c), uint64(b + c), gate)
                continue
            own, its = firsts[grid.sectors[row]], firsts[grid.sectors[partner]]
            for c in range(count):
                at, to = a + columns[0, uint64(own + c)], b + columns[1, uint64(its + c)]
                _exchange(real, imaginary, uint64(at), uint64(to), gate)


@cached
def undo_pair(
    bra: NDArray,
    ket: NDArray,
    grid: Grid,
    pair: NDArray,
    tilt: float,
    angle: float,
    sums: NDArray,
    part: int,
    parts: int,
) -> None:
    """Apply one gate to both states, and write 2 Re ⟨bra| i · generator |ket⟩ to ``sums[part]``."""
    rows, columns, counts = _room(grid)
    n_rows = _find(grid, pair[0], pair[1], rows[0], columns[0], counts[0])
    _find(grid, pair[1], pair[0], rows[1], columns[1], counts[1])
    z, x, total = math.cos(tilt), math.sin(tilt), 0.0
    gate = math.cos(angle), math.sin(angle) * z, math.sin(angle) * x
    bra_real, bra_imaginary, real, imaginary = bra[0], bra[1], ket[0], ket[1]
    for k in range(n_rows * part // parts, n_rows * (part + 1) // parts):
        row, partner = rows[0, k], rows[1, k]
        own, its = grid.sector_starts[grid.sectors[row]], grid.sector_starts[grid.sectors[partner]]
        for c in range(counts[0, grid.sectors[row]]):
            a = uint64(grid.row_starts[row] + columns[0, uint64(own + c)])
            b = uint64(grid.row_starts[partner] + columns[1, uint64(its + c)])
            total += (
                bra_imaginary[a] * (x * real[b] - z * real[a])
                - bra_real[a] * (x * imaginary[b] - z * imaginary[a])
                + bra_imaginary[b] * (x * real[a] + z * real[b])
                - bra_real[b] * (x * imaginary[a] + z * imaginary[b])
            )
            _exchange(real, imaginary, a, b, gate)
            _exchange(bra_real, bra_imaginary, a, b, gate)
    sums[part] = 2 * total
