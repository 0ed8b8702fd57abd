"""Eliminating variables from a program by substituting their definitions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..atoms import Atom, Variable
from ..constraint import Condition, Constraint, Program
from ..expressions.derived import Derived, atoms_in
from ..expressions.exact import Exact
from ..expressions.logic import Substitution, unexpanded
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import Terms, add, size

# Elimination stops after visiting this many terms, since a chain of equalities takes one pass for
# each equality and makes ever longer rows.
_MOST_WORK = 3_000_000


@dataclass(eq=False)
class Row:
    """One condition of the constraint ``name``.

    ``magnitude`` is the largest ``size`` of the terms that rewriting may have rounded, or 0 if
    there are none. It scales the row's tolerance, which a big M thus leaves alone.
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
        return (self.without(variable) - side) / -self.body.terms[variable,]

    def project(self, variable: Variable) -> None:
        """Require only that some value within the variable's bounds meets the row."""
        self.magnitude = max(self.magnitude, size({(variable,): self.body.terms[variable,]}))
        least, most = sorted(self.body.terms[variable,] * end for end in variable.extent)
        self.body = self.without(variable)
        self.lower, self.upper = add(self.lower, -most), add(self.upper, -least)


#: The rows that contain each variable.
Uses = dict[Variable, list[Row]]
#: Chooses from an equality's candidates, given with their coefficients, the one to eliminate.
Pick = Callable[[Row, dict[Variable, float], Uses], Variable | None]


class Rewriting:
    """A program during elimination: objective, rows, and eliminated variables' ``definitions``."""

    def __init__(self, program: Program) -> None:
        self._program, self.objective = program, Polynomial.of(program.objective)
        self.rows = [
            Row(name, constraint.kind == "hard", part.body, part.lower, part.upper)
            for name, constraint in program.constraints.items()
            for part in constraint.conditions
        ]
        self.definitions: dict[Variable, Polynomial] = {}

    def uses(self, variables: Collection[Variable]) -> Uses:
        """The rows that hold each of these variables."""
        rows = defaultdict(list)
        for row in self.rows:
            for variable in variables_in(row.body, variables):
                rows[variable].append(row)
        return rows

    def define(self, values: dict[Variable, Polynomial]) -> None:
        """Substitute ``values`` everywhere. No value may contain a variable that is a key."""
        substitute = Substitution(dict(values.items()), self._bodies())
        self.objective = substitute(self.objective)
        for row in self.rows:
            if (body := substitute(row.body)) is not row.body:
                row.magnitude = max(row.magnitude, _rounded_size(row.body.terms, body.terms))
                row.body = body
        self.definitions = {v: substitute(value) for v, value in self.definitions.items()} | values

    def solve_equalities(self, variables: Collection[Variable], pick: Pick) -> None:
        """Define some of these variables, each by a hard equality that is linear in it."""
        work = 0
        while work < _MOST_WORK and (values := self._one_pass(variables, pick)):
            # Keep a long definition as one atom if it occurs in a product, where multiplying it out
            # would at least square its number of terms.
            products = (key for body in self._bodies() for key in body.terms if key[1:])
            for variable in set(values).intersection(atom for key in products for atom in key):
                if len(values[variable].terms) > 2 and not variables_in(
                    values[variable], variables
                ):
                    values[variable] = unexpanded([values[variable]])
            self.define(values)
            work += sum(len(body.terms) for body in self._bodies())

    def program(self, register: Register) -> Program:
        """The rewritten program, with the original constraints' names and kinds."""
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
        """Solve equalities for some variables, so that no definition uses another of this pass."""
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


def _rounded_size(before: Terms, after: Terms) -> float:
    """The size of the terms that changed in float arithmetic."""
    keys = [key for key in before | after if before.get(key) != after.get(key)]
    keys = [key for key in keys if not isinstance(after.get(key), Exact)]
    return max(size({key: terms.get(key, 0.0) for key in keys}) for terms in (before, after))


def variables_in(body: Polynomial, variables: Collection[Variable]) -> list[Variable]:
    """The members of ``variables`` that ``body`` depends on, in order of creation."""
    return [a for a in atoms_in([body.terms]) if isinstance(a, Variable) and a in variables]


def linear_coefficients(body: Polynomial) -> dict[Atom, float]:
    """The coefficient of each atom that occurs in ``body`` only as a linear term."""
    terms = {key: c for key, c in body.terms.items() if key and c}
    others = {key: c for key, c in terms.items() if key[1:] or isinstance(key[0], Derived)}
    entangled = set(atoms_in([others]))
    return {key[0]: c for key, c in terms.items() if key[0] not in entangled}
