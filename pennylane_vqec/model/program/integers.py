"""Integer variables that an equality defines, such as slacks, which a search can leave out."""

from __future__ import annotations

from functools import cache

from ..atoms import MAX_INTEGER, BitFunction, Variable, WireSpin
from ..expressions.derived import atoms_in
from ..expressions.polynomial import Polynomial
from ..expressions.terms import is_whole, size
from .program import Program
from .rewriting import Rewriting, Row, variables_in

# Polynomials below this size stay exact in floats after substitution, even in a product of two.
_LARGEST = MAX_INTEGER**0.5


def without_defined_integers(program: Program) -> tuple[Program, dict[Variable, Polynomial]] | None:
    """The program with defined integers substituted out, and their definitions; None if none is.

    Binary variables are never eliminated, since the search exploits equalities among them.
    """
    register = program.register
    integers = {v for v, wires in register.wires.items() if type(v) is Variable and wires[1:]}
    if not integers:
        return None
    rewriting, continuous = Rewriting(program), set[Variable](register.continuous)
    atoms = atoms_in([rewriting.objective.terms, *(row.body.terms for row in rewriting.rows)])
    if any(isinstance(atom, BitFunction | WireSpin) for atom in atoms):
        return None

    @cache
    def keeps_its_digits(body: Polynomial) -> bool:
        is_exact = is_whole(body.terms) and size(body.terms) < _LARGEST
        return is_exact or bool(variables_in(body, continuous))

    def pick(
        row: Row, free: dict[Variable, float], uses: dict[Variable, list[Row]]
    ) -> Variable | None:
        if not is_whole(row.body.terms):
            return None
        numbers = [c for key, c in row.body.terms.items() if key]
        numbers.append(row.lower - row.body.constant)
        divisors = {c for c in set(free.values()) if not any(number % c for number in numbers)}
        fitting = (
            variable
            for variable, c in free.items()
            if c in divisors and all(keeps_its_digits(other.body) for other in uses[variable])
        )
        return min(fitting, key=lambda v: (len(uses[v]), -len(register.wires[v])), default=None)

    rewriting.solve_equalities(integers, pick)
    smaller = register.without(rewriting.definitions)
    if not rewriting.definitions or not smaller.n_wires:
        return None
    return rewriting.program(smaller), rewriting.definitions
