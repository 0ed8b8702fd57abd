"""Problems with hard constraints as mixed-integer linear programs.

Each product of bits gets a column, and ``abs`` and similar terms get big-M rows. Those terms and
continuous variables must be bounded, and may be multiplied by bits only.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from ..io.implied import LOWER, UPPER, Propagation
from ..model import Problem
from ..model.atoms import Atom, BitFunction, Continuous, Variable
from ..model.expressions.derived import Derived, atoms_in
from ..model.expressions.polynomial import Polynomial
from ..model.expressions.terms import Terms, extent, is_whole
from ..model.expressions.tolerance import rounding
from ..model.scoring.big_m import without_big_m
from ..model.scoring.expansion import expand

MAX_PRODUCTS = 20_000
MAX_COEFFICIENT_RATIO = 1e12
# A row whose coefficients lie within this factor of each other goes to HiGHS as it was written.
_PLAIN_RATIO = 1e3

#: Coefficients by column. Column -1 is the number 1.
Linear = dict[int, float]
_ONE = -1


class LinearModel(NamedTuple):
    """The first columns are the wires' bits. F_0 = offset + unit * (cost @ columns)."""

    cost: NDArray
    offset: float
    unit: float
    constraints: list[optimize.LinearConstraint]
    bounds: NDArray
    is_integer: NDArray
    #: The largest ratio between two coefficients of one row.
    row_ratio: float


def linearise(problem: Problem) -> LinearModel:
    """The problem as it was written, with further columns for all that is not linear in the bits.

    It raises a ValueError past the limits.
    """
    model, sign = _Builder(problem), problem.observables.sign
    objective = model.linear(problem.objective.terms, "the objective")
    offset = sign * float(objective.pop(_ONE, 0.0))
    objective = _denoised(objective, "the objective")
    for name, constraint in problem.constraints.items():
        for part in constraint.conditions:
            terms = model.linear(part.body.terms, label := f"constraint {name!r}")
            # HiGHS's own tolerance covers the rounding of sums.
            slack = rounding(part.body, part.lower, part.upper, problem.n_qubits).slack
            model.require(terms, part.lower, part.upper, label, slack)
    # HiGHS stops at an absolute gap of 1e-6, which must be small beside every coefficient.
    unit = _unit(objective) / 2**10
    cost = np.zeros(len(model.bounds))
    cost[list(objective)] = [sign * value / unit for value in objective.values()]
    bounds, is_integer = np.transpose(model.bounds), np.array(model.is_integer)
    return LinearModel(cost, offset, unit, model.constraints(), bounds, is_integer, model.row_ratio)


def _implied_bounds(problem: Problem) -> dict[Atom, tuple[float, float]]:
    """Bounds that hold at every feasible point, for the variables whose own they narrow."""
    parts = [part for rule in problem.constraints.values() for part in rule.conditions]
    rows = [(part.body.terms, part.lower, part.upper) for part in parts]
    bounds = {atom: atom.extent for part in parts for key in part.body.terms for atom in key}
    wide = [atom for atom in bounds if isinstance(atom, Variable) and not atom.is_binary]
    movable = {(atom, side) for atom in wide for side in (LOWER, UPPER)}
    # Only a bound's magnitude matters here. Both orders carry it along a chain of rows.
    Propagation(bounds, movable, margin=0.01).run(rows + rows[::-1], passes=10)
    return {atom: ends for atom, ends in bounds.items() if ends != atom.extent}


