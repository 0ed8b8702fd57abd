"""Expressions, constraints and problems."""

from .constraint import Constraint, all_of
from .modelling.diagonal import diagonal
from .modelling.expression import Expression
from .modelling.variables import binaries, binary, integer, integers
from .problem import Problem
from .simplex import simplex_lp

__all__ = [
    "Constraint",
    "Expression",
    "Problem",
    "all_of",
    "binaries",
    "binary",
    "diagonal",
    "integer",
    "integers",
    "simplex_lp",
]
