"""Problems with hard constraints as mixed-integer linear programs, solved by HiGHS and checked.

Each product of bits gets a column, and ``abs`` and similar terms get big-M rows. Those terms and
continuous variables must be bounded, and may be multiplied by bits only.

HiGHS runs with a relative gap of 0, and its proof holds within its floating-point tolerances. An
answer that fails ``is_feasible`` is cut off, and the search is repeated. Those tolerances let a big
M switch a row while its bit counts as 0. So bounds are first tightened, and each big M is reduced
to what its row needs. If a row's coefficients still span more than 10⁶, HiGHS runs both with and
without presolve, and the better checked answer counts.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict

import numpy as np
from scipy import optimize

from ..io.implied import LOWER, UPPER, Propagation
from ..model import Problem
from ..model.atoms import Atom, BitFunction, Continuous, Variable
from ..model.constraint import conditions_of
from ..model.expressions.derived import Derived, atoms_in
from ..model.expressions.polynomial import Polynomial
from ..model.expressions.terms import Terms, extent, is_whole
from ..model.expressions.tolerance import rounding
from ..model.scoring.expansion import as_matrix, expand
from ..model.scoring.structure import without_big_m
from .enumeration import Search

MAX_PRODUCTS = 20_000
MAX_COEFFICIENT_RATIO = 1e12
# A row whose coefficients lie within this factor of each other goes to HiGHS as it was written.
_PLAIN_RATIO = 1e3
# How many of HiGHS's points may fail the problem's own check before it is given up on.
_MAX_REJECTED = 50
# Past this ratio within a row, a bit that HiGHS takes for 0 can still switch the row.
_WELL_SCALED = 1e6
# HiGHS stops at an absolute gap of 1e-6, which must be small beside every coefficient.
_MAGNIFIED = 2**10
_OPTIMAL, _TIME_LIMIT, _INFEASIBLE = 0, 1, 2

#: Coefficients by column. Column -1 is the number 1.
Linear = dict[int, float]
_ONE = -1


def branch_and_bound(problem: Problem, model: LinearModel, deadline: float) -> Search:
    """HiGHS's optimum. Each point that holds only by its tolerances is cut off from ``model``."""
    observables, unit, best, least = problem.observables, model.unit / _MAGNIFIED, None, math.inf
    # On columns for products, presolve is slower, and has cut off a tour's optimum.
    is_plain = len(model.bounds) <= problem.n_qubits + len(problem.register.continuous)
    is_well_scaled = all(_ratio(row) <= _WELL_SCALED for row, _, _ in model.rows)
    for presolve in [is_plain] if is_well_scaled else [is_plain, not is_plain]:
        for _ in range(_MAX_REJECTED):
            found = model.solve(presolve, deadline)
            if found.status == _INFEASIBLE:
                break
            if found.status not in (_OPTIMAL, _TIME_LIMIT):
                raise ValueError(f"it ends with the message {found.message!r}")
            if found.x is None:
                return Search(best, -math.inf, is_complete=False)
            bits = np.round(found.x[: problem.n_qubits]).astype(np.uint8)
            cost = observables.sign * problem.evaluate(bits)
            if cost < least and problem.is_feasible(bits):
                best, least = bits, cost
            bound = model.offset + unit * found.mip_dual_bound
            rounding = observables.resolution(cost) + unit * (1e-3 + 1e-12 * abs(found.fun))
            # Continuous values are as exact as HiGHS's tolerances.
            rounding += 1e-7 * abs(cost) * bool(observables.continuous)
            if least <= bound + rounding:
                if problem.objective.degree > 1 and rounding > max(0.5, 1e-4 * abs(least)):
                    raise ValueError(f"the objective's terms cancel, and blur it by {rounding:.2g}")
                break
            if found.status == _TIME_LIMIT:
                return Search(best, bound, is_complete=False)
            model.require(dict(enumerate(1.0 - 2.0 * bits)), 1.0 - bits.sum(), math.inf)
        else:
            raise ValueError(
                f"{_MAX_REJECTED} of HiGHS's answers in a row held only within its tolerances. "
                "Round the coefficients, or bring very large ones closer to the rest."
            )
    return Search(best, least, is_complete=True)


