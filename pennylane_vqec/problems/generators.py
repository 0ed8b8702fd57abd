"""Seeded random instances of the paper's three setups."""

from __future__ import annotations

import itertools

import numpy as np

from ..model import Problem, simplex_lp
from ..model.counts import whole
from ..model.simplex import check_lp_size
from .data import bits, check_size
from .graphs import cut_weight


def random_maxcut(
    n: int = 14, n_pairs: int = 7, *, seed: int | None = None, on_average: bool = False
) -> Problem:
    """MaxCut with pair rules: the paper's setup S2, or S1 with ``on_average``.

    The graph is complete, with nodes 0..n-1 and weights uniform in [0, 1). ``n_pairs`` distinct
    pairs must lie on the same side or on different sides, as they do in a hidden random cut, so
    the rules can always be met. They form the paper's one quadratic constraint,
    ``sum(|C|) - s @ C @ s <= 0``, which grows by 4 with each broken rule. The objective is the
    cut; the paper's cost ``s @ W @ s`` is twice the total weight less four times that.

    >>> vqec.problems.random_maxcut(seed=0)
    <Problem: max, n_variables=14, n_qubits=14, n_constraints=1>
    """
    n, n_pairs = whole(n, "n", least=2), whole(n_pairs, "n_pairs", least=0)
    n_edges = n * (n - 1) // 2
    check_size(n_edges, "terms")
    if n_pairs > n_edges:
        raise ValueError(f"{n} nodes have only {n_edges} pairs, but n_pairs is {n_pairs}.")
    rng = np.random.default_rng(seed)
    x = bits(range(n))
    edges = list(itertools.combinations(range(n), 2))
    weights = rng.random(n_edges).tolist()
    hidden = rng.integers(0, 2, n)
    pairs = [edges[k] for k in rng.choice(n_edges, n_pairs, replace=False)]
    signs = [1.0 if hidden[i] == hidden[j] else -1.0 for i, j in pairs]
    broken = cut_weight((x[i], x[j], c) for (i, j), c in zip(pairs, signs, strict=True))
    rule = 4 * (broken + signs.count(-1.0)) <= 0
    return Problem(
        maximize=cut_weight((x[i], x[j], w) for (i, j), w in zip(edges, weights, strict=True)),
        subject_to={"pairs": rule.on_average() if on_average else rule},
        name="random maxcut",
    )


def random_simplex_lp(
    size: int = 256, n_constraints: int = 3, *, seed: int | None = None
) -> Problem:
    """An LP over the simplex with standard normal entries: the paper's setup S3.

    Of a (size, n_constraints + 1) matrix F, column 0 is the cost and the others must have a mean
    of at most 0. With few entries and many constraints, an instance can be infeasible.

    >>> problem = vqec.problems.random_simplex_lp(seed=0)
    >>> problem.n_qubits, problem.n_constraints
    (8, 3)
    """
    shape = whole(size, "size", least=1), whole(n_constraints, "n_constraints", least=0) + 1
    check_lp_size(*shape)
    matrix = np.random.default_rng(seed).standard_normal(shape)
    problem = simplex_lp(matrix[:, 0], matrix[:, 1:].T, np.zeros(n_constraints))
    problem.name = "random simplex LP"
    return problem
