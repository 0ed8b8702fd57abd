"""Values and verdicts against exact arithmetic on the same formula."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pennylane_vqec as vqec

T = 1_700_000_000


def points(problem):
    return [problem.decode(bits) for bits in itertools.product((0, 1), repeat=problem.n_qubits)]


def meets(rule, bits):
    return vqec.Problem(minimize=0, subject_to=rule).is_feasible(bits)


@pytest.mark.parametrize("t", [T, -T, 3 * 10**7, 10**15])
@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b, t, _: (a - b) ** 2,
        lambda a, b, t, _: (a - t - 5) ** 2,
        lambda a, b, t, n: n(0.1) * (a - t - 5) ** 2 + (b - t) / 3,
        lambda a, b, t, n: n(0.1) * (a * a - 6 * a * (b - 2 * t // 3) + 9 * (b - 2 * t // 3) ** 2),
        lambda a, b, t, n: (a - t - n(5.5)) ** 2 * (b - t),
        lambda a, b, t, _: (a - t) ** 3 - (b - t) ** 2,
        lambda a, b, t, _: 100_000_001 * (a - t) + (b - t),
    ],
)
def test_terms_that_cancel_leave_the_right_value(formula, t):
    a, b = vqec.integer("a", t, t + 7), vqec.integer("b", t, t + 7)
    problem = pickle.loads(pickle.dumps(vqec.Problem(minimize=formula(a, b, t, float) + 0 * b)))
    every = points(problem)
    expected = [float(formula(*map(Fraction, point.values()), t, Fraction)) for point in every]
    close = pytest.approx(expected, rel=1e-9, abs=1e-5)
    assert list(map(problem.evaluate, every)) == close
    assert list(map(problem.objective.evaluate, every)) == close
    assert problem.observables.table[0] == close


@pytest.mark.parametrize("options", [{}, {"shots": None}, {"shots": 50, "starts": 2}])
def test_timestamps_are_told_apart(options):
    a, b = vqec.integer("a", T, T + 7), vqec.integer("b", T, T + 7)
    problem = vqec.Problem(minimize=(a - T - 5) ** 2, subject_to=[(a - b) ** 2 >= 1])
    assert all(problem.is_feasible(p) == (p["a"] != p["b"]) for p in points(problem))
    for found in (vqec.solve_exactly(problem), vqec.solve(problem, seed=0, **options)):
        assert (found.objective, found.assignment["a"]) == (0, T + 5)
        assert found.assignment["b"] != T + 5
    operator = problem.objective.hamiltonian()
    diagonal = qml.matrix(operator, wire_order=range(3)).diagonal()
    assert diagonal.tolist() == [(k - 5) ** 2 for k in range(8)]


def test_highs_tells_timestamps_apart():
    times = vqec.integers("t", 9, T, T + 7)
    apart = [(times[k] - times[k + 1]) ** 2 >= 1 for k in range(8)]
    exact = vqec.solve_exactly(vqec.Problem(minimize=(times - T).sum(), subject_to=apart))
    assert (exact.method, exact.objective) == ("milp", 4)


def test_wide_integers_and_large_weights_cancel_too():
    a, b = vqec.integer("a", 0, 2**40), vqec.integer("b", -(2**53), 2**53)
    rule = (a - b) ** 2 >= 1
    assert not meets(rule, {"a": 2**39 + 1, "b": 2**39 + 1})
    assert meets(rule, {"a": 2**39 + 1, "b": 2**39 + 2})
    weights = np.random.default_rng(0).integers(10**11, 10**12, 8)
    x = vqec.binaries("x", 8)
    problem = vqec.Problem(minimize=(weights @ x - weights[:3].sum() - 2) ** 2)
    exact = vqec.solve_exactly(problem)
    assert (exact.bitstring, exact.objective) == ("11100000", 4)


def test_the_circuit_is_set_on_the_sample_that_is_truly_best():
    k = vqec.integer("k", 0, 2**31 - 1)
    result = vqec.solve(vqec.Problem(minimize=(k - 1234567890) ** 2), seed=0, starts=1)
    assert result.objective == (result.assignment["k"] - 1234567890) ** 2
    assert result.probability > 0.9


def test_whole_numbers_past_a_floats_digits():
    x, y = vqec.binary("x"), vqec.binary("y")
    rule = 2**60 * x + y == 2**60 + 1
    assert [meets(rule, bits) for bits in ("10", "11")] == [False, True]


@pytest.mark.parametrize("kind", [np.float16, np.float32])
@pytest.mark.parametrize(
    "rule",
    [
        lambda w, x: w @ x <= 0.3,
        lambda w, x: 3 * (w * x).sum() <= 0.9,
        lambda w, x: np.dot(w, x) / 7 <= 0.3 / 7,
        lambda w, x: sum(c * v for c, v in zip(w, x, strict=True)) == 0.3,
        lambda w, x: w[None] @ x <= w[:2].sum(),
        lambda w, x: [-0.1, -0.2, -0.25] @ x >= -(w[0] + w[1]),
        lambda w, x: vqec.problems.knapsack([1, 1, 1], w, 0.3).constraints,
        lambda w, x: vqec.problems.qcbo((None, w, 0), [(np.diag(w), None, -0.3)]).constraints,
    ],
)
def test_data_is_judged_at_its_own_precision(rule, kind):
    made = rule(np.array([0.1, 0.2, 0.25], dtype=kind), vqec.binaries("x", 3))
    assert (meets(made, "110"), meets(made, "101")) == (True, False)


def test_single_precision_is_known_after_widening():
    widened = np.float32([0.1, 0.2, 0.25]).tolist()
    assert meets(widened @ vqec.binaries("x", 3) <= 0.3, "110")
    assert not meets(widened @ vqec.binaries("x", 3) <= 0.299999, "110")


@pytest.mark.parametrize(
    ("weights", "bound", "fits"),
    [
        ([6e11 + 0.25, 4e11 + 0.25], 1e12, False),
        ([0.60000000000025, 0.40000000000025], 1, False),
        ([6000000000.12, 3999999999.89], 1e10, False),
        ([6000000000.12, 3999999999.88], 1e10, True),
        ([0.333333333334, 0.666666666667], 1, True),
        ([10**15, 0.1], 10**15, False),
        ([10**17, 1], 10**17, False),
    ],
)
def test_a_miss_that_the_digits_show_is_a_miss(weights, bound, fits):
    assert meets(weights @ vqec.binaries("x", 2) <= bound, "11") == fits


@pytest.mark.parametrize("big", [1e15 + 0.5, 1e18 / 3, np.float32(1234567.1)])
def test_a_huge_term_that_is_off_forgives_nothing(big):
    x = vqec.binaries("x", 4)
    left = 0.1 * x[0] + 0.2 * x[1] + big * (x[2] - x[3])
    assert meets(left <= 0.3, "1100")
    assert not meets(left <= 0.2999, "1100")
    table = vqec.diagonal([0.1, 0.3, *[1e18] * 6])
    assert not meets(table <= 0.2999, "001")


@given(st.integers(0, 10**6))
def test_verdicts_near_a_bound_over_twelve_orders(seed):
    rng = np.random.default_rng(seed)
    weights = rng.choice([-1, 1], 6) * 10 ** rng.uniform(-6, 6, 6)
    chosen, x = rng.integers(0, 2, 6), vqec.binaries("x", 6)
    total, size = weights @ chosen, np.abs(weights) @ chosen
    miss = 1e-9 * size + 2e-6 * np.abs(weights).min()
    assert meets(weights @ x == total, chosen)
    assert not meets(weights @ x <= total - miss, chosen)
    assert not meets(weights @ x >= total + miss, chosen)


def test_an_lp_file_keeps_the_digits_or_is_refused(tmp_path):
    a, path = vqec.integer("a", T, T + 7), tmp_path / "far.lp"
    vqec.write(vqec.Problem(minimize=(a - T - 5) ** 2, subject_to=[(a - T) ** 2 <= 17]), path)
    exact = vqec.solve_exactly(vqec.read(path))
    assert (exact.assignment, exact.objective) == ({"a": T + 4}, 1)
    with pytest.raises(ValueError, match="terms that cancel"):
        vqec.write(vqec.Problem(minimize=(a - T - 5.3) ** 2), path)
    with pytest.raises(ValueError, match="reads as no bound"):
        vqec.write(vqec.Problem(minimize=a, subject_to=[100 * (a - T) ** 2 >= 1]), path)
