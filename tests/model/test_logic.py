"""Choices, spins, lookups and logic against plain Python on every assignment."""

import math

import numpy as np
import pennylane as qml
import pytest
from random_models import Logical

import pennylane_vqec as vqec
from pennylane_vqec.analysis.milp import LinearModel, branch_and_bound


@pytest.mark.parametrize("seed", range(40))
def test_random_models_equal_plain_python(seed):
    model = Logical(seed)
    (problem, value, holds), points = model.problem(), model.assignments()
    bits = np.array([problem.encode(point) for point in points])
    scores = problem.observables.score(bits)
    assert scores[0].tolist() == [value(point) for point in points]
    assert problem.observables.feasible(scores).tolist() == [holds(point) for point in points]
    assert problem.decode(bits[seed]) == points[seed]
    assert problem.objective.evaluate(points[seed]) == value(points[seed])
    best = min((value(point) for point in points if holds(point)), default=None)
    assert vqec.solve_exactly(problem).objective == best
    found = branch_and_bound(problem, LinearModel(problem), math.inf).bits
    assert (None if found is None else problem.evaluate(found)) == best


@pytest.mark.parametrize("seed", range(5))
def test_a_hamiltonian_has_the_expressions_values(seed):
    model = Logical(seed)
    problem, value, _ = model.problem()
    operator = problem.objective.hamiltonian()
    values = operator.sparse_matrix(wire_order=range(problem.n_qubits)).diagonal().real
    for point in model.assignments():
        index = int("".join(map(str, problem.encode(point))), 2)
        assert values[index] == pytest.approx(value(point))


def test_a_polynomial_is_made_or_refused_by_name(tmp_path):
    x = vqec.binaries("x", 30)
    narrow, wide = (vqec.Problem(minimize=abs(x[:n].sum() - 2), variables=x) for n in (4, 30))
    assert len(narrow.objective.hamiltonian().wires) == 4
    assert vqec.qaoa_ansatz(narrow).shape(1) == (1, 2)
    for action in (wide.objective.hamiltonian, lambda: vqec.qaoa_ansatz(wide)):
        with pytest.raises(ValueError, match=r"abs\(x\[0\].* reads 30 wires"):
            action()
    with pytest.raises(ValueError, match=r"abs\(x\[0\].*LP file"):
        vqec.write(narrow, tmp_path / "m.lp")


def test_logic_takes_no_qubit():
    k, x = vqec.integers("k", 2, 0, 7), vqec.binary("x")
    rules = [k[0] != k[1], (k[0] >= 3).implies([k[1] <= 5, x >= 1])]
    assert vqec.Problem(minimize=vqec.maximum(k) + abs(k[0] - 4), subject_to=rules).n_qubits == 7


def test_every_kind_of_constraint_takes_it():
    k, x = vqec.integer("k", 0, 3), vqec.binary("x")
    for rule, best in [
        ((abs(k - 1) <= 0.5).on_average(), 1.5 + 2),
        ((k != 3).with_probability(0.75), 2.25 + 2),
        (x.implies(k <= 0).with_probability(0.5), 0.5 * 5 + 0.5 * 3),
        # The mean of k where x is 1.
        (x.implies(k <= 1.5).on_average(), 1.5 + 2),
    ]:
        problem = vqec.Problem(maximize=k + 2 * x, subject_to=[rule])
        assert vqec.solve_exactly(problem).objective == pytest.approx(best)


def test_comparisons_forgive_decimal_rounding():
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(minimize=0, subject_to=[0.1 * x[0] + 0.2 * x[1] != 0.3])
    assert [problem.is_feasible(bits) for bits in ("11", "01")] == [False, True]


def test_what_floats_would_blur_is_refused():
    start = vqec.integer("start", 1_700_000_000, 1_700_000_007)
    assert abs(start - 1_700_000_005).evaluate({"start": 1_700_000_002}) == 3
    with pytest.raises(ValueError, match="cannot tell"):
        vqec.maximum((start - 1_700_000_005) ** 2, 3)


