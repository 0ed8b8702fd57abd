"""Expressions, constraints and problems.

Imports run down this list:

- simplex, problem, modelling: what users write with.
- scoring: from bits to objectives and distances from feasibility.
- elimination: rewriting a program with fewer variables.
- constraint, expressions, atoms: programs and their conditions, polynomials, and variables.

``Problem`` and ``Expression`` are a ``Program`` and a ``Polynomial`` with the methods that need the
parts in between.
"""

from .constraint import Constraint, all_of
from .modelling.expression import Expression
from .modelling.functions import diagonal, lookup, maximum, minimum
from .modelling.variables import binaries, binary, choice, continuous, integer, integers, spins
from .problem import Problem
from .simplex import simplex_lp

__all__ = [
    "Constraint",
    "Expression",
    "Problem",
    "all_of",
    "binaries",
    "binary",
    "choice",
    "continuous",
    "diagonal",
    "integer",
    "integers",
    "lookup",
    "maximum",
    "minimum",
    "simplex_lp",
    "spins",
]
