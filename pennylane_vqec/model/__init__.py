"""Expressions, constraints and problems.

Imports run down this list:

- simplex, problem, modelling: what users write with.
- scoring: from bits to objectives and distances from feasibility.
- program: an objective and constraints as data, and rewriting them with fewer variables.
- constraint, expressions, atoms: conditions, polynomials and variables.

``Problem`` and ``Expression`` are a ``Program`` and a ``Polynomial`` with the methods that need the
parts in between.
"""

from .constraint import Constraint, all_of
from .modelling.choice import choice
from .modelling.diagonal import diagonal
from .modelling.expression import Expression
from .modelling.functions import lookup, maximum, minimum
from .modelling.variables import binaries, binary, continuous, integer, integers, spins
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
