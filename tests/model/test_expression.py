import itertools
import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pennylane_vqec as vqec


def all_bits(n):
    return np.array(list(itertools.product((0, 1), repeat=n)), dtype=np.uint8).reshape(2**n, n)


@given(st.integers(-40, 40), st.integers(0, 70))
def test_bit_strings_cover_an_integer_range_exactly(lower, span):
    problem = vqec.Problem(minimize=vqec.integer("k", lower, lower + span))
    assert problem.n_qubits == span.bit_length()
    wanted = set(range(lower, lower + span + 1))
    assert {problem.decode(bits)["k"] for bits in all_bits(problem.n_qubits)} == wanted
    assert all(problem.decode(problem.encode({"k": k})) == {"k": k} for k in wanted)


@given(st.integers(0, 10**6))
def test_polynomials_equal_the_same_formula_on_numbers(seed):
    rng = np.random.default_rng(seed)
    c, square = rng.normal(size=4), rng.normal(size=(4, 4))

    def formula(x, k, m):
        return (c @ x - k) ** 3 / 4 + x @ square @ x - 2 * (1 - x[0]) * m * k**2 + 7

    variables = vqec.binaries("x", 4), vqec.integer("k", -2, 3), vqec.integer("m", 5, 5)
    problem = vqec.Problem(maximize=formula(*variables))
    strings = all_bits(problem.n_qubits)
    points = [list(problem.decode(bits).values()) for bits in strings]
    expected = [formula(np.array(p[:4]), p[4], p[5]) for p in points]
    assert np.allclose(-problem.observables.score(strings)[0], expected)
    matrix = problem.objective.hamiltonian().sparse_matrix(range(problem.n_qubits))
    assert np.allclose(matrix.diagonal(), expected)


def test_wide_polynomials_are_scored_without_a_table():
    rng = np.random.default_rng(0)
    x, square = vqec.binaries("x", 90), rng.normal(size=(90, 90))
    bits = rng.integers(0, 2, (3000, 90))
    problem = vqec.Problem(minimize=x @ square @ x + 3 * x[:40].prod() + x[1] * x[50] * x[89])
    expected = np.einsum("si,ij,sj->s", bits, square, bits) + bits[:, [1, 50, 89]].prod(axis=1)
    assert np.allclose(problem.observables.score(bits)[0], expected)


def test_a_long_sum_neither_recurses_nor_changes_its_parts():
    x = vqec.binaries("x", 20_000)
    first = x[0] + x[1]
    total = pickle.loads(pickle.dumps(sum(x, first)))
    assert sum(total.terms.values()) == 20_002
    assert repr(first) == "x[0] + x[1]"


def test_arrays_work_with_numpy_and_pennylane_arrays():
    x, k = vqec.binaries("x", (2, 2)), vqec.integer("k", 0, 3)
    point = {"x[0,0]": 1, "x[0,1]": 0, "x[1,0]": 1, "x[1,1]": 1, "k": 2}
    numbers = np.array([[1, 0], [1, 1]])
    for weights in (np.array([2.0, 5.0]), qml.numpy.array([2.0, 5.0]), [2, 5]):
        assert (weights @ x).evaluate(point).tolist() == ([2, 5] @ numbers).tolist()
        assert (weights * k - x[0]).evaluate(point).tolist() == [3, 10]
        assert len(vqec.Problem(minimize=0, subject_to=weights >= x.sum(axis=0)).constraints) == 2
    assert qml.numpy.sum(qml.numpy.ones((2, 2)) * x).evaluate(point) == 3
    assert repr(qml.numpy.ones(2) @ x[0] <= qml.numpy.array(1)) == "x[0,0] + x[0,1] <= 1"
    assert np.trace(x).evaluate(point) == np.dot(x[1], x[1]).evaluate(point) == 2
    assert len(np.concatenate([x[0], x[1]]) <= 1) == 4
    assert repr(np.float64(2) >= k) == "k <= 2"


def test_hamiltonian_keeps_a_variable_on_its_wire():
    x, y = vqec.binaries("x", 2), vqec.binary("y")
    problem = vqec.Problem(minimize=x.sum(), subject_to={"y": y <= 0})
    assert set(x[1].hamiltonian().terms()[1][1].wires) == {1}
    for operator in (
        y.hamiltonian(problem),
        problem.constraints["y"].conditions[0].body.hamiltonian(),
    ):
        assert qml.matrix(operator, wire_order=range(3)).diagonal().tolist() == [0, 1] * 4
    assert set(x.sum().hamiltonian(wires="ab").wires) == {"a", "b"}


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda x: np.nan * x[0], ValueError, "finite"),
        (lambda x: [1, np.inf] @ x, ValueError, "finite"),
        (lambda x: x[0] <= np.nan, ValueError, "finite"),
        (lambda x: vqec.Problem(minimize=x[0] * 1e308 * 10), ValueError, "infinite"),
        (lambda x: 0 <= x.sum() <= 1, TypeError, "between"),
        (lambda x: 0 <= x <= 1, TypeError, "between"),
        (lambda x: (x[0] <= 1) and (x[1] <= 1), TypeError, "truth value"),
        (lambda x: bool(x[0]), TypeError, "truth value"),
        (lambda x: x[0] < 1, TypeError, "Strict"),
        (lambda x: x > 1, TypeError, "Strict"),
        (lambda x: max(x[0], x[1]), TypeError, "Python's max.*vqec.maximum"),
        (lambda x: min(3, x[1]), TypeError, "Python's max.*vqec.minimum"),
        (lambda x: x[0].between(x[1], 3), TypeError, "numbers, not expressions"),
        (lambda x: 1 / x[0], TypeError, "divide by a variable"),
        (lambda x: [4, 2][x[0]], TypeError, "vqec.lookup"),
        (lambda x: 2 ** x[0], TypeError, "vqec.lookup"),
        (lambda x: x.sum() % 2, TypeError, "vqec.lookup"),
        (lambda x: x[0] / x[1], TypeError, "divide"),
        (lambda x: x[0] ** 0.5, ValueError, "exponent"),
        (lambda x: x[0] + "1", TypeError, "number"),
        (lambda x: (x[0] <= 0).with_probability(95), ValueError, "0.95, not 95"),
        (lambda x: (x[0] <= 0).on_average().with_probability(0.5), ValueError, "plain"),
        (lambda x: vqec.all_of(x <= 0).on_average(), ValueError, "no average"),
        (lambda x: vqec.integer("speed", 0, np.inf), ValueError, "'speed' is unbounded"),
        (lambda x: vqec.integer("speed", 0.2, 0.8), ValueError, "'speed' has no integer"),
        (lambda x: vqec.binaries("y", 10**9), ValueError, "limit"),
        (lambda x: vqec.binaries("y", 3000).sum() ** 2, ValueError, "limit"),
        (lambda x: (vqec.integer("k", 0, 2**40) ** 9).hamiltonian(), ValueError, "limit"),
    ],
)
def test_bad_expressions_are_refused(action, error, message):
    with pytest.raises(error, match=message):
        action(vqec.binaries("x", 2))
