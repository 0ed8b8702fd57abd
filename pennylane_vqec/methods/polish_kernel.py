"""Compiled tabu search with constraint weighting. Importing this module imports Numba.

Row 0 constrains the cost to be under the best found so far, so some row is always broken. Each move
flips the bit that lowers the weighted violation most. If no flip lowers it, the weights of the
broken rows rise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.compiled import cached, inlined, internal
from ..model.scoring.bit_rows import PackedRows

# Sums that are updated flip by flip are formed anew this often, so that rounding cannot add up.
_REFRESH_EVERY = 2048
# A fixed charge for any broken row, in its units, so that even a tiny violation is worth repairing.
_BREAKING = 0.5


class Links(NamedTuple):
    """Reverse indices: a wire's entries, and an entry's row and products; see ``PackedRows``."""

    entry_starts: NDArray
    entries: NDArray
    row_of: NDArray
    product_starts: NDArray
    products: NDArray


class Walk(NamedTuple):
    """Where the search is.

    Attributes:
        values, weights: of each row.
        slopes: for each entry, its row's value with the wire at 1 less that with it at 0.
        changes: for each wire, what flipping it adds to the weighted violation.
    """

    bits: NDArray
    values: NDArray
    weights: NDArray
    slopes: NDArray
    changes: NDArray


@inlined
def _violation(value: float, lower: float, upper: float, per_unit: float) -> float:
    distance = max(value - upper, lower - value)
    return distance * per_unit + _BREAKING if distance > 0 else 0.0


@inlined
def _spread_row(rows: PackedRows, units: NDArray, walk: Walk, row: int, weight: float) -> None:
    """Add a row's part of ``changes``, with this weight."""
    value, per_unit = walk.values[row], 1 / units[row]
    lower, upper = rows.lower[row], rows.upper[row]
    now = _violation(value, lower, upper, per_unit)
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        wire = rows.wires[entry]
        flipped = value + (1.0 - 2.0 * walk.bits[wire]) * walk.slopes[entry]
        walk.changes[wire] += weight * (_violation(flipped, lower, upper, per_unit) - now)


@inlined
def _add_product(rows: PackedRows, walk: Walk, product: int, skipped: int, amount: float) -> bool:
    """Add to the slope of each factor whose others are all 1, leaving out the entry ``skipped``.

    Returns whether all but that one are 1.
    """
    first, last, zeros = rows.factor_starts[product], rows.factor_starts[product + 1], 0
    for k in range(first, last):
        zeros += rows.factors[k] != skipped and not walk.bits[rows.wires[rows.factors[k]]]
    for k in range(first, last):
        entry = rows.factors[k]
        if entry != skipped and zeros == 1 - walk.bits[rows.wires[entry]]:
            walk.slopes[entry] += amount
    return zeros == 0


@internal
def _refresh(rows: PackedRows, units: NDArray, walk: Walk) -> None:
    for wire in range(len(walk.bits)):
        walk.changes[wire] = 0.0
    for row in range(len(walk.values)):
        value = 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            walk.slopes[entry] = rows.linear[entry]
            value += rows.linear[entry] * walk.bits[rows.wires[entry]]
        for product in range(rows.product_starts[row], rows.product_starts[row + 1]):
            coefficient = rows.coefficients[product]
            value += coefficient * _add_product(rows, walk, product, -1, coefficient)
        walk.values[row] = value + rows.constants[row]
        _spread_row(rows, units, walk, row, walk.weights[row])


@inlined
def _is_broken(rows: PackedRows, walk: Walk, row: int) -> bool:
    return not rows.lower[row] <= walk.values[row] <= rows.upper[row]


@cached
def search(
    rows: PackedRows,
    links: Links,
    units: NDArray,
    walk: Walk,
    draws: NDArray,
    longest_tenure: int,
    margin: float,
    best: NDArray,
) -> bool:
    """Flip ``walk.bits`` once for each of ``draws``, which are uniform in [0, 1).

    Each string that meets every row is copied to ``best``, and ``rows.upper[0]`` is then set
    ``margin`` under its cost. Returns whether there was one.
    """
    bits, changes, n_rows = walk.bits, walk.changes, len(walk.values)
    free_from, flipped_at = np.zeros(len(bits), np.int64), np.zeros(len(bits))
    # A list that holds every broken row, and perhaps some that have been mended since.
    listed, is_listed, n_listed = np.arange(n_rows), np.ones(n_rows, np.bool_), n_rows
    has_found = False
    for move in range(len(draws)):
        if move % _REFRESH_EVERY == 0:
            _refresh(rows, units, walk)
        n_broken = 0
        for k in range(n_listed):
            row = listed[k]
            is_listed[row] = row == 0 or _is_broken(rows, walk, row)
            if is_listed[row]:
                listed[n_broken] = row
                n_broken += 1
        n_listed = n_broken
        if n_listed == 1 and not _is_broken(rows, walk, 0):
            has_found = True
            for wire in range(len(bits)):
                best[wire] = bits[wire]
            _spread_row(rows, units, walk, 0, -walk.weights[0])
            rows.upper[0] = walk.values[0] - margin
            _spread_row(rows, units, walk, 0, walk.weights[0])

        # Ties go to the bit that was flipped longest ago.
        chosen, least = int(draws[move] * len(bits)), np.inf
        for wire in range(len(bits)):
            change = changes[wire] + 1e-12 * flipped_at[wire]
            if change < least and free_from[wire] <= move:
                chosen, least = wire, change
        if least > -1e-9:
            for k in range(n_listed):
                if _is_broken(rows, walk, listed[k]):
                    walk.weights[listed[k]] += 1.0
                    _spread_row(rows, units, walk, listed[k], 1.0)

        first, last = links.entry_starts[chosen], links.entry_starts[chosen + 1]
        for k in range(first, last):
            row = links.row_of[links.entries[k]]
            _spread_row(rows, units, walk, row, -walk.weights[row])
        direction = 1.0 - 2.0 * bits[chosen]
        bits[chosen] ^= 1
        for k in range(first, last):
            entry = np.int64(links.entries[k])
            row = links.row_of[entry]
            walk.values[row] += direction * walk.slopes[entry]
            for p in range(links.product_starts[entry], links.product_starts[entry + 1]):
                product = links.products[p]
                _add_product(rows, walk, product, entry, direction * rows.coefficients[product])
            _spread_row(rows, units, walk, row, walk.weights[row])
            if not is_listed[row] and _is_broken(rows, walk, row):
                is_listed[row], listed[n_listed] = True, row
                n_listed += 1
        free_from[chosen] = move + 2 + int(draws[move] * longest_tenure)
        flipped_at[chosen] = move + 1
    return has_found