class LinearModel:
    """The problem as it was written, with further columns for all that is not linear in the bits.

    The first columns are the wires' bits, and F_0 = offset + unit * (cost @ columns). It raises a
    ValueError past the limits.
    """

    def __init__(self, problem: Problem) -> None:
        self.bounds, self.is_integer = [(0.0, 1.0)] * problem.n_qubits, [True] * problem.n_qubits
        self.rows: list[tuple[Linear, float, float]] = []
        self._register, self._implied = problem.register, _implied_bounds(problem)
        self._columns: dict[Atom, int] = {}
        self._units: dict[Atom, float] = {}
        self._products: dict[tuple[int, ...], int] = {}
        self._products_of_bits: set[int] = set()
        # What is being added, for an error to name.
        self._source = "an integer"
        for variable, wires in self._register.wires.items():
            if variable in self._implied and wires:
                self._restrict(variable)
        self._source = "the objective"
        cost = self._linear((problem.objective * problem.observables.sign).terms)
        self.offset = float(cost.pop(_ONE, 0.0))
        self.cost, self.unit = self._scaled(cost)
        for name, constraint in problem.constraints.items():
            self._source = f"constraint {name!r}"
            for part in constraint.conditions:
                # HiGHS's own tolerance covers the rounding of sums.
                slack = rounding(part.body, part.lower, part.upper, problem.n_qubits).slack
                self.require(self._linear(part.body.terms), part.lower, part.upper, slack)

    def require(self, terms: Linear, lower: float, upper: float, slack: float = 0.0) -> None:
        """Add ``lower <= terms <= upper``, with each big M reduced to what the row needs."""
        constant = terms.get(_ONE, 0.0)
        own = {k: float(c) for k, c in terms.items() if k != _ONE and self.bounds[k] != (0, 0)}
        lower, upper = float(lower - constant) - slack, float(upper - constant) + slack
        rows = [(own, lower, upper)]
        if _ratio(own) > _PLAIN_RATIO:
            rows = []
            for row, limit in ((own, upper), (_negated(own), -lower)):
                highest = (max(c * end for end in self.bounds[k]) for k, c in row.items() if c)
                if math.fsum(highest) > limit:
                    row, limit = without_big_m(row, limit, self.bounds.__getitem__, self._is_bit)
                    rows.append((row, -math.inf, limit))
        for row, lower, upper in rows:
            row, unit = self._scaled(row)
            self.rows.append((row, lower / unit, upper / unit))

    def solve(self, presolve: bool, deadline: float) -> optimize.OptimizeResult:
        """HiGHS's answer, with the cost magnified."""
        rows, lower, upper = zip(*self.rows, strict=True) if self.rows else ([], [], [])
        columns, seconds = range(len(self.bounds)), max(0.0, deadline - time.monotonic())
        return optimize.milp(
            [_MAGNIFIED * self.cost.get(k, 0.0) for k in columns],
            integrality=self.is_integer,
            bounds=tuple(np.transpose(self.bounds)),
            constraints=optimize.LinearConstraint(as_matrix(list(rows), columns), lower, upper),
            options={"mip_rel_gap": 0.0, "time_limit": seconds, "presolve": presolve},
        )

    def _scaled(self, terms: Linear) -> tuple[Linear, float]:
        """The terms over a power of two that brings the smallest near 1, and none past 2**20."""
        noise = 1e-15 * max(map(abs, terms.values()), default=0.0)
        # Terms that should have cancelled leave rounding noise; a whole number never is that.
        terms = {k: c for k, c in terms.items() if abs(c) > noise or float(c).is_integer()}
        if _ratio(terms) > MAX_COEFFICIENT_RATIO:
            raise ValueError(
                f"the coefficients of {self._source}, with the bounds of its products, differ by a "
                f"factor of more than {MAX_COEFFICIENT_RATIO:g}"
            )
        largest = max(map(abs, terms.values()), default=0.0) or 1.0
        unit = 2.0 ** math.floor(math.log2(largest / min(_ratio(terms), 2**20)))
        return {k: c / unit for k, c in terms.items()}, unit

    def _restrict(self, variable: Variable) -> None:
        """Hold an integer within its implied bounds, and fix at 0 the bits that would pass them."""
        lower, upper = self._implied[variable]
        offset, weights = self._register.affine_form(variable)
        for wire, weight in weights.items():
            self.bounds[wire] = 0.0, float(offset + weight <= upper)
        self.require(weights | {_ONE: offset}, lower, upper)

    def _linear(self, terms: Terms) -> Linear:
        """A polynomial in terms of columns. It adds those that it needs."""
        for atom in atoms_in([terms]):
            if isinstance(atom, BitFunction):
                raise ValueError(f"{self._source} holds a table or a function, not a polynomial")
            if isinstance(atom, Continuous) and atom not in self._columns:
                # HiGHS's tolerances are absolute, so a tiny variable is counted in a smaller unit.
                lower, upper = self._implied.get(atom, atom.extent)
                _, exponent = math.frexp(max(-lower, upper, 2**-20))
                self._units[atom] = unit = 2.0 ** min(0, exponent)
                self._columns[atom] = self._column(lower / unit, upper / unit)
            if isinstance(atom, Derived) and atom not in self._columns:
                self._columns[atom] = self._derived(atom)
        return self._expanded(terms)

    def _expanded(self, terms: Terms) -> Linear:
        by_columns: dict[tuple[int, ...], Terms] = defaultdict(dict)
        for key, coefficient in terms.items():
            columns = tuple(self._columns[atom] for atom in key if atom in self._columns)
            coefficient *= math.prod(self._units.get(atom, 1) for atom in key)
            by_columns[columns][tuple(a for a in key if a not in self._columns)] = coefficient
        products = {
            wires + columns: value
            for columns, factor in by_columns.items()
            for wires, value in expand(Polynomial(factor), self._register, "bit").items()
        }
        count = len(self._products) + sum(k not in self._products for k in products if k[1:])
        if count > MAX_PRODUCTS:
            raise ValueError(f"it has {count:,} products of bits (the limit: {MAX_PRODUCTS:,})")
        return {self._product(key): c for key, c in products.items()}

    def _column(self, lower: float, upper: float, is_integer: bool = False) -> int:
        self.bounds.append((lower, upper))
        self.is_integer.append(is_integer)
        return len(self.bounds) - 1

    def _is_bit(self, column: int) -> bool:
        return self.is_integer[column] or column in self._products_of_bits

    def _product(self, key: tuple[int, ...]) -> int:
        """The column of a product, by McCormick's rows: exact for bits and one bounded factor."""
        if len(key) < 2:
            return key[0] if key else _ONE
        if key in self._products:
            return self._products[key]
        others = [column for column in key if not self.is_integer[column]]
        lower, upper = self.bounds[others[0]] if others else (0.0, 1.0)
        if others[1:] or math.isinf(upper - lower):
            raise ValueError(f"{self._source} multiplies factors that are not bits, or unbounded")
        # A bound very near 0 would spoil a row's scale, so it is widened.
        small = (upper - lower) / 2**10
        lower = lower if abs(lower) >= small else -small * (lower < 0)
        upper = upper if abs(upper) >= small else small * (upper > 0)
        self._products[key] = product = self._column(min(lower, 0), max(upper, 0))
        if others:
            bit = self._product(tuple(column for column in key if column != others[0]))
            for sign, least in ((1.0, lower), (-1.0, -upper)):
                self.require({product: sign, bit: -least}, 0.0, math.inf)
                self.require({others[0]: sign, product: -sign, bit: least}, least, math.inf)
        else:
            self._products_of_bits.add(product)
            for bit in key:
                self.require({product: 1.0, bit: -1.0}, -math.inf, 0.0)
            self.require({product: 1.0} | dict.fromkeys(key, -1.0), 1.0 - len(key), math.inf)
        return product

    def _derived(self, atom: Derived) -> int:
        """The column of a maximum or an indicator. Exactly one of its cases' binaries is 1."""
        lows, highs = zip(*(extent(terms, self._implied) for terms in atom.arguments), strict=True)
        if math.isinf(max(highs) - min(lows)):
            raise ValueError(f"{self._source} has {atom!r}, whose argument has no bounds")
        ends: tuple[float, float] = (0.0, 1.0) if atom.window else (max(lows), max(highs))
        self._implied[atom], column = ends, self._column(*ends, atom.is_binary)
        parts, cases = [self._expanded(terms) for terms in atom.arguments], []
        if atom.window is None:
            for part, least in zip(parts, lows, strict=True):
                cases.append(self._column(0.0, 1.0, True))
                self.require(part | {column: -1.0}, -math.inf, 0.0)
                self._if(cases[-1], part | {column: -1.0}, 0.0, least - max(highs))
        else:
            (part,), (lower, upper), cases = parts, atom.window, [column]
            sides = (part, lows[0], lower, upper), (_negated(part), -highs[0], -upper, -lower)
            for terms, least, inside, past in sides:
                if inside > least:
                    self._if(column, terms, inside, least)
                if math.isfinite(past):
                    # Fractions leave no gap at the window. A point that abuses that is cut off.
                    past = math.floor(past) + 1 if is_whole(atom.arguments[0]) else past
                    cases.append(self._column(0.0, 1.0, True))
                    self._if(cases[-1], terms, past, least)
        self.require(dict.fromkeys(cases, 1.0), 1.0, 1.0)
        return column

    def _if(self, bit: int, terms: Linear, bound: float, least: float) -> None:
        """Add ``terms >= bound`` where the bit is 1. They are at least ``least`` anyway."""
        # A looser floor holds too, and keeps the bit's coefficient from being rounding noise.
        least = min(least, bound - min((abs(c) for c in terms.values() if c), default=0) / 2**9)
        self.require(terms | {bit: least - bound}, least, math.inf)


def _implied_bounds(problem: Problem) -> dict[Atom, tuple[float, float]]:
    """Bounds that hold at every feasible point, for the variables whose own they narrow."""
    parts = conditions_of(problem.constraints)
    rows = [(part.body.terms, part.lower, part.upper) for part in parts]
    bounds = {atom: atom.extent for part in parts for key in part.body.terms for atom in key}
    wide = [atom for atom in bounds if isinstance(atom, Variable) and not atom.is_binary]
    movable = {(atom, side) for atom in wide for side in (LOWER, UPPER)}
    # Only a bound's magnitude matters here. Both orders carry it along a chain of rows.
    Propagation(bounds, movable, margin=0.01).run(rows + rows[::-1], passes=10)
    return {atom: ends for atom, ends in bounds.items() if ends != atom.extent}


def _negated(terms: Linear) -> Linear:
    return {column: -c for column, c in terms.items()}


def _ratio(terms: Linear) -> float:
    """The largest coefficient's size over the smallest's."""
    sizes = [abs(value) for value in terms.values() if value] or [1.0]
    return float(max(sizes) / min(sizes))
