"""Expressions, constraints and problems."""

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
