"""A problem's objective and conditions as sparse polynomials in the wires' bits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atoms import MAX_INTEGER, BitFunction
from ..constraint import Condition
from ..expressions.derived import atoms_in
from ..expressions.register import Register
from ..expressions.terms import MAX_TERMS
from ..expressions.tolerance import SUM_ERROR, Rounding
from .expansion import WirePolynomial, expand, expansion_size, is_polynomial
from .network import Lists, Nodes

# An expression is expanded into bits only if that gives at most _FEW_TERMS terms, or _MOST_GROWTH
# times as many as before. Beyond that, scoring it unexpanded is quicker.
_FEW_TERMS, _MOST_GROWTH = 2000, 256


class BitRow(NamedTuple):
    """``lower <= constant + terms <= upper``, with the rounding tolerance inside the bounds."""

    terms: WirePolynomial
    constant: float
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_linear(self) -> bool:
        return all(len(key) == 1 for key in self.terms)

    @property
    def extremes(self) -> tuple[float, float]:
        """Bounds on its value, which a linear row attains."""
        values = self.terms.values()
        least, most = sum(c for c in values if c < 0), sum(c for c in values if c > 0)
        return self.constant + least, self.constant + most


def bit_row(
    condition: Condition, rounding: Rounding, register: Register, nodes: Nodes | None
) -> BitRow | None:
    """The condition expanded into bits.

    Returns None if the expansion is too large, if floats are too coarse for the row, or if the
    expression is not a polynomial. With ``nodes``, derived atoms and LP outputs are accepted, and
    only tables and functions of the bits count as non-polynomial.
    """
    expression, lower, upper = condition.body, condition.lower, condition.upper
    terms = {key: c for key, c in expression.terms.items() if c}
    atoms = {atom for key in terms for atom in key}
    if not is_polynomial(expression):
        if nodes is None or any(isinstance(atom, BitFunction) for atom in atoms_in([terms])):
            return None
        if (expanded := nodes.terms(terms)) is None:
            return None
    elif all(atom.extent == (0, 1) for atom in atoms):
        wires = {atom: wire for atom in atoms for wire in register.affine_form(atom)[1]}
        expanded = {tuple(sorted(wires[atom] for atom in key)): c for key, c in terms.items()}
    else:
        affordable = min(MAX_TERMS, max(_FEW_TERMS, _MOST_GROWTH * len(terms)))
        if expansion_size(expression, register, "bit") > affordable:
            return None
        expanded = expand(expression, register, "bit")
    constant = expanded.pop((), 0.0)
    expanded = {key: float(c) for key, c in expanded.items()}
    if not rounding.is_delicate or (lower, upper) == (-math.inf, math.inf):
        tolerance = rounding.error + rounding.slack
        return BitRow(expanded, float(constant), float(lower) - tolerance, float(upper) + tolerance)
    row = BitRow(expanded, 0.0, float(lower - constant), float(upper - constant))
    return _with_one_tolerance(row, rounding.slack, expression.precision)


def _with_one_tolerance(row: BitRow, slack: float, precision: float) -> BitRow | None:
    """Widen a delicate row's bounds by one tolerance for all samples, sized for its small terms.

    The compiled search may then misjudge a borderline sample, but its answers are scored again
    precisely. Returns None if the tolerance exceeds half of a typical coefficient.
    """
    sizes = list(map(abs, row.terms.values()))
    bound = max(abs(side) for side in (row.lower, row.upper) if math.isfinite(side))
    is_exact = sum(sizes) + bound < MAX_INTEGER and all(size.is_integer() for size in sizes)
    error = 0.0 if is_exact else SUM_ERROR * (sum(sizes) + bound)
    near_bound = max(SUM_ERROR, 2 * precision) * bound
    tolerance = min(error + slack, max(near_bound, 1e-3 * min(sizes, default=0.0)))
    if tolerance > typical_coefficient(row) / 2:
        return None
    return row._replace(lower=row.lower - tolerance, upper=row.upper + tolerance)


def typical_coefficient(row: BitRow) -> float:
    """The median size of a row's coefficients; 1 if it has none."""
    sizes = sorted(map(abs, row.terms.values()))
    return sizes[(len(sizes) - 1) // 2] if sizes else 1.0


class PackedRows(NamedTuple):
    """Rows in flat arrays, for compiled code. An entry is one wire in one row.

    Attributes:
        starts: where each row's entries begin in ``wires`` and ``linear``, and the last ends.
        product_starts: where each row's products of several bits begin in ``coefficients``.
        factor_starts: where each product's factors begin in ``factors``, which holds entries.
    """

    starts: NDArray
    wires: NDArray
    linear: NDArray
    product_starts: NDArray
    coefficients: NDArray
    factor_starts: NDArray
    factors: NDArray
    constants: NDArray
    lower: NDArray
    upper: NDArray


def pack(rows: Sequence[BitRow], place: Sequence[int] | None = None) -> PackedRows:
    """Each row's entries are sorted by their wires' ``place``, or else by wire."""
    order = None if place is None else place.__getitem__
    wires = Lists.of([sorted(set().union(*row.terms), key=order) for row in rows])
    linear: list[float] = []
    coefficients, factors, product_starts, factor_starts = [], [], [0], [0]
    for row, (begin, end) in zip(rows, pairwise(wires.starts.tolist()), strict=True):
        entry = {wire: k for k, wire in enumerate(wires.items[begin:end].tolist(), begin)}
        linear += [row.terms.get((wire,), 0.0) for wire in entry]
        for key, coefficient in row.terms.items():
            if len(key) > 1:
                coefficients.append(coefficient)
                factors += [entry[wire] for wire in key]
                factor_starts.append(len(factors))
        product_starts.append(len(coefficients))
    return PackedRows(
        *wires,
        np.array(linear, dtype=float),
        np.array(product_starts, dtype=np.uint32),
        np.array(coefficients, dtype=float),
        np.array(factor_starts, dtype=np.uint32),
        np.array(factors, dtype=np.uint32),
        np.array([row.constant for row in rows], dtype=float),
        np.array([row.lower for row in rows], dtype=float),
        np.array([row.upper for row in rows], dtype=float),
    )