class _Builder:
    def __init__(self, problem: Problem) -> None:
        self._register, self._implied = problem.register, _implied_bounds(problem)
        self.bounds, self.is_integer = [(0.0, 1.0)] * problem.n_qubits, [True] * problem.n_qubits
        self._rows: list[tuple[Linear, float, float]] = []
        self._columns: dict[Atom, int] = {}
        self._products: dict[tuple[int, ...], int] = {}
        self._products_of_bits: set[int] = set()
        for variable, wires in self._register.wires.items():
            if variable in self._implied and wires:
                self._restrict(variable)

    def _restrict(self, variable: Variable) -> None:
        """Hold an integer within its implied bounds, and fix at 0 the bits that would pass them."""
        lower, upper = self._implied[variable]
        offset, weights = self._register.affine_form(variable)
        for wire, weight in weights.items():
            self.bounds[wire] = 0.0, float(offset + weight <= upper)
        self.require(weights | {_ONE: offset}, lower, upper, repr(variable))

    def require(
        self, terms: Linear, lower: float, upper: float, label: str, slack: float = 0.0
    ) -> None:
        constant = terms.get(_ONE, 0.0)
        own = {k: float(c) for k, c in terms.items() if k != _ONE and self.bounds[k] != (0, 0)}
        lower, upper = float(lower - constant) - slack, float(upper - constant) + slack
        rows = [(own, lower, upper)]
        if _ratio(own) > _PLAIN_RATIO:
            sides = (own, upper), ({k: -c for k, c in own.items()}, -lower)
            tight = (self._tightened(row, limit) for row, limit in sides if math.isfinite(limit))
            rows = [(row, -math.inf, limit) for row, limit in tight]
        for row, lower, upper in rows:
            unit = _unit(row := _denoised(row, label))
            self._rows.append(({k: c / unit for k, c in row.items()}, lower / unit, upper / unit))

    def _tightened(self, terms: Linear, limit: float) -> tuple[Linear, float]:
        highest = (max(c * end for end in self.bounds[k]) for k, c in terms.items() if c)
        if math.fsum(highest) <= limit:
            return {}, 0.0
        return without_big_m(terms, limit, self.bounds.__getitem__, self._is_bit)

    def _is_bit(self, column: int) -> bool:
        return self.is_integer[column] or column in self._products_of_bits

    def linear(self, terms: Terms, label: str) -> Linear:
        for atom in atoms_in([terms]):
            if isinstance(atom, BitFunction):
                raise ValueError(f"{label} holds a table or a function, which is not a polynomial")
            if isinstance(atom, Continuous | Derived) and atom not in self._columns:
                if isinstance(atom, Derived) and atom.window is None:
                    lows, highs = zip(*self._extents(atom), strict=True)
                    self._implied[atom] = max(lows), max(highs)
                ends = self._implied.get(atom, atom.extent)
                self._columns[atom] = self._column(ends, atom.is_binary)
                if isinstance(atom, Derived):
                    self._define(atom, label)
        return self._expanded(terms, label)

    def _expanded(self, terms: Terms, label: str) -> Linear:
        by_columns: dict[tuple[int, ...], Terms] = defaultdict(dict)
        for key, coefficient in terms.items():
            columns = tuple(self._columns[atom] for atom in key if atom in self._columns)
            by_columns[columns][tuple(a for a in key if a not in self._columns)] = coefficient
        products = {
            wires + columns: value
            for columns, factor in by_columns.items()
            for wires, value in expand(Polynomial(factor), self._register, "bit").items()
        }
        count = len(self._products) + sum(k not in self._products for k in products if k[1:])
        if count > MAX_PRODUCTS:
            raise ValueError(f"it has {count:,} products of bits (the limit: {MAX_PRODUCTS:,})")
        return {self._product(key, label): c for key, c in products.items()}

    def _extents(self, atom: Derived) -> list[tuple[float, float]]:
        return [extent(terms, self._implied) for terms in atom.arguments]

    def _column(self, bounds: tuple[float, float], is_integer: bool = False) -> int:
        self.bounds.append(bounds)
        self.is_integer.append(is_integer)
        return len(self.bounds) - 1

    def _product(self, key: tuple[int, ...], label: str) -> int:
        if len(key) < 2:
            return key[0] if key else _ONE
        if key not in self._products:
            self._products[key] = self._new_product(key, label)
        return self._products[key]

    def _new_product(self, key: tuple[int, ...], label: str) -> int:
        """McCormick's rows, which are exact for bits and one bounded factor."""
        others = [column for column in key if not self.is_integer[column]] or [key[-1]]
        bits, (lower, upper) = [c for c in key if c != others[0]], self.bounds[others[0]]
        if others[1:] or math.isinf(upper - lower):
            raise ValueError(f"{label} has a product of factors that are not bits, or unbounded")
        lower, upper = _clear_of_zero(lower, upper)
        product = self._column((min(lower, 0), max(upper, 0)))
        if self.is_integer[others[0]]:
            self._products_of_bits.add(product)
            for bit in key:
                self.require({product: 1.0, bit: -1.0}, -math.inf, 0.0, label)
            self.require({product: 1.0} | dict.fromkeys(key, -1.0), 1.0 - len(key), math.inf, label)
            return product
        bit, gap = self._product(tuple(bits), label), {product: 1.0, others[0]: -1.0}
        self.require({product: 1.0, bit: -upper}, -math.inf, 0.0, label)
        self.require({product: 1.0, bit: -lower}, 0.0, math.inf, label)
        self.require(gap | {bit: -lower}, -math.inf, -lower, label)
        self.require(gap | {bit: -upper}, -upper, math.inf, label)
        return product

    def _define(self, atom: Derived, label: str) -> None:
        """One binary for each case, of which exactly one holds."""
        column, extents = self._columns[atom], self._extents(atom)
        if any(math.isinf(most - least) for least, most in extents):
            raise ValueError(f"{label} has {atom!r}, whose argument has no bounds")
        parts, cases = [self._expanded(terms, label) for terms in atom.arguments], []
        if atom.window is None:
            for part, (least, _) in zip(parts, extents, strict=True):
                cases.append(self._column((0.0, 1.0), True))
                self.require(part | {column: -1.0}, -math.inf, 0.0, label)
                self._if(
                    cases[-1], part | {column: -1.0}, 0.0, least - self.bounds[column][1], label
                )
        else:
            (part,), ((least, most),), (lower, upper) = parts, extents, atom.window
            negated, cases = {k: -value for k, value in part.items()}, [column]
            # Fractions leave no gap at the window. A point that abuses that is cut off later.
            has_gap = is_whole(atom.arguments[0])
            for terms, side, floor in ((part, lower, least), (negated, -upper, -most)):
                if side > floor:
                    self._if(column, terms, side, floor, label)
            for terms, side, floor in ((part, upper, least), (negated, -lower, -most)):
                if math.isfinite(side):
                    cases.append(self._column((0.0, 1.0), True))
                    self._if(
                        cases[-1], terms, math.floor(side) + 1 if has_gap else side, floor, label
                    )
        self.require(dict.fromkeys(cases, 1.0), 1.0, 1.0, label)

    def _if(self, bit: int, terms: Linear, bound: float, least: float, label: str) -> None:
        """``terms >= bound`` if the bit is 1. They are at least ``least`` anyway."""
        # A looser floor holds too, and keeps the bit's coefficient from being rounding noise.
        least = min(least, bound - min((abs(c) for c in terms.values() if c), default=0) / 2**9)
        self.require(terms | {bit: least - bound}, least, math.inf, label)

    @property
    def row_ratio(self) -> float:
        return max((_ratio(row) for row, _, _ in self._rows), default=1.0)

    def constraints(self) -> list[optimize.LinearConstraint]:
        if not self._rows:
            return []
        rows, lower, upper = zip(*self._rows, strict=True)
        values = [value for terms in rows for value in terms.values()]
        columns = np.array([column for terms in rows for column in terms], dtype=np.int32)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        shape = len(rows), len(self.bounds)
        matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        return [optimize.LinearConstraint(matrix, lower, upper)]


