"""A problem as diagonal observables: minimise F_0 subject to F_m <= 0 (or = 0)."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atoms import BitFunction
from ..constraint import Condition, Constraint, Program
from ..expressions.polynomial import Polynomial
from ..expressions.tolerance import probe_bits
from .bit_rows import BitRow, bit_row
from .close_calls import MOST_RELATIVE_ERROR, PreciseScorer
from .continuous_values import ContinuousValues
from .expansion import WirePolynomial, WireTerms, spin_words, wire_terms
from .inner_lp import MAX_WIRES_WITH_LP
from .network import Nodes
from .scorer import tabulate

# An LP takes about as long as this many entries of a table.
_LP_WORK = 2**12


class Row(NamedTuple):
    """Where one F_m comes from.

    ``bodies`` are the indices of its conditions in :attr:`Observables.bodies`. For an average
    constraint, ``F_m = sign * (body - bound)``; for the others, ``bound`` is the required
    probability.
    """

    name: str
    kind: str
    bodies: tuple[int, ...]
    sign: float
    bound: float
    is_equality: bool


def _rows_of(name: str, constraint: Constraint, first_body: int) -> list[Row]:
    bodies = tuple(range(first_body, first_body + len(constraint.conditions)))
    if constraint.kind != "average":
        return [Row(name, constraint.kind, bodies, -1.0, constraint.probability, False)]
    lower, upper = constraint.conditions[0].lower, constraint.conditions[0].upper
    sides = [(1.0, upper)] if lower == upper else [(1.0, upper), (-1.0, lower)]
    finite = [(sign, bound) for sign, bound in sides if math.isfinite(bound)]
    return [Row(name, "average", bodies, sign, bound, lower == upper) for sign, bound in finite]


class Observables:
    """Scores samples into [F_0, F_1, ..., F_M], always as a minimisation.

    An average constraint gives one row for each finite side, or one equality row. With ``[met]``
    equal to 1 for a sample that meets the constraint and else 0, a chance constraint gives ``p -
    [met]``, and a hard constraint gives ``1 - [met]``, as in the paper.

    With ``hinge``, a hard constraint gives the size of its violation instead, which has a gradient
    even when no sample is feasible. The violation of each chance constraint is then appended after
    F_M as an extra row, and ``guided`` lists those constraints' indices in ``rows``.
    """

    def __init__(self, problem: Program, hinge: bool = False) -> None:
        #: Computes the continuous variables' values, if there are any. The rows are those of the
        #: program with these variables eliminated.
        self.continuous = ContinuousValues(problem) if problem.register.continuous else None
        problem = self.continuous.resolved if self.continuous else problem
        self.lp = self.continuous.lp if self.continuous else None
        # A circuit needs a wire even if every variable is fixed.
        self.n_wires = max(1, problem.n_qubits)
        self.sign = 1.0 if problem.sense == "min" else -1.0
        self._register = problem.register
        self._conditions = conditions = [Condition(problem.objective, -math.inf, math.inf)]
        self.rows: list[Row] = []
        for name, constraint in problem.constraints.items():
            self.rows += _rows_of(name, constraint, first_body=len(conditions))
            conditions += constraint.conditions
        #: The objective and every condition's left side, in the user's own units.
        self.bodies = PreciseScorer(conditions, self._register, self.lp.scores if self.lp else None)
        #: The lower and the upper bound of each of ``bodies``.
        self.sides = [(each.lower, each.upper) for each in conditions]
        errors, slacks, is_delicate = np.array(self.bodies.roundings).T
        self.is_delicate = bool(is_delicate.any())
        #: By how much each of ``bodies`` may pass a bound. It is 0 for a delicate row (see
        #: ``Rounding``), whose values near a bound are recomputed exactly.
        self.tolerances = np.where(is_delicate, 0.0, errors + slacks)
        lower, upper = np.array(self.sides).T
        self._lower = (lower - self.tolerances)[:, None]
        self._upper = (upper + self.tolerances)[:, None]
        self._has_lower = bool(np.isfinite(lower).any())

        kinds = np.array([row.kind for row in self.rows], dtype=str)
        self.is_hard, self.is_chance = kinds == "hard", kinds == "chance"
        self.is_equality = np.array([row.is_equality for row in self.rows], dtype=bool)
        self.equalities = np.flatnonzero(self.is_equality).tolist()
        self.bounds = np.array([row.bound for row in self.rows], dtype=float)
        self._signs = np.array([row.sign for row in self.rows])
        self._averaged = np.flatnonzero(kinds == "average")
        self._first = np.array([0, *(row.bodies[0] for row in self.rows)])
        self._one_body_a_row = np.array_equal(self._first, np.arange(len(conditions)))
        #: Whether exact values are to come from ``terms`` even where a table would fit.
        self.prefers_terms = False
        self._set_hinge(hinge)

    def with_hinge(self, prefers_terms: bool = False) -> Observables:
        """A copy with ``hinge=True``, which shares the scorers instead of building them again."""
        hinged = copy.copy(self)
        hinged._set_hinge(True)
        hinged.prefers_terms = prefers_terms
        return hinged

    def _set_hinge(self, hinge: bool) -> None:
        self.hinge = hinge
        self.guided = np.flatnonzero(self.is_chance & hinge).tolist()
        self.n_rows = 1 + len(self.rows) + len(self.guided)
        self._counted = np.flatnonzero(self.is_chance | (self.is_hard & (not hinge)))
        joint = [(m, list(row.bodies)) for m, row in enumerate(self.rows, 1) if row.bodies[1:]]
        self._joint = [(m, bodies, self._common_units(bodies)) for m, bodies in joint]

    def _common_units(self, bodies: list[int]) -> NDArray:
        """Weights that put a joint constraint's violations on one scale, so none dominates."""
        if not self.hinge:
            return np.ones(len(bodies))
        return self.spreads[bodies].mean() / self.spreads[bodies]

    def probe(self) -> NDArray:
        """Uniform bit strings for estimating the rows' scales. They never become answers."""
        count = 0 if self.lp else 2**24 // len(self.tolerances)
        return probe_bits(self.n_wires, int(np.clip(count, 64, 2048)))

    @property
    def table_work(self) -> int:
        """The cost of building :attr:`table`, in entries. Each LP counts as ``_LP_WORK``."""
        return (self.n_rows + _LP_WORK * bool(self.lp)) << min(64, self.n_wires)

    @cached_property
    def probed(self) -> NDArray:
        """``bodies`` on :meth:`probe`."""
        return self.bodies(self.probe())

    @cached_property
    def spreads(self) -> NDArray:
        """The standard deviation of each of ``bodies`` over uniform bit strings; 1 if constant."""
        spreads = self.bodies(self.probe()).std(axis=1)
        return np.where(spreads <= self.tolerances, 1.0, spreads)

    @cached_property
    def row_spreads(self) -> NDArray:
        """``spreads`` for [F_0, ..., F_M], with 1 for a row that counts samples."""
        is_mean = np.r_[True, ~(self.is_hard | self.is_chance)]
        return np.where(is_mean, self.spreads[self._first], 1.0)

    def score(self, bits: NDArray) -> NDArray:
        """Shape (1 + M, samples), for bits of shape (samples, n)."""
        return self.bodies(bits, self.scores_of)

    def resolution(self, cost: float) -> float:
        """How far a cost near ``cost`` can differ from it by rounding alone."""
        error, _, is_delicate = self.bodies.roundings[0]
        return min(error, MOST_RELATIVE_ERROR * abs(cost)) if is_delicate else error

    def distances(self, values: NDArray) -> NDArray:
        """For the output of ``bodies``, how far each is from its bounds."""
        excess = values - self._upper
        if self._has_lower:
            np.maximum(excess, self._lower - values, out=excess)
        return np.maximum(excess, 0.0, out=excess)

    def _violations(self, values: NDArray) -> NDArray:
        """``distances`` for the objective and each of ``rows``."""
        excess = self.distances(values)
        violations = excess if self._one_body_a_row else excess[self._first]
        for m, bodies, weights in self._joint:
            violations[m] = weights @ excess[bodies]
        return violations

    def scores_of(self, values: NDArray) -> NDArray:
        """[F_0, ..., F_M] from the output of ``bodies``."""
        scores = self._violations(values)
        if self.guided:
            scores = np.vstack([scores, scores[1:][self.guided]])
        scores[0], rows = self.sign * values[0], scores[1:]
        if len(counted := self._counted):
            rows[counted] = self.bounds[counted, None] - (rows[counted] == 0)
        if len(mean := self._averaged):
            excess = values[self._first[1 + mean]] - self.bounds[mean, None]
            rows[mean] = self._signs[mean, None] * excess
        return scores

    def rows_met(self, values: NDArray) -> NDArray:
        """For the output of ``bodies``, whether all conditions of each of ``rows`` hold."""
        return self._violations(values)[1:] == 0

    def feasible(self, scores: NDArray) -> NDArray:
        """Which scored samples meet every hard constraint."""
        hard = scores[1:] if self.is_hard.all() else scores[1 + np.flatnonzero(self.is_hard)]
        return np.asarray(~hard.any(axis=0))

    def meets_all(self, scores: NDArray) -> NDArray:
        """Which scored samples would meet every constraint if all of them were hard."""
        excess = scores[1 : 1 + len(self.rows)].copy()
        excess[self.equalities] = np.abs(excess[self.equalities])
        allowed = self.tolerances[self._first[1:]] * ~(self.is_hard | self.is_chance)
        return np.asarray((excess <= allowed[:, None]).all(axis=0))

    @cached_property
    def table(self) -> NDArray:
        """Scores of all bit strings, for exact expectations. Refused past the table limits."""
        if self.lp and self.n_wires > MAX_WIRES_WITH_LP:
            raise ValueError(
                f"Exact values would take an LP for each of 2**{self.n_wires} bit strings; the "
                f"limit is {MAX_WIRES_WITH_LP} wires. Use shots."
            )
        return tabulate(self.score, self.n_rows, self.n_wires)

    @cached_property
    def terms(self) -> WireTerms | None:
        """The rows as sparse polynomials in the wires, or None if some row is not one."""
        are_all_means = len(self._averaged) == len(self.rows)
        return self.terms_of(range(1 + len(self.rows))) if are_all_means else None

    def terms_of(self, positions: Iterable[int]) -> WireTerms | None:
        """Like ``terms``, for F_m with m in ``positions``. Each is F_0 or an average row."""

        def polynomial(row: Row) -> Polynomial:
            return (self._minimised(row.bodies[0]) - row.bound) * row.sign

        chosen = [polynomial(self.rows[m - 1]) if m else self._minimised(0) for m in positions]
        return wire_terms(chosen, self._register)

    def bit_rows(self, nodes: Nodes | None = None) -> list[BitRow] | None:
        """The cost and the other ``bodies`` expanded into bits, or None if one cannot be.

        Derived atoms and LP outputs need ``nodes``, and are added to it.
        """
        rows = []
        for body in range(len(self.sides)):
            if (row := self.bit_row(body, nodes=nodes)) is None:
                return None
            rows.append(row)
        return rows

    def bit_row(
        self, body: int, with_bounds: bool = True, nodes: Nodes | None = None
    ) -> BitRow | None:
        """One of :meth:`bit_rows`. Without bounds, its constant is never moved into them."""
        condition = Condition(self._minimised(body), *self.sides[body if with_bounds else 0])
        return bit_row(condition, self.bodies.roundings[body], self._register, nodes)

    def spin_words(self, body: int) -> WirePolynomial:
        """The cost, or another of ``bodies``, as Z words."""
        return spin_words(self._minimised(body), self._register)

    def _minimised(self, body: int) -> Polynomial:
        """One of ``bodies``, with the objective negated if it is maximised."""
        return self._conditions[body].body if body else self._conditions[0].body * self.sign

    def new_nodes(self) -> Nodes:
        """A new ``Nodes`` to pass to :meth:`bit_rows`."""
        return Nodes(self._register, self.n_wires, self.lp)

    def some_values(self, body: int) -> NDArray:
        """One of ``bodies`` on uniform bit strings or, if it is a table, on all."""
        expression = self._conditions[body].body
        match [(key, c) for key, c in expression.terms.items() if key and c]:
            case [((BitFunction(table=np.ndarray() as table),), factor)]:
                return float(factor) * table + float(expression.constant)
        return self.probed[body]

    def __getstate__(self) -> dict[str, object]:
        # A worker rebuilds the table faster than it would unpickle it, and the copy that with_hinge
        # makes has different scores.
        return {key: value for key, value in vars(self).items() if key not in ("table", "probed")}
