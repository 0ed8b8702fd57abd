"""Quadratic problems in bits, given as (A, c, d) for ``x @ A @ x + c @ x + d``."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..model import Expression, Problem
from ..model.atoms import Atom
from ..model.labels import Axis
from .data import array, bits, linear, listed, quadratic, real, square

Quadratic = Sequence[Any]


def qubo(
    A: ArrayLike,
    c: ArrayLike | None = None,
    d: float = 0.0,
    *,
    names: Iterable[Hashable] | None = None,
) -> Problem:
    """Minimise ``x @ A @ x + c @ x + d``. ``A`` may be sparse, and need not be symmetric.

    >>> vqec.problems.qubo([[0, 2], [1, 0]], [-1, -1], 5).objective
    -x[0] - x[1] + 3 x[0]*x[1] + 5
    """
    problem = qcbo((A, c, d), (), names=names)
    problem.name = "QUBO"
    return problem


def qcbo(
    objective: Quadratic,
    constraints: Mapping[str, Quadratic] | Iterable[Quadratic],
    *,
    on_average: bool = False,
    names: Iterable[Hashable] | None = None,
) -> Problem:
    """Minimise one quadratic function of the bits while others are at most 0.

    Args:
        objective: ``(A, c, d)``, as in :func:`qubo`. ``A`` or ``c`` may be ``None``.
        constraints: such triples, by name or in a list.
        on_average: require the constraints of the mean only, not of every sample.
        names: the variables' names; by default x[0], x[1], ...

    >>> problem = vqec.problems.qcbo((None, [-2, -1], 0), [([[0, 1], [0, 0]], None, 0)])
    >>> problem.constraints["c0"]
    x[0]*x[1] <= 0
    """
    A, c, _ = _triple(objective, "The objective")
    names = listed(names)
    axis = Axis.named(names, A, c)
    size = len(array(c, "c", None)) if A is None else square(A, "A").shape[0]
    x = bits(size, names)
    if not isinstance(constraints, Mapping):
        constraints = {f"c{m}": triple for m, triple in enumerate(constraints)}
    cost = _function(x, axis, objective, "the objective")
    rules = {
        name: _function(x, axis, f, f"constraint {name!r}") <= 0 for name, f in constraints.items()
    }
    return Problem(
        minimize=cost,
        subject_to={
            name: rule.on_average() if on_average else rule for name, rule in rules.items()
        },
        name="QCBO",
    )


def _triple(data: Any, owner: str) -> Quadratic:
    if not isinstance(data, tuple | list) or len(data) != 3:
        raise ValueError(f"Expected (A, c, d) for {owner.lower()}; use None for a missing A or c.")
    return data


def _function(x: list[Atom], axis: Axis, data: Quadratic, owner: str) -> Expression:
    A, c, d = _triple(data, owner)
    A, c = axis.square(A, f"A of {owner}"), axis.along(c, f"c of {owner}")
    total = linear(x, [0.0] * len(x) if c is None else array(c, f"c of {owner}", len(x)))
    if A is not None:
        total += quadratic(x, square(A, f"A of {owner}", len(x)))
    return total + real(d, f"d of {owner}")
