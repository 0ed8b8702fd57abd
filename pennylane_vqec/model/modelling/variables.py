"""Making variables."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import cast

import numpy as np

from ..atoms import MAX_VARIABLES, Variable, make_variables
from .expression import Expression, ExpressionArray
from .shapes import Shape, as_sizes


def named_variables(
    names: Iterable[Hashable], lower: float = 0, upper: float = 1
) -> ExpressionArray:
    """A flat array of variables with exactly these names, such as a graph's nodes."""
    entries = [Expression({(variable,): 1.0}) for variable in make_variables(names, lower, upper)]
    return cast(ExpressionArray, np.array(entries, dtype=object).view(ExpressionArray))


def integers(name: str, shape: Shape, lower: float, upper: float) -> ExpressionArray:
    """An array of integer variables, each from ``lower`` to ``upper`` inclusive.

    >>> vqec.integers("k", (2, 2), 0, 3)[1].sum()
    k[1,0] + k[1,1]
    """
    sizes = as_sizes(shape, name)
    if math.prod(sizes) > MAX_VARIABLES:
        raise ValueError(
            f"{name!r} would hold {math.prod(sizes):,} variables; the limit is {MAX_VARIABLES:,}."
        )
    names = (f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(sizes))
    return named_variables(names, lower, upper).reshape(sizes).view(ExpressionArray)


def binaries(name: str, shape: Shape) -> ExpressionArray:
    """An array of 0/1 variables named ``name[0]``, ``name[1]`` and so on.

    ``shape`` is a count, a tuple of counts, or ``range(n)``.

    >>> np.array([2, 3]) @ vqec.binaries("x", 2)
    2 x[0] + 3 x[1]
    """
    return integers(name, shape, 0, 1)


def integer(name: Hashable, lower: float = 0, upper: float = math.inf) -> Expression:
    """One integer variable from ``lower`` to ``upper`` inclusive. Both must be finite.

    >>> vqec.Problem(minimize=vqec.integer("k", 10, 13) ** 2).n_qubits
    2
    """
    return Expression({(Variable(name, lower, upper),): 1.0})


def binary(name: Hashable) -> Expression:
    """One 0/1 variable.

    >>> vqec.binary("open") ** 2
    open
    """
    return integer(name, 0, 1)
