"""Problems given by arrays, against their formulas on every bit string."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from pennylane_vqec import problems

rng = np.random.default_rng(0)
Q, R, c, W = rng.normal(size=(4, 4)), rng.normal(size=(4, 4)), rng.random(4), rng.random((2, 4))
SUBSETS = {"p": "ab", "q": {"b", "c"}, "r": ["c", "c"], "s": ["a"]}
HOLDS = np.array([[1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 1, 0]])


def all_bits(n):
    return np.array(list(itertools.product((0, 1), repeat=n)))


@pytest.mark.parametrize(
    ("problem", "sense", "value", "allowed"),
    [
        (problems.knapsack(c, W[0], 1), "max", lambda x: c @ x, lambda x: W[0] @ x <= 1),
        (problems.knapsack(c, W, [1, 1]), "max", lambda x: c @ x, lambda x: all(W @ x <= 1)),
        (
            problems.quadratic_knapsack(Q, sparse.csr_array(W), [1, 1]),
            "max",
            lambda x: x @ Q @ x,
            lambda x: all(W @ x <= 1),
        ),
        (
            problems.portfolio(c, Q, (1, 2), risk_aversion=3),
            "max",
            lambda x: c @ x - 3 * x @ Q @ x,
            lambda x: 1 <= sum(x) <= 2,
        ),
        (problems.set_cover(SUBSETS), "min", sum, lambda x: all(HOLDS @ x >= 1)),
        (
            problems.set_partition(SUBSETS, dict(zip("srqp", c[::-1], strict=True)), universe="ab"),
            "min",
            lambda x: c @ x,
            lambda x: all(HOLDS[:2] @ x == 1),
        ),
        (
            problems.qubo(sparse.csr_array(Q), c, 2),
            "min",
            lambda x: x @ Q @ x + c @ x + 2,
            lambda x: True,
        ),
        (
            problems.qcbo((Q, None, 0), {"r": (R, c, -1), "s": (None, W[0], -1)}),
            "min",
            lambda x: x @ Q @ x,
            lambda x: x @ R @ x + c @ x <= 1 and W[0] @ x <= 1,
        ),
    ],
)
def test_formulas(problem, sense, value, allowed):
    assert problem.sense == sense
    for x in all_bits(4):
        assert problem.evaluate(x) == pytest.approx(value(x))
        assert problem.is_feasible(x) == allowed(x)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("shape", [(3, 3), (2, 3), (3, 2)])
def test_assignment_against_scipy(shape, maximize):
    costs = Q[: shape[0], : shape[1]]
    problem = problems.assignment(costs, maximize=maximize)
    values = [problem.evaluate(x) for x in all_bits(costs.size) if problem.is_feasible(x)]
    best = max(values) if problem.sense == "max" else min(values)
    assert best == pytest.approx(costs[linear_sum_assignment(costs, maximize)].sum())


def test_names_and_average_constraints():
    problem = problems.qcbo(
        (None, c, 0), [(R, None, 0)], on_average=True, names=np.array([*"wxyz"])
    )
    assert problem.decode("0100") == {"w": 0, "x": 1, "y": 0, "z": 0}
    assert problem.constraints["c0"].kind == "average"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: problems.knapsack(c, W.T, [1, 1]), "weights must have shape"),
        (lambda: problems.knapsack(c, W, 1), "capacity must have shape"),
        (lambda: problems.knapsack([1, np.nan], [1, 1], 1), "finite"),
        (lambda: problems.knapsack(c, c, 1, names="ab"), "4 different names"),
        (lambda: problems.knapsack(c, c, 1, names="aabc"), "4 different names"),
        (lambda: problems.portfolio(c, Q, 5), "up to 4"),
        (lambda: problems.set_cover(SUBSETS, universe="az"), "'z'"),
        (lambda: problems.set_cover(HOLDS), "matrix"),
        (lambda: problems.qubo(W), "A of the objective must have shape"),
        (lambda: problems.qcbo((Q, c, 0), [Q]), r"\(A, c, d\)"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