def _clear_of_zero(lower: float, upper: float) -> tuple[float, float]:
    """Bounds at least as wide, of which neither is so near 0 as to spoil a row's scale."""
    small = (upper - lower) / 2**10
    if abs(lower) < small:
        lower = -small * (lower < 0)
    if abs(upper) < small:
        upper = small * (upper > 0)
    return lower, upper


def _denoised(terms: Linear, label: str) -> Linear:
    largest = max(map(abs, terms.values()), default=0.0)
    # Terms that should have cancelled leave rounding noise; a whole number never is that.
    terms = {k: c for k, c in terms.items() if abs(c) > 1e-15 * largest or float(c).is_integer()}
    if _ratio(terms) > MAX_COEFFICIENT_RATIO:
        raise ValueError(
            f"the coefficients of {label}, with the bounds of its products, differ by a factor of "
            f"more than {MAX_COEFFICIENT_RATIO:g}"
        )
    return terms


def _ratio(terms: Linear) -> float:
    sizes = [abs(value) for value in terms.values() if value] or [1.0]
    return float(max(sizes) / min(sizes))


def _unit(terms: Linear) -> float:
    """The power of two that brings the smallest coefficient near 1, and none past 2**20."""
    sizes = [abs(value) for value in terms.values() if value] or [1.0]
    return 2.0 ** math.floor(math.log2(max(min(sizes), max(sizes) / 2**20)))
