"""Classical repair and local search, reported apart."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pennylane_vqec as vqec

UNTRAINED = {"max_iterations": 0, "max_shots": 10, "seed": 0}


@given(st.integers(0, 2**32), st.booleans())
def test_it_reaches_the_optimum_of_small_polynomial_models(seed, is_maximum):
    rng, x, k = np.random.default_rng(seed), vqec.binaries("x", 6), vqec.integer("k", -2, 3)
    objective = x @ rng.normal(size=(6, 6)) @ x + rng.normal() * k * x[0] * x[1]
    rows = [rng.integers(-3, 6, 6) @ x + k == 4, x[2] * x[3] * x[4] + 0.1 * k * x[5] <= 0.1]
    problem = vqec.Problem(**{"maximize" if is_maximum else "minimize": objective}, subject_to=rows)
    polished, exact = (
        vqec.solve(problem, polish=True, **UNTRAINED).polished,
        vqec.solve_exactly(problem),
    )
    assert (polished and polished.objective) == pytest.approx(exact.objective)


def test_it_repairs_and_changes_no_other_field(assert_same, tmp_path):
    problem = vqec.problems.independent_set(nx.gnm_random_graph(60, 300, seed=0))
    plain, result = vqec.solve(problem, **UNTRAINED), vqec.solve(problem, polish=True, **UNTRAINED)
    assert (plain.polished, plain.feasible, plain.solutions) == (None, False, [])
    assert result.classical_help == (*plain.classical_help, "polish")
    assert_same(plain, replace(result, polished=None, classical_help=plain.classical_help))
    assert result.polished.objective == vqec.solve_exactly(problem).objective
    assert problem.is_feasible(result.polished.assignment)
    assert problem.decode(result.polished.bitstring) == result.polished.assignment
    assert "classical" in str(result) and "polished" not in str(plain)
    result.save(tmp_path / "result.json")
    assert_same(vqec.Result.load(tmp_path / "result.json"), result)


def test_it_takes_functions_of_the_bits():
    values = np.arange(30.0)
    gain, count = vqec.diagonal(lambda b: b @ values, 30), vqec.diagonal(lambda b: b.sum(axis=1))
    problem = vqec.Problem(maximize=gain, subject_to=[count == 3])
    assert vqec.solve(problem, polish=True, **UNTRAINED).polished.objective == 27 + 28 + 29


@pytest.mark.parametrize(("bound", "objective"), [(1.5, 4), (-1, 7)])
def test_it_meets_average_constraints_too_if_one_string_can(bound, objective):
    x = vqec.binaries("x", 4)
    rows = [x.sum() <= 2, (x.sum() <= bound).on_average()]
    problem = vqec.Problem(maximize=[1, 2, 3, 4] @ x, subject_to=rows)
    assert vqec.solve(problem, polish=True, **UNTRAINED).polished.objective == objective


def test_an_infeasible_problem_has_no_polished_answer():
    x = vqec.binaries("x", 3)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[2 * x.sum() == 3])
    assert vqec.solve(problem, polish=True, **UNTRAINED).polished is None


@pytest.mark.parametrize("objective", [3, vqec.integer("f", 3, 3), vqec.integer("k", 3, 4)])
def test_there_may_be_little_or_nothing_to_flip(objective):
    assert vqec.solve(vqec.Problem(minimize=objective), polish=True, seed=0).polished.objective == 3


def test_a_finished_checkpoint_is_polished_only_when_asked(knapsack, tmp_path):
    options = {"checkpoint": tmp_path / "run.json", "seed": 0}
    assert vqec.solve(knapsack, **options).polished is None
    assert vqec.solve(knapsack, polish=True, **options).polished.bitstring == "01100"
    assert vqec.solve(knapsack, **options).polished is None