def test_a_long_chain_of_maxima():
    x, level = vqec.binaries("x", 1500), 0
    for entry in x:
        level = vqec.maximum(level + 3 * entry - 1, 0)
    assert vqec.Problem(minimize=level).evaluate("0" * 1490 + "1" * 10) == 20
    assert len(repr(level)) < 200


def test_arrays_take_numpys_names_too():
    k, at = vqec.integers("k", (2, 2), -3, 3), np.array([[-2, 1], [3, 0]])
    point = {f"k[{i},{j}]": value for (i, j), value in np.ndenumerate(at)}
    for formula in (
        np.abs,
        np.max,
        lambda a: np.maximum(a, 0),
        lambda a: a.min(axis=0),
        lambda a: np.minimum([0, 1], a),
    ):
        assert np.array_equal(formula(k).evaluate(point), formula(at))


def test_a_lookup_by_label_and_of_expressions():
    import pandas as pd

    table = pd.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=[20, 10])
    c, k, x = vqec.choice("c", ["a", "b"]), vqec.integer("k", 1, 2), vqec.binaries("x", 3)
    point = {"c": "a", "k": 2, "x[0]": 0, "x[1]": 0, "x[2]": 1}
    for form in (table, table.stack(), table.stack().to_dict(), table.T.to_dict()):
        assert vqec.lookup(form, c, 10 * k).evaluate(point) == 3
    assert vqec.lookup(5 * x, k).evaluate(point) == 5


def test_a_choice_keeps_one_row_and_names_its_option():
    c = vqec.choice("c", [("a", 1), None, 7])
    problem = vqec.Problem(maximize=c["a", 1])
    again = vqec.Problem(minimize=c[7], subject_to=problem.constraints)
    assert list(again.constraints) == ["one_of[c]"] and again.n_variables == 1
    assert problem.decode("100") == {"c": ("a", 1)} and not problem.is_feasible("101")


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda c, k: c["pink"], KeyError, "'pink' is no option of 'c'"),
        (lambda c, k: c != "pink", KeyError, "no option"),
        (lambda c, k: c + 1, TypeError, "no number"),
        (lambda c, k: c == k, TypeError, "no number"),
        (lambda c, k: k == c, TypeError, "no number"),
        (lambda c, k: vqec.choice("d", []), ValueError, "one option or more"),
        (lambda c, k: vqec.choice("d", [1, 1]), ValueError, "twice"),
        (lambda c, k: vqec.choice("d", 3), TypeError, "list or a range"),
        (lambda c, k: vqec.choice("d", range(10**12)), ValueError, "limit"),
        (lambda c, k: k.implies(c["red"]), ValueError, "other values"),
        (lambda c, k: c["red"].implies((k <= 1).on_average()), ValueError, "plain"),
        (lambda c, k: vqec.lookup([1, 2, 3], k), ValueError, "can be 3"),
        (lambda c, k: vqec.lookup([1, 2, 3, 4], k - 1), ValueError, "can be -1"),
        (lambda c, k: vqec.lookup([1, 2], k / 2), ValueError, "whole values"),
        (lambda c, k: vqec.lookup({"red": 1}, c), ValueError, "can be 'blue'"),
        (lambda c, k: vqec.lookup([1, 2], c, k), ValueError, "fewer axes"),
        (lambda c, k: vqec.lookup([1], vqec.integer("m", 0, 10**12)), ValueError, "limit"),
        (lambda c, k: vqec.maximum([]), ValueError, "at least one"),
        (lambda c, k: vqec.Problem(minimize=c["red"] + qml.Z("c")), ValueError, "not binary"),
    ],
)
def test_bad_logic_is_refused(action, error, message):
    with pytest.raises(error, match=message):
        action(vqec.choice("c", ["red", "blue"]), vqec.integer("k", 0, 3))
