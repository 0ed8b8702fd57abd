"""Big Ms in the exact yardstick and in annealing's rows, against enumeration."""

import itertools
import math

import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.model.scoring.structure import without_big_m

N, DEMAND = 8, 14
FORMS = {
    "rows": lambda x, y, cap, m: [y <= m * x, y <= cap, y.sum() >= DEMAND],
    "product": lambda x, y, cap, m: [y <= cap, x @ y >= DEMAND],
    "complement": lambda x, y, cap, m: [y <= cap, (1 - x) * y == 0, y.sum() >= DEMAND],
}


def cheapest(fixed, cost, cap):
    def total(opened):
        left, paid = DEMAND, fixed @ opened
        for k in np.argsort(cost):
            left -= (amount := min(left, cap[k] * opened[k]))
            paid += amount * cost[k]
        return math.inf if left else paid

    return min(map(total, itertools.product((0, 1), repeat=N)))


@pytest.mark.parametrize("m", [1e7, 1e9, 1e15])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(2))
def test_fixed_charges(seed, form, m):
    rng = np.random.default_rng(seed)
    fixed, cost, cap = (rng.integers(*ends, N) for ends in ((5, 30), (1, 9), (3, 9)))
    x, y = vqec.binaries("x", N), vqec.continuous("y", 0, np.inf if form == "rows" else m, shape=N)
    problem = vqec.Problem(minimize=fixed @ x + cost @ y, subject_to=FORMS[form](x, y, cap, m))
    exact = vqec.solve_exactly(problem)
    assert (exact.method, exact.optimal) == ("milp", True)
    assert exact.objective == pytest.approx(cheapest(fixed, cost, cap))


@pytest.mark.parametrize("demand", [DEMAND, -1])
def test_a_big_m_that_stays_large_after_tightening(demand):
    x, y = vqec.binaries("x", N), vqec.continuous("y", 0, np.inf, shape=N)
    rows = [y <= 1e9 * x, y.sum() >= DEMAND, y.sum() <= demand + 1e8 * (demand > 0)]
    objective = (20 - np.arange(N)) @ x + (1 + np.arange(N)) @ y
    exact = vqec.solve_exactly(vqec.Problem(minimize=objective, subject_to=rows))
    assert exact.objective == (pytest.approx(20 + DEMAND) if demand > 0 else None)


@pytest.mark.parametrize("m", [9999, -9999])
@pytest.mark.parametrize("seed", range(10))
def test_a_tightened_row_is_violated_by_the_same_amounts(seed, m):
    weights = np.r_[np.random.default_rng(seed).integers(-50, 50, 5), m]
    limit = weights[:5].sum() / 2 + max(m, 0)
    terms, tight = without_big_m(dict(enumerate(weights)), limit, lambda _: (0, 1), lambda _: True)
    bits = np.array(list(itertools.product((0, 1), repeat=6)))
    violations = np.maximum(bits @ list(terms.values()) - tight, 0)
    assert violations.tolist() == np.maximum(bits @ weights - limit, 0).tolist()
    assert abs(terms[5]) < 500
