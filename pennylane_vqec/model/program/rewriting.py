"""Taking variables out of a program, by putting their definitions in their place."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..atoms import Atom, Variable
from ..constraint import Condition, Constraint
from ..expressions.derived import Derived, atoms_in
from ..expressions.logic import Substitution, unexpanded
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import size
from .program import Program

# A chain of equalities takes a pass for each link, and ever longer rows. Past this many terms
# visited, the rest stay as they are.
_MOST_WORK = 3_000_000


@dataclass(eq=False)
class Row:
    """One condition of the constraint ``name``.

    ``magnitude`` is the largest size of any terms that it had while it was being rewritten.
    """

    name: str
    is_hard: bool
    body: Polynomial
    lower: float
    upper: float
    magnitude: float = 0.0

    def without(self, variable: Atom) -> Polynomial:
        """The body less the variable's own term."""
        terms = {key: c for key, c in self.body.terms.items() if key != (variable,)}
        return Polynomial(terms, None, self.body.precision)

    def solved_for(self, variable: Atom, side: float) -> Polynomial:
        """The variable's value at which the body equals ``side``."""
        return (self.without(variable) - side)._divide(-Polynomial.of(self.body.terms[variable,]))

    def project(self, variable: Variable) -> None:
        """Require only that some value within the variable's bounds meets the row."""
        self.magnitude = max(self.magnitude, size(self.body.terms))
        least, most = sorted(self.body.terms[variable,] * end for end in variable.extent)
        self.body = self.without(variable)
        self.lower, self.upper = self.lower - most, self.upper - least


#: Given an equality, its linear variables' coefficients and each variable's rows: which to define.
Pick = Callable[[Row, dict[Variable, float], dict[Variable, list[Row]]], Variable | None]


class Rewriting:
    """A program's objective and rows, and the ``definitions`` of the variables that have left."""

    def __init__(self, program: Program) -> None:
        self._program, self.objective = program, Polynomial.of(program.objective)
        self.rows = [
            Row(name, constraint.kind == "hard", part.body, part.lower, part.upper)
            for name, constraint in program.constraints.items()
            for part in constraint.conditions
        ]
        self.definitions: dict[Variable, Polynomial] = {}

    def uses(self, variables: Collection[Variable]) -> dict[Variable, list[Row]]:
        """The rows that hold each of these variables."""
        rows = defaultdict(list)
        for row in self.rows:
            for variable in variables_in(row.body, variables):
                rows[variable].append(row)
        return rows

    def define(self, values: dict[Variable, Polynomial]) -> None:
        """No value may hold one of these variables itself."""
        substitute = Substitution(dict(values.items()), self._bodies())
        self.objective = substitute(self.objective)
        for row in self.rows:
            if (body := substitute(row.body)) is not row.body:
                row.magnitude = max(row.magnitude, size(row.body.terms), size(body.terms))
                row.body = body
        self.definitions = {v: substitute(value) for v, value in self.definitions.items()} | values

    def solve_equalities(self, variables: Collection[Variable], pick: Pick) -> None:
        """Define some of these variables, each by a hard equality that is linear in it."""
        work = 0
        while work < _MOST_WORK and (values := self._one_pass(variables, pick)):
            # Multiplying a long definition out would take the square of its terms, or more.
            products = (key for body in self._bodies() for key in body.terms if key[1:])
            for variable in set(values).intersection(atom for key in products for atom in key):
                if len(values[variable].terms) > 2 and not variables_in(
                    values[variable], variables
                ):
                    values[variable] = unexpanded([values[variable]])
            self.define(values)
            work += sum(len(body.terms) for body in self._bodies())

    def program(self, register: Register) -> Program:
        """As it stands, with the constraints' own names and kinds."""
        conditions = defaultdict(list)
        for row in self.rows:
            conditions[row.name].append(Condition(row.body, row.lower, row.upper))
        constraints = {
            name: Constraint(tuple(conditions[name]), given.kind, given.probability)
            for name, given in self._program.constraints.items()
        }
        return Program(self._program.sense, self.objective, constraints, register)

    def _bodies(self) -> list[Polynomial]:
        return [self.objective, *(row.body for row in self.rows), *self.definitions.values()]

    def _one_pass(self, variables: Collection[Variable], pick: Pick) -> dict[Variable, Polynomial]:
        """Definitions of which none needs another."""
        uses, values, needed = self.uses(variables), {}, set[Variable]()
        for row in self.rows:
            if not (row.is_hard and row.lower == row.upper):
                continue
            present = variables_in(row.body, variables)
            if not present or any(variable in values for variable in present):
                continue
            linear = linear_coefficients(row.body)
            free = {v: linear[v] for v in present if v in linear and v not in needed}
            if free and (variable := pick(row, free, uses)) is not None:
                values[variable] = row.solved_for(variable, row.lower)
                row.project(variable)
                needed.update(present)
        return values


def variables_in(body: Polynomial, variables: Collection[Variable]) -> list[Variable]:
    """Those of these variables that the body depends on, oldest first."""
    return [a for a in atoms_in([body.terms]) if isinstance(a, Variable) and a in variables]


def linear_coefficients(body: Polynomial) -> dict[Atom, float]:
    """Of the atoms that stand in a term of their own, and nowhere else."""
    terms = {key: c for key, c in body.terms.items() if key and c}
    others = {key: c for key, c in terms.items() if key[1:] or isinstance(key[0], Derived)}
    entangled = set(atoms_in([others]))
    return {key[0]: c for key, c in terms.items() if key[0] not in entangled}
