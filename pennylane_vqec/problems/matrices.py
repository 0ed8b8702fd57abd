"""Quadratic problems in bits, given as (A, c, d) for ``x @ A @ x + c @ x + d``."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..model import Expression, Problem
from ..model.labels import array
from .data import Items, Names, real

Quadratic = Sequence[Any]


def qubo(
    A: ArrayLike | Mapping[tuple[Hashable, Hashable], float],
    c: ArrayLike | Mapping[Hashable, float] | None = None,
    d: float = 0.0,
    *,
    names: Names = None,
) -> Problem:
    """Minimise ``x @ A @ x + c @ x + d``. ``A`` may be sparse, and need not be symmetric.

    ``A`` may also be a dict by pairs of labels, as dimod takes it. They then name the variables.

    >>> vqec.problems.qubo([[0, 2], [1, 0]], [-1, -1], 5).objective
    -x[0] - x[1] + 3 x[0]*x[1] + 5
    >>> vqec.problems.qubo({("a", "a"): -1, ("a", "b"): 2}).objective
    -a + 2 a*b
    """
    if isinstance(A, Mapping) and not sparse.issparse(A):
        A, c, names = _from_pairs(A, c, names)
    problem = qcbo((A, c, d), (), names=names)
    problem.name = "QUBO"
    return problem


def qcbo(
    objective: Quadratic,
    constraints: Mapping[str, Quadratic] | Iterable[Quadratic],
    *,
    on_average: bool = False,
    names: Names = None,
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
    items = Items(names, *(objective if isinstance(objective, tuple | list) else ()))
    cost = _function(items, objective, "the objective")
    if not isinstance(constraints, Mapping):
        constraints = {f"c{m}": triple for m, triple in enumerate(constraints)}
    rules = {}
    for name, triple in constraints.items():
        rule = _function(items, triple, f"constraint {name!r}") <= 0
        rules[name] = rule.on_average() if on_average else rule
    return Problem(minimize=cost, subject_to=rules, name="QCBO")


def _from_pairs(pairs: Mapping[Any, float], c: Any, names: Any) -> tuple[Any, Any, list[Hashable]]:
    if odd := [key for key in pairs if not (isinstance(key, tuple) and len(key) == 2)]:
        raise ValueError(f"A QUBO's keys are pairs, as in (a, a) or (a, b); got {odd[0]!r}.")
    used = dict.fromkeys(itertools.chain(*pairs, c if isinstance(c, Mapping) else ()))
    if names is None:
        names = sorted(used) if all(isinstance(label, Integral) for label in used) else used
    names = list(names)
    place = {label: k for k, label in enumerate(names)}
    if missing := [label for label in used if label not in place]:
        raise ValueError(f"names lacks the label {missing[0]!r}.")
    values = array(list(pairs.values()), "A", Items())
    where = np.transpose([[place[label] for label in key] for key in pairs])
    linear = [c.get(label, 0) for label in names] if isinstance(c, Mapping) else c
    return sparse.coo_array((values, tuple(where)), shape=(len(names),) * 2), linear, names


def _function(items: Items, triple: Quadratic, owner: str) -> Expression:
    if not isinstance(triple, tuple | list) or len(triple) != 3:
        raise ValueError(f"Expected (A, c, d) for {owner}; use None for a missing A or c.")
    A, c, d = triple
    products = 0 if A is None else items.quadratic(A, f"A of {owner}")
    singles = items.linear(np.zeros(items.count) if c is None else c, f"c of {owner}")
    return singles + products + real(d, f"d of {owner}")
