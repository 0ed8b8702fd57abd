"""Eliminating a program's continuous variables: each gets a closed form, or is left to an LP."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from ..atoms import Atom, Solved, Variable
from ..constraint import Program
from ..expressions.derived import Derived
from ..expressions.logic import largest_of
from ..expressions.polynomial import Polynomial
from ..expressions.terms import Terms
from ..expressions.tolerance import SUM_ERROR, checked_small_terms
from .rewriting import Rewriting, Row, Uses, linear_coefficients, variables_in

# A row with a continuous variable holds to this share of its size, as in an LP solver. The cap
# keeps a big M from loosening it.
_RELATIVE_TOLERANCE, _MOST_TOLERANCE = 1e-9, 1e-7


class ContinuousError(ValueError):
    """A model whose continuous variables cannot be solved for.

    ``variable`` is the one at fault, so that a file reader can report its line.
    """

    variable: Variable

    @classmethod
    def of(cls, variable: Variable, fault: str) -> ContinuousError:
        error = cls(f"Variable {variable.name!r} is continuous, {fault}")
        error.variable = variable
        return error


class LinearRow(NamedTuple):
    """``lower <= Σ coefficient * variable + rest <= upper``, over continuous variables.

    The coefficients and ``rest`` are polynomials in the discrete variables, so a sample fixes them.
    """

    coefficients: dict[Variable, Terms]
    rest: Terms
    lower: float
    upper: float


class LinearPart(NamedTuple):
    """The LP that remains once a sample is fixed: minimise ``Σ costs[v] * v`` under ``rows``.

    In the rewritten program, the atom ``cost`` stands for the LP's optimal value, and the atoms
    ``misses`` for the violations of its rows.
    """

    costs: dict[Variable, Terms]
    rows: list[LinearRow]
    cost: Solved
    misses: list[Solved]


def resolve(program: Program) -> tuple[Program, dict[Variable, Polynomial], LinearPart | None]:
    """The program without continuous variables, their closed forms, and the LP for the others.

    A closed form is a polynomial in the discrete variables and in those of the LP.

    Raises if the program has no discrete variable, is unbounded, or is not linear in them.
    """
    continuous = dict.fromkeys(program.register.continuous)
    if not program.n_qubits:
        raise ContinuousError.of(
            program.register.continuous[0],
            "and the model has no discrete variable to choose, so a circuit has nothing to do. "
            "Use an LP solver, such as scipy.optimize.linprog or HiGHS.",
        )
    rewriting, sign = Rewriting(program), 1.0 if program.sense == "min" else -1.0
    for row in dict.fromkeys(row for rows in rewriting.uses(continuous).values() for row in rows):
        # Continuous values are computed in floats.
        for side in filter(math.isfinite, (row.lower, row.upper)):
            checked_small_terms(row.body, side, SUM_ERROR * abs(row.body.constant - side))
    rewriting.define({v: Polynomial.of(v.lower) for v in continuous if v.lower == v.upper})

    def pick(row: Row, free: dict[Variable, float], uses: Uses) -> Variable | None:
        # Eliminate a variable only if it is the row's one continuous variable, or occurs in no
        # other row. Any other substitution would make the LP denser.
        is_alone = len(variables_in(row.body, continuous)) == 1
        return next((v for v in free if is_alone or len(uses[v]) == 1), None)

    rewriting.solve_equalities(continuous, pick)
    left = {v: None for v in continuous if v not in rewriting.definitions}
    _check_use(rewriting, left)
    rewriting.define(_closed_forms(rewriting, left, sign))
    left = {v: None for v in continuous if v not in rewriting.definitions}
    linear_part = _split_off(rewriting, left, sign) if left else None
    for row in rewriting.rows:
        if row.is_hard and row.magnitude:
            row.lower -= _tolerance(row.magnitude, row.lower)
            row.upper += _tolerance(row.magnitude, row.upper)
    return rewriting.program(program.register), rewriting.definitions, linear_part


def unbounded(variable: Variable) -> ValueError:
    """The error for a model that is unbounded in this variable."""
    return ContinuousError.of(
        variable,
        "and improves the objective without end: the model is unbounded wherever it is feasible. "
        "Bound the variable, or check the sense.",
    )


def _tolerance(magnitude: float, side: float) -> float:
    whole = magnitude + (abs(side) if math.isfinite(side) else 0.0)
    return max(2 * SUM_ERROR * magnitude, min(_RELATIVE_TOLERANCE * whole, _MOST_TOLERANCE))


def _check_use(rewriting: Rewriting, left: Collection[Variable]) -> None:
    owners = [(f"constraint {row.name!r}", row.body, row.is_hard) for row in rewriting.rows]
    for owner, body, is_hard in [("the objective", rewriting.objective, True), *owners]:
        if not (present := variables_in(body, left)):
            continue
        if not is_hard:
            raise ContinuousError.of(
                present[0],
                f"so it gets its best value for each sample alone, and cannot serve {owner}, which "
                "is on average or by chance. Make that hard, or the variable an integer.",
            )
        for key in (key for key, c in body.terms.items() if c):
            derived = [t for atom in key if isinstance(atom, Derived) for t in atom.arguments]
            inside = [v for terms in derived for v in variables_in(Polynomial(terms), left)]
            if culprits := inside or [a for a in key if isinstance(a, Variable) and a in left][1:]:
                raise ContinuousError.of(
                    culprits[0],
                    f"and {owner} is not linear in it: it has the term {'*'.join(map(repr, key))}. "
                    "Make the variable an integer or, for abs and maximum, add a continuous t with "
                    "t >= each part.",
                )


def _closed_forms(
    rewriting: Rewriting, left: Collection[Variable], sign: float
) -> dict[Variable, Polynomial]:
    """The optimal value of each continuous variable that shares no row with another one."""
    uses, costs = rewriting.uses(left), linear_coefficients(rewriting.objective)
    counts = Counter(row for rows in uses.values() for row in rows)
    in_objective = set(variables_in(rewriting.objective, left))
    values = {}
    for variable in left:
        rows = uses[variable]
        is_alone = all(counts[r] == 1 and variable in linear_coefficients(r.body) for r in rows)
        if is_alone and (variable in costs or variable not in in_objective):
            cost = sign * costs.get(variable, 0.0)
            values[variable] = _pushed(rewriting, variable, rows, cost)
    return values


def _pushed(rewriting: Rewriting, variable: Variable, rows: list[Row], cost: float) -> Polynomial:
    """The variable's value at the tightest bound in the direction that lowers its cost.

    The rows that give such a bound are rewritten without the variable.
    """
    for direction in (math.copysign(1.0, cost),) if cost else (1.0, -1.0):
        own = variable.lower if direction > 0 else variable.upper
        stops = [Polynomial.of(own)] if math.isfinite(own) else []
        for row in rows:
            is_lower = direction * row.body.terms[variable,] > 0
            if not math.isfinite(side := row.lower if is_lower else row.upper):
                continue
            stops.append(row.solved_for(variable, side))
            if rows[1:] and math.isfinite(row.upper - row.lower):
                lower, upper = (-math.inf, row.upper) if is_lower else (row.lower, math.inf)
                rewriting.rows.append(replace(row, lower=lower, upper=upper))
            row.project(variable)
        if stops:
            return largest_of([stop * direction for stop in stops]) * direction
    if cost:
        raise unbounded(variable)
    return Polynomial({})


def _split_off(rewriting: Rewriting, left: Collection[Variable], sign: float) -> LinearPart:
    costs, rest = _by_variable(rewriting.objective * sign, left)
    part = LinearPart({variable: costs.get(variable, {}) for variable in left}, [], Solved(), [])
    precision = rewriting.objective.precision
    rewriting.objective = Polynomial(rest | {(part.cost,): 1.0}, None, precision) * sign
    for row in rewriting.rows:
        coefficients, rest = _by_variable(row.body, left)
        if coefficients and (row.lower, row.upper) != (-math.inf, math.inf):
            part.rows.append(LinearRow(coefficients, rest, row.lower, row.upper))
            part.misses.append(Solved())
            row.body, row.lower, row.upper = Polynomial({(part.misses[-1],): 1.0}), -math.inf, 0.0
            row.magnitude = 0.0
        elif coefficients:
            row.body = Polynomial({})
    return part


def _by_variable(body: Polynomial, left: Collection[Atom]) -> tuple[dict[Variable, Terms], Terms]:
    coefficients: dict[Variable, Terms] = defaultdict(dict)
    rest: Terms = {}
    for key, c in body.terms.items():
        if c:
            found = next((a for a in key if isinstance(a, Variable) and a in left), None)
            others = tuple(atom for atom in key if atom is not found)
            (rest if found is None else coefficients[found])[others] = c
    return dict(coefficients), rest
